//! Sends an edge straight to where it must end up, past a block that only
//! jumps, or that only branches on something the edge has decided.
//!
//! ```text
//! jump block1(1)
//! block1(v1): brif v1, block2, block3   =>   jump block2
//! ```
//!
//! The block's parameters must have no use outside its branch.

use crate::analysis::uses::Uses;
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, destinations, edge_taken, selector};
use crate::ir::expr::constant;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, BlockArg, Inst, InstructionData, Opcode, Value};
use smallvec::SmallVec;

pub(crate) fn run(editor: &mut Editor) {
    let joins = editor
        .flow
        .rpo
        .iter()
        .filter(|&&block| editor.flow.incoming(block).len() > 1);
    let mut candidates: Vec<_> = joins
        .filter_map(|&block| Some((block, only_inst(editor, block, Opcode::Brif)?)))
        .filter(|&(block, branch)| {
            let mut entries = editor.flow.incoming(block).iter();
            entries.any(|&edge| decided_exit(editor, edge, block, branch).is_some())
        })
        .collect();
    if candidates.is_empty() {
        return;
    }
    // Threading adds uses, so all are judged before the first edit.
    let uses = editor.uses();
    editor.expect_facts();
    candidates.retain(|&(block, branch)| can_be_skipped(editor, &uses, block, branch));
    // Later blocks first, so that an edge is sent to the end of a chain at once.
    for &(block, branch) in candidates.iter().rev() {
        past_branch(editor, block, branch);
    }
}

/// Threads past the blocks that only jump.
pub(crate) fn past_jumps(editor: &mut Editor) {
    for index in (1..editor.flow.rpo.len()).rev() {
        let block = editor.flow.rpo[index];
        if let Some(jump) = only_inst(editor, block, Opcode::Jump) {
            past_jump(editor, block, jump);
        }
    }
}

fn only_inst(editor: &Editor, block: Block, opcode: Opcode) -> Option<Inst> {
    let dfg = &editor.func.dfg;
    let first = editor.func.layout.first_inst(block)?;
    (dfg.insts[first].opcode() == opcode && dfg.num_block_params(block) <= budget::EDGE_ARGUMENTS)
        .then_some(first)
}

fn past_jump(editor: &mut Editor, block: Block, jump: Inst) {
    let dfg = &editor.func.dfg;
    let call = destinations(dfg, jump)[0];
    let (target, arguments) = (call.block(&dfg.value_lists), call.len(&dfg.value_lists));
    let has_params = dfg.num_block_params(block) > 0;
    if target == block
        || has_params && editor.flow.dominates(block, target)
        || arguments > budget::EDGE_ARGUMENTS
    {
        return;
    }
    for index in 0..editor.flow.incoming(block).len() {
        let edge = editor.flow.incoming(block)[index];
        // Conditional edges keep the block, where they share the moves.
        if !has_params && arguments == 0
            || editor.func.dfg.insts[edge.branch].opcode() == Opcode::Jump
        {
            redirect(
                editor,
                edge,
                Edge {
                    from: block,
                    branch: jump,
                    index: 0,
                },
                Basis::Nothing,
            );
        }
    }
}

fn can_be_skipped(editor: &Editor, uses: &Uses, block: Block, branch: Inst) -> bool {
    let (dfg, flow) = (&editor.func.dfg, &*editor.flow);
    let is_local = |&param: &Value| {
        uses.of[param].count as usize
            == dfg
                .inst_values(branch)
                .filter(|&used| used == param)
                .count()
    };
    dfg.inst_values(branch).count() <= budget::EDGE_ARGUMENTS
        && dfg.block_params(block).iter().all(is_local)
        // A second way into a loop would make it irreducible.
        && !flow.incoming(block).iter().any(|edge| flow.is_back_edge(edge.from, block))
}

fn past_branch(editor: &mut Editor, block: Block, branch: Inst) {
    for index in 0..editor.flow.incoming(block).len() {
        let edge = editor.flow.incoming(block)[index];
        if let Some((exit, basis)) = decided_exit(editor, edge, block, branch) {
            redirect(editor, edge, exit, basis);
        }
    }
}

/// The edge of `branch` that must follow when its `block` is entered by `edge`.
fn decided_exit(editor: &Editor, edge: Edge, from: Block, branch: Inst) -> Option<(Edge, Basis)> {
    let dfg = &editor.func.dfg;
    let condition = selector(&dfg.insts[branch])?;
    let tested = passed_for(editor, edge, from, condition.into()).as_value()?;
    let (index, basis) = match (constant(dfg, tested), dfg.insts[edge.branch]) {
        (Some(bits), _) => (edge_taken(dfg, branch, bits), Basis::Nothing),
        (_, InstructionData::Brif { arg, .. }) if arg == tested => (edge.index, Basis::PathFact),
        _ => return None,
    };
    Some((
        Edge {
            from,
            branch,
            index,
        },
        basis,
    ))
}

/// What `arg`, used in `block`, is when `block` is entered by `edge`.
fn passed_for(editor: &Editor, edge: Edge, block: Block, arg: BlockArg) -> BlockArg {
    let dfg = &editor.func.dfg;
    let mut passed = dfg.block_params(block).iter().zip(edge.args(dfg));
    passed
        .find(|&(&param, _)| arg == param.into())
        .map_or(arg, |(_, value)| value)
}

fn redirect(editor: &mut Editor, edge: Edge, exit: Edge, basis: Basis) {
    let dfg = &editor.func.dfg;
    let target = exit.call(dfg).block(&dfg.value_lists);
    let args: SmallVec<[BlockArg; 8]> = exit
        .args(dfg)
        .map(|arg| passed_for(editor, edge, exit.from, arg))
        .collect();
    let mut edit = editor.edit(edge.branch, Rewrite::JumpThreaded, basis);
    edit.set_edge(edge, target, &args);
    edit.commit(|_| format!("from here, {} always leads to {target}", exit.from));
}
