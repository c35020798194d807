//! Honours the flags by which an embedder turns Cranelift's own optimizations off.

use super::proposal::Proposal;
use super::{Refusal, Verdict, require};
use crate::analysis::flow::home;
use crate::analysis::loops::Loops;
use crate::editor::step::{Position, Step};
use crate::ir::access::Access;
use crate::ir::expr::definition;
use cranelift_codegen::ir::{Block, Inst};

/// With `enable_licm=false`, nothing that stood in a loop is computed before it.
pub(super) fn check_loops(edit: &Proposal, loops: &Loops) -> Verdict {
    let func = edit.func;
    let lifts = |from: Option<Block>, to: Option<Position>| {
        let header = from.and_then(|from| loops.header(from));
        let to = to.and_then(|to| func.layout.inst_block(edit.locate(to).ok()?));
        header
            .zip(to)
            .is_some_and(|(header, to)| !edit.flow.dominates(header, to))
    };
    let holds = edit.steps.iter().all(|step| match *step {
        Step::Move(inst, position) => !lifts(func.layout.inst_block(inst), Some(position)),
        Step::Replace { old, new, .. } | Step::Reroute { old, new, .. } if edit.is_draft(new) => {
            let draft = definition(&func.dfg, new);
            !lifts(
                home(func, old),
                draft.and_then(|draft| edit.position_of(draft)),
            )
        }
        _ => true,
    });
    require(holds, Refusal::Flag("enable_licm"))
}

/// With `enable_alias_analysis=false`, each access to changeable memory stays,
/// if need be in another spelling. Only an unused load goes.
pub(super) fn check_memory(edit: &Proposal) -> Verdict {
    let dfg = &edit.func.dfg;
    let access = |inst: Inst| Access::of(dfg, inst).filter(|access| !access.flags.readonly());
    let (mut lost_load, mut lost_stores) = (false, 0);
    let (mut respelled, mut copied) = (0, false);
    for step in edit.steps {
        match *step {
            Step::Create(inst, _) => respelled += usize::from(access(inst).is_some()),
            Step::Copy(inst, _) => copied |= access(inst).is_some(),
            Step::Move(inst, _) => lost_load |= access(inst).is_some(),
            Step::Remove(inst) => {
                lost_stores += usize::from(access(inst).is_some_and(|a| a.is_store()))
            }
            Step::Replace {
                old, wraps: false, ..
            } => lost_load |= definition(dfg, old).and_then(access).is_some(),
            _ => {}
        }
    }
    let stores_stay = copied || lost_stores <= respelled.min(1);
    let holds = stores_stay && (respelled > 0 || !lost_load);
    require(holds, Refusal::Flag("enable_alias_analysis"))
}
