//! Moves above a branch what both of its arms compute first.
//!
//! ```text
//! brif v0, block1, block2             v3 = load.i32 v1
//! block1: v3 = load.i32 v1       =>   brif v0, block1, block2
//! block2: v4 = load.i32 v1
//! ```
//!
//! Both paths ran the instruction, and an effect before any other, so nothing
//! is speculated. The two use the same operands, which therefore stand above.

use super::editor::Editor;
use crate::ir::control::terminator;
use crate::ir::effect::{has_metadata, is_movable, is_removable};
use crate::ir::signature::Labels;
use crate::{Goal, Rewrite, budget};
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData};
use smallvec::SmallVec;

type Window = SmallVec<[Inst; budget::HOIST_WINDOW]>;

#[derive(Default)]
pub(crate) struct Hoister {
    labels: Labels,
}

impl Hoister {
    pub fn run(&mut self, editor: &mut Editor, goal: Goal) {
        self.labels.clear();
        for index in (0..editor.flow.rpo.len()).rev() {
            let branch = terminator(editor.func, editor.flow.rpo[index]);
            if let InstructionData::Brif { blocks, .. } = editor.func.dfg.insts[branch] {
                let arms = blocks.map(|call| call.block(&editor.func.dfg.value_lists));
                if arms.iter().all(|&arm| {
                    editor.flow.incoming(arm).len() == 1 && !editor.func.layout.is_cold(arm)
                }) {
                    self.hoist(editor, goal, branch, arms);
                }
            }
        }
    }

    fn hoist(&mut self, editor: &mut Editor, goal: Goal, branch: Inst, arms: [Block; 2]) {
        let [mine, mut theirs] = arms.map(|arm| window(editor.func, arm));
        let mut passed_effect = false;
        for inst in mine {
            let dfg = &editor.func.dfg;
            let is_pure = is_movable(dfg, inst);
            let candidates = match theirs
                .iter()
                .position(|&other| !is_pure && !is_movable(dfg, other))
            {
                _ if is_pure => 0..theirs.len(),
                // A trap or a call would report the source location of one arm.
                Some(first)
                    if !passed_effect && (goal == Goal::Size || is_removable(dfg, inst)) =>
                {
                    first..first + 1
                }
                _ => 0..0,
            };
            match { candidates }.find(|&at| self.are_twins(editor, inst, theirs[at])) {
                Some(at)
                    if editor.allow(theirs[at], Rewrite::Hoisted, |_| {
                        format!("{} and {} both begin with it", arms[0], arms[1])
                    }) =>
                {
                    editor.func.layout.remove_inst(inst);
                    editor.func.layout.insert_inst(inst, branch);
                    editor.replace_by_inst(theirs.remove(at), inst);
                }
                _ => passed_effect |= !is_pure,
            }
        }
    }

    fn are_twins(&mut self, editor: &Editor, a: Inst, b: Inst) -> bool {
        let dfg = &editor.func.dfg;
        let operands = |inst| dfg.inst_args(inst).iter().map(|&arg| editor.current(arg));
        dfg.insts[a].opcode() == dfg.insts[b].opcode()
            && operands(a).eq(operands(b))
            && self
                .labels
                .operation(dfg, a)
                .is_some_and(|operation| self.labels.operation(dfg, b) == Some(operation))
            && !has_metadata(editor.func, a)
            && !has_metadata(editor.func, b)
    }
}

/// The first instructions of `block`, up to and including its first call.
fn window(func: &Function, block: Block) -> Window {
    let mut window = Window::new();
    for inst in func.layout.block_insts(block).take(budget::HOIST_WINDOW) {
        let opcode = func.dfg.insts[inst].opcode();
        if opcode.is_terminator() {
            break;
        }
        window.push(inst);
        if opcode.is_call() {
            break;
        }
    }
    window
}
