//! Replaces a load by what memory is known to hold, and removes a store of what
//! is already there.
//!
//! ```text
//! block1: store v1, v9; jump block3        block1: ...; jump block3(v1)
//! block2: store v2, v9; jump block3   =>   block2: ...; jump block3(v2)
//! block3: v3 = load.i32 v9                 block3(v3: i32):
//! ```
//!
//! The bytes were accessed on every path with no barrier since, so the load
//! cannot trap.

use super::editor::Editor;
use super::paths::{SHIELDED, Walk};
use crate::analysis::memory::events::{Place, Role};
use crate::analysis::memory::observers::possible_trap;
use crate::analysis::memory::search::{self, Found, Miss, Scope, Source};
use crate::analysis::memory::shape::Shape;
use crate::ir::access::Access;
use crate::ir::address::Sum;
use crate::ir::expr::{Expr, Operand, extension};
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{
    Block, Endianness, Function, Inst, InstructionData, MemFlagsData, Opcode, Type, Value,
};
use smallvec::SmallVec;

/// How far forwarding goes.
#[derive(Clone, Copy)]
pub(crate) struct Forwarding {
    pub native_order: Option<Endianness>,
    /// Whether to carry a value round a join or shift one apart even where a
    /// load is the cheaper way to get it.
    pub is_eager: bool,
}

pub(super) fn visit(
    walk: &mut Walk,
    forwarding: Forwarding,
    block: Block,
    event: usize,
    access: Access,
) {
    let mut place = Place {
        address: Sum::of_access(&walk.editor.func.dfg, &access),
        access,
    };
    let inst = walk.state.events.list[event].inst;
    let is_shielded = match access.is_store() {
        true => walk
            .setting
            .shielded
            .covers_store(walk.state.events.list[event].lanes),
        false => walk.setting.shielded.covers(walk.editor.func, inst),
    };
    match search(walk, forwarding, block, event, &place, is_shielded) {
        Ok(found) if access.is_store() => remove_store(walk, event, &place, &found, is_shielded),
        Ok(found) => {
            let is_cheap = !matches!(
                found.shape,
                Shape::Part { shift: 1.., .. } | Shape::Element { .. }
            );
            if (is_cheap
                || forwarding.is_eager
                || walk.state.events.list[event].private_slot.is_some())
                && let Some(value) = replace_load(walk.editor, inst, &access, &found)
            {
                place.access.value = value;
                walk.state.events.list[event].by_facts = found.by_facts || found.by_loop;
            }
        }
        Err(miss) => {
            walk.editor
                .journal
                .stats
                .record_cuts(u64::from(matches!(miss, Miss::OverBudget)));
            if walk.editor.journal.explains() && !access.is_store() {
                let credit = walk.credit;
                let by_facts =
                    is_shielded && search(walk, forwarding, block, event, &place, false).is_ok();
                walk.credit = credit;
                explain(walk, event, &place, miss, by_facts);
            }
        }
    }
    walk.state.events.settle(event, place);
}

fn search(
    walk: &mut Walk,
    forwarding: Forwarding,
    block: Block,
    event: usize,
    place: &Place,
    is_shielded: bool,
) -> Result<Found, Miss> {
    let state = &mut *walk.state;
    let is_private = state.events.list[event].private_slot.is_some();
    let mut compared = false;
    let scope = Scope {
        may_compare: forwarding.is_eager || is_private || walk.credit > 0,
        compared: &mut compared,
        func: walk.editor.func,
        flow: walk.editor.flow,
        events: &state.events,
        clobbers: walk.setting.clobbers,
        hypothesis: &mut state.hypothesis,
        facts: (walk.setting.uses_facts && !is_shielded).then_some(&mut state.facts),
        is_shielded,
        may_add_params: !place.access.is_store() && (forwarding.is_eager || is_private),
        native_order: forwarding.native_order,
    };
    let outcome = search::find(scope, block, event, place);
    walk.credit = match (compared, &outcome) {
        (true, Ok(_)) => budget::ADDRESS_CREDIT,
        (true, Err(_)) => walk.credit.max(0) - budget::FAILED_COMPARISON_COST,
        (false, _) => budget::ADDRESS_CREDIT.min(walk.credit + 1),
    };
    outcome
}

