//! Makes copies, fills, loads and stores fit the fields that were planned.
//!
//! ```text
//! Memcpy(ss1, v0, 12)   =>   v1 = load.i64 v0;  v2 = load.i32 v0+8
//!                            store v1, ss1;  store v2, ss1+8
//! ```
//!
//! All loads come before all stores, so the ranges may overlap.

use super::fields::Fields;
use super::transfers::{From, Inventory, Scalar, Transfer, constant_fill, plain_address};
use crate::Rewrite;
use crate::editor::{Address, Basis, Edit, Editor};
use crate::ir::access::Access;
use crate::ir::expr::Operand::{Const, Var};
use crate::ir::expr::{Expr, extension};
use crate::ir::width::Width;
use cranelift_codegen::ir::{Endianness, Inst, InstructionData, Opcode, Type, Value, types};
use smallvec::SmallVec;

/// Each part's distance from the start of an access, and its type.
type Parts = SmallVec<[(i32, Type); 8]>;

pub(super) fn run(editor: &mut Editor, inventory: &mut Inventory, fields: &Fields) {
    let Inventory {
        transfers, scalars, ..
    } = inventory;
    for transfer in transfers
        .iter()
        .filter(|transfer| transfer.ends().any(|end| fields.is_planned(end.field)))
    {
        if !cut_transfer(editor, fields, transfer, scalars) && transfer.ty.is_some() {
            let planned = transfer
                .ends()
                .filter_map(|end| Some((end.inst, end.field?)));
            scalars.extend(planned.map(|(inst, (slot, start))| Scalar { inst, slot, start }));
        }
    }
    if let Some(order) = editor.setting.native_order {
        while let Some(scalar) = scalars.pop() {
            if fields.is_planned(Some((scalar.slot, scalar.start))) {
                fit(editor, fields, order, scalar, scalars);
            }
        }
    }
}

/// The parts of `transfer`, none of which crosses a cut on any side.
fn parts_of(fields: &Fields, transfer: &Transfer) -> Parts {
    let sides = || transfer.ends().filter_map(|end| end.field);
    let (mut parts, mut at) = (Parts::new(), 0);
    while at < transfer.size {
        let is_cut = |&size: &u32| {
            at + size == transfer.size
                || sides().any(|(slot, first)| fields.is_cut(slot, first + at + size))
        };
        let room = (1..16).find(is_cut).unwrap_or(16);
        let is_fill = matches!(transfer.from, From::Fill(_));
        let typed = |size| {
            sides()
                .find_map(|(slot, first)| fields.ty(slot, first + at, size))
                .filter(|ty| !is_fill || ty.bytes() <= 8)
        };
        let ty = [16, 8, 4, 2, 1]
            .into_iter()
            .filter(|&size| size <= room)
            .find_map(typed)
            .unwrap_or(types::I8);
        parts.push((at as i32, ty));
        at += ty.bytes();
    }
    parts
}

/// Says whether `transfer` was cut. Its parts in slots join `scalars`.
fn cut_transfer(
    editor: &mut Editor,
    fields: &Fields,
    transfer: &Transfer,
    scalars: &mut Vec<Scalar>,
) -> bool {
    let parts = parts_of(fields, transfer);
    if transfer.ty.is_some_and(|ty| parts[..] == [(0, ty)]) {
        return false;
    }
    let (known, first) = (scalars.len(), transfer.to[0].inst);
    let mut edit = editor.edit(first, Rewrite::AggregateSplit, Basis::Nothing);
    let mut note = |inst, field: Option<(_, u32)>, at: i32| {
        scalars.extend(field.map(|(slot, start)| Scalar {
            inst,
            slot,
            start: start + at as u32,
        }));
    };
    let mut values = SmallVec::<[Value; 8]>::new();
    for &(at, ty) in &parts {
        values.push(match transfer.from {
            From::Fill(byte) => repeated(&mut edit, first, byte, ty),
            From::Memory(from) => {
                let value = edit.load(from.inst, ty, from.address.plus(at));
                note(edit.func.dfg.value_def(value).unwrap_inst(), from.field, at);
                value
            }
        });
    }
    for to in &transfer.to {
        for (&(at, _), &value) in parts.iter().zip(&values) {
            note(
                edit.store(to.inst, value, to.address.plus(at)),
                to.field,
                at,
            );
        }
        // A call returns its destination.
        let results = edit.func.dfg.inst_results(to.inst).len();
        edit.replace_inst(to.inst, &[to.address.pointer][..results]);
    }
    if let Some(from) = transfer.source().filter(|_| transfer.ty.is_some()) {
        edit.remove(from.inst);
    }
    let is_done =
        edit.commit(|_| format!("its {} bytes move as {} fields", transfer.size, parts.len()));
    if !is_done {
        scalars.truncate(known);
    }
    is_done
}

