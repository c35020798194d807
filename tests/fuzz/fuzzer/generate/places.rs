//! Addresses: base + subscripts × strides + offset, spelled in many ways.

use super::super::world::{ARRAY_ORIGIN, Area, HEAP_POINTER};
use super::{Generator, POINTER, Regions};
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I32X4, I64, I128};
use cranelift_codegen::ir::{
    AliasRegion, Endianness, ExternalName, GlobalValueData, InstBuilder, MemFlagsData, Opcode,
    StackSlot, StackSlotData, StackSlotKey, StackSlotKind, TrapCode, Type, Value,
};

const SLOT_BYTES: u32 = 48;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Base {
    Area(Area),
    /// The second argument, which points somewhere into the left array.
    Alias,
    Slot(StackSlot),
    /// One of several names for the left array.
    Symbol(u8),
    /// The pointer variable, as it was when the place was chosen.
    Pointer(Value),
}

#[derive(Clone, Copy)]
pub struct Subscript {
    pub index: Value,
    /// Added to the index, in the index's own width.
    bias: i8,
    /// Keeps the index in range. With none, the access may fault.
    mask: Option<u8>,
    signed: bool,
    stride: u8,
    /// Scale before extending, so that the product wraps in the index's width.
    scale_first: bool,
}

#[derive(Clone, Copy)]
pub struct Place {
    pub base: Base,
    pub subscripts: [Option<Subscript>; 2],
    pub offset: u8,
    pub ty: Type,
    order: Option<Endianness>,
    /// A pointer and offset that were already computed for this place.
    computed: Option<(Value, i32)>,
    /// Whether later statements may come back to it, and to its neighbours.
    is_remembered: bool,
}

impl Place {
    /// One of the first two elements of an array of `ty`.
    pub fn element(base: Base, ty: Type, index: Value) -> Self {
        let subscript = Subscript {
            index,
            bias: 0,
            mask: Some(1),
            signed: false,
            stride: ty.bytes() as u8,
            scale_first: false,
        };
        Self {
            subscripts: [Some(subscript), None],
            is_remembered: true,
            ..Self::field(base, 0, ty)
        }
    }

    /// Bytes at a constant offset, which only the caller knows how to use.
    pub fn field(base: Base, offset: u8, ty: Type) -> Self {
        Self {
            base,
            subscripts: [None; 2],
            offset,
            ty,
            order: None,
            computed: None,
            is_remembered: false,
        }
    }

    pub fn aside(mut self) -> Self {
        self.is_remembered = false;
        self
    }

    pub fn with_type(mut self, ty: Type) -> Self {
        self.ty = ty;
        self
    }

    pub fn in_order(mut self, order: Endianness) -> Self {
        self.order = Some(order);
        self
    }

    /// The same array, with its indices kept small.
    pub fn masked(mut self) -> Self {
        for subscript in self.subscripts.iter_mut().flatten() {
            subscript.mask = Some(1);
        }
        self.computed = None;
        self
    }

    /// The same array, with `index` as the first subscript.
    pub fn at(mut self, index: Value) -> Self {
        self.subscripts[0] = self.subscripts[0].map(|s| Subscript { index, ..s });
        self.computed = None;
        self
    }

    /// The same array, with its first index taken as it is.
    pub fn unmasked(mut self) -> Self {
        self.subscripts[0] = self.subscripts[0].map(|s| Subscript { mask: None, ..s });
        self
    }

    /// Whether the access is valid, whatever the indices are.
    fn is_safe(&self) -> bool {
        let mut reach = u32::from(self.offset) + self.ty.bytes();
        for subscript in self.subscripts.iter().flatten() {
            reach += u32::from(subscript.mask.unwrap_or(u8::MAX)) * u32::from(subscript.stride);
        }
        match self.base {
            Base::Area(Area::Heap) => false,
            Base::Area(_) | Base::Alias | Base::Symbol(_) => reach <= 136,
            Base::Slot(_) => reach <= SLOT_BYTES,
            Base::Pointer(_) => reach <= SLOT_BYTES - 8,
        }
    }
}

/// Sets a flag by its name, which every release of Cranelift spells alike.
pub trait Marked {
    fn and(self, name: &str) -> Self;
}

impl Marked for MemFlagsData {
    fn and(mut self, name: &str) -> Self {
        assert_eq!(self.set_by_name(name), Ok(true));
        self
    }
}

pub fn region(area: Area) -> MemFlagsData {
    MemFlagsData::new().with_alias_region(Some(AliasRegion::new(area as usize)))
}

