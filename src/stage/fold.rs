//! Applies constant folding and the rules of [`algebra`].
//!
//! ```text
//! v2 = icmp ult v0, v1
//! v3 = uextend.i32 v2            v2 = icmp ult v0, v1
//! brif v3, block1, block2   =>   brif v2, block1, block2
//! ```

use crate::algebra::{self, Context, Found, Phase, Plan};
use crate::analysis::uses::Uses;
use crate::editor::{Basis, Drafts, Editor};
use crate::ir::control::{edge_taken, selector, tested, trap_condition};
use crate::ir::expr::constant;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Inst, Opcode};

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
    editor.all_are_folded();
}

/// Simplifies `inst` by the early rules, and says whether it is still there.
#[inline]
pub(crate) fn fold(editor: &mut Editor, inst: Inst) -> bool {
    Folder::new((Phase::Early, Phase::Early), None).fold(editor, inst)
}

/// The rewriting of one instruction, and of those that are made for it.
pub(crate) struct Folder<'a> {
    phases: (Phase, Phase),
    uses: Option<&'a Uses>,
    steps_left: usize,
}

/// What came of trying the rules once.
#[derive(PartialEq)]
enum Outcome {
    Unchanged,
    /// Another rule may apply.
    Changed,
    Spelled,
    Removed,
}

impl<'a> Folder<'a> {
    /// Tries the rules from the first of `phases` to the second.
    #[inline]
    pub fn new(phases: (Phase, Phase), uses: Option<&'a Uses>) -> Self {
        let steps_left = budget::FOLDS_PER_INST;
        Self {
            phases,
            uses,
            steps_left,
        }
    }

    /// Says whether `inst` is still there.
    #[inline]
    pub fn fold(&mut self, editor: &mut Editor, inst: Inst) -> bool {
        let data = &editor.func.dfg.insts[inst];
        !(algebra::applies_to(data) || tested(data).is_some()) || self.repeat(editor, inst)
    }

    fn repeat(&mut self, editor: &mut Editor, inst: Inst) -> bool {
        while self.steps_left > 0 {
            let outcome = match self.rewrite_results(editor, inst) {
                Outcome::Unchanged => self.rewrite_test(editor, inst),
                outcome => outcome,
            };
            match outcome {
                Outcome::Unchanged => break,
                Outcome::Removed => return false,
                _ => editor.redirect(inst),
            };
            if outcome == Outcome::Spelled {
                break;
            }
        }
        !remove_idle_trap(editor, inst)
    }

    #[inline]
    fn context<'e>(&self, editor: &'e Editor, inst: Inst) -> Context<'e>
    where
        'a: 'e,
    {
        Context {
            func: &editor.func,
            inst,
            target: editor.setting.target,
            phases: self.phases,
            uses: self.uses,
        }
    }

    #[inline]
    fn rewrite_results(&mut self, editor: &mut Editor, inst: Inst) -> Outcome {
        let (context, plan) = (self.context(editor, inst), &mut Plan::default());
        let (found, second) = match *context.func.dfg.inst_results(inst) {
            [result] => (context.simplify(result, plan), None),
            [low, high] if context.func.dfg.insts[inst].opcode() == Opcode::Isplit => {
                let [low, high] = [low, high].map(|half| context.simplify(half, plan));
                (high.and(low), high)
            }
            _ => (None, None),
        };
        let Some(found) = found else {
            return Outcome::Unchanged;
        };
        let mut edit = editor.edit(inst, rewrite(found), Basis::Nothing);
        let drafts = match second {
            None => edit.carry_out(inst, plan, found.root),
            Some(second) => {
                let drafts = edit.draft(inst, plan);
                edit.replace_inst(inst, &[found, second].map(|half| drafts.value(half.root)));
                drafts
            }
        };
        let why = || match second {
            None => found.rule.into(),
            Some(second) => format!("{}; {}", found.rule, second.rule),
        };
        if !edit.commit(|_| why()) {
            return Outcome::Unchanged;
        }
        let outcome = self.follow_up(editor, found, &drafts);
        match editor.func.layout.inst_block(inst) {
            Some(_) => outcome,
            None => Outcome::Removed,
        }
    }

    #[inline]
    fn rewrite_test(&mut self, editor: &mut Editor, inst: Inst) -> Outcome {
        let Some(condition) = tested(&editor.func.dfg.insts[inst]) else {
            return Outcome::Unchanged;
        };
        let plan = &mut Plan::default();
        let Some(found) = self.context(editor, inst).simplify_test(condition, plan) else {
            return Outcome::Unchanged;
        };
        let mut edit = editor.edit(inst, rewrite(found), Basis::Nothing);
        let drafts = edit.draft(inst, plan);
        edit.set_arg(inst, 0, drafts.value(found.root));
        match edit.commit(|_| found.rule.into()) {
            true => self.follow_up(editor, found, &drafts),
            false => Outcome::Unchanged,
        }
    }

    fn follow_up(&mut self, editor: &mut Editor, found: Found, drafts: &Drafts) -> Outcome {
        self.steps_left -= 1;
        // What has changed may match any rule.
        if self.phases.0 == Phase::Late {
            self.phases.0 = Phase::Early;
        }
        let phases = self.phases;
        if found.phase == Phase::Spelling {
            self.phases.1 = Phase::Early;
        }
        for &inst in &drafts.operations {
            editor.redirect(inst);
            self.fold(editor, inst);
        }
        self.phases = phases;
        match found.phase {
            Phase::Spelling => Outcome::Spelled,
            _ => Outcome::Changed,
        }
    }
}

fn rewrite(found: Found) -> Rewrite {
    match found.phase {
        Phase::Spelling => Rewrite::Respelled,
        _ => Rewrite::Folded,
    }
}

#[inline]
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
