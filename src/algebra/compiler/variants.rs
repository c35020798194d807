//! Spells a pattern out in each order of its commutative operands, so that the
//! matcher never backtracks.

use crate::rule::{COMPARISONS, Node, Rule, Slot};
use std::collections::BTreeSet;

/// One operation of a pattern: its slot, its name and its operands' slots.
pub type Operation = (Slot, String, Vec<Slot>);

/// The operations of each variant, the root first.
pub fn variants(rule: &Rule) -> Vec<Vec<Operation>> {
    let mut variants = vec![Vec::new()];
    for (slot, node) in rule.pattern.iter().enumerate() {
        let Node::Op(op, operands) = node else {
            continue;
        };
        let mut orders = vec![(slot, op.clone(), operands.clone())];
        if let Some(mirror) = mirror(op).filter(|_| order_matters(rule, op, operands)) {
            orders.push((slot, mirror, vec![operands[1], operands[0]]));
        }
        let continued = |start: &Vec<Operation>| {
            let with = |order| [start.as_slice(), &[order]].concat();
            orders.iter().cloned().map(with).collect::<Vec<_>>()
        };
        variants = variants.iter().flat_map(continued).collect();
    }
    if rule.conditions.is_empty() {
        let mut seen = BTreeSet::new();
        variants.retain(|variant| seen.insert(outline(rule, variant, 0, &mut Vec::new())));
    }
    variants
}

/// The operation that gives the same result with its operands exchanged.
fn mirror(op: &str) -> Option<String> {
    match op {
        "iadd" | "imul" | "umulhi" | "smulhi" | "band" | "bor" | "bxor" | "umin" | "umax"
        | "smin" | "smax" | "eq" | "ne" => Some(op.into()),
        _ if !COMPARISONS.contains(&op) => None,
        _ if op.contains('l') => Some(op.replace('l', "g")),
        _ => Some(op.replace('g', "l")),
    }
}

/// Rules keep constants on the right, and a comparison of any two values is
/// listed in both directions.
fn order_matters(rule: &Rule, op: &str, operands: &[Slot]) -> bool {
    let is_constant =
        |&slot: &Slot| matches!(rule.pattern[slot], Node::Constant | Node::Literal(_));
    let is_free = |&slot: &Slot| {
        let repeats = |node: &Node| matches!(node, &Node::Same(first) if first == slot);
        matches!(rule.pattern[slot], Node::Value) && !rule.pattern.iter().any(repeats)
    };
    !(operands.iter().any(is_constant) || COMPARISONS.contains(&op) && operands.iter().all(is_free))
}

/// The same text for variants that differ only in the names of their values.
fn outline(rule: &Rule, variant: &[Operation], slot: Slot, names: &mut Vec<Slot>) -> String {
    let first = match rule.pattern[slot] {
        Node::Value => slot,
        Node::Same(first) => first,
        Node::Literal(literal) => return literal.to_string(),
        Node::Constant | Node::Count => return "#".into(),
        Node::Op(..) => {
            let (_, op, operands) = variant
                .iter()
                .find(|op| op.0 == slot)
                .expect("in the variant");
            let operands = operands
                .iter()
                .map(|&slot| outline(rule, variant, slot, names));
            return format!("{op}({})", operands.collect::<Vec<_>>().join(","));
        }
    };
    if !names.contains(&first) {
        names.push(first);
    }
    format!("v{:?}", names.iter().position(|&name| name == first))
}
