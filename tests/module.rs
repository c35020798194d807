//! `GvnModule` around a JIT, and around an object file.

#![cfg(feature = "module")]
#![expect(clippy::result_large_err, reason = "the error is cranelift-module's")]

use clif_gvn::{Goal, Gvn, GvnModule, ModuleTotals, Options};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, UserExternalName};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{
    DataDescription, FuncId, Linkage, Module, ModuleError, default_libcall_names,
};
use cranelift_reader::{ParseOptions, parse_test};
use std::cell::RefCell;

/// `entry(a, b)` is `2ab + bias`, with `bias` read from a data object by a callee.
const PROGRAM: &str = "
function u0:0(i64) -> i64 {
    gv0 = symbol colocated userextname0
block0(v0: i64):
    v1 = symbol_value.i64 gv0
    v2 = load.i64 v1
    v3 = iadd v0, v2
    return v3
}

function u0:1(i64, i64) -> i64 {
    fn0 = colocated u0:0(i64) -> i64
block0(v0: i64, v1: i64):
    v2 = imul v0, v1
    v3 = imul v1, v0
    v4 = iadd v2, v3
    v5 = call fn0(v4)
    return v5
}";

const BIAS: i64 = 100;

fn host(settings: &[(&str, &str)]) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    for (name, value) in settings {
        flags.set(name, value).unwrap();
    }
    let builder = cranelift_native::builder().unwrap();
    builder.finish(settings::Flags::new(flags)).unwrap()
}

fn jit(isa: OwnedTargetIsa) -> JITModule {
    JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()))
}

fn parse(text: &str, module: &impl Module) -> Vec<Function> {
    let options = ParseOptions {
        default_calling_convention: module.isa().default_call_conv(),
        ..ParseOptions::default()
    };
    let functions = parse_test(text, options).unwrap().functions;
    functions.into_iter().map(|(func, _)| func).collect()
}

fn define(module: &mut impl Module, name: &str, func: Function) -> (FuncId, Context) {
    let id = module.declare_function(name, Linkage::Export, &func.signature);
    let (id, mut ctx) = (id.unwrap(), Context::for_function(func));
    // Analyses that the caller left behind must not trip the verifier.
    ctx.flowgraph();
    module.define_function(id, &mut ctx).unwrap();
    (id, ctx)
}

/// Defines [`PROGRAM`], and gives its entry.
fn define_program(module: &mut impl Module) -> (FuncId, Context) {
    let mut data = DataDescription::new();
    data.define(BIAS.to_ne_bytes().into());
    data.set_align(8);
    let bias = module.declare_anonymous_data(false, false).unwrap();
    module.define_data(bias, &data).unwrap();

    let [mut add_bias, entry] = parse(PROGRAM, module).try_into().unwrap();
    add_bias.declare_imported_user_function(UserExternalName::new(1, bias.as_u32()));
    define(module, "add_bias", add_bias);
    define(module, "entry", entry)
}

#[expect(unsafe_code, reason = "runs JIT code")]
fn run_program(mut module: GvnModule<JITModule>) -> i64 {
    let (id, ctx) = define_program(&mut module);
    assert!(module.gvn().stats().total() > 0);
    assert_eq!(ctx.func.to_string().matches("imul").count(), 1);
    module.finalize_definitions().unwrap();
    // SAFETY: this is the entry's signature, in the host's calling convention.
    let entry: extern "C" fn(i64, i64) -> i64 =
        unsafe { std::mem::transmute(module.get_finalized_function(id)) };
    entry(6, 7)
}

fn bytes(ctx: &Context) -> &[u8] {
    ctx.compiled_code().unwrap().code_buffer()
}

fn compile_directly(func: Function, isa: &OwnedTargetIsa) -> Context {
    let mut ctx = Context::for_function(func);
    let mut gvn = Gvn::default();
    let result = gvn.compile(&mut ctx, &**isa, &mut ControlPlane::default());
    result.unwrap();
    ctx
}

#[test]
fn jit_code_runs_at_every_level_and_goal() {
    for level in ["none", "speed"] {
        for &goal in Goal::ALL {
            let isa = host(&[("opt_level", level)]);
            let mut options = Options::default();
            options.goal = goal;
            let wrapped = GvnModule::new(jit(isa.clone()));
            let built = GvnModule::with_isa(isa, |isa| Ok(jit(isa))).unwrap();
            for module in [wrapped, built] {
                let module = module.with_options(options.clone());
                assert_eq!(run_program(module), 2 * 6 * 7 + BIAS);
            }
        }
    }
}

#[test]
fn an_unoptimized_module_gets_the_code_of_compile() {
    let mut module = GvnModule::new(jit(host(&[])));
    let (_, ctx) = define_program(&mut module);
    let entry = parse(PROGRAM, &module).remove(1);
    let direct = compile_directly(entry, &host(&[("opt_level", "speed")]));
    assert_eq!(bytes(&ctx), bytes(&direct));
}

