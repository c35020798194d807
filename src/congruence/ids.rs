//! The names of nodes and labels.

use cranelift_entity::entity_impl;

/// A node of a graph. Nodes are numbered from zero in the order they were added.
///
/// As with a slice index, a method panics when given a node that its graph does not have.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Node(u32);
entity_impl!(Node, "n");

/// An operator or a name. Keep labels small and dense: some algorithms index arrays by them.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(u32);
entity_impl!(Label, "l");

impl Node {
    /// Ends a linked list of nodes.
    pub(super) const NONE: Self = Self(u32::MAX);

    #[inline]
    pub(super) fn at(index: usize) -> Self {
        Self(index as u32)
    }
}
