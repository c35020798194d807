//! `--target` and `--set`: the machine to compile for, and Cranelift's settings.

use crate::output;
use anyhow::{Context, Result, anyhow, bail};
use cranelift_codegen::ir::Type;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, Flags, SetError};

const KNOWN_TARGETS: &str = "x86_64, aarch64, riscv64, s390x, pulley32, pulley64 or a full triple";

#[derive(clap::Args)]
#[command(next_help_heading = "Target")]
pub struct TargetArgs {
    /// x86_64, aarch64, riscv64, s390x, pulley32, pulley64 or a triple, then any
    /// CPU features, as in 'x86_64 haswell' [default: the host]
    #[arg(long)]
    target: Option<String>,

    /// A Cranelift setting or CPU feature (repeatable)
    #[arg(long = "set", value_name = "NAME[=VALUE]")]
    settings: Vec<String>,
}

/// The machine that the command line asks for.
pub struct Target {
    machine: isa::Builder,
    /// The `--set` flags that all targets share. They override a file's own.
    shared: Vec<String>,
    /// Whether the user named a machine or one of its features.
    pub explicit: bool,
}

impl Target {
    pub fn new(args: &TargetArgs) -> Result<Self> {
        let mut words = args.target.as_deref().unwrap_or("host").split_whitespace();
        let mut target = Self {
            machine: lookup(words.next().unwrap_or_default())?,
            shared: Vec::new(),
            explicit: args.target.is_some(),
        };
        for setting in words.chain(args.settings.iter().map(String::as_str)) {
            target.add(setting)?;
        }
        Ok(target)
    }

    fn add(&mut self, setting: &str) -> Result<()> {
        let result = match apply(&mut settings::builder(), setting) {
            Ok(()) => {
                if setting.starts_with("opt_level=") && setting != "opt_level=speed" {
                    let why = "the command chooses the level of each compile";
                    output::diagnose("warning", format_args!("`{setting}` is ignored: {why}"));
                }
                self.shared.push(setting.to_owned());
                Ok(())
            }
            Err(SetError::BadName(_)) => {
                self.explicit = true;
                apply(&mut self.machine, setting)
            }
            Err(error) => Err(error),
        };
        result.map_err(|error| match error {
            SetError::BadName(name) => {
                anyhow!("unknown setting `{name}` for {}", self.machine.triple())
            }
            SetError::BadType => anyhow!("setting `{setting}` needs a value, as in NAME=VALUE"),
            SetError::BadValue(expected) => anyhow!("bad setting `{setting}`: expected {expected}"),
        })
    }

    /// The type of a pointer, if the user named the machine.
    pub fn chosen_pointer(&self) -> Option<Type> {
        (self.explicit).then(|| Type::triple_pointer_type(self.machine.triple()))
    }

    /// A file's flags with `--set` on top.
    pub fn flags(&self, file: &Flags) -> Result<Flags> {
        amend_flags(file, &self.shared)
    }

    /// The machine with a file's flags, at `opt_level=speed` with the verifier off.
    pub fn isa(&self, file: &Flags) -> Result<OwnedTargetIsa> {
        self.finish(&self.machine, file)
    }

    /// The same for a machine that a file names.
    pub fn adopt(&self, own: &dyn TargetIsa) -> Result<OwnedTargetIsa> {
        self.finish(&isa::Builder::from_target_isa(own), own.flags())
    }

    fn finish(&self, machine: &isa::Builder, file: &Flags) -> Result<OwnedTargetIsa> {
        let flags = amend_flags(
            &self.flags(file)?,
            &["opt_level=speed", "enable_verifier=false"],
        )?;
        let isa = machine.finish(flags);
        isa.with_context(|| format!("bad settings for {}", machine.triple()))
    }
}

/// The machine that runs this command, with the features of its CPU.
pub fn host() -> Result<isa::Builder> {
    cranelift_native::builder().map_err(|why| anyhow!("{why}; name a --target"))
}

fn lookup(name: &str) -> Result<isa::Builder> {
    let triple = match name {
        "host" => return host(),
        "x86-64" => "x86_64",
        "pulley" => "pulley64",
        other => other,
    };
    match triple.parse().map(isa::lookup) {
        Ok(Ok(machine)) => Ok(machine),
        Ok(Err(_)) => bail!("Cranelift has no back end for target `{name}`; use {KNOWN_TARGETS}"),
        Err(_) => bail!("unknown target `{name}`; use {KNOWN_TARGETS}"),
    }
}

fn apply(builder: &mut dyn Configurable, setting: &str) -> Result<(), SetError> {
    match setting.split_once('=') {
        Some((name, value)) => builder.set(name, value),
        None => builder.enable(setting),
    }
}

/// `flags` with each `NAME[=VALUE]` of `changes` applied.
pub fn amend_flags(flags: &Flags, changes: &[impl AsRef<str>]) -> Result<Flags> {
    let mut builder = settings::builder();
    for flag in flags.iter() {
        builder.set(flag.name, &flag.value_string())?;
    }
    for change in changes {
        apply(&mut builder, change.as_ref())?;
    }
    Ok(Flags::new(builder))
}

/// `isa` with each `NAME[=VALUE]` of `changes` applied to its shared flags.
pub fn amend(isa: &dyn TargetIsa, changes: &[&str]) -> Result<OwnedTargetIsa> {
    Ok(isa::Builder::from_target_isa(isa).finish(amend_flags(isa.flags(), changes)?)?)
}

/// Each shared flag that is not at its default, as its name and value.
pub fn changed_flags(flags: &Flags) -> Vec<(&'static str, String)> {
    changed(flags.iter(), Flags::new(settings::builder()).iter())
}

/// `isa` as a `target` line or `--target` spells it: the triple, then its features.
pub fn describe(isa: &dyn TargetIsa) -> Result<String> {
    let plain = isa::lookup(isa.triple().clone())?.finish(isa.flags().clone())?;
    let mut words = vec![isa.triple().to_string()];
    for (name, value) in changed(isa.isa_flags(), plain.isa_flags()) {
        words.push(match value.as_str() {
            "true" => name.to_owned(),
            _ => format!("{name}={value}"),
        });
    }
    Ok(words.join(" "))
}

fn changed(
    values: impl IntoIterator<Item = settings::Value>,
    defaults: impl IntoIterator<Item = settings::Value>,
) -> Vec<(&'static str, String)> {
    std::iter::zip(values, defaults)
        .filter(|(value, default)| value.value_string() != default.value_string())
        .map(|(value, _)| (value.name, value.value_string()))
        .collect()
}
