//! Rewrites of one instruction at a time. Each computes just what it replaces.

use crate::analysis::flow::home;
use crate::analysis::loops::Loops;
use crate::analysis::uses::Uses;
use crate::editor::{Basis, Edit, Editor};
use crate::ir::access::Access;
use crate::ir::expr::Operand::{Const, Var};
use crate::ir::expr::{Expr, defining_opcode};
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{ArgumentPurpose, Block, Inst, Opcode};

pub(super) fn rewrite(editor: &mut Editor, inst: Inst, why: &str, draft: impl FnOnce(&mut Edit)) {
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
pub(super) fn fold_offset(editor: &mut Editor, inst: Inst) {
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

/// Adds a constant by `iadd`, a `lea` that keeps its operand, or by `isub`, whose
/// immediate is shorter where the result takes the operand's register.
pub(super) fn add_or_subtract(editor: &mut Editor, uses: &Uses, loops: &Loops, inst: Inst) {
    let Some((width @ (Width::W32 | Width::W64), expr)) = result_of(editor, inst) else {
        return;
    };
    let Some((x, addend)) = expr.as_offset(width) else {
        return;
    };
    let func = &*editor.func;
    let usage = uses.of[func.dfg.first_result(inst)];
    let loop_of = |block: Option<Block>| loops.header(block?);
    let dies = uses.of[x].last == inst.into()
        && loop_of(home(func, x)) == loop_of(func.layout.inst_block(inst));
    let negated = addend.wrapping_neg() & width.mask();
    let (better, why) = match func.dfg.insts[inst].opcode() {
        // The back end would add the rest to `x`, and keep both alive.
        Opcode::Isub if !dies && !usage.is_added_to => (
            Expr::Binary(Opcode::Iadd, Var(x), Const(addend)),
            "an addition needs no copy of its operand",
        ),
        Opcode::Iadd
            if dies
                && i8::try_from(width.signed(negated)).is_ok()
                && !(usage.is_added_to || usage.is_passed || usage.is_address)
                && !matches!(
                    defining_opcode(&func.dfg, x),
                    Some(Opcode::Iadd | Opcode::Ishl | Opcode::StackAddr)
                ) =>
        {
            (
                Expr::Binary(Opcode::Isub, Var(x), Const(negated)),
                "a subtraction has a shorter immediate",
            )
        }
        _ => return,
    };
    rewrite(editor, inst, why, |edit| {
        edit.recompute(inst, width, better)
    });
}

/// A cold call is passed a copy of the VM context. Otherwise its fixed register
/// splits the context's live range, and hot code pays with moves and spills.
pub(super) fn copy_context(editor: &mut Editor, call: Inst) {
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
