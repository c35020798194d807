//! The time and memory that the pass adds to a compile.

mod heap;
mod job;
mod measure;

use anyhow::{Context, Result};
use clap::{Parser, ValueEnum};
use clif_gvn_bench::corpus::{CORPUS, ESBUILD, FRONT_END, Program};
use clif_gvn_bench::figures::{Tally, geometric_mean, ratio};
use clif_gvn_bench::instructions::Counter;
use clif_gvn_bench::memory::MemoryConfig::{self, Checked, Guarded};
use clif_gvn_bench::table::Table;
use clif_gvn_bench::target::Target;
use job::Job;
use measure::Input;
use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::process::ExitCode;

/// The time and memory that the pass adds to a compile.
#[derive(Parser)]
#[command(name = "bench/run compile-time")]
struct Args {
    /// The programs to compile [default: the six, and esbuild for `heap`].
    #[arg(long, value_delimiter = ',', value_parser = Program::parse)]
    programs: Vec<Program>,
    /// Compile the five crates of `front-end`, and hold them to their own limits.
    #[arg(long, conflicts_with_all = ["programs", "rows"])]
    front_end: bool,
    /// The rows to measure [default: all].
    #[arg(long, value_delimiter = ',')]
    rows: Vec<Row>,
    /// The machine to compile for.
    #[arg(long, default_value = "x86-64")]
    target: Target,
    /// Count executed instructions, and not time.
    #[arg(long)]
    instructions: bool,
    /// How many times to time each function. The shortest time counts.
    #[arg(long, default_value = "3")]
    rounds: NonZeroUsize,
    /// Take only every Nth function.
    #[arg(long, default_value = "1", value_name = "N")]
    sample: NonZeroUsize,
    /// Load each function of the first program for this job.
    #[arg(long, hide = true, requires = "programs")]
    child: Option<Job>,
    #[arg(long, hide = true, default_value = "guarded")]
    child_memory: MemoryConfig,
    /// Do the job of `--child` too.
    #[arg(long, hide = true)]
    child_works: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Row {
    /// A whole compile under the speed goal.
    Speed,
    /// A whole compile under the size goal.
    Size,
    /// A whole compile with bounds checks and the promise.
    Checked,
    /// Numbering and rewriting alone, against the e-graph pass.
    Numbering,
    /// The pass alone, against the e-graph pass.
    Pass,
    /// Peak heap use on the largest function.
    Heap,
}

/// A ratio of costs, and the most that its geometric mean may be.
struct Comparison {
    row: Row,
    label: &'static str,
    memory: MemoryConfig,
    ours: Job,
    base: Job,
    limit: Option<f64>,
}

const COMPARISONS: [Comparison; 5] = [
    Comparison {
        row: Row::Speed,
        label: "compile, goal speed / stock",
        memory: Guarded,
        ours: Job::CompileForSpeed,
        base: Job::StockCompile,
        limit: Some(1.05),
    },
    Comparison {
        row: Row::Size,
        label: "compile, goal size / stock",
        memory: Guarded,
        ours: Job::CompileForSize,
        base: Job::StockCompile,
        limit: Some(1.15),
    },
    Comparison {
        row: Row::Checked,
        label: "compile, checked, promise / stock",
        memory: Checked,
        ours: Job::CompileForSpeed,
        base: Job::StockCompile,
        limit: Some(1.0),
    },
    Comparison {
        row: Row::Numbering,
        label: "numbering alone / e-graph pass",
        memory: Guarded,
        ours: Job::Numbering,
        base: Job::Egraph,
        limit: Some(0.5),
    },
    Comparison {
        row: Row::Pass,
        label: "pass alone / e-graph pass",
        memory: Guarded,
        ours: Job::WholePass,
        base: Job::Egraph,
        limit: None,
    },
];

const FRONT_END_COMPARISONS: [Comparison; 2] = [
    Comparison {
        limit: Some(1.15),
        ..COMPARISONS[0]
    },
    Comparison {
        limit: Some(1.25),
        ..COMPARISONS[1]
    },
];

/// The cost of each job that was measured on one program.
type Costs = BTreeMap<(MemoryConfig, Job), u64>;

impl Args {
    fn wants(&self, row: Row) -> bool {
        self.rows.is_empty() || self.rows.contains(&row)
    }

