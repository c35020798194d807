//! Each subcommand names the file, the line and the cause.

use crate::sandbox::{Sandbox, TWO_FUNCTIONS, assert_says};

#[track_caller]
fn all_refuse(sandbox: &Sandbox, args: &str, words: &[&str]) {
    for command in ["opt", "size", "test"] {
        sandbox.run(&format!("{command} {args}")).fails_with(words);
    }
}

#[track_caller]
fn all_refuse_edit(old: &str, new: &str, words: &[&str]) {
    let sandbox = Sandbox::with(TWO_FUNCTIONS.replace(old, new));
    all_refuse(&sandbox, "in.clif", words);
}

#[test]
fn a_syntax_error() {
    all_refuse_edit("iadd", "iaddd", &["in.clif:5:", "opcode", "iaddd"]);
}

#[test]
fn a_character_that_only_looks_like_a_space() {
    all_refuse_edit("iadd v2", "iadd\u{a0}v2", &["in.clif:5:", "U+00A0"]);
}

#[test]
fn ir_that_fails_the_verifier() {
    let words = ["in.clif:3:", "%twice", "verifier"];
    all_refuse_edit("imul v0, v1", "imul v0, v4", &words);
}

#[test]
fn a_function_without_blocks() {
    let sandbox = Sandbox::with("\nfunction %empty() {\n}\n");
    all_refuse(&sandbox, "in.clif", &["in.clif:2:", "%empty"]);
}

#[test]
fn text_that_makes_the_parser_panic() {
    let text = "function %f() {\n    gv0 = dyn_scale_target_const.i32\nblock0:\n    return\n}\n";
    let words = ["in.clif:2:", "vector type"];
    all_refuse(&Sandbox::with(text), "in.clif", &words);
}

#[test]
fn numbers_past_the_limits() {
    all_refuse_edit("v4", "v4000000000", &["in.clif:5:", "v19999999"]);
    all_refuse_edit("block0", "block4000000000", &["in.clif:2:", "block99999"]);
}

#[test]
fn a_file_past_the_limit() {
    let sandbox = Sandbox::with("");
    let sparse = std::fs::File::create(sandbox.path("big.clif")).unwrap();
    sparse.set_len((1 << 30) + 1).unwrap();
    all_refuse(&sandbox, "big.clif", &["big.clif", "1 GiB"]);
    assert_says(&sandbox.run("--help").ok(), &["1 GiB"]);
}

#[test]
fn a_missing_path() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    all_refuse(&sandbox, "in.clif gone.clif", &["gone.clif", "os error 2"]);
}

#[test]
fn a_binary_file() {
    let sandbox = Sandbox::with(b"\x7fELF\x02\x01\x01\0\0\0\xff\xfe");
    all_refuse(&sandbox, "in.clif", &["in.clif", "binary"]);
}

#[test]
fn nothing_to_process() {
    let sandbox = Sandbox::with("; only a comment\n");
    sandbox.write("folder/notes.txt", TWO_FUNCTIONS);
    all_refuse(&sandbox, "in.clif", &["in.clif", "no functions"]);
    all_refuse(&sandbox, "-", &["<stdin>", "no functions"]);
    all_refuse(&sandbox, "folder", &["folder", "no .clif files"]);
}

#[test]
fn bad_flags() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    let refuse = |flags: &str, words| all_refuse(&sandbox, &format!("in.clif {flags}"), words);
    refuse("--target vax", &["unknown target `vax`", "aarch64"]);
    refuse("--target i686", &["no back end", "i686"]);
    refuse("--set colour=red", &["unknown setting `colour`"]);
    refuse("--set is_pic=perhaps", &["is_pic=perhaps"]);
    refuse("--goal beauty", &["unknown goal `beauty`"]);
    refuse("--disable nothing", &["unknown stage `nothing`"]);
    refuse("--assume-bound heap", &["DESCRIPTION>=N"]);
}

#[test]
fn every_bad_file_is_named() {
    let sandbox = Sandbox::with("nonsense");
    sandbox.write("other.clif", "\nrubbish");
    all_refuse(&sandbox, ".", &["in.clif:1:", "other.clif:2:"]);
}

#[test]
fn a_promise_is_reported_only_if_no_file_has_its_region() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    let text = "function %f() {\n    region0 = 0 \"length\"\nblock0:\n    return\n}\n";
    sandbox.write("region.clif", text);
    for command in ["opt", "size", "test"] {
        let flags = "--assume-bound length>=1 --assume-bound typo>=2";
        let outcome = sandbox.run(&format!("{command} . {flags}"));
        assert_says(&outcome.stderr, &["'typo>=2' matches no alias region"]);
        assert!(!outcome.stderr.contains("length"));
        outcome.ok();
    }
}

#[cfg(not(feature = "wasm"))]
#[test]
fn webassembly_without_the_feature() {
    let sandbox = Sandbox::with(b"\0asm\x01\0\0\0");
    sandbox.run("size in.clif").fails_with(&["--features wasm"]);
}
