//! Flags, reports and errors.

use crate::support::{has_z3, json, prove};
use std::process::Output;

const TWO: &str = "function %twice(i8) -> i8 {
block0(v0: i8):
    v1 = imul v0, v0
    v2 = imul v0, v0
    v3 = iadd v1, v2
    return v3
}
; run: %twice(3) == 18

function %one() -> i8 {
block0:
    v0 = iconst.i8 1
    return v0
}
";

fn stdout(output: &Output) -> &str {
    std::str::from_utf8(&output.stdout).unwrap()
}

fn assert_error(output: &Output, message: &str) {
    assert!(
        !output.status.success() && output.stdout.is_empty(),
        "{output:?}"
    );
    assert!(
        String::from_utf8_lossy(&output.stderr).contains(message),
        "{output:?}"
    );
}

#[test]
fn a_missing_solver_says_what_to_install() {
    assert_error(
        &prove(&[("in.clif", TWO)], "in.clif --solver ./absent"),
        "apt install z3",
    );
}

#[test]
fn each_function_gets_a_line() {
    if !has_z3() {
        return;
    }
    let run = |args| prove(&[("in.clif", TWO)], args);
    let totals = "2 proved, 0 proved to a bound, 0 differ, 0 unknown\n";
    let lines = format!("in.clif:1: %twice: proved\nin.clif:10: %one: proved\n{totals}");
    assert_eq!(stdout(&run("in.clif")), lines);
    assert_eq!(
        stdout(&run("in.clif --pipeline --target aarch64 --quiet")),
        totals
    );
    for args in [
        "in.clif --json --max-instructions 3",
        "in.clif --json --function %one",
    ] {
        let report = json(&run(args));
        assert_eq!(report["functions"][0]["name"], "%one");
        assert_eq!(report["totals"]["skipped"], 1);
    }
    assert_error(
        &run("in.clif --function %three"),
        "leave out all 2 functions",
    );
}

#[test]
fn a_difference_shows_its_inputs_and_both_outcomes() {
    if !has_z3() {
        return;
    }
    let wrong = "v4 = iconst.i8 3\nv5 = icmp eq v0, v4\ntrapnz v5, user7\nreturn v3";
    let files = [
        ("a.clif", TWO),
        ("b.clif", &TWO.replace("return v3", wrong)),
    ];
    let output = prove(&files, "a.clif --against b.clif --quiet");
    assert_eq!(output.status.code(), Some(1));
    let expected = "\
a.clif:1: %twice: differs: they do different things
    given   argument 0 = 0x3
    before  return 0x12
    after   trap user7
1 proved, 0 proved to a bound, 1 differ, 0 unknown
";
    assert_eq!(stdout(&output), expected);
}

#[test]
fn the_other_file_must_hold_the_same_functions() {
    if !has_z3() {
        return;
    }
    let against = |after: &str| {
        prove(
            &[("a.clif", TWO), ("b.clif", after)],
            "a.clif --against b.clif",
        )
    };
    assert_error(
        &against(&TWO.replace("%one", "%uno")),
        "%one has no counterpart in b.clif",
    );
    assert_error(
        &against(&TWO.replace("i8 1", "i16 1")),
        "fails the verifier",
    );
    assert_error(&against(""), "b.clif: no functions");
    let output = against(&TWO.replace("%one() -> i8", "%one() -> i8 sext"));
    assert!(
        stdout(&output).contains("the signatures differ"),
        "{output:?}"
    );
}

#[test]
fn a_run_line_that_disagrees_is_a_failure() {
    if !has_z3() {
        return;
    }
    let run = |text: &str| prove(&[("in.clif", text)], "in.clif --check-runs");
    assert!(stdout(&run(TWO)).ends_with("run lines: 1 agree, 0 disagree, 0 not encoded\n"));
    let output = run(&TWO.replace("== 18", "== 19"));
    assert_eq!(output.status.code(), Some(1));
    assert!(stdout(&output).contains("in.clif:8: run line disagrees: the encoding gives 0x12"));
}
