//! The blocks whose branches decide which edge enters a join.

use crate::analysis::flow::Flow;
use crate::budget;
use cranelift_codegen::ir::Block;
use cranelift_entity::SecondaryMap;

#[derive(Default)]
pub(super) struct Deciders {
    /// For each block, one more than the least depth up to which its paths have
    /// been followed back; 0 if it decides nothing.
    followed_to: SecondaryMap<Block, u32>,
    pending: Vec<Block>,
    steps: usize,
}

impl Deciders {
    pub fn clear(&mut self) {
        self.followed_to.clear();
        self.steps = 0;
    }

    #[inline]
    pub fn contains(&self, block: Block) -> bool {
        self.followed_to[block] != 0
    }

    /// Adds each block on a path to `join` from its immediate dominator, and
    /// reports those that are new.
    pub fn add(&mut self, flow: &Flow, join: Block, mut found: impl FnMut(Block)) {
        let Some(top) = flow.idom(join).filter(|_| flow.incoming(join).len() > 1) else {
            return;
        };
        // Past the budget, paths are followed to the entry, which happens only once.
        let is_over_budget = self.steps > flow.edge_count() * budget::DECIDER_STEPS_PER_EDGE;
        let depth = if is_over_budget { 0 } else { flow.depth(top) };
        self.pending
            .extend(flow.incoming(join).iter().map(|edge| edge.from));
        while let Some(block) = self.pending.pop() {
            self.steps += 1;
            let (known, wanted) = (self.followed_to[block], depth as u32 + 1);
            if known == 0 {
                found(block);
            } else if known <= wanted {
                continue;
            }
            self.followed_to[block] = wanted;
            if flow.depth(block) > depth {
                self.pending
                    .extend(flow.incoming(block).iter().map(|edge| edge.from));
            }
        }
    }
}
