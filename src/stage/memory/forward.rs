//! Replaces a load by what memory is known to hold, and removes a store of what
//! is already there.
//!
//! ```text
//! block1: store v1, v9; jump block3        block1: ...; jump block3(v1)
//! block2: store v2, v9; jump block3   =>   block2: ...; jump block3(v2)
//! block3: v3 = load.i32 v9                 block3(v3: i32):
//! ```
//!
//! The bytes were accessed on every path with no barrier since, so the load
//! cannot trap.

use super::extract::build;
use crate::analysis::equivalence::Hypothesis;
use crate::analysis::facts::Facts;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::events::{Events, Place, Role};
use crate::analysis::memory::lanes::Lanes;
use crate::analysis::memory::observers::possible_trap;
use crate::analysis::memory::recent::{Lookup, Recent};
use crate::analysis::memory::search::{self, Found, Miss, Scope, Source};
use crate::analysis::memory::shape::Shape;
use crate::analysis::memory::slots::Slots;
use crate::editor::{Basis, Editor};
use crate::ir::access::Access;
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Endianness, Function, Inst, Opcode, Value};
use std::sync::Arc;

#[derive(Default)]
pub(crate) struct Forwarder {
    pub events: Events,
    recent: Recent,
    hypothesis: Hypothesis,
    /// What is known of memory while the walk lasts, if forwarding is on.
    memory: Option<(Arc<Slots>, Arc<Clobbers>)>,
    uses_facts: bool,
    /// What may yet be spent on comparing addresses whose bases differ.
    credit: i32,
}

/// One access that is asked about, and what may be used to answer.
pub(super) struct Query<'a, 'f> {
    pub editor: &'a mut Editor<'f>,
    facts: &'a mut Facts,
    pub events: &'a mut Events,
    recent: &'a Recent,
    hypothesis: &'a mut Hypothesis,
    credit: &'a mut i32,
    pub slots: &'a Slots,
    clobbers: &'a Clobbers,
    block: Block,
    event: usize,
    pub inst: Inst,
    uses_facts: bool,
    /// Whether to search backward where the latest access gives no answer.
    is_thorough: bool,
    /// The gate would refuse an answer that rests on a path fact.
    avoids_facts: bool,
    /// Whether to carry a value round a join or shift one apart even where a
    /// load is the cheaper way to get it.
    is_eager: bool,
}

impl Forwarder {
    pub fn start(&mut self, editor: &mut Editor, is_on: bool, uses_facts: bool) {
        let slots = editor.slots();
        self.events.compute(&editor.func, &editor.flow, &slots);
        self.memory = is_on.then(|| (slots, editor.clobbers()));
        self.recent.clear();
        self.uses_facts = uses_facts;
        self.credit = budget::ADDRESS_CREDIT;
    }

    pub fn finish(&mut self, editor: &mut Editor) {
        editor
            .journal
            .stats
            .record_queries(self.hypothesis.take_counts());
        self.memory = None;
    }

    /// The walk has not yet seen what a loop writes, so it is noted at the header.
    pub fn enter(&mut self, editor: &Editor, block: Block) {
        if let Some((_, clobbers)) = &self.memory
            && editor.flow.is_header(block)
        {
            self.recent.clobber(clobbers.before(block));
        }
    }

    /// Returns the load or store that `event` was, if it was one.
    pub fn visit(
        &mut self,
        editor: &mut Editor,
        facts: &mut Facts,
        block: Block,
        event: usize,
        is_thorough: bool,
    ) -> Option<Access> {
        let own = self.events.list[event];
        let inst = own.inst;
        let access = Access::of(&editor.func.dfg, inst).filter(|_| own.role != Role::Barrier);
        let Some((slots, clobbers)) = &self.memory else {
            return access;
        };
        if own.role != Role::Barrier {
            let mut query = Query {
                is_thorough,
                avoids_facts: !editor.takes_facts(inst),
                is_eager: editor.setting.target.is_none() || own.lanes == Lanes::PRIVATE,
                editor,
                facts,
                events: &mut self.events,
                recent: &self.recent,
                hypothesis: &mut self.hypothesis,
                credit: &mut self.credit,
                slots,
                clobbers,
                block,
                event,
                inst,
                uses_facts: self.uses_facts,
            };
            let place = query.visit(access);
            self.events.settle(event, place);
        }
        self.recent.note(&self.events, event, block);
        access
    }
}

