//! Running other programs, and this one again.

use anyhow::{Context, Result, bail};
use std::io::ErrorKind;
use std::process::{self, Command};
use std::time::Duration;
use std::{panic, thread};

/// Runs `command` and returns its standard output. If it fails, the error
/// holds its standard error.
pub fn output(command: &mut Command) -> Result<Vec<u8>> {
    let program = command.get_program().to_string_lossy().into_owned();
    let output = command
        .output()
        .with_context(|| format!("cannot start `{program}`"))?;
    if !output.status.success() {
        let message = String::from_utf8_lossy(&output.stderr);
        bail!(
            "`{program}` ended with {}\n{}",
            output.status,
            message.trim()
        );
    }
    Ok(output.stdout)
}

/// Like [`output`], for a program that prints JSON.
pub fn json(command: &mut Command) -> Result<serde_json::Value> {
    serde_json::from_slice(&output(command)?).context("a child process printed malformed JSON")
}

/// The whole number under `key` in what [`json`] returned.
pub fn number(object: &serde_json::Value, key: &str) -> Result<u64> {
    let number = object[key].as_u64();
    number.with_context(|| format!("a child process did not report `{key}`"))
}

/// Fails, naming the Debian package to install, unless `program` exists.
pub fn require(program: &str, package: &str) -> Result<()> {
    match Command::new(program).arg("--version").output() {
        Err(error) if error.kind() == ErrorKind::NotFound => {
            bail!("`{program}` is missing: install the Debian package {package}")
        }
        outcome => outcome
            .map(drop)
            .with_context(|| format!("cannot start `{program}`")),
    }
}

/// A command that starts this program again.
pub fn this_program() -> Result<Command> {
    Ok(Command::new(std::env::current_exe()?))
}

/// Ends this process with an error after `seconds`, so that a hang has a name.
pub fn give_up_after(seconds: u64) {
    thread::spawn(move || {
        thread::sleep(Duration::from_secs(seconds));
        eprintln!("not finished after {seconds} seconds");
        process::exit(1);
    });
}

/// Makes this process end without a word once the reader of its output has left,
/// as `head` does. `println!` would panic.
pub fn end_quietly_on_closed_pipe() {
    /// What a shell reports for a program that `SIGPIPE` ended.
    const STATUS: i32 = 141;
    let default = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        let message = info.payload_as_str().unwrap_or_default();
        if message.starts_with("failed printing to std") && message.contains("Broken pipe") {
            process::exit(STATUS);
        }
        default(info);
    }));
}
