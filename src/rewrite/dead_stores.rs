//! Removes the stores that nothing can observe.
//!
//! ```text
//! store notrap v1, v0
//! store notrap v2, v0   =>   store notrap v2, v0
//! ```

use super::editor::Editor;
use crate::Rewrite;
use crate::analysis::memory::observers::is_unobserved;
use crate::analysis::memory::slots::Slots;
use crate::ir::effect::Effect;

pub(crate) fn run(editor: &mut Editor, slots: &Slots) {
    for index in 0..editor.flow.rpo.len() {
        let block = editor.flow.rpo[index];
        let mut next = editor.func.layout.first_inst(block);
        while let Some(inst) = next {
            next = editor.func.layout.next_inst(inst);
            if Effect::of(&editor.func.dfg.insts[inst]) != Effect::Store {
                continue;
            }
            match is_unobserved(editor.func, editor.flow, slots, block, inst) {
                Some(true)
                    if editor.allow(inst, Rewrite::StoreDead, |_| {
                        "nothing can observe these bytes before they are replaced".into()
                    }) =>
                {
                    editor.func.layout.remove_inst(inst);
                }
                Some(_) => {}
                None => editor.journal.stats.record_cuts(1),
            }
        }
    }
}
