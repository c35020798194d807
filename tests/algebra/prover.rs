//! Runs the pass, and `clif-gvn prove` on pairs of functions.

use crate::instance::edge;
use clif_gvn::{Gvn, Options, Stage};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{Function, InstBuilder, MemFlagsData};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, isa, isa::OwnedTargetIsa};
use fastrand::Rng;
use std::collections::BTreeSet;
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
        _ = writeln!(
            std::io::stderr(),
            "\nSKIPPED: {test} needs z3, which is not installed"
        );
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

/// Gives each parameter an edge value, which leaves the prover nothing to search.
fn with_arguments(mut func: Function, seed: u64) -> Function {
    let (entry, mut rng) = (func.layout.entry_block().unwrap(), Rng::with_seed(seed));
    for param in func.dfg.block_params(entry).to_vec() {
        let ty = func.dfg.value_type(param);
        let lane = ty.lane_type();
        let bits = edge(&mut rng, lane.bits());
        func.dfg.replace_block_param(param, ty);
        let mut cursor = FuncCursor::new(&mut func).at_first_insertion_point(entry);
        let [low, high] = [bits, bits >> 64].map(|half| cursor.ins().iconst(I64, half as i64));
        let mut value = cursor.ins().iconcat(low, high);
        if lane.bits() < 128 {
            value = cursor.ins().ireduce(lane.as_int(), value);
        }
        if lane.is_float() {
            value = cursor.ins().bitcast(lane, MemFlagsData::new(), value);
        }
        if ty.is_vector() {
            value = cursor.ins().splat(ty, value);
        }
        func.dfg.change_to_alias(param, value);
    }
    func
}

/// Functions that should be equal, in pairs, each with a label.
#[derive(Default)]
pub struct Claims(Vec<(String, [Function; 2])>);

impl Claims {
    pub fn add(&mut self, label: &str, functions: [Function; 2]) {
        self.0.push((label.into(), functions));
    }

    /// Fails unless every pair is proved equal.
    pub fn prove(self) {
        let unknown = self.attempt(20_000_000).0.into_iter().map(|claim| claim.0);
        let unknown = Vec::from_iter(BTreeSet::from_iter(unknown));
        assert!(unknown.is_empty(), "unknown:\n{}", unknown.join("\n"));
    }

    /// The labels of the pairs that are not soon proved equal.
    pub fn left_open(self) -> Vec<String> {
        let unknown = self.attempt(3_000_000).0.into_iter();
        unknown.map(|claim| claim.0).collect()
    }

    /// Like [`Claims::prove`], but a pair that is not quickly proved need only agree on some edge values.
    pub fn prove_or_sample(self) {
        let mut samples = Self::default();
        for (label, functions) in self.attempt(2_000_000).0 {
            for seed in 0..8 {
                let fixed = functions.clone().map(|func| with_arguments(func, seed));
                samples.add(&label, fixed);
            }
        }
        samples.prove();
    }

    /// Fails if any pair differs. Returns those left unknown.
    fn attempt(self, budget: u64) -> Self {
        if self.0.is_empty() {
            return self;
        }
        let folder = tempfile::tempdir().unwrap();
        let [before, after] = [0, 1].map(|side| {
            let path = folder.path().join(format!("{side}.clif"));
            let texts = self.0.iter().map(|claim| claim.1[side].to_string());
            fs::write(&path, texts.collect::<String>()).unwrap();
            path
        });
        let mut command = Command::new(env!("CARGO_BIN_EXE_clif-gvn"));
        command.arg("prove").arg(before).arg("--against").arg(after);
        command.args(["--json", "--budget", &budget.to_string()]);
        let output = command.output().unwrap();
        let report: serde_json::Value = serde_json::from_slice(&output.stdout)
            .unwrap_or_else(|_| panic!("{}", String::from_utf8_lossy(&output.stderr)));
        let verdicts = report["functions"].as_array().unwrap();
        assert_eq!(verdicts.len(), self.0.len());
        let (mut unknown, mut wrong) = (Self::default(), Vec::new());
        for ((label, [before, after]), verdict) in self.0.into_iter().zip(verdicts) {
            match verdict["verdict"].as_str().unwrap() {
                "proved" => {}
                "unknown" => unknown.add(&label, [before, after]),
                _ => wrong.push(format!("{label}\n{before}{after}{verdict}")),
            }
        }
        assert!(wrong.is_empty(), "these differ:\n{}", wrong.join("\n\n"));
        unknown
    }
}
