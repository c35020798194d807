//! The WebAssembly spec tests, in Wasmtime with the pass.
//!
//! Each script runs in a process of its own, so that miscompiled code that
//! crashes or hangs is reported by name.

mod script;
mod setup;
mod suites;

use anyhow::{Context, Result, ensure};
use clap::Parser;
use clif_gvn::{Goal, Stage};
use clif_gvn_bench::child;
use clif_gvn_bench::host::{self, Pass};
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::table::Table;
use rayon::prelude::*;
use serde_json::json;
use setup::Setup;
use std::iter::repeat;
use std::process::ExitCode;
use suites::Script;

/// The WebAssembly spec tests, in Wasmtime with the pass.
#[derive(Parser)]
#[command(name = "bench/run conformance")]
struct Args {
    /// Run only the scripts whose path, such as `wasm-v3/memory.wast`, contains one of these.
    filters: Vec<String>,
    /// The memory configurations to run.
    #[arg(long, value_delimiter = ',', default_values_t = MemoryConfig::ALL)]
    memory: Vec<MemoryConfig>,
    /// The collectors to run, and inlining.
    #[arg(long, value_delimiter = ',', default_values_t = Setup::ALL)]
    setup: Vec<Setup>,
    /// The goals to run.
    #[arg(long, value_delimiter = ',', default_values_t = Goal::ALL.to_vec())]
    goal: Vec<Goal>,
    /// Stages to turn off.
    #[arg(long, value_delimiter = ',', value_name = "STAGES")]
    disable: Vec<Stage>,
    /// Compile for Pulley, and run in its interpreter.
    #[arg(long)]
    pulley: bool,
    /// Make no bound promise.
    #[arg(long)]
    no_promise: bool,
    /// Accepted, and without effect: each stage of the pass is always verified.
    #[arg(long, hide = true)]
    verify: bool,
    /// With a failure, print every function compiled up to it, before and after.
    #[arg(long)]
    print_clif: bool,
    /// The seconds after which a script counts as hung.
    #[arg(long, default_value_t = 300, value_name = "SECONDS")]
    timeout: u64,
    /// Run this one script here, in the first memory configuration and setup.
    #[arg(long, hide = true)]
    child: Option<String>,
    /// The goal of `--child`. Without one the pass is off.
    #[arg(long, hide = true)]
    child_goal: Option<Goal>,
}

/// One row of the table.
#[derive(Clone, Copy)]
struct Configuration {
    memory: MemoryConfig,
    setup: Setup,
    goal: Goal,
}

enum Verdict {
    Passed {
        functions: u64,
        changed: u64,
    },
    Failed(String),
    /// Stock Wasmtime fails at the same directive.
    Skipped(String),
}

#[derive(Default)]
struct Counts {
    passed: u64,
    failed: u64,
    skipped: u64,
    functions: u64,
    changed: u64,
}

fn main() -> Result<ExitCode> {
    child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    let mut scripts = suites::all();
    if let Some(path) = &args.child {
        let script = scripts.iter().find(|script| script.path == *path);
        run_here(
            &args,
            script.with_context(|| format!("no script `{path}`"))?,
        )?;
        return Ok(ExitCode::SUCCESS);
    }
    for filter in &args.filters {
        let matches = scripts.iter().any(|script| script.path.contains(filter));
        ensure!(matches, "no script's path contains `{filter}`");
    }
    if !args.filters.is_empty() {
        scripts.retain(|script| args.filters.iter().any(|f| script.path.contains(f)));
    }

    let headings = ["passed", "failed", "skipped", "functions", "changed"];
    let mut table = Table::new(["configuration"].into_iter().chain(headings));
    let (mut passed, mut failed, mut skipped) = (0, 0, 0);
    for &memory in &args.memory {
        for (&setup, &goal) in args.setup.iter().flat_map(|it| repeat(it).zip(&args.goal)) {
            let scripts: Vec<_> = scripts.iter().filter(|it| setup.affects(it)).collect();
            if scripts.is_empty() {
                continue;
            }
            let label = format!("{memory}, {setup}, goal {goal}");
            eprintln!("running {} scripts: {label}", scripts.len());
            let n = run_configuration(
                &args,
                &scripts,
                Configuration {
                    memory,
                    setup,
                    goal,
                },
                &label,
            );
            let cells = [n.passed, n.failed, n.skipped, n.functions, n.changed];
            table.row([label].into_iter().chain(cells.map(|n| n.to_string())));
            passed += n.passed;
            failed += n.failed;
            skipped += n.skipped;
        }
    }
    ensure!(passed + failed + skipped > 0, "no script is for that setup");
    println!("\n{table}");
    if skipped > 0 {
        println!("{skipped} skipped, which fail in the same way without the pass");
    }
    println!("{passed} passed, {failed} failed");
    Ok(ExitCode::from(u8::from(failed > 0)))
}

