//! Algebra: what an instruction equals, given the instructions that feed it.
//!
//! The rules are the tables in `rules/`, which the build script compiles with
//! `compiler/`. Three procedures do what no row can: [`constants`] evaluates,
//! [`byte_swap`] and [`shuffles`] follow bytes. Nothing here edits a function: a
//! match yields a [`Plan`].
//!
//! Rewriting ends, because every rule but a spelling lowers this measure of the
//! expression, read as a tree and compared from left to right:
//!
//! 1. its size, where a multiplication or a division counts more;
//! 2. the widths of its operations, summed;
//! 3. the number of constants that are a first operand;
//! 4. its constants, summed, where only equality with zero is free.
//!
//! `tests/algebra` checks that, and proves each rule.

mod byte_swap;
mod constants;
mod floats;
mod head;
mod known;
mod matcher;
mod numbers;
mod plan;
mod shuffles;

use crate::analysis::uses::Uses;
use crate::ir::expr::defining_opcode;
use crate::ir::target::Target;
pub(crate) use constants::Constant;
use cranelift_codegen::ir::{DataFlowGraph, Function, Inst, InstructionData, Opcode, Value};
pub(crate) use head::Head;
pub(crate) use plan::{Operand, Part, Plan};

/// The kinds of rule, in the order that they are tried.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Phase {
    /// Those that pay whatever else uses their operands.
    Early,
    /// Those that pay only if the instructions that they look through then go.
    Late,
    /// The shortest forms for one back end. No rule may follow one.
    Spelling,
}

/// What the caller knows.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub func: &'a Function,
    /// The instruction that is to be rewritten.
    pub inst: Inst,
    pub target: Option<Target>,
    /// The first and the last phase whose rules are tried.
    pub phases: (Phase, Phase),
    /// Without them, every value counts as shared.
    pub uses: Option<&'a Uses>,
}

/// The rule that made a plan.
#[derive(Clone, Copy)]
pub(crate) struct Found {
    pub rule: &'static str,
    pub phase: Phase,
    /// The part of the plan that is the new value.
    pub root: Operand,
}

impl Context<'_> {
    /// Adds to `plan` a better way to compute `value`, a result of the instruction.
    #[inline]
    pub fn simplify(self, value: Value, plan: &mut Plan) -> Option<Found> {
        let (dfg, inst) = (&self.func.dfg, self.inst);
        let data = &dfg.insts[inst];
        let root = Head::of_result(dfg, inst, value);
        let args = data.arguments(&dfg.value_lists);
        let head = |&arg: &Value| Head::of(dfg, arg);
        let heads = [head(args.first()?), args.get(1).map_or(Head::ZERO, head)];
        let early = |rule, root| Found {
            rule,
            phase: Phase::Early,
            root,
        };
        let folds = self.phases.0 == Phase::Early;
        if heads.iter().all(|head| head.is_constant())
            && folds
            && let Some(constant) = constants::evaluate(dfg, data, root, dfg.value_type(value))
        {
            return Some(early("constants", plan.constant(constant)));
        }
        if let Some(found) = matcher::find(self, root, heads, value, args, plan) {
            return Some(found);
        }
        match *data {
            _ if !folds => None,
            InstructionData::Binary {
                opcode: Opcode::Bor,
                ..
            } => byte_swap::find(dfg, value, heads, plan).map(|root| early("byte swap", root)),
            InstructionData::Shuffle { .. } => {
                shuffles::find(dfg, value, plan).map(|root| early("shuffle", root))
            }
            _ => None,
        }
    }

    /// Adds to `plan` a simpler value that is zero just when `value` is.
    #[inline]
    pub fn simplify_test(self, value: Value, plan: &mut Plan) -> Option<Found> {
        let heads = [Head::of(&self.func.dfg, value), Head::ZERO];
        matcher::find(self, Head::TESTED, heads, value, &[value], plan)
    }
}

/// Whether any rule or procedure starts from an instruction of this format.
#[inline]
pub(crate) fn applies_to(data: &InstructionData) -> bool {
    use InstructionData::*;
    matches!(
        data,
        Unary { .. }
            | Binary { .. }
            | Ternary { .. }
            | IntCompare { .. }
            | FloatCompare { .. }
            | IntAddTrap { .. }
            | BinaryImm8 { .. }
            | TernaryImm8 { .. }
            | Shuffle { .. }
            | LoadNoOffset {
                opcode: Opcode::Bitcast,
                ..
            }
    )
}

/// A quick guess at whether new operands give a rule a chance. It passes over
/// the many sums that only form addresses.
#[inline]
pub(crate) fn may_fold_anew(dfg: &DataFlowGraph, inst: Inst) -> bool {
    match dfg.insts[inst] {
        InstructionData::Binary {
            opcode: Opcode::Iadd,
            args,
        } => !matches!(
            defining_opcode(dfg, args[0]),
            Some(Opcode::Load | Opcode::Iadd)
        ),
        ref data => applies_to(data),
    }
}
