//! Packs neighbouring stores of constants, or of neighbouring loads, into one.
//!
//! ```text
//! v2 = load.i32 notrap v0;    store notrap v2, v1          v4 = load.i64 notrap v0
//! v3 = load.i32 notrap v0+4;  store notrap v3, v1+4   =>   store notrap v4, v1
//! ```
//!
//! A *window* is a stretch of a block in which nothing can stop the program, and no
//! access touches what an earlier one stored. So any load in it may move up, and any
//! store down.

use crate::analysis::uses::Uses;
use crate::editor::{Address, Basis, Editor};
use crate::ir::access::Access;
use crate::ir::effect::may_stop;
use crate::ir::expr::{Expr, constant, definition};
use crate::ir::survey::is_argument;
use crate::ir::width::Width;
use crate::{Rewrite, algebra::Constant, budget};
use cranelift_codegen::ir::{
    AliasRegion, Function, Inst, InstructionData, MemFlagsData, StackSlot, Value, types,
};
use rustc_hash::FxHashMap;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Base {
    Slot(StackSlot),
    Pointer(Value),
}

/// An access in a window.
#[derive(Clone, Copy)]
struct Piece {
    inst: Inst,
    access: Access,
    base: Base,
    start: i64,
    /// Its position among the function's instructions, and that of its window.
    order: usize,
    window: usize,
}

#[derive(Clone, Copy)]
enum Content {
    Constant(u64),
    Loaded(Piece),
    Other,
}

#[derive(Default)]
pub(super) struct Packer {
    /// Those of the open window.
    stores: Vec<(Piece, Content)>,
    /// The loads whose value has one use.
    loads: FxHashMap<Value, Piece>,
}

impl Piece {
    fn new(func: &Function, inst: Inst, access: Access, order: usize, window: usize) -> Self {
        let dfg = &func.dfg;
        let sum = Width::of_value(dfg, access.pointer).and_then(|width| {
            let (pointer, addend) = Expr::of(dfg, access.pointer).as_offset(width)?;
            Some((pointer, i32::try_from(width.signed(addend)).ok()?))
        });
        let (pointer, addend) = sum.unwrap_or((access.pointer, 0));
        let (base, inside) = match definition(dfg, pointer).map(|inst| dfg.insts[inst]) {
            Some(InstructionData::StackAddr {
                stack_slot, offset, ..
            }) => (Base::Slot(stack_slot), offset.into()),
            _ => (Base::Pointer(pointer), 0),
        };
        let start = [access.offset, addend, inside].map(i64::from).iter().sum();
        Self {
            inst,
            access,
            base,
            start,
            order,
            window,
        }
    }

    fn end(&self) -> i64 {
        self.start + i64::from(self.access.size)
    }

    fn region(&self) -> Option<AliasRegion> {
        self.access.flags.alias_region()
    }

    fn may_overlap(&self, func: &Function, other: &Self) -> bool {
        match (self.base, other.base) {
            _ if self.access.in_other_region(&other.access) => false,
            (a, b) if a == b => self.start < other.end() && other.start < self.end(),
            (Base::Slot(_), Base::Slot(_)) => false,
            (Base::Slot(_), Base::Pointer(pointer)) | (Base::Pointer(pointer), Base::Slot(_)) => {
                !is_argument(func, pointer)
            }
            _ => true,
        }
    }

    fn is_followed_by(&self, next: &Self) -> bool {
        (self.base, self.end(), self.region(), self.window)
            == (next.base, next.start, next.region(), next.window)
    }

    /// The address of `first`, from the pointer of this one.
    fn address_of(&self, first: &Self) -> Address {
        let flags = MemFlagsData::new().with_notrap();
        Address {
            pointer: self.access.pointer,
            offset: self.access.offset + (first.start - self.start) as i32,
            flags: flags.with_alias_region(self.region()),
        }
    }
}

