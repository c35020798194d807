//! Operations on one integer, or on one lane.

use super::Operation;
use crate::prove::term::{Op, Term, Terms, ones};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Opcode, TrapCode};

/// Enough bits to count those of any integer.
const COUNT_BITS: u32 = 8;

impl Operation<'_> {
    pub(super) fn integer_lane(&self, args: &[Term]) -> Option<Term> {
        let (t, width) = (self.t, self.to.lane_bits());
        let (&x, y) = (args.first()?, *args.get(1).unwrap_or(&args[0]));
        let count = |y| t.resize(t.truncate(y, width.ilog2()), width);
        let rotate_left = |y| match t.value(count(y)) {
            Some(0) => x,
            Some(by) => {
                let (by, rest) = (by as u32, width - by as u32);
                t.concat(&[t.extract(x, rest, by), t.extract(x, 0, rest)])
            }
            None => t.or(
                t.shift(Op::Shl, x, count(y)),
                t.shift(Op::UShr, x, count(t.neg(y))),
            ),
        };
        let saturated = |(result, overflow), limit| t.ite(overflow, limit, result);
        let signed_limit = || t.xor(t.repeat(t.sign(x), width), t.like(x, ones(width - 1)));
        Some(match self.opcode() {
            Opcode::Iadd | Opcode::UaddOverflowTrap => t.add(x, y),
            Opcode::Isub => t.sub(x, y),
            Opcode::Ineg => t.neg(x),
            Opcode::Iabs => t.ite(t.sign(x), t.neg(x), x),
            Opcode::Imul => t.mul(x, y),
            Opcode::Umulhi => t.mul_high(Op::UMulHi, x, y),
            Opcode::Smulhi => t.mul_high(Op::SMulHi, x, y),
            Opcode::Udiv => t.divide(Op::UDiv, x, y),
            Opcode::Sdiv => t.divide(Op::SDiv, x, y),
            Opcode::Urem => t.divide(Op::URem, x, y),
            Opcode::Srem => t.divide(Op::SRem, x, y),
            Opcode::Smin => t.ite(t.less(true, x, y), x, y),
            Opcode::Umin => t.ite(t.ult(x, y), x, y),
            Opcode::Smax => t.ite(t.less(true, x, y), y, x),
            Opcode::Umax => t.ite(t.ult(x, y), y, x),
            Opcode::AvgRound => t.sub(t.or(x, y), t.shift(Op::UShr, t.xor(x, y), t.like(x, 1))),
            Opcode::UaddSat => saturated(add(t, false, x, y, None), t.like(x, u128::MAX)),
            Opcode::UsubSat => saturated(subtract(t, false, x, y, None), t.like(x, 0)),
            Opcode::SaddSat => saturated(add(t, true, x, y, None), signed_limit()),
            Opcode::SsubSat => saturated(subtract(t, true, x, y, None), signed_limit()),
            Opcode::SqmulRoundSat | Opcode::X86Pmulhrsw if width <= 32 => {
                let wide = |term| t.extend(true, term, 2 * width);
                let product = t.offset(t.mul(wide(x), wide(y)), 1 << (width - 2));
                let rounded = t.extract(product, width - 1, width + 1);
                match self.opcode() {
                    Opcode::SqmulRoundSat => saturate(t, rounded, true, true, width),
                    _ => t.truncate(rounded, width),
                }
            }
            Opcode::Ishl => t.shift(Op::Shl, x, count(y)),
            Opcode::Ushr => t.shift(Op::UShr, x, count(y)),
            Opcode::Sshr => t.shift(Op::SShr, x, count(y)),
            Opcode::Rotl => rotate_left(y),
            Opcode::Rotr => rotate_left(t.neg(y)),
            Opcode::Bitrev => t.reverse(x, 1),
            Opcode::Bswap => t.reverse(x, 8),
            Opcode::Clz => t.resize(zeros_before_one(t, t.reverse(x, 1)), width),
            Opcode::Ctz => t.resize(zeros_before_one(t, x), width),
            Opcode::Cls => {
                let below = t.extract(x, 0, width - 1);
                let changes = t.xor(below, t.repeat(t.sign(x), width - 1));
                t.resize(zeros_before_one(t, t.reverse(changes, 1)), width)
            }
            Opcode::Popcnt => t.resize(count_ones(t, x), width),
            Opcode::Bmask => t.repeat(t.is_nonzero(x), width),
            Opcode::Ireduce | Opcode::Uextend => t.resize(x, width),
            Opcode::Sextend => t.extend(true, x, width),
            Opcode::Blendv => t.ite(t.sign(x), y, args[2]),
            Opcode::Icmp => self.boolean(compare(t, self.data.cond_code()?, x, y)),
            _ => return None,
        })
    }

    pub(super) fn with_two_results(&self) -> Option<[Term; 2]> {
        let (t, width) = (self.t, self.from.bits());
        let (&x, y) = (self.args.first()?, self.args.get(1).copied());
        let carry = || self.args.get(2).map(|&carry| t.is_nonzero(carry));
        let (result, overflow) = match self.opcode() {
            Opcode::Isplit => return t.pieces(x, width / 2).try_into().ok(),
            Opcode::UaddOverflow | Opcode::UaddOverflowCin => add(t, false, x, y?, carry()),
            Opcode::SaddOverflow | Opcode::SaddOverflowCin => add(t, true, x, y?, carry()),
            Opcode::UsubOverflow | Opcode::UsubOverflowBin => subtract(t, false, x, y?, carry()),
            Opcode::SsubOverflow | Opcode::SsubOverflowBin => subtract(t, true, x, y?, carry()),
            Opcode::UmulOverflow => (t.mul(x, y?), t.is_nonzero(t.mul_high(Op::UMulHi, x, y?))),
            Opcode::SmulOverflow => {
                let (low, high) = (t.mul(x, y?), t.mul_high(Op::SMulHi, x, y?));
                (low, t.not(t.eq(high, t.repeat(t.sign(low), width))))
            }
            _ => return None,
        };
        Some([result, t.resize(overflow, 8)])
    }

    pub(super) fn integer_traps(&self) -> Vec<(Term, TrapCode)> {
        let (t, &[x, y]) = (self.t, self.args) else {
            return Vec::new();
        };
        let by_zero = || (t.is_zero(y), TrapCode::INTEGER_DIVISION_BY_ZERO);
        match (self.opcode(), self.data.trap_code()) {
            (Opcode::Udiv | Opcode::Urem | Opcode::Srem, _) => vec![by_zero()],
            (Opcode::Sdiv, _) => {
                let is_least = t.eq(x, t.like(x, 1 << (t.width(x) - 1)));
                let overflows = t.and(is_least, t.eq(y, t.like(y, u128::MAX)));
                vec![by_zero(), (overflows, TrapCode::INTEGER_OVERFLOW)]
            }
            (Opcode::UaddOverflowTrap, Some(code)) => vec![(add(t, false, x, y, None).1, code)],
            _ => Vec::new(),
        }
    }
}

