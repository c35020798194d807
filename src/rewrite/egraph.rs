//! Runs Cranelift's own e-graph pass, where it pays and is sound.
//!
//! It knows algebra that we lack, on vectors, floats and `i128`. On large
//! integer code it costs more time than all our stages and leaves larger code.

use super::branches::branches_to_traps;
use super::editor::Editor;
use crate::ir::control::terminator;
use crate::ir::survey::Survey;
use crate::{Rewrite, budget};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context};

pub(crate) fn is_wanted(survey: Survey) -> bool {
    // Cranelift 0.135 lets an access in a region pass one that has none.
    !survey.mixes_regions()
        && (survey.has_foreign_algebra
            || survey.has_stack_maps
            || survey.insts <= budget::SMALL_FUNCTION_INSTS)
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
    let mut exchange = |scratch: &mut Context| {
        std::mem::swap(&mut scratch.func, editor.func);
        std::mem::swap(&mut scratch.cfg, &mut editor.flow.cfg);
        std::mem::swap(&mut scratch.domtree, &mut editor.flow.domtree);
    };
    exchange(scratch);
    let outcome = scratch.egraph_pass(isa, ctrl_plane);
    exchange(scratch);
    editor.resolve_aliases();
    editor.edges_changed();
    outcome
}
