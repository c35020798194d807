//! The off-line algorithms against the naive fixpoint.

use crate::oracle::*;
use clif_gvn::congruence::*;
use fastrand::Rng;

fn leaders(classes: &Classes, len: usize) -> Vec<usize> {
    (0..len).map(|n| index(classes.find(node(n)))).collect()
}

#[test]
fn partition_matches_the_fixpoint() {
    let mut partition = Partition::default();
    for seed in 0..4000 {
        let specs = random_dag(&mut Rng::with_seed(seed));
        let classes = partition.run(&build(&specs)).unwrap();
        let expected = closure(&specs, &[]);
        assert_eq!(leaders(classes, specs.len()), expected, "seed {seed}");
    }
}

#[test]
fn single_equivalence_matches_the_fixpoint() {
    let mut single = SingleEquivalence::default();
    for seed in 0..4000 {
        let rng = &mut Rng::with_seed(seed);
        let specs = random_dag(rng);
        let (a, b) = (rng.usize(..specs.len()), rng.usize(..specs.len()));
        let classes = single.run(&build(&specs), node(a), node(b)).unwrap();
        let expected = closure(&specs, &[(a, b)]);
        assert_eq!(leaders(classes, specs.len()), expected, "seed {seed}");
    }
}

/// A random graph in which up to two edges were sent anywhere.
fn random_graph(rng: &mut Rng) -> Vec<Spec> {
    let mut specs = random_dag(rng);
    for (user, target) in random_equations(rng, specs.len(), 2) {
        if let Spec::Apply { successors, .. } = &mut specs[user]
            && let Some(last) = successors.last_mut()
        {
            *last = target;
        }
    }
    specs
}

/// Checks that `outcome` is the closure if that is acyclic, and otherwise names a cycle.
fn check_acyclic(specs: &[Spec], expected: &[usize], outcome: Result<&Classes, Cycle>) -> bool {
    match outcome {
        Ok(classes) => {
            assert_eq!(leaders(classes, specs.len()), expected);
            assert!(!(0..specs.len()).any(|at| is_on_cycle(specs, expected, at)));
        }
        Err(cycle) => assert!(is_on_cycle(specs, expected, index(cycle.node))),
    }
    outcome.is_ok()
}

#[test]
fn algorithms_for_acyclic_graphs_report_a_cycle() {
    let (mut partition, mut single) = (Partition::default(), SingleEquivalence::default());
    let mut cyclic = 0;
    for seed in 0..500 {
        let specs = random_graph(&mut Rng::with_seed(seed));
        let (graph, expected) = (build(&specs), closure(&specs, &[]));
        cyclic += usize::from(!check_acyclic(&specs, &expected, partition.run(&graph)));
        check_acyclic(&specs, &expected, single.run(&graph, node(0), node(0)));
    }
    assert!(cyclic > 20);
}

#[test]
fn general_closure_matches_the_fixpoint() {
    let mut closures = [Closure::default(), Closure::ordered()];
    for seed in 0..2000 {
        let rng = &mut Rng::with_seed(seed);
        let specs = random_graph(rng);
        let equations = random_equations(rng, specs.len(), 6);
        let (graph, expected) = (build(&specs), closure(&specs, &equations));
        for closure in &mut closures {
            let classes = closure.run(&graph, &nodes(&equations));
            assert_eq!(leaders(classes, specs.len()), expected, "seed {seed}");
        }
    }
}

/// Each merge of two leaves makes the next, so the wide nodes are entered again and again, and
/// their outdated entries come to outnumber the graph.
#[test]
fn general_closure_survives_emptying_its_table() {
    let apply = |label, successors| Spec::Apply {
        label,
        ordered: false,
        successors,
    };
    let mut specs = vec![Spec::Variable; 40];
    specs.extend((0..40).map(|leaf| apply(0, vec![leaf])));
    specs.extend((1..40).map(|label| apply(label / 2, (label as usize % 2..40).collect())));
    specs.extend([apply(1, vec![0; 40])]);
    let mut equations: Vec<_> = (0..39).map(|leaf| (41 + leaf, leaf)).collect();
    equations.push((38, 39));
    for mut general in [Closure::default(), Closure::ordered()] {
        let classes = general.run(&build(&specs), &nodes(&equations));
        assert_eq!(leaders(classes, specs.len()), closure(&specs, &equations));
    }
}

