//! Shuffles that leave every byte of a vector where it was.
//!
//! ```text
//! v1 = shuffle v0, v0, [15 14 ... 0]
//! v2 = shuffle v1, v1, [15 14 ... 0]   =>   v0
//! ```

use super::{Operand, Plan};
use crate::budget;
use crate::ir::expr::{defining_opcode, definition};
use cranelift_codegen::ir::{DataFlowGraph, InstructionData, Opcode, Value};

/// The operand, or operand's operand, that the shuffle `value` equals.
pub(super) fn find(dfg: &DataFlowGraph, value: Value, plan: &mut Plan) -> Option<Operand> {
    let mut bytes: [(Value, u8); 16] = std::array::from_fn(|index| (value, index as u8));
    for _ in 0..budget::SHUFFLE_DEPTH {
        bytes = bytes.map(|byte| source(dfg, byte).unwrap_or(byte));
        let first = bytes[0].0;
        let is_splat = defining_opcode(dfg, first) == Some(Opcode::Splat);
        let is_in_place = |((of, at), index)| of == first && (at == index || is_splat);
        if first != value && bytes.into_iter().zip(0..).all(is_in_place) {
            return Some(plan.existing(first));
        }
    }
    None
}

/// Where a shuffle took one of its bytes from.
fn source(dfg: &DataFlowGraph, (value, index): (Value, u8)) -> Option<(Value, u8)> {
    let InstructionData::Shuffle { args, imm, .. } = dfg.insts[definition(dfg, value)?] else {
        return None;
    };
    let source = *dfg.immediates[imm].as_slice().get(usize::from(index))?;
    Some((*args.get(usize::from(source / 16))?, source % 16))
}
