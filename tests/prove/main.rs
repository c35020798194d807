//! `clif-gvn prove`, run as a user runs it. Most of these tests need z3.

#![cfg(feature = "cli")]

mod calls;
mod command;
mod control;
mod filetests;
mod memory;
mod slots;
mod support;
mod values;
