//! Loads, stores and atomics on places that often overlap.

use super::super::world::Area;
use super::places::{Base, Marked, Place};
use super::{Generator, POINTER, Regions};
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{AtomicRmwOp, InstBuilder, MemFlagsData, Opcode, Type, Value};

impl Generator<'_> {
    /// Reads a `ty`, sometimes by an instruction that extends it.
    pub(super) fn load_at(
        &mut self,
        ty: Type,
        flags: MemFlagsData,
        (pointer, offset): (Value, i32),
    ) -> Value {
        let extending = match ty {
            I8 => [Opcode::Uload8, Opcode::Sload8],
            I16 => [Opcode::Uload16, Opcode::Sload16],
            I32 => [Opcode::Uload32, Opcode::Sload32],
            _ => return self.pos.ins().load(ty, flags, pointer, offset),
        };
        if !self.dice.percent(10 + self.profile.irregularity) {
            return self.pos.ins().load(ty, flags, pointer, offset);
        }
        let opcode = self.dice.detail(&extending);
        let wide = if ty == I32 {
            I64
        } else {
            self.dice.one_of(&[I32, I64])
        };
        let flags = self.pos.func.dfg.mem_flags.insert_unchecked(flags);
        let (inst, dfg) = self
            .pos
            .ins()
            .Load(opcode, wide, flags, offset.into(), pointer);
        dfg.first_result(inst)
    }

    /// Writes a `ty`: `value`, or the low part of it.
    pub(super) fn store_at(
        &mut self,
        ty: Type,
        flags: MemFlagsData,
        value: Value,
        (pointer, offset): (Value, i32),
    ) {
        let is_whole = self.type_of(value) == ty;
        let ins = self.pos.ins();
        match ty {
            _ if is_whole => ins.store(flags, value, pointer, offset),
            I8 => ins.istore8(flags, value, pointer, offset),
            I16 => ins.istore16(flags, value, pointer, offset),
            _ => ins.istore32(flags, value, pointer, offset),
        };
    }

    pub(super) fn load(&mut self, place: Place) -> Value {
        let (address, flags) = (self.address(place), self.flags(place, false));
        self.load_at(place.ty, flags, address)
    }

    /// Reads `place` as its own type, with no extension.
    pub(super) fn load_whole(&mut self, place: Place) -> Value {
        let ((pointer, offset), flags) = (self.address(place), self.flags(place, false));
        self.pos.ins().load(place.ty, flags, pointer, offset)
    }

    pub(super) fn store(&mut self, place: Place, value: Value) {
        let (address, flags) = (self.address(place), self.flags(place, true));
        self.store_at(place.ty, flags, value, address);
    }

    /// A value to store as a `ty`, which may be wider than that.
    pub(super) fn storable(&mut self, ty: Type) -> Value {
        let truncates =
            matches!(ty, I8 | I16 | I32) && self.dice.percent(10 + self.profile.irregularity);
        self.operand(if truncates { I64 } else { ty })
    }

    pub(super) fn load_statement(&mut self) {
        let place = self.place();
        let value = self.load(place);
        self.observe(value);
    }

    pub(super) fn store_statement(&mut self) {
        let mut place = self.place();
        if place.base == Base::Area(Area::Constants) && self.dice.percent(70) {
            place = self.new_place(0);
        }
        let value = self.storable(place.ty);
        self.store(place, value);
        if self.dice.percent(15) {
            self.statements(0, 1);
            let place = self.perturb(place);
            let other = self.storable(place.ty);
            let same = self.type_of(value) == place.ty && self.dice.percent(30);
            self.store(place, if same { value } else { other });
        }
    }

    /// `A[i] = f(i); A[j] = f(j); A[i]`, and its near misses.
    pub(super) fn store_store_load(&mut self) {
        let (i, j) = (self.subject(), self.subject());
        let first = self.new_place(1).at(i);
        let second = match self.dice.percent(70) {
            true => self.perturb(first.at(j)),
            false => self.neighbour(first.at(j)),
        };
        let value = if first.ty.is_int() && self.dice.percent(85) {
            let index = self.resize(i, first.ty, false);
            let other = self.operand(first.ty);
            let opcode =
                self.dice
                    .one_of(&[Opcode::Iadd, Opcode::Imul, Opcode::Bxor, Opcode::Isub]);
            let function = self.binary(opcode, index, other);
            self.dice.one_of(&[function, function, index])
        } else {
            self.operand(first.ty)
        };
        self.store(first, value);
        let twin = match second.ty == first.ty {
            true => self.rebuild(value, (i, j), 3),
            false => self.operand(second.ty),
        };
        self.store(second, twin);
        if self.dice.percent(20) {
            self.statement();
        }
        let last = self.perturb(first);
        let loaded = self.load(last);
        self.observe(loaded);
    }

    /// Stores what was loaded, which is needless unless memory has changed or
    /// cannot be written.
    pub(super) fn store_back(&mut self) {
        let place = self.place();
        let value = self.load(place);
        self.scope.values.push(value);
        self.statements(0, 1);
        let mut target = if self.dice.percent(75) {
            place
        } else {
            self.neighbour(place)
        };
        target.ty = self.dice.one_of(&[place.ty, place.ty, self.type_of(value)]);
        self.store(target, value);
    }

    /// A pointer to 40 writable bytes.
    pub(super) fn pointer(&mut self, anywhere: bool) -> Value {
        let base = match (self.dice.below(4), self.slot()) {
            (0 | 1, Some(slot)) if anywhere => Base::Slot(slot),
            (2, _) if anywhere => Base::Area(Area::Right),
            (3, _) => return self.scope.variables[POINTER],
            _ => Base::Area(Area::Left),
        };
        let (pointer, offset) = self.base_address(base);
        let inside = self.dice.detail(&[0, 0, 4, 8]);
        self.plus(pointer, (offset + inside).into())
    }

    /// Writes where `pointer` may have pointed.
    pub(super) fn overwrite_pointees(&mut self) {
        let slots = self.slot().map(Base::Slot);
        let base = slots.filter(|_| self.dice.percent(70));
        let offset = self.dice.detail(&[0, 4, 8]);
        self.write(Place::field(
            base.unwrap_or(Base::Area(Area::Left)),
            offset,
            I64,
        ));
    }

    pub(super) fn move_pointer(&mut self) {
        let anywhere = self.profile.regions != Regions::All;
        let mut pointer = self.pointer(anywhere);
        if self.dice.percent(40) {
            let (condition, other) = (self.condition(), self.pointer(anywhere));
            pointer = self.pos.ins().select(condition, pointer, other);
        }
        self.scope.variables[POINTER] = pointer;
    }

    pub(super) fn atomic(&mut self) {
        let mut place = self.place();
        if !matches!(place.ty, I8 | I16 | I32 | I64) {
            place.ty = I32;
        }
        let (pointer, mut flags) = self.address_in_one(place);
        if self.dialect.is_executed {
            // Some processors fault on an atomic that is not aligned.
            flags = flags.and("aligned");
        }
        let (x, y) = (self.operand(place.ty), self.operand(place.ty));
        let (op, kind) = (self.dice.detail(AtomicRmwOp::all()), self.dice.below(5));
        for _ in 0..self.dice.one_of(&[1, 1, 2]) {
            let ins = self.pos.ins();
            let value = match kind {
                0 => ins.atomic_load(place.ty, flags, pointer),
                1 => ins.atomic_rmw(place.ty, flags, op, pointer, x),
                2 => ins.atomic_cas(flags, pointer, x, y),
                3 => {
                    ins.atomic_store(flags, x, pointer);
                    continue;
                }
                _ => {
                    ins.fence();
                    continue;
                }
            };
            self.observe(value);
        }
    }
}