fn remove_store(walk: &mut Walk, event: usize, place: &Place, found: &Found, is_shielded: bool) {
    let (Source::Value(held), Shape::Whole | Shape::Part { shift: 0, .. }) =
        (found.source, found.shape)
    else {
        return;
    };
    let (held, stored) = (walk.editor.current(held), place.access.value);
    let dfg = &walk.editor.func.dfg;
    let same_constant = dfg.value_type(held) == dfg.value_type(stored)
        && Operand::of(dfg, held) == Operand::of(dfg, stored);
    let by_facts =
        !same_constant && !is_shielded && walk.state.facts.equalities.are_equal(held, stored);
    if !same_constant && !by_facts {
        return;
    }
    let event = &mut walk.state.events.list[event];
    if !found.was_written && possible_trap(walk.editor.func, walk.setting.slots, place).is_some() {
        let why = || {
            format!(
                "memory already holds {held}, but it has only been read, and writing it may trap"
            )
        };
        walk.editor.journal.keep(walk.editor.func, event.inst, why);
    } else if walk.editor.allow(event.inst, Rewrite::StoreRedundant, |_| {
        format!("memory already holds {held}")
    }) {
        walk.editor.func.layout.remove_inst(event.inst);
        event.role = Role::Read;
        event.by_facts = found.by_facts || found.by_loop || by_facts;
    }
}

fn replace_load(editor: &mut Editor, load: Inst, access: &Access, found: &Found) -> Option<Value> {
    let rewrite = match found {
        Found {
            harmless_store: Some(_),
            ..
        } => Rewrite::LoadPastSameValue,
        Found {
            source: Source::Param(_),
            ..
        } => Rewrite::LoadJoined,
        Found {
            shape: Shape::Part { .. } | Shape::Element { .. },
            ..
        } => Rewrite::LoadExtracted,
        _ => Rewrite::LoadForwarded,
    };
    if !editor.allow(load, rewrite, |func| reason(func, access, found)) {
        return None;
    }
    let value = match found.shape {
        Shape::Whole => add_params(editor, found, editor.func.dfg.value_type(access.value)),
        Shape::Part { ty, shift } => {
            let source = add_params(editor, found, ty);
            extract(editor, load, access, source, shift)
        }
        Shape::Element { ty, index } => {
            let source = add_params(editor, found, ty);
            element(editor, load, source, index)
        }
    };
    editor.replace_inst(load, &[value]);
    Some(value)
}

fn reason(func: &Function, access: &Access, found: &Found) -> String {
    let loaded = access.value;
    let part = if found.shape == Shape::Whole {
        ""
    } else {
        "part of "
    };
    let source = match found.source {
        Source::Value(value) => value.to_string(),
        Source::Param(block) => format!("a new parameter of {block}"),
    };
    let passed = found
        .harmless_store
        .and_then(|(store, i, j)| Some((Access::of(&func.dfg, store)?.pointer, i, j)));
    let why = match passed {
        Some((pointer, i, j)) => {
            format!("the store through {pointer} writes the same value if {i} == {j}")
        }
        None if found.by_facts => {
            "the tests on the way here show that nothing else has written these bytes".into()
        }
        None => "nothing else has written these bytes".into(),
    };
    format!("{loaded} = {part}{source}: {why}")
}

