//! `clif-gvn test`: runs filetests.
//!
//! Each file is checked in a process of its own (`isolate`), so that code
//! which traps, crashes or hangs fails one test and not the whole run.

mod directives;
mod file;
mod header;
mod interpret;
mod isolate;
mod jit;
mod precise;
mod report;
mod runs;
mod workshop;

use crate::input::{self, Source};
use crate::output;
use crate::pass::{self, PassArgs, Passes};
use crate::target::{Target, TargetArgs};
use anyhow::{Result, ensure};
use isolate::Job;
use report::{FileReport, Tally};
use std::mem;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Mutex;

#[derive(clap::Args)]
pub struct Args {
    /// CLIF files, folders of them, or `-` for standard input
    #[arg(required = true, value_name = "PATH")]
    paths: Vec<PathBuf>,

    /// Rewrite `precise-output` expectations to match the actual output
    #[arg(long)]
    bless: bool,

    /// How long one `run` line may take before it counts as hung
    #[arg(long, value_name = "SECONDS", default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    timeout: u32,

    #[command(flatten)]
    pass: PassArgs,

    #[command(flatten)]
    target: TargetArgs,
}

pub fn run(args: &Args) -> Result<ExitCode> {
    let target = Target::new(&args.target)?;
    if isolate::is_worker() {
        isolate::serve(|job, guard| file::check(job, args, &target, guard))?;
        return Ok(ExitCode::SUCCESS);
    }

    let options = args.pass.options();
    let fuel = Mutex::new(options.fuel);
    let passes = Passes::new(options);
    let sources = input::find_for(&args.paths, &target)?;
    let progress = output::progress(sources.len() as u64);
    let reports = passes.map(&sources, |_, source| {
        progress.set_message(source.name.clone());
        let report = check_source(source, &fuel).unwrap_or_else(|e| FileReport::bad_input(&e));
        progress.inc(1);
        report
    });
    progress.finish_and_clear();

    let mut tally = Tally::default();
    let mut text = String::new();
    for report in &reports {
        report.write(&mut text, &mut tally)?;
        for &index in &report.matched_promises {
            passes.note_match(index);
        }
    }
    let names: Vec<&str> = sources.iter().map(|source| &*source.name).collect();
    ensure!(!tally.is_empty(), "{}: no functions", names.join(", "));
    passes.report_unmatched_promises();
    output::print(format!("{text}{tally}\n").as_bytes())?;
    Ok(ExitCode::from(u8::from(tally.failed > 0)))
}

fn check_source(source: &Source, fuel: &Mutex<Option<u64>>) -> Result<FileReport> {
    let (text, encoding) = source.text()?;
    let job = Job::new(source.name.clone(), text, *pass::lock(fuel));
    let mut report = isolate::run(job)?;
    if report.fuel_left.is_some() {
        *pass::lock(fuel) = report.fuel_left;
    }
    if !report.blessings.is_empty()
        && let Some(blessed) = mem::take(&mut report.blessings).apply(&source.original_text()?.0)
    {
        source.rewrite(&encoding.encode(&blessed))?;
        report.notes.push(format!("blessed {}", source.name));
    }
    Ok(report)
}
