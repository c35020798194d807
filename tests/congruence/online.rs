//! The on-line closure against the naive fixpoint, through random runs of every operation.

use crate::oracle::{Spec, closure, index, node};
use clif_gvn::congruence::{Label, Node, OnlineClosure, Refused};
use fastrand::Rng;

/// Everything that was added and asserted.
#[derive(Clone, Default)]
struct Record {
    specs: Vec<Spec>,
    equal: Vec<(usize, usize)>,
    unequal: Vec<(usize, usize)>,
}

impl Record {
    fn constants(&self) -> impl Iterator<Item = (usize, u32)> {
        let specs = self.specs.iter().enumerate();
        specs.filter_map(|(at, spec)| match spec {
            Spec::Constant(label) => Some((at, *label)),
            _ => None,
        })
    }

    fn refutes(&self, a: usize, b: usize) -> bool {
        let classes = closure(&self.specs, &[&self.equal[..], &[(a, b)]].concat());
        let same = |a: usize, b: usize| a != b && classes[a] == classes[b];
        self.unequal.iter().any(|&(a, b)| same(a, b))
            || self
                .constants()
                .any(|(a, _)| self.constants().any(|(b, _)| same(a, b)))
    }

    fn check(&self, facts: &OnlineClosure) {
        assert_eq!(facts.len(), self.specs.len());
        let classes = closure(&self.specs, &self.equal);
        for (a, &class) in classes.iter().enumerate() {
            let expected: Vec<_> = (0..classes.len())
                .filter(|&b| classes[b] == class)
                .collect();
            let mut members: Vec<_> = facts.members(node(a)).map(index).collect();
            members.sort_unstable();
            assert_eq!(members, expected);
            assert_eq!(classes[index(facts.find(node(a)))], class);
            assert!(facts.are_equal(node(a), node(class)));
            let constant = self.constants().find(|&(at, _)| classes[at] == class);
            let constant = constant.map(|(_, label)| Label::from_u32(label));
            assert_eq!(facts.constant(node(a)), constant);
        }
    }

    fn add(&mut self, facts: &mut OnlineClosure, spec: Spec) {
        let successors: Vec<Node> = spec.successors().iter().map(|&s| node(s)).collect();
        let added = match spec {
            Spec::Variable => facts.add_variable(),
            Spec::Constant(label) => facts.add_constant(Label::from_u32(label)),
            Spec::Apply { label, ordered, .. } if ordered => {
                facts.add(Label::from_u32(label), &successors)
            }
            Spec::Apply { label, .. } => facts.add_unordered(Label::from_u32(label), &successors),
        };
        self.specs.push(spec);
        let classes = closure(&self.specs, &self.equal);
        let newest = self.specs.len() - 1;
        assert_eq!(classes[index(added)], classes[newest]);
        assert_eq!(index(added) == newest, classes[newest] == newest);
        self.specs.truncate(facts.len());
    }
}

#[test]
fn random_runs_match_the_fixpoint() {
    let mut facts = OnlineClosure::default();
    for seed in 0..300 {
        let rng = &mut Rng::with_seed(seed);
        let mut record = Record::default();
        let mut scopes = Vec::new();
        facts.clear();
        record.add(&mut facts, Spec::Variable);
        for _ in 0..90 {
            let (a, b) = (rng.usize(..facts.len()), rng.usize(..facts.len()));
            let were_equal = facts.are_equal(node(a), node(b));
            let steps = if rng.bool() { rng.usize(..12) } else { 1 << 20 };
            match rng.u8(..20) {
                0 => record.add(&mut facts, Spec::Constant(rng.u32(..3))),
                1..=3 => match facts.assert_equal_within(node(a), node(b), steps) {
                    Ok(is_news) => {
                        assert!(!record.refutes(a, b));
                        assert_eq!(is_news, !were_equal);
                        record.equal.push((a, b));
                    }
                    Err(Refused::Inconsistent) => assert!(record.refutes(a, b)),
                    Err(_) => assert!(steps < 12),
                },
                4 => {
                    assert_eq!(facts.assert_unequal(node(a), node(b)).is_err(), were_equal);
                    record.unequal.extend((!were_equal).then_some((a, b)));
                }
                5..=7 => match facts.are_unequal_within(node(a), node(b), steps) {
                    Some(answer) => assert_eq!(answer, record.refutes(a, b)),
                    None => assert!(steps < 12),
                },
                8 | 9 => scopes.push((facts.mark(), record.clone())),
                10 => {
                    if let Some((mark, earlier)) = scopes.pop() {
                        facts.undo(mark);
                        record = earlier;
                    }
                }
                _ => record.add(&mut facts, Spec::random(rng, record.specs.len())),
            }
            record.check(&facts);
        }
    }
}
