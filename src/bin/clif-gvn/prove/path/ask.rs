//! Questions about a path, put to the solver in as small a form as will do.

use super::{Path, is_access};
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
        if let Op::Accessible { .. } = t.op(goal)
            && self.holds(self.lies_in_known_range(goal), effort.min(Effort::Memory))?
        {
            return Ok(true);
        } else if is_access(t, goal) && effort < Effort::Path {
            return Ok(false);
        }
        // Chains of bounds are cheap in integers, so those get every fact that may be a link.
        let linked = self.refutation(goal, true);
        if smt::suits_integers(t, linked) && self.is_impossible(linked, Detail::Linear)? {
            return Ok(true);
        }
        let near = self.refutation(goal, false);
        Ok(self.is_impossible(near, Detail::Values)?
            || effort >= Effort::Memory && self.is_impossible(near, Detail::Memory)?
            || effort >= Effort::Path
                && self.is_impossible(self.counterexample(goal, Vec::new()), Detail::Memory)?)
    }

    /// Whether the range of an `Accessible` lies in one that is known not to fault.
    fn lies_in_known_range(&self, access: Term) -> Term {
        let t = self.t;
        let range = |term| (t.args(term)[0], t.args(term)[1]);
        let serves = |&&fact: &&Term| {
            t.op(fact) == t.op(access) || t.op(fact) == Op::Accessible { write: true }
        };
        let known = self.facts.iter().filter(serves);
        t.any(
            &known
                .map(|&fact| t.within(range(access), range(fact)))
                .collect::<Vec<_>>(),
        )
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
        let works = |term| matches!(t.op(term), Op::Accessible { .. });
        more.push(t.not(goal));
        more.extend(self.facts.iter().filter(|&&fact| !works(fact)));
        // If nothing has to fault, it may be that nothing does.
        if t.cone(&more, |term| t.width(term) == 1)
            .into_iter()
            .any(works)
        {
            more.extend(self.facts.iter().filter(|&&fact| works(fact)));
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

    /// The opposite of `goal`, and the facts that share a variable with it, or if
    /// `is_transitive` with one another. Each is there as it came and as it now reads.
    fn refutation(&mut self, goal: Term, is_transitive: bool) -> Term {
        let t = self.t;
        let mut others = Vec::new();
        for fact in self
            .facts
            .clone()
            .into_iter()
            .filter(|&fact| !is_access(t, fact))
        {
            let (atom, holds) = t.literal(fact);
            let args: Vec<Term> = t.args(atom).iter().map(|&arg| self.simplify(arg)).collect();
            let simple = t.xor(t.build(t.op(atom), 1, &args), t.truth(!holds));
            others.extend([fact, simple].map(|fact| (fact, self.variables(fact))));
        }
        let (mut near, mut reached) = (vec![t.not(goal)], (*self.variables(goal)).clone());
        // A goal with no variable can only hold because no input takes the path.
        let takes_all = is_transitive && reached.is_empty();
        loop {
            let is_near = |(_, own): &mut (Term, Rc<FxHashSet<Term>>)| {
                takes_all || own.is_empty() || !own.is_disjoint(&reached)
            };
            let found: Vec<_> = others.extract_if(.., is_near).collect();
            near.extend(found.iter().map(|(fact, _)| fact));
            if found.is_empty() || !is_transitive {
                return t.all(&near);
            }
            reached.extend(found.iter().flat_map(|(_, own)| own.iter()));
        }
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
        if let Some(&answer) = self.answers.get(&(formula, detail)) {
            return Ok(answer);
        }
        let script = smt::write(self.t, formula, &[], detail);
        let is_impossible = self.solver.check(&script, ATTEMPT_SHARE)? == Answer::Impossible;
        self.answers.insert((formula, detail), is_impossible);
        Ok(is_impossible)
    }
}
