//! Turns a `br_table` that makes few distinctions into comparisons.
//!
//! ```text
//! br_table v0, block2, [block1, block1, block1]   =>   brif (v0 < 3), block1, block2
//! ```

use crate::editor::{Basis, Edit, Editor};
use crate::ir::control::{destinations, same_call, terminator};
use crate::ir::expr::Expr;
use crate::ir::expr::Operand::{Const, Var};
use crate::ir::width::Width::{W8, W32};
use crate::{Goal, Rewrite, budget};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, BlockCall, Inst, InstructionData, Opcode, Value};
use smallvec::SmallVec;

/// Neighbouring entries that are alike, and unlike the default.
struct Run {
    start: u64,
    length: u64,
    call: BlockCall,
}

pub(crate) fn run(editor: &mut Editor) {
    for index in 0..editor.flow.rpo.len() {
        let block = editor.flow.rpo[index];
        let branch = terminator(&editor.func, block);
        if let InstructionData::BranchTable { arg, .. } = editor.func.dfg.insts[branch] {
            expand(editor, block, branch, arg);
        }
    }
}

fn expand(editor: &mut Editor, block: Block, branch: Inst, index: Value) {
    let dfg = &editor.func.dfg;
    let Some((&default, entries)) = destinations(dfg, branch).split_first() else {
        return;
    };
    let most_runs = match editor.setting.goal {
        Goal::Speed => budget::TABLE_RUNS_FOR_SPEED,
        Goal::Size => budget::TABLE_RUNS_FOR_SIZE,
    };
    let mut end = 0;
    let runs = (entries.chunk_by(|&a, &b| same_call(dfg, a, b))).map(|alike| {
        let (start, length, call) = (end, alike.len() as u64, alike[0]);
        end += length;
        Run {
            start,
            length,
            call,
        }
    });
    let runs = runs.filter(|run| !same_call(dfg, run.call, default));
    let runs: SmallVec<[Run; 8]> = runs.take(most_runs + 1).collect();
    let Some((first, others)) = runs.split_first().filter(|_| runs.len() <= most_runs) else {
        return;
    };
    let is_cold = editor.func.layout.is_cold(block);
    let mut edit = editor.edit(branch, Rewrite::BranchReshaped, Basis::Nothing);
    let mut otherwise = own_copy(&mut edit, default);
    for run in others.iter().rev() {
        let test = test(&mut edit, branch, index, run, otherwise);
        let next = edit.add_block(block, is_cold);
        edit.append_branch(next, test);
        otherwise = edit.block_call(next, &[]);
    }
    let test = test(&mut edit, branch, index, first, otherwise);
    edit.overwrite(branch, test);
    edit.commit(|_| format!("{} comparisons are less than a table", runs.len()));
}

/// Entries of a table may share one list of arguments.
fn own_copy(edit: &mut Edit, call: BlockCall) -> BlockCall {
    let pool = &edit.func.dfg.value_lists;
    let args: SmallVec<[_; 8]> = call.args(pool).collect();
    edit.block_call(call.block(pool), &args)
}

fn test(
    edit: &mut Edit,
    branch: Inst,
    index: Value,
    run: &Run,
    otherwise: BlockCall,
) -> InstructionData {
    let below = |index| Expr::Compare(IntCC::UnsignedLessThan, W32, Var(index), Const(run.length));
    let is_inside = match (run.start, run.length) {
        (start, 1) => Expr::Compare(IntCC::Equal, W32, Var(index), Const(start)),
        (0, _) => below(index),
        (start, _) => below(edit.compute(
            branch,
            W32,
            Expr::Binary(Opcode::Isub, Var(index), Const(start)),
        )),
    };
    InstructionData::Brif {
        opcode: Opcode::Brif,
        arg: edit.compute(branch, W8, is_inside),
        blocks: [own_copy(edit, run.call), otherwise],
    }
}
