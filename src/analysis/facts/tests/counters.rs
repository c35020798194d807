//! Runs 8-bit loops, and holds what is known of the counter to every value that
//! it takes.

use super::super::Facts;
use super::model::{Bytes, EDGES, parse, relation};
use crate::analysis::flow::Flow;
use crate::ir::expr::Operand;
use crate::ir::width::Width::W8;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Block, Function, Value};

/// `for (i = start; i cc limit; i += step)`. A side is a constant, or unknown.
#[derive(Clone, Copy, Debug)]
struct Loop {
    start: Option<u8>,
    limit: Option<u8>,
    step: u8,
    cc: IntCC,
    /// Whether `i + step` is tested, not `i`.
    tests_next: bool,
    /// What is known on entry of `start` and `limit`.
    entry: Option<IntCC>,
}

const SIDES: [(Option<u8>, Option<u8>); 11] = [
    (None, None),
    (Some(0), None),
    (Some(100), None),
    (Some(128), None),
    (None, Some(127)),
    (None, Some(254)),
    (Some(0), Some(64)),
    (Some(250), Some(10)),
    (None, Some(0)),
    (None, Some(129)),
    (Some(64), Some(0)),
];

const ENTRIES: [Option<IntCC>; 5] = [
    None,
    Some(IntCC::UnsignedLessThan),
    Some(IntCC::UnsignedLessThanOrEqual),
    Some(IntCC::SignedLessThan),
    Some(IntCC::SignedLessThanOrEqual),
];

impl Loop {
    /// `v2` is the start, `v3` the limit, `v5` the entry test, `v6` the counter.
    fn function(self) -> Function {
        let side = |constant: Option<u8>, unknown| match constant {
            Some(byte) => format!("iconst.i8 {byte}"),
            None => format!("bnot {unknown}"),
        };
        let (start, limit) = (side(self.start, "v0"), side(self.limit, "v1"));
        let (step, entry) = (self.step, self.entry.unwrap_or(IntCC::Equal));
        let tested = if self.tests_next { "v7" } else { "v6" };
        // Half of the loops leave by the taken edge, with the operands swapped.
        let (test, edges) = match step % 2 == u8::from(self.tests_next) {
            true => (format!("{} {tested}, v3", self.cc), "block1(v7), block2"),
            false => (
                format!("{} v3, {tested}", self.cc.complement().swap_args()),
                "block2, block1(v7)",
            ),
        };
        parse(&format!(
            "function %count(i8, i8) {{
             block0(v0: i8, v1: i8):
                 v2 = {start}
                 v3 = {limit}
                 v4 = iconst.i8 {step}
                 v5 = icmp {entry} v2, v3
                 jump block1(v2)
             block1(v6: i8):
                 v7 = iadd v6, v4
                 v8 = icmp {test}
                 brif v8, {edges}
             block2:
                 return
             }}"
        ))
    }

    /// The values that the counter takes, if the loop goes on while it tests
    /// one of `passing`.
    fn orbit(self, mut counter: u8, passing: Bytes) -> Bytes {
        let mut seen = Bytes::NONE;
        while !seen.has(counter) {
            seen.add(counter);
            let next = counter.wrapping_add(self.step);
            if passing.has(if self.tests_next { next } else { counter }) {
                counter = next;
            }
        }
        seen
    }

    /// Returns whether anything was learned of the counter.
    fn check(self, relations: &[Vec<Bytes>]) -> bool {
        let (func, mut flow, mut facts) = (self.function(), Flow::default(), Facts::default());
        let dfg = &func.dfg;
        let [start, limit, entry, counter] = [2, 3, 5, 6].map(Value::from_u32);
        flow.compute(&func);
        facts.enter(0);
        if self.entry.is_some() {
            facts.assume(dfg, entry, true);
        }
        let knowledge = |facts: &mut Facts| {
            let codes = [start, limit].map(|side| {
                let (counter, side) = (Operand::Var(counter), Operand::of(dfg, side));
                let is_known =
                    |cc: &IntCC| facts.compare(dfg, *cc, W8, counter, side) == Some(true);
                Vec::from_iter(IntCC::all().iter().copied().filter(is_known))
            });
            (facts.range(dfg, W8, counter), codes)
        };
        let before = knowledge(&mut facts);
        facts.assume_counters(&func, &flow, Block::from_u32(1));
        let after = knowledge(&mut facts);
        if after == before {
            return false;
        }
        let (range, [with_start, with_limit]) = after;

        let related = |cc: IntCC, to: u8| relations[cc as usize][usize::from(to)];
        let starts = match (self.start, self.limit) {
            (Some(byte), _) => vec![byte],
            (None, Some(_)) => (0..=255).collect(),
            (None, None) => EDGES.into(),
        };
        for limit in self.limit.map_or(0..=255, |byte| byte..=byte) {
            let may_enter =
                |start: &&u8| self.entry.is_none_or(|cc| related(cc, limit).has(**start));
            for &start in starts.iter().filter(may_enter) {
                let claims = (with_start.iter().map(|&cc| related(cc, start)))
                    .chain(with_limit.iter().map(|&cc| related(cc, limit)));
                let allowed = claims.fold(Bytes::of(range), Bytes::and);
                assert!(
                    self.orbit(start, related(self.cc, limit))
                        .is_within(allowed),
                    "{self:?} from {start} to {limit}: {range:?}, {with_start:?}, {with_limit:?}"
                );
            }
        }
        true
    }
}

/// Checks every loop with this step, and returns the percentage that were
/// bounded of those that go on while the counter is short of its limit.
fn check_loops(step: u8) -> usize {
    let mut codes = IntCC::all().to_vec();
    codes.sort_by_key(|&cc| cc as usize);
    let relations: Vec<_> = codes.iter().copied().map(relation).collect();
    let mut rising = Vec::new();
    for (start, limit) in SIDES {
        for &cc in &codes {
            for (entry, tests_next) in ENTRIES.iter().flat_map(|&e| [(e, false), (e, true)]) {
                let forward = |cc: IntCC| if step < 128 { cc } else { cc.swap_args() };
                let shape = Loop {
                    start,
                    limit,
                    step,
                    cc,
                    tests_next,
                    entry: entry.map(forward),
                };
                let is_bounded = shape.check(&relations);
                if matches!(forward(cc), IntCC::UnsignedLessThan | IntCC::SignedLessThan) {
                    rising.push(is_bounded);
                }
            }
        }
    }
    rising.iter().filter(|&&is_bounded| is_bounded).count() * 100 / rising.len()
}

#[test]
fn a_counter_that_steps_by_one_keeps_its_bounds() {
    let share = check_loops(1);
    assert!(share >= 60, "{share}% were bounded");
}

#[test]
fn a_counter_with_a_longer_step_keeps_its_bounds() {
    for step in [2, 3, 127] {
        let share = check_loops(step);
        assert!(share >= 20, "{share}% were bounded at step {step}");
    }
}

#[test]
fn a_falling_counter_keeps_its_bounds() {
    for (step, least_share) in [(255, 60), (254, 20), (128, 1)] {
        let share = check_loops(step);
        assert!(share >= least_share, "{share}% were bounded at step {step}");
    }
}
