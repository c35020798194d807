//! Files from older releases of Cranelift.

use crate::sandbox::{Sandbox, TWO_FUNCTIONS, assert_says};

const OLDER_SYNTAX: &str = include_str!("older_syntax.clif");

/// A function of `v0` and `v1` that returns `v2`. The first line of `body` is line 3.
fn function(ty: &str, body: &str) -> String {
    format!(
        "function %f({ty}, {ty}) -> {ty} {{\nblock0(v0: {ty}, v1: {ty}):\n{body}\nreturn v2\n}}\n"
    )
}

#[test]
fn an_older_file_runs_with_one_warning() {
    let sandbox = Sandbox::with(OLDER_SYNTAX);
    for command in ["opt", "size", "test"] {
        let outcome = sandbox.run(&format!("{command} in.clif"));
        let warnings = outcome.stderr.matches("older Cranelift");
        assert_eq!(warnings.count(), 1, "{}", outcome.stderr);
        assert_says(
            &outcome.stderr,
            &["in.clif", "`stack_load`", "`enable_pcc`"],
        );
        outcome.ok();
    }
    let report = sandbox.run("test in.clif").ok();
    assert_eq!(report, "16 passed, 0 failed, 0 skipped\n");
    let printed = sandbox.run("opt in.clif --fuel 0").ok();
    assert_says(&printed, &["region0 = 0 \"heap\"", "little region0"]);
    assert_eq!(sandbox.pipe("opt -", &printed).stderr, "");
}

#[test]
fn each_old_instruction_computes_what_it_did() {
    let cases = [
        ("i8", "iadd_imm v0, 0xff", "3, 0", "2"),
        ("i16", "imul_imm v0, -2", "3, 0", "-6"),
        ("i32", "irsub_imm v0, 10", "3, 0", "7"),
        ("i32", "sdiv_imm v0, -2", "7, 0", "-3"),
        ("i32", "udiv_imm v0, -2", "-1, 0", "1"),
        ("i64", "srem_imm v0, 4", "-7, 0", "-3"),
        ("i64", "urem_imm v0, 4", "-7, 0", "1"),
        ("i8", "bxor_imm v0, 6", "3, 0", "5"),
        ("i8", "rotl_imm v0, 1", "0x81, 0", "3"),
        ("i8", "rotr_imm v0, 1", "3, 0", "0x81"),
        ("i8", "sshr_imm v0, 9", "-8, 0", "-4"),
        ("i8", "icmp_imm ugt v0, 200", "-1, 0", "1"),
        ("i128", "iadd_imm v0, -1", "0, 0", "-1"),
        ("i128", "bor_imm v0, -1", "0, 0", "0xffffffffffffffff"),
        ("i128", "ishl_imm v0, 64", "1, 0", "0x10000000000000000"),
        (
            "i32x4",
            "ishl_imm v0, 1",
            "[1 2 3 4], [0 0 0 0]",
            "[2 4 6 8]",
        ),
        ("i32", "band_not v0, v1", "7, 2", "5"),
        ("i32", "bor_not v0, v1", "1, -3", "3"),
        ("i32", "bxor_not v0, v1", "1, -4", "2"),
        ("i32", "imin v0, v1", "1, -4", "-4"),
    ];
    let test = |(ty, inst, args, result)| {
        function(ty, &format!("@00b1 v2 = {inst}")) + &format!("; run: %f({args}) == {result}\n")
    };
    let report = Sandbox::with(cases.map(test).concat()).run("test in.clif");
    let passed = 2 * cases.len();
    assert_eq!(
        report.ok(),
        format!("{passed} passed, 0 failed, 0 skipped\n")
    );
}

#[test]
fn a_conditional_branch_and_its_jump_become_one() {
    for (opcode, at_zero, at_one) in [("brz", 0, 9), ("brnz", 9, 1)] {
        let body = format!("{opcode} v0, block1(v0)\n; why\njump block1(v1)\nblock1(v2: i32):");
        let runs = format!("; run: %f(0, 9) == {at_zero}\n; run: %f(1, 9) == {at_one}");
        let sandbox = Sandbox::with(function("i32", &body) + &runs);
        assert_says(&sandbox.run("test in.clif").ok(), &["3 passed"]);
    }
}

