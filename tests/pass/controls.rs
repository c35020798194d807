//! Fuel, disabled stages, verification, and reuse of a context.

use crate::support::{ENTRIES, Entry, count, gvn, host, named, parse, parse_all};
use clif_gvn::{Goal, Gvn, Rewrite, Stage, Stats};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Opcode};
use cranelift_codegen::{CodegenError, Context};

/// Between them, these make every kind of rewrite.
fn corpus() -> Vec<Function> {
    let files = [
        include_str!("../../filetests/array_index.clif"),
        include_str!("../../filetests/control_flow.clif"),
        include_str!("../../filetests/branches/shapes.clif"),
        include_str!("../../filetests/hoist/speed.clif"),
        include_str!("../../filetests/memory/aggregates.clif"),
        include_str!("../../filetests/memory/copies.clif"),
        include_str!("../../filetests/number/joins.clif"),
        include_str!("../../filetests/memory/frame.clif"),
        include_str!("../../filetests/memory/joins.clif"),
        include_str!("../../filetests/memory/stores.clif"),
        include_str!("../../filetests/memory/widths.clif"),
        include_str!("../../filetests/merge/tails.clif"),
        include_str!("../../filetests/optimistic/parameters.clif"),
        include_str!("../../filetests/place/loads_in_loops.clif"),
        include_str!("../../filetests/place/values.clif"),
        include_str!("../../filetests/sweep/unused.clif"),
        include_str!("../../filetests/thread/edges.clif"),
        include_str!("../../filetests/tune/division.clif"),
        include_str!("../../filetests/tune/respelling.clif"),
    ];
    files.into_iter().flat_map(parse_all).collect()
}

const TWICE: &str = "function %twice(i32, i32) -> i32, i32 {
block0(v0: i32, v1: i32):
    v2 = imul v0, v1
    v3 = imul v1, v0
    return v2, v3
}";

#[test]
fn a_context_moves_to_another_thread() {
    let mut context = Gvn::default();
    let first = Entry::Pipeline.apply(&mut context, &parse(TWICE));
    let worker = std::thread::spawn(move || Entry::Pipeline.apply(&mut context, &parse(TWICE)));
    assert_eq!(worker.join().unwrap(), first);
}

#[test]
fn a_reused_context_does_what_a_fresh_one_does() {
    let fresh = || gvn(|options| options.goal = Goal::Size);
    let mut reused = fresh();
    for func in corpus() {
        for entry in ENTRIES {
            let mut context = fresh();
            let expected = entry.apply(&mut context, &func).to_string();
            assert_eq!(entry.apply(&mut reused, &func).to_string(), expected);
            assert_eq!(reused.stats(), context.stats());
        }
    }
}

#[test]
fn no_fuel_changes_nothing() {
    let mut context = gvn(|options| options.fuel = Some(0));
    for func in corpus() {
        for entry in ENTRIES {
            let output = entry.apply(&mut context, &func);
            assert_eq!(output.to_string(), func.to_string());
            assert_eq!(context.stats().total(), 0);
        }
    }
}

#[test]
fn every_amount_of_fuel_is_obeyed_and_leaves_valid_code() {
    let mut fired = Stats::default();
    for (entry, goal) in [
        (Entry::Alone, Goal::Speed),
        (Entry::Pipeline, Goal::Speed),
        (Entry::Pipeline, Goal::Size),
    ] {
        let mut context = gvn(|options| options.goal = goal);
        for func in corpus() {
            context.options_mut().fuel = None;
            let whole = entry.apply(&mut context, &func).to_string();
            fired += context.stats();
            let total = context.stats().total();
            for fuel in 1..=total + 1 {
                context.options_mut().fuel = Some(fuel);
                let output = entry.apply(&mut context, &func);
                let spent = context.stats().total();
                // The sweep forfeits what is too little for all of its work.
                let left = context.options().fuel.unwrap();
                assert!(spent + left <= fuel, "{} with {fuel}", func.name);
                assert_eq!(left, fuel.saturating_sub(total), "{}", func.name);
                assert!(fuel <= total || output.to_string() == whole);
            }
        }
    }
    for (rewrite, count) in fired.iter() {
        assert_eq!(count > 0, rewrite != Rewrite::EgraphRun, "`{rewrite}`");
    }
}

