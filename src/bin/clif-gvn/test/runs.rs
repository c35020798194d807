//! Executes `run` lines, and decides whose fault a failure is.

use super::header::Header;
use super::interpret;
use super::jit::{self, Linked};
use super::report::{FileReport, Verdict};
use super::workshop::{Mode, Workshop};
use crate::input::ClifFile;
use crate::{output, panics, verify};
use anyhow::{Result, anyhow, bail, ensure};
use cranelift_codegen::data_value::{DataValue, DisplayDataValues};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_reader::{Comparison, RunCommand, parse_run_command};
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

/// Why a `run` line did not hold.
#[derive(Clone)]
pub enum Fault {
    /// The function could not be compiled, linked or interpreted.
    CannotRun(String),
    /// It ran, and gave another result, trapped or hung.
    Wrong(String),
}

impl Fault {
    pub fn cannot_run(error: anyhow::Error) -> Self {
        Self::CannotRun(output::one_line(&format!("{error:#}")))
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Engine {
    /// The JIT, with the ISA at this index.
    Jit(usize),
    Interpreter,
}

/// A function and its callees, ready to call.
enum Program {
    Native(Box<Linked>),
    Interpreted(Vec<Function>),
}

/// One `run` or `print` line.
struct Call {
    function: usize,
    args: Vec<DataValue>,
    /// `None` for `print`.
    expected: Option<(Comparison, Vec<DataValue>)>,
}

pub struct Runner<'a> {
    file: &'a ClifFile<'a>,
    header: &'a Header,
    /// The first valid function of each name.
    by_name: BTreeMap<String, usize>,
    jits: Vec<OwnedTargetIsa>,
    /// The machine that the interpreter stands in for.
    interpreted: &'a OwnedTargetIsa,
    limit: Duration,
    programs: BTreeMap<(usize, Engine, Mode), Result<Program, Fault>>,
}

impl<'a> Runner<'a> {
    pub fn new(
        file: &'a ClifFile<'a>,
        header: &'a Header,
        machines: &'a [OwnedTargetIsa],
        valid: &[bool],
        limit: Duration,
    ) -> Result<Self> {
        let functions = file.parsed.functions.iter().enumerate().rev();
        let by_name = (functions.filter(|&(index, _)| valid[index]))
            .map(|(index, (func, _))| (func.name.to_string(), index))
            .collect();
        let mut jits = Vec::new();
        for isa in machines.iter().filter(|_| header.jit) {
            jits.extend(jit::for_host(&**isa)?);
        }
        let native = machines.iter().find(|isa| jit::is_host(&***isa));
        Ok(Self {
            file,
            header,
            by_name,
            jits,
            interpreted: native.unwrap_or(&machines[0]),
            limit,
            programs: BTreeMap::new(),
        })
    }

    /// Records a verdict on each `run` line that follows the function at `index`.
    pub fn run_lines(&mut self, index: usize, workshop: &mut Workshop, report: &mut FileReport) {
        let file = self.file;
        for comment in &file.parsed.functions[index].1.comments {
            let text = comment.text.trim_start_matches([';', ' ', '\t']).trim_end();
            let keyword = text.split([':', '%']).next().unwrap_or_default().trim_end();
            if keyword != "run" && keyword != "print" {
                continue;
            }
            let place = format!("{}:{}: `{text}`", file.name, file.line_of(comment.text));
            let verdict = match self.parse(index, text) {
                Ok(call) => {
                    let (verdict, results) = self.judge(&call, workshop);
                    if let (None, Some(results)) = (call.expected, results) {
                        let results = DisplayDataValues(&results);
                        report.notes.push(format!("{place} gives {results}"));
                    }
                    verdict
                }
                Err(error) => Verdict::Failed(format!("{error:#}")),
            };
            report.record(&place, verdict);
        }
        self.programs.clear();
    }

    fn function(&self, index: usize) -> &'a Function {
        &self.file.parsed.functions[index].0
    }

    /// The function that `name` means when the one at `from` uses it.
    fn resolve(&self, name: &str, from: usize) -> Option<usize> {
        if self.function(from).name.to_string() == name {
            return Some(from);
        }
        self.by_name.get(name).copied()
    }

    /// Cranelift's runner calls the function above the line, whatever name the
    /// line gives, and its files rely on that. In ours the name counts.
    fn parse(&self, above: usize, text: &str) -> Result<Call> {
        let before_name = text.split_once('%').map(|(before, _)| before);
        ensure!(
            before_name.is_none_or(|before| before.contains(':')),
            "expected `:` before the call"
        );
        let name = text
            .split_once(':')
            .and_then(|(_, call)| call.split_once('('));
        let function = match name.map(|(name, _)| name.trim()) {
            Some(name) if self.header.ours => self
                .resolve(name, above)
                .ok_or_else(|| anyhow!("the file has no valid function {name}"))?,
            _ => above,
        };
        let signature = &self.function(function).signature;
        let command = panics::catch("Cranelift's parser", || {
            parse_run_command(text, signature).map_err(|error| anyhow!(error.message))
        })?;
        let (args, expected) = match command {
            Some(RunCommand::Print(call)) => (call.args, None),
            // A bare `run` asks for any result but zero.
            Some(RunCommand::Run(call, ..)) if text == "run" => {
                let zero = DataValue::from_integer(0, signature.returns[0].value_type)?;
                (call.args, Some((Comparison::NotEquals, vec![zero])))
            }
            Some(RunCommand::Run(call, test, values)) => (call.args, Some((test, values))),
            None => bail!("not a run command"),
        };
        ensure!(args.len() == signature.params.len(), "too few arguments");
        Ok(Call {
            function,
            args,
            expected,
        })
    }

