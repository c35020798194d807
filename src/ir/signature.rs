//! Value-number signatures: a label for everything about an instruction but
//! its operands, and the operands in a normal order.

use super::effect::Effect;
use super::width::Width;
use crate::congruence::Label;
use crate::tables::recycle;
use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::{
    self, BlockCall, ConstantData, DataFlowGraph, ExternalName, FuncRef, Inst, InstructionData,
    Opcode, Type, Value, types,
};
use cranelift_entity::{EntityRef, PrimaryMap};
use rustc_hash::FxHashMap;

/// Opcode, result type, immediates and flags.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Operator {
    opcode: Opcode,
    ty: Type,
    immediates: u64,
}

/// An instruction that computes the same whenever its operator and operands,
/// and for a load the memory, are the same.
pub(crate) struct Signature {
    pub operator: Operator,
    operands: [Value; 3],
    arity: u8,
    /// Whether the order of the operands does not matter.
    pub unordered: bool,
}

impl Operator {
    #[inline]
    pub fn new(opcode: Opcode, ty: Type, immediates: u64) -> Self {
        Self {
            opcode,
            ty,
            immediates,
        }
    }

    pub fn constant(width: Width, bits: u64) -> Self {
        Self::new(Opcode::Iconst, width.ty(), bits)
    }

    /// Picks one of an instruction's several results.
    pub fn result(index: usize) -> Self {
        Self::new(Opcode::Nop, types::INVALID, index as u64)
    }
}

impl Signature {
    #[inline]
    pub fn operands(&self) -> &[Value] {
        &self.operands[..usize::from(self.arity)]
    }
}

/// Gives each operator a small number.
#[derive(Default)]
pub(crate) struct Labels {
    labels: FxHashMap<Operator, Label>,
    operators: PrimaryMap<Label, Operator>,
    /// Immediates too long for an `Operator`.
    long_immediates: FxHashMap<ConstantData, u64>,
    callees: FxHashMap<(ExternalName, ir::Signature), FuncRef>,
}

impl Labels {
    pub fn clear(&mut self) {
        recycle(&mut self.labels);
        recycle(&mut self.long_immediates);
        recycle(&mut self.callees);
        self.operators.clear();
    }

    #[inline]
    pub fn label(&mut self, operator: Operator) -> Label {
        *self
            .labels
            .entry(operator)
            .or_insert_with(|| self.operators.push(operator))
    }

    /// The bits of the constant that `label` stands for.
    pub fn constant_bits(&self, label: Label) -> u64 {
        self.operators[label].immediates
    }

    /// The signature of `inst`, unless it stores, branches or is opaque.
    #[inline]
    pub fn signature(&mut self, dfg: &DataFlowGraph, inst: Inst) -> Option<Signature> {
        use InstructionData as Data;
        let data = &dfg.insts[inst];
        if !matches!(
            Effect::of(data),
            Effect::Pure | Effect::Check | Effect::Load
        ) {
            return None;
        }
        let ty = dfg
            .inst_results(inst)
            .first()
            .map_or(types::INVALID, |&result| dfg.value_type(result));
        let none = Value::new(0);
        let (mut operands, arity) = match *data.arguments(&dfg.value_lists) {
            [] => ([none; 3], 0),
            [a] => ([a, none, none], 1),
            [a, b] => ([a, b, none], 2),
            [a, b, c] => ([a, b, c], 3),
            _ => return None,
        };
        let mut unordered = is_commutative(data.opcode());
        let immediates = match *data {
            Data::Unary { .. }
            | Data::Binary { .. }
            | Data::Ternary { .. }
            | Data::NullAry { .. } => 0,
            // Once the first check has passed, the second cannot trap with any code.
            Data::CondTrap { .. } | Data::IntAddTrap { .. } => 0,
            Data::UnaryImm { imm, .. } => imm.bits() as u64 & Width::of(ty)?.mask(),
            Data::UnaryIeee16 { imm, .. } => imm.bits().into(),
            Data::UnaryIeee32 { imm, .. } => imm.bits().into(),
            Data::UnaryIeee64 { imm, .. } => imm.bits(),
            Data::UnaryConst {
                constant_handle, ..
            } => self.long_immediate(dfg.constants.get(constant_handle)),
            Data::Shuffle { imm, .. } => self.long_immediate(dfg.immediates.get(imm)?),
            Data::BinaryImm8 { imm, .. } | Data::TernaryImm8 { imm, .. } => imm.into(),
            Data::UnaryGlobalValue { global_value, .. } => global_value.as_u32().into(),
            Data::FuncAddr { func_ref, .. } => func_ref.as_u32().into(),
            Data::StackAddr {
                stack_slot, offset, ..
            } => pair(stack_slot.as_u32(), i32::from(offset) as u32),
            Data::DynamicStackAddr {
                dynamic_stack_slot, ..
            } => dynamic_stack_slot.as_u32().into(),
            Data::Load { flags, offset, .. } => pair(flags.as_u32(), i32::from(offset) as u32),
            Data::LoadNoOffset { flags, .. } => flags.as_u32().into(),
            Data::IntCompare { cond, .. } => {
                orient(cond, |cc: IntCC| cc as u64, &mut operands, &mut unordered)
            }
            Data::FloatCompare { cond, .. } => {
                orient(cond, |cc: FloatCC| cc as u64, &mut operands, &mut unordered)
            }
            _ => return None,
        };
        Some(Signature {
            operator: Operator::new(data.opcode(), ty, immediates),
            operands,
            arity,
            unordered,
        })
    }

