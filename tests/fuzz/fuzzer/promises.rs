//! What the pass promises when Cranelift's flags turn an optimization off.

use super::case::{Case, instructions};
use super::check::{Failure, Fault, optimize};
use super::targets::enable_licm;
use clif_gvn::{Gvn, Rewrite, Stage, Stats};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, Type, ValueDef};
use cranelift_codegen::settings::Flags;
use std::collections::HashMap;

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
    for inst in lifted(old, new, &HashMap::new()) {
        let data = &new.dfg.insts[inst];
        let access = data
            .memflags_data(&new.dfg)
            .filter(|_| data.opcode().can_load());
        if !enable_licm(flags) || access.is_some_and(|flags| !flags.readonly()) {
            return left_its_loop(new, inst);
        }
    }
    Ok(())
}

/// With `enable_licm=false`, runs `tune` alone. No stage then shares a value with an
/// equal outside its loop, so its users show where each has gone.
pub fn check_tuning(case: &Case, gvn: &mut Gvn) -> Result<(), Failure> {
    let mut case = case.clone();
    case.options.disabled = Stage::ALL.to_vec();
    case.options.disabled.retain(|&stage| stage != Stage::Tune);
    let (old, new) = (&case.func, &optimize(&case, gvn)?);
    (lifted(old, new, &stand_ins(old, new)).first())
        .map_or(Ok(()), |&inst| left_its_loop(new, inst))
}

fn left_its_loop(func: &Function, inst: Inst) -> Result<(), Failure> {
    let detail = format!("`{}` left its loop", func.dfg.display_inst(inst));
    Err(Failure::new(Fault::IgnoredFlag, detail))
}

/// The instructions of `new` that stand before a loop, and stood in it in `old`.
/// A copy is known by `stands_in_for`, or else by its source location. Constants stand nowhere.
fn lifted(old: &Function, new: &Function, stands_in_for: &HashMap<Inst, Inst>) -> Vec<Inst> {
    let [before, after] = [old, new].map(|func| {
        let mut ctx = Context::for_function(func.clone());
        ctx.flowgraph();
        ctx.compute_loop_analysis();
        ctx
    });
    let originals = instructions(old);
    let is_lifted = |&inst: &Inst| {
        let (block, location) = (new.layout.inst_block(inst).unwrap(), new.srcloc(inst));
        let is_source = |&other: &Inst| match stands_in_for.get(&inst) {
            Some(&model) => spelling(old, other) == spelling(old, model),
            None if location.is_default() => other == inst,
            None => old.srcloc(other) == location,
        };
        let sources = originals.iter().copied().filter(is_source);
        // An edge that is sure to trap may get the trap, while the loop keeps its own.
        let is_new_trap = old.layout.inst_block(inst).is_none() && !new.dfg.has_results(inst);
        let homes: Vec<Block> = sources.filter_map(|i| old.layout.inst_block(i)).collect();
        if is_new_trap || homes.is_empty() || homes.contains(&block) {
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

/// Each new instruction that gives an old one an operand, with the one, spelled
/// alike, that gave it before.
fn stand_ins(old: &Function, new: &Function) -> HashMap<Inst, Inst> {
    let mut found = HashMap::new();
    for user in instructions(old) {
        for (&was, &is) in old.dfg.inst_args(user).iter().zip(new.dfg.inst_args(user)) {
            if new.layout.inst_block(user).is_some()
                && let Some(model) = old.dfg.value_def(was).inst()
                && let Some(inst) = new.dfg.value_def(is).inst()
                && old.layout.inst_block(inst).is_none()
                && spelling(old, model) == spelling(new, inst)
            {
                found.insert(inst, model);
            }
        }
    }
    found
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
