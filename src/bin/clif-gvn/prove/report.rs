//! Verdicts, as text and as JSON.

use super::runs::RunLine;
use crate::output;
use anyhow::Result;
use clif_gvn::Remark;
use serde::Serialize;
use std::fmt::Write;

#[derive(Serialize)]
#[serde(tag = "verdict", rename_all = "snake_case")]
pub enum Verdict {
    Proved,
    /// Proved on every path that goes round no loop more often than this.
    Bounded {
        trips: u32,
    },
    Differs(Box<Difference>),
    Unknown {
        reason: String,
    },
}

impl Verdict {
    /// A difference that shows on every input.
    pub fn differs(what: &str, before: &str, after: &str) -> Self {
        Self::Differs(Box::new(Difference {
            what: what.to_owned(),
            inputs: Vec::new(),
            before: output::one_line(before),
            after: output::one_line(after),
            rewrite: None,
        }))
    }

    pub fn unknown(reason: impl Into<String>) -> Self {
        let reason = reason.into();
        Self::Unknown { reason }
    }
}

#[derive(Serialize)]
pub struct Difference {
    pub what: String,
    /// Values that lead to it.
    pub inputs: Vec<String>,
    /// The outcome of each version.
    pub before: String,
    pub after: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rewrite: Option<Culprit>,
}

/// The first rewrite after which the function differs.
#[derive(Serialize)]
pub struct Culprit {
    /// The least fuel that shows the difference, for this function alone.
    pub fuel: u64,
    /// `None` if no fuel is needed.
    pub remark: Option<Remark>,
}

#[derive(Serialize)]
pub struct Judged {
    pub name: String,
    pub file: String,
    pub line: usize,
    pub instructions: usize,
    #[serde(flatten)]
    pub verdict: Verdict,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub run_lines: Vec<RunLine>,
}

#[derive(Default, Serialize)]
struct Totals {
    proved: usize,
    bounded: usize,
    differs: usize,
    unknown: usize,
    /// Those that the flags left out.
    skipped: usize,
}

#[derive(Default, Serialize)]
struct RunTotals {
    agree: usize,
    disagree: usize,
    not_encoded: usize,
}

#[derive(Serialize)]
pub struct Report {
    functions: Vec<Judged>,
    totals: Totals,
    #[serde(skip_serializing_if = "Option::is_none")]
    run_lines: Option<RunTotals>,
}

impl Report {
    /// `functions` has `None` for each that was left out.
    pub fn new(functions: Vec<Option<Judged>>, has_run_lines: bool) -> Self {
        let (mut totals, mut runs) = (Totals::default(), RunTotals::default());
        for function in &functions {
            *match function.as_ref().map(|function| &function.verdict) {
                Some(Verdict::Proved) => &mut totals.proved,
                Some(Verdict::Bounded { .. }) => &mut totals.bounded,
                Some(Verdict::Differs(_)) => &mut totals.differs,
                Some(Verdict::Unknown { .. }) => &mut totals.unknown,
                None => &mut totals.skipped,
            } += 1;
            for line in function.iter().flat_map(|function| &function.run_lines) {
                *match line.agrees {
                    Some(true) => &mut runs.agree,
                    Some(false) => &mut runs.disagree,
                    None => &mut runs.not_encoded,
                } += 1;
            }
        }
        Self {
            functions: functions.into_iter().flatten().collect(),
            totals,
            run_lines: has_run_lines.then_some(runs),
        }
    }

    pub fn has_failure(&self) -> bool {
        self.totals.differs > 0
            || self
                .run_lines
                .as_ref()
                .is_some_and(|runs| runs.disagree > 0)
    }

    pub fn text(&self, is_quiet: bool) -> Result<String> {
        let mut text = String::new();
        for function in &self.functions {
            let place = format!("{}:{}: {}", function.file, function.line, function.name);
            match &function.verdict {
                Verdict::Proved | Verdict::Bounded { .. } if is_quiet => {}
                Verdict::Proved => writeln!(text, "{place}: proved")?,
                Verdict::Bounded { trips: 1 } => writeln!(text, "{place}: proved up to 1 trip")?,
                Verdict::Bounded { trips } => {
                    writeln!(text, "{place}: proved up to {trips} trips")?
                }
                Verdict::Unknown { reason } => writeln!(text, "{place}: unknown: {reason}")?,
                Verdict::Differs(difference) => {
                    writeln!(text, "{place}: differs: {}", difference.what)?;
                    difference.describe(&mut text)?;
                }
            }
            for run in function
                .run_lines
                .iter()
                .filter(|run| run.agrees == Some(false))
            {
                writeln!(
                    text,
                    "{}:{}: run line disagrees: {}",
                    function.file, run.line, run.note
                )?;
            }
        }
        let totals = &self.totals;
        write!(
            text,
            "{} proved, {} proved to a bound, {} differ, {} unknown",
            totals.proved, totals.bounded, totals.differs, totals.unknown
        )?;
        match totals.skipped {
            0 => writeln!(text)?,
            skipped => writeln!(text, ", {skipped} left out")?,
        }
        if let Some(runs) = &self.run_lines {
            writeln!(
                text,
                "run lines: {} agree, {} disagree, {} not encoded",
                runs.agree, runs.disagree, runs.not_encoded
            )?;
        }
        Ok(text)
    }
}

impl Difference {
    fn describe(&self, text: &mut String) -> Result<()> {
        for input in &self.inputs {
            writeln!(text, "    given   {input}")?;
        }
        writeln!(text, "    before  {}", self.before)?;
        writeln!(text, "    after   {}", self.after)?;
        if let Some(Culprit { fuel, remark }) = &self.rewrite {
            let remark = match remark {
                Some(remark) => output::one_line(&remark.to_string()),
                None => "a change that takes no fuel".to_owned(),
            };
            writeln!(text, "    from --fuel {fuel}: {remark}")?;
        }
        Ok(())
    }
}
