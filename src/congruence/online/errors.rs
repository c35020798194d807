//! Why an assertion is refused.

use std::fmt;

/// The error of an assertion that contradicts the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inconsistent;

impl fmt::Display for Inconsistent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the assertion contradicts earlier ones")
    }
}

impl std::error::Error for Inconsistent {}

/// Why an assertion with a budget was not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refused {
    /// It contradicts the earlier assertions.
    Inconsistent,
    /// Following its consequences would take more steps than allowed.
    OverBudget,
}

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inconsistent => Inconsistent.fmt(f),
            Self::OverBudget => f.write_str("the assertion takes more steps than allowed"),
        }
    }
}

impl std::error::Error for Refused {}
