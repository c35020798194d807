//! Moves many instructions in one linear pass.
//!
//! Cranelift's layout renumbers a whole block after every few dozen insertions
//! at one point, so moving a long chain there one by one takes quadratic time.

use crate::budget;
use cranelift_codegen::ir::{Block, Inst, Layout};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntitySet, SecondaryMap};

/// Each instruction has a list of those that go before it, which have theirs.
#[derive(Clone, Copy, Default)]
struct Links {
    first_before: PackedOption<Inst>,
    next_sibling: PackedOption<Inst>,
}

#[derive(Default)]
pub(super) struct Schedule {
    links: SecondaryMap<Inst, Links>,
    moved: Vec<Inst>,
    /// The blocks that gain instructions.
    blocks: Vec<Block>,
    is_listed: EntitySet<Block>,
    order: Vec<(Inst, Inst)>,
    stack: Vec<Inst>,
}

impl Schedule {
    /// Puts `inst` at the front of what goes before `user`, which ends up in `block`.
    #[inline]
    pub fn add(&mut self, inst: Inst, user: Inst, block: Block) {
        self.links[inst].next_sibling = self.links[user].first_before;
        self.links[user].first_before = inst.into();
        self.moved.push(inst);
        if self.is_listed.insert(block) {
            self.blocks.push(block);
        }
    }

    pub fn apply(&mut self, layout: &mut Layout) {
        if self.moved.is_empty() {
            return;
        }
        for inst in self.moved.drain(..) {
            if layout.inst_block(inst).is_some() {
                layout.remove_inst(inst);
            }
        }
        while let Some(block) = self.blocks.pop() {
            self.list(layout, block);
            let is_long = self.order.len() > budget::INSTS_INSERTED_IN_PLACE;
            if is_long {
                while let Some(last) = layout.last_inst(block) {
                    layout.remove_inst(last);
                }
            }
            for &(inst, root) in &self.order {
                if is_long {
                    layout.append_inst(inst, block);
                } else if inst != root {
                    layout.insert_inst(inst, root);
                }
            }
        }
        self.links.clear();
        self.is_listed.clear();
    }

    /// Lists the instructions of `block` in their new order, each with its root.
    fn list(&mut self, layout: &Layout, block: Block) {
        self.order.clear();
        for root in layout.block_insts(block) {
            self.stack.push(root);
            while let Some(&top) = self.stack.last() {
                match self.links[top].first_before.expand() {
                    Some(first) => {
                        self.links[top].first_before = self.links[first].next_sibling;
                        self.stack.push(first);
                    }
                    None => {
                        self.order.push((top, root));
                        self.stack.pop();
                    }
                }
            }
        }
    }
}
