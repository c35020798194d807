//! What may be written between a block and its immediate dominator.
//!
//! With this, a walk down the dominator tree knows what memory still holds at a
//! join or a loop header without visiting the paths into it.

use super::lanes::Lanes;
use super::slots::Slots;
use crate::analysis::flow::Flow;
use crate::tables::reset;
use crate::{Stats, budget};
use cranelift_codegen::ir::{Block, Function};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;
use std::cmp::Reverse;

#[derive(Default)]
pub(crate) struct Clobbers {
    blocks: SecondaryMap<Block, Summary>,
    joins: Vec<Block>,
    /// The lanes that each block writes, once it has been read.
    writes: SecondaryMap<Block, Option<Lanes>>,
}

#[derive(Clone, Default)]
struct Summary {
    within: Lanes,
    before: Lanes,
    /// The last join whose paths were traced through this block.
    traced_for: PackedOption<Block>,
}

impl Clobbers {
    /// Must be called for a new function, and when a block may have gained a write.
    pub fn forget_writes(&mut self) {
        self.writes.clear();
    }

    pub fn compute(&mut self, func: &Function, flow: &Flow, slots: &Slots, stats: &mut Stats) {
        reset(&mut self.blocks, func.dfg.num_blocks());
        self.joins.clear();
        for &block in &flow.rpo {
            let summary = &mut self.blocks[block];
            summary.within = *self.writes[block].get_or_insert_with(|| {
                let mut lanes = Lanes::NONE;
                for inst in func.layout.block_insts(block) {
                    lanes |= Lanes::written(&func.dfg, inst, slots);
                }
                lanes
            });
            if flow.incoming(block).len() > 1 {
                // Until it is traced; this also covers irreducible loops.
                summary.before = Lanes::ALL;
                self.joins.push(block);
            }
        }
        // A join's paths run through deeper blocks and earlier siblings.
        self.joins.sort_by_key(|&join| Reverse(flow.depth(join)));
        let mut steps = flow.edge_count() * budget::CLOBBER_STEPS_PER_EDGE;
        for index in 0..self.joins.len() {
            let join = self.joins[index];
            match self.trace(flow, join, &mut steps) {
                Some(lanes) => self.blocks[join].before = lanes,
                None => return stats.record_cuts(1),
            }
        }
    }

    fn trace(&mut self, flow: &Flow, join: Block, steps: &mut usize) -> Option<Lanes> {
        let top = flow.idom(join)?;
        let mut lanes = Lanes::NONE;
        for edge in flow.incoming(join) {
            let mut block = edge.from;
            while block != top && self.blocks[block].traced_for != join.into() {
                *steps = steps.checked_sub(1)?;
                let summary = &mut self.blocks[block];
                summary.traced_for = join.into();
                lanes |= summary.within;
                if block != join {
                    lanes |= summary.before;
                }
                block = flow.idom(block)?;
            }
        }
        Some(lanes)
    }

    /// The lanes written on some path from the end of `block`'s immediate
    /// dominator to the start of `block`.
    #[inline]
    pub fn before(&self, block: Block) -> Lanes {
        self.blocks[block].before
    }
}
