//! Rewrites of one instruction at a time. Each computes just what it replaces.

use super::divide;
use crate::analysis::uses::Uses;
use crate::editor::{Basis, Edit, Editor};
use crate::ir::access::Access;
use crate::ir::algebra::Simpler;
use crate::ir::control::tested;
use crate::ir::expr::Operand::{Const, Var};
use crate::ir::expr::{Expr, constant};
use crate::ir::target::Target;
use crate::ir::width::{Sign, Width};
use crate::{Rewrite, budget};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{ArgumentPurpose, Inst, InstructionData, Opcode};

pub(super) fn respell(editor: &mut Editor, target: Target, uses: &Uses, inst: Inst) {
    use Opcode::*;
    let is_x64 = target == Target::X64;
    let data = &editor.func.dfg.insts[inst];
    match data.opcode() {
        Udiv | Sdiv | Urem | Srem if target != Target::Other => divide::expand(editor, inst),
        Band => mask_as_extension(editor, inst),
        Isub if is_x64 => subtract_as_add(editor, uses, inst),
        Brif | Trapz | Trapnz | Select | Icmp if is_x64 => test_one_byte(editor, uses, inst),
        Call | CallIndirect if is_x64 => copy_context(editor, inst),
        _ if data.load_store_offset().is_some() => {
            fold_offset(editor, inst);
            if is_x64 {
                store_immediate(editor, inst);
            }
        }
        _ => {}
    }
}

fn rewrite(editor: &mut Editor, inst: Inst, why: &str, draft: impl FnOnce(&mut Edit)) {
    let mut edit = editor.edit(inst, Rewrite::Respelled, Basis::Nothing);
    draft(&mut edit);
    edit.commit(|_| why.into());
}

fn result_of(editor: &Editor, inst: Inst) -> Option<(Width, Expr)> {
    let dfg = &editor.func.dfg;
    let result = dfg.first_result(inst);
    Some((Width::of_value(dfg, result)?, Expr::of(dfg, result)))
}

/// `load (iadd p, 8)` becomes `load p+8`.
fn fold_offset(editor: &mut Editor, inst: Inst) {
    let dfg = &editor.func.dfg;
    if let Some(access) = Access::of(dfg, inst)
        && Width::of_value(dfg, access.pointer) == Some(Width::W64)
        && let Some((base, addend)) = Expr::of_kind(dfg, access.pointer, |op| {
            matches!(op, Opcode::Iadd | Opcode::Isub)
        })
        .as_offset(Width::W64)
        && let Ok(sum) = i32::try_from((addend as i64).wrapping_add(access.offset.into()))
        // The back end adds to it: a slot's position, or that of a second word.
        && sum.unsigned_abs() < 1 << 30
    {
        rewrite(
            editor,
            inst,
            "the constant in its address becomes its offset",
            |edit| edit.set_address(inst, base, sum),
        );
    }
}

/// `istore8` of a constant becomes `store` of an `i8`, which takes an immediate.
fn store_immediate(editor: &mut Editor, inst: Inst) {
    let dfg = &editor.func.dfg;
    if let InstructionData::Store {
        opcode,
        flags,
        args: [value, pointer],
        offset,
    } = dfg.insts[inst]
        && opcode != Opcode::Store
        && let Some(bits) = constant(dfg, value)
        && let Some(width) = Access::of(dfg, inst).and_then(|store| Width::of_bytes(store.size))
    {
        rewrite(
            editor,
            inst,
            "a store of the narrow constant takes an immediate",
            |edit| {
                let (opcode, args) = (Opcode::Store, [edit.constant(inst, width, bits), pointer]);
                edit.overwrite(
                    inst,
                    InstructionData::Store {
                        opcode,
                        flags,
                        args,
                        offset,
                    },
                );
            },
        );
    }
}

/// `band x, 0xff` becomes an extension of the low byte, which needs no immediate.
fn mask_as_extension(editor: &mut Editor, inst: Inst) {
    if let Some((width, Expr::Binary(_, x @ Var(_), Const(mask)))) = result_of(editor, inst)
        && let Some(kept) = Width::of_bytes(mask.count_ones() / 8)
            .filter(|&kept| kept.mask() == mask && kept < width)
    {
        let low = Expr::Unary(Opcode::Ireduce, width, x);
        rewrite(
            editor,
            inst,
            "an extension is shorter than the mask",
            |edit| {
                edit.recompute(inst, width, Simpler::Extended(Sign::Unsigned, kept, low));
            },
        );
    }
}

/// `isub x, 8` becomes `iadd x, -8`, a `lea` that keeps `x`. Not if something is
/// added to it: the back end would add that to `x`, and keep both alive.
fn subtract_as_add(editor: &mut Editor, uses: &Uses, inst: Inst) {
    if let Some((width @ (Width::W32 | Width::W64), expr)) = result_of(editor, inst)
        && let Some((x, addend)) = expr.as_offset(width)
        && !uses.of[editor.func.dfg.first_result(inst)].is_added_to
    {
        let sum = Expr::Binary(Opcode::Iadd, Var(x), Const(addend));
        rewrite(
            editor,
            inst,
            "an addition needs no copy of its operand",
            |edit| {
                edit.recompute(inst, width, Simpler::Plain(sum));
            },
        );
    }
}

/// A test of `band x, 0x10` against zero looks at the low byte alone.
fn test_one_byte(editor: &mut Editor, uses: &Uses, inst: Inst) {
    let dfg = &editor.func.dfg;
    let data = dfg.insts[inst];
    let masked = match data {
        InstructionData::IntCompare {
            cond: IntCC::Equal | IntCC::NotEqual,
            args,
            ..
        } => (constant(dfg, args[1]) == Some(0)).then_some(args[0]),
        _ => tested(&data),
    };
    if let Some(masked) = masked.filter(|&masked| uses.of[masked].count == 1)
        && let Some(width) = Width::of_value(dfg, masked).filter(|&width| width > Width::W8)
        && let Expr::Binary(Opcode::Band, x @ Var(_), mask @ Const(0..=0xff)) =
            Expr::of(dfg, masked)
    {
        rewrite(editor, inst, "the mask fits one byte", |edit| {
            let low = edit.compute(inst, Width::W8, Expr::Unary(Opcode::Ireduce, width, x));
            let byte = edit.compute(inst, Width::W8, Expr::Binary(Opcode::Band, Var(low), mask));
            match data {
                InstructionData::IntCompare { cond, .. } => {
                    let test = Expr::Compare(cond, Width::W8, Var(byte), Const(0));
                    edit.recompute(inst, Width::W8, Simpler::Plain(test));
                }
                _ => edit.set_arg(inst, 0, byte),
            }
        });
    }
}

/// A cold call is passed a copy of the VM context. Otherwise its fixed register
/// splits the context's live range, and hot code pays with moves and spills.
fn copy_context(editor: &mut Editor, call: Inst) {
    let func = &*editor.func;
    if editor.flow.rpo.len() >= budget::BLOCKS_TO_COPY_CONTEXT
        && func
            .layout
            .inst_block(call)
            .is_some_and(|block| func.is_effectively_cold(block))
        && let Some(context) = func.special_param(ArgumentPurpose::VMContext)
        && let Some(width) = Width::of_value(&func.dfg, context)
        && func.dfg.inst_args(call).contains(&context)
    {
        let why = "a copy keeps this cold call from splitting the context's register";
        rewrite(editor, call, why, |edit| {
            let copy = edit.compute(
                call,
                width,
                Expr::Binary(Opcode::Iadd, Var(context), Const(0)),
            );
            edit.reroute(call, context, copy);
        });
    }
}
