//! The back ends that cases are optimized and compiled for.

use super::check::{Failure, Fault, catch_panic};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Function, Type};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, Flags};
use std::sync::LazyLock;

/// Each architecture with the least features, and with many.
const MACHINES: [(&str, &[&str]); 10] = [
    ("x86_64", &[]),
    ("x86_64", &["haswell"]),
    ("aarch64", &[]),
    ("aarch64", &["has_lse", "has_fp16"]),
    ("riscv64", &[]),
    ("riscv64", &["has_v", "has_zvl128b", "has_zbb", "has_zfh"]),
    ("s390x", &[]),
    ("s390x", &["z17"]),
    ("pulley64", &[]),
    ("pulley32", &[]),
];

/// The flags that the pass reads, beyond `opt_level=speed`.
const VARIANTS: [(&str, &str); 7] = [
    ("opt_level", "speed"),
    ("opt_level", "speed"),
    ("opt_level", "speed"),
    ("opt_level", "none"),
    ("enable_nan_canonicalization", "true"),
    ("enable_licm", "false"),
    ("enable_alias_analysis", "false"),
];

pub struct Target {
    /// At `opt_level=none`.
    pub plain: OwnedTargetIsa,
    pub variants: [OwnedTargetIsa; VARIANTS.len()],
}

/// Those of the targets that this build of Cranelift has.
pub static TARGETS: LazyLock<Vec<Target>> = LazyLock::new(|| {
    let target = |&(name, features): &(&str, &[&str])| {
        let mut builder = isa::lookup_by_name(name).ok()?;
        for feature in features {
            builder.enable(feature).unwrap();
        }
        let finish = |variant| builder.finish(flags(variant)).unwrap();
        Some(Target {
            plain: finish(("opt_level", "none")),
            variants: VARIANTS.map(finish),
        })
    };
    MACHINES.iter().filter_map(target).collect()
});

fn flags(variant: (&str, &str)) -> Flags {
    let mut flags = settings::builder();
    for (name, value) in [
        ("opt_level", "speed"),
        ("enable_verifier", "false"),
        ("enable_pinned_reg", "true"),
        ("preserve_frame_pointers", "true"),
        ("tls_model", "elf_gd"),
        variant,
    ] {
        let is_known = flags.set(name, value).is_ok();
        assert!(is_known || name == "enable_licm", "no flag `{name}`");
    }
    Flags::new(flags)
}

/// Not every release of Cranelift has this flag.
pub fn enable_licm(flags: &Flags) -> bool {
    let mut flags = flags.iter();
    !flags.any(|flag| flag.name == "enable_licm" && flag.as_bool() == Some(false))
}

/// Some target whose pointers are of this type.
pub fn with_pointer(pointer: Type) -> &'static dyn TargetIsa {
    let mut isas = TARGETS.iter().map(|target| &*target.plain);
    isas.find(|isa| isa.pointer_type() == pointer).unwrap()
}

/// The architecture and the features that are on, as a `target` line has them.
pub fn describe(isa: &dyn TargetIsa) -> String {
    let features = isa.isa_flags().into_iter();
    let features = features.filter(|feature| feature.as_bool() == Some(true));
    features.fold(isa.triple().architecture.to_string(), |text, feature| {
        text + " " + feature.name
    })
}

/// Compiles `func` as it is. A back end may panic on what it cannot lower.
pub fn compile(func: &Function, isa: &dyn TargetIsa) -> Result<(), Failure> {
    let outcome = catch_panic(|| {
        let mut ctx = Context::for_function(func.clone());
        let code = ctx.compile(isa, &mut Default::default());
        Ok(code.map(drop).map_err(|error| error.inner.to_string()))
    });
    let outcome = outcome.unwrap_or_else(|panic| Err(panic.detail));
    outcome.map_err(|detail| Failure::new(Fault::Uncompilable, detail))
}
