//! A search for a truth assignment that satisfies clauses and that a theory accepts.
//!
//! Conflict-driven clause learning: two watched literals, learning at the first unique implication
//! point, and deciding first what was last in a conflict. Exponential at worst. The theory sees each
//! assignment, and answers a contradiction with the assignments that caused it.
//!
//! If the theory refuses `a = b`, `b = c`, `a != c`, the search learns `a != b | b != c | a = c`.

use std::collections::BinaryHeap;
use std::ops::Range;

/// A propositional variable, above a bit that says whether it is negated.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Lit(u32);

impl Lit {
    pub(super) fn variable(self) -> usize {
        (self.0 >> 1) as usize
    }

    pub(super) fn is_positive(self) -> bool {
        self.0 & 1 == 0
    }
}

impl std::ops::Not for Lit {
    type Output = Self;

    fn not(self) -> Self {
        Self(self.0 ^ 1)
    }
}

pub(super) trait Theory {
    /// Accepts `lit`, or returns assumed literals, `lit` among them, that cannot all be true.
    fn assume(&mut self, lit: Lit) -> Result<(), Vec<Lit>>;

    /// Keeps only the first `len` accepted literals.
    fn retract(&mut self, len: usize);

    /// The value to try for a positive literal, if the theory has a preference.
    fn suggest(&mut self, lit: Lit) -> Option<bool>;
}

#[derive(Clone, Default)]
struct Variable {
    value: Option<bool>,
    last_value: bool,
    level: usize,
    /// The clause that forced the value. Its first literal is this variable's.
    reason: Range<usize>,
    /// When it was last in a conflict, and whether `queue` has it under that time.
    time: u64,
    is_queued: bool,
    is_seen: bool,
}

#[derive(Default)]
pub(super) struct Search {
    variables: Vec<Variable>,
    /// All clauses, end to end. The first two literals of each are watched.
    literals: Vec<Lit>,
    /// By literal: the clauses that watch it.
    watches: Vec<Vec<Range<usize>>>,
    trail: Vec<Lit>,
    /// Where in `trail` each decision is.
    decisions: Vec<usize>,
    /// How much of `trail` the clauses and the theory have seen.
    propagated: usize,
    queue: BinaryHeap<(u64, usize)>,
    clock: u64,
    is_refuted: bool,
}

impl Search {
    pub(super) fn add_variable(&mut self) -> Lit {
        let variable = self.variables.len();
        self.variables.push(Variable::default());
        self.watches.extend([Vec::new(), Vec::new()]);
        self.enqueue(variable);
        Lit(2 * variable as u32)
    }

    /// Adds a clause, before [`solve`](Self::solve).
    pub(super) fn add_clause(&mut self, mut clause: Vec<Lit>) {
        clause.sort_unstable();
        clause.dedup();
        match clause[..] {
            [] => self.is_refuted = true,
            [unit] => match self.value(unit) {
                None => self.assign(unit, 0..0),
                Some(value) => self.is_refuted |= !value,
            },
            _ => drop(self.store(&clause)),
        }
    }

    /// Whether there is an assignment. If so, `theory` is left holding it.
    pub(super) fn solve(&mut self, theory: &mut impl Theory) -> bool {
        while !self.is_refuted {
            match self.propagate(theory) {
                Err(_) if self.decisions.is_empty() => self.is_refuted = true,
                Err(conflict) => self.learn(conflict, theory),
                Ok(()) if self.decide(theory) => {}
                Ok(()) => return true,
            }
        }
        false
    }

    fn value(&self, lit: Lit) -> Option<bool> {
        let value = self.variables[lit.variable()].value;
        value.map(|value| value == lit.is_positive())
    }

    fn assign(&mut self, lit: Lit, reason: Range<usize>) {
        let variable = &mut self.variables[lit.variable()];
        variable.value = Some(lit.is_positive());
        variable.level = self.decisions.len();
        variable.reason = reason;
        self.trail.push(lit);
    }

    fn store(&mut self, clause: &[Lit]) -> Range<usize> {
        let range = self.literals.len()..self.literals.len() + clause.len();
        self.literals.extend(clause);
        if let [first, second, ..] = clause {
            self.watches[first.0 as usize].push(range.clone());
            self.watches[second.0 as usize].push(range.clone());
        }
        range
    }

