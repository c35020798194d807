//! Turns panics into errors. Cranelift's parser, verifier and back ends all
//! panic on some inputs.

use anyhow::{Result, anyhow};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::path::Path;

thread_local! {
    /// The file and line of this thread's latest panic.
    static PLACE: Cell<Option<String>> = const { Cell::new(None) };
}

/// Keeps panics off standard error, unless `RUST_BACKTRACE=full` asks for them.
pub fn install_hook() {
    let loud = std::env::var_os("RUST_BACKTRACE").is_some_and(|value| value == "full");
    let default = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        PLACE.set(info.location().map(|at| {
            let file = Path::new(at.file()).file_name().unwrap_or_default();
            format!(" ({}:{})", file.display(), at.line())
        }));
        if loud {
            default(info);
        }
    }));
}

/// Runs `work`, and reports a panic in it as an error that blames `culprit`.
pub fn catch<T>(culprit: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|payload| {
        let message = (payload.downcast_ref::<String>().map(String::as_str))
            .or_else(|| payload.downcast_ref::<&str>().copied())
            .unwrap_or("no message");
        let place = PLACE.take().unwrap_or_default();
        Err(anyhow!("{culprit} gave up: {message}{place}"))
    })
}
