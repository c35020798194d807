//! Plans where private slots are cut into fields.
//!
//! A slot is cut wherever an access starts or ends, unless a value is both stored
//! and loaded whole across that point. Bytes that are copied from one slot to
//! another are cut alike. Any plan is correct; a poor one costs shifts.

use super::transfers::{Inventory, Transfer};
use crate::editor::Editor;
use crate::ir::access::Access;
use crate::ir::target::{ACCESS_BYTES, BULK_CALL_BYTES};
use cranelift_codegen::ir::{StackSlot, Type, types};
use cranelift_entity::SecondaryMap;

/// What is known of a byte and of the point just before it.
#[derive(Clone, Copy, Default)]
struct Point {
    is_edge: bool,
    /// Inside what is loaded or stored whole, or copied to or from other memory.
    in_load: bool,
    in_store: bool,
    /// Inside a value that matters.
    in_value: bool,
    is_cut: bool,
    /// A type other than a word that is accessed from here.
    ty: Option<Type>,
}

#[derive(Default)]
pub(super) struct Fields {
    /// Where the bytes of each slot that is to be cut begin in `points`.
    starts: SecondaryMap<StackSlot, Option<u32>>,
    points: Vec<Point>,
    classes: Classes,
}

/// Disjoint sets of small numbers.
#[derive(Default)]
struct Classes(Vec<u32>);

impl Classes {
    fn reset(&mut self, count: usize) {
        self.0.clear();
        self.0.extend(0..count as u32);
    }

    fn find(&mut self, mut member: u32) -> u32 {
        while self.0[member as usize] != member {
            let parent = self.0[member as usize];
            self.0[member as usize] = self.0[parent as usize];
            member = parent;
        }
        member
    }

    fn union(&mut self, a: u32, b: u32) {
        let (a, b) = (self.find(a), self.find(b));
        self.0[a.max(b) as usize] = a.min(b);
    }

    /// Points each member straight at the least of its set.
    fn flatten(&mut self) {
        for member in 0..self.0.len() {
            self.0[member] = self.0[self.0[member] as usize];
        }
    }
}

impl Fields {
    pub fn plan(&mut self, editor: &Editor, inventory: &Inventory) {
        self.choose_slots(editor, inventory);
        self.classes.reset(self.points.len());
        for transfer in &inventory.transfers {
            let firsts = transfer.ends().filter_map(|end| self.index(end.field?));
            let firsts: smallvec::SmallVec<[u32; 2]> = firsts.collect();
            for pair in firsts.windows(2) {
                (0..transfer.size)
                    .for_each(|byte| self.classes.union(pair[0] + byte, pair[1] + byte));
            }
        }
        self.classes.flatten();
        for transfer in &inventory.transfers {
            self.note_transfer(transfer);
        }
        for scalar in &inventory.scalars {
            let access = Access::of(&editor.func.dfg, scalar.inst).expect("it is one");
            self.note_value(editor, (scalar.slot, scalar.start), &access);
        }
        // With no byte order known, nothing can be shifted out of a wider field.
        let can_shift = editor.setting.native_order.is_some();
        for point in &mut self.points {
            point.is_cut = point.is_edge && !(can_shift && point.in_load && point.in_store);
        }
        for (slot, data) in &editor.func.sized_stack_slots {
            if let Some(first) = self.starts[slot] {
                self.chop(first, first + data.size);
            }
        }
    }

    /// Slots that copy to each other by calls are cut together, if the words that
    /// they then exchange with other memory cost less than what goes.
    fn choose_slots(&mut self, editor: &Editor, inventory: &Inventory) {
        let slots = &editor.func.sized_stack_slots;
        let number = |(slot, _): (StackSlot, u32)| slot.as_u32();
        let calls = || {
            inventory
                .transfers
                .iter()
                .filter(|transfer| transfer.ty.is_none())
        };
        self.classes.reset(slots.len());
        for call in calls() {
            if let (Some(from), Some(to)) =
                (call.source().and_then(|end| end.field), call.to[0].field)
            {
                self.classes.union(number(from), number(to));
            }
        }
        let mut gains = vec![0; slots.len()];
        for scalar in &inventory.scalars {
            gains[self.classes.find(scalar.slot.as_u32()) as usize] += ACCESS_BYTES;
        }
        for transfer in &inventory.transfers {
            let is_inner = transfer.ends().all(|end| end.field.is_some());
            let gain = match transfer.ty {
                Some(_) => ACCESS_BYTES,
                None if is_inner => 0,
                None => BULK_CALL_BYTES - ACCESS_BYTES * i64::from(transfer.size.div_ceil(8)),
            };
            for field in transfer.ends().filter_map(|end| end.field) {
                gains[self.classes.find(number(field)) as usize] += gain;
            }
        }
        self.starts.clear();
        self.points.clear();
        for (slot, data) in slots {
            if inventory.is_cuttable[slot] && gains[self.classes.find(slot.as_u32()) as usize] >= 0
            {
                self.starts[slot] = Some(self.points.len() as u32);
                // One more stands for the end.
                self.points
                    .resize(self.points.len() + data.size as usize + 1, Point::default());
            }
        }
    }

