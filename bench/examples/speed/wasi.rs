//! Runs a WASI command that needs nothing but standard output.

use anyhow::{Context, Result};
use std::time::{Duration, Instant};
use wasmtime::{Caller, Extern, Linker, Module, Store, bail, format_err};

const WASI: &str = "wasi_snapshot_preview1";
const ERRNO_SUCCESS: u32 = 0;
const ERRNO_BAD_FILE: u32 = 8;
const ERRNO_NOT_SUPPORTED: u32 = 58;

type Output = Vec<u8>;

/// One run of a program.
pub struct Run {
    pub output: Output,
    /// The time in `_start`, without instantiation.
    pub time: Duration,
}

/// A program that is ready to start.
pub struct Instance {
    store: Store<Output>,
    start: wasmtime::TypedFunc<(), ()>,
}

impl Instance {
    pub fn new(module: &Module) -> Result<Self> {
        let mut linker = Linker::new(module.engine());
        linker.func_wrap(WASI, "fd_write", fd_write)?;
        // libc asks whether its output is a terminal, and takes an error for no.
        linker.func_wrap(WASI, "fd_fdstat_get", |_: u32, _: u32| ERRNO_NOT_SUPPORTED)?;
        // It lists the open folders up to the first bad descriptor.
        linker.func_wrap(WASI, "fd_prestat_get", |_: u32, _: u32| ERRNO_BAD_FILE)?;
        // libc calls this only for a status other than 0.
        linker.func_wrap(WASI, "proc_exit", |status: u32| -> wasmtime::Result<()> {
            bail!("the program exited with status {status}")
        })?;
        linker.define_unknown_imports_as_traps(module)?;

        let mut store = Store::new(module.engine(), Output::new());
        store.set_epoch_deadline(1);
        if store.get_fuel().is_ok() {
            store.set_fuel(u64::MAX)?;
        }
        let instance = linker.instantiate(&mut store, module)?;
        let start = instance.get_typed_func(&mut store, "_start")?;
        Ok(Self { store, start })
    }

    pub fn run(mut self) -> Result<Run> {
        let started = Instant::now();
        let outcome = self.start.call(&mut self.store, ());
        let time = started.elapsed();
        let output = self.store.into_data();
        outcome
            .map_err(anyhow::Error::from)
            .with_context(|| format!("it printed:\n{}", String::from_utf8_lossy(&output)))?;
        Ok(Run { output, time })
    }
}

/// Appends to the output, whichever file is written.
fn fd_write(
    mut caller: Caller<'_, Output>,
    _file: u32,
    buffers: u32,
    buffer_count: u32,
    written_out: u32,
) -> wasmtime::Result<u32> {
    let memory = caller.get_export("memory").and_then(Extern::into_memory);
    let memory = memory.ok_or_else(|| format_err!("the program exports no memory"))?;
    let (bytes, output) = memory.data_and_store_mut(&mut caller);
    let slice = |start: usize, length: usize| {
        let slice = bytes.get(start..).and_then(|rest| rest.get(..length));
        slice.ok_or_else(|| format_err!("`fd_write` was given an address outside memory"))
    };

    let before = output.len();
    // Each buffer is a 32-bit address and a 32-bit length.
    let (words, _) = slice(buffers as usize, 8 * buffer_count as usize)?.as_chunks();
    for &buffer in words.as_chunks::<2>().0 {
        let [start, length] = buffer.map(|word| u32::from_le_bytes(word) as usize);
        output.extend_from_slice(slice(start, length)?);
    }
    let written = (output.len() - before) as u32;
    memory.write(&mut caller, written_out as usize, &written.to_le_bytes())?;
    Ok(ERRNO_SUCCESS)
}
