//! Random functions behave the same after the pass. `bench/run fuzz` runs more.

mod coverage;
mod fuzzer;
mod printing;
mod sabotage;

use fuzzer::campaign::{self, Tally};
use fuzzer::case::{Case, Entry};
use fuzzer::check::verify;
use fuzzer::jit::Host;
use fuzzer::native;
use std::ops::Range;

const SEEDS: u64 = 6000;

#[test]
fn random_functions_keep_their_behaviour() {
    let tally = check_all(0..SEEDS, Case::new);
    assert_eq!(tally.passed, SEEDS);
    assert_eq!(tally.silent_rewrites(), [], "these never fired");
    let runs = tally.runs;
    let wasted = runs.undefined + runs.endless;
    assert!(runs.finished > runs.trapped + wasted, "{runs:?}");
    assert!(runs.trapped > wasted, "{runs:?}");
    assert!(runs.native > 0 && runs.compiled > 0, "{runs:?}");
}

#[test]
fn generated_functions_are_valid_and_repeatable() {
    for seed in 0..500 {
        let case = Case::new(seed);
        if let Err(failure) = verify(&case.func) {
            panic!("{}\n{case}", failure.detail);
        }
        assert_eq!(case.to_string(), Case::new(seed).to_string());
    }
}

#[test]
fn the_evaluator_agrees_with_unoptimized_machine_code() {
    let mut compared = 0;
    for seed in 0..400 {
        let case = Case::with_entry(seed, Entry::Compile(&Host));
        match native::check(&case, &Host, None) {
            Ok(inputs) => compared += inputs,
            Err(failure) => panic!("{}\n{case}", failure.detail),
        }
    }
    assert!(compared > 1000, "only {compared} runs returned");
}

/// Like [`campaign::run`], but a failure is shrunk and ends the test.
#[track_caller]
fn check_all(seeds: Range<u64>, case_of: impl Fn(u64) -> Case + Sync) -> Tally {
    let tally = campaign::run(seeds, &case_of);
    if let Some((&seed, failure)) = tally.failures.first_key_value() {
        let seeds: Vec<_> = tally.failures.keys().take(20).collect();
        let count = tally.failures.len();
        panic!(
            "{count} seeds failed, from {seeds:?}\n{}",
            campaign::explain(case_of(seed), failure)
        );
    }
    tally
}
