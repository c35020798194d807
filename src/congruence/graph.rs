//! The labelled graph that every algorithm reads.

use super::ids::{Label, Node};
use super::signature::{Head, Kind, Signature};
use cranelift_entity::EntityRef;
use std::fmt;

/// The error of an algorithm that needs an acyclic graph.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Cycle {
    /// A node on the cycle.
    pub node: Node,
}

impl fmt::Display for Cycle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {} lies on a cycle", self.node)
    }
}

impl std::error::Error for Cycle {}

/// A node with at most this many successors is *narrow*, and holds them itself.
pub(super) const NARROW: usize = 3;

#[derive(Clone, Copy, Debug)]
struct Vertex {
    head: Head,
    /// The successors of a narrow node, padded with the last, so that a loop over them needs no
    /// branch. A leaf holds itself, and a wide node the place of its successors in `wide_edges`.
    padded: [Node; NARROW],
}

impl Vertex {
    #[inline(always)]
    fn narrow(node: Node, Signature { head, successors }: Signature<'_>) -> Self {
        let padded = match *successors {
            [] => [node; NARROW],
            [first, ..] => {
                let last = successors.len() - 1;
                [first, successors[last.min(1)], successors[last]]
            }
        };
        Self { head, padded }
    }
}

/// A directed graph with labelled nodes, of under 2³² nodes and edges together.
///
/// Two nodes are *congruent* when they have the same label and the same number of successors,
/// and their successors are equal: position by position if both are ordered, or as multisets if
/// both are unordered. A variable is congruent to no other node.
///
/// ```
/// use clif_gvn::congruence::{Graph, Label};
///
/// let mut graph = Graph::default();
/// let x = graph.add_variable();
/// let square = graph.add(Label::from_u32(0), &[x, x]);
/// assert_eq!(graph.successors(square), [x, x]);
/// assert_eq!(graph.label(x), None);
/// assert_eq!(graph.nodes().collect::<Vec<_>>(), [x, square]);
/// ```
#[derive(Clone, Debug, Default)]
pub struct Graph {
    vertices: Vec<Vertex>,
    wide_edges: Vec<Node>,
    /// Whether some node may precede one of its successors.
    has_forward_edge: bool,
}

impl Graph {
    /// Removes every node and keeps the allocations.
    pub fn clear(&mut self) {
        self.vertices.clear();
        self.wide_edges.clear();
        self.has_forward_edge = false;
    }

    /// The number of nodes.
    #[inline]
    pub fn len(&self) -> usize {
        self.vertices.len()
    }

