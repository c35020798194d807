//! Matches the compiled rules. An index gives the variants that fit the heads
//! of an instruction and its first two operands; mostly there are none.

use super::numbers::{Match, SLOTS, count_type, either, lane_type, truth_type};
use super::{Context, Found, Head, Operand, Phase, Plan};
use crate::ir::expr::definition;
use crate::ir::target::Target;
use crate::ir::width::Sign;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{DataFlowGraph, Opcode, Type, Value, types};

include!(concat!(env!("OUT_DIR"), "/rules.rs"));

struct Rule {
    name: &'static str,
    types: Class,
    /// The back ends that a spelling is for.
    targets: &'static [Target],
    slots: u8,
    /// The slots that hold a constant shift count, as a set.
    counts: u16,
    /// The slots that nothing outside the match may use.
    private: u16,
    holds: fn(&Match) -> bool,
    build: fn(&Match, &mut Plan) -> Operand,
}

/// A pattern in one order of its commutative operands.
struct Variant {
    rule: u16,
    phase: Phase,
    /// The slots that the root's operands go to.
    operands: [u8; 3],
    steps: &'static [Step],
}

impl Variant {
    #[inline]
    fn is_for(&self, target: Option<Target>) -> bool {
        let is_wanted = |target| RULES[usize::from(self.rule)].targets.contains(&target);
        self.phase != Phase::Spelling || target.is_some_and(is_wanted)
    }
}

/// A test of the value in a slot.
#[derive(Clone, Copy)]
enum Step {
    /// It has this head, and its operands go to these slots.
    Open(u8, Head, [u8; 3]),
    Is(u8, Head),
    Constant(u8),
    /// It is the value in another slot.
    Same(u8, u8),
}

/// The types that a rule is proved for. None has `f16`, `f128`, or vectors of
/// other than 128 bits.
#[derive(Clone, Copy)]
enum Class {
    /// `i8` to `i64`.
    Words,
    /// Those and `i128`.
    Scalars,
    /// Those and vectors of words.
    Integers,
    /// Vectors of words alone.
    Vectors,
    /// Integers, `f32`, `f64` and their vectors.
    All,
}

impl Class {
    #[inline]
    fn contains(self, ty: Type) -> bool {
        use types::*;
        match ty {
            I8 | I16 | I32 | I64 => !matches!(self, Self::Vectors),
            I128 => !matches!(self, Self::Words | Self::Vectors),
            I8X16 | I16X8 | I32X4 | I64X2 => !matches!(self, Self::Words | Self::Scalars),
            F32 | F64 | F32X4 | F64X2 => matches!(self, Self::All),
            _ => false,
        }
    }
}

/// The first rule that matches `value`, which is `root` applied to `args`.
#[inline]
pub(super) fn find(
    context: Context,
    root: Head,
    heads: [Head; 2],
    value: Value,
    args: &[Value],
    plan: &mut Plan,
) -> Option<Found> {
    match candidates(root, heads) {
        [] => None,
        variants => try_variants(context, variants, value, args, plan),
    }
}

fn try_variants(
    context: Context,
    variants: &[u16],
    value: Value,
    args: &[Value],
    plan: &mut Plan,
) -> Option<Found> {
    let mut values = [value; SLOTS];
    for &index in variants {
        let variant = &VARIANTS[usize::from(index)];
        if variant.phase > context.phases.1 {
            break;
        }
        if variant.phase < context.phases.0 || !variant.is_for(context.target) {
            continue;
        }
        open(&mut values, variant.operands, args);
        if (variant.steps.iter()).all(|&step| passes(&context.func.dfg, step, &mut values))
            && let Some(found) = finish(context, variant, &values, plan)
        {
            return Some(found);
        }
    }
    None
}

#[inline]
fn open(values: &mut [Value; SLOTS], slots: [u8; 3], args: &[Value]) {
    for (slot, &arg) in slots.into_iter().zip(args) {
        values[usize::from(slot)] = arg;
    }
}

#[inline]
fn passes(dfg: &DataFlowGraph, step: Step, values: &mut [Value; SLOTS]) -> bool {
    let at = |slot: u8| values[usize::from(slot)];
    match step {
        Step::Same(slot, other) => at(slot) == at(other),
        Step::Is(slot, head) => Head::of(dfg, at(slot)) == head,
        Step::Constant(slot) => Head::of(dfg, at(slot)).is_uniform(),
        Step::Open(slot, head, operands) => match definition(dfg, at(slot)) {
            Some(inst) if Head::of_result(dfg, inst, at(slot)) == head => {
                open(values, operands, dfg.inst_args(inst));
                true
            }
            _ => false,
        },
    }
}

/// Tests all but the shape of a match, and builds its result.
fn finish(context: Context, variant: &Variant, values: &[Value], plan: &mut Plan) -> Option<Found> {
    let rule = &RULES[usize::from(variant.rule)];
    let (dfg, values) = (&context.func.dfg, &values[..rule.slots.into()]);
    let mut bits = 0;
    for (slot, &value) in values.iter().enumerate() {
        let ty = dfg.value_type(value);
        if !rule.types.contains(ty) {
            return None;
        }
        if rule.counts >> slot & 1 == 0 {
            bits = bits.max(ty.lane_bits());
        }
        if rule.private >> slot & 1 == 1 {
            let in_match = values[1..].iter().filter(|&&other| other == value).count();
            if context.uses?.of[value].count as usize > in_match {
                return None;
            }
        }
    }
    let is_branch = dfg.insts[context.inst].opcode().is_branch();
    let is_alone = context.target.is_none();
    let found = Match {
        func: context.func,
        values,
        bits,
        is_alone,
        is_branch,
    };
    (rule.holds)(&found).then(|| Found {
        rule: rule.name,
        phase: variant.phase,
        root: (rule.build)(&found, plan),
    })
}
