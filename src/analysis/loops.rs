//! Natural loops, and how they nest. An irreducible cycle is not a loop here.

use super::flow::Flow;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, Function};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Default, PartialEq)]
pub(crate) struct Loops {
    /// The header of the innermost loop around each block. A header's is itself.
    headers: SecondaryMap<Block, PackedOption<Block>>,
    /// For each header, that of the next loop out.
    parents: SecondaryMap<Block, PackedOption<Block>>,
}

impl Loops {
    pub fn compute(&mut self, func: &Function, flow: &Flow) {
        reset(&mut self.headers, func.dfg.num_blocks());
        self.parents.clear();
        // For each header, a loop further out, so that no nest is climbed twice.
        let mut outer = SecondaryMap::<Block, PackedOption<Block>>::new();
        let mut pending = Vec::new();
        // Inner loops first.
        for &header in flow.rpo.iter().rev() {
            let sources = |block| flow.incoming(block).iter().map(|edge| edge.from);
            pending.extend(sources(header).filter(|&from| flow.dominates(header, from)));
            if !pending.is_empty() {
                self.headers[header] = header.into();
            }
            while let Some(block) = pending.pop() {
                let Some(mut inner) = self.headers[block].expand() else {
                    self.headers[block] = header.into();
                    pending.extend(sources(block));
                    continue;
                };
                while let Some(further) = outer[inner].expand() {
                    outer[inner] = header.into();
                    inner = further;
                }
                if inner != header {
                    (self.parents[inner], outer[inner]) = (header.into(), header.into());
                    pending.extend(sources(inner).filter(|&from| !flow.dominates(inner, from)));
                }
            }
        }
    }

    /// The header of the next loop out from the one that `header` heads.
    #[inline]
    pub fn parent(&self, header: Block) -> Option<Block> {
        self.parents[header].expand()
    }

    /// The header of the innermost loop around `block`.
    #[inline]
    pub fn header(&self, block: Block) -> Option<Block> {
        self.headers[block].expand()
    }
}
