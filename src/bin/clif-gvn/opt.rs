//! `clif-gvn opt`: prints functions after the pass.

use crate::input::{ClifFile, Entry, InputArgs, Source};
use crate::pass::{self, PassArgs, Passes};
use crate::target::{self, Target, TargetArgs};
use crate::{output, print};
use anyhow::{Context, Result};
use clif_gvn::{Gvn, Remark, Stats};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::{self, Flags, FlagsOrIsa};
use serde::Serialize;
use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::PathBuf;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    input: InputArgs,

    /// Write to FILE
    #[arg(short, long, value_name = "FILE", default_value = "-")]
    output: PathBuf,

    /// Run the whole pipeline for the target, and print what the back end gets
    #[arg(long)]
    pipeline: bool,

    /// Say why each rewrite was made, in comments before each function
    #[arg(long)]
    explain: bool,

    /// Print JSON: each function's text, counts of rewrites and remarks
    #[arg(long)]
    json: bool,

    #[command(flatten)]
    pass: PassArgs,

    #[command(flatten)]
    target: TargetArgs,
}

/// One function after the pass.
#[derive(Serialize)]
struct Optimized {
    name: String,
    file: String,
    line: usize,
    clif: String,
    rewrites: Stats,
    #[serde(skip_serializing_if = "Option::is_none")]
    remarks: Option<Vec<Remark>>,
    /// What the output must `set` for this function.
    #[serde(skip)]
    settings: Vec<(&'static str, String)>,
}

#[derive(Serialize)]
struct Report<'a> {
    functions: &'a [Optimized],
}

pub fn run(args: &Args) -> Result<()> {
    let target = Target::new(&args.target)?;
    output::check_destination(&args.output)?;
    let mut options = args.pass.options();
    options.explain = args.explain;
    let passes = Passes::new(options);

    let sources = args.input.sources(&target)?;
    let results = passes.map(&sources, |_, source| {
        optimize_file(source, args, &target, &passes)
    });
    let functions = args.input.gather(results)?;
    passes.report_unmatched_promises();

    let text = if args.json {
        let functions = &functions;
        serde_json::to_string_pretty(&Report { functions })? + "\n"
    } else {
        header(&functions, args.pipeline.then_some(&target))? + &body(&functions)?
    };
    output::write(&args.output, text.as_bytes())
}

fn optimize_file(
    source: &Source,
    args: &Args,
    target: &Target,
    passes: &Passes,
) -> Result<Vec<Result<Optimized>>> {
    let (text, _) = source.text()?;
    let mut file = ClifFile::parse(&source.name, &text)?;
    let flags = target.flags(&file.flags)?;
    let isa = (args.pipeline || target.explicit).then(|| target.isa(&file.flags));
    let isa = isa.transpose()?;
    let checked_with = FlagsOrIsa {
        flags: &flags,
        isa: isa.as_deref(),
    };
    let pipeline: Option<&dyn TargetIsa> = isa.as_deref().filter(|_| args.pipeline);
    let mut settings = match pipeline {
        Some(isa) => {
            file.fit_to(isa);
            file.warn_if_foreign(target, isa);
            target::changed_flags(Gvn::default().back_end(isa)?.flags())
        }
        None => target::changed_flags(&flags),
    };
    settings.retain(|(name, _)| !["opt_level", "enable_verifier"].contains(name));

    let optimize = |_, entry: &Entry| {
        file.verify(entry, checked_with)?;
        let (func, details) = entry;
        let optimized = passes.with(func, source.promise.as_ref(), |gvn, ctx| {
            match pipeline {
                Some(isa) => pass::prepare(gvn, ctx, isa)?,
                None => pass::run(gvn, &mut ctx.func, checked_with)?,
            }
            Ok(Optimized {
                name: file.name_of(entry),
                file: source.name.clone(),
                line: details.location.line_number,
                clif: print::clif(&ctx.func),
                rewrites: gvn.stats().clone(),
                remarks: args.explain.then(|| gvn.remarks().to_vec()),
                settings: settings.clone(),
            })
        });
        optimized.with_context(|| file.place_of(entry))
    };
    Ok(passes.map(&file.parsed.functions, optimize))
}

/// The `set` lines that the functions need and, after the pipeline, the
/// `target` line under which stock Cranelift gives the same machine code.
fn header(functions: &[Optimized], pipeline: Option<&Target>) -> Result<String> {
    let mut text = String::new();
    let settings: BTreeMap<_, _> = functions.iter().flat_map(|f| f.settings.clone()).collect();
    for (name, value) in settings {
        writeln!(text, "set {name}={value}")?;
    }
    if let Some(target) = pipeline {
        if let Some([a, b]) = functions
            .array_windows()
            .find(|[a, b]| a.settings != b.settings)
        {
            let (a, b) = (&a.file, &b.file);
            let message = format!("{a} and {b} have different settings; the output joins them");
            output::diagnose("warning", message);
        }
        let isa = target.isa(&Flags::new(settings::builder()))?;
        writeln!(text, "set opt_level=none")?;
        writeln!(text, "target {}", target::describe(&*isa)?)?;
    }
    if !text.is_empty() {
        text.push('\n');
    }
    Ok(text)
}

fn body(functions: &[Optimized]) -> Result<String> {
    let mut text = String::new();
    for function in functions {
        if !text.is_empty() {
            text.push('\n');
        }
        // Filetest runners pass over `;;` comments, whatever they say.
        for remark in function.remarks.iter().flatten() {
            writeln!(text, ";; {}", output::one_line(&remark.to_string()))?;
        }
        text.push_str(&function.clif);
    }
    Ok(text)
}
