//! Takes equalities, inequalities and queries one line at a time.

mod input;

use clif_gvn::congruence::{Literal, Solver, Terms};
use input::Failure;
use std::io::{BufRead, Write};

const USAGE: &str = "\
usage: equalities [--lists] [FILE]

Reads FILE, or standard input, one line at a time:

  f(a) = c            assert; prints `inconsistent`, and drops the line,
  g(a,b) != g(b,d)      if it contradicts the earlier ones
  ? c = d             print `yes` if it follows, and `no` if not
  push                open a scope
  pop                 take back all that was asserted in it

--lists gives cons(x,y), car(x), cdr(x), atom(x) and !atom(x) their meaning in Lisp.
";

fn main() -> std::process::ExitCode {
    input::main(USAGE, &["--lists"], run)
}

pub(crate) fn run(
    flags: &[String],
    input: &mut dyn BufRead,
    out: &mut dyn Write,
) -> Result<(), Failure> {
    let mut terms = Terms::default();
    let mut solver = match flags {
        [] => Solver::default(),
        _ => Solver::with_lists(&mut terms),
    };
    input::for_each_line(input, |line| {
        match line.trim_start() {
            "push" => solver.push(),
            "pop" if solver.pop() => {}
            "pop" => return Err("`pop` without a `push`".into()),
            query if query.starts_with('?') => {
                // A space in place of the `?` keeps the columns right.
                let literal = read(&mut terms, &line.replacen('?', " ", 1))?;
                let follows = solver.implies(&terms, literal);
                writeln!(out, "{}", if follows { "yes" } else { "no" })?;
            }
            _ => {
                let literal = read(&mut terms, line)?;
                if solver.assert(&terms, literal).is_err() {
                    writeln!(out, "inconsistent")?;
                }
            }
        }
        Ok(())
    })
}

fn read(terms: &mut Terms, text: &str) -> Result<Literal, Failure> {
    let formula = terms.parse(text)?;
    let is_atom = |term| terms.name(term) == "atom" && terms.graph().successors(term).len() == 1;
    match Literal::from_formula(terms, formula) {
        Some(literal @ (Literal::Equal(..) | Literal::Unequal(..))) => Ok(literal),
        Some(literal @ (Literal::Holds(term) | Literal::Fails(term))) if is_atom(term) => {
            Ok(literal)
        }
        _ => Err("expected `s = t`, `s != t`, `atom(t)`, `!atom(t)`, `push` or `pop`".into()),
    }
}
