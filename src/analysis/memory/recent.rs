//! Finds the last access to the same bytes in constant time, however long ago.
//!
//! Accesses are noted in the order of the walk, and chained by base and 16-byte
//! cell. Every write on a forward path between two accesses is noted between
//! them, and a loop's writes are noted at its header. So the latest access to a
//! cell still holds if it dominates, and every write since had the same base.

use super::events::{Events, Place, Role};
use super::lanes::Lanes;
use crate::analysis::flow::Flow;
use crate::budget;
use crate::tables::recycle;
use cranelift_codegen::ir::Block;
use rustc_hash::{FxBuildHasher, FxHashMap};
use std::hash::BuildHasher;

const CELL_BYTES: u64 = 16;

/// Counts the accesses and writes noted so far.
type Time = u32;

struct Entry {
    event: u32,
    block: Block,
    time: Time,
    /// The cell's previous entry, as an index plus one.
    previous: u32,
}

/// The latest writes to one set of lanes.
struct Writes {
    lanes: Lanes,
    latest: Time,
    /// An event that has the base of the latest, if that is in the cells.
    base: Option<u32>,
    /// The latest write that has another base.
    foreign: Time,
}

pub(crate) enum Lookup {
    /// Nothing has touched these bytes through this base.
    Untouched,
    /// This event touched some of them last, and nothing has written any since.
    Last(usize),
    Unclear,
}

#[derive(Default)]
pub(crate) struct Recent {
    cells: FxHashMap<u64, u32>,
    entries: Vec<Entry>,
    writes: Vec<Writes>,
    now: Time,
}

/// A key for each cell that `place` touches. A collision only lengthens a chain.
#[inline]
fn cells(place: &Place) -> impl Iterator<Item = u64> + use<> {
    let address = &place.address;
    let base = FxBuildHasher.hash_one((address.slot, &address.terms[..]));
    let last_byte = address
        .offset
        .wrapping_add(u64::from(place.access.size) - 1)
        & address.width.mask();
    let (first, last) = (address.offset / CELL_BYTES, last_byte / CELL_BYTES);
    [Some(first), (last != first).then_some(last)]
        .into_iter()
        .flatten()
        .map(move |cell| base.wrapping_add(cell))
}

impl Recent {
    pub fn clear(&mut self) {
        recycle(&mut self.cells);
        self.entries.clear();
        self.writes.clear();
        self.now = 0;
    }

    /// Notes a write of which only the lanes are known.
    pub fn clobber(&mut self, lanes: Lanes) {
        self.now += 1;
        let now = self.now;
        let writes = self.writes_to(lanes);
        (writes.latest, writes.foreign, writes.base) = (now, now, None);
    }

    fn writes_to(&mut self, lanes: Lanes) -> &mut Writes {
        let find = |writes: &[Writes], lanes| writes.iter().position(|known| known.lanes == lanes);
        let is_full = self.writes.len() >= budget::RECENT_LANE_SETS;
        let lanes = if is_full && find(&self.writes, lanes).is_none() {
            Lanes::ALL
        } else {
            lanes
        };
        let index = find(&self.writes, lanes).unwrap_or_else(|| {
            self.writes.push(Writes {
                lanes,
                latest: 0,
                base: None,
                foreign: 0,
            });
            self.writes.len() - 1
        });
        &mut self.writes[index]
    }

    /// Notes `event`, whose place is settled if it has one.
    pub fn note(&mut self, events: &Events, event: usize, block: Block) {
        let own = &events.list[event];
        let Some(place) = events.place(event).filter(|place| place.fits_cells()) else {
            return self.clobber(own.lanes);
        };
        self.now += 1;
        let time = self.now;
        for cell in cells(place) {
            let previous = self
                .cells
                .insert(cell, self.entries.len() as u32 + 1)
                .unwrap_or(0);
            self.entries.push(Entry {
                event: event as u32,
                block,
                time,
                previous,
            });
        }
        if own.role == Role::Write {
            let writes = self.writes_to(own.lanes);
            if !has_base(events, writes.base, place) {
                (writes.foreign, writes.base) = (writes.latest, Some(event as u32));
            }
            writes.latest = time;
        }
    }

    /// What last touched `wanted`, which lies in `lanes`, on the way to `block`.
    pub fn find(
        &self,
        events: &Events,
        flow: &Flow,
        block: Block,
        wanted: &Place,
        lanes: Lanes,
    ) -> Lookup {
        let mut last: Option<&Entry> = None;
        for cell in cells(wanted) {
            let mut link = self.cells.get(&cell).copied().unwrap_or(0);
            for step in 0.. {
                let Some(entry) = link
                    .checked_sub(1)
                    .map(|index| &self.entries[index as usize])
                else {
                    break;
                };
                let earlier = events.place(entry.event as usize).expect("it was settled");
                let is_write = events.list[entry.event as usize].role == Role::Write;
                if earlier.overlaps(wanted)
                    && (is_write || earlier.covers(wanted) && flow.dominates(entry.block, block))
                {
                    last = last.filter(|last| last.time > entry.time).or(Some(entry));
                    break;
                } else if step == budget::RECENT_ACCESSES_PER_CELL {
                    return Lookup::Unclear;
                }
                link = entry.previous;
            }
        }
        let Some(last) = last else {
            return Lookup::Untouched;
        };
        let spares_it = |writes: &Writes| {
            !writes.lanes.meets(lanes)
                || writes.latest <= last.time
                || writes.foreign <= last.time && has_base(events, writes.base, wanted)
        };
        match flow.dominates(last.block, block) && self.writes.iter().all(spares_it) {
            true => Lookup::Last(last.event as usize),
            false => Lookup::Unclear,
        }
    }
}

#[inline]
fn has_base(events: &Events, event: Option<u32>, place: &Place) -> bool {
    let other = event.and_then(|event| events.place(event as usize));
    other.is_some_and(|other| other.address.same_base(&place.address))
}

impl Place {
    /// Whether it is a plain access that touches at most two cells.
    #[inline]
    pub fn fits_cells(&self) -> bool {
        !self.access.is_bulk() && (1..=CELL_BYTES).contains(&self.access.size.into())
    }
}
