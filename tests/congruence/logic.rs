//! The solver against the naive fixpoint, its explanations, and its models.

use crate::oracle::{FUNCTIONS, closure, index, new_terms, random_term, specs_of};
use clif_gvn::congruence::{Literal, Model, Node, Solver, Terms};
use fastrand::Rng;
use std::collections::HashMap;

const LIST_FUNCTIONS: &[(&str, usize)] = &[("cons", 2), ("car", 1), ("cdr", 1), ("f", 1)];

struct World {
    rng: Rng,
    terms: Terms,
    has_lists: bool,
}

impl World {
    fn new(seed: u64) -> Self {
        Self {
            rng: Rng::with_seed(seed),
            terms: new_terms(),
            has_lists: seed % 2 == 1,
        }
    }

    fn solver(&mut self) -> Solver {
        match self.has_lists {
            true => Solver::with_lists(&mut self.terms),
            false => Solver::default(),
        }
    }

    fn atomic(&mut self) -> Node {
        let functions = if self.has_lists {
            LIST_FUNCTIONS
        } else {
            FUNCTIONS
        };
        let sides =
            [1, 2].map(|depth| random_term(&mut self.rng, &mut self.terms, functions, depth));
        match self.rng.u8(..8) {
            0 => self.terms.apply("p", &sides[..1]),
            1 | 2 => self.terms.apply("atom", &sides[..1]),
            _ => self.terms.apply("=", &sides),
        }
    }

    fn literal(&mut self) -> Literal {
        let atomic = self.atomic();
        let literal = Literal::from_formula(&self.terms, atomic).unwrap();
        if self.rng.u8(..3) == 0 {
            !literal
        } else {
            literal
        }
    }

    fn formula(&mut self, atoms: &[Node], depth: u32) -> Node {
        let formula = if depth == 0 {
            atoms[self.rng.usize(..atoms.len())]
        } else {
            let arity = self.rng.usize(2..4);
            let operands: Vec<_> = (0..arity).map(|_| self.formula(atoms, depth - 1)).collect();
            self.terms.apply(["&", "|", "&"][depth as usize], &operands)
        };
        let is_negated = depth < 2 && self.rng.u8(..3) == 0;
        if is_negated {
            self.terms.apply("!", &[formula])
        } else {
            formula
        }
    }

    /// Nelson and Oppen's procedures, word for word, over the naive fixpoint.
    fn is_consistent(&self, literals: &[Literal]) -> bool {
        let terms = &mut self.terms.clone();
        let truth = [terms.apply("true", &[]), terms.apply("false", &[])];
        let (mut equal, mut unequal) = (Vec::new(), vec![(truth[0], truth[1])]);
        for &literal in literals {
            match literal {
                Literal::Equal(a, b) => equal.push((a, b)),
                Literal::Unequal(a, b) => unequal.push((a, b)),
                Literal::Holds(predicate) => equal.push((predicate, truth[0])),
                Literal::Fails(predicate) if self.has_lists && terms.name(predicate) == "atom" => {
                    let parts =
                        ["u", "v"].map(|name| terms.variable(&format!("{name}{predicate}")));
                    let pair = terms.apply("cons", &parts);
                    equal.push((pair, terms.graph().successors(predicate)[0]));
                }
                Literal::Fails(predicate) => equal.push((predicate, truth[1])),
                _ => unreachable!(),
            }
        }
        for term in terms.graph().nodes() {
            if let ("cons", &[first, rest]) = (terms.name(term), terms.graph().successors(term)) {
                for (name, value) in [("car", first), ("cdr", rest), ("atom", truth[1])] {
                    equal.push((terms.apply(name, &[term]), value));
                }
            }
        }
        let equal: Vec<_> = equal.iter().map(|&(a, b)| (index(a), index(b))).collect();
        let classes = closure(&specs_of(terms), &equal);
        unequal
            .iter()
            .all(|&(a, b)| classes[index(a)] != classes[index(b)])
    }

    fn evaluate(&self, formula: Node, atomic: &mut impl FnMut(Node) -> bool) -> bool {
        let mut operands = self.terms.graph().successors(formula).iter();
        match self.terms.name(formula) {
            "&" => operands.all(|&operand| self.evaluate(operand, atomic)),
            "|" => operands.any(|&operand| self.evaluate(operand, atomic)),
            "!" => !operands.any(|&operand| self.evaluate(operand, atomic)),
            _ => atomic(formula),
        }
    }

    /// Checks that the model's functions are functions, and that its lists obey the axioms.
    fn check_laws(&mut self, model: &mut Model) {
        let terms = &mut self.terms;
        let mut results = HashMap::new();
        for term in terms.graph().nodes() {
            let (name, below) = (terms.name(term).to_owned(), terms.graph().successors(term));
            let mut values: Vec<_> = below.iter().map(|&t| model.value(terms, t)).collect();
            if name == "plus" {
                values.sort_unstable();
            }
            let result = match name.as_str() {
                "&" | "|" | "!" | "=" => continue,
                "p" | "atom" => u32::from(model.holds(terms, term)),
                _ => model.value(terms, term),
            };
            assert_eq!(
                *results
                    .entry((name.clone(), values.clone()))
                    .or_insert(result),
                result
            );
            if self.has_lists && name != "p" && name != "atom" {
                let [car, cdr, atom] =
                    ["car", "cdr", "atom"].map(|name| terms.apply(name, &[term]));
                let rebuilt = terms.apply("cons", &[car, cdr]);
                assert_eq!(
                    model.holds(terms, atom),
                    model.value(terms, rebuilt) != result
                );
                if name == "cons" {
                    assert_eq!(values, [car, cdr].map(|part| model.value(terms, part)));
                    assert!(!model.holds(terms, atom));
                }
            }
        }
    }
}

