//! Constant folding, and the identities that need no look at an operand's own
//! definition. Numbering and rewriting share them.

use super::expr::Expr;
use super::expr::Operand::{self, Const, Var};
use super::signature::is_commutative;
use super::width::{Ordered, Sign, Width};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::condcodes::IntCC;

/// The constant or operand that `expr` always equals. A division that may trap
/// has none.
#[inline]
pub(crate) fn evaluate<T: Copy + Eq>(width: Width, expr: Expr<T>) -> Option<Operand<T>> {
    match expr {
        Expr::Just(a) => Some(a),
        Expr::Unary(op, from, Const(a)) => {
            unary(op, from.bits(), a.into()).map(|bits| Const(bits as u64 & width.mask()))
        }
        Expr::Unary(..) => None,
        Expr::Binary(op, Const(a), Const(b)) => {
            let result = binary(op, width.bits(), a.into(), b.into());
            result.map(|bits| Const(bits as u64 & width.mask()))
        }
        Expr::Binary(op, a @ Const(_), b) if is_commutative(op) => identity(op, width, b, a),
        Expr::Binary(op, a, b) => identity(op, width, a, b),
        Expr::Compare(cc, from, Const(a), Const(b)) => Some(Const(compare(cc, from, a, b).into())),
        Expr::Compare(cc, from, a, b) => (a == b).then(|| Const(compare(cc, from, 0, 0).into())),
        Expr::Select(Const(c), a, b) => Some(if c != 0 { a } else { b }),
        Expr::Select(Var(_), a, b) => (a == b).then_some(a),
    }
}

pub(crate) fn compare(cc: IntCC, width: Width, a: u64, b: u64) -> bool {
    holds(cc, width.bits(), a.into(), b.into())
}

#[inline]
pub(crate) fn all_ones(bits: u32) -> u128 {
    u128::MAX >> (128 - bits)
}

#[inline]
pub(crate) fn signed(bits: u32, a: u128) -> i128 {
    (a << (128 - bits)) as i128 >> (128 - bits)
}

/// Here and below, operands have `bits` bits and are zero-extended.
#[inline(always)]
pub(crate) fn holds(cc: IntCC, bits: u32, a: u128, b: u128) -> bool {
    match Ordered::new(cc, a, b) {
        Some(Ordered {
            sign,
            low,
            gap,
            high,
        }) => {
            let bias = u128::from(sign == Sign::Signed) << (bits - 1);
            low ^ bias < high ^ bias || gap == 0 && low == high
        }
        None => (a == b) == (cc == IntCC::Equal),
    }
}

/// The result, with any bits above those of its type.
#[inline]
pub(crate) fn unary(op: Opcode, bits: u32, a: u128) -> Option<u128> {
    let unused = 128 - bits;
    Some(match op {
        Opcode::Uextend | Opcode::Ireduce => a,
        Opcode::Sextend => signed(bits, a) as u128,
        Opcode::Ineg => a.wrapping_neg(),
        Opcode::Iabs => signed(bits, a).unsigned_abs(),
        Opcode::Bnot => !a,
        Opcode::Clz => (a.leading_zeros() - unused).into(),
        Opcode::Ctz => a.trailing_zeros().min(bits).into(),
        Opcode::Popcnt => a.count_ones().into(),
        Opcode::Bswap => a.swap_bytes() >> unused,
        Opcode::Bitrev => a.reverse_bits() >> unused,
        Opcode::Bmask => u128::from(a != 0).wrapping_neg(),
        _ => return None,
    })
}

/// The same. A division that would trap has none.
#[inline(always)]
pub(crate) fn binary(op: Opcode, bits: u32, a: u128, b: u128) -> Option<u128> {
    let (sa, sb) = (signed(bits, a), signed(bits, b));
    let count = |by: u128| by as u32 & (bits - 1);
    let rotate_left = |by: u128| a << count(by) | a >> count(by.wrapping_neg());
    Some(match op {
        Opcode::Iadd => a.wrapping_add(b),
        Opcode::Isub => a.wrapping_sub(b),
        Opcode::Imul => a.wrapping_mul(b),
        Opcode::Umulhi if bits <= 64 => (a * b) >> bits,
        Opcode::Smulhi if bits <= 64 => ((sa * sb) >> bits) as u128,
        Opcode::Udiv => a.checked_div(b)?,
        Opcode::Urem => a.checked_rem(b)?,
        Opcode::Sdiv => sa
            .checked_div(sb)
            .filter(|&q| signed(bits, q as u128) == q)? as u128,
        Opcode::Srem if sb != 0 => sa.wrapping_rem(sb) as u128,
        Opcode::UaddOverflowTrap => a.checked_add(b).filter(|&sum| sum <= all_ones(bits))?,
        Opcode::Band => a & b,
        Opcode::Bor => a | b,
        Opcode::Bxor => a ^ b,
        Opcode::Ishl => a << count(b),
        Opcode::Ushr => a >> count(b),
        Opcode::Sshr => (sa >> count(b)) as u128,
        Opcode::Rotl => rotate_left(b),
        Opcode::Rotr => rotate_left(b.wrapping_neg()),
        Opcode::Umin => a.min(b),
        Opcode::Umax => a.max(b),
        Opcode::Smin => sa.min(sb) as u128,
        Opcode::Smax => sa.max(sb) as u128,
        _ => return None,
    })
}

#[inline]
fn identity<T: Copy + Eq>(
    op: Opcode,
    width: Width,
    a: Operand<T>,
    b: Operand<T>,
) -> Option<Operand<T>> {
    use Opcode::*;
    Some(match (op, a, b) {
        (Iadd | Isub | Bor | Bxor | Umax, _, Const(0)) | (Imul | Udiv | Sdiv, _, Const(1)) => a,
        (Imul | Band | Umin | Umulhi | Smulhi, _, Const(0)) | (Urem | Srem, _, Const(1)) => {
            Const(0)
        }
        (Band | Umin, _, Const(c)) if c == width.mask() => a,
        (Bor | Umax, _, Const(c)) if c == width.mask() => b,
        (Ishl | Ushr | Sshr | Rotl | Rotr, _, Const(c)) if width.shift(c) == 0 => a,
        (Ishl | Ushr | Sshr | Rotl | Rotr, Const(0), _) => a,
        (Band | Bor | Umin | Umax | Smin | Smax, ..) if a == b => a,
        (Isub | Bxor, ..) if a == b => Const(0),
        _ => return None,
    })
}
