//! Parsing, targets and the two ways into the pass.

use clif_gvn::{Goal, Gvn, Options};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{Function, Inst, Opcode};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};

/// The pass alone, or the pipeline for the host.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Entry {
    Alone,
    Pipeline,
}

pub const ENTRIES: [Entry; 2] = [Entry::Alone, Entry::Pipeline];
pub const GOALS: [Goal; 2] = [Goal::Speed, Goal::Size];

impl Entry {
    pub fn apply(self, gvn: &mut Gvn, func: &Function) -> Function {
        let mut ctx = Context::for_function(func.clone());
        match self {
            Self::Alone => gvn.run(&mut ctx.func),
            Self::Pipeline => gvn.prepare(&mut ctx, &*host(&[]), &mut ControlPlane::default()),
        }
        .unwrap_or_else(|error| panic!("{}: {error:?}", func.name));
        ctx.func
    }
}

/// A context that verifies after each stage.
pub fn gvn(choose: impl FnOnce(&mut Options)) -> Gvn {
    let mut options = Options::default();
    options.verify = true;
    choose(&mut options);
    Gvn::new(options)
}

/// The host at `opt_level=speed`, with further `flags`.
pub fn host(flags: &[(&str, &str)]) -> OwnedTargetIsa {
    let mut builder = settings::builder();
    let usual = [("opt_level", "speed"), ("preserve_frame_pointers", "true")];
    for (name, value) in usual.iter().chain(flags) {
        builder.set(name, value).unwrap();
    }
    let isa = cranelift_native::builder().unwrap();
    isa.finish(settings::Flags::new(builder)).unwrap()
}

pub fn parse_all(text: &str) -> Vec<Function> {
    cranelift_reader::parse_functions(text).unwrap()
}

pub fn parse(text: &str) -> Function {
    parse_all(text).remove(0)
}

/// The function called `%name` in a filetest.
pub fn named(text: &str, name: &str) -> Function {
    let is_wanted = |func: &Function| func.name.to_string() == format!("%{name}");
    parse_all(text).into_iter().find(is_wanted).unwrap()
}

pub fn insts(func: &Function) -> impl Iterator<Item = Inst> {
    let layout = &func.layout;
    layout.blocks().flat_map(|block| layout.block_insts(block))
}

pub fn count(func: &Function, opcode: Opcode) -> usize {
    let matches = |&inst: &Inst| func.dfg.insts[inst].opcode() == opcode;
    insts(func).filter(matches).count()
}
