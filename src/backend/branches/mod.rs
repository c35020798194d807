//! Shapes branches for the back end, which lays blocks out in reverse
//! postorder and gives each edge into a join its own moves.

mod order;

use crate::Rewrite;
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, destinations, same_call, terminator};
use crate::ir::effect::is_movable;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, Inst, InstructionData, Opcode, TrapCode, types,
};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub(crate) fn run(editor: &mut Editor) {
    branches_to_traps(editor);
    for index in 0..editor.flow.rpo.len() {
        let from = editor.flow.rpo[index];
        let branch = terminator(&editor.func, from);
        match editor.func.dfg.insts[branch] {
            InstructionData::BranchTable { .. } => share_entries(editor, from, branch),
            InstructionData::Brif { arg, blocks, .. }
                if same_call(&editor.func.dfg, blocks[0], blocks[1]) =>
            {
                let mut edit = editor.edit(branch, Rewrite::BranchFolded, Basis::Nothing);
                edit.take_edge(branch, 0);
                edit.commit(|_| format!("both edges are alike, whatever {arg} is"));
            }
            _ => {}
        }
    }
    editor.settle();
    order::run(editor);
}

/// Turns each branch to a block that only traps into a conditional trap.
///
/// ```text
/// brif v0, block1, block2        trapnz v0, user1
/// block1: trap user1        =>   jump block2
/// ```
fn branches_to_traps(editor: &mut Editor) {
    for index in 0..editor.flow.rpo.len() {
        let block = editor.flow.rpo[index];
        let Some((trap, code)) = only_trap(&editor.func, block) else {
            continue;
        };
        for index in 0..editor.flow.incoming(block).len() {
            let Edge { branch, index, .. } = editor.flow.incoming(block)[index];
            if let InstructionData::Brif { arg, .. } = editor.func.dfg.insts[branch] {
                let opcode = if index == 0 {
                    Opcode::Trapnz
                } else {
                    Opcode::Trapz
                };
                let mut edit = editor.edit(branch, Rewrite::BranchReshaped, Basis::Nothing);
                let check = edit.insert(
                    branch,
                    InstructionData::CondTrap { opcode, arg, code },
                    types::INVALID,
                );
                edit.locate_as(trap, check);
                edit.take_edge(branch, 1 - index);
                edit.commit(|_| "one edge does nothing but trap".into());
            }
        }
    }
}

fn only_trap(func: &Function, block: Block) -> Option<(Inst, TrapCode)> {
    let last = terminator(func, block);
    let InstructionData::Trap { code, .. } = func.dfg.insts[last] else {
        return None;
    };
    let mut before = func.layout.block_insts(block).rev().skip(1);
    before
        .all(|inst| is_movable(&func.dfg, inst))
        .then_some((last, code))
}

/// Sends the equal entries of a `br_table` through one block, so that they share
/// one copy of the moves into their target.
fn share_entries(editor: &mut Editor, from: Block, branch: Inst) {
    let dfg = &editor.func.dfg;
    let mut group_of = FxHashMap::<(Block, SmallVec<[BlockArg; 4]>), usize>::default();
    let mut groups: Vec<(BlockCall, Vec<u32>)> = Vec::new();
    for (&call, index) in destinations(dfg, branch).iter().zip(0..) {
        let key = (
            call.block(&dfg.value_lists),
            call.args(&dfg.value_lists).collect(),
        );
        let group = *group_of.entry(key).or_insert(groups.len());
        if group == groups.len() {
            groups.push((call, Vec::new()));
        }
        groups[group].1.push(index);
    }
    for (call, entries) in groups {
        let target = call.block(&editor.func.dfg.value_lists);
        if entries.len() > 1 {
            let is_cold =
                editor.func.layout.is_cold(from) || editor.func.is_effectively_cold(target);
            let mut edit = editor.edit(branch, Rewrite::BranchReshaped, Basis::Nothing);
            let shared = edit.add_block(from, is_cold);
            edit.append_jump(shared, call);
            for index in entries {
                edit.set_edge(
                    Edge {
                        from,
                        branch,
                        index,
                    },
                    shared,
                    &[],
                );
            }
            edit.commit(|_| format!("its entries for {target} share one edge"));
        }
    }
}
