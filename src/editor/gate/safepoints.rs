//! Keeps values on their side of each safepoint.
//!
//! In a function with stack maps, a collector may move objects at any call, and
//! any value may be derived from a reference. So a value gets a new use only in
//! a *span*, a stretch without calls, that defines it or already uses it.
//!
//! Three kinds are free to cross: what has no operands, the VM context, and the
//! results of float arithmetic. So is what a private stack slot held meanwhile.

use super::proposal::Proposal;
use super::{Refusal, Verdict, require};
use crate::analysis::flow::Flow;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::lanes::Lanes;
use crate::analysis::memory::slots::Slots;
use crate::editor::step::{Position, Step};
use crate::ir::access::Access;
use crate::ir::control::{destinations, for_each_operand};
use crate::ir::effect::is_never_derived;
use crate::tables::recycle;
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_entity::{EntitySet, PrimaryMap, SecondaryMap, entity_impl};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Span(u32);
entity_impl!(Span);

#[derive(Default)]
pub(super) struct Safepoints {
    /// The block in which each span starts.
    heads: PrimaryMap<Span, Block>,
    /// The span in which each instruction reads its operands.
    of_inst: SecondaryMap<Inst, Span>,
    of_value: SecondaryMap<Value, Span>,
    at_end: SecondaryMap<Block, Span>,
    /// The uses of values outside their own spans.
    crossings: FxHashMap<(Value, Span), ()>,
    /// The results of loads from private slots.
    kept_in_slot: EntitySet<Value>,
}

impl Safepoints {
    pub fn compute(&mut self, func: &Function, flow: &Flow, slots: &Slots, clobbers: &Clobbers) {
        let dfg = &func.dfg;
        self.heads.clear();
        self.kept_in_slot.clear();
        recycle(&mut self.crossings);
        for &block in &flow.preorder {
            let mut span = match flow.idom(block) {
                Some(idom) if !clobbers.before(block).meets(Lanes::CALL) => self.at_end[idom],
                _ => self.heads.push(block),
            };
            self.define(dfg.block_params(block), span);
            for inst in func.layout.block_insts(block) {
                self.of_inst[inst] = span;
                for_each_operand(dfg, inst, |value| {
                    if self.of_value[value] != span {
                        self.crossings.insert((value, span), ());
                    }
                });
                if dfg.insts[inst].opcode().is_call() {
                    span = self.heads.push(block);
                }
                self.define(dfg.inst_results(inst), span);
                if let Some(load) = Access::of(dfg, inst)
                    && !load.is_store()
                    && slots.private(load.pointer).is_some()
                {
                    self.kept_in_slot.insert(load.value);
                }
            }
            self.at_end[block] = span;
        }
    }

    fn define(&mut self, values: &[Value], span: Span) {
        for &value in values {
            self.of_value[value] = span;
        }
    }

    pub fn rename(&mut self, old: Value, fresh: Value) {
        self.of_value[fresh] = self.of_value[old];
    }

    pub fn ceiling(&self, func: &Function, inst: Inst) -> Option<Block> {
        (!is_free(func, inst)).then(|| self.heads[self.of_inst[inst]])
    }

    /// The spans from which `position` is reached with no call in between.
    fn spans_at(&self, edit: &Proposal, position: Position) -> SmallVec<[Span; 2]> {
        let dfg = &edit.func.dfg;
        let new_block = match edit.locate(position) {
            Ok(next) => return SmallVec::from_elem(self.of_inst[next], 1),
            Err(block) => block,
        };
        let entries = edit.steps.iter().filter_map(|step| {
            let (from, call) = match *step {
                Step::SetEdge(edge, call) => (edge.from, call),
                Step::Create(jump, Position::End(from)) => {
                    (from, *destinations(dfg, jump).first()?)
                }
                _ => return None,
            };
            (call.block(&dfg.value_lists) == new_block).then(|| self.at_end[from])
        });
        entries.collect()
    }

    pub fn check(&self, edit: &Proposal) -> Verdict {
        let mut replaced = edit.steps.iter().filter_map(|step| match *step {
            Step::Replace { old, .. } => Some(old),
            _ => None,
        });
        let is_from_slots = replaced
            .next()
            .is_some_and(|first| self.kept_in_slot.contains(first))
            && replaced.all(|old| self.kept_in_slot.contains(old));
        let holds = is_from_slots || edit.steps.iter().all(|step| self.admits(edit, step));
        require(holds, Refusal::Safepoint)
    }

    fn admits(&self, edit: &Proposal, step: &Step) -> bool {
        let (func, dfg) = (edit.func, &edit.func.dfg);
        let spans = match *step {
            Step::Create(inst, _) | Step::Copy(inst, _) | Step::Move(inst, _)
                if dfg.insts[inst].opcode().is_call() =>
            {
                return false;
            }
            Step::Move(inst, position) => {
                return is_free(func, inst)
                    || self.spans_at(edit, position)[..] == [self.of_inst[inst]];
            }
            Step::Create(_, position) | Step::Copy(_, position) => self.spans_at(edit, position),
            Step::Replace { old, .. } => SmallVec::from_elem(self.of_value[old], 1),
            Step::Overwrite(user, _) | Step::Reroute { user, .. } => {
                SmallVec::from_elem(self.of_inst[user], 1)
            }
            // An edge passes its arguments after a `try_call`.
            Step::Pass(edge, _) | Step::SetEdge(edge, _) => {
                SmallVec::from_elem(self.at_end[edge.from], 1)
            }
            _ => return true,
        };
        edit.read_by(step).into_iter().all(|value| {
            let is_live_in = |&span: &Span| {
                self.span_of(edit, value).is_none_or(|own| own == span)
                    || self.crossings.contains_key(&(value, span))
            };
            is_never_derived(func, value) || spans.iter().all(is_live_in)
        })
    }

    /// The span that defines `value`, unless a new block does.
    fn span_of(&self, edit: &Proposal, value: Value) -> Option<Span> {
        if !edit.is_draft(value) {
            return Some(self.of_value[value]);
        }
        let definition = edit.func.dfg.value_def(value);
        let next = match definition.inst() {
            Some(inst) => edit.locate(edit.position_of(inst)?).ok()?,
            None => edit.func.layout.first_inst(definition.unwrap_block())?,
        };
        Some(self.of_inst[next])
    }

    /// Gives spans to what the edit creates or moves.
    pub fn follow(&mut self, edit: &Proposal) {
        let (func, dfg) = (edit.func, &edit.func.dfg);
        for step in edit.steps {
            let (values, next) = match *step {
                Step::Create(inst, position)
                | Step::Copy(inst, position)
                | Step::Move(inst, position) => {
                    let next = edit.locate(position).ok();
                    self.of_inst[inst] = next.map_or_else(
                        || self.heads.push(edit.flow.rpo[0]),
                        |next| self.of_inst[next],
                    );
                    (dfg.inst_results(inst), Some(inst))
                }
                Step::AddParam(ref param) => (
                    std::slice::from_ref(param),
                    func.layout.first_inst(dfg.value_def(*param).unwrap_block()),
                ),
                _ => continue,
            };
            if let Some(next) = next {
                self.define(values, self.of_inst[next]);
            }
        }
    }
}

/// Whether `inst` may move across a safepoint.
fn is_free(func: &Function, inst: Inst) -> bool {
    matches!(*func.dfg.inst_results(inst), [result] if is_never_derived(func, result))
}
