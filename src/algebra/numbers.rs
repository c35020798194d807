//! The vocabulary of conditions and computed constants. The compiled rules call
//! these by the names that the tables use.

use super::{Constant, Head, Operand, Plan, known};
use crate::ir::evaluate::{self, all_ones};
use crate::ir::expr::{defining_opcode, definition};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Function, InstructionData, Opcode, Type, Value, types};

/// The most slots that a pattern may have.
pub(super) const SLOTS: usize = 16;

/// A pattern that fits. Numbers are unsigned, and wrap at its `bits`.
pub(super) struct Match<'a> {
    pub func: &'a Function,
    pub values: &'a [Value],
    /// The width of the widest lane, shift counts aside.
    pub bits: u32,
    pub is_alone: bool,
    pub is_branch: bool,
}

impl Match<'_> {
    #[inline]
    pub fn value(&self, slot: usize) -> Value {
        self.values[slot]
    }

    #[inline]
    pub fn ty(&self, slot: usize) -> Type {
        self.func.dfg.value_type(self.values[slot])
    }

    /// Adds a constant to `plan`: one of the match, if one is equal.
    pub fn constant_in(&self, plan: &mut Plan, ty: Type, lane: u128) -> Operand {
        let constant = Constant::splat(ty, lane);
        let is_equal = |&&value: &&Value| Constant::of(&self.func.dfg, value) == Some(constant);
        match self.values[1..].iter().find(is_equal) {
            Some(&value) => plan.existing(value),
            None => plan.constant(constant),
        }
    }

    #[inline]
    pub fn literal(&self, number: i128) -> u128 {
        number as u128 & all_ones(self.bits)
    }

    #[inline]
    pub fn constant(&self, slot: usize) -> u128 {
        Constant::of(&self.func.dfg, self.values[slot]).map_or(0, |constant| constant.lane(0))
    }

    #[inline]
    pub fn count(&self, slot: usize, shift: usize) -> u128 {
        self.constant(slot) & (self.bits(shift) - 1)
    }

    #[inline]
    pub fn unary(&self, op: Opcode, a: u128) -> u128 {
        evaluate::unary(op, self.bits, a).unwrap_or(0) & all_ones(self.bits)
    }

    #[inline(always)]
    pub fn binary(&self, op: Opcode, a: u128, b: u128) -> u128 {
        evaluate::binary(op, self.bits, a, b).unwrap_or(0) & all_ones(self.bits)
    }

    #[inline(always)]
    pub fn compare(&self, cc: IntCC, a: u128, b: u128) -> bool {
        evaluate::holds(cc, self.bits, a, b)
    }

    pub fn the_bits(&self) -> u128 {
        self.bits.into()
    }

    /// The top bit alone.
    pub fn the_sign(&self) -> u128 {
        1 << (self.bits - 1)
    }

    /// What a comparison that holds gives.
    pub fn the_true(&self) -> u128 {
        self.literal(if self.ty(0).is_vector() { -1 } else { 1 })
    }

    /// Whether no back end is known.
    pub fn the_alone(&self) -> bool {
        self.is_alone
    }

    /// Whether it is a branch that tests the value.
    pub fn the_branches(&self) -> bool {
        self.is_branch
    }

    #[inline]
    pub fn bits(&self, slot: usize) -> u128 {
        self.ty(slot).lane_bits().into()
    }

    pub fn mask(&self, slot: usize) -> u128 {
        all_ones(self.ty(slot).lane_bits())
    }

    /// The bits that may be set.
    pub fn ones(&self, slot: usize) -> u128 {
        known::ones(self.func, self.values[slot])
    }

    /// How many bits below the top one are known to equal it.
    pub fn signs(&self, slot: usize) -> u128 {
        known::signs(self.func, self.values[slot]).into()
    }

    /// Whether a count is at least the width.
    pub fn excess(&self, slot: usize) -> bool {
        self.constant(slot) >= self.bits.into()
    }

    /// Whether a value has the type of the result.
    pub fn alike(&self, slot: usize) -> bool {
        self.ty(slot) == self.ty(0)
    }

    pub fn variable(&self, slot: usize) -> bool {
        !self.fixed(slot)
    }

    pub fn fixed(&self, slot: usize) -> bool {
        Head::of(&self.func.dfg, self.values[slot]).is_constant()
    }

    pub fn loaded(&self, slot: usize) -> bool {
        defining_opcode(&self.func.dfg, self.values[slot]) == Some(Opcode::Load)
    }

    /// The lane that an `extractlane` or an `insertlane` names.
    pub fn lane(&self, slot: usize) -> u128 {
        match definition(&self.func.dfg, self.values[slot]).map(|inst| self.func.dfg.insts[inst]) {
            Some(
                InstructionData::BinaryImm8 { imm, .. } | InstructionData::TernaryImm8 { imm, .. },
            ) => imm.into(),
            _ => 0,
        }
    }
}

#[inline]
pub(super) fn either(first: bool, second: impl FnOnce() -> bool) -> bool {
    first || second()
}

pub(super) fn lane_type(ty: Type) -> Type {
    ty.lane_type()
}

/// What a comparison of two `ty` gives.
pub(super) fn truth_type(ty: Type) -> Type {
    ty.as_truthy()
}

/// The type of a new count that shifts a `ty`.
pub(super) fn count_type(ty: Type) -> Type {
    match ty {
        types::I128 => types::I64,
        _ if ty.is_vector() => types::I32,
        _ => ty,
    }
}
