//! The meaning of float instructions, on one lane.
//!
//! A NaN passes through arithmetic with its sign and payload, as on real
//! processors, so that a rewrite which changes either is seen.

use super::arithmetic::{mask, signed};
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::{Opcode, TrapCode};
use std::cmp::Ordering;

fn fraction_bits(bits: u32) -> u32 {
    match bits {
        16 => 10,
        32 => 23,
        64 => 52,
        _ => 112,
    }
}

pub fn infinity(bits: u32) -> u128 {
    mask(bits - 1) & !mask(fraction_bits(bits))
}

fn is_nan(x: u128, bits: u32) -> bool {
    x & mask(bits - 1) > infinity(bits)
}

/// Exact, but for an `f128`, which is rounded towards zero.
fn widen(x: u128, bits: u32) -> f64 {
    match bits {
        32 => return f32::from_bits(x as u32).into(),
        64 => return f64::from_bits(x as u64),
        _ if is_nan(x, bits) => return f64::NAN,
        _ => {}
    }
    let (magnitude, point) = (x & mask(bits - 1), fraction_bits(bits));
    let bias = (infinity(bits) >> (point + 1)) as i32;
    let exponent = (magnitude >> point) as i32;
    let digits = magnitude & mask(point) | u128::from(exponent > 0) << point;
    let dropped = point.saturating_sub(52);
    let scale = exponent.max(1) - bias - (point - dropped) as i32;
    let value = match magnitude == infinity(bits) {
        true => f64::INFINITY,
        false => (digits >> dropped) as f64 * 2f64.powi(scale),
    };
    if x == magnitude { value } else { -value }
}

fn narrow(x: f64, bits: u32) -> u128 {
    match bits {
        _ if x.is_nan() => quiet(mask(bits) & !mask(fraction_bits(bits)), bits, bits),
        32 => (x as f32).to_bits().into(),
        _ => x.to_bits().into(),
    }
}

/// The quiet NaN of `to` bits with the sign and leading payload of `nan`.
fn quiet(nan: u128, from: u32, to: u32) -> u128 {
    let payload = nan << (128 - fraction_bits(from)) | 1 << 127;
    nan >> (from - 1) << (to - 1) | infinity(to) | payload >> (128 - fraction_bits(to))
}

/// Stands in for arithmetic on `f16` and `f128`, which the pass must leave alone:
/// equal operands give equal results, and no other law holds.
fn uninterpreted(opcode: Opcode, operands: &[u128]) -> u128 {
    operands.iter().fold(opcode as u128, |state, &x| {
        let mixed = (state ^ x).wrapping_mul(0x2d35_8dcc_aa6c_78a5_9e37_79b9_7f4a_7c15);
        mixed ^ mixed >> 67
    })
}

fn is_interpreted(bits: u32) -> bool {
    matches!(bits, 32 | 64)
}

/// An operation that rounds, from floats of `from` bits to one of `to` bits.
pub fn arithmetic(opcode: Opcode, operands: &[u128], from: u32, to: u32) -> u128 {
    if let (Opcode::Fmin | Opcode::Fmax, &[x, y]) = (opcode, operands)
        && !is_nan(x, from)
        && !is_nan(y, from)
    {
        let is_less = compare(FloatCC::LessThan, x, y, from)
            || compare(FloatCC::Equal, x, y, from) && signed(x, from) < 0;
        return if is_less == (opcode == Opcode::Fmin) {
            x
        } else {
            y
        };
    }
    if !is_interpreted(from) || !is_interpreted(to) {
        return uninterpreted(opcode, operands);
    }
    if let Some(&nan) = operands.iter().find(|&&x| is_nan(x, from)) {
        return quiet(nan, from, to);
    }
    let [x, y, z] = [0, 1, 2].map(|i| operands.get(i).map_or(0.0, |&x| widen(x, from)));
    // But for `fma`, an `f32` operation rounds the same by way of `f64`.
    let result = match opcode {
        Opcode::Fadd => x + y,
        Opcode::Fsub => x - y,
        Opcode::Fmul => x * y,
        Opcode::Fdiv => x / y,
        Opcode::Fma if to == 32 => (x as f32).mul_add(y as f32, z as f32).into(),
        Opcode::Fma => x.mul_add(y, z),
        Opcode::Sqrt => x.sqrt(),
        Opcode::Floor => x.floor(),
        Opcode::Ceil => x.ceil(),
        Opcode::Trunc => x.trunc(),
        Opcode::Nearest => x.round_ties_even(),
        _ => x,
    };
    narrow(result, to)
}

pub fn compare(cond: FloatCC, x: u128, y: u128, bits: u32) -> bool {
    use FloatCC::*;
    let (unordered, ordered): (bool, fn(Ordering) -> bool) = match cond {
        Ordered => (false, |_| true),
        Unordered => (true, |_| false),
        Equal => (false, Ordering::is_eq),
        NotEqual => (true, Ordering::is_ne),
        OrderedNotEqual => (false, Ordering::is_ne),
        UnorderedOrEqual => (true, Ordering::is_eq),
        LessThan => (false, Ordering::is_lt),
        LessThanOrEqual => (false, Ordering::is_le),
        GreaterThan => (false, Ordering::is_gt),
        GreaterThanOrEqual => (false, Ordering::is_ge),
        UnorderedOrLessThan => (true, Ordering::is_lt),
        UnorderedOrLessThanOrEqual => (true, Ordering::is_le),
        UnorderedOrGreaterThan => (true, Ordering::is_gt),
        UnorderedOrGreaterThanOrEqual => (true, Ordering::is_ge),
    };
    let rank = |x: u128| (x & mask(bits - 1)) as i128 * (signed(x, bits).signum() | 1);
    match is_nan(x, bits) || is_nan(y, bits) {
        true => unordered,
        false => ordered(rank(x).cmp(&rank(y))),
    }
}

pub fn from_integer(opcode: Opcode, x: u128, from: u32, to: u32) -> u128 {
    let is_negative = opcode == Opcode::FcvtFromSint && signed(x, from) < 0;
    let magnitude = match is_negative {
        true => signed(x, from).unsigned_abs(),
        false => x,
    };
    let unsigned = match to {
        32 => (magnitude as f32).to_bits().into(),
        64 => (magnitude as f64).to_bits().into(),
        _ => uninterpreted(Opcode::FcvtFromUint, &[magnitude]) & mask(to - 1),
    };
    u128::from(is_negative) << (to - 1) | unsigned
}

pub fn to_integer(opcode: Opcode, x: u128, from: u32, to: u32) -> Result<u128, TrapCode> {
    use Opcode::*;
    let x = widen(x, from).trunc();
    let is_signed = !matches!(opcode, FcvtToUint | FcvtToUintSat);
    let end = 2f64.powi(to as i32 - i32::from(is_signed));
    let (start, least, most) = match is_signed {
        true => (-end, 1 << (to - 1), mask(to - 1)),
        false => (0.0, 0, mask(to)),
    };
    match opcode {
        _ if (start..end).contains(&x) => Ok(if x < 0.0 {
            x as i128 as u128
        } else {
            x as u128
        }),
        X86Cvtt2dq => Ok(least),
        FcvtToSintSat | FcvtToUintSat if x.is_nan() => Ok(0),
        FcvtToSintSat | FcvtToUintSat => Ok(if x < 0.0 { least } else { most }),
        _ if x.is_nan() => Err(TrapCode::BAD_CONVERSION_TO_INTEGER),
        _ => Err(TrapCode::INTEGER_OVERFLOW),
    }
}
