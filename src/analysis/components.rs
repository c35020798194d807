//! The strongly connected components of the control-flow graph, by Kosaraju's
//! algorithm: in reverse postorder, each header takes what reaches it and is left.

use super::flow::Flow;
use cranelift_codegen::ir::Block;
use cranelift_entity::EntitySet;

#[derive(Default)]
pub(crate) struct Components {
    blocks: Vec<Block>,
    ends: Vec<usize>,
    is_taken: EntitySet<Block>,
}

impl Components {
    pub fn compute(&mut self, flow: &Flow) {
        self.blocks.clear();
        self.ends.clear();
        self.is_taken.clear();
        for &first in &flow.rpo {
            if !self.is_taken.insert(first) {
                continue;
            }
            let start = self.blocks.len();
            self.blocks.push(first);
            if flow.is_header(first) {
                let mut next = start;
                while let Some(&block) = self.blocks.get(next) {
                    next += 1;
                    let sources = flow.incoming(block).iter().map(|edge| edge.from);
                    self.blocks
                        .extend(sources.filter(|&from| self.is_taken.insert(from)));
                }
                self.blocks[start..].sort_unstable_by_key(|&block| flow.rpo_index(block));
            }
            self.ends.push(self.blocks.len());
        }
    }

    /// Each after all that lead to it, and with its blocks in reverse postorder.
    pub fn iter(&self) -> impl Iterator<Item = &[Block]> {
        let mut start = 0;
        let ends = self.ends.iter();
        ends.map(move |&end| &self.blocks[std::mem::replace(&mut start, end)..end])
    }
}
