//! Constants of every type, and the operations on them.

use super::{Head, floats};
use crate::ir::evaluate::{self, all_ones};
use crate::ir::expr::{constant, definition};
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::{DataFlowGraph, InstructionData, Type, Value, types};

/// A scalar, or a vector of 128 bits with its first lane lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Constant {
    pub ty: Type,
    pub bits: u128,
}

impl Constant {
    /// An `i128` is a constant if it extends one `iconst` or joins two.
    #[inline]
    pub fn of(dfg: &DataFlowGraph, value: Value) -> Option<Self> {
        let (ty, data) = (dfg.value_type(value), &dfg.insts[definition(dfg, value)?]);
        let bits = match *data {
            InstructionData::UnaryImm { imm, .. } => (imm.bits() as u64).into(),
            _ => rare_bits(dfg, data, ty)?,
        };
        Some(Self { ty, bits })
    }

    /// The low bits of `lane` in every lane.
    pub(super) fn splat(ty: Type, lane: u128) -> Self {
        Self::from_lanes(ty, |_| Some(lane)).expect("every lane is given")
    }

    fn from_lanes(ty: Type, lane: impl Fn(u32) -> Option<u128>) -> Option<Self> {
        let width = ty.lane_bits();
        let add = |bits, index| Some(bits | (lane(index)? & all_ones(width)) << (index * width));
        let bits = (0..ty.lane_count()).try_fold(0, add)?;
        Some(Self { ty, bits })
    }

    /// A scalar has the same number in every lane.
    #[inline]
    pub(super) fn lane(self, index: u32) -> u128 {
        match self.ty.is_vector() {
            true => self.bits >> (index * self.ty.lane_bits()) & all_ones(self.ty.lane_bits()),
            false => self.bits,
        }
    }

    fn lanes(self) -> impl DoubleEndedIterator<Item = u128> {
        (0..self.ty.lane_count()).map(move |index| self.lane(index))
    }

    /// The number that is in every lane.
    pub(super) fn uniform(self) -> Option<u128> {
        Some(self.lane(0)).filter(|&first| self.lanes().all(|lane| lane == first))
    }
}

fn rare_bits(dfg: &DataFlowGraph, data: &InstructionData, ty: Type) -> Option<u128> {
    Some(match *data {
        InstructionData::UnaryIeee16 { imm, .. } => imm.bits().into(),
        InstructionData::UnaryIeee32 { imm, .. } => imm.bits().into(),
        InstructionData::UnaryIeee64 { imm, .. } => imm.bits().into(),
        InstructionData::UnaryConst {
            constant_handle, ..
        } if ty.bits() == 128 => u128::from_le_bytes(
            dfg.constants
                .get(constant_handle)
                .as_slice()
                .try_into()
                .ok()?,
        ),
        _ if ty != types::I128 => return None,
        InstructionData::Unary {
            opcode: opcode @ (Uextend | Sextend),
            arg,
        } => evaluate::unary(
            opcode,
            dfg.value_type(arg).bits(),
            constant(dfg, arg)?.into(),
        )?,
        InstructionData::Binary {
            opcode: Iconcat,
            args: [low, high],
        } => u128::from(constant(dfg, low)?) | u128::from(constant(dfg, high)?) << 64,
        _ => return None,
    })
}

