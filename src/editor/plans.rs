//! Drafts the results of algebra.

use super::Edit;
use crate::algebra::{Constant, Operand, Part, Plan};
use crate::ir::evaluate::signed;
use crate::ir::width::Width;
use cranelift_codegen::ir::immediates::{Ieee16, Ieee32, Ieee64};
use cranelift_codegen::ir::{
    Endianness, Inst, InstructionData, MemFlagsData, Opcode, Type, Value, types,
};
use smallvec::SmallVec;

/// What was drafted for a plan.
#[derive(Default)]
pub(crate) struct Drafts {
    /// The value of each part.
    values: SmallVec<[Value; 12]>,
    /// The new instructions, but for constants.
    pub operations: SmallVec<[Inst; 4]>,
}

impl Drafts {
    pub fn value(&self, operand: Operand) -> Value {
        self.values[usize::from(operand)]
    }
}

impl Edit<'_, '_> {
    /// Drafts all of `plan` before `next`.
    pub fn draft(&mut self, next: Inst, plan: &Plan) -> Drafts {
        self.draft_parts(next, &plan.parts)
    }

    /// Has `inst` compute `root`, the last part of `plan`, or replaces it by that.
    pub fn carry_out(&mut self, inst: Inst, plan: &Plan, root: Operand) -> Drafts {
        let (last, before) = (plan.parts[usize::from(root)], &plan.parts[..root.into()]);
        if let Part::Existing(_)
        | Part::Constant(_)
        | Part::Operation {
            opcode: Opcode::Isplit,
            ..
        } = last
        {
            let drafts = self.draft(inst, plan);
            self.replace_inst(inst, &[drafts.value(root)]);
            return drafts;
        }
        let drafts = self.draft_parts(inst, before);
        let (data, _) = self.encode_part(last, &drafts);
        self.overwrite(inst, data);
        drafts
    }

    fn draft_parts(&mut self, next: Inst, parts: &[Part]) -> Drafts {
        let mut drafts = Drafts::default();
        for &part in parts {
            let value = match part {
                Part::Existing(value) => value,
                Part::Constant(constant) => self.any_constant(next, constant),
                _ => {
                    let (data, ty) = self.encode_part(part, &drafts);
                    let inst = self.insert(next, data, ty);
                    drafts.operations.push(inst);
                    let results = self.func.dfg.inst_results(inst);
                    results[results.len() - 1]
                }
            };
            drafts.values.push(value);
        }
        drafts
    }

    /// The instruction for an operation, and its controlling type.
    fn encode_part(&mut self, part: Part, drafts: &Drafts) -> (InstructionData, Type) {
        use InstructionData::*;
        let (opcode, ty, operands, imm) = match part {
            Part::Operation {
                opcode,
                ty,
                operands,
                lane,
            } => (opcode, ty, operands, lane),
            Part::Comparison(cond, _, operands) => {
                let (opcode, args) = (Opcode::Icmp, operands.map(|at| drafts.value(at)));
                return (
                    IntCompare { opcode, cond, args },
                    self.func.dfg.value_type(args[0]),
                );
            }
            Part::Existing(_) | Part::Constant(_) => unreachable!("these are no operations"),
        };
        let all @ [arg, second, _] = operands.map(|at| drafts.value(at));
        let (args, from) = ([arg, second], self.func.dfg.value_type(arg));
        match (opcode, opcode.constraints().num_fixed_value_arguments()) {
            (Opcode::Bitcast, _) => {
                let mut flags = MemFlagsData::new();
                if from.lane_count() != ty.lane_count() {
                    flags = flags.with_endianness(Endianness::Little);
                }
                let flags = self.mem_flags(flags);
                (LoadNoOffset { opcode, flags, arg }, ty)
            }
            (Opcode::Extractlane, _) => (BinaryImm8 { opcode, arg, imm }, from),
            (Opcode::Insertlane, _) => (TernaryImm8 { opcode, args, imm }, ty),
            (Opcode::Isplit, _) => (Unary { opcode, arg }, from),
            (Opcode::Iconcat, _) => (Binary { opcode, args }, from),
            (_, 1) => (Unary { opcode, arg }, ty),
            (_, 2) => (Binary { opcode, args }, ty),
            _ => (Ternary { opcode, args: all }, ty),
        }
    }

    /// A constant of any type, available at `next`.
    pub fn any_constant(&mut self, next: Inst, Constant { ty, bits }: Constant) -> Value {
        use InstructionData::*;
        if let Some(width) = Width::of(ty) {
            return self.folded_constant(next, width, bits as u64);
        }
        let data = match ty {
            types::I128 => return self.wide_constant(next, bits),
            types::F16 => UnaryIeee16 {
                opcode: Opcode::F16const,
                imm: Ieee16::with_bits(bits as u16),
            },
            types::F32 => UnaryIeee32 {
                opcode: Opcode::F32const,
                imm: Ieee32::with_bits(bits as u32),
            },
            types::F64 => UnaryIeee64 {
                opcode: Opcode::F64const,
                imm: Ieee64::with_bits(bits as u64),
            },
            _ => {
                let pool = &mut self.editor.func.0.dfg.constants;
                UnaryConst {
                    opcode: if ty.is_vector() {
                        Opcode::Vconst
                    } else {
                        Opcode::F128const
                    },
                    constant_handle: pool.insert(bits.to_le_bytes()[..].into()),
                }
            }
        };
        self.value(next, data, ty)
    }

    fn wide_constant(&mut self, next: Inst, bits: u128) -> Value {
        let arg = self.folded_constant(next, Width::W64, bits as u64);
        let opcode = match bits >> 64 {
            0 => Opcode::Uextend,
            _ if signed(64, bits) as u128 == bits => Opcode::Sextend,
            high => {
                let args = [arg, self.folded_constant(next, Width::W64, high as u64)];
                let opcode = Opcode::Iconcat;
                return self.value(next, InstructionData::Binary { opcode, args }, types::I64);
            }
        };
        self.value(next, InstructionData::Unary { opcode, arg }, types::I128)
    }
}
