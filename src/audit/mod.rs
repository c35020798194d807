//! What `Options::verify` checks after each stage: Cranelift's verifier, and the
//! rules that no run of the function would reveal.
//!
//! It compares the function before and after, in linear time. It shares no code
//! with the editor's gate, whose work it checks.

mod addresses;
mod crossings;
mod guards;
mod verifier;

use crate::Stage;
use crate::analysis::flow::Flow;
use crate::editor::{Basis, Editor, Step};
use crate::ir::callees::Callees;
use cranelift_codegen::CodegenResult;
use cranelift_codegen::ir::{Function, Inst, Opcode};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::verifier::{VerifierError, VerifierErrors};
pub(crate) use verifier::verify;

/// An instruction at which a rule is broken, and how.
type Finding = (Inst, String);

/// A function with its control flow.
#[derive(Clone, Copy)]
struct Version<'a> {
    func: &'a Function,
    flow: &'a Flow,
    callees: &'a Callees,
}

impl<'a> Version<'a> {
    fn insts(self) -> impl Iterator<Item = Inst> + 'a {
        self.flow.insts(self.func)
    }

    fn has(self, inst: Inst) -> bool {
        self.func.layout.inst_block(inst).is_some()
    }
}

/// The function as it was before a stage.
pub(crate) struct Audit(Function);

impl Audit {
    pub fn before(func: &Function) -> Self {
        Self(func.clone())
    }

    pub fn after(
        self,
        editor: &mut Editor,
        isa: Option<&dyn TargetIsa>,
        stage: Stage,
    ) -> CodegenResult<()> {
        let when = format!("after stage `{stage}`");
        verify(&editor.func, isa, &when)?;
        let log = editor.take_log();
        let entry = editor.func.layout.first_inst(editor.flow.rpo[0]);
        let stale = editor.stale_analysis().zip(entry);
        let stale =
            stale.map(|(name, inst)| (inst, format!("the cached analysis `{name}` was stale")));
        match stale.or_else(|| compare(&self.0, &editor.func, &editor.callees, &log).err()) {
            None => Ok(()),
            Some((inst, message)) => {
                let error = VerifierError {
                    location: inst.into(),
                    context: Some(editor.func.dfg.display_inst(inst).to_string()),
                    message: format!("{when}: {message}"),
                };
                Err(VerifierErrors(vec![error]).into())
            }
        }
    }
}

/// `log` says which values gave way to which, and on what basis.
fn compare(
    before: &Function,
    after: &Function,
    callees: &Callees,
    log: &[(Basis, Step)],
) -> Result<(), Finding> {
    let [old_flow, new_flow] = [before, after].map(|func| {
        let mut flow = Flow::default();
        flow.compute(func);
        flow
    });
    let before = Version {
        func: before,
        flow: &old_flow,
        callees,
    };
    let after = Version {
        func: after,
        flow: &new_flow,
        callees,
    };
    fixtures(before, after)?;
    guards::compare(before, after, log)?;
    addresses::compare(before, after)?;
    crossings::compare(before, after, log)
}

/// Atomics, stack maps and debug tags are all there, unless their block is gone.
fn fixtures(before: Version, after: Version) -> Result<(), Finding> {
    use Opcode::*;
    let traits = |version: Version, inst| {
        let (func, opcode) = (version.func, version.func.dfg.insts[inst].opcode());
        let is_atomic = matches!(
            opcode,
            AtomicLoad | AtomicStore | AtomicRmw | AtomicCas | Fence
        );
        let stack_map = func.dfg.user_stack_map_entries(inst).map(<[_]>::to_vec);
        let tags = func.debug_tags.get(inst).to_vec();
        let is_there = version.has(inst) && (is_atomic || stack_map.is_some() || !tags.is_empty());
        is_there.then_some((opcode, stack_map, tags))
    };
    let blocks = before
        .flow
        .rpo
        .iter()
        .filter(|&&block| after.func.layout.is_block_inserted(block));
    let mut insts = blocks.flat_map(|&block| before.func.layout.block_insts(block));
    match insts
        .find(|&inst| traits(before, inst).is_some_and(|old| Some(old) != traits(after, inst)))
    {
        Some(inst) => Err((inst, "an atomic, a stack map or a debug tag is gone".into())),
        None => Ok(()),
    }
}

#[cfg(test)]
mod tests;