impl Generator<'_> {
    /// Declares the stack slots, and fills them.
    pub(super) fn create_slots(&mut self) {
        for index in 0..self.dice.one_of(&[0, 0, 0, 1, 1, 2]) {
            let mut data = StackSlotData::new(StackSlotKind::ExplicitSlot, SLOT_BYTES, 4);
            if self.profile.has_metadata && self.dice.percent(30) {
                data.key = Some(StackSlotKey::new(index));
            }
            let slot = self.pos.func.create_sized_stack_slot(data);
            let address = self.pos.ins().stack_addr(self.dialect.pointer, slot, 0);
            let ty = self.dice.one_of(&[I32X4, I32X4, I128]);
            let filling = self.operand(ty);
            let flags = self.region_flags(Area::Stack).with_notrap();
            for offset in (0..SLOT_BYTES as i32).step_by(16) {
                self.pos.ins().store(flags, filling, address, offset);
            }
            self.slots += 1;
            self.size += 5;
        }
    }

    pub(super) fn slot(&mut self) -> Option<StackSlot> {
        let count = self.slots;
        (count > 0).then(|| StackSlot::new(self.dice.detail_below(count)))
    }

    pub(super) fn region_flags(&mut self, area: Area) -> MemFlagsData {
        match (self.profile.regions, self.dice.detail(&[false, true])) {
            (Regions::All, _) | (Regions::Some, true) => region(area),
            _ => MemFlagsData::new(),
        }
    }

    pub(super) fn memory_type(&mut self) -> Type {
        let any = self
            .dice
            .one_of(&[I8, I16, I32, I32, I64, I64, I128, F32, F64, I32X4]);
        if self.dice.percent(60) {
            self.profile.ty
        } else {
            any
        }
    }

    fn base(&mut self) -> Base {
        match (self.dice.below(16), self.slot()) {
            (0..7, Some(slot)) => Base::Slot(slot),
            (0 | 7 | 8, _) => Base::Area(Area::Heap),
            (9, _) => Base::Area(Area::Constants),
            (1 | 10, _) => Base::Area(Area::Right),
            (2 | 11, _) => Base::Alias,
            (12 | 13, _) => Base::Pointer(self.scope.variables[POINTER]),
            (14, _) if !self.dialect.is_executed => Base::Symbol(self.dice.detail(&[0, 1, 2, 3])),
            _ => Base::Area(Area::Left),
        }
    }

    fn subscript(&mut self, size: u8) -> Subscript {
        Subscript {
            index: self.subject(),
            bias: self.dice.detail(&[0, 0, 0, 0, 1, -1]),
            mask: self.dice.one_of(&[None, None, Some(1), Some(3), Some(3)]),
            signed: self.dice.percent(25),
            stride: self
                .dice
                .one_of(&[size, size, size, size, 2 * size, 3 * size, 1, 4, 6]),
            scale_first: self.dice.percent(25),
        }
    }

    /// A place with at least `least` subscripts that owes nothing to earlier ones.
    pub(super) fn new_place(&mut self, least: usize) -> Place {
        let ty = self.memory_type();
        let size = ty.bytes() as u8;
        let count = self.dice.one_of(&[0, 0, 1, 1, 1, 2]).max(least);
        let mut subscripts = [0, 1].map(|n| (n < count).then(|| self.subscript(size)));
        if let Some(outer) = &mut subscripts[1] {
            outer.stride = size * self.dice.one_of(&[1, 2, 4]);
        }
        Place {
            base: self.base(),
            subscripts,
            offset: self.dice.detail(&[0, 0, 0, size, 4, 8]),
            ty,
            order: self.dice.one_of(&[None, None, Some(Endianness::Little)]),
            computed: None,
            is_remembered: true,
        }
    }

    /// A place, most often an earlier one or its neighbour.
    pub(super) fn place(&mut self) -> Place {
        let known = self.scope.places.len();
        if known == 0 || self.dice.percent(12) {
            return self.new_place(0);
        }
        let back = self.dice.below(known.min(4));
        let place = self.scope.places[known - 1 - back];
        if self.dice.percent(55) {
            self.perturb(place)
        } else {
            self.neighbour(place)
        }
    }

    pub(super) fn neighbour(&mut self, mut place: Place) -> Place {
        let size = place.ty.bytes() as u8;
        let which = self.dice.one_of(&[0, 0, 1]);
        match (self.dice.below(10), &mut place.subscripts[which]) {
            (0..3, Some(subscript)) => subscript.index = self.subject(),
            (3 | 4, Some(subscript)) => subscript.bias = self.dice.detail(&[0, 1, -1, 2]),
            (5, Some(subscript)) => match self.dice.below(3) {
                0 => subscript.signed ^= true,
                1 => subscript.scale_first ^= true,
                _ => subscript.stride = self.dice.one_of(&[1, size, 2 * size]),
            },
            (6, subscript) => *subscript = subscript.is_none().then(|| self.subscript(size)),
            (7, _) => place.base = self.base(),
            _ => {
                place.offset = self
                    .dice
                    .detail(&[0, size, size, size / 2, size - 1, 1, 4, 8])
            }
        }
        place.computed = None;
        self.perturb(place)
    }

    /// Bytes of another width that lie inside `place`, around it or across its edge.
    pub(super) fn overlapping(&mut self, mut place: Place) -> Place {
        let size = place.ty.bytes() as u8;
        place.offset = place.offset % 32 + self.dice.detail(&[0, 0, 1, size / 2, size - 1]);
        place.ty = self.dice.one_of(&[I8, I16, I32, I64, place.ty]);
        place.computed = None;
        place
    }

    /// Sometimes changes the width or byte order.
    pub(super) fn perturb(&mut self, mut place: Place) -> Place {
        if self.dice.percent(self.profile.irregularity) {
            place.ty = self
                .dice
                .one_of(&[I8, I16, I16, I32, I32, I64, I64, I128, F32, F64, I32X4]);
        }
        if self.dice.percent(self.profile.irregularity / 2) && !self.is_lowered() {
            place.order =
                self.dice
                    .detail(&[None, Some(Endianness::Little), Some(Endianness::Big)]);
        }
        place
    }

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
