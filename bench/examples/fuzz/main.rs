//! A long run of the differential fuzzer that `cargo test` runs briefly.

#[path = "../../../tests/fuzz/fuzzer/mod.rs"]
mod fuzzer;
mod guest;
mod image;
mod pulley;
mod qemu;

use anyhow::{Context, Result};
use clap::Parser;
use clif_gvn_bench::target::Target;
use fuzzer::campaign::{self, Tally};
use fuzzer::case::{Case, Entry};
use fuzzer::native::Processor;
use pulley::Pulley;
use qemu::Qemu;
use std::collections::BTreeMap;
use std::panic;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// From this many functions on, every kind of rewrite must fire.
const LONG_RUN: u64 = 10_000;

/// Runs random functions before and after the pass, and compares what they do.
#[derive(Parser)]
#[command(name = "bench/run fuzz")]
struct Args {
    /// How many functions to check.
    count: u64,
    /// The seed of the first function. The others follow it.
    seed: u64,
    /// Compile every function for this target, and run the code, in an emulator.
    #[arg(long)]
    target: Option<Target>,
    /// Where to write the shrunken failures.
    #[arg(short, long, value_name = "DIR", default_value = concat!(env!("CARGO_MANIFEST_DIR"), "/target/fuzz"))]
    output: PathBuf,
    /// How many failures of each kind to shrink.
    #[arg(long, value_name = "N", default_value_t = 5)]
    shrink: usize,
}

fn main() -> Result<ExitCode> {
    let args = Args::parse();
    let end = args
        .seed
        .checked_add(args.count)
        .context("SEED + COUNT is too large")?;
    let processor = args.target.map(emulator).transpose()?;
    let processor = processor.map(|processor| &*Box::leak(processor));
    let case_of = |seed| match processor {
        Some(processor) => Case::with_entry(seed, Entry::Compile(processor)),
        None => Case::new(seed),
    };
    // Stock back ends panic on a few functions. A failure keeps its message.
    let report_panic = panic::take_hook();
    panic::set_hook(Box::new(|_| {}));
    let tally = campaign::run(args.seed..end, case_of);
    report_failures(&tally, case_of, &args.output, args.shrink)?;
    panic::set_hook(report_panic);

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
    Ok(ExitCode::from(u8::from(
        !silent.is_empty() || !tally.failures.is_empty(),
    )))
}

fn emulator(target: Target) -> Result<Box<dyn Processor>> {
    Ok(match target {
        Target::Pulley => Box::new(Pulley::new()),
        _ => Box::new(Qemu::new(target)?),
    })
}

fn report_failures(
    tally: &Tally,
    case_of: impl Fn(u64) -> Case,
    folder: &Path,
    limit: usize,
) -> Result<()> {
    let mut seen = BTreeMap::new();
    for (&seed, failure) in &tally.failures {
        let summary = failure.detail.lines().next().unwrap_or_default();
        println!("seed {seed}: {:?}: {summary}", failure.fault);
        let count = seen.entry(failure.fault).or_insert(0);
        *count += 1;
        if *count <= limit {
            let path = folder.join(format!("seed-{seed}.clif"));
            std::fs::create_dir_all(folder)
                .and_then(|()| std::fs::write(&path, campaign::explain(case_of(seed), failure)))
                .with_context(|| format!("cannot write {}", path.display()))?;
            println!("  shrunk to {}", path.display());
        }
    }
    Ok(())
}
