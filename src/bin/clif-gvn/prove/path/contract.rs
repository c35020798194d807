//! What the contract lets a pass take for granted about addresses.
//!
//! Loads already pass over the stores that these conditions keep apart. The
//! solver needs them only before it calls something a difference.

use super::Path;
use crate::prove::memory::{Memory, Place};
use crate::prove::term::{Op, Term};
use cranelift_codegen::ir::StackSlot;

/// A load, a store, or one side of a copy.
#[derive(Clone, Copy)]
pub struct Access {
    pub place: Place,
    pub length: Term,
    pub write: bool,
    pub readonly: bool,
    /// The memory as others last left it.
    pub ground: Term,
    /// What a load gave.
    pub value: Option<Term>,
    /// Whether a bound promise covers that value.
    pub is_promised: bool,
}

/// A slot number. The two versions may give it to different slots, if those are private.
pub struct Slot {
    pub number: StackSlot,
    pub address: Term,
    /// The greater of its sizes.
    pub size: u32,
    /// The lesser of its alignments.
    pub align_shift: u8,
}

impl Path<'_> {
    pub(super) fn preconditions(&self) -> Vec<Term> {
        let mut conditions = self.frame_layout();
        let (t, entry) = (self.t, Memory::new(self.t).term(self.t));
        let range = |access: &Access| (access.place.address(t), access.length);
        for a in self.accesses() {
            for b in self.accesses() {
                let must_differ = a.readonly || a.place.is_in_other_region(&b.place);
                if b.write && must_differ {
                    conditions.push(t.disjoint(range(a), range(b)));
                }
                let reads_entry = b.readonly && b.place.slot.is_none();
                if a.readonly && !reads_entry && a.place.may_alias(&b.place) {
                    for index in 0..t.value(a.length).unwrap_or(0) as u64 {
                        let byte = |memory| t.byte(memory, range(a).0, index);
                        conditions.push(t.eq(byte(entry), byte(b.ground)));
                    }
                }
            }
            for (bit, slot) in self.slots.iter().enumerate() {
                let slot = (slot.address, t.like(slot.address, slot.size.into()));
                if a.place.slot.is_some() {
                    break;
                } else if a.place.reach >> bit & 1 == 0 {
                    conditions.push(t.disjoint(range(a), slot));
                } else {
                    let access = Op::Accessible { write: true };
                    let works = t.build(access, 1, &[range(a).0, a.length]);
                    conditions.push(t.implies(t.within(range(a), slot), works));
                }
            }
        }
        conditions
    }

    /// Slots are aligned, apart, and clear of both ends of memory.
    fn frame_layout(&self) -> Vec<Term> {
        let (t, mut conditions) = (self.t, Vec::new());
        let range = |slot: &Slot| (slot.address, t.like(slot.address, slot.size.into()));
        for (index, slot) in self.slots.iter().enumerate() {
            let (address, size) = range(slot);
            let low_bits = t.like(address, (1 << slot.align_shift) - 1);
            conditions.push(t.is_zero(t.and(address, low_bits)));
            conditions.push(t.is_nonzero(address));
            conditions.push(t.ule(address, t.not(size)));
            let earlier = self.slots[..index].iter();
            conditions.extend(earlier.map(|other| t.disjoint(range(slot), range(other))));
        }
        conditions
    }
}