    fn enqueue(&mut self, index: usize) {
        let variable = &mut self.variables[index];
        if !std::mem::replace(&mut variable.is_queued, true) {
            self.queue.push((variable.time, index));
        }
    }

    /// Assigns one more variable, and returns whether there was one.
    fn decide(&mut self, theory: &mut impl Theory) -> bool {
        while let Some((time, index)) = self.queue.pop() {
            let variable = &mut self.variables[index];
            if variable.time != time {
                continue;
            }
            variable.is_queued = false;
            if variable.value.is_none() {
                let lit = Lit(2 * index as u32);
                let value = theory.suggest(lit).unwrap_or(variable.last_value);
                self.decisions.push(self.trail.len());
                self.assign(if value { lit } else { !lit }, 0..0);
                return true;
            }
        }
        false
    }

    /// Follows the consequences of the trail, or returns a clause that they make false.
    fn propagate(&mut self, theory: &mut impl Theory) -> Result<(), Vec<Lit>> {
        while let Some(&lit) = self.trail.get(self.propagated) {
            self.propagated += 1;
            let negate = |lits: Vec<Lit>| lits.into_iter().map(|lit| !lit).collect::<Vec<_>>();
            theory.assume(lit).map_err(negate)?;
            let mut watchers = std::mem::take(&mut self.watches[(!lit).0 as usize]);
            let mut outcome = Ok(());
            watchers.retain(|clause| {
                if outcome.is_ok() && self.move_watch(clause.clone(), !lit) {
                    return false;
                }
                let other = self.literals[clause.start];
                match self.value(other) {
                    _ if outcome.is_err() => {}
                    None => self.assign(other, clause.clone()),
                    Some(false) => outcome = Err(self.literals[clause.clone()].to_vec()),
                    Some(true) => {}
                }
                true
            });
            self.watches[(!lit).0 as usize] = watchers;
            outcome?;
        }
        Ok(())
    }

    /// Puts the other watch first, and replaces `falsified` if need be and if possible.
    fn move_watch(&mut self, clause: Range<usize>, falsified: Lit) -> bool {
        let (first, second) = (clause.start, clause.start + 1);
        if self.literals[first] == falsified {
            self.literals.swap(first, second);
        }
        if self.value(self.literals[first]) == Some(true) {
            return false;
        }
        let mut rest = second + 1..clause.end;
        let Some(free) = rest.find(|&at| self.value(self.literals[at]) != Some(false)) else {
            return false;
        };
        self.literals.swap(second, free);
        self.watches[self.literals[second].0 as usize].push(clause);
        true
    }

    /// Resolves `conflict` until one literal of the newest level is left, then jumps back to where
    /// the result forces that literal.
    fn learn(&mut self, mut conflict: Vec<Lit>, theory: &mut impl Theory) {
        let mut learnt = Vec::new();
        let mut unresolved = 0;
        let mut position = self.trail.len();
        let forced = loop {
            for lit in conflict.drain(..) {
                let variable = &mut self.variables[lit.variable()];
                if variable.level == 0 || std::mem::replace(&mut variable.is_seen, true) {
                    continue;
                }
                self.clock += 1;
                (variable.time, variable.is_queued) = (self.clock, false);
                if variable.level == self.decisions.len() {
                    unresolved += 1;
                } else {
                    learnt.push(lit);
                }
            }
            position -= 1;
            let variable = &mut self.variables[self.trail[position].variable()];
            if std::mem::take(&mut variable.is_seen) {
                unresolved -= 1;
                if unresolved == 0 {
                    break !self.trail[position];
                }
                conflict.extend(&self.literals[variable.reason.clone()][1..]);
            }
        };
        for lit in &learnt {
            self.variables[lit.variable()].is_seen = false;
        }
        let level = |lit: &Lit| self.variables[lit.variable()].level;
        learnt.sort_by_key(|lit| std::cmp::Reverse(level(lit)));
        self.backtrack(learnt.first().map_or(0, level), theory);
        learnt.insert(0, forced);
        let reason = self.store(&learnt);
        self.assign(forced, reason);
    }

    fn backtrack(&mut self, level: usize, theory: &mut impl Theory) {
        self.propagated = self.decisions[level];
        self.decisions.truncate(level);
        theory.retract(self.propagated);
        for lit in self.trail.split_off(self.propagated) {
            let variable = &mut self.variables[lit.variable()];
            (variable.value, variable.last_value) = (None, lit.is_positive());
            self.enqueue(lit.variable());
        }
    }
}
