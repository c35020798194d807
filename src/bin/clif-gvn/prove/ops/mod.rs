//! What each instruction that touches no memory computes.
//!
//! A vector is one term, with lane 0 in its least significant bits.

mod float;
mod integer;
mod vector;

pub use float::Format;

use super::term::{Term, Terms};
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, Opcode, TrapCode, Type};

#[derive(Default)]
pub struct Computed {
    pub results: Vec<Term>,
    /// The conditions under which the instruction traps, in order.
    pub traps: Vec<(Term, TrapCode)>,
}

/// An instruction, and the values of its operands.
struct Operation<'a> {
    t: &'a Terms,
    dfg: &'a DataFlowGraph,
    data: InstructionData,
    args: &'a [Term],
    /// The type of the first operand, or of the result if there is none.
    from: Type,
    /// The type of the first result.
    to: Type,
}

/// What `inst` gives for `args`, or `None` if that is not modelled.
pub fn compute(t: &Terms, dfg: &DataFlowGraph, inst: Inst, args: &[Term]) -> Option<Computed> {
    let to = dfg.value_type(*dfg.inst_results(inst).first()?);
    let operation = Operation {
        t,
        dfg,
        data: dfg.insts[inst],
        args,
        from: (dfg.inst_args(inst).first()).map_or(to, |&arg| dfg.value_type(arg)),
        to,
    };
    let whole = operation.constant().or_else(|| operation.across_lanes());
    let results = match whole {
        Some(result) => vec![result],
        None => (operation.with_two_results().map(Vec::from))
            .or_else(|| Some(vec![operation.lane_by_lane()?]))?,
    };
    let mut traps = operation.integer_traps();
    traps.extend(operation.float_traps());
    Some(Computed { results, traps })
}

/// The term for little-endian `bytes`.
pub fn from_bytes(t: &Terms, bytes: &[u8], width: u32) -> Term {
    let value = (bytes.iter().rev()).fold(0, |value, &byte| value << 8 | u128::from(byte));
    t.constant(value, width)
}

impl Operation<'_> {
    fn opcode(&self) -> Opcode {
        self.data.opcode()
    }

    fn constant(&self) -> Option<Term> {
        let value = match self.data {
            InstructionData::UnaryImm { imm, .. } => imm.bits() as u128,
            InstructionData::UnaryIeee16 { imm, .. } => imm.bits().into(),
            InstructionData::UnaryIeee32 { imm, .. } => imm.bits().into(),
            InstructionData::UnaryIeee64 { imm, .. } => imm.bits().into(),
            InstructionData::UnaryConst {
                constant_handle, ..
            } => {
                let bytes = self.dfg.constants.get(constant_handle).as_slice();
                return Some(from_bytes(self.t, bytes, self.to.bits()));
            }
            _ => return None,
        };
        Some(self.t.constant(value, self.to.bits()))
    }

    fn lane_by_lane(&self) -> Option<Term> {
        let one_lane = |args: &[Term]| self.integer_lane(args).or_else(|| self.float_lane(args));
        if !self.to.is_vector() {
            return one_lane(self.args);
        }
        let is_shift = matches!(
            self.opcode(),
            Opcode::Ishl | Opcode::Ushr | Opcode::Sshr | Opcode::Rotl | Opcode::Rotr
        );
        let (t, count) = (self.t, self.from.lane_count());
        let lane = |lane: u32| {
            let part = |(index, &arg)| match t.width(arg) / count {
                _ if is_shift && index == 1 => arg,
                width => t.extract(arg, lane * width, width),
            };
            one_lane(&self.args.iter().enumerate().map(part).collect::<Vec<_>>())
        };
        let lanes: Option<Vec<Term>> = (0..count).map(lane).collect();
        lanes
            .filter(|_| count == self.to.lane_count())
            .map(|lanes| t.concat(&lanes))
    }

    /// A comparison's result: 1 for a scalar, and all ones for a lane.
    fn boolean(&self, condition: Term) -> Term {
        (self.t).extend(self.to.is_vector(), condition, self.to.lane_bits())
    }
}
