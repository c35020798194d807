//! What a pattern sees of a value: one byte, to dispatch on.

use super::Constant;
use crate::ir::expr::definition;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    DataFlowGraph, Endianness, Inst, InstructionData, Opcode, Value, types,
};

/// An opcode, a comparison with its condition, or a kind of constant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Head(u8);

const FIRST_COMPARISON: u8 = 232;
const _: () = assert!((Opcode::SequencePoint as u8) < FIRST_COMPARISON);

impl Head {
    /// A parameter, or anything else that no pattern looks into.
    const OPAQUE: Self = Self(0);
    /// The two results of an `isplit`.
    pub const LOW: Self = Self(248);
    pub const HIGH: Self = Self(249);
    /// A branch, a trap or a select, which asks only whether its operand is zero.
    pub const TESTED: Self = Self(250);
    /// A vector constant whose lanes differ.
    const MIXED: Self = Self(251);
    /// Constants that have one number in every lane.
    pub const UNIFORM: Self = Self(252);
    pub const ZERO: Self = Self(253);
    pub const ONE: Self = Self(254);
    pub const ONES: Self = Self(255);

    pub const fn operation(opcode: Opcode) -> Self {
        Self(opcode as u8)
    }

    pub const fn comparison(cc: IntCC) -> Self {
        Self(FIRST_COMPARISON + cc as u8)
    }

    #[inline]
    pub fn of(dfg: &DataFlowGraph, value: Value) -> Self {
        definition(dfg, value).map_or(Self::OPAQUE, |inst| Self::of_result(dfg, inst, value))
    }

    /// The same, where `inst` is known to define `value`.
    #[inline]
    pub fn of_result(dfg: &DataFlowGraph, inst: Inst, value: Value) -> Self {
        use Opcode::*;
        match dfg.insts[inst] {
            InstructionData::UnaryImm { imm, .. } => {
                let ones = || u64::MAX >> (64 - dfg.value_type(value).bits());
                match imm.bits() as u64 {
                    0 => Self::ZERO,
                    1 => Self::ONE,
                    bits if bits & 0xff == 0xff && bits == ones() => Self::ONES,
                    _ => Self::UNIFORM,
                }
            }
            InstructionData::IntCompare { cond, .. } => Self::comparison(cond),
            ref data => match data.opcode() {
                Uextend | Sextend if dfg.value_type(value) != types::I128 => {
                    Self::operation(data.opcode())
                }
                Uextend | Sextend | Iconcat | Isplit | Bitcast | F16const | F32const | F64const
                | F128const | Vconst => Self::of_rare(dfg, inst, value),
                opcode => Self::operation(opcode),
            },
        }
    }

    fn of_rare(dfg: &DataFlowGraph, inst: Inst, value: Value) -> Self {
        let data = &dfg.insts[inst];
        let order = data
            .memflags_data(dfg)
            .and_then(|flags| flags.explicit_endianness());
        match (data.opcode(), Constant::of(dfg, value)) {
            (_, Some(constant)) => match constant.uniform() {
                None => Self::MIXED,
                Some(0) => Self::ZERO,
                Some(1) => Self::ONE,
                Some(lane) if lane.count_ones() == constant.ty.lane_bits() => Self::ONES,
                Some(_) => Self::UNIFORM,
            },
            (Opcode::Isplit, _) if dfg.first_result(inst) == value => Self::LOW,
            (Opcode::Isplit, _) => Self::HIGH,
            // Rules know one order of lanes.
            _ if order == Some(Endianness::Big) => Self::OPAQUE,
            (opcode, _) => Self::operation(opcode),
        }
    }

    #[inline]
    pub fn is_constant(self) -> bool {
        self.0 >= Self::MIXED.0
    }

    #[inline]
    pub fn is_uniform(self) -> bool {
        self.0 >= Self::UNIFORM.0
    }
}
