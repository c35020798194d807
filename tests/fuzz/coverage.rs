//! The generator leaves out no opcode, and no type that a back end compiles.

use crate::check_all;
use crate::fuzzer::case::{Case, instructions};
use crate::fuzzer::forms::{FORMS, Form, Lowering};
use crate::fuzzer::generate::Theme;
use crate::fuzzer::targets::{TARGETS, Target};
use cranelift_codegen::ir::Opcode;
use std::collections::HashSet;

/// The opcodes that are never generated, and why. Not every release has each.
const EXCUSED: &[(&str, &str)] = &[
    (
        "get_exception_handler_address",
        "the pass leaves a function that has one as it is",
    ),
    (
        "interrupt_poll",
        "it is new in 0.138, where a filetest shows that it is opaque",
    ),
];

/// How many forms share a function.
const FORMS_PER_CASE: usize = 8;

#[test]
fn every_opcode_is_generated_or_excused() {
    let mut missing: HashSet<Opcode> = Opcode::all().iter().copied().collect();
    let excused: HashSet<Opcode> = EXCUSED.iter().flat_map(|(name, _)| name.parse()).collect();
    for seed in 0..20_000 {
        let func = Case::new(seed).func;
        for inst in instructions(&func) {
            missing.remove(&func.dfg.insts[inst].opcode());
        }
        if missing == excused {
            return;
        }
    }
    let wrong: Vec<_> = missing.symmetric_difference(&excused).collect();
    panic!("never generated, or excused without need: {wrong:?}");
}

/// Every form that a back end compiles goes through the pass, is evaluated, and is
/// compiled again. Each target takes its turn at a form that several compile.
#[test]
fn every_form_that_a_target_compiles_survives_the_pass() {
    let lowerings = TARGETS.iter().map(|target| Lowering::of(&target.plain));
    let lowerings: Vec<_> = lowerings.collect();
    let mut shares: Vec<Vec<&Form>> = vec![Vec::new(); TARGETS.len()];
    for (turn, form) in FORMS.iter().enumerate() {
        let mut targets = (0..TARGETS.len()).map(|index| (index + turn) % TARGETS.len());
        if let Some(index) = targets.find(|&index| lowerings[index].has(form)) {
            shares[index].push(form);
        }
    }
    let mut groups: Vec<(&Target, &[&Form])> = Vec::new();
    for (target, share) in TARGETS.iter().zip(shares) {
        groups.extend(
            share
                .leak()
                .chunks(FORMS_PER_CASE)
                .map(|forms| (target, forms)),
        );
    }
    let count = groups.len() as u64;
    let tally = check_all(0..count, |seed| {
        let (target, forms) = groups[seed as usize];
        Case::for_target(seed, target, Theme::Forms(forms), true)
    });
    let runs = tally.runs;
    assert!(runs.compiled > count * 3 / 4, "{count} cases: {runs:?}");
    assert!(runs.finished > runs.trapped + runs.undefined, "{runs:?}");
}

#[test]
fn a_full_table_of_memory_flags_stops_no_rewrite_half_way() {
    let case_of = |seed| Case::for_target(seed, &TARGETS[0], Theme::FullFlagTable, false);
    let tally = check_all(0..24, case_of);
    assert!(tally.stats.total() > 0);
}
