//! The common subexpressions of an acyclic graph, in O(m) time at worst and with no hashing.
//!
//! Downey, Samet and Sethi, "Off-line and On-line Algorithms for Deducing Equalities", §5. Equal
//! nodes have equal heights, so the nodes are numbered one height at a time, by distributing their
//! signatures into buckets and touching only the buckets in use.
//!
//! The paper sorts the signatures; grouping them is enough. The first distribution is by the
//! highest class among a node's successors, which settles most nodes at once. Among `f(a, c)`,
//! `f(a, c)`, `f(b, c)` and `f(b, d)`, the first and last are alone in taking a bucket, the second
//! equals the holder of its bucket, and only the third is left for the [`Splitter`], as are all
//! wide nodes.

use super::classes::Classes;
use super::splitter::Splitter;
use crate::congruence::graph::{BottomUp, Cycle, Graph, NARROW, refill};
use crate::congruence::ids::Node;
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
    heights: Vec<u32>,
    /// The nodes by height, and within a height by number.
    order: Vec<Node>,
    /// For each height, a place in `order`: once that is filled, where the height ends.
    ends: Vec<u32>,
    /// One for each class.
    buckets: Vec<Bucket>,
    /// The first leaf with each label and kind. An entry counts only if the graph bears it out.
    leaves: Vec<Node>,
    /// The nodes of the present height that are wide, or differ from the holder of their bucket.
    contested: Vec<Node>,
    splitter: Splitter,
    bottom_up: BottomUp,
}

/// The first node of some height whose highest successor is in a given class.
#[derive(Clone, Copy, Debug)]
struct Bucket {
    holder: Node,
    height: u32,
}

/// Variables have height zero, and labelled leaves count as one higher.
const LEAF_HEIGHT: u32 = 1;

impl Partition {
    /// Groups the nodes of `graph` that are congruent with no equation given.
    ///
    /// # Errors
    ///
    /// If `graph` has a cycle, which only [`Graph::set_successor`] can make.
    pub fn run(&mut self, graph: &Graph) -> Result<&Classes, Cycle> {
        self.measure_heights(graph)?;
        self.sort_by_height(graph);
        self.classes.leaders.clear();
        self.classes.leaders.extend(graph.nodes());
        let [variables, leaves] = [self.ends[0], self.ends[1]].map(|end| end as usize);
        for &leaf in &self.order[variables..leaves] {
            self.classes.leaders[leaf.index()] = first_leaf(&mut self.leaves, graph, leaf);
        }
        self.number_from(graph, leaves);
        Ok(&self.classes)
    }

    /// Finds the height of each node, and leaves the number of nodes of each height in `ends`.
    #[inline(never)]
    fn measure_heights(&mut self, graph: &Graph) -> Result<(), Cycle> {
        refill(&mut self.heights, graph.len(), 0);
        refill(&mut self.ends, graph.len() + 2, 0);
        let (heights, counts) = (&mut self.heights[..graph.len()], &mut self.ends[..]);
        if graph.is_bottom_up() {
            for node in graph.nodes() {
                measure(graph, node, heights);
            }
        } else {
            for &node in self.bottom_up.run(graph)? {
                measure(graph, node, heights);
            }
        }
        // In a loop of its own: a store whose address waits on a height stalls the next node.
        for &height in heights.iter() {
            counts[height as usize] += 1;
        }
        Ok(())
    }

    fn sort_by_height(&mut self, graph: &Graph) {
        let mut start = 0;
        for (height, count) in (0..).zip(&mut self.ends) {
            if *count == 0 && height > LEAF_HEIGHT {
                break;
            }
            start += std::mem::replace(count, start);
        }
        self.order.resize(graph.len(), Node::NONE);
        let (order, ends) = (&mut self.order[..], &mut self.ends[..]);
        for (node, &height) in graph.nodes().zip(&self.heights) {
            let end = &mut ends[height as usize];
            order[*end as usize] = node;
            *end += 1;
        }
    }

    /// Numbers the nodes that are not leaves, which are `order[start..]`.
    #[inline(never)]
    fn number_from(&mut self, graph: &Graph, start: usize) {
        let (holder, height) = (Node::NONE, 0);
        refill(&mut self.buckets, graph.len(), Bucket { holder, height });
        // Slices of one length share their bounds checks.
        let leaders = &mut self.classes.leaders[..graph.len()];
        let (heights, buckets) = (
            &self.heights[..graph.len()],
            &mut self.buckets[..graph.len()],
        );
        // The height of the contested nodes, which must be split before any higher node is read.
        let mut contested_height = u32::MAX;
        for &node in &self.order[start..] {
            let height = heights[node.index()];
            if height > contested_height {
                self.splitter.run(graph, &mut self.contested, leaders);
                contested_height = u32::MAX;
            }
            let find = |node: Node| leaders[node.index()];
            if graph.head(node).arity() <= NARROW {
                let [a, b, c] = graph.padded(node);
                let bucket = &mut buckets[find(a).max(find(b)).max(find(c)).index()];
                if bucket.height != height {
                    *bucket = Bucket {
                        holder: node,
                        height,
                    };
                    continue;
                } else if graph.are_congruent(node, bucket.holder, find) {
                    leaders[node.index()] = bucket.holder;
                    continue;
                }
            }
            self.contested.push(node);
            contested_height = height;
        }
        self.splitter.run(graph, &mut self.contested, leaders);
    }
}

/// Records the height of `node`, given those of its successors.
#[inline(always)]
fn measure(graph: &Graph, node: Node, heights: &mut [u32]) {
    let head = graph.head(node);
    let of = |node: Node| heights[node.index()];
    let below = if head.arity() <= NARROW {
        // A leaf reads its own height, which is still zero.
        let [a, b, c] = graph.padded(node);
        of(a).max(of(b)).max(of(c))
    } else {
        let successors = graph.successors(node).iter();
        successors.fold(0, |most, &node| most.max(of(node)))
    };
    let floor = LEAF_HEIGHT * u32::from(head.arity() > 0);
    let height = below.max(floor) + u32::from(head.kind() != Kind::Variable);
    heights[node.index()] = height;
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
