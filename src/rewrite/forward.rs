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
use super::extract::build;
use super::paths::{SHIELDED, Walk};
use crate::analysis::memory::events::{Place, Role};
use crate::analysis::memory::observers::possible_trap;
use crate::analysis::memory::search::{self, Found, Miss, Scope, Source};
use crate::analysis::memory::shape::Shape;
use crate::ir::access::Access;
use crate::ir::address::Sum;
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Endianness, Function, Inst, Opcode, Value};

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
    let is_eager = forwarding.is_eager || walk.state.events.list[event].private_slot.is_some();
    let query = Query {
        forwarding: Forwarding {
            is_eager,
            ..forwarding
        },
        block,
        event,
        is_shielded,
    };
    if access.is_store() {
        if let Ok(found) = search(walk, query, &place) {
            remove_store(walk, event, &place, &found, is_shielded);
        }
    } else if let Some((value, by_facts)) = forward(walk, query, inst, &place) {
        place.access.value = value;
        walk.state.events.list[event].by_facts = by_facts;
    }
    walk.state.events.settle(event, place);
}

/// Which access is asked about, and what may be used to answer.
#[derive(Clone, Copy)]
struct Query {
    forwarding: Forwarding,
    block: Block,
    event: usize,
    is_shielded: bool,
}

/// Returns what replaced `load`, and whether that may rest on a path fact.
fn forward(walk: &mut Walk, query: Query, load: Inst, place: &Place) -> Option<(Value, bool)> {
    let miss = match search(walk, query, place) {
        Ok(found) => {
            let is_cheap = matches!(found.shape, Shape::Whole | Shape::Part { shift: 0, .. });
            let value = (is_cheap || query.forwarding.is_eager)
                .then(|| replace_load(walk.editor, load, &place.access, &found))??;
            return Some((value, found.by_facts || found.by_loop));
        }
        Err(miss) => miss,
    };
    if matches!(miss, Miss::Overlapped(_))
        && query.forwarding.is_eager
        && let Some(replacement) = forward_halves(walk, query, load, place)
    {
        return Some(replacement);
    }
    if walk.editor.journal.explains() {
        let credit = walk.credit;
        let unshielded = Query {
            is_shielded: false,
            ..query
        };
        let by_facts = query.is_shielded && search(walk, unshielded, place).is_ok();
        walk.credit = credit;
        explain(walk, query.event, place, miss, by_facts);
    }
    None
}

/// Puts an integer together from what its two halves hold.
fn forward_halves(
    walk: &mut Walk,
    query: Query,
    load: Inst,
    place: &Place,
) -> Option<(Value, bool)> {
    let access = &place.access;
    let width = Width::of_value(&walk.editor.func.dfg, access.value)?;
    let order = access
        .flags
        .explicit_endianness()
        .or(query.forwarding.native_order)?;
    let mut halves = place.halves()?;
    if order == Endianness::Big {
        halves.reverse();
    }
    let found = [
        search(walk, query, &halves[0]).ok()?,
        search(walk, query, &halves[1]).ok()?,
    ];
    let editor = &mut *walk.editor;
    if !editor.allow(load, Rewrite::LoadExtracted, |_| {
        format!("{} is put together from what its halves hold", access.value)
    }) {
        return None;
    }
    let [low, high] =
        [0, 1].map(|half| Operand::Var(build(editor, load, &halves[half].access, &found[half])));
    let raised = editor.compute(
        load,
        width,
        Expr::Binary(
            Opcode::Ishl,
            high,
            Operand::Const((width.bits() / 2).into()),
        ),
    );
    let value = editor.compute(
        load,
        width,
        Expr::Binary(Opcode::Bor, low, Operand::Var(raised)),
    );
    editor.replace_inst(load, &[value]);
    Some((
        value,
        found.iter().any(|found| found.by_facts || found.by_loop),
    ))
}

fn search(walk: &mut Walk, query: Query, place: &Place) -> Result<Found, Miss> {
    let Query {
        forwarding,
        is_shielded,
        ..
    } = query;
    let state = &mut *walk.state;
    let mut compared = false;
    let scope = Scope {
        func: walk.editor.func,
        flow: walk.editor.flow,
        events: &state.events,
        clobbers: walk.setting.clobbers,
        hypothesis: &mut state.hypothesis,
        facts: (walk.setting.uses_facts && !is_shielded).then_some(&mut state.facts),
        is_shielded,
        may_add_params: forwarding.is_eager && !place.access.is_store(),
        may_compare: forwarding.is_eager || walk.credit > 0,
        compared: &mut compared,
        native_order: forwarding.native_order,
    };
    let outcome = search::find(scope, query.block, query.event, place);
    walk.credit = match (compared, &outcome) {
        (true, Ok(_)) => budget::ADDRESS_CREDIT,
        (true, Err(_)) => walk.credit.max(0) - budget::FAILED_COMPARISON_COST,
        (false, _) => budget::ADDRESS_CREDIT.min(walk.credit + 1),
    };
    walk.editor
        .journal
        .stats
        .record_cuts(matches!(outcome, Err(Miss::OverBudget)).into());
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
    let value = build(editor, load, access, found);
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
            Miss::Clobbered(inst) | Miss::Overlapped(inst) => format!(
                "these bytes held {held}, but `{}` may have changed them",
                func.dfg.display_inst(inst)
            ),
            Miss::Unknown => format!("these bytes held {held}, but not in this form on every path"),
            Miss::OverBudget => {
                format!("these bytes held {held}, but the search for it ran out of budget")
            }
        });
}
