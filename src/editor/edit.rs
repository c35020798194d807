//! One rewrite as a transaction: nothing changes until it is committed.

use super::Editor;
use super::step::{Basis, Position, Step};
use crate::Rewrite;
use crate::ir::control::Edge;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, Inst, InstructionData, Opcode, StackSlot, Type, Value,
};
use std::ops::Deref;

/// A rewrite being drafted. New instructions and values can be read like any
/// other, but are in the function only after [`Edit::commit`] has said yes.
#[must_use]
pub(crate) struct Edit<'e, 'f> {
    pub(super) editor: &'e mut Editor<'f>,
    subject: Inst,
    rewrite: Rewrite,
    pub(super) basis: Basis,
    /// Values with this index or a greater one are drafts.
    pub(super) first_draft: usize,
    /// One of Cranelift's tables had no room for a draft.
    pub(super) overflows: bool,
}

impl<'f> Editor<'f> {
    /// Starts a rewrite, which remarks will report at `subject`.
    #[inline]
    pub fn edit(&mut self, subject: Inst, rewrite: Rewrite, basis: Basis) -> Edit<'_, 'f> {
        Edit {
            first_draft: self.func.dfg.num_values(),
            editor: self,
            subject,
            rewrite,
            basis,
            overflows: false,
        }
    }
}

impl<'f> Deref for Edit<'_, 'f> {
    type Target = Editor<'f>;

    #[inline]
    fn deref(&self) -> &Editor<'f> {
        self.editor
    }
}

impl Drop for Edit<'_, '_> {
    #[inline]
    fn drop(&mut self) {
        while let Some(step) = self.editor.books.steps.pop() {
            if let Step::AddParam(param) = step {
                self.editor.func.0.dfg.swap_remove_block_param(param);
            }
        }
    }
}

impl Edit<'_, '_> {
    /// Applies the edit and counts it, unless the gate or the fuel says no.
    #[inline]
    pub fn commit(mut self, why: impl FnOnce(&Function) -> String) -> bool {
        if !self.editor.journal.has_fuel() || !self.passes_gate() {
            return false;
        }
        self.editor.count(self.subject, self.rewrite, why);
        self.apply();
        true
    }

    /// Like [`Edit::commit`] for what completes an earlier edit: it takes no fuel.
    pub fn complete(mut self) -> bool {
        let passes = self.passes_gate();
        if passes {
            self.apply();
        }
        passes
    }

    #[inline]
    fn passes_gate(&mut self) -> bool {
        let verdict = self.verdict();
        if let Err(refusal) = verdict {
            self.editor.keep(self.subject, |_| refusal.to_string());
        }
        verdict.is_ok()
    }

    #[inline]
    pub(super) fn push(&mut self, step: Step) {
        self.editor.books.steps.push(step);
    }

    /// Drafts an instruction before `next`, with the source location of `next`.
    pub fn insert(&mut self, next: Inst, data: InstructionData, ty: Type) -> Inst {
        let dfg = &mut self.editor.func.0.dfg;
        let inst = dfg.make_inst(data);
        dfg.make_inst_results(inst, ty);
        self.locate_as(next, inst);
        self.push(Step::Create(inst, Position::Before(next)));
        inst
    }

    /// Like [`Edit::insert`], and returns the first result.
    pub fn value(&mut self, next: Inst, data: InstructionData, ty: Type) -> Value {
        let inst = self.insert(next, data, ty);
        self.func.dfg.first_result(inst)
    }

    /// Gives `draft` the source location of `original`.
    pub fn locate_as(&mut self, original: Inst, draft: Inst) {
        let srclocs = &mut self.editor.func.0.srclocs;
        if srclocs[draft] != srclocs[original] {
            srclocs[draft] = srclocs[original];
        }
    }

    fn copy(&mut self, model: Inst, position: Position) -> Inst {
        let copy = self.editor.func.0.dfg.clone_inst(model);
        self.locate_as(model, copy);
        self.push(Step::Copy(copy, position));
        copy
    }

    /// Drafts a copy of `model` before `next`, and returns its first result.
    pub fn copy_before(&mut self, model: Inst, next: Inst) -> Value {
        let copy = self.copy(model, Position::Before(next));
        self.func.dfg.first_result(copy)
    }

    /// Drafts a copy of `model` with other operands at the end of `block`.
    pub fn append_copy(&mut self, block: Block, model: Inst, operands: &[Value]) -> Inst {
        let copy = self.copy(model, Position::End(block));
        let dfg = &mut self.editor.func.0.dfg;
        dfg.overwrite_inst_values(copy, operands.iter().copied());
        copy
    }

    /// Drafts a copy of `model` that is scheduled as [`Edit::schedule`] says.
    pub fn schedule_copy(&mut self, model: Inst, user: Inst, root: Inst) -> Inst {
        self.copy(model, Position::Scheduled { user, root })
    }

    /// Moves `inst` before `user` and all that is scheduled for it, at the next
    /// `settle`. `user` is `root`, or is scheduled in the same way.
    pub fn schedule(&mut self, inst: Inst, user: Inst, root: Inst) {
        self.push(Step::Move(inst, Position::Scheduled { user, root }));
    }

    pub fn move_before(&mut self, inst: Inst, next: Inst) {
        self.push(Step::Move(inst, Position::Before(next)));
    }

    #[inline]
    pub fn remove(&mut self, inst: Inst) {
        self.push(Step::Remove(inst));
    }

    /// Has `inst` compute results of the same types in another way.
    pub fn overwrite(&mut self, inst: Inst, data: InstructionData) {
        self.push(Step::Overwrite(inst, data));
    }

