//! The rare features of a function that change what may be done to it.

use cranelift_codegen::ir::{Function, InstructionData, Opcode};

#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    /// It names a block outside its control-flow graph, so it is left alone.
    pub names_handlers: bool,
    /// It holds references that a collector may move at a call.
    pub has_stack_maps: bool,
    /// It can find its own frame without `stack_addr`.
    pub reads_frame: bool,
    pub has_spectre_guards: bool,
}

impl Survey {
    pub fn of(func: &Function) -> Self {
        let mut survey = Self::default();
        for block in func.layout.blocks() {
            for inst in func.layout.block_insts(block) {
                let data: &InstructionData = &func.dfg.insts[inst];
                match data.opcode() {
                    Opcode::GetExceptionHandlerAddress => survey.names_handlers = true,
                    Opcode::GetFramePointer | Opcode::GetStackPointer => survey.reads_frame = true,
                    Opcode::SelectSpectreGuard => survey.has_spectre_guards = true,
                    op if op.is_call() => {
                        survey.has_stack_maps |= func.dfg.user_stack_map_entries(inst).is_some()
                    }
                    _ => {}
                }
            }
        }
        survey
    }
}
