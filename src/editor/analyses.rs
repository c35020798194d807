//! The analyses that stages share, each computed only when it is stale.
//!
//! Asking for one completes the edits so far. The answer is a snapshot: it does
//! not follow the edits that the stage goes on to make.

use super::Editor;
use crate::analysis::inputs::ParamInputs;
use crate::analysis::loops::Loops;
use crate::analysis::memory::clobbers::{Clobbers, Writes};
use crate::analysis::memory::slots::Slots;
use crate::analysis::uses::Uses;
use crate::budget;
use cranelift_codegen::ir::Block;
use std::sync::Arc;

#[derive(Default)]
struct Cached<T> {
    value: Arc<T>,
    is_current: bool,
}

impl<T: Default + PartialEq> Cached<T> {
    /// With `stale`, a cached result is compared with a fresh one, and `stale`
    /// is set to `name` if they differ.
    fn get(
        &mut self,
        stale: Option<(&mut Option<&'static str>, &'static str)>,
        mut compute: impl FnMut(&mut T),
    ) -> Arc<T> {
        if !std::mem::replace(&mut self.is_current, true) {
            if Arc::get_mut(&mut self.value).is_none() {
                self.value = Arc::default();
            }
            compute(Arc::get_mut(&mut self.value).expect("nothing else holds it"));
        } else if let Some((stale, name)) = stale {
            let mut fresh = T::default();
            compute(&mut fresh);
            if fresh != *self.value {
                *stale = Some(name);
            }
        }
        self.value.clone()
    }
}

#[derive(Default)]
pub(super) struct Analyses {
    slots: Cached<Slots>,
    clobbers: Cached<Clobbers>,
    inputs: Cached<ParamInputs>,
    uses: Cached<Uses>,
    loops: Cached<Loops>,
    writes: Writes,
    /// A cached analysis that differed from a fresh one.
    stale: Option<&'static str>,
}

impl Analyses {
    pub fn start(&mut self) {
        self.slots.is_current = false;
        self.note_edit();
        self.note_edges();
        self.writes.forget_all();
        self.stale = None;
    }

    #[inline]
    pub fn note_edit(&mut self) {
        self.slots.is_current &= self.slots.value.are_unused();
        self.inputs.is_current = false;
        self.uses.is_current = false;
    }

    pub fn note_edges(&mut self) {
        self.clobbers.is_current = false;
        self.loops.is_current = false;
    }

    /// Any pointer may now be into another slot.
    pub fn note_slots(&mut self) {
        self.writes.forget_all();
        self.clobbers.is_current = false;
    }

    /// `block` gains or loses something that writes memory.
    pub fn note_writes(&mut self, block: Block) {
        self.writes.forget(block);
        self.clobbers.is_current = false;
    }
}

impl Editor<'_> {
    pub fn slots(&mut self) -> Arc<Slots> {
        self.settle_function();
        let Analyses { slots, stale, .. } = &mut self.books.analyses;
        slots.get(self.setting.verifies.then_some((stale, "slots")), |slots| {
            slots.compute(&self.func, &self.flow, self.survey, &self.callees)
        })
    }

    pub fn clobbers(&mut self) -> Arc<Clobbers> {
        let slots = self.slots();
        let Analyses {
            clobbers,
            writes,
            stale,
            ..
        } = &mut self.books.analyses;
        clobbers.is_current &= writes.follow(&slots);
        if self.setting.verifies && !writes.are_current(&self.func, &slots) {
            *stale = Some("writes");
        }
        let was_current = clobbers.is_current;
        let clobbers = clobbers.get(
            self.setting.verifies.then_some((stale, "clobbers")),
            |clobbers| clobbers.compute(&self.func, &self.flow, &slots, writes),
        );
        self.journal
            .stats
            .record_cuts((!was_current && clobbers.was_cut).into());
        clobbers
    }

    pub fn inputs(&mut self) -> Arc<ParamInputs> {
        self.settle_function();
        let Analyses { inputs, stale, .. } = &mut self.books.analyses;
        inputs.get(
            self.setting.verifies.then_some((stale, "inputs")),
            |inputs| inputs.compute(&self.func, &self.flow),
        )
    }

    pub fn uses(&mut self) -> Arc<Uses> {
        self.settle_function();
        let Analyses { uses, stale, .. } = &mut self.books.analyses;
        uses.get(self.setting.verifies.then_some((stale, "uses")), |uses| {
            uses.compute(&self.func, &self.flow)
        })
    }

    pub fn loops(&mut self) -> Arc<Loops> {
        self.settle_function();
        let Analyses { loops, stale, .. } = &mut self.books.analyses;
        loops.get(self.setting.verifies.then_some((stale, "loops")), |loops| {
            loops.compute(&self.func, &self.flow)
        })
    }

    /// The name of a cached analysis that differed from a fresh one, if the
    /// setting verifies.
    pub fn stale_analysis(&self) -> Option<&'static str> {
        self.books.analyses.stale
    }

    /// Frees `scratch` after a large function, so that the stages' peaks do not
    /// add up and the context does not hold them for ever.
    pub fn release(&mut self, scratch: &mut impl Default) {
        if self.survey.insts > budget::KEPT_SCRATCH_INSTS {
            *scratch = Default::default();
            self.books.analyses.inputs = Cached::default();
        }
    }
}
