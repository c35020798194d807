//! Holds the prover's own semantics to `run` lines.
//!
//! Each line is run twice. With constant arguments it tests the folding of
//! terms. With unknown arguments that are only said to have those values, it
//! tests the simplifications and what the solver is told.

use super::machine::{Allowance, EventKind, Machine, Program, Role, Stop, World};
use super::ops;
use super::path::{Path, Search};
use super::smt::Solver;
use super::term::{Term, Terms};
use crate::input::{ClifFile, Entry};
use anyhow::Result;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::Function;
use cranelift_reader::{Comparison, RunCommand, parse_run_command};
use serde::Serialize;

/// How often a block may be entered.
const VISITS: u32 = 1000;

#[derive(Serialize)]
pub struct RunLine {
    pub line: usize,
    /// `None` if the line cannot be encoded.
    pub agrees: Option<bool>,
    /// Why not, or how it disagrees.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub note: String,
}

struct Run<'a> {
    func: &'a Function,
    args: &'a [DataValue],
    expected: &'a [DataValue],
    comparison: Comparison,
}

type Finding = (Option<bool>, String);

/// Checks each `run` line that follows `entry`.
pub fn check(
    file: &ClifFile,
    entry: &Entry,
    world: &World,
    budget: u64,
    solver: &mut Solver,
) -> Result<Vec<RunLine>> {
    let (func, details) = entry;
    let mut lines = Vec::new();
    for comment in &details.comments {
        let Ok(Some(RunCommand::Run(call, comparison, expected))) =
            parse_run_command(comment.text, &func.signature)
        else {
            continue;
        };
        if lines.is_empty() {
            solver.begin(budget)?;
        }
        let run = Run {
            func,
            args: &call.args,
            expected: &expected,
            comparison,
        };
        let is_own = call.func == "default" || func.name.to_string() == format!("%{}", call.func);
        let mut finding = (
            is_own.then_some(true),
            "it runs another function".to_owned(),
        );
        for is_symbolic in [false, true] {
            if finding.0 == Some(true) {
                finding = run.check(is_symbolic, world, solver)?;
            }
        }
        let (line, (agrees, note)) = (file.line_of(comment.text), finding);
        lines.push(RunLine { line, agrees, note });
    }
    Ok(lines)
}

impl Run<'_> {
    fn check(&self, is_symbolic: bool, world: &World, solver: &mut Solver) -> Result<Finding> {
        let t = Terms::default();
        let mut path = Path::new(&t, solver);
        let mut args: Vec<Term> = self.args.iter().map(|arg| constant(&t, arg)).collect();
        for (index, arg) in args.iter_mut().enumerate().filter(|_| is_symbolic) {
            let unknown = t.unknown(&format!("argument {index}"), t.width(*arg), &[]);
            path.assume(t.eq(std::mem::replace(arg, unknown), unknown));
        }
        let results = match self.execute(&args, world, &mut path)? {
            Ok(results) => results,
            Err(finding) => return Ok(finding),
        };
        let expected = self.expected.iter().map(|value| constant(&t, value));
        let equal: Vec<Term> = results
            .iter()
            .zip(expected)
            .map(|(&a, b)| t.eq(a, b))
            .collect();
        let passes = t.xor(
            t.all(&equal),
            t.truth(self.comparison == Comparison::NotEquals),
        );
        if t.value(passes) == Some(1) {
            return Ok((Some(true), String::new()));
        }
        // The bits of a NaN are left open, so it is enough that the line can pass.
        Ok(
            match path.solve(path.counterexample(t.not(passes), Vec::new()), &[])? {
                Search::Found(_) => (Some(true), String::new()),
                Search::OutOfBudget => (None, "the solver's budget ran out".to_owned()),
                Search::None => {
                    let always = path.counterexample(t.truth(false), Vec::new());
                    match path.solve(always, &results)? {
                        Search::Found(values) => {
                            let values: Vec<String> =
                                values.iter().map(|value| format!("{value:#x}")).collect();
                            (
                                Some(false),
                                format!("the encoding gives {}", values.join(", ")),
                            )
                        }
                        _ => (None, "it breaks the function's own flags".to_owned()),
                    }
                }
            },
        )
    }

    fn execute(
        &self,
        args: &[Term],
        world: &World,
        path: &mut Path,
    ) -> Result<Result<Vec<Term>, Finding>> {
        let not_encoded = |stop| {
            Ok(Err(match stop {
                Stop::Event(event) if event.kind == EventKind::Trap => {
                    (Some(false), format!("the encoding gives `{}`", event.name))
                }
                Stop::Event(event) => (None, format!("it needs `{}`", event.name)),
                Stop::Unsupported(what) => (None, format!("no model of {what}")),
                Stop::Undecided(_) => (
                    None,
                    "its path depends on more than its arguments".to_owned(),
                ),
                Stop::Bound => (None, "it loops too long".to_owned()),
                Stop::Excluded => (None, "it breaks the function's own flags".to_owned()),
            }))
        };
        let program = match Program::new(self.func, Role::Before, world) {
            Ok(program) => program,
            Err(stop) => return not_encoded(stop),
        };
        let mut machine = match Machine::new(&program, args, Vec::new(), path) {
            Ok(machine) => machine,
            Err(stop) => return not_encoded(stop),
        };
        let mut allowance = Allowance {
            trips: VISITS,
            steps: u64::MAX,
        };
        loop {
            match machine.run(path, &mut allowance) {
                Stop::Event(event) if event.name == "return" => return Ok(Ok(event.operands)),
                Stop::Undecided(choice) if take_only_way(choice.condition, path)? => {}
                stop => return not_encoded(stop),
            }
        }
    }
}

/// Assumes `condition` or its opposite, if the other cannot be.
fn take_only_way(condition: Term, path: &mut Path) -> Result<bool> {
    let (t, simple) = (path.t, path.simplify(condition));
    for holds in [true, false] {
        let goal = t.xor(simple, t.truth(!holds));
        let is_forced = match t.value(goal) {
            Some(value) => value == 1,
            None => matches!(path.search(goal, &[])?, Search::None),
        };
        if is_forced {
            path.assume(t.xor(condition, t.truth(!holds)));
            return Ok(true);
        }
    }
    Ok(false)
}

fn constant(t: &Terms, value: &DataValue) -> Term {
    let mut bytes = vec![0; value.ty().bytes() as usize];
    match value {
        DataValue::V128(lanes) => bytes.copy_from_slice(lanes),
        DataValue::V64(lanes) => bytes.copy_from_slice(lanes),
        DataValue::V32(lanes) => bytes.copy_from_slice(lanes),
        DataValue::V16(lanes) => bytes.copy_from_slice(lanes),
        scalar => scalar.write_to_slice_le(&mut bytes),
    }
    ops::from_bytes(t, &bytes, value.ty().bits())
}
