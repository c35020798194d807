//! Code bytes of a front end's IR with the pass, and with LLVM's scalar passes.

use anyhow::Result;
use clap::Parser;
use clif_gvn::{Goal, Options, Stage, Stats};
use clif_gvn_bench::corpus::{FRONT_END, HELD_OUT, Program};
use clif_gvn_bench::figures::{geometric_mean, percent, ratio};
use clif_gvn_bench::front_end::{self, Form};
use clif_gvn_bench::sizes::{baseline, compile_all};
use clif_gvn_bench::table::Table;
use clif_gvn_bench::target::Target;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use std::collections::HashSet;

/// Code bytes of a front end's IR with the pass, and with LLVM's scalar passes.
#[derive(Parser)]
#[command(name = "bench/run front-end")]
struct Args {
    /// The crates to measure.
    #[arg(long, value_delimiter = ',', value_parser = Program::parse, default_values_t = FRONT_END)]
    programs: Vec<Program>,
    /// Measure the crates that the pass is not tuned on.
    #[arg(long, conflicts_with = "programs")]
    held_out: bool,
    /// The machine to compile for, with no extensions.
    #[arg(long, default_value = "x86-64")]
    target: Target,
    /// `speed` or `size`.
    #[arg(long, default_value_t)]
    goal: Goal,
    /// Stages to turn off.
    #[arg(long, value_delimiter = ',', value_name = "STAGES")]
    disable: Vec<Stage>,
    /// Leave out the two columns with LLVM.
    #[arg(long)]
    ours_only: bool,
}

fn main() -> Result<()> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let args = Args::parse();
    let isa = isa(args.target)?;
    let mut options = Options::default();
    (options.goal, options.disabled) = (args.goal, args.disable.clone());

    let mut headings = vec!["crate", "functions", "grown", "speed", "ours"];
    if !args.ours_only {
        headings.extend(["LLVM, then speed", "LLVM, then ours"]);
    }
    let (mut table, mut rows, mut stats) = (Table::new(headings), Vec::new(), Stats::default());
    for &program in if args.held_out {
        &HELD_OUT
    } else {
        &args.programs[..]
    } {
        let [raw, optimized] = common_functions(program)?;
        let (speed, ours) = sizes(program, &raw, &*isa, &options, &mut stats)?;
        let grown = speed.iter().zip(&ours).filter(|(speed, ours)| ours > speed);
        let (grown, base) = (grown.count() as u64, speed.iter().sum());
        let mut columns = vec![ours];
        if !args.ours_only {
            let both = sizes(program, &optimized, &*isa, &options, &mut Stats::default())?;
            columns.extend(<[_; 2]>::from(both));
        }
        let ratios = columns.iter().map(|bytes| ratio(bytes.iter().sum(), base));
        let counts = [raw.len() as u64, grown, base].map(|count| count.to_string());
        let cells = [program.to_string()].into_iter().chain(counts);
        table.row(cells.chain(ratios.clone().map(percent)));
        rows.push(ratios.collect::<Vec<_>>());
    }
    let means = (0..rows[0].len()).map(|at| geometric_mean(rows.iter().map(|row| row[at])));
    let cells = ["geometric mean", "", "", ""].map(String::from);
    table.row(cells.into_iter().chain(means.map(percent)));
    println!(
        "{table}\nSingle equivalence was asked {} times, and said yes {} times.",
        stats.equivalence_queries(),
        stats.equivalence_successes()
    );
    Ok(())
}

/// Cranelift's defaults at `speed`, with what the translated signatures need.
fn isa(target: Target) -> Result<OwnedTargetIsa> {
    let mut flags = settings::builder();
    flags.set("opt_level", "speed")?;
    flags.set("enable_verifier", "false")?;
    flags.enable("enable_llvm_abi_extensions")?;
    flags.enable("enable_multi_ret_implicit_sret")?;
    Ok(isa::lookup_by_name(target.triple())?.finish(settings::Flags::new(flags))?)
}

/// Both forms of the functions that could be translated in both.
fn common_functions(program: Program) -> Result<[Vec<Function>; 2]> {
    let mut forms = [
        front_end::functions(program, Form::Raw)?,
        front_end::functions(program, Form::Optimized)?,
    ];
    for (own, other) in [(0, 1), (1, 0)] {
        let names: HashSet<_> = forms[other].iter().map(|func| func.name.clone()).collect();
        forms[own].retain(|func| names.contains(&func.name));
    }
    Ok(forms)
}

/// Each function's bytes at `speed`, and with the pass.
fn sizes(
    program: Program,
    functions: &[Function],
    isa: &dyn TargetIsa,
    options: &Options,
    stats: &mut Stats,
) -> Result<(Vec<u64>, Vec<u64>)> {
    let compiled = compile_all(functions, isa, options)?;
    compiled.iter().for_each(|(_, more)| *stats += more);
    let ours = compiled.iter().map(|&(bytes, _)| bytes).collect();
    Ok((baseline(program, functions, isa)?, ours))
}
