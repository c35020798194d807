//! Modules from `wasm-smith`, in Wasmtime with the pass and at `opt_level=none`.

use crate::fuzzer::check::{Failure, Fault, catch_panic};
use crate::fuzzer::outcome::Aspect;
use crate::instance::{self, Record};
use anyhow::Result;
use arbitrary::Unstructured;
use clif_gvn::Goal;
use clif_gvn_bench::host::{Pass, with_pass};
use fastrand::Rng;
use rayon::prelude::*;
use std::collections::BTreeMap;
use std::ops::Range;
use wasmtime::{Collector, Config, Engine, Module, OptLevel};

/// How many consecutive seeds share the options of the pass, which are global.
const BATCH: u64 = 32;
/// How many calls and trips round loops a module may make.
const TRIPS: u32 = 200;
/// How many random bytes a module is made from.
const ENTROPY: usize = 4096;

/// Ways to set Wasmtime up, each of which gives other IR.
const SETUPS: [fn(&mut Config) -> &mut Config; 7] = [
    |config| config.collector(Collector::DeferredReferenceCounting),
    |config| config.collector(Collector::Copying).consume_fuel(true),
    |config| checked(config).collector(Collector::Copying),
    |config| {
        checked(config)
            .collector(Collector::Null)
            .consume_fuel(true)
    },
    |config| checked(config).signals_based_traps(false),
    |config| {
        config
            .compiler_inlining(wasmtime::Inlining::Yes)
            .epoch_interruption(true)
    },
    |config| checked(config).target("pulley64").expect("a valid triple"),
];

/// Memories that are checked against their length, and move when they grow.
fn checked(config: &mut Config) -> &mut Config {
    config.memory_reservation(0).memory_guard_size(0);
    config.gc_heap_reservation(0).gc_heap_guard_size(0);
    config
        .memory_reservation_for_growth(0)
        .gc_heap_reservation_for_growth(0)
}

#[derive(Default)]
pub struct Tally {
    pub passed: u64,
    /// The modules that Wasmtime cannot compile without the pass.
    pub refused: u64,
    pub failures: BTreeMap<u64, Failure>,
    pub returns: u64,
    pub traps: u64,
    /// The functions that the pass changed.
    pub changed: u64,
}

/// The module of `seed`.
pub fn module(seed: u64) -> Vec<u8> {
    let mut rng = Rng::with_seed(seed);
    let has_gc = rng.bool();
    let config = wasm_smith::Config {
        gc_enabled: has_gc,
        exceptions_enabled: rng.bool(),
        simd_enabled: rng.bool(),
        memory64_enabled: rng.bool(),
        wide_arithmetic_enabled: true,
        // A wait on shared memory could block.
        threads_enabled: false,
        disallow_traps: rng.bool(),
        export_everything: true,
        allow_start_export: false,
        limit_arrays_in_const_exprs: true,
        const_expr_fuel: 4,
        memory_offset_choices: wasm_smith::MemoryOffsetChoices(98, 1, 1),
        max_imports: 1,
        min_types: 2,
        max_types: 6,
        min_funcs: 2,
        max_funcs: 3,
        min_globals: 2,
        max_globals: 6,
        max_tags: 2,
        max_instructions: 150,
        min_memories: 1,
        max_memories: 3,
        max_memory32_bytes: instance::MEMORY_BYTES as u64 / 2,
        max_memory64_bytes: instance::MEMORY_BYTES as u128 / 2,
        max_data_segments: 1,
        max_tables: 2,
        max_table_elements: 16,
        max_element_segments: 1,
        max_elements: 4,
        ..wasm_smith::Config::default()
    };
    let mut entropy = vec![0; ENTROPY];
    loop {
        rng.fill(&mut entropy);
        let made = wasm_smith::Module::new(config.clone(), &mut Unstructured::new(&entropy));
        if let Ok(mut module) = made
            && module.ensure_termination(TRIPS).is_ok()
        {
            return module.to_bytes();
        }
    }
}

fn engines(opt_level: OptLevel) -> Result<Vec<Engine>> {
    let engine = |setup: &fn(&mut Config) -> &mut Config| {
        let mut config = Config::new();
        config.wasm_gc(true).wasm_function_references(true);
        config.wasm_exceptions(true).wasm_wide_arithmetic(true);
        config.cranelift_nan_canonicalization(true);
        config.relaxed_simd_deterministic(true);
        config.native_unwind_info(false).memory_init_cow(false);
        Ok(Engine::new(setup(config.cranelift_opt_level(opt_level)))?)
    };
    SETUPS.iter().map(engine).collect()
}

fn pass_of(batch: u64) -> Pass {
    let mut pass = Pass::default();
    pass.options.verify = true;
    pass.options.goal = Goal::ALL[batch as usize % Goal::ALL.len()];
    pass.promise = !batch.is_multiple_of(3);
    pass
}

pub fn run(seeds: Range<u64>) -> Result<Tally> {
    let (plain, optimizing) = (engines(OptLevel::None)?, engines(OptLevel::Speed)?);
    let mut tally = Tally::default();
    for batch in seeds.start / BATCH..seeds.end.div_ceil(BATCH) {
        let start = batch * BATCH;
        let seeds = start.max(seeds.start)..start.saturating_add(BATCH).min(seeds.end);
        let pass = pass_of(batch);
        let keeps_locations = pass.options.goal == Goal::Speed;
        let execute = |engines: &[Engine], seed: u64, bytes: &[u8]| {
            catch_panic(|| {
                let module = Module::new(&engines[seed as usize % engines.len()], bytes)
                    .map_err(|error| Failure::new(Fault::Uncompilable, format!("{error:#}")))?;
                Ok(instance::exercise(&module, seed, keeps_locations))
            })
        };
        let modules: Vec<_> = seeds.map(|seed| (seed, module(seed))).collect();
        let execute_all = |engines| -> Vec<_> {
            let modules = modules.par_iter();
            modules
                .map(|(seed, bytes)| execute(engines, *seed, bytes))
                .collect()
        };
        let expected = execute_all(&plain);
        let (found, activity) = with_pass(pass, || execute_all(&optimizing));
        tally.changed += activity.changed;
        for (((seed, _), expected), found) in modules.iter().zip(expected).zip(found) {
            tally.add(*seed, expected.ok(), found);
        }
    }
    Ok(tally)
}

impl Tally {
    fn add(&mut self, seed: u64, expected: Option<Record>, found: Result<Record, Failure>) {
        let Some(expected) = expected else {
            self.refused += 1;
            return;
        };
        let outcome = found.and_then(|found| {
            let count = expected.lines.len().max(found.lines.len());
            let pairs = (0..count).map(|index| (expected.lines.get(index), found.lines.get(index)));
            pairs
                .into_iter()
                .try_for_each(|(old, new)| match old == new {
                    true => Ok(()),
                    false => Err(Failure::new(
                        Fault::Mismatch(Aspect::End),
                        format!("expected {old:?}, found {new:?}"),
                    )),
                })
        });
        match outcome {
            Ok(()) => self.passed += 1,
            Err(failure) => drop(self.failures.insert(seed, failure)),
        }
        self.returns += expected.returns;
        self.traps += expected.traps;
    }
}
