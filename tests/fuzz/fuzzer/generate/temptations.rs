//! Short programs in which a rewrite looks right, and often is not.
//!
//! Each needs more coincidences than random statements would bring together.

use super::super::world::Area;
use super::Generator;
use super::conditions::Comparison;
use super::places::{Base, Marked, Place, region};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64, I128};
use cranelift_codegen::ir::{InstBuilder, Opcode, TrapCode, Value};

impl Generator<'_> {
    pub(super) fn temptation(&mut self) {
        match self.dice.below(12) {
            0 => self.fact_about_this_iteration(),
            1 => self.store_before_next_iteration(),
            2 => self.overwritten_store(),
            3 => self.copies_of_changing_memory(),
            4 => self.equal_addresses_at_two_strides(),
            5 => self.clamped_movable_load(),
            6 => self.same_load_in_every_iteration(),
            7 => self.wide_store_across_the_bound(),
            8 => self.cleared_and_restored(),
            9 => self.readonly_in_a_written_region(),
            _ => self.readings_of_bounds(),
        }
    }

    /// An array of the usual type that can be written, on the stack if possible.
    fn array(&mut self) -> Place {
        let base = self.slot().map_or(Base::Area(Area::Left), Base::Slot);
        Place::element(base, self.profile.ty, self.subject())
    }

    pub(super) fn test(&mut self, cond: IntCC, left: Value, right: Value) -> Value {
        let (ty, left, right) = (self.type_of(left), left.into(), right.into());
        self.compare(Comparison {
            ty,
            cond,
            left,
            right,
        })
    }

    pub(super) fn when(&mut self, condition: Value, body: impl Fn(&mut Self)) {
        let (blocks, join) = (self.fork(condition), self.label());
        self.arms(&blocks, join, |g, index| {
            if index == 0 {
                body(g);
            }
            g.jump(join);
        });
    }

    /// `for i in 0..3 { first(i); if done { break } second(i) }`.
    pub(super) fn short_loop(
        &mut self,
        first: impl Fn(&mut Self, Value),
        second: impl Fn(&mut Self, Value),
    ) {
        let (header, latch, exit) = (self.label(), self.block(), self.block());
        let index = self
            .pos
            .func
            .dfg
            .append_block_param(header, self.profile.ty);
        let zero = self.constant(self.profile.ty, 0);
        let passed = self.passed_with([Some(zero)]);
        self.pos.ins().jump(header, &passed);
        self.enter_label(header);
        first(self, index);
        let more = self.with_constant(Opcode::Bxor, index, 2);
        self.pos.ins().brif(more, latch, &[], exit, &[]);
        let scope = self.scope.clone();
        self.enter(latch);
        second(self, index);
        let next = self.plus(index, 1);
        let passed = self.passed_with([Some(next)]);
        self.pos.ins().jump(header, &passed);
        self.scope = scope;
        self.enter(exit);
    }

    /// `A[k] = x; loop { if i != k { A[k] }; A[i] = y }`: an earlier `i` was `k`.
    fn fact_about_this_iteration(&mut self) {
        let k = self.index(true);
        let array = self.array().unmasked().at(k);
        self.write(array);
        let read_if_apart = |g: &mut Self, i| {
            let cond = g.integer_condition(50);
            let apart = g.test(cond, i, k);
            g.when(apart, |g| g.read(array));
        };
        self.short_loop(read_if_apart, |g, i| g.write(array.at(i)));
    }

    /// The store that follows round the loop has the same text and another index.
    fn store_before_next_iteration(&mut self) {
        let array = self.array();
        let write = |g: &mut Self, i| g.write(array.at(i));
        self.short_loop(write, write);
        self.read(array);
    }

    /// Two stores to a place that may fault, with one effect between them.
    fn overwritten_store(&mut self) {
        let area = self
            .dice
            .one_of(&[Area::Heap, Area::Constants, Area::Right]);
        let place = Place::element(Base::Area(area), self.profile.ty, self.subject()).unmasked();
        let other = self.array();
        self.write(place);
        match self.dice.below(5) {
            0 => self.conditional_trap(),
            1 => self.read(other.unmasked()),
            _ => self.write(other),
        }
        self.write(place);
    }

    /// Two stores to bytes of which only the first half may be in the heap.
    fn wide_store_across_the_bound(&mut self) {
        let offset = self.dice.detail(&[24, 24, 32]);
        let place = Place::field(Base::Area(Area::Heap), offset, I128);
        let (address, flags) = (self.address(place), self.flags(place, true));
        for _ in 0..2 {
            let value = self.operand(I128);
            self.store_at(I128, flags, value, address);
        }
    }

    /// `old = *p; *p = 0; ...; *p = old`.
    fn cleared_and_restored(&mut self) {
        let place = self.place();
        let old = self.load_whole(place);
        self.write(place);
        match self.dice.below(5) {
            0 => self.conditional_trap(),
            1 => self.load_statement(),
            2 => self.repeated_call(),
            _ => self.arithmetic(),
        }
        self.store(place, old);
    }

    /// `readonly` means nothing in a region that the function itself stores to.
    fn readonly_in_a_written_region(&mut self) {
        let (address, flags) = (
            self.base_address(Base::Area(Area::Right)),
            region(Area::Right),
        );
        let promised = flags.with_notrap().and("readonly");
        let promised = self.dice.one_of(&[promised, promised.and("can_move")]);
        let store_after = self.dice.below(3);
        for step in 0..3 {
            let value = self.load_at(I32, promised, address);
            self.observe(value);
            if step == store_after {
                let new = self.operand(I32);
                self.store_at(I32, flags, new, address);
            } else if self.dice.percent(40) {
                self.call_statement();
            }
        }
    }

    /// `A[i] = *p; *p = x; A[j] = *p; A[i]`.
    fn copies_of_changing_memory(&mut self) {
        let array = Place::element(Base::Area(Area::Left), self.profile.ty, self.subject());
        let source = Place::element(Base::Area(Area::Right), array.ty, self.subject());
        let first = self.load(source);
        self.store(array, first);
        self.write(source.at(first));
        let (second, j) = (
            self.rebuild(first, (self.arena, self.arena), 1),
            self.subject(),
        );
        self.store(array.at(j), second);
        self.read(array);
    }

    /// `A[2 * i] = i; A[j] = j; A[2 * i]`.
    fn equal_addresses_at_two_strides(&mut self) {
        let (i, j) = (self.index(true), self.index(true));
        let array = Place::element(Base::Area(Area::Left), self.profile.ty, j).unmasked();
        let factor = self.dice.detail(&[2, 3]);
        let scaled = self.with_constant(Opcode::Imul, i, factor);
        let other_factor = self.dice.detail(&[2, 4]);
        let other = self.with_constant(Opcode::Imul, j, other_factor);
        self.store(array.at(scaled), i);
        self.store(array.at(other), j);
        self.read(array.at(scaled));
    }

    /// The clamp looks needless under the branch, but the load may move above it.
    fn clamped_movable_load(&mut self) {
        let index = self.integer(self.pointer_type());
        let (limit, zero) = (self.address_constant(8), self.address_constant(0));
        let inside = self.test(IntCC::UnsignedLessThan, index, limit);
        self.when(inside, |g| {
            let inside = g.test(IntCC::UnsignedLessThan, index, limit);
            let clamped = g.pos.ins().select(inside, index, zero);
            let (base, offset) = g.base_address(Base::Area(Area::Constants));
            let pointer = g.commuted(Opcode::Iadd, base, clamped);
            let flags = g.region_flags(Area::Constants).with_notrap();
            let value = g.load_at(
                I32,
                flags.and("readonly").and("can_move"),
                (pointer, offset),
            );
            g.observe(value);
        });
    }

    /// A loop reads one address. The way into the loop may be what makes the load
    /// safe, or may write there, and so may the body.
    fn same_load_in_every_iteration(&mut self) {
        let (index, limit) = (self.integer(self.pointer_type()), self.address_constant(8));
        let inside = self.test(IntCC::UnsignedLessThan, index, limit);
        let (mut pointer, offset) = self.base_address(Base::Area(Area::Left));
        let may_trap = self.region_flags(Area::Left);
        let mut flags = may_trap.with_notrap();
        let can_move = self.dice.percent(40);
        match can_move {
            true => flags = flags.and("can_move"),
            false => pointer = self.commuted(Opcode::Iadd, pointer, index),
        }

        let (header, exit) = (self.label(), self.label());
        let left = self.pos.func.dfg.append_block_param(header, I32);
        let rounds = self.constant(I32, 2);
        let (passed, leaving) = (self.passed_with([Some(rounds)]), self.passed());
        let outer = self.scope.clone();
        let entry = self.dice.below(4);
        match entry {
            0 => _ = self.pos.ins().brif(inside, header, &passed, exit, &leaving),
            1 => self.call_then((header, &passed), (exit, &leaving)),
            _ => _ = self.pos.ins().jump(header, &passed),
        }

        self.enter_label(header);
        match self.dice.below(3) {
            _ if can_move || entry == 0 => {}
            0 => _ = self.pos.ins().trapz(inside, TrapCode::unwrap_user(1)),
            1 => _ = self.load_at(I64, may_trap, (pointer, offset)),
            _ => {
                let (onward, leaving) = (self.block(), self.passed());
                self.pos.ins().brif(inside, onward, &[], exit, &leaving);
                self.enter(onward);
            }
        }
        let value = self.load_at(I32, flags, (pointer, offset));
        self.observe(value);
        let area = self.dice.one_of(&[Area::Left, Area::Right, Area::Right]);
        self.write(Place::element(Base::Area(area), I32, left));
        let fewer = self.plus(left, -1);
        let (passed, leaving) = (self.passed_with([Some(fewer)]), self.passed());
        self.pos.ins().brif(left, header, &passed, exit, &leaving);
        self.scope = outer;
        self.enter_label(exit);
    }

    /// Compares two readings of the bounds, with a call between them.
    fn readings_of_bounds(&mut self) {
        let is_heap = self.dice.detail(&[true, false]);
        let earlier = self.bound(is_heap);
        self.call_statement();
        let is_same = self.dice.percent(70);
        let later = self.bound(is_heap == is_same);
        for _ in 0..2 {
            let cond = self.integer_condition(0);
            let answer = self.test(cond, earlier, later);
            self.observe(answer);
        }
    }
}