#[test]
fn proofs_go_and_trap_codes_stay_apart() {
    let text = "set enable_pcc=true
        function %heap(i64 vmctx, i32) -> i64 {
            mt0 = struct 8 {
                0: i64 readonly ! mem(mt1, 0, 0),
            }
            mt1 = memory 0x1000
            gv0 ! mem(mt0, 0, 0) = vmctx
            gv1 = load.i64 notrap aligned checked gv0
            gv2 = iadd_imm.i64 gv1, 16
        block0(v0 ! mem(mt0, 0, 0): i64, v1 ! range(32, 0, 9): i32):
            v2 ! conflict = global_value.i64 gv2
            trapz v1, table_oob
            trapz v2, user250
            trapz v0, user0
            v3 = load.i64 table_oob vmctx v2
            return v3
        }";
    let printed = Sandbox::with(text).run("opt in.clif --fuel 0").ok();
    let codes = ["v1, user249", ", user250", "v0, user248", "user249 region0"];
    assert_says(&printed, &codes);
    assert_says(&printed, &["%heap(i64 vmctx", "iconst.i64 16", "\"vmctx\""]);
}

#[test]
fn errors_keep_the_users_lines() {
    let refused = |body, words: &[&str]| {
        let sandbox = Sandbox::with(function("i32", body));
        sandbox.run("opt in.clif").fails_with(words);
    };
    refused(
        "v3 = iadd_imm v0, 1\nv2 = iaddd v3, v3",
        &["in.clif:4:", "iaddd"],
    );
    refused(
        "v3 = iadd_imm v0, 1\nv2 = iadd v3, v2",
        &["in.clif:4:", "verifier"],
    );
    refused("v2 = iadd_imm v0", &["in.clif:3:", "two operands"]);
    refused("v2 = iadd_imm v0, v1", &["in.clif:3:", "iadd_imm v0, v1"]);
    refused("v2 = iadd_imm v7, 1", &["in.clif:3:", "v7"]);
    refused("v2 = stack_load.i32 ss3", &["in.clif:3:", "ss3"]);
    refused("v2 = global_value.i32 gv0", &["in.clif:3:", "global value"]);
    refused("v2 = bint.i32 v0", &["in.clif:3:", "`bint`", "`uextend`"]);
    refused(
        "v2 = heap_addr.i32 heap0, v0, 4",
        &["`heap_addr`", "bounds check"],
    );
    refused(
        "brz v0, block0\nv2 = ineg v0",
        &["in.clif:3:", "`brz`", "`brif`"],
    );
    let boolean = Sandbox::with(function("b1", "v2 = band v0, v1"));
    (boolean.run("opt in.clif")).fails_with(&["in.clif:1:", "`b1`", "`i8`"]);
}

#[test]
fn the_flag_overrides_a_target_that_we_lack() {
    for lacking in ["riscv32", "i686 haswell", "arm32"] {
        let sandbox = Sandbox::with(OLDER_SYNTAX.replace("x86_64\ntarget riscv32", lacking));
        for command in ["opt", "size", "test"] {
            let line = format!("{command} in.clif");
            sandbox.run(&line).fails_with(&["in.clif:4:"]);
            sandbox.run(&(line + " --target aarch64")).ok();
        }
    }
    let slot = "target i686\nfunction %f() -> i8 {\nss0 = explicit_slot 1\nblock0:\n\
                v0 = stack_load.i8 ss0\nreturn v0\n}";
    let sandbox = Sandbox::with(slot);
    sandbox.run("opt in.clif").fails_with(&["i686", "--target"]);
    let printed = sandbox.run("opt in.clif --fuel 0 --target pulley32").ok();
    assert_says(&printed, &["stack_addr.i32"]);
}

#[test]
fn blessing_keeps_the_older_spelling() {
    let text = "test gvn precise-output\n".to_owned() + &function("i32", "v2 = iadd_imm v0, 5");
    let sandbox = Sandbox::with(&text);
    sandbox.run("test in.clif --bless").ok();
    assert!(sandbox.read("in.clif").starts_with(&text));
    sandbox.run("test in.clif").ok();
}

#[test]
fn colour_codes_are_dropped() {
    let coloured = TWO_FUNCTIONS.replace("imul", "\x1b[1;38;5;208mimul\x1b[0m\x1b[K");
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    let expected = sandbox.run("opt in.clif").ok();
    assert_eq!(sandbox.pipe("opt -", &coloured).ok(), expected);
}
