//! Branches, checks and loops.

use crate::support::check;

#[test]
fn a_branch_may_become_a_select() {
    let before = "function %f(i32, i32) -> i32 {
        block0(v0: i32, v1: i32):
            brif v0, block1(v1), block1(v0)
        block1(v2: i32):
            return v2
        }";
    let select = (
        "brif v0, block1(v1), block1(v0)",
        "v3 = select v0, v1, v0\njump block1(v3)",
    );
    check(
        "",
        before,
        &[
            ("proved", &[select]),
            ("differs", &[select, ("v0, v1, v0", "v1, v1, v0")]),
        ],
    );
}

#[test]
fn every_entry_of_a_table_counts() {
    let before = "function %f(i32, i8, i8) -> i8 {
        block0(v0: i32, v1: i8, v2: i8):
            br_table v0, block1(v1), [block1(v2), block1(v2), block1(v1)]
        block1(v3: i8):
            return v3
        }";
    check(
        "",
        before,
        &[
            ("proved", &[(", block1(v1)]", "]")]),
            ("differs", &[("block1(v2), block1(v1)]", "block1(v1)]")]),
        ],
    );
}

#[test]
fn checks_merge_only_with_nothing_to_see_between_them() {
    let before = "function %f(i64, i8, i8) {
        block0(v0: i64, v1: i8, v2: i8):
            trapnz v1, user1
            trapnz v2, user1
            store notrap v1, v0
            return
        }";
    let merged = ("trapnz v1, user1", "v3 = bor v1, v2\ntrapnz v3, user1");
    let sunk = [
        ("trapnz v2, user1", ""),
        ("return", "trapnz v2, user1\nreturn"),
    ];
    check(
        "",
        before,
        &[
            ("proved", &[merged, ("trapnz v2, user1", "")]),
            ("differs", &sunk),
        ],
    );
}

const SUM: &str = "function %f(i32) -> i32 {
    block0(v0: i32):
        v1 = iconst.i32 0
        v2 = iconst.i32 1
        jump block1(v1, v1)
    block1(v3: i32, v4: i32):
        v5 = iadd v3, v2
        v6 = iadd v4, v3
        v7 = icmp ult v5, v0
        brif v7, block1(v5, v6), block2
    block2:
        return v6
    }";

#[test]
fn a_loop_is_proved_only_up_to_the_bound() {
    // The sum and the union of 0, 1 and 2 are the same.
    let late_fault = [("iadd v4, v3", "bor v4, v3")];
    let swapped = [("iadd v4, v3", "iadd v3, v4")];
    check("", SUM, &[("bounded", &swapped), ("bounded", &late_fault)]);
    check(
        "--trips 3",
        SUM,
        &[("bounded", &swapped), ("differs", &late_fault)],
    );
}

#[test]
fn a_loop_of_constant_length_is_followed_to_its_end() {
    let before = SUM.replace(
        "v7 = icmp ult v5, v0",
        "v8 = iconst.i32 100\nv7 = icmp ult v5, v8",
    );
    check(
        "",
        &before,
        &[
            (
                "proved",
                &[("return v6", "v9 = iconst.i32 4950\nreturn v9")],
            ),
            ("differs", &[("i32 100", "i32 101")]),
        ],
    );
}

#[test]
fn a_loop_that_no_longer_ends_is_not_proved() {
    check("", SUM, &[("unknown", &[("return v6", "jump block2")])]);
}
