//! `clif_gvn::congruence`.

use crate::implements;
use clif_gvn::congruence::*;
use std::error::Error;
use std::fmt::{Debug, Display};
use std::hash::Hash;

fn parsed<const N: usize>(terms: &mut Terms, texts: [&str; N]) -> [Node; N] {
    texts.map(|text| terms.parse(text).unwrap())
}

#[test]
fn types_keep_their_traits() {
    implements!(Node, Label: Copy + Debug + Display + Hash + Ord + cranelift_entity::EntityRef);
    implements!(Cycle, Inconsistent, MisplacedOperator, NoUnifier, OverBudget, Refused: Copy + Eq + Error);
    implements!(ParseError: Clone + Eq + Error);
    implements!(Literal: Copy + Debug + Eq + Hash);
    implements!(Mark: Copy + Debug + Eq);
    implements!(Axioms, Classes, Collection, Graph, OnlineClosure, Schema, Solver, Terms: Clone + Debug + Default);
    implements!(AcyclicClosure, Closure, Partition, SingleEquivalence: Debug + Default);
    implements!(FrozenClosure, Model, SmallestTerms<'_>, Unifier: Clone + Debug);
    implements!(Classes: Eq);
}

#[test]
fn graphs_and_offline_closures() {
    let (f, mut graph) = (Label::from_u32(0), Graph::default());
    let (a, b) = (graph.add_variable(), graph.add_variable());
    let (fa, fb) = (graph.add(f, &[a]), graph.add(f, &[b]));
    assert_eq!((graph.label(fa), graph.successors(fa)), (Some(f), &[a][..]));
    assert!(Closure::ordered().run(&graph, &[(a, b)]).same(fa, fb));

    let (ab, ba) = (
        graph.add_unordered(f, &[a, b]),
        graph.add_unordered(f, &[b, a]),
    );
    assert_eq!((graph.nodes().len(), graph.len()), (6, 6));
    assert_eq!(Closure::default().run(&graph, &[(a, b)]).count(), 3);
    assert!(
        AcyclicClosure::default()
            .run(&graph, &[(a, b)])
            .unwrap()
            .same(fa, fb)
    );
    assert!(
        SingleEquivalence::default()
            .run(&graph, a, b)
            .unwrap()
            .same(fa, fb)
    );
    let mut partition = Partition::default();
    let classes: &Classes = partition.run(&graph).unwrap();
    assert_eq!(classes.find(ab), classes.find(ba));

    graph.set_successor(fa, 0, fa);
    assert_eq!(partition.run(&graph).unwrap_err().node, fa);
    graph.clear();
    assert!(graph.is_empty());

    let mut schema = Schema::default();
    schema.add_relation(&["a", "b"]);
    schema.add_relation(&["b", "c"]);
    schema.add_dependency(&["b"], &["c"]);
    assert!(schema.has_lossless_join());
}

#[test]
fn the_online_closure() {
    let [f, one] = [0, 1].map(Label::from_u32);
    let mut closure = OnlineClosure::default();
    let (a, b, c) = (
        closure.add_variable(),
        closure.add_variable(),
        closure.add_constant(one),
    );
    let (fa, fb) = (closure.add(f, &[a]), closure.add(f, &[b]));
    closure.add_unordered(f, &[a, b]);
    assert_eq!((closure.len(), closure.graph().len()), (6, 6));
    let mark: Mark = closure.mark();
    assert_eq!(closure.assert_equal(a, b), Ok(true));
    assert_eq!(closure.assert_equal_within(a, c, 100), Ok(true));
    assert_eq!(
        (closure.constant(b), closure.members(b).count()),
        (Some(one), 3)
    );
    assert!(closure.are_equal(fa, fb) && closure.find(a) == closure.find(c));
    assert_eq!(closure.assert_unequal(fa, fb), Err(Inconsistent));
    closure.undo(mark);
    closure.assert_unequal(fa, fb).unwrap();
    assert!(closure.are_unequal(a, b));
    assert_eq!(closure.are_unequal_within(a, b, 100), Some(true));
    let refused = closure.assert_equal_within(a, b, 100).unwrap_err();
    assert!(refused == Refused::Inconsistent && refused != Refused::OverBudget);
    closure.clear();
    assert!(closure.is_empty());
}

#[test]
fn terms_and_unification() {
    let mut terms = Terms::with_commutative(&["add"]);
    let (x, a) = (terms.variable("x"), terms.apply("a", &[]));
    let (fx, fa) = (terms.apply("f", &[x]), terms.apply("f", &[a]));
    assert_eq!(Some(terms.label("f")), terms.graph().label(fa));
    assert_eq!(
        (terms.name(fa), &*terms.display(fa).to_string()),
        ("f", "f(a)")
    );
    let error: ParseError = terms.parse("f(").unwrap_err();
    assert!(error.column > 0usize);
    assert!(FrozenClosure::new(&terms, &[(x, a)]).are_equal(&terms, fx, fa));

    let unifier: Unifier = unify(terms.graph(), &[(fx, fa)]).unwrap();
    assert!(unifier.classes().same(x, a));
    assert_eq!(
        (unifier.binding(x), unifier.apply(&mut terms, fx)),
        (a, Some(fa))
    );
    let failure = |a, b| unify(terms.graph(), &[(a, b)]).unwrap_err();
    assert!(matches!(failure(a, fa), NoUnifier::Clash(_, _)));
    assert!(matches!(failure(x, fx), NoUnifier::Cycle(_)));
    assert_ne!(failure(a, fa), NoUnifier::Unordered(a, fa));
    assert!(unify_cyclic(terms.graph(), &[(x, fx)]).is_ok());
}

#[test]
fn the_solver() {
    let mut terms = Terms::default();
    let mut solver = Solver::with_lists(&mut terms);
    let [a, b, fa, fb, p, formula] = parsed(&mut terms, ["a", "b", "f(a)", "f(b)", "p", "a = b"]);
    let equal = Literal::from_formula(&terms, formula).unwrap();
    assert!(matches!(
        (equal, !equal),
        (Literal::Equal(..), Literal::Unequal(..))
    ));
    assert_eq!(!Literal::Holds(p), Literal::Fails(p));
    solver.push();
    solver.assert(&terms, equal).unwrap();
    assert!(solver.implies(&terms, Literal::Equal(fa, fb)));
    assert_eq!(
        solver.explain(&terms, Literal::Equal(fa, fb)),
        Some(vec![equal])
    );
    assert!(solver.pop());

    let mut model: Model = solver.satisfy(&terms, formula).unwrap().unwrap();
    assert!(model.holds(&terms, formula) && !model.literals().is_empty());
    assert_eq!(model.value(&terms, a), model.value(&terms, b));
    let inside = terms.apply("f", &[formula]);
    let error: MisplacedOperator = solver.satisfy(&terms, inside).unwrap_err();
    assert_eq!(error.node, formula);
}

#[test]
fn axioms_and_collections() {
    let mut terms = Terms::default();
    let mut axioms = Axioms::default();
    let x = terms.variable("x");
    let fx = terms.apply("f", &[x]);
    axioms.add(&terms, fx, x);
    let [a, fa, b, c] = parsed(&mut terms, ["a", "f(a)", "b", "c"]);
    assert_eq!(axioms.simplify(&mut terms, fa, 1000), a);

    let [formula] = parsed(&mut terms, ["a & a"]);
    assert_eq!(
        Axioms::boolean(&mut terms).simplify(&mut terms, formula, 1000),
        a
    );

    let mut collection = Collection::default();
    let [set, b, c] = [fa, b, c].map(|term| collection.to_set(&terms, term));
    let outcome: Result<(), OverBudget> = axioms.saturate(&mut collection, 1000);
    outcome.unwrap();
    let smallest: SmallestTerms = collection.smallest_terms();
    assert_eq!((smallest.size(set), smallest.term(&mut terms, set)), (1, a));
    let gb = collection.add(terms.label("g"), &[b]);
    assert!(collection.substitute(b, c));
    collection.normalize();
    assert!(collection.unify(gb, set));
    assert_eq!(
        (collection.find(gb), collection.set_count()),
        (collection.find(set), 2)
    );
    assert_eq!(
        collection.structures().count(),
        collection.structure_count()
    );
    assert!(!collection.graph().is_empty());
}
