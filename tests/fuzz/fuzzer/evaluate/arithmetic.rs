//! The meaning of the instructions that touch nothing but their operands.
//!
//! A value is its bits in a `u128`, zero-extended, with lane 0 lowest.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::{
    DataFlowGraph, Endianness, Inst, InstructionData, Opcode, TrapCode, Type, types,
};
use std::cmp::Ordering;

pub fn mask(bits: u32) -> u128 {
    u128::MAX >> (128 - bits)
}

pub fn signed(x: u128, bits: u32) -> i128 {
    ((x << (128 - bits)) as i128) >> (128 - bits)
}

fn lane(x: u128, ty: Type, index: u32) -> u128 {
    (x >> (index * ty.lane_bits())) & mask(ty.lane_bits())
}

fn from_lanes(ty: Type, mut lane: impl FnMut(u32) -> u128) -> u128 {
    let bits = ty.lane_bits();
    (0..ty.lane_count()).fold(0, |all, i| all | (lane(i) & mask(bits)) << (i * bits))
}

/// Converts between a value and its bytes read as a little-endian number.
pub fn in_order(x: u128, ty: Type, order: Endianness) -> u128 {
    match order {
        Endianness::Little => x,
        Endianness::Big => from_lanes(ty, |i| {
            lane(x, ty, i).swap_bytes() >> (128 - ty.lane_bits())
        }),
    }
}

/// The one or two results of `inst` on the operands `[x, y, z]`.
pub fn compute(
    dfg: &DataFlowGraph,
    inst: Inst,
    [x, y, z]: [u128; 3],
    canonical_nans: bool,
) -> Result<[u128; 2], TrapCode> {
    use InstructionData as Data;
    use Opcode::*;
    let data = &dfg.insts[inst];
    let opcode = data.opcode();
    let to = dfg.value_type(dfg.first_result(inst));
    let from = dfg
        .inst_args(inst)
        .first()
        .map_or(to, |&v| dfg.value_type(v));
    let bits = from.lane_bits();
    let truth = |holds: bool| match (holds, to.is_vector()) {
        (true, true) => u128::MAX,
        _ => u128::from(holds),
    };
    let result = match (opcode, *data) {
        (_, Data::UnaryImm { imm, .. }) => imm.bits() as u128,
        (_, Data::UnaryIeee32 { imm, .. }) => imm.bits().into(),
        (_, Data::UnaryIeee64 { imm, .. }) => imm.bits().into(),
        (
            _,
            Data::UnaryConst {
                constant_handle, ..
            },
        ) => {
            let bytes = dfg.constants.get(constant_handle).as_slice();
            u128::from_le_bytes(bytes.try_into().unwrap())
        }
        (_, Data::IntCompare { cond, .. }) => from_lanes(to, |i| {
            truth(compare(cond, lane(x, from, i), lane(y, from, i), bits))
        }),
        (_, Data::FloatCompare { cond, .. }) => from_lanes(to, |i| {
            let [x, y] = [x, y].map(|v| float(lane(v, from, i), bits));
            truth(compare_floats(cond, x.partial_cmp(&y)))
        }),
        (_, Data::IntAddTrap { code, .. }) if x + y > mask(bits) => return Err(code),
        (UaddOverflowTrap, _) => x + y,
        (Extractlane, Data::BinaryImm8 { imm, .. }) => lane(x, from, imm.into()),
        (Insertlane, Data::TernaryImm8 { imm, .. }) => from_lanes(to, |i| {
            if i == u32::from(imm) {
                y
            } else {
                lane(x, to, i)
            }
        }),
        (_, Data::Shuffle { imm, .. }) => from_lanes(to, |i| {
            let index = u32::from(dfg.immediates[imm].as_slice()[i as usize]);
            lane(if index < 16 { x } else { y }, to, index % 16)
        }),
        (Bitcast, Data::LoadNoOffset { flags, .. }) => {
            let order = dfg.mem_flags[flags].endianness(Endianness::Little);
            in_order(in_order(x, from, order), to, order)
        }
        (Select | SelectSpectreGuard, _) => [z, y][usize::from(x != 0)],
        (Bitselect, _) => (x & y) | (!x & z),
        (Splat, _) => from_lanes(to, |_| x),
        (VanyTrue, _) => (x != 0).into(),
        (VallTrue, _) => (0..from.lane_count()).all(|i| lane(x, from, i) != 0).into(),
        (VhighBits, _) => (0..from.lane_count())
            .map(|i| lane(x, from, i) >> (bits - 1) << i)
            .sum(),
        (Uextend | Ireduce | ScalarToVector, _) => x,
        (Sextend, _) => signed(x, bits) as u128,
        (Bmask, _) => u128::from(x != 0).wrapping_neg(),
        (Iconcat, _) => x | y << bits,
        (Isplit, _) => return Ok([x & mask(bits / 2), x >> (bits / 2)]),
        (Udiv | Urem | Sdiv | Srem, _) => divide(opcode, x, y, bits)?,
        (UaddOverflow | SaddOverflow | UsubOverflow | SsubOverflow, _)
        | (UmulOverflow | SmulOverflow, _) => return Ok(overflowing(opcode, x, y, bits)),
        (Ishl | Ushr | Sshr | Rotl | Rotr, _) => {
            from_lanes(to, |i| shift(opcode, lane(x, to, i), y as u32 % bits, bits))
        }
        (FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat, _) => {
            float_to_integer(opcode, float(x, bits), to.bits())?
        }
        (FcvtFromSint, _) => integer_to_float(signed(x, bits), to),
        (FcvtFromUint, _) => integer_to_float(x as i128, to),
        (Fadd | Fsub | Fmul | Fdiv | Sqrt | Floor | Ceil | Trunc | Fpromote | Fdemote, _) => {
            from_lanes(to, |i| {
                let [x, y] = [x, y].map(|v| float(lane(v, from, i), bits));
                float_bits(
                    float_operation(opcode, x, y),
                    to.lane_bits(),
                    canonical_nans,
                )
            })
        }
        _ if !to.is_vector() => bitwise_or_integer(opcode, x, y, bits),
        _ => from_lanes(to, |i| {
            bitwise_or_integer(opcode, lane(x, to, i), lane(y, to, i), bits)
        }),
    };
    Ok([result & mask(to.bits()), 0])
}

