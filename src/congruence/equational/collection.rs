//! Collections of structures: finite pictures of possibly infinite sets of equal terms.
//!
//! Le Charlier and Atindehou, "A Data Structure to Handle Large Sets of Equal Terms", §3. A structure
//! `f(i, j) : k` says that `f` of any term of set `i` and any term of set `j` is in set `k`. Any run
//! of operations over N structures takes O(N log N) expected time, if arity is bounded.
//!
//! After `f(a, b) = a`, the structures `a : 1`, `b : 2` and `f(1, 2) : 1` hold all of `a`,
//! `f(a, b)`, `f(f(a, b), b)` and so on.
//!
//! The paper rewrites structures and recycles the names of sets. Here a structure is a node that is
//! read through `find`, so every name stays valid, and a dropped duplicate keeps its few words.

use crate::congruence::graph::Graph;
use crate::congruence::ids::{Label, Node};
use crate::congruence::signature::{Kind, Signature};
use crate::congruence::terms::Terms;
use crate::congruence::worklist::Worklist;
use rustc_hash::FxHashMap;

/// Sets of equal terms, which merge as equations arrive. A set is named by any of its structures.
///
/// Give every call the same [`Terms`], which may grow in between.
///
/// ```
/// use clif_gvn::congruence::{Collection, Terms};
///
/// let mut terms = Terms::default();
/// let mut sets = Collection::default();
/// let [a, fab, deep] = ["a", "f(a, b)", "f(f(f(a, b), b), b)"].map(|text| {
///     let term = terms.parse(text).unwrap();
///     sets.to_set(&terms, term)
/// });
/// assert_eq!((sets.set_count(), sets.structure_count()), (5, 5));
/// sets.unify(a, fab);
/// assert_eq!((sets.set_count(), sets.structure_count()), (2, 3));
/// assert_eq!(sets.find(deep), sets.find(a));
/// ```
#[derive(Clone, Debug, Default)]
pub struct Collection {
    graph: Graph,
    worklist: Worklist,
    /// The structure for each variable of the `Terms`.
    pub(super) variables: FxHashMap<Node, Node>,
}

impl Collection {
    /// The set that holds `term`, after adding the structures that it lacks. Normalizes first.
    pub fn to_set(&mut self, terms: &Terms, term: Node) -> Node {
        terms.fold(term, &mut FxHashMap::default(), |node, sets| {
            let signature = terms.graph().signature(node).with(sets);
            if signature.head.kind() != Kind::Variable {
                return self.intern(signature);
            }
            let entry = self.variables.entry(node);
            let structure =
                *entry.or_insert_with(|| self.worklist.intern(&mut self.graph, signature));
            self.find(structure)
        })
    }

    /// One step of [`to_set`](Self::to_set): the set of the ordered structure `label(sets)`.
    pub fn add(&mut self, label: Label, sets: &[Node]) -> Node {
        self.intern(Signature::new(Kind::Ordered, label, sets))
    }

    /// Makes one set of `a` and `b`, and returns whether they were two. Structures may then have
    /// the same key, until [`normalize`](Self::normalize).
    ///
    /// ```
    /// use clif_gvn::congruence::{Collection, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let mut sets = Collection::default();
    /// let [a, b, fa, fb] = ["a", "b", "f(a)", "f(b)"].map(|text| {
    ///     let term = terms.parse(text).unwrap();
    ///     sets.to_set(&terms, term)
    /// });
    /// sets.substitute(a, b);
    /// assert_ne!(sets.find(fa), sets.find(fb));
    /// sets.normalize();
    /// assert_eq!(sets.find(fa), sets.find(fb));
    /// assert_eq!(sets.structures().count(), 3);
    /// ```
    pub fn substitute(&mut self, a: Node, b: Node) -> bool {
        self.worklist.merge(a, b)
    }

    /// While two structures have the same key, drops one and merges their sets.
    #[inline]
    pub fn normalize(&mut self) {
        self.worklist.close(&self.graph);
    }

    /// [`substitute`](Self::substitute), then [`normalize`](Self::normalize).
    pub fn unify(&mut self, a: Node, b: Node) -> bool {
        let were_two = self.substitute(a, b);
        self.normalize();
        were_two
    }

    /// The present name of `set`, in constant time.
    #[inline]
    pub fn find(&self, set: Node) -> Node {
        self.worklist.find(set)
    }

    /// The number of sets.
    pub fn set_count(&self) -> usize {
        self.graph.len() - self.worklist.merges()
    }

    /// The number of structures.
    pub fn structure_count(&self) -> usize {
        self.graph.len() - self.worklist.dropped()
    }

    /// The structures, oldest first. Each is a node of [`graph`](Self::graph).
    pub fn structures(&self) -> impl Iterator<Item = Node> {
        let nodes = self.graph.nodes();
        nodes.filter(|&node| !self.worklist.is_dropped(node))
    }

    /// The keys of the structures. Read successors through [`find`](Self::find).
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    #[inline]
    pub(super) fn intern(&mut self, signature: Signature<'_>) -> Node {
        self.normalize();
        let structure = self.worklist.intern(&mut self.graph, signature);
        self.find(structure)
    }
}
