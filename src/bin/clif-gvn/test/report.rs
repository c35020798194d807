//! The verdicts on a file, and how they are printed.

use super::precise::Blessings;
use serde::{Deserialize, Serialize};
use std::fmt::{self, Write};

/// How one test ended. A test is a function, or one of its `run` lines.
pub enum Verdict {
    Passed,
    Failed(String),
    Skipped(String),
}

/// Neighbouring tests that were skipped for one reason.
#[derive(Serialize, Deserialize)]
struct Skip {
    first: String,
    reason: String,
    count: usize,
}

#[derive(Default, Serialize, Deserialize)]
pub struct FileReport {
    passed: usize,
    failures: Vec<String>,
    skips: Vec<Skip>,
    /// Lines to print that are no verdict.
    pub notes: Vec<String>,
    /// What `--bless` is to change in the file.
    pub blessings: Blessings,
    /// The index of each stated promise whose subject the file declares.
    pub matched_promises: Vec<usize>,
    pub fuel_left: Option<u64>,
}

impl FileReport {
    /// A file that could not be tested counts as one failure.
    pub fn bad_input(error: &anyhow::Error) -> Self {
        Self {
            failures: vec![format!("{error:#}")],
            ..Self::default()
        }
    }

    pub fn record(&mut self, place: &str, verdict: Verdict) {
        match verdict {
            Verdict::Passed => self.passed += 1,
            Verdict::Failed(why) => self.failures.push(format!("{place}: {why}")),
            Verdict::Skipped(reason) => match self.skips.last_mut() {
                Some(last) if last.reason == reason => last.count += 1,
                _ => self.skips.push(Skip {
                    first: place.to_owned(),
                    reason,
                    count: 1,
                }),
            },
        }
    }

    /// Records a failure whose message already names its place.
    pub fn record_error(&mut self, error: &anyhow::Error) {
        self.failures.push(format!("{error:#}"));
    }

    pub fn write(&self, out: &mut String, tally: &mut Tally) -> fmt::Result {
        for note in &self.notes {
            writeln!(out, "{note}")?;
        }
        for skip in &self.skips {
            write!(out, "skip {}", skip.first)?;
            if skip.count > 1 {
                write!(out, " and {} more", skip.count - 1)?;
            }
            writeln!(out, ": {}", skip.reason)?;
            tally.skipped += skip.count;
        }
        for failure in &self.failures {
            writeln!(out, "FAIL {}\n", failure.trim_end())?;
        }
        tally.passed += self.passed;
        tally.failed += self.failures.len();
        Ok(())
    }
}

#[derive(Default)]
pub struct Tally {
    passed: usize,
    pub failed: usize,
    skipped: usize,
}

impl Tally {
    pub fn is_empty(&self) -> bool {
        self.passed + self.failed + self.skipped == 0
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (passed, failed, skipped) = (self.passed, self.failed, self.skipped);
        write!(f, "{passed} passed, {failed} failed, {skipped} skipped")
    }
}
