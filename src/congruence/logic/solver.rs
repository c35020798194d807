//! Conjunctions of literals, with or without lists, in O(n log n) expected time.
//!
//! Downey, Samet and Sethi, "Off-line and On-line Algorithms for Deducing Equalities", Appendix A:
//! a literal follows if asserting its negation is inconsistent. Nelson and Oppen, "Fast Decision
//! Procedures Based on Congruence Closure", §4: the theory of lists needs only those instances of
//! its axioms that speak of a `cons` term in the graph.
//!
//! Adding `cons(x, y)` asserts `car(cons(x, y)) = x`, `cdr(cons(x, y)) = y` and
//! `!atom(cons(x, y))`. Asserting `!atom(x)` asserts `x = cons(car(x), cdr(x))`.

use super::literal::Literal;
use crate::congruence::ids::{Label, Node};
use crate::congruence::online::{Inconsistent, Mark, ProvingClosure};
use crate::congruence::signature::{Kind, Signature};
use crate::congruence::terms::Terms;
use rustc_hash::FxHashMap;

/// The index of an asserted literal, or `None` for an axiom.
type Reason = Option<u32>;

/// Private predicates, with labels that no [`Terms`] reaches.
const HOLDS: u32 = u32::MAX - 1;
const IS_ATOM: u32 = u32::MAX - 2;

#[derive(Clone, Copy, Debug)]
struct Lists {
    cons: Label,
    car: Label,
    cdr: Label,
    atom: Label,
}

/// The terms as the closure sees them.
#[derive(Clone, Debug)]
struct Theory {
    closure: ProvingClosure<Reason>,
    truth: Node,
    falsehood: Node,
    lists: Option<Lists>,
}

/// A state to return to.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scope {
    mark: Mark,
    imported: usize,
    asserted: usize,
}

/// Takes literals one at a time, and says what follows from them and why.
///
/// Give every call the same [`Terms`], which may grow in between.
///
/// ```
/// use clif_gvn::congruence::{Literal::{Equal, Unequal}, Solver, Terms};
///
/// let mut terms = Terms::default();
/// let [a, b, c, fa, fb] = ["a", "b", "c", "f(a)", "f(b)"].map(|text| terms.parse(text).unwrap());
/// let mut solver = Solver::default();
/// solver.assert(&terms, Equal(fa, c))?;
/// solver.assert(&terms, Unequal(a, c))?;
/// solver.push();
/// solver.assert(&terms, Equal(a, b))?;
/// assert_eq!(solver.explain(&terms, Equal(fb, c)), Some(vec![Equal(fa, c), Equal(a, b)]));
/// assert!(solver.implies(&terms, Unequal(b, fb)));
/// solver.pop();
/// assert!(!solver.implies(&terms, Equal(fb, c)));
/// # Ok::<(), clif_gvn::congruence::Inconsistent>(())
/// ```
#[derive(Clone, Debug)]
pub struct Solver {
    theory: Theory,
    /// The node of the closure for each term in `imported`.
    nodes: FxHashMap<Node, Node>,
    imported: Vec<Node>,
    pub(super) asserted: Vec<Literal>,
    scopes: Vec<Scope>,
}

impl Default for Solver {
    fn default() -> Self {
        let mut closure = ProvingClosure::default();
        let [truth, falsehood] = [(); 2].map(|()| closure.add(Signature::VARIABLE));
        closure.assert_unequal(truth, falsehood, None, None);
        Self {
            theory: Theory {
                closure,
                truth,
                falsehood,
                lists: None,
            },
            nodes: FxHashMap::default(),
            imported: Vec::new(),
            asserted: Vec::new(),
            scopes: Vec::new(),
        }
    }
}

