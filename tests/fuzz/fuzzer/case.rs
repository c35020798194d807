//! One test case, made from a seed: a function, its inputs and the options.

use super::generate::{Dialect, generate};
use super::inputs::{Input, random_inputs};
use super::jit::Host;
use super::native::Processor;
use super::world::{BOUNDS_REGION, LEAST_BOUND, Machine};
use clif_gvn::{BoundPromise, Goal, Options, Stage};
use cranelift_codegen::ir::{Endianness, Function, Inst};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable, Flags, OptLevel};
use fastrand::Rng;
use std::fmt;
use std::sync::LazyLock;

/// One seed in this many is compiled and run as machine code.
const NATIVE_PERIOD: u64 = 128;

/// Which entry point of the pass a case goes through.
#[derive(Clone)]
pub enum Entry {
    /// `Gvn::run`, whose result must be right in either byte order.
    Run(Endianness),
    /// `Gvn::prepare`.
    Prepare(OwnedTargetIsa),
    /// `Gvn::compile`, whose machine code runs on this processor.
    Compile(&'static dyn Processor),
}

#[derive(Clone)]
pub struct Case {
    pub seed: u64,
    pub func: Function,
    pub inputs: Vec<Input>,
    pub entry: Entry,
    pub options: Options,
    /// Whether to compare the output of a used context with that of a new one.
    pub repeat: bool,
}

pub static TARGETS: LazyLock<Vec<OwnedTargetIsa>> = LazyLock::new(|| {
    let mut targets = Vec::new();
    for name in ["x86_64", "aarch64", "riscv64", "s390x", "pulley64"] {
        let Ok(builder) = isa::lookup_by_name(name) else {
            continue;
        };
        for (level, nans) in [
            ("speed", false),
            ("speed", false),
            ("speed", true),
            ("none", false),
        ] {
            let mut flags = settings::builder();
            flags.set("opt_level", level).unwrap();
            flags
                .set("enable_nan_canonicalization", &nans.to_string())
                .unwrap();
            flags.set("enable_verifier", "false").unwrap();
            flags.enable("enable_pinned_reg").unwrap();
            targets.push(builder.finish(Flags::new(flags)).unwrap());
        }
    }
    targets
});

impl Case {
    pub fn new(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let entry = match rng.u8(..8) {
            _ if seed.is_multiple_of(NATIVE_PERIOD) => Entry::Compile(&Host),
            0..3 => Entry::Run(Endianness::Little),
            3 => Entry::Run(Endianness::Big),
            _ => Entry::Prepare(TARGETS[rng.usize(..TARGETS.len())].clone()),
        };
        Self::with_entry(seed, entry)
    }

    pub fn with_entry(seed: u64, entry: Entry) -> Self {
        let mut rng = Rng::with_seed(seed).fork();
        let dialect = match entry {
            Entry::Compile(_) => Dialect::Native,
            _ => Dialect::Full,
        };
        let func = generate(rng.u64(..), dialect);
        let options = random_options(&mut rng);
        Self {
            seed,
            inputs: random_inputs(&mut rng, &func),
            func,
            entry,
            options,
            repeat: rng.u8(..16) == 0,
        }
    }

    /// The machine that the original function runs on.
    pub fn machine(&self) -> Machine {
        Machine {
            byte_order: match &self.entry {
                Entry::Run(order) => *order,
                Entry::Prepare(isa) => isa.endianness(),
                Entry::Compile(processor) => processor.isa(OptLevel::None).endianness(),
            },
            keeps_promise: !self.options.bounds.is_empty(),
            has_runtime: !matches!(self.entry, Entry::Compile(_)),
            canonical_nans: true,
        }
    }
}

fn random_options(rng: &mut Rng) -> Options {
    let mut options = Options::default();
    options.goal = Goal::ALL[rng.usize(..Goal::ALL.len())];
    if rng.u8(..4) != 0 {
        options.bounds = vec![BoundPromise::new(BOUNDS_REGION, LEAST_BOUND)];
    }
    if rng.u8(..4) == 0 {
        options.disabled = Stage::ALL
            .iter()
            .copied()
            .filter(|_| rng.u8(..4) == 0)
            .collect();
    }
    options.fuel = (rng.u8(..8) == 0).then(|| rng.u64(..40));
    options.explain = rng.u8(..16) == 0;
    options.verify = true;
    options
}

pub fn instructions(func: &Function) -> Vec<Inst> {
    let blocks = func.layout.blocks();
    blocks.flat_map(|b| func.layout.block_insts(b)).collect()
}

/// A CLIF file, with all that is not IR in comments.
impl fmt::Display for Case {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "; seed {}", self.seed)?;
        match &self.entry {
            Entry::Run(order) => writeln!(f, "; Gvn::run, native byte order {order:?}")?,
            Entry::Compile(processor) => {
                writeln!(f, "; Gvn::compile for {}", processor.target().triple())?
            }
            Entry::Prepare(isa) => writeln!(
                f,
                "; Gvn::prepare for {}, opt_level={}, enable_nan_canonicalization={}",
                isa.triple().architecture,
                isa.flags().opt_level(),
                isa.flags().enable_nan_canonicalization(),
            )?,
        }
        writeln!(f, "; {:?}", self.options)?;
        for input in &self.inputs {
            writeln!(f, "; in hexadecimal, {input:x?}")?;
        }
        write!(f, "{}", self.func.display())
    }
}
