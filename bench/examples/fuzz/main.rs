//! A long run of the differential fuzzer that `cargo test` runs briefly.

#[path = "../../../tests/fuzz/fuzzer/mod.rs"]
mod fuzzer;
mod guest;
mod image;
mod instance;
mod pulley;
mod qemu;
mod wasm;

use anyhow::{Context, Result};
use clap::Parser;
use clif_gvn_bench::target::Target;
use fuzzer::campaign;
use fuzzer::case::{Case, Entry};
use fuzzer::check::Failure;
use fuzzer::native::Processor;
use pulley::Pulley;
use qemu::Qemu;
use std::collections::BTreeMap;
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;

/// From this many functions on, every kind of rewrite must fire.
const LONG_RUN: u64 = 10_000;

/// Runs random functions before and after the pass, and compares what they do.
#[derive(Parser)]
#[command(name = "bench/run fuzz")]
struct Args {
    /// How many functions or modules to check.
    count: u64,
    /// The seed of the first. The others follow it.
    seed: u64,
    /// Compile every function for this target, and run the code, in an emulator.
    #[arg(long)]
    target: Option<Target>,
    /// Check modules from wasm-smith instead, in Wasmtime.
    #[arg(long, conflicts_with = "target")]
    wasm: bool,
    /// Where to write the shrunken failures.
    #[arg(short, long, value_name = "DIR", default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target/fuzz"))]
    output: PathBuf,
    /// How many failures of each kind to shrink and write.
    #[arg(long, value_name = "N", default_value_t = 5)]
    shrink: usize,
}

fn main() -> Result<ExitCode> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    let end = args
        .seed
        .checked_add(args.count)
        .context("SEED + COUNT is too large")?;
    let passed = match args.wasm {
        true => check_modules(&args, args.seed..end)?,
        false => check_functions(&args, args.seed..end)?,
    };
    Ok(ExitCode::from(u8::from(!passed)))
}

fn check_modules(args: &Args, seeds: Range<u64>) -> Result<bool> {
    let tally = wasm::run(seeds)?;
    report_failures(args, &tally.failures, "wasm", |seed, _| wasm::module(seed))?;
    println!("the pass changed {} functions", tally.changed);
    println!(
        "calls: {} returned, {} trapped or threw",
        tally.returns, tally.traps
    );
    println!(
        "{} passed, {} failed, {} do not compile without the pass",
        tally.passed,
        tally.failures.len(),
        tally.refused
    );
    Ok(tally.failures.is_empty())
}

fn check_functions(args: &Args, seeds: Range<u64>) -> Result<bool> {
    let processor = args.target.map(emulator).transpose()?;
    let processor = processor.map(|processor| &*Box::leak(processor));
    let case_of = |seed| match processor {
        Some(processor) => Case::with_entry(seed, Entry::Compile(processor)),
        None => Case::new(seed),
    };
    let tally = campaign::run(seeds, case_of);
    let explain = |seed, failure: &Failure| campaign::explain(case_of(seed), failure).into();
    report_failures(args, &tally.failures, "clif", explain)?;

    let mut silent = tally.silent_rewrites();
    silent.retain(|_| args.count >= LONG_RUN);
    for (rewrite, count) in tally.stats.iter() {
        let note = if silent.contains(&rewrite) {
            "  error: never fired"
        } else {
            ""
        };
        println!("{rewrite:<24}{count:>12}{note}");
    }
    let runs = tally.runs;
    println!(
        "runs: {} finished, {} trapped, {} reached the step limit, {} void; {} also as machine code",
        runs.finished, runs.trapped, runs.endless, runs.undefined, runs.native
    );
    println!("{} more functions were compiled", runs.compiled);
    println!("{} passed, {} failed", tally.passed, tally.failures.len());
    Ok(silent.is_empty() && tally.failures.is_empty())
}

fn emulator(target: Target) -> Result<Box<dyn Processor>> {
    Ok(match target {
        Target::Pulley => Box::new(Pulley::new()),
        _ => Box::new(Qemu::new(target)?),
    })
}

fn report_failures(
    args: &Args,
    failures: &BTreeMap<u64, Failure>,
    extension: &str,
    contents: impl Fn(u64, &Failure) -> Vec<u8>,
) -> Result<()> {
    let mut seen = BTreeMap::new();
    for (&seed, failure) in failures {
        let summary = failure.detail.lines().next().unwrap_or_default();
        println!("seed {seed}: {:?}: {summary}", failure.fault);
        let count = seen.entry(failure.fault).or_insert(0);
        *count += 1;
        if *count <= args.shrink {
            let path = args.output.join(format!("seed-{seed}.{extension}"));
            std::fs::create_dir_all(&args.output)
                .and_then(|()| std::fs::write(&path, contents(seed, failure)))
                .with_context(|| format!("cannot write {}", path.display()))?;
            println!("  written to {}", path.display());
        }
    }
    Ok(())
}
