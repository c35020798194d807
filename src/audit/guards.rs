//! Every access that depended on a Spectre guard still does, and no path fact has
//! changed what a guard is computed from.
//!
//! Only flows that the function spells out count: operands, parameters, and a
//! stack slot that is written and read back.

use super::{Finding, Version};
use crate::editor::{Basis, Step};
use crate::ir::address::Sum;
use crate::ir::width::Width;
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, StackSlot, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;

/// What a value is read from: another value, or a stack slot.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Source {
    Value(Value),
    Slot(StackSlot),
}

/// The direct flows of a function, as pairs of a source and what it goes into.
fn flows(version: Version) -> Vec<(Source, Source)> {
    let (func, dfg) = (version.func, &version.func.dfg);
    let slot_of = |pointer| {
        Sum::of(dfg, Width::of_value(dfg, pointer)?, pointer)
            .slot
            .map(Source::Slot)
    };
    let mut flows = Vec::new();
    for &block in &version.flow.rpo {
        for edge in version.flow.incoming(block) {
            for (arg, &param) in edge.args(dfg).zip(dfg.block_params(block)) {
                flows.extend(
                    arg.as_value()
                        .map(|arg| (Source::Value(arg), Source::Value(param))),
                );
            }
        }
        for inst in func.layout.block_insts(block) {
            let results = dfg
                .inst_results(inst)
                .iter()
                .map(|&result| Source::Value(result));
            match dfg.insts[inst] {
                InstructionData::Store { args, .. }
                | InstructionData::StoreNoOffset { args, .. } => {
                    flows.extend(slot_of(args[1]).map(|slot| (Source::Value(args[0]), slot)));
                }
                InstructionData::Load { flags, .. } if dfg.mem_flags[flags].readonly() => {}
                ref data if data.opcode().can_load() => {
                    let slot = dfg
                        .inst_args(inst)
                        .first()
                        .and_then(|&pointer| slot_of(pointer));
                    flows.extend(results.filter_map(|result| Some((slot?, result))));
                }
                ref data if data.opcode().is_call() || data.opcode().other_side_effects() => {}
                _ => {
                    let args = dfg.inst_args(inst).iter();
                    flows.extend(results.flat_map(|result| {
                        args.clone().map(move |&arg| (Source::Value(arg), result))
                    }));
                }
            }
        }
    }
    flows
}

/// `roots`, and all that `flows` lead to from them.
fn reach(
    roots: impl Iterator<Item = Value>,
    flows: impl Iterator<Item = (Source, Source)>,
) -> EntitySet<Value> {
    let mut next = FxHashMap::<Source, Vec<Source>>::default();
    flows.for_each(|(from, to)| next.entry(from).or_default().push(to));
    let mut pending: Vec<Source> = roots.map(Source::Value).collect();
    let mut reached = EntitySet::new();
    while let Some(source) = pending.pop() {
        if let Source::Value(value) = source {
            reached.insert(value);
        }
        pending.extend(next.remove(&source).into_iter().flatten());
    }
    reached
}

fn guards(version: Version) -> impl Iterator<Item = Value> {
    let dfg = &version.func.dfg;
    let insts = version
        .insts()
        .filter(|&inst| dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard);
    insts.map(|inst| dfg.first_result(inst))
}

fn pointer(version: Version, inst: Inst) -> Option<Value> {
    let dfg = &version.func.dfg;
    match dfg.insts[inst] {
        InstructionData::Store { args, .. } | InstructionData::StoreNoOffset { args, .. } => {
            Some(args[1])
        }
        ref data if data.opcode().can_load() => dfg.inst_args(inst).first().copied(),
        _ => None,
    }
}

pub(super) fn compare(
    before: Version,
    after: Version,
    log: &[(Basis, Step)],
) -> Result<(), Finding> {
    if guards(before).next().is_none() {
        return Ok(());
    }
    let (old_flows, new_flows) = (flows(before), flows(after));
    let was_guarded = reach(guards(before), old_flows.iter().copied());
    let is_guarded = reach(guards(after), new_flows.into_iter());

    // A guard that came by one edge or store of several may go with a dead path.
    let mut always_guarded = SecondaryMap::<Value, bool>::new();
    guards(before).for_each(|guard| always_guarded[guard] = true);
    for inst in before.insts() {
        let dfg = &before.func.dfg;
        let opcode = dfg.insts[inst].opcode();
        if !(opcode.can_load() || opcode.is_call() || opcode.other_side_effects())
            && dfg.inst_args(inst).iter().any(|&arg| always_guarded[arg])
        {
            dfg.inst_results(inst)
                .iter()
                .for_each(|&result| always_guarded[result] = true);
        }
    }
    let kept_paths = log.iter().all(|(_, step)| {
        !matches!(
            step,
            Step::TakeEdge { .. } | Step::SetEdge(..) | Step::Remove(_)
        )
    });
    for inst in before.insts().filter(|&inst| after.has(inst)) {
        if let (Some(old), Some(new)) = (pointer(before, inst), pointer(after, inst))
            && (always_guarded[old] || kept_paths && was_guarded.contains(old))
            && !is_guarded.contains(new)
        {
            return Err((
                inst,
                "this access no longer depends on its Spectre guard".into(),
            ));
        }
    }

    let addresses = before.insts().filter_map(|inst| pointer(before, inst));
    let used_guards = before
        .insts()
        .flat_map(|inst| before.func.dfg.inst_values(inst));
    let is_guard = |&value: &Value| {
        let inst = before.func.dfg.value_def(value).inst();
        inst.is_some_and(|inst| before.func.dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard)
    };
    let roots = addresses
        .filter(|&address| was_guarded.contains(address))
        .chain(used_guards.filter(is_guard));
    let feeding = reach(roots, old_flows.into_iter().map(|(from, to)| (to, from)));
    for &(_, step) in log.iter().filter(|(basis, _)| *basis == Basis::PathFact) {
        if let Step::Replace { old, .. } | Step::Reroute { old, .. } = step
            && feeding.contains(old)
        {
            let at = before
                .func
                .dfg
                .value_def(old)
                .inst()
                .or(before.insts().next());
            let message = format!(
                "a path fact replaced {old}, which feeds a Spectre guard or comes from one"
            );
            return Err((at.expect("a function has instructions"), message));
        }
    }
    Ok(())
}
