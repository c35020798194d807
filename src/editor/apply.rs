//! Carries out the steps of an edit that has passed the gate.

use super::step::{Position, Step};
use super::{Edit, Editor, labels};
use crate::ir::control::{Edge, destinations, map_operands};
use crate::ir::effect::Effect;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Inst, InstructionData, Opcode, Value, ValueDef,
};
use smallvec::SmallVec;
use std::cell::Cell;

impl Edit<'_, '_> {
    pub(super) fn apply(&mut self) {
        self.inform_gate();
        let editor = &mut *self.editor;
        editor.books.analyses.note_edit();
        editor.edits += 1;
        if editor.setting.verifies {
            let steps = editor.books.steps.iter().map(|&step| (self.basis, step));
            editor.books.log.extend(steps);
        }
        // What goes may be where a later step puts something.
        for index in 0..editor.books.steps.len() {
            editor.apply(editor.books.steps[index]);
        }
        let mut drops_params = false;
        for index in 0..editor.books.steps.len() {
            match editor.books.steps[index] {
                Step::Remove(inst) => editor.take_out(inst),
                step => drops_params |= matches!(step, Step::DropParam(_)),
            }
        }
        if drops_params {
            editor.drop_params();
        }
        editor.books.steps.clear();
    }
}

impl Editor<'_> {
    #[inline]
    fn apply(&mut self, step: Step) {
        match step {
            Step::Create(inst, position) => {
                self.books.unfolded.insert(inst);
                self.put(inst, position);
            }
            Step::Copy(inst, position)
            | Step::Move(inst, position @ Position::Scheduled { .. }) => self.put(inst, position),
            Step::Move(inst, position) => {
                self.take_out(inst);
                self.put(inst, position);
            }
            Step::Overwrite(inst, data) => self.overwrite(inst, data),
            Step::Replace { old, new, wraps } => {
                if wraps {
                    self.rename(old);
                }
                let new = self.current(new);
                if self.books.replacements.0.is_empty() {
                    self.books.replacements.0.resize(self.func.dfg.num_values());
                }
                self.books.replacements.0[old] = Cell::new(new.into());
                self.has_stale_uses = true;
                labels::transfer(&mut self.func.0.dfg, old, new);
            }
            Step::Reroute { user, old, new } => {
                map_operands(&mut self.func.0.dfg, user, |value| {
                    if value == old { new } else { value }
                });
            }
            Step::TakeEdge {
                branch,
                index,
                later: true,
            } => self.books.decided.push((branch, index)),
            Step::TakeEdge { branch, index, .. } => self.take_edge(branch, index),
            Step::SetEdge(edge, call) => self.set_edge(edge, call),
            Step::AddBlock {
                block,
                after,
                is_cold,
            } => {
                self.func.0.layout.insert_block_after(block, after);
                if is_cold {
                    self.func.0.layout.set_cold(block);
                }
                self.edges_changed();
            }
            Step::Absorb(jump, block) => self.absorb(jump, block),
            Step::Pass(edge, value) => {
                let mut args: SmallVec<[BlockArg; 8]> = edge.args(&self.func.dfg).collect();
                args.push(value.into());
                self.set_args(edge, &args);
            }
            Step::Relabel { old, new } => labels::transfer(&mut self.func.0.dfg, old, new),
            Step::Resize {
                slot,
                size,
                align_shift,
            } => {
                let data = &mut self.func.0.sized_stack_slots[slot];
                (data.size, data.align_shift) = (size, align_shift);
            }
            Step::AddParam(_) | Step::DropParam(_) | Step::Remove(_) => {}
        }
    }

    #[inline]
    fn put(&mut self, inst: Inst, position: Position) {
        let layout = &mut self.func.0.layout;
        match position {
            Position::Before(next) => layout.insert_inst(inst, next),
            Position::End(block) => layout.append_inst(inst, block),
            Position::Scheduled { user, root } => {
                let block = layout.inst_block(root).expect("a root is in the layout");
                return self.books.schedule.add(inst, user, block);
            }
        }
        self.note_effect(inst);
    }

    #[inline]
    fn take_out(&mut self, inst: Inst) {
        self.note_effect(inst);
        self.func.0.layout.remove_inst(inst);
    }

    /// Notes that the block of `inst` is about to lose it, or has just gained it.
    #[inline]
    fn note_effect(&mut self, inst: Inst) {
        let data = &self.func.dfg.insts[inst];
        match Effect::of(data) {
            Effect::Pure | Effect::Check | Effect::Load => {}
            Effect::Branch => self.edges_changed(),
            Effect::Store | Effect::Opaque => {
                if data.opcode().is_terminator() {
                    self.edges_changed();
                }
                if let Some(block) = self.func.layout.inst_block(inst) {
                    self.books.analyses.note_writes(block);
                }
            }
        }
    }

    fn overwrite(&mut self, inst: Inst, data: InstructionData) {
        if data.opcode() == Opcode::StackAddr {
            self.books.analyses.note_slots();
        }
        let dfg = &self.func.dfg;
        let targets = data.branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        if !targets.is_empty() && targets == destinations(dfg, inst) {
            self.func.0.dfg.insts[inst] = data;
            return;
        }
        self.note_effect(inst);
        self.clear_tables(inst);
        self.func.0.dfg.insts[inst] = data;
        self.note_effect(inst);
    }

    fn absorb(&mut self, jump: Inst, block: Block) {
        let layout = &mut self.func.0.layout;
        let above = layout.inst_block(jump).expect("it is in the layout");
        layout.remove_inst(jump);
        while let Some(inst) = layout.first_inst(block) {
            layout.remove_inst(inst);
            layout.append_inst(inst, above);
        }
        layout.remove_block(block);
        self.books.analyses.note_writes(above);
        self.edges_changed();
    }

    /// Gives the definition of `old` a new name, which only the edit's drafts use.
    fn rename(&mut self, old: Value) {
        let dfg = &mut self.func.0.dfg;
        let ty = dfg.value_type(old);
        let fresh = match dfg.value_def(old) {
            ValueDef::Param(..) => dfg.replace_block_param(old, ty),
            _ => dfg.replace_result(old, ty),
        };
        for step in &self.books.steps {
            if let Step::Create(inst, _) = *step {
                map_operands(dfg, inst, |value| if value == old { fresh } else { value });
            }
        }
        self.books.gate.rename(old, fresh);
    }

    fn edges_changed(&mut self) {
        self.has_stale_flow = true;
        self.books.analyses.note_edges();
    }

    pub(super) fn take_edge(&mut self, branch: Inst, index: u32) {
        let destination = destinations(&self.func.dfg, branch)[index as usize];
        let opcode = Opcode::Jump;
        self.books.analyses.note_edit();
        self.overwrite(
            branch,
            InstructionData::Jump {
                opcode,
                destination,
            },
        );
        self.edges_changed();
    }

    /// Cranelift checks every jump table and exception table, used or not.
    pub(super) fn clear_tables(&mut self, branch: Inst) {
        let dfg = &mut self.func.0.dfg;
        match dfg.insts[branch] {
            InstructionData::BranchTable { table, .. } => dfg.jump_tables[table].clear(),
            ref data => data
                .exception_table()
                .into_iter()
                .for_each(|table| dfg.exception_tables[table].clear()),
        }
    }

    /// Two table entries may share one list of arguments, so none is changed in place.
    fn set_edge(&mut self, edge: Edge, new: BlockCall) {
        let dfg = &mut self.func.0.stencil.dfg;
        let calls = dfg.insts[edge.branch]
            .branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
        let old = std::mem::replace(&mut calls[edge.index as usize], new);
        if old.block(&dfg.value_lists) != new.block(&dfg.value_lists) {
            self.edges_changed();
        }
    }

    fn set_args(&mut self, edge: Edge, args: &[BlockArg]) {
        let dfg = &mut self.func.0.dfg;
        let call = dfg.block_call(edge.call(dfg).block(&dfg.value_lists), args);
        self.set_edge(edge, call);
    }

    /// Drops the edit's parameters, with one pass over each block's edges.
    fn drop_params(&mut self) {
        let dfg = &self.func.dfg;
        let dropped = self.books.steps.iter().filter_map(|step| match *step {
            Step::DropParam(param) => Some((
                dfg.value_def(param).unwrap_block(),
                dfg.value_def(param).num(),
            )),
            _ => None,
        });
        let mut dropped: SmallVec<[(Block, usize); 8]> = dropped.collect();
        dropped.sort_unstable();
        for of_block in dropped.chunk_by(|a, b| a.0 == b.0) {
            let block = of_block[0].0;
            for index in 0..self.flow.incoming(block).len() {
                let edge = self.flow.incoming(block)[index];
                let args: SmallVec<[_; 8]> = without(edge.args(&self.func.dfg), of_block).collect();
                self.set_args(edge, &args);
            }
            let dfg = &mut self.func.0.dfg;
            let kept: SmallVec<[Value; 8]> =
                without(dfg.block_params(block).iter().copied(), of_block).collect();
            dfg.detach_block_params(block);
            for param in kept {
                dfg.attach_block_param(block, param);
            }
        }
    }
}

/// `items` but for those at the rising positions in `dropped`.
fn without<T>(
    items: impl Iterator<Item = T>,
    dropped: &[(Block, usize)],
) -> impl Iterator<Item = T> {
    let mut positions = dropped.iter().map(|&(_, position)| position).peekable();
    let kept = items.enumerate();
    kept.filter_map(move |(index, item)| positions.next_if_eq(&index).is_none().then_some(item))
}