/// One lane of an operation that cannot trap or round. High bits are junk.
pub fn bitwise_or_integer(opcode: Opcode, x: u128, y: u128, bits: u32) -> u128 {
    use Opcode::*;
    let (sx, sy) = (signed(x, bits), signed(y, bits));
    let sign = 1 << (bits - 1);
    let leading_zeros = |v: u128| u128::from(v.leading_zeros() - (128 - bits));
    match opcode {
        Iadd => x.wrapping_add(y),
        Isub => x.wrapping_sub(y),
        Imul => x.wrapping_mul(y),
        Ineg => x.wrapping_neg(),
        Iabs => sx.unsigned_abs(),
        Umulhi if bits < 128 => (x * y) >> bits,
        Smulhi if bits < 128 => ((sx * sy) >> bits) as u128,
        Umin => x.min(y),
        Umax => x.max(y),
        Smin => sx.min(sy) as u128,
        Smax => sx.max(sy) as u128,
        Band => x & y,
        Bor => x | y,
        Bxor => x ^ y,
        Bnot => !x,
        Clz => leading_zeros(x),
        Cls => leading_zeros(if sx < 0 { !sx as u128 } else { x }) - 1,
        Ctz => x.trailing_zeros().min(bits).into(),
        Popcnt => x.count_ones().into(),
        Bitrev => x.reverse_bits() >> (128 - bits),
        Bswap => x.swap_bytes() >> (128 - bits),
        Fneg => x ^ sign,
        Fabs => x & !sign,
        Fcopysign => (x & !sign) | (y & sign),
        _ => panic!("the evaluator does not know `{opcode}` at {bits} bits"),
    }
}

fn shift(opcode: Opcode, x: u128, count: u32, bits: u32) -> u128 {
    let rest = (bits - count) % bits;
    match opcode {
        Opcode::Ishl => x << count,
        Opcode::Ushr => x >> count,
        Opcode::Sshr => (signed(x, bits) >> count) as u128,
        Opcode::Rotl => x << count | x >> rest,
        _ => x >> count | x << rest,
    }
}

fn divide(opcode: Opcode, x: u128, y: u128, bits: u32) -> Result<u128, TrapCode> {
    let (sx, sy) = (signed(x, bits), signed(y, bits));
    match opcode {
        _ if y == 0 => Err(TrapCode::INTEGER_DIVISION_BY_ZERO),
        Opcode::Udiv => Ok(x / y),
        Opcode::Urem => Ok(x % y),
        Opcode::Srem => Ok(sx.wrapping_rem(sy) as u128),
        _ if x == 1 << (bits - 1) && sy == -1 => Err(TrapCode::INTEGER_OVERFLOW),
        _ => Ok((sx / sy) as u128),
    }
}