    /// The line must hold with the pass on each engine where it holds without.
    /// The interpreter is the fallback for what the JIT cannot run.
    fn judge(&mut self, call: &Call, workshop: &mut Workshop) -> (Verdict, Option<Vec<DataValue>>) {
        let mut results = None;
        let mut obstacle = None;
        let jits = (0..self.jits.len()).map(Engine::Jit);
        for engine in jits.chain([Engine::Interpreter]) {
            let optional = engine == Engine::Interpreter && results.is_some();
            if optional && !self.header.interpret {
                break;
            }
            let mut attempt = |mode| self.attempt(call, engine, mode, workshop);
            let (mode, fault) = match attempt(Mode::Alone).map(|_| attempt(Mode::Pipeline)) {
                Ok(Ok(values)) => {
                    results = Some(values);
                    continue;
                }
                Ok(Err(fault)) => (Mode::Pipeline, fault),
                Err(fault) => (Mode::Alone, fault),
            };
            let by = match engine {
                Engine::Jit(_) => "by JIT",
                Engine::Interpreter => "in the interpreter",
            };
            let failure = match (attempt(Mode::Stock), fault) {
                // The interpreter lacks some instructions that the JIT has just run.
                (Ok(_), Fault::CannotRun(_)) if optional => continue,
                (Ok(_), Fault::CannotRun(why) | Fault::Wrong(why)) => {
                    format!(
                        "holds without the pass, but {} {by}: {why}",
                        mode.describe()
                    )
                }
                (Err(Fault::Wrong(why)), _) if self.header.ours => {
                    format!("fails {by}, even without the pass: {why}")
                }
                (Err(Fault::Wrong(why)), _) => {
                    obstacle.get_or_insert(format!("fails {by} without the pass: {why}"));
                    continue;
                }
                (Err(Fault::CannotRun(why)), _) => {
                    obstacle.get_or_insert(format!("cannot run {by} without the pass: {why}"));
                    continue;
                }
            };
            return (Verdict::Failed(failure), None);
        }
        match obstacle {
            Some(reason) if results.is_none() => (Verdict::Skipped(reason), None),
            _ => (Verdict::Passed, results),
        }
    }

    fn attempt(
        &mut self,
        call: &Call,
        engine: Engine,
        mode: Mode,
        workshop: &mut Workshop,
    ) -> Result<Vec<DataValue>, Fault> {
        let key = (call.function, engine, mode);
        if !self.programs.contains_key(&key) {
            let program = self.build(call.function, engine, mode, workshop);
            self.programs
                .insert(key, program.map_err(Fault::cannot_run));
        }
        let program = self.programs[&key].as_ref().map_err(Fault::clone)?;
        let endianness = self.interpreted.endianness();
        let survived = workshop.guard.step(self.limit, || match program {
            Program::Native(linked) => Ok(linked.call(&call.args)),
            Program::Interpreted(functions) => interpret::call(functions, &call.args, endianness),
        });
        let actual = survived.map_err(|death| Fault::Wrong(death.to_string()))??;
        if let Some((comparison, expected)) = &call.expected {
            let equal = actual.len() == expected.len()
                && actual.iter().zip(expected).all(|(a, b)| a.bitwise_eq(b));
            if equal != (*comparison == Comparison::Equals) {
                return Err(Fault::Wrong(format!("got {}", DisplayDataValues(&actual))));
            }
        }
        Ok(actual)
    }

    fn build(
        &self,
        root: usize,
        engine: Engine,
        mode: Mode,
        workshop: &mut Workshop,
    ) -> Result<Program> {
        let functions = self.with_callees(root).into_iter();
        Ok(match engine {
            Engine::Jit(index) => {
                let isa = &self.jits[index];
                let compiled = functions.map(|func| workshop.compile(func, mode, &**isa));
                let compiled = compiled.collect::<Result<Vec<_>>>()?;
                Program::Native(Box::new(Linked::new(&compiled, isa)?))
            }
            Engine::Interpreter => {
                let isa = &**self.interpreted;
                let transformed = functions.map(|func| {
                    // The interpreter also takes pointers of a width that no pipeline does.
                    let fits = verify::check(func, isa.into()).is_ok();
                    workshop.transform(func, if fits { mode } else { mode.min(Mode::Alone) }, isa)
                });
                Program::Interpreted(transformed.collect::<Result<_>>()?)
            }
        })
    }

    /// The function at `root`, then all that it can reach. Their names differ.
    fn with_callees(&self, root: usize) -> Vec<&'a Function> {
        let mut functions = Vec::new();
        let mut seen = BTreeSet::from([root]);
        let mut pending = vec![root];
        while let Some(index) = pending.pop() {
            let func = self.function(index);
            functions.push(func);
            for callee in func.dfg.ext_funcs.values() {
                let name = callee.name.display(Some(&func.params)).to_string();
                pending.extend(self.resolve(&name, root).filter(|&next| seen.insert(next)));
            }
        }
        functions
    }
}
