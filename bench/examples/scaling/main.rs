//! How the cost of the pass grows with the size of a function.

mod builder;
mod shapes;
mod trial;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum, value_parser};
use clif_gvn::Goal;
use clif_gvn_bench::child;
use clif_gvn_bench::figures::{Tally, mebibytes, ratio};
use clif_gvn_bench::instructions::Counter;
use clif_gvn_bench::table::Table;
use rayon::prelude::*;
use shapes::Shape;
use std::process::ExitCode;
use trial::{Cost, Entry, Task, Trial};

/// `GROWTH` times the size may cost at most `LIMIT` times as much.
const GROWTH: usize = 10;
const LIMIT: f64 = 13.0;

const TIMINGS: usize = 2;

/// The size at which shapes are verified, since the verifier is not linear.
const VERIFIED_SIZE: usize = 3000;

/// How the cost of the pass grows with the size of a function.
#[derive(Parser)]
#[command(name = "bench/run scaling")]
struct Args {
    /// The shapes to build.
    #[arg(long, value_delimiter = ',', default_values_t = Shape::value_variants().to_vec())]
    shapes: Vec<Shape>,
    /// The entry points to measure.
    #[arg(long, value_delimiter = ',', default_values_t = [Entry::Run, Entry::Prepare])]
    entries: Vec<Entry>,
    /// The goals to run.
    #[arg(long, value_delimiter = ',', default_values_t = Goal::ALL.to_vec())]
    goal: Vec<Goal>,
    /// The instructions in the smaller function. The larger has ten times as many.
    #[arg(long, default_value_t = 150_000, value_parser = value_parser!(u32).range(1000..=10_000_000))]
    size: u32,
    /// Do not count instructions. Time is shown, and only memory is judged.
    #[arg(long)]
    time_only: bool,
    /// The seconds after which a run counts as failed.
    #[arg(long, default_value_t = 120, value_name = "SECONDS")]
    timeout: u64,
    /// Do this with the first shape, entry and goal, at `--size`.
    #[arg(long, hide = true)]
    child: Option<Task>,
}

/// One trial at both sizes.
struct Growth {
    small: Cost,
    large: Cost,
    /// The instructions executed at each size.
    executed: Option<(u64, u64)>,
}

fn main() -> Result<ExitCode> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    let trials = trials(&args);
    if let Some(task) = args.child {
        child::give_up_after(args.timeout);
        trials[0].perform(task)?;
        return Ok(ExitCode::SUCCESS);
    }

    let counter = (!args.time_only).then(Counter::detect).transpose()?;
    let one_at_a_time = trials.par_iter().with_max_len(1);
    let growths: Vec<_> = one_at_a_time
        .map(|&trial| measure_growth(trial, counter, args.timeout))
        .collect();

    let mut headings = vec!["at the larger size", "size", "rewrites", "budget cuts"];
    headings.extend(["ms", "growth", "peak heap", "growth"]);
    if counter.is_some() {
        headings.extend(["executed", "growth"]);
    }
    let mut table = Table::new(headings);
    let mut tally = Tally::default();
    for (trial, growth) in trials.into_iter().zip(growths) {
        match growth {
            Ok(growth) => table.row(row(trial, &growth, &mut tally)),
            Err(error) => println!("{} {}: {error:#}\n", tally.check(false), label(trial)),
        }
    }
    println!("{table}");
    print!("Growth is from a tenth of the size, and may be at most {LIMIT}");
    match counter {
        Some(counter) => println!(" for heap and for instructions, counted by {counter}."),
        None => println!(" for heap."),
    }
    Ok(tally.finish())
}

fn trials(args: &Args) -> Vec<Trial> {
    let mut trials = Vec::new();
    for &shape in &args.shapes {
        for &entry in &args.entries {
            trials.extend(args.goal.iter().map(|&goal| Trial {
                shape,
                entry,
                goal,
                size: args.size as usize,
            }));
        }
    }
    trials
}

fn label(trial: Trial) -> String {
    format!("{}, {}, goal {}", trial.shape, trial.entry, trial.goal)
}

fn measure_growth(trial: Trial, counter: Option<Counter>, timeout: u64) -> Result<Growth> {
    eprintln!("measuring {}", label(trial));
    let at = |size| Trial { size, ..trial };
    let measure = |size, task| {
        let cost = at(size).measure(task, timeout);
        cost.with_context(|| format!("at {size} instructions"))
    };
    let (small, large) = (trial.size, trial.size * GROWTH);
    measure(VERIFIED_SIZE, Task::Verify)?;
    // The sizes take turns, and the quickest run of each counts.
    let mut costs = [
        measure(small, Task::Optimize)?,
        measure(large, Task::Optimize)?,
    ];
    for _ in 1..TIMINGS {
        for (cost, size) in costs.iter_mut().zip([small, large]) {
            cost.nanoseconds = cost
                .nanoseconds
                .min(measure(size, Task::Optimize)?.nanoseconds);
        }
    }
    let [small_cost, large_cost] = costs;
    Ok(Growth {
        small: small_cost,
        large: large_cost,
        executed: match counter {
            Some(counter) => Some((at(small).count(counter)?, at(large).count(counter)?)),
            None => None,
        },
    })
}

fn row(trial: Trial, growth: &Growth, tally: &mut Tally) -> Vec<String> {
    let Growth { small, large, .. } = growth;
    let heap_growth = ratio(large.peak_bytes, small.peak_bytes);
    let mut holds = heap_growth <= LIMIT;
    let mut cells = vec![
        label(trial),
        large.size.to_string(),
        large.rewrites.to_string(),
        large.budget_cuts.to_string(),
        (large.nanoseconds / 1_000_000).to_string(),
        format!("{:.1}", ratio(large.nanoseconds, small.nanoseconds)),
        mebibytes(large.peak_bytes),
        format!("{heap_growth:.1}"),
    ];
    if let Some((small, large)) = growth.executed {
        let executed_growth = ratio(large, small);
        holds &= executed_growth <= LIMIT;
        cells.push(format!("{} M", large / 1_000_000));
        cells.push(format!("{executed_growth:.1}"));
    }
    cells.push(tally.check(holds));
    cells
}
