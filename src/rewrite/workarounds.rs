//! Spells out what a back end of Cranelift 0.135 would mistranslate.
//!
//! Any stage may turn code that such a fault spares into code that it hits. So
//! this runs after them all, takes no fuel and cannot be turned off.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{AtomicRmwOp, Function, Inst, InstBuilder, InstructionData, types};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings;
use target_lexicon::Architecture;

pub(crate) fn run(func: &mut Function, isa: &dyn TargetIsa) {
    use Architecture::*;
    let mend = match isa.triple().architecture {
        Aarch64(_) if !has_lse(isa) => clear_upper_bits,
        Pulley32 | Pulley32be | Pulley64 | Pulley64be => add_offset_first,
        _ => return,
    };
    let mut cursor = FuncCursor::new(func);
    while cursor.next_block().is_some() {
        while let Some(inst) = cursor.next_inst() {
            mend(&mut cursor, inst);
        }
    }
}

fn has_lse(isa: &dyn TargetIsa) -> bool {
    let is_lse = |flag: &settings::Value| flag.name == "has_lse" && flag.as_bool() == Some(true);
    isa.isa_flags().iter().any(is_lse)
}

/// Without LSE, aarch64's `atomic_cas.i32` and narrow `atomic_rmw umin` and `umax`
/// compare more of their operand's register than its type has.
///
/// ```text
/// atomic_cas p, x, y   =>   atomic_cas p, (ireduce (uextend.i64 x)), y
/// ```
fn clear_upper_bits(cursor: &mut FuncCursor, inst: Inst) {
    let (operand, faulty_types) = match cursor.func.dfg.insts[inst] {
        InstructionData::AtomicCas { args, .. } => (args[1], &[types::I32][..]),
        InstructionData::AtomicRmw {
            op: AtomicRmwOp::Umin | AtomicRmwOp::Umax,
            args,
            ..
        } => (args[1], &[types::I8, types::I16][..]),
        _ => return,
    };
    let ty = cursor.func.dfg.value_type(operand);
    if faulty_types.contains(&ty) {
        let wide = cursor.ins().uextend(types::I64, operand);
        cursor.func.dfg.inst_args_mut(inst)[1] = cursor.ins().ireduce(ty, wide);
    }
}

/// Pulley's `store` of an `i128` ignores its offset.
///
/// ```text
/// store x, p+16   =>   store x, (iadd p, 16)
/// ```
fn add_offset_first(cursor: &mut FuncCursor, inst: Inst) {
    if let InstructionData::Store {
        opcode,
        flags,
        args: [value, base],
        offset,
    } = cursor.func.dfg.insts[inst]
        && cursor.func.dfg.value_type(value) == types::I128
        && i64::from(offset) != 0
    {
        let pointer = cursor.ins().iadd_imm_s(base, i64::from(offset));
        cursor.func.dfg.insts[inst] = InstructionData::Store {
            opcode,
            flags,
            args: [value, pointer],
            offset: 0.into(),
        };
    }
}
