//! The result of an off-line algorithm.

use crate::congruence::graph::refill;
use crate::congruence::ids::Node;
use cranelift_entity::EntityRef;

/// A partition of the nodes of a graph into classes of equal nodes.
///
/// ```
/// use clif_gvn::congruence::{Graph, Label, Partition};
///
/// let mut graph = Graph::default();
/// let [first, second] = [0, 0].map(|name| graph.add(Label::from_u32(name), &[]));
/// let mut partition = Partition::default();
/// let classes = partition.run(&graph)?;
/// assert_eq!(classes.find(second), first);
/// assert_eq!(classes.count(), 1);
/// # Ok::<(), clif_gvn::congruence::Cycle>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Classes {
    /// For each node, the lowest-numbered member of its class.
    pub(super) leaders: Vec<Node>,
}

impl Classes {
    /// The lowest-numbered member of the class of `node`, in constant time.
    #[inline]
    pub fn find(&self, node: Node) -> Node {
        self.leaders[node.index()]
    }

    /// Whether `a` and `b` are in one class.
    #[inline]
    pub fn same(&self, a: Node, b: Node) -> bool {
        self.find(a) == self.find(b)
    }

    /// Counts the classes, in time linear in the nodes.
    pub fn count(&self) -> usize {
        let leaders = self.leaders.iter().enumerate();
        leaders.filter(|(at, leader)| leader.index() == *at).count()
    }

    /// Given any one member as the leader of each class, makes the lowest lead.
    pub(super) fn elect_lowest(&mut self, scratch: &mut Vec<Node>) {
        refill(scratch, self.leaders.len(), Node::NONE);
        for (index, leader) in self.leaders.iter_mut().enumerate() {
            let lowest = &mut scratch[leader.index()];
            *lowest = Node::at(index).min(*lowest);
            *leader = *lowest;
        }
    }
}
