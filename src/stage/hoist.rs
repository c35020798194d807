//! Moves above a branch what all of its arms compute first.
//!
//! ```text
//! brif v0, block1, block2             v3 = load.i32 v1
//! block1: v3 = load.i32 v1       =>   brif v0, block1, block2
//! block2: v4 = load.i32 v1
//! ```
//!
//! Every path ran the instruction, and an effect before any other, so nothing
//! is speculated. The copies use the same operands, which therefore stand above.

use crate::editor::{Basis, Editor};
use crate::ir::control::{destinations, selector, terminator};
use crate::ir::effect::{is_movable, is_removable};
use crate::ir::signature::Labels;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Function, Inst};
use smallvec::SmallVec;

type Window = SmallVec<[Inst; budget::HOIST_WINDOW]>;

#[derive(Default)]
pub(crate) struct Hoister {
    labels: Labels,
}

impl Hoister {
    pub fn run(&mut self, editor: &mut Editor) {
        self.labels.clear();
        for index in (0..editor.flow.rpo.len()).rev() {
            let branch = terminator(&editor.func, editor.flow.rpo[index]);
            let dfg = &editor.func.dfg;
            if selector(&dfg.insts[branch]).is_none() {
                continue;
            }
            let arms = destinations(dfg, branch)
                .iter()
                .map(|call| call.block(&dfg.value_lists));
            if arms.len() > 1
                && arms.clone().all(|arm| {
                    editor.flow.incoming(arm).len() == 1 && !editor.func.layout.is_cold(arm)
                })
            {
                let windows = arms.map(|arm| window(&editor.func, arm)).collect();
                self.hoist(editor, branch, windows);
            }
        }
    }

    fn hoist(&mut self, editor: &mut Editor, branch: Inst, mut windows: SmallVec<[Window; 2]>) {
        let mut passed_effect = false;
        for inst in windows.remove(0) {
            let dfg = &editor.func.dfg;
            let is_pure = is_movable(dfg, inst);
            let may_move = is_pure || !passed_effect;
            let mut twin_in = |window: &Window| match is_pure {
                true => window
                    .iter()
                    .position(|&other| self.are_twins(editor, inst, other)),
                false => window
                    .iter()
                    .position(|&other| !is_movable(dfg, other))
                    .filter(|&first| self.are_twins(editor, inst, window[first])),
            };
            let twins: Option<SmallVec<[usize; 1]>> = windows
                .iter()
                .map(|window| may_move.then(|| twin_in(window))?)
                .collect();
            let hoists = |twins: &SmallVec<[usize; 1]>| {
                let mut edit = editor.edit(inst, Rewrite::Hoisted, Basis::Nothing);
                edit.move_before(inst, branch);
                for (window, &at) in windows.iter().zip(twins) {
                    edit.replace_by_inst(window[at], inst);
                }
                edit.commit(|_| "every arm of the branch begins with it".into())
            };
            match twins.filter(hoists) {
                Some(twins) => windows
                    .iter_mut()
                    .zip(twins)
                    .for_each(|(window, at)| _ = window.remove(at)),
                None => passed_effect |= !is_pure,
            }
        }
    }

    fn are_twins(&mut self, editor: &Editor, a: Inst, b: Inst) -> bool {
        let dfg = &editor.func.dfg;
        let operands = |inst| dfg.inst_args(inst).iter().map(|&arg| editor.current(arg));
        dfg.insts[a].opcode() == dfg.insts[b].opcode()
            && (is_removable(dfg, a) || editor.may_stand_for(a, b))
            && operands(a).eq(operands(b))
            && self
                .labels
                .operation(dfg, a)
                .is_some_and(|operation| self.labels.operation(dfg, b) == Some(operation))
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
