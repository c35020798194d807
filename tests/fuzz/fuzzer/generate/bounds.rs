//! Heap accesses behind the bounds checks that Wasmtime emits.

use super::super::world::{Area, LEAST_BOUND};
use super::Generator;
use super::conditions::{Comparison, Term};
use super::places::{Marked, region};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{InstBuilder, Opcode, TrapCode, Value};

/// What a failed check does.
#[derive(Clone, Copy)]
enum Enforcement {
    ColdBlock,
    Trap,
    SpectreGuard,
    BranchAndGuard,
}

impl Generator<'_> {
    /// A run of checked accesses near one index.
    pub(super) fn checked_accesses(&mut self) {
        use Enforcement::*;
        let enforcement =
            self.dice
                .one_of(&[ColdBlock, ColdBlock, Trap, SpectreGuard, BranchAndGuard]);
        let mut index = self.heap_index();
        for _ in 0..self.dice.one_of(&[1, 2, 2, 3]) {
            self.checked_access(index, enforcement);
            match self.dice.below(12) {
                0 => self.call_statement(),
                1 => self.raise_bound(),
                2 => index = self.heap_index(),
                3 | 4 => {
                    let step = self.dice.detail(&[1, 4, -4, 8]);
                    index = self.plus(index, step);
                }
                _ => {}
            }
        }
    }

    /// Fields that are checked one by one, where the last check covers them all
    /// unless something between them can be seen.
    pub(super) fn checks_at_rising_offsets(&mut self) {
        let index = self.heap_index();
        let index = self.resize(index, I32, false);
        let (wide, bound) = (self.resize(index, I64, false), self.bound(true));
        let (base, index) = (
            self.heap_base(),
            self.resize(index, self.pointer_type(), false),
        );
        let pointer = self.binary(Opcode::Iadd, base, index);
        let (flags, form) = (
            self.region_flags(Area::Heap).with_notrap(),
            self.dice.seed(),
        );
        let mut offset = 0;
        for _ in 0..self.dice.one_of(&[2, 3, 3]) {
            let fails = self.scripted(form, |g| {
                let comparison = g.out_of_bounds(wide, bound, i128::from(offset) + 4);
                g.compare(comparison)
            });
            let is_odd = self.dice.percent(10);
            let code = if is_odd {
                self.trap_code()
            } else {
                TrapCode::HEAP_OUT_OF_BOUNDS
            };
            self.pos.ins().trapnz(fails, code);
            let value = self.load_at(I32, flags, (pointer, offset));
            self.observe(value);
            match self.dice.below(16) {
                0 => self.store_at(I32, flags, wide, (pointer, offset)),
                1 => self.conditional_trap(),
                2 => self.load_statement(),
                3 => self.store_statement(),
                _ => {}
            }
            offset += self.dice.detail(&[4, 4, 4, 8, 1]);
        }
    }

    fn heap_index(&mut self) -> Value {
        let ty = self.dice.one_of(&[I32, I32, I32, I32, I64]);
        let near_least = LEAST_BOUND as i128 - self.dice.detail(&[0, 1, 3, 4, 7, 8, 16, 32]);
        match self.dice.below(8) {
            0 => self.constant(ty, near_least),
            1 => {
                let index = self.integer(ty);
                let mask = self.dice.detail(&[15, 28, 31, 63]);
                self.with_constant(Opcode::Band, index, mask)
            }
            _ => {
                let subject = self.subject();
                self.resize(subject, ty, false)
            }
        }
    }

    /// The heap's length, or the other bound.
    pub(super) fn bound(&mut self, is_heap: bool) -> Value {
        let offset = Area::Bounds.span().start + if is_heap { 0 } else { 8 };
        let flags = region(Area::Bounds).with_notrap().and("aligned");
        self.pos.ins().load(I64, flags, self.arena, offset as i32)
    }

    fn raise_bound(&mut self) {
        let (old, other) = (self.bound(false), self.integer(I64));
        let new = self.binary(Opcode::Umax, old, other);
        let offset = Area::Bounds.span().start + 8;
        self.pos
            .ins()
            .store(region(Area::Bounds), new, self.arena, offset as i32);
    }

    /// A comparison that holds if `reach` bytes at `index` pass the bound.
    /// Some forms are wrong where a sum or difference wraps.
    fn out_of_bounds(&mut self, index: Value, bound: Value, reach: i128) -> Comparison {
        let term = |value, offset| Term {
            value: Some(value),
            offset,
        };
        let above = IntCC::UnsignedGreaterThan;
        let (cond, left, right) = match self.dice.below(10) {
            0 | 1 if reach == 1 => (
                IntCC::UnsignedGreaterThanOrEqual,
                index.into(),
                bound.into(),
            ),
            2 => (above, term(index, reach), bound.into()),
            3 => {
                let reach = self.constant(I64, reach);
                let end =
                    self.pos
                        .ins()
                        .uadd_overflow_trap(index, reach, TrapCode::HEAP_OUT_OF_BOUNDS);
                (above, end.into(), bound.into())
            }
            _ => (above, index.into(), term(bound, -reach)),
        };
        Comparison {
            ty: I64,
            cond,
            left,
            right,
        }
    }

    fn checked_access(&mut self, index: Value, enforcement: Enforcement) {
        let ty = self.dice.one_of(&[I8, I8, I16, I32, I32, I64]);
        let least = LEAST_BOUND as i32;
        let offset = self
            .dice
            .detail(&[0, 0, 0, 0, 1, 4, 4, 8, 12, least - 4, least - 1, least]);
        let reach = i128::from(offset) + i128::from(ty.bytes());
        let index = self.resize(index, I64, false);
        let is_heap = self.dice.percent(90);
        let bound = self.bound(is_heap);
        let mut comparison = self.out_of_bounds(index, bound, reach);
        let code = TrapCode::HEAP_OUT_OF_BOUNDS;
        match enforcement {
            Enforcement::SpectreGuard => {}
            Enforcement::Trap => {
                let fails = self.compare(comparison);
                self.pos.ins().trapnz(fails, code);
            }
            Enforcement::ColdBlock | Enforcement::BranchAndGuard => self.branch_to_trap(comparison),
        }
        let base = self.heap_base();
        let index = self.resize(index, self.pointer_type(), false);
        let mut address = (self.binary(Opcode::Iadd, base, index), offset);
        let mut flags = self.region_flags(Area::Heap);
        if matches!(
            enforcement,
            Enforcement::SpectreGuard | Enforcement::BranchAndGuard
        ) {
            let pointer = self.plus(address.0, offset.into());
            let null = self.address_constant(0);
            let inverted = self.dice.percent(20);
            if inverted {
                comparison.cond = comparison.cond.complement();
            }
            let test = self.compare(comparison);
            let (x, y) = if inverted {
                (pointer, null)
            } else {
                (null, pointer)
            };
            address = (self.pos.ins().select_spectre_guard(test, x, y), 0);
        } else if is_heap && reach <= least.into() && self.dice.percent(50) {
            flags.set_notrap();
        }
        if self.dice.percent(60) {
            let value = self.load_at(ty, flags, address);
            self.observe(value);
        } else {
            let value = self.storable(ty);
            self.store_at(ty, flags, value, address);
        }
    }

    fn branch_to_trap(&mut self, comparison: Comparison) {
        let fails = self.compare(comparison);
        let (cold, next) = (self.block(), self.block());
        self.pos.ins().brif(fails, cold, &[], next, &[]);
        self.enter(cold);
        self.raise();
        self.enter(next);
    }
}
