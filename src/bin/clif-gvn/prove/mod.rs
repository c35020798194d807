//! `clif-gvn prove`: asks an SMT solver whether functions keep their meaning.
//!
//! Both versions of a function are run on terms, side by side, down one path
//! after another (`explore`). At each call, trap and return they must show the
//! same operands and the same memory (`compare`). What is not the same term
//! already goes to the solver (`path`). Nothing here is shared with the pass.

mod against;
mod compare;
mod explore;
mod judge;
mod machine;
mod memory;
mod ops;
mod path;
mod report;
mod runs;
mod smt;
mod term;

use crate::input::{ClifFile, Entry, InputArgs, Source};
use crate::output;
use crate::pass::{PassArgs, Passes};
use crate::target::{Target, TargetArgs};
use against::Counterparts;
use anyhow::{Context, Result, ensure};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::FlagsOrIsa;
use explore::Limits;
use indicatif::ProgressBar;
use judge::{Judge, Setting};
use report::{Judged, Report, Verdict};
use smt::Solvers;
use std::path::PathBuf;
use std::process::ExitCode;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,

    /// Compare with the functions of the same names in AFTER, and run no pass
    #[arg(long, value_name = "AFTER", conflicts_with_all = ["pipeline", "fuel", "disable"])]
    against: Option<PathBuf>,

    /// Prove the whole pipeline for the target, up to what the back end gets
    #[arg(long)]
    pipeline: bool,

    /// Follow each loop this many times round
    #[arg(long, value_name = "N", default_value_t = 2)]
    trips: u32,

    /// What one function may cost, in the solver's resource units
    #[arg(long, value_name = "UNITS", default_value_t = 30_000_000)]
    budget: u64,

    /// The z3 program to run
    #[arg(long, value_name = "PROGRAM", default_value = "z3")]
    solver: PathBuf,

    /// Leave out functions of more than N instructions
    #[arg(long, value_name = "N")]
    max_instructions: Option<usize>,

    /// Prove only the functions of this name (repeatable)
    #[arg(long = "function", value_name = "NAME")]
    functions: Vec<String>,

    /// Also hold the prover's own semantics to the input's `run` lines
    #[arg(long)]
    check_runs: bool,

    /// List only the functions that are not proved
    #[arg(short, long)]
    quiet: bool,

    /// Print JSON
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    pass: PassArgs,

    #[command(flatten)]
    target: TargetArgs,
}

/// All that one run of the command shares.
struct Job<'a> {
    args: &'a Args,
    target: Target,
    passes: Passes,
    solvers: Solvers,
    counterparts: Option<Counterparts>,
    progress: ProgressBar,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let target = Target::new(&args.target)?;
    let sources = args.input.sources(&target)?;
    let counterparts = args
        .against
        .as_deref()
        .map(|path| Counterparts::read(path, &sources, &target));
    let job = Job {
        args,
        counterparts: counterparts.transpose()?,
        target,
        passes: Passes::new(args.pass.options()),
        solvers: Solvers::start(&args.solver)?,
        progress: output::progress(sources.iter().map(|source| source.size).sum()),
    };
    let results = job
        .passes
        .map(&sources, |index, source| job.file(index, source));
    job.progress.finish_and_clear();
    let functions = args.input.gather(results)?;
    ensure!(
        functions.iter().any(Option::is_some),
        "--function and --max-instructions leave out all {} functions",
        functions.len()
    );
    if args.against.is_none() {
        job.passes.report_unmatched_promises();
    }

    let report = Report::new(functions, args.check_runs);
    let text = match args.json {
        true => serde_json::to_string_pretty(&report)? + "\n",
        false => report.text(args.quiet)?,
    };
    output::print(text.as_bytes())?;
    Ok(ExitCode::from(u8::from(report.has_failure())))
}

impl Job<'_> {
    fn file(&self, file_index: usize, source: &Source) -> Result<Vec<Result<Option<Judged>>>> {
        let (text, _) = source.text()?;
        let mut file = ClifFile::parse(&source.name, &text)?;
        let (flags, isa) = (self.target.flags(&file.flags)?, self.machine_for(&file)?);
        let has_target = self.args.pipeline || self.target.explicit;
        if self.args.pipeline {
            file.fit_to(&*isa);
        }
        let mut options = self.args.pass.options();
        options.bounds = self
            .passes
            .promises(source.promise.as_ref())
            .cloned()
            .collect();
        let judge = Judge {
            setting: Setting {
                flags: FlagsOrIsa {
                    flags: &flags,
                    isa: has_target.then_some(&*isa),
                },
                pipeline: self.args.pipeline.then_some(&*isa),
                options,
            },
            limits: Limits {
                trips: self.args.trips,
                budget: self.args.budget,
            },
            solvers: &self.solvers,
        };

        let share = source.size / file.parsed.functions.len().max(1) as u64;
        let prove = |index, entry: &Entry| {
            let (func, name) = (&entry.0, file.name_of(entry));
            let sizes = func
                .layout
                .blocks()
                .map(|block| func.layout.block_insts(block).count());
            let instructions = sizes.sum();
            let is_wanted = self.is_wanted(&[&name, &func.name.to_string()], instructions);
            // Fuel is counted across all functions.
            if !is_wanted && judge.setting.options.fuel.is_none() {
                return Ok(None);
            }
            file.verify(entry, judge.setting.flags)?;
            self.progress.set_message(name.clone());
            let verdict = match &self.counterparts {
                Some(all) => judge.compare(func, all.get(file_index, index)?),
                None => {
                    let optimized = self.passes.with(func, source.promise.as_ref(), |gvn, ctx| {
                        let fuel = gvn.options().fuel;
                        let result = judge.setting.optimize(gvn, ctx);
                        result.map(|()| (ctx.func.clone(), fuel))
                    });
                    match optimized {
                        _ if !is_wanted => return Ok(None),
                        Ok((after, fuel)) => judge.pass(func, &after, fuel),
                        Err(error) => Ok(Verdict::differs(
                            "the pass fails",
                            "a valid function",
                            &format!("{error:#}"),
                        )),
                    }
                }
            };
            let verdict = verdict.with_context(|| file.place_of(entry))?;
            let mut run_lines = Vec::new();
            if self.args.check_runs {
                let (world, budget) = (judge.setting.world(&*isa), self.args.budget);
                run_lines = self
                    .solvers
                    .lend(|solver| runs::check(&file, entry, &world, budget, solver))
                    .with_context(|| file.place_of(entry))?;
            }
            Ok(Some(Judged {
                name,
                file: source.name.clone(),
                line: entry.1.location.line_number,
                instructions,
                verdict,
                run_lines,
            }))
        };
        Ok(self.passes.map(&file.parsed.functions, |index, entry| {
            let result = prove(index, entry);
            self.progress.inc(share);
            result
        }))
    }

    fn is_wanted(&self, names: &[&String], instructions: usize) -> bool {
        let wanted = &self.args.functions;
        (wanted.is_empty() || names.iter().any(|name| wanted.contains(name)))
            && self
                .args
                .max_instructions
                .is_none_or(|most| instructions <= most)
    }

    /// The command's target, but the file's own if that would be the host and the file is for others.
    fn machine_for(&self, file: &ClifFile) -> Result<OwnedTargetIsa> {
        let isa = self.target.isa(&file.flags)?;
        let is_foreign = file.targets().iter().all(|own| own.name() != isa.name());
        match file.targets().first() {
            Some(own) if is_foreign && !self.target.explicit => self.target.adopt(&**own),
            _ => Ok(isa),
        }
    }
}
