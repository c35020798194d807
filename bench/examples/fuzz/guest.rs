//! The conversation with `guest.c`, which runs machine code under QEMU.

use crate::fuzzer::world::{ARENA_ADDRESS, ARENA_BYTES, Callee, Frame};
use crate::image::IMPORTS;
use anyhow::{Context, Result, bail};
use std::io::{BufReader, BufWriter, Read, Write};
use std::process::{Child, ChildStdin, ChildStdout, Command, Stdio};

pub const SOURCE: &str = include_str!("guest.c");

enum Request {
    Load,
    Run,
    Exchange,
    Resume,
}

/// A place for code in the guest.
pub enum Buffer {
    /// Calls the function with an array of arguments, and stores its results there.
    Trampoline,
    Function,
}

/// Why the function stopped running.
pub enum Report {
    Returned([u64; 2]),
    /// A signal came at this offset in the function.
    Signalled {
        signal: u64,
        offset: u64,
    },
    Called(Callee, [u64; 2]),
}

pub struct Guest {
    process: Child,
    input: BufWriter<ChildStdin>,
    output: BufReader<ChildStdout>,
    /// The address of each import.
    pub callees: [u64; IMPORTS],
}

impl Guest {
    /// `command` runs the guest program.
    pub fn start(mut command: Command) -> Result<Self> {
        command.args([ARENA_ADDRESS.to_string(), ARENA_BYTES.to_string()]);
        let mut process = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut guest = Self {
            input: BufWriter::new(process.stdin.take().context("no pipe")?),
            output: BufReader::new(process.stdout.take().context("no pipe")?),
            process,
            callees: Default::default(),
        };
        guest.callees = guest.receive_words()?;
        Ok(guest)
    }

    pub fn load(&mut self, buffer: Buffer, code: &[u8]) -> Result<()> {
        self.send(Request::Load, &[buffer as u64, code.len() as u64], code)
    }

    /// Starts the function. `arena` goes to the guest, and comes back changed.
    pub fn run(&mut self, arguments: [u64; 8], arena: &mut [u8]) -> Result<Report> {
        self.send(Request::Run, &arguments, arena)?;
        self.receive_report(arena)
    }

    /// Returns `result` from the call that was reported.
    pub fn resume(&mut self, result: u64, arena: &mut [u8]) -> Result<Report> {
        self.send(Request::Resume, &[result], arena)?;
        self.receive_report(arena)
    }

    fn send(&mut self, request: Request, words: &[u64], bytes: &[u8]) -> Result<()> {
        for word in [request as u64].iter().chain(words) {
            self.input.write_all(&word.to_le_bytes())?;
        }
        self.input.write_all(bytes)?;
        Ok(self.input.flush()?)
    }

    fn receive(&mut self, bytes: &mut [u8]) -> Result<()> {
        self.output.read_exact(bytes).context("the guest has died")
    }

    fn receive_words<const N: usize>(&mut self) -> Result<[u64; N]> {
        let mut words = [[0; 8]; N];
        self.receive(words.as_flattened_mut())?;
        Ok(words.map(u64::from_le_bytes))
    }

    fn receive_report(&mut self, arena: &mut [u8]) -> Result<Report> {
        let words = self.receive_words()?;
        self.receive(arena)?;
        Ok(match words {
            [0, first, second, _] => Report::Returned([first, second]),
            [1, signal, offset, _] => Report::Signalled { signal, offset },
            [2, callee, first, second] => {
                Report::Called(Callee::ALL[callee as usize], [first, second])
            }
            _ => bail!("the guest sent {words:x?}"),
        })
    }
}

impl Frame for Guest {
    fn exchange(&mut self, address: u64, mut bytes: [u8; 8]) -> Option<[u8; 8]> {
        self.send(Request::Exchange, &[address], &bytes).unwrap();
        self.receive(&mut bytes).unwrap();
        Some(bytes)
    }
}

impl Drop for Guest {
    fn drop(&mut self) {
        // It may have died already.
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