#[test]
fn with_isa_gets_the_code_of_compile_and_canonicalizes_once() {
    let isa = host(&[
        ("opt_level", "speed"),
        ("enable_nan_canonicalization", "true"),
    ]);
    let mut module = GvnModule::with_isa(isa.clone(), |isa| Ok(jit(isa))).unwrap();
    assert!(module.isa().flags().enable_nan_canonicalization());
    let text = "function u0:0(f64) -> f64 {
        block0(v0: f64):
            v1 = fadd v0, v0
            return v1
        }";
    let func = parse(text, &module).remove(0);
    let (_, ctx) = define(&mut module, "double", func.clone());
    assert_eq!(bytes(&ctx), bytes(&compile_directly(func, &isa)));
    assert_eq!(ctx.func.to_string().matches("fcmp").count(), 1);
}

#[test]
fn exception_handlers_reach_the_compiled_code() {
    assert_eq!(define_catcher(GvnModule::new(jit(host(&[])))).pass_alone, 0);
    #[cfg(feature = "jit")]
    {
        let builder = JITBuilder::with_flags(&[("opt_level", "speed")], default_libcall_names());
        assert_eq!(
            define_catcher(GvnModule::jit(builder.unwrap())).pass_alone,
            1
        );
    }
}

fn define_catcher(mut module: GvnModule<JITModule>) -> ModuleTotals {
    let text = "function u0:0(i64) -> i64 tail {
            sig0 = (i64) -> i64 tail
            fn0 = colocated u0:0 sig0
        block0(v0: i64):
            try_call fn0(v0), sig0, block1(ret0), [ tag1: block2(exn0) ]
        block1(v1: i64):
            return v1
        block2(v2: i64):
            v3 = ineg v2
            return v3
        }";
    let func = parse(text, &module).remove(0);
    let (_, ctx) = define(&mut module, "catcher", func);
    let sites = ctx.compiled_code().unwrap().buffer.call_sites();
    let handlers: usize = sites.map(|site| site.exception_handlers.len()).sum();
    assert_eq!(handlers, 1);
    module.totals()
}

