//! Decides whether anything can observe a store, a copy or a fill, by searching
//! forward.
//!
//! Memory outside private slots is observed by all that can trap or call, and by
//! a loop, which may never end; outside the frame, by a return too. A store that
//! may itself trap is unobserved only if the next thing to happen is the same trap.

use super::events::Place;
use super::slots::{Exposure, Slots};
use crate::analysis::flow::Flow;
use crate::budget;
use crate::ir::callees::CallKind;
use crate::ir::control::destinations;
use crate::ir::effect::Effect;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, StackSlot, TrapCode};
use smallvec::SmallVec;

/// A bit for each written byte that is still there. Beyond 128 they go as one.
type Bytes = u128;

struct Stored<'a> {
    func: &'a Function,
    slots: &'a Slots,
    place: Place,
    slot: Option<StackSlot>,
    exposure: Exposure,
    trap: Option<TrapCode>,
}

/// Whether `write` can go, or `None` if the search ran out of budget.
pub(crate) fn is_unobserved(
    func: &Function,
    flow: &Flow,
    slots: &Slots,
    block: Block,
    write: Inst,
    may_trap_instead: impl Fn(Inst) -> bool,
) -> Option<bool> {
    if traps_in_view(func, write, &may_trap_instead) {
        return Some(false);
    }
    let Some(place) = Place::of(func, slots, write) else {
        return Some(false);
    };
    let slot = slots.slot(place.access.pointer);
    let exposure = slot.map_or(Exposure::Public, |slot| slots.exposure(slot));
    let is_private = exposure == Exposure::Private;
    if is_private && slot.is_some_and(|slot| !slots.is_read(slot)) {
        return Some(true);
    } else if place.access.size == 0 {
        return Some(false);
    }
    let trap = possible_trap(func, slots, &place);
    let all = Bytes::MAX >> Bytes::BITS.saturating_sub(place.access.size);
    // In another iteration, an address with terms is another address.
    let may_loop = is_private && place.address.terms.is_empty();
    let stored = Stored {
        func,
        slots,
        place,
        slot,
        exposure,
        trap,
    };
    let mut steps = budget::DEAD_STORE_STEPS;
    let mut paths = SmallVec::<[_; 4]>::from_elem((block, func.layout.next_inst(write), all), 1);
    let mut next = 0;
    'paths: while let Some(&(block, start, mut left)) = paths.get(next) {
        next += 1;
        for inst in std::iter::successors(start, |&inst| func.layout.next_inst(inst)) {
            if Effect::of(&func.dfg.insts[inst]) == Effect::Pure {
                steps = steps.checked_sub(1)?;
                continue;
            }
            steps = steps.checked_sub(budget::DEAD_STORE_STEPS_PER_EFFECT)?;
            match stored.left_after(inst, left) {
                None => return Some(false),
                Some(0) if trap.is_some() && !may_trap_instead(inst) => return Some(false),
                Some(0) => continue 'paths,
                Some(bytes) => left = bytes,
            }
            for call in destinations(&func.dfg, inst) {
                steps = steps.checked_sub(budget::DEAD_STORE_STEPS_PER_EFFECT)?;
                let target = call.block(&func.dfg.value_lists);
                if flow.is_back_edge(block, target) && !may_loop {
                    return Some(false);
                }
                let start = func.layout.first_inst(target);
                if !paths
                    .iter()
                    .any(|path| path.1 == start && left & !path.2 == 0)
                {
                    paths.push((target, start, left));
                }
            }
        }
    }
    Some(true)
}

/// A quick answer for most stores: it may trap, and what follows it at once is
/// neither a branch nor a store that may trap instead.
fn traps_in_view(func: &Function, store: Inst, may_trap_instead: impl Fn(Inst) -> bool) -> bool {
    let data = &func.dfg.insts[store];
    let following = std::iter::successors(func.layout.next_inst(store), |&inst| {
        func.layout.next_inst(inst)
    });
    let mut effects = following.map(|inst| (inst, Effect::of(&func.dfg.insts[inst])));
    func.sized_stack_slots.is_empty()
        && data.memflags_trap_code(&func.dfg).is_some()
        && match effects.find(|&(_, effect)| effect != Effect::Pure) {
            Some((next, Effect::Store)) => !may_trap_instead(next),
            next => !matches!(next, Some((_, Effect::Branch))),
        }
}

