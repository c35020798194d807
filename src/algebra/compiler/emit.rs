//! Writes the matcher's tables: the rules, their variants, and an index from
//! the heads of an instruction and its first two operands to the variants that
//! could match.

use crate::rule::{Built, COMPARISONS, Node, Number, Rule, Slot, Ty};
use crate::variants::{Operation, variants};
use std::collections::{BTreeMap, BTreeSet};

const CONDITION_CODES: [&str; 10] = [
    "Equal",
    "NotEqual",
    "UnsignedLessThan",
    "UnsignedLessThanOrEqual",
    "UnsignedGreaterThan",
    "UnsignedGreaterThanOrEqual",
    "SignedLessThan",
    "SignedLessThanOrEqual",
    "SignedGreaterThan",
    "SignedGreaterThanOrEqual",
];

/// A variant as the index sees it.
struct Entry {
    phase: usize,
    root: String,
    /// The heads that each of the first two operands may have. None means any.
    operands: [Vec<String>; 2],
}

#[derive(Default)]
struct Emitter {
    /// The heads that are opcodes or comparisons.
    heads: BTreeSet<String>,
    /// The name of each function, by its signature and body.
    functions: BTreeMap<String, String>,
}

pub fn tables(rules: &[Rule]) -> String {
    let mut emitter = Emitter::default();
    let (mut rows, mut spelled, mut entries) = (Vec::new(), Vec::new(), Vec::new());
    for (index, rule) in rules.iter().enumerate() {
        rows.push(emitter.rule(rule));
        for variant in variants(rule) {
            spelled.push(emitter.variant(rule, index, &variant));
            entries.push(emitter.entry(rule, &variant));
        }
    }
    let table = |name, ty, rows: Vec<String>| {
        format!(
            "static {name}: [{ty}; {}] = [\n{}\n];",
            rows.len(),
            rows.join(",\n")
        )
    };
    let mut items = vec![
        table("RULES", "Rule", rows),
        table("VARIANTS", "Variant", spelled),
        index(&entries),
    ];
    items.extend(emitter.heads.iter().map(|op| {
        let head = match condition_code(op) {
            Some(cc) => format!("Head::comparison({cc})"),
            None => format!("Head::operation({})", opcode(op)),
        };
        format!("const {}: Head = {head};", op.to_uppercase())
    }));
    let functions = emitter.functions.iter();
    items.extend(functions.map(|(body, name)| format!("fn {name}{body}")));
    items.join("\n")
}

fn camel_case(name: &str) -> String {
    let capital = |word: &str| word[..1].to_uppercase() + &word[1..];
    name.split('_').map(capital).collect()
}

fn opcode(op: &str) -> String {
    format!("Opcode::{}", camel_case(op))
}

fn condition_code(op: &str) -> Option<String> {
    let position = COMPARISONS.iter().position(|&name| name == op)?;
    Some(format!("IntCC::{}", CONDITION_CODES[position]))
}

fn phase(rule: &Rule) -> usize {
    match rule.scope.targets.is_empty() {
        true => rule.scope.is_unshared.into(),
        false => 2,
    }
}

fn literal(value: i8) -> String {
    ["Head::ONES", "Head::ZERO", "Head::ONE"][(value + 1) as usize].into()
}

impl Emitter {
    fn head(&mut self, op: &str) -> String {
        if matches!(op, "low" | "high" | "tested") {
            return format!("Head::{}", op.to_uppercase());
        }
        self.heads.insert(op.into());
        op.to_uppercase()
    }

    fn function(&mut self, body: String) -> String {
        let name = format!("f{}", self.functions.len());
        self.functions.entry(body).or_insert(name).clone()
    }