    fn index(&self, (slot, byte): (StackSlot, u32)) -> Option<u32> {
        Some(self.starts[slot]? + byte)
    }

    fn point(&self, index: u32) -> &Point {
        &self.points[self.classes.0[index as usize] as usize]
    }

    fn point_mut(&mut self, index: u32) -> &mut Point {
        &mut self.points[self.classes.0[index as usize] as usize]
    }

    fn mark(&mut self, first: u32, size: u32, inside: impl Fn(&mut Point)) {
        self.point_mut(first).is_edge = true;
        self.point_mut(first + size).is_edge = true;
        (first + 1..first + size).for_each(|index| inside(self.point_mut(index)));
    }

    fn note_transfer(&mut self, transfer: &Transfer) {
        let is_outside = |end: &super::transfers::End| !self.is_planned(end.field);
        let (comes_in, goes_out) = (
            transfer.source().is_some_and(is_outside),
            transfer.to.iter().any(is_outside),
        );
        for end in transfer.ends() {
            if let Some(first) = end.field.and_then(|field| self.index(field)) {
                self.mark(first, transfer.size, |point| {
                    point.in_store |= comes_in;
                    point.in_load |= goes_out;
                });
            }
        }
    }

    fn note_value(&mut self, editor: &Editor, field: (StackSlot, u32), access: &Access) {
        let Some(first) = self.index(field) else {
            return;
        };
        let ty = editor.func.dfg.value_type(access.value);
        self.mark(first, access.size, |point| {
            // A vector cannot be put together from fields, nor taken apart.
            point.in_store |= access.is_store() || ty.is_vector();
            point.in_load |= !access.is_store() || ty.is_vector();
            point.in_value = true;
        });
        if access.is_plain() && (!ty.is_int() || ty == types::I128) {
            self.point_mut(first).ty = Some(ty);
        }
    }

    /// Adds cuts until each field is a word, or a wider value that is used whole.
    fn chop(&mut self, mut start: u32, end: u32) {
        while start < end {
            let room = (1..16)
                .find(|&size| start + size == end || self.point(start + size).is_cut)
                .unwrap_or(16);
            let is_whole = |ty: &Type| {
                ty.bytes() <= room
                    && (ty.is_vector()
                        || (1..ty.bytes()).all(|byte| !self.point(start + byte).is_edge))
            };
            let mut sizes = [8, 4, 2, 1].into_iter().filter(|&size| size <= room);
            let greatest = sizes.clone().next().unwrap_or(1);
            let spares_values = |&size: &u32| size == room || !self.point(start + size).in_value;
            let typed = self.point(start).ty.filter(is_whole).map(Type::bytes);
            start += typed
                .or_else(|| sizes.find(spares_values))
                .unwrap_or(greatest);
            self.point_mut(start).is_cut = true;
        }
    }

    pub fn is_planned(&self, field: Option<(StackSlot, u32)>) -> bool {
        field.is_some_and(|(slot, _)| self.starts[slot].is_some())
    }

    /// Whether a field of `slot` starts at `byte`.
    pub fn is_cut(&self, slot: StackSlot, byte: u32) -> bool {
        self.index((slot, byte))
            .is_some_and(|index| byte == 0 || self.point(index).is_cut)
    }

    /// The type for `size` bytes from `byte` on in `slot`, if one has that size.
    pub fn ty(&self, slot: StackSlot, byte: u32, size: u32) -> Option<Type> {
        let hint = self
            .index((slot, byte))
            .and_then(|index| self.point(index).ty);
        let word = Type::int_with_byte_size(size as u16).filter(|_| size <= 8);
        hint.filter(|ty| ty.bytes() == size).or(word)
    }
}
