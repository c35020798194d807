//! No Spectre guard comes to depend on a path fact.
//!
//! A function is run before and after the pass as a processor that mispredicts
//! would run it: down one random path, whatever its branches and traps test. A
//! path fact is false on many such paths, so a guard that relied on one would
//! let another address through.
//!
//! `compressor.clif` is what `clif-gvn size --memory spectre --save-clif` gives
//! for `samples/compressor.c`.

mod mispredict;

use crate::support::{ENTRIES, GOALS, gvn, insts, parse_all};
use clif_gvn::{BoundPromise, Stage};
use cranelift_codegen::ir::{Function, Inst, Opcode, SourceLoc};
use mispredict::{Machine, common_path, pointer};
use std::collections::HashSet;

const PATHS: u64 = 60;

/// How many guarded accesses were compared, by whether the guard blocked them.
#[derive(Debug, Default)]
struct Tally {
    blocked: u32,
    allowed: u32,
}

fn is_guarded(func: &Function, inst: Inst) -> bool {
    let definition = pointer(func, inst).and_then(|pointer| func.dfg.value_def(pointer).inst());
    definition.is_some_and(|inst| func.dfg.insts[inst].opcode() == Opcode::SelectSpectreGuard)
}

/// Gives each instruction its own source location, to know it by afterwards.
fn number(func: &mut Function) {
    func.dfg.resolve_all_aliases();
    for (inst, number) in Vec::from_iter(insts(func)).into_iter().zip(1..) {
        func.set_srcloc(inst, SourceLoc::new(number));
    }
}

fn compare(before: &Function, after: &Function, tally: &mut Tally) {
    let guarded = insts(before).filter(|&inst| is_guarded(before, inst));
    let guarded: HashSet<_> = guarded.map(|inst| before.srcloc(inst).bits()).collect();
    for inst in insts(after).filter(|&inst| pointer(after, inst).is_some()) {
        assert!(
            is_guarded(after, inst) || !guarded.contains(&after.srcloc(inst).bits()),
            "`{}` lost its guard in {after}",
            after.dfg.display_inst(inst)
        );
    }
    for seed in 0..PATHS {
        let [old_path, new_path] = common_path(before, after, seed);
        let expected = Machine::run(before, &old_path, seed);
        for (access, address) in Machine::run(after, &new_path, seed) {
            if guarded.contains(&access.srcloc) {
                let name = &after.name;
                assert_eq!(Some(&address), expected.get(&access), "{name}: {access:?}");
                tally.blocked += u32::from(address == 0);
                tally.allowed += u32::from(address != 0);
            }
        }
    }
}

fn check(text: &str) -> Tally {
    let mut tally = Tally::default();
    for mut func in parse_all(text) {
        number(&mut func);
        for entry in ENTRIES {
            for goal in GOALS {
                let mut context = gvn(|options| {
                    options.goal = goal;
                    options.bounds = vec![BoundPromise::new(mispredict::LENGTH, 65536)];
                    // These move accesses to other blocks, where a path cannot be
                    // followed. The fuzzer's mispredicted runs cover them.
                    options.disabled = vec![Stage::Thread, Stage::Hoist, Stage::Merge];
                });
                compare(&func, &entry.apply(&mut context, &func), &mut tally);
            }
        }
    }
    tally
}

#[test]
fn guards_in_wasmtimes_output_hold_on_mispredicted_paths() {
    let tally = check(include_str!("compressor.clif"));
    assert!(tally.blocked > 1000 && tally.allowed > 1000, "{tally:?}");
}

#[test]
fn guards_that_a_fact_would_decide_hold_on_mispredicted_paths() {
    let tally = check(include_str!(
        "../../../filetests/facts/guarded_accesses.clif"
    ));
    assert!(tally.blocked > 500 && tally.allowed > 500, "{tally:?}");
}
