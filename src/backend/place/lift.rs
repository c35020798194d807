//! Lifts a load out of a loop that cannot change what it reads.
//!
//! ```text
//!     jump block1                       v1 = load.i64 notrap region0 v0
//! block1:                               jump block1
//!     v1 = load.i64 notrap region0 v0   block1:
//!     store region1 v1, v2      =>      store region1 v1, v2
//!     brif v3, block1, block2           brif v3, block1, block2
//! ```
//!
//! `notrap` holds only where a load stands. So it moves only if it is `can_move`
//! too, or if nothing can stop the program between the two places.

use crate::analysis::flow::Flow;
use crate::analysis::memory::lanes::Lanes;
use crate::analysis::memory::slots::Slots;
use crate::editor::{Basis, Editor};
use crate::ir::access::Access;
use crate::ir::effect::{Effect, is_movable, may_stop};
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Inst, Opcode};
use smallvec::SmallVec;

/// The blocks that every trip round a loop runs, last first.
type Spine = SmallVec<[Block; 16]>;

pub(super) fn run(editor: &mut Editor) {
    if !(editor.flow.rpo.iter()).any(|&block| editor.flow.is_header(block)) {
        return;
    }
    let (slots, clobbers) = (editor.slots(), editor.clobbers());
    for index in (1..editor.flow.rpo.len()).rev() {
        let header = editor.flow.rpo[index];
        let written = clobbers.before(header);
        // Beyond a call, a register costs more than a load.
        if !written.meets(Lanes::OPAQUE)
            && let Some((entry, spine)) = loop_at(&editor.flow, header)
            // `written` leaves out what a `try_call` into the loop writes.
            && Effect::of(&editor.func.dfg.insts[entry]) == Effect::Branch
        {
            lift_loads(editor, &slots, written, entry, &spine);
        }
    }
}

/// The one branch into the loop that `header` heads, and the loop's spine.
fn loop_at(flow: &Flow, header: Block) -> Option<(Inst, Spine)> {
    let (entry, back_edges) = flow.loop_edges(header)?;
    let mut latch = back_edges[0].from;
    for edge in back_edges {
        if flow.depth(edge.from) - flow.depth(header) >= budget::LOOP_SPINE_BLOCKS {
            return None;
        }
        latch = flow.common_dominator(latch, edge.from);
    }
    let blocks = std::iter::successors(Some(latch), |&block| flow.idom(block));
    Some((
        entry.branch,
        blocks.take_while(|&block| block != entry.from).collect(),
    ))
}

fn lift_loads(editor: &mut Editor, slots: &Slots, written: Lanes, entry: Inst, spine: &[Block]) {
    let header = spine[spine.len() - 1];
    let mut is_sure_to_run = editor.func.dfg.insts[entry].opcode() == Opcode::Jump;
    let mut room = budget::LOADS_LIFTED_PER_LOOP;
    for &block in spine.iter().rev() {
        let mut next = editor.func.layout.first_inst(block);
        while let Some(inst) = next {
            next = editor.func.layout.next_inst(inst);
            let dfg = &editor.func.dfg;
            if let Some(load) = Access::of(dfg, inst).filter(|access| !access.is_store())
                && load.flags.notrap()
                && (is_sure_to_run || load.flags.can_move())
                && !is_movable(dfg, inst)
                && !Lanes::read(&load, slots).meets(written)
                && editor
                    .flow
                    .is_defined_above(&editor.func, load.pointer, header)
                && lift(editor, inst, header, entry)
            {
                room -= 1;
                if room == 0 {
                    return;
                }
            } else {
                is_sure_to_run &= !may_stop(&editor.func.dfg, inst);
            }
        }
    }
}

fn lift(editor: &mut Editor, load: Inst, header: Block, entry: Inst) -> bool {
    let mut edit = editor.edit(load, Rewrite::LoadLifted, Basis::Nothing);
    edit.move_before(load, entry);
    edit.commit(|_| format!("the loop at {header} writes nothing that it reads"))
}
