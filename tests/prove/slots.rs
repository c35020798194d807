//! Stack slots, before and after their addresses escape.

use crate::support::check;

const ESCAPE: &str = "function %f(i32) -> i32 {
        ss0 = explicit_slot 8
        fn0 = %other()
        fn1 = %keep(i64)
    block0(v0: i32):
        v1 = stack_addr.i64 ss0
        store v0, v1
        call fn0()
        v2 = load.i32 v1
        call fn1(v1)
        store v2, v1+4
        call fn0() ; again
        v3 = load.i32 v1+4
        store v0, v1 ; last
        return v3
    }";

#[test]
fn calls_see_a_slot_once_its_address_has_escaped() {
    check(
        "",
        ESCAPE,
        &[
            ("proved", &[("v2 = load.i32 v1", "v2 -> v0")]),
            (
                "proved",
                &[
                    ("store v0, v1\n", "\n"),
                    ("v2 = load", "store v0, v1\nv2 = load"),
                ],
            ),
            ("proved", &[("store v0, v1 ; last", "")]),
            (
                "differs",
                &[("store v0, v1\n", "\n"), ("v2 = load.i32 v1", "v2 -> v0")],
            ),
            ("differs", &[("v3 = load.i32 v1+4", "v3 -> v2")]),
            ("differs", &[("store v2, v1+4", "")]),
            ("differs", &[("slot 8", "slot 4")]),
        ],
    );
}

#[test]
fn a_slot_with_a_key_is_always_seen() {
    let before = ESCAPE.replace("slot 8", "slot 8, key = 1");
    check(
        "",
        &before,
        &[("differs", &[("v2 = load.i32 v1", "v2 -> v0")])],
    );
}

#[test]
fn an_address_escapes_through_memory() {
    let before = "function %f(i64, i32) -> i32 {
            ss0 = explicit_slot 4
            fn0 = %other()
        block0(v0: i64, v1: i32):
            v2 = stack_addr.i64 ss0
            store v1, v2
            store notrap v2, v0
            call fn0()
            v3 = load.i32 v2
            return v3
        }";
    let forwarded = [("return v3", "return v1")];
    check("", before, &[("differs", &forwarded)]);
    check(
        "",
        &before.replace("notrap v2, v0", "notrap v0, v0"),
        &[("proved", &forwarded)],
    );
}

#[test]
fn unwritten_bytes_may_become_anything() {
    let before = "function %f(i64, i32) {
            ss0 = explicit_slot 8
        block0(v0: i64, v1: i32):
            v2 = stack_addr.i64 ss0
            store v1, v2
            v3 = load.i64 v2
            store notrap v3, v0
            return
        }";
    check(
        "--target x86_64",
        before,
        &[
            ("proved", &[("notrap v3", "notrap v1")]),
            ("proved", &[("load.i64 v2", "sextend.i64 v1")]),
            ("differs", &[("notrap v3, v0", "notrap v1, v0+4")]),
            ("differs", &[("store v1, v2", "")]),
        ],
    );
}

#[test]
fn slots_share_storage_only_if_no_path_needs_both() {
    let before = "function %f(i32) {
            ss0 = explicit_slot 4
            ss1 = explicit_slot 4
            fn0 = %keep(i64)
        block0(v0: i32):
            brif v0, block1, block2
        block1:
            v1 = stack_addr.i64 ss0
            store v0, v1
            call fn0(v1)
            jump block3
        block2:
            v2 = stack_addr.i64 ss1
            store v0, v2
            call fn0(v2)
            jump block3
        block3:
            return
        }";
    let shared = [
        ("i64 ss1", "i64 ss0"),
        ("ss1 = explicit_slot 4", "ss1 = explicit_slot 0"),
    ];
    check("", before, &[("proved", &shared)]);
    check(
        "",
        &before.replacen("jump block3", "jump block2", 1),
        &[("differs", &shared)],
    );
}
