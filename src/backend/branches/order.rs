//! Chooses the order of the blocks, by which way round each `brif` is.
//!
//! The back end searches depth first, first destinations first, and lays blocks out
//! in the reverse of the order in which it leaves them. This makes the same search,
//! so it knows which block will follow the one that it leaves next.

use crate::analysis::loops::Loops;
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, destinations, terminator};
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, BlockCall, Inst, InstructionData, Opcode, Value};
use cranelift_entity::EntitySet;

pub(super) fn run(editor: &mut Editor) {
    let loops = editor.loops();
    let mut is_seen = EntitySet::new();
    let mut path: Vec<(Block, Inst, usize)> = Vec::new();
    let (mut next, mut follower) = (editor.func.layout.entry_block(), None);
    loop {
        if let Some(block) = next.take().filter(|&block| is_seen.insert(block)) {
            let branch = terminator(&editor.func, block);
            if let InstructionData::Brif { arg, blocks, .. } = editor.func.dfg.insts[branch]
                && let targets = blocks.map(|call| call.block(&editor.func.dfg.value_lists))
                && !targets.iter().any(|&target| is_seen.contains(target))
                && let [first, second] =
                    targets.map(|to| lateness(editor, &loops, block, to, follower))
                && first < second
            {
                swap(editor, branch, arg, blocks);
            }
            path.push((block, branch, 0));
        }
        let Some((block, branch, index)) = path.last_mut() else {
            return;
        };
        let dfg = &editor.func.dfg;
        next = (destinations(dfg, *branch).get(*index)).map(|call| call.block(&dfg.value_lists));
        *index += 1;
        if next.is_none() {
            follower = Some(*block)
                .filter(|&block| !editor.func.layout.is_cold(block))
                .or(follower);
            path.pop();
        }
    }
}

/// Of two successors of `from`, the one for which this is greater is better laid out later.
fn lateness(
    editor: &Editor,
    loops: &Loops,
    from: Block,
    to: Block,
    follower: Option<Block>,
) -> [bool; 3] {
    let flow = &*editor.flow;
    let is_join = (flow.incoming(to).get(1)).is_some_and(|edge| !flow.is_back_edge(edge.from, to));
    let entries = follower.map_or(&[][..], |follower| flow.incoming(follower));
    let mut entries = entries.iter().take(budget::EDGE_ARGUMENTS);
    let is_jump = |edge: &Edge| editor.func.dfg.insts[edge.branch].opcode() == Opcode::Jump;
    let falls_through = entries.any(|edge| flow.dominates(to, edge.from) && is_jump(edge));
    let (own, other) = (loops.header(from), loops.header(to));
    let leaves_loop = own.is_some() && other != own && other != Some(to);
    [leaves_loop, is_join, falls_through]
}

fn swap(editor: &mut Editor, branch: Inst, condition: Value, [first, second]: [BlockCall; 2]) {
    let dfg = &editor.func.dfg;
    let Some(width) = Width::of_value(dfg, condition) else {
        return;
    };
    let is_zero = Expr::Compare(
        IntCC::Equal,
        width,
        Operand::Var(condition),
        Operand::Const(0),
    );
    let opposite = Expr::of(dfg, condition).inverse().unwrap_or(is_zero);
    let next = first.block(&dfg.value_lists);
    let mut edit = editor.edit(branch, Rewrite::BranchReshaped, Basis::Nothing);
    let swapped = InstructionData::Brif {
        opcode: Opcode::Brif,
        arg: edit.compute(branch, Width::W8, opposite),
        blocks: [second, first],
    };
    edit.overwrite(branch, swapped);
    edit.commit(|_| format!("swapped, it falls into {next}"));
}
