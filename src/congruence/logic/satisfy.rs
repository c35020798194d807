//! Satisfiability of quantifier-free formulas, with a model. The problem is NP-complete.
//!
//! Nelson and Oppen, "Fast Decision Procedures Based on Congruence Closure", §3, try each disjunct
//! of the disjunctive normal form. Here each subformula gets a propositional variable instead, and
//! a [`Search`] learns from the solver's explanations. The model is theirs: values are classes.
//!
//! `(a = b | a = c) & f(a) != f(b)` has a model with the values `{a, c}`, `{b}`, `{f(a)}`, `{f(b)}`.

use super::cdcl::{Lit, Search, Theory};
use super::literal::{Literal, MisplacedOperator, check_terms};
use super::solver::{Scope, Solver};
use crate::congruence::ids::Node;
use crate::congruence::terms::{Operator, Terms, fold};
use rustc_hash::FxHashMap;

/// A value for every term and a truth value for every formula. See [`Solver::satisfy`].
///
/// A term that the formula did not mention gets a new value unless congruence or the list axioms
/// give it an old one. The model remembers it, which is why reading takes `&mut self`.
#[derive(Clone, Debug)]
pub struct Model {
    solver: Solver,
}

impl Model {
    /// The value of `term`. Values have no meaning but to be equal or unequal.
    pub fn value(&mut self, terms: &Terms, term: Node) -> u32 {
        self.solver.class(terms, term).as_u32()
    }

    /// Whether `formula` is true.
    ///
    /// ```
    /// use clif_gvn::congruence::{Solver, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let formula = terms.parse("(a = b | a = c) & a != b")?;
    /// let mut model = Solver::default().satisfy(&terms, formula)?.unwrap();
    /// assert_eq!(model.literals().len(), 2);
    /// let consequence = terms.parse("g(a) = g(c)")?;
    /// assert!(model.holds(&terms, consequence));
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn holds(&mut self, terms: &Terms, formula: Node) -> bool {
        fold_formula(terms, formula, |node, operands: &[bool]| {
            match (Literal::atomic(terms, node), terms.operator(node)) {
                (Some(literal), _) => self.solver.is_true_by_default(terms, literal),
                (_, Some(Operator::And)) => !operands.contains(&false),
                (_, Some(Operator::Or)) => operands.contains(&true),
                _ => !operands[0],
            }
        })
    }

    /// What the model was built from: the solver's assertions, then each atomic formula or its
    /// negation.
    pub fn literals(&self) -> &[Literal] {
        &self.solver.asserted
    }
}

impl Solver {
    /// A model of `formula` and the assertions together, or `None` if there is none. A term in the
    /// place of a formula is a predicate. The solver is left as it was.
    ///
    /// # Errors
    ///
    /// If a formula stands in the place of a term.
    ///
    /// ```
    /// use clif_gvn::congruence::{Solver, Terms};
    ///
    /// let mut terms = Terms::default();
    /// let formula = terms.parse("(a = b | a = c) & f(a) != f(b)")?;
    /// let mut model = Solver::default().satisfy(&terms, formula)?.unwrap();
    /// let (a, c) = (terms.parse("a")?, terms.parse("c")?);
    /// assert_eq!(model.value(&terms, a), model.value(&terms, c));
    ///
    /// let formula = terms.parse("a = b & p(a) & !p(b)")?;
    /// assert!(Solver::default().satisfy(&terms, formula)?.is_none());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn satisfy(
        &mut self,
        terms: &Terms,
        formula: Node,
    ) -> Result<Option<Model>, MisplacedOperator> {
        let (mut search, atoms) = encode(terms, formula)?;
        let before = self.scope();
        // Terms that are added now are not added again after each backtrack.
        for &literal in atoms.iter().flatten() {
            self.is_true_by_default(terms, literal);
        }
        let mut theory = Assumptions {
            earlier: self.asserted.len(),
            solver: self,
            terms,
            atoms,
            assumed: 0,
            accepted: Vec::new(),
        };
        let is_satisfiable = search.solve(&mut theory);
        let model = is_satisfiable.then(|| Model {
            solver: self.clone(),
        });
        self.restore(before);
        Ok(model)
    }
}