    fn rule(&mut self, rule: &Rule) -> String {
        let slots = |is_in: &dyn Fn(Slot, &Node) -> bool| -> u32 {
            let nodes = rule.pattern.iter().enumerate();
            nodes
                .map(|(slot, node)| u32::from(is_in(slot, node)) << slot)
                .sum()
        };
        let counts = slots(&|_, node| matches!(node, Node::Count));
        let private = slots(&|slot, node| {
            let is_inner = slot > 0 && matches!(node, Node::Op(..));
            rule.scope.is_unshared && is_inner && !keeps(rule, &rule.result, slot)
        });
        let conditions: Vec<String> = rule.conditions.iter().map(test).collect();
        let holds = match conditions.is_empty() {
            true => "(_: &Match) -> bool { true }".into(),
            false => format!("(m: &Match) -> bool {{ {} }}", conditions.join(" && ")),
        };
        let mut lets = Vec::new();
        let root = build(&rule.result, &mut lets);
        let builds = format!(
            "(m: &Match, p: &mut Plan) -> Operand {{ {} {root} }}",
            lets.concat()
        );
        let targets = rule.scope.targets.iter();
        let targets: Vec<_> = targets
            .map(|t| format!("Target::{}", camel_case(t)))
            .collect();
        format!(
            "Rule {{ name: {:?}, types: Class::{}, targets: &[{}], slots: {}, counts: {counts}, \
             private: {private}, holds: {}, build: {} }}",
            rule.name,
            camel_case(rule.scope.types.as_deref().unwrap_or("integers")),
            targets.join(", "),
            rule.pattern.len(),
            self.function(holds),
            self.function(builds),
        )
    }

    fn variant(&mut self, rule: &Rule, index: usize, variant: &[Operation]) -> String {
        let padded = |slots: &[Slot]| [0, 1, 2].map(|at| slots.get(at).copied().unwrap_or(0));
        // The index has already looked at these.
        let indexed = &variant[0].2[..variant[0].2.len().min(2)];
        let mut steps = Vec::new();
        for (slot, node) in rule.pattern.iter().enumerate().skip(1) {
            match node {
                Node::Same(first) => steps.push(format!("Step::Same({slot}, {first})")),
                Node::Op(..) => {
                    let (_, op, operands) = variant.iter().find(|op| op.0 == slot).expect("listed");
                    let (head, operands) = (self.head(op), padded(operands));
                    steps.push(format!("Step::Open({slot}, {head}, {operands:?})"));
                }
                _ if indexed.contains(&slot) => {}
                Node::Literal(value) => {
                    steps.push(format!("Step::Is({slot}, {})", literal(*value)))
                }
                Node::Constant | Node::Count => steps.push(format!("Step::Constant({slot})")),
                Node::Value => {}
            }
        }
        format!(
            "Variant {{ rule: {index}, phase: Phase::{}, operands: {:?}, steps: &[{}] }}",
            ["Early", "Late", "Spelling"][phase(rule)],
            padded(&variant[0].2),
            steps.join(", ")
        )
    }

    fn entry(&mut self, rule: &Rule, variant: &[Operation]) -> Entry {
        let (_, root, operands) = &variant[0];
        let operands = [0, 1].map(
            |at| match operands.get(at).map(|&s| (s, &rule.pattern[s])) {
                None | Some((_, Node::Value | Node::Same(_))) => Vec::new(),
                Some((_, Node::Literal(value))) => vec![literal(*value)],
                Some((_, Node::Constant | Node::Count)) => {
                    vec![literal(-1), literal(0), literal(1), "Head::UNIFORM".into()]
                }
                Some((slot, Node::Op(..))) => {
                    let operation = variant.iter().find(|op| op.0 == slot).expect("listed");
                    vec![self.head(&operation.1)]
                }
            },
        );
        let (phase, root) = (phase(rule), self.head(root));
        Entry {
            phase,
            root,
            operands,
        }
    }
}

/// An expression for `built`, which may use the statements added to `lets`.
fn build(built: &Built, lets: &mut Vec<String>) -> String {
    match built {
        Built::Slot(slot) => format!("p.existing(m.value({slot}))"),
        Built::Constant(of, value) => format!("m.constant_in(p, {}, {})", ty(of), number(value)),
        Built::Op(op, of, operands, lane) => {
            let mut names = Vec::new();
            for operand in operands {
                let operand = build(operand, lets);
                names.push(format!("t{}", lets.len()));
                lets.push(format!("let t{} = {operand}; ", lets.len()));
            }
            let (of, names) = (ty(of), names.join(", "));
            if let Some(cc) = condition_code(op) {
                return format!("p.comparison({cc}, {of}, [{names}])");
            }
            match op.as_str() {
                "high" => format!("p.operation(Opcode::Isplit, {of}, &[{names}], 0)"),
                "zext" => format!("p.resize(&m.func.dfg, Sign::Unsigned, {of}, {names})"),
                "sext" => format!("p.resize(&m.func.dfg, Sign::Signed, {of}, {names})"),
                _ => {
                    let lane = lane.as_ref().map_or("0".into(), |l| number(l) + " as u8");
                    format!("p.operation({}, {of}, &[{names}], {lane})", opcode(op))
                }
            }
        }
    }
}

