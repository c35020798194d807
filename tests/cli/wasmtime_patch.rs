//! `clif-gvn wasmtime-patch`. `bench/run wasmtime` builds and runs what it writes.

use crate::sandbox::{Outcome, Sandbox, assert_says, project};
use std::fs;

/// The crate is in Cargo's cache once the `wasm` feature is built.
#[cfg(feature = "wasm")]
#[test]
fn writes_a_crate_that_holds_the_pass() {
    let sandbox = Sandbox::with("");
    sandbox.write("Cargo.toml", "");
    sandbox.write("Cargo.lock", fs::read(project("Cargo.lock")).unwrap());
    let patch = || {
        let mut command = sandbox.command(&["wasmtime-patch", "vendor/patched"]);
        command.env("CARGO", env!("CARGO"));
        Outcome::of(command, "").ok()
    };
    let lines = "[patch.crates-io]\nwasmtime-internal-cranelift = { path = \"vendor/patched\" }\n";
    assert!(patch().ends_with(lines));
    let read = |name: &str| sandbox.read(&format!("vendor/patched/{name}"));
    assert_says(&read("src/builder.rs"), &["\"gvn\" =>"]);
    assert_says(&read("src/compiler.rs"), &["gvn.compile(", "as_isa_flag"]);
    let library = fs::read_to_string(project("src/lib.rs")).unwrap();
    assert_eq!(read("clif-gvn/src/lib.rs"), library);

    sandbox.write("vendor/patched/src/gvn.rs", "damaged");
    patch();
    assert_says(&read("src/gvn.rs"), &["struct Pass"]);
    assert_eq!(fs::read_dir(sandbox.path("vendor")).unwrap().count(), 1);
}

#[test]
fn each_other_package_of_the_library_has_the_librarys_dependencies() {
    let required = |path: &str| {
        let manifest = fs::read_to_string(project(path)).unwrap();
        let lines = manifest.lines().skip_while(|&it| it != "[dependencies]");
        let lines = lines.take_while(|line| !line.is_empty());
        lines
            .map(|line| line.replace("0.135.11", "0.135"))
            .collect::<Vec<_>>()
    };
    let copy = required("src/bin/clif-gvn/wasmtime_patch/library.toml");
    assert!(copy.len() > 1);
    assert_eq!(copy, required("Cargo.toml"));
    for release in ["0.136", "0.137", "0.138"] {
        let expected: Vec<_> = copy.iter().map(|it| it.replace("0.135", release)).collect();
        assert_eq!(
            required(&format!("releases/{release}/Cargo.toml")),
            expected
        );
    }
}

#[test]
fn refuses_a_strangers_folder_and_another_wasmtime() {
    let sandbox = Sandbox::with("mine");
    let refused = |args, why| (sandbox.run(&format!("wasmtime-patch {args}"))).fails_with(&[why]);
    refused(".", "did not write it");
    refused("in.clif", "did not write it");
    refused("new --wasmtime 47.0.1", "for Wasmtime 48");
    refused("new --wasmtime latest", "expected a version");
    let mut without_cargo = sandbox.command(&["wasmtime-patch", "new"]);
    without_cargo.env("CARGO", sandbox.path("missing"));
    let outcome = Outcome::of(without_cargo, "");
    assert_says(&outcome.stderr, &["cannot start `cargo`"]);
    assert_eq!(sandbox.read("in.clif"), "mine");
    assert!(!sandbox.path("new").exists());
}