#[test]
fn acyclic_closure_matches_the_fixpoint_or_finds_its_cycle() {
    let mut acyclic = AcyclicClosure::default();
    let mut successes = 0;
    for seed in 0..3000 {
        let rng = &mut Rng::with_seed(seed);
        let specs = random_graph(rng);
        let equations = random_equations(rng, specs.len(), 3);
        let outcome = acyclic.run(&build(&specs), &nodes(&equations));
        successes += usize::from(check_acyclic(&specs, &closure(&specs, &equations), outcome));
    }
    assert!((500..2500).contains(&successes));
}

#[test]
fn frozen_closure_matches_the_fixpoint_on_later_terms() {
    for seed in 0..200 {
        let (rng, terms) = (&mut Rng::with_seed(seed), &mut new_terms());
        let mut term = |terms: &mut Terms| index(random_term(rng, terms, FUNCTIONS, 2));
        let equations: Vec<_> = (0..3).map(|_| (term(terms), term(terms))).collect();
        let frozen = FrozenClosure::new(terms, &nodes(&equations));
        let queries: Vec<_> = (0..12).map(|_| term(terms)).collect();
        let expected = closure(&specs_of(terms), &equations);
        for (&a, &b) in queries
            .iter()
            .flat_map(|a| queries.iter().map(move |b| (a, b)))
        {
            let answer = frozen.are_equal(terms, node(a), node(b));
            assert_eq!(answer, expected[a] == expected[b], "seed {seed}");
        }
    }
}

/// The definition of a unifier as a fixpoint, or `None` on a clash.
fn naive_unifier(specs: &[Spec], equations: &[(usize, usize)]) -> Option<Vec<usize>> {
    let mut classes: Vec<_> = (0..specs.len()).collect();
    let mut pending = equations.to_vec();
    let blank = vec![0; specs.len()];
    while let Some((a, b)) = pending.pop() {
        if !join(&mut classes, a, b) {
            continue;
        }
        let members = (0..specs.len()).filter(|&at| classes[at] == classes[a]);
        let bound: Vec<_> = members
            .map(|at| &specs[at])
            .filter(|s| **s != Spec::Variable)
            .collect();
        for pair in bound.windows(2) {
            if pair[0].signature(&blank) != pair[1].signature(&blank) {
                return None;
            }
            let below = pair[0].successors().iter().zip(pair[1].successors());
            pending.extend(below.map(|(&a, &b)| (a, b)));
        }
    }
    Some(classes)
}

#[test]
fn unification_matches_its_definition() {
    let mut outcomes = [0; 3];
    for seed in 0..2000 {
        let (rng, terms) = (&mut Rng::with_seed(seed), &mut Terms::default());
        let mut pool: Vec<_> = ["?x", "?y", "?z", "a"]
            .map(|t| terms.parse(t).unwrap())
            .into();
        for _ in 0..8 {
            let arguments = [(); 2].map(|()| pool[rng.usize(..pool.len())]);
            pool.push(terms.apply("f", &arguments[usize::from(rng.u8(..5) == 0)..]));
        }
        let specs = specs_of(terms);
        let equations = random_equations(rng, specs.len(), 3);
        let expected = naive_unifier(&specs, &equations);
        let cyclic = unify_cyclic(terms.graph(), &nodes(&equations)).ok();
        assert_eq!(
            cyclic.as_ref().map(|u| leaders(u.classes(), specs.len())),
            expected
        );
        match (unify(terms.graph(), &nodes(&equations)), expected) {
            (Ok(unifier), Some(classes)) => {
                assert!(!(0..specs.len()).any(|at| is_on_cycle(&specs, &classes, at)));
                for (a, b) in nodes(&equations) {
                    assert_eq!(
                        unifier.apply(terms, a).unwrap(),
                        unifier.apply(terms, b).unwrap()
                    );
                }
                outcomes[0] += 1;
            }
            (Err(NoUnifier::Cycle(at)), Some(classes)) => {
                assert!(is_on_cycle(&specs, &classes, index(at)));
                assert_eq!(cyclic.unwrap().apply(terms, at), None);
                outcomes[1] += 1;
            }
            (Err(NoUnifier::Clash(a, b)), None) => {
                let arity = |term| terms.graph().successors(term).len();
                assert_ne!(arity(a), arity(b));
                outcomes[2] += 1;
            }
            other => panic!("seed {seed}: {other:?}"),
        }
    }
    assert!(outcomes.iter().all(|&count| count > 100), "{outcomes:?}");
}

