//! Applies what optimistic numbering found.
//!
//! Its equalities hold only while the edges that it ignored stay dead, so those
//! go first. If fuel runs out among them, nothing else is rewritten either.

use super::editor::Editor;
use crate::Rewrite;
use crate::analysis::flow::home;
use crate::analysis::optimistic::{Exits, Number, Optimistic};
use crate::ir::control::terminator;
use crate::ir::expr::{Operand, definition};
use crate::ir::survey::Survey;
use crate::ir::width::Width;
use cranelift_codegen::ir::{Block, Inst, Value};
use cranelift_entity::packed_option::PackedOption;

/// The latest value kept for each computed number.
#[derive(Default)]
pub(crate) struct Leaders(Vec<PackedOption<Value>>);

pub(crate) fn run(editor: &mut Editor, found: &Optimistic, leaders: &mut Leaders, survey: Survey) {
    for index in 0..editor.flow.rpo.len() {
        let block = editor.flow.rpo[index];
        let branch = terminator(editor.func, block);
        if let Exits::Only(edge) = found.exits(block)
            && editor.allow(branch, Rewrite::BranchFolded, |_| {
                "its condition is the same on every live path".into()
            })
        {
            editor.take_edge(branch, edge);
        }
    }
    editor.refresh_flow();

    leaders.0.clear();
    leaders.0.resize(found.computed_count(), None.into());
    for index in 1..editor.flow.preorder.len() {
        let block = editor.flow.preorder[index];
        let Some(first) = editor.func.layout.first_inst(block) else {
            continue;
        };
        for position in 0..editor.func.dfg.num_block_params(block) {
            let param = editor.func.dfg.block_params(block)[position];
            replace(editor, found, leaders, block, first, param);
        }
        for &inst in found.dependents(block) {
            if let &[result] = editor.func.dfg.inst_results(inst)
                && !survey.has_stack_maps
                && replace(editor, found, leaders, block, inst, result)
            {
                editor.func.layout.remove_inst(inst);
            }
        }
    }
}

/// Replaces `value`, which is defined just before or by `at`, if it has an equal.
fn replace(
    editor: &mut Editor,
    found: &Optimistic,
    leaders: &mut Leaders,
    block: Block,
    at: Inst,
    value: Value,
) -> bool {
    let number = found.varying_number(value);
    let equal = match (found.operand(number), number) {
        (Operand::Const(bits), _) => Operand::Const(bits),
        (_, Number::Leaf(leaf)) if leaf != value => Operand::Var(leaf),
        (_, Number::Computed(id)) => {
            let leader = &mut leaders.0[id as usize];
            let dominates = |&leader: &Value| {
                home(editor.func, leader).is_some_and(|above| editor.flow.dominates(above, block))
            };
            let Some(leader) = leader.expand().filter(dominates) else {
                *leader = value.into();
                return false;
            };
            Operand::Var(leader)
        }
        _ => return false,
    };
    let rewrite = match (definition(&editor.func.dfg, value), equal) {
        (None, _) => Rewrite::ParamReplaced,
        (_, Operand::Const(_)) => Rewrite::Folded,
        (_, Operand::Var(_)) => Rewrite::Redundant,
    };
    if !editor.allow(at, rewrite, |_| {
        format!("{value} = {equal}: they agree on every live edge into {block} and above")
    }) {
        return false;
    }
    let equal = match (equal, Width::of_value(&editor.func.dfg, value)) {
        (Operand::Const(bits), Some(width)) => editor.constant(at, width, bits),
        (Operand::Var(equal), _) => equal,
        (Operand::Const(_), None) => unreachable!("only integers are numbered as constants"),
    };
    editor.replace_value(value, equal);
    true
}
