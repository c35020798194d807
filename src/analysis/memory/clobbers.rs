//! What may be written between a block and its immediate dominator.
//!
//! With this, a walk down the dominator tree knows what memory still holds at a
//! join or a loop header without visiting the paths into it.

use super::lanes::Lanes;
use super::slots::Slots;
use crate::analysis::flow::Flow;
use crate::budget;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, Function, StackSlot};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;
use std::cmp::Reverse;

/// The lanes that each block writes, once it has been read.
#[derive(Default)]
pub(crate) struct Writes {
    of_block: SecondaryMap<Block, Option<Lanes>>,
    /// The slots that were private then.
    private: Vec<StackSlot>,
}

impl Writes {
    pub fn forget_all(&mut self) {
        self.of_block.clear();
    }

    pub fn forget(&mut self, block: Block) {
        self.of_block[block] = None;
    }

    /// A store to a slot changes lanes when the slot turns out to be private.
    /// Says whether all is as it was.
    pub fn follow(&mut self, slots: &Slots) -> bool {
        let is_same = slots.all_private().eq(self.private.iter().copied());
        if !is_same {
            self.private = slots.all_private().collect();
            self.forget_all();
        }
        is_same
    }

    pub fn are_current(&self, func: &Function, slots: &Slots) -> bool {
        let mut blocks = func.layout.blocks();
        blocks.all(|block| {
            self.of_block[block].is_none_or(|known| known == written_in(func, slots, block))
        })
    }
}

fn written_in(func: &Function, slots: &Slots, block: Block) -> Lanes {
    let mut lanes = Lanes::NONE;
    for inst in func.layout.block_insts(block) {
        lanes |= Lanes::written(func, inst, slots);
    }
    lanes
}

#[derive(Default, PartialEq)]
pub(crate) struct Clobbers {
    /// Whether the budget ran out, and some joins are taken to follow any write.
    pub was_cut: bool,
    blocks: SecondaryMap<Block, Summary>,
    joins: Vec<Block>,
}

#[derive(Clone, Default, PartialEq)]
struct Summary {
    within: Lanes,
    before: Lanes,
    /// The last join whose paths were traced through this block.
    traced_for: PackedOption<Block>,
}

impl Clobbers {
    pub fn compute(&mut self, func: &Function, flow: &Flow, slots: &Slots, writes: &mut Writes) {
        reset(&mut self.blocks, func.dfg.num_blocks());
        self.joins.clear();
        self.was_cut = false;
        for &block in &flow.rpo {
            let summary = &mut self.blocks[block];
            summary.within =
                *writes.of_block[block].get_or_insert_with(|| written_in(func, slots, block));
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
                None => {
                    self.was_cut = true;
                    return;
                }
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
