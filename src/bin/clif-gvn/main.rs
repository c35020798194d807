//! The `clif-gvn` command.

mod input;
mod opt;
mod output;
mod panics;
mod pass;
mod print;
mod promises;
mod prove;
mod size;
mod target;
mod test;
mod verify;
mod wasmtime_patch;

use anyhow::Result;
use clap::{Parser, Subcommand};
use std::process::ExitCode;

/// Room for Cranelift on very large functions. Untouched pages cost nothing.
const STACK_BYTES: usize = 64 << 20;

/// Global value numbering for Cranelift IR.
#[derive(Parser)]
#[command(name = "clif-gvn", version, after_help = input::limits::help())]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Print functions after the pass
    Opt(opt::Args),
    /// Prove with an SMT solver that functions keep their meaning
    Prove(prove::Args),
    /// Compare code size with Cranelift's own optimization levels
    Size(size::Args),
    /// Run filetests
    Test(test::Args),
    /// Write a copy of Wasmtime's compiler that has a `gvn` flag
    WasmtimePatch(wasmtime_patch::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    panics::install_hook();
    let result = panics::catch("clif-gvn", || {
        let threads = rayon::ThreadPoolBuilder::new().stack_size(STACK_BYTES);
        threads.build()?.install(|| run(&cli.command))
    });
    result.unwrap_or_else(|error| {
        output::diagnose("error", format_args!("{error:#}"));
        ExitCode::FAILURE
    })
}

fn run(command: &Command) -> Result<ExitCode> {
    match command {
        Command::Opt(args) => opt::run(args).map(|()| ExitCode::SUCCESS),
        Command::Prove(args) => prove::run(args),
        Command::Size(args) => size::run(args).map(|()| ExitCode::SUCCESS),
        Command::Test(args) => test::run(args),
        Command::WasmtimePatch(args) => wasmtime_patch::run(args).map(|()| ExitCode::SUCCESS),
    }
}
