//! Checks a file in a worker process, and survives the worker's death.
//!
//! The worker is this program, with the same arguments. It prints the number
//! of each risky step before taking it, and its report on the last line. If it
//! dies, the last number tells which step killed it. A new worker then goes
//! through the file again, and gets an error in place of that step.

use super::report::FileReport;
use anyhow::{Context, Result, anyhow, bail};
use serde::{Deserialize, Serialize};
use std::cell::Cell;
use std::collections::BTreeMap;
use std::io::{self, Write};
use std::process::{self, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError, Sender};
use std::time::Duration;
use std::{env, thread};

const WORKER_VARIABLE: &str = "CLIF_GVN_TEST_WORKER";

/// The exit code of a worker that gave up waiting for a step.
const HUNG: i32 = 124;

/// Each death replays the file, so their number is bounded.
const MAX_DEATHS: usize = 200;

/// What a worker is to check.
#[derive(Serialize, Deserialize)]
pub struct Job {
    pub name: String,
    pub text: String,
    pub fuel: Option<u64>,
    /// The steps that killed earlier workers, and how.
    fatal_steps: BTreeMap<u64, String>,
}

impl Job {
    pub fn new(name: String, text: String, fuel: Option<u64>) -> Self {
        Self {
            name,
            text,
            fuel,
            fatal_steps: BTreeMap::new(),
        }
    }
}

/// Starts workers until one gets to the end of `job`.
pub fn run(mut job: Job) -> Result<FileReport> {
    while job.fatal_steps.len() < MAX_DEATHS {
        let (status, last_line) =
            attempt(&job).with_context(|| format!("{}: cannot run a worker", job.name))?;
        if status.success() {
            return serde_json::from_str(&last_line).with_context(|| job.name.clone());
        }
        match last_line.parse() {
            Ok(step) if !job.fatal_steps.contains_key(&step) => {
                job.fatal_steps.insert(step, cause_of_death(status));
            }
            _ => bail!("{}: the worker {}", job.name, cause_of_death(status)),
        }
    }
    bail!("{}: gave up after {MAX_DEATHS} traps or hangs", job.name)
}

fn attempt(job: &Job) -> Result<(ExitStatus, String)> {
    let mut worker = Command::new(env::current_exe()?)
        .args(env::args_os().skip(1))
        .env(WORKER_VARIABLE, "1")
        .env("RAYON_NUM_THREADS", "1")
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()?;
    // The worker reads all of its job before it writes, so neither side blocks.
    let mut stdin = worker.stdin.take().context("no pipe to the worker")?;
    let sent = stdin.write_all(&serde_json::to_vec(job)?);
    drop(stdin);
    let output = worker.wait_with_output()?;
    sent?;
    let stdout = String::from_utf8_lossy(&output.stdout);
    let last_line = stdout.lines().next_back().unwrap_or_default();
    Ok((output.status, last_line.to_owned()))
}

fn cause_of_death(status: ExitStatus) -> String {
    match status.code() {
        Some(HUNG) => "did not finish in time".to_owned(),
        _ => format!("trapped or crashed, with {status}").replace(" (core dumped)", ""),
    }
}

pub fn is_worker() -> bool {
    env::var_os(WORKER_VARIABLE).is_some()
}

/// The whole life of a worker.
pub fn serve(check: impl FnOnce(&Job, &Guard) -> Result<FileReport>) -> Result<()> {
    let job: Job = serde_json::from_str(&io::read_to_string(io::stdin())?)?;
    let guard = Guard {
        fatal_steps: &job.fatal_steps,
        next_step: Cell::new(0),
        watchdog: start_watchdog(),
    };
    let report = crate::panics::catch("clif-gvn", || check(&job, &guard));
    let report = report.unwrap_or_else(|error| FileReport::bad_input(&error));
    Ok(writeln!(
        io::stdout(),
        "{}",
        serde_json::to_string(&report)?
    )?)
}

/// Ends the process unless each time limit sent to it is followed by another
/// in time. Being in the worker, it also ends one whose parent was killed.
fn start_watchdog() -> Sender<Duration> {
    let (sender, limits) = mpsc::channel();
    thread::spawn(move || {
        let mut limit = Duration::MAX;
        loop {
            match limits.recv_timeout(limit) {
                Ok(next) => limit = next,
                Err(RecvTimeoutError::Timeout) => process::exit(HUNG),
                Err(RecvTimeoutError::Disconnected) => return,
            }
        }
    });
    sender
}

/// Takes a worker's risky steps.
pub struct Guard<'a> {
    fatal_steps: &'a BTreeMap<u64, String>,
    next_step: Cell<u64>,
    watchdog: Sender<Duration>,
}

impl Guard<'_> {
    /// Runs `work`, unless it killed an earlier worker or outlasted `limit`.
    pub fn step<T>(&self, limit: Duration, work: impl FnOnce() -> T) -> Result<T> {
        let step = self.next_step.replace(self.next_step.get() + 1);
        if let Some(cause) = self.fatal_steps.get(&step) {
            return Err(anyhow!("{cause}"));
        }
        let mut stdout = io::stdout();
        writeln!(stdout, "{step}").and_then(|()| stdout.flush())?;
        self.watchdog.send(limit)?;
        let result = work();
        self.watchdog.send(Duration::MAX)?;
        Ok(result)
    }
}
