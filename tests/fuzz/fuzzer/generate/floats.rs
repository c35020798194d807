//! Floats and vectors, where the laws of scalar integers do not hold.

use super::super::forms::is_common;
use super::Generator;
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F32X4, F64, I8X16, I16X8, I32, I32X4, I64, I64X2};
use cranelift_codegen::ir::{InstBuilder, Opcode::*, Type, Value};

impl Generator<'_> {
    pub(super) fn float(&mut self, ty: Type) -> Value {
        let value = match (self.dice.below(8), self.recent(|t| t == ty)) {
            (0..4, Some(value)) => return value,
            (0 | 4, _) => self.any_constant(ty),
            (5, _) => {
                let integer = self.integer(I32);
                let opcode = self.dice.detail(&[FcvtFromSint, FcvtFromUint]);
                self.unary(opcode, ty, integer)
            }
            _ => {
                let bits = self.integer(ty.as_int());
                self.bitcast(ty, bits)
            }
        };
        self.scope.values.push(value);
        value
    }

    /// Compares two floats, which are often zeros of either sign.
    pub(super) fn float_comparison(&mut self) -> Value {
        let ty = self.dice.one_of(&[F32, F32, F64]);
        let x = self.float(ty);
        let y = if self.dice.percent(25) {
            self.unary(Fneg, ty, x)
        } else {
            self.float(ty)
        };
        self.scope.values.push(y);
        let any = self.dice.detail(FloatCC::all());
        let cond = self.dice.detail(&[any, FloatCC::Equal, FloatCC::NotEqual]);
        let lowers = matches!(
            cond,
            FloatCC::Equal | FloatCC::NotEqual | FloatCC::LessThan | FloatCC::GreaterThanOrEqual
        );
        let cond = if lowers || !self.is_lowered() {
            cond
        } else {
            FloatCC::Unordered
        };
        self.pos.ins().fcmp(cond, x, y)
    }

    pub(super) fn float_arithmetic(&mut self) {
        let ty = self.dice.one_of(&[F32, F32, F64]);
        let x = self.float(ty);
        let value = match self.dice.below(9) {
            0..3 => {
                let y = self.float(ty);
                let opcode = self.dice.detail(&[Fadd, Fsub, Fmul, Fdiv, Fcopysign]);
                self.binary(opcode, x, y)
            }
            3 => {
                let opcode = self.dice.detail(&[Fneg, Fabs, Sqrt, Floor, Ceil, Trunc]);
                self.unary(opcode, ty, x)
            }
            4 => {
                let opcode =
                    self.dice
                        .detail(&[FcvtToSint, FcvtToUint, FcvtToSintSat, FcvtToUintSat]);
                let to = self.dice.one_of(&[I32, I64]);
                self.unary(opcode, to, x)
            }
            5 if ty == F32 => self.unary(Fpromote, F64, x),
            5 => self.unary(Fdemote, F32, x),
            6 => x,
            _ => self.float_comparison(),
        };
        self.observe(value);
    }

    pub(super) fn vector(&mut self, ty: Type) -> Value {
        let value = match (
            self.dice.below(6),
            self.recent(|t| t.is_vector() && is_common(t)),
        ) {
            (0..4, Some(value)) if self.type_of(value) == ty => return value,
            (0..2, Some(value)) => self.bitcast(ty, value),
            (4, _) => self.any_constant(ty),
            (3, _) => self.loaded_operand(ty),
            _ => {
                let lane = self.operand(ty.lane_type());
                self.pos.ins().splat(ty, lane)
            }
        };
        self.scope.values.push(value);
        value
    }

    pub(super) fn vector_arithmetic(&mut self) {
        let ty = self
            .dice
            .one_of(&[I32X4, I32X4, I32X4, I8X16, I16X8, I64X2, F32X4]);
        let (x, y) = (self.vector(ty), self.vector(ty));
        let lane = self.dice.detail_below(ty.lane_count() as usize) as u8;
        let value = match self.dice.below(9) {
            0 => self.pos.ins().extractlane(x, lane),
            1 => {
                let scalar = self.operand(ty.lane_type());
                self.pos.ins().insertlane(x, scalar, lane)
            }
            _ if ty == F32X4 => {
                let opcode = self.dice.detail(&[Fadd, Fsub, Fmul]);
                self.binary(opcode, x, y)
            }
            2 | 3 => {
                let cond = self.dice.detail(IntCC::all());
                self.pos.ins().icmp(cond, x, y)
            }
            4 => {
                let count = self.operand(I32);
                let opcode = self.dice.detail(&[Ishl, Ushr, Sshr]);
                self.binary(opcode, x, count)
            }
            5 => {
                let opcode = self.dice.detail(&[VanyTrue, VallTrue]);
                self.unary(opcode, ty, x)
            }
            6 | 7 if ty == I8X16 => {
                let lanes: Vec<u8> = (0..16).map(|i| (i * 3 + lane) % 32).collect();
                let lanes = self.pos.func.dfg.immediates.push(lanes.into());
                self.pos.ins().shuffle(x, y, lanes)
            }
            _ => {
                let opcode = self.dice.detail(&[Iadd, Isub, Band, Bor, Bxor]);
                self.binary(opcode, x, y)
            }
        };
        self.observe(value);
    }
}
