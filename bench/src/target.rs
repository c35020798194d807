//! The machines that code is measured for.

use anyhow::Result;
use clap::ValueEnum;
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable, OptLevel};
use std::fmt;

/// A Cranelift back end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, ValueEnum)]
pub enum Target {
    /// x86-64 with Haswell's extensions.
    #[value(name = "x86-64", alias = "x86_64")]
    X86_64,
    /// 64-bit Arm.
    Aarch64,
    /// 64-bit RISC-V.
    Riscv64,
    /// IBM Z.
    S390x,
    /// Wasmtime's 64-bit interpreter bytecode.
    Pulley,
}

impl Target {
    /// The target triple.
    pub fn triple(self) -> &'static str {
        match self {
            Self::X86_64 => "x86_64-unknown-linux-gnu",
            Self::Aarch64 => "aarch64-unknown-linux-gnu",
            Self::Riscv64 => "riscv64gc-unknown-linux-gnu",
            Self::S390x => "s390x-unknown-linux-gnu",
            Self::Pulley => "pulley64",
        }
    }

    /// The ISA with the flags that Wasmtime sets, and the verifier off.
    pub fn isa(self, opt_level: OptLevel) -> Result<OwnedTargetIsa> {
        let mut flags = settings::builder();
        flags.set("opt_level", &opt_level.to_string())?;
        flags.set("enable_verifier", "false")?;
        flags.set("probestack_strategy", "inline")?;
        flags.enable("enable_probestack")?;
        flags.enable("enable_llvm_abi_extensions")?;
        flags.enable("enable_multi_ret_implicit_sret")?;
        flags.enable("preserve_frame_pointers")?;
        Ok(self.builder()?.finish(settings::Flags::new(flags))?)
    }

    /// The architecture and its features.
    pub fn builder(self) -> Result<isa::Builder> {
        let mut builder = isa::lookup_by_name(self.triple())?;
        match self {
            Self::X86_64 => builder.enable("haswell")?,
            // SQLite uses SIMD, which that back end cannot lower without them.
            Self::Riscv64 => ["has_v", "zvl128b"]
                .iter()
                .try_for_each(|feature| builder.enable(feature))?,
            _ => {}
        }
        Ok(builder)
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::X86_64 => "x86-64",
            Self::Aarch64 => "aarch64",
            Self::Riscv64 => "riscv64",
            Self::S390x => "s390x",
            Self::Pulley => "pulley",
        })
    }
}