/// The low byte of `byte` in every byte of a scalar of type `ty`.
pub(in crate::stage::memory) fn repeated(
    edit: &mut Edit,
    next: Inst,
    byte: Value,
    ty: Type,
) -> Value {
    let width = Width::of_bytes(ty.bytes()).expect("a fill is cut into words");
    let word = match constant_fill(edit, byte) {
        Some(bits) => edit.constant(next, width, bits),
        None => {
            let low = resize(edit, next, byte, Width::W8);
            let wide = resize(edit, next, low, width);
            edit.compute(
                next,
                width,
                Expr::Binary(Opcode::Imul, Var(wide), Const(u64::MAX / 0xff)),
            )
        }
    };
    edit.bitcast(next, word, ty)
}

/// The fields that `size` bytes of `scalar` touch, unless one is not a word.
fn fields_under(editor: &Editor, fields: &Fields, scalar: Scalar, size: u32) -> Option<Parts> {
    let Scalar { slot, start, .. } = scalar;
    let slot_size = editor.func.sized_stack_slots[slot].size;
    let mut at = (0..=start).rev().find(|&byte| fields.is_cut(slot, byte))?;
    let mut parts = Parts::new();
    while at < start + size {
        let end = (at + 1..slot_size)
            .find(|&byte| fields.is_cut(slot, byte))
            .unwrap_or(slot_size);
        parts.push((at as i32 - start as i32, Width::of_bytes(end - at)?.ty()));
        at = end;
    }
    Some(parts)
}

/// Rewrites a load or store that is not just one field.
fn fit(
    editor: &mut Editor,
    fields: &Fields,
    order: Endianness,
    scalar: Scalar,
    scalars: &mut Vec<Scalar>,
) {
    let inst = scalar.inst;
    let mut access = Access::of(&editor.func.dfg, inst).expect("it is one");
    // A whole field may have bytes of other regions too.
    access.flags = access.flags.with_alias_region(None);
    let ty = editor.func.dfg.value_type(access.value);
    let is_misfit = |parts: &Parts| parts.len() > 1 || parts[0].1.bytes() != access.size;
    let Some(parts) = fields_under(editor, fields, scalar, access.size).filter(is_misfit) else {
        return;
    };
    if access.offset.unsigned_abs() >= 1 << 30
        || !(ty.is_int() || matches!(ty, types::F32 | types::F64))
    {
        return;
    }
    let mut edit = editor.edit(inst, Rewrite::AggregateSplit, Basis::Nothing);
    let mut halves = SmallVec::<[Scalar; 2]>::new();
    match (Width::of_bytes(access.size), access.is_store()) {
        (Some(width), false) => load_from_fields(&mut edit, inst, &access, width, &parts, order),
        (Some(width), true) => store_to_fields(&mut edit, inst, &access, width, &parts, order),
        (None, _) => halves = halve(&mut edit, scalar, &access, order).into(),
    }
    if edit.commit(|_| format!("it touches {} fields of {}", parts.len(), scalar.slot)) {
        scalars.extend(halves);
    }
}

/// Moves an `i128` as two words, which are returned.
fn halve(edit: &mut Edit, whole: Scalar, access: &Access, order: Endianness) -> [Scalar; 2] {
    let (inst, address) = (whole.inst, plain_address(access));
    let offsets = if order == Endianness::Little {
        [0, 8]
    } else {
        [8, 0]
    };
    let insts = if access.is_store() {
        let split = edit.insert(
            inst,
            InstructionData::Unary {
                opcode: Opcode::Isplit,
                arg: access.value,
            },
            types::I128,
        );
        edit.remove(inst);
        [0, 1].map(|half| {
            edit.store(
                inst,
                edit.func.dfg.inst_results(split)[half],
                address.plus(offsets[half]),
            )
        })
    } else {
        let args = offsets.map(|offset| edit.load(inst, types::I64, address.plus(offset)));
        let value = edit.value(
            inst,
            InstructionData::Binary {
                opcode: Opcode::Iconcat,
                args,
            },
            types::I64,
        );
        edit.replace_inst(inst, &[value]);
        args.map(|half| edit.func.dfg.value_def(half).unwrap_inst())
    };
    [0, 1].map(|half| Scalar {
        inst: insts[half],
        start: whole.start + offsets[half] as u32,
        ..whole
    })
}

