//! Which calls are likely to run, and so to take the registers of a loop or a join.

use crate::analysis::flow::Flow;
use crate::analysis::loops::Loops;
use cranelift_codegen::ir::{Block, Function};
use cranelift_entity::EntitySet;

#[derive(Default)]
pub(super) struct Calls {
    /// The blocks with a call that seldom runs.
    rare: EntitySet<Block>,
    /// The headers of the loops with any other call.
    calling_loops: EntitySet<Block>,
}

impl Calls {
    pub fn compute(&mut self, func: &Function, flow: &Flow, loops: &Loops) {
        self.rare.clear();
        self.calling_loops.clear();
        for &block in &flow.rpo {
            let mut header = loops.header(block);
            let mut insts = func.layout.block_insts(block);
            if header.is_none() || !insts.any(|inst| func.dfg.insts[inst].opcode().is_call()) {
                continue;
            }
            if func.layout.is_cold(block) {
                self.rare.insert(block);
                continue;
            }
            while let Some(inner) = header.filter(|&inner| self.calling_loops.insert(inner)) {
                header = loops.parent(inner);
            }
        }
    }

    #[inline]
    pub fn is_rare(&self, block: Block) -> bool {
        self.rare.contains(block)
    }

    #[inline]
    pub fn are_in_loop(&self, header: Block) -> bool {
        self.calling_loops.contains(header)
    }
}