#[test]
fn unification_declines_to_pair_unordered_successors() {
    let mut terms = new_terms();
    let [x, left, right] = ["?x", "plus(?y, a)", "plus(?z, b)"].map(|t| terms.parse(t).unwrap());
    assert_eq!(unify(terms.graph(), &[(x, left)]).unwrap().binding(x), left);
    let refusal = unify(terms.graph(), &[(left, right)]).unwrap_err();
    assert_eq!(refusal, NoUnifier::Unordered(left, right));
}

/// The method of Aho, Beeri and Ullman. Zero is the distinguished symbol of every column.
fn chase(width: usize, relations: &[Vec<usize>], rules: &[(Vec<usize>, Vec<usize>)]) -> bool {
    let row = |(at, has): (usize, &Vec<usize>)| -> Vec<usize> {
        (0..width)
            .map(|c| if has.contains(&c) { 0 } else { at + 1 })
            .collect()
    };
    let mut rows: Vec<_> = relations.iter().enumerate().map(row).collect();
    loop {
        let before = rows.clone();
        for (from, to) in rules {
            for (i, j) in (0..rows.len()).flat_map(|i| (0..i).map(move |j| (i, j))) {
                if from.iter().any(|&c| rows[i][c] != rows[j][c]) {
                    continue;
                }
                for &c in to {
                    let (low, high) = (rows[i][c].min(rows[j][c]), rows[i][c].max(rows[j][c]));
                    rows.iter_mut()
                        .filter(|row| row[c] == high)
                        .for_each(|row| row[c] = low);
                }
            }
        }
        if rows == before {
            return rows.contains(&vec![0; width]);
        }
    }
}

#[test]
fn lossless_join_matches_the_tableau_method() {
    let mut lossless = 0;
    for seed in 0..2000 {
        let rng = &mut Rng::with_seed(seed);
        let mut some =
            |count| -> Vec<usize> { (0..rng.usize(count)).map(|_| rng.usize(..6)).collect() };
        let relations: Vec<_> = (0..4).map(|_| some(2..6)).collect();
        let mut rules: Vec<_> = (0..5).map(|_| (some(0..4), some(1..3))).collect();
        rules.push(((0..6).collect(), vec![0]));
        let names =
            |columns: &[usize]| -> Vec<_> { columns.iter().map(usize::to_string).collect() };
        let mut schema = Schema::default();
        for relation in &relations {
            schema.add_relation(&names(relation));
        }
        for (from, to) in &rules {
            schema.add_dependency(&names(from), &names(to));
        }
        let expected = chase(6, &relations, &rules);
        assert_eq!(schema.has_lossless_join(), expected, "seed {seed}");
        lossless += usize::from(expected);
    }
    assert!((200..1800).contains(&lossless));
}

/// Hundreds of nodes of one height share a few successors, so few are settled by the first bucket.
#[test]
fn partition_splits_crowded_levels() {
    let mut partition = Partition::default();
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let mut specs = vec![Spec::Variable; 4];
        specs.extend((0..200).map(|_| Spec::random(rng, 4)));
        specs.extend((0..100).map(|_| Spec::random(rng, 30)));
        let classes = partition.run(&build(&specs)).unwrap();
        assert_eq!(leaders(classes, specs.len()), closure(&specs, &[]));
    }
}
