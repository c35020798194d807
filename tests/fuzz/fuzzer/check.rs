//! Optimizes one case and holds the result to the original.

use super::case::{Case, Entry, instructions, pointer_type};
use super::evaluate::{Role, evaluate, leaks};
use super::outcome::{Aspect, Difference, End, Locations};
use super::world::{Area, World};
use super::{native, promises, targets};
use clif_gvn::{Goal, Gvn, Stats};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::{CodegenResult, Context, verify_function};
use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

/// How many instructions the original may run.
pub const STEPS: u32 = 1000;
/// The optimized function may rebuild values, so it gets more.
const OPTIMIZED_STEPS: u32 = 6 * STEPS;
/// In how many ways the original is mispredicted, to show that it is safe.
const MISPREDICTIONS: u64 = 64;

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
    static PANIC_SITE: Cell<Option<String>> = const { Cell::new(None) };
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fault {
    Panic,
    /// The pass returned an error.
    Error,
    /// The output fails Cranelift's verifier.
    Invalid,
    /// A used context and a new one disagree.
    Unrepeatable,
    /// More rewrites were made than the fuel allows.
    Overspent,
    /// A back end compiles the input and not the output.
    Uncompilable,
    /// Something was done that Cranelift's flags forbid.
    IgnoredFlag,
    Mismatch(Aspect),
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub fault: Fault,
    pub detail: String,
}

impl Failure {
    pub fn new(fault: Fault, detail: impl Into<String>) -> Self {
        let detail = detail.into();
        Self { fault, detail }
    }
}

impl From<Difference> for Failure {
    fn from(difference: Difference) -> Self {
        Self::new(Fault::Mismatch(difference.aspect), difference.detail)
    }
}

/// How the runs of original functions ended.
#[derive(Clone, Copy, Debug, Default)]
pub struct Runs {
    pub finished: u64,
    pub trapped: u64,
    /// Compared up to the step limit only.
    pub endless: u64,
    /// Not compared: the input broke a promise that the function makes.
    pub undefined: u64,
    /// Those of all the above that were repeated as machine code.
    pub native: u64,
    /// The outputs that a back end compiled, and that were not run.
    pub compiled: u64,
}

impl std::ops::AddAssign for Runs {
    fn add_assign(&mut self, other: Self) {
        self.finished += other.finished;
        self.trapped += other.trapped;
        self.endless += other.endless;
        self.undefined += other.undefined;
        self.native += other.native;
        self.compiled += other.compiled;
    }
}

/// Checks `case` with `gvn`, whose statistics are those of the case afterwards.
pub fn check(case: &Case, gvn: &mut Gvn) -> Result<Runs, Failure> {
    catch_panic(|| {
        let optimized = optimize(case, gvn)?;
        verify(&optimized)?;
        check_fuel(case, gvn.stats())?;
        if case.repeat {
            check_repeatable(case, gvn, &optimized)?;
        }
        if let Entry::Prepare(isa) = &case.entry {
            promises::check(isa.flags(), &case.func, &optimized, gvn.stats())?;
            if !targets::enable_licm(isa.flags()) {
                promises::check_tuning(case, &mut Gvn::default())?;
            }
        }
        let mut runs = compare(case, &optimized)?;
        if let Some(isa) = &case.back_end {
            match targets::compile(&optimized, &**isa) {
                Ok(()) => runs.compiled = 1,
                Err(_) if targets::compile(&case.reference(), &**isa).is_err() => {}
                Err(failure) => return Err(failure),
            }
        }
        if let Entry::Compile(processor) = case.entry
            && processor.handles(case)
        {
            *gvn.options_mut() = case.options.clone();
            runs.native = native::check(case, processor, Some(gvn))?;
        }
        Ok(runs)
    })
    .inspect_err(|_| *gvn = Gvn::default())
}

/// Keeps quiet about the panics that [`catch_panic`] turns into failures. Stock back
/// ends raise many, on what they cannot lower.
fn silence_caught_panics() {
    static SILENCED: Once = Once::new();
    SILENCED.call_once(|| {
        let report = panic::take_hook();
        panic::set_hook(Box::new(move |info| match IS_CATCHING.get() {
            true => PANIC_SITE.set(info.location().map(ToString::to_string)),
            false => report(info),
        }));
    });
}