impl Solver {
    /// A solver that knows the functions `cons(x, y)`, `car(x)` and `cdr(x)`, and the predicate
    /// `atom(x)`. Lists may be circular, and nothing is assumed of the `car` or `cdr` of an atom.
    ///
    /// ```
    /// use clif_gvn::congruence::{Literal::Equal, Solver, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let mut solver = Solver::with_lists(&mut terms);
    /// let (second, b) = (terms.parse("car(cdr(cons(a, cons(b, c))))")?, terms.parse("b")?);
    /// assert!(solver.implies(&terms, Equal(second, b)));
    /// # Ok::<(), clif_gvn::congruence::ParseError>(())
    /// ```
    pub fn with_lists(terms: &mut Terms) -> Self {
        let mut solver = Self::default();
        solver.theory.lists = Some(Lists {
            cons: terms.label("cons"),
            car: terms.label("car"),
            cdr: terms.label("cdr"),
            atom: terms.label("atom"),
        });
        solver
    }

    /// Adds `literal` to what is known.
    ///
    /// # Errors
    ///
    /// If it contradicts the earlier assertions. It is dropped then.
    pub fn assert(&mut self, terms: &Terms, literal: Literal) -> Result<(), Inconsistent> {
        self.assert_or_blame(terms, literal, None)
    }

    /// Whether `literal` follows from the assertions.
    pub fn implies(&mut self, terms: &Terms, literal: Literal) -> bool {
        self.refutes(terms, !literal, None)
    }

    /// Some assertions from which alone `literal` follows, oldest first, or `None` if it does not
    /// follow. They are those of one proof, and need not be the fewest.
    pub fn explain(&mut self, terms: &Terms, literal: Literal) -> Option<Vec<Literal>> {
        let mut blamed = Vec::new();
        self.refutes(terms, !literal, Some(&mut blamed)).then(|| {
            // The negation is blamed too, but is no longer among the assertions.
            let earlier = blamed.iter().filter_map(|&index| self.asserted.get(index));
            earlier.copied().collect()
        })
    }

    /// Opens a scope.
    pub fn push(&mut self) {
        self.scopes.push(self.scope());
    }

    /// Takes back all that was asserted in the innermost scope. Returns whether one was open.
    pub fn pop(&mut self) -> bool {
        let scope = self.scopes.pop();
        scope.inspect(|&scope| self.restore(scope)).is_some()
    }

    pub(super) fn scope(&self) -> Scope {
        Scope {
            mark: self.theory.closure.mark(),
            imported: self.imported.len(),
            asserted: self.asserted.len(),
        }
    }

    pub(super) fn restore(&mut self, scope: Scope) {
        self.theory.closure.undo(scope.mark);
        self.asserted.truncate(scope.asserted);
        for term in self.imported.drain(scope.imported..) {
            self.nodes.remove(&term);
        }
    }

    fn refutes(
        &mut self,
        terms: &Terms,
        literal: Literal,
        blamed: Option<&mut Vec<usize>>,
    ) -> bool {
        let before = self.scope();
        let outcome = self.assert_or_blame(terms, literal, blamed);
        self.restore(before);
        outcome.is_err()
    }

    /// Like [`assert`](Self::assert). On failure `blamed` gets the indices of the assertions that
    /// contradict each other, in order. The last is the one that `literal` would have had.
    pub(super) fn assert_or_blame(
        &mut self,
        terms: &Terms,
        literal: Literal,
        blamed: Option<&mut Vec<usize>>,
    ) -> Result<(), Inconsistent> {
        let before = self.scope();
        let (a, b) = self.sides(terms, literal);
        let reason = Some(self.asserted.len() as u32);
        let mut reasons = Vec::new();
        let why = blamed.is_some().then_some(&mut reasons);
        let is_consistent = match literal {
            Literal::Unequal(..) => self.theory.closure.assert_unequal(a, b, reason, why),
            _ => self.theory.closure.assert_equal(a, b, reason, why),
        };
        if is_consistent {
            self.asserted.push(literal);
            return Ok(());
        }
        if let Some(blamed) = blamed {
            blamed.extend(reasons.iter().flatten().map(|&index| index as usize));
            blamed.sort_unstable();
            blamed.dedup();
        }
        self.restore(before);
        Err(Inconsistent)
    }

