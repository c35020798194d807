//! The rare features of a function that change what may be done to it.

use cranelift_codegen::ir::{DataFlowGraph, Function, Inst, Opcode};

#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    pub insts: usize,
    /// It names a block outside its control-flow graph, so it is left alone.
    pub names_handlers: bool,
    /// It holds references that a collector may move at a call.
    pub has_stack_maps: bool,
    /// It can find its own frame without `stack_addr`.
    pub reads_frame: bool,
}

impl Survey {
    pub fn of(func: &Function) -> Self {
        let mut survey = Self::default();
        for block in func.layout.blocks() {
            for inst in func.layout.block_insts(block) {
                survey.visit(&func.dfg, inst);
            }
        }
        survey
    }

    fn visit(&mut self, dfg: &DataFlowGraph, inst: Inst) {
        self.insts += 1;
        match dfg.insts[inst].opcode() {
            Opcode::GetExceptionHandlerAddress => self.names_handlers = true,
            Opcode::GetFramePointer | Opcode::GetStackPointer => self.reads_frame = true,
            op if op.is_call() => self.has_stack_maps |= dfg.user_stack_map_entries(inst).is_some(),
            _ => {}
        }
    }
}
