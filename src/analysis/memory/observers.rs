//! Decides whether anything can observe a store, by searching forward.
//!
//! Memory outside private slots is observed by all that can trap, call or
//! return, and by a loop, which may never end. A store that may itself trap is
//! unobserved only if the next thing to happen is the same trap.

use super::events::Place;
use super::slots::Slots;
use crate::analysis::flow::Flow;
use crate::budget;
use crate::ir::control::destinations;
use crate::ir::effect::Effect;
use cranelift_codegen::ir::{Block, Function, Inst, StackSlot, TrapCode};
use smallvec::SmallVec;

/// What one instruction means for the stored bytes.
#[derive(PartialEq)]
enum Fate {
    Untouched,
    Overwritten,
    Observed,
}

struct Stored<'a> {
    func: &'a Function,
    slots: &'a Slots,
    place: Place,
    private_slot: Option<StackSlot>,
    trap: Option<TrapCode>,
}

/// Whether `store` can go, or `None` if the search ran out of budget.
pub(crate) fn is_unobserved(
    func: &Function,
    flow: &Flow,
    slots: &Slots,
    block: Block,
    store: Inst,
) -> Option<bool> {
    if traps_in_view(func, store) {
        return Some(false);
    }
    let Some(place) = Place::of(func, store).filter(|place| place.access.size != 0) else {
        return Some(false);
    };
    let private_slot = slots.private(place.access.pointer);
    if private_slot.is_some_and(|slot| !slots.is_loaded(slot)) {
        return Some(true);
    }
    let stored = Stored {
        func,
        slots,
        trap: possible_trap(func, slots, &place),
        place,
        private_slot,
    };
    // In another iteration, an address with terms is another address.
    let may_loop = private_slot.is_some() && stored.place.address.terms.is_empty();
    let mut steps = budget::DEAD_STORE_STEPS;
    let mut paths = SmallVec::<[_; 4]>::from_elem((block, func.layout.next_inst(store)), 1);
    let mut next = 0;
    'paths: while let Some(&(block, start)) = paths.get(next) {
        next += 1;
        for inst in std::iter::successors(start, |&inst| func.layout.next_inst(inst)) {
            steps = steps.checked_sub(1)?;
            match stored.fate(inst) {
                Fate::Untouched => {}
                Fate::Overwritten => continue 'paths,
                Fate::Observed => return Some(false),
            }
            for call in destinations(&func.dfg, inst) {
                steps = steps.checked_sub(1)?;
                let target = call.block(&func.dfg.value_lists);
                if flow.is_back_edge(block, target) && !may_loop {
                    return Some(false);
                }
                let path = (target, func.layout.first_inst(target));
                if !paths.contains(&path) {
                    paths.push(path);
                }
            }
        }
    }
    Some(true)
}

/// A quick answer for most stores: it may trap, and what follows it at once is
/// neither a store nor a branch.
fn traps_in_view(func: &Function, store: Inst) -> bool {
    let data = &func.dfg.insts[store];
    let following = std::iter::successors(func.layout.next_inst(store), |&inst| {
        func.layout.next_inst(inst)
    });
    let mut effects = following.map(|inst| Effect::of(&func.dfg.insts[inst]));
    func.sized_stack_slots.is_empty()
        && data.memflags_trap_code(&func.dfg).is_some()
        && !matches!(
            effects.find(|&effect| effect != Effect::Pure),
            Some(Effect::Store | Effect::Branch)
        )
}

/// The trap that an access may raise. A stack slot is always there.
pub(crate) fn possible_trap(func: &Function, slots: &Slots, place: &Place) -> Option<TrapCode> {
    let is_on_stack = slots.private(place.access.pointer).is_some()
        || place.address.is_inside_slot(func, place.access.size);
    place.access.flags.trap_code().filter(|_| !is_on_stack)
}

impl Stored<'_> {
    fn fate(&self, inst: Inst) -> Fate {
        let is_private = self.private_slot.is_some();
        match Effect::of(&self.func.dfg.insts[inst]) {
            Effect::Pure | Effect::Branch => Fate::Untouched,
            Effect::Check | Effect::Opaque if is_private => Fate::Untouched,
            Effect::Check | Effect::Opaque => Fate::Observed,
            Effect::Load | Effect::Store => {
                Place::of(self.func, inst).map_or(Fate::Observed, |later| self.fate_at(&later))
            }
        }
    }

    fn fate_at(&self, later: &Place) -> Fate {
        let (mine, theirs) = (&self.place, later);
        let (my_size, their_size) = (u64::from(mine.access.size), u64::from(theirs.access.size));
        let mask = mine.address.width.mask();
        // How far into the later access the stored bytes start.
        let distance = (mine.address.same_base(&theirs.address) && their_size != 0)
            .then(|| mine.address.offset.wrapping_sub(theirs.address.offset) & mask);
        let covers = theirs.access.is_store()
            && distance.is_some_and(|distance| distance.saturating_add(my_size) <= their_size);
        let their_trap = possible_trap(self.func, self.slots, later);
        // A trap here would have kept the later store's flags from being relied on.
        let traps_alike = match self.trap {
            Some(_) => {
                their_trap.is_some()
                    && !theirs.access.may_tear()
                    && my_size == their_size
                    && mine.access.flags == theirs.access.flags
            }
            None => their_trap.is_none(),
        };
        if covers && traps_alike {
            return Fate::Overwritten;
        }
        // If the store traps, this access must not have happened: it may write,
        // or be `notrap` only because the store came first.
        if self.trap.is_some() || their_trap.is_some() && self.private_slot.is_none() {
            return Fate::Observed;
        }
        if theirs.access.is_store() {
            return Fate::Untouched;
        }
        let is_elsewhere = mine.access.in_other_region(&theirs.access)
            || self.private_slot != self.slots.private(theirs.access.pointer)
            || distance.is_some_and(|distance| {
                distance >= their_size && distance.wrapping_neg() & mask >= my_size
            });
        if is_elsewhere {
            Fate::Untouched
        } else {
            Fate::Observed
        }
    }
}