fn basis(by_facts: bool) -> Basis {
    if by_facts {
        Basis::PathFact
    } else {
        Basis::Dominance
    }
}

impl Query<'_, '_> {
    /// Returns what the event touches, and what it leaves there.
    fn visit(&mut self, access: Option<Access>) -> Place {
        let Some(access) = access else {
            let bulk = self.slots.callees.bulk(&self.editor.func, self.inst);
            let bulk = bulk.expect("any other event is a barrier");
            self.copy_from_first_source(&bulk);
            return Place::new(&self.editor.func, bulk.written());
        };
        let mut place = Place::new(&self.editor.func, access);
        if !self.slots.knows(access.pointer) {
            return place;
        } else if access.is_store() {
            self.remove_store(&place);
        } else if let Some((value, by_facts)) = self.forward(&mut place) {
            place.access.value = value;
            self.events.list[self.event].by_facts = by_facts;
        }
        place
    }

    /// Returns what replaced the load, and whether that may rest on a path fact.
    /// If the load only gets another address, `place` follows it.
    fn forward(&mut self, place: &mut Place) -> Option<(Value, bool)> {
        let mut outcome = self.search(place);
        if let Err(Miss::Bulk(event)) = outcome {
            if let Some(value) = self.read_fill(&place.access, event) {
                return Some((value, false));
            }
            let source = self.source_of(place, event)?;
            outcome = self.search(&source);
            if outcome.is_err()
                && self.slots.private(place.access.pointer).is_some()
                && self.load_from(&source.access)
            {
                let own = &mut self.events.list[self.event];
                (*own, *place) = (own.aimed_at(&source.access, self.slots), source);
                return None;
            }
        }
        let miss = match outcome {
            Ok(found) => {
                let is_cheap = matches!(found.shape, Shape::Whole | Shape::Part { shift: 0, .. });
                let value = (is_cheap || self.is_eager)
                    .then(|| self.replace_load(&place.access, &found))??;
                return Some((value, found.by_facts || found.by_loop));
            }
            Err(miss) => miss,
        };
        if matches!(miss, Miss::Overlapped(_))
            && self.is_eager
            && let Some(replacement) = self.forward_halves(place)
        {
            return Some(replacement);
        }
        if self.editor.journal.explains() {
            self.explain(place, miss);
        }
        None
    }

    /// Puts an integer together from what its two halves hold.
    fn forward_halves(&mut self, place: &Place) -> Option<(Value, bool)> {
        let (access, load) = (&place.access, self.inst);
        let width = Width::of_value(&self.editor.func.dfg, access.value)?;
        let order = access
            .flags
            .explicit_endianness()
            .or(self.editor.setting.native_order)?;
        let mut halves = place.halves()?;
        if order == Endianness::Big {
            halves.reverse();
        }
        let found = [self.search(&halves[0]).ok()?, self.search(&halves[1]).ok()?];
        let basis = basis(found.iter().any(|found| found.by_facts));
        let mut edit = self.editor.edit(load, Rewrite::LoadExtracted, basis);
        let [low, high] = [0, 1]
            .map(|half| Operand::Var(build(&mut edit, load, &halves[half].access, &found[half])));
        let half_bits = Operand::Const((width.bits() / 2).into());
        let raised = edit.compute(load, width, Expr::Binary(Opcode::Ishl, high, half_bits));
        let value = edit.compute(
            load,
            width,
            Expr::Binary(Opcode::Bor, low, Operand::Var(raised)),
        );
        edit.replace_inst(load, &[value]);
        edit.commit(|_| format!("{} is put together from what its halves hold", access.value))
            .then(|| {
                (
                    value,
                    found.iter().any(|found| found.by_facts || found.by_loop),
                )
            })
    }