    /// The two nodes that `literal` makes equal, or unequal if it is an inequality.
    fn sides(&mut self, terms: &Terms, literal: Literal) -> (Node, Node) {
        let (predicate, value) = match literal {
            Literal::Equal(a, b) | Literal::Unequal(a, b) => {
                return (self.import(terms, a), self.import(terms, b));
            }
            Literal::Holds(predicate) => (predicate, self.theory.truth),
            Literal::Fails(predicate) => (predicate, self.theory.falsehood),
        };
        let Some((lists, argument)) = self.atom_argument(terms, predicate) else {
            let node = self.import(terms, predicate);
            return (self.theory.apply(Label::from_u32(HOLDS), node), value);
        };
        let node = self.import(terms, argument);
        if value == self.theory.truth {
            return (self.theory.apply(Label::from_u32(IS_ATOM), node), value);
        }
        let parts = [lists.car, lists.cdr].map(|selector| self.theory.apply(selector, node));
        let pair = Signature::new(Kind::Ordered, lists.cons, &parts);
        (self.theory.add(pair), node)
    }

    /// The `x` of `atom(x)`, if lists are on.
    fn atom_argument(&self, terms: &Terms, predicate: Node) -> Option<(Lists, Node)> {
        let lists = self.theory.lists?;
        match *terms.graph().successors(predicate) {
            [argument] if terms.graph().label(predicate) == Some(lists.atom) => {
                Some((lists, argument))
            }
            _ => None,
        }
    }

    /// Whether `literal` is true in the freest model of the assertions, where terms are equal,
    /// predicates hold and values are pairs only if they must be.
    pub(super) fn is_true_by_default(&mut self, terms: &Terms, literal: Literal) -> bool {
        match literal {
            Literal::Equal(a, b) => self.class(terms, a) == self.class(terms, b),
            Literal::Holds(predicate) => {
                let (node, truth) = self.sides(terms, literal);
                let find = |node| self.theory.closure.find(node);
                match self.atom_argument(terms, predicate) {
                    Some(_) => find(node) != find(self.theory.falsehood),
                    None => find(node) == find(truth),
                }
            }
            Literal::Unequal(..) | Literal::Fails(_) => !self.is_true_by_default(terms, !literal),
        }
    }

    /// The class of `term`. Adding terms never merges or renames the classes of earlier ones.
    pub(super) fn class(&mut self, terms: &Terms, term: Node) -> Node {
        let node = self.import(terms, term);
        self.theory.closure.find(node)
    }

    fn import(&mut self, terms: &Terms, term: Node) -> Node {
        terms.fold(term, &mut self.nodes, |term, arguments| {
            self.imported.push(term);
            self.theory
                .add(terms.graph().signature(term).with(arguments))
        })
    }
}

impl Theory {
    fn apply(&mut self, function: Label, argument: Node) -> Node {
        let arguments = &[argument];
        self.closure
            .add(Signature::new(Kind::Ordered, function, arguments))
    }

    /// Adds a node, with the axioms about it.
    fn add(&mut self, signature: Signature<'_>) -> Node {
        let label = signature.head.label();
        if let Some(pair) = signature.narrow(|tail| self.closure.add(tail)) {
            return self
                .closure
                .add(Signature::new(Kind::Ordered, label, &pair));
        }
        let node = self.closure.add(signature);
        if let (Some(lists), &[first, rest]) = (self.lists, signature.successors)
            && (label, signature.head.kind()) == (lists.cons, Kind::Ordered)
        {
            let is_atom = (Label::from_u32(IS_ATOM), self.falsehood);
            for (function, value) in [(lists.car, first), (lists.cdr, rest), is_atom] {
                let applied = self.apply(function, node);
                // If `node` is in an old class this is known, and if not, `applied` is alone.
                let is_consistent = self.closure.assert_equal(applied, value, None, None);
                debug_assert!(is_consistent);
            }
        }
        node
    }
}
