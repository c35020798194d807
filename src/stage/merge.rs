//! Shares equal blocks and tails, passing the operands in which they differ.
//!
//! ```text
//! block1: call fn0(v1); jump block3        block1: jump block4(v1)
//! block2: call fn0(v2); jump block3   =>   block2: jump block4(v2)
//!                                          block4(v5): call fn0(v5); jump block3
//! ```
//!
//! Each path does the same things in the same order as before. The shared code
//! has the source locations of one of the originals.

use super::thread;
use crate::analysis::tails::{Kind, Tail, Tails};
use crate::analysis::template::{Slot, Template};
use crate::editor::{Basis, Edit, Editor};
use crate::ir::effect::is_movable;
use crate::{Goal, Rewrite, budget};
use cranelift_codegen::ir::{Block, BlockArg, Inst, Value};
use cranelift_entity::EntitySet;
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Merger {
    tails: Tails,
    template: Template,
    /// Tails that may yet be merged, in sorted order.
    waiting: Vec<Tail>,
    /// Nested runs of `waiting`: where each starts, and its common length.
    runs: Vec<(usize, usize)>,
    used: EntitySet<Value>,
}

impl Merger {
    /// Exact copies go first. Each round may leave blocks whose predecessors
    /// now end alike.
    pub fn run(&mut self, editor: &mut Editor) {
        match editor.setting.goal {
            Goal::Size => {
                for round in 0..budget::MERGE_ROUNDS {
                    let kind = if round == 0 {
                        Kind::Exact
                    } else {
                        Kind::Similar
                    };
                    if !self.round(editor, kind) && round > 0 {
                        break;
                    }
                }
            }
            // A back end repeats the epilogue at each return. To share it costs a
            // call at most one jump, and often saves it moves.
            Goal::Speed if editor.setting.target.is_some() && editor.survey.returns > 1 => {
                self.round(editor, Kind::Return);
            }
            Goal::Speed => {}
        }
        editor.release(self);
    }

    /// Says whether anything was merged.
    fn round(&mut self, editor: &mut Editor, kind: Kind) -> bool {
        self.tails.compute(&editor.func, &editor.flow, kind);
        self.waiting.clear();
        self.used.clear();
        let mut merged = false;
        // The longest common tails go first. What they leave joins the run around them.
        for index in 0..self.tails.sorted.len() {
            let tail = self.tails.sorted[index].clone();
            let common = self
                .tails
                .sorted
                .get(index + 1)
                .map_or(0, |next| self.tails.common_length(&tail, next));
            let mut start = self.waiting.len();
            self.waiting.push(tail);
            while let Some((from, length)) = self.runs.pop_if(|run| run.1 > common) {
                let outer = self.runs.last().map_or(0, |run| run.1).max(common);
                merged |= self.merge_run(editor, from, outer + 1..=length);
                start = from;
            }
            if common > self.runs.last().map_or(0, |run| run.1) {
                self.runs.push((start, common));
            }
        }
        if merged {
            editor.settle();
            thread::past_jumps(editor);
            editor.settle();
        }
        merged
    }

    /// Merges `waiting[from..]` at the best of `lengths`, if that saves bytes.
    fn merge_run(
        &mut self,
        editor: &mut Editor,
        from: usize,
        lengths: std::ops::RangeInclusive<usize>,
    ) -> bool {
        let members = &self.waiting[from..];
        if members.len() < 2 {
            return false;
        }
        let mut best = None;
        for length in lengths.rev().take(budget::TAIL_LENGTHS) {
            if self
                .template
                .fit(&editor.func, &mut self.tails, members, length)
                && self.template.gain > best.map_or(0, |(gain, _)| gain)
            {
                best = Some((self.template.gain, length));
            }
        }
        let Some((_, length)) = best else {
            return false;
        };
        let (first, count) = (members[0].block, members.len());
        let last = self.tails.effects(&members[0])[0];
        self.template
            .fit(&editor.func, &mut self.tails, members, length);
        let mut edit = editor.edit(last, Rewrite::TailMerged, Basis::Nothing);
        let shared = self.build(&mut edit, first);
        for (member, tail) in members.iter().enumerate() {
            let args: SmallVec<[BlockArg; 4]> = self
                .template
                .arguments(member)
                .map(BlockArg::from)
                .collect();
            for &inst in &self.tails.effects(tail)[..length] {
                edit.remove(inst);
            }
            let destination = edit.block_call(shared, &args);
            edit.append_jump(tail.block, destination);
        }
        if !edit.commit(|_| format!("{count} blocks end as {first} does, and now share that code"))
        {
            return false;
        }
        for tail in self.waiting.drain(from..) {
            remove_unused(editor, tail.block, &mut self.used);
        }
        true
    }

    fn build(&self, edit: &mut Edit, first: Block) -> Block {
        let shared = edit.add_block(first, edit.func.layout.is_cold(first));
        for argument in self.template.arguments(0) {
            edit.add_param(shared, edit.func.dfg.value_type(argument));
        }
        let mut built = SmallVec::<[Inst; 16]>::new();
        for step in &self.template.steps {
            let dfg = &edit.func.dfg;
            let value = |slot: &Slot| match *slot {
                Slot::Same(value) => value,
                Slot::Param(index) => dfg.block_params(shared)[index],
                Slot::Result(step, index) => dfg.inst_results(built[step])[index],
            };
            let operands: SmallVec<[Value; 4]> = step.operands.iter().map(value).collect();
            let inst = edit.append_copy(shared, step.model, &operands);
            built.push(inst);
            if !is_movable(&edit.func.dfg, inst) {
                for index in 0..edit.func.dfg.inst_results(inst).len() {
                    let [old, new] =
                        [step.model, inst].map(|inst| edit.func.dfg.inst_results(inst)[index]);
                    edit.share_labels(old, new);
                }
            }
        }
        shared
    }
}

/// Removes the pure instructions that only the old tail of `block` used. Nothing
/// outside the block can use them.
fn remove_unused(editor: &mut Editor, block: Block, used: &mut EntitySet<Value>) {
    let mut next = editor.func.layout.last_inst(block);
    while let Some(inst) = next {
        next = editor.func.layout.prev_inst(inst);
        let dfg = &editor.func.dfg;
        if is_movable(dfg, inst)
            && !dfg
                .inst_results(inst)
                .iter()
                .any(|&result| used.contains(result))
        {
            let mut edit = editor.edit(inst, Rewrite::DeadInst, Basis::Nothing);
            edit.remove(inst);
            edit.complete();
        } else {
            used.extend(dfg.inst_values(inst));
        }
    }
}
