//! Sends the edges that decide a block's branch straight to where it leads.
//!
//! ```text
//! jump block1(3)
//! block1(v1): v2 = icmp eq v1, 3        =>   jump block2
//!             brif v2, block2, block3
//! ```
//!
//! What the block does besides is copied, once for each exit, if that takes fewer
//! bytes than it saves.

use super::confine::{Confiner, Escape};
use super::passage::{Outside, Passage};
use super::{Decision, Join};
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, destinations, terminator};
use crate::ir::effect::is_removable;
use crate::ir::target::{MOVE_BYTES, estimated_bytes};
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, BlockArg, Function, Inst, Value};
use smallvec::SmallVec;

type Values = SmallVec<[Value; 8]>;

/// Says whether any edge was sent elsewhere. `joins` are in preorder.
pub(super) fn run(editor: &mut Editor, mut joins: Vec<Join>) -> bool {
    let mut confiner = Confiner::new(editor, joins.iter().map(|join| join.block));
    joins.retain_mut(|join| prepare(editor, &mut confiner, join));
    super::expect_facts_for(editor, joins.iter().flat_map(|join| &join.decisions));
    let mut has_threaded = false;
    // Later blocks first, so that an edge is sent to the end of a chain at once.
    for join in joins.iter().rev() {
        for group in join.decisions.chunk_by(|a, b| a.exit == b.exit) {
            has_threaded |= bypass(editor, join.block, group);
        }
    }
    has_threaded
}

fn exit_of(func: &Function, from: Block, decision: &Decision) -> Edge {
    Edge {
        from,
        branch: terminator(func, from),
        index: decision.exit,
    }
}

fn target_of(func: &Function, block: Block, decision: &Decision) -> Block {
    let branch = terminator(func, block);
    destinations(&func.dfg, branch)[decision.exit as usize].block(&func.dfg.value_lists)
}

/// Keeps the decisions that pay, and confines the block's values for them.
fn prepare(editor: &mut Editor, confiner: &mut Confiner, join: &mut Join) -> bool {
    let (func, block) = (&*editor.func, join.block);
    let targets = join.decisions.iter().map(|d| target_of(func, block, d));
    let Some(escapes) = confiner.escapes(editor, block, targets) else {
        editor.journal.stats.record_cuts(1);
        return false;
    };
    join.decisions.sort_by_key(|decision| decision.exit);
    let groups = || join.decisions.chunk_by(|a, b| a.exit == b.exit);
    let costs: SmallVec<[i64; 4]> = groups()
        .map(|group| copied_bytes(func, block, group, &escapes))
        .collect();
    let saved = |edges: usize| edges as i64 * budget::BYTES_SAVED_BY_THREADING;
    let own_bytes = || {
        let insts = func.layout.block_insts(block);
        insts
            .map(|inst| estimated_bytes(&func.dfg, inst))
            .sum::<i64>()
    };
    let edges = join.decisions.len();
    let pays_whole = edges == editor.flow.incoming(block).len()
        && costs.iter().sum::<i64>() <= saved(edges) + own_bytes();
    if !pays_whole {
        let params: usize = escapes.iter().filter(|e| e.lifts_to.is_none()).count();
        let extra = params as i64 * MOVE_BYTES;
        let paying = groups()
            .zip(costs)
            .filter(|(group, cost)| *cost + extra <= saved(group.len()));
        let paying: Vec<_> = paying.flat_map(|(group, _)| group).copied().collect();
        if paying.len() < edges {
            join.decisions = paying;
            let targets = join.decisions.iter().map(|d| target_of(func, block, d));
            return !join.decisions.is_empty()
                && (confiner.escapes(editor, block, targets))
                    .is_some_and(|escapes| confiner.confine(editor, block, &escapes));
        }
    }
    confiner.confine(editor, block, &escapes)
}

/// The size of the copy of `block` that `group`, with one exit, needs.
fn copied_bytes(func: &Function, block: Block, group: &[Decision], escapes: &[Escape]) -> i64 {
    let target = target_of(func, block, &group[0]);
    let carried = escapes.iter().filter(|escape| {
        escape.lifts_to.is_none() && escape.needed_by.binary_search(&target).is_ok()
    });
    let exit = exit_of(func, block, &group[0]);
    let args = exit.args(&func.dfg).filter_map(|arg| arg.as_value());
    let mut wanted: Values = args.chain(carried.map(|escape| escape.value)).collect();
    wanted.retain(|&mut value| {
        let mut passages = group.iter().map(|d| d.passage(func, block));
        passages.any(|passage| passage.outside(value).is_none())
    });
    let copied = needed_insts(func, block, wanted).into_iter();
    copied.map(|inst| estimated_bytes(&func.dfg, inst)).sum()
}

