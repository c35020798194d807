//! Scalar integer instructions, read as expressions with constants inline.

use super::width::{Sign, Width};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, Opcode, Value, ValueDef};
use std::fmt;

/// A constant, zero-extended from its width, or something else.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Operand<T = Value> {
    Var(T),
    Const(u64),
}

/// What an integer of at most 64 bits is computed from. A `Width` here is that
/// of the operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Expr<T = Value> {
    /// Nothing but the operand.
    Just(Operand<T>),
    Unary(Opcode, Width, Operand<T>),
    Binary(Opcode, Operand<T>, Operand<T>),
    Compare(IntCC, Width, Operand<T>, Operand<T>),
    Select(Operand<T>, Operand<T>, Operand<T>),
}

/// The instruction that defines `value`, unless it is a block parameter.
#[inline]
pub(crate) fn definition(dfg: &DataFlowGraph, value: Value) -> Option<Inst> {
    match dfg.value_def(value) {
        ValueDef::Result(inst, _) => Some(inst),
        _ => None,
    }
}

/// The opcode of the instruction that defines `value`.
#[inline]
pub(crate) fn defining_opcode(dfg: &DataFlowGraph, value: Value) -> Option<Opcode> {
    Some(dfg.insts[definition(dfg, value)?].opcode())
}

/// The bits of an `iconst`, which the verifier holds to be zero-extended.
#[inline]
pub(crate) fn constant(dfg: &DataFlowGraph, value: Value) -> Option<u64> {
    match dfg.insts[definition(dfg, value)?] {
        InstructionData::UnaryImm { imm, .. } => Some(imm.bits() as u64),
        _ => None,
    }
}

impl Operand {
    #[inline]
    pub fn of(dfg: &DataFlowGraph, value: Value) -> Self {
        constant(dfg, value).map_or(Self::Var(value), Self::Const)
    }
}

impl fmt::Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Var(value) => value.fmt(f),
            Self::Const(bits) => bits.fmt(f),
        }
    }
}

impl Expr {
    /// `Just(Var(value))` when nothing is known of `value`.
    #[inline]
    pub fn of(dfg: &DataFlowGraph, value: Value) -> Self {
        Self::of_kind(dfg, value, |_| true)
    }

    /// Like [`Expr::of`], but spares the work unless the opcode is `wanted`.
    #[inline]
    pub fn of_kind(dfg: &DataFlowGraph, value: Value, wanted: impl Fn(Opcode) -> bool) -> Self {
        let data = definition(dfg, value).map(|inst| &dfg.insts[inst]);
        let data =
            data.filter(|data| wanted(data.opcode()) && Width::of_value(dfg, value).is_some());
        data.and_then(|data| Self::read(dfg, data))
            .unwrap_or(Self::Just(Operand::Var(value)))
    }

    /// Reads an instruction whose result has a `Width`.
    #[inline]
    pub fn read(dfg: &DataFlowGraph, data: &InstructionData) -> Option<Self> {
        let operand = |value| Operand::of(dfg, value);
        Some(match *data {
            InstructionData::UnaryImm { imm, .. } => Self::Just(Operand::Const(imm.bits() as u64)),
            InstructionData::Unary { opcode, arg } if is_unary(opcode) => {
                Self::Unary(opcode, Width::of_value(dfg, arg)?, operand(arg))
            }
            InstructionData::Binary { opcode, args } if is_binary(opcode) => {
                Self::Binary(opcode, operand(args[0]), operand(args[1]))
            }
            InstructionData::IntCompare { cond, args, .. } => Self::Compare(
                cond,
                Width::of_value(dfg, args[0])?,
                operand(args[0]),
                operand(args[1]),
            ),
            InstructionData::Ternary {
                opcode: Opcode::Select,
                args,
            } => Self::Select(operand(args[0]), operand(args[1]), operand(args[2])),
            _ => return None,
        })
    }

    /// The narrower operand, if this is an extension.
    #[inline]
    pub fn as_extension(self) -> Option<(Sign, Width, Value)> {
        match self {
            Self::Unary(Opcode::Uextend, from, Operand::Var(x)) => Some((Sign::Unsigned, from, x)),
            Self::Unary(Opcode::Sextend, from, Operand::Var(x)) => Some((Sign::Signed, from, x)),
            _ => None,
        }
    }

    /// The comparison with the opposite outcome.
    pub fn inverse(self) -> Option<Self> {
        match self {
            Self::Compare(cc, width, a, b) => Some(Self::Compare(cc.complement(), width, a, b)),
            _ => None,
        }
    }

    /// This as `x + addend`, wrapping.
    #[inline]
    pub fn as_offset(self, width: Width) -> Option<(Value, u64)> {
        use Operand::{Const, Var};
        match self {
            Self::Binary(Opcode::Iadd, Var(x), Const(c))
            | Self::Binary(Opcode::Iadd, Const(c), Var(x)) => Some((x, c)),
            Self::Binary(Opcode::Isub, Var(x), Const(c)) => {
                Some((x, c.wrapping_neg() & width.mask()))
            }
            _ => None,
        }
    }

    /// This as `x * factor`, wrapping.
    #[inline]
    pub fn as_scaling(self, width: Width) -> Option<(Value, u64)> {
        use Operand::{Const, Var};
        match self {
            Self::Binary(Opcode::Imul, Var(x), Const(c))
            | Self::Binary(Opcode::Imul, Const(c), Var(x)) => Some((x, c)),
            Self::Binary(Opcode::Ishl, Var(x), Const(c)) => Some((x, 1 << width.shift(c))),
            Self::Unary(Opcode::Ineg, _, Var(x)) => Some((x, width.mask())),
            _ => None,
        }
    }
}

impl<T: Copy> Expr<T> {
    /// The same operation on other operands.
    #[inline]
    pub fn map<U>(self, mut f: impl FnMut(T) -> Operand<U>) -> Expr<U> {
        let mut f = |operand| match operand {
            Operand::Var(x) => f(x),
            Operand::Const(bits) => Operand::Const(bits),
        };
        match self {
            Self::Just(a) => Expr::Just(f(a)),
            Self::Unary(op, width, a) => Expr::Unary(op, width, f(a)),
            Self::Binary(op, a, b) => Expr::Binary(op, f(a), f(b)),
            Self::Compare(cc, width, a, b) => Expr::Compare(cc, width, f(a), f(b)),
            Self::Select(c, a, b) => Expr::Select(f(c), f(a), f(b)),
        }
    }
}

/// The opcode that extends with `sign`.
pub(crate) fn extension(sign: Sign) -> Opcode {
    match sign {
        Sign::Unsigned => Opcode::Uextend,
        Sign::Signed => Opcode::Sextend,
    }
}

#[inline]
fn is_unary(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Uextend | Sextend | Ireduce | Ineg | Iabs | Bnot | Clz | Ctz | Popcnt | Bswap | Bmask
    )
}

#[inline]
fn is_binary(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Iadd | Isub
            | Imul
            | Umulhi
            | Smulhi
            | Udiv
            | Sdiv
            | Urem
            | Srem
            | Band
            | Bor
            | Bxor
            | Ishl
            | Ushr
            | Sshr
            | Rotl
            | Rotr
            | Umin
            | Umax
            | Smin
            | Smax
    )
}
