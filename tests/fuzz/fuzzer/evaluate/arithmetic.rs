//! The meaning of the instructions that touch nothing but their operands.
//!
//! A value is its bits in a `u128`, zero-extended, with lane 0 lowest.

use super::super::world::Machine;
use super::floats;
use super::lanes::{across, fixed, from_lanes, in_order, lane, saturate};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, Opcode, TrapCode};

pub fn mask(bits: u32) -> u128 {
    u128::MAX >> (128 - bits)
}

pub fn signed(x: u128, bits: u32) -> i128 {
    ((x << (128 - bits)) as i128) >> (128 - bits)
}

/// The one or two results of `inst` on the operands `[x, y, z]`.
pub fn compute(
    dfg: &DataFlowGraph,
    inst: Inst,
    [x, y, z]: [u128; 3],
    machine: Machine,
) -> Result<[u128; 2], TrapCode> {
    use InstructionData as Data;
    use Opcode::*;
    let data = &dfg.insts[inst];
    let opcode = data.opcode();
    let args = dfg.inst_args(inst);
    let to = fixed(dfg.value_type(dfg.first_result(inst)));
    let from = args.first().map_or(to, |&v| fixed(dfg.value_type(v)));
    let bits = from.lane_bits();
    let truth = |holds: bool| match (holds, to.is_vector()) {
        (true, true) => u128::MAX,
        _ => u128::from(holds),
    };
    let result = match (opcode, *data) {
        (_, Data::UnaryImm { imm, .. }) => imm.bits() as u128,
        (_, Data::UnaryIeee16 { imm, .. }) => imm.bits().into(),
        (_, Data::UnaryIeee32 { imm, .. }) => imm.bits().into(),
        (_, Data::UnaryIeee64 { imm, .. }) => imm.bits().into(),
        (
            _,
            Data::UnaryConst {
                constant_handle, ..
            },
        ) => {
            let bytes = dfg.constants.get(constant_handle).as_slice();
            bytes.iter().rfold(0, |all, &b| all << 8 | u128::from(b))
        }
        (_, Data::IntCompare { cond, .. }) => from_lanes(to, |i| {
            truth(compare(cond, lane(x, from, i), lane(y, from, i), bits))
        }),
        (_, Data::FloatCompare { cond, .. }) => from_lanes(to, |i| {
            truth(floats::compare(
                cond,
                lane(x, from, i),
                lane(y, from, i),
                bits,
            ))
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
            let order = machine.order(dfg.mem_flags[flags]);
            in_order(in_order(x, from, order), to, order)
        }
        (Select | SelectSpectreGuard, _) => [z, y][usize::from(x != 0)],
        (Bitselect, _) => (x & y) | (!x & z),
        (Blendv, _) => from_lanes(to, |i| {
            lane([z, y][usize::from(signed(lane(x, to, i), bits) < 0)], to, i)
        }),
        (Uextend | Ireduce | ScalarToVector | ExtractVector, _) => x,
        (Sextend, _) => signed(x, bits) as u128,
        (Bmask, _) => u128::from(x != 0).wrapping_neg(),
        (Iconcat, _) => x | y << bits,
        (Isplit, _) => return Ok([x & mask(bits / 2), x >> (bits / 2)]),
        (Udiv | Urem | Sdiv | Srem, _) => divide(opcode, x, y, bits)?,
        (UaddOverflow | SaddOverflow | UsubOverflow | SsubOverflow, _)
        | (UmulOverflow | SmulOverflow, _) => return Ok(overflowing(opcode, x, y, bits)),
        (UaddOverflowCin | SaddOverflowCin | UsubOverflowBin | SsubOverflowBin, _) => {
            return Ok(with_carry(opcode, [x, y, z], bits));
        }
        (Ishl | Ushr | Sshr | Rotl | Rotr, _) => {
            from_lanes(to, |i| shift(opcode, lane(x, to, i), y as u32 % bits, bits))
        }
        (FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat | X86Cvtt2dq, _) => {
            let convert = |i| floats::to_integer(opcode, lane(x, from, i), bits, to.lane_bits());
            (0..to.lane_count()).try_for_each(|i| convert(i).map(drop))?;
            from_lanes(to, |i| convert(i).unwrap())
        }
        (FcvtFromSint | FcvtFromUint, _) => from_lanes(to, |i| {
            floats::from_integer(opcode, lane(x, from, i), bits, to.lane_bits())
        }),
        (Fadd | Fsub | Fmul | Fdiv | Fma | Fmin | Fmax | Fpromote | Fdemote, _)
        | (Sqrt | Floor | Ceil | Trunc | Nearest, _) => from_lanes(to, |i| {
            let lanes = [x, y, z].map(|v| lane(v, from, i));
            floats::arithmetic(opcode, &lanes[..args.len()], bits, to.lane_bits())
        }),
        _ if !to.is_vector() && !from.is_vector() => bitwise_or_integer(opcode, x, y, bits),
        _ => across(opcode, [x, y], from, to).unwrap_or_else(|| {
            from_lanes(to, |i| {
                bitwise_or_integer(opcode, lane(x, to, i), lane(y, to, i), bits)
            })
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
        Umulhi => high_product(x, y),
        Smulhi => high_product(x, y)
            .wrapping_sub((sx >> 127) as u128 & y)
            .wrapping_sub((sy >> 127) as u128 & x),
        AvgRound => (x | y) - ((x ^ y) >> 1),
        UaddSat => x.saturating_add(y).min(mask(bits)),
        UsubSat => x.saturating_sub(y),
        SaddSat => saturate(sx.saturating_add(sy), bits, true),
        SsubSat => saturate(sx.saturating_sub(sy), bits, true),
        SqmulRoundSat => saturate((sx * sy + (1 << (bits - 2))) >> (bits - 1), bits, true),
        X86Pmulhrsw => ((sx * sy + (1 << (bits - 2))) >> (bits - 1)) as u128,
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

/// The upper half of the 256-bit product.
fn high_product(x: u128, y: u128) -> u128 {
    let [(a, b), (c, d)] = [x, y].map(|v| (v >> 64, v & mask(64)));
    let middle = a * d + ((b * d) >> 64);
    a * c + (middle >> 64) + ((b * c + (middle & mask(64))) >> 64)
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

/// Two steps, of which the second may undo the first's overflow.
fn with_carry(opcode: Opcode, [x, y, carry]: [u128; 3], bits: u32) -> [u128; 2] {
    let step = match opcode {
        Opcode::UaddOverflowCin => Opcode::UaddOverflow,
        Opcode::SaddOverflowCin => Opcode::SaddOverflow,
        Opcode::UsubOverflowBin => Opcode::UsubOverflow,
        _ => Opcode::SsubOverflow,
    };
    let [partial, first] = overflowing(step, x, y, bits);
    let [value, second] = overflowing(step, partial, (carry != 0).into(), bits);
    [value, first ^ second]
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
