//! An address read as base + index × stride + ... + offset.
//!
//! The sum wraps at its width, so it is exact. An extension does not
//! distribute over a wrapping sum, so it stays whole as one term.

use super::access::Access;
use super::expr::{Expr, definition};
use super::width::Width;
use crate::budget;
use cranelift_codegen::ir::{DataFlowGraph, Function, InstructionData, Opcode, StackSlot, Value};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Term {
    pub value: Value,
    pub stride: u64,
}

/// `slot + Σ value × stride + offset`.
#[derive(Clone, Debug)]
pub(crate) struct Sum {
    pub width: Width,
    pub slot: Option<StackSlot>,
    /// In order of value, and with no zero stride.
    pub terms: SmallVec<[Term; 3]>,
    pub offset: u64,
}

impl Sum {
    /// The first byte that `access` touches.
    pub fn of_access(dfg: &DataFlowGraph, access: &Access) -> Self {
        // The verifier holds pointers to the target's width, if it has a target.
        let width = Width::of_value(dfg, access.pointer).unwrap_or(Width::W64);
        let mut sum = Self::of(dfg, width, access.pointer);
        sum.offset = sum.offset.wrapping_add(i64::from(access.offset) as u64) & width.mask();
        sum
    }

    pub fn of(dfg: &DataFlowGraph, width: Width, value: Value) -> Self {
        let mut sum = Self {
            width,
            slot: None,
            terms: SmallVec::new(),
            offset: 0,
        };
        sum.expand(dfg, value, 1, &mut { budget::ADDRESS_NODES });
        sum.offset &= width.mask();
        sum
    }

    fn expand(&mut self, dfg: &DataFlowGraph, value: Value, stride: u64, nodes: &mut usize) {
        use InstructionData as Data;
        let Some(inst) = definition(dfg, value).filter(|_| *nodes > 0) else {
            return self.add(value, stride);
        };
        *nodes -= 1;
        match dfg.insts[inst] {
            Data::UnaryImm { imm, .. } => {
                self.offset = self
                    .offset
                    .wrapping_add((imm.bits() as u64).wrapping_mul(stride))
            }
            Data::StackAddr {
                stack_slot, offset, ..
            } if stride == 1 && self.slot.is_none() => {
                self.slot = Some(stack_slot);
                self.offset = self.offset.wrapping_add(i64::from(offset) as u64);
            }
            Data::Binary {
                opcode: op @ (Opcode::Iadd | Opcode::Isub),
                args,
            } => {
                self.expand(dfg, args[0], stride, nodes);
                let stride = if op == Opcode::Iadd {
                    stride
                } else {
                    stride.wrapping_neg()
                };
                self.expand(dfg, args[1], stride, nodes);
            }
            ref data if matches!(data.opcode(), Opcode::Imul | Opcode::Ishl | Opcode::Ineg) => {
                match Expr::read(dfg, data).and_then(|expr| expr.as_scaling(self.width)) {
                    Some((x, factor)) => self.expand(dfg, x, stride.wrapping_mul(factor), nodes),
                    None => self.add(value, stride),
                }
            }
            _ => self.add(value, stride),
        }
    }

    fn add(&mut self, value: Value, stride: u64) {
        let stride = stride & self.width.mask();
        if stride != 0 && self.terms.last().is_none_or(|last| last.value < value) {
            return self.terms.push(Term { value, stride });
        }
        let at = self
            .terms
            .iter()
            .take_while(|term| term.value < value)
            .count();
        if self.terms.get(at).is_none_or(|term| term.value != value) {
            self.terms.insert(at, Term { value, stride: 0 });
        }
        self.terms[at].stride = self.terms[at].stride.wrapping_add(stride) & self.width.mask();
        if self.terms[at].stride == 0 {
            self.terms.remove(at);
        }
    }

    /// Whether the two differ by a constant, term for term.
    #[inline]
    pub fn same_base(&self, other: &Self) -> bool {
        self.terms == other.terms && self.slot == other.slot && self.width == other.width
    }

    /// `self - other`, where values that are `equal` cancel.
    pub fn minus(&self, other: &Self, equal: impl Fn(Value, Value) -> bool) -> Option<Self> {
        if self.slot != other.slot || self.width != other.width {
            return None;
        }
        let offset = self.offset.wrapping_sub(other.offset) & self.width.mask();
        let mut difference = Self {
            slot: None,
            offset,
            ..self.clone()
        };
        for term in &other.terms {
            let twin = self
                .terms
                .iter()
                .find(|mine| mine.stride == term.stride && equal(mine.value, term.value));
            difference.add(twin.unwrap_or(term).value, term.stride.wrapping_neg());
        }
        Some(difference)
    }

    /// Whether `size` bytes from here are a fixed part of a stack slot.
    pub fn is_inside_slot(&self, func: &Function, size: u32) -> bool {
        let fits = |slot: StackSlot| {
            self.offset.saturating_add(size.into()) <= func.sized_stack_slots[slot].size.into()
        };
        size != 0 && self.terms.is_empty() && self.slot.is_some_and(fits)
    }
}
