//! Ratios, their means, and the limits that they are held to.

use std::process::ExitCode;

/// `ours / base`.
pub fn ratio(ours: u64, base: u64) -> f64 {
    ours as f64 / base as f64
}

/// The geometric mean.
pub fn geometric_mean(ratios: impl IntoIterator<Item = f64>) -> f64 {
    let logs: Vec<f64> = ratios.into_iter().map(f64::ln).collect();
    (logs.iter().sum::<f64>() / logs.len() as f64).exp()
}

/// A ratio as a change: 0.92 is `-8.00%`.
pub fn percent(ratio: f64) -> String {
    format!("{:+.2}%", (ratio - 1.0) * 100.0)
}

/// Bytes in mebibytes.
pub fn mebibytes(bytes: u64) -> String {
    format!("{:.2} MiB", bytes as f64 / f64::from(1 << 20))
}

/// Counts the figures that keep to their limits and those that do not.
#[derive(Default)]
pub struct Tally {
    passed: usize,
    failed: usize,
}

impl Tally {
    /// Counts one check, and returns the word for its table cell.
    pub fn check(&mut self, holds: bool) -> String {
        if holds {
            self.passed += 1;
            "ok".to_string()
        } else {
            self.failed += 1;
            "FAILED".to_string()
        }
    }

    /// Prints the closing line, and returns the process's exit code.
    pub fn finish(self) -> ExitCode {
        println!("{} passed, {} failed", self.passed, self.failed);
        ExitCode::from(u8::from(self.failed > 0))
    }
}
