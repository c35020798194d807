//! Constant folding, and the identities that need no look at an operand's own
//! definition. Numbering and rewriting share them.

use super::expr::Expr;
use super::expr::Operand::{self, Const, Var};
use super::signature::is_commutative;
use super::width::{Ordered, Width};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::condcodes::IntCC;

/// The constant or operand that `expr` always equals. A division that may trap
/// has none.
#[inline]
pub(crate) fn evaluate<T: Copy + Eq>(width: Width, expr: Expr<T>) -> Option<Operand<T>> {
    match expr {
        Expr::Just(a) => Some(a),
        Expr::Unary(op, from, Const(a)) => {
            unary(op, from, a).map(|bits| Const(bits & width.mask()))
        }
        Expr::Unary(..) => None,
        Expr::Binary(op, Const(a), Const(b)) => {
            binary(op, width, a, b).map(|bits| Const(bits & width.mask()))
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
    match Ordered::new(cc, a, b) {
        Some(o) => width.number(o.sign, o.low) + o.gap <= width.number(o.sign, o.high),
        None => (a == b) == (cc == IntCC::Equal),
    }
}

fn unary(op: Opcode, from: Width, a: u64) -> Option<u64> {
    let unused = 64 - from.bits();
    Some(match op {
        Opcode::Uextend | Opcode::Ireduce => a,
        Opcode::Sextend => from.signed(a) as u64,
        Opcode::Ineg => a.wrapping_neg(),
        Opcode::Iabs => from.signed(a).unsigned_abs(),
        Opcode::Bnot => !a,
        Opcode::Clz => (a.leading_zeros() - unused).into(),
        Opcode::Ctz => a.trailing_zeros().min(from.bits()).into(),
        Opcode::Popcnt => a.count_ones().into(),
        Opcode::Bswap => a.swap_bytes() >> unused,
        Opcode::Bmask => u64::from(a != 0).wrapping_neg(),
        _ => return None,
    })
}

fn binary(op: Opcode, width: Width, a: u64, b: u64) -> Option<u64> {
    let (sa, sb) = (width.signed(a), width.signed(b));
    let rotate_left = |by: u32| a << by | a >> width.shift((width.bits() - by).into());
    Some(match op {
        Opcode::Iadd => a.wrapping_add(b),
        Opcode::Isub => a.wrapping_sub(b),
        Opcode::Imul => a.wrapping_mul(b),
        Opcode::Umulhi => ((u128::from(a) * u128::from(b)) >> width.bits()) as u64,
        Opcode::Smulhi => ((i128::from(sa) * i128::from(sb)) >> width.bits()) as u64,
        Opcode::Udiv => a.checked_div(b)?,
        Opcode::Urem => a.checked_rem(b)?,
        Opcode::Sdiv => sa
            .checked_div(sb)
            .filter(|&q| width.signed(q as u64) == q)? as u64,
        Opcode::Srem if sb != 0 => sa.wrapping_rem(sb) as u64,
        Opcode::Band => a & b,
        Opcode::Bor => a | b,
        Opcode::Bxor => a ^ b,
        Opcode::Ishl => a << width.shift(b),
        Opcode::Ushr => a >> width.shift(b),
        Opcode::Sshr => (sa >> width.shift(b)) as u64,
        Opcode::Rotl => rotate_left(width.shift(b)),
        Opcode::Rotr => rotate_left(width.shift(b.wrapping_neg())),
        Opcode::Umin => a.min(b),
        Opcode::Umax => a.max(b),
        Opcode::Smin => sa.min(sb) as u64,
        Opcode::Smax => sa.max(sb) as u64,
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
