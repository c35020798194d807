//! Structs, as a front end without an optimizer leaves them: each in a slot of
//! its own, built, copied about, lent to callees and read field by field.

use super::super::world::{Area, Callee};
use super::dice::Dice;
use super::places::{Base, Place, region};
use super::{Generator, POINTER};
use cranelift_codegen::ir::types::{F32, F64, I8, I8X16, I16, I32, I32X4, I64, I64X2, I128};
use cranelift_codegen::ir::{
    InstBuilder, LibCall, Opcode, StackSlot, StackSlotData, StackSlotKind, Type, Value,
};

/// The most that fits in a general slot, or behind the pointer variable.
const SMALL: u8 = 40;

/// The fields of every record in a function.
#[derive(Clone)]
pub struct Layout {
    fields: Vec<(u8, Type)>,
    size: u8,
    /// Whether there are bytes between the fields, which may never be written.
    has_padding: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Record {
    base: Base,
    offset: u8,
}

impl Layout {
    pub fn new(dice: &mut Dice) -> Self {
        let palette: &[Type] = match dice.below(6) {
            0 => &[I64],
            1 => &[I32, I32, I64],
            2 => &[I8, I8, I16, I32],
            3 => &[I32, F32, F64, I64],
            _ => &[I8, I16, I32, I32, I64, I64, I128, F32, F64, I32X4],
        };
        let (has_padding, is_large) = (dice.percent(25), dice.percent(10));
        let (mut fields, mut size) = (Vec::new(), 0u8);
        for _ in 0..dice.one_of(&[1, 2, 2, 2, 3, 3, 4, 5]) {
            let ty = dice.one_of(palette);
            let bytes = ty.bytes() as u8;
            let offset = if has_padding {
                size.next_multiple_of(bytes.min(8))
            } else {
                size
            };
            if offset + bytes <= SMALL {
                fields.push((offset, ty));
                size = offset + bytes;
            }
        }
        if is_large {
            size = dice.one_of(&[48, 64, 72, 100, 128]);
            fields.push((size - 4, I32));
        } else if has_padding {
            size = size.next_multiple_of(8);
        }
        let covered: u32 = fields.iter().map(|(_, ty)| ty.bytes()).sum();
        let has_padding = covered < size.into();
        Self {
            fields,
            size,
            has_padding,
        }
    }
}

impl Record {
    fn at(self, offset: u8, ty: Type) -> Place {
        Place::field(self.base, self.offset + offset, ty)
    }

    fn is_on_stack(self) -> bool {
        matches!(self.base, Base::Slot(_))
    }

