//! The loads, stores and barriers of each block, in order.

use super::lanes::Lanes;
use super::slots::{Exposure, Slots};
use crate::analysis::flow::Flow;
use crate::ir::access::Access;
use crate::ir::address::Sum;
use crate::ir::callees::CallKind;
use crate::ir::effect::Effect;
use crate::ir::survey::is_argument;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, StackSlot};
use cranelift_entity::SecondaryMap;
use std::ops::Range;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It shows what memory holds.
    Read,
    Write,
    /// It may write anything in its lanes.
    Barrier,
}

#[derive(Clone, Copy)]
pub(crate) struct Event {
    pub inst: Inst,
    pub role: Role,
    pub lanes: Lanes,
    /// The slot that it touches.
    pub slot: Option<StackSlot>,
    /// Its instruction's position in reverse postorder.
    position: u32,
    /// Whether its value may rest on a path fact.
    pub by_facts: bool,
    /// Its place in `Events::places`, once the walk has reached it.
    place: Option<u32>,
}

/// An access and its address.
#[derive(Clone)]
pub(crate) struct Place {
    pub access: Access,
    pub address: Sum,
}

#[derive(Default)]
pub(crate) struct Events {
    pub list: Vec<Event>,
    places: Vec<Place>,
    blocks: SecondaryMap<Block, Range<usize>>,
}

impl Place {
    /// What `inst` loads, stores, copies to or fills.
    pub fn of(func: &Function, slots: &Slots, inst: Inst) -> Option<Self> {
        let access = Access::of(&func.dfg, inst);
        let access = access.or_else(|| Some(slots.callees.bulk(func, inst)?.written()))?;
        Some(Self::new(func, access))
    }

    pub fn new(func: &Function, access: Access) -> Self {
        let address = Sum::of_access(&func.dfg, &access);
        Self { address, access }
    }

    /// How many bytes after the start of `other` this starts, if the two have one base.
    #[inline]
    pub fn distance_from(&self, other: &Self) -> Option<u64> {
        let distance = self.address.offset.wrapping_sub(other.address.offset);
        self.address
            .same_base(&other.address)
            .then_some(distance & self.address.width.mask())
    }

    /// Whether it surely has all the bytes of `other`.
    #[inline]
    pub fn covers(&self, other: &Self) -> bool {
        let end = other
            .distance_from(self)
            .map(|distance| distance.saturating_add(other.access.size.into()));
        other.access.size != 0 && end.is_some_and(|end| end <= self.access.size.into())
    }

    /// Whether it surely has some byte of `other`.
    #[inline]
    pub fn overlaps(&self, other: &Self) -> bool {
        let starts_in = |a: &Self, b: &Self| {
            a.distance_from(b)
                .is_some_and(|distance| distance < b.access.size.into())
        };
        starts_in(self, other) || starts_in(other, self)
    }

    /// Whether it is a fixed distance from an argument. The caller cannot know
    /// this frame, so that is in none of its slots.
    pub fn is_from_argument(&self, func: &Function) -> bool {
        self.address.slot.is_none()
            && matches!(self.address.terms[..], [term] if term.stride == 1 && is_argument(func, term.value))
    }

    /// For a plain load: zero-extending loads of its first and its second half.
    pub fn halves(&self) -> Option<[Self; 2]> {
        let opcode = match (self.access.opcode, self.access.size) {
            (Opcode::Load, 2) => Opcode::Uload8,
            (Opcode::Load, 4) => Opcode::Uload16,
            (Opcode::Load, 8) => Opcode::Uload32,
            _ => return None,
        };
        let size = self.access.size / 2;
        let first = Self {
            access: Access {
                opcode,
                size,
                ..self.access
            },
            address: self.address.clone(),
        };
        let mut second = first.clone();
        second.access.offset = first.access.offset.checked_add(size as i32)?;
        second.address.offset =
            first.address.offset.wrapping_add(size.into()) & first.address.width.mask();
        Some([first, second])
    }
}

impl Events {
    pub fn compute(&mut self, func: &Function, flow: &Flow, slots: &Slots) {
        self.list.clear();
        self.places.clear();
        reset(&mut self.blocks, func.dfg.num_blocks());
        let mut position = 0;
        for &block in &flow.rpo {
            let start = self.list.len();
            for inst in func.layout.block_insts(block) {
                let effect = Effect::of(&func.dfg.insts[inst]);
                if matches!(effect, Effect::Load | Effect::Store | Effect::Opaque) {
                    self.list.extend(Event::of(func, slots, inst, position));
                }
                position += 1;
            }
            self.blocks[block] = start..self.list.len();
        }
    }

    #[inline]
    pub fn of_block(&self, block: Block) -> Range<usize> {
        self.blocks[block].clone()
    }

    #[inline]
    pub fn place(&self, index: usize) -> Option<&Place> {
        Some(&self.places[self.list[index].place? as usize])
    }

    /// Records where an event reads or writes, now that its operands are final.
    pub fn settle(&mut self, index: usize, place: Place) {
        self.list[index].place = Some(self.places.len() as u32);
        self.places.push(place);
    }
}

impl Event {
    /// `inst` loads, stores or is opaque.
    #[inline]
    fn of(func: &Function, slots: &Slots, inst: Inst, position: u32) -> Option<Self> {
        let (role, access) = match Access::of(&func.dfg, inst) {
            Some(store) if store.is_store() => (Role::Write, Some(store)),
            Some(load) if load.size == 0 || load.flags.readonly() => return None,
            Some(load) => (Role::Read, Some(load)),
            None => match slots.callees.kind(func, inst) {
                CallKind::Pure | CallKind::ReadOnly => return None,
                _ => (
                    Role::Write,
                    slots.callees.bulk(func, inst).map(|bulk| bulk.written()),
                ),
            },
        };
        Some(Self {
            inst,
            role: if access.is_some_and(|access| access.size != 0) {
                role
            } else {
                Role::Barrier
            },
            lanes: access.map_or(Lanes::ESCAPED, |access| Lanes::touched(&access, slots)),
            slot: access.and_then(|access| slots.slot(access.pointer)),
            position,
            by_facts: false,
            place: None,
        })
    }

    /// Whether lanes or slots alone keep it from what `later` touches.
    #[inline]
    pub fn is_apart_from(&self, later: &Self, slots: &Slots) -> bool {
        !self.lanes.meets(later.lanes)
            || match (self.slot, later.slot) {
                (Some(a), Some(b)) => a != b,
                (None, Some(slot)) => Exposure::EscapesAt(self.position) < slots.exposure(slot),
                (_, None) => false,
            }
    }

    /// The same moment, at the bytes of `access`.
    pub fn aimed_at(&self, access: &Access, slots: &Slots) -> Self {
        Self {
            lanes: Lanes::touched(access, slots),
            slot: slots.slot(access.pointer),
            ..*self
        }
    }
}
