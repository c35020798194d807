//! Options as text, for a flag or an environment variable.

use super::{Options, ParseOptionError};
use std::env::{self, VarError};
use std::str::FromStr;

const EXPECTED: &str = "on, off, speed, size, goal=GOAL, disable=STAGE,..., fuel=N, verify, explain, \
    assume-bound=DESCRIPTION>=N, assume-pure=NAME,... or assume-readonly=NAME,...";

/// The options whose value is a list.
const LISTS: &[&str] = &["disable", "assume-pure", "assume-readonly"];

impl Options {
    /// The options that an environment variable spells, as for
    /// [`Options::amend`], or the defaults if it is not set.
    ///
    /// # Errors
    ///
    /// If the variable holds anything else. The message names it.
    pub fn from_env(variable: &str) -> Result<Self, ParseOptionError> {
        match env::var(variable) {
            Ok(text) => text.parse(),
            Err(VarError::NotPresent) => Ok(Self::default()),
            Err(error) => Err(ParseOptionError(error.to_string())),
        }
        .map_err(|error| ParseOptionError(format!("{variable}: {error}")))
    }

    /// Applies the options in `text`, which spaces or commas separate. A list
    /// runs to the next space or the next `NAME=`.
    ///
    /// | Text | Field |
    /// |---|---|
    /// | `on`, `off` | [`off`](Self::off) |
    /// | `speed`, `size`, `goal=GOAL` | [`goal`](Self::goal) |
    /// | `disable=STAGE,...` | [`disabled`](Self::disabled) |
    /// | `fuel=N` | [`fuel`](Self::fuel) |
    /// | `verify`, `explain` | [`verify`](Self::verify), [`explain`](Self::explain) |
    /// | `assume-bound=DESCRIPTION>=N` | [`bounds`](Self::bounds) |
    /// | `assume-pure=NAME,...` | [`pure`](Self::pure) |
    /// | `assume-readonly=NAME,...` | [`readonly`](Self::readonly) |
    ///
    /// ```
    /// use clif_gvn::{Goal, Options, Stage};
    /// let mut options: Options = "size,disable=fold,memory".parse()?;
    /// options.amend("fuel=10 verify")?;
    /// assert_eq!((options.goal, options.fuel), (Goal::Size, Some(10)));
    /// assert_eq!(options.disabled, [Stage::Fold, Stage::Memory]);
    /// assert!(options.amend("fast").is_err());
    /// # Ok::<(), clif_gvn::ParseOptionError>(())
    /// ```
    ///
    /// # Errors
    ///
    /// At the first option that is unknown or malformed. Those before it apply.
    pub fn amend(&mut self, text: &str) -> Result<(), ParseOptionError> {
        for word in text.split_whitespace() {
            let mut list = None;
            for item in word.split(',').filter(|item| !item.is_empty()) {
                match item.split_once('=').or(list.map(|name| (name, item))) {
                    Some((name, value)) => {
                        self.set(name, value)?;
                        list = LISTS.contains(&name).then_some(name);
                    }
                    None => self.enable(item)?,
                }
            }
        }
        Ok(())
    }

    fn enable(&mut self, name: &str) -> Result<(), ParseOptionError> {
        match name {
            "on" | "off" => self.off = name == "off",
            "verify" => self.verify = true,
            "explain" => self.explain = true,
            _ => self.goal = name.parse().map_err(|_| unknown(name))?,
        }
        Ok(())
    }

    fn set(&mut self, name: &str, value: &str) -> Result<(), ParseOptionError> {
        match name {
            "goal" => self.goal = value.parse()?,
            "disable" => self.disabled.push(value.parse()?),
            "fuel" => {
                let bad = |_| ParseOptionError(format!("fuel must be a count, not `{value}`"));
                self.fuel = Some(value.parse().map_err(bad)?);
            }
            "assume-bound" => self.bounds.push(value.parse()?),
            "assume-pure" => self.pure.push(value.parse()?),
            "assume-readonly" => self.readonly.push(value.parse()?),
            _ => return Err(unknown(&format!("{name}={value}"))),
        }
        Ok(())
    }
}

fn unknown(option: &str) -> ParseOptionError {
    ParseOptionError(format!("unknown option `{option}`; expected {EXPECTED}"))
}

impl FromStr for Options {
    type Err = ParseOptionError;

    /// The defaults, changed as by [`Options::amend`].
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut options = Self::default();
        options.amend(text)?;
        Ok(options)
    }
}
