//! Each rule of the audit, on a function that is broken by hand.

use super::compare;
use crate::editor::{Basis, Step};
use cranelift_codegen::ir::{Function, Value};

fn parse(text: &str) -> Function {
    let mut functions = cranelift_reader::parse_functions(text).unwrap();
    functions.remove(0)
}

/// The finding, once `old` has given way to `new` on that `basis`.
fn after_replacing(text: &str, old: u32, new: u32, basis: Basis) -> Option<String> {
    let before = parse(text);
    let [old, new] = [old, new].map(Value::from_u32);
    let mut after = before.clone();
    let insts = before
        .layout
        .blocks()
        .flat_map(|block| before.layout.block_insts(block));
    for inst in insts {
        after
            .dfg
            .map_inst_values(inst, |value| if value == old { new } else { value });
    }
    let log = [(
        basis,
        Step::Replace {
            old,
            new,
            wraps: false,
        },
    )];
    compare(&before, &after, &Default::default(), &log)
        .err()
        .map(|(_, message)| message)
}

const GUARDED: &str = "function %f(i64, i64, i8) -> i64 {
    ss0 = explicit_slot 1
block0(v0: i64, v1: i64, v2: i8):
    v3 = icmp ult v0, v1
    v4 = stack_addr.i64 ss0
    atomic_store v3, v4
    v5 = load.i8 v4
    v6 = select_spectre_guard v5, v0, v1
    v7 = iadd v6, v1
    v8 = iadd v0, v1
    v9 = load.i64 v7
    return v9
}";

#[test]
fn finds_an_access_that_lost_its_guard() {
    let finding = after_replacing(GUARDED, 7, 0, Basis::Dominance).unwrap();
    assert!(finding.contains("no longer depends"), "{finding}");
    assert_eq!(after_replacing(GUARDED, 8, 0, Basis::PathFact), None);
}

#[test]
fn finds_a_fact_that_reaches_a_guard_through_a_slot() {
    let finding = after_replacing(GUARDED, 3, 2, Basis::PathFact).unwrap();
    assert!(finding.contains("a path fact replaced v3"), "{finding}");
    assert_eq!(after_replacing(GUARDED, 3, 2, Basis::Dominance), None);
}

#[test]
fn finds_a_removed_atomic() {
    let before = parse(GUARDED);
    let mut after = before.clone();
    let entry = after.layout.entry_block().unwrap();
    after
        .layout
        .remove_inst(before.layout.block_insts(entry).nth(2).unwrap());
    let (_, finding) = compare(&before, &after, &Default::default(), &[]).unwrap_err();
    assert!(finding.contains("an atomic"), "{finding}");
}

#[test]
fn finds_an_address_that_became_available_earlier() {
    let text = "function %f(i64) -> i32 {
    block0(v0: i64):
        trapz v0, user1
        jump block1(v0, v0)
    block1(v1: i64, v2: i64):
        v3 = load.i32 notrap readonly can_move v1
        v4 = load.i32 notrap readonly v2
        return v3
    }";
    let finding = after_replacing(text, 1, 0, Basis::Dominance).unwrap();
    assert!(finding.contains("no longer waits for v1"), "{finding}");
    assert_eq!(after_replacing(text, 2, 0, Basis::Dominance), None);
}

#[test]
fn finds_a_value_that_newly_crosses_a_safepoint() {
    let text = "function %f(i64) -> i64, i64 {
        ss0 = explicit_slot 8
        fn0 = %collect(i64)
    block0(v0: i64):
        v1 = imul v0, v0
        v2 = iconst.i64 1
        call fn0(v1), stack_map=[i64 @ ss0+0]
        v3 = imul v0, v0
        v4 = iconst.i64 1
        return v3, v4
    }";
    let finding = after_replacing(text, 3, 1, Basis::Dominance).unwrap();
    assert!(finding.contains("v1 now lives across"), "{finding}");
    assert_eq!(after_replacing(text, 4, 2, Basis::Dominance), None);
}
