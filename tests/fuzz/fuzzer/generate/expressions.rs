//! Integer expressions, and near copies of earlier ones.

use super::Generator;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I16, I32, I64, I128};
use cranelift_codegen::ir::{
    InstBuilder, InstInserterBase, InstructionData, Opcode, Opcode::*, Type, Value, ValueDef,
};

/// Operations that have laws in common. Any member can stand in for another.
const FAMILIES: &[&[Opcode]] = &[
    &[Iadd, Isub],
    &[Iadd, Isub, Imul],
    &[Band, Bor, Bxor],
    &[Iadd, Band, Bor, Imul],
    &[Umin, Umax, Smin, Smax],
    SHIFTS,
    DIVISIONS,
    OVERFLOWS,
];
const SHIFTS: &[Opcode] = &[Ishl, Ishl, Ushr, Ushr, Sshr, Rotl, Rotr];
const DIVISIONS: &[Opcode] = &[Udiv, Sdiv, Urem, Srem, Umulhi, Smulhi];
const OVERFLOWS: &[Opcode] = &[
    UaddOverflow,
    SaddOverflow,
    UsubOverflow,
    SsubOverflow,
    UmulOverflow,
    SmulOverflow,
];

impl Generator<'_> {
    pub(super) fn arithmetic(&mut self) {
        let ty = self.integer_type();
        let depth = self.dice.one_of(&[1, 1, 2, 2, 3]);
        let value = self.expression(ty, depth);
        self.observe(value);
    }

    pub(super) fn expression(&mut self, ty: Type, depth: usize) -> Value {
        if depth == 0 {
            return self.operand(ty);
        }
        let x = self.expression(ty, depth - 1);
        let value = match self.dice.below(19) {
            16..19 => self.idiom(x),
            0..3 => self.chain(x),
            3..5 => self.shared_operand(x),
            5..9 => {
                let family = self.dice.one_of(FAMILIES);
                let below = self.dice.below(depth);
                let y = self.expression(ty, below);
                let (x, y) = self.dice.one_of(&[(x, y), (x, y), (y, x)]);
                self.operation(family, x, y)
            }
            9 | 10 => self.through_other_width(x),
            11 => {
                let once = self.unary_operation(x);
                if self.dice.percent(40) {
                    self.unary_operation(once)
                } else {
                    once
                }
            }
            12 | 13 => self.selection(x),
            14 => {
                let condition = self.condition();
                match self.dice.below(4) {
                    0 => self.pos.ins().bmask(ty, condition),
                    choice => self.resize(condition, ty, choice == 1),
                }
            }
            _ => self.split_or_trapping_sum(x),
        };
        self.scope.values.push(value);
        value
    }

    fn operation(&mut self, family: &[Opcode], x: Value, y: Value) -> Value {
        let ty = self.type_of(x);
        let mut opcode = self.dice.detail(family);
        if !self.supports(opcode, ty) {
            opcode = Imul;
        }
        let y = if SHIFTS.contains(&opcode) {
            let count = self.dice.one_of(&[ty, ty, ty, I8, I32, I64]);
            self.resize(y, if count == I128 { I64 } else { count }, false)
        } else {
            y
        };
        let (inst, dfg) = self.pos.ins().Binary(opcode, ty, x, y);
        match *dfg.inst_results(inst) {
            [value, overflowed] => {
                self.observe(overflowed);
                value
            }
            ref results => results[0],
        }
    }

    fn supports(&self, opcode: Opcode, ty: Type) -> bool {
        match opcode {
            Umulhi | Smulhi | UmulOverflow | SmulOverflow => ty != I128,
            Udiv | Sdiv | Urem | Srem | Iabs | Umin | Umax | Smin | Smax => {
                ty != I128 || !self.is_lowered()
            }
            Cls => !self.is_lowered(),
            Bswap => ty != I8,
            _ => true,
        }
    }

    /// `(x op c) op d`, where the constants may combine.
    fn chain(&mut self, mut x: Value) -> Value {
        let ty = self.type_of(x);
        let mut family = self.dice.one_of(FAMILIES);
        let mut number = self.number(ty);
        for _ in 0..self.dice.one_of(&[1, 2, 2, 3]) {
            let y = self.constant(ty, number);
            let (left, right) = if self.dice.percent(15) {
                (y, x)
            } else {
                (x, y)
            };
            x = self.operation(family, left, right);
            let other = self.number(ty);
            let rest = i128::from(ty.bits()).wrapping_sub(number);
            number = self
                .dice
                .one_of(&[other, other, other, number, number, !number, rest]);
            if self.dice.percent(30) {
                family = self.dice.one_of(FAMILIES);
            }
        }
        x
    }

    /// `x op x`, `(x op y) op y` and the like, where operands may cancel.
    fn shared_operand(&mut self, x: Value) -> Value {
        let family = self.dice.one_of(FAMILIES);
        let y = self.operand(self.type_of(x));
        let inner = match self.dice.below(6) {
            0 => x,
            1 => self.unary_operation(x),
            _ => self.operation(family, x, y),
        };
        let mut again = self.dice.one_of(&[x, y]);
        if self.dice.percent(25) {
            let z = self.operand(self.type_of(x));
            again = self.operation(family, again, z);
        }
        let (left, right) = self.dice.one_of(&[(inner, again), (again, inner)]);
        self.operation(family, left, right)
    }

    /// Patterns that front ends emit, with constants that are right or just off.
    fn idiom(&mut self, x: Value) -> Value {
        let ty = self.type_of(x);
        let bits = i128::from(ty.bits());
        let off = self.dice.detail(&[0, 0, 0, 1, -1, bits]);
        match self.dice.below(8) {
            0 | 1 => {
                let count = bits - self.dice.detail(&[8, 16, 32, 4, bits / 2]);
                let count_type = self.dice.one_of(&[I8, I32, I64, I64]);
                let shift = |g: &mut Self, opcode, x, count| {
                    let count = g.constant(count_type, count);
                    g.binary(opcode, x, count)
                };
                let first = self.dice.detail(&[Ishl, Ishl, Ushr, Sshr]);
                let second = self.dice.detail(&[Ushr, Sshr]);
                let shifted = shift(self, first, x, count);
                shift(self, second, shifted, count + off)
            }
            2 => {
                let count = self.integer(if ty == I128 { I64 } else { ty });
                let mask = self.dice.detail(&[bits - 1, bits / 2 - 1, 2 * bits - 1]);
                let count = self.with_constant(Band, count, mask + off);
                self.operation(SHIFTS, x, count)
            }
            3 => {
                let condition = self.condition();
                let [a, b] = [0; 2].map(|_| {
                    let number = self.dice.detail(&[0, 1, 0, 1, -1]);
                    self.constant(ty, number)
                });
                self.pos.ins().select(condition, a, b)
            }
            4 => {
                let [a, b] = [0; 2].map(|_| {
                    let (narrow, signed) =
                        (self.dice.one_of(&[I8, I8, I16]), self.dice.percent(25));
                    let value = self.integer(narrow);
                    self.resize(value, ty, signed)
                });
                self.operation(&[Band, Bor, Bxor, Iadd], a, b)
            }
            5 => {
                let power = self.dice.detail(&[1, 2, 4, 8, -1, -4, -1 << (bits - 1)]);
                let y = self.constant(ty, power);
                self.operation(&[Imul, Udiv, Urem, Sdiv, Srem], x, y)
            }
            6 => {
                let count = self.dice.detail(&[1, 3, 8, bits / 2]);
                let left = self.with_constant(Ishl, x, count);
                let right = self.with_constant(Ushr, x, bits - count + off);
                self.operation(&[Bor, Bor, Bxor, Iadd], left, right)
            }
            _ => {
                let bounded = self.narrowed(x);
                let mask = self.dice.detail(&[1, 3, 7, 0x7f, 0xff]);
                self.with_constant(Band, bounded, mask + off)
            }
        }
    }

    fn unary_operation(&mut self, x: Value) -> Value {
        let ty = self.type_of(x);
        let opcode = match self.dice.percent(60) {
            true => self.dice.detail(&[Ineg, Bnot]),
            false => self
                .dice
                .detail(&[Iabs, Clz, Cls, Ctz, Popcnt, Bswap, Bitrev]),
        };
        self.unary(
            if self.supports(opcode, ty) {
                opcode
            } else {
                Bnot
            },
            ty,
            x,
        )
    }

    fn through_other_width(&mut self, mut x: Value) -> Value {
        let ty = self.type_of(x);
        for _ in 0..self.dice.one_of(&[1, 1, 2]) {
            let other = self.dice.one_of(&[I8, I8, I16, I32, I32, I64, I64, I128]);
            let signed = self.dice.detail(&[false, true]);
            x = self.resize(x, other, signed);
            match self.dice.below(10) {
                0..4 => x = self.chain(x),
                4 | 5 => x = self.idiom(x),
                _ => {}
            }
            self.scope.values.push(x);
        }
        let signed = self.dice.detail(&[false, true]);
        self.resize(x, ty, signed)
    }

    fn selection(&mut self, x: Value) -> Value {
        let ty = self.type_of(x);
        let y = if self.dice.percent(10) {
            x
        } else {
            self.operand(ty)
        };
        let condition = if self.dice.percent(30) {
            let cond = self.dice.detail(IntCC::all());
            self.pos.ins().icmp(cond, x, y)
        } else {
            self.condition()
        };
        let (x, y) = self.dice.detail(&[(x, y), (y, x)]);
        match self.dice.below(10) {
            0 => self.pos.ins().select_spectre_guard(condition, x, y),
            1 if ty != I128 => {
                let mask = self.operand(ty);
                self.pos.ins().bitselect(mask, x, y)
            }
            2 => {
                let inner = self.pos.ins().select(condition, x, y);
                let z = self.operand(ty);
                let (x, y) = self.dice.detail(&[(inner, z), (z, inner)]);
                self.pos.ins().select(condition, x, y)
            }
            _ => self.pos.ins().select(condition, x, y),
        }
    }

    fn split_or_trapping_sum(&mut self, x: Value) -> Value {
        let ty = self.type_of(x);
        let y = self.operand(ty);
        if matches!(ty, I32 | I64) && self.dice.percent(50) {
            let code = self.trap_code();
            return self.pos.ins().uadd_overflow_trap(x, y, code);
        }
        if ty == I128 {
            let (low, high) = self.pos.ins().isplit(x);
            let (_, other) = self.pos.ins().isplit(y);
            let (low, high) = self.dice.detail(&[(low, high), (high, low), (low, other)]);
            return self.pos.ins().iconcat(low, high);
        }
        if ty != I64 && self.is_lowered() {
            return x;
        }
        let whole = self.pos.ins().iconcat(x, y);
        let (low, high) = self.pos.ins().isplit(whole);
        self.dice.detail(&[low, high])
    }

    /// Computes an earlier value again, perhaps from another subject.
    pub(super) fn echo(&mut self) {
        let original = self.recent(|_| true).unwrap();
        let (old, new) = (self.subject(), self.subject());
        let new = self.dice.one_of(&[old, new]);
        let copy = self.rebuild(original, (old, new), 3);
        self.observe(copy);
    }

    /// Copies the instructions behind `value`, with `old` replaced by `new`.
    /// Operands are sometimes swapped, whether or not that keeps the meaning.
    pub(super) fn rebuild(
        &mut self,
        value: Value,
        (old, new): (Value, Value),
        depth: usize,
    ) -> Value {
        use InstructionData as Data;
        if value == old && self.type_of(old) == self.type_of(new) {
            return new;
        }
        let (ValueDef::Result(inst, index), 1..) = (self.pos.func.dfg.value_def(value), depth)
        else {
            return value;
        };
        let mut data = self.pos.func.dfg.insts[inst];
        let ty = self.pos.func.dfg.ctrl_typevar(inst);
        let copy = |g: &mut Self, args: &mut [Value]| {
            for arg in args.iter_mut() {
                *arg = g.rebuild(*arg, (old, new), depth - 1);
            }
            let swaps =
                matches!(*args, [x, y] if g.type_of(x) == g.type_of(y)) && g.dice.percent(25);
            if swaps {
                args.reverse();
            }
            swaps
        };
        match &mut data {
            Data::Unary { arg, .. } | Data::BinaryImm8 { arg, .. } => {
                copy(self, std::slice::from_mut(arg));
            }
            Data::Binary { args, .. } | Data::Shuffle { args, .. } => _ = copy(self, args),
            Data::Ternary { args, .. } => _ = copy(self, args),
            Data::IntAddTrap { args, code, .. } => {
                copy(self, args);
                *code = self.trap_code();
            }
            Data::IntCompare { args, cond, .. } => {
                if copy(self, args) && self.dice.percent(80) {
                    *cond = cond.swap_args();
                }
            }
            Data::FloatCompare { args, cond, .. } => {
                if copy(self, args) && self.dice.percent(80) {
                    *cond = cond.swap_args();
                }
            }
            Data::UnaryImm { .. } | Data::Load { .. } => {}
            _ => return value,
        }
        let inst = self.pos.func.dfg.make_inst(data);
        self.pos.func.dfg.make_inst_results(inst, ty);
        (&mut self.pos).insert_built_inst(inst).inst_results(inst)[index]
    }
}
