//! Simplifies control flow: sends an edge past a join whose branch or trap it
//! decides, and removes the blocks and branches that do nothing.
//!
//! All edges are judged before the first is changed. That one block is passed by
//! never changes what another does, so the judgements stay true.

mod bypass;
mod confine;
mod passage;
mod selects;
pub(crate) mod tables;
mod tidy;

use crate::analysis::facts::Trail;
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, destinations, selector, terminator, trap_condition};
use crate::ir::effect::{Effect, is_removable};
use crate::ir::expr::definition;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Opcode, Value, types};
use passage::Passage;
pub(crate) use tidy::tidy as past_jumps;

/// An edge into a join, and the exit that must follow.
#[derive(Clone, Copy)]
struct Decision {
    edge: Edge,
    exit: u32,
    basis: Basis,
}

impl Decision {
    fn passage<'a>(&self, func: &'a Function, block: Block) -> Passage<'a> {
        let edge = self.edge;
        Passage { func, edge, block }
    }
}

struct Join {
    block: Block,
    decisions: Vec<Decision>,
}

pub(crate) fn run(editor: &mut Editor) {
    tidy::tidy(editor);
    editor.settle();
    for _ in 0..budget::THREAD_ROUNDS {
        if !thread(editor) {
            break;
        }
        editor.settle();
        tidy::tidy(editor);
        editor.settle();
    }
    if editor.setting.target.is_some() && selects::run(editor) {
        editor.settle();
        tidy::tidy(editor);
    }
}

/// Says whether any edge changed.
fn thread(editor: &mut Editor) -> bool {
    let (mut joins, mut doomed) = (Vec::new(), Vec::new());
    for &block in &editor.flow.preorder {
        if editor.flow.incoming(block).len() > 1 {
            study(editor, block, &mut joins, &mut doomed);
        }
    }
    if !doomed.is_empty() {
        expect_facts_for(editor, doomed.iter().map(|(decision, _)| decision));
        let trapped = doomed
            .iter()
            .filter(|(d, trap)| trap_early(editor, d, *trap));
        if trapped.count() > 0 {
            return true;
        }
    }
    !joins.is_empty() && editor.journal.has_fuel() && bypass::run(editor, joins)
}

fn expect_facts_for<'a>(editor: &mut Editor, mut decisions: impl Iterator<Item = &'a Decision>) {
    if decisions.any(|decision| decision.basis == Basis::PathFact) {
        editor.expect_facts();
    }
}

/// Finds the edges that decide the branch of `block`, or that fail its first trap.
fn study(editor: &Editor, block: Block, joins: &mut Vec<Join>, doomed: &mut Vec<(Decision, Inst)>) {
    let (func, dfg) = (&*editor.func, &editor.func.dfg);
    let mut insts = func.layout.block_insts(block).take(budget::THREAD_INSTS);
    let Some(first_effect) = insts.find(|&inst| !is_removable(dfg, inst)) else {
        return;
    };
    if let Some((condition, goes_on_if)) = trap_condition(&dfg.insts[first_effect])
        && may_depend_on_edge(func, block, condition, budget::PASSAGE_DEPTH)
    {
        let fails = |passage: Passage, trail: &Trail| {
            (passage.is_nonzero(trail, condition)? != goes_on_if).then_some(0)
        };
        doomed.extend(decide(editor, block, fails).map(|decision| (decision, first_effect)));
    }
    let is_stop = |&inst: &Inst| {
        matches!(
            Effect::of(&dfg.insts[inst]),
            Effect::Branch | Effect::Opaque
        )
    };
    let stop = [first_effect].into_iter().chain(insts).find(is_stop);
    let Some((branch, condition)) = stop.and_then(|i| Some((i, selector(&dfg.insts[i])?))) else {
        return;
    };
    if dfg.num_block_params(block) > budget::EDGE_ARGUMENTS
        || !may_depend_on_edge(func, block, condition, budget::PASSAGE_DEPTH)
    {
        return;
    }
    let exit = |passage: Passage, trail: &Trail| {
        let exit = passage.exit(trail, branch)?;
        let call = destinations(dfg, branch)[exit as usize];
        (call.len(&dfg.value_lists) <= budget::EDGE_ARGUMENTS
            && keeps_loops(editor, block, call.block(&dfg.value_lists)))
        .then_some(exit)
    };
    let decisions: Vec<_> = decide(editor, block, exit).collect();
    if !decisions.is_empty() {
        joins.push(Join { block, decisions });
    }
}