/// The result of `data`, whose operands are constants. None if it would trap,
/// involves a NaN, or is a constant already.
pub(super) fn evaluate(
    dfg: &DataFlowGraph,
    data: &InstructionData,
    head: Head,
    ty: Type,
) -> Option<Constant> {
    if head.is_constant() || ty.is_dynamic_vector() || ty.is_vector() && ty.bits() != 128 {
        return None;
    }
    let args = data.arguments(&dfg.value_lists);
    let operand = |position: usize| Constant::of(dfg, args[position.min(args.len() - 1)]);
    let (a, b, c) = (operand(0)?, operand(1)?, operand(2)?);
    let (opcode, width, half) = (data.opcode(), a.ty.lane_bits(), ty.lane_count());
    let lanes = |lane: &dyn Fn(u32) -> Option<u128>| Constant::from_lanes(ty, lane);
    let whole = |bits| lanes(&|_| Some(bits));
    let widen = |extend, from| lanes(&|index| evaluate::unary(extend, width, a.lane(from + index)));
    let result = match *data {
        InstructionData::BinaryImm8 { imm, .. } => whole(a.lane(imm.into())),
        InstructionData::TernaryImm8 { imm, .. } => lanes(&|index| {
            Some(if index == u32::from(imm) {
                b.bits
            } else {
                a.lane(index)
            })
        }),
        InstructionData::Shuffle { imm, .. } => lanes(&|index| {
            let source = u32::from(*dfg.immediates[imm].as_slice().get(index as usize)?);
            Some([a, b].get(source as usize / 16)?.lane(source % 16))
        }),
        InstructionData::IntCompare { cond, .. } => lanes(&|index| {
            Some(truth(
                ty,
                evaluate::holds(cond, width, a.lane(index), b.lane(index)),
            ))
        }),
        InstructionData::FloatCompare { cond, .. } => lanes(&|index| {
            Some(truth(
                ty,
                floats::holds(cond, width, a.lane(index), b.lane(index))?,
            ))
        }),
        _ => match opcode {
            Select | SelectSpectreGuard => None,
            Bitcast if head == Head::operation(Bitcast) => Some(Constant { ty, bits: a.bits }),
            ScalarToVector => Some(Constant { ty, bits: a.bits }),
            Splat => whole(a.bits),
            Iconcat if ty.is_int() => whole(a.bits | b.bits << width),
            Isplit if ty.is_int() && head == Head::LOW => whole(a.bits),
            Isplit if ty.is_int() => whole(a.bits >> ty.bits()),
            VanyTrue if a.ty.lane_type().is_int() => whole((a.bits != 0).into()),
            VallTrue if a.ty.lane_type().is_int() => whole(a.lanes().all(|lane| lane != 0).into()),
            VhighBits => whole(
                a.lanes()
                    .rfold(0, |bits, lane| bits << 1 | lane >> (width - 1)),
            ),
            Swizzle => lanes(&|index| match b.lane(index) {
                source @ 0..16 => Some(a.lane(source as u32)),
                _ => Some(0),
            }),
            UwidenLow => widen(Uextend, 0),
            UwidenHigh => widen(Uextend, half),
            SwidenLow => widen(Sextend, 0),
            SwidenHigh => widen(Sextend, half),
            _ if a.ty.lane_count() != ty.lane_count() => None,
            _ => lanes(&|index| lane(opcode, a.ty, ty, [a, b, c].map(|of| of.lane(index)))),
        },
    }?;
    [a, b, c, result]
        .into_iter()
        .all(is_number)
        .then_some(result)
}

fn truth(ty: Type, holds: bool) -> u128 {
    match ty.is_vector() {
        true => u128::from(holds).wrapping_neg(),
        false => holds.into(),
    }
}

fn is_number(constant: Constant) -> bool {
    let is_nan = |lane| floats::is_nan(constant.ty.lane_bits(), lane);
    !(constant.ty.lane_type().is_float() && constant.lanes().any(is_nan))
}

/// One lane of an operation that treats all lanes alike.
fn lane(opcode: Opcode, from: Type, to: Type, [a, b, c]: [u128; 3]) -> Option<u128> {
    let width = from.lane_bits();
    match opcode {
        Bitselect => Some(a & b | !a & c),
        // x86-64 lowers these only together with the narrowing that follows.
        FcvtToUintSat | FcvtToSintSat if from == types::F64X2 => None,
        _ => (evaluate::binary(opcode, width, a, b))
            .or_else(|| evaluate::unary(opcode, width, a))
            .or_else(|| floats::evaluate(opcode, width, to.lane_bits(), [a, b, c])),
    }
}
