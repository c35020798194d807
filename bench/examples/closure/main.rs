//! Measures the congruence-closure library against egg and hash-consing, and checks it against z3.

mod corpus_graphs;
mod engines;
mod meter;
mod pass_like;
mod problems;
mod versus_egg;
mod versus_z3;

use anyhow::Result;
use clap::{Parser, ValueEnum};
use clif_gvn::congruence::{Axioms, Collection, Terms};
use clif_gvn_bench::figures::Tally;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Part {
    /// Partition against hash-consing, and the on-line closure, on the corpus.
    Pass,
    /// The Boolean theory of three variables, from its axioms.
    Boolean,
    /// Random problems, whose answers must be z3's.
    Z3,
    /// Time and memory against egg.
    Egg,
    /// Instructions executed as the input grows.
    Scaling,
}

/// Measures the congruence-closure library against egg and hash-consing, and checks it against z3.
#[derive(Parser)]
#[command(name = "bench/run closure")]
struct Arguments {
    /// The parts to run; all of them by default.
    parts: Vec<Part>,
    /// The largest problems have 10 to this power nodes.
    #[arg(long, default_value_t = 7, value_parser = clap::value_parser!(u32).range(4..=7))]
    largest: u32,
    /// Runs one engine on a problem file, in this process.
    #[arg(long, hide = true, requires = "problem")]
    engine: Option<engines::Engine>,
    #[arg(long, hide = true)]
    problem: Option<PathBuf>,
    /// Runs one job on a file of graphs, in this process.
    #[arg(long, hide = true)]
    job: Option<pass_like::Job>,
    #[arg(long, hide = true, default_value_t = 1)]
    rounds: u32,
}

fn main() -> Result<ExitCode> {
    clif_gvn_bench::child::end_quietly_on_closed_pipe();
    let arguments = Arguments::parse();
    if let (Some(engine), Some(problem)) = (arguments.engine, &arguments.problem) {
        versus_egg::child(engine, problem)?;
        return Ok(ExitCode::SUCCESS);
    }
    if let (Some(job), Some(problem)) = (arguments.job, &arguments.problem) {
        pass_like::child(job, arguments.rounds, problem)?;
        return Ok(ExitCode::SUCCESS);
    }
    let mut tally = Tally::default();
    for part in Part::value_variants() {
        if arguments.parts.is_empty() || arguments.parts.contains(part) {
            match part {
                Part::Pass => pass_like::report(&mut tally)?,
                Part::Boolean => boolean_theory(&mut tally)?,
                Part::Z3 => versus_z3::report(&mut tally)?,
                Part::Egg => versus_egg::report(arguments.largest, &mut tally)?,
                Part::Scaling => versus_egg::report_scaling(arguments.largest, &mut tally)?,
            }
            println!();
        }
    }
    Ok(tally.finish())
}

fn boolean_theory(tally: &mut Tally) -> Result<()> {
    let (mut terms, mut theory) = (Terms::default(), Collection::default());
    for name in ["a", "b", "c"] {
        let variable = terms.apply(name, &[]);
        theory.to_set(&terms, variable);
    }
    let axioms = Axioms::boolean(&mut terms);
    let (outcome, seconds) = meter::timed(|| axioms.saturate(&mut theory, u64::MAX))?;
    outcome?;
    println!(
        "Boolean theory of three variables: {} classes, {} structures of {} made, {seconds:.2} s  {}",
        theory.set_count(),
        theory.structure_count(),
        theory.graph().len(),
        tally.check(theory.set_count() == 256),
    );
    Ok(())
}