    fn scope<'s>(&'s mut self, place: &Place, steps: usize, compared: &'s mut bool) -> Scope<'s> {
        Scope {
            func: &self.editor.func,
            flow: &self.editor.flow,
            events: self.events,
            slots: self.slots,
            clobbers: self.clobbers,
            steps,
            hypothesis: self.hypothesis,
            facts: (self.uses_facts && !self.avoids_facts).then_some(self.facts),
            avoids_facts: self.avoids_facts,
            may_add_params: self.is_eager && !place.access.is_store(),
            may_compare: self.is_eager || *self.credit > 0,
            compared,
            native_order: self.editor.setting.native_order,
        }
    }

    /// Whether nothing has written `place` from the start of the event `since` on.
    pub fn is_unchanged(&mut self, place: &Place, since: usize) -> bool {
        let (block, event, compared) = (self.block, self.event, &mut false);
        let scope = Scope {
            facts: None,
            may_compare: true,
            ..self.scope(place, budget::MEMORY_STEPS, compared)
        };
        search::is_unchanged(scope, block, event, place, since)
    }

    /// What the latest access to the same bytes shows, if they still hold that.
    fn recall(&self, place: &Place, event: usize) -> Option<Found> {
        let (earlier, by_facts) = (self.events.place(event)?, self.events.list[event].by_facts);
        let distance = place
            .distance_from(earlier)
            .filter(|_| !(by_facts && self.avoids_facts))?;
        let (dfg, native) = (&self.editor.func.dfg, self.editor.setting.native_order);
        Some(Found {
            source: Source::Value(earlier.access.value),
            shape: Shape::of(dfg, &earlier.access, &place.access, distance, native)?,
            joins: Vec::new(),
            by_facts,
            by_loop: false,
            was_written: earlier.access.is_store(),
            harmless_store: None,
        })
    }

    pub fn search(&mut self, place: &Place) -> Result<Found, Miss> {
        let (block, event) = (self.block, self.event);
        let lanes = Lanes::touched(&place.access, self.slots);
        let lookup = place.fits_cells().then(|| {
            self.recent
                .find(self.events, &self.editor.flow, block, place, lanes)
        });
        let steps = match lookup {
            Some(Lookup::Last(last)) => match self.recall(place, last) {
                Some(found) => return Ok(found),
                None => budget::MEMORY_STEPS,
            },
            Some(Lookup::Untouched) if place.address.slot.is_none() => {
                budget::MEMORY_STEPS_WHEN_UNTOUCHED
            }
            _ => budget::MEMORY_STEPS,
        };
        if !self.is_thorough && place.address.slot.is_none() {
            return Err(Miss::Unknown);
        }
        let mut compared = false;
        let outcome = search::find(self.scope(place, steps, &mut compared), block, event, place);
        *self.credit = match (compared, &outcome) {
            (true, Ok(_)) => budget::ADDRESS_CREDIT,
            (true, Err(_)) => (*self.credit).max(0) - budget::FAILED_COMPARISON_COST,
            (false, _) => budget::ADDRESS_CREDIT.min(*self.credit + 1),
        };
        let is_cut = matches!(outcome, Err(Miss::OverBudget)) && steps == budget::MEMORY_STEPS;
        self.editor.journal.stats.record_cuts(is_cut.into());
        outcome
    }

