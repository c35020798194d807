//! Memory cut into 64 lanes, so that a set of them is one word.
//!
//! Accesses in different lanes are disjoint. Alias regions share lanes once
//! there are more than 61, which only loses precision.

use super::slots::Slots;
use crate::ir::access::Access;
use crate::ir::effect::Effect;
use cranelift_codegen::ir::{DataFlowGraph, Function, Inst};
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
    /// Written by opaque instructions alone. It stands for which pages are
    /// mapped, and for where a collector has put its objects.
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
        match (load.flags.readonly(), load.flags.notrap()) {
            (true, true) => Self::NONE,
            (true, false) => Self::OPAQUE,
            (false, _) => Self::touched(load, slots),
        }
    }

    #[inline]
    pub fn written(dfg: &DataFlowGraph, inst: Inst, slots: &Slots) -> Self {
        match Effect::of(&dfg.insts[inst]) {
            Effect::Store => {
                Access::of(dfg, inst).map_or(Self::ALL, |store| Self::touched(&store, slots))
            }
            Effect::Opaque if dfg.insts[inst].opcode().is_call() => {
                Self(Self::ESCAPED.0 | Self::CALL.0)
            }
            Effect::Opaque => Self::ESCAPED,
            _ => Self::NONE,
        }
    }

    /// The lanes whose contents `inst` gives as results, and those in which it
    /// leaves its operands. What a callee does with them is not followed.
    pub fn carried(func: &Function, inst: Inst, slots: &Slots) -> (Self, Self) {
        let opcode = func.dfg.insts[inst].opcode();
        let all_if = |holds| if holds { Self::ESCAPED } else { Self::NONE };
        match Access::of(&func.dfg, inst) {
            Some(store) if store.is_store() => (Self::NONE, Self::touched(&store, slots)),
            Some(load) if load.flags.readonly() => (Self::NONE, Self::NONE),
            Some(load) => (Self::touched(&load, slots), Self::NONE),
            None => (all_if(opcode.can_load()), all_if(opcode.can_store())),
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