fn compare(t: &Terms, condition: IntCC, x: Term, y: Term) -> Term {
    let is_signed = condition != condition.unsigned();
    match condition {
        IntCC::Equal => t.eq(x, y),
        IntCC::NotEqual => t.not(t.eq(x, y)),
        IntCC::SignedLessThan | IntCC::UnsignedLessThan => t.less(is_signed, x, y),
        IntCC::SignedGreaterThan | IntCC::UnsignedGreaterThan => t.less(is_signed, y, x),
        IntCC::SignedLessThanOrEqual | IntCC::UnsignedLessThanOrEqual => {
            t.not(t.less(is_signed, y, x))
        }
        IntCC::SignedGreaterThanOrEqual | IntCC::UnsignedGreaterThanOrEqual => {
            t.not(t.less(is_signed, x, y))
        }
    }
}

/// `x + y + carry`, and whether it overflows.
fn add(t: &Terms, is_signed: bool, x: Term, y: Term, carry: Option<Term>) -> (Term, Term) {
    let carry = carry.unwrap_or(t.truth(false));
    let sum = t.sum(&[x, y, t.resize(carry, t.width(x))]);
    let overflow = match is_signed {
        true => t.sign(t.and(t.xor(sum, x), t.xor(sum, y))),
        false => t.ite(carry, t.ule(sum, x.min(y)), t.ult(sum, x.min(y))),
    };
    (sum, overflow)
}

/// `x - y - borrow`, and whether it overflows.
fn subtract(t: &Terms, is_signed: bool, x: Term, y: Term, borrow: Option<Term>) -> (Term, Term) {
    let borrow = borrow.unwrap_or(t.truth(false));
    let difference = t.sub(t.sub(x, y), t.resize(borrow, t.width(x)));
    let overflow = match is_signed {
        true => t.sign(t.and(t.xor(x, y), t.xor(x, difference))),
        false => t.ite(borrow, t.ule(x, y), t.ult(x, y)),
    };
    (difference, overflow)
}

/// The number nearest to `x` that has `width` bits.
pub fn saturate(t: &Terms, x: Term, from_signed: bool, to_signed: bool, width: u32) -> Term {
    let most = ones(width - u32::from(to_signed));
    let least = if to_signed { !most } else { 0 };
    let (too_low, too_high) = (
        t.less(from_signed, x, t.like(x, least)),
        t.less(from_signed, t.like(x, most), x),
    );
    let capped = t.ite(too_high, t.constant(most, width), t.truncate(x, width));
    t.ite(too_low, t.constant(least, width), capped)
}

/// A tree of sums that cannot wrap, which the solver sees through far sooner than one long sum.
fn count_ones(t: &Terms, x: Term) -> Term {
    let width = t.width(x);
    if width == 1 {
        return x;
    }
    let halves = t.pieces(x, width / 2).into_iter();
    let counts = halves.map(|half| t.resize(count_ones(t, half), width.ilog2() + 1));
    t.sum(&counts.collect::<Vec<_>>())
}

/// The number of trailing zeros.
fn zeros_before_one(t: &Terms, x: Term) -> Term {
    let count = |zeros: usize| t.constant(zeros as u128, COUNT_BITS);
    let bits = t.pieces(x, 1).into_iter().enumerate();
    let none = count(bits.len());
    bits.rfold(none, |above, (index, bit)| t.ite(bit, count(index), above))
}
