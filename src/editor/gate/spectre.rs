//! Keeps Spectre guards working.
//!
//! A mispredicted branch runs code where its fact is false. So no path fact may
//! change a *shielded* value: one that comes from a guard, or that such a value
//! is computed from. That includes what reaches it by a parameter or through
//! memory, and the branches that choose among those. Whatever an edit rests on,
//! a value that came from a guard still does.

use super::deciders::Deciders;
use super::proposal::Proposal;
use super::{Refusal, Verdict, require};
use crate::analysis::flow::Flow;
use crate::analysis::inputs::ParamInputs;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::lanes::Lanes;
use crate::analysis::memory::slots::Slots;
use crate::editor::step::{Basis, Step};
use crate::ir::callees::CallKind;
use crate::ir::control::{for_each_operand, selector, terminator};
use crate::ir::effect::Effect;
use crate::ir::expr::{defining_opcode, definition};
use crate::tables::Groups;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, Value};
use cranelift_entity::EntitySet;

#[derive(Default)]
pub(super) struct Shield {
    /// The results of guards, and what is computed from them.
    guarded: EntitySet<Value>,
    /// Whether the fields below are current.
    is_raised: bool,
    shielded: EntitySet<Value>,
    /// What writes the memory that shielded values are read from.
    feeding: EntitySet<Inst>,
    deciders: Deciders,
    pending: Vec<Value>,
    writers: Vec<(Inst, Lanes)>,
}

impl Shield {
    pub fn clear(&mut self) {
        self.guarded.clear();
    }

    pub fn lower(&mut self) {
        self.is_raised = false;
    }

    pub fn rename(&mut self, old: Value, fresh: Value) {
        if self.guarded.contains(old) {
            self.guarded.insert(fresh);
        }
    }

    /// Finds what comes from a guard. One pass is enough unless such a value is
    /// passed along an edge or stored.
    pub fn trace_guards(&mut self, func: &Function, flow: &Flow, slots: &Slots) {
        let dfg = &func.dfg;
        let (mut is_past_guard, mut travels) = (false, false);
        for inst in flow.insts(func) {
            let data = &dfg.insts[inst];
            let is_guarded = |value: &Value| self.guarded.contains(*value);
            let derives = match Effect::of(data) {
                _ if data.opcode() == Opcode::SelectSpectreGuard => true,
                _ if !is_past_guard => false,
                Effect::Pure | Effect::Check => dfg.inst_args(inst).iter().any(is_guarded),
                Effect::Load => false,
                _ => {
                    let mut carried = dfg.inst_values(inst).enumerate();
                    travels |= carried.any(|(index, value)| {
                        is_guarded(&value)
                            && (data.opcode().is_branch() || !is_only_address(func, inst, index))
                    });
                    false
                }
            };
            if derives {
                is_past_guard = true;
                self.guarded.extend(dfg.inst_results(inst).iter().copied());
            }
        }
        if travels {
            self.trace_travels(func, flow, slots);
        }
    }

    /// Follows guarded values through parameters and memory too.
    fn trace_travels(&mut self, func: &Function, flow: &Flow, slots: &Slots) {
        let dfg = &func.dfg;
        let (mut flows, mut writes, mut reads) = (Vec::new(), Vec::new(), Vec::new());
        let mut copies = Vec::new();
        for &block in &flow.rpo {
            for edge in flow.incoming(block) {
                let passed = edge.args(dfg).zip(dfg.block_params(block));
                flows.extend(passed.filter_map(|(arg, &param)| Some((arg.as_value()?, param))));
            }
        }
        for inst in flow.insts(func) {
            let (args, results) = (dfg.inst_args(inst), dfg.inst_results(inst));
            if matches!(Effect::of(&dfg.insts[inst]), Effect::Pure | Effect::Check) {
                flows.extend(
                    args.iter()
                        .flat_map(|&a| results.iter().map(move |&r| (a, r))),
                );
                continue;
            }
            let (read, written) = Lanes::carried(func, inst, slots);
            copies.extend(slots.callees.bulk(func, inst).map(|_| (read, written)));
            reads.extend(results.iter().map(|&result| (result, read)));
            let stored = args
                .iter()
                .enumerate()
                .filter(|&(index, _)| !is_only_address(func, inst, index));
            writes.extend(stored.map(|(_, &value)| (value, written)));
        }
        let (mut users, mut lanes) = (Groups::default(), Lanes::NONE);
        users.fill(dfg.num_values(), &flows);
        self.pending.extend(self.guarded.iter());
        // Each further round follows a new lane, and there are only 64.
        while !self.pending.is_empty() {
            while let Some(value) = self.pending.pop() {
                let new = users
                    .get(value)
                    .iter()
                    .filter(|&&user| self.guarded.insert(user));
                self.pending.extend(new);
            }
            for &(_, written) in writes.iter().filter(|write| self.guarded.contains(write.0)) {
                lanes |= written;
            }
            // A copy knows only private slots and the rest, so one pass is enough.
            for &(read, written) in &copies {
                if read.meets(lanes) {
                    lanes |= written;
                }
            }
            let loaded = reads
                .iter()
                .filter(|read| read.1.meets(lanes))
                .map(|read| read.0);
            self.pending
                .extend(loaded.filter(|&value| self.guarded.insert(value)));
        }
    }