/// Folds over the connectives of `formula`, whose leaves are its atomic formulas.
fn fold_formula<T: Copy>(terms: &Terms, formula: Node, combine: impl FnMut(Node, &[T]) -> T) -> T {
    let operands = |node| match Literal::atomic(terms, node) {
        Some(_) => &[],
        None => terms.graph().successors(node),
    };
    fold(formula, &mut FxHashMap::default(), operands, combine)
}

/// Clauses that say `formula`, and for each of their variables the literal it stands for, if any.
fn encode(
    terms: &Terms,
    formula: Node,
) -> Result<(Search, Vec<Option<Literal>>), MisplacedOperator> {
    let mut search = Search::default();
    let mut atoms = Vec::new();
    let (mut checked, mut memo) = (Ok(()), FxHashMap::default());
    let whole = fold_formula(terms, formula, |node, operands: &[Lit]| {
        let operator = terms.operator(node);
        if operator == Some(Operator::Not) {
            return !operands[0];
        }
        let (this, atom) = (search.add_variable(), Literal::atomic(terms, node));
        atoms.push(atom);
        if atom.is_some() {
            checked = checked.and(check_terms(terms, node, &mut memo));
            return this;
        }
        // `this` is the disjunction of the operands; a conjunction is the same, all negated.
        let sign = |lit: Lit| {
            if operator == Some(Operator::Or) {
                lit
            } else {
                !lit
            }
        };
        for &operand in operands {
            search.add_clause(vec![sign(this), !sign(operand)]);
        }
        let some_operand = operands.iter().map(|&operand| sign(operand));
        search.add_clause(some_operand.chain([!sign(this)]).collect());
        this
    });
    search.add_clause(vec![whole]);
    checked.map(|()| (search, atoms))
}

/// A solver, as the theory of a search.
struct Assumptions<'a> {
    solver: &'a mut Solver,
    terms: &'a Terms,
    atoms: Vec<Option<Literal>>,
    /// How many assertions the solver had before the search.
    earlier: usize,
    /// How many literals were assumed, whether or not they stand for an atom.
    assumed: usize,
    accepted: Vec<Accepted>,
}

struct Accepted {
    lit: Lit,
    /// The value of `assumed`, and the state of the solver, just before.
    position: usize,
    before: Scope,
}

impl Theory for Assumptions<'_> {
    fn assume(&mut self, lit: Lit) -> Result<(), Vec<Lit>> {
        if let Some(atom) = self.atoms[lit.variable()] {
            let literal = if lit.is_positive() { atom } else { !atom };
            let (before, mut blamed) = (self.solver.scope(), Vec::new());
            let outcome = self
                .solver
                .assert_or_blame(self.terms, literal, Some(&mut blamed));
            if outcome.is_err() {
                let own = blamed
                    .iter()
                    .filter_map(|index| index.checked_sub(self.earlier));
                let others = own.filter_map(|index| Some(self.accepted.get(index)?.lit));
                return Err(others.chain([lit]).collect());
            }
            let position = self.assumed;
            self.accepted.push(Accepted {
                lit,
                position,
                before,
            });
        }
        self.assumed += 1;
        Ok(())
    }

    fn retract(&mut self, len: usize) {
        self.assumed = len;
        while let Some(last) = self.accepted.pop_if(|last| last.position >= len) {
            self.solver.restore(last.before);
        }
    }

    fn suggest(&mut self, lit: Lit) -> Option<bool> {
        // The value that an atom has by default can never be refused.
        let atom = self.atoms[lit.variable()]?;
        Some(self.solver.is_true_by_default(self.terms, atom))
    }
}
