//! The pass is proved on the project's own filetests.

use crate::support::{has_z3, json};
use serde_json::Value;

fn prove_filetests(flags: &str) -> Value {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/filetests");
    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_clif-gvn"));
    command.args(["prove", folder, "--json", "--budget", "3000000"]);
    let output = command.args(flags.split_whitespace()).output().unwrap();
    let report = json(&output);
    let functions = report["functions"].as_array().unwrap();
    let with = |verdict: &str| -> Vec<&Value> {
        functions
            .iter()
            .filter(|function| function["verdict"] == verdict)
            .collect()
    };
    assert!(with("differs").is_empty(), "{:#?}", with("differs"));
    assert!(
        with("unknown").len() * 20 <= functions.len(),
        "{:#?}",
        with("unknown")
    );
    report
}

#[test]
fn the_pass_alone_keeps_every_function() {
    if has_z3() {
        prove_filetests("");
    }
}

#[test]
fn the_pipeline_keeps_every_function_and_the_run_lines_agree() {
    if has_z3() {
        let runs = &prove_filetests("--pipeline --check-runs")["run_lines"];
        assert_eq!(
            runs["disagree"], 0,
            "see `clif-gvn prove filetests --check-runs --quiet`"
        );
        assert!(
            runs["agree"].as_u64() > runs["not_encoded"].as_u64(),
            "{runs}"
        );
    }
}
