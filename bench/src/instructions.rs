//! Counts the machine instructions that a process executes.
//!
//! To count one part of a program, run it with and without that part and
//! subtract.

use crate::child;
use anyhow::{Context, Result};
use std::fmt;
use std::fs;
use std::process::Command;

/// A way to count user-space instructions.
#[derive(Clone, Copy, Debug)]
pub enum Counter {
    /// The processor's own counter, through `perf stat`.
    Hardware,
    /// Valgrind's simulation, which is far slower.
    Cachegrind,
}

impl Counter {
    /// The hardware counter if it works here, and otherwise Cachegrind.
    pub fn detect() -> Result<Self> {
        if Self::Hardware.count(&Command::new("true")).is_ok() {
            return Ok(Self::Hardware);
        }
        child::require("valgrind", "valgrind")?;
        Ok(Self::Cachegrind)
    }

    /// Runs `command`'s program with its arguments, and counts.
    pub fn count(self, command: &Command) -> Result<u64> {
        let scratch = tempfile::tempdir()?;
        let report = scratch.path().join("report");
        let mut tool;
        match self {
            Self::Hardware => {
                tool = Command::new("perf");
                tool.args(["stat", "-x,", "-e", "instructions:u", "-o"]);
                tool.arg(&report);
            }
            Self::Cachegrind => {
                tool = Command::new("valgrind");
                tool.args([
                    "-q",
                    "--tool=cachegrind",
                    "--cache-sim=no",
                    "--branch-sim=no",
                ]);
                tool.arg(format!("--cachegrind-out-file={}", report.display()));
            }
        }
        child::output(tool.arg(command.get_program()).args(command.get_args()))?;

        let report = fs::read_to_string(report)?;
        let counts = report.lines().filter_map(|line| self.count_in(line));
        // `perf` gives a line for each kind of core.
        let total = counts.reduce(|sum, count| sum + count);
        total.with_context(|| format!("{self} reported no instruction count"))
    }

    fn count_in(self, line: &str) -> Option<u64> {
        let digits = match self {
            Self::Hardware => line.split(',').next()?,
            Self::Cachegrind => line.strip_prefix("summary:")?,
        };
        digits.trim().parse().ok()
    }
}

impl fmt::Display for Counter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Hardware => "perf",
            Self::Cachegrind => "Cachegrind",
        })
    }
}
