//! Equations with variables, compiled to straight-line programs.

use super::collection::Collection;
use crate::congruence::ids::Node;
use crate::congruence::signature::{Head, Kind, Signature};
use crate::congruence::terms::Terms;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

/// The laws of Boolean algebra. Some follow from the others, and are here to shorten the search.
const BOOLEAN: [(&str, &str); 20] = [
    ("!0", "1"),
    ("!1", "0"),
    ("!!?x", "?x"),
    ("?x & 1", "?x"),
    ("?x | 0", "?x"),
    ("?x & 0", "0"),
    ("?x | 1", "1"),
    ("?x & ?x", "?x"),
    ("?x | ?x", "?x"),
    ("?x & !?x", "0"),
    ("?x | !?x", "1"),
    ("?x & ?y", "?y & ?x"),
    ("?x | ?y", "?y | ?x"),
    ("?x & (?x | ?y)", "?x"),
    ("?x | ?x & ?y", "?x"),
    ("!(?x & ?y)", "!?x | !?y"),
    ("!(?x | ?y)", "!?x & !?y"),
    ("?x & ?y & ?z", "?x & (?y & ?z)"),
    ("?x & (?y | ?z)", "?x & ?y | ?x & ?z"),
    ("?x | ?y | ?z", "?x | (?y | ?z)"),
];

/// One distinct subterm of an axiom.
#[derive(Clone, Debug)]
pub(super) struct Step {
    pub(super) head: Head,
    /// If it is a variable, which of the axiom's.
    pub(super) variable: Option<usize>,
    /// Earlier steps.
    pub(super) operands: SmallVec<[usize; 2]>,
}

impl Step {
    /// The set of this subterm, given the sets of the earlier ones.
    #[inline]
    pub(super) fn instantiate(&self, collection: &mut Collection, sets: &[Node]) -> Node {
        let successors: SmallVec<[Node; 4]> = self.operands.iter().map(|&at| sets[at]).collect();
        collection.intern(Signature {
            head: self.head,
            successors: &successors,
        })
    }
}

#[derive(Clone, Debug)]
pub(super) struct Axiom {
    pub(super) steps: Vec<Step>,
    pub(super) variables: usize,
    /// The steps of the two sides.
    pub(super) sides: [usize; 2],
}

/// Equations that hold whatever terms stand for their variables.
///
/// [`saturate`](Self::saturate) builds a whole finite theory, after which every term has a known
/// smallest form. [`simplify`](Self::simplify) works on one term, in any theory, within a budget.
///
/// ```
/// use clif_gvn::congruence::{Axioms, Terms};
///
/// let mut terms = Terms::default();
/// let [twice, x, term] = ["flip(flip(?x))", "?x", "f(flip(flip(flip(a))))"]
///     .map(|text| terms.parse(text).unwrap());
/// let mut axioms = Axioms::default();
/// axioms.add(&terms, twice, x);
/// let simpler = axioms.simplify(&mut terms, term, 1000);
/// assert_eq!(terms.display(simpler).to_string(), "f(flip(a))");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Axioms {
    pub(super) axioms: Vec<Axiom>,
}

impl Axioms {
    /// The laws of Boolean algebra over `&`, `|`, `!`, `0` and `1`.
    pub fn boolean(terms: &mut Terms) -> Self {
        let mut axioms = Self::default();
        for (left, right) in BOOLEAN {
            let [left, right] =
                [left, right].map(|law| terms.parse(law).expect("a well-formed law"));
            axioms.add(terms, left, right);
        }
        axioms
    }

    /// Adds the axiom `left = right`.
    pub fn add(&mut self, terms: &Terms, left: Node, right: Node) {
        let (mut steps, mut memo) = (Vec::new(), FxHashMap::default());
        let mut variables = 0;
        let sides = [left, right].map(|side| {
            terms.fold(side, &mut memo, |node, operands| {
                let head = terms.graph().head(node);
                let variable = (head.kind() == Kind::Variable).then_some(variables);
                variables += usize::from(variable.is_some());
                steps.push(Step {
                    head,
                    variable,
                    operands: operands.into(),
                });
                steps.len() - 1
            })
        });
        self.axioms.push(Axiom {
            steps,
            variables,
            sides,
        });
    }
}
