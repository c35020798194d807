//! Values that a rule protects, sent the long way round: through parameters,
//! slots, parts of stored values, atomics and copies.

use super::super::world::Area;
use super::Generator;
use super::places::{Base, Marked, Place, region};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{Endianness, InstBuilder, LibCall, Opcode, TrapCode, Value};

/// Indices below this leave room in the table for an offset and a word.
const TABLE_LIMIT: i128 = 16;

impl Generator<'_> {
    /// Stores `value` in a new slot.
    pub(super) fn park(&mut self, value: Value) -> Place {
        let ty = self.type_of(value);
        let place = Place::field(Base::Slot(self.new_slot(ty.bytes() as u8)), 0, ty);
        self.store(place, value);
        place
    }

    /// What `make` gives, by a route that hides where it came from.
    pub(super) fn detour(&mut self, make: impl Fn(&mut Self) -> Value) -> Value {
        let choice = self.dice.below(7);
        if choice < 2 {
            let condition = self.condition();
            return self.choose(condition, |g, _| make(g));
        }
        let value = make(self);
        let ty = self.type_of(value);
        let place = match choice {
            2 => {
                let wide = self.resize(value, I64, false);
                let slot = Base::Slot(self.new_slot(8));
                let whole = Place::field(slot, 0, I64).in_order(Endianness::Little);
                self.store(whole, wide);
                whole.with_type(ty)
            }
            3 => {
                let slot = self.new_slot(8);
                self.pos.func.sized_stack_slots[slot].align_shift = 3;
                let place = Place::field(Base::Slot(slot), 0, ty);
                let (address, flags) = self.address_in_one(place);
                self.pos.ins().atomic_store(flags, value, address);
                place
            }
            4 => {
                let (first, slot) = (self.park(value), self.new_slot(8));
                let second = Place::field(Base::Slot(slot), 0, ty);
                let [to, from] = [second, first].map(|place| self.address_in_one(place).0);
                let size = self.address_constant(ty.bytes() as u8);
                self.library_call(LibCall::Memcpy, &[to, from, size]);
                second
            }
            _ => self.park(value),
        };
        self.load_whole(place)
    }

    fn detour_sometimes(&mut self, make: impl Fn(&mut Self) -> Value) -> Value {
        match self.dice.percent(45) {
            true => self.detour(make),
            false => make(self),
        }
    }

    /// A load from the table that is safe on any path, and a test before it that
    /// makes its guard look needless.
    pub(super) fn guarded_lookup(&mut self) {
        let ty = self.dice.one_of(&[I32, I64]);
        let index = self.integer(ty);
        let copy = self.detour_sometimes(|_| index);
        let stored = self.dice.percent(30).then(|| {
            let (wide, slot) = (self.resize(index, I64, false), self.new_slot(8));
            let place = Place::field(Base::Slot(slot), 0, I64).in_order(Endianness::Little);
            self.store(place, wide);
            (wide, place)
        });
        let tested = stored.map_or(index, |(wide, _)| wide);
        let (cond, number) = self.dice.one_of(&[
            (IntCC::UnsignedLessThan, TABLE_LIMIT),
            (IntCC::UnsignedLessThan, 4),
            (IntCC::Equal, 1),
        ]);
        let number = self.constant(self.type_of(tested), number);
        let holds = self.test(cond, tested, number);
        let lookup = |g: &mut Self| {
            let copy = stored.map_or(copy, |(_, place)| g.load_whole(place.with_type(ty)));
            g.lookup(index, copy);
        };
        match self.dice.below(6) {
            0 => lookup(self),
            1 | 2 => {
                self.pos.ins().trapz(holds, TrapCode::unwrap_user(1));
                lookup(self);
            }
            _ => self.when(holds, lookup),
        }
    }

    /// Reads the table at `index`, behind a guard that tests its `copy`.
    fn lookup(&mut self, index: Value, copy: Value) {
        let inside = self.detour_sometimes(|g| {
            let limit = g.constant(g.type_of(copy), TABLE_LIMIT);
            g.test(IntCC::UnsignedLessThan, copy, limit)
        });
        let table = self.plus(self.arena, Area::Table.span().start as i128);
        let offset = self.resize(index, self.pointer_type(), false);
        let bare = self.binary(Opcode::Iadd, table, offset);
        let (null, step) = (self.address_constant(0), self.dice.detail(&[0, 8, 8]));
        // The same sum, with no guard, in case the pass should prefer it.
        let rival = self.plus(bare, step);
        let guarded =
            self.detour_sometimes(|g| g.pos.ins().select_spectre_guard(inside, bare, null));
        let read = |g: &mut Self| {
            let address = g.plus(guarded, step);
            let value = g.load_at(I32, region(Area::Table), (address, 0));
            g.observe(value);
        };
        if self.dice.percent(50) {
            let is_same = self.test(IntCC::Equal, guarded, bare);
            self.when(is_same, read);
        } else {
            read(self);
        }
        let scope = self.scope.values.len();
        self.observe(rival);
        self.scope.values.truncate(scope);
    }

    /// A `can_move` load that only its address keeps below a null check.
    pub(super) fn movable_load_behind_null_check(&mut self) {
        let (valid, offset) = self.base_address(Base::Area(Area::Constants));
        let (valid, null) = (self.plus(valid, offset.into()), self.address_constant(0));
        let subject = self.subject();
        let pointer = self.pos.ins().select(subject, valid, null);
        let checked_load = |g: &mut Self| {
            g.when(pointer, |g| {
                let address = if g.dice.percent(40) {
                    let is_set = g.test(IntCC::NotEqual, pointer, null);
                    g.choose(is_set, |_, arm| [pointer, valid][arm])
                } else {
                    g.detour(|g| g.with_constant(Opcode::Iadd, pointer, 0))
                };
                let flags = g.region_flags(Area::Constants).with_notrap();
                let flags = flags.and("readonly").and("can_move");
                let value = g.pos.ins().load(I32, flags, address, 0);
                g.observe(value);
            });
        };
        match self.dice.percent(50) {
            true => self.short_loop(|g, _| checked_load(g), |_, _| {}),
            false => checked_load(self),
        }
    }

    /// A value that is derived from a reference on each side of a safepoint.
    pub(super) fn derived_value_round_a_safepoint(&mut self) {
        let condition = self.condition();
        let reference = self.choose(condition, |g, _| g.integer(I64));
        let root = self.park(reference);
        let offset = self.dice.detail(&[16, 8, -1]);
        let before = self.detour_sometimes(|g| g.with_constant(Opcode::Iadd, reference, offset));
        self.safepoint(root, before);
        let reference = match self.dice.percent(70) {
            true => reference,
            false => self.load_whole(root),
        };
        let after = self.detour_sometimes(|g| g.with_constant(Opcode::Iadd, reference, offset));
        self.observe(after);
    }
}
