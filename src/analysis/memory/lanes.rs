//! Memory cut into 64 lanes, so that a set of them is one word.
//!
//! Accesses in different lanes are disjoint. Alias regions share lanes once
//! there are more than 61, which only loses precision.

use super::slots::Slots;
use crate::ir::access::Access;
use crate::ir::callees::CallKind;
use crate::ir::effect::Effect;
use cranelift_codegen::ir::{Function, Inst};
use std::ops::BitOrAssign;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Lanes(u64);

const REGION_LANES: u32 = 61;

impl Lanes {
    pub const COUNT: usize = 64;
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);
    /// Every alias region, and memory in none.
    pub const REGIONS: Self = Self((1 << REGION_LANES) - 1);
    /// Written by opaque instructions alone. It stands for what only they
    /// change, such as which pages are mapped.
    pub const OPAQUE: Self = Self(1 << REGION_LANES);
    /// The stack slots that do not escape.
    pub const PRIVATE: Self = Self(2 << REGION_LANES);
    /// Written by every call, whatever it does to memory.
    pub const CALL: Self = Self(4 << REGION_LANES);
    /// All that an opaque instruction may write.
    pub const ESCAPED: Self = Self(Self::REGIONS.0 | Self::OPAQUE.0);

    #[inline]
    pub fn touched(access: &Access, slots: &Slots) -> Self {
        match access.flags.alias_region() {
            _ if slots.private(access.pointer).is_some() => Self::PRIVATE,
            Some(region) => Self(1 << (region.as_u32() % REGION_LANES)),
            None => Self::REGIONS,
        }
    }

    /// The lanes on which the outcome of `load` depends.
    #[inline]
    pub fn read(load: &Access, slots: &Slots) -> Self {
        match load.flags.readonly() {
            true => Self::NONE,
            false => Self::touched(load, slots),
        }
    }

    #[inline]
    pub fn written(func: &Function, inst: Inst, slots: &Slots) -> Self {
        let data = &func.dfg.insts[inst];
        match Effect::of(data) {
            Effect::Store => {
                Access::of(&func.dfg, inst).map_or(Self::ALL, |store| Self::touched(&store, slots))
            }
            Effect::Opaque if data.opcode().is_call() => {
                Self(Self::CALL.0 | Self::written_by_call(func, inst, slots).0)
            }
            Effect::Opaque => Self::ESCAPED,
            _ => Self::NONE,
        }
    }

    fn written_by_call(func: &Function, call: Inst, slots: &Slots) -> Self {
        match (
            slots.callees.kind(func, call),
            slots.callees.bulk(func, call),
        ) {
            (CallKind::Pure | CallKind::ReadOnly, _) => Self::NONE,
            (_, Some(bulk)) => Self::touched(&bulk.written(), slots),
            _ => Self::ESCAPED,
        }
    }

    /// The lanes whose contents `inst` reads, and those in which it leaves them
    /// or its operands. What an unknown callee does with them is not followed.
    pub fn carried(func: &Function, inst: Inst, slots: &Slots) -> (Self, Self) {
        let opcode = func.dfg.insts[inst].opcode();
        let all_if = |holds| if holds { Self::ESCAPED } else { Self::NONE };
        match (Access::of(&func.dfg, inst), slots.callees.bulk(func, inst)) {
            (Some(store), _) if store.is_store() => (Self::NONE, Self::touched(&store, slots)),
            (Some(load), _) => (Self::read(&load, slots), Self::NONE),
            (_, Some(bulk)) => (
                bulk.read()
                    .map_or(Self::NONE, |source| Self::touched(&source, slots)),
                Self::touched(&bulk.written(), slots),
            ),
            _ => (all_if(opcode.can_load()), all_if(opcode.can_store())),
        }
    }

    #[inline]
    pub fn meets(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    #[inline]
    pub fn includes(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    #[inline]
    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    #[inline]
    pub fn indices(self) -> impl Iterator<Item = usize> {
        let nonzero = |bits: u64| (bits != 0).then_some(bits);
        std::iter::successors(nonzero(self.0), move |bits| nonzero(bits & (bits - 1)))
            .map(|bits| bits.trailing_zeros() as usize)
    }
}

impl BitOrAssign for Lanes {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}
