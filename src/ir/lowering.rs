//! What each back end can lower. The editor creates nothing else.

use super::target::Target;
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{DataFlowGraph, Endianness, InstructionData, MemFlagsData, Opcode};

/// Whether `target` compiles `data`, whose first result has the type `result`,
/// on its baseline CPU and with no library call. With no target: whether all five do.
///
/// On riscv64 vectors need the V extension. No stage makes a vector but from a
/// vector, so a function that gets one needed that already.
pub(crate) fn lowers(
    target: Option<Target>,
    dfg: &DataFlowGraph,
    data: &InstructionData,
    result: Option<Type>,
) -> bool {
    use Opcode::*;
    use Target::*;
    let args = data.arguments(&dfg.value_lists);
    let arg = |position: usize| {
        args.get(position)
            .map_or(INVALID, |&arg| dfg.value_type(arg))
    };
    let (ty, from) = (result.unwrap_or(INVALID), arg(0));
    let unless = |lacking: &[Target]| target.is_some_and(|target| !lacking.contains(&target));
    // Pulley has little arithmetic on `i128`.
    let is_integer = |ty| is_word(ty) || ty == I128 && unless(&[Other]);
    let is_lanes = |ty| matches!(ty, I8X16 | I16X8 | I32X4 | I64X2);
    let is_vector = |ty| is_lanes(ty) || matches!(ty, F32X4 | F64X2);
    let is_float = |ty| matches!(ty, F32 | F64);
    let is_any = |ty| is_integer(ty) || is_float(ty) || is_vector(ty);
    let order = data
        .memflags_data(dfg)
        .and_then(|flags| flags.explicit_endianness());
    match data.opcode() {
        opcode
            if opcode != Bitcast
                && order == Some(Endianness::Big)
                && !unless(&[X64, Aarch64, Riscv64]) =>
        {
            false
        }
        Jump | Call | Iconst | F32const | F64const | StackAddr | Brif | Trapz | Trapnz => true,
        Uextend | Sextend | Ireduce => ty.is_int(),
        Iadd | Isub => ty.is_int() || is_lanes(ty),
        Icmp => from.is_int() || is_lanes(from),
        Imul => ty.is_int() || is_lanes(ty) && (ty != I8X16 || unless(&[X64])),
        Ineg | Band | Bor | Bxor | Bnot | Ishl | Ushr | Sshr => is_integer(ty) || is_lanes(ty),
        Rotl | Rotr => matches!(ty, I32 | I64) || ty.is_int() && unless(&[Other]),
        Umulhi | Smulhi | Udiv | Urem | Sdiv | UaddOverflowTrap => is_word(ty),
        Umin | Umax | Smin | Smax => {
            is_word(ty) || is_lanes(ty) && (ty != I64X2 || unless(&[Other]))
        }
        Iabs => is_word(ty) || is_lanes(ty),
        Bswap | Popcnt => is_integer(ty),
        Bmask => is_integer(ty) && is_integer(from),
        Select => is_any(ty),
        Bitcast => is_any(ty) && is_any(from),
        Isplit => from == I128,
        Iconcat => ty == I128,
        Vconst | Splat | Insertlane | Bitselect => is_vector(ty),
        Extractlane => is_vector(from),
        F16const | F128const => unless(&[Other]),
        Fabs => is_float(ty) || is_vector(ty),
        Fcopysign => is_float(ty),
        FcvtFromSint | FcvtFromUint => is_float(ty) && is_word(from),
        Uload8 | Sload8 | Uload16 | Sload16 | Uload32 | Sload32 => is_word(ty),
        Istore8 | Istore16 | Istore32 => is_word(from),
        Load | Store => {
            let is_plain =
                |flags: MemFlagsData| flags.notrap() && flags.explicit_endianness().is_none();
            match result.unwrap_or(from) {
                I128 if target == Some(Other) => data.memflags_data(dfg).is_some_and(is_plain),
                accessed => is_any(accessed),
            }
        }
        _ => false,
    }
}

fn is_word(ty: Type) -> bool {
    matches!(ty, I8 | I16 | I32 | I64)
}

#[cfg(all(test, feature = "cli"))]
mod tests;
