//! What a function has written since others last could.
//!
//! Writes through one base are kept together as a run of bytes, and a byte
//! that is overwritten leaves its run. So memory looks the same whether or not
//! stores were merged, split, reordered or removed as dead.

use super::term::{MEMORY, Op, Origin, Slots, Term, Terms};
use std::collections::BTreeMap;

/// Where an access goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Place {
    pub base: Term,
    pub offset: u64,
    /// The slot whose address is a summand of the base.
    pub slot: Option<u32>,
    /// The slots that it may lie in.
    pub reach: Slots,
    pub region: Option<u32>,
}

impl Place {
    pub fn new(t: &Terms, address: Term, region: Option<u32>) -> Self {
        let (base, offset) = t.split_offset(address);
        let mut slots = t
            .summands(base)
            .into_iter()
            .filter_map(|part| match t.op(part) {
                Op::Slot(bit) => Some(bit),
                _ => None,
            });
        let slot = slots.next().filter(|_| slots.next().is_none());
        Self {
            base,
            offset,
            slot,
            reach: slot.map_or(t.origin(base).slots, |bit| 1 << bit),
            region,
        }
    }

    pub fn address(&self, t: &Terms) -> Term {
        t.offset(self.base, self.offset)
    }

    pub fn is_in_other_region(&self, other: &Self) -> bool {
        self.region.zip(other.region).is_some_and(|(a, b)| a != b)
    }

    pub fn may_alias(&self, other: &Self) -> bool {
        let outside_slots = self.slot.is_none() && other.slot.is_none();
        !self.is_in_other_region(other) && (outside_slots || self.reach & other.reach != 0)
    }

    fn offsets(&self, t: &Terms, length: usize) -> Vec<u64> {
        let offset = |index| t.wrap(self.base, self.offset.wrapping_add(index));
        (0..length as u64).map(offset).collect()
    }
}

#[derive(Clone, Copy)]
struct Write {
    place: Place,
    /// A `Run`, a `Copy` or a `Fill`.
    term: Term,
}

impl Write {
    fn is_run_from(&self, t: &Terms, base: Term) -> bool {
        self.place.base == base && t.op(self.term) == Op::Run
    }

    fn is_seen_with(&self, slots: Slots) -> bool {
        self.place.slot.is_none() || self.place.reach & slots != 0
    }
}

#[derive(Clone)]
pub struct Memory {
    writes: Vec<Write>,
    /// All but the private slots, as others left it.
    shared: Term,
}

impl Memory {
    /// Memory on entry.
    pub fn new(t: &Terms) -> Self {
        Self {
            writes: Vec::new(),
            shared: t.unknown("memory", MEMORY, &[]),
        }
    }

    /// What the writes lie on top of, at `place`.
    pub fn ground(&self, t: &Terms, place: &Place) -> Term {
        if place.slot.is_none() || place.reach & t.origin(self.shared).slots != 0 {
            return self.shared;
        }
        let origin = Origin {
            slots: 0,
            uninitialised: true,
        };
        t.unknown_from(origin, "junk", MEMORY, &[])
    }

    /// All that an access of unknown length at `place` may see.
    pub fn seen_from(&self, t: &Terms, place: &Place) -> Term {
        let writes = self
            .writes
            .iter()
            .filter(|write| write.place.may_alias(place));
        layer(t, self.ground(t, place), writes)
    }

    /// The bytes from `place` on.
    pub fn read(&self, t: &Terms, place: &Place, length: usize) -> Vec<Term> {
        let (mut own, mut others) = (BTreeMap::new(), Vec::new());
        for write in &self.writes {
            if write.is_run_from(t, place.base) {
                let bytes = t.bytes_of(write.term).into_iter();
                own.extend(bytes.map(|(offset, byte)| (offset, (byte, others.len()))));
            } else if write.place.may_alias(place) {
                others.push(write);
            }
        }
        let mut unwritten = None;
        let byte = |offset| {
            let memory = match own.get(&offset) {
                Some(&(byte, older)) if older == others.len() => return byte,
                Some(&(byte, older)) => {
                    let ground = t.build(Op::Everywhere, MEMORY, &[byte]);
                    layer(t, ground, others[older..].iter().copied())
                }
                None => *unwritten
                    .get_or_insert_with(|| layer(t, self.ground(t, place), others.iter().copied())),
            };
            t.byte(memory, place.base, offset)
        };
        place.offsets(t, length).into_iter().map(byte).collect()
    }

    pub fn write(&mut self, t: &Terms, place: &Place, bytes: &[Term]) {
        let offsets = place.offsets(t, bytes.len());
        let mut new: BTreeMap<u64, Term> = offsets.iter().copied().zip(bytes.to_vec()).collect();
        self.edit_runs(t, Some(place.base), |_, offset, byte| {
            (!new.contains_key(&offset)).then_some(byte)
        });
        for (offset, old) in offsets.iter().zip(self.read(t, place, bytes.len())) {
            if new[offset] == old {
                new.remove(offset);
            }
        }
        if new.is_empty() {
            return;
        }
        match self
            .writes
            .iter_mut()
            .rfind(|write| write.place.may_alias(place))
        {
            Some(last) if last.is_run_from(t, place.base) && last.place.region == place.region => {
                new.extend(t.bytes_of(last.term));
                last.term = t.run(place.base, new);
            }
            _ => self.write_bulk(place, t.run(place.base, new)),
        }
    }

