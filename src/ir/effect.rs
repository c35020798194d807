//! What an instruction does besides computing its results.

use cranelift_codegen::ir::{
    ArgumentPurpose, DataFlowGraph, Function, Inst, InstructionData, Opcode, Value, ValueDef,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effect {
    /// Nothing.
    Pure,
    /// It may trap, and a second copy with the same operands does not.
    Check,
    /// A plain load.
    Load,
    /// A plain store.
    Store,
    /// It picks the next block, and nothing else.
    Branch,
    /// Anything at all: it may read and write every byte that has escaped.
    Opaque,
}

impl Effect {
    #[inline]
    pub fn of(data: &InstructionData) -> Self {
        match *data {
            _ if !crate::release::is_known(data.opcode()) => Self::Opaque,
            InstructionData::Load { .. } => Self::Load,
            InstructionData::Store { .. } => Self::Store,
            InstructionData::Jump { .. }
            | InstructionData::Brif { .. }
            | InstructionData::BranchTable { .. } => Self::Branch,
            InstructionData::UnaryImm { .. } | InstructionData::IntCompare { .. } => Self::Pure,
            _ => Self::of_opcode(data.opcode()),
        }
    }

    #[inline]
    fn of_opcode(op: Opcode) -> Self {
        if op.is_call()
            || op.is_terminator()
            || op.can_load()
            || op.can_store()
            || op.other_side_effects()
        {
            Self::Opaque
        } else if !op.can_trap() {
            Self::Pure
        } else if op.side_effects_idempotent() {
            Self::Check
        } else {
            Self::Opaque
        }
    }
}

/// Whether `inst` may go once its results are unused.
#[inline]
pub(crate) fn is_removable(dfg: &DataFlowGraph, inst: Inst) -> bool {
    match dfg.insts[inst] {
        InstructionData::Load { flags, .. } => dfg.mem_flags[flags].notrap(),
        ref data => Effect::of(data) == Effect::Pure,
    }
}

/// Whether `inst` gives the same results wherever its operands are available.
#[inline]
pub(crate) fn is_movable(dfg: &DataFlowGraph, inst: Inst) -> bool {
    match dfg.insts[inst] {
        InstructionData::Load { flags, .. } => {
            let flags = dfg.mem_flags[flags];
            flags.notrap() && flags.readonly() && flags.can_move()
        }
        ref data => Effect::of(data) == Effect::Pure,
    }
}

/// Whether the next instruction in the layout may not be the next to run.
#[inline]
pub(crate) fn may_stop(dfg: &DataFlowGraph, inst: Inst) -> bool {
    match dfg.insts[inst] {
        InstructionData::Load { flags, .. } | InstructionData::Store { flags, .. } => {
            !dfg.mem_flags[flags].notrap()
        }
        ref data => Effect::of(data) != Effect::Pure,
    }
}

/// Whether a runtime or a debugger knows `inst` by a stack map or tags.
pub(crate) fn has_metadata(func: &Function, inst: Inst) -> bool {
    func.dfg.user_stack_map_entries(inst).is_some() || func.debug_tags.has(inst)
}

/// Whether another thread, a collector or a debugger counts on `inst` being there.
#[inline]
pub(crate) fn is_fixture(func: &Function, inst: Inst) -> bool {
    use Opcode::*;
    match func.dfg.insts[inst].opcode() {
        AtomicLoad | AtomicStore | AtomicRmw | AtomicCas | Fence | SequencePoint => true,
        opcode => opcode.is_call() && has_metadata(func, inst),
    }
}

/// Whether `value` can be neither a collected reference nor derived from one.
pub(crate) fn is_never_derived(func: &Function, value: Value) -> bool {
    use Opcode::*;
    match func.dfg.value_def(value) {
        ValueDef::Result(inst, _) => {
            let data = &func.dfg.insts[inst];
            matches!(data.opcode(), Fadd | Fsub | Fmul | Fdiv | Fma | Sqrt)
                || Effect::of(data) == Effect::Pure && func.dfg.inst_args(inst).is_empty()
        }
        _ => func.special_param(ArgumentPurpose::VMContext) == Some(value),
    }
}
