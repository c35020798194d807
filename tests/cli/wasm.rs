//! WebAssembly modules as input.

use crate::sandbox::{Sandbox, TARGETS, assert_says};
use serde_json::json;

/// A module that exports a function which loads from memory 0. It imports and
/// defines memories with these minimum numbers of pages.
fn module(imported: &[u8], defined: &[u8]) -> Vec<u8> {
    let imports = imported.iter().map(|&pages| vec![0, 0, 2, 0, pages]);
    let memories = defined.iter().map(|&pages| vec![0, pages]);
    let sections: [(u8, Vec<Vec<u8>>); 6] = [
        (1, vec![vec![0x60, 1, 0x7f, 1, 0x7f]]), // (func (param i32) (result i32))
        (2, imports.collect()),
        (3, vec![vec![0]]),
        (5, memories.collect()),
        (7, vec![vec![1, b'f', 0, 0]]),
        (10, vec![vec![7, 0, 0x20, 0, 0x28, 2, 0, 0x0b]]), // (i32.load (local.get 0))
    ];
    let mut bytes = b"\0asm\x01\0\0\0".to_vec();
    for (id, items) in sections {
        let body = items.concat();
        bytes.extend([id, body.len() as u8 + 1, items.len() as u8]);
        bytes.extend(body);
    }
    bytes
}

fn sandbox(module: &[u8]) -> Sandbox {
    let sandbox = Sandbox::with("");
    sandbox.write("in.wasm", module);
    sandbox
}

#[test]
fn only_the_modules_functions_are_measured_on_every_target() {
    let sandbox = sandbox(&module(&[], &[1]));
    for target in TARGETS.into_iter().chain(["pulley32"]) {
        let line = format!("size in.wasm --json --target {target}");
        let report = sandbox.run(&line).json();
        assert_eq!(report["total"]["functions"], 1, "{target}");
        assert_eq!(report["functions"][0]["name"], "wasm[0]::function[0]");
    }
}

#[test]
fn each_memory_configuration_gives_its_own_ir() {
    let sandbox = sandbox(&module(&[], &[1]));
    let has = |memory| {
        let line = format!("opt in.wasm --target x86_64 --memory {memory}");
        let printed = sandbox.run(&line).ok();
        ["icmp", "select_spectre_guard"].map(|opcode| printed.contains(opcode))
    };
    assert_eq!(has("guarded"), [false, false]);
    assert_eq!(has("checked"), [true, false]);
    assert_eq!(has("spectre"), [true, true]);
}

#[test]
fn the_promise_is_the_least_minimum_of_all_memories() {
    let promises = |imported, defined, flags| {
        let line = format!("size in.wasm --json --memory checked {flags}");
        sandbox(&module(imported, defined)).run(&line).json()["promises"].take()
    };
    let promise = |bytes: u32| json!([format!("VMMemoryDefinition+0x8>={bytes}")]);
    assert_eq!(promises(&[], &[3], ""), promise(3 << 16));
    assert_eq!(promises(&[2], &[3], ""), promise(2 << 16));
    assert_eq!(promises(&[2], &[3, 0], ""), promise(0));
    assert_eq!(promises(&[], &[3], "--no-derived-bound"), json!([]));
    let stated = "--assume-bound VMMemoryDefinition+0x8>=4";
    assert_eq!(promises(&[], &[3], stated), promise(4));
}

#[test]
fn the_promise_names_a_region_of_the_ir() {
    let sandbox = sandbox(&module(&[], &[1]));
    for target in ["x86_64", "pulley32"] {
        let line = format!("size in.wasm --json --memory checked --target {target}");
        let report = sandbox.run(&(line + " --save-clif saved.clif")).json();
        let promise = report["promises"][0].as_str().unwrap();
        let (region, _) = promise.split_once(">=").unwrap();
        assert_says(&sandbox.read("saved.clif"), &[&format!("\"{region}\"")]);
    }
}

#[test]
fn saved_clif_measures_like_its_module() {
    let sandbox = sandbox(&module(&[], &[1]));
    let direct = sandbox.run("size in.wasm --no-derived-bound --save-clif saved.clif");
    let direct = direct.ok().replace("in.wasm", "saved.clif");
    assert_eq!(sandbox.run("size saved.clif").ok(), direct);
}

#[test]
fn a_damaged_or_empty_module_is_refused() {
    let whole = module(&[], &[1]);
    let refused = |bytes, why| {
        sandbox(bytes)
            .run("size in.wasm")
            .fails_with(&["in.wasm", why])
    };
    refused(&whole[..whole.len() - 2], "end-of-file");
    refused(&whole[..8], "no functions");
    refused(b"\0asm\x0d\0\x01\0", "no functions");
    refused(b"(module\n(func nonsense))", "in.wasm:2");
}

#[test]
fn text_is_known_by_its_content_and_names_may_hold_slashes() {
    let text = r#";; A comment.
        (module (func $wasi:io/streams@0.2.0#read (export "a")) (func $../up~ (export "b")))"#;
    let sandbox = Sandbox::with("");
    for command in ["opt", "size"] {
        let report = sandbox.pipe(&format!("{command} - --json"), text).json();
        let name = |index: usize| report["functions"][index]["name"].clone();
        assert_eq!(name(0), "wasm[0]::function[0]::wasi:io/streams@0.2.0#read");
        assert_eq!(name(1), "wasm[0]::function[1]::../up~");
    }
}

#[test]
fn each_module_of_a_component_has_its_own_promise() {
    let module = |pages| {
        format!(
            r#"(core module (memory {pages})
                (func $a/b (export "f") (param i32) (result i32) (i32.load (local.get 0))))"#
        )
    };
    let (outer, inner) = (module(3), module(2));
    let sandbox = Sandbox::with("");
    sandbox.write("in.wat", format!("(component {outer} (component {inner}))"));
    let report = sandbox.run("size in.wat --json --memory checked").json();
    assert_eq!(report["total"]["functions"], 2);
    assert_eq!(report["functions"][1]["name"], "wasm[1]::function[0]::a/b");
    let promises = report["promises"].to_string();
    assert_says(&promises, &[">=196608", ">=131072"]);
}
