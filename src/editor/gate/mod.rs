//! The rules that every edit must keep, whichever stage makes it.
//!
//! | Rule | Where |
//! |---|---|
//! | No path fact reaches a Spectre guard, and no guard leaves an address. | [`spectre`] |
//! | The address of a `can_move` load never becomes available earlier. | [`movable`] |
//! | No value comes to live across a safepoint. | [`safepoints`] |
//! | The embedder's flags are honoured. | [`flags`] |
//! | Each new instruction lowers, and Cranelift's tables have room for it. | here |
//! | Atomics, stack maps and debug tags stay where they are. | here |
//! | A value that is said to dominate does. | here |

mod deciders;
mod flags;
mod movable;
mod proposal;
mod safepoints;
mod spectre;

use super::step::{Basis, Step};
use super::{Edit, Editor};
use crate::analysis::flow::home;
use crate::analysis::loops::Loops;
use crate::ir::effect::is_fixture;
use crate::ir::lowering::lowers;
use cranelift_codegen::ir::{Block, Inst, Value};
use movable::Anchors;
use proposal::Proposal;
use safepoints::Safepoints;
use spectre::Shield;
use std::fmt;
use std::sync::Arc;

#[derive(Clone, Copy, Debug)]
pub(super) enum Refusal {
    Spectre,
    Movable,
    Safepoint,
    Flag(&'static str),
    Lowering,
    Overflow,
    Fixture,
    Dominance,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a rewrite applies, but ")?;
        match self {
            Self::Spectre => f.write_str("it feeds a Spectre guard or comes from one"),
            Self::Movable => {
                f.write_str("it feeds a `can_move` load, which could then move further")
            }
            Self::Safepoint => f.write_str("a value would come to live across a safepoint"),
            Self::Flag(flag) => write!(f, "`{flag}` is off"),
            Self::Lowering => f.write_str("a back end could not lower the result"),
            Self::Overflow => f.write_str("one of Cranelift's tables is full"),
            Self::Fixture => f.write_str("an atomic, a stack map or a debug tag would go"),
            Self::Dominance => f.write_str("its equal is not computed on every path"),
        }
    }
}

type Verdict = Result<(), Refusal>;

fn require(holds: bool, otherwise: Refusal) -> Verdict {
    if holds { Ok(()) } else { Err(otherwise) }
}

#[derive(Default)]
pub(super) struct Gate {
    shield: Shield,
    anchors: Anchors,
    safepoints: Safepoints,
    /// Known only while nothing may leave them.
    loops: Option<Arc<Loops>>,
    /// Whether there was an edit since the last refresh.
    is_stale: bool,
}

impl Gate {
    /// The definition of `old` is now called `fresh`.
    pub fn rename(&mut self, old: Value, fresh: Value) {
        self.shield.rename(old, fresh);
        self.safepoints.rename(old, fresh);
    }
}

impl Editor<'_> {
    pub(super) fn open_gate(&mut self) {
        let gate = &mut self.books.gate;
        gate.is_stale = true;
        gate.loops = None;
        gate.shield.clear();
        gate.anchors.find_loads(&self.func, &self.flow, self.survey);
        if self.survey.has_guards {
            let slots = self.slots();
            self.books
                .gate
                .shield
                .trace_guards(&self.func, &self.flow, &slots);
        }
    }

    pub(super) fn refresh_gate(&mut self) {
        self.books.gate.shield.lower();
        if !std::mem::take(&mut self.books.gate.is_stale) {
            return;
        }
        self.books.gate.anchors.refresh(&self.func, &self.flow);
        if self.survey.has_stack_maps {
            let (slots, clobbers) = (self.slots(), self.clobbers());
            let safepoints = &mut self.books.gate.safepoints;
            safepoints.compute(&self.func, &self.flow, &slots, &clobbers);
        }
        if !self.setting.leaves_loops {
            self.books.gate.loops = Some(self.loops());
        }
    }

    /// Prepares for edits that rest on path facts, until the next `settle`. In a
    /// function with a Spectre guard, all of them are refused otherwise.
    pub fn expect_facts(&mut self) {
        if self.survey.has_guards {
            let (slots, clobbers, inputs) = (self.slots(), self.clobbers(), self.inputs());
            let shield = &mut self.books.gate.shield;
            shield.raise(&self.func, &self.flow, (&slots, &clobbers, &inputs));
        }
    }

    /// Whether a path fact could change `inst` at all. A stage that has a way
    /// without facts asks this first, to take that way.
    #[inline]
    pub fn takes_facts(&self, inst: Inst) -> bool {
        let gate = &self.books.gate;
        !(self.survey.has_guards && gate.shield.covers(&self.func, inst)
            || gate.anchors.covers(&self.func, inst))
    }

    /// The highest block to whose end `inst` may move, if a rule sets one.
    #[inline]
    pub fn ceiling(&self, inst: Inst) -> Option<Block> {
        let gate = &self.books.gate;
        if !self.survey.has_stack_maps && gate.loops.is_none() {
            return None;
        }
        let of_span = self
            .survey
            .has_stack_maps
            .then(|| gate.safepoints.ceiling(&self.func, inst));
        let of_loop = (gate.loops.as_ref())
            .and_then(|loops| loops.header(self.func.layout.inst_block(inst)?));
        let both = of_span.flatten().into_iter().chain(of_loop);
        both.max_by_key(|&block| self.flow.depth(block))
    }
}