/// False if `value` is computed from what `block` itself loads.
fn may_depend_on_edge(func: &Function, block: Block, value: Value, depth: u32) -> bool {
    let own = definition(&func.dfg, value).filter(|&i| func.layout.inst_block(i) == Some(block));
    own.is_none_or(|inst| {
        let mut args = func.dfg.inst_args(inst).iter();
        depth > 0
            && Effect::of(&func.dfg.insts[inst]) == Effect::Pure
            && args.all(|&arg| may_depend_on_edge(func, block, arg, depth - 1))
    })
}

/// Whether every loop still has one way in if `block` is passed by to `target`.
fn keeps_loops(editor: &Editor, block: Block, target: Block) -> bool {
    let flow = &*editor.flow;
    if !flow.is_header(block) {
        return !flow.is_header(target) || flow.dominates(target, block);
    }
    // The test moves to the bottom of the loop, which `target` then heads.
    flow.incoming(target).len() == 1
        && flow.loop_edges(block).is_some_and(|(_, back_edges)| {
            (back_edges.iter()).all(|edge| flow.dominates(target, edge.from))
        })
}

/// The forward edges into `block` for which `outcome` has an answer.
fn decide<'a>(
    editor: &'a Editor,
    block: Block,
    outcome: impl Fn(Passage, &Trail) -> Option<u32> + 'a,
) -> impl Iterator<Item = Decision> + 'a {
    let (func, flow) = (&*editor.func, &*editor.flow);
    let edges = flow.incoming(block).iter();
    let forward = edges.take_while(move |edge| !flow.is_back_edge(edge.from, block));
    forward.filter_map(move |&edge| {
        let passage = Passage { func, edge, block };
        let trail = Trail::of(func, flow, edge, flow.idom(block)?, false);
        let exit = outcome(passage, &trail)?;
        let basis = match outcome(passage, &Trail::default()) {
            Some(always) if always == exit => Basis::Nothing,
            _ => Basis::PathFact,
        };
        Some(Decision { edge, exit, basis })
    })
}

/// Has the branch that leads to a failing `trap` trap instead.
///
/// ```text
/// brif v0, block1, block2(0)          trapz v0, user1
/// block2(v1): trapz v1, user1    =>   jump block1
/// ```
fn trap_early(editor: &mut Editor, decision: &Decision, trap: Inst) -> bool {
    let (func, dfg) = (&*editor.func, &editor.func.dfg);
    let mut edge = decision.edge;
    let mut before = func.layout.block_insts(edge.from).rev().skip(1);
    if let [only] = *editor.flow.incoming(edge.from)
        && dfg.insts[terminator(func, edge.from)].opcode() == Opcode::Jump
        && before.all(|inst| is_removable(dfg, inst))
    {
        edge = only;
    }
    let (InstructionData::Brif { arg, .. }, InstructionData::CondTrap { code, .. }) =
        (dfg.insts[edge.branch], dfg.insts[trap])
    else {
        return false;
    };
    let opcode = [Opcode::Trapnz, Opcode::Trapz][edge.index as usize];
    let mut edit = editor.edit(edge.branch, Rewrite::JumpThreaded, decision.basis);
    let check = InstructionData::CondTrap { opcode, arg, code };
    let check = edit.insert(edge.branch, check, types::INVALID);
    edit.locate_as(trap, check);
    edit.take_edge(edge.branch, 1 - edge.index);
    edit.commit(|_| "one edge leads to a trap".into())
}
