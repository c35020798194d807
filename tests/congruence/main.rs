//! The congruence-closure library against naive oracles and the papers' worked examples.

mod deep;
mod equational;
mod examples;
mod logic;
mod offline;
mod online;
mod oracle;
mod papers;
mod terms;
