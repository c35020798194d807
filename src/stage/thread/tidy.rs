//! Removes the blocks and branches that do nothing.
//!
//! ```text
//! brif v0, block1, block2
//! block1: jump block2        =>   (the code of block2)
//! block2: ...
//! ```

use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, destinations, same_call, selector, terminator};
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, BlockArg, Inst, InstructionData, Opcode};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

struct Tidier<'e, 'f> {
    editor: &'e mut Editor<'f>,
    /// The edges that each block has gained or lost since `flow` was computed.
    gained: SecondaryMap<Block, isize>,
}

/// Needs a settled function.
pub(crate) fn tidy(editor: &mut Editor) {
    let gained = SecondaryMap::new();
    let mut tidier = Tidier { editor, gained };
    // Later blocks first, so that an edge is sent to the end of a chain at once.
    for index in (0..tidier.editor.flow.rpo.len()).rev() {
        let block = tidier.editor.flow.rpo[index];
        let branch = terminator(&tidier.editor.func, block);
        tidier.fold_equal_edges(branch);
        tidier.skip_if_empty(block, branch);
    }
    for index in 0..tidier.editor.flow.rpo.len() {
        let block = tidier.editor.flow.rpo[index];
        if (index == 0 || tidier.entries(block) > 0)
            && tidier.editor.func.layout.is_block_inserted(block)
        {
            while tidier.absorb_successor(block) {}
        }
    }
}

impl Tidier<'_, '_> {
    fn entries(&self, block: Block) -> isize {
        self.editor.flow.incoming(block).len() as isize + self.gained[block]
    }

    fn fold_equal_edges(&mut self, branch: Inst) {
        let dfg = &self.editor.func.dfg;
        let (Some(condition), [first, others @ ..]) =
            (selector(&dfg.insts[branch]), destinations(dfg, branch))
        else {
            return;
        };
        if others.iter().all(|&other| same_call(dfg, *first, other)) {
            let (target, lost) = (first.block(&dfg.value_lists), others.len() as isize);
            let mut edit = self
                .editor
                .edit(branch, Rewrite::BranchFolded, Basis::Nothing);
            edit.take_edge(branch, 0);
            if edit.commit(|_| format!("its edges are alike, whatever {condition} is")) {
                self.gained[target] -= lost;
            }
        }
    }

    fn skip_if_empty(&mut self, block: Block, jump: Inst) {
        let (func, flow) = (&*self.editor.func, &*self.editor.flow);
        let dfg = &func.dfg;
        let InstructionData::Jump { destination, .. } = dfg.insts[jump] else {
            return;
        };
        if func.layout.first_inst(block) != Some(jump) {
            return;
        }
        let target = destination.block(&dfg.value_lists);
        let (params, args) = (
            dfg.num_block_params(block),
            destination.len(&dfg.value_lists),
        );
        // A loop keeps its one entry and its few back edges.
        if flow.is_header(block)
            || flow.is_header(target) && (self.entries(block) > 1 || flow.dominates(block, target))
            || params > 0 && flow.dominates(block, target)
            || params.max(args) > budget::EDGE_ARGUMENTS
            || func.layout.is_cold(block) && !func.layout.is_cold(target)
        {
            return;
        }
        for index in 0..flow.incoming(block).len() {
            let edge = self.editor.flow.incoming(block)[index];
            let dfg = &self.editor.func.dfg;
            // Conditional edges keep the block, where they share the moves.
            let gains = args == 0 || dfg.insts[edge.branch].opcode() == Opcode::Jump;
            if gains && self.skip(edge, block, jump, target) {
                self.gained[block] -= 1;
                self.gained[target] += isize::from(self.entries(block) > 0);
            }
        }
    }

    fn skip(&mut self, edge: Edge, block: Block, jump: Inst, target: Block) -> bool {
        let dfg = &self.editor.func.dfg;
        let passed = |arg: BlockArg| {
            let mut pairs = dfg.block_params(block).iter().zip(edge.args(dfg));
            let pair = pairs.find(|&(&param, _)| arg == param.into());
            pair.map_or(arg, |(_, passed)| passed)
        };
        let exit = destinations(dfg, jump)[0].args(&dfg.value_lists);
        let args: SmallVec<[BlockArg; 8]> = exit.map(passed).collect();
        let mut edit = self
            .editor
            .edit(edge.branch, Rewrite::BranchReshaped, Basis::Nothing);
        edit.set_edge(edge, target, &args);
        edit.commit(|_| format!("{block} only jumps to {target}"))
    }

    fn absorb_successor(&mut self, block: Block) -> bool {
        let func = &*self.editor.func;
        let jump = terminator(func, block);
        let InstructionData::Jump { destination, .. } = func.dfg.insts[jump] else {
            return false;
        };
        let next = destination.block(&func.dfg.value_lists);
        if self.entries(next) != 1 || func.layout.is_cold(block) != func.layout.is_cold(next) {
            return false;
        }
        let mut edit = self
            .editor
            .edit(jump, Rewrite::BranchReshaped, Basis::Nothing);
        edit.absorb(jump, next);
        edit.commit(|_| format!("it is the only way into {next}"))
    }
}