    /// Finds the shielded values of the function as it is now.
    pub fn raise(
        &mut self,
        func: &Function,
        flow: &Flow,
        (slots, clobbers, inputs): (&Slots, &Clobbers, &ParamInputs),
    ) {
        self.find_roots(func, flow, slots);
        let dfg = &func.dfg;
        let (mut lanes, mut followed) = (Lanes::NONE, Lanes::NONE);
        let mut joins = EntitySet::new();
        // Each further round follows a new lane, and there are only 64.
        loop {
            while let Some(value) = self.pending.pop() {
                if !self.shielded.insert(value) {
                    continue;
                }
                let Some(inst) = definition(dfg, value) else {
                    self.pending.extend(inputs.of(value));
                    let block = dfg.value_def(value).unwrap_block();
                    if joins.insert(block) {
                        self.shield_join(func, flow, block);
                    }
                    continue;
                };
                if Effect::of(&dfg.insts[inst]) != Effect::Pure {
                    lanes |= Lanes::carried(func, inst, slots).0;
                }
                if !dfg.insts[inst].opcode().is_call()
                    || slots.callees.kind(func, inst) != CallKind::Unknown
                {
                    self.pending.extend(dfg.inst_args(inst));
                }
            }
            if std::mem::replace(&mut followed, lanes) == lanes {
                return;
            }
            let mut copied = Lanes::NONE;
            for (inst, _) in self.writers.extract_if(.., |writer| writer.1.meets(lanes)) {
                self.feeding.insert(inst);
                self.pending.extend(dfg.inst_args(inst));
                copied |= Lanes::carried(func, inst, slots).0;
            }
            lanes |= copied;
            for &block in &flow.rpo {
                if clobbers.before(block).meets(lanes) && joins.insert(block) {
                    self.shield_join(func, flow, block);
                }
            }
        }
    }

    fn find_roots(&mut self, func: &Function, flow: &Flow, slots: &Slots) {
        self.is_raised = true;
        self.shielded.clear();
        self.feeding.clear();
        self.deciders.clear();
        self.writers.clear();
        for inst in flow.insts(func) {
            if matches!(
                Effect::of(&func.dfg.insts[inst]),
                Effect::Store | Effect::Opaque
            ) {
                self.writers
                    .push((inst, Lanes::carried(func, inst, slots).1));
            }
            for_each_operand(&func.dfg, inst, |value| {
                if self.guarded.contains(value) {
                    self.pending.push(value);
                }
            });
        }
    }

    fn shield_join(&mut self, func: &Function, flow: &Flow, join: Block) {
        self.deciders.add(flow, join, |block| {
            let branch = &func.dfg.insts[terminator(func, block)];
            self.pending.extend(selector(branch));
        });
    }

    /// Whether no path fact may change what `inst` gives or does.
    #[inline]
    pub fn covers(&self, func: &Function, inst: Inst) -> bool {
        let mut results = func.dfg.inst_results(inst).iter();
        !self.is_raised
            || self.feeding.contains(inst)
            || results.any(|&result| self.shielded.contains(result))
    }

    pub fn check(&self, edit: &Proposal) -> Verdict {
        let holds = edit.steps.iter().all(|step| {
            (edit.basis != Basis::PathFact || self.takes_fact(edit, step))
                && self.keeps_guard(edit, step)
        });
        require(holds, Refusal::Spectre)
    }

