//! Code bytes of real programs with the pass, against `opt_level=speed`.

mod goals;
mod measure;
mod report;

use anyhow::Result;
use clap::Parser;
use clif_gvn::{Goal, Stage};
use clif_gvn_bench::cache;
use clif_gvn_bench::corpus::{CORPUS, Program};
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::target::Target;
use clif_gvn_bench::translate::translate;
use measure::{Promise, Variant, measure};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

/// Code bytes of real programs with the pass, against opt_level=speed.
#[derive(Parser)]
#[command(name = "bench/run size")]
struct Args {
    /// The programs to measure.
    #[arg(long, value_delimiter = ',', value_parser = Program::parse, default_values_t = CORPUS)]
    programs: Vec<Program>,
    /// How Wasmtime checks memory accesses.
    #[arg(long, default_value = "guarded")]
    memory: MemoryConfig,
    /// The machine to compile for.
    #[arg(long, default_value = "x86-64")]
    target: Target,
    /// `speed` or `size`.
    #[arg(long, default_value_t)]
    goal: Goal,
    /// The bound promise: `off`, `on` for the declared minimum, or a number of bytes.
    #[arg(long, default_value = "on")]
    promise: Promise,
    /// Stages to turn off.
    #[arg(long, value_delimiter = ',', value_name = "STAGES")]
    disable: Vec<Stage>,
    /// Verify after each stage, and not only at the end.
    #[arg(long)]
    verify: bool,
    /// How many of the functions that grow most to list.
    #[arg(long, default_value_t = 5, value_name = "N")]
    worst: usize,
    /// Measure with each stage turned off in turn.
    #[arg(long)]
    ablate: bool,
    /// Measure every configuration that has a size goal, and hold it to that.
    #[arg(long, conflicts_with_all = ["memory", "target", "goal", "promise", "disable", "ablate"])]
    all: bool,
    /// Measure what a second run of the pipeline saves.
    #[arg(long, conflicts_with_all = ["all", "ablate"])]
    twice: bool,
    /// Write the input IR to FOLDER/PROGRAM/INDEX.clif, and measure nothing.
    #[arg(long, value_name = "FOLDER", conflicts_with_all = ["all", "ablate"])]
    emit_clif: Option<PathBuf>,
}

fn main() -> Result<ExitCode> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    if args.all {
        return goals::check_all(&args.programs, args.verify);
    }
    if let Some(folder) = &args.emit_clif {
        emit_clif(&args, folder)?;
        return Ok(ExitCode::SUCCESS);
    }

    let chosen = Variant {
        goal: args.goal,
        promise: args.promise,
        disabled: args.disable.clone(),
        verify: args.verify,
        runs_twice: false,
    };
    println!("{}, {}, {chosen}\n", args.memory, args.target);
    if args.ablate {
        ablate(&args, chosen)?;
    } else if args.twice {
        let again = Variant {
            runs_twice: true,
            ..chosen.clone()
        };
        let outcomes = measure(&args.programs, args.memory, args.target, &[chosen, again])?;
        report::print_second_run(&outcomes[0], &outcomes[1]);
    } else {
        let outcomes = measure(&args.programs, args.memory, args.target, &[chosen])?;
        report::print_programs(&outcomes[0]);
        report::print_worst(&outcomes[0], args.worst);
        report::print_rewrites(&outcomes[0]);
    }
    Ok(ExitCode::SUCCESS)
}

fn ablate(args: &Args, whole: Variant) -> Result<()> {
    let mut stages = Stage::ALL.to_vec();
    stages.retain(|stage| *stage != Stage::Egraph && !whole.disabled.contains(stage));
    let mut variants = vec![whole.clone()];
    for &stage in &stages {
        let mut without = whole.clone();
        without.disabled.push(stage);
        variants.push(without);
    }
    let outcomes = measure(&args.programs, args.memory, args.target, &variants)?;
    report::print_ablation(&outcomes[0], stages.into_iter().zip(&outcomes[1..]));
    Ok(())
}

fn emit_clif(args: &Args, folder: &Path) -> Result<()> {
    for &program in &args.programs {
        let translation = translate(program, args.memory, args.target)?;
        let folder = folder.join(program.name);
        for (index, func) in translation.functions.iter().enumerate() {
            let path = folder.join(format!("{index}.clif"));
            cache::write_whole(&path, func.to_string().as_bytes())?;
        }
        println!(
            "{}: {} functions, memory of at least {} bytes",
            folder.display(),
            translation.functions.len(),
            translation.least_memory_bytes
        );
    }
    Ok(())
}