    pub fn write_bulk(&mut self, &place: &Place, term: Term) {
        self.writes.push(Write { place, term });
    }

    /// Changes or drops each byte of the runs from `base`, or of all runs.
    fn edit_runs(
        &mut self,
        t: &Terms,
        base: Option<Term>,
        mut edit: impl FnMut(&Place, u64, Term) -> Option<Term>,
    ) {
        self.writes.retain_mut(|write| {
            if !write.is_run_from(t, base.unwrap_or(write.place.base)) {
                return true;
            }
            let old = t.bytes_of(write.term);
            let edited = |&(offset, byte)| Some((offset, edit(&write.place, offset, byte)?));
            let new: Vec<(u64, Term)> = old.iter().filter_map(edited).collect();
            if new != old {
                write.term = t.run(write.place.base, new.iter().copied());
            }
            !new.is_empty()
        });
    }

    /// `slots`, and those that others could find through them or through memory.
    pub fn reachable(&self, t: &Terms, mut slots: Slots) -> Slots {
        slots |= t.origin(self.shared).slots;
        loop {
            let seen = self.writes.iter().filter(|write| write.is_seen_with(slots));
            match seen.fold(slots, |slots, write| slots | t.origin(write.term).slots) {
                same if same == slots => return slots,
                more => slots = more,
            }
        }
    }

    /// Lets others write anything outside the slots, and in `slots`.
    pub fn hand_over(&mut self, t: &Terms, name: &str, slots: Slots) {
        self.writes.retain(|write| !write.is_seen_with(slots));
        let origin = Origin {
            slots,
            uninitialised: false,
        };
        self.shared = t.unknown_from(origin, name, MEMORY, &[]);
    }

    /// What others see who can reach `slots`, with independent writes in a fixed order.
    pub fn seen_by_others(&self, slots: Slots) -> Self {
        let mut writes: Vec<Write> = Vec::new();
        for &write in self.writes.iter().filter(|write| write.is_seen_with(slots)) {
            let key = |write: &Write| (write.place.slot, write.place.region);
            let conflict = writes
                .iter()
                .rposition(|old| old.place.may_alias(&write.place));
            let free = conflict.map_or(0, |index| index + 1);
            let passed = writes[free..]
                .iter()
                .take_while(|old| key(old) <= key(&write));
            writes.insert(free + passed.count(), write);
        }
        Self { writes, ..*self }
    }

    pub fn term(&self, t: &Terms) -> Term {
        layer(t, self.shared, &self.writes)
    }

    /// Whether it depends on junk in ways that [`Memory::forgive_junk`] does not see.
    pub fn is_made_from_junk(&self, t: &Terms) -> bool {
        self.writes.iter().any(|write| match t.op(write.term) {
            Op::Run => {
                t.origin(write.place.base).uninitialised
                    || t.bytes_of(write.term)
                        .iter()
                        .any(|&(_, byte)| t.is_made_from_junk(byte))
            }
            _ => t.origin(write.term).uninitialised,
        })
    }

    /// Whether a long copy or fill may stand where the other version has junk.
    pub fn has_bulk_write_in_slot(&self, t: &Terms) -> bool {
        (self.writes.iter()).any(|write| write.place.slot.is_some() && t.op(write.term) != Op::Run)
    }

    /// Where this memory holds junk, `other` may hold anything. Makes the two agree
    /// there, and gives those addresses of junk that `other` has no run for.
    pub fn forgive_junk(&mut self, t: &Terms, other: &mut Self) -> Vec<Term> {
        let has_junk = |write: &Write| t.origin(write.term).uninitialised;
        let is_in_slot = |write: &Write| write.place.slot.is_some();
        if !self.writes.iter().any(has_junk) && !other.writes.iter().any(is_in_slot) {
            return Vec::new();
        }
        let written = |memory: &mut Self| {
            let mut bytes = BTreeMap::new();
            memory.edit_runs(t, None, |place, offset, byte| {
                bytes.insert((place.base, offset), byte);
                Some(byte)
            });
            bytes
        };
        let (ours, theirs) = (written(self), written(other));
        other.edit_runs(t, None, |&place, offset, byte| {
            let is_unwritten = !ours.contains_key(&(place.base, offset))
                && t.is_junk(self.read(t, &Place { offset, ..place }, 1)[0]);
            (!is_unwritten).then_some(byte)
        });
        let mut ignored = Vec::new();
        self.edit_runs(t, None, |place, offset, byte| {
            if !t.is_junk(byte) {
                return Some(byte);
            }
            let replacement = theirs.get(&(place.base, offset)).copied();
            ignored.extend(replacement.is_none().then(|| t.offset(place.base, offset)));
            replacement
        });
        ignored
    }
}

fn layer<'a>(t: &Terms, ground: Term, writes: impl IntoIterator<Item = &'a Write>) -> Term {
    let apply = |older, write: &Write| t.build(Op::After, MEMORY, &[older, write.term]);
    writes.into_iter().fold(ground, apply)
}