fn overflowing(opcode: Opcode, x: u128, y: u128, bits: u32) -> [u128; 2] {
    let (sx, sy) = (signed(x, bits), signed(y, bits));
    let as_unsigned = |(v, wrapped): (u128, bool)| (v, wrapped || v > mask(bits));
    let as_signed =
        |(v, wrapped): (i128, bool)| (v as u128, wrapped || signed(v as u128, bits) != v);
    let (value, overflowed) = match opcode {
        Opcode::UaddOverflow => as_unsigned(x.overflowing_add(y)),
        Opcode::UsubOverflow => as_unsigned(x.overflowing_sub(y)),
        Opcode::UmulOverflow => as_unsigned(x.overflowing_mul(y)),
        Opcode::SaddOverflow => as_signed(sx.overflowing_add(sy)),
        Opcode::SsubOverflow => as_signed(sx.overflowing_sub(sy)),
        _ => as_signed(sx.overflowing_mul(sy)),
    };
    [value & mask(bits), overflowed.into()]
}

fn compare(cond: IntCC, x: u128, y: u128, bits: u32) -> bool {
    let (sx, sy) = (signed(x, bits), signed(y, bits));
    match cond {
        IntCC::Equal => x == y,
        IntCC::NotEqual => x != y,
        IntCC::SignedLessThan => sx < sy,
        IntCC::SignedLessThanOrEqual => sx <= sy,
        IntCC::SignedGreaterThan => sx > sy,
        IntCC::SignedGreaterThanOrEqual => sx >= sy,
        IntCC::UnsignedLessThan => x < y,
        IntCC::UnsignedLessThanOrEqual => x <= y,
        IntCC::UnsignedGreaterThan => x > y,
        IntCC::UnsignedGreaterThanOrEqual => x >= y,
    }
}

fn compare_floats(cond: FloatCC, order: Option<Ordering>) -> bool {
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
    order.map_or(unordered, ordered)
}

fn float(x: u128, bits: u32) -> f64 {
    match bits {
        32 => f32::from_bits(x as u32).into(),
        _ => f64::from_bits(x as u64),
    }
}

/// Every NaN that arithmetic makes is the same one, so payloads never differ.
fn float_bits(x: f64, bits: u32, canonical_nans: bool) -> u128 {
    let payload = u128::from(!canonical_nans);
    match (bits, x.is_nan()) {
        (32, true) => 0x7fc0_0000 | payload,
        (_, true) => 0x7ff8_0000_0000_0000 | payload,
        (32, false) => (x as f32).to_bits().into(),
        (_, false) => x.to_bits().into(),
    }
}

/// Also exact for `f32`: these operations round the same by way of `f64`.
fn float_operation(opcode: Opcode, x: f64, y: f64) -> f64 {
    match opcode {
        Opcode::Fadd => x + y,
        Opcode::Fsub => x - y,
        Opcode::Fmul => x * y,
        Opcode::Fdiv => x / y,
        Opcode::Sqrt => x.sqrt(),
        Opcode::Floor => x.floor(),
        Opcode::Ceil => x.ceil(),
        Opcode::Trunc => x.trunc(),
        _ => x,
    }
}

fn integer_to_float(x: i128, to: Type) -> u128 {
    match to {
        types::F32 => (x as f32).to_bits().into(),
        _ => (x as f64).to_bits().into(),
    }
}

fn float_to_integer(opcode: Opcode, x: f64, bits: u32) -> Result<u128, TrapCode> {
    let (least, most) = match opcode {
        Opcode::FcvtToSint | Opcode::FcvtToSintSat => (-1 << (bits - 1), (1 << (bits - 1)) - 1),
        _ => (0, mask(bits) as i128),
    };
    let whole = x as i128;
    match opcode {
        Opcode::FcvtToSintSat | Opcode::FcvtToUintSat => Ok(whole.clamp(least, most) as u128),
        _ if x.is_nan() => Err(TrapCode::BAD_CONVERSION_TO_INTEGER),
        _ if whole < least || whole > most => Err(TrapCode::INTEGER_OVERFLOW),
        _ => Ok(whole as u128),
    }
}
