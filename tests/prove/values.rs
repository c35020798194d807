//! Integers, floats and vectors.

use crate::support::check;

#[test]
fn one_wrong_input_in_2_to_the_128_is_found() {
    let before = "function %f(i128, i128) -> i128 {
        block0(v0: i128, v1: i128):
            v2 = band v0, v1
            v3 = bor v0, v1
            v4 = iadd v2, v3
            return v4
        }";
    let needle = "v5 = iconst.i64 0x1234_5678_9abc
        v6 = iconcat v5, v5
        v7 = icmp eq v0, v6
        v8 = select v7, v1, v4
        return v8";
    check(
        "",
        before,
        &[
            ("proved", &[("iadd v2, v3", "iadd v1, v0")]),
            ("differs", &[("iadd v2, v3", "bxor v1, v0")]),
            ("differs", &[("return v4", needle)]),
        ],
    );
}

#[test]
fn shift_counts_are_taken_modulo_the_width() {
    let before = "function %f(i64) -> i64 {
        block0(v0: i64):
            v1 = ireduce.i8 v0
            v2 = iconst.i64 -24
            v3 = ishl v1, v2
            v4 = sshr v3, v2
            v5 = sextend.i64 v4
            return v5
        }";
    check(
        "",
        before,
        &[
            ("proved", &[("sextend.i64 v4", "sextend.i64 v1")]),
            ("differs", &[("-24", "-23")]),
            ("differs", &[("return v5", "return v0")]),
        ],
    );
}

#[test]
fn division_by_a_constant_needs_the_right_multiplier() {
    let before = "function %f(i64) -> i64 {
        block0(v0: i64):
            v1 = iconst.i64 10
            v2 = udiv v0, v1
            return v2
        }";
    let multiply = (
        "v2 = udiv v0, v1",
        "v3 = umulhi v0, v1\nv4 = iconst.i8 3\nv2 = ushr v3, v4",
    );
    check(
        "",
        before,
        &[
            ("proved", &[("i64 10", "i64 0xcccccccccccccccd"), multiply]),
            ("differs", &[("i64 10", "i64 0xcccccccccccccccc"), multiply]),
            ("differs", &[("udiv", "sdiv")]),
        ],
    );
}

#[test]
fn an_unused_division_still_traps() {
    let before = "function %f(i32, i32) -> i32 {
        block0(v0: i32, v1: i32):
            v2 = srem v0, v1
            return v0
        }";
    check(
        "",
        before,
        &[
            ("proved", &[("v2 = srem v0, v1", "trapz v1, int_divz")]),
            ("differs", &[("v2 = srem v0, v1", "trapz v1, user1")]),
            ("differs", &[("v2 = srem v0, v1", "")]),
            ("differs", &[("srem", "sdiv")]),
        ],
    );
}

#[test]
fn the_bits_of_a_nan_are_a_result() {
    let before = "function %f(f32, f32) -> f32 {
        block0(v0: f32, v1: f32):
            v2 = fneg v0
            v3 = fneg v1
            v4 = fmul v2, v3
            return v4
        }";
    check(
        "",
        before,
        &[
            (
                "proved",
                &[("v4 = fmul v2", "v5 = fcopysign v0, v2\nv4 = fmul v5")],
            ),
            ("differs", &[("fmul v2, v3", "fmul v0, v1")]),
            ("differs", &[("fmul v2, v3", "fmul v3, v2")]),
        ],
    );
}

#[test]
fn float_arithmetic_is_exact_on_numbers() {
    let before = "function %f() -> f64 {
        block0:
            v0 = f64const 0x1.8p0
            v1 = fmul v0, v0
            return v1
        }";
    check(
        "",
        before,
        &[
            ("proved", &[("fmul v0, v0", "f64const 0x1.2p1")]),
            (
                "differs",
                &[("fmul v0, v0", "f64const 0x1.2000000000001p1")],
            ),
        ],
    );
}

#[test]
fn lanes_are_told_apart() {
    let before = "function %f(i32x4, i32x4) -> i32 {
        block0(v0: i32x4, v1: i32x4):
            v2 = iadd_pairwise v0, v1
            v3 = extractlane v2, 2
            return v3
        }";
    let scalar = (
        "v3 = extractlane v2, 2",
        "v4 = extractlane v1, 0\nv5 = extractlane v1, 1\nv3 = iadd v4, v5",
    );
    check(
        "",
        before,
        &[
            ("proved", &[scalar]),
            ("differs", &[scalar, ("v1, 1", "v1, 2")]),
        ],
    );
}

#[test]
fn what_is_too_hard_is_unknown() {
    let before = "function %f(i64, i64, i64) -> i64 {
        block0(v0: i64, v1: i64, v2: i64):
            v3 = udiv v0, v1
            v4 = udiv v3, v2
            return v4
        }";
    let swapped = [
        ("udiv v0, v1", "udiv v0, v2"),
        ("udiv v3, v2", "udiv v3, v1"),
    ];
    check("--budget 200000", before, &[("unknown", &swapped)]);
}

#[test]
fn what_has_no_model_is_unknown() {
    let before = "function %f(f32) -> i128 {
        block0(v0: f32):
            v1 = fcvt_to_sint_sat.i128 v0
            return v1
        }";
    check("", before, &[("unknown", &[("sint", "uint")])]);
}
