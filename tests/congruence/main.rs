//! The congruence-closure library against naive oracles and the papers' worked examples.

mod offline;
mod online;
mod oracle;