    fn may_overlap(self, other: Self) -> bool {
        let is_left = |base| matches!(base, Base::Alias | Base::Symbol(_) | Base::Area(Area::Left));
        let is_anywhere = |base| matches!(base, Base::Pointer(_));
        self.base == other.base
            || (is_left(self.base) && is_left(other.base))
            || is_anywhere(self.base)
            || is_anywhere(other.base)
    }
}

impl Generator<'_> {
    pub(super) fn new_slot(&mut self, size: u8) -> StackSlot {
        let align_shift = self.dice.one_of(&[0, 2, 3, 3, 3, 4]);
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, size.into(), align_shift);
        self.pos.func.create_sized_stack_slot(data)
    }

    /// A record in a new slot, with nothing in it yet.
    fn new_record(&mut self) -> Record {
        let offset = self.dice.one_of(&[0, 0, 0, 0, 0, 8, 4]);
        let base = Base::Slot(self.new_slot(offset + self.profile.layout.size));
        Record { base, offset }
    }

    /// A record in memory that other statements use too.
    fn shared_record(&mut self, is_written: bool) -> Record {
        let is_small = self.profile.layout.size <= SMALL;
        let base = match (self.dice.below(8), self.slot()) {
            (0 | 1, Some(slot)) if is_small => Base::Slot(slot),
            (2, _) if is_small => {
                let base = Base::Pointer(self.scope.variables[POINTER]);
                return Record { base, offset: 0 };
            }
            (3, _) if !is_written => Base::Area(Area::Constants),
            (0 | 4, _) => Base::Area(Area::Right),
            (1 | 5, _) => Base::Alias,
            _ => Base::Area(Area::Left),
        };
        let offset = self.dice.detail(&[0, 0, 0, 4, 8, 1]);
        Record { base, offset }
    }

    /// A record whose fields are all written, most often the latest.
    fn record(&mut self, is_written: bool) -> Record {
        let known = self.scope.records.len();
        if known == 0 || self.dice.percent(15) {
            return self.shared_record(is_written);
        }
        let back = self.dice.one_of(&[0, 0, 0, 1, 1, 2]).min(known - 1);
        self.scope.records[known - 1 - back]
    }

    /// A slot that one record fills, for a stack map to name.
    pub(super) fn record_slot(&mut self) -> Option<StackSlot> {
        let Layout {
            size, has_padding, ..
        } = self.profile.layout;
        match *self.scope.records.last()? {
            Record {
                base: Base::Slot(slot),
                offset: 0,
            } if size >= 12 && !has_padding => Some(slot),
            _ => None,
        }
    }

    fn record_address(&mut self, record: Record) -> Value {
        let (pointer, offset) = self.base_address(record.base);
        self.plus(pointer, (offset + i32::from(record.offset)).into())
    }

    fn field(&mut self, record: Record) -> Place {
        let (offset, ty) = self.dice.detail(&self.profile.layout.fields);
        record.at(offset, ty)
    }

    /// The life of a record, and of the copies that are made of it.
    pub(super) fn record_story(&mut self) {
        if self.dice.percent(50) {
            self.scope.records.clear();
        }
        self.build_record();
        for _ in 0..self.dice.one_of(&[1, 2, 3, 4]) {
            self.record_step();
        }
        for _ in 0..self.dice.one_of(&[1, 2, 2]) {
            self.read_record();
        }
    }

    pub(super) fn record_step(&mut self) {
        match self.dice.below(16) {
            0..4 => {
                let (from, to) = (self.record(false), self.new_record());
                self.copy_record(to, from);
                self.scope.records.push(to);
            }
            4 | 5 => {
                let (from, to) = (self.record(false), self.record(true));
                self.copy_record(to, from);
            }
            6 | 7 => {
                let (from, to) = (self.record(false), self.shared_record(true));
                self.copy_record(to, from);
            }
            8 => self.change_part_of_record(),
            9 => self.lend_record(),
            10 => self.call_statement(),
            11 => self.store_statement(),
            12 | 13 => {
                let record = self.record(true);
                let field = self.field(record);
                self.write(field);
            }
            14 if self.dice.percent(30) => self.test_tag_bits(),
            _ => self.read_record(),
        }
    }

    /// Observes the bits of an address that its slot's alignment settles.
    fn test_tag_bits(&mut self) {
        let record = self.record(false);
        if let Base::Slot(slot) = record.base {
            let mask = (1 << self.pos.func.sized_stack_slots[slot].align_shift.min(3)) - 1;
            let (address, offset) = (self.record_address(record), self.dice.one_of(&[0, 1, 2, 4]));
            let address = self.plus(address, offset);
            let tag = self.with_constant(Opcode::Band, address, mask);
            self.observe(tag);
        }
    }

    fn build_record(&mut self) {
        let record = self.new_record();
        if self.dice.percent(20) {
            self.either(|g, _| g.fill_record(record));
        } else {
            self.fill_record(record);
        }
        self.scope.records.push(record);
    }

    fn fill_record(&mut self, record: Record) {
        let mut fields = self.profile.layout.fields.clone();
        match self.dice.below(8) {
            0 | 1 => {
                let from = self.record(false);
                return self.copy_record(record, from);
            }
            2 | 3 => {
                let size = self.address_constant(self.profile.layout.size);
                self.set_bytes(record, size);
                fields.retain(|_| self.dice.percent(30));
            }
            4 => fields.reverse(),
            _ => {}
        }
        for (offset, ty) in fields {
            self.write(record.at(offset, ty));
        }
    }

    fn set_bytes(&mut self, record: Record, size: Value) {
        let byte = match self.dice.detail(&[0, 0, 0xff, 0x81, 0x1234, -1]) {
            -1 => self.integer(I32),
            byte => self.constant(I32, byte),
        };
        let address = self.record_address(record);
        self.library_call(LibCall::Memset, &[address, byte, size]);
    }

    fn copy_record(&mut self, to: Record, from: Record) {
        let Layout {
            mut fields,
            size,
            has_padding,
        } = self.profile.layout.clone();
        let is_own = |g: &Self, slot: StackSlot| slot.as_u32() as usize >= g.slots;
        let takes_padding = matches!(to.base, Base::Slot(slot) if is_own(self, slot));
        match self.dice.below(8) {
            _ if has_padding && !takes_padding && from.is_on_stack() => {}
            0 | 1 => {}
            2..5 => fields = self.chunks(size),
            _ => {
                let size = self.address_constant(size);
                return self.copy_bytes(to, from, size);
            }
        }
        let batch = self.dice.one_of(&[1, 8]);
        for fields in fields.chunks(batch) {
            let load = |&(offset, ty)| self.load_whole(from.at(offset, ty));
            let values: Vec<Value> = fields.iter().map(load).collect();
            for (&(offset, ty), value) in fields.iter().zip(values) {
                self.store(to.at(offset, ty), value);
            }
        }
    }

    /// Pieces that cover `size` bytes. The last may overlap the one before it.
    fn chunks(&mut self, size: u8) -> Vec<(u8, Type)> {
        let widest = self
            .dice
            .one_of(&[I64, I64, I64, I8X16, I8X16, I64X2, I128, F64]);
        let overlaps = self.dice.percent(25);
        let (mut chunks, mut done) = (Vec::new(), 0);
        for ty in [widest, I64, I32, I16, I8] {
            let bytes = ty.bytes() as u8;
            while done < size && (done + bytes <= size || (overlaps && bytes <= size)) {
                chunks.push((done.min(size - bytes), ty));
                done += bytes;
            }
        }
        chunks
    }

    fn copy_bytes(&mut self, to: Record, from: Record, size: Value) {
        let name = match self.dice.detail_below(4) {
            1.. if !to.may_overlap(from) => LibCall::Memcpy,
            _ => LibCall::Memmove,
        };
        let (to, from) = (self.record_address(to), self.record_address(from));
        self.library_call(name, &[to, from, size]);
    }

    /// Copies, shifts or fills fewer bytes than a record has, or an unknown number.
    fn change_part_of_record(&mut self) {
        let Layout {
            size, has_padding, ..
        } = self.profile.layout;
        let (mut to, mut from) = (self.record(true), self.record(false));
        if self.dice.percent(35) {
            from = to;
        }
        let [skip, other] = [0; 2].map(|_| self.dice.detail(&[0, 0, 1, 4, 8]).min(size - 1));
        let other = if has_padding { skip } else { other };
        (to.offset, from.offset) = (to.offset + skip, from.offset + other);
        let most = size - skip.max(other);
        let count = if self.dice.percent(50) {
            let count = self.dice.detail(&[most, most, most - 1, most / 2, 0]);
            self.address_constant(count)
        } else {
            let count = self.integer(self.pointer_type());
            self.with_constant(Opcode::Umin, count, most.into())
        };
        if has_padding || self.dice.percent(30) {
            self.set_bytes(to, count);
        } else {
            self.copy_bytes(to, from, count);
        }
    }

    fn read_record(&mut self) {
        let Layout {
            size, has_padding, ..
        } = self.profile.layout;
        let record = self.record(false);
        let ty = self.dice.one_of(&[I8, I16, I32, I32, I64, F32, I32X4]);
        let room = size.checked_sub(ty.bytes() as u8).filter(|_| !has_padding);
        let place = match (self.dice.below(8), room) {
            (0 | 1, Some(room)) => record.at(self.dice.detail(&[0, 1, 2, 4, 8, 12]).min(room), ty),
            (2, Some(room)) if u32::from(room) >= ty.bytes() => {
                let mut element = Place::element(record.base, ty, self.subject());
                element.offset = record.offset;
                element.aside()
            }
            (3, Some(_)) if !self.dialect.is_executed && self.dice.percent(30) => {
                let other = self.record(false);
                let [a, b] = [record, other].map(|record| self.record_address(record));
                let size = self.address_constant(size);
                let order = self.library_call(LibCall::Memcmp, &[a, b, size]);
                return order.into_iter().for_each(|order| self.observe(order));
            }
            _ => self.field(record),
        };
        self.read(place);
    }

    /// Lets a callee reach a record: at once, or from now on by the mailbox.
    fn lend_record(&mut self) {
        let Layout {
            size, has_padding, ..
        } = self.profile.layout;
        let record = self.record(true);
        let mut address = self.record_address(record);
        if size < 8 || has_padding || self.dice.percent(15) {
            let size = self.address_constant(size);
            let byte = self.operand(I32);
            let result = self.library_call(LibCall::Memset, &[address, byte, size]);
            address = result.unwrap_or(address);
        }
        if size < 8 {
            return;
        }
        let mailbox = Area::Mailbox.span().start as i32;
        match self.dice.below(6) {
            0 => _ = (self.pos.ins()).store(region(Area::Mailbox), address, self.arena, mailbox),
            1 => {
                let holder = self.park(address);
                let size = self.address_constant(self.pointer_type().bytes() as u8);
                let (from, _) = self.address_in_one(holder);
                let to = self.plus(self.arena, mailbox.into());
                self.library_call(LibCall::Memcpy, &[to, from, size]);
            }
            choice => {
                if choice == 2 {
                    address = self.detour(|_| address);
                }
                let callee = self
                    .dice
                    .one_of(&[Callee::Poke, Callee::Poke, Callee::Reader]);
                self.call_with_pointer(callee, address);
            }
        }
    }

    /// A record that lives round a loop, beside others that live within one trip.
    pub(super) fn record_round_a_loop(&mut self) {
        let record = self.new_record();
        let is_late = self.dice.percent(50);
        if !is_late {
            self.fill_record(record);
        }
        let outer = self.scope.records.clone();
        let read = |g: &mut Self, trip| {
            g.when(trip, |g| {
                g.scope.records.push(record);
                g.read_record();
            });
        };
        let write = |g: &mut Self, _| {
            let is_first = g.dice.percent(50);
            if is_first {
                g.record_story();
            }
            g.fill_record(record);
            g.scope.records.push(record);
            g.record_step();
            if !is_first {
                g.record_story();
            }
        };
        self.short_loop(read, write);
        self.scope.records = outer;
        self.scope.records.push(record);
        self.read_record();
    }

    /// Stores of constants side by side, which one wider store could replace.
    pub(super) fn narrow_stores(&mut self) {
        let mut record = self.shared_record(true);
        if self.dice.percent(25) {
            let offset = self.dice.detail(&[24, 28, 30, 32]);
            record = Record {
                base: Base::Area(Area::Heap),
                offset,
            };
        }
        let (mut places, mut end) = (Vec::new(), 0);
        for _ in 0..self.dice.one_of(&[2, 2, 3, 4, 4]) {
            let ty = self.dice.one_of(&[I8, I8, I8, I16, I16, I32]);
            places.push(self.perturb(record.at(end, ty)));
            end += ty.bytes() as u8 + self.dice.detail(&[0, 0, 0, 0, 0, 0, 0, 1]);
        }
        let first = self.dice.one_of(&[0, 0, 0, 1]);
        places.rotate_left(first);
        let (is_zero, flags) = (self.dice.percent(40), self.dice.seed());
        for &place in &places {
            let ty = if place.ty.is_int() { place.ty } else { I64 };
            let number = if is_zero { 0 } else { self.number(ty) };
            let value = self.constant(ty, number);
            self.replay(flags, 5, |g| g.store(place.with_type(ty), value));
            match self.dice.below(16) {
                0 => self.conditional_trap(),
                1 => self.load_statement(),
                2 => self.store_statement(),
                _ => {}
            }
        }
        let ty = self.dice.one_of(&[I16, I32, I64]);
        self.read(record.at(0, ty));
    }
}
