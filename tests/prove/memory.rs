//! Loads, stores and their flags.

use crate::support::check;

const RELOAD: &str = "function %f(i64, i64, i32) -> i32 {
        region0 = 0 \"left\"
        region1 = 1 \"right\"
    block0(v0: i64, v1: i64, v2: i32):
        v3 = load.i32 region0 v0
        store region1 v2, v1
        v4 = load.i32 region0 v0
        return v4
    }";

#[test]
fn a_load_passes_a_store_only_if_a_flag_or_an_offset_allows() {
    let verdict = |verdict, before: String| {
        let forwarded = [("v4 = load", "v4 -> v3 ;")];
        check("", &before, &[(verdict, &forwarded)]);
    };
    let no_region = RELOAD.replace("store region1", "store");
    verdict("proved", RELOAD.to_owned());
    verdict("differs", no_region.clone());
    verdict("proved", no_region.replace("load.i32", "load.i32 readonly"));
    verdict("proved", no_region.replace("v2, v1", "v2, v0+4"));
    verdict("differs", no_region.replace("v2, v1", "v2, v0+3"));
}

#[test]
fn a_load_that_may_trap_is_an_effect() {
    check(
        "",
        RELOAD,
        &[
            ("differs", &[("v3 = load.i32 region0 v0", "")]),
            ("differs", &[("v3 = load.i32", "v3 = load.i32 notrap")]),
            ("differs", &[("v3 = load.i32", "v3 = load.i32 aligned")]),
            ("proved", &[("v4 = load.i32", "v4 = load.i32 notrap")]),
        ],
    );
}

#[test]
fn a_wide_store_may_tear() {
    let before = "function %f(i64, i128, i128) {
        block0(v0: i64, v1: i128, v2: i128):
            store v1, v0
            store v2, v0
            return
        }";
    let removed = [("store v1, v0", "")];
    check("", before, &[("differs", &removed)]);
    check("", &before.replace("i128", "i64"), &[("proved", &removed)]);
}

#[test]
fn merged_stores_depend_on_the_byte_order() {
    let before = "function %f(i64) {
        block0(v0: i64):
            v1 = iconst.i8 1
            v2 = iconst.i8 2
            store notrap v1, v0
            store notrap v2, v0+1
            return
        }";
    let merged = [("i8 1", "i16 0x0201"), ("store notrap v2, v0+1", "")];
    let little = [merged[0], merged[1], ("notrap", "notrap little")];
    check("--target x86_64", before, &[("proved", &merged)]);
    check("--target s390x", before, &[("differs", &merged)]);
    check("", before, &[("differs", &merged), ("proved", &little)]);
}

#[test]
fn the_lanes_of_a_big_endian_vector_have_an_order_only_on_s390x() {
    let before = "function %f(i64, i32x4) -> i32 {
        block0(v0: i64, v1: i32x4):
            store big v1, v0
            v2 = load.i32 big v0+4
            return v2
        }";
    let lane = [("load.i32 big v0+4", "extractlane v1, 1")];
    check("", before, &[("differs", &lane)]);
    check("--target s390x", before, &[("proved", &lane)]);
}

#[test]
fn a_load_moves_up_only_as_far_as_its_flags_allow() {
    let before = "function %f(i64, i32) -> i32 {
        block0(v0: i64, v1: i32):
            brif v0, block1(v0), block2(v1)
        block1(v2: i64):
            v3 = load.i32 notrap readonly can_move v0
            jump block2(v3)
        block2(v4: i32):
            return v4
        }";
    let lifted = [
        ("v3 = load", ";"),
        ("brif", "v3 = load.i32 notrap readonly v0\nbrif"),
    ];
    check("", before, &[("proved", &lifted)]);
    check("", &before.replace("can_move", ""), &[("differs", &lifted)]);
    check(
        "",
        &before.replace("can_move v0", "can_move v2"),
        &[("differs", &lifted)],
    );
}

#[test]
fn a_bound_promise_is_used_and_not_exceeded() {
    let before = "function %f(i64, i32) {
            region0 = 0 \"length\"
            fn0 = %grow()
        block0(v0: i64, v1: i32):
            v2 = load.i32 notrap region0 v0
            trapz v2, user1
            v3 = icmp uge v1, v2
            trapnz v3, user2
            call fn0()
            v4 = load.i32 notrap region0 v0
            v5 = icmp uge v1, v4
            trapnz v5, user3
            return
        }";
    let (minimum, growth) = ([("trapz v2, user1", "")], [("trapnz v5, user3", "")]);
    check("", before, &[("differs", &minimum), ("differs", &growth)]);
    check(
        "--assume-bound length>=0",
        before,
        &[("differs", &minimum), ("proved", &growth)],
    );
    check("--assume-bound length>=1", before, &[("proved", &minimum)]);
}

#[test]
fn a_function_whose_flags_cannot_be_true_is_not_proved() {
    let before = "function %f() -> i64 {
            ss0 = explicit_slot 4
        block0:
            v0 = stack_addr.i64 ss0
            v1 = load.i64 v0
            return v1
        }";
    check("", before, &[("unknown", &[("return v1", "return v0")])]);
}
