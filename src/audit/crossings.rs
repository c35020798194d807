//! No derived value newly crosses a safepoint.

use super::{Finding, Version};
use crate::analysis::memory::clobbers::{Clobbers, Writes};
use crate::analysis::memory::lanes::Lanes;
use crate::analysis::memory::slots::Slots;
use crate::editor::{Basis, Step};
use crate::ir::effect::is_never_derived;
use crate::ir::survey::Survey;
use cranelift_codegen::ir::{Block, Inst, InstructionData, Value};
use cranelift_entity::{EntitySet, SecondaryMap};

#[derive(Default)]
struct Crossings {
    /// The uses that some call may separate from their definition.
    uses: Vec<(Inst, Value)>,
    slots: Slots,
}

/// `None` if there are too many paths to tell.
fn crossings(version: Version) -> Option<Crossings> {
    let Version { func, flow, .. } = version;
    let (mut slots, mut clobbers) = (Slots::default(), Clobbers::default());
    slots.compute(func, flow, Survey::of(func), version.callees);
    clobbers.compute(func, flow, &slots, &mut Writes::default());
    // How many calls, or joins after calls, lie on the dominator tree's path.
    let mut at_end = SecondaryMap::<Block, u32>::new();
    let mut at_definition = SecondaryMap::<Value, u32>::new();
    let mut found = Crossings::default();
    for &block in &flow.rpo {
        let mut calls = flow.idom(block).map_or(0, |idom| at_end[idom]);
        calls += u32::from(clobbers.before(block).meets(Lanes::CALL));
        for &param in func.dfg.block_params(block) {
            at_definition[param] = calls;
        }
        for inst in func.layout.block_insts(block) {
            let operands = func.dfg.inst_values(inst);
            found.uses.extend(
                operands
                    .filter(|&value| at_definition[value] != calls)
                    .map(|value| (inst, value)),
            );
            calls += u32::from(func.dfg.insts[inst].opcode().is_call());
            for &result in func.dfg.inst_results(inst) {
                at_definition[result] = calls;
            }
        }
        at_end[block] = calls;
    }
    (!clobbers.was_cut).then_some(Crossings { slots, ..found })
}

pub(super) fn compare(
    before: Version,
    after: Version,
    log: &[(Basis, Step)],
) -> Result<(), Finding> {
    let has_map = |inst| before.func.dfg.user_stack_map_entries(inst).is_some();
    if !before.insts().any(has_map) {
        return Ok(());
    }
    let Some((old, new)) = crossings(before).zip(crossings(after)) else {
        return Ok(());
    };
    let mut crossed = EntitySet::new();
    crossed.extend(old.uses.iter().map(|&(_, value)| value));
    // A value may take the place of one that crossed, in a register or in a slot.
    // What is built from a slot's contents may read them across the safepoint too.
    let dfg = &after.func.dfg;
    // The load may be one that the stage itself has made.
    let was_in_slot = |value| {
        let load = dfg.value_def(value).inst();
        let dfg = if load.is_some_and(|load| before.has(load)) {
            &before.func.dfg
        } else {
            dfg
        };
        load.is_some_and(|load| {
            matches!(dfg.insts[load], InstructionData::Load { arg, .. } if old.slots.private(arg).is_some())
        })
    };
    let mut drafted = Vec::new();
    for &(_, step) in log {
        match step {
            Step::Create(inst, _) => drafted.extend(
                dfg.inst_values(inst)
                    .chain(dfg.inst_results(inst).iter().copied()),
            ),
            Step::AddParam(value) | Step::Pass(_, value) => drafted.push(value),
            Step::Replace { old, new, .. } | Step::Reroute { old, new, .. } => {
                if was_in_slot(old) {
                    crossed.extend(drafted.drain(..));
                    crossed.insert(new);
                } else if crossed.contains(old) {
                    crossed.insert(new);
                }
            }
            Step::Remove(_) => drafted.clear(),
            _ => {}
        }
    }
    let is_new = |&(_, value): &(Inst, Value)| {
        !crossed.contains(value) && !is_never_derived(after.func, value)
    };
    match new.uses.into_iter().find(is_new) {
        Some((inst, value)) => Err((inst, format!("{value} now lives across a safepoint"))),
        None => Ok(()),
    }
}
