//! Spells out what a back end of Cranelift 0.135 would mistranslate.
//!
//! Any stage may turn code that such a fault spares into code that it hits. So
//! this runs after them all, takes no fuel and cannot be turned off.

use crate::ir::access::{Access, with_address};
use crate::ir::expr::{constant, definition};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{
    AtomicRmwOp, DataFlowGraph, Function, Inst, InstBuilder, InstructionData, Opcode, Value, types,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings;
use target_lexicon::Architecture;

/// Mends the instruction at the cursor, if it has to.
type Workaround = fn(&mut FuncCursor, Inst);

/// The greatest shift that z17's indexed addresses can encode.
const Z17_GREATEST_SHIFT: u64 = 4;

pub(crate) fn run(func: &mut Function, isa: &dyn TargetIsa) {
    use Architecture::*;
    let workarounds: &[Workaround] = match isa.triple().architecture {
        Aarch64(_) if !has(isa, "has_lse") => &[clear_upper_bits],
        S390x if has(isa, "has_mie4") => &[hide_symbol, multiply_index],
        S390x => &[hide_symbol],
        Pulley32 | Pulley32be | Pulley64 | Pulley64be => &[store_without_offset],
        _ => return,
    };
    let mut cursor = FuncCursor::new(func);
    while cursor.next_block().is_some() {
        while let Some(inst) = cursor.next_inst() {
            for workaround in workarounds {
                workaround(&mut cursor, inst);
            }
        }
    }
}

fn has(isa: &dyn TargetIsa, feature: &str) -> bool {
    let is_on = |flag: &settings::Value| flag.name == feature && flag.as_bool() == Some(true);
    isa.isa_flags().iter().any(is_on)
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

/// s390x panics on a comparison with two bytes that are loaded straight from a
/// symbol, unless they are `aligned`.
fn hide_symbol(cursor: &mut FuncCursor, inst: Inst) {
    let dfg = &cursor.func.dfg;
    if let Some(load) = Access::of(dfg, inst)
        && matches!(load.opcode, Opcode::Load | Opcode::Uload16)
        && load.size == 2
        && !load.flags.aligned()
        && made_by(dfg, load.pointer, &[Opcode::SymbolValue]).is_some()
    {
        add_offset_first(cursor, inst, load);
    }
}

/// z17 takes any shift of an extended sum into an indexed address, and encodes
/// another instruction if the shift is too great.
///
/// ```text
/// ishl (uextend (iadd i, 1)), 8   =>   imul (uextend (iadd i, 1)), 256
/// ```
fn multiply_index(cursor: &mut FuncCursor, inst: Inst) {
    let dfg = &cursor.func.dfg;
    if dfg.insts[inst].opcode() == Opcode::Ishl
        && let &[index, count] = dfg.inst_args(inst)
        && dfg.value_type(index) == types::I64
        && let Some(count) = constant(dfg, count)
        && count > Z17_GREATEST_SHIFT
        && let Some(extension) = made_by(dfg, index, &[Opcode::Uextend, Opcode::Sextend])
        && made_by(dfg, dfg.inst_args(extension)[0], &[Opcode::Iadd]).is_some()
    {
        let factor = cursor.ins().iconst(types::I64, 1 << (count % 64));
        cursor.func.replace(inst).imul(index, factor);
    }
}

/// Pulley's `store` of an `i128` ignores its offset.
fn store_without_offset(cursor: &mut FuncCursor, inst: Inst) {
    let dfg = &cursor.func.dfg;
    if let Some(store) = Access::of(dfg, inst)
        && store.is_store()
        && store.offset != 0
        && dfg.value_type(store.value) == types::I128
    {
        add_offset_first(cursor, inst, store);
    }
}

/// `p+16` becomes `iadd p, 16`, with no offset.
fn add_offset_first(cursor: &mut FuncCursor, inst: Inst, access: Access) {
    let sum = cursor
        .ins()
        .iadd_imm_s(access.pointer, i64::from(access.offset));
    let data = &mut cursor.func.dfg.insts[inst];
    *data = with_address(*data, sum, 0);
}

fn made_by(dfg: &DataFlowGraph, value: Value, opcodes: &[Opcode]) -> Option<Inst> {
    definition(dfg, value).filter(|&inst| opcodes.contains(&dfg.insts[inst].opcode()))
}
