//! How often, and how, each value is used.

use super::flow::Flow;
use crate::ir::control::{condition, for_each_operand};
use crate::tables::reset;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value, types};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) struct Usage {
    pub count: u32,
    /// How many of the uses only ask whether it is zero.
    pub tests: u32,
    /// How many of the uses zero-extend it from `i32` to `i64`.
    pub extensions: u32,
    /// Whether an `iadd` uses it.
    pub is_added_to: bool,
    /// Whether it is the pointer of a load or a store.
    pub is_address: bool,
    /// Whether a call or a return wants it in a certain register.
    pub is_passed: bool,
    /// Its last user in reverse postorder.
    pub last: PackedOption<Inst>,
}

#[derive(Default, PartialEq)]
pub(crate) struct Uses {
    pub of: SecondaryMap<Value, Usage>,
    /// Every instruction, in reverse postorder.
    pub insts: Vec<Inst>,
    /// Each of the `extensions` with its operand, sorted.
    pub extensions: Vec<(Value, Inst)>,
}

impl Uses {
    pub fn compute(&mut self, func: &Function, flow: &Flow) {
        let dfg = &func.dfg;
        reset(&mut self.of, dfg.num_values());
        self.insts.clear();
        self.extensions.clear();
        for &block in &flow.rpo {
            for inst in func.layout.block_insts(block) {
                self.insts.push(inst);
                let opcode = dfg.insts[inst].opcode();
                let (is_add, passes) = (
                    opcode == Opcode::Iadd,
                    opcode.is_call() || opcode.is_return(),
                );
                for_each_operand(dfg, inst, |value| {
                    let usage = &mut self.of[value];
                    usage.count += 1;
                    usage.is_added_to |= is_add;
                    usage.is_passed |= passes;
                    usage.last = inst.into();
                });
                if let Some(condition) = condition(&dfg.insts[inst]) {
                    self.of[condition].tests += 1;
                }
                if let InstructionData::Load { arg: pointer, .. }
                | InstructionData::Store {
                    args: [_, pointer], ..
                } = dfg.insts[inst]
                {
                    self.of[pointer].is_address = true;
                }
                if let Some(narrow) = extended_word(func, inst) {
                    self.of[narrow].extensions += 1;
                    self.extensions.push((narrow, inst));
                }
            }
        }
        self.extensions.sort_unstable();
    }

    /// The instructions that zero-extend `narrow` to `i64`.
    pub fn extensions_of(&self, narrow: Value) -> impl Iterator<Item = Inst> {
        let start = self
            .extensions
            .partition_point(|&(other, _)| other < narrow);
        let count = self.of[narrow].extensions as usize;
        self.extensions[start..start + count]
            .iter()
            .map(|&(_, inst)| inst)
    }
}

/// The `i32` that `inst` zero-extends to `i64`, if that is what it does.
#[inline]
pub(crate) fn extended_word(func: &Function, inst: Inst) -> Option<Value> {
    let dfg = &func.dfg;
    match dfg.insts[inst] {
        InstructionData::Unary {
            opcode: Opcode::Uextend,
            arg,
        } if dfg.value_type(arg) == types::I32
            && dfg.value_type(dfg.first_result(inst)) == types::I64 =>
        {
            Some(arg)
        }
        _ => None,
    }
}
