//! Simplifies one term by local search, in time proportional to a budget, up to a logarithm.
//!
//! Le Charlier and Atindehou, "A Data Structure to Handle Large Sets of Equal Terms", §6. The
//! collection starts from the term alone. Each round matches either side of every axiom against it
//! and adds the other side, so it holds only terms equal to parts of the goal. When it outgrows its
//! room, it is discarded for the smallest term found, or, if that is no better, gets twice the room.
//!
//! `p & q | p & !q` gains `p & (q | !q)`, then `p & 1`, then `p`.

use super::axioms::{Axiom, Axioms};
use super::collection::Collection;
use crate::congruence::ids::Node;
use crate::congruence::signature::{Head, Kind};
use crate::congruence::terms::Terms;
use cranelift_entity::EntityRef;
use std::ops::Range;

/// A fresh collection has room for this many structures for each of the term's own.
const ROOM: usize = 4;

impl Axioms {
    /// The smallest term equal to `term` that a search of about `steps` steps finds. A step is a
    /// look at one structure. The result is never larger than `term`, and need not be the smallest.
    ///
    /// An axiom is used in each direction that starts from more than a variable and brings in no
    /// new variable. A commutative function of over two arguments matches in one order only.
    ///
    /// ```
    /// use clif_gvn::congruence::{Axioms, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let formula = terms.parse("!(!a | !b) & (a | c & d) | e & !e")?;
    /// let simpler = Axioms::boolean(&mut terms).simplify(&mut terms, formula, 100_000);
    /// assert_eq!(terms.display(simpler).to_string(), "a & b");
    /// # Ok::<(), clif_gvn::congruence::ParseError>(())
    /// ```
    pub fn simplify(&self, terms: &mut Terms, mut term: Node, mut steps: u64) -> Node {
        let directions = self
            .axioms
            .iter()
            .flat_map(|axiom| [(axiom, 0), (axiom, 1)]);
        let mut rules: Vec<_> = directions
            .filter_map(|(axiom, from)| Rule::new(axiom, from))
            .collect();
        rules.sort_by_key(Rule::growth);
        loop {
            let mut collection = Collection::default();
            let goal = collection.to_set(terms, term);
            let size = collection.smallest_terms().size(goal);
            let mut room = ROOM * collection.structure_count();
            loop {
                let has_changed = round(&rules, &mut collection, room, &mut steps);
                let is_full = collection.structure_count() > room;
                let is_over = steps == 0 || !has_changed && !is_full;
                if !is_full && !is_over {
                    continue;
                }
                let smallest = collection.smallest_terms();
                let is_better = smallest.size(goal) < size;
                if is_better {
                    term = smallest.term(terms, goal);
                }
                if is_over {
                    return term;
                } else if is_better {
                    break;
                }
                room *= 2;
            }
        }
    }
}

/// Applies each rule wherever it matches now, and returns whether anything was new.
fn round(rules: &[Rule<'_>], collection: &mut Collection, room: usize, steps: &mut u64) -> bool {
    let index = Index::new(collection);
    *steps = steps.saturating_sub(index.roots.len() as u64);
    let mut has_changed = false;
    for rule in rules {
        let room = if rule.growth() < 0 { usize::MAX } else { room };
        let top = rule.axiom.steps[rule.pattern[0]].head;
        for position in index.with_head(top) {
            if *steps == 0 || collection.structure_count() > room {
                break;
            }
            has_changed |= rule.apply(&index, position, collection, steps);
        }
    }
    has_changed
}

/// The structures as they were at the start of a round.
struct Index {
    roots: Vec<Node>,
    /// Head, set and structure, in order.
    structures: Vec<(Head, Node, Node)>,
}

impl Index {
    fn new(collection: &Collection) -> Self {
        let graph = collection.graph();
        let entry = |node| (graph.head(node), collection.find(node), node);
        let mut structures: Vec<_> = collection.structures().map(entry).collect();
        structures.sort_unstable();
        let roots = graph.nodes().map(|node| collection.find(node)).collect();
        Self { roots, structures }
    }

    fn with_head(&self, head: Head) -> Range<usize> {
        self.first_from(head, Node::at(0))..self.first_from(head, Node::NONE)
    }

    fn in_set(&self, head: Head, set: Node) -> Range<usize> {
        self.first_from(head, set)..self.first_from(head, Node::at(set.index() + 1))
    }

    fn first_from(&self, head: Head, set: Node) -> usize {
        self.structures
            .partition_point(|entry| (entry.0, entry.1) < (head, set))
    }
}

/// One direction of an axiom.
struct Rule<'a> {
    axiom: &'a Axiom,
    /// The steps of the side to match that are not variables, from the top down.
    pattern: Vec<usize>,
    /// For each step in the pattern, the depth and position of the first operand that names it.
    bound_by: Vec<Option<(usize, usize)>>,
    /// The other steps, which the other side needs, from the bottom up.
    additions: Vec<usize>,
    to: usize,
}

