//! What the definition of a scalar integer says of its bits.

use super::Constant;
use crate::budget;
use crate::ir::access::Access;
use crate::ir::evaluate::all_ones;
use crate::ir::expr::{constant, definition};
use crate::ir::width::Sign;
use cranelift_codegen::ir::Opcode::*;
use cranelift_codegen::ir::{Function, InstructionData, Value};

/// Every target aligns its frames to 8 bytes. A slot may ask for more, and not get it.
const FRAME_ALIGN_SHIFT: u8 = 3;

/// The bits of `value` that may be set.
pub(super) fn ones(func: &Function, value: Value) -> u128 {
    let mut nodes = budget::KNOWN_BITS_NODES;
    trace_ones(func, value, &mut nodes)
}

/// All numbers up to `greatest`, as the bits that they may have.
fn up_to(greatest: u128) -> u128 {
    u128::MAX.unbounded_shr(greatest.leading_zeros())
}

fn trace_ones(func: &Function, value: Value, nodes: &mut u32) -> u128 {
    let (dfg, ty) = (&func.dfg, func.dfg.value_type(value));
    let (bits, all) = (ty.lane_bits(), all_ones(ty.lane_bits()));
    let Some(inst) = definition(dfg, value).filter(|_| ty.is_int() && *nodes > 0) else {
        return all;
    };
    *nodes -= 1;
    let (opcode, args) = (dfg.insts[inst].opcode(), dfg.inst_args(inst));
    let mut of = |position: usize| trace_ones(func, args[position], nodes);
    let count = || constant(dfg, args[1]).map(|count| count as u32 & (bits - 1));
    all & match opcode {
        Iconst => Constant::of(dfg, value).map_or(all, |constant| constant.bits),
        Icmp | Fcmp | VanyTrue | VallTrue => 1,
        UaddOverflow | SaddOverflow | UsubOverflow | SsubOverflow | UmulOverflow | SmulOverflow
            if dfg.first_result(inst) != value =>
        {
            1
        }
        Uextend | Ireduce => of(0),
        Iconcat => of(0) | of(1) << (bits / 2),
        Band => of(1) & of(0),
        Bor | Bxor | Umax => match of(1) {
            ones if ones == all => all,
            ones if opcode == Umax => up_to(ones | of(0)),
            ones => ones | of(0),
        },
        Umin => up_to(of(1).min(of(0))),
        Select => of(1) | of(2),
        Ishl => count().map_or(all, |count| of(0) << count),
        Ushr => count().map_or(all, |count| of(0) >> count),
        Urem => up_to(of(1).saturating_sub(1)),
        Clz | Ctz | Popcnt => up_to(bits.into()),
        Iadd | Isub => match of(1) {
            ones if ones & 1 != 0 => all,
            ones => all.unbounded_shl((ones | of(0)).trailing_zeros()),
        },
        _ => match (dfg.insts[inst], Access::extension_of(opcode)) {
            (_, Some((Sign::Unsigned, from))) => from.mask().into(),
            (
                InstructionData::StackAddr {
                    stack_slot, offset, ..
                },
                _,
            ) => {
                let shift = func.sized_stack_slots[stack_slot].align_shift;
                all << shift.min(FRAME_ALIGN_SHIFT) | i32::from(offset) as u128
            }
            _ => all,
        },
    }
}

/// How many bits below the top one of `value` are known to equal it.
pub(super) fn signs(func: &Function, value: Value) -> u32 {
    let dfg = &func.dfg;
    let bits = dfg.value_type(value).lane_bits();
    let Some(inst) = definition(dfg, value) else {
        return 0;
    };
    let (opcode, args) = (dfg.insts[inst].opcode(), dfg.inst_args(inst));
    match (opcode, Access::extension_of(opcode)) {
        (Sextend, _) => bits - dfg.value_type(args[0]).bits(),
        (Sshr, _) => constant(dfg, args[1]).map_or(0, |count| count as u32 & (bits - 1)),
        (Bmask, _) => bits - 1,
        (_, Some((Sign::Signed, from))) => bits - from.bits(),
        _ => (ones(func, value).leading_zeros() - (128 - bits)).saturating_sub(1),
    }
}
