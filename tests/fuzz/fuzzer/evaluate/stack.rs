//! The stack slots of a run, and which of their bytes nothing has written.

use super::super::world::{Area, Frame, digest};
use super::lanes::fixed;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{Function, StackSlot, Type};

/// What a byte holds before it is written.
const GARBAGE: u8 = 0xa5;

struct Slot {
    address: u64,
    bytes: Vec<u8>,
    unwritten: Vec<u8>,
    /// The region that an access has named for each byte.
    regions: Vec<Option<Area>>,
}

/// Some bytes of memory.
pub struct Bytes<'a> {
    pub contents: &'a mut [u8],
    /// In a slot, `0xff` for each byte that may read as anything.
    pub unwritten: Option<&'a mut [u8]>,
}

pub struct Stack {
    /// The sized slots, then the dynamic ones.
    slots: Vec<Slot>,
    first: u64,
    distance: u64,
    /// Whether a callee or the runtime has read an unwritten byte.
    pub showed_garbage: bool,
}

impl Stack {
    /// Slots lie far apart at odd addresses, where no stray index lands. None is
    /// more aligned than it asks to be.
    pub fn new(func: &Function, pointer: Type) -> Self {
        let (first, distance) = match pointer.bits() {
            32 => (0x7a5c_d000, 0x0003_5000),
            _ => (0x7a5c_3e91_6b27_d000, 0x0000_0013_579b_d000),
        };
        let sized = func.sized_stack_slots.values();
        let dynamic = func.dynamic_stack_slots.values().map(|data| {
            let ty = func.get_concrete_dynamic_ty(data.dyn_ty).unwrap();
            (fixed(ty).bytes(), 4)
        });
        let shapes = sized.map(|s| (s.size, s.align_shift)).chain(dynamic);
        let slots = shapes.zip(0..).map(|((size, align_shift), index)| Slot {
            address: first + index * distance + (1 << align_shift),
            bytes: vec![GARBAGE; size as usize],
            unwritten: vec![0xff; size as usize],
            regions: vec![None; size as usize],
        });
        Self {
            slots: slots.collect(),
            first,
            distance,
            showed_garbage: false,
        }
    }

    pub fn address(&self, index: usize) -> u64 {
        self.slots[index].address
    }

    /// Whether `address` is so close to the slots that it must be derived from one.
    pub fn is_near(&self, address: u64) -> bool {
        address.abs_diff(self.first) < self.distance * 256
    }

    pub fn locate(&mut self, address: u64, size: usize) -> Option<Bytes<'_>> {
        let index = address.checked_sub(self.first)? / self.distance;
        let slot = self.slots.get_mut(index as usize)?;
        let start = address.checked_sub(slot.address)? as usize;
        let range = start..start.checked_add(size)?;
        Some(Bytes {
            contents: slot.bytes.get_mut(range.clone())?,
            unwritten: Some(&mut slot.unwritten[range]),
        })
    }

    /// Puts these bytes in `region`. False unless they are in a slot, and in no other region.
    pub fn claim(&mut self, address: u64, size: usize, region: Area) -> bool {
        let is_there = self.locate(address, size).is_some();
        is_there && matches!(region, Area::Stack | Area::Left | Area::Right) && {
            let slot = &mut self.slots[((address - self.first) / self.distance) as usize];
            let mut bytes = slot.regions[(address - slot.address) as usize..][..size].iter_mut();
            bytes.all(|known| *known.get_or_insert(region) == region)
        }
    }

    pub fn digest(&mut self, slots: impl Iterator<Item = StackSlot>) -> u64 {
        slots.fold(0, |state, slot| {
            let slot = &self.slots[slot.index()];
            self.showed_garbage |= slot.unwritten.contains(&0xff);
            digest(state, &slot.bytes)
        })
    }

    /// Changes every byte of `slot`, as a moving collector or a debugger may.
    pub fn disturb(&mut self, slot: StackSlot) {
        for byte in &mut self.slots[slot.index()].bytes {
            *byte = byte.wrapping_add(1);
        }
    }
}

impl Frame for Stack {
    fn exchange(&mut self, address: u64, bytes: [u8; 8]) -> Option<[u8; 8]> {
        let place = self.locate(address, 8)?;
        let old = std::mem::replace(place.contents.first_chunk_mut()?, bytes);
        self.showed_garbage |= place.unwritten?.contains(&0xff);
        Some(old)
    }
}