impl Edit<'_, '_> {
    pub(super) fn verdict(&self) -> Verdict {
        require(!self.overflows, Refusal::Overflow)?;
        let (gate, proposal) = (&self.books.gate, self.proposal());
        for step in proposal.steps {
            self.check_alone(&proposal, step)?;
        }
        if self.survey.has_guards {
            gate.shield.check(&proposal)?;
        }
        if gate.anchors.are_any() {
            gate.anchors.check(&proposal)?;
        }
        if self.survey.has_stack_maps {
            gate.safepoints.check(&proposal)?;
        }
        if let Some(loops) = &gate.loops {
            flags::check_loops(&proposal, loops)?;
        }
        if !self.setting.analyzes_aliases {
            flags::check_memory(&proposal)?;
        }
        Ok(())
    }

    #[inline]
    fn check_alone(&self, proposal: &Proposal, step: &Step) -> Verdict {
        let (func, dfg) = (proposal.func, &proposal.func.dfg);
        let lowers = |data, inst| {
            let result = dfg.inst_results(inst).first();
            let ty = result.map(|&result| dfg.value_type(result));
            require(
                lowers(self.setting.target, dfg, data, ty),
                Refusal::Lowering,
            )
        };
        match *step {
            Step::Create(inst, _) => lowers(&dfg.insts[inst], inst),
            Step::Overwrite(inst, ref data) => {
                let keeps_opcode = data.opcode() == dfg.insts[inst].opcode();
                require(keeps_opcode || !is_fixture(func, inst), Refusal::Fixture)?;
                lowers(data, inst)
            }
            // Cranelift's reader knows no such parameter.
            Step::AddParam(param) => require(
                !dfg.value_type(param).is_dynamic_vector(),
                Refusal::Lowering,
            ),
            Step::Remove(inst) | Step::Move(inst, _) => {
                require(!is_fixture(func, inst), Refusal::Fixture)
            }
            Step::Replace { old, new, .. }
                if self.basis == Basis::Dominance && !proposal.is_draft(new) =>
            {
                let homes = home(func, new).zip(home(func, old));
                let dominates = homes.is_some_and(|(above, here)| self.flow.dominates(above, here));
                require(dominates, Refusal::Dominance)
            }
            _ => Ok(()),
        }
    }

    /// Extends what the gate knows to the drafts, just before they are applied.
    pub(super) fn inform_gate(&mut self) {
        let editor = &mut *self.editor;
        let proposal = Proposal {
            func: &editor.func,
            flow: &editor.flow,
            replacements: &editor.books.replacements,
            steps: &editor.books.steps,
            basis: self.basis,
            first_draft: self.first_draft,
            positions: Default::default(),
        };
        let gate = &mut editor.books.gate;
        gate.is_stale = true;
        if editor.survey.has_guards {
            gate.shield.follow(&proposal);
        }
        if editor.survey.has_movable_loads {
            gate.anchors.follow(&proposal);
        }
        if editor.survey.has_stack_maps {
            gate.safepoints.follow(&proposal);
        }
    }

    #[inline]
    fn proposal(&self) -> Proposal<'_> {
        Proposal {
            func: &self.func,
            flow: &self.flow,
            replacements: &self.books.replacements,
            steps: &self.books.steps,
            basis: self.basis,
            first_draft: self.first_draft,
            positions: Default::default(),
        }
    }
}
