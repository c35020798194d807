//! Compiles a workload with the pass off and on, and runs each build.

use crate::native::{self, Setup};
use crate::wasi::Instance;
use anyhow::{Context, Result, ensure};
use clif_gvn_bench::host::{self, Pass};
use clif_gvn_bench::instructions::Counter;
use clif_gvn_bench::{cache, child};
use rayon::prelude::*;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;
use wasmtime::Module;

/// What one build of a workload cost.
pub struct Cost {
    /// The shortest of its runs.
    pub time: Duration,
    pub instructions: Option<u64>,
}

struct Build {
    label: String,
    path: PathBuf,
    module: Module,
}

/// The cost with the pass off, then with each of `passes`. It is an error for
/// any run to print something else than the first.
pub fn measure(
    wasm: &[u8],
    setup: Setup,
    passes: &[Pass],
    runs: u32,
    counter: Option<Counter>,
) -> Result<Vec<Cost>> {
    let engine = native::engine(setup)?;
    let scratch = tempfile::tempdir()?;
    let mut builds = Vec::new();
    for pass in [None].into_iter().chain(passes.iter().map(Some)) {
        let label = pass.map_or("pass off".into(), |p| format!("goal {}", p.options.goal));
        let compile = || Ok::<_, anyhow::Error>(engine.precompile_module(wasm)?);
        let code = match pass {
            None => compile(),
            Some(pass) => host::with_pass(pass.clone(), compile).0,
        };
        let path = scratch.path().join(format!("{}.cwasm", builds.len()));
        fs::write(&path, code.with_context(|| label.clone())?)?;
        let module = native::load(&engine, &path)?;
        builds.push(Build {
            label,
            path,
            module,
        });
    }

    let times = time_in_turns(&builds, runs)?;
    let costs = builds.par_iter().zip(times).map(|(build, time)| {
        let count = counter.map(|counter| count_instructions(counter, &build.path, setup));
        let instructions = count.transpose()?;
        Ok(Cost { time, instructions })
    });
    costs.collect()
}

/// The builds take turns, so that a busy spell slows them all.
fn time_in_turns(builds: &[Build], runs: u32) -> Result<Vec<Duration>> {
    let mut expected = None;
    let mut times = vec![Duration::MAX; builds.len()];
    for _ in 0..runs {
        for (build, shortest) in builds.iter().zip(&mut times) {
            let run = Instance::new(&build.module)?.run();
            let run = run.with_context(|| format!("the run with {} failed", build.label))?;
            *shortest = run.time.min(*shortest);

            let output = String::from_utf8_lossy(&run.output).into_owned();
            ensure!(
                !output.is_empty(),
                "the run with {} printed nothing",
                build.label
            );
            let expected = expected.get_or_insert_with(|| output.clone());
            ensure!(
                output == *expected,
                "the output differs\n--- pass off\n{expected}--- {}\n{output}",
                build.label
            );
        }
    }
    Ok(times)
}

/// A child that runs the program, less a child that only instantiates it. The
/// same machine code is counted only once.
fn count_instructions(counter: Counter, code: &Path, setup: Setup) -> Result<u64> {
    let mut command = child::this_program()?;
    command
        .arg(format!("--memory={}", setup.memory))
        .arg(format!("--interruption={}", setup.interruption))
        .arg("--child")
        .arg(code);
    let count = cache::get("executed", (fs::read(code)?, counter.to_string()), || {
        let instantiating = counter.count(&command)?;
        let running = counter.count(command.arg("--child-runs"))?;
        Ok(running
            .saturating_sub(instantiating)
            .to_string()
            .into_bytes())
    })?;
    Ok(String::from_utf8(count)?.parse()?)
}
