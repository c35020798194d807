//! The `clif-gvn` command, run as a user runs it.

#![cfg(feature = "cli")]

mod bad_input;
mod encodings;
mod filetests;
mod older;
mod opt;
mod output;
mod round_trip;
mod sandbox;
mod size;
mod test;
#[cfg(feature = "wasm")]
mod wasm;
mod wasmtime_patch;