#[test]
fn answers_match_the_fixpoint_and_explanations_suffice() {
    let (mut explained, mut left_out) = (0, 0);
    for seed in 0..150 {
        let mut world = World::new(seed);
        let mut solver = world.solver();
        let (mut asserted, mut scopes) = (Vec::new(), Vec::new());
        for _ in 0..16 {
            let literal = world.literal();
            let is_consistent = world.is_consistent(&[&asserted[..], &[literal]].concat());
            assert_eq!(
                solver.implies(&world.terms, !literal),
                !is_consistent,
                "seed {seed}"
            );
            let explanation = solver.explain(&world.terms, !literal);
            assert_eq!(explanation.is_none(), is_consistent);
            if let Some(reasons) = explanation {
                assert!(reasons.iter().all(|reason| asserted.contains(reason)));
                assert!(
                    !world.is_consistent(&[&reasons[..], &[literal]].concat()),
                    "seed {seed}"
                );
                explained += usize::from(reasons.len() > 1);
                left_out += asserted.len() - reasons.len();
            }
            assert_eq!(solver.assert(&world.terms, literal).is_ok(), is_consistent);
            asserted.extend(is_consistent.then_some(literal));
            match world.rng.u8(..8) {
                0 => {
                    solver.push();
                    scopes.push(asserted.len());
                }
                1 => {
                    assert_eq!(solver.pop(), !scopes.is_empty());
                    asserted.truncate(scopes.pop().unwrap_or(usize::MAX));
                }
                _ => {}
            }
        }
    }
    assert!(explained > 50 && left_out > 500, "{explained} {left_out}");
}

#[test]
fn models_satisfy_their_formulas_and_the_rest_have_none() {
    let mut satisfiable = 0;
    for seed in 0..300 {
        let mut world = World::new(seed);
        let mut solver = world.solver();
        let given = world.literal();
        let given = solver.assert(&world.terms, given).map(|()| given);
        let atoms: Vec<_> = (0..5).map(|_| world.atomic()).collect();
        let halves = [(); 2].map(|()| world.formula(&atoms, 2));
        let formula = world.terms.apply("&", &halves);
        let terms = &world.terms;
        if let Some(mut model) = solver.satisfy(terms, formula).unwrap() {
            let mut atomic = |atom| match *terms.graph().successors(atom) {
                [a, b] => model.value(terms, a) == model.value(terms, b),
                _ => model.holds(terms, atom),
            };
            assert!(world.evaluate(formula, &mut atomic), "seed {seed}");
            assert!(model.holds(terms, formula));
            assert!(given.iter().all(|given| model.literals().contains(given)));
            world.check_laws(&mut model);
            satisfiable += 1;
            continue;
        }
        for bits in 0..1 << atoms.len() {
            let value = |atom| bits >> atoms.iter().position(|&a| a == atom).unwrap() & 1 == 1;
            let literals = atoms.iter().map(|&atom| {
                let literal = Literal::from_formula(terms, atom).unwrap();
                if value(atom) { literal } else { !literal }
            });
            let literals: Vec<_> = literals.chain(given).collect();
            let is_true = world.evaluate(formula, &mut { value });
            assert!(!is_true || !world.is_consistent(&literals), "seed {seed}");
        }
    }
    assert!((50..250).contains(&satisfiable), "{satisfiable}");
}

#[test]
fn pigeons_fit_only_if_there_are_holes_enough() {
    for (pigeons, holes) in [(6, 6), (6, 5)] {
        let mut clauses = Vec::new();
        for pigeon in 0..pigeons {
            let places: Vec<_> = (0..holes)
                .map(|hole| format!("p{pigeon} = h{hole}"))
                .collect();
            clauses.push(format!("({})", places.join(" | ")));
            clauses.extend((0..pigeon).map(|other| format!("f(p{pigeon}) != f(p{other})")));
        }
        let mut terms = Terms::default();
        let formula = terms.parse(&clauses.join(" & ")).unwrap();
        let model = Solver::default().satisfy(&terms, formula).unwrap();
        assert_eq!(model.is_some(), pigeons <= holes);
    }
}

#[test]
fn empty_connectives_are_truth_and_falsehood() {
    let mut terms = Terms::default();
    let [all, any] = ["&", "|"].map(|name| terms.apply(name, &[]));
    assert!(Solver::default().satisfy(&terms, all).unwrap().is_some());
    assert!(Solver::default().satisfy(&terms, any).unwrap().is_none());
}

#[test]
fn a_formula_in_place_of_a_term_is_an_error() {
    let mut terms = Terms::default();
    let (formula, inner) = (
        terms.parse("f(g(p & q)) = a").unwrap(),
        terms.parse("p & q").unwrap(),
    );
    assert_eq!(
        Solver::default().satisfy(&terms, formula).unwrap_err().node,
        inner
    );
    assert_eq!(Literal::from_formula(&terms, formula), None);
}
