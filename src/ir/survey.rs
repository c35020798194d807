//! The rare features of a function that change what may be done to it.

use super::expr::definition;
use cranelift_codegen::ir::{DataFlowGraph, Function, Inst, InstructionData, Opcode, Value, types};

#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    pub insts: usize,
    /// It names a block outside its control-flow graph, so it is left alone.
    pub names_handlers: bool,
    /// It holds references that a collector may move at a call.
    pub has_stack_maps: bool,
    /// It can find its own frame without `stack_addr`.
    pub reads_frame: bool,
    /// It computes with vectors or `i128`, or on float constants alone.
    pub has_foreign_algebra: bool,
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
        let data = &dfg.insts[inst];
        match data.opcode() {
            Opcode::Iconst => {}
            Opcode::GetExceptionHandlerAddress => self.names_handlers = true,
            Opcode::GetFramePointer | Opcode::GetStackPointer => self.reads_frame = true,
            op if op.is_call() => self.has_stack_maps |= dfg.user_stack_map_entries(inst).is_some(),
            _ => {
                if let Some(&result) = dfg.inst_results(inst).first() {
                    let (ty, args) = (dfg.value_type(result), dfg.inst_args(inst));
                    self.has_foreign_algebra |= ty.is_vector()
                        || ty == types::I128
                        || ty.is_float()
                            && !args.is_empty()
                            && args.iter().all(|&arg| is_literal(dfg, arg));
                }
            }
        }
    }
}

fn is_literal(dfg: &DataFlowGraph, value: Value) -> bool {
    use InstructionData::{UnaryIeee32, UnaryIeee64, UnaryImm};
    definition(dfg, value).is_some_and(|inst| {
        matches!(
            dfg.insts[inst],
            UnaryImm { .. } | UnaryIeee32 { .. } | UnaryIeee64 { .. }
        )
    })
}
