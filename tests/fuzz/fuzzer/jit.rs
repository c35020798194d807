//! Runs a case as machine code, and compares that with the evaluator.
//!
//! Nothing here catches a trap, so only inputs that return are run.

#![allow(unsafe_code)]

use super::case::Case;
use super::check::{Failure, Fault, STEPS};
use super::evaluate::evaluate;
use super::outcome::{End, Event, Locations, Outcome};
use super::world::{Callee, Frame, World};
use clif_gvn::Gvn;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable, Flags};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Linkage, Module, ModuleReloc, default_libcall_names};
use std::cell::RefCell;

#[repr(C)]
struct Pair(u64, u64);

type Compiled = unsafe extern "C" fn(u64, u64, u64, u64, u64, u32, u32, u32) -> Pair;
type Host = extern "C" fn(u64, u32) -> u64;

thread_local! {
    /// The world of the running code, and the calls that it has made.
    static RUNNING: RefCell<Option<(World, Vec<Event>)>> = const { RefCell::new(None) };
}

pub fn host(opt_level: &str) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    flags.set("opt_level", opt_level).unwrap();
    flags.enable("enable_nan_canonicalization").unwrap();
    let builder = cranelift_native::builder().unwrap();
    builder.finish(Flags::new(flags)).unwrap()
}

/// Compiles the case with `gvn`, or with no optimization at all, and gives the
/// number of inputs that were compared.
pub fn check(case: &Case, gvn: Option<&mut Gvn>) -> Result<usize, Failure> {
    let is_optimized = gvn.is_some();
    let (module, code) = match compile(&case.func, gvn) {
        Err(_) if is_optimized && !compiles_at_speed(&case.func) => return Ok(0),
        compiled => compiled?,
    };
    let mut compared = 0;
    for input in &case.inputs {
        let mut world = World::new(case.machine(), input);
        world.make_addressable();
        let mut expected = evaluate(&case.func, world.clone(), input, STEPS);
        if matches!(expected.end, End::Returned(_)) {
            expected.events.retain(|event| event.callee.is_some());
            expected.events.iter_mut().for_each(|e| e.contexts.clear());
            let arguments = world.arguments(input);
            expected.admits(&run(code, world, arguments), Locations::Free)?;
            compared += 1;
        }
    }
    // SAFETY: the code has returned and is not called again.
    unsafe { module.free_memory() };
    Ok(compared)
}

/// Cranelift's e-graph can make what its back end lacks, such as `smax.i128`.
fn compiles_at_speed(func: &Function) -> bool {
    let mut ctx = Context::for_function(func.clone());
    ctx.compile(&*host("speed"), &mut ControlPlane::default())
        .is_ok()
}

fn compile(func: &Function, gvn: Option<&mut Gvn>) -> Result<(JITModule, Compiled), Failure> {
    let mut builder = JITBuilder::with_isa(host("none"), default_libcall_names());
    let hosts: [Host; Callee::ALL.len()] = [
        callee::<0>,
        callee::<1>,
        callee::<2>,
        callee::<3>,
        callee::<4>,
        callee::<5>,
    ];
    for (callee, host) in Callee::ALL.iter().zip(hosts) {
        builder.symbol(format!("{callee:?}"), host as *const u8);
    }
    let mut module = JITModule::new(builder);
    for (callee, import) in Callee::ALL.iter().zip(func.dfg.ext_funcs.values()) {
        let signature = &func.dfg.signatures[import.signature];
        module
            .declare_function(&format!("{callee:?}"), Linkage::Import, signature)
            .unwrap();
    }
    let id = module.declare_anonymous_function(&func.signature).unwrap();

    let mut ctx = Context::for_function(func.clone());
    let plane = &mut ControlPlane::default();
    match gvn {
        Some(gvn) => gvn.compile(&mut ctx, &*host("speed"), plane),
        None => ctx.compile(module.isa(), plane),
    }
    .map_err(|error| Failure::new(Fault::Error, format!("{:?}", error.inner)))?;
    let buffer = &ctx.compiled_code().unwrap().buffer;
    let relocs = buffer.relocs().iter();
    let relocs: Vec<_> = relocs
        .map(|r| ModuleReloc::from_mach_reloc(r, &ctx.func, id))
        .collect();
    module
        .define_function_bytes(id, buffer.alignment.into(), buffer.data(), &relocs)
        .unwrap();
    module.finalize_definitions().unwrap();
    let code = module.get_finalized_function(id);
    // SAFETY: every generated function has this signature.
    Ok((module, unsafe {
        std::mem::transmute::<*const u8, Compiled>(code)
    }))
}

fn run(code: Compiled, world: World, [arena, alias, a, b, c, d, e, f]: [u64; 8]) -> Outcome {
    RUNNING.set(Some((world, Vec::new())));
    // SAFETY: the evaluator has shown that this input stays inside the world.
    let Pair(first, second) = unsafe { code(arena, alias, a, b, c, d as u32, e as u32, f as u32) };
    let (world, events) = RUNNING.take().unwrap();
    Outcome {
        end: End::Returned(vec![first.into(), second.into()]),
        events,
        memory: world.visible_bytes().to_vec(),
        pinned: world.pinned,
        guarded_loads: Vec::new(),
    }
}

extern "C" fn callee<const INDEX: usize>(first: u64, second: u32) -> u64 {
    RUNNING.with_borrow_mut(|running| {
        let (world, events) = running.as_mut().unwrap();
        let callee = Callee::ALL[INDEX];
        let reply = world.call(callee, [first, second.into()], &mut NativeFrame);
        events.push(Event {
            callee: Some(callee),
            arguments: reply.arguments,
            memory: reply.memory,
            ..Event::default()
        });
        reply.result
    })
}

struct NativeFrame;

impl Frame for NativeFrame {
    fn exchange(&mut self, address: u64, bytes: [u8; 8]) -> Option<[u8; 8]> {
        let place = std::ptr::with_exposed_provenance_mut::<[u8; 8]>(address as usize);
        // SAFETY: outside the arena, generated code hands out only its own slots.
        Some(unsafe { place.replace(bytes) })
    }
}
