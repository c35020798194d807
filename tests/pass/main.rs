//! The library's interface, and what it promises beyond a function's results.

mod controls;
mod division;
mod metadata;
mod remarks;
mod scale;
mod spectre;
mod support;
