//! Branches, and the instructions that test a value against zero.

use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, DataFlowGraph, Function, Inst, InstructionData, Opcode, Value,
};
use std::slice;

/// One destination of a branch. `brif c, b, b` has two edges.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Edge {
    pub from: Block,
    pub branch: Inst,
    /// The position in [`destinations`]. A `br_table`'s default comes first.
    pub index: u32,
}

impl Edge {
    #[inline]
    pub fn call(self, dfg: &DataFlowGraph) -> BlockCall {
        destinations(dfg, self.branch)[self.index as usize]
    }

    #[inline]
    pub fn args(self, dfg: &DataFlowGraph) -> impl ExactSizeIterator<Item = BlockArg> + '_ {
        self.call(dfg).args(&dfg.value_lists)
    }

    /// What it passes for the parameter at `position`.
    #[inline]
    pub fn arg(self, dfg: &DataFlowGraph, position: usize) -> BlockArg {
        let arg = self.args(dfg).nth(position);
        arg.expect("a verified edge passes every parameter")
    }
}

#[inline]
pub(crate) fn destinations(dfg: &DataFlowGraph, inst: Inst) -> &[BlockCall] {
    dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
}

/// The last instruction of a block in the layout.
#[inline]
pub(crate) fn terminator(func: &Function, block: Block) -> Inst {
    func.layout
        .last_inst(block)
        .expect("a verified block ends in a terminator")
}

/// The value that picks a branch's edge.
#[inline]
pub(crate) fn selector(data: &InstructionData) -> Option<Value> {
    match *data {
        InstructionData::Brif { arg, .. } | InstructionData::BranchTable { arg, .. } => Some(arg),
        _ => None,
    }
}

/// The edge that `branch` takes when its selector is `bits`.
pub(crate) fn edge_taken(dfg: &DataFlowGraph, branch: Inst, bits: u64) -> u32 {
    match dfg.insts[branch] {
        InstructionData::BranchTable { .. }
            if bits < destinations(dfg, branch).len() as u64 - 1 =>
        {
            bits as u32 + 1
        }
        InstructionData::BranchTable { .. } => 0,
        _ => u32::from(bits == 0),
    }
}

/// The first operand of `data`, if all that matters is whether it is zero. A
/// Spectre guard's is not such a test: nothing may decide it.
#[inline]
pub(crate) fn tested(data: &InstructionData) -> Option<Value> {
    match *data {
        InstructionData::Brif { arg, .. } | InstructionData::CondTrap { arg, .. } => Some(arg),
        InstructionData::Ternary {
            opcode: Opcode::Select,
            args,
        } => Some(args[0]),
        _ => None,
    }
}

/// Like [`tested`], but a Spectre guard's counts too.
#[inline]
pub(crate) fn condition(data: &InstructionData) -> Option<Value> {
    match *data {
        InstructionData::Ternary {
            opcode: Opcode::SelectSpectreGuard,
            args,
        } => Some(args[0]),
        _ => tested(data),
    }
}

/// For a conditional trap: its condition, and whether that is nonzero when
/// execution goes on.
#[inline]
pub(crate) fn trap_condition(data: &InstructionData) -> Option<(Value, bool)> {
    match *data {
        InstructionData::CondTrap { opcode, arg, .. } => Some((arg, opcode == Opcode::Trapz)),
        _ => None,
    }
}

/// Whether two edges go to one block with the same arguments.
pub(crate) fn same_call(dfg: &DataFlowGraph, a: BlockCall, b: BlockCall) -> bool {
    let pool = &dfg.value_lists;
    a.block(pool) == b.block(pool) && a.args(pool).eq(b.args(pool))
}

/// Visits what `inst_values` yields, more quickly for all but rare branches.
#[inline(always)]
pub(crate) fn for_each_operand(dfg: &DataFlowGraph, inst: Inst, mut visit: impl FnMut(Value)) {
    let data = &dfg.insts[inst];
    let (args, calls) = match data {
        InstructionData::Jump { destination, .. } => (&[][..], slice::from_ref(destination)),
        InstructionData::Brif { arg, blocks, .. } => (slice::from_ref(arg), &blocks[..]),
        InstructionData::UnaryImm { .. } => return,
        InstructionData::Unary { arg, .. } | InstructionData::Load { arg, .. } => {
            return visit(*arg);
        }
        InstructionData::Binary { args, .. }
        | InstructionData::IntCompare { args, .. }
        | InstructionData::Store { args, .. } => (&args[..], &[][..]),
        _ if data.opcode().is_branch() => return dfg.inst_values(inst).for_each(visit),
        _ => (data.arguments(&dfg.value_lists), &[][..]),
    };
    args.iter().copied().for_each(&mut visit);
    for call in calls {
        let passed = call.args(&dfg.value_lists);
        passed.filter_map(|arg| arg.as_value()).for_each(&mut visit);
    }
}

/// Like `map_inst_values`, more quickly for all but rare branches.
#[inline]
pub(crate) fn map_operands(
    dfg: &mut DataFlowGraph,
    inst: Inst,
    mut map: impl FnMut(Value) -> Value,
) {
    let pool = &mut dfg.value_lists;
    let (args, calls) = match &mut dfg.insts[inst] {
        InstructionData::Jump { destination, .. } => (&mut [][..], slice::from_mut(destination)),
        InstructionData::Brif { arg, blocks, .. } => (slice::from_mut(arg), &mut blocks[..]),
        InstructionData::UnaryImm { .. } => return,
        InstructionData::Unary { arg, .. } | InstructionData::Load { arg, .. } => {
            return *arg = map(*arg);
        }
        InstructionData::Binary { args, .. }
        | InstructionData::IntCompare { args, .. }
        | InstructionData::Store { args, .. } => return *args = [map(args[0]), map(args[1])],
        data if data.opcode().is_branch() => return dfg.map_inst_values(inst, map),
        data => (data.arguments_mut(pool), &mut [][..]),
    };
    for arg in args {
        *arg = map(*arg);
    }
    for call in calls {
        call.update_args(pool, |arg| arg.map_value(&mut map));
    }
}

/// The edges of a block that may be taken.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Exits {
    #[default]
    None,
    Only(u32),
    All,
}
