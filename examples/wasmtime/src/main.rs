//! A Wasmtime embedder that turns the pass on by a flag, and checks what that gives.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use wasmtime::{Config, Engine, Instance, Module, Result, Store, Trap};

/// Only the bound promise lets the first check stand for the other three.
const PROGRAM: &str = r#"(module
    (memory 1)
    (data (i32.const 8) "\01\00\00\00\02\00\00\00\03\00\00\00\04\00\00\00")
    (func (export "sum") (param $at i32) (result i32)
        (i32.add
            (i32.add (i32.load offset=12 (local.get $at)) (i32.load offset=8 (local.get $at)))
            (i32.add (i32.load offset=4 (local.get $at)) (i32.load (local.get $at))))))"#;

/// An engine with explicit bounds checks.
fn engine(gvn: Option<&str>) -> Result<Engine> {
    let mut config = Config::new();
    config.memory_reservation(0).memory_guard_size(0);
    config.signals_based_traps(false);
    if let Some(choice) = gvn {
        // SAFETY: Wasmtime cannot know what a flag does. This one keeps the code's meaning.
        unsafe { config.cranelift_flag_set("gvn", choice) };
    }
    Engine::new(&config)
}

fn run(module: &Module) -> Result<()> {
    let mut store = Store::new(module.engine(), ());
    let instance = Instance::new(&mut store, module, &[])?;
    let sum = instance.get_typed_func::<u32, u32>(&mut store, "sum")?;
    assert_eq!(sum.call(&mut store, 8)?, 10);
    assert_eq!(sum.call(&mut store, 65536 - 16)?, 0);
    let past_the_end = sum.call(&mut store, 65536 - 15).unwrap_err();
    assert_eq!(past_the_end.downcast::<Trap>()?, Trap::MemoryOutOfBounds);
    Ok(())
}

fn code_bytes(module: &Module) -> usize {
    module.functions().map(|function| function.len).sum()
}

fn cache_key(engine: &Engine) -> u64 {
    let mut hasher = DefaultHasher::new();
    engine.precompile_compatibility_hash().hash(&mut hasher);
    hasher.finish()
}

fn main() -> Result<()> {
    // All are alive at once: the choice belongs to the engine.
    let stock = engine(None)?;
    let chosen = [
        ("speed", engine(Some("speed"))?),
        ("size", engine(Some("size"))?),
    ];
    let stock_bytes = code_bytes(&Module::new(&stock, PROGRAM)?);
    println!("stock: {stock_bytes} bytes");

    let mut keys = BTreeSet::from([cache_key(&stock)]);
    for (choice, engine) in &chosen {
        let module = Module::new(engine, PROGRAM)?;
        println!("{choice}: {} bytes", code_bytes(&module));
        assert!(code_bytes(&module) < stock_bytes);
        assert!(keys.insert(cache_key(engine)), "a cache would mix them up");
        run(&module)?;

        // The loader is in the `wasmtime` crate, which is not patched.
        // SAFETY: the bytes come straight from `serialize`.
        run(&unsafe { Module::deserialize(&stock, module.serialize()?) }?)?;
    }

    let off = engine(Some("off"))?;
    let artifact = |engine: &Engine| engine.precompile_module(PROGRAM.as_bytes());
    assert_eq!(artifact(&off)?, artifact(&stock)?);
    assert!(engine(Some("fast")).is_err());
    Ok(())
}
