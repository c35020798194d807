//! The loads, stores and barriers of each block, in order.

use super::lanes::Lanes;
use super::slots::Slots;
use crate::analysis::flow::Flow;
use crate::ir::access::Access;
use crate::ir::address::Sum;
use crate::ir::effect::Effect;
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

pub(crate) struct Event {
    pub inst: Inst,
    pub role: Role,
    pub lanes: Lanes,
    pub private_slot: Option<StackSlot>,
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
    pub fn of(func: &Function, inst: Inst) -> Option<Self> {
        Some(Self::new(func, Access::of(&func.dfg, inst)?))
    }

    pub fn new(func: &Function, access: Access) -> Self {
        let address = Sum::of_access(&func.dfg, &access);
        Self { address, access }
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
        for &block in &flow.rpo {
            let start = self.list.len();
            for inst in func.layout.block_insts(block) {
                let effect = Effect::of(&func.dfg.insts[inst]);
                if matches!(effect, Effect::Load | Effect::Store | Effect::Opaque) {
                    self.list.extend(Event::of(func, slots, inst));
                }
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
    fn of(func: &Function, slots: &Slots, inst: Inst) -> Option<Self> {
        let (role, lanes, private_slot) = match Access::of(&func.dfg, inst) {
            Some(load) if !load.is_store() && Lanes::read(&load, slots) == Lanes::NONE => {
                return None;
            }
            Some(access) => {
                let role = match (access.is_store(), access.size) {
                    (false, 0) => return None,
                    (false, _) => Role::Read,
                    (true, 0) => Role::Barrier,
                    (true, _) => Role::Write,
                };
                (
                    role,
                    Lanes::touched(&access, slots),
                    slots.private(access.pointer),
                )
            }
            None => (Role::Barrier, Lanes::ESCAPED, None),
        };
        Some(Self {
            inst,
            role,
            lanes,
            private_slot,
            by_facts: false,
            place: None,
        })
    }

    /// Whether lanes or slots alone keep the two apart.
    #[inline]
    pub fn is_apart_from(&self, other: &Self) -> bool {
        !self.lanes.meets(other.lanes)
            || self
                .private_slot
                .zip(other.private_slot)
                .is_some_and(|(a, b)| a != b)
    }
}
