//! The largest input that the command accepts.

use anyhow::{Result, ensure};

/// The largest file, in bytes.
pub const MAX_FILE_BYTES: u64 = 1 << 30;

/// The reader allocates for every number up to the highest that it sees, so
/// `v4000000000` alone would take tens of gigabytes.
const MAX_VALUE_NUMBER: u64 = 19_999_999;
const MAX_DECLARATION_NUMBER: u64 = 4_999_999;

/// The reader's own limit.
const MAX_BLOCK_NUMBER: u64 = 99_999;

/// The limits, for `--help`.
pub fn help() -> String {
    format!(
        "Largest input: {} GiB per file, with values up to v{MAX_VALUE_NUMBER} and blocks up to \
         block{MAX_BLOCK_NUMBER} in each function.",
        MAX_FILE_BYTES >> 30
    )
}

pub fn check_file_size(name: &str, bytes: u64) -> Result<()> {
    ensure!(
        bytes <= MAX_FILE_BYTES,
        "{name}: larger than {} GiB, the most that clif-gvn accepts in one file",
        MAX_FILE_BYTES >> 30
    );
    Ok(())
}

/// Refuses a value, block or declaration whose number is too high.
pub fn check_numbers(name: &str, text: &str) -> Result<()> {
    for (line, number) in text.lines().zip(1..) {
        let code = line.split([';', '"']).next().unwrap_or_default();
        let words = code.split(|c: char| !(c.is_ascii_alphanumeric() || c == '_' || c == '%'));
        for word in words {
            let kind = word.trim_end_matches(|c: char| c.is_ascii_digit());
            let limit = match kind {
                "v" => MAX_VALUE_NUMBER,
                "block" => MAX_BLOCK_NUMBER,
                "ss" | "dss" | "dt" | "gv" | "sig" | "fn" => MAX_DECLARATION_NUMBER,
                _ => continue,
            };
            let digits = &word[kind.len()..];
            ensure!(
                digits.is_empty() || digits.parse().is_ok_and(|n: u64| n <= limit),
                "{name}:{number}: {word} is past {kind}{limit}, the highest that clif-gvn accepts"
            );
        }
    }
    Ok(())
}
