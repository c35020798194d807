//! Collections of structures, and the two simplifiers against truth tables.

use crate::oracle::{FUNCTIONS, Spec, closure, index, new_terms, node, random_term, specs_of};
use clif_gvn::congruence::{Axioms, Collection, Node, Terms};
use fastrand::Rng;
use std::collections::BTreeSet;

const CONNECTIVES: &[(&str, usize)] = &[("&", 2), ("|", 2), ("!", 1)];

fn size(terms: &Terms, term: Node) -> u64 {
    let below = terms.graph().successors(term).iter();
    1 + below.map(|&term| size(terms, term)).sum::<u64>()
}

fn truth_table(terms: &Terms, formula: Node) -> u8 {
    let operand = |at: usize| truth_table(terms, terms.graph().successors(formula)[at]);
    match terms.name(formula) {
        "&" => operand(0) & operand(1),
        "|" => operand(0) | operand(1),
        "!" => !operand(0),
        "0" => 0,
        "1" => 0xff,
        "a" => 0xaa,
        "b" => 0xcc,
        _ => 0xf0,
    }
}

/// For each truth table, the size of the smallest formula.
fn fewest_symbols() -> [u64; 256] {
    let mut sizes = [99; 256];
    for leaf in [0, 0xff, 0xaa, 0xcc, 0xf0] {
        sizes[leaf] = 1;
    }
    loop {
        let before = sizes;
        for (a, b) in (0..256).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let both = sizes[a] + sizes[b] + 1;
            for (table, size) in [(a & b, both), (a | b, both), (a ^ 0xff, sizes[a] + 1)] {
                sizes[table] = sizes[table].min(size);
            }
        }
        if sizes == before {
            return sizes;
        }
    }
}

fn axioms(terms: &mut Terms, laws: &[(&str, &str)]) -> Axioms {
    let mut axioms = Axioms::default();
    for (left, right) in laws {
        let (left, right) = (terms.parse(left).unwrap(), terms.parse(right).unwrap());
        axioms.add(terms, left, right);
    }
    axioms
}

fn collection_of(terms: &mut Terms, names: &[&str]) -> Collection {
    let mut collection = Collection::default();
    for name in names {
        let leaf = terms.parse(name).unwrap();
        collection.to_set(terms, leaf);
    }
    collection
}

#[test]
fn collections_match_the_fixpoint_and_hold_no_duplicates() {
    for seed in 0..300 {
        let (rng, terms) = (&mut Rng::with_seed(seed), &mut new_terms());
        let mut collection = Collection::default();
        let mut equations = Vec::new();
        for _ in 0..4 {
            let [a, b, _] = [1, 2, 3].map(|depth| random_term(rng, terms, FUNCTIONS, depth));
            let sets = [a, b].map(|term| collection.to_set(terms, term));
            collection.substitute(sets[0], sets[1]);
            equations.push((index(a), index(b)));
        }
        let all = terms.graph().nodes();
        let sets: Vec<_> = all.map(|term| collection.to_set(terms, term)).collect();
        let specs = specs_of(terms);
        let classes = closure(&specs, &equations);
        let lowest = |set| sets.iter().position(|other| other == set).unwrap();
        assert_eq!(
            sets.iter().map(lowest).collect::<Vec<_>>(),
            classes,
            "seed {seed}"
        );

        let keys: Vec<Spec> = specs.iter().map(|spec| spec.signature(&classes)).collect();
        let distinct = (0..keys.len()).filter(|&at| !keys[..at].contains(&keys[at]));
        assert_eq!(collection.structure_count(), distinct.count());
        assert_eq!(
            collection.structure_count(),
            collection.structures().count()
        );
        assert_eq!(collection.set_count(), BTreeSet::from_iter(&classes).len());

        let (smallest, mut copy) = (collection.smallest_terms(), collection.clone());
        for (at, &set) in sets.iter().enumerate() {
            let term = smallest.term(terms, set);
            assert_eq!(copy.to_set(terms, term), set);
            assert_eq!(smallest.size(set), size(terms, term));
            assert!(size(terms, term) <= size(terms, node(at)));
        }
    }
}

