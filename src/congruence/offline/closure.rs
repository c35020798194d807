//! The congruence closure of any graph, cyclic too, in O(m log m) table operations and O(m) space.
//!
//! Downey, Sethi and Tarjan, "Variations on the Common Subexpression Problem", §2. Wide nodes are
//! first reduced to out-degree two (§2.2), so that reading a signature takes constant time:
//! `f(a, b, c)` becomes `f(a, tail(b, c))`. The loop itself (§2.4) is [`Worklist`].

use super::classes::Classes;
use crate::congruence::graph::Graph;
use crate::congruence::ids::Node;
use crate::congruence::signature::{Kind, Signature};
use crate::congruence::worklist::Worklist;

/// Finds what follows from a set of equations. Keeps its allocations between runs.
///
/// The default signature table is a hash table, for O(m log m) expected time over m edges. An
/// unordered node of k > 2 successors cannot be reduced, and costs O(k log k) at each visit.
///
/// ```
/// use clif_gvn::congruence::{Closure, Graph, Label};
///
/// // Two loops, `x = f(x)` and `y = f(y)`.
/// let mut graph = Graph::default();
/// let placeholder = graph.add_variable();
/// let [x, y] = [0, 0].map(|f| graph.add(Label::from_u32(f), &[placeholder]));
/// graph.set_successor(x, 0, x);
/// graph.set_successor(y, 0, y);
/// let fx = graph.add(Label::from_u32(0), &[x]);
///
/// let mut closure = Closure::default();
/// assert!(!closure.run(&graph, &[]).same(fx, y));
/// assert!(closure.run(&graph, &[(x, y)]).same(fx, y));
/// ```
#[derive(Debug, Default)]
pub struct Closure {
    classes: Classes,
    worklist: Worklist,
    narrow: Graph,
    scratch: Vec<Node>,
}

impl Closure {
    /// A closure whose signature table is a B-tree: slower as a rule, but O(m log² m) at worst.
    ///
    /// ```
    /// use clif_gvn::congruence::{Closure, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let [a, b, fa, fb] = ["a", "b", "f(a)", "f(b)"].map(|text| terms.parse(text).unwrap());
    /// assert!(Closure::ordered().run(terms.graph(), &[(a, b)]).same(fa, fb));
    /// ```
    pub fn ordered() -> Self {
        let worklist = Worklist::ordered();
        Self {
            worklist,
            ..Self::default()
        }
    }

    /// The finest congruence on `graph` in which the two sides of each equation are equal.
    pub fn run(&mut self, graph: &Graph, equations: &[(Node, Node)]) -> &Classes {
        let narrow = if graph.nodes().any(|node| graph.head(node).arity() > 2) {
            reduce(graph, &mut self.narrow);
            &self.narrow
        } else {
            graph
        };
        self.worklist.reset(narrow);
        for &(a, b) in equations {
            self.worklist.merge(a, b);
        }
        self.worklist.close(narrow);
        // A tail is congruent only to tails, so every root of a node of `graph` is in `graph`.
        let roots = graph.nodes().map(|node| self.worklist.find(node));
        self.classes.leaders.clear();
        self.classes.leaders.extend(roots);
        self.classes.elect_lowest(&mut self.scratch);
        &self.classes
    }
}

/// Copies `graph` into `narrow`, node for node, and adds the tails of its wide nodes at the end.
fn reduce(graph: &Graph, narrow: &mut Graph) {
    narrow.clear();
    for _ in graph.nodes() {
        narrow.add_variable();
    }
    for node in graph.nodes() {
        let wide = graph.signature(node);
        match wide.narrow(|tail| narrow.push(tail)) {
            Some(pair) => narrow.define(
                node,
                Signature::new(Kind::Ordered, wide.head.label(), &pair),
            ),
            None => narrow.define(node, wide),
        }
    }
}
