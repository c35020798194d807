//! The smallest term of every set of a collection, in O(N log N) time for N structures.
//!
//! Le Charlier and Atindehou, "A Data Structure to Handle Large Sets of Equal Terms", §6, need this
//! and leave the method open. It is Dijkstra's: a structure is a candidate once all its sets are
//! settled, and the smallest candidate settles its own set.
//!
//! With `a : 1`, `f(1) : 1`, `f(2) : 2` and `g(1, 1) : 2`, set 1 is settled by `a`, of size 1, and
//! then set 2 by `g(a, a)`, of size 3.

use super::collection::Collection;
use crate::congruence::ids::Node;
use crate::congruence::terms::Terms;
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A term with the fewest symbols for each set that a [`Collection`] had when this was made.
///
/// ```
/// use clif_gvn::congruence::{Collection, Terms};
///
/// let mut terms = Terms::default();
/// let mut sets = Collection::default();
/// let [a, ffa, long] = ["a", "f(f(a))", "g(f(f(f(a))))"].map(|text| {
///     let term = terms.parse(text).unwrap();
///     sets.to_set(&terms, term)
/// });
/// sets.unify(a, ffa);
/// let smallest = sets.smallest_terms();
/// assert_eq!(smallest.size(long), 3);
/// assert_eq!(smallest.term(&mut terms, long), terms.parse("g(f(a))").unwrap());
/// ```
#[derive(Clone, Debug)]
pub struct SmallestTerms<'a> {
    collection: &'a Collection,
    /// By root: the size of the smallest term, and the structure at its top.
    best: Vec<(u64, Node)>,
    /// The term for each structure that is a variable.
    variables: FxHashMap<Node, Node>,
}

impl Collection {
    /// Finds a smallest term for every set at once.
    pub fn smallest_terms(&self) -> SmallestTerms<'_> {
        let graph = self.graph();
        let mut uses = Vec::new();
        let mut unsettled = vec![0; graph.len()];
        let mut candidates = BinaryHeap::new();
        for structure in self.structures() {
            let sets = graph.successors(structure);
            uses.extend(sets.iter().map(|&set| (self.find(set), structure)));
            unsettled[structure.index()] = sets.len() as u32;
            if sets.is_empty() {
                candidates.push(Reverse((1, structure)));
            }
        }
        uses.sort_unstable();
        let mut best = vec![(0u64, Node::NONE); graph.len()];
        while let Some(Reverse((size, structure))) = candidates.pop() {
            let set = self.find(structure);
            if best[set.index()].1 != Node::NONE {
                continue;
            }
            best[set.index()] = (size, structure);
            let from_set = &uses[uses.partition_point(|&(used, _)| used < set)..];
            for &(_, user) in from_set.iter().take_while(|&&(used, _)| used == set) {
                unsettled[user.index()] -= 1;
                if unsettled[user.index()] == 0 && best[self.find(user).index()].1 == Node::NONE {
                    let sizes = graph.successors(user).iter();
                    let sizes = sizes.map(|&set| best[self.find(set).index()].0);
                    candidates.push(Reverse((sizes.fold(1, u64::saturating_add), user)));
                }
            }
        }
        let variables = self.variables.iter();
        SmallestTerms {
            collection: self,
            best,
            variables: variables
                .map(|(&term, &structure)| (structure, term))
                .collect(),
        }
    }
}

impl SmallestTerms<'_> {
    /// The number of symbols in the smallest term of `set`, or `u64::MAX` if there are more.
    pub fn size(&self, set: Node) -> u64 {
        self.best[self.collection.find(set).index()].0
    }

    /// Builds the smallest term of `set`, in time linear in its distinct subterms.
    pub fn term(&self, terms: &mut Terms, set: Node) -> Node {
        let find = |set| self.collection.find(set);
        let term = terms.rebuild(find(set), |_, set| {
            let structure = self.best[set.index()].1;
            let signature = self.collection.graph().signature(structure);
            match self.variables.get(&structure) {
                Some(&variable) => Err(variable),
                None => Ok((
                    signature.head,
                    signature.successors.iter().map(|&s| find(s)).collect(),
                )),
            }
        });
        term.expect("a set is settled only after the sets below it")
    }
}