pub fn catch_panic<T>(body: impl FnOnce() -> Result<T, Failure>) -> Result<T, Failure> {
    silence_caught_panics();
    let was_catching = IS_CATCHING.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(body));
    IS_CATCHING.set(was_catching);
    outcome.unwrap_or_else(|payload| {
        let message = payload.downcast_ref::<String>().map(String::as_str);
        let message = message.or(payload.downcast_ref::<&str>().copied());
        let site = PANIC_SITE.take().unwrap_or_default();
        let detail = format!("{site}: {}", message.unwrap_or("no message"));
        Err(Failure::new(Fault::Panic, detail))
    })
}

pub fn optimize(case: &Case, gvn: &mut Gvn) -> Result<Function, Failure> {
    *gvn.options_mut() = case.options.clone();
    let mut ctx = Context::for_function(case.func.clone());
    let plane = &mut ControlPlane::default();
    let result: CodegenResult<()> = match case.entry.isa() {
        None => gvn.run(&mut ctx.func),
        Some(isa) => gvn.prepare(&mut ctx, &*isa, plane),
    };
    result.map_err(|error| Failure::new(Fault::Error, format!("{error:?}")))?;
    Ok(ctx.func)
}

pub fn verify(func: &Function) -> Result<(), Failure> {
    // The verifier accepts the pinned register only when it knows a target.
    verify_function(func, targets::with_pointer(pointer_type(func)))
        .map_err(|errors| Failure::new(Fault::Invalid, errors.to_string()))
}

fn check_fuel(case: &Case, stats: &Stats) -> Result<(), Failure> {
    match case.options.fuel {
        Some(fuel) if stats.total() > fuel => {
            Err(Failure::new(Fault::Overspent, format!("{stats:?}")))
        }
        _ => Ok(()),
    }
}

fn check_repeatable(case: &Case, used: &Gvn, optimized: &Function) -> Result<(), Failure> {
    let mut fresh = Gvn::default();
    let again = optimize(case, &mut fresh)?;
    let same = again.to_string() == optimized.to_string()
        && fresh.stats() == used.stats()
        && fresh.remarks() == used.remarks();
    if same {
        return Ok(());
    }
    let detail = format!("a used context gave\n{optimized}");
    Err(Failure::new(Fault::Unrepeatable, detail))
}

/// Runs the case's function and `optimized` on each input.
pub fn compare(case: &Case, optimized: &Function) -> Result<Runs, Failure> {
    let locations = match case.options.goal {
        Goal::Speed => Locations::Kept,
        _ => Locations::Free,
    };
    let (reference, machine) = (case.reference(), case.machine());
    let has_guards = reads_table(&reference);
    let mut runs = Runs::default();
    for input in &case.inputs {
        let world = World::new(machine, input);
        let leaks = |func, guess: u64| leaks(func, world.clone(), input, input.memory_seed ^ guess);
        if has_guards
            && leaks(optimized, 0)
            && !(0..MISPREDICTIONS).any(|guess| leaks(&reference, guess))
        {
            let detail = "after a wrong guess, a guarded load reads outside its table";
            return Err(Failure::new(Fault::Mismatch(Aspect::Speculation), detail));
        }
        let before = evaluate(&reference, Role::Original, world.clone(), input, STEPS);
        match before.end {
            End::Undefined(_) => {
                runs.undefined += 1;
                continue;
            }
            End::OutOfSteps => runs.endless += 1,
            End::Trapped(_) => runs.trapped += 1,
            _ => runs.finished += 1,
        }
        let after = evaluate(optimized, Role::Optimized, world, input, OPTIMIZED_STEPS);
        before.admits(&after, locations)?;
    }
    Ok(runs)
}

fn reads_table(func: &Function) -> bool {
    let dfg = &func.dfg;
    let insts = instructions(func).into_iter();
    let mut regions = insts.filter_map(|inst| dfg.insts[inst].alias_region(dfg));
    regions.any(|region| dfg.alias_regions[region].user_id == Area::Table as u32)
}
