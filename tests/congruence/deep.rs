//! Terms a million deep, on the default stack of a test thread.

use clif_gvn::congruence::*;
use std::sync::LazyLock;

const DEPTH: usize = 1_000_000;

/// `tower` is `f(f(…f(a)…))`.
struct Chain {
    terms: Terms,
    text: String,
    a: Node,
    tower: Node,
}

static CHAIN: LazyLock<Chain> = LazyLock::new(|| {
    let mut terms = Terms::default();
    let text = "f(".repeat(DEPTH) + "?a" + &")".repeat(DEPTH);
    let (a, tower) = (terms.variable("a"), terms.parse(&text).unwrap());
    Chain {
        terms,
        text,
        a,
        tower,
    }
});

/// The term `f(a)`.
fn fa() -> Node {
    Node::from_u32(CHAIN.a.as_u32() + 1)
}

#[test]
fn parse_and_print() {
    assert!(CHAIN.terms.display(CHAIN.tower).to_string() == CHAIN.text);
}

#[test]
fn off_line_closures() {
    let (graph, a, tower) = (CHAIN.terms.graph(), CHAIN.a, CHAIN.tower);
    assert!(Closure::default().run(graph, &[(a, fa())]).same(a, tower));
    assert!(
        SingleEquivalence::default()
            .run(graph, a, fa())
            .unwrap()
            .same(a, tower)
    );
    assert!(AcyclicClosure::default().run(graph, &[(a, tower)]).is_err());

    let mut graph = graph.clone();
    assert_eq!(Partition::default().run(&graph).unwrap().count(), DEPTH + 1);
    graph.set_successor(fa(), 0, tower);
    assert!(Partition::default().run(&graph).is_err());
}

#[test]
fn unification() {
    let below = CHAIN.terms.graph().successors(CHAIN.tower)[0];
    let outcome = unify(CHAIN.terms.graph(), &[(CHAIN.tower, below)]);
    assert!(matches!(outcome, Err(NoUnifier::Cycle(_))));
}

#[test]
fn explanation() {
    let (terms, mut solver) = (&CHAIN.terms, Solver::default());
    let apart = Literal::Unequal(CHAIN.a, CHAIN.tower);
    solver.assert(terms, apart).unwrap();
    assert_eq!(
        solver.explain(terms, Literal::Unequal(CHAIN.a, fa())),
        Some(vec![apart])
    );
}

#[test]
fn smallest_term() {
    let (mut terms, mut collection) = (CHAIN.terms.clone(), Collection::default());
    let set = collection.to_set(&terms, CHAIN.tower);
    assert_eq!(
        collection.smallest_terms().term(&mut terms, set),
        CHAIN.tower
    );
}

#[test]
fn formula() {
    let mut terms = Terms::default();
    let formula = terms.parse(&("!".repeat(DEPTH) + "a != a")).unwrap();
    assert!(
        Solver::default()
            .satisfy(&terms, formula)
            .unwrap()
            .is_none()
    );
}