#[test]
fn fuel_is_spent_across_functions() {
    let mut context = gvn(|options| options.fuel = Some(2));
    let left = [(); 3].map(|()| Entry::Alone.apply(&mut context, &parse(TWICE)));
    assert_eq!(left.map(|func| count(&func, Opcode::Imul)), [1, 1, 2]);
}

#[test]
fn a_disabled_stage_makes_none_of_its_rewrites() {
    let corpus = corpus();
    let tally = |disabled: &[Stage]| {
        let mut context = gvn(|options| {
            options.goal = Goal::Size;
            options.disabled = disabled.into();
        });
        let mut stats = Stats::default();
        for func in &corpus {
            Entry::Pipeline.apply(&mut context, func);
            stats += context.stats();
        }
        stats
    };
    let all = tally(&[]);
    assert_eq!(tally(&[Stage::Egraph]), all);
    for (stages, rewrite) in [
        (&[Stage::Fold, Stage::Optimistic][..], Rewrite::Folded),
        (&[Stage::Optimistic, Stage::Facts], Rewrite::ParamReplaced),
        (&[Stage::Facts], Rewrite::TrapRemoved),
        (&[Stage::Memory], Rewrite::LoadForwarded),
        (&[Stage::Memory], Rewrite::StoreDead),
        (&[Stage::Sweep], Rewrite::DeadParam),
        (&[Stage::Thread, Stage::Merge], Rewrite::JumpThreaded),
        (&[Stage::Number, Stage::Hoist], Rewrite::Hoisted),
        (&[Stage::Merge], Rewrite::TailMerged),
        (
            &[Stage::Thread, Stage::Merge, Stage::Branches],
            Rewrite::BranchReshaped,
        ),
        (&[Stage::Tune], Rewrite::Respelled),
        (&[Stage::Place], Rewrite::Rebuilt),
    ] {
        assert!(all.count(rewrite) > 0, "`{rewrite}` never fired");
        assert_eq!(tally(stages).count(rewrite), 0, "{stages:?}");
    }
}

#[test]
fn numbering_needs_no_other_stage() {
    let mut context = gvn(|options| options.disabled = Stage::ALL.into());
    let products =
        |context: &mut Gvn| count(&Entry::Alone.apply(context, &parse(TWICE)), Opcode::Imul);
    assert_eq!(products(&mut context), 2);
    let disabled = &mut context.options_mut().disabled;
    disabled.retain(|&stage| stage != Stage::Number);
    assert_eq!(products(&mut context), 1);
}

#[test]
fn the_callers_flags_turn_forwarding_off() {
    let func = named(
        include_str!("../../filetests/array_index.clif"),
        "neighbour",
    );
    for (setting, loads) in [("true", 0), ("false", 1)] {
        let isa = host(&[("enable_alias_analysis", setting)]);
        let mut ctx = Context::for_function(func.clone());
        let outcome = gvn(|_| {}).prepare(&mut ctx, &*isa, &mut ControlPlane::default());
        outcome.unwrap();
        assert_eq!(count(&ctx.func, Opcode::Load), loads);
    }
}

#[test]
fn invalid_input_is_blamed_and_left_alone() {
    let invalid = parse(&TWICE.replace("-> i32, i32", "-> i32, i64"));
    let mut func = invalid.clone();
    let mut context = gvn(|_| {});
    let Err(CodegenError::Verifier(errors)) = context.run(&mut func) else {
        panic!("the verifier did not object");
    };
    assert!(
        errors.0[0].message.starts_with("before the pass: "),
        "{errors}"
    );
    assert_eq!(func, invalid);

    let mut ctx = Context::for_function(invalid);
    let outcome = context.compile(&mut ctx, &*host(&[]), &mut ControlPlane::default());
    assert!(matches!(
        outcome.unwrap_err().inner,
        CodegenError::Verifier(_)
    ));

    let valid = Entry::Alone.apply(&mut context, &parse(TWICE));
    assert_eq!(count(&valid, Opcode::Imul), 1);
}