/// Adds the planned parameters, and returns the value that holds the bytes.
fn add_params(editor: &mut Editor, found: &Found, ty: Type) -> Value {
    let params: SmallVec<[Value; 4]> = found
        .joins
        .iter()
        .map(|join| editor.func.dfg.append_block_param(join.block, ty))
        .collect();
    let value_of = |editor: &Editor, source| match source {
        Source::Value(value) => editor.current(value),
        Source::Param(block) => {
            params[found
                .joins
                .iter()
                .take_while(|join| join.block != block)
                .count()]
        }
    };
    for join in &found.joins {
        for (index, &input) in join.inputs.iter().enumerate() {
            let edge = editor.flow.incoming(join.block)[index];
            editor.append_arg(edge, value_of(editor, input));
        }
    }
    value_of(editor, found.source)
}

/// Computes what `load` reads from the bytes `shift` bits up in `source`.
fn extract(editor: &mut Editor, load: Inst, access: &Access, source: Value, shift: u32) -> Value {
    let dfg = &editor.func.dfg;
    let wanted = dfg.value_type(access.value);
    let width_of = |bytes| Width::of_bytes(bytes).expect("a part is cut from a scalar");
    let (from, size) = (
        width_of(dfg.value_type(source).bytes()),
        width_of(access.size),
    );
    let mut value = bitcast(editor, load, source, from.ty());
    if shift > 0 {
        value = editor.compute(
            load,
            from,
            Expr::Binary(
                Opcode::Ushr,
                Operand::Var(value),
                Operand::Const(shift.into()),
            ),
        );
    }
    if size < from {
        value = editor.compute(
            load,
            size,
            Expr::Unary(Opcode::Ireduce, from, Operand::Var(value)),
        );
    }
    match Access::extension_of(access.opcode) {
        Some((sign, _)) => editor.compute(
            load,
            width_of(wanted.bytes()),
            Expr::Unary(extension(sign), size, Operand::Var(value)),
        ),
        None => bitcast(editor, load, value, wanted),
    }
}

/// A lane of a vector, or a half of an `i128`.
fn element(editor: &mut Editor, load: Inst, arg: Value, index: u8) -> Value {
    let ty = editor.func.dfg.value_type(arg);
    let (data, result) = match ty.is_vector() {
        true => (
            InstructionData::BinaryImm8 {
                opcode: Opcode::Extractlane,
                arg,
                imm: index,
            },
            0,
        ),
        false => (
            InstructionData::Unary {
                opcode: Opcode::Isplit,
                arg,
            },
            usize::from(index),
        ),
    };
    let inst = editor.insert(load, data, ty);
    editor.func.dfg.inst_results(inst)[result]
}

fn bitcast(editor: &mut Editor, next: Inst, value: Value, ty: Type) -> Value {
    if editor.func.dfg.value_type(value) == ty {
        return value;
    }
    let flags = editor
        .func
        .dfg
        .mem_flags
        .insert_unchecked(MemFlagsData::new());
    let inst = editor.insert(
        next,
        InstructionData::LoadNoOffset {
            opcode: Opcode::Bitcast,
            flags,
            arg: value,
        },
        ty,
    );
    editor.func.dfg.first_result(inst)
}

/// Says why a load had to stay, if its address was accessed shortly before.
fn explain(walk: &mut Walk, event: usize, place: &Place, miss: Miss, by_facts: bool) {
    let (func, events) = (&*walk.editor.func, &walk.state.events);
    let mut recent = (0..event)
        .rev()
        .take(budget::MEMORY_STEPS)
        .filter_map(|index| events.place(index));
    let same_address = |earlier: &&Place| {
        earlier.address.same_base(&place.address) && earlier.address.offset == place.address.offset
    };
    let Some(earlier) = recent.find(same_address) else {
        return;
    };
    let held = earlier.access.value;
    walk.editor
        .journal
        .keep(func, events.list[event].inst, || match miss {
            _ if by_facts => SHIELDED.into(),
            Miss::Clobbered(inst) => format!(
                "these bytes held {held}, but `{}` may have changed them",
                func.dfg.display_inst(inst)
            ),
            Miss::Unknown => format!("these bytes held {held}, but not in this form on every path"),
            Miss::OverBudget => {
                format!("these bytes held {held}, but the search for it ran out of budget")
            }
        });
}
