//! Operations on one float, or on one lane.
//!
//! Signs and comparisons are spelled out in bits. Arithmetic is left to the solver.

use super::Operation;
use crate::prove::term::{FloatOp, Op, Term, Terms, ones};
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC};
use cranelift_codegen::ir::{Opcode, TrapCode, types};

/// The widths of the fields of a float.
#[derive(Clone, Copy)]
pub struct Format {
    pub exponent: u32,
    pub fraction: u32,
}

impl Format {
    pub fn of(width: u32) -> Self {
        let exponent = match width {
            16 => 5,
            32 => 8,
            64 => 11,
            _ => 15,
        };
        let fraction = width - 1 - exponent;
        Self { exponent, fraction }
    }

    fn infinity(self) -> u128 {
        ones(self.exponent) << self.fraction
    }

    /// The bits that are set in every NaN that an operation gives.
    pub fn quiet_nan(self) -> u128 {
        self.infinity() | 1 << (self.fraction - 1)
    }

    /// Two to the `power`, or infinity if that is too large.
    fn power_of_two(self, power: u32) -> u128 {
        ((ones(self.exponent - 1) + u128::from(power)) << self.fraction).min(self.infinity())
    }
}

impl Operation<'_> {
    pub(super) fn float_lane(&self, args: &[Term]) -> Option<Term> {
        let (t, width) = (self.t, self.to.lane_bits());
        let (&x, y) = (args.first()?, *args.get(1).unwrap_or(&args[0]));
        // No back end compiles these, and the interpreter departs from their description.
        if self.from.lane_type().is_float() && self.to == types::I128 {
            return None;
        }
        let op = match self.opcode() {
            Opcode::Fneg => return Some(t.concat(&[magnitude(t, x), t.not(t.sign(x))])),
            Opcode::Fabs => return Some(t.resize(magnitude(t, x), width)),
            Opcode::Fcopysign => return Some(t.concat(&[magnitude(t, x), t.sign(y)])),
            Opcode::Fcmp => return Some(self.boolean(compare(t, self.data.fp_cond_code()?, x, y))),
            Opcode::Fmin => return Some(choose(t, "fmin", below(t, x, y), x, y)),
            Opcode::Fmax => return Some(choose(t, "fmax", below(t, y, x), x, y)),
            Opcode::FcvtToSintSat => return Some(to_integer_saturated(t, true, x, width)),
            Opcode::FcvtToUintSat => return Some(to_integer_saturated(t, false, x, width)),
            Opcode::X86Cvtt2dq => {
                let is_invalid = t.or(is_nan(t, x), is_out_of_range(t, true, x, width));
                let least = t.constant(1 << (width - 1), width);
                return Some(t.ite(is_invalid, least, to_integer(t, true, x, width)));
            }
            Opcode::FcvtToSint => FloatOp::ToSigned,
            Opcode::FcvtToUint => FloatOp::ToUnsigned,
            Opcode::FcvtFromSint => FloatOp::FromSigned,
            Opcode::FcvtFromUint => FloatOp::FromUnsigned,
            Opcode::Fpromote | Opcode::Fdemote => FloatOp::Convert,
            Opcode::Fadd => FloatOp::Add,
            Opcode::Fsub => FloatOp::Sub,
            Opcode::Fmul => FloatOp::Mul,
            Opcode::Fdiv => FloatOp::Div,
            Opcode::Sqrt => FloatOp::Sqrt,
            Opcode::Fma => FloatOp::Fma,
            Opcode::Ceil => FloatOp::Ceil,
            Opcode::Floor => FloatOp::Floor,
            Opcode::Trunc => FloatOp::Trunc,
            Opcode::Nearest => FloatOp::Nearest,
            _ => return None,
        };
        Some(t.build(Op::Float(op), width, args))
    }

    pub(super) fn float_traps(&self) -> Vec<(Term, TrapCode)> {
        let is_signed = match self.opcode() {
            Opcode::FcvtToSint => true,
            Opcode::FcvtToUint => false,
            _ => return Vec::new(),
        };
        let (t, x) = (self.t, self.args[0]);
        let overflows = is_out_of_range(t, is_signed, x, self.to.bits());
        vec![
            (is_nan(t, x), TrapCode::BAD_CONVERSION_TO_INTEGER),
            (overflows, TrapCode::INTEGER_OVERFLOW),
        ]
    }
}

