//! The command's flags and JSON.

use crate::{REWRITES, STAGES, TWICE};
use serde_json::Value;
use std::fs;
use std::process::Command;
use tempfile::TempDir;

const FIGURES: &str = "insts_none insts_speed insts_gvn bytes_none bytes_speed bytes_gvn \
    seconds_speed seconds_gvn";

/// Runs the command with the flags of every subcommand, and gives its folder and its output.
fn run(input: impl AsRef<[u8]>, line: &str) -> (TempDir, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in"), input).unwrap();
    let shared = "in --goal size --assume-bound length>=1 --fuel 1000 --verify --target x86_64 \
                  --set has_avx --set is_pic=false --disable egraph,fold";
    let mut command = Command::new(env!("CARGO_BIN_EXE_clif-gvn"));
    let args = line.split_whitespace().chain(shared.split_whitespace());
    let output = command.current_dir(&folder).args(args).output().unwrap();
    assert!(output.status.success(), "{line}: {output:?}");
    (folder, String::from_utf8(output.stdout).unwrap())
}

fn json(input: impl AsRef<[u8]>, line: &str) -> Value {
    serde_json::from_str(&run(input, line).1).unwrap()
}

#[track_caller]
fn assert_has(object: &Value, fields: &str, kind: fn(&Value) -> bool) {
    for field in fields.split(' ') {
        assert!(kind(&object[field]), "`{field}` in {object}");
    }
}

#[track_caller]
fn assert_describes_twice(function: &Value) {
    assert_has(function, "name file", Value::is_string);
    assert_eq!(function["line"], 1);
    assert_has(&function["rewrites"], REWRITES, Value::is_u64);
    assert_has(&function["rewrites"], "budget_cuts", Value::is_u64);
    let mut remarks = function["remarks"].as_array().unwrap().iter();
    let remark = remarks.find(|remark| remark["srcloc"] == 42).unwrap();
    assert_has(remark, "rewrite instruction message", Value::is_string);
}

#[test]
fn opt() {
    let function = &json(TWICE, "opt --pipeline --explain --json")["functions"][0];
    assert_describes_twice(function);
    assert_has(function, "clif", Value::is_string);

    let stages = STAGES.replace(' ', ",");
    let (folder, _) = run(TWICE, &format!("opt --output out --disable {stages}"));
    let printed = fs::read_to_string(folder.path().join("out")).unwrap();
    assert_eq!(printed.matches("imul").count(), 2);
}

#[test]
fn size() {
    let unsupported = "function %wide(i128) -> i128 {\nblock0(v0: i128):\n\
                       v1 = udiv v0, v0\nreturn v1\n}";
    let report = json(TWICE.to_owned() + unsupported, "size --explain --json");
    assert_has(&report, "target goal", Value::is_string);
    assert_eq!(report["promises"][0], "length>=1");
    assert_describes_twice(&report["functions"][0]);
    assert_has(&report["functions"][0], FIGURES, Value::is_number);
    assert_has(&report["total"], FIGURES, Value::is_number);
    let counts = "functions functions_smaller functions_larger worst_growth";
    assert_has(&report["total"], counts, Value::is_u64);
    assert_has(&report["total"]["rewrites"], REWRITES, Value::is_u64);
    assert_has(&report["skipped"][0], "name file reason", Value::is_string);
    assert_has(&report["skipped"][0], "line", Value::is_u64);

    let (folder, _) = run(TWICE, "size --summary --html page -o text");
    assert!(folder.path().join("page").is_file() && folder.path().join("text").is_file());
}

#[test]
fn test() {
    let header =
        "test gvn goal=speed disable=egraph assume-bound=length>=2 pipeline precise-output";
    let text = format!("{header}\n{TWICE}; at-most: imul 1\n; at-least: imul 1\n; check: imul\n");
    let (_, report) = run(text, "test --bless --timeout 20");
    assert!(report.ends_with("2 passed, 0 failed, 0 skipped\n"));
}

#[cfg(feature = "wasm")]
#[test]
fn webassembly() {
    let module = wat::parse_str("(module (memory 1) (func (export \"f\")))").unwrap();
    for memory in ["guarded", "checked", "spectre"] {
        let line = format!("size --memory {memory} --no-derived-bound --save-clif saved");
        assert!(run(&module, &line).0.path().join("saved").is_file());
    }
}
