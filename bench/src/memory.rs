//! The three ways in which Wasmtime keeps accesses within a linear memory.

use clap::ValueEnum;
use std::fmt;
use wasmtime::Config;

/// A memory configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum MemoryConfig {
    /// Guard pages, and no bounds checks.
    Guarded,
    /// A branch to a trap before each access.
    Checked,
    /// A `select_spectre_guard` before each access.
    Spectre,
}

impl MemoryConfig {
    /// Every configuration.
    pub const ALL: [Self; 3] = [Self::Guarded, Self::Checked, Self::Spectre];

    /// Wasmtime's default settings, changed to this configuration.
    pub fn wasmtime_config(self) -> Config {
        let mut config = Config::new();
        if self != Self::Guarded {
            config.memory_reservation(0).memory_guard_size(0);
        }
        if self == Self::Checked {
            config.signals_based_traps(false);
        }
        config
    }
}

impl fmt::Display for MemoryConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Guarded => "guarded",
            Self::Checked => "checked",
            Self::Spectre => "spectre",
        })
    }
}
