//! Wasmtime with the pass in it.

use clif_gvn::{BoundPromise, Gvn, Options};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::{CodegenResult, Context};
use std::cell::RefCell;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{PoisonError, RwLock};
use wasmtime_internal_cranelift::hook;

/// The alias region that holds the length of every linear memory.
const MEMORY_LENGTH_REGION: &str = "VMMemoryDefinition+0x8";

/// The promise that no linear memory is, or becomes, shorter than `bytes`.
pub fn bound_promise(bytes: u64) -> BoundPromise {
    BoundPromise::new(MEMORY_LENGTH_REGION, bytes)
}

/// How Wasmtime runs the pass.
#[derive(Clone, Debug, Default)]
pub struct Pass {
    /// The options for each function.
    pub options: Options,
    /// Add the bound promise that the module's declared memories allow.
    pub promise: bool,
    /// Print each function before and after, on standard error.
    pub print_clif: bool,
}

/// What the pass did inside [`with_pass`].
#[derive(Clone, Copy, Debug)]
pub struct Activity {
    /// The functions that it compiled, trampolines included.
    pub functions: u64,
    /// Those in which it counted a rewrite.
    pub changed: u64,
}

static PASS: RwLock<Option<Pass>> = RwLock::new(None);
static FUNCTIONS: AtomicU64 = AtomicU64::new(0);
static CHANGED: AtomicU64 = AtomicU64::new(0);

thread_local! {
    static GVN: RefCell<Gvn> = RefCell::default();
}

/// Runs `work` with the pass in every engine of this process. Calls must not
/// overlap.
pub fn with_pass<T>(pass: Pass, work: impl FnOnce() -> T) -> (T, Activity) {
    *PASS.write().unwrap_or_else(PoisonError::into_inner) = Some(pass);
    hook::set(Some(compile));
    let outcome = work();
    hook::set(None);
    let activity = Activity {
        functions: FUNCTIONS.swap(0, Ordering::Relaxed),
        changed: CHANGED.swap(0, Ordering::Relaxed),
    };
    (outcome, activity)
}

fn compile(ctx: &mut Context, isa: &dyn TargetIsa, least_memory_bytes: u64) -> CodegenResult<()> {
    let pass = PASS.read().unwrap_or_else(PoisonError::into_inner).clone();
    let mut pass = pass.expect("`with_pass` sets the pass before the hook");
    if pass.promise {
        pass.options.bounds.push(bound_promise(least_memory_bytes));
    }
    if pass.print_clif {
        eprintln!("; before, with memories of {least_memory_bytes} bytes or more");
        eprintln!("{}", ctx.func);
    }
    GVN.with_borrow_mut(|gvn| {
        *gvn.options_mut() = pass.options;
        gvn.compile(ctx, isa, &mut Default::default())
            .map_err(|error| error.inner)?;
        FUNCTIONS.fetch_add(1, Ordering::Relaxed);
        CHANGED.fetch_add(u64::from(gvn.stats().total() > 0), Ordering::Relaxed);
        if pass.print_clif {
            eprintln!("; after\n{}", ctx.func);
        }
        Ok(())
    })
}
