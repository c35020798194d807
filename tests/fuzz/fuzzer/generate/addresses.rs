//! The address of a place, spelled in many ways, and the flags that are true of it.

use super::super::world::{ARRAY_ORIGIN, Area, HEAP_POINTER};
use super::places::{Base, Marked, Place, Subscript, region};
use super::{Generator, Regions};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    ExternalName, GlobalValueData, InstBuilder, MemFlagsData, Opcode, TrapCode, Value,
};

impl Generator<'_> {
    pub(super) fn heap_base(&mut self) -> Value {
        let flags = self
            .region_flags(Area::Constants)
            .with_notrap()
            .and("aligned");
        let flags = self
            .dice
            .one_of(&[flags.and("readonly").and("can_move"), flags]);
        let offset = Area::Constants.span().start + HEAP_POINTER;
        self.pos
            .ins()
            .load(self.dialect.pointer, flags, self.arena, offset as i32)
    }

    /// A pointer, and the offset from it at which `base` is.
    pub(super) fn base_address(&mut self, base: Base) -> (Value, i32) {
        match base {
            Base::Area(Area::Heap) => (self.heap_base(), 0),
            Base::Area(area) => (self.arena, (area.span().start + ARRAY_ORIGIN) as i32),
            Base::Alias => (self.alias, 0),
            Base::Pointer(pointer) => (pointer, 0),
            Base::Slot(slot) => {
                let is_roomy = self.pos.func.sized_stack_slots[slot].size > 8;
                let inside = self.dice.one_of(&[0, 0, 0, 8]) * i32::from(is_roomy);
                (
                    self.pos
                        .ins()
                        .stack_addr(self.dialect.pointer, slot, inside),
                    -inside,
                )
            }
            Base::Symbol(index) => self.symbol(index),
        }
    }

    /// Symbols differ in their names, their offsets or both.
    fn symbol(&mut self, index: u8) -> (Value, i32) {
        let (offset, tls) = (i32::from(index % 2) * 8, index == 3 && !self.is_lowered());
        let data = GlobalValueData::Symbol {
            name: ExternalName::testcase(["left", "sinister"][usize::from(index / 2)]),
            offset: i64::from(offset).into(),
            colocated: index == 1,
            tls,
        };
        let known = self
            .pos
            .func
            .global_values
            .iter()
            .find(|(_, d)| **d == data);
        let symbol = known.map(|(symbol, _)| symbol);
        let symbol = symbol.unwrap_or_else(|| self.pos.func.create_global_value(data));
        let address = match tls {
            true => self.pos.ins().tls_value(self.dialect.pointer, symbol),
            false => self.pos.ins().symbol_value(self.dialect.pointer, symbol),
        };
        (address, -offset)
    }

    fn scaled(&mut self, subscript: Subscript) -> Value {
        let mut index = self.plus(subscript.index, subscript.bias.into());
        if let Some(mask) = subscript.mask {
            index = self.with_constant(Opcode::Band, index, mask.into());
        }
        let fits = subscript
            .mask
            .is_none_or(|m| u32::from(m) * u32::from(subscript.stride) < 128);
        if !(subscript.scale_first && fits) {
            index = self.resize(index, self.pointer_type(), subscript.signed);
        }
        let stride = subscript.stride;
        let product = match self.dice.below(4) {
            _ if stride == 1 => index,
            0 if stride == 2 => self.binary(Opcode::Iadd, index, index),
            1.. if stride.is_power_of_two() => {
                let count = self.constant(I64, stride.ilog2().into());
                self.binary(Opcode::Ishl, index, count)
            }
            _ => {
                let factor = self.constant(self.type_of(index), stride.into());
                self.commuted(Opcode::Imul, index, factor)
            }
        };
        self.resize(product, self.pointer_type(), subscript.signed)
    }

    /// The pointer and offset operands for `place`, which may then be remembered.
    pub(super) fn address(&mut self, mut place: Place) -> (Value, i32) {
        let reused = place.computed.filter(|_| self.dice.percent(60));
        let address = reused.unwrap_or_else(|| {
            let (mut pointer, mut offset) = self.base_address(place.base);
            offset += i32::from(place.offset);
            for subscript in place.subscripts.into_iter().flatten() {
                if self.dice.percent(15) {
                    pointer = self.plus(pointer, std::mem::take(&mut offset).into());
                }
                let term = self.scaled(subscript);
                pointer = if self.dice.percent(8) {
                    let negated = self.unary(Opcode::Ineg, self.pointer_type(), term);
                    self.binary(Opcode::Isub, pointer, negated)
                } else {
                    self.commuted(Opcode::Iadd, pointer, term)
                };
            }
            if !place.is_remembered && self.dice.percent(90) {
                return (pointer, offset);
            }
            let far = self.dice.one_of(&[8, -16, 8, -16, i32::MAX, i32::MIN]);
            let kept = self
                .dice
                .one_of(&[offset, offset, offset, offset, offset, 0, 0, far]);
            (
                self.plus(pointer, i128::from(offset) - i128::from(kept)),
                kept,
            )
        });
        place.computed = Some(address);
        self.scope
            .places
            .extend(place.is_remembered.then_some(place));
        address
    }

    /// The address of `place` as one value, and flags for writing there.
    pub(super) fn address_in_one(&mut self, place: Place) -> (Value, MemFlagsData) {
        let (pointer, offset) = self.address(place);
        (self.plus(pointer, offset.into()), self.flags(place, true))
    }

    /// Flags that are true of an access to `place`. A stack access that might
    /// leave its slot says `notrap`, so that the evaluator voids such a run.
    pub(super) fn flags(&mut self, place: Place, writes: bool) -> MemFlagsData {
        let mut flags = match place.base {
            Base::Area(area) => self.region_flags(area),
            Base::Slot(slot)
                if self.profile.fields_have_regions && slot.as_u32() as usize >= self.slots =>
            {
                let word = |byte: u32| (u32::from(place.offset) + byte) / 4;
                match word(0) == word(place.ty.bytes() - 1) {
                    true => region([Area::Left, Area::Right][word(0) as usize % 2]),
                    false => MemFlagsData::new(),
                }
            }
            Base::Slot(_) => self.region_flags(Area::Stack),
            Base::Pointer(_) if self.profile.regions != Regions::All => MemFlagsData::new(),
            Base::Alias | Base::Symbol(_) | Base::Pointer(_) => self.region_flags(Area::Left),
        };
        if let Some(order) = place.order {
            flags.set_endianness(order);
        }
        let constant = place.base == Base::Area(Area::Constants);
        let safe = place.is_safe() && !(constant && writes);
        let on_stack = matches!(place.base, Base::Slot(_) | Base::Pointer(_));
        let is_trusted = self.dice.detail(&[true, false]) || self.profile.is_trusting;
        if (safe && is_trusted) || (on_stack && !safe) {
            flags.set_notrap();
        } else if self.dice.detail_below(100) < self.profile.irregularity {
            flags = flags.with_trap_code(Some(TrapCode::unwrap_user(3)));
        }
        if constant && !writes && self.dice.percent(80) {
            flags = flags.and("readonly");
            if safe && self.dice.percent(80) {
                flags = flags.with_notrap().and("can_move");
            }
        }
        let size = place.ty.bytes() as u8;
        let strides = place.subscripts.iter().flatten().map(|s| s.stride);
        let aligned = strides
            .chain([place.offset])
            .all(|n| n.is_multiple_of(size));
        let base_is_aligned = match place.base {
            Base::Slot(slot) => size <= 1 << self.pos.func.sized_stack_slots[slot].align_shift,
            base => matches!(base, Base::Area(_)),
        };
        if aligned && base_is_aligned && self.dice.percent(20) {
            flags = flags.and("aligned");
        }
        flags
    }
}
