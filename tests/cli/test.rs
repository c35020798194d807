//! `clif-gvn test`.

use crate::sandbox::{Outcome, Sandbox, TWO_FUNCTIONS, assert_says};

/// Six lines that no rewrite changes.
const DIVIDE: &str = "\
function %divide(i32, i32) -> i32 {
block0(v0: i32, v1: i32):
    v2 = udiv v0, v1
    return v2
}

";

/// Tests [`DIVIDE`]. The first line of `directives` is line 8.
fn check(header: &str, directives: &str) -> Outcome {
    Sandbox::with(format!("{header}\n{DIVIDE}{directives}")).run("test in.clif")
}

#[test]
fn each_function_and_run_line_is_a_test() {
    let directives = "; check: udiv $(a=v0), v1\n; not: $a\n; nextln: return\n\
                      ; at-most: udiv 1\n; at-least: udiv 1\n;; check: prose\n\
                      ; run: %divide(7, 2) == 3\n; run: %divide(7, 2) != 4\n";
    for header in ["", "test gvn", "test gvn goal=size pipeline"] {
        let report = check(header, directives).ok();
        assert_eq!(report, "3 passed, 0 failed, 0 skipped\n");
    }
}

#[test]
fn the_failing_directive_is_named_beside_the_output() {
    let cases = [
        ("; check: block0\n; check: imul\n; check: return", 9),
        ("; check: block0\n; not: udiv\n; check: return", 9),
        ("; not: imul\n; not: udiv\n; not: iadd", 9),
        ("; not: return\n; check: udiv\n; nextln: trap", 10),
        ("; unordered: return\n; unordered: trap", 9),
        ("; check: $(broken", 8),
        ("; at-most: udiv 0", 8),
        ("; at-least: udiv 1\n; at-least: udiv 2", 9),
        ("; at-most: udvi 0", 8),
        ("; at-most: udiv", 8),
    ];
    for (directives, line) in cases {
        let culprit = &directives.lines().nth(line - 8).unwrap()[2..];
        let named = format!("in.clif:{line}: %divide: `{culprit}`");
        let words = [&named, "v2 = udiv v0, v1", "0 passed, 1 failed, 0 skipped"];
        check("test gvn", directives).fails_with(&words);
    }
}

#[test]
fn directives_see_the_pass_and_its_flags() {
    let text = TWO_FUNCTIONS.replace("; run", "; at-most: imul 1\n; run");
    let sandbox = Sandbox::with(text);
    sandbox.run("test in.clif").ok();
    let stages: Vec<&str> = clif_gvn::Stage::ALL.iter().map(|s| s.name()).collect();
    for flags in [
        "--fuel 0".to_owned(),
        format!("--disable {}", stages.join(",")),
    ] {
        let outcome = sandbox.run(&format!("test in.clif {flags}"));
        outcome.fails_with(&["`at-most: imul 1`", "found 2"]);
    }
}

#[test]
fn a_result_that_the_pass_changes_is_a_failure() {
    let sandbox = Sandbox::with(
        r#"test run
        function %false_promise(i64) -> i8 {
            ss0 = explicit_slot 8, key = 1
            region0 = 0 "length"
        block0(v0: i64):
            v1 = stack_addr.i64 ss0
            store v0, v1
            fence
            v2 = load.i64 notrap region0 v1
            v3 = iconst.i64 10
            v4 = icmp ult v2, v3
            brif v4, block1, block2
        block1:
            v5 = iconst.i8 1
            return v5
        block2:
            v6 = iconst.i8 0
            return v6
        }
        ; run: %false_promise(3) == 1"#,
    );
    sandbox.run("test in.clif").ok();
    let outcome = sandbox.run("test in.clif --assume-bound length>=100");
    outcome.fails_with(&["holds without the pass", "got 0", "1 failed"]);
}

#[test]
fn a_bad_header_is_a_failure() {
    let refused = |header, why| check(header, "").fails_with(&["in.clif:1", why]);
    refused("test gnv", "unknown test `gnv`");
    refused("; at-most: udiv 0", "must follow its function");
    refused("test gvn fast", "unknown option `fast`");
    refused("test gvn goal=tiny", "unknown goal `tiny`");
    refused("test gvn disable=all", "unknown stage `all`");
    refused("test gvn assume-bound=heap>=1", "matches no alias region");
}

#[test]
fn a_bad_run_line_is_a_failure() {
    let fails = |line, why| check("test gvn", line).fails_with(&["in.clif:8", why, "1 failed"]);
    fails("; run: %divide(7, 2) == 4", "got 3");
    fails("; run: %divide(7) == 4", "%divide(7)");
    fails("; run %divide(7, 2) == 3", "expected `:`");
    fails("; run: %nobody(7, 2) == 3", "no valid function %nobody");
}

#[test]
fn a_trap_fails_one_test_and_the_rest_still_run() {
    let lines = "; run: %divide(1, 0) == 0\n; run: %divide(4, 2) == 2\n";
    check("test gvn", lines).fails_with(&["in.clif:8", "trapped", "2 passed, 1 failed"]);
}

