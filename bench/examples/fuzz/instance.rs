//! Calls all that a WebAssembly module exports, and writes down what can be seen.

use crate::fuzzer::world::digest;
use fastrand::Rng;
use wasmtime::{
    Error, Extern, ExternType, Func, ImportType, Instance, Module, Store, StoreLimits,
    StoreLimitsBuilder, Trap, Val, ValType, WasmBacktrace,
};

/// How far a memory may grow.
pub const MEMORY_BYTES: usize = 1 << 18;
/// How many times each function is called.
const ROUNDS: usize = 3;

/// What a module did.
#[derive(Default)]
pub struct Record {
    pub lines: Vec<String>,
    pub returns: u64,
    pub traps: u64,
}

struct Host {
    record: Record,
    limits: StoreLimits,
    rng: Rng,
}

/// `seed` chooses the arguments. With `locations`, a trap's backtrace is recorded.
pub fn exercise(module: &Module, seed: u64, locations: bool) -> Record {
    let limits = StoreLimitsBuilder::new().memory_size(MEMORY_BYTES);
    let host = Host {
        record: Record::default(),
        limits: limits.table_elements(1024).build(),
        rng: Rng::with_seed(seed),
    };
    let mut store = Store::new(module.engine(), host);
    store.limiter(|host| &mut host.limits);
    store.set_epoch_deadline(1);
    refuel(&mut store);
    let imports: Result<Vec<_>, _> = module.imports().map(|i| import(&mut store, &i)).collect();
    match imports.and_then(|imports| Instance::new(&mut store, module, &imports)) {
        Ok(instance) => call_exports(&mut store, instance, locations),
        Err(error) => (store.data_mut().record.lines).push(describe_error(&error, false)),
    }
    store.into_data().record
}

/// Sometimes gives too little. An engine that counts no fuel refuses any.
fn refuel(store: &mut Store<Host>) {
    let fuel = [20, 100_000, 100_000][store.data_mut().rng.usize(..3)];
    let _ = store.set_fuel(fuel);
}

fn import(store: &mut Store<Host>, import: &ImportType) -> Result<Extern, Error> {
    let ExternType::Func(ty) = import.ty() else {
        return import.ty().default_value(store);
    };
    let func = Func::new(store, ty.clone(), move |mut caller, args, results| {
        let host: &mut Host = caller.data_mut();
        host.record.lines.push(format!("import {}", describe(args)));
        for (result, ty) in results.iter_mut().zip(ty.results()) {
            *result = argument(&mut host.rng, &ty).ok_or(Trap::NullReference)?;
        }
        Ok(())
    });
    Ok(func.into())
}

fn call_exports(store: &mut Store<Host>, instance: Instance, locations: bool) {
    let exports: Vec<Extern> = instance
        .exports(&mut *store)
        .map(|e| e.into_extern())
        .collect();
    for memory in exports.iter().cloned().filter_map(Extern::into_memory) {
        let (bytes, host) = memory.data_and_store_mut(&mut *store);
        let length = bytes.len().min(4096);
        host.rng.fill(&mut bytes[..length]);
    }
    let funcs: Vec<Func> = exports
        .iter()
        .cloned()
        .filter_map(Extern::into_func)
        .collect();
    for func in funcs.repeat(ROUNDS) {
        let (ty, rng) = (func.ty(&*store), &mut store.data_mut().rng);
        let args: Option<Vec<Val>> = ty.params().map(|ty| argument(rng, &ty)).collect();
        let Some(args) = args else { continue };
        let mut results = vec![Val::I32(0); ty.results().len()];
        refuel(store);
        let outcome = func.call(&mut *store, &args, &mut results);
        store.take_pending_exception();
        let state = describe_state(store, &exports);
        let record = &mut store.data_mut().record;
        record.returns += u64::from(outcome.is_ok());
        record.traps += u64::from(outcome.is_err());
        record.lines.push(match outcome {
            Ok(()) => describe(&results),
            Err(error) => describe_error(&error, locations),
        });
        record.lines.push(state);
    }
}

/// A value that is often a valid address, or near an edge. No reference is made.
fn argument(rng: &mut Rng, ty: &ValType) -> Option<Val> {
    let edge = [0, 1 << 16, 1 << 31, 1 << 63][rng.usize(..4)];
    let bits = [
        rng.u64(..4),
        rng.u64(..256),
        rng.u64(..),
        rng.u64(..16).wrapping_sub(8) ^ edge,
    ];
    let bits = bits[rng.usize(..bits.len())];
    Some(match ty {
        ValType::I32 => Val::I32(bits as i32),
        ValType::I64 => Val::I64(bits as i64),
        ValType::F32 => Val::F32((bits as i64 as f32 / 2.0).to_bits()),
        ValType::F64 => Val::F64((bits as i64 as f64 / 2.0).to_bits()),
        ValType::V128 => Val::V128((rng.u128(..) << 64 | u128::from(bits)).into()),
        ValType::Ref(_) => return ty.default_value(),
    })
}

fn describe(values: &[Val]) -> String {
    let words = values.iter().map(|value| match value.ref_() {
        Some(reference) => ["ref", "null"][usize::from(reference.is_null())].into(),
        None => format!("{value:x?}"),
    });
    words.collect::<Vec<String>>().join(" ")
}

fn describe_error(error: &Error, locations: bool) -> String {
    let Some(&trap) = error.downcast_ref::<Trap>() else {
        return error.root_cause().to_string();
    };
    // A store that is overwritten at once may go, and then its successor faults.
    let has_location = locations && trap != Trap::MemoryOutOfBounds;
    let backtrace = error
        .downcast_ref::<WasmBacktrace>()
        .filter(|_| has_location);
    let frames = backtrace.iter().flat_map(|backtrace| backtrace.frames());
    let offsets: Vec<_> = frames.map(|frame| frame.module_offset()).collect();
    format!("{trap:?} {offsets:x?}")
}

fn describe_state(store: &mut Store<Host>, exports: &[Extern]) -> String {
    let mut words = vec![format!("fuel {:?}", store.get_fuel().ok())];
    for export in exports {
        words.push(match export {
            Extern::Global(global) => describe(&[global.get(&mut *store)]),
            Extern::Memory(memory) => format!("memory {:x}", digest(1, memory.data(&*store))),
            Extern::Table(table) => {
                let entries = (0..table.size(&*store)).filter_map(|i| table.get(&mut *store, i));
                describe(&entries.map(Val::from).collect::<Vec<_>>())
            }
            _ => continue,
        });
    }
    words.join(", ")
}
