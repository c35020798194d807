//! Literals, and the check that a formula keeps its operators out of its terms.

use crate::congruence::ids::Node;
use crate::congruence::terms::{Operator, Terms};
use rustc_hash::FxHashMap;
use std::fmt;

/// A statement about nodes of a [`Terms`]. `!literal` is its negation.
///
/// ```
/// use clif_gvn::congruence::{Literal, Terms};
///
/// let mut terms = Terms::default();
/// let [a, b, formula] = ["a", "b", "a != b"].map(|text| terms.parse(text).unwrap());
/// assert_eq!(Literal::from_formula(&terms, formula), Some(!Literal::Equal(a, b)));
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Literal {
    /// The two terms are equal.
    Equal(Node, Node),
    /// The two terms are unequal.
    Unequal(Node, Node),
    /// A predicate, such as `p` or `atom(x)`, is true.
    Holds(Node),
    /// A predicate is false.
    Fails(Node),
}

impl std::ops::Not for Literal {
    type Output = Self;

    fn not(self) -> Self {
        match self {
            Self::Equal(a, b) => Self::Unequal(a, b),
            Self::Unequal(a, b) => Self::Equal(a, b),
            Self::Holds(predicate) => Self::Fails(predicate),
            Self::Fails(predicate) => Self::Holds(predicate),
        }
    }
}

impl Literal {
    /// The literal that `formula` spells, if it is an equality or a predicate over plain terms,
    /// under any number of `!`.
    pub fn from_formula(terms: &Terms, mut formula: Node) -> Option<Self> {
        let mut is_negated = false;
        while terms.operator(formula) == Some(Operator::Not) {
            formula = terms.graph().successors(formula)[0];
            is_negated = !is_negated;
        }
        let literal = Self::atomic(terms, formula)?;
        check_terms(terms, formula, &mut FxHashMap::default()).ok()?;
        Some(if is_negated { !literal } else { literal })
    }

    /// The literal for a formula that has no connective at its top.
    pub(super) fn atomic(terms: &Terms, formula: Node) -> Option<Self> {
        match (terms.operator(formula), terms.graph().successors(formula)) {
            (None, _) => Some(Self::Holds(formula)),
            (Some(Operator::Equal), &[a, b]) => Some(Self::Equal(a, b)),
            _ => None,
        }
    }
}

/// The error of a formula that has `&`, `|`, `!` or `=` where a term belongs, as in `f(a & b)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct MisplacedOperator {
    /// The subformula that stands in place of a term.
    pub node: Node,
}

impl fmt::Display for MisplacedOperator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "node {} is a formula where a term belongs", self.node)
    }
}

impl std::error::Error for MisplacedOperator {}

pub(super) type Checked = Result<(), MisplacedOperator>;

/// Checks that there is no operator below the top of an atomic formula.
pub(super) fn check_terms(
    terms: &Terms,
    atomic: Node,
    memo: &mut FxHashMap<Node, Checked>,
) -> Checked {
    let mut arguments = terms.graph().successors(atomic).iter();
    arguments.try_for_each(|&argument| {
        terms.fold(argument, memo, |node, below| match terms.operator(node) {
            Some(_) => Err(MisplacedOperator { node }),
            None => below.iter().copied().collect(),
        })
    })
}
