//! `clif-gvn size`.

use crate::sandbox::{Outcome, Sandbox, TARGETS, TWO_FUNCTIONS, assert_says, project};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, isa};
use serde_json::Value;

fn stock_bytes(target: &str, level: &str) -> usize {
    let mut flags = settings::builder();
    flags.set("opt_level", level).unwrap();
    let isa = isa::lookup_by_name(target).unwrap();
    let isa = isa.finish(settings::Flags::new(flags)).unwrap();
    let func = cranelift_reader::parse_functions(TWO_FUNCTIONS).unwrap();
    let mut ctx = Context::for_function(func[0].clone());
    let code = ctx.compile(&*isa, &mut ControlPlane::default()).unwrap();
    code.code_buffer().len()
}

fn rewrites(figures: &Value) -> u64 {
    let count = |rewrite: &clif_gvn::Rewrite| figures["rewrites"][rewrite.name()].as_u64().unwrap();
    clif_gvn::Rewrite::ALL.iter().map(count).sum()
}

#[test]
fn the_baselines_are_cranelifts_on_every_target() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    for target in TARGETS {
        let line = format!("size in.clif --json --target {target}");
        let report = sandbox.run(&line).json();
        let first = &report["functions"][0];
        assert_eq!(first["bytes_none"], stock_bytes(target, "none"));
        assert_eq!(first["bytes_speed"], stock_bytes(target, "speed"));
        assert_eq!(first["insts_none"], 4);
        assert!(report["target"].as_str().unwrap().starts_with(target));
    }
}

#[test]
fn the_total_is_the_sum_of_the_functions() {
    let sandbox = Sandbox::with("");
    let command = sandbox.command(&["size", "--json", &project("samples")]);
    let report = Outcome::of(command, "").json();
    let (total, functions) = (&report["total"], report["functions"].as_array().unwrap());
    assert_eq!(total["functions"], functions.len());
    assert_eq!(functions[0]["name"], "wasm[0]::function[0]::checksum");

    let number = |figures: &Value, field: &str| figures[field].as_f64().unwrap();
    let fields = "insts_none insts_speed insts_gvn bytes_none bytes_speed bytes_gvn \
                  seconds_speed seconds_gvn";
    for field in fields.split(' ') {
        let sum: f64 = functions.iter().map(|f| number(f, field)).sum();
        assert!(sum > 0.0, "{field}");
        assert!((number(total, field) - sum).abs() < 1e-6, "{field}");
    }
    let changes = || (functions.iter()).map(|f| number(f, "bytes_gvn") - number(f, "bytes_speed"));
    let (smaller, larger) = (
        changes().filter(|&c| c < 0.0),
        changes().filter(|&c| c > 0.0),
    );
    assert_eq!(total["functions_smaller"], smaller.count());
    assert_eq!(total["functions_larger"], larger.count());
    assert_eq!(number(total, "worst_growth"), changes().fold(0.0, f64::max));
}

#[test]
fn the_text_is_the_same_on_any_number_of_cores() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS.repeat(20));
    let [one, four] = ["1", "4"].map(|threads| {
        let mut command = sandbox.command(&["size", "in.clif", "--explain"]);
        command.env("RAYON_NUM_THREADS", threads);
        Outcome::of(command, "").ok()
    });
    assert_eq!(one, four);
    assert_says(&one, &["%twice", "%same", "total", "at opt_level=speed"]);
    assert!(!sandbox.run("size in.clif --summary").ok().contains("%same"));
}

#[test]
fn fuel_is_spent_across_files_in_order() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    let spent = |flags: &str| {
        let report = sandbox.run(&format!("size in.clif in.clif --json {flags}"));
        let report = report.json();
        [0, 2].map(|index| rewrites(&report["functions"][index]))
    };
    let [needed, _] = spent("");
    assert!(needed > 0);
    assert_eq!(spent("--fuel 0"), [0, 0]);
    assert_eq!(spent(&format!("--fuel {needed}")), [needed, 0]);
}

#[test]
fn what_cranelift_cannot_compile_is_left_out_loudly() {
    let unsupported = "function %big(i64) -> i32 {
        block0(v0: i64):
            v1 = load.i32 big v0
            store big v1, v0+4
            return v1
        }\n";
    let sandbox = Sandbox::with(format!("{unsupported}{TWO_FUNCTIONS}"));
    let outcome = sandbox.run("size in.clif --json --target x86_64");
    assert_says(&outcome.stderr, &["in.clif:1: %big", "cannot be compiled"]);
    let report = outcome.json();
    assert_eq!(report["total"]["functions"], 2);
    assert_eq!(report["skipped"][0]["name"], "%big");

    let alone = sandbox.pipe("size - --target x86_64", unsupported);
    alone.fails_with(&["no function can be compiled"]);
}

#[test]
fn a_file_from_wasmtime_needs_no_flags() {
    let sandbox = Sandbox::with(
        ";; Intermediate Representation of function <wasm[0]::function[7]>:
        function u0:7(i64) -> i64 tail {
            fn0 = colocated u0:8(i64) -> i64 tail
        block0(v0: i64):
            return_call fn0(v0)
        }",
    );
    assert_says(&sandbox.run("size .").ok(), &["wasm[0]::function[7]"]);
}

#[test]
fn the_sample_compiles_for_pulley_too() {
    let sandbox = Sandbox::with(std::fs::read(project("samples/compressor.clif")).unwrap());
    let report = sandbox.run("size in.clif --json --target pulley").json();
    assert_eq!(report["skipped"], serde_json::json!([]));
}

#[test]
fn the_page_is_self_contained_and_names_stay_text() {
    let name = "</script><img src=x>&amp;";
    let banner = format!(";; Intermediate Representation of function <{name}>:\n");
    let sandbox = Sandbox::with(banner + TWO_FUNCTIONS);
    sandbox.run("size in.clif --html page.html").ok();
    let page = sandbox.read("page.html");
    for markup in ["<img", "<link", "<script src", "http", "innerHTML"] {
        assert!(!page.contains(markup), "{markup}");
    }

    let (_, data) = page.split_once(r#"type="application/json">"#).unwrap();
    let data: Value = serde_json::from_str(data.split_once("</script>").unwrap().0).unwrap();
    let first = &data["functions"][0];
    assert_eq!(first["name"], name);
    assert_eq!(first["detail"]["before"]["lines"][2], "v2 = imul v0, v1");
}
