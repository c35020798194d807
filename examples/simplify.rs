//! Minimizes Boolean formulas.

mod input;

use clif_gvn::congruence::{Axioms, Collection, Node, Terms};
use input::Failure;
use std::collections::BTreeSet;
use std::io::{BufRead, Write};

const USAGE: &str = "\
usage: simplify [FILE]

Reads FILE, or standard input: one formula a line, such as `a & b | a & !(b | 0)`.
Prints for each an equal formula with the fewest symbols, if it has at most three
variables, and otherwise the smallest that a bounded search finds.
";

/// The theory of four variables has 65,536 classes and over 2³³ structures.
const MOST_EXACT_VARIABLES: usize = 3;
const SEARCH_STEPS: u64 = 5_000_000;

fn main() -> std::process::ExitCode {
    input::main(USAGE, &[], run)
}

pub(crate) fn run(
    _: &[String],
    input: &mut dyn BufRead,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let mut terms = Terms::default();
    let axioms = Axioms::boolean(&mut terms);
    // The last theory built, and its variables.
    let mut known: Option<(BTreeSet<Node>, Collection)> = None;
    input::for_each_line(input, |line| {
        let mut formula = terms.parse(line)?;
        let mut names = variables(&terms, formula)?;
        if names.len() > MOST_EXACT_VARIABLES {
            formula = axioms.simplify(&mut terms, formula, SEARCH_STEPS);
            names = variables(&terms, formula)?;
        }
        if names.len() <= MOST_EXACT_VARIABLES {
            let theory = match &mut known {
                Some((covered, theory)) if names.is_subset(covered) => theory,
                _ => {
                    let mut theory = Collection::default();
                    for &variable in &names {
                        theory.to_set(&terms, variable);
                    }
                    axioms.saturate(&mut theory, u64::MAX)?;
                    &mut known.insert((names, theory)).1
                }
            };
            let set = theory.to_set(&terms, formula);
            formula = theory.smallest_terms().term(&mut terms, set);
        }
        Ok(writeln!(out, "{}", terms.display(formula))?)
    })
}

fn variables(terms: &Terms, formula: Node) -> Result<BTreeSet<Node>, Failure> {
    let (mut variables, mut seen) = (BTreeSet::new(), BTreeSet::new());
    let mut pending = vec![formula];
    while let Some(term) = pending.pop() {
        match (terms.name(term), terms.graph().successors(term)) {
            ("0" | "1", []) => {}
            (_, []) => drop(variables.insert(term)),
            ("&" | "|" | "!", below) => pending.extend(below.iter().filter(|&&t| seen.insert(t))),
            (name, _) => return Err(format!("`{name}` is not `&`, `|` or `!`").into()),
        }
    }
    Ok(variables)
}
