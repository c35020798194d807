//! Cranelift's verifier, with or without a target.

use crate::{panics, target};
use anyhow::{Context, Result, bail};
use cranelift_codegen::ir::Function;
use cranelift_codegen::settings::FlagsOrIsa;
use cranelift_codegen::verifier::VerifierError;
use cranelift_codegen::verify_function;

/// The first thing that is wrong with `func`, if anything is.
pub fn first_error(func: &Function, flags: FlagsOrIsa) -> Result<Option<VerifierError>> {
    let errors = panics::catch("the verifier", || Ok(verify_function(func, flags).err()))?;
    match errors.and_then(|errors| errors.0.into_iter().next()) {
        // The pinned register and the frame pointer verify only for some machine.
        Some(error) if flags.isa.is_none() && error.message.ends_with("an ISA!") => {
            let host = target::host()?.finish(flags.flags.clone())?;
            first_error(func, (&*host).into())
        }
        error => Ok(error),
    }
}

/// Fails unless `func` is valid.
pub fn check(func: &Function, flags: FlagsOrIsa) -> Result<()> {
    match first_error(func, flags)? {
        Some(error) => bail!("fails the verifier: {error}"),
        None => Ok(()),
    }
}

/// Fails unless what the pass produced is valid.
pub fn check_output(func: &Function, flags: FlagsOrIsa) -> Result<()> {
    check(func, flags).context("the pass produced invalid IR, which is a bug in clif-gvn")
}
