//! The choices of Wasmtime, besides the memory's, that change the IR.

use crate::suites::Script;
use clap::ValueEnum;
use std::fmt;
use wasmtime::{Collector, Config, Inlining};

/// A collector, or inlining.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Setup {
    /// The copying collector, on every script.
    Copying,
    /// Deferred reference counting, on the scripts that have managed references.
    Drc,
    /// The null collector, on the same.
    Null,
    /// Inlining within and between modules, on the scripts that have calls.
    Inlining,
}

/// A script with none of these compiles to the same IR under each collector.
const MANAGED: [&str; 7] = ["anyref", "array", "eqref", "exn", "extern", "i31", "struct"];

impl Setup {
    pub const ALL: [Self; 4] = [Self::Copying, Self::Drc, Self::Null, Self::Inlining];

    /// Whether `script` is worth running in this setup.
    pub fn affects(self, script: &Script) -> bool {
        match self {
            Self::Copying => true,
            Self::Drc | Self::Null => MANAGED.iter().any(|word| script.text.contains(word)),
            Self::Inlining => script.text.contains("call"),
        }
    }

    pub fn apply(self, config: &mut Config) {
        config.collector(match self {
            Self::Copying | Self::Inlining => Collector::Copying,
            Self::Drc => Collector::DeferredReferenceCounting,
            Self::Null => Collector::Null,
        });
        if self == Self::Inlining {
            config.compiler_inlining(Inlining::Yes);
        }
    }
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}
