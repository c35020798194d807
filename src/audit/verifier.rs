//! Cranelift's verifier, with errors that say when it ran.

use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::verifier::VerifierErrors;
use cranelift_codegen::{CodegenResult, settings, verify_function};

pub(crate) fn verify(
    func: &Function,
    isa: Option<&dyn TargetIsa>,
    when: &str,
) -> CodegenResult<()> {
    let outcome = match isa {
        Some(isa) => verify_function(func, isa),
        None => verify_function(func, &settings::Flags::new(settings::builder())),
    };
    let VerifierErrors(mut errors) = outcome.err().unwrap_or_default();
    // The pinned register and the frame pointer can be checked only for a target.
    errors.retain(|error| isa.is_some() || !error.message.ends_with("an ISA!"));
    for error in &mut errors {
        error.message = format!("{when}: {}", error.message);
    }
    if errors.is_empty() {
        Ok(())
    } else {
        Err(VerifierErrors(errors).into())
    }
}
