//! Runs the command on a function and on edited copies of it.

use serde_json::Value;
use std::io::Write;
use std::process::{Command, Output};
use std::{env, fs, io, thread};

/// Whether z3 can be run. If not, says so where the test harness cannot hide it.
pub fn has_z3() -> bool {
    if Command::new("z3").arg("--version").output().is_ok() {
        return true;
    }
    let is_required = env::var_os("CLIF_GVN_REQUIRE_Z3").is_some();
    assert!(
        !is_required,
        "CLIF_GVN_REQUIRE_Z3 is set, and z3 is not installed"
    );
    let test = thread::current().name().unwrap_or_default().to_owned();
    _ = writeln!(io::stderr(), "SKIPPED {test}: z3 is not installed");
    false
}

/// Runs `prove` with the words of `args`, in a folder that holds `files`.
pub fn prove(files: &[(&str, &str)], args: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let mut command = Command::new(env!("CARGO_BIN_EXE_clif-gvn"));
    command
        .current_dir(&folder)
        .arg("prove")
        .args(args.split_whitespace());
    command.output().unwrap()
}

pub fn json(output: &Output) -> Value {
    serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{output:?}"))
}

/// A change to a function: what to replace with what, and the verdict that it must get.
pub type Edit<'a> = (&'a str, &'a [(&'a str, &'a str)]);

/// Compares `before` with a copy for each of `edits`.
pub fn check(flags: &str, before: &str, edits: &[Edit]) {
    if !has_z3() {
        return;
    }
    let edited = |(_, changes): &Edit| {
        changes
            .iter()
            .fold(format!("{before}\n"), |text, (old, new)| {
                assert!(text.contains(old), "no `{old}` in {text}");
                text.replacen(old, new, 1)
            })
    };
    let after: Vec<String> = edits.iter().map(edited).collect();
    let before = format!("{before}\n").repeat(edits.len());
    let files = [("before.clif", &*before), ("after.clif", &after.concat())];
    let output = prove(
        &files,
        &format!("before.clif --against after.clif --json {flags}"),
    );
    let report = json(&output);
    for (index, (verdict, _)) in edits.iter().enumerate() {
        let found = &report["functions"][index];
        assert_eq!(found["verdict"], *verdict, "{}\n{found:#}", after[index]);
    }
    let differs = edits.iter().any(|(verdict, _)| *verdict == "differs");
    assert_eq!(output.status.code(), Some(differs.into()));
}
