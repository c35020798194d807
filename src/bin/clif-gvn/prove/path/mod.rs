//! What is known on the path that is being followed.

mod ask;
mod contract;

pub use ask::{Effort, Search};
pub use contract::{Access, Slot};

use super::smt::{Detail, Solver};
use super::term::{Op, Term, Terms};
use rustc_hash::{FxHashMap, FxHashSet};
use std::rc::Rc;

pub struct Path<'a> {
    pub t: &'a Terms,
    solver: &'a mut Solver,
    /// Conditions that hold.
    facts: Vec<Term>,
    /// Terms that equal a constant or an older term, by the facts.
    equals: FxHashMap<Term, Term>,
    /// The keys of `equals`, in the order in which they came.
    trail: Vec<Term>,
    /// The ranges that are known not to fault.
    accessible: Vec<Range>,
    /// The accesses of the first version.
    accesses: Vec<Access>,
    /// How many of them belong to a run that was started again.
    stale_accesses: usize,
    /// The slots that either version has used on any path, by their bits.
    pub slots: Vec<Slot>,
    /// The width of an address, once one has been used.
    pub address_width: Option<u32>,
    /// Results of [`Path::simplify`] under the present facts.
    simplified: FxHashMap<Term, Term>,
    variables: FxHashMap<Term, Rc<FxHashSet<Term>>>,
    /// Whether each formula was shown to have no model.
    answers: FxHashMap<(Term, Detail), bool>,
}

/// Whether `condition` says that an access faults, or that it does not.
pub fn is_access(t: &Terms, condition: Term) -> bool {
    matches!(t.op(t.literal(condition).0), Op::Accessible { .. })
}

/// Bytes at a constant offset from a base.
#[derive(Clone, Copy)]
struct Range {
    base: Term,
    offset: u64,
    length: u64,
    write: bool,
}

/// A point on a path, to come back to.
#[derive(Clone, Copy, Default)]
pub struct Mark {
    facts: usize,
    trail: usize,
    accessible: usize,
    accesses: usize,
    stale_accesses: usize,
}

impl<'a> Path<'a> {
    pub fn new(t: &'a Terms, solver: &'a mut Solver) -> Self {
        Self {
            t,
            solver,
            facts: Vec::new(),
            equals: FxHashMap::default(),
            trail: Vec::new(),
            accessible: Vec::new(),
            accesses: Vec::new(),
            stale_accesses: 0,
            slots: Vec::new(),
            address_width: None,
            simplified: FxHashMap::default(),
            variables: FxHashMap::default(),
            answers: FxHashMap::default(),
        }
    }

    pub fn mark(&self) -> Mark {
        Mark {
            facts: self.facts.len(),
            trail: self.trail.len(),
            accessible: self.accessible.len(),
            accesses: self.accesses.len(),
            stale_accesses: self.stale_accesses,
        }
    }

    pub fn back_to(&mut self, mark: Mark) {
        self.facts.truncate(mark.facts);
        self.accessible.truncate(mark.accessible);
        self.accesses.truncate(mark.accesses);
        self.stale_accesses = mark.stale_accesses;
        for term in self.trail.drain(mark.trail..) {
            self.equals.remove(&term);
        }
        self.simplified.clear();
    }

    pub fn accesses(&self) -> &[Access] {
        &self.accesses[self.stale_accesses..]
    }

    pub fn record(&mut self, access: Access) {
        self.accesses.push(access);
    }

    /// Makes ready for another run along the same path.
    pub fn forget_accesses(&mut self) {
        self.stale_accesses = self.accesses.len();
    }

    pub fn assume(&mut self, condition: Term) {
        let (t, mut pending) = (self.t, vec![condition]);
        while let Some(condition) = pending.pop() {
            if self.known(condition) == Some(true) {
                continue;
            }
            let (atom, holds) = t.literal(condition);
            let args = t.args(atom);
            self.note_equal(atom, t.truth(holds));
            match (t.op(atom), holds) {
                (Op::And, true) => pending.extend_from_slice(&args),
                (Op::Or, false) => pending.extend(args.iter().map(|&arg| t.not(arg))),
                (op, _) => {
                    self.facts.push(condition);
                    self.accessible.extend(self.range(condition));
                    if op == Op::Eq && holds {
                        self.note_equal(args[0], args[1]);
                    }
                }
            }
        }
    }

    fn note_equal(&mut self, a: Term, b: Term) {
        let rank = |term| (self.t.value(term).is_none(), term);
        let (from, to) = if rank(a) > rank(b) { (a, b) } else { (b, a) };
        let is_news = !self.equals.contains_key(&from) && self.t.value(from).is_none();
        if is_news && from != to {
            self.equals.insert(from, to);
            self.trail.push(from);
            self.simplified.clear();
        }
    }

    /// Whether `condition` holds, if a glance at the facts tells.
    pub fn known(&self, condition: Term) -> Option<bool> {
        let (atom, holds) = self.t.literal(condition);
        match self.t.value(*self.equals.get(&atom).unwrap_or(&atom)) {
            Some(value) => Some((value == 1) == holds),
            None => self.is_covered(self.range(atom)?).then_some(holds),
        }
    }

    fn range(&self, condition: Term) -> Option<Range> {
        let Op::Accessible { write } = self.t.op(condition) else {
            return None;
        };
        let args = self.t.args(condition);
        let (base, offset) = self.t.split_offset(args[0]);
        let length = self.t.value(args[1])? as u64;
        Some(Range {
            base,
            offset,
            length,
            write,
        })
    }

    fn is_covered(&self, wanted: Range) -> bool {
        let mut covered = 0;
        while covered < wanted.length {
            let more = self.accessible.iter().find_map(|known| {
                let into = wanted
                    .offset
                    .wrapping_add(covered)
                    .wrapping_sub(known.offset);
                let serves = known.base == wanted.base && known.write >= wanted.write;
                (serves && into < known.length).then(|| known.length - into)
            });
            match more {
                Some(more) => covered = covered.saturating_add(more),
                None => return false,
            }
        }
        true
    }

    /// `term`, rebuilt with what the facts say of its parts.
    pub fn simplify(&mut self, term: Term) -> Term {
        let (t, mut stack) = (self.t, vec![term]);
        while let Some(&top) = stack.last() {
            if self.simplified.contains_key(&top) {
                stack.pop();
                continue;
            }
            let equal = self.equals.get(&top).copied();
            let parts = equal.map_or_else(|| t.args(top), |equal| Rc::from([equal]));
            let new: Vec<Term> = (parts.iter())
                .filter_map(|part| self.simplified.get(part).copied())
                .collect();
            if new.len() < parts.len() {
                stack.extend_from_slice(&parts);
                continue;
            }
            let mut result = match equal {
                Some(_) => new[0],
                None if new[..] == parts[..] => top,
                None => t.build(t.op(top), t.width(top), &new),
            };
            while let Some(&older) = self.equals.get(&result) {
                result = older;
            }
            if t.width(result) == 1 {
                result = self.known(result).map_or(result, |holds| t.truth(holds));
            }
            self.simplified.insert(top, result);
        }
        self.simplified[&term]
    }

    /// Whether the path was chosen by bytes that nothing had written.
    pub fn depends_on_junk(&self) -> bool {
        self.facts
            .iter()
            .any(|&fact| self.t.origin(fact).uninitialised)
    }
}
