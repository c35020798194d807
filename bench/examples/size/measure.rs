//! Compiles each function of a program, with and without the pass.

use anyhow::{Context as _, Result, ensure};
use clif_gvn::{Goal, Options, Stage, Stats};
use clif_gvn_bench::corpus::Program;
use clif_gvn_bench::figures::{geometric_mean, ratio};
use clif_gvn_bench::host;
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::sizes::{baseline, compile_all, prepared};
use clif_gvn_bench::target::Target;
use clif_gvn_bench::translate::translate;
use cranelift_codegen::settings::OptLevel;
use std::fmt;
use std::str::FromStr;

/// What the pass is told about the length of memory.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Promise {
    Off,
    /// The program's declared minimum.
    Declared,
    Bytes(u64),
}

impl FromStr for Promise {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "off" => Ok(Self::Off),
            "on" => Ok(Self::Declared),
            _ => text
                .parse()
                .map(Self::Bytes)
                .map_err(|_| "expected `off`, `on` or a number of bytes"),
        }
    }
}

/// One setting of the pass.
#[derive(Clone)]
pub struct Variant {
    pub goal: Goal,
    pub promise: Promise,
    pub disabled: Vec<Stage>,
    pub verify: bool,
    pub runs_twice: bool,
}

impl Variant {
    fn options(&self, declared_bytes: u64) -> Result<Options> {
        let mut options = Options::default();
        options.goal = self.goal;
        options.disabled = self.disabled.clone();
        options.verify = self.verify;
        let promised = match self.promise {
            Promise::Off => return Ok(options),
            Promise::Declared => declared_bytes,
            Promise::Bytes(bytes) => bytes,
        };
        ensure!(
            promised <= declared_bytes,
            "cannot promise {promised} bytes of a memory declared with {declared_bytes}"
        );
        options.bounds.push(host::bound_promise(promised));
        Ok(options)
    }
}

impl fmt::Display for Variant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "goal {}", self.goal)?;
        match self.promise {
            Promise::Off => write!(f, ", no promise")?,
            Promise::Declared => write!(f, ", promise")?,
            Promise::Bytes(bytes) => write!(f, ", promise {bytes}")?,
        }
        self.disabled
            .iter()
            .try_for_each(|stage| write!(f, ", no {stage}"))
    }
}

/// Bytes of machine code at `opt_level=none`, at `speed`, and with the pass.
#[derive(Clone, Copy)]
pub struct Bytes {
    pub none: u64,
    pub speed: u64,
    pub ours: u64,
}

impl Bytes {
    pub fn ratio(self) -> f64 {
        ratio(self.ours, self.speed)
    }
}

/// One program under one [`Variant`].
pub struct ProgramSizes {
    pub program: Program,
    pub functions: Vec<Bytes>,
    pub stats: Stats,
}

impl ProgramSizes {
    pub fn total(&self) -> Bytes {
        let sum = |part: fn(&Bytes) -> u64| self.functions.iter().map(part).sum();
        Bytes {
            none: sum(|bytes| bytes.none),
            speed: sum(|bytes| bytes.speed),
            ours: sum(|bytes| bytes.ours),
        }
    }

    /// The functions that are larger with the pass than at `speed`.
    pub fn growths(&self) -> impl Iterator<Item = Growth> {
        let functions = self.functions.iter().copied().enumerate();
        let grown = functions.filter(|(_, bytes)| bytes.ours > bytes.speed);
        grown.map(|(index, bytes)| Growth {
            program: self.program,
            index,
            bytes,
        })
    }
}

/// A function that grew.
pub struct Growth {
    pub program: Program,
    pub index: usize,
    pub bytes: Bytes,
}

/// All programs under one [`Variant`].
#[derive(Default)]
pub struct Outcome {
    pub programs: Vec<ProgramSizes>,
}

impl Outcome {
    /// Each program's bytes with the pass, over its bytes at `speed`.
    pub fn ratios(&self) -> impl Iterator<Item = f64> {
        self.programs.iter().map(|sizes| sizes.total().ratio())
    }

    pub fn mean_ratio(&self) -> f64 {
        geometric_mean(self.ratios())
    }

    pub fn growths(&self) -> impl Iterator<Item = Growth> {
        self.programs.iter().flat_map(ProgramSizes::growths)
    }
}

/// One outcome for each of `variants`.
pub fn measure(
    programs: &[Program],
    memory: MemoryConfig,
    target: Target,
    variants: &[Variant],
) -> Result<Vec<Outcome>> {
    let isa = target.isa(OptLevel::Speed)?;
    let mut outcomes: Vec<_> = variants.iter().map(|_| Outcome::default()).collect();
    for &program in programs {
        let translation = translate(program, memory, target)?;
        let functions = &translation.functions;
        let none = baseline(program, functions, &*target.isa(OptLevel::None)?)?;
        let speed = baseline(program, functions, &*isa)?;

        for (variant, outcome) in variants.iter().zip(&mut outcomes) {
            let compiled = variant
                .options(translation.least_memory_bytes)
                .and_then(|options| match variant.runs_twice {
                    true => compile_all(&prepared(functions, &*isa, &options)?, &*isa, &options),
                    false => compile_all(functions, &*isa, &options),
                })
                .with_context(|| format!("{program}, {memory}, {target}, {variant}"))?;
            let mut sizes = ProgramSizes {
                program,
                functions: Vec::new(),
                stats: Stats::default(),
            };
            for ((&none, &speed), (ours, stats)) in none.iter().zip(&speed).zip(compiled) {
                sizes.functions.push(Bytes { none, speed, ours });
                sizes.stats += &stats;
            }
            outcome.programs.push(sizes);
        }
    }
    Ok(outcomes)
}
