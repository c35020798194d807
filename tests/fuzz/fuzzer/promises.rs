//! What the pass promises when Cranelift's flags turn an optimization off.

use super::case::instructions;
use super::check::{Failure, Fault};
use super::targets::enable_licm;
use clif_gvn::{Rewrite, Stats};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, Type, ValueDef};
use cranelift_codegen::settings::Flags;
use std::collections::HashSet;

/// The rewrites that rest on knowing what memory holds.
const OF_MEMORY: [Rewrite; 6] = [
    Rewrite::LoadForwarded,
    Rewrite::LoadPastSameValue,
    Rewrite::LoadExtracted,
    Rewrite::LoadJoined,
    Rewrite::StoreRedundant,
    Rewrite::StoreDead,
];

pub fn check(flags: &Flags, old: &Function, new: &Function, stats: &Stats) -> Result<(), Failure> {
    let broken = |detail| Err(Failure::new(Fault::IgnoredFlag, detail));
    if enable_licm(flags) && flags.enable_alias_analysis() {
        return Ok(());
    }
    if !flags.enable_alias_analysis()
        && let Some(rewrite) = OF_MEMORY.iter().find(|&&r| stats.count(r) > 0)
    {
        return broken(format!("`{rewrite}` fired without alias analysis"));
    }
    for inst in lifted(old, new) {
        let data = &new.dfg.insts[inst];
        let access = data
            .memflags_data(&new.dfg)
            .filter(|_| data.opcode().can_load());
        if !enable_licm(flags) || access.is_some_and(|flags| !flags.readonly()) {
            return broken(format!("`{}` left its loop", new.dfg.display_inst(inst)));
        }
    }
    Ok(())
}

/// The instructions of `new` that stand before a loop, and stood in it in `old`.
/// A copy is known by its source location, or else by its operands. Constants stand nowhere.
fn lifted(old: &Function, new: &Function) -> Vec<Inst> {
    let [before, after] = [old, new].map(|func| {
        let mut ctx = Context::for_function(func.clone());
        ctx.flowgraph();
        ctx.compute_loop_analysis();
        ctx
    });
    let originals = instructions(old);
    let used = needed(old);
    let is_lifted = |&inst: &Inst| {
        let (block, location) = (new.layout.inst_block(inst).unwrap(), new.srcloc(inst));
        let is_source = |&other: &Inst| match location.is_default() {
            false => old.srcloc(other) == location,
            true if old.layout.inst_block(inst).is_some() => other == inst,
            true => spelling(old, other) == spelling(new, inst) && used.contains(&other),
        };
        let sources = originals.iter().copied().filter(is_source);
        // A new instruction that only looks like one that has stayed is no copy of it.
        let has_stayed = |other| other != inst && new.layout.inst_block(other).is_some();
        if location.is_default() && sources.clone().any(has_stayed) {
            return false;
        }
        let homes: Vec<Block> = sources.filter_map(|i| old.layout.inst_block(i)).collect();
        if homes.is_empty() || homes.contains(&block) {
            return false;
        }
        after.loop_analysis.loops().any(|now| {
            let header = after.loop_analysis.loop_header(now);
            let then = before.loop_analysis.is_loop_header(header);
            then.is_some_and(|then| {
                homes
                    .iter()
                    .all(|&home| before.loop_analysis.is_in_loop(home, then))
            }) && block != header
                && after.domtree.block_dominates(block, header)
        })
    };
    let mut insts = instructions(new);
    insts.retain(|inst| !new.dfg.inst_args(*inst).is_empty() && is_lifted(inst));
    insts
}

/// The instructions that a store, a call or a branch depends on.
fn needed(func: &Function) -> HashSet<Inst> {
    let dfg = &func.dfg;
    let (mut needed, mut pending) = (HashSet::new(), instructions(func));
    pending.retain(|&inst| !dfg.has_results(inst) || dfg.insts[inst].opcode().is_call());
    while let Some(inst) = pending.pop() {
        if needed.insert(inst) {
            pending.extend(
                dfg.inst_values(inst)
                    .filter_map(|v| dfg.value_def(v).inst()),
            );
        }
    }
    needed
}

/// Operands go by their definitions, which the pass may give new names.
fn spelling(func: &Function, inst: Inst) -> (Opcode, Type, Option<i32>, Vec<ValueDef>) {
    let (dfg, data) = (&func.dfg, &func.dfg.insts[inst]);
    let args = dfg.inst_args(inst).iter().map(|&arg| dfg.value_def(arg));
    (
        data.opcode(),
        dfg.ctrl_typevar(inst),
        data.load_store_offset(),
        args.collect(),
    )
}