#[test]
fn the_boolean_theory_of_three_variables_has_256_classes_and_minimizes() {
    let terms = &mut Terms::default();
    let mut theory = collection_of(terms, &["a", "b", "?x"]);
    Axioms::boolean(terms)
        .saturate(&mut theory, u64::MAX)
        .unwrap();
    assert_eq!(
        (theory.set_count(), theory.structure_count()),
        (256, 131_333)
    );

    let (smallest, fewest) = (theory.smallest_terms(), fewest_symbols());
    let mut tables = BTreeSet::new();
    for set in BTreeSet::from_iter(theory.structures().map(|structure| theory.find(structure))) {
        let formula = smallest.term(terms, set);
        assert_eq!(
            size(terms, formula),
            fewest[truth_table(terms, formula) as usize]
        );
        tables.insert(truth_table(terms, formula));
    }
    assert_eq!(tables.len(), 256);
}

#[test]
fn saturation_finds_a_group_from_its_presentation() {
    let terms = &mut Terms::default();
    let laws = [
        ("m(e, ?x)", "?x"),
        ("m(?x, e)", "?x"),
        ("m(r, m(r, r))", "e"),
        ("m(s, s)", "e"),
        ("m(s, r)", "m(r, m(r, s))"),
        ("m(m(?x, ?y), ?z)", "m(?x, m(?y, ?z))"),
    ];
    let mut group = Collection::default();
    axioms(terms, &laws).saturate(&mut group, 100_000).unwrap();
    assert_eq!((group.set_count(), group.structure_count()), (6, 6 * 6 + 3));
}

#[test]
fn saturation_handles_more_sets_than_its_tables() {
    let terms = &mut Terms::default();
    let names: Vec<_> = (0..600).map(|at| format!("c{at}")).collect();
    let mut theory = collection_of(terms, &Vec::from_iter(names.iter().map(String::as_str)));
    let laws = [("f(f(?x))", "?x"), ("h(?x, ?x, ?x)", "f(?x)")];
    axioms(terms, &laws).saturate(&mut theory, 100_000).unwrap();
    assert_eq!(
        (theory.set_count(), theory.structure_count()),
        (1200, 600 + 2 * 1200)
    );
}

#[test]
fn saturation_of_an_infinite_theory_runs_out_of_budget() {
    let terms = &mut Terms::default();
    let mut theory = collection_of(terms, &["a"]);
    let outcome = axioms(terms, &[("f(?x, ?y)", "f(?y, ?x)")]).saturate(&mut theory, 5000);
    assert!(outcome.is_err());
}

#[test]
fn goal_directed_search_keeps_the_meaning_and_mostly_finds_the_minimum() {
    let (terms, fewest) = (&mut Terms::default(), fewest_symbols());
    let axioms = Axioms::boolean(terms);
    let mut minimal = 0;
    for seed in 0..60 {
        let formula = random_term(&mut Rng::with_seed(seed), terms, CONNECTIVES, 6);
        let simpler = axioms.simplify(terms, formula, 30_000);
        assert_eq!(truth_table(terms, simpler), truth_table(terms, formula));
        assert!(size(terms, simpler) <= size(terms, formula));
        minimal +=
            usize::from(size(terms, simpler) == fewest[truth_table(terms, formula) as usize]);
        assert_eq!(axioms.simplify(terms, formula, 0), formula);
    }
    assert!(minimal >= 50, "{minimal}");
}

#[test]
fn goal_directed_search_matches_commutative_operands_either_way() {
    let terms = &mut new_terms();
    let axioms = axioms(
        terms,
        &[("plus(?x, neg(?x))", "zero"), ("plus(?x, zero)", "?x")],
    );
    let term = terms
        .parse("plus(plus(neg(a), a), plus(neg(b), c))")
        .unwrap();
    assert_eq!(
        axioms.simplify(terms, term, 1000),
        terms.parse("plus(c, neg(b))").unwrap()
    );
}