/// The effects of `block`, and what they and `wanted` are computed by, in order.
fn needed_insts(func: &Function, block: Block, mut wanted: Values) -> SmallVec<[Inst; 8]> {
    let dfg = &func.dfg;
    let mut needed = SmallVec::<[Inst; 8]>::new();
    for inst in func.layout.block_insts(block).rev().skip(1) {
        if !is_removable(dfg, inst) || dfg.inst_results(inst).iter().any(|r| wanted.contains(r)) {
            wanted.extend_from_slice(dfg.inst_args(inst));
            needed.push(inst);
        }
    }
    needed.reverse();
    needed
}

fn bypass(editor: &mut Editor, block: Block, group: &[Decision]) -> bool {
    let func = &*editor.func;
    let exit = exit_of(func, block, &group[0]);
    let has_effects = !needed_insts(func, block, Values::new()).is_empty();
    let mut by_copy = SmallVec::<[Decision; 4]>::new();
    let mut has_threaded = false;
    for decision in group {
        let (func, dfg) = (&*editor.func, &editor.func.dfg);
        let passage: Passage = decision.passage(func, block);
        let args = exit.args(dfg).map(|arg| passage.outside(arg.as_value()?));
        match args.collect::<Option<SmallVec<[_; 8]>>>() {
            Some(args) if !has_effects => has_threaded |= redirect(editor, decision, exit, &args),
            _ if decision.edge.args(dfg).all(|arg| arg.as_value().is_some()) => {
                by_copy.push(*decision)
            }
            _ => {}
        }
    }
    !by_copy.is_empty() && redirect_to_copy(editor, &by_copy, exit) || has_threaded
}

fn redirect(editor: &mut Editor, decision: &Decision, exit: Edge, args: &[Outside]) -> bool {
    let (edge, target) = (decision.edge, target_of(&editor.func, exit.from, decision));
    let mut edit = editor.edit(edge.branch, Rewrite::JumpThreaded, decision.basis);
    let args = args.iter().map(|&arg| match arg {
        Outside::Arg(arg) => arg,
        Outside::Const(width, bits) => edit.constant(edge.branch, width, bits).into(),
    });
    let args: SmallVec<[BlockArg; 8]> = args.collect();
    edit.set_edge(edge, target, &args);
    edit.commit(|_| format!("from here, {} always leads to {target}", exit.from))
}

fn redirect_to_copy(editor: &mut Editor, group: &[Decision], exit: Edge) -> bool {
    let (func, block) = (&*editor.func, exit.from);
    let args_of = |func: &Function, edge: Edge| -> Values {
        let args = edge.args(&func.dfg);
        args.filter_map(|arg| arg.as_value()).collect()
    };
    let (target, is_cold) = (
        target_of(func, block, &group[0]),
        func.layout.is_cold(block),
    );
    let (params, passed) = (func.dfg.block_params(block).to_vec(), args_of(func, exit));
    let insts = needed_insts(func, block, passed.clone());
    let by_facts = group.iter().find(|d| d.basis == Basis::PathFact);
    let Decision { edge, basis, .. } = *by_facts.unwrap_or(&group[0]);

    let mut edit = editor.edit(edge.branch, Rewrite::JumpThreaded, basis);
    let copy = edit.add_block(block, is_cold);
    let mut names = Vec::new();
    for param in params {
        let ty = edit.func.dfg.value_type(param);
        names.push((param, edit.add_param(copy, ty)));
    }
    let renamed = |names: &[(Value, Value)], values: &[Value]| -> Values {
        let name = |value| names.iter().find(|name| name.0 == value).map(|name| name.1);
        values.iter().map(|&v| name(v).unwrap_or(v)).collect()
    };
    for inst in insts {
        let operands = renamed(&names, edit.func.dfg.inst_args(inst));
        let new = edit.append_copy(copy, inst, &operands);
        let [old, new] = [inst, new].map(|inst| edit.func.dfg.inst_results(inst).iter().copied());
        names.extend(old.zip(new));
    }
    let passed = renamed(&names, &passed).into_iter().map(BlockArg::from);
    let call = edit.block_call(target, &passed.collect::<Vec<_>>());
    edit.append_jump(copy, call);
    for &Decision { edge, .. } in group {
        let args = args_of(&edit.func, edge);
        edit.set_edge(edge, copy, &[]);
        args.into_iter().for_each(|arg| edit.pass(edge, arg));
    }
    edit.commit(|_| format!("from here, {block} always leads to {target}, as its copy {copy} does"))
}
