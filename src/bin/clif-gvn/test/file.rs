//! Checks every function and `run` line of one file.

use super::header::{Header, Variant};
use super::isolate::{Guard, Job};
use super::precise::{Blessings, Expectation};
use super::report::{FileReport, Verdict};
use super::runs::Runner;
use super::workshop::{Mode, Workshop};
use super::{Args, directives};
use crate::input::{ClifFile, Entry};
use crate::target::Target;
use crate::{print, promises};
use anyhow::{Context, Result, anyhow};
use cranelift_codegen::isa::OwnedTargetIsa;
use std::time::Duration;

struct Checker<'a> {
    file: &'a ClifFile<'a>,
    header: &'a Header,
    /// `--target`, or else the file's targets, or else the host. Never empty.
    machines: &'a [OwnedTargetIsa],
    workshop: Workshop<'a>,
    blessings: Option<Blessings>,
}

pub fn check(job: &Job, args: &Args, target: &Target, guard: &Guard) -> Result<FileReport> {
    let file = ClifFile::parse(&job.name, &job.text)?;
    let entries = &file.parsed.functions;
    let options = args.pass.options();
    let header = Header::read(&file, &options)?;
    let flags = target.flags(&file.flags)?;
    let machines = match file.targets() {
        own @ [_, ..] if !target.explicit => own.iter().map(|isa| target.adopt(&**isa)).collect(),
        _ => target.isa(&file.flags).map(|isa| vec![isa]),
    }?;

    let mut report = FileReport::default();
    let mut valid = Vec::new();
    for entry in entries {
        let verdict = file.verify(entry, (&flags).into());
        valid.push(verdict.is_ok());
        match verdict {
            Ok(()) => {}
            Err(_) if header.tests_verifier => {
                let reason = "fails the verifier without the pass".to_owned();
                report.record(&file.place_of(entry), Verdict::Skipped(reason));
            }
            Err(error) => report.record_error(&error),
        }
    }

    let mut checker = Checker {
        file: &file,
        header: &header,
        machines: &machines,
        workshop: Workshop::new(guard, flags, job.fuel),
        blessings: args.bless.then(Blessings::default),
    };
    let limit = Duration::from_secs(args.timeout.into());
    for variant in &header.variants {
        checker.workshop.configure(&variant.options);
        let mut runner = Runner::new(&file, &header, &machines, &valid, limit)?;
        for (index, entry) in entries.iter().enumerate().filter(|&(i, _)| valid[i]) {
            match checker.function(entry, variant) {
                Ok(()) => report.record(&file.place_of(entry), Verdict::Passed),
                Err(error) => report.record_error(&error),
            }
            runner.run_lines(index, &mut checker.workshop, &mut report);
        }
    }

    report.fuel_left = checker.workshop.fuel();
    report.blessings = checker.blessings.unwrap_or_default();
    report.matched_promises = (promises::stated(&options).enumerate())
        .filter(|(_, promise)| entries.iter().any(|(func, _)| promise.matches(func)))
        .map(|(index, _)| index)
        .collect();
    Ok(report)
}

impl Checker<'_> {
    /// The output verifies and meets its directives, and the function still
    /// compiles for each machine that Cranelift alone compiles it for.
    fn function(&mut self, entry: &Entry, variant: &Variant) -> Result<()> {
        let (file, (func, _)) = (self.file, entry);
        let place = || file.place_of(entry);
        let mode = match variant.pipeline {
            true => Mode::Pipeline,
            false => Mode::Alone,
        };
        let output = self.workshop.transform(func, mode, &*self.machines[0]);
        let output = output.with_context(place)?;
        let text = print::clif(&output);
        print::check_round_trip(&output, &text).map_err(|why| {
            let bug = "the printed output reads back differently, which is a bug in clif-gvn";
            anyhow!("{}: {bug}: {why}\n{text}", place())
        })?;

        let expectation = Expectation::find(file, entry);
        let mut unmet = directives::check_counts(file, entry, &output);
        if self.header.ours {
            unmet = unmet.and_then(|()| directives::check_patterns(file, entry, &text));
        }
        if variant.precise_output {
            let blessed = (self.blessings.as_mut()).is_some_and(|all| all.add(&expectation, &text));
            if !blessed {
                unmet = unmet.and_then(|()| expectation.check(&text));
            }
        }
        unmet.map_err(|directives::Unmet { line, why }| {
            let (name, when) = (file.name_of(entry), mode.describe());
            anyhow!(
                "{}:{line}: {name}: {why}\nOutput {when}:\n{text}",
                file.name
            )
        })?;

        for isa in self.machines {
            if let Err(error) = self.workshop.compile(func, Mode::Pipeline, &**isa)
                && self.workshop.compile(func, Mode::Stock, &**isa).is_ok()
            {
                return Err(error.context(place()));
            }
        }
        Ok(())
    }
}