/// How many bits up in an access of `width` the field at `at` begins.
fn significance(order: Endianness, width: Width, (at, ty): (i32, Type)) -> i32 {
    match order {
        Endianness::Little => at * 8,
        Endianness::Big => width.bits() as i32 - at * 8 - ty.bits() as i32,
    }
}

fn load_from_fields(
    edit: &mut Edit,
    load: Inst,
    access: &Access,
    width: Width,
    parts: &Parts,
    order: Endianness,
) {
    let mut whole = None;
    for &part in parts {
        let field = edit.load(load, part.1, plain_address(access).plus(part.0));
        let bits = shifted(edit, load, field, significance(order, width, part), width);
        let merged = whole
            .map(|low| edit.compute(load, width, Expr::Binary(Opcode::Bor, Var(low), Var(bits))));
        whole = merged.or(Some(bits));
    }
    let value = as_loaded(
        edit,
        load,
        access,
        whole.expect("an access touches some field"),
    );
    edit.replace_inst(load, &[value]);
}

fn store_to_fields(
    edit: &mut Edit,
    store: Inst,
    access: &Access,
    width: Width,
    parts: &Parts,
    order: Endianness,
) {
    let value = as_stored(edit, store, access, width.ty());
    for &part in parts {
        let address: Address = plain_address(access).plus(part.0);
        let field = Width::of(part.1).expect("these fields are words");
        let up = -significance(order, width, part);
        let mut bits = shifted(edit, store, value, up, field);
        let written = if up < 0 {
            width.mask() >> -up
        } else {
            width.mask() << up
        };
        if !written & field.mask() != 0 {
            let old = edit.load(store, part.1, address);
            let kept = edit.compute(
                store,
                field,
                Expr::Binary(Opcode::Band, Var(old), Const(!written)),
            );
            bits = edit.compute(
                store,
                field,
                Expr::Binary(Opcode::Bor, Var(kept), Var(bits)),
            );
        }
        edit.store(store, bits, address);
    }
    edit.remove(store);
}

/// What `load` gives when its bytes hold `value`.
pub(in crate::stage::memory) fn as_loaded(
    edit: &mut Edit,
    load: Inst,
    access: &Access,
    value: Value,
) -> Value {
    let wanted = edit.func.dfg.value_type(access.value);
    match Access::extension_of(access.opcode).zip(Width::of(wanted)) {
        Some(((sign, from), to)) => {
            let word = edit.bitcast(load, value, from.ty());
            edit.compute(load, to, Expr::Unary(extension(sign), from, Var(word)))
        }
        None => edit.bitcast(load, value, wanted),
    }
}

/// What `store` leaves in its bytes, as a value of type `ty`.
pub(super) fn as_stored(edit: &mut Edit, store: Inst, access: &Access, ty: Type) -> Value {
    let value = edit.current(access.value);
    let bytes = match Width::of_bytes(access.size).filter(|_| !access.is_plain()) {
        Some(width) => resize(edit, store, value, width),
        None => value,
    };
    edit.bitcast(store, bytes, ty)
}

/// `value`, a word, moved `up` bits up or down in a word of `width`.
fn shifted(edit: &mut Edit, next: Inst, mut value: Value, up: i32, width: Width) -> Value {
    let count = Const(up.unsigned_abs().into());
    if let Some(from) = Width::of_value(&edit.func.dfg, value).filter(|_| up < 0) {
        value = edit.compute(next, from, Expr::Binary(Opcode::Ushr, Var(value), count));
    }
    value = resize(edit, next, value, width);
    if up > 0 {
        value = edit.compute(next, width, Expr::Binary(Opcode::Ishl, Var(value), count));
    }
    value
}

fn resize(edit: &mut Edit, next: Inst, value: Value, to: Width) -> Value {
    let from = Width::of_value(&edit.func.dfg, value).expect("it is a word");
    let opcode = if from < to {
        Opcode::Uextend
    } else {
        Opcode::Ireduce
    };
    match from == to {
        true => value,
        false => edit.compute(next, to, Expr::Unary(opcode, from, Var(value))),
    }
}
