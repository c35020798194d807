//! The measure that `src/algebra/mod.rs` states.

use crate::instance::{Instance, mask};
use crate::rule::{Built, Node, Slot};
use cranelift_codegen::ir::Type;
use cranelift_codegen::ir::types::I128;

#[derive(Debug, Default, PartialEq, PartialOrd)]
pub struct Measure {
    size: u32,
    widths: u32,
    constants_first: u32,
    /// The carries, and the rest of the sum.
    constants: (u32, u128),
}

fn weight(op: &str) -> u32 {
    match op {
        "sdiv" | "srem" => 61,
        "udiv" | "urem" => 60,
        "imul" | "umulhi" | "smulhi" | "uadd_overflow_trap" | "clz" | "ctz" => 30,
        "select" | "bitselect" => 14,
        "rotl" | "rotr" | "uwiden_low" | "uwiden_high" | "swiden_low" | "swiden_high" => 12,
        "sshr" | "sextend" | "isub" | "bxor" | "bor" => 11,
        "eq" | "ne" => 9,
        "low" | "high" => 8,
        "ireduce" => 4,
        _ => 10,
    }
}

struct Tally<'a> {
    instance: &'a Instance<'a>,
    measure: Measure,
    /// How often each value of the pattern occurs.
    occurrences: Vec<u32>,
}

/// The measures of the pattern and of the result. None if the result repeats a
/// value more often, and so is larger for some operand.
pub fn measures(instance: &Instance) -> Option<(Measure, Measure)> {
    let is_test = matches!(&instance.rule.pattern[0], Node::Op(op, _) if op == "tested");
    let [before, after] = [&Built::Slot(is_test.into()), &instance.rule.result].map(|side| {
        let occurrences = vec![0; instance.types.len()];
        let mut tally = Tally {
            instance,
            measure: Measure::default(),
            occurrences,
        };
        tally.built(side, false);
        tally
    });
    let mut counts = before.occurrences.iter().zip(&after.occurrences);
    counts
        .all(|(old, new)| new <= old)
        .then_some((before.measure, after.measure))
}

impl Tally<'_> {
    fn constant(&mut self, ty: Type, lane: u128, is_first: bool) {
        let (carries, sum) = self.measure.constants;
        let (sum, carry) = sum.overflowing_add(lane & mask(ty.lane_bits()));
        self.measure.constants = (carries + u32::from(carry), sum);
        self.measure.size += 2;
        self.measure.constants_first += u32::from(is_first);
    }

    fn operation(&mut self, op: &str, ty: Type) {
        // An `i128` takes two registers, but to pair two costs no more than one.
        let is_double = ty == I128 && !matches!(op, "iconcat" | "uextend" | "zext");
        self.measure.size += weight(op) * if is_double { 2 } else { 1 };
        self.measure.widths += ty.bits();
    }

    fn slot(&mut self, slot: Slot, is_first: bool) -> Type {
        let ty = self.instance.types[slot];
        match &self.instance.rule.pattern[slot] {
            Node::Value => {
                self.occurrences[slot] += 1;
                self.measure.size += 2;
            }
            &Node::Same(first) => _ = self.slot(first, is_first),
            Node::Op(op, operands) => {
                self.operation(op, ty);
                operands
                    .iter()
                    .for_each(|&slot| _ = self.slot(slot, slot == operands[0]));
            }
            _ => self.constant(ty, self.instance.numbers[slot], is_first),
        }
        ty
    }

    fn built(&mut self, built: &Built, is_first: bool) -> Type {
        let instance = self.instance;
        let (Built::Constant(ty, _) | Built::Op(_, ty, ..)) = built else {
            let &Built::Slot(slot) = built else {
                unreachable!()
            };
            return self.slot(slot, is_first);
        };
        let ty = instance.ty(ty);
        match built {
            Built::Op(op, _, operands, _) => {
                let from = self.built(&operands[0], true);
                operands[1..]
                    .iter()
                    .for_each(|operand| _ = self.built(operand, false));
                match &**op {
                    "zext" | "sext" if from == ty => {}
                    "zext" | "sext" if from.bits() > ty.bits() => self.operation("ireduce", ty),
                    "sext" => self.operation("sextend", ty),
                    op => self.operation(op, ty),
                }
            }
            Built::Constant(_, number) => self.constant(ty, instance.value(number), is_first),
            Built::Slot(_) => {}
        }
        ty
    }
}
