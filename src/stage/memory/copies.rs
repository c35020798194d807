//! Reads through copies and fills.
//!
//! ```text
//! Memcpy(ss0, v0, 48)          Memcpy(ss0, v0, 48)
//! Memcpy(v1, ss0, 48)     =>   Memmove(v1, v0, 48)
//! v2 = load.i64 ss0+8          v2 = load.i64 v0+8
//! ```
//!
//! The first copy is then often dead.

use super::forward::Query;
use super::split::{as_loaded, repeated};
use crate::Rewrite;
use crate::analysis::memory::events::Place;
use crate::analysis::memory::search::Miss;
use crate::editor::Basis;
use crate::ir::access::Access;
use crate::ir::callees::Bulk;
use crate::ir::expr::Operand::{Const, Var};
use crate::ir::expr::{Expr, constant};
use crate::ir::width::Width;
use cranelift_codegen::ir::{InstructionData, MemFlagsData, Opcode, Value, types};

impl Query<'_, '_> {
    /// Replaces a load of bytes that the fill at `event` wrote.
    pub(super) fn read_fill(&mut self, load: &Access, event: usize) -> Option<Value> {
        let func = &*self.editor.func;
        let fill = self
            .slots
            .callees
            .bulk(func, self.events.list[event].inst)?;
        let ty = func.dfg.value_type(load.value);
        let is_scalar = Width::of(ty).is_some() || matches!(ty, types::F32 | types::F64);
        constant(&func.dfg, fill.source).filter(|_| fill.read().is_none() && is_scalar)?;
        let mut edit = self
            .editor
            .edit(self.inst, Rewrite::CopyForwarded, Basis::Dominance);
        let bytes = repeated(
            &mut edit,
            self.inst,
            fill.source,
            Width::of_bytes(load.size)?.ty(),
        );
        let value = as_loaded(&mut edit, self.inst, load, bytes);
        edit.replace_inst(self.inst, &[value]);
        edit.commit(|_| format!("{} is part of a fill", load.value))
            .then_some(value)
    }

    /// Where the copy at `event` took `wanted` from, if those bytes are still there.
    pub(super) fn source_of(&mut self, wanted: &Place, event: usize) -> Option<Place> {
        let func = &*self.editor.func;
        let copy = self
            .slots
            .callees
            .bulk(func, self.events.list[event].inst)?;
        let distance = wanted.distance_from(self.events.place(event)?)?;
        let mut flags = MemFlagsData::new().with_notrap();
        if let Some(order) = wanted.access.flags.explicit_endianness() {
            flags.set_endianness(order);
        }
        let access = Access {
            flags,
            pointer: copy
                .read()
                .filter(|read| self.slots.knows(read.pointer))?
                .pointer,
            offset: i32::try_from(distance).ok()?,
            ..wanted.access
        };
        let source = Place::new(func, access);
        self.is_unchanged(&source, event).then_some(source)
    }

    /// Has a load read `source` instead.
    pub(super) fn load_from(&mut self, source: &Access) -> bool {
        let mut edit = self
            .editor
            .edit(self.inst, Rewrite::CopyForwarded, Basis::Dominance);
        let data = InstructionData::Load {
            opcode: source.opcode,
            flags: edit.mem_flags(source.flags),
            arg: source.pointer,
            offset: source.offset.into(),
        };
        edit.overwrite(self.inst, data);
        edit.commit(|_| {
            format!(
                "these bytes were copied from {}, which still holds them",
                source.pointer
            )
        })
    }

    /// Has a copy out of a private slot read what was copied into that slot.
    pub(super) fn copy_from_first_source(&mut self, copy: &Bulk) {
        let (func, slots) = (&*self.editor.func, self.slots);
        let Some(read) = copy.read().filter(|read| {
            read.size != 0 && slots.knows(copy.destination) && slots.private(read.pointer).is_some()
        }) else {
            return;
        };
        let wanted = Place::new(func, read);
        let Err(Miss::Bulk(event)) = self.search(&wanted) else {
            return;
        };
        let Some(source) = self.source_of(&wanted, event) else {
            return;
        };
        let func = &*self.editor.func;
        let Access {
            pointer, offset, ..
        } = source.access;
        let is_disjoint = match (slots.slot(pointer), slots.slot(copy.destination)) {
            (Some(from), Some(to)) => from != to,
            (Some(_), None) => {
                slots.private(pointer).is_some()
                    || Place::new(func, copy.written()).is_from_argument(func)
            }
            (None, Some(_)) => {
                slots.private(copy.destination).is_some() || source.is_from_argument(func)
            }
            (None, None) => false,
        };
        // The walk's slots would not know a new pointer into one of them.
        if offset != 0 && slots.slot(pointer).is_some() {
            return;
        }
        let mut edit = self
            .editor
            .edit(self.inst, Rewrite::CopyForwarded, Basis::Dominance);
        let start = match offset {
            0 => pointer,
            _ => edit.compute(
                self.inst,
                source.address.width,
                Expr::Binary(Opcode::Iadd, Var(pointer), Const(offset as u64)),
            ),
        };
        edit.copy_from(self.inst, start, is_disjoint);
        edit.commit(|_| format!("these bytes were copied from {pointer}, which still holds them"));
    }
}
