//! Float operations on constants, as IEEE 754 defines them: rounded to nearest,
//! ties to even. The caller discards any that takes or gives a NaN.

use crate::ir::evaluate::{all_ones, signed};
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::condcodes::FloatCC;

fn sign(width: u32) -> u128 {
    1 << (width - 1)
}

pub(super) fn is_nan(width: u32, bits: u128) -> bool {
    let fraction = match width {
        16 => 10,
        32 => 23,
        64 => 52,
        _ => 112,
    };
    let infinity = (sign(width) - 1) & !all_ones(fraction);
    bits & !sign(width) > infinity
}

/// An integer that orders as the float does, with -0 just below +0.
fn rank(width: u32, bits: u128) -> i128 {
    let magnitude = (bits & !sign(width)) as i128;
    if bits & sign(width) == 0 {
        magnitude
    } else {
        !magnitude
    }
}

pub(super) fn holds(cc: FloatCC, width: u32, a: u128, b: u128) -> Option<bool> {
    use FloatCC::*;
    let (a, b) = (widen(width, a)?, widen(width, b)?);
    Some(match cc {
        Ordered => true,
        Unordered => false,
        Equal | UnorderedOrEqual => a == b,
        NotEqual | OrderedNotEqual => a != b,
        LessThan | UnorderedOrLessThan => a < b,
        LessThanOrEqual | UnorderedOrLessThanOrEqual => a <= b,
        GreaterThan | UnorderedOrGreaterThan => a > b,
        GreaterThanOrEqual | UnorderedOrGreaterThanOrEqual => a >= b,
    })
}

/// An `f32` or an `f64`, exactly.
fn widen(width: u32, bits: u128) -> Option<f64> {
    match width {
        32 => Some(f32::from_bits(bits as u32).into()),
        64 => Some(f64::from_bits(bits as u64)),
        _ => None,
    }
}

/// `$number`, rounded once to the float of `$width` bits.
macro_rules! rounded {
    ($width:expr, $number:expr) => {
        match $width {
            32 => ($number as f32).to_bits().into(),
            64 => ($number as f64).to_bits().into(),
            _ => return None,
        }
    };
}

macro_rules! arithmetic {
    ($float:ty, $opcode:expr, $operands:expr) => {{
        let [a, b, c] = $operands.map(|bits| <$float>::from_bits(bits as _));
        let result = match $opcode {
            Fadd => a + b,
            Fsub => a - b,
            Fmul => a * b,
            Fdiv => a / b,
            Fma => a.mul_add(b, c),
            Sqrt => a.sqrt(),
            Ceil => a.ceil(),
            Floor => a.floor(),
            Trunc => a.trunc(),
            Nearest => a.round_ties_even(),
            _ => return None,
        };
        result.to_bits().into()
    }};
}

/// The result of `to` bits from operands of `from` bits. None if it would trap.
pub(super) fn evaluate(opcode: Opcode, from: u32, to: u32, operands: [u128; 3]) -> Option<u128> {
    let [a, b, _] = operands;
    Some(match opcode {
        Fneg => a ^ sign(from),
        Fabs => a & !sign(from),
        Fcopysign => a & !sign(from) | b & sign(from),
        Fmin => std::cmp::min_by_key(a, b, |&bits| rank(from, bits)),
        Fmax => std::cmp::max_by_key(a, b, |&bits| rank(from, bits)),
        Fpromote | Fdemote => rounded!(to, widen(from, a)?),
        FcvtFromUint => rounded!(to, a),
        FcvtFromSint => rounded!(to, signed(from, a)),
        FcvtToUint | FcvtToSint | FcvtToUintSat | FcvtToSintSat if (32..=64).contains(&to) => {
            let (least, greatest) = match opcode {
                FcvtToUint | FcvtToUintSat => (0, all_ones(to) as i128),
                _ => (-(sign(to) as i128), sign(to) as i128 - 1),
            };
            let whole = widen(from, a)? as i128;
            let clamped = whole.clamp(least, greatest);
            if clamped != whole && matches!(opcode, FcvtToUint | FcvtToSint) {
                return None;
            }
            clamped as u128
        }
        _ if from == 32 => arithmetic!(f32, opcode, operands),
        _ if from == 64 => arithmetic!(f64, opcode, operands),
        _ => return None,
    })
}
