//! The lanes of a vector, and the instructions that work across them.

use super::super::world::Order;
use super::arithmetic::{mask, signed};
use super::floats;
use cranelift_codegen::ir::{Opcode, Type};

/// `ty`, or what a dynamic vector type is on a machine with the least scale.
pub fn fixed(ty: Type) -> Type {
    match ty.is_dynamic_vector() {
        true => ty.dynamic_to_vector().unwrap(),
        false => ty,
    }
}

pub fn lane(x: u128, ty: Type, index: u32) -> u128 {
    (x >> (index * ty.lane_bits())) & mask(ty.lane_bits())
}

pub fn from_lanes(ty: Type, mut lane: impl FnMut(u32) -> u128) -> u128 {
    let bits = ty.lane_bits();
    (0..ty.lane_count()).fold(0, |all, i| all | (lane(i) & mask(bits)) << (i * bits))
}

/// Converts between a value and its bytes read as a little-endian number.
pub fn in_order(x: u128, ty: Type, order: Order) -> u128 {
    let swap = |x: u128, bits| x.swap_bytes() >> (128 - bits);
    match order {
        Order::Little => x,
        Order::BigLanes => from_lanes(ty, |i| swap(lane(x, ty, i), ty.lane_bits())),
        Order::BigWhole => swap(x, ty.bits()),
    }
}

pub fn saturate(x: i128, bits: u32, is_signed: bool) -> u128 {
    let most = mask(bits - u32::from(is_signed)) as i128;
    x.clamp(if is_signed { !most } else { 0 }, most) as u128
}

/// The result of `opcode`, if it is one in which a lane depends on other lanes.
pub fn across(opcode: Opcode, [x, y]: [u128; 2], from: Type, to: Type) -> Option<u128> {
    use Opcode::*;
    let (count, bits) = (from.lane_count(), from.lane_bits());
    // Lanes of the two operands, side by side.
    let unsigned = |i: u32| lane(if i < count { x } else { y }, from, i % count);
    let sign = |i: u32| signed(unsigned(i), bits);
    let each = |lane: &dyn Fn(u32) -> u128| from_lanes(to, lane);
    let byte = |index: u128| {
        if index < 16 {
            unsigned(index as u32)
        } else {
            0
        }
    };
    let convert = |i| floats::arithmetic(opcode, &[unsigned(i)], bits, to.lane_bits());
    Some(match opcode {
        Splat => each(&|_| x),
        VanyTrue => (x != 0).into(),
        VallTrue => (0..count).all(|i| unsigned(i) != 0).into(),
        VhighBits => (0..count).map(|i| unsigned(i) >> (bits - 1) << i).sum(),
        Swizzle => each(&|i| byte(unsigned(count + i))),
        X86Pshufb => each(&|i| byte(unsigned(count + i) & 0x8f)),
        Snarrow | Unarrow => each(&|i| saturate(sign(i), bits / 2, opcode == Snarrow)),
        Uunarrow => each(&|i| unsigned(i).min(mask(bits / 2))),
        SwidenLow | Sload8x8 | Sload16x4 | Sload32x2 => each(&|i| sign(i) as u128),
        UwidenLow | Uload8x8 | Uload16x4 | Uload32x2 => each(&unsigned),
        SwidenHigh => each(&|i| sign(count / 2 + i) as u128),
        UwidenHigh => each(&|i| unsigned(count / 2 + i)),
        IaddPairwise => each(&|i| unsigned(2 * i) + unsigned(2 * i + 1)),
        X86Pmaddubsw => each(&|i| {
            let product = |j| sign(j) * unsigned(count + j) as i128;
            saturate(product(2 * i) + product(2 * i + 1), 16, true)
        }),
        FvpromoteLow => each(&convert),
        Fvdemote => each(&|i| if i < count { convert(i) } else { 0 }),
        _ => return None,
    })
}
