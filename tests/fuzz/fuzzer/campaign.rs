//! Checks a range of seeds on all cores, and explains the failures.

use super::case::Case;
use super::check::{Failure, Runs, catch_panic, check, optimize, verify};
use super::shrink::shrink;
use clif_gvn::{Gvn, Rewrite, Stats};
use std::collections::BTreeMap;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

/// How many consecutive seeds share a context.
const BATCH: u64 = 64;

#[derive(Default)]
pub struct Tally {
    pub passed: u64,
    /// The failures, by seed.
    pub failures: BTreeMap<u64, Failure>,
    pub stats: Stats,
    pub runs: Runs,
}

/// Checks the case of each seed. The result does not depend on the core count.
pub fn run(seeds: Range<u64>, case_of: impl Fn(u64) -> Case + Sync) -> Tally {
    let next_batch = AtomicU64::new(0);
    let work = || {
        let mut tally = Tally::default();
        loop {
            let skipped = next_batch.fetch_add(BATCH, Ordering::Relaxed);
            let start = seeds.start.saturating_add(skipped);
            if start >= seeds.end {
                return tally;
            }
            let batch = start..seeds.end.min(start.saturating_add(BATCH));
            tally.check_batch(batch.map(&case_of));
        }
    };
    let cores = thread::available_parallelism().map_or(1, NonZero::get);
    let mut total = Tally::default();
    thread::scope(|scope| {
        let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
        for worker in workers {
            let tally = worker.join().unwrap();
            total.passed += tally.passed;
            total.failures.extend(tally.failures);
            total.stats += &tally.stats;
            total.runs += tally.runs;
        }
    });
    total
}

impl Tally {
    /// The rewrites that never fired. `EgraphRun` is only a name that callers may use.
    pub fn silent_rewrites(&self) -> Vec<Rewrite> {
        let silent = self.stats.iter().filter(|&(_, count)| count == 0);
        let rewrites = silent.map(|(rewrite, _)| rewrite);
        rewrites.filter(|&r| r != Rewrite::EgraphRun).collect()
    }

    fn check_batch(&mut self, cases: impl Iterator<Item = Case>) {
        let mut gvn = Gvn::default();
        for case in cases {
            match check(&case, &mut gvn) {
                Ok(runs) => {
                    self.passed += 1;
                    self.stats += gvn.stats();
                    self.runs += runs;
                }
                Err(failure) => drop(self.failures.insert(case.seed, failure)),
            }
        }
    }
}

/// A CLIF file with the shrunken `case`, what is wrong, and the output.
pub fn explain(case: Case, failure: &Failure) -> String {
    if let Err(invalid) = verify(&case.func) {
        let blame = format!("the generator made invalid IR: {}", invalid.detail);
        return format!("{}{case}", commented(&blame));
    }
    let mut last = failure.clone();
    let case = shrink(case, |case| match check(case, &mut Gvn::default()) {
        Err(again) if again.fault == failure.fault => {
            last = again;
            true
        }
        _ => false,
    });
    let output = catch_panic(|| Ok(optimize(&case, &mut Gvn::default())?.to_string()));
    format!(
        "{}{case}\n{}",
        commented(&format!("{:?}: {}", last.fault, last.detail)),
        commented(&output.map_or(String::new(), |text| format!("The pass gives:\n{text}"))),
    )
}

fn commented(text: &str) -> String {
    text.lines().map(|line| format!("; {line}\n")).collect()
}