fn magnitude(t: &Terms, x: Term) -> Term {
    t.extract(x, 0, t.width(x) - 1)
}

fn is_nan(t: &Terms, x: Term) -> Term {
    let magnitude = magnitude(t, x);
    t.ult(
        t.like(magnitude, Format::of(t.width(x)).infinity()),
        magnitude,
    )
}

/// The order of numbers, with -0 below +0.
fn below(t: &Terms, x: Term, y: Term) -> Term {
    t.ite(t.and(t.sign(x), t.sign(y)), t.ult(y, x), t.less(true, x, y))
}

fn compare(t: &Terms, condition: FloatCC, x: Term, y: Term) -> Term {
    let ordered = t.not(t.or(is_nan(t, x), is_nan(t, y)));
    let zeros = t.and(t.is_zero(magnitude(t, x)), t.is_zero(magnitude(t, y)));
    let equal = t.or(t.eq(x, y), zeros);
    let holds = match condition {
        FloatCC::Ordered => t.truth(true),
        FloatCC::Equal => equal,
        FloatCC::OrderedNotEqual => t.not(equal),
        FloatCC::LessThan => t.and(below(t, x, y), t.not(zeros)),
        FloatCC::LessThanOrEqual => t.or(below(t, x, y), equal),
        FloatCC::GreaterThan | FloatCC::GreaterThanOrEqual => {
            return compare(t, condition.swap_args(), y, x);
        }
        _ => return t.not(compare(t, condition.complement(), x, y)),
    };
    t.and(ordered, holds)
}

/// `x` if `first`, else `y`; but some NaN if either is one.
fn choose(t: &Terms, name: &str, first: Term, x: Term, y: Term) -> Term {
    let width = t.width(x);
    let quiet = t.like(x, Format::of(width).quiet_nan());
    let nan = t.or(t.unknown(name, width, &[x, y]), quiet);
    t.ite(t.or(is_nan(t, x), is_nan(t, y)), nan, t.ite(first, x, y))
}

fn to_integer(t: &Terms, is_signed: bool, x: Term, width: u32) -> Term {
    let op = match is_signed {
        true => FloatOp::ToSigned,
        false => FloatOp::ToUnsigned,
    };
    t.build(Op::Float(op), width, &[x])
}

/// Whether the whole part of `x`, which is no NaN, does not fit in `width` bits.
fn is_out_of_range(t: &Terms, is_signed: bool, x: Term, width: u32) -> Term {
    let (format, size) = (Format::of(t.width(x)), magnitude(t, x));
    let power = width - u32::from(is_signed);
    let too_high = format.power_of_two(power);
    // The least magnitude that is at least 1, or at least 2^power + 1.
    let too_low = match is_signed {
        true => too_high + (1 << format.fraction.saturating_sub(power)),
        false => format.power_of_two(0),
    };
    let reaches = |limit: u128| t.ule(t.like(size, limit.min(format.infinity())), size);
    t.ite(t.sign(x), reaches(too_low), reaches(too_high))
}

fn to_integer_saturated(t: &Terms, is_signed: bool, x: Term, width: u32) -> Term {
    let most = t.constant(ones(width - u32::from(is_signed)), width);
    let limit = t.ite(t.sign(x), t.not(most), most);
    let exact = to_integer(t, is_signed, x, width);
    let number = t.ite(is_out_of_range(t, is_signed, x, width), limit, exact);
    t.ite(is_nan(t, x), t.like(most, 0), number)
}
