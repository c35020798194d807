//! What a [`GvnModule`](super::GvnModule) has done so far.

use crate::Stats;
use std::fmt;

/// Sums over the functions of a module. `Display` gives them on one line.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize))]
#[non_exhaustive]
pub struct ModuleTotals {
    /// The functions defined through the wrapper.
    pub functions: u64,
    /// Those that got the pass alone, and not the whole pipeline.
    pub pass_alone: u64,
    /// Those that got no pass: it was off, or they came as finished bytes.
    pub without_pass: u64,
    /// The machine code of those `functions`, with its constants and jump tables.
    pub bytes: u64,
    /// The rewrites in those `functions`.
    pub rewrites: Stats,
    /// The functions that are declared as this module's own, and that the
    /// wrapper has not seen defined. Once all are defined, each of these has
    /// gone straight to the inner module.
    pub bypassed: u64,
}

impl fmt::Display for ModuleTotals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (functions, bytes, rewrites) = (self.functions, self.bytes, self.rewrites.total());
        write!(
            f,
            "{functions} functions, {bytes} bytes, {rewrites} rewrites"
        )?;
        let exceptions = [
            (self.pass_alone, "with the pass alone"),
            (self.without_pass, "without the pass"),
            (
                self.bypassed,
                "more bypassed the wrapper or are not defined",
            ),
        ];
        let mut exceptions = exceptions.into_iter().filter(|&(count, _)| count > 0);
        exceptions.try_for_each(|(count, what)| write!(f, "; {count} {what}"))
    }
}
