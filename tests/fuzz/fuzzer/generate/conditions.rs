//! Conditions, most of them close relatives of one that was tested before.

use super::Generator;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::types::{I8, I32, I64, I128};
use cranelift_codegen::ir::{InstBuilder, Opcode, Type, Value};

/// `value + offset`, or the constant `offset`.
#[derive(Clone, Copy)]
pub struct Term {
    pub value: Option<Value>,
    pub offset: i128,
}

impl From<Value> for Term {
    fn from(value: Value) -> Self {
        let value = Some(value);
        Self { value, offset: 0 }
    }
}

#[derive(Clone, Copy)]
pub struct Comparison {
    pub ty: Type,
    pub cond: IntCC,
    pub left: Term,
    pub right: Term,
}

impl Generator<'_> {
    /// Puts the answer to a condition into the checksum.
    pub(super) fn query(&mut self) {
        let condition = self.condition();
        self.observe(condition);
    }

    /// Learns a few related facts, and asks several questions about them.
    pub(super) fn interrogate(&mut self) {
        for _ in 0..self.dice.one_of(&[1, 1, 2, 2, 3]) {
            self.conditional_trap();
        }
        for _ in 0..3 {
            let answer = self.some_comparison();
            self.observe(answer);
        }
    }

    pub(super) fn conditional_trap(&mut self) {
        let condition = self.condition();
        let code = self.trap_code();
        match self.dice.detail(&[false, true]) {
            true => self.pos.ins().trapz(condition, code),
            false => self.pos.ins().trapnz(condition, code),
        };
    }

    /// An integer to test against zero. It need not be 0 or 1.
    pub(super) fn condition(&mut self) -> Value {
        let condition = match self.dice.below(40) {
            0..3 => self.integer(self.profile.ty),
            3 => self.some_constant(I8),
            4 => self.float_comparison(),
            13 => {
                let (x, y) = (self.subject(), self.subject());
                let y = self.resize(y, self.type_of(x), false);
                let opcode =
                    self.dice
                        .detail(&[Opcode::Isub, Opcode::Bxor, Opcode::Band, Opcode::Bor]);
                self.binary(opcode, x, y)
            }
            5..8 => self.recent(|ty| ty == I8).unwrap_or(self.scope.subjects[0]),
            8..13 => {
                let first = self.some_comparison();
                let second = if self.dice.percent(15) {
                    self.integer(I8)
                } else {
                    self.some_comparison()
                };
                use Opcode::{Band, Bor, Bxor};
                let opcode = self.dice.detail(&[Band, Band, Bor, Bor, Bxor]);
                self.commuted(opcode, first, second)
            }
            _ => self.some_comparison(),
        };
        self.scope.values.push(condition);
        self.disguise(condition)
    }

    /// Sometimes wraps `condition` in what front ends put around one.
    fn disguise(&mut self, condition: Value) -> Value {
        let wrapped = match self.dice.below(24) {
            0 | 1 => self.resize(condition, I32, false),
            2 => self.resize(condition, I8, false),
            3 => self.with_constant(Opcode::Bxor, condition, 1),
            4 => self.unary(Opcode::Bnot, self.type_of(condition), condition),
            5 => {
                let mask = self.dice.detail(&[1, 1, 2, 0xff]);
                self.with_constant(Opcode::Band, condition, mask)
            }
            6..9 => {
                let number = self.dice.detail(&[0, 0, 0, 1, 1, 2, -1]);
                let constant = self.constant(self.type_of(condition), number);
                let cond = self.integer_condition(80);
                self.pos.ins().icmp(cond, condition, constant)
            }
            _ => return condition,
        };
        self.disguise(wrapped)
    }

    pub(super) fn integer_condition(&mut self, equality_percent: usize) -> IntCC {
        match self.dice.percent(equality_percent) {
            true => self.dice.detail(&[IntCC::Equal, IntCC::NotEqual]),
            false => self.dice.detail(IntCC::all()),
        }
    }

    fn some_comparison(&mut self) -> Value {
        let known = self.scope.comparisons.len();
        let comparison = if known > 0 && self.dice.percent(70) {
            let back = self.dice.below(known.min(3));
            self.relative(self.scope.comparisons[known - 1 - back])
        } else {
            let ty = self.integer_type();
            let (left, mut right) = (self.term(ty, 0), self.term(ty, 35));
            if right.value == left.value {
                right = self.term(ty, 35);
            }
            let cond = self.integer_condition(20);
            Comparison {
                ty,
                cond,
                left,
                right,
            }
        };
        self.compare(comparison)
    }

    /// Emits `comparison`, either way round, and remembers it.
    pub(super) fn compare(&mut self, comparison: Comparison) -> Value {
        self.scope.comparisons.push(comparison);
        let Comparison {
            ty,
            cond,
            left,
            right,
        } = comparison;
        let (x, y) = (self.emit_term(ty, left), self.emit_term(ty, right));
        match self.dice.percent(25) {
            true => self.pos.ins().icmp(cond.swap_args(), y, x),
            false => self.pos.ins().icmp(cond, x, y),
        }
    }

    /// Makes later conditions compare a table's `index` with its entries.
    pub(super) fn expect_small(&mut self, index: Value) {
        let offset = self.dice.detail(&[0, 1, 2, 3, 4]);
        let comparison = Comparison {
            ty: I32,
            cond: self.integer_condition(40),
            left: index.into(),
            right: Term {
                value: None,
                offset,
            },
        };
        self.scope.comparisons.push(comparison);
    }

    pub(super) fn emit_term(&mut self, ty: Type, term: Term) -> Value {
        match term.value {
            Some(value) => self.plus(value, term.offset),
            None => self.constant(ty, term.offset),
        }
    }

    fn term(&mut self, ty: Type, constant_percent: usize) -> Term {
        if self.dice.percent(constant_percent) {
            let offset = self.number(ty);
            return Term {
                value: None,
                offset,
            };
        }
        let mut value = self.integer(ty);
        if self.dice.percent(15) {
            value = self.narrowed(value);
        }
        let far = self.number(ty);
        Term {
            value: Some(value),
            offset: self.dice.detail(&[0, 0, 0, 0, 0, 0, 0, 1, -1, 2, -4, far]),
        }
    }

    /// A function of `value` whose range, or order to `value`, can be known.
    pub(super) fn narrowed(&mut self, value: Value) -> Value {
        use Opcode::{Band, Bor, Imul, Ishl, Isub, Smax, Smin, Sshr, Udiv, Umax, Umin, Urem, Ushr};
        let ty = self.type_of(value);
        let opcode = self.dice.detail(&[
            Band, Band, Bor, Ushr, Ushr, Sshr, Ishl, Imul, Isub, Umin, Umax, Smin, Smax, Urem, Udiv,
        ]);
        if ty == I128 {
            return self.with_constant(Band, value, 7);
        }
        let other = if self.dice.percent(70) {
            self.some_constant(ty)
        } else {
            self.integer(ty)
        };
        let result = self.binary(opcode, value, other);
        self.scope.values.push(result);
        result
    }

    /// A comparison that `old` may decide, or only seem to.
    fn relative(&mut self, old: Comparison) -> Comparison {
        let mut new = old;
        for _ in 0..self.dice.one_of(&[0, 1, 1, 1, 2, 2, 3]) {
            let nudge = self.dice.detail(&[1, -1, 1, -1, 2, -2, 4, -8]);
            match self.dice.below(13) {
                0 | 1 => new.cond = self.integer_condition(15),
                2 => new.cond = new.cond.complement(),
                3 => (new.left, new.right) = (new.right, new.left),
                4 | 5 => new.left.offset = new.left.offset.wrapping_add(nudge),
                6 | 7 => new.right.offset = new.right.offset.wrapping_add(nudge),
                8 => (new.left, new.right) = (new.right, self.term(new.ty, 30)),
                9 => new.right = self.term(new.ty, 50),
                10 => {
                    let others = self.scope.comparisons.iter().rev();
                    let mut others = others.filter(|other| other.ty == new.ty);
                    new.left = others.nth(1).map_or(new.left, |other| other.left);
                }
                11 => new = self.at_other_width(new),
                _ => {
                    let seed = self.dice.seed();
                    for term in [&mut new.left, &mut new.right] {
                        let value = self.emit_term(new.ty, *term);
                        *term = self.scripted(seed, |g| g.narrowed(value)).into();
                    }
                }
            }
        }
        new
    }

    fn at_other_width(&mut self, mut comparison: Comparison) -> Comparison {
        let ty = self.dice.one_of(&[I8, I32, I64, I64]);
        let signed = self.dice.detail(&[false, false, true]);
        for term in [&mut comparison.left, &mut comparison.right] {
            if term.value.is_some() && self.dice.percent(50) {
                *term = self.emit_term(comparison.ty, *term).into();
            }
            term.value = term.value.map(|value| self.resize(value, ty, signed));
        }
        Comparison { ty, ..comparison }
    }
}
