//! Which member of a class the others give way to: the latest one that was kept,
//! if it dominates them.
//!
//! Members must come in the dominator tree's preorder. Then one that has stopped
//! dominating never does again.

use crate::analysis::flow::Flow;
use cranelift_codegen::ir::Block;

/// For each class, a member and its block.
pub(crate) struct Leaders<T>(Vec<Option<(T, Block)>>);

impl<T> Default for Leaders<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> Leaders<T> {
    /// Forgets the classes from `first` on.
    #[inline]
    pub fn forget_from(&mut self, first: usize) {
        self.0.truncate(first);
    }

    /// The member of `class` that one in `block` can give way to.
    #[inline]
    pub fn above(&self, flow: &Flow, class: usize, block: Block) -> Option<T> {
        let (leader, home) = (*self.0.get(class)?)?;
        flow.dominates(home, block).then_some(leader)
    }

    /// Notes that `member` stays in `block`.
    #[inline]
    pub fn keep(&mut self, class: usize, member: T, block: Block) {
        if class >= self.0.len() {
            self.0.resize(class, None);
            self.0.push(Some((member, block)));
        } else {
            self.0[class] = Some((member, block));
        }
    }
}