impl<'a> Rule<'a> {
    fn new(axiom: &'a Axiom, from: usize) -> Option<Self> {
        let (top, to) = (axiom.sides[from], axiom.sides[1 - from]);
        let mut pattern = Vec::new();
        let mut bound_by = vec![None; axiom.steps.len()];
        for (at, step) in axiom.steps.iter().enumerate().rev() {
            if step.variable.is_none() && (at == top || bound_by[at].is_some()) {
                for (position, &operand) in step.operands.iter().enumerate() {
                    bound_by[operand].get_or_insert((pattern.len(), position));
                }
                pattern.push(at);
            }
        }
        let unmatched = (0..axiom.steps.len()).filter(|&at| at != top && bound_by[at].is_none());
        let additions: Vec<_> = unmatched.collect();
        let is_closed = additions
            .iter()
            .all(|&at| axiom.steps[at].variable.is_none());
        (is_closed && !pattern.is_empty()).then_some(Self {
            axiom,
            pattern,
            bound_by,
            additions,
            to,
        })
    }

    fn growth(&self) -> isize {
        self.additions.len() as isize - self.pattern.len() as isize
    }

    /// Applies every match whose top is the structure at `top` in `index`, by backtracking.
    fn apply(
        &self,
        index: &Index,
        top: usize,
        collection: &mut Collection,
        steps: &mut u64,
    ) -> bool {
        let mut sets = vec![Node::NONE; self.axiom.steps.len()];
        sets[self.pattern[0]] = index.structures[top].1;
        let mut has_changed = false;
        // For each depth, the choices left: twice a place in `index`, plus one to swap operands.
        let mut choices = Vec::with_capacity(self.pattern.len());
        choices.push(2 * top..2 * top + 2);
        while let Some(depth) = choices.len().checked_sub(1).filter(|_| *steps > 0) {
            let Some(choice) = choices[depth].next() else {
                choices.pop();
                continue;
            };
            let (head, _, structure) = index.structures[choice / 2];
            let swap = choice % 2;
            if swap == 1 && (head.kind(), head.arity()) != (Kind::Unordered, 2) {
                continue;
            }
            *steps -= 1;
            let successors = collection.graph().successors(structure);
            let mut operands = self.axiom.steps[self.pattern[depth]]
                .operands
                .iter()
                .enumerate();
            let fits = operands.all(|(position, &operand)| {
                let set = index.roots[successors[position ^ swap].index()];
                if self.bound_by[operand] == Some((depth, position)) {
                    sets[operand] = set;
                }
                sets[operand] == set
            });
            if !fits {
                continue;
            }
            if let Some(&next) = self.pattern.get(depth + 1) {
                let found = index.in_set(self.axiom.steps[next].head, sets[next]);
                choices.push(2 * found.start..2 * found.end);
                continue;
            }
            for &at in &self.additions {
                sets[at] = self.axiom.steps[at].instantiate(collection, &sets);
            }
            *steps = steps.saturating_sub(self.additions.len() as u64);
            has_changed |= collection.unify(sets[self.pattern[0]], sets[self.to]);
        }
        has_changed
    }
}
