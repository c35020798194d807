//! Replaces each instruction by a dominating one of its class.
//!
//! ```text
//! v2 = udiv v0, v1
//! v3 = udiv v0, v1   =>   v3 is v2
//! ```
//!
//! The first has run on every path to the second, so if either traps it is the
//! first.

use super::editor::Editor;
use crate::Rewrite;
use crate::analysis::numbering::Numbering;
use cranelift_codegen::ir::{Function, Inst};
use cranelift_entity::EntityRef;
use cranelift_entity::packed_option::PackedOption;

/// The latest instruction of each class that was kept. In the dominator tree's
/// preorder, one that has stopped dominating never does again.
#[derive(Default)]
pub(crate) struct Leaders(Vec<PackedOption<Inst>>);

pub(crate) fn run(editor: &mut Editor, numbering: &Numbering, leaders: &mut Leaders) {
    leaders.0.clear();
    leaders.0.resize(numbering.node_count(), None.into());
    for &(inst, class) in &numbering.classes {
        let leader = &mut leaders.0[class.index()];
        if let Some(equal) = leader.expand()
            && let (Some(above), Some(here)) = (
                editor.func.layout.inst_block(equal),
                editor.func.layout.inst_block(inst),
            )
            && editor.flow.dominates(above, here)
            && editor.allow(inst, Rewrite::Redundant, |func| {
                equation(func, inst, equal, "they have one signature")
            })
        {
            editor.replace_by_inst(inst, equal);
        } else {
            *leader = inst.into();
        }
    }
}

/// A remark that `inst` gives way to `equal`.
pub(super) fn equation(func: &Function, inst: Inst, equal: Inst, reason: &str) -> String {
    match [inst, equal].map(|inst| func.dfg.inst_results(inst).first()) {
        [Some(old), Some(new)] => format!("{old} = {new}: {reason}"),
        _ => format!("it repeats `{}`: {reason}", func.dfg.display_inst(equal)),
    }
}
