//! The off-line algorithms against the naive fixpoint.

use crate::oracle::{build, closure, index, node, random_dag};
use clif_gvn::congruence::{Classes, Partition, SingleEquivalence};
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