    fn programs_or(&self, default: &[Program]) -> Vec<Program> {
        if self.programs.is_empty() {
            default.to_vec()
        } else {
            self.programs.clone()
        }
    }

    fn input(&self, program: Program, memory: MemoryConfig) -> Input {
        Input {
            program,
            memory,
            target: self.target,
            sample: self.sample.get(),
        }
    }
}

fn main() -> Result<ExitCode> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    if let Some(job) = args.child {
        let input = args.input(args.programs[0], args.child_memory);
        input.run_once(job, args.child_works)?;
        return Ok(ExitCode::SUCCESS);
    }

    let mut tally = Tally::default();
    if args.front_end {
        let comparisons = FRONT_END_COMPARISONS.each_ref();
        println!(
            "{}",
            cost_table(&args, &FRONT_END, &comparisons, &mut tally)?
        );
        return Ok(tally.finish());
    }
    let comparisons: Vec<_> = COMPARISONS.iter().filter(|c| args.wants(c.row)).collect();
    if !comparisons.is_empty() {
        println!(
            "{}",
            cost_table(&args, &args.programs_or(&CORPUS), &comparisons, &mut tally)?
        );
    }
    if args.wants(Row::Heap) {
        let programs = args.programs_or(&[&CORPUS[..], &[ESBUILD]].concat());
        println!("{}", heap::table(&programs, args.target, &mut tally)?);
    }
    Ok(tally.finish())
}

fn cost_table(
    args: &Args,
    programs: &[Program],
    comparisons: &[&Comparison],
    tally: &mut Tally,
) -> Result<Table> {
    let counter = args.instructions.then(Counter::detect).transpose()?;
    let mut costs = Vec::new();
    for &program in programs {
        eprintln!("measuring {program}");
        costs.push(measure_program(args, program, comparisons, counter).context(program)?);
    }

    let (title, unit) = match counter {
        Some(counter) => (format!("instructions, by {counter}"), "M"),
        None => ("time".to_string(), "ms"),
    };
    let names = programs.iter().map(|program| program.name);
    let headings = [title.as_str()].into_iter().chain(names);
    let mut table = Table::new(headings.chain(["ours", "base", "mean", "limit"]));
    for comparison in comparisons {
        let cost = |job| costs.iter().map(move |c| c[&(comparison.memory, job)]);
        let pairs = cost(comparison.ours).zip(cost(comparison.base));
        let ratios: Vec<_> = pairs.map(|(ours, base)| ratio(ours, base)).collect();
        let mean = geometric_mean(ratios.iter().copied());
        let total = |job| format!("{:.0} {unit}", cost(job).sum::<u64>() as f64 / 1e6);

        let mut cells = vec![comparison.label.to_string()];
        cells.extend(ratios.iter().map(|ratio| format!("{ratio:.3}")));
        cells.extend([comparison.ours, comparison.base].map(total));
        cells.push(format!("{mean:.3}"));
        if let Some(limit) = comparison.limit {
            cells.extend([format!("{limit:.2}"), tally.check(mean <= limit)]);
        }
        table.row(cells);
    }
    Ok(table)
}

fn measure_program(
    args: &Args,
    program: Program,
    comparisons: &[&Comparison],
    counter: Option<Counter>,
) -> Result<Costs> {
    let mut costs = Costs::new();
    for memory in MemoryConfig::ALL {
        let here = comparisons.iter().filter(|c| c.memory == memory);
        let mut jobs: Vec<_> = here.flat_map(|c| [c.base, c.ours]).collect();
        jobs.sort();
        jobs.dedup();
        if jobs.is_empty() {
            continue;
        }
        let input = args.input(program, memory);
        let measured = match counter {
            Some(counter) => input.count(&jobs, counter)?,
            None => input.time(&jobs, args.rounds.get())?,
        };
        costs.extend(jobs.into_iter().map(|job| (memory, job)).zip(measured));
    }
    Ok(costs)
}