#[test]
fn a_hang_fails_one_test() {
    let text = "function %spin() -> i8 {\nblock0:\njump block1\nblock1:\njump block1\n}\n; run\n";
    let outcome = Sandbox::with(text).run("test in.clif --timeout 1");
    outcome.fails_with(&["in.clif:7", "did not finish", "1 passed, 1 failed"]);
}

#[test]
fn cranelifts_files_skip_what_fails_without_the_pass() {
    let lines = "; check: about another pass\n; run: %divide(7, 2) == 4\n\
                 ; run: %divide(1, 0) == 0\n; run: %divide(4, 2) == 2\n";
    for header in ["test run", "test interpret"] {
        let report = check(header, lines).ok();
        assert_says(&report, &["without the pass: got 3", "trapped"]);
        assert!(report.ends_with("2 passed, 0 failed, 2 skipped\n"));
    }
}

#[test]
fn another_target_runs_in_the_interpreter() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS.replace("== 24", "== 25"));
    let outcome = sandbox.run("test in.clif --target pulley64");
    outcome.fails_with(&["in the interpreter", "got 24"]);
}

#[test]
fn functions_call_each_other_but_nothing_outside_the_file() {
    let caller = |callee: &str| {
        format!(
            "function %via_{callee}(i32) -> i32 {{
                fn0 = %{callee}(i32, i32) -> i32
            block0(v0: i32):
                v1 = call fn0(v0, v0)
                return v1
            }}
            ; run: %via_{callee}(5) == 1\n"
        )
    };
    let text = caller("divide") + &caller("kill") + "; print: %divide(9, 2)";
    let report = check("test gvn", &text).ok();
    let words = [
        "%kill is not in the file",
        "gives 4",
        "5 passed, 0 failed, 1 skipped",
    ];
    assert_says(&report, &words);
}

#[test]
fn bless_writes_and_renews_precise_output() {
    let text = format!("test gvn precise-output\n{DIVIDE}; run: %divide(4, 2) == 2\n\n{DIVIDE}");
    let sandbox = Sandbox::with(&text);
    sandbox.run("test in.clif").fails_with(&["--bless"]);
    assert_eq!(sandbox.read("in.clif"), text);

    assert_says(&sandbox.run("test in.clif --bless").ok(), &["blessed"]);
    let blessed = sandbox.read("in.clif");
    assert_eq!(blessed.matches(";     v2 = udiv v0, v1\n").count(), 2);
    let again = sandbox.run("test in.clif --bless").ok();
    assert_eq!(again, "3 passed, 0 failed, 0 skipped\n");

    sandbox.write("in.clif", blessed.replace(";     v2 = udiv", "; v2 = sdiv"));
    let stale = sandbox.run("test in.clif");
    stale.fails_with(&["in.clif:10", "expects `v2 = sdiv v0, v1`"]);
    sandbox.run("test in.clif --bless").ok();
    assert_eq!(sandbox.read("in.clif"), blessed);
}

#[test]
fn directives_count_in_loops_and_in_slots() {
    let text = "function %f(i32) {
            ss0 = explicit_slot 12
            fn0 = %g(i64)
        block0(v0: i32):
            v1 = stack_addr.i64 ss0
            call fn0(v1)
            brif v0, block1, block2
        block1:
            call fn0(v1)
            jump block2
        block2:
            call fn0(v1)
            jump block1
        }";
    let check = |line| Sandbox::with(format!("{text}\n; {line}")).run("test in.clif --fuel 0");
    check("in-loops-at-most: call 2").ok();
    check("in-loops-at-most: call 1").fails_with(&["found 2"]);
    check("slot-bytes-at-most: 12").ok();
    check("slot-bytes-at-most: 11").fails_with(&["found 12"]);
    check("slot-bytes-at-most: call 1").fails_with(&["needs one number"]);
}

#[test]
fn run_lines_make_library_calls() {
    let text = "function %f(i32, f64) -> i64, f64 {
            ss0 = explicit_slot 24
            fn0 = %Memset(i64, i32, i64) -> i64 system_v
            fn1 = %Memcpy(i64, i64, i64) -> i64 system_v
            fn2 = %Memmove(i64, i64, i64) -> i64 system_v
            fn3 = %FloorF64(f64) -> f64 system_v
        block0(v0: i32, v1: f64):
            v2 = stack_addr.i64 ss0
            v3 = stack_addr.i64 ss0+8
            v4 = stack_addr.i64 ss0+12
            v5 = iconst.i64 8
            v6 = call fn0(v2, v0, v5)
            v7 = call fn1(v3, v6, v5)
            v8 = call fn2(v4, v7, v5)
            v9 = load.i64 v8
            v10 = call fn3(v1)
            return v9, v10
        }
        ; run: %f(0x107, 0x1.4p1) == [0x0707070707070707, 0x1.0p1]";
    let report = Sandbox::with(text).run("test in.clif").ok();
    assert_eq!(report, "2 passed, 0 failed, 0 skipped\n");
}
