//! Runs the pass, and `clif-gvn prove` on pairs of functions.

use clif_gvn::{Gvn, Options, Stage};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Function, InstBuilder, UserFuncName};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, isa, isa::OwnedTargetIsa};
use std::io::Write;
use std::process::Command;
use std::{env, fs};

/// Whether there is a solver. Says loudly if there is none.
pub fn has_solver(test: &str) -> bool {
    let is_there = Command::new("z3").arg("--version").output().is_ok();
    if !is_there {
        assert!(
            env::var_os("CLIF_GVN_REQUIRE_Z3").is_none(),
            "z3 is not installed"
        );
        // Unlike `eprintln!`, this is not captured.
        writeln!(
            std::io::stderr(),
            "\nSKIPPED: {test} needs z3, which is not installed"
        )
        .unwrap();
    }
    is_there
}

/// Fold and tune alone, for one target.
pub struct Pass {
    gvn: Gvn,
    isa: OwnedTargetIsa,
}

impl Pass {
    pub fn new(triple: &str) -> Self {
        let mut options = Options::default();
        options.explain = true;
        let is_other = |stage: &&Stage| !matches!(stage, Stage::Fold | Stage::Tune);
        options.disabled = Stage::ALL.iter().filter(is_other).copied().collect();
        let mut flags = settings::builder();
        flags.enable("enable_llvm_abi_extensions").unwrap();
        let isa = isa::lookup_by_name(triple).unwrap();
        let isa = isa.finish(settings::Flags::new(flags)).unwrap();
        Self {
            gvn: Gvn::new(options),
            isa,
        }
    }

    /// The function after the pass, and the message of each rewrite.
    pub fn run(&mut self, func: &Function) -> (Function, Vec<String>) {
        let mut context = Context::for_function(func.clone());
        let outcome = self
            .gvn
            .prepare(&mut context, &*self.isa, &mut Default::default());
        outcome.unwrap_or_else(|error| panic!("{error:?}\n{func}"));
        context
            .verify(&*self.isa)
            .unwrap_or_else(|error| panic!("{error}\n{func}"));
        let made = self
            .gvn
            .remarks()
            .iter()
            .filter(|remark| remark.rewrite.is_some());
        (
            context.func,
            made.map(|remark| remark.message.clone()).collect(),
        )
    }
}

/// Makes each vector parameter a splat. Where no operation mixes lanes, a proof
/// for one lane is one for all.
pub fn with_equal_lanes(mut func: Function) -> Function {
    let entry = func.layout.entry_block().unwrap();
    for (position, param) in func
        .dfg
        .block_params(entry)
        .to_vec()
        .into_iter()
        .enumerate()
    {
        let ty = func.dfg.value_type(param);
        if ty.is_vector() {
            func.signature.params[position].value_type = ty.lane_type();
            let lane = func.dfg.replace_block_param(param, ty.lane_type());
            let mut cursor = FuncCursor::new(&mut func).at_first_insertion_point(entry);
            cursor.ins().with_result(param).splat(ty, lane);
        }
    }
    func
}

/// Functions that should be equal, in pairs.
#[derive(Default)]
pub struct Claims(Vec<(String, [String; 2])>);

impl Claims {
    pub fn add(&mut self, label: &str, functions: [Function; 2]) {
        let name = UserFuncName::testcase(format!("f{}", self.0.len()));
        let texts = functions.map(|mut func| {
            func.name = name.clone();
            func.to_string()
        });
        self.0.push((label.into(), texts));
    }

    /// Fails if any pair differs. Returns the labels of those left unknown.
    pub fn prove(&self) -> Vec<&str> {
        let folder = tempfile::tempdir().unwrap();
        let [before, after] = [0, 1].map(|side| {
            let path = folder.path().join(format!("{side}.clif"));
            fs::write(
                &path,
                self.0
                    .iter()
                    .map(|claim| &*claim.1[side])
                    .collect::<String>(),
            )
            .unwrap();
            path
        });
        let mut command = Command::new(env!("CARGO_BIN_EXE_clif-gvn"));
        command.arg("prove").arg(before).arg("--against").arg(after);
        let output = command
            .args(["--json", "--budget", "3000000"])
            .output()
            .unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
        if let Some(d) = env::var_os("DUMP") {
            fs::write(
                format!(
                    "{}/{}.json",
                    d.to_str().unwrap(),
                    std::thread::current().name().unwrap()
                ),
                serde_json::to_string(&(&self.0, &report)).unwrap(),
            )
            .unwrap();
        }
        let verdicts = report["functions"].as_array().unwrap();
        assert_eq!(verdicts.len(), self.0.len());
        let (mut unknown, mut wrong) = (Vec::new(), Vec::new());
        for ((label, functions), verdict) in self.0.iter().zip(verdicts) {
            match verdict["verdict"].as_str().unwrap() {
                "proved" => {}
                "unknown" => unknown.push(label.as_str()),
                _ => wrong.push(format!("{label}\n{}{verdict}", functions.concat())),
            }
        }
        assert!(
            wrong.is_empty(),
            "{} differ:\n{}",
            wrong.len(),
            wrong.join("\n\n")
        );
        unknown
    }
}
