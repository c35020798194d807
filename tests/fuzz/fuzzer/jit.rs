//! Runs machine code in this process.
//!
//! Nothing here catches a trap, so only inputs that return are run.

#![allow(unsafe_code)]

use super::native::{Code, Processor, Trace};
use super::outcome::End;
use super::world::{Callee, Frame, World};
use cranelift_codegen::settings::OptLevel;
use cranelift_codegen::{Context, isa};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Linkage, Module, ModuleReloc, default_libcall_names};
use std::cell::Cell;

/// No constant needs more, and the JIT adds what the target does.
const CONSTANT_ALIGNMENT: u64 = 16;

#[repr(C)]
struct Pair(u64, u64);

type Compiled = unsafe extern "C" fn(u64, u64, u64, u64, u64, u32, u32, u32) -> Pair;
type Import = extern "C" fn(u64, u32) -> u64;

thread_local! {
    /// The trace of the running code.
    static RUNNING: Cell<*mut Trace> = const { Cell::new(std::ptr::null_mut()) };
}

/// The processor that this program runs on.
pub struct Host;

struct Jitted {
    module: Option<JITModule>,
    entry: Compiled,
}

impl Processor for Host {
    fn target(&self) -> isa::Builder {
        cranelift_native::builder().unwrap()
    }

    fn load(&self, ctx: &Context) -> Box<dyn Code> {
        let func = &ctx.func;
        let mut builder = JITBuilder::with_isa(self.isa(OptLevel::None), default_libcall_names());
        let imports: [Import; Callee::ALL.len()] = [
            callee::<0>,
            callee::<1>,
            callee::<2>,
            callee::<3>,
            callee::<4>,
            callee::<5>,
            callee::<6>,
            callee::<7>,
        ];
        for (callee, import) in Callee::ALL.iter().zip(imports) {
            builder.symbol(format!("{callee:?}"), import as *const u8);
        }
        let mut module = JITModule::new(builder);
        for (callee, import) in Callee::ALL.iter().zip(func.dfg.ext_funcs.values()) {
            let signature = &func.dfg.signatures[import.signature];
            module
                .declare_function(&format!("{callee:?}"), Linkage::Import, signature)
                .unwrap();
        }
        let id = module.declare_anonymous_function(&func.signature).unwrap();

        let buffer = &ctx.compiled_code().unwrap().buffer;
        let relocs = buffer.relocs().iter();
        let relocs: Vec<_> = relocs
            .map(|r| ModuleReloc::from_mach_reloc(r, func, id))
            .collect();
        module
            .define_function_bytes(id, CONSTANT_ALIGNMENT, buffer.data(), &relocs)
            .unwrap();
        module.finalize_definitions().unwrap();
        let code = module.get_finalized_function(id);
        Box::new(Jitted {
            module: Some(module),
            // SAFETY: every generated function has this signature.
            entry: unsafe { std::mem::transmute::<*const u8, Compiled>(code) },
        })
    }
}

impl Code for Jitted {
    fn place(&self, world: &mut World) {
        world.make_addressable();
    }

    fn observes(&self, end: &End) -> bool {
        matches!(end, End::Returned(_))
    }

    fn run(&mut self, trace: &mut Trace, [arena, alias, a, b, c, d, e, f]: [u64; 8]) -> End {
        RUNNING.set(trace);
        // SAFETY: the evaluator has shown that this input stays inside the world.
        let Pair(first, second) =
            unsafe { (self.entry)(arena, alias, a, b, c, d as u32, e as u32, f as u32) };
        End::Returned(vec![first.into(), second.into()])
    }
}

impl Drop for Jitted {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: the code has returned and is not called again.
            unsafe { module.free_memory() };
        }
    }
}

extern "C" fn callee<const INDEX: usize>(first: u64, second: u32) -> u64 {
    // SAFETY: only the code that `run` started calls this, while `run` waits.
    let trace = unsafe { &mut *RUNNING.get() };
    trace.call(Callee::ALL[INDEX], [first, second.into()], &mut NativeFrame)
}

/// A stack frame in this process.
pub struct NativeFrame;

impl Frame for NativeFrame {
    fn exchange(&mut self, address: u64, bytes: [u8; 8]) -> Option<[u8; 8]> {
        let place = std::ptr::with_exposed_provenance_mut::<[u8; 8]>(address as usize);
        // SAFETY: outside the arena, generated code hands out only its own slots.
        Some(unsafe { place.replace(bytes) })
    }
}
