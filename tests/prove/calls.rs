//! Calls, atomics, library functions and promised callees.

use crate::support::check;

const TWICE: &str = "function %f(i64) -> i32 {
        fn0 = %g(i64) -> i32
        fn1 = %h(i64) -> i32
    block0(v0: i64):
        v1 = call fn0(v0)
        v2 = call fn0(v0) ; again
        return v2
    }";

#[test]
fn a_call_goes_only_as_far_as_its_promise_allows() {
    let merged = [("v2 = call fn0(v0)", "v2 -> v1")];
    let other = [("v2 = call fn0", "v2 = call fn1")];
    let removed = [("v1 = call fn0(v0)", ""), ("v2 = call fn0(v0)", "")];
    let unused = TWICE.replace("return v2", "v3 = iconst.i32 0\nreturn v3");
    let with_store = TWICE.replace("v2 =", "store notrap v1, v0\nv2 =");
    for (flags, verdicts) in [
        ("", ["differs", "differs", "differs"]),
        ("--assume-readonly %g", ["proved", "differs", "differs"]),
        ("--assume-pure %g", ["proved", "proved", "proved"]),
    ] {
        check(flags, TWICE, &[(verdicts[0], &merged), ("differs", &other)]);
        check(flags, &unused, &[(verdicts[1], &removed)]);
        check(flags, &with_store, &[(verdicts[2], &merged)]);
    }
}

#[test]
fn atomics_all_stay() {
    let before = "function %f(i64) -> i32 {
        block0(v0: i64):
            v1 = atomic_load.i32 v0
            v2 = atomic_load.i32 v0
            atomic_store v1, v0
            atomic_store v1, v0
            v3 = atomic_rmw.i32 add v0, v2
            return v3
        }";
    check(
        "",
        before,
        &[
            ("differs", &[("v2 = atomic_load.i32 v0", "v2 -> v1")]),
            ("differs", &[("atomic_store v1, v0", "")]),
            ("differs", &[("add", "xor")]),
            (
                "proved",
                &[("v3 =", "v4 = band v2, v2\nv3 ="), ("v0, v2", "v0, v4")],
            ),
        ],
    );
}

#[test]
fn handlers_are_paths_too() {
    let before = "function %f(i64) -> i64 tail {
            sig0 = () -> i64 tail
            fn0 = %g sig0
        block0(v0: i64):
            try_call fn0(), sig0, block1(ret0), [tag0: block1(exn0), default: block1(v0)]
        block1(v1: i64):
            return v1
        }";
    check(
        "",
        before,
        &[
            ("differs", &[("exn0", "exn1")]),
            ("differs", &[("tag0", "tag1")]),
            ("differs", &[("block1(ret0)", "block1(v0)")]),
            ("proved", &[("return v1", "v2 = bor v1, v1\nreturn v2")]),
        ],
    );
}

const COPY: &str = "function %f(i64, i64, i64) -> i64 {
        fn0 = %Memmove(i64, i64, i64) -> i64
    block0(v0: i64, v1: i64, v2: i64):
        v3 = iconst.i64 8
        v4 = call fn0(v0, v1, v3)
        return v4
    }";

#[test]
fn a_copy_is_loads_and_stores() {
    let expanded = (
        "v4 = call fn0(v0, v1, v3)",
        "v4 -> v0\nv5 = load.i64 notrap v1\nstore notrap v5, v0",
    );
    check(
        "",
        COPY,
        &[
            ("proved", &[expanded]),
            ("differs", &[expanded, ("load.i64", "load.i32")]),
            ("differs", &[("Memmove", "Memcpy")]),
        ],
    );
    check(
        "",
        &COPY.replace("Memmove", "Memcpy"),
        &[("proved", &[("Memcpy", "Memmove")])],
    );
}

#[test]
fn a_fill_of_unknown_length_is_read_back_only_within_it() {
    let before = "function %f(i64, i32, i64) -> i8 {
            fn0 = %Memset(i64, i32, i64) -> i64
        block0(v0: i64, v1: i32, v2: i64):
            trapz v2, user1
            v3 = call fn0(v0, v1, v2)
            v4 = load.i8 notrap v0
            return v4
        }";
    let forwarded = [("load.i8 notrap v0", "ireduce.i8 v1")];
    check("", before, &[("proved", &forwarded)]);
    check(
        "",
        &before.replace("trapz v2, user1", ""),
        &[("differs", &forwarded)],
    );
}

#[test]
fn the_maths_library_is_pure() {
    let before = "function %f(f64) -> f64 {
            fn0 = %FloorF64(f64) -> f64
        block0(v0: f64):
            v1 = call fn0(v0)
            v2 = call fn0(v0)
            return v2
        }";
    check(
        "",
        before,
        &[
            ("proved", &[("v2 = call fn0(v0)", "v2 -> v1")]),
            ("differs", &[("Floor", "Ceil")]),
        ],
    );
}
