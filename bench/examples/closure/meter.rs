//! Processor time and memory, as Linux reports them.

use anyhow::{Context, Result};
use clif_gvn_bench::child;
use std::process::Command;

/// The result of `work`, and the seconds for which it had a processor.
pub fn timed<T>(work: impl FnOnce() -> T) -> Result<(T, f64)> {
    let start = processor_seconds()?;
    let result = work();
    Ok((result, processor_seconds()? - start))
}

fn processor_seconds() -> Result<f64> {
    // The kernel brings the count up to date when the thread yields.
    std::thread::yield_now();
    let path = "/proc/thread-self/schedstat";
    let text = std::fs::read_to_string(path).with_context(|| format!("cannot read {path}"))?;
    Ok(text.split(' ').next().unwrap_or_default().parse::<f64>()? / 1e9)
}

/// The most bytes that this process has had resident, less those of its code.
pub fn peak_bytes() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let kibibytes = |name: &str| -> Result<f64> {
        let line = status.lines().find_map(|line| line.strip_prefix(name));
        let line = line.with_context(|| format!("/proc/self/status has no {name}"))?;
        Ok(line.trim_end_matches("kB").trim().parse()?)
    };
    Ok((kibibytes("VmHWM:")? - kibibytes("RssFile:")?) * 1024.0)
}

/// The standard output of `command`, as text.
pub fn output(command: &mut Command) -> Result<String> {
    Ok(String::from_utf8(child::output(command)?)?)
}

/// The command-line spelling of a value.
pub fn name(value: impl clap::ValueEnum) -> String {
    let value = value.to_possible_value();
    value.map_or_else(String::new, |value| value.get_name().to_owned())
}
