//! Applies what optimistic numbering found.
//!
//! A value's equal may dominate it only once the dead edges are gone, so those
//! go first.

use crate::Rewrite;
use crate::analysis::numbering::leaders::Leaders;
use crate::analysis::numbering::optimistic::{Number, Optimistic};
use crate::editor::{Basis, Editor};
use crate::ir::control::{Exits, terminator};
use crate::ir::expr::{Operand, definition};
use crate::ir::width::Width;
use cranelift_codegen::ir::{Block, Inst, Value};

#[derive(Default)]
pub(crate) struct Optimist {
    found: Optimistic,
    leaders: Leaders<Value>,
}

impl Optimist {
    pub fn run(&mut self, editor: &mut Editor) {
        let has_params = |&block: &Block| editor.func.dfg.num_block_params(block) > 0;
        if !editor.flow.rpo[1..].iter().any(has_params) {
            return;
        }
        self.found
            .compute(&editor.func, &editor.flow, &mut editor.journal.stats);
        self.remove_dead_edges(editor);
        editor.settle();

        self.leaders.forget_from(0);
        for index in 1..editor.flow.preorder.len() {
            let block = editor.flow.preorder[index];
            // A block stays only if the gate or the fuel kept its dead edge.
            if self.found.exits(block) == Exits::None {
                continue;
            }
            for position in 0..editor.func.dfg.num_block_params(block) {
                let param = editor.func.dfg.block_params(block)[position];
                let first = editor
                    .func
                    .layout
                    .first_inst(block)
                    .expect("it has a terminator");
                self.replace(editor, block, first, param);
            }
            for index in 0..self.found.dependents(block).len() {
                let inst = self.found.dependents(block)[index];
                if let &[result] = editor.func.dfg.inst_results(inst) {
                    self.replace(editor, block, inst, result);
                }
            }
        }
        editor.release(self);
    }

    fn remove_dead_edges(&self, editor: &mut Editor) {
        for index in 0..editor.flow.rpo.len() {
            let block = editor.flow.rpo[index];
            if let Exits::Only(edge) = self.found.exits(block) {
                let branch = terminator(&editor.func, block);
                let mut edit = editor.edit(branch, Rewrite::BranchFolded, Basis::Nothing);
                edit.take_edge(branch, edge);
                edit.commit(|_| "its condition is the same on every live path".into());
            }
        }
    }

    /// Replaces `value`, which is defined just before or by `at`, if it has an equal.
    fn replace(&mut self, editor: &mut Editor, block: Block, at: Inst, value: Value) {
        let number = self.found.varying_number(value);
        match (self.found.operand(number), number) {
            (Operand::Const(bits), _) => _ = give_way(editor, at, value, Operand::Const(bits)),
            (_, Number::Leaf(leaf)) if leaf != value => {
                _ = give_way(editor, at, value, Operand::Var(leaf))
            }
            (_, Number::Computed(class)) => {
                let leader = self.leaders.above(&editor.flow, class as usize, block);
                if !leader.is_some_and(|leader| give_way(editor, at, value, Operand::Var(leader))) {
                    self.leaders.keep(class as usize, value, block);
                }
            }
            _ => {}
        }
    }
}

fn give_way(editor: &mut Editor, at: Inst, value: Value, equal: Operand) -> bool {
    let inst = definition(&editor.func.dfg, value);
    let rewrite = match (inst, equal) {
        (None, _) => Rewrite::ParamReplaced,
        (_, Operand::Const(_)) => Rewrite::Folded,
        (_, Operand::Var(_)) => Rewrite::Redundant,
    };
    let mut edit = editor.edit(at, rewrite, Basis::Dominance);
    let new = match (equal, Width::of_value(&edit.func.dfg, value)) {
        (Operand::Const(bits), Some(width)) => edit.constant(at, width, bits),
        (Operand::Var(equal), _) => equal,
        (Operand::Const(_), None) => unreachable!("only integers are numbered as constants"),
    };
    match inst {
        Some(inst) => edit.replace_inst(inst, &[new]),
        None => edit.replace_value(value, new),
    }
    edit.commit(|_| format!("{value} = {equal}: they agree on every live edge"))
}
