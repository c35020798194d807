//! What the pass says of what it did, and of what it kept.

use crate::support::{ENTRIES, Entry, gvn, named, parse, parse_all};
use clif_gvn::{Remark, Rewrite};
use cranelift_codegen::ir::Function;

const ARRAYS: &str = include_str!("../../filetests/array_index.clif");
const CONTROL: &str = include_str!("../../filetests/control_flow.clif");

fn only_remark(func: &Function, rewrite: Option<Rewrite>) -> Remark {
    let mut context = gvn(|options| options.explain = true);
    Entry::Alone.apply(&mut context, func);
    let mut remarks = context.remarks().to_vec();
    remarks.retain(|remark| remark.rewrite == rewrite);
    assert_eq!(remarks.len(), 1, "{:#?}", context.remarks());
    remarks.remove(0)
}

#[test]
fn a_single_equivalence_names_its_store_and_indices() {
    let func = named(ARRAYS, "equal_if_indices_are");
    let remark = only_remark(&func, Some(Rewrite::LoadPastSameValue));
    assert_eq!(remark.instruction, "v15 = load.i32 v8");
    assert_eq!(
        remark.message,
        "v15 = v9: the store through v13 writes the same value if v0 == v10"
    );
}

#[test]
fn a_kept_load_names_what_may_have_changed_it() {
    let func = parse(
        "function %kept(i64, i64, i32) -> i32 {
         block0(v0: i64, v1: i64, v2: i32):
             store v2, v0
             istore8 v2, v1
         @002a v3 = load.i32 v0
             return v3
         }",
    );
    assert_eq!(
        only_remark(&func, None).to_string(),
        "@002a [kept] `v3 = load.i32 v0`: these bytes held v2, \
         but `istore8.i32 v2, v1` may have changed them"
    );
}

#[test]
fn a_kept_check_says_that_a_bound_may_wrap() {
    let text = CONTROL.replace(
        "v7 = icmp ugt v0, v6",
        "v7 = icmp ugt v0, v6\ntrapnz v7, user2",
    );
    let remark = only_remark(&named(&text, "bound_may_wrap"), None);
    assert!(remark.instruction.contains("v7, user2"), "{remark}");
    assert!(remark.message.contains("only if nothing wraps"), "{remark}");
}

#[test]
fn a_kept_comparison_says_that_it_feeds_a_guard() {
    let text = include_str!("../../filetests/facts/speculation.clif");
    let remark = only_remark(&named(text, "guard_is_not_decided"), None);
    assert!(remark.instruction.contains("icmp"), "{remark}");
    assert!(remark.message.contains("Spectre guard"), "{remark}");
}

#[test]
fn each_rewrite_has_one_remark_and_explaining_changes_nothing() {
    let guards = include_str!("../../filetests/facts/speculation.clif");
    let (mut quiet, mut talking) = (gvn(|_| {}), gvn(|options| options.explain = true));
    for func in [ARRAYS, CONTROL, guards].into_iter().flat_map(parse_all) {
        for entry in ENTRIES {
            let expected = entry.apply(&mut quiet, &func).to_string();
            assert_eq!(entry.apply(&mut talking, &func).to_string(), expected);
            assert_eq!(quiet.remarks(), []);
            for (rewrite, count) in quiet.stats().iter() {
                let remarks = talking.remarks().iter();
                let said = remarks.filter(|remark| remark.rewrite == Some(rewrite));
                assert_eq!(said.count() as u64, count, "{rewrite} in {}", func.name);
            }
        }
    }
}
