//! `clif-gvn size`: code bytes at `none`, at `speed` and with the pass.

mod html;
mod measure;
mod report;
mod text;

use crate::input::{ClifFile, Entry, InputArgs, Source};
use crate::output;
use crate::pass::{PassArgs, Passes};
use crate::target::{self, Target, TargetArgs};
use anyhow::{Context, Result, ensure};
use cranelift_codegen::settings::{self, Flags};
use html::Shortlist;
use indicatif::ProgressBar;
use measure::Levels;
use report::{Measured, Report, Skipped, Total};
use std::collections::BTreeSet;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,

    /// Write to FILE
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,

    /// Print JSON, with compile times and counts of rewrites
    #[arg(long)]
    json: bool,

    /// Leave out the row for each function
    #[arg(long, conflicts_with_all = ["json", "explain"])]
    summary: bool,

    /// Say why each rewrite was made
    #[arg(long)]
    explain: bool,

    /// Also write a self-contained web page to FILE
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,

    #[command(flatten)]
    pass: PassArgs,

    #[command(flatten)]
    target: TargetArgs,
}

enum Outcome {
    Measured(Box<Measured>),
    Skipped(Skipped),
}

/// What all files are measured with.
struct Survey<'a> {
    args: &'a Args,
    target: Target,
    passes: Passes,
    shortlist: Shortlist,
    progress: ProgressBar,
}

pub fn run(args: &Args) -> Result<()> {
    let target = Target::new(&args.target)?;
    let machine = target::describe(&*target.isa(&Flags::new(settings::builder()))?)?;
    for path in args.html.iter().chain([&args.output]) {
        output::check_destination(path)?;
        args.input.check_not_overwritten(path)?;
    }
    ensure!(
        args.html.as_ref() != Some(&args.output),
        "--html and the report cannot both go to `{}`; send one elsewhere",
        args.output.display()
    );
    let options = args.pass.options();
    let sources = args.input.sources(&target)?;

    let survey = Survey {
        args,
        target,
        passes: Passes::new(options.clone()),
        shortlist: Shortlist::default(),
        progress: output::progress(sources.iter().map(|source| source.size).sum()),
    };
    let results = (survey.passes).map(&sources, |index, source| survey.file(index, source));
    survey.progress.finish_and_clear();
    let (mut functions, mut skipped) = (Vec::new(), Vec::new());
    for outcome in args.input.gather(results)? {
        match outcome {
            Outcome::Measured(function) => functions.push(*function),
            Outcome::Skipped(function) => {
                let Skipped {
                    name,
                    file,
                    line,
                    reason,
                } = &function;
                output::diagnose("warning", format_args!("{file}:{line}: {name}: {reason}"));
                skipped.push(function);
            }
        }
    }
    ensure!(
        !functions.is_empty(),
        "no function can be compiled for this target"
    );
    survey.passes.report_unmatched_promises();

    let promises: BTreeSet<String> = (sources.iter())
        .flat_map(|source| survey.passes.promises(source.promise.as_ref()))
        .map(ToString::to_string)
        .collect();
    let report = Report {
        target: machine,
        goal: options.goal,
        promises: promises.into_iter().collect(),
        total: Total::of(&functions),
        functions,
        skipped,
    };
    if let Some(path) = &args.html {
        output::write(path, html::render(&report, survey.shortlist)?.as_bytes())?;
    }
    let text = if args.json {
        serde_json::to_string_pretty(&report)? + "\n"
    } else {
        text::render(&report, args.summary)?
    };
    output::write(&args.output, text.as_bytes())
}

impl Survey<'_> {
    fn file(&self, file_index: usize, source: &Source) -> Result<Vec<Result<Outcome>>> {
        self.progress.set_message(source.name.clone());
        let (text, _) = source.text()?;
        let mut file = ClifFile::parse(&source.name, &text)?;
        let levels = Levels::new(self.target.isa(&file.flags)?)?;
        let isa = &*levels.speed;
        file.fit_to(isa);
        (self.progress).suspend(|| file.warn_if_foreign(&self.target, isa));
        let entries = &file.parsed.functions;

        let measure = |index, entry: &Entry| {
            file.verify(entry, isa.into())?;
            let (func, details) = entry;
            let promise = source.promise.as_ref();
            let measured = self.passes.with(func, promise, |gvn, ctx| {
                let (name, line) = (file.name_of(entry), details.location.line_number);
                let file = source.name.clone();
                let stock = match measure::stock(func, &levels, ctx) {
                    Ok(figures) => figures,
                    Err(error) => {
                        let reason = format!("{error:#}");
                        return Ok(Outcome::Skipped(Skipped {
                            name,
                            file,
                            line,
                            reason,
                        }));
                    }
                };
                let options = gvn.options().clone();
                let figures = measure::with_pass(stock, func, &levels, gvn, ctx)?;
                let position = (file_index, index);
                if self.args.html.is_some() {
                    let change = figures.change();
                    (self.shortlist).offer(change, position, func, &levels.speed, &options);
                }
                let explained = (self.args.explain).then(|| measure::explain(func, isa, options));
                Ok(Outcome::Measured(Box::new(Measured {
                    name,
                    file,
                    line,
                    figures,
                    remarks: explained.transpose()?.map(|(_, remarks)| remarks),
                    position,
                })))
            });
            self.progress.inc(source.size / entries.len() as u64);
            measured.with_context(|| file.place_of(entry))
        };
        Ok(self.passes.map(entries, measure))
    }
}