    fn takes_fact(&self, edit: &Proposal, step: &Step) -> bool {
        let func = edit.func;
        let decides = |inst| {
            func.layout
                .inst_block(inst)
                .is_some_and(|block| self.deciders.contains(block))
        };
        self.is_raised
            && !edit.rerouted_branch(step).is_some_and(decides)
            && match *step {
                Step::Replace { old, .. } | Step::Reroute { old, .. } => {
                    !self.shielded.contains(old)
                }
                Step::Remove(inst) | Step::Move(inst, _) => !self.covers(func, inst),
                Step::Overwrite(inst, _) => {
                    let mut args = func.dfg.inst_args(inst).iter();
                    let is_branch = func.dfg.insts[inst].opcode().is_branch();
                    !(self.covers(func, inst)
                        || is_branch && decides(inst)
                        || args.any(|&arg| self.guarded.contains(edit.current(arg))))
                }
                _ => true,
            }
    }

    #[inline]
    fn keeps_guard(&self, edit: &Proposal, step: &Step) -> bool {
        let dfg = &edit.func.dfg;
        let is_guard = |value| defining_opcode(dfg, value) == Some(Opcode::SelectSpectreGuard);
        let stays =
            |new| self.guarded.contains(new) || edit.is_draft(new) && self.drafts_are_guarded(edit);
        match *step {
            Step::Replace { old, new, .. } | Step::Reroute { old, new, .. } => {
                !self.guarded.contains(old) || stays(new) && (is_guard(new) || !is_guard(old))
            }
            Step::Overwrite(inst, ref data)
                if dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard =>
            {
                data.opcode() == Opcode::SelectSpectreGuard
            }
            Step::Overwrite(inst, ref data) => {
                let mut old = dfg.inst_args(inst).iter();
                let was_guarded = dfg
                    .inst_results(inst)
                    .iter()
                    .any(|&result| self.guarded.contains(result));
                !(was_guarded || old.any(|&arg| self.guarded.contains(edit.current(arg))))
                    || edit.operands_of(data).into_iter().any(stays)
            }
            _ => true,
        }
    }

    /// Whether the drafts are computed from a guard, or are a copy of one.
    fn drafts_are_guarded(&self, edit: &Proposal) -> bool {
        edit.steps.iter().any(|step| match *step {
            Step::Copy(inst, _)
                if edit.func.dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard =>
            {
                true
            }
            Step::Create(..) | Step::Copy(..) | Step::Pass(..) => edit
                .read_by(step)
                .iter()
                .any(|&value| self.guarded.contains(value)),
            _ => false,
        })
    }

    /// What stands in for a guarded or a shielded value is one too.
    pub fn follow(&mut self, edit: &Proposal) {
        let dfg = &edit.func.dfg;
        if edit.drafts().next().is_some() && self.drafts_are_guarded(edit) {
            let is_constant = |&value: &Value| {
                definition(dfg, value).is_some_and(|inst| dfg.inst_args(inst).is_empty())
            };
            self.guarded
                .extend(edit.drafts().filter(|value| !is_constant(value)));
        }
        let touches_shield = |step: &Step| match *step {
            Step::Replace { old, .. } | Step::Reroute { old, .. } => self.shielded.contains(old),
            Step::Overwrite(inst, _) => self.covers(edit.func, inst),
            _ => false,
        };
        if !self.is_raised || !edit.steps.iter().any(touches_shield) {
            return;
        }
        for step in edit.steps {
            self.pending.extend(edit.read_by(step));
        }
        while let Some(value) = self.pending.pop() {
            if self.shielded.insert(value)
                && let Some(inst) = definition(dfg, value)
                && !dfg.insts[inst].opcode().is_call()
            {
                self.pending.extend(edit.operands(inst));
            }
        }
    }
}

/// Whether the argument at `index` says where `inst` goes, and not what it leaves there.
fn is_only_address(func: &Function, inst: Inst, index: usize) -> bool {
    match func.dfg.insts[inst].opcode() {
        Opcode::AtomicLoad | Opcode::AtomicRmw | Opcode::AtomicCas => index == 0,
        opcode if opcode.can_store() && !opcode.is_call() => index == 1,
        _ => true,
    }
}