/// The trap that an access may raise. A stack slot is always there.
pub(crate) fn possible_trap(func: &Function, slots: &Slots, place: &Place) -> Option<TrapCode> {
    let is_on_stack = slots.private(place.access.pointer).is_some()
        || place.address.is_inside_slot(func, place.access.size);
    place.access.flags.trap_code().filter(|_| !is_on_stack)
}

impl Stored<'_> {
    /// Which of `left` are still there after `inst`, or `None` if it observes any.
    fn left_after(&self, inst: Inst, left: Bytes) -> Option<Bytes> {
        let (func, slots) = (self.func, self.slots);
        let data = &func.dfg.insts[inst];
        if let Some(bulk) = slots.callees.bulk(func, inst) {
            if let Some(source) = bulk.read() {
                self.left_after_access(&Place::new(func, source), false, left)?;
            }
            return self.left_after_access(&Place::new(func, bulk.written()), true, left);
        }
        match Effect::of(data) {
            Effect::Pure | Effect::Branch => Some(left),
            Effect::Load | Effect::Store => {
                let later = Place::of(func, slots, inst)?;
                self.left_after_access(&later, later.access.is_store(), left)
            }
            _ if self.exposure == Exposure::Private => Some(left),
            _ if self.trap.is_some() => None,
            _ if data.opcode() == Opcode::Return => {
                (self.exposure != Exposure::Public).then_some(0)
            }
            _ => (slots.callees.kind(func, inst) == CallKind::Pure).then_some(left),
        }
    }

    fn left_after_access(&self, theirs: &Place, is_write: bool, left: Bytes) -> Option<Bytes> {
        let mine = &self.place;
        let their_trap = possible_trap(self.func, self.slots, theirs);
        if self.trap.is_some() {
            // If the store traps, any other access must not have happened: it may
            // write, or be `notrap` only because the store came first.
            let traps_alike = their_trap.is_some()
                && mine.access.flags == theirs.access.flags
                && !theirs.access.may_tear();
            return (is_write && traps_alike && theirs.covers(mine) && mine.covers(theirs))
                .then_some(0);
        }
        if their_trap.is_some() && self.exposure != Exposure::Private {
            return None;
        }
        let shared = self.shared_with(theirs);
        if is_write {
            let is_exact = mine.access.size <= Bytes::BITS || theirs.covers(mine);
            return Some(left & !shared.filter(|_| is_exact).unwrap_or(0));
        }
        let their_slot = self.slots.slot(theirs.access.pointer);
        let is_elsewhere = match (self.slot, their_slot) {
            _ if mine.access.in_other_region(&theirs.access) => true,
            (Some(mine), Some(theirs)) if mine != theirs => true,
            (Some(_), None) => {
                self.exposure == Exposure::Private || theirs.is_from_argument(self.func)
            }
            (None, Some(slot)) => {
                self.slots.exposure(slot) == Exposure::Private || mine.is_from_argument(self.func)
            }
            _ => shared.is_some_and(|shared| shared & left == 0),
        };
        is_elsewhere.then_some(left)
    }

    /// The written bytes that `theirs` touches, if that is known.
    fn shared_with(&self, theirs: &Place) -> Option<Bytes> {
        let mine = &self.place;
        let distance = theirs
            .distance_from(mine)
            .filter(|_| theirs.access.size != 0)?;
        if !mine.overlaps(theirs) {
            return Some(0);
        } else if mine.access.size > Bytes::BITS {
            return Some(Bytes::MAX);
        }
        let start = mine.address.width.signed(distance);
        let below = |end: i64| !Bytes::MAX.unbounded_shl(end.clamp(0, Bytes::BITS.into()) as u32);
        Some(below(start + i64::from(theirs.access.size)) & !below(start))
    }
}
