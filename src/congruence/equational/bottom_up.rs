//! Builds a whole theory from its axioms: O(Mᵛ) instances for M sets and v variables in an axiom.
//!
//! Le Charlier and Atindehou, "A Data Structure to Handle Large Sets of Equal Terms", §6. Sets are
//! taken up oldest first, and each axiom is instantiated with every tuple of the sets taken up so
//! far that includes the newest. Instances make new sets and merge old ones. If the theory is
//! finite, the sets run out. From `a` and `f(f(?x)) = ?x` come `f(a)`, and then nothing new.
//!
//! Nearly all instances already hold, so they are first tried, a row at a time, against dense
//! operation tables that remember earlier results. Only the rest touch the collection.

use super::axioms::{Axiom, Axioms, Step};
use super::collection::Collection;
use crate::congruence::graph::refill;
use crate::congruence::ids::Node;
use crate::congruence::signature::Head;
use rustc_hash::{FxHashMap, FxHashSet};
use std::fmt;
use std::ops::Range;

/// A small name for a set, below `RANKS`. Two ranks may come to name one set.
type Rank = u16;
const UNKNOWN: Rank = 0;
/// Not a power of two, so that a column of a table spreads over the cache.
const RANKS: usize = 1056;

/// The error of a theory that was not finished within the budget. It may be infinite.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OverBudget;

impl fmt::Display for OverBudget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the theory needs more instances of its axioms than allowed")
    }
}

impl std::error::Error for OverBudget {}

impl Axioms {
    /// Extends `collection` until every axiom holds of all its sets.
    ///
    /// # Errors
    ///
    /// If that takes more than `instances` instances. What was found so far stays, and is true.
    ///
    /// ```
    /// use clif_gvn::congruence::{Axioms, Collection, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let mut theory = Collection::default();
    /// for name in ["p", "q"] {
    ///     let variable = terms.apply(name, &[]);
    ///     theory.to_set(&terms, variable);
    /// }
    /// Axioms::boolean(&mut terms).saturate(&mut theory, 1_000_000)?;
    /// assert_eq!(theory.set_count(), 16);
    ///
    /// let formula = terms.parse("p & q | p & !q")?;
    /// let set = theory.to_set(&terms, formula);
    /// assert_eq!(theory.smallest_terms().term(&mut terms, set), terms.parse("p")?);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn saturate(&self, collection: &mut Collection, instances: u64) -> Result<(), OverBudget> {
        collection.normalize();
        let mut run = Saturation {
            collection,
            instances,
            taken: Vec::new(),
            taken_ranks: Vec::new(),
            memory: Memory::default(),
            rows: Vec::new(),
        };
        for axiom in self.axioms.iter().filter(|axiom| axiom.variables == 0) {
            run.instantiate_row(axiom, &mut [], None)?;
        }
        let mut taken_roots = FxHashSet::default();
        let mut next = 0;
        while next < run.collection.graph().len() {
            let set = run.collection.find(Node::at(next));
            next += 1;
            if taken_roots.contains(&set) {
                continue;
            }
            run.take_up(set);
            for axiom in &self.axioms {
                for place in (0..axiom.variables).rev() {
                    run.instantiate_with_newest(axiom, place)?;
                }
            }
            taken_roots.clear();
            run.taken
                .retain(|&set| taken_roots.insert(run.collection.find(set)));
        }
        Ok(())
    }
}

struct Saturation<'a> {
    collection: &'a mut Collection,
    instances: u64,
    taken: Vec<Node>,
    taken_ranks: Vec<Rank>,
    memory: Memory,
    /// For each step of an axiom, its value in each instance of a row. Then a row of zeros.
    rows: Vec<Rank>,
}

