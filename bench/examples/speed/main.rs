//! Run time and executed instructions of real programs, pass on against off.

mod measure;
mod native;
mod wasi;
mod workload;

use anyhow::{Context, Result};
use clap::Parser;
use clif_gvn::{Goal, Stage};
use clif_gvn_bench::figures::{Tally, geometric_mean, ratio};
use clif_gvn_bench::host::Pass;
use clif_gvn_bench::instructions::Counter;
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::table::Table;
use measure::{Cost, measure};
use native::{Interruption, Setup};
use std::path::PathBuf;
use std::process::ExitCode;
use workload::Workload;

/// Run time and executed instructions of real programs, pass on against off.
#[derive(Parser)]
#[command(name = "bench/run speed")]
struct Args {
    /// The programs to run.
    #[arg(long, value_delimiter = ',', value_parser = Workload::parse, default_values_t = workload::ALL)]
    programs: Vec<Workload>,
    /// The memory configurations to run.
    #[arg(long, value_delimiter = ',', default_values_t = MemoryConfig::ALL)]
    memory: Vec<MemoryConfig>,
    /// The ways of interrupting a program to run.
    #[arg(long, value_delimiter = ',', default_value = "none")]
    interruption: Vec<Interruption>,
    /// The goals to run.
    #[arg(long, value_delimiter = ',', default_values_t = Goal::ALL.to_vec())]
    goal: Vec<Goal>,
    /// Stages to turn off.
    #[arg(long, value_delimiter = ',', value_name = "STAGES")]
    disable: Vec<Stage>,
    /// Make no bound promise.
    #[arg(long)]
    no_promise: bool,
    /// How many times to run each build. The shortest time counts.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Compare output and time, and do not count instructions.
    #[arg(long)]
    time_only: bool,
    /// Instantiate this precompiled module, in the first memory configuration.
    #[arg(long, hide = true)]
    child: Option<PathBuf>,
    /// Run the module of `--child` too.
    #[arg(long, hide = true)]
    child_runs: bool,
}

fn main() -> Result<ExitCode> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    let mut setups = Vec::new();
    for &memory in &args.memory {
        let ways = args.interruption.iter();
        setups.extend(ways.map(|&interruption| Setup {
            memory,
            interruption,
        }));
    }
    if let Some(path) = &args.child {
        let module = native::load(&native::engine(setups[0])?, path)?;
        let instance = wasi::Instance::new(&module)?;
        if args.child_runs {
            instance.run()?;
        }
        return Ok(ExitCode::SUCCESS);
    }

    let counter = (!args.time_only).then(Counter::detect).transpose()?;
    let modules = args.programs.iter().map(|workload| workload.wasm());
    let modules = modules.collect::<Result<Vec<_>>>()?;
    let passes: Vec<_> = args.goal.iter().map(|&goal| pass(&args, goal)).collect();
    if let Some(counter) = counter {
        println!("Instructions are counted by {counter}.\n");
    }

    let mut tally = Tally::default();
    for setup in setups {
        let mut costs = Vec::new();
        for (workload, wasm) in args.programs.iter().zip(&modules) {
            let measured = measure(wasm, setup, &passes, args.runs, counter);
            costs.push(measured.with_context(|| format!("{workload}, {setup}"))?);
        }
        for (index, &goal) in args.goal.iter().enumerate() {
            let pairs: Vec<_> = costs.iter().map(|c| (&c[0], &c[index + 1])).collect();
            println!("{}", report(&args, setup, goal, &pairs, &mut tally));
        }
    }
    println!("Every run printed the same with the pass on and off.");
    Ok(if args.time_only {
        ExitCode::SUCCESS
    } else {
        tally.finish()
    })
}

fn pass(args: &Args, goal: Goal) -> Pass {
    let mut pass = Pass::default();
    pass.options.goal = goal;
    pass.options.disabled = args.disable.clone();
    pass.promise = !args.no_promise;
    pass
}

/// The most instructions that a program may execute, as a ratio to the pass off.
fn instruction_limit(memory: MemoryConfig, goal: Goal) -> Option<f64> {
    match (memory, goal) {
        (MemoryConfig::Guarded, Goal::Speed) => Some(1.01),
        (MemoryConfig::Guarded, Goal::Size) => Some(1.04),
        _ => None,
    }
}

/// `pairs` holds each program's cost with the pass off and on.
fn report(
    args: &Args,
    setup: Setup,
    goal: Goal,
    pairs: &[(&Cost, &Cost)],
    tally: &mut Tally,
) -> Table {
    let label = format!("{setup}, goal {goal}");
    let mut headings = vec![&label, "ms off", "ms on", "time"];
    let limit = instruction_limit(setup.memory, goal).filter(|_| !args.time_only);
    if !args.time_only {
        headings.extend(["executed off", "executed on", "executed"]);
    }
    headings.extend(limit.map(|_| "limit"));
    let mut table = Table::new(headings);

    let (mut time_ratios, mut instruction_ratios) = (Vec::new(), Vec::new());
    for (workload, (off, on)) in args.programs.iter().zip(pairs) {
        let time = on.time.div_duration_f64(off.time);
        time_ratios.push(time);
        let mut cells = vec![workload.to_string()];
        cells.extend([off, on].map(|cost| format!("{:.1}", cost.time.as_secs_f64() * 1e3)));
        cells.push(format!("{time:.3}"));
        if let Some((off, on)) = off.instructions.zip(on.instructions) {
            let executed = ratio(on, off);
            instruction_ratios.push(executed);
            cells.extend([off.to_string(), on.to_string(), format!("{executed:.4}")]);
            if let Some(limit) = limit {
                // Judged as printed: the count of an unchanged program varies a little.
                let holds = (executed * 1e4).round() <= (limit * 1e4).round();
                cells.extend([format!("{limit:.2}"), tally.check(holds)]);
            }
        }
        table.row(cells);
    }

    let blank = String::new;
    let time = format!("{:.3}", geometric_mean(time_ratios));
    let mut means = vec!["geometric mean".to_string(), blank(), blank(), time];
    if !args.time_only {
        let executed = format!("{:.4}", geometric_mean(instruction_ratios));
        means.extend([blank(), blank(), executed]);
    }
    table.row(means);
    table
}
