//! Removes the stores, copies and fills that nothing can observe.
//!
//! ```text
//! store notrap v1, v0
//! store notrap v2, v0   =>   store notrap v2, v0
//! ```

use crate::Rewrite;
use crate::analysis::memory::observers::is_unobserved;
use crate::editor::{Basis, Editor};
use crate::ir::effect::Effect;

pub(crate) fn run(editor: &mut Editor) {
    let slots = editor.slots();
    // Backward, so that a dead copy no longer keeps its source alive.
    for index in (0..editor.flow.rpo.len()).rev() {
        let block = editor.flow.rpo[index];
        let mut next = editor.func.layout.last_inst(block);
        while let Some(inst) = next {
            next = editor.func.layout.prev_inst(inst);
            let bulk = slots.callees.bulk(&editor.func, inst);
            if bulk.is_none() && Effect::of(&editor.func.dfg.insts[inst]) != Effect::Store {
                continue;
            }
            let may_trap_instead = |later| editor.may_stand_for(later, inst);
            match is_unobserved(
                &editor.func,
                &editor.flow,
                &slots,
                block,
                inst,
                may_trap_instead,
            ) {
                Some(true) => {
                    let mut edit = editor.edit(inst, Rewrite::StoreDead, Basis::Nothing);
                    if let (Some(bulk), &[result]) = (bulk, edit.func.dfg.inst_results(inst)) {
                        edit.replace_value(result, bulk.destination);
                    }
                    edit.remove(inst);
                    edit.commit(|_| {
                        "nothing can observe these bytes before they are replaced".into()
                    });
                }
                Some(false) => {}
                None => editor.journal.stats.record_cuts(1),
            }
        }
    }
}
