//! Every way to give types and lane indices to a pattern.

use crate::clif::Writer;
use crate::instance::Instance;
use crate::rule::{Node, Rule, Slot};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::{settings, verify_function};
use std::collections::HashMap;

/// The integer scalars, their vectors, and then floats.
pub const TYPES: [Type; 13] = [
    I8, I16, I32, I64, I128, I8X16, I16X8, I32X4, I64X2, F32, F64, F32X4, F64X2,
];

/// Which operand types an operation takes, by the word of Cranelift's verifier.
#[derive(Default)]
pub struct Signatures(HashMap<(String, Type), Vec<Vec<Type>>>);

impl Signatures {
    pub fn of(&mut self, op: &str, result: Type, arity: usize) -> Vec<Vec<Type>> {
        let candidates = || {
            let shapes = |other| {
                [
                    vec![other; 3],
                    vec![result, other, other],
                    vec![other, result, result],
                ]
            };
            let mut all = TYPES.map(shapes).concat();
            all.iter_mut().for_each(|operands| operands.truncate(arity));
            all.sort_by_key(|operands| format!("{operands:?}"));
            all.dedup();
            all.retain(|operands| is_valid(op, result, operands));
            all
        };
        let entry = self.0.entry((op.into(), result));
        entry.or_insert_with(candidates).clone()
    }
}

fn is_valid(op: &str, result: Type, operands: &[Type]) -> bool {
    // The verifier lets these conversions change the number of lanes.
    if op.starts_with("fcvt_") && result.lane_count() != operands[0].lane_count() {
        return false;
    }
    let mut writer = Writer::default();
    let params: Vec<_> = operands.iter().map(|&ty| writer.param(ty)).collect();
    let value = writer.operation(op, result, &params, 0);
    let flags = settings::Flags::new(settings::builder());
    let func = writer.try_finish(&[value]);
    func.is_some_and(|func| verify_function(&func, &flags).is_ok())
}

/// The instances of `rule` that its conditions on types allow, with no constants yet.
pub fn typings<'a>(rule: &'a Rule, signatures: &mut Signatures) -> Vec<Instance<'a>> {
    let class = match rule.scope.types.as_deref() {
        Some("words") => &TYPES[..4],
        Some("scalars") => &TYPES[..5],
        Some("vectors") => &TYPES[5..9],
        Some("all") => &TYPES[..],
        _ => &TYPES[..9],
    };
    let start = |&root| Instance::new(rule, root);
    let mut found: Vec<Instance> = class.iter().map(start).collect();
    for (slot, node) in rule.pattern.iter().enumerate() {
        match node {
            &Node::Same(first) => found.retain(|typing| typing.types[slot] == typing.types[first]),
            // A constant count is reduced first, so its type cannot matter.
            Node::Count => found.retain(|typing| typing.types[slot] == I32),
            Node::Op(op, operands) => {
                let expand = |typing| choices(typing, slot, op, operands, signatures);
                found = found.iter().flat_map(expand).collect();
                found.retain(|typing| operands.iter().all(|&s| class.contains(&typing.types[s])));
                // A test has no result, so the matcher gives its slot the operand.
                found.retain(|typing| op != "tested" || typing.types[0] == typing.types[1]);
            }
            _ => {}
        }
    }
    found.retain(Instance::types_allow);
    found
}

fn choices<'a>(
    typing: &Instance<'a>,
    slot: Slot,
    op: &str,
    operands: &[Slot],
    signatures: &mut Signatures,
) -> Vec<Instance<'a>> {
    let mut choices = Vec::new();
    for types in signatures.of(op, typing.types[slot], operands.len()) {
        let last = if op.ends_with("lane") {
            types[0].lane_count() - 1
        } else {
            0
        };
        for lane in (0..=last).filter(|&lane| lane <= 1 || lane == last) {
            let mut choice = typing.clone();
            choice.lanes[slot] = lane;
            operands
                .iter()
                .zip(&types)
                .for_each(|(&slot, &ty)| choice.types[slot] = ty);
            choices.push(choice);
        }
    }
    choices
}
