//! The common subexpressions of an acyclic graph, in O(m) time at worst and with no hashing.
//!
//! Downey, Samet and Sethi, "Off-line and On-line Algorithms for Deducing Equalities", §5. Equal
//! nodes have equal heights, so the nodes are numbered one height at a time, by distributing their
//! signatures into buckets and touching only the buckets in use.
//!
//! The paper sorts the signatures; grouping them is enough. The first distribution is by the
//! highest class among a node's successors, which settles most nodes at once. Among `f(a, c)`,
//! `f(a, c)`, `f(b, c)` and `f(b, d)`, the first and last are alone in taking a bucket, the second
//! equals the holder of its bucket, and only the third is left to be split symbol by symbol.

use super::classes::Classes;
use super::splitter::Splitter;
use crate::congruence::graph::{BottomUp, Cycle, Graph, Node, refill};
use crate::congruence::signature::Kind;
use cranelift_entity::EntityRef;

/// Finds the nodes that stand for the same expression. Keeps its allocations between runs.
///
/// ```
/// use clif_gvn::congruence::{Graph, Label, Partition};
///
/// let plus = Label::from_u32(0);
/// let mut graph = Graph::default();
/// let (x, y) = (graph.add_variable(), graph.add_variable());
/// let xy = graph.add_unordered(plus, &[x, y]);
/// let yx = graph.add_unordered(plus, &[y, x]);
/// assert_eq!(Partition::default().run(&graph)?.find(yx), xy);
/// # Ok::<(), clif_gvn::congruence::Cycle>(())
/// ```
#[derive(Debug, Default)]
pub struct Partition {
    classes: Classes,
    slots: Vec<Slot>,
    /// The nodes of each height above zero, lowest-numbered first.
    levels: Vec<Level>,
    /// The first leaf with each label and kind. An entry counts only if the graph bears it out.
    leaves: Vec<Node>,
    /// The nodes of the present height that differ from the holder of their bucket.
    contested: Vec<Node>,
    splitter: Splitter,
    bottom_up: BottomUp,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    height: u32,
    next_in_level: Node,
    /// The bucket of this node's class: the node that holds it, and at which height.
    holder: Node,
    held_at: u32,
}

#[derive(Clone, Copy, Debug)]
struct Level {
    first: Node,
    last: Node,
}

impl Partition {
    /// Groups the nodes of `graph` that are congruent with no equation given.
    ///
    /// # Errors
    ///
    /// If `graph` has a cycle, which only [`Graph::set_successor`] can make.
    pub fn run(&mut self, graph: &Graph) -> Result<&Classes, Cycle> {
        self.classes.leaders.clear();
        self.classes.leaders.extend(graph.nodes());
        self.sort_by_height(graph)?;
        for index in 0..self.levels.len() {
            self.number_level(graph, self.levels[index].first, index as u32 + 1);
        }
        Ok(&self.classes)
    }

    /// Numbers the leaves, and lists the other nodes by height.
    fn sort_by_height(&mut self, graph: &Graph) -> Result<(), Cycle> {
        let blank = Slot {
            height: 0,
            next_in_level: Node::NONE,
            holder: Node::NONE,
            held_at: 0,
        };
        refill(&mut self.slots, graph.len(), blank);
        self.levels.clear();
        let slots = &mut self.slots[..];
        let height_above = |slots: &[Slot], successors: &[Node]| {
            let heights = successors.iter().map(|node| slots[node.index()].height);
            heights.fold(0, |most, height| most.max(height + 1))
        };
        if !graph.is_bottom_up() {
            for &node in self.bottom_up.run(graph)? {
                slots[node.index()].height = height_above(slots, graph.successors(node));
            }
        }
        for node in graph.nodes() {
            let head = graph.head(node);
            if head.arity() == 0 {
                if head.kind() != Kind::Variable {
                    self.classes.leaders[node.index()] = first_leaf(&mut self.leaves, graph, node);
                }
                continue;
            }
            let height = height_above(slots, graph.successors(node));
            slots[node.index()].height = height;
            if self.levels.len() < height as usize {
                let (first, last) = (Node::NONE, Node::NONE);
                self.levels.resize(height as usize, Level { first, last });
            }
            let level = &mut self.levels[height as usize - 1];
            match slots.get_mut(level.last.index()) {
                Some(last) => last.next_in_level = node,
                None => level.first = node,
            }
            level.last = node;
        }
        Ok(())
    }

    #[inline]
    fn number_level(&mut self, graph: &Graph, first: Node, height: u32) {
        let (leaders, slots) = (&mut self.classes.leaders[..], &mut self.slots[..]);
        let mut next = first;
        while let Some(slot) = slots.get(next.index()) {
            let node = std::mem::replace(&mut next, slot.next_in_level);
            let signature = graph.signature(node);
            let find = |node: Node| leaders[node.index()];
            let classes = signature.successors.iter().map(|&node| find(node));
            let bucket = &mut slots[classes.fold(Node::at(0), Node::max).index()];
            if signature.head.needs_sorting() {
                self.contested.push(node);
            } else if bucket.held_at != height {
                (bucket.holder, bucket.held_at) = (node, height);
            } else if signature.matches(graph.signature(bucket.holder), find) {
                leaders[node.index()] = bucket.holder;
            } else {
                self.contested.push(node);
            }
        }
        if self.contested.len() > 1 {
            self.splitter.run(graph, &self.contested, leaders);
        }
        self.contested.clear();
    }
}

/// The first leaf that is congruent to `leaf`. Leaves must be given in order.
#[inline]
fn first_leaf(leaves: &mut Vec<Node>, graph: &Graph, leaf: Node) -> Node {
    let head = graph.head(leaf);
    let index = 2 * head.label().index() + usize::from(head.kind() == Kind::Unordered);
    if leaves.len() <= index {
        leaves.resize(index + 1, Node::NONE);
    }
    // Had an earlier leaf of this run had the same head, it would have replaced a stale entry.
    let first = &mut leaves[index];
    if *first >= leaf || graph.head(*first) != head {
        *first = leaf;
    }
    *first
}