impl Saturation<'_> {
    fn take_up(&mut self, set: Node) {
        self.taken.push(set);
        if self.memory.is_full() && self.taken.len() < RANKS {
            self.memory = Memory::default();
        }
        let roots = self.taken.iter().map(|&set| self.collection.find(set));
        self.taken_ranks = roots.map(|root| self.memory.rank(root)).collect();
    }

    /// Covers the tuples in which the newest set first appears at `place`.
    fn instantiate_with_newest(&mut self, axiom: &Axiom, place: usize) -> Result<(), OverBudget> {
        let newest = self.taken.len() - 1;
        let choices = |variable: usize| {
            let start = if variable == place { newest } else { 0 };
            start..newest + usize::from(variable >= place)
        };
        if newest == 0 && place > 0 {
            return Ok(());
        }
        let variables = 0..axiom.variables;
        let along = variables.clone().rfind(|&variable| variable != place);
        let mut tuple: Vec<_> = variables.clone().map(|at| choices(at).start).collect();
        loop {
            self.instantiate_row(axiom, &mut tuple, along.map(|at| (at, choices(at))))?;
            let mut digits = variables.clone().filter(|&at| Some(at) != along);
            let has_next = digits.any(|at| {
                let is_last = tuple[at] + 1 == choices(at).end;
                tuple[at] = if is_last {
                    choices(at).start
                } else {
                    tuple[at] + 1
                };
                !is_last
            });
            if !has_next {
                return Ok(());
            }
        }
    }

    /// Makes `axiom` hold of `tuple`, whose entries index `taken`, as one of them runs over a range.
    fn instantiate_row(
        &mut self,
        axiom: &Axiom,
        tuple: &mut [usize],
        along: Option<(usize, Range<usize>)>,
    ) -> Result<(), OverBudget> {
        let width = along.as_ref().map_or(1, |(_, range)| range.len());
        self.instances = self.instances.checked_sub(width as u64).ok_or(OverBudget)?;
        refill(&mut self.rows, (axiom.steps.len() + 1) * width, UNKNOWN);
        for (index, step) in axiom.steps.iter().enumerate() {
            let (earlier, rest) = self.rows.split_at_mut(index * width);
            let (row, zeros) = rest.split_at_mut(width);
            match (step.variable, &along) {
                (Some(at), Some((running, range))) if at == *running => {
                    row.copy_from_slice(&self.taken_ranks[range.clone()]);
                }
                (Some(at), _) => row.fill(self.taken_ranks[tuple[at]]),
                (None, _) => {
                    let operand = |position| match step.operands.get(position) {
                        Some(&at) => &earlier[at * width..][..width],
                        None => &zeros[..width],
                    };
                    self.memory.recall(step, operand(0), operand(1), row);
                }
            }
        }
        let [left, right] = axiom.sides.map(|side| side * width);
        let row = |start: usize| &self.rows[start..start + width];
        if row(left) == row(right) && !row(left).contains(&UNKNOWN) {
            return Ok(());
        }
        for lane in 0..width {
            let rank = self.rows[left + lane];
            if rank == UNKNOWN || rank != self.rows[right + lane] {
                if let Some((running, range)) = &along {
                    tuple[*running] = range.start + lane;
                }
                self.instantiate(axiom, tuple);
            }
        }
        Ok(())
    }

    fn instantiate(&mut self, axiom: &Axiom, tuple: &[usize]) {
        let mut sets = Vec::with_capacity(axiom.steps.len());
        for step in &axiom.steps {
            sets.push(match step.variable {
                Some(at) => self.taken[tuple[at]],
                None => step.instantiate(self.collection, &sets),
            });
        }
        self.collection
            .unify(sets[axiom.sides[0]], sets[axiom.sides[1]]);
        let roots = sets.iter().map(|&set| self.collection.find(set));
        let ranks: Vec<_> = roots.map(|root| self.memory.rank(root)).collect();
        for (step, &rank) in axiom.steps.iter().zip(&ranks) {
            self.memory.remember(step, &ranks, rank);
        }
    }
}

/// Structures of up to two operands, by rank. What it says stays true as sets merge.
#[derive(Default)]
struct Memory {
    ranks: FxHashMap<Node, Rank>,
    /// For each operator, its result at `first + RANKS * second`. A missing operand counts as zero.
    tables: FxHashMap<Head, Vec<Rank>>,
}

impl Memory {
    fn is_full(&self) -> bool {
        self.ranks.len() + 1 == RANKS
    }

    fn rank(&mut self, root: Node) -> Rank {
        if self.is_full() {
            return self.ranks.get(&root).copied().unwrap_or(UNKNOWN);
        }
        let next = self.ranks.len() as Rank + 1;
        *self.ranks.entry(root).or_insert(next)
    }

    fn remember(&mut self, step: &Step, ranks: &[Rank], result: Rank) {
        let operands = step.operands.iter().map(|&at| ranks[at]);
        let arity = operands.len();
        if step.variable.is_some() || arity > 2 || operands.clone().any(|rank| rank == UNKNOWN) {
            return;
        }
        let table = self.tables.entry(step.head);
        let table = table.or_insert_with(|| vec![UNKNOWN; RANKS.pow(arity as u32)]);
        table[operands.rfold(0, |index, rank| index * RANKS + rank as usize)] = result;
    }

    fn recall(&self, step: &Step, firsts: &[Rank], seconds: &[Rank], results: &mut [Rank]) {
        let Some(table) = self.tables.get(&step.head).map(Vec::as_slice) else {
            return;
        };
        // The hot loop. With no iterator in it, it is quick in an unoptimized build too.
        let (mut lane, width) = (0, results.len());
        while lane < width {
            results[lane] = table[firsts[lane] as usize + RANKS * seconds[lane] as usize];
            lane += 1;
        }
    }
}