    fn remove_store(&mut self, place: &Place) {
        let Ok(found) = self.search(place) else {
            return;
        };
        let (Source::Value(held), Shape::Whole | Shape::Part { shift: 0, .. }) =
            (found.source, found.shape)
        else {
            return;
        };
        let (held, stored) = (self.editor.current(held), place.access.value);
        let dfg = &self.editor.func.dfg;
        let is_same = dfg.value_type(held) == dfg.value_type(stored)
            && Operand::of(dfg, held) == Operand::of(dfg, stored);
        if !is_same && !self.facts.equalities.are_equal(held, stored) {
            return;
        }
        if !found.was_written && possible_trap(&self.editor.func, self.slots, place).is_some() {
            return self.editor.keep(self.inst, |_| {
                format!("memory already holds {held}, but it has only been read, and writing it may trap")
            });
        }
        let by_facts = found.by_facts || !is_same;
        let mut edit = self
            .editor
            .edit(self.inst, Rewrite::StoreRedundant, basis(by_facts));
        edit.remove(self.inst);
        if edit.commit(|_| format!("memory already holds {held}")) {
            let event = &mut self.events.list[self.event];
            event.role = Role::Read;
            event.by_facts = by_facts || found.by_loop;
        }
    }

    fn replace_load(&mut self, access: &Access, found: &Found) -> Option<Value> {
        let rewrite = match (found.harmless_store, found.source, found.shape) {
            (Some(_), ..) => Rewrite::LoadPastSameValue,
            (_, Source::Param(_), _) => Rewrite::LoadJoined,
            (.., Shape::Part { .. } | Shape::Element { .. }) => Rewrite::LoadExtracted,
            _ => Rewrite::LoadForwarded,
        };
        let mut edit = self.editor.edit(self.inst, rewrite, basis(found.by_facts));
        let value = build(&mut edit, self.inst, access, found);
        edit.replace_inst(self.inst, &[value]);
        edit.commit(|func| reason(func, access, found))
            .then_some(value)
    }

    /// Says why a load had to stay, if its address was accessed shortly before.
    fn explain(&mut self, place: &Place, miss: Miss) {
        let credit = *self.credit;
        let by_facts = std::mem::take(&mut self.avoids_facts) && self.search(place).is_ok();
        *self.credit = credit;
        let recent = (0..self.event).rev().take(budget::MEMORY_STEPS);
        let same_address = |earlier: &&Place| {
            earlier.address.same_base(&place.address)
                && earlier.address.offset == place.address.offset
        };
        let Some(earlier) = recent
            .filter_map(|index| self.events.place(index))
            .find(same_address)
        else {
            return;
        };
        let held = earlier.access.value;
        self.editor.keep(self.inst, |func| match miss {
            _ if by_facts => {
                "a path fact would settle it, but it feeds a Spectre guard or a `can_move` load"
                    .into()
            }
            Miss::Clobbered(inst) | Miss::Overlapped(inst) => format!(
                "these bytes held {held}, but `{}` may have changed them",
                func.dfg.display_inst(inst)
            ),
            Miss::Bulk(_) | Miss::Unknown => {
                format!("these bytes held {held}, but not in this form on every path")
            }
            Miss::OverBudget => {
                format!("these bytes held {held}, but the search for it ran out of budget")
            }
        });
    }
}

fn reason(func: &Function, access: &Access, found: &Found) -> String {
    let loaded = access.value;
    let part = if found.shape == Shape::Whole {
        ""
    } else {
        "part of "
    };
    let source = match found.source {
        Source::Value(value) => value.to_string(),
        Source::Param(block) => format!("a new parameter of {block}"),
    };
    let passed = found
        .harmless_store
        .and_then(|(store, i, j)| Some((Access::of(&func.dfg, store)?.pointer, i, j)));
    let why = match passed {
        Some((pointer, i, j)) => {
            format!("the store through {pointer} writes the same value if {i} == {j}")
        }
        None if found.by_facts => {
            "the tests on the way here show that nothing else has written these bytes".into()
        }
        None => "nothing else has written these bytes".into(),
    };
    format!("{loaded} = {part}{source}: {why}")
}
