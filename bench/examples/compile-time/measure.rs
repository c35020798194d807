//! The cost of jobs on one program, in time or in instructions.

use crate::job::{Job, Worker};
use anyhow::Result;
use clap::ValueEnum;
use clif_gvn_bench::child;
use clif_gvn_bench::corpus::Program;
use clif_gvn_bench::instructions::Counter;
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::target::Target;
use clif_gvn_bench::translate::translate;
use cranelift_codegen::ir::Function;
use rayon::prelude::*;
use std::time::{Duration, Instant};

/// The functions to measure on.
#[derive(Clone, Copy)]
pub struct Input {
    pub program: Program,
    pub memory: MemoryConfig,
    pub target: Target,
    /// Take one function in this many.
    pub sample: usize,
}

impl Input {
    fn set_up(self, jobs: &[Job]) -> Result<(Vec<Function>, Vec<Worker>)> {
        let translation = translate(self.program, self.memory, self.target)?;
        let checked = self.memory == MemoryConfig::Checked;
        let promised_bytes = checked.then_some(translation.least_memory_bytes);
        let workers = jobs
            .iter()
            .map(|&job| Worker::new(job, self.target, promised_bytes));
        let functions = translation.functions.into_iter().step_by(self.sample);
        Ok((functions.collect(), workers.collect::<Result<_>>()?))
    }

    /// Each job's nanoseconds: the sum over functions of the shortest of
    /// `rounds` tries. The jobs take turns on a function, and at going first.
    pub fn time(self, jobs: &[Job], rounds: usize) -> Result<Vec<u64>> {
        let (functions, mut workers) = self.set_up(jobs)?;
        let mut shortest = vec![vec![Duration::MAX; functions.len()]; jobs.len()];
        for round in 0..rounds {
            for (index, func) in functions.iter().enumerate() {
                for turn in 0..jobs.len() {
                    let job = (round + index + turn) % jobs.len();
                    workers[job].load(func)?;
                    let started = Instant::now();
                    workers[job].work()?;
                    shortest[job][index] = started.elapsed().min(shortest[job][index]);
                }
            }
        }
        let totals = shortest.iter().map(|times| times.iter().sum::<Duration>());
        Ok(totals.map(|total| total.as_nanos() as u64).collect())
    }

    /// Each job's instructions: a child that does it, less one that only loads.
    pub fn count(self, jobs: &[Job], counter: Counter) -> Result<Vec<u64>> {
        // Fetch now, so that no child's count includes it.
        self.set_up(&[])?;
        let counts = jobs.par_iter().map(|job| {
            let name = job.to_possible_value().expect("no job is hidden");
            let mut command = child::this_program()?;
            command
                .arg(format!("--programs={}", self.program))
                .arg(format!("--target={}", self.target))
                .arg(format!("--sample={}", self.sample))
                .arg(format!("--child-memory={}", self.memory))
                .arg(format!("--child={}", name.get_name()));
            let loading = counter.count(&command)?;
            let working = counter.count(command.arg("--child-works"))?;
            Ok(working.saturating_sub(loading))
        });
        counts.collect()
    }

    /// What a child of [`Input::count`] does.
    pub fn run_once(self, job: Job, works: bool) -> Result<()> {
        let (functions, mut workers) = self.set_up(&[job])?;
        for func in &functions {
            workers[0].load(func)?;
            if works {
                workers[0].work()?;
            }
        }
        Ok(())
    }
}
