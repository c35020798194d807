//! What each back end can lower. The editor creates nothing else.

use super::target::Target;
use super::width::Width;
use cranelift_codegen::ir::{DataFlowGraph, InstructionData, Opcode, Type, types};

/// Whether `target` compiles `data`, whose first result has the type `result`,
/// on its baseline CPU. With no target: whether all five do.
pub(crate) fn lowers(
    target: Option<Target>,
    dfg: &DataFlowGraph,
    data: &InstructionData,
    result: Option<Type>,
) -> bool {
    use Opcode::*;
    let args = data.arguments(&dfg.value_lists);
    let first = args.first().map(|&arg| dfg.value_type(arg));
    let is_word = |ty: Type| Width::of(ty).is_some();
    let is_long = |ty: Type| matches!(ty, types::I32 | types::I64);
    let is_scalar = |ty: Type| is_word(ty) || matches!(ty, types::F32 | types::F64);
    let all = |holds: &dyn Fn(Type) -> bool| {
        result.is_none_or(holds) && args.iter().all(|&arg| holds(dfg.value_type(arg)))
    };
    match data.opcode() {
        Jump | Call => true,
        Iconst | StackAddr | Brif | Trapz | Trapnz | Icmp | Uextend | Sextend | Ireduce | Iadd
        | Isub | Imul | Ineg | Band | Bor | Bxor | Bnot | Ishl | Ushr | Sshr | Uload8 | Sload8
        | Uload16 | Sload16 | Uload32 | Sload32 | Istore8 | Istore16 | Istore32 => all(&is_word),
        Rotl | Rotr | Bswap | Umulhi | Smulhi | Udiv | Urem => result.is_some_and(is_long),
        Select | Bitcast | F32const | F64const => all(&is_scalar),
        Load | Store => all(&|ty| is_scalar(ty) || target.is_some() && ty == types::I128),
        Isplit | Iconcat => all(&|ty| matches!(ty, types::I64 | types::I128)),
        Extractlane => first.is_some_and(|ty| ty.bits() == 128 && is_scalar(ty.lane_type())),
        _ => false,
    }
}