    /// The operator of a direct call, for one whose arguments and memory decide it.
    pub fn call(&mut self, dfg: &DataFlowGraph, callee: FuncRef) -> Operator {
        // A front end may declare one function anew for each call.
        let data = &dfg.ext_funcs[callee];
        let key = (data.name.clone(), dfg.signatures[data.signature].clone());
        let first = *self.callees.entry(key).or_insert(callee);
        Operator::new(Opcode::Call, types::INVALID, first.as_u32().into())
    }

    /// What must be equal for one instruction to do the work of another, given
    /// the right operands. Unlike a signature it covers effects, keeps the
    /// operands in their order, and tells trap codes apart.
    pub fn operation(&mut self, dfg: &DataFlowGraph, inst: Inst) -> Option<Operator> {
        use InstructionData as Data;
        let data = &dfg.insts[inst];
        let target = |call: BlockCall| call.block(&dfg.value_lists).as_u32();
        let immediates = match *data {
            Data::Store { flags, offset, .. } => pair(flags.as_u32(), i32::from(offset) as u32),
            Data::Call { func_ref, .. } => func_ref.as_u32().into(),
            Data::CallIndirect { sig_ref, .. } => sig_ref.as_u32().into(),
            Data::Trap { code, .. }
            | Data::CondTrap { code, .. }
            | Data::IntAddTrap { code, .. } => code.as_raw().get().into(),
            Data::IntCompare { cond, .. } => cond as u64,
            Data::FloatCompare { cond, .. } => cond as u64,
            Data::Jump { destination, .. } => target(destination).into(),
            Data::Brif { blocks, .. } => pair(target(blocks[0]), target(blocks[1])),
            Data::MultiAry { .. } => 0,
            _ => return Some(self.signature(dfg, inst)?.operator),
        };
        Some(Operator::new(
            data.opcode(),
            dfg.ctrl_typevar(inst),
            immediates,
        ))
    }

    fn long_immediate(&mut self, bytes: &ConstantData) -> u64 {
        let next = self.long_immediates.len() as u64;
        *self.long_immediates.entry(bytes.clone()).or_insert(next)
    }
}

fn pair(high: u32, low: u32) -> u64 {
    u64::from(high) << 32 | u64::from(low)
}

/// Spells `a > b` and `b < a` alike, and returns the condition's number.
#[inline]
fn orient<C: CondCode>(
    cond: C,
    number: fn(C) -> u64,
    operands: &mut [Value; 3],
    unordered: &mut bool,
) -> u64 {
    let (given, swapped) = (number(cond), number(cond.swap_args()));
    *unordered = given == swapped;
    if swapped < given {
        operands.swap(0, 1);
    }
    given.min(swapped)
}

/// Float arithmetic is absent: the order of its operands picks a NaN's payload.
#[inline]
pub(crate) fn is_commutative(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Iadd | Imul
            | Umulhi
            | Smulhi
            | Band
            | Bor
            | Bxor
            | Umin
            | Umax
            | Smin
            | Smax
            | AvgRound
            | UaddSat
            | SaddSat
            | SqmulRoundSat
            | X86Pmulhrsw
            | UaddOverflow
            | SaddOverflow
            | UmulOverflow
            | SmulOverflow
            | UaddOverflowTrap
    )
}
