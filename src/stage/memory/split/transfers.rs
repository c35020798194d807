//! Sorts the accesses to private slots into those that only move bytes, and
//! those whose value matters.

use crate::analysis::memory::slots::{Exposure, Slots, Use};
use crate::analysis::uses::Uses;
use crate::budget;
use crate::editor::{Address, Editor};
use crate::ir::access::Access;
use crate::ir::expr::{constant, definition};
use crate::tables::reset;
use cranelift_codegen::ir::{Inst, MemFlagsData, StackSlot, Type, Value};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

/// One side of a transfer.
#[derive(Clone, Copy)]
pub(super) struct End {
    pub inst: Inst,
    pub address: Address,
    /// Its slot and its first byte there, if that slot is to be cut.
    pub field: Option<(StackSlot, u32)>,
}

#[derive(Clone, Copy)]
pub(super) enum From {
    Memory(End),
    /// A byte that is repeated.
    Fill(Value),
}

/// A copy or a fill: a library call, or a load whose only uses store it.
pub(super) struct Transfer {
    pub size: u32,
    pub from: From,
    pub to: SmallVec<[End; 1]>,
    /// The type of the load, unless it is a call.
    pub ty: Option<Type>,
}

/// A load or store whose value matters.
#[derive(Clone, Copy)]
pub(super) struct Scalar {
    pub inst: Inst,
    pub slot: StackSlot,
    pub start: u32,
}

#[derive(Default)]
pub(super) struct Inventory {
    /// The slots whose accesses are all at fixed places, in the native byte order.
    pub is_cuttable: SecondaryMap<StackSlot, bool>,
    pub transfers: Vec<Transfer>,
    pub scalars: Vec<Scalar>,
    /// Each store of a loaded value, with the load.
    moves: Vec<(Inst, Inst)>,
    is_move: SecondaryMap<Inst, bool>,
}

impl Transfer {
    pub fn source(&self) -> Option<&End> {
        match &self.from {
            From::Memory(end) => Some(end),
            From::Fill(_) => None,
        }
    }

    pub fn ends(&self) -> impl Iterator<Item = &End> {
        self.source().into_iter().chain(&self.to)
    }
}

impl Inventory {
    pub fn take(&mut self, editor: &Editor, slots: &Slots, uses: &Uses) {
        let func = &*editor.func;
        self.find_cuttable(editor, slots);
        self.transfers.clear();
        self.scalars.clear();
        self.find_moves(editor, slots, uses);
        for reference in &slots.references {
            let inst = reference.inst;
            if let Some(bulk) = slots.callees.bulk(func, inst) {
                let to = self.end(editor, slots, inst, &bulk.written());
                let source = bulk
                    .read()
                    .map(|source| self.end(editor, slots, inst, &source));
                let is_first = self
                    .transfers
                    .last()
                    .is_none_or(|last| last.to[0].inst != inst);
                let is_wanted =
                    to.field.is_some() || source.is_some_and(|source| source.field.is_some());
                if let Some(size) = bulk.length.filter(|_| is_first && is_wanted) {
                    let from = source.map_or(From::Fill(bulk.source), From::Memory);
                    self.transfers.push(Transfer {
                        size,
                        from,
                        to: [to].into(),
                        ty: None,
                    });
                }
            } else if self.is_cuttable[reference.origin.slot]
                && !self.is_move[inst]
                && let Some((slot, start)) = slots
                    .access(func, reference)
                    .and_then(|access| slots.field(func, &access))
            {
                self.scalars.push(Scalar { inst, slot, start });
            }
        }
    }

    fn find_cuttable(&mut self, editor: &Editor, slots: &Slots) {
        let func = &*editor.func;
        self.is_cuttable.clear();
        for (slot, data) in &func.sized_stack_slots {
            self.is_cuttable[slot] = slots.exposure(slot) == Exposure::Private
                && slots.is_read(slot)
                && data.size <= budget::SPLIT_SLOT_BYTES;
        }
        for reference in slots
            .references
            .iter()
            .filter(|reference| reference.usage != Use::Escape)
        {
            if self.is_cuttable[reference.origin.slot] {
                let is_fixed = |access: Access| {
                    slots.field(func, &access).is_some() && is_native(editor, &access)
                };
                self.is_cuttable[reference.origin.slot] =
                    slots.access(func, reference).is_some_and(is_fixed);
            }
        }
    }

    fn find_moves(&mut self, editor: &Editor, slots: &Slots, uses: &Uses) {
        let dfg = &editor.func.dfg;
        let may_be_cut = |inst| {
            let access =
                Access::of(dfg, inst).filter(|access| access.is_plain() && access.size > 1)?;
            let is_safe = access.flags.notrap() || slots.field(&editor.func, &access).is_some();
            let has_room = access.offset.checked_add(access.size as i32).is_some();
            (is_safe && has_room && is_native(editor, &access)).then_some(access)
        };
        self.moves.clear();
        for &store in uses
            .insts
            .iter()
            .filter(|&&inst| dfg.insts[inst].opcode().can_store())
        {
            let load = may_be_cut(store).and_then(|store| definition(dfg, store.value));
            self.moves.extend(
                load.filter(|&load| may_be_cut(load).is_some())
                    .map(|load| (load, store)),
            );
        }
        self.moves.sort_unstable();
        reset(&mut self.is_move, dfg.num_insts());
        for stores in self.moves.chunk_by(|a, b| a.0 == b.0) {
            let end = |inst| may_be_cut(inst).map(|access| self.end(editor, slots, inst, &access));
            let (load, value) = (stores[0].0, dfg.first_result(stores[0].0));
            let ty = dfg.value_type(value);
            let transfer = Transfer {
                size: ty.bytes(),
                from: From::Memory(end(load).expect("it was checked")),
                to: stores.iter().filter_map(|&(_, store)| end(store)).collect(),
                ty: Some(ty),
            };
            if uses.of[value].count as usize == stores.len()
                && transfer.ends().any(|end| end.field.is_some())
            {
                transfer
                    .ends()
                    .for_each(|end| self.is_move[end.inst] = true);
                self.transfers.push(transfer);
            }
        }
    }

    fn end(&self, editor: &Editor, slots: &Slots, inst: Inst, access: &Access) -> End {
        let field = slots
            .field(&editor.func, access)
            .filter(|&(slot, _)| self.is_cuttable[slot]);
        End {
            inst,
            address: plain_address(access),
            field,
        }
    }
}

/// Where `access` goes, for a part of it that cannot trap.
pub(super) fn plain_address(access: &Access) -> Address {
    let flags = MemFlagsData::new()
        .with_notrap()
        .with_alias_region(access.flags.alias_region());
    Address {
        pointer: access.pointer,
        offset: access.offset,
        flags,
    }
}

/// A vector in big-endian memory has no one order of lanes.
fn is_native(editor: &Editor, access: &Access) -> bool {
    let order = access.flags.explicit_endianness();
    let is_vector = || editor.func.dfg.value_type(access.value).is_vector();
    order.is_none() || order == editor.setting.native_order && !is_vector()
}

/// The byte that `value` gives a fill, repeated in a word.
pub(crate) fn constant_fill(editor: &Editor, value: Value) -> Option<u64> {
    constant(&editor.func.dfg, value).map(|bits| (bits & 0xff) * (u64::MAX / 0xff))
}
