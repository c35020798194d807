//! The fast congruence closure loop, with no undo, in O(m log m) table operations.
//!
//! Downey, Sethi and Tarjan, "Variations on the Common Subexpression Problem", §2.4. A merge makes
//! the users of the lighter class pending. A pending node enters the table under its new
//! signature, unless another node has it: then their classes merge, and it is dropped for good,
//! since from then on the other node stands for both.
//!
//! Merging `a` with `b` makes `f(a)` pending. It meets `f(b)` in the table and is dropped.

use super::graph::Graph;
use super::ids::Node;
use super::rings::Rings;
use super::signature::{Key, Kind, Signature};
use super::table::SignatureTable;
use std::collections::{BTreeMap, VecDeque};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum State {
    /// In the table under its present signature, or a variable.
    Entered,
    Pending,
    Dropped,
}

#[derive(Clone, Debug)]
enum Table {
    Hashed(SignatureTable),
    Ordered(BTreeMap<Key, Node>),
}

impl Default for Table {
    fn default() -> Self {
        Self::Hashed(SignatureTable::default())
    }
}

/// The classes of a graph that the caller keeps, and passes to each call.
#[derive(Clone, Debug, Default)]
pub(super) struct Worklist {
    rings: Rings<State>,
    table: Table,
    pending: VecDeque<Node>,
    merges: usize,
    dropped: usize,
}

impl Worklist {
    pub(super) fn ordered() -> Self {
        let table = Table::Ordered(BTreeMap::new());
        Self {
            table,
            ..Self::default()
        }
    }

    /// Starts over, with each node of `graph` pending in a class of its own.
    pub(super) fn reset(&mut self, graph: &Graph) {
        self.rings.clear();
        self.pending.clear();
        (self.merges, self.dropped) = (0, 0);
        for _ in graph.nodes() {
            self.rings.push(State::Entered);
        }
        for node in graph.nodes() {
            self.rings.add_uses(node, graph.successors(node));
        }
        self.empty_table(graph);
    }

    #[inline]
    pub(super) fn find(&self, node: Node) -> Node {
        self.rings.find(node)
    }

    #[inline]
    pub(super) fn is_dropped(&self, node: Node) -> bool {
        self.rings[node] == State::Dropped
    }

    pub(super) fn merges(&self) -> usize {
        self.merges
    }

    pub(super) fn dropped(&self) -> usize {
        self.dropped
    }

    /// The node with `signature`, which is added to `graph` if need be. Nothing may be pending.
    #[inline]
    pub(super) fn intern(&mut self, graph: &mut Graph, signature: Signature<'_>) -> Node {
        if signature.head.kind() != Kind::Variable
            && let Some(twin) = self.enter(graph, signature, Node::at(graph.len()))
        {
            return twin;
        }
        let node = graph.push(signature);
        self.rings.push(State::Entered);
        self.rings.add_uses(node, signature.successors);
        node
    }

    /// Merges two classes, and returns whether they were distinct.
    #[inline]
    pub(super) fn merge(&mut self, a: Node, b: Node) -> bool {
        let (mut light, mut heavy) = (self.find(a), self.find(b));
        if light == heavy {
            return false;
        }
        if self.rings.weight(light) > self.rings.weight(heavy) {
            (light, heavy) = (heavy, light);
        }
        self.merges += 1;
        self.rings.join(light, heavy, |rings, user| {
            if rings[user] == State::Entered {
                rings[user] = State::Pending;
                self.pending.push_back(user);
            }
        });
        true
    }

    /// Merges congruent nodes until none is pending.
    #[inline]
    pub(super) fn close(&mut self, graph: &Graph) {
        if !self.pending.is_empty() {
            self.drain(graph);
        }
    }

    fn drain(&mut self, graph: &Graph) {
        while let Some(node) = self.pending.pop_front() {
            if let Some(twin) = self.enter(graph, graph.signature(node), node) {
                self.rings[node] = State::Dropped;
                self.dropped += 1;
                self.merge(node, twin);
                continue;
            }
            self.rings[node] = State::Entered;
            let entries = match &self.table {
                Table::Hashed(table) => table.len(),
                Table::Ordered(table) => table.len(),
            };
            // Outdated entries are never deleted one by one. This keeps the space linear.
            if entries > 2 * graph.len() {
                self.empty_table(graph);
            }
        }
    }

    /// Returns the entered node that has `signature`, or else enters `node` under it.
    #[inline(always)]
    fn enter(&mut self, graph: &Graph, signature: Signature<'_>, node: Node) -> Option<Node> {
        let find = |node| self.rings.find(node);
        match &mut self.table {
            Table::Hashed(table) => {
                let hash = signature.hash(find);
                let twin = table.find(hash, |other| {
                    self.rings[other] == State::Entered
                        && signature.matches(graph.signature(other), find)
                });
                if twin.is_none() {
                    table.push(hash, node);
                }
                twin
            }
            Table::Ordered(table) => {
                Some(*table.entry(signature.key(find)).or_insert(node)).filter(|&twin| twin != node)
            }
        }
    }

    #[cold]
    fn empty_table(&mut self, graph: &Graph) {
        match &mut self.table {
            Table::Hashed(table) => table.reset(graph.len()),
            Table::Ordered(table) => table.clear(),
        }
        for node in graph.nodes() {
            if self.rings[node] == State::Entered && graph.head(node).kind() != Kind::Variable {
                self.rings[node] = State::Pending;
                self.pending.push_back(node);
            }
        }
    }
}
