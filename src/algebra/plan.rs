//! The description of a rule's result.

use super::Constant;
use crate::ir::expr::extension;
use crate::ir::width::Sign;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{DataFlowGraph, Opcode, Type, Value};
use smallvec::SmallVec;
use std::cmp::Ordering;

/// The position of a part in its plan.
pub(crate) type Operand = u8;

#[derive(Clone, Copy)]
pub(crate) enum Part {
    Existing(Value),
    Constant(Constant),
    Operation {
        opcode: Opcode,
        /// The type of the result. That of an `isplit` is the high half.
        ty: Type,
        /// Those that the opcode takes, and then zeros.
        operands: [Operand; 3],
        lane: u8,
    },
    Comparison(IntCC, Type, [Operand; 2]),
}

/// Values, each after its operands. No rule has more than fit inline.
#[derive(Default)]
pub(crate) struct Plan {
    pub parts: SmallVec<[Part; 12]>,
}

impl Plan {
    fn add(&mut self, part: Part) -> Operand {
        self.parts.push(part);
        self.parts.len() as Operand - 1
    }

    pub(super) fn existing(&mut self, value: Value) -> Operand {
        self.add(Part::Existing(value))
    }

    pub(super) fn constant(&mut self, constant: Constant) -> Operand {
        self.add(Part::Constant(constant))
    }

    pub(super) fn operation(
        &mut self,
        opcode: Opcode,
        ty: Type,
        of: &[Operand],
        lane: u8,
    ) -> Operand {
        let mut operands = [0; 3];
        operands[..of.len()].copy_from_slice(of);
        self.add(Part::Operation {
            opcode,
            ty,
            operands,
            lane,
        })
    }

    pub(super) fn comparison(&mut self, cc: IntCC, ty: Type, operands: [Operand; 2]) -> Operand {
        self.add(Part::Comparison(cc, ty, operands))
    }

    /// `operand` as the integer type `to`: extended, reduced or as it is.
    pub(super) fn resize(
        &mut self,
        dfg: &DataFlowGraph,
        sign: Sign,
        to: Type,
        operand: Operand,
    ) -> Operand {
        match self.ty(dfg, operand).bits().cmp(&to.bits()) {
            Ordering::Less => self.operation(extension(sign), to, &[operand], 0),
            Ordering::Equal => operand,
            Ordering::Greater => self.operation(Opcode::Ireduce, to, &[operand], 0),
        }
    }

    pub fn ty(&self, dfg: &DataFlowGraph, operand: Operand) -> Type {
        match self.parts[usize::from(operand)] {
            Part::Existing(value) => dfg.value_type(value),
            Part::Constant(Constant { ty, .. })
            | Part::Operation { ty, .. }
            | Part::Comparison(_, ty, _) => ty,
        }
    }
}