impl Packer {
    /// For a little-endian target that has vectors, and takes unaligned accesses.
    pub fn run(&mut self, editor: &mut Editor, uses: &Uses) {
        let mut window = 0;
        for (order, &inst) in uses.insts.iter().enumerate() {
            let func = &*editor.func;
            let access = Access::of(&func.dfg, inst);
            let Some(access) = access.filter(is_simple) else {
                if access.is_some() || may_stop(&func.dfg, inst) {
                    self.close_window(editor);
                    window = order;
                }
                continue;
            };
            let mut piece = Piece::new(func, inst, access, order, window);
            let overlaps = |(store, _): &(Piece, _)| store.may_overlap(func, &piece);
            if self.stores.len() == budget::STORES_IN_WINDOW || self.stores.iter().any(overlaps) {
                self.close_window(editor);
                (window, piece.window) = (order, order);
            }
            if access.is_store() {
                self.stores
                    .push((piece, self.content(&editor.func, &access)));
            } else if uses.of[access.value].count == 1 {
                self.loads.insert(access.value, piece);
            }
        }
        crate::tables::recycle(&mut self.loads);
    }

    fn content(&self, func: &Function, store: &Access) -> Content {
        let load = self.loads.get(&store.value);
        match (constant(&func.dfg, store.value), load) {
            (Some(bits), _) => Content::Constant(bits & u64::MAX >> (64 - 8 * store.size)),
            (_, Some(&load)) if load.access.size == store.size => Content::Loaded(load),
            _ => Content::Other,
        }
    }

    #[inline]
    fn close_window(&mut self, editor: &mut Editor) {
        if self.stores.len() > 1 {
            (self.stores).sort_unstable_by_key(|(store, _)| (store.base, store.start));
            for mut rest in self.stores.chunk_by(are_neighbours) {
                while rest.len() > 1 {
                    let counts = 2..=rest.len().min(16);
                    let packed = counts.rev().find(|&count| pack(editor, &rest[..count]));
                    rest = &rest[packed.unwrap_or(1)..];
                }
            }
        }
        self.stores.clear();
    }
}

/// Whether `access` cannot trap, and moves one value's low bytes in the native order.
fn is_simple(access: &Access) -> bool {
    let is_scalar = access.is_store() || Access::extension_of(access.opcode).is_some();
    access.flags.notrap()
        && access.flags.explicit_endianness().is_none()
        && access.size > 0
        && (access.is_plain() || is_scalar)
        && access.offset.unsigned_abs() < 1 << 30
}

fn are_neighbours(low: &(Piece, Content), high: &(Piece, Content)) -> bool {
    low.0.is_followed_by(&high.0)
        && match (&low.1, &high.1) {
            (Content::Constant(_), Content::Constant(_)) => true,
            (Content::Loaded(low), Content::Loaded(high)) => low.is_followed_by(high),
            _ => false,
        }
}

/// Says whether `stores`, which are neighbours in rising order, became one.
fn pack(editor: &mut Editor, stores: &[(Piece, Content)]) -> bool {
    let (lowest, size) = (
        stores[0].0,
        stores[stores.len() - 1].0.end() - stores[0].0.start,
    );
    let ty = match Width::of_bytes(size as u32) {
        Some(width) => width.ty(),
        None if size == 16 => types::I8X16,
        None => return false,
    };
    let bits = stores.iter().map(|(store, content)| match content {
        Content::Constant(bits) => u128::from(*bits) << (8 * (store.start - lowest.start)),
        _ => 0,
    });
    let bits = bits.sum();
    // Any other vector would be loaded from the constant pool.
    if size == 16 && bits != 0 {
        return false;
    }
    let loads = || {
        stores.iter().filter_map(|(_, content)| match content {
            Content::Loaded(load) => Some(load),
            _ => None,
        })
    };
    let pieces = || stores.iter().map(|(store, _)| store);
    let last = pieces().max_by_key(|store| store.order).unwrap_or(&lowest);
    let mut edit = editor.edit(last.inst, Rewrite::StoresPacked, Basis::Nothing);
    let value = match loads().min_by_key(|load| load.order).zip(loads().next()) {
        Some((first, lowest)) => edit.load(first.inst, ty, first.address_of(lowest)),
        None => edit.any_constant(last.inst, Constant { ty, bits }),
    };
    edit.store(last.inst, value, last.address_of(&lowest));
    pieces()
        .chain(loads())
        .for_each(|piece| edit.remove(piece.inst));
    edit.commit(|_| {
        format!(
            "{} neighbouring stores are one of {size} bytes",
            stores.len()
        )
    })
}
