//! Operands: constants, values in scope, conversions, and the checksum.

use super::super::forms::is_common;
use super::{CHECKSUM, FIRST_NUMBER, Generator};
use cranelift_codegen::ir::types::{I8, I16, I32, I64, I128};
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Opcode, TrapCode, Type, Value};

impl Generator<'_> {
    /// Makes subjects and variables of the numeric arguments.
    pub(super) fn introduce(&mut self, numbers: &[Value]) {
        let ty = self.profile.ty;
        self.scope.values.extend(numbers);
        for index in 0..self.dice.one_of(&[2, 3, 3]) {
            let subject = match ty {
                I128 => self
                    .pos
                    .ins()
                    .iconcat(numbers[index], numbers[(index + 1) % 3]),
                I64 => numbers[index],
                _ => self.resize(numbers[3 + index], ty, false),
            };
            self.scope.subjects.push(subject);
        }
        self.scope.variables = vec![numbers[2], self.alias, self.scope.subjects[0]];
        let first = self.operand(ty);
        self.scope.variables[FIRST_NUMBER] = first;
        for _ in 0..self.dice.one_of(&[0, 1, 1, 2]) {
            let initial = if self.dice.percent(50) {
                first
            } else {
                self.operand(ty)
            };
            self.scope.variables.push(initial);
        }
    }

    pub(super) fn type_of(&self, value: Value) -> Type {
        self.pos.func.dfg.value_type(value)
    }

    /// Whether to keep to what every back end can compile.
    pub(super) fn is_lowered(&self) -> bool {
        self.dialect.lowering.is_some()
    }

    pub(super) fn pointer_type(&self) -> Type {
        self.dialect.pointer
    }

    pub(super) fn address_constant(&mut self, number: u8) -> Value {
        self.constant(self.pointer_type(), number.into())
    }

    pub(super) fn integer_type(&mut self) -> Type {
        let other = self.dice.one_of(&[I8, I16, I32, I32, I64, I64, I128]);
        if self.dice.percent(80) {
            self.profile.ty
        } else {
            other
        }
    }

    pub(super) fn trap_code(&mut self) -> TrapCode {
        let user = TrapCode::unwrap_user;
        self.dice
            .detail(&[user(1), user(1), user(2), TrapCode::HEAP_OUT_OF_BOUNDS])
    }

    pub(super) fn unary(&mut self, opcode: Opcode, ty: Type, x: Value) -> Value {
        let (inst, dfg) = self.pos.ins().Unary(opcode, ty, x);
        dfg.first_result(inst)
    }

    pub(super) fn binary(&mut self, opcode: Opcode, x: Value, y: Value) -> Value {
        let ty = self.type_of(x);
        let (inst, dfg) = self.pos.ins().Binary(opcode, ty, x, y);
        dfg.first_result(inst)
    }

    /// A commutative operation, with its operands in either order.
    pub(super) fn commuted(&mut self, opcode: Opcode, x: Value, y: Value) -> Value {
        let (x, y) = self.dice.detail(&[(x, y), (x, y), (y, x)]);
        self.binary(opcode, x, y)
    }

    pub(super) fn with_constant(&mut self, opcode: Opcode, x: Value, number: i128) -> Value {
        let y = self.constant(self.type_of(x), number);
        self.binary(opcode, x, y)
    }

    /// `x + offset`, in one of the ways to write it.
    pub(super) fn plus(&mut self, x: Value, offset: i128) -> Value {
        let subtract = self.dice.percent(if offset < 0 { 60 } else { 10 });
        match offset {
            0 => x,
            _ if subtract => self.with_constant(Opcode::Isub, x, offset.wrapping_neg()),
            _ => {
                let y = self.constant(self.type_of(x), offset);
                self.commuted(Opcode::Iadd, x, y)
            }
        }
    }

    pub(super) fn constant(&mut self, ty: Type, number: i128) -> Value {
        if ty != I128 {
            let bits = number as u64 & (u64::MAX >> (64 - ty.bits()));
            return self.pos.ins().iconst(ty, bits as i64);
        }
        let low = self.constant(I64, number);
        if i64::try_from(number).is_ok() {
            return self.resize(low, I128, number < 0);
        }
        let high = self.constant(I64, number >> 64);
        self.pos.ins().iconcat(low, high)
    }

    /// A number near one of this function's favourites, or near an edge of `ty`.
    pub(super) fn number(&mut self, ty: Type) -> i128 {
        let favourite = self.dice.detail(&self.profile.constant_seeds);
        let fresh = self.dice.seed();
        let seed = self.dice.one_of(&[favourite, favourite, fresh]);
        let bits = ty.bits();
        let draw = (seed >> 8) as u32;
        let number: i128 = match seed % 12 {
            0 | 1 => 0,
            2 => 1,
            3 => -1,
            4 | 5 => (draw % 12).into(),
            6 => 1 << (draw % bits),
            7 => (1i128 << (draw % bits)).wrapping_sub(1),
            8 => -1 << (bits - 1),
            9 => [0xff, 0x80, 0xffff, 0xffff_ffff, 0x8000_0000, -8][draw as usize % 6],
            10 => {
                let bits = i128::from(bits);
                [
                    bits - 1,
                    bits,
                    bits + 1,
                    bits / 2,
                    8,
                    24,
                    -8,
                    -24,
                    2 * bits - 8,
                ][draw as usize % 9]
            }
            _ => (seed as i64 >> (draw % 56)).into(),
        };
        number.wrapping_add(self.dice.detail(&[0, 0, 0, 0, 0, 0, 1, -1]))
    }

    pub(super) fn some_constant(&mut self, ty: Type) -> Value {
        let number = self.number(ty);
        self.constant(ty, number)
    }

    pub(super) fn subject(&mut self) -> Value {
        let subject = self.dice.detail(&self.scope.subjects);
        let variable = self.dice.detail(&self.scope.variables[FIRST_NUMBER..]);
        self.dice.one_of(&[subject, subject, variable])
    }

    /// A recent value for which `fits` holds.
    pub(super) fn recent(&mut self, fits: impl Fn(Type) -> bool) -> Option<Value> {
        let reach = self.dice.one_of(&[1, 3, 12]);
        let back = self.dice.detail_below(reach);
        let values = self.scope.values.iter().rev().copied();
        values
            .filter(|&v| fits(self.type_of(v)))
            .take(back + 1)
            .last()
    }

    /// An integer that is already in scope, converted to `ty` if need be.
    pub(super) fn integer(&mut self, ty: Type) -> Value {
        let subject = self.subject();
        let recent = self.recent(|t| t == ty).unwrap_or(subject);
        let value = self.dice.one_of(&[subject, subject, recent]);
        let signed = self.dice.detail(&[false, false, true]);
        self.resize(value, ty, signed)
    }

    /// A value or constant of any type.
    pub(super) fn operand(&mut self, ty: Type) -> Value {
        match ty {
            _ if !is_common(ty) => self.odd_operand(ty),
            _ if ty.is_vector() => self.vector(ty),
            _ if ty.is_float() => self.float(ty),
            _ if self.dice.percent(30) => self.some_constant(ty),
            _ => self.integer(ty),
        }
    }

    pub(super) fn resize(&mut self, value: Value, ty: Type, signed: bool) -> Value {
        match self.type_of(value).bits() {
            bits if bits == ty.bits() => value,
            bits if bits > ty.bits() => self.pos.ins().ireduce(ty, value),
            _ if signed => self.pos.ins().sextend(ty, value),
            _ => self.pos.ins().uextend(ty, value),
        }
    }

    pub(super) fn bitcast(&mut self, ty: Type, value: Value) -> Value {
        let mut flags = MemFlagsData::new();
        if self.type_of(value).lane_count() != ty.lane_count() {
            let big = self.dice.detail_below(4) == 0 && !self.is_lowered();
            flags.set_endianness(if big {
                Endianness::Big
            } else {
                Endianness::Little
            });
        }
        self.pos.ins().bitcast(ty, flags, value)
    }

    /// An `i64` that depends on every bit of `value`.
    fn condense(&mut self, value: Value) -> Value {
        let ty = self.type_of(value);
        let (low, high) = if !is_common(ty) {
            match *self.bytes_of(value) {
                [low, high] => (low, high),
                ref parts => return self.resize(parts[0], I64, false),
            }
        } else if ty.is_vector() {
            let halves = self.bitcast(I64.by(2).unwrap(), value);
            (
                self.pos.ins().extractlane(halves, 0),
                self.pos.ins().extractlane(halves, 1),
            )
        } else if ty == I128 {
            self.pos.ins().isplit(value)
        } else {
            let bits = if ty.is_float() {
                self.bitcast(ty.as_int(), value)
            } else {
                value
            };
            return self.resize(bits, I64, false);
        };
        let high = self.with_constant(Opcode::Imul, high, 3);
        self.binary(Opcode::Iadd, low, high)
    }

    /// Puts `value` in scope, and nearly always into the checksum.
    pub(super) fn observe(&mut self, value: Value) {
        self.scope.values.push(value);
        if self.dice.percent(8) {
            return;
        }
        let bits = self.condense(value);
        let mut checksum = self.scope.variables[CHECKSUM];
        if self.dice.percent(20) {
            checksum = self.with_constant(Opcode::Rotl, checksum, 7);
        }
        self.scope.variables[CHECKSUM] = self.binary(Opcode::Iadd, checksum, bits);
    }

    /// Changes a variable, or all of them in the same way.
    pub(super) fn assign(&mut self) {
        let ty = self.profile.ty;
        let count = self.scope.variables.len();
        let target = FIRST_NUMBER + self.dice.below(count - FIRST_NUMBER);
        match self.dice.below(6) {
            0 => self.scope.variables[target] = self.operand(ty),
            1 => self.scope.variables[target] = self.expression(ty, 1),
            2 => self.scope.variables[FIRST_NUMBER..].rotate_left(1),
            3 => {
                let index = self.dice.below(self.scope.subjects.len());
                self.scope.subjects[index] = self.expression(ty, 1);
            }
            _ => {
                let seed = self.dice.seed();
                let step = self.operand(ty);
                for index in FIRST_NUMBER..count {
                    let old = self.scope.variables[index];
                    self.scope.variables[index] = self.replay(seed, 10, |g| {
                        use Opcode::{Band, Bor, Bxor, Iadd, Imul};
                        let opcode = g.dice.detail(&[Iadd, Iadd, Imul, Band, Bor, Bxor]);
                        g.commuted(opcode, old, step)
                    });
                }
            }
        }
    }

    /// The checksum, and an `i64` that depends on the variables.
    pub(super) fn results(&mut self) -> [Value; 2] {
        let variables = self.scope.variables.clone();
        let mut second = self.dice.detail(&variables[FIRST_NUMBER..]);
        if self.dice.percent(60) {
            let others = variables[FIRST_NUMBER..].iter();
            second = others.fold(second, |sum, &v| self.binary(Opcode::Iadd, sum, v));
        }
        let second = if self.dice.percent(15) {
            self.some_constant(I64)
        } else {
            self.condense(second)
        };
        [variables[CHECKSUM], second]
    }

    pub(super) fn return_results(&mut self) {
        let results = self.results();
        self.pos.ins().return_(&results);
    }
}