    /// Whether there are no nodes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.vertices.is_empty()
    }

    /// Every node, in the order added.
    #[inline]
    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node> + ExactSizeIterator + use<> {
        (0..self.len()).map(Node::at)
    }

    /// Adds a node whose successors are ordered. With none, it is a named leaf.
    #[inline]
    pub fn add(&mut self, label: Label, successors: &[Node]) -> Node {
        self.push(Signature::new(Kind::Ordered, label, successors))
    }

    /// Adds a node for which the order of the successors does not matter.
    #[inline]
    pub fn add_unordered(&mut self, label: Label, successors: &[Node]) -> Node {
        self.push(Signature::new(Kind::Unordered, label, successors))
    }

    /// Adds a leaf that is congruent to no other node.
    #[inline]
    pub fn add_variable(&mut self) -> Node {
        self.push(Signature::VARIABLE)
    }

    /// Redirects the edge at `position` of `node` to `target`. This is how cycles are made.
    ///
    /// # Panics
    ///
    /// If `node` has no such edge.
    pub fn set_successor(&mut self, node: Node, position: usize, target: Node) {
        assert!(target.index() < self.len(), "{target} is not in the graph");
        let vertex = &mut self.vertices[node.index()];
        let arity = vertex.head.arity();
        assert!(position < arity, "{node} has no edge {position}");
        if arity > NARROW {
            self.wide_edges[vertex.padded[0].index() + position] = target;
        } else if position + 1 == arity {
            vertex.padded[position..].fill(target);
        } else {
            vertex.padded[position] = target;
        }
        self.has_forward_edge |= target >= node;
    }

    /// The label of `node`, or `None` for a variable.
    #[inline]
    pub fn label(&self, node: Node) -> Option<Label> {
        let head = self.head(node);
        (head.kind() != Kind::Variable).then_some(head.label())
    }

    /// The successors of `node`, in the order given.
    #[inline]
    pub fn successors(&self, node: Node) -> &[Node] {
        let Vertex { head, padded } = &self.vertices[node.index()];
        match padded.get(..head.arity()) {
            Some(successors) => successors,
            None => &self.wide_edges[padded[0].index()..][..head.arity()],
        }
    }

    #[inline]
    pub(super) fn head(&self, node: Node) -> Head {
        self.vertices[node.index()].head
    }

    #[inline]
    pub(super) fn signature(&self, node: Node) -> Signature<'_> {
        Signature {
            head: self.head(node),
            successors: self.successors(node),
        }
    }

    /// The successors of a narrow node, padded with the last; for a leaf, the leaf.
    #[inline]
    pub(super) fn padded(&self, node: Node) -> [Node; NARROW] {
        self.vertices[node.index()].padded
    }

    /// Whether two nodes that have successors are congruent under `find`.
    #[inline(always)]
    pub(super) fn are_congruent(&self, a: Node, b: Node, find: impl Fn(Node) -> Node) -> bool {
        let head = self.head(a);
        if head != self.head(b) {
            return false;
        } else if head.arity() > NARROW || head.needs_sorting() {
            return self.signature(a).matches(self.signature(b), find);
        }
        let ([a0, a1, a2], [b0, b1, b2]) = (self.padded(a), self.padded(b));
        let (a0, a1, b0, b1) = (find(a0), find(a1), find(b0), find(b1));
        (a0, a1) == (b0, b1) && find(a2) == find(b2)
            || head.kind() == Kind::Unordered && (a0, a1) == (b1, b0)
    }

    #[inline(always)]
    pub(super) fn push(&mut self, signature: Signature<'_>) -> Node {
        assert!(self.len() < Node::NONE.index(), "the graph is full");
        let node = Node::at(self.len());
        let is_known = signature
            .successors
            .iter()
            .all(|&successor| successor < node);
        assert!(is_known, "a successor is not in the graph");
        let vertex = self.vertex(node, signature);
        self.vertices.push(vertex);
        node
    }

    /// Turns the variable `node` into a node with `signature`, whose edges may lead anywhere.
    pub(super) fn define(&mut self, node: Node, signature: Signature<'_>) {
        self.vertices[node.index()] = self.vertex(node, signature);
        self.has_forward_edge = true;
    }

    #[inline(always)]
    fn vertex(&mut self, node: Node, signature: Signature<'_>) -> Vertex {
        if signature.successors.len() <= NARROW {
            return Vertex::narrow(node, signature);
        }
        let padded = [Node::new(self.wide_edges.len()); NARROW];
        self.wide_edges.extend_from_slice(signature.successors);
        let head = signature.head;
        Vertex { head, padded }
    }

    /// Removes the newest node, to which no edge may lead.
    #[inline]
    pub(super) fn pop(&mut self) {
        if let Some(vertex) = self
            .vertices
            .pop()
            .filter(|last| last.head.arity() > NARROW)
        {
            self.wide_edges.truncate(vertex.padded[0].index());
        }
    }

    /// Whether the order of addition already puts successors before their users.
    pub(super) fn is_bottom_up(&self) -> bool {
        !self.has_forward_edge
    }
}

/// Orders the nodes of a graph so that successors come before their users.
#[derive(Debug, Default)]
pub(super) struct BottomUp {
    order: Vec<Node>,
    visits: Vec<Visit>,
    /// The open nodes, each with the number of its edges followed so far.
    path: Vec<(Node, u32)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Visit {
    New,
    Open,
    Done,
}

impl BottomUp {
    pub(super) fn run(&mut self, graph: &Graph) -> Result<&[Node], Cycle> {
        self.order.clear();
        if graph.is_bottom_up() {
            self.order.extend(graph.nodes());
            return Ok(&self.order);
        }
        self.path.clear();
        refill(&mut self.visits, graph.len(), Visit::New);
        for root in graph.nodes() {
            self.enter(root)?;
            while let Some((node, followed)) = self.path.pop() {
                if let Some(&next) = graph.successors(node).get(followed as usize) {
                    self.path.push((node, followed + 1));
                    self.enter(next)?;
                } else {
                    self.visits[node.index()] = Visit::Done;
                    self.order.push(node);
                }
            }
        }
        Ok(&self.order)
    }

    fn enter(&mut self, node: Node) -> Result<(), Cycle> {
        match self.visits[node.index()] {
            Visit::New => {
                self.visits[node.index()] = Visit::Open;
                self.path.push((node, 0));
            }
            Visit::Open => return Err(Cycle { node }),
            Visit::Done => {}
        }
        Ok(())
    }
}

/// Makes `vector` hold `len` copies of `value`, in its present allocation if that suffices.
#[inline]
pub(super) fn refill<T: Clone>(vector: &mut Vec<T>, len: usize, value: T) {
    vector.clear();
    vector.resize(len, value);
}
