//! One test case, made from a seed: a function, its inputs and the options.

use super::forms::Lowering;
use super::generate::{Dialect, Theme, generate};
use super::inputs::{Input, random_inputs};
use super::jit::Host;
use super::native::Processor;
use super::targets::{TARGETS, Target, describe, enable_licm};
use super::world::{BOUNDS_REGION, Callee, LEAST_BOUND, Machine, Order};
use clif_gvn::{BoundPromise, Goal, Options, Stage};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Endianness, Function, Inst, Type};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::OptLevel;
use fastrand::Rng;
use std::borrow::Cow;
use std::fmt;

/// One seed in this many is compiled and run as machine code.
const NATIVE_PERIOD: u64 = 128;
/// One seed in this many is compiled for one of the targets.
const COMPILE_PERIOD: u64 = 16;
/// One seed in this many has no room for another set of memory flags.
const FULL_TABLE_PERIOD: u64 = 4096;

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

impl Entry {
    pub fn isa(&self) -> Option<OwnedTargetIsa> {
        match self {
            Self::Run(_) => None,
            Self::Prepare(isa) => Some(isa.clone()),
            Self::Compile(processor) => Some(processor.isa(OptLevel::Speed)),
        }
    }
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
    /// What must compile the output, if it compiles the input.
    pub back_end: Option<OwnedTargetIsa>,
    pub big_order: Order,
}

impl Case {
    pub fn new(seed: u64) -> Self {
        if seed.is_multiple_of(NATIVE_PERIOD) {
            return Self::with_entry(seed, Entry::Compile(&Host));
        }
        let theme = match seed % FULL_TABLE_PERIOD {
            2 => Theme::FullFlagTable,
            _ if seed % 3 == 1 => Theme::Arithmetic,
            _ => Theme::Any,
        };
        let target = &TARGETS[Rng::with_seed(!seed).usize(..TARGETS.len())];
        Self::for_target(seed, target, theme, seed % COMPILE_PERIOD == 1)
    }

    /// A case for the pass alone or the pipeline, which `target` `compiles` or not.
    pub fn for_target(seed: u64, target: &Target, theme: Theme, compiles: bool) -> Self {
        let mut rng = Rng::with_seed(seed);
        let mut variants = target.variants.to_vec();
        // Cranelift's canonicalization adds flags, and knows only the common types.
        let may_canonicalize = matches!(theme, Theme::Any | Theme::Arithmetic);
        variants.retain(|isa| may_canonicalize || !isa.flags().enable_nan_canonicalization());
        let entry = match rng.u8(..8) {
            0..3 => Entry::Run(Endianness::Little),
            3 => Entry::Run(Endianness::Big),
            _ => Entry::Prepare(rng.choice(variants).unwrap()),
        };
        let dialect = Dialect {
            pointer: target.plain.pointer_type(),
            lowering: compiles.then(|| Lowering::of(&target.plain)),
            ..dialect_of(&entry)
        };
        Self {
            back_end: compiles.then(|| target.plain.clone()),
            ..Self::in_dialect(seed, entry, dialect, theme)
        }
    }

    pub fn with_entry(seed: u64, entry: Entry) -> Self {
        let dialect = dialect_of(&entry);
        Self::in_dialect(seed, entry, dialect, Theme::Any)
    }

    fn in_dialect(seed: u64, entry: Entry, dialect: Dialect, theme: Theme) -> Self {
        let mut rng = Rng::with_seed(seed).fork();
        let func = generate(rng.u64(..), dialect, theme);
        let options = random_options(&mut rng);
        let is_big = |isa: OwnedTargetIsa| isa.endianness() == Endianness::Big;
        let keeps_lanes = rng.bool() || entry.isa().is_some_and(is_big);
        Self {
            seed,
            inputs: random_inputs(&mut rng, &func),
            func,
            entry,
            options,
            repeat: rng.u8(..16) == 0,
            back_end: None,
            big_order: if keeps_lanes {
                Order::BigLanes
            } else {
                Order::BigWhole
            },
        }
    }

    /// What the output must behave as: the function, with NaNs canonicalized if
    /// the flags ask for that.
    pub fn reference(&self) -> Cow<'_, Function> {
        match self.entry.isa() {
            Some(isa) if isa.flags().enable_nan_canonicalization() => {
                let mut ctx = Context::for_function(self.func.clone());
                ctx.canonicalize_nans(&*isa).unwrap();
                Cow::Owned(ctx.func)
            }
            _ => Cow::Borrowed(&self.func),
        }
    }

    /// The machine that the function runs on.
    pub fn machine(&self) -> Machine {
        Machine {
            pointer: pointer_type(&self.func),
            byte_order: match &self.entry {
                Entry::Run(order) => *order,
                entry => entry.isa().unwrap().endianness(),
            },
            big_order: self.big_order,
            keeps_promise: !self.options.bounds.is_empty(),
            has_runtime: !matches!(self.entry, Entry::Compile(_)),
            has_silent_callees: !self.options.pure.is_empty(),
        }
    }
}

fn dialect_of(entry: &Entry) -> Dialect {
    let mut dialect = Dialect::default();
    if let Some(isa) = entry.isa() {
        dialect.pointer = isa.pointer_type();
        dialect.has_odd_types = !isa.flags().enable_nan_canonicalization();
    }
    if let Entry::Compile(processor) = entry {
        dialect.lowering = Some(Lowering::of(&processor.isa(OptLevel::None)));
        dialect.is_executed = true;
    }
    dialect
}

pub fn pointer_type(func: &Function) -> Type {
    func.signature.params[0].value_type
}

fn random_options(rng: &mut Rng) -> Options {
    let mut options = Options::default();
    options.goal = Goal::ALL[rng.usize(..Goal::ALL.len())];
    if rng.u8(..4) != 0 {
        options.bounds = vec![BoundPromise::new(BOUNDS_REGION, LEAST_BOUND)];
    }
    if rng.u8(..4) != 0 {
        let name = |callee| vec![clif_gvn::Callee::user(0, callee as u32)];
        (options.pure, options.readonly) = (name(Callee::Pure), name(Callee::Reader));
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
            Entry::Prepare(isa) => {
                let flags = isa.flags();
                writeln!(f, "; Gvn::prepare for {}", describe(&**isa))?;
                writeln!(
                    f,
                    "; opt_level={} enable_nan_canonicalization={} enable_licm={} \
                     enable_alias_analysis={}",
                    flags.opt_level(),
                    flags.enable_nan_canonicalization(),
                    enable_licm(flags),
                    flags.enable_alias_analysis(),
                )?
            }
        }
        if let Some(isa) = &self.back_end {
            writeln!(f, "; compiled for {}", describe(&**isa))?;
        }
        writeln!(f, "; big-endian vectors are {:?}", self.big_order)?;
        writeln!(f, "; {:?}", self.options)?;
        for input in &self.inputs {
            writeln!(f, "; in hexadecimal, {input:x?}")?;
        }
        write!(f, "{}", self.func.display())
    }
}
