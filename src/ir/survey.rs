//! The rare features of a function that change what may be done to it.

use cranelift_codegen::ir::{Function, Inst, InstructionData, MemFlags, Opcode, Value, ValueDef};

#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    pub insts: usize,
    pub returns: usize,
    pub notrap_stores: usize,
    /// It names a block outside its control-flow graph, so it is left alone.
    pub names_handlers: bool,
    /// It holds references that a collector may move at a call.
    pub has_stack_maps: bool,
    /// It can find its own frame without `stack_addr`.
    pub reads_frame: bool,
    pub has_guards: bool,
    /// Some load has a [`movable_address`].
    pub has_movable_loads: bool,
    /// A bit for each alias region that it stores to, modulo 64.
    written_regions: u64,
    /// The same for those that it has `readonly` loads from.
    readonly_regions: u64,
}

impl Survey {
    pub fn of(func: &Function) -> Self {
        let mut survey = Self::default();
        for block in func.layout.blocks() {
            for inst in func.layout.block_insts(block) {
                survey.visit(func, inst);
            }
        }
        survey
    }

    /// Whether it may store to a named region from which it has a `readonly` load.
    pub fn may_write_readonly_region(&self) -> bool {
        self.written_regions & self.readonly_regions != 0
    }

    fn visit(&mut self, func: &Function, inst: Inst) {
        let dfg = &func.dfg;
        let region_bit = |flags: MemFlags| {
            let region = dfg.mem_flags[flags].alias_region();
            region.map_or(0, |region| 1 << (region.as_u32() % u64::BITS))
        };
        self.insts += 1;
        match dfg.insts[inst] {
            InstructionData::Load { flags, .. } => {
                self.has_movable_loads |= movable_address(func, inst).is_some();
                if dfg.mem_flags[flags].readonly() {
                    self.readonly_regions |= region_bit(flags);
                }
            }
            InstructionData::Store { flags, .. }
            | InstructionData::StoreNoOffset { flags, .. }
            | InstructionData::AtomicRmw { flags, .. }
            | InstructionData::AtomicCas { flags, .. } => {
                self.written_regions |= region_bit(flags);
                self.notrap_stores += usize::from(dfg.mem_flags[flags].notrap());
            }
            ref data => match data.opcode() {
                Opcode::GetExceptionHandlerAddress => self.names_handlers = true,
                Opcode::GetFramePointer | Opcode::GetStackPointer => self.reads_frame = true,
                Opcode::Return => self.returns += 1,
                Opcode::SelectSpectreGuard => self.has_guards = true,
                op if op.is_call() => {
                    self.has_stack_maps |= dfg.user_stack_map_entries(inst).is_some()
                }
                _ => {}
            },
        }
    }
}

/// The address of a `can_move` load, unless it is an argument of the function,
/// which is available everywhere already.
#[inline]
pub(crate) fn movable_address(func: &Function, inst: Inst) -> Option<Value> {
    match func.dfg.insts[inst] {
        InstructionData::Load { flags, arg, .. }
            if func.dfg.mem_flags[flags].can_move() && !is_argument(func, arg) =>
        {
            Some(arg)
        }
        _ => None,
    }
}

/// Whether `value` is a parameter of the entry block.
#[inline]
pub(crate) fn is_argument(func: &Function, value: Value) -> bool {
    matches!(func.dfg.value_def(value), ValueDef::Param(block, _) if Some(block) == func.layout.entry_block())
}
