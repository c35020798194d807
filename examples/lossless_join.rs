//! Tests whether a database schema has the lossless-join property.

mod input;

use clif_gvn::congruence::Schema;
use input::Failure;
use std::collections::BTreeSet;
use std::io::{BufRead, Write};

const USAGE: &str = "\
usage: lossless_join [FILE]

Reads a schema from FILE, or standard input, and prints `lossless` or `lossy`:

  Staff(employee, team)      a relation
  Teams(team, manager)
  team -> manager            a functional dependency; either side may be a list
";

fn main() -> std::process::ExitCode {
    input::main(USAGE, &[], run)
}

pub(crate) fn run(
    _: &[String],
    input: &mut dyn BufRead,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let mut schema = Schema::default();
    let (mut stored, mut constrained) = (BTreeSet::new(), BTreeSet::new());
    input::for_each_line(input, |line| {
        if let Some((from, to)) = line.split_once("->") {
            let (from, to) = (attributes(from)?, attributes(to)?);
            schema.add_dependency(&from, &to);
            constrained.extend(from.into_iter().chain(to));
        } else if let Some((_, list)) = line.strip_suffix(')').and_then(|l| l.split_once('(')) {
            let relation = attributes(list)?;
            schema.add_relation(&relation);
            stored.extend(relation);
        } else {
            return Err("expected a relation, `R(a, b)`, or a dependency, `a -> b`".into());
        }
        Ok(())
    })?;
    if let Some(name) = constrained.difference(&stored).next() {
        return Err(format!("attribute `{name}` is in a dependency but in no relation").into());
    }
    let is_lossless = schema.has_lossless_join();
    Ok(writeln!(
        out,
        "{}",
        if is_lossless { "lossless" } else { "lossy" }
    )?)
}

/// Names, separated by commas or white space.
fn attributes(list: &str) -> Result<Vec<String>, Failure> {
    let names = list.split(',').flat_map(str::split_whitespace);
    let names: Vec<_> = names.map(String::from).collect();
    let mut characters = names.iter().flat_map(|name| name.chars());
    match characters.find(|&c| !c.is_alphanumeric() && c != '_') {
        Some(c) => Err(format!("unexpected `{}` in an attribute", c.escape_debug()).into()),
        None if names.is_empty() => Err("expected at least one attribute".into()),
        None => Ok(names),
    }
}
