//! One entry point on one shape at one size, in a process of its own.

use crate::builder::BOUND_REGION;
use crate::shapes::Shape;
use anyhow::{Result, anyhow};
use clap::ValueEnum;
use clif_gvn::{BoundPromise, Goal, Gvn};
use clif_gvn_bench::child;
use clif_gvn_bench::instructions::Counter;
use clif_gvn_bench::target::Target;
use cranelift_codegen::settings::OptLevel;
use cranelift_codegen::{Context, verify_function};
use peak_alloc::PeakAlloc;
use serde_json::json;
use std::process::Command;
use std::time::Instant;
use std::{fmt, mem, thread};

#[global_allocator]
static HEAP: PeakAlloc = PeakAlloc;

const STACK_BYTES: usize = 2 << 20;
const PROMISED_BYTES: u64 = 65536;

/// A way into the pass.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Entry {
    /// `Gvn::run`, the pass alone.
    Run,
    /// `Gvn::prepare`, everything before the back end.
    Prepare,
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Run => "run",
            Self::Prepare => "prepare",
        })
    }
}

/// What a child does once it has built the function.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Task {
    Nothing,
    Optimize,
    /// Optimize, and verify before and after.
    Verify,
}

#[derive(Clone, Copy)]
pub struct Trial {
    pub shape: Shape,
    pub entry: Entry,
    pub goal: Goal,
    pub size: usize,
}

/// What a trial cost, without building the function.
pub struct Cost {
    /// The function's instructions, which are close to the size asked for.
    pub size: u64,
    pub nanoseconds: u64,
    pub peak_bytes: u64,
    pub rewrites: u64,
    pub budget_cuts: u64,
}

impl Trial {
    /// Does `task` in a child, and gives up after `timeout` seconds.
    pub fn measure(self, task: Task, timeout: u64) -> Result<Cost> {
        let cost = child::json(&mut self.command(task, timeout)?)?;
        let number = |key| child::number(&cost, key);
        Ok(Cost {
            size: number("size")?,
            nanoseconds: number("nanoseconds")?,
            peak_bytes: number("peak_bytes")?,
            rewrites: number("rewrites")?,
            budget_cuts: number("budget_cuts")?,
        })
    }

    /// The instructions executed. There is no timeout, so measure first.
    pub fn count(self, counter: Counter) -> Result<u64> {
        let count = |task| counter.count(&self.command(task, u64::MAX)?);
        Ok(count(Task::Optimize)?.saturating_sub(count(Task::Nothing)?))
    }

    fn command(self, task: Task, timeout: u64) -> Result<Command> {
        let task = task.to_possible_value().expect("no task is hidden");
        let mut command = child::this_program()?;
        command
            .arg(format!("--child={}", task.get_name()))
            .arg(format!("--shapes={}", self.shape))
            .arg(format!("--entries={}", self.entry))
            .arg(format!("--goal={}", self.goal))
            .arg(format!("--size={}", self.size))
            .arg(format!("--timeout={timeout}"));
        Ok(command)
    }

    /// The child's side: does `task` on a small stack, and prints the [`Cost`].
    pub fn perform(self, task: Task) -> Result<()> {
        let thread = thread::Builder::new().stack_size(STACK_BYTES);
        let outcome = thread.spawn(move || self.perform_here(task))?.join();
        outcome.map_err(|_| anyhow!("the pass panicked"))?
    }

    fn perform_here(self, task: Task) -> Result<()> {
        let isa = &*Target::X86_64.isa(OptLevel::Speed)?;
        let mut ctx = Context::for_function(self.shape.build(self.size));
        let size = ctx.func.dfg.num_insts();
        let mut gvn = Gvn::default();
        gvn.options_mut().goal = self.goal;
        gvn.options_mut().bounds = vec![BoundPromise::new(BOUND_REGION, PROMISED_BYTES)];
        if task == Task::Verify {
            verify_function(&ctx.func, isa)?;
        }

        let heap_before = HEAP.current_usage();
        HEAP.reset_peak_usage();
        let started = Instant::now();
        match (task, self.entry) {
            (Task::Nothing, _) => {}
            (_, Entry::Run) => gvn.run(&mut ctx.func)?,
            (_, Entry::Prepare) => gvn.prepare(&mut ctx, isa, &mut Default::default())?,
        }
        let nanoseconds = started.elapsed().as_nanos() as u64;
        let peak_bytes = HEAP.peak_usage() - heap_before;

        if task == Task::Verify {
            verify_function(&ctx.func, isa)?;
        }
        let cost = json!({
            "size": size,
            "nanoseconds": nanoseconds,
            "peak_bytes": peak_bytes,
            "rewrites": gvn.stats().total(),
            "budget_cuts": gvn.stats().budget_cuts(),
        });
        println!("{cost}");
        // Freeing is not part of the work, and would be counted.
        mem::forget((ctx, gvn));
        Ok(())
    }
}
