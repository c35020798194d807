//! Reads the `test` lines at the top of a file.

use super::directives;
use crate::input::ClifFile;
use crate::promises;
use anyhow::{Context, Result, bail, ensure};
use clif_gvn::Options;
use cranelift_reader::{TestCommand, TestOption};

/// The kinds of test that Cranelift's own runner knows, or once knew.
const CRANELIFT_TESTS: &str = "alias-analysis binemit cat compile dce domtree inline interpret \
    legalizer licm optimize peepmatic postopt preopt print-cfg regalloc rodata run safepoints \
    shrink simple-gvn simple_preopt stack_maps unwind verifier";

/// The options of the pass that a `test gvn` line may set.
const PASS_OPTIONS: &[&str] = &[
    "goal",
    "disable",
    "assume-bound",
    "assume-pure",
    "assume-readonly",
];

/// One way to run the pass: a `test gvn` line, on top of the command's flags.
pub struct Variant {
    pub options: Options,
    /// Directives see the output of the whole pipeline.
    pub pipeline: bool,
    pub precise_output: bool,
}

pub struct Header {
    pub variants: Vec<Variant>,
    /// The file is written for this pass, not for Cranelift's runner. So its
    /// directives describe our output, and a wrong `run` line is a failure.
    pub ours: bool,
    pub jit: bool,
    pub interpret: bool,
    /// The file holds invalid functions on purpose.
    pub tests_verifier: bool,
}

impl Header {
    pub fn read(file: &ClifFile, options: &Options) -> Result<Self> {
        let commands = &file.parsed.commands;
        let mut variants = Vec::new();
        for command in commands {
            let place = || format!("{}:{}", file.name, file.line_of(command.command));
            match command.command {
                "gvn" => variants.push(Variant::read(command, file, options).with_context(place)?),
                name if CRANELIFT_TESTS.split(' ').any(|known| known == name) => {}
                name => bail!("{}: unknown test `{name}`; try `test gvn`", place()),
            }
        }
        let has = |name| commands.iter().any(|command| command.command == name);
        let ours = commands.is_empty() || has("gvn");
        for comment in file.parsed.preamble_comments.iter().filter(|_| ours) {
            if let Some((kind, _)) = comment.text[1..].trim_start().split_once(':')
                && (kind == "run" || directives::COUNTS.contains(&kind))
            {
                let (name, line) = (file.name, file.line_of(comment.text));
                bail!("{name}:{line}: this `{kind}` line must follow its function");
            }
        }
        if variants.is_empty() {
            variants.push(Variant::plain(options));
        }
        Ok(Self {
            variants,
            ours,
            jit: ours || has("run") || !has("interpret"),
            interpret: has("interpret"),
            tests_verifier: has("verifier"),
        })
    }
}

impl Variant {
    fn plain(options: &Options) -> Self {
        Self {
            options: options.clone(),
            pipeline: false,
            precise_output: false,
        }
    }

    fn read(command: &TestCommand, file: &ClifFile, options: &Options) -> Result<Self> {
        let mut variant = Self::plain(options);
        for option in &command.options {
            match *option {
                TestOption::Flag("pipeline") => variant.pipeline = true,
                TestOption::Flag("precise-output") => variant.precise_output = true,
                TestOption::Value(name, _) if PASS_OPTIONS.contains(&name) => {
                    let text = option.to_string();
                    variant.options.amend(&text)?;
                    for promise in promises::stated(&text.parse()?) {
                        let mut functions = file.parsed.functions.iter();
                        ensure!(
                            functions.any(|(func, _)| promise.matches(func)),
                            "`{option}` matches no {} in this file",
                            promise.subject()
                        );
                    }
                }
                _ => bail!(
                    "unknown option `{option}`; expected goal=GOAL, disable=STAGE,..., \
                     assume-bound=DESCRIPTION>=N, assume-pure=NAME,..., \
                     assume-readonly=NAME,..., pipeline or precise-output"
                ),
            }
        }
        Ok(variant)
    }
}