    /// Has `inst` take `value` as the argument at `index`.
    pub fn set_arg(&mut self, inst: Inst, index: usize, value: Value) {
        let dfg = &mut self.editor.func.0.dfg;
        let mut data = dfg.insts[inst];
        if data.opcode().is_call() || data.opcode().is_return() {
            data = data.deep_clone(&mut dfg.value_lists);
        }
        data.arguments_mut(&mut dfg.value_lists)[index] = value;
        self.overwrite(inst, data);
    }

    /// Has every use of `old` use `new`, which must dominate it.
    #[inline]
    pub fn replace_value(&mut self, old: Value, new: Value) {
        let (new, wraps) = (self.current(new), false);
        if old != new {
            self.push(Step::Replace { old, new, wraps });
        }
    }

    /// Like [`Edit::replace_value`], where `new` is a draft computed from `old`.
    pub fn wrap_value(&mut self, old: Value, new: Value) {
        let wraps = true;
        self.push(Step::Replace { old, new, wraps });
    }

    /// Has `user` alone use `new` for `old`.
    pub fn reroute(&mut self, user: Inst, old: Value, new: Value) {
        self.push(Step::Reroute { user, old, new });
    }

    /// Removes `inst` in favour of one value for each of its results.
    #[inline]
    pub fn replace_inst(&mut self, inst: Inst, values: &[Value]) {
        for (index, &new) in values.iter().enumerate() {
            self.replace_value(self.func.dfg.inst_results(inst)[index], new);
        }
        self.remove(inst);
    }

    /// Removes `inst` in favour of `equal`.
    #[inline]
    pub fn replace_by_inst(&mut self, inst: Inst, equal: Inst) {
        for index in 0..self.func.dfg.inst_results(inst).len() {
            let [old, new] = [inst, equal].map(|inst| self.func.dfg.inst_results(inst)[index]);
            self.replace_value(old, new);
        }
        self.remove(inst);
    }

    /// Turns `branch` into a jump along one of its edges.
    pub fn take_edge(&mut self, branch: Inst, index: u32) {
        let later = false;
        self.push(Step::TakeEdge {
            branch,
            index,
            later,
        });
    }

    /// The same at the next `settle`, so that `flow` stays true until then.
    pub fn take_edge_later(&mut self, branch: Inst, index: u32) {
        let later = true;
        self.push(Step::TakeEdge {
            branch,
            index,
            later,
        });
    }

    /// A destination for a new or a changed branch.
    pub fn block_call(&mut self, target: Block, args: &[BlockArg]) -> BlockCall {
        self.editor.func.0.dfg.block_call(target, args)
    }

    /// Gives `edge` a new target and new arguments.
    pub fn set_edge(&mut self, edge: Edge, target: Block, args: &[BlockArg]) {
        let call = self.block_call(target, args);
        self.push(Step::SetEdge(edge, call));
    }

    /// Drafts an empty block, placed after `after`.
    pub fn add_block(&mut self, after: Block, is_cold: bool) -> Block {
        let block = self.editor.func.0.dfg.make_block();
        self.push(Step::AddBlock {
            block,
            after,
            is_cold,
        });
        block
    }

    pub fn append_jump(&mut self, block: Block, destination: BlockCall) {
        let opcode = Opcode::Jump;
        let jump = InstructionData::Jump {
            opcode,
            destination,
        };
        self.append_branch(block, jump);
    }

    /// Drafts the terminator of a new block.
    pub fn append_branch(&mut self, block: Block, data: InstructionData) -> Inst {
        let branch = self.editor.func.0.dfg.make_inst(data);
        self.push(Step::Create(branch, Position::End(block)));
        branch
    }

    /// Puts the instructions of `block` in the place of `jump`, the only way into it.
    pub fn absorb(&mut self, jump: Inst, block: Block) {
        let edge = Edge {
            from: block,
            branch: jump,
            index: 0,
        };
        let dfg = &self.editor.func.dfg;
        let args = edge.args(dfg).filter_map(|arg| arg.as_value());
        let passed: Vec<_> = dfg.block_params(block).iter().copied().zip(args).collect();
        for (param, arg) in passed {
            self.replace_value(param, arg);
        }
        self.push(Step::Absorb(jump, block));
    }

    /// Drafts a last parameter of `block`. Each edge must [`Edit::pass`] it a value.
    pub fn add_param(&mut self, block: Block, ty: Type) -> Value {
        let dfg = &mut self.editor.func.0.dfg;
        if dfg.num_block_params(block) >= u16::MAX.into() {
            self.overflows = true;
            let elsewhere = dfg.make_block();
            return dfg.append_block_param(elsewhere, ty);
        }
        let param = dfg.append_block_param(block, ty);
        self.push(Step::AddParam(param));
        param
    }

    /// Has `edge` pass one more argument.
    pub fn pass(&mut self, edge: Edge, value: Value) {
        self.push(Step::Pass(edge, self.current(value)));
    }

    /// Drops a parameter that nothing uses once the edit is done.
    pub fn drop_param(&mut self, param: Value) {
        self.push(Step::DropParam(param));
    }

    pub fn resize_slot(&mut self, slot: StackSlot, size: u32, align_shift: u8) {
        self.push(Step::Resize {
            slot,
            size,
            align_shift,
        });
    }

    /// Lets a debugger find `old` in `new` too.
    pub fn share_labels(&mut self, old: Value, new: Value) {
        self.push(Step::Relabel { old, new });
    }
}