fn run_configuration(
    args: &Args,
    scripts: &[&Script],
    configuration: Configuration,
    label: &str,
) -> Counts {
    let one_at_a_time = scripts.par_iter().with_max_len(1);
    let verdicts: Vec<_> = one_at_a_time
        .map(|script| judge(args, script, configuration))
        .collect();

    let mut counts = Counts::default();
    for (script, verdict) in scripts.iter().zip(verdicts) {
        match verdict {
            Verdict::Passed { functions, changed } => {
                counts.passed += 1;
                counts.functions += functions;
                counts.changed += changed;
            }
            Verdict::Failed(message) => {
                counts.failed += 1;
                println!("FAILED {} ({label}): {message}\n", script.path);
            }
            Verdict::Skipped(directive) => {
                counts.skipped += 1;
                println!("skipped ({label}): stock Wasmtime {directive}");
            }
        }
    }
    if counts.changed == 0 && counts.failed == 0 {
        counts.failed += 1;
        println!("FAILED ({label}): the pass changed no function");
    }
    counts
}

fn judge(args: &Args, script: &Script, configuration: Configuration) -> Verdict {
    let ours = match run_in_child(args, script, configuration, true) {
        Ok((functions, changed)) => return Verdict::Passed { functions, changed },
        Err(error) => format!("{error:#}"),
    };
    // Pulley has no shared memories.
    if (args.pulley || script.may_fail_without_pass())
        && let Some(directive) = failed_directive(&ours)
        && let Err(stock) = run_in_child(args, script, configuration, false)
        && failed_directive(&format!("{stock:#}")) == Some(directive)
    {
        return Verdict::Skipped(directive.to_string());
    }
    Verdict::Failed(ours)
}

/// The part of `wasmtime-wast`'s message that names the file and line.
fn failed_directive(message: &str) -> Option<&str> {
    message[message.find("failed directive on ")?..]
        .lines()
        .next()
}

/// Returns how many functions the pass compiled, and how many it changed.
fn run_in_child(
    args: &Args,
    script: &Script,
    Configuration {
        memory,
        setup,
        goal,
    }: Configuration,
    with_pass: bool,
) -> Result<(u64, u64)> {
    let mut command = child::this_program()?;
    command
        .arg(format!("--child={}", script.path))
        .arg(format!("--memory={memory}"))
        .arg(format!("--setup={setup}"))
        .arg(format!("--timeout={}", args.timeout))
        .args(with_pass.then(|| format!("--child-goal={goal}")))
        .args(
            args.disable
                .iter()
                .map(|stage| format!("--disable={stage}")),
        )
        .args(args.no_promise.then_some("--no-promise"))
        .args(args.pulley.then_some("--pulley"))
        .args(args.print_clif.then_some("--print-clif"));
    let activity = child::json(&mut command)?;
    let functions = child::number(&activity, "functions")?;
    Ok((functions, child::number(&activity, "changed")?))
}

fn run_here(args: &Args, script: &Script) -> Result<()> {
    child::give_up_after(args.timeout);
    let run = || script::run(script, args.memory[0], args.setup[0], args.pulley);
    let (functions, changed) = match args.child_goal {
        None => run().map(|()| (0, 0))?,
        Some(goal) => {
            let mut pass = Pass::default();
            pass.options.goal = goal;
            pass.options.disabled = args.disable.clone();
            pass.options.verify = true;
            pass.promise = !args.no_promise;
            pass.print_clif = args.print_clif;
            let (outcome, activity) = host::with_pass(pass, run);
            outcome.map(|()| (activity.functions, activity.changed))?
        }
    };
    println!("{}", json!({ "functions": functions, "changed": changed }));
    Ok(())
}
