//! Applies constant folding and algebra.
//!
//! ```text
//! v2 = icmp ult v0, v1
//! v3 = uextend.i32 v2            v2 = icmp ult v0, v1
//! brif v3, block1, block2   =>   brif v2, block1, block2
//! ```

use crate::editor::{Basis, Editor};
use crate::ir::algebra::{bare_condition, cancelled, simplify};
use crate::ir::control::{edge_taken, selector, tested, trap_condition};
use crate::ir::expr::{Expr, constant};
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Inst, InstructionData};

pub(crate) fn run(editor: &mut Editor) {
    for index in 0..editor.flow.rpo.len() {
        let mut next = editor.func.layout.first_inst(editor.flow.rpo[index]);
        while let Some(inst) = next {
            next = editor.func.layout.next_inst(inst);
            editor.redirect(inst);
            if fold(editor, inst) && next.is_none() {
                fold_branch(editor, inst);
            }
        }
    }
    editor.uses_are_current();
}

/// Simplifies `inst`, and says whether it is still there.
pub(super) fn fold(editor: &mut Editor, inst: Inst) -> bool {
    use InstructionData as Data;
    match editor.func.dfg.insts[inst] {
        Data::Unary { .. } | Data::Binary { .. } | Data::IntCompare { .. } => {
            fold_value(editor, inst)
        }
        Data::Ternary { .. } => {
            strip_condition(editor, inst);
            fold_value(editor, inst)
        }
        Data::Brif { .. } | Data::CondTrap { .. } => {
            strip_condition(editor, inst);
            !remove_idle_trap(editor, inst)
        }
        _ => true,
    }
}

fn fold_value(editor: &mut Editor, inst: Inst) -> bool {
    if let Some(values) = cancelled(&editor.func.dfg, inst) {
        let mut edit = editor.edit(inst, Rewrite::Folded, Basis::Nothing);
        edit.replace_inst(inst, &values);
        if edit.commit(|_| format!("its results are {values:?}")) {
            return false;
        }
    }
    let &[result] = editor.func.dfg.inst_results(inst) else {
        return true;
    };
    let Some(width) = Width::of_value(&editor.func.dfg, result) else {
        return true;
    };
    let has_last_word = editor.setting.target.is_some();
    for _ in 0..budget::FOLDS_PER_INST {
        let dfg = &editor.func.dfg;
        let expr = Expr::read(dfg, &dfg.insts[inst]).filter(|expr| !matches!(expr, Expr::Just(_)));
        let Some(simpler) = expr.and_then(|expr| simplify(dfg, width, expr, has_last_word)) else {
            break;
        };
        let mut edit = editor.edit(inst, Rewrite::Folded, Basis::Nothing);
        let stays = edit.recompute(inst, width, simpler);
        if !edit.commit(|_| format!("{result} = {simpler}")) {
            break;
        }
        if !stays {
            return false;
        }
    }
    true
}

fn strip_condition(editor: &mut Editor, inst: Inst) {
    for _ in 0..budget::FOLDS_PER_INST {
        let dfg = &editor.func.dfg;
        let Some(bare) = tested(&dfg.insts[inst]).and_then(|value| bare_condition(dfg, value))
        else {
            return;
        };
        let mut edit = editor.edit(inst, Rewrite::Folded, Basis::Nothing);
        edit.set_arg(inst, 0, bare);
        if !edit.commit(|_| format!("the condition is zero just when {bare} is")) {
            return;
        }
    }
}

fn remove_idle_trap(editor: &mut Editor, inst: Inst) -> bool {
    let dfg = &editor.func.dfg;
    let is_idle = trap_condition(&dfg.insts[inst]).is_some_and(|(value, goes_on_if)| {
        constant(dfg, value).is_some_and(|bits| (bits != 0) == goes_on_if)
    });
    is_idle && {
        let mut edit = editor.edit(inst, Rewrite::TrapRemoved, Basis::Nothing);
        edit.remove(inst);
        edit.commit(|_| "its condition is constant".into())
    }
}

fn fold_branch(editor: &mut Editor, branch: Inst) {
    let dfg = &editor.func.dfg;
    if let Some(bits) = selector(&dfg.insts[branch]).and_then(|value| constant(dfg, value)) {
        let edge = edge_taken(dfg, branch, bits);
        let mut edit = editor.edit(branch, Rewrite::BranchFolded, Basis::Nothing);
        edit.take_edge_later(branch, edge);
        edit.commit(|_| format!("its condition is always {bits}"));
    }
}
