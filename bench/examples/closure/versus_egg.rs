//! Time, memory and instructions on large problems. Every run is a process of its own.

use crate::engines::Engine;
use crate::meter::{self, name};
use crate::problems::{Problem, Shape};
use anyhow::{Result, bail, ensure};
use clif_gvn_bench::{child, figures::Tally, instructions::Counter, table::Table};
use rustc_hash::FxHasher;
use std::hash::Hasher;
use std::path::Path;
use std::process::Command;

const OURS: [Engine; 3] = [Engine::Closure, Engine::Online, Engine::Collection];

const LEAST_SPEED: f64 = 3.0;
const MOST_MEMORY: f64 = 0.5;
const MOST_GROWTH: f64 = 13.0;

/// The number of structures in Le Charlier and Atindehou's experiment.
const PAPER_SIZE: u32 = 36_901;

struct Run {
    seconds: f64,
    bytes: f64,
    /// A hash of the partition.
    answer: String,
}

pub fn child(engine: Engine, path: &Path) -> Result<()> {
    let problem = Problem::load(path)?;
    let before = meter::peak_bytes()?;
    let (find, seconds) = meter::timed(|| engine.solve(&problem))?;
    let bytes = meter::peak_bytes()? - before;
    let mut lowest = vec![None; problem.terms.len()];
    let mut answer = FxHasher::default();
    for at in 0..problem.terms.len() as u32 {
        answer.write_u32(*lowest[find(at) as usize].get_or_insert(at));
    }
    println!("{seconds} {bytes} {}", answer.finish());
    // Freeing is not measured, and takes egg seconds.
    std::mem::forget(find);
    Ok(())
}

fn command(engine: Engine, path: &Path) -> Result<Command> {
    let mut command = child::this_program()?;
    command
        .args(["--engine", &name(engine), "--problem"])
        .arg(path);
    Ok(command)
}

fn run(engine: Engine, path: &Path) -> Result<Run> {
    let text = meter::output(&mut command(engine, path)?)?;
    let [seconds, bytes, answer] = text.split(' ').collect::<Vec<_>>()[..] else {
        bail!("unexpected output from {}: {text}", name(engine));
    };
    Ok(Run {
        seconds: seconds.parse()?,
        bytes: bytes.parse()?,
        answer: answer.to_owned(),
    })
}

pub fn report(largest: u32, tally: &mut Tally) -> Result<()> {
    let mut table = Table::new([
        "problem",
        "nodes",
        "egg ms",
        "egg MB",
        "Closure",
        "OnlineClosure",
        "Collection",
        "",
    ]);
    for shape in Shape::ALL {
        let mut sizes: Vec<_> = (4..=largest).map(|power| 10u32.pow(power)).collect();
        if shape == Shape::Random {
            sizes.insert(1, PAPER_SIZE);
        }
        for size in sizes {
            let file = shape.problem(size).save()?;
            let round = || -> Result<Vec<Run>> {
                let engines = [Engine::Egg].into_iter().chain(OURS);
                engines.map(|engine| run(engine, file.path())).collect()
            };
            // The engines take turns, and each keeps its best time.
            let mut best = round()?;
            for _ in 1..(3_000_000 / size).min(9) {
                for (best, run) in best.iter_mut().zip(round()?) {
                    best.seconds = best.seconds.min(run.seconds);
                }
            }
            let egg = &best[0];
            let mut row = vec![format!("{shape:?}"), size.to_string()];
            row.extend([egg.seconds * 1e3, egg.bytes / 1e6].map(|figure| format!("{figure:.1}")));
            let against_egg = |ours: &Run| (egg.seconds / ours.seconds, ours.bytes / egg.bytes);
            for ours in &best[1..] {
                ensure!(ours.answer == egg.answer, "egg finds other classes");
                let (speed, memory) = against_egg(ours);
                row.push(format!("{speed:.1}x, {memory:.2}"));
            }
            let (speed, memory) = against_egg(&best[1]);
            row.push(tally.check(speed >= LEAST_SPEED && memory <= MOST_MEMORY));
            table.row(row);
        }
    }
    println!("{table}\nTimes faster than egg, and share of its memory.");
    println!("Closure must reach {LEAST_SPEED} and keep to {MOST_MEMORY}.");
    Ok(())
}

pub fn report_scaling(largest: u32, tally: &mut Tally) -> Result<()> {
    let counter = Counter::detect()?;
    let mut table = Table::new(["problem", "nodes", "Closure", "OnlineClosure", "Collection"]);
    for shape in Shape::ALL {
        let mut previous = [None; OURS.len()];
        for size in (4..=largest).map(|power| 10u32.pow(power)) {
            let file = shape.problem(size).save()?;
            let count = |engine| counter.count(&command(engine, file.path())?);
            let baseline = count(Engine::Nothing)?;
            let mut row = vec![format!("{shape:?}"), size.to_string()];
            for (engine, previous) in OURS.into_iter().zip(&mut previous) {
                let instructions = count(engine)? as f64 - baseline as f64;
                let mut cell = format!("{:.0}", instructions / f64::from(size));
                if let Some(growth) = previous
                    .replace(instructions)
                    .map(|last| instructions / last)
                {
                    cell += &format!(", {growth:.1}x {}", tally.check(growth <= MOST_GROWTH));
                }
                row.push(cell);
            }
            table.row(row);
        }
    }
    println!("{table}\nInstructions a node, counted by {counter}, and their growth from a tenth");
    println!("of the size, which may be at most {MOST_GROWTH}.");
    Ok(())
}
