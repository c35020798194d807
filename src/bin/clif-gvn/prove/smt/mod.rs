//! The solver's process, and what it may spend.

mod integers;
mod script;

pub use integers::suits as suits_integers;
pub use script::{Detail, write};
use script::{Script, Theory};

use crate::pass::lock;
use anyhow::{Context as _, Result, anyhow, bail};
use easy_smt::{Context, ContextBuilder, SExpr};
use rustc_hash::FxHashMap;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

/// Ends each exchange, so that a complaint cannot be taken for a later answer.
const END: &str = "end-of-answer";

/// The crate keeps all that was sent, so the process is replaced after this many bytes.
const BYTES_PER_PROCESS: usize = 64 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Answer {
    Impossible,
    /// With the values of the script's outputs.
    Possible(Vec<u128>),
    OutOfBudget,
}

/// Lends solvers to threads, so that few processes are started.
pub struct Solvers {
    program: PathBuf,
    idle: Mutex<Vec<Solver>>,
}

impl Solvers {
    /// Fails if `program` cannot be run.
    pub fn start(program: &Path) -> Result<Self> {
        Ok(Self {
            program: program.to_owned(),
            idle: Mutex::new(vec![Solver::start(program)?]),
        })
    }

    pub fn lend<T>(&self, work: impl FnOnce(&mut Solver) -> Result<T>) -> Result<T> {
        let idle = lock(&self.idle).pop();
        let mut solver = idle.map_or_else(|| Solver::start(&self.program), Ok)?;
        // After an error the solver may be in any state, so it is dropped.
        let result = work(&mut solver)?;
        lock(&self.idle).push(solver);
        Ok(result)
    }
}

pub struct Solver {
    program: PathBuf,
    context: Context,
    sent: usize,

    /// The resource units that are left for the present function.
    budget: u64,
    /// The solver's own count of units, when it last answered.
    spent: u64,
    /// The answers for the present function. Loops and like branches repeat questions.
    answers: FxHashMap<String, Answer>,
}

impl Solver {
    fn start(program: &Path) -> Result<Self> {
        let mut builder = ContextBuilder::new();
        let context = builder.with_z3_defaults().solver(program).build();
        let context = context.with_context(|| {
            format!(
                "cannot start the solver `{}`; install z3 (on Debian, `apt install z3`), \
                 or give its path with --solver",
                program.display()
            )
        })?;
        Ok(Self {
            program: program.to_owned(),
            context,
            sent: 0,

            budget: 0,
            spent: 0,
            answers: FxHashMap::default(),
        })
    }

    /// Starts on another function. No answer will depend on earlier ones.
    pub fn begin(&mut self, budget: u64) -> Result<()> {
        if self.sent > BYTES_PER_PROCESS {
            *self = Self::start(&self.program)?;
        }
        self.budget = budget;
        self.answers.clear();
        Ok(())
    }

    /// Asks whether `script` has a model, for at most one part in `share` of what is left.
    pub fn check(&mut self, script: &Script, share: u64) -> Result<Answer> {
        match self.answers.get(&script.text) {
            Some(Answer::OutOfBudget) if share == 1 => {}
            Some(answer) => return Ok(answer.clone()),
            None => {}
        }
        let limit = (self.budget / share).min(u32::MAX.into());
        if limit == 0 {
            return Ok(Answer::OutOfBudget);
        }
        if self.answers.is_empty() {
            self.exchange("(reset)(set-option :print-success false)")?;
            self.spent = 0;
        }
        let tactic = match script.theory {
            Theory::Bits => {
                "(then simplify propagate-values solve-eqs simplify \
                 (if is-qfbv (then bit-blast sat) (using-params smt :relevancy 0)))"
            }
            Theory::Floats => "(then simplify propagate-values solve-eqs fpa2bv simplify smt)",
            // The newer arithmetic solver overruns its resource limit on these.
            Theory::Integers => "(then simplify (using-params smt :arith.solver 2))",
        };
        let replies = self.exchange(&format!(
            "(push){}(set-option :rlimit {limit})(check-sat-using {tactic})\
             (set-option :rlimit 0)(get-info :rlimit)",
            script.text
        ))?;
        let &[verdict, count] = &replies[..] else {
            return Err(self.unexpected(&replies));
        };
        let count = self.last_atom(count).and_then(|count| count.parse().ok());
        let count: u64 = count.ok_or_else(|| self.unexpected(&replies))?;
        self.budget = self.budget.saturating_sub(count.saturating_sub(self.spent));
        self.spent = count;
        let answer = match self.context.get_atom(verdict) {
            Some("unsat") => Answer::Impossible,
            Some("sat") => Answer::Possible(self.values(&script.outputs)?),
            Some("unknown") => Answer::OutOfBudget,
            _ if self.show(verdict).contains("resource limit") => Answer::OutOfBudget,
            _ => return Err(self.unexpected(&replies)),
        };
        self.exchange("(pop)")?;
        self.answers.insert(script.text.clone(), answer.clone());
        Ok(answer)
    }

    fn values(&mut self, names: &[String]) -> Result<Vec<u128>> {
        if names.is_empty() {
            return Ok(Vec::new());
        }
        let replies = self.exchange(&format!("(get-value ({}))", names.join(" ")))?;
        let value = |&pair| match self.last_atom(pair)?.split_at_checked(2)? {
            ("#x", digits) => u128::from_str_radix(digits, 16).ok(),
            ("#b", digits) => u128::from_str_radix(digits, 2).ok(),
            _ => None,
        };
        let pairs = replies.first().and_then(|&all| self.context.get_list(all));
        let values: Option<Vec<u128>> = pairs.and_then(|pairs| pairs.iter().map(value).collect());
        (values.filter(|values| values.len() == names.len()))
            .ok_or_else(|| self.unexpected(&replies))
    }

    fn exchange(&mut self, commands: &str) -> Result<Vec<SExpr>> {
        self.sent += commands.len();
        let text = self.context.atom(format!("{commands}(echo \"{END}\")"));
        let stopped = || format!("the solver `{}` stopped", self.program.display());
        self.context.raw_send(text).with_context(stopped)?;
        let mut replies = Vec::new();
        loop {
            let Ok(reply) = self.context.raw_recv() else {
                bail!(stopped());
            };
            match (self.context.get_atom(reply)).or_else(|| self.context.get_str(reply)) {
                Some(END) => return Ok(replies),
                Some("success") => {}
                _ => replies.push(reply),
            }
        }
    }

    fn last_atom(&self, list: SExpr) -> Option<&str> {
        self.context.get_atom(*self.context.get_list(list)?.last()?)
    }

    fn show(&self, reply: SExpr) -> String {
        self.context.display(reply).to_string()
    }

    fn unexpected(&self, replies: &[SExpr]) -> anyhow::Error {
        let first = replies
            .first()
            .map_or("nothing".to_owned(), |&reply| self.show(reply));
        anyhow!("the solver `{}` answered {first}", self.program.display())
    }
}
