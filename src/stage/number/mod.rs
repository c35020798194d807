//! Replaces each instruction by a dominating one of its class.
//!
//! ```text
//! v2 = udiv v0, v1
//! v3 = udiv v0, v1   =>   v3 is v2
//! ```
//!
//! The first has run on every path to the second, so if either traps it is the
//! first.

mod joins;

use crate::Rewrite;
use crate::analysis::numbering::leaders::Leaders;
use crate::analysis::numbering::partition::Numbering;
use crate::editor::{Basis, Editor};
use cranelift_codegen::ir::Inst;
use cranelift_entity::EntityRef;
use joins::Members;

#[derive(Default)]
pub(crate) struct Numberer {
    numbering: Numbering,
    leaders: Leaders<Inst>,
    members: Members,
}

impl Numberer {
    pub fn run(&mut self, editor: &mut Editor) {
        let (slots, clobbers) = (editor.slots(), editor.clobbers());
        self.numbering
            .compute(&editor.func, &editor.flow, &slots, &clobbers);
        self.leaders.forget_from(0);
        self.members.clear();
        for &(inst, block, class) in &self.numbering.classes {
            let is_gone = match self.leaders.above(&editor.flow, class.index(), block) {
                Some(equal) => give_way(editor, inst, equal, Basis::Dominance),
                None => self.members.share(editor, inst, block, class.index()),
            };
            if !is_gone {
                self.leaders.keep(class.index(), inst, block);
            }
        }
        editor.release(self);
    }
}

/// Replaces `inst` by `equal`, which has its signature on that `basis`.
#[inline]
pub(super) fn give_way(editor: &mut Editor, inst: Inst, equal: Inst, basis: Basis) -> bool {
    let (rewrite, reason) = match basis {
        Basis::PathFact => (Rewrite::PathEqual, "their operands are equal here"),
        _ => (Rewrite::Redundant, "they have one signature"),
    };
    let mut edit = editor.edit(inst, rewrite, basis);
    edit.replace_by_inst(inst, equal);
    edit.commit(
        |func| match [inst, equal].map(|inst| func.dfg.inst_results(inst).first()) {
            [Some(old), Some(new)] => format!("{old} = {new}: {reason}"),
            _ => format!("it repeats `{}`: {reason}", func.dfg.display_inst(equal)),
        },
    )
}
