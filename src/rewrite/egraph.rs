//! Runs Cranelift's own e-graph pass, where it pays.
//!
//! It knows algebra that we lack, on vectors, floats and `i128`. On large
//! integer code it costs much time and leaves larger code.

use super::branches::branches_to_traps;
use super::editor::Editor;
use crate::ir::control::terminator;
use crate::ir::effect::Effect;
use crate::ir::survey::Survey;
use crate::{Rewrite, budget};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value, types};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context};
use cranelift_entity::EntityRef;

pub(crate) fn is_wanted(func: &Function, survey: Survey) -> bool {
    let types = (0..func.dfg.num_values()).map(|index| func.dfg.value_type(Value::new(index)));
    let foreign = types.filter(|&ty| ty.is_vector() || ty == types::I128);
    // It moves values across safepoints.
    !survey.has_stack_maps
        && (survey.insts <= budget::SMALL_FUNCTION_INSTS
            || foreign.count() * budget::INSTS_PER_FOREIGN_VALUE >= survey.insts)
}

pub(crate) fn run(
    editor: &mut Editor,
    scratch: &mut Context,
    isa: &dyn TargetIsa,
    ctrl_plane: &mut ControlPlane,
) -> CodegenResult<()> {
    // The e-graph would do this too, but lose the trap's source location.
    branches_to_traps(editor);
    editor.settle();
    let last = terminator(editor.func, editor.flow.rpo[0]);
    if !editor.allow(last, Rewrite::EgraphRun, |_| {
        "Cranelift's e-graph pass runs on this function".into()
    }) {
        return Ok(());
    }
    let fences = fence_stores(editor);
    let mut exchange = |scratch: &mut Context| {
        std::mem::swap(&mut scratch.func, editor.func);
        std::mem::swap(&mut scratch.cfg, &mut editor.flow.cfg);
        std::mem::swap(&mut scratch.domtree, &mut editor.flow.domtree);
    };
    exchange(scratch);
    let outcome = scratch.egraph_pass(isa, ctrl_plane);
    exchange(scratch);
    for fence in fences {
        if editor.func.layout.inst_block(fence).is_some() {
            editor.func.layout.remove_inst(fence);
        }
    }
    editor.resolve_aliases();
    editor.edges_changed();
    outcome
}

/// Puts a fence on each side of every store, to keep the e-graph from reasoning
/// about it. In Cranelift 0.135 a load in no region passes a store in one, and a
/// store of what was just loaded goes even if it would trap.
fn fence_stores(editor: &mut Editor) -> Vec<Inst> {
    let func = &*editor.func;
    let insts = editor
        .flow
        .rpo
        .iter()
        .flat_map(|&block| func.layout.block_insts(block));
    let stores = insts.filter(|&inst| Effect::of(&func.dfg.insts[inst]) == Effect::Store);
    let sides: Vec<Inst> = stores
        .flat_map(|store| [Some(store), func.layout.next_inst(store)])
        .flatten()
        .collect();
    let fence = InstructionData::NullAry {
        opcode: Opcode::Fence,
    };
    sides
        .into_iter()
        .map(|next| editor.insert(next, fence, types::INVALID))
        .collect()
}
