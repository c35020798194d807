//! `clif-gvn opt`.

use crate::sandbox::{Sandbox, TARGETS, TWO_FUNCTIONS, assert_says, project};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_reader::{ParseOptions, parse_functions, parse_test};

const FLOATS: &str = "\
function %floats(f64, f64) -> f64 {
block0(v0: f64, v1: f64):
    v2 = fadd v0, v1
    v3 = fmul v2, v2
    return v3
}
";

fn names(text: &str) -> Vec<String> {
    let functions = parse_functions(text).unwrap();
    functions.iter().map(|func| func.name.to_string()).collect()
}

#[test]
fn prints_what_the_library_gives() {
    let mut functions = parse_functions(TWO_FUNCTIONS).unwrap();
    for func in &mut functions {
        clif_gvn::optimize(func);
    }
    let expected: Vec<String> = functions.iter().map(ToString::to_string).collect();
    let printed = Sandbox::with(TWO_FUNCTIONS).run("opt in.clif").ok();
    assert_eq!(printed, expected.join("\n"));
}

#[test]
fn keeps_the_order_of_files_folders_and_standard_input() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    sandbox.write("dir/b.clif", FLOATS.replace("floats", "b"));
    sandbox.write("dir/a/deep.clif", FLOATS.replace("floats", "a"));
    sandbox.write("dir/.hidden.clif", "not CLIF");
    let printed = sandbox.pipe("opt dir - in.clif", FLOATS).ok();
    assert_eq!(names(&printed), ["%a", "%b", "%floats", "%twice", "%same"]);
}

#[test]
fn output_with_remarks_parses_again() {
    let sandbox = Sandbox::with(std::fs::read(project("samples/compressor.clif")).unwrap());
    let explained = sandbox.run("opt in.clif --explain").ok();
    assert_eq!(names(&explained), names(&sandbox.read("in.clif")));
    sandbox.pipe("opt -", &explained).ok();

    let report = sandbox.run("opt in.clif --explain --json").json();
    let functions = report["functions"].as_array().unwrap().iter();
    let remarks = functions.map(|function| function["remarks"].as_array().unwrap().len());
    let comments = explained.lines().filter(|line| line.starts_with(";; "));
    assert_eq!(comments.count(), remarks.sum::<usize>());
}

#[test]
fn a_remark_names_the_instruction_and_its_source_location() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS.replace("    v3 =", "@002a v3 ="));
    for command in ["opt", "size"] {
        let text = sandbox.run(&format!("{command} in.clif --explain")).ok();
        assert_says(&text, &["@002a [", "`v3 = imul"]);
        let report = sandbox
            .run(&format!("{command} in.clif --explain --json"))
            .json();
        let remarks = report["functions"][0]["remarks"].as_array().unwrap();
        let on_v3 = |remark: &&serde_json::Value| {
            remark["instruction"]
                .as_str()
                .unwrap()
                .starts_with("v3 = imul")
        };
        let remark = remarks.iter().find(on_v3).unwrap();
        assert_eq!(remark["srcloc"], 42);
        assert!(remark["rewrite"].is_string() && remark["message"].is_string());
    }
}

#[test]
fn output_keeps_the_settings_and_types_that_it_needs() {
    let sandbox = Sandbox::with(
        "set enable_pinned_reg
        function %pinned() -> i64 {
        block0:
            v0 = get_pinned_reg.i64
            return v0
        }
        function %dynamic(i32) -> i32x4 {
            gv0 = dyn_scale_target_const.i32x4
            dt0 = i32x4*gv0
        block0(v0: i32):
            v1 = splat.dt0 v0
            v2 = extract_vector v1, 0
            return v2
        }",
    );
    let once = sandbox.run("opt in.clif").ok();
    assert_eq!(sandbox.pipe("opt -", &once).ok(), once);
}

#[test]
fn json_has_each_function() {
    let report = Sandbox::with(TWO_FUNCTIONS)
        .run("opt in.clif --json")
        .json();
    let second = &report["functions"][1];
    assert_eq!(second["name"], "%same");
    assert_eq!(second["file"], "in.clif");
    assert_eq!(second["line"], 10);
    assert_says(second["clif"].as_str().unwrap(), &["return v0"]);
    for rewrite in clif_gvn::Rewrite::ALL {
        assert_eq!(second["rewrites"][rewrite.name()], 0);
    }
}

/// Compiles the output of `opt --pipeline` with nothing but its own header.
fn assert_stock_cranelift_reproduces(sandbox: &Sandbox, flags: &str) {
    let printed = sandbox.run(&format!("opt in.clif --pipeline {flags}")).ok();
    let file = parse_test(&printed, ParseOptions::default()).unwrap();
    let isa = file.isa_spec.unique_isa().unwrap();
    let report = sandbox.run(&format!("size in.clif --json {flags}")).json();
    assert_eq!(report["total"]["functions"], file.functions.len());
    for (index, (func, _)) in file.functions.iter().enumerate() {
        let mut ctx = Context::for_function(func.clone());
        let code = ctx.compile(isa, &mut ControlPlane::default()).unwrap();
        let ours = &report["functions"][index]["bytes_gvn"];
        assert_eq!(*ours, code.code_buffer().len(), "{} {flags}", func.name);
    }
}

#[test]
fn stock_cranelift_reproduces_the_pipeline_on_real_code() {
    let sandbox = Sandbox::with(std::fs::read(project("samples/compressor.clif")).unwrap());
    for flags in ["", "--goal size", "--target aarch64"] {
        assert_stock_cranelift_reproduces(&sandbox, flags);
    }
}

#[test]
fn the_pipeline_canonicalizes_nans_once_on_every_target() {
    let sandbox = Sandbox::with(FLOATS);
    let flag = "--set enable_nan_canonicalization";
    for target in TARGETS {
        assert_stock_cranelift_reproduces(&sandbox, &format!("{flag} --target {target}"));
    }
    let printed = sandbox.run(&format!("opt in.clif --pipeline {flag}")).ok();
    assert_eq!(printed.matches("fcmp").count(), 2, "{printed}");
}

#[test]
fn a_promise_about_no_callee_draws_a_warning() {
    let caller = "function %f() {\nfn0 = %g()\nfn1 = u0:12()\nblock0:\nreturn\n}";
    let sandbox = Sandbox::with(caller);
    for command in ["opt", "size", "test"] {
        let flags = "--assume-pure g --assume-pure %h --assume-readonly u0:12,u1:12";
        let outcome = sandbox.run(&format!("{command} in.clif {flags}"));
        assert_eq!(
            outcome.stderr,
            "warning: --assume-pure '%h' matches no callee in the input\n\
             warning: --assume-readonly 'u1:12' matches no callee in the input\n"
        );
        outcome.ok();
    }
    let with = |options| sandbox.pipe("test -", &format!("test gvn {options}\n{caller}"));
    with("assume-pure=%g assume-readonly=u0:12").ok();
    with("assume-pure=g,h").fails_with(&["<stdin>:1", "matches no callee"]);
}
