//! Arithmetic of several instructions that a shorter spelling could replace.

use super::Generator;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{InstBuilder, Opcode::*, Value};

impl Generator<'_> {
    pub(super) fn reported_idiom(&mut self) {
        let ty = self.dice.one_of(&[I8, I16, I32, I32, I32, I64, I64, I64]);
        let (x, y) = (self.integer(ty), self.operand(ty));
        let value = match self.dice.below(13) {
            0 | 1 => self.carry_that_decides(x, y),
            2 | 3 => self.quotient_and_remainder(x, y),
            4 => self.part_of_wide_result(x, y),
            5 | 6 => self.two_comparisons(x, y),
            7 => self.comparison_of_results(x, y),
            8 => self.converted_to_float(x),
            9 => self.float_laws(),
            10 => self.greater_or_less(),
            _ => self.lanes_chosen_by_comparison(),
        };
        self.observe(value);
    }

    fn carry_that_decides(&mut self, x: Value, y: Value) -> Value {
        let opcodes = [
            UaddOverflow,
            UaddOverflow,
            UsubOverflow,
            SaddOverflow,
            UmulOverflow,
        ];
        let (opcode, ty) = (self.dice.detail(&opcodes), self.type_of(x));
        let (inst, dfg) = self.pos.ins().Binary(opcode, ty, x, y);
        let (sum, carry) = (dfg.inst_results(inst)[0], dfg.inst_results(inst)[1]);
        match self.dice.below(10) {
            0 => self.store_statement(),
            1 => self.conditional_trap(),
            2 => self.observe(carry),
            _ => {}
        }
        let code = self.trap_code();
        match self.dice.below(8) {
            0 => _ = self.pos.ins().trapz(carry, code),
            1..4 => _ = self.pos.ins().trapnz(carry, code),
            4 => self.when(carry, |g| _ = g.pos.ins().trapnz(y, code)),
            _ => return self.choose(carry, |_, arm| [x, sum][arm]),
        }
        sum
    }

    fn quotient_and_remainder(&mut self, x: Value, y: Value) -> Value {
        let pairs = [
            [Sdiv, Srem],
            [Udiv, Urem],
            [Srem, Sdiv],
            [Urem, Udiv],
            [Sdiv, Urem],
        ];
        let [first, second] = self.dice.detail(&pairs);
        let result = self.binary(first, x, y);
        let again = |g: &mut Self| {
            let other = g.binary(second, x, y);
            g.observe(other);
        };
        match self.dice.below(5) {
            0 => self.when(result, again),
            1 => {
                self.store_statement();
                again(self);
            }
            _ => again(self),
        }
        result
    }

    /// A product or sum in twice the width, of which one half is used.
    fn part_of_wide_result(&mut self, x: Value, y: Value) -> Value {
        let ty = self.type_of(x);
        let (wide, is_signed) = (ty.double_width().unwrap(), self.dice.percent(50));
        let [x, y] = [x, y].map(|value| {
            let is_signed = is_signed != self.dice.percent(10);
            self.resize(value, wide, is_signed)
        });
        let (opcode, shift) = (
            self.dice.detail(&[Imul, Imul, Iadd]),
            self.dice.detail(&[Ushr, Sshr]),
        );
        let whole = self.binary(opcode, x, y);
        if ty == I64 && self.dice.percent(30) {
            return self.pos.ins().isplit(whole).1;
        }
        let count = i128::from(ty.bits()) + self.dice.detail(&[0, 0, 0, 1, -1]);
        let count = self.constant(I32, count);
        let high = self.binary(shift, whole, count);
        let narrow = self.dice.one_of(&[ty, ty, wide]);
        self.resize(high, narrow, false)
    }

    /// A range test, or two comparisons of the same operands.
    fn two_comparisons(&mut self, x: Value, y: Value) -> Value {
        let (ty, cond) = (self.type_of(x), self.integer_condition(20));
        let [y, z] = match self.dice.percent(50) {
            true => [y, y],
            false => [0; 2].map(|_| self.some_constant(ty)),
        };
        let (first, any) = (self.test(cond, x, y), self.integer_condition(20));
        if self.dice.percent(15) {
            self.call_statement();
        }
        let other = self
            .dice
            .detail(&[any, cond.complement(), cond.swap_args()]);
        let second = self.test(other, x, z);
        if self.dice.percent(25) {
            let (a, b) = (self.operand(ty), self.operand(ty));
            let one = self.pos.ins().select(first, a, b);
            self.observe(one);
            return self.pos.ins().select(second, b, a);
        }
        let opcode = self.dice.detail(&[Band, Band, Bor, Bor, Bxor]);
        self.binary(opcode, first, second)
    }

    /// Compares what was extended, offset or divided.
    fn comparison_of_results(&mut self, x: Value, y: Value) -> Value {
        let ty = self.type_of(x);
        let (x, y) = if self.dice.percent(50) {
            let [x, y] = [x, y].map(|value| {
                let is_signed = self.dice.percent(30);
                self.resize(value, ty.double_width().unwrap(), is_signed)
            });
            (x, y)
        } else {
            let opcode = self.dice.detail(&[Srem, Srem, Urem, Iadd, Bxor, Imul]);
            let [step, number] = [[2, 8, -4, 6, 5], [0, 0, 0, 1, -1]].map(|n| self.dice.detail(&n));
            (
                self.with_constant(opcode, x, step),
                self.constant(ty, number),
            )
        };
        let cond = self.integer_condition(50);
        self.test(cond, x, y)
    }

    fn converted_to_float(&mut self, x: Value) -> Value {
        let x = if self.type_of(x) == I64 {
            self.resize(x, I32, false)
        } else {
            x
        };
        let (is_signed, ty) = (self.dice.percent(50), self.dice.one_of(&[F32, F64]));
        let wide = self.resize(x, I64, is_signed);
        let opcode = self.dice.detail(&[FcvtFromSint, FcvtFromUint]);
        self.unary(opcode, ty, wide)
    }

    /// Laws of the reals, which fail for a NaN's bits or for a zero's sign.
    fn float_laws(&mut self) -> Value {
        let ty = self.dice.one_of(&[F32, F64]);
        let are_constant = self.dice.percent(30);
        let [x, y] = [0; 2].map(|_| {
            let value = if are_constant {
                self.any_constant(ty)
            } else {
                self.float(ty)
            };
            match self
                .dice
                .detail(&[Some(Fneg), Some(Fneg), Some(Fabs), None])
            {
                Some(opcode) => self.unary(opcode, ty, value),
                None => value,
            }
        });
        let opcode = self
            .dice
            .detail(&[Fmul, Fmul, Fadd, Fsub, Fdiv, Fmin, Fmax, Fcopysign]);
        self.binary(opcode, x, y)
    }

    fn greater_or_less(&mut self) -> Value {
        let ty = self.dice.one_of(&[I8, I16, I32, I64, I128, I128]);
        let (x, y) = (self.loaded_operand(ty), self.operand(ty));
        let cond = self.integer_condition(0);
        let holds = self.test(cond, x, y);
        let (x, y) = self.dice.detail(&[(x, y), (y, x)]);
        self.pos.ins().select(holds, x, y)
    }

    fn lanes_chosen_by_comparison(&mut self) -> Value {
        let ty = self.dice.one_of(&[I8X16, I16X8, I32X4, I64X2]);
        let (x, y) = (self.vector(ty), self.vector(ty));
        let cond = self.dice.detail(IntCC::all());
        let chosen = self.pos.ins().icmp(cond, x, y);
        let (x, y) = self.dice.detail(&[(x, y), (y, x)]);
        self.pos.ins().bitselect(chosen, x, y)
    }
}
