//! Questions about a path, put to the solver in as small a form as will do.

use super::Path;
use crate::prove::smt::{self, Answer, Detail};
use crate::prove::term::{MEMORY, Op, Term};
use anyhow::Result;
use rustc_hash::FxHashSet;
use std::rc::Rc;

/// How hard to try. Each takes in those before it.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Effort {
    /// The facts about the same values, with loads as variables.
    Values,
    /// The same facts, and what loads see of stores.
    Memory,
    /// Every fact.
    Path,
}

/// The result of a search for inputs under which a condition fails.
pub enum Search {
    None,
    /// With the values of the terms that were asked for.
    Found(Vec<u128>),
    OutOfBudget,
}

/// The part of the budget that an attempt may use, if a better one can follow.
const ATTEMPT_SHARE: u64 = 8;

impl Path<'_> {
    /// Whether `goal` follows from the facts. A no may only mean that `effort` was too little.
    pub fn holds(&mut self, goal: Term, effort: Effort) -> Result<bool> {
        let (t, goal) = (self.t, self.simplify(goal));
        if let Some(known) = self
            .known(goal)
            .filter(|&known| known || effort < Effort::Path)
        {
            return Ok(known);
        }
        let mut near = self.facts_about(goal);
        near.push(t.not(goal));
        let near = t.all(&near);
        Ok(self.is_impossible(near, Detail::Values)?
            || effort >= Effort::Memory && self.is_impossible(near, Detail::Memory)?
            || effort >= Effort::Path && {
                let all = self.counterexample(goal, Vec::new());
                self.is_impossible(all, Detail::Memory)?
            })
    }

    /// Looks for inputs that keep the contract, take this path and break `goal`.
    pub fn search(&mut self, goal: Term, wanted: &[Term]) -> Result<Search> {
        if self.holds(goal, Effort::Path)? {
            return Ok(Search::None);
        }
        let formula = self.counterexample(goal, self.preconditions());
        let is_exact = smt::write(self.t, formula, wanted, Detail::Memory).is_exact;
        if !is_exact && self.is_impossible(formula, Detail::Memory)? {
            return Ok(Search::None);
        }
        // Without the rest of the path, hard arithmetic is easier, and the answer serves others.
        let alone = self.t.not(goal);
        if !is_exact && self.is_impossible(alone, Detail::Exact)? {
            return Ok(Search::None);
        }
        self.solve(formula, wanted)
    }

    /// Asks the solver itself for a model of `formula`.
    pub fn solve(&mut self, formula: Term, wanted: &[Term]) -> Result<Search> {
        let script = smt::write(self.t, formula, wanted, Detail::Exact);
        Ok(match self.solver.check(&script, 1)? {
            Answer::Impossible => Search::None,
            Answer::Possible(values) => Search::Found(values),
            Answer::OutOfBudget => Search::OutOfBudget,
        })
    }

    /// The facts, `more`, and the opposite of `goal`.
    pub fn counterexample(&self, goal: Term, mut more: Vec<Term>) -> Term {
        let t = self.t;
        let is_access = |term| matches!(t.op(term), Op::Accessible { .. });
        more.push(t.not(goal));
        more.extend(self.facts.iter().filter(|&&fact| !is_access(fact)));
        // If nothing has to fault, it may be that nothing does.
        if t.cone(&more, |term| t.width(term) == 1)
            .into_iter()
            .any(is_access)
        {
            more.extend(self.facts.iter().filter(|&&fact| is_access(fact)));
        }
        t.all(&more)
    }

    /// Tries to show that `a` equals `b` from the equality of the least parts in
    /// which they differ, and remembers those.
    pub fn match_parts(&mut self, a: Term, b: Term, effort: Effort) -> Result<bool> {
        let (t, a, b) = (self.t, self.simplify(a), self.simplify(b));
        let parts = self.differing_parts(a, b, true);
        let Some(parts) = parts.or_else(|| self.differing_parts(a, b, false)) else {
            return Ok(false);
        };
        let equalities: Vec<Term> = parts.iter().map(|&(a, b)| t.eq(a, b)).collect();
        if !self.holds(t.all(&equalities), effort)? {
            return Ok(false);
        }
        for ((a, b), equality) in parts.into_iter().zip(equalities) {
            self.assume(equality);
            if t.width(a) > 1 {
                self.note_equal(a, b);
            }
        }
        Ok(true)
    }

    /// Gives `None` if it comes on memories of different shapes.
    fn differing_parts(&self, a: Term, b: Term, enter_memory: bool) -> Option<Vec<(Term, Term)>> {
        let t = self.t;
        let (mut parts, mut seen, mut stack) = (Vec::new(), FxHashSet::default(), vec![(a, b)]);
        while let Some((a, b)) = stack.pop() {
            if a == b || !seen.insert((a, b)) {
                continue;
            }
            let (mut left, mut right) = (t.args(a).to_vec(), t.args(b).to_vec());
            let mut is_alike = t.op(a) == t.op(b) && !left.is_empty();
            match t.op(a) {
                Op::Add | Op::Mul | Op::And | Op::Or | Op::Xor | Op::Eq => {
                    left.retain(|arg| !t.args(b).contains(arg));
                    right.retain(|arg| !t.args(a).contains(arg));
                    is_alike &= left.len() == 1 && t.args(a).len() == t.args(b).len();
                }
                Op::Byte(_) => is_alike = is_alike && (enter_memory || left[0] == right[0]),
                _ => {}
            }
            let may_be_equal = |(&a, &b): (&Term, &Term)| {
                t.width(a) == t.width(b) && (a == b || t.value(a).and(t.value(b)).is_none())
            };
            if is_alike && left.len() == right.len() && left.iter().zip(&right).all(may_be_equal) {
                stack.extend(left.into_iter().zip(right));
            } else if t.width(a) == MEMORY {
                return None;
            } else {
                parts.push((a, b));
            }
        }
        Some(parts)
    }

    /// The facts that share a variable with `goal`, as they came and as they now read.
    fn facts_about(&mut self, goal: Term) -> Vec<Term> {
        let (t, own) = (self.t, self.variables(goal));
        let is_access = |condition| matches!(t.op(t.literal(condition).0), Op::Accessible { .. });
        let mut near = Vec::new();
        for fact in self.facts.clone() {
            if is_access(fact) && !is_access(goal) {
                continue;
            }
            let (atom, holds) = t.literal(fact);
            let args: Vec<Term> = t.args(atom).iter().map(|&arg| self.simplify(arg)).collect();
            let simple = t.xor(t.build(t.op(atom), 1, &args), t.truth(!holds));
            for fact in [fact, simple] {
                if t.value(fact).is_some() || !self.variables(fact).is_disjoint(&own) {
                    near.push(fact);
                }
            }
        }
        near
    }

    /// The unknowns and the loaded bytes that `term` is computed from.
    fn variables(&mut self, term: Term) -> Rc<FxHashSet<Term>> {
        let t = self.t;
        let find = || {
            let mut cone = t.cone(&[term], |term| !matches!(t.op(term), Op::Byte(_)));
            cone.retain(|&term| matches!(t.op(term), Op::Byte(_) | Op::Unknown(_) | Op::Slot(_)));
            Rc::new(cone)
        };
        self.variables.entry(term).or_insert_with(find).clone()
    }

    fn is_impossible(&mut self, formula: Term, detail: Detail) -> Result<bool> {
        if let Some(value) = self.t.value(formula) {
            return Ok(value == 0);
        }
        if let Some(answer) = self.answers.get(&(formula, detail)) {
            return Ok(*answer == Answer::Impossible);
        }
        let script = smt::write(self.t, formula, &[], detail);
        let answer = self.solver.check(&script, ATTEMPT_SHARE)?;
        let is_impossible = answer == Answer::Impossible;
        for other in [Detail::Values, Detail::Memory, Detail::Exact] {
            if other == detail || other > detail && script.is_exact {
                self.answers.insert((formula, other), answer.clone());
            }
        }
        Ok(is_impossible)
    }
}
