//! Places in memory: base + subscripts × strides + offset, and their neighbours.

use super::super::world::Area;
use super::{Generator, POINTER, Regions};
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I32X4, I64, I128};
use cranelift_codegen::ir::{
    AliasRegion, Endianness, InstBuilder, MemFlagsData, StackSlot, StackSlotData, StackSlotKey,
    StackSlotKind, Type, Value,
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
    pub bias: i8,
    /// Keeps the index in range. With none, the access may fault.
    pub mask: Option<u8>,
    pub signed: bool,
    pub stride: u8,
    /// Scale before extending, so that the product wraps in the index's width.
    pub scale_first: bool,
}

#[derive(Clone, Copy)]
pub struct Place {
    pub base: Base,
    pub subscripts: [Option<Subscript>; 2],
    pub offset: u8,
    pub ty: Type,
    pub order: Option<Endianness>,
    /// A pointer and offset that were already computed for this place.
    pub computed: Option<(Value, i32)>,
    /// Whether later statements may come back to it, and to its neighbours.
    pub is_remembered: bool,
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
    pub fn is_safe(&self) -> bool {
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
}