/// Whether `built` still needs the value in `slot`.
fn keeps(rule: &Rule, built: &Built, slot: Slot) -> bool {
    match built {
        Built::Slot(kept) => match &rule.pattern[*kept] {
            _ if *kept == slot => true,
            Node::Op(_, operands) => operands.iter().any(|&s| keeps(rule, &Built::Slot(s), slot)),
            _ => false,
        },
        Built::Constant(..) => false,
        Built::Op(_, _, operands, _) => operands.iter().any(|built| keeps(rule, built, slot)),
    }
}

fn ty(of: &Ty) -> String {
    match of {
        Ty::Of(slot) => format!("m.ty({slot})"),
        Ty::Fixed(name) => format!("types::{}", name.to_uppercase()),
        Ty::Derived(role, of) => format!("{role}_type({})", ty(of)),
    }
}

fn number(value: &Number) -> String {
    match value {
        Number::Literal(literal) => format!("m.literal({literal})"),
        Number::Constant(slot) => format!("m.constant({slot})"),
        Number::Count(slot, shift) => format!("m.count({slot}, {shift})"),
        Number::Named(name) => format!("m.the_{name}()"),
        Number::Query(name, slot) => format!("m.{name}({slot})"),
        Number::Op(op, operands) => {
            let operands: Vec<String> = operands.iter().map(number).collect();
            let method = ["unary", "binary"][operands.len() - 1];
            format!("m.{method}({}, {})", opcode(op), operands.join(", "))
        }
    }
}

fn test(condition: &Number) -> String {
    let Number::Op(op, sides) = condition else {
        return number(condition);
    };
    match (op.as_str(), condition_code(op)) {
        (_, Some(cc)) => format!(
            "m.compare({cc}, {}, {})",
            number(&sides[0]),
            number(&sides[1])
        ),
        ("or", _) => format!("either({}, || {})", test(&sides[0]), test(&sides[1])),
        _ => format!("{} && {}", test(&sides[0]), test(&sides[1])),
    }
}

fn index(entries: &[Entry]) -> String {
    let mut by_root = BTreeMap::<&str, Vec<usize>>::new();
    for (variant, entry) in entries.iter().enumerate() {
        by_root.entry(&entry.root).or_default().push(variant);
    }
    let arms = by_root.iter_mut().map(|(root, variants)| {
        variants.sort_by_key(|&variant| entries[variant].phase);
        format!("{root} => {},\n", dispatch(entries, variants, 0))
    });
    format!(
        "fn candidates(root: Head, heads: [Head; 2]) -> &'static [u16] {{\n\
         match root {{\n{}_ => &[] }} }}",
        arms.collect::<String>()
    )
}

/// Chooses among `variants` by the operands from `position` on.
fn dispatch(entries: &[Entry], variants: &[usize], position: usize) -> String {
    if position == 2 {
        return format!("&{variants:?}");
    }
    let wanted = |variant: usize| &entries[variant].operands[position];
    let given = |head: Option<&String>| {
        let fits = |&v: &usize| wanted(v).is_empty() || head.is_some_and(|h| wanted(v).contains(h));
        let fitting: Vec<usize> = variants.iter().copied().filter(fits).collect();
        dispatch(entries, &fitting, position + 1)
    };
    let heads: BTreeSet<&String> = variants.iter().flat_map(|&v| wanted(v)).collect();
    if heads.is_empty() {
        return given(None);
    }
    let mut arms = BTreeMap::<String, Vec<&str>>::new();
    for head in heads {
        arms.entry(given(Some(head))).or_default().push(head);
    }
    let arms = arms
        .iter()
        .map(|(arm, heads)| format!("{} => {arm},\n", heads.join(" | ")));
    let arms: String = arms.collect();
    format!("match heads[{position}] {{\n{arms}_ => {} }}", given(None))
}