#[test]
fn errors_are_those_of_the_inner_module() {
    for level in ["none", "speed"] {
        let mut module = GvnModule::new(jit(host(&[("opt_level", level)])));
        let (id, _) = define_program(&mut module);
        let mut again = Context::for_function(parse(PROGRAM, &module).remove(1));
        let result = module.define_function(id, &mut again);
        assert!(matches!(result, Err(ModuleError::DuplicateDefinition(_))));

        let text = "function u0:2(i64) -> i64 {\nblock0(v0: i64):\nv1 = ineg v0\n}";
        let mut invalid = Context::for_function(parse(text, &module).remove(0));
        let id = module.declare_anonymous_function(&invalid.func.signature);
        let result = module.define_function(id.unwrap(), &mut invalid);
        assert!(matches!(result, Err(ModuleError::Compilation(_))));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn an_object_keeps_its_unwind_info_and_links_into_a_program() {
    use cranelift_object::object::{self, Object, ObjectSection};
    use cranelift_object::{ObjectBuilder, ObjectModule};
    use std::process::Command;

    let isa = host(&[("opt_level", "speed"), ("is_pic", "true")]);
    let mut module = GvnModule::with_isa(isa, |isa| {
        let mut builder = ObjectBuilder::new(isa, "program", default_libcall_names())?;
        builder.unwind_info(true);
        Ok(ObjectModule::new(builder))
    })
    .unwrap();
    define_program(&mut module);
    let object = module.into_inner().finish().emit().unwrap();

    let file = object::File::parse(&*object).unwrap();
    let frames = file.section_by_name(".eh_frame").unwrap();
    assert_eq!(frames.relocations().count(), 2, "one for each function");

    let folder = tempfile::tempdir().unwrap();
    let main = r#"#include <stdio.h>
        long entry(long, long);
        int main(void) { printf("%ld", entry(6, 7)); }"#;
    std::fs::write(folder.path().join("main.c"), main).unwrap();
    std::fs::write(folder.path().join("program.o"), &object).unwrap();
    let mut cc = Command::new("cc");
    cc.current_dir(&folder)
        .args(["main.c", "program.o", "-o", "program"]);
    assert!(cc.status().unwrap().success());
    let output = Command::new(folder.path().join("program")).output();
    let printed = String::from_utf8(output.unwrap().stdout).unwrap();
    assert_eq!(printed, (2 * 6 * 7 + BIAS).to_string());
}

/// Where Cranelift's optimizer and the pipeline both change much.
fn sample() -> Vec<Function> {
    let text = include_str!("../samples/compressor.clif");
    let mut functions = cranelift_reader::parse_functions(text).unwrap();
    functions.retain(|func| func.dfg.ext_funcs.is_empty() && func.dfg.num_insts() < 400);
    assert!(functions.len() > 2);
    functions
}

fn compile_stock(func: Function, isa: &OwnedTargetIsa) -> Context {
    let mut ctx = Context::for_function(func);
    ctx.compile(&**isa, &mut ControlPlane::default()).unwrap();
    ctx
}

/// Defines each function of the sample twice, with the pass on and off.
fn assert_gives_our_bytes_or_stock(mut module: GvnModule<impl Module>, isa: &OwnedTargetIsa) {
    let (functions, mut total) = (sample(), 0);
    for (index, func) in functions.iter().enumerate() {
        let (ours, stock) = (
            compile_directly(func.clone(), isa),
            compile_stock(func.clone(), isa),
        );
        let mut off = Context::for_function(func.clone());
        let mut gvn = Gvn::new("off".parse().unwrap());
        gvn.run(&mut off.func).unwrap();
        (gvn.compile(&mut off, &**isa, &mut ControlPlane::default())).unwrap();
        assert!(bytes(&off) == bytes(&stock) && gvn.stats().total() == 0);
        for (enabled, expected) in [(true, ours), (false, stock)] {
            module.set_enabled(enabled);
            assert_eq!(module.runs_whole_pipeline(), enabled);
            let (_, ctx) = define(&mut module, &format!("f{index}{enabled}"), func.clone());
            assert!(bytes(&ctx) == bytes(&expected), "{} {enabled}", func.name);
            total += bytes(&ctx).len() as u64;
        }
    }
    let (totals, count) = (module.totals(), functions.len() as u64);
    assert_eq!((totals.functions, totals.without_pass), (2 * count, count));
    assert_eq!(
        (totals.bytes, totals.pass_alone, totals.bypassed),
        (total, 0, 0)
    );
    assert!(totals.rewrites.total() > count);
}

#[test]
fn each_constructor_gives_the_whole_pipeline_or_stock_bytes_at_any_level() {
    for level in ["none", "speed", "speed_and_size"] {
        let isa = host(&[("opt_level", level), ("preserve_frame_pointers", "true")]);
        let built = GvnModule::with_isa(isa.clone(), |isa| Ok(jit(isa)));
        assert_gives_our_bytes_or_stock(built.unwrap(), &isa);
        #[cfg(feature = "jit")]
        {
            let builder = JITBuilder::with_isa(isa.clone(), default_libcall_names());
            assert_gives_our_bytes_or_stock(GvnModule::jit(builder), &isa);
        }
        #[cfg(feature = "object")]
        {
            let module = GvnModule::object(isa.clone(), "sample", default_libcall_names());
            assert_gives_our_bytes_or_stock(module.unwrap(), &isa);
        }
    }
}

#[cfg(feature = "jit")]
#[test]
fn finished_bytes_keep_their_relocations() {
    let builder = JITBuilder::with_flags(&[("opt_level", "speed")], default_libcall_names());
    assert_eq!(
        run_program(GvnModule::jit(builder.unwrap())),
        2 * 6 * 7 + BIAS
    );
}

#[cfg(feature = "object")]
#[test]
fn an_object_with_the_pass_off_is_the_stock_file() {
    use cranelift_object::{ObjectBuilder, ObjectModule};
    let isa = host(&[("opt_level", "speed"), ("is_pic", "true")]);
    let builder = ObjectBuilder::new(isa.clone(), "program", default_libcall_names());
    let mut stock = ObjectModule::new(builder.unwrap());
    define_program(&mut stock);
    let module = GvnModule::object(isa, "program", default_libcall_names()).unwrap();
    let mut module = module.with_options("off".parse().unwrap());
    define_program(&mut module);
    assert_eq!(
        module.finish().emit().unwrap(),
        stock.finish().emit().unwrap()
    );
}

thread_local! {
    static WARNINGS: RefCell<Vec<String>> = RefCell::default();
}

/// Keeps each thread's warnings.
struct Recorder;

impl log::Log for Recorder {
    fn enabled(&self, _: &log::Metadata) -> bool {
        true
    }

    fn log(&self, record: &log::Record) {
        WARNINGS.with_borrow_mut(|all| all.push(record.args().to_string()));
    }

    fn flush(&self) {}
}

#[test]
fn the_pass_alone_says_so_once() {
    log::set_logger(&Recorder).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    for (level, alone) in [("none", 0), ("speed", 2)] {
        let mut module = GvnModule::new(jit(host(&[("opt_level", level)])));
        assert_eq!(module.runs_whole_pipeline(), alone == 0);
        define_program(&mut module);
        assert_eq!(module.totals().pass_alone, alone);
        assert_eq!(WARNINGS.take().len(), usize::from(alone > 0));
    }
}

#[test]
fn totals_show_what_bypassed_the_wrapper() {
    let mut module = GvnModule::new(jit(host(&[])));
    let signature = module.make_signature();
    let inner: &mut JITModule = &mut module;
    define_program(inner);
    (module.declare_function("imported", Linkage::Import, &signature)).unwrap();
    let totals = module.totals();
    assert_eq!((totals.functions, totals.bypassed), (0, 2));
    assert!(totals.to_string().contains("2 more bypassed"));
}

#[test]
fn options_come_from_the_environment() {
    assert!(
        !Options::from_env("NO_SUCH_VARIABLE_OF_CLIF_GVN")
            .unwrap()
            .off
    );
    let error = Options::from_env("CARGO_PKG_NAME").unwrap_err().to_string();
    let name = env!("CARGO_PKG_NAME");
    assert!(error.starts_with(&format!("CARGO_PKG_NAME: unknown option `{name}")));
}
