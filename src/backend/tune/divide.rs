//! Spares divisions: one by a constant becomes a multiplication and shifts, and
//! a remainder follows from the quotient of the same operands.
//!
//! ```text
//! v1 = udiv v0, 10   =>   v1 = ushr (umulhi v0, 0xcccccccccccccccd), 3
//! v2 = urem v0, 10   =>   v2 = isub v0, (imul v1, 10)
//! ```

use super::partners::precedes;
use crate::Rewrite;
use crate::editor::{Basis, Edit, Editor};
use crate::ir::division::Reciprocal;
use crate::ir::expr::Operand::{self, Const, Var};
use crate::ir::expr::{Expr, definition, extension};
use crate::ir::width::{Sign, Width};
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Inst, InstructionData, TrapCode, Value, types};
use rustc_hash::FxHashMap;

#[derive(Default)]
pub(super) struct Divider {
    /// The latest result of each division or remainder.
    results: FxHashMap<(Width, Expr), Value>,
}

impl Divider {
    pub fn clear(&mut self) {
        self.results.clear();
    }

    /// The value of `expr`, if it is computed on every path to `inst`.
    fn available(&self, editor: &Editor, inst: Inst, width: Width, expr: Expr) -> Option<Value> {
        let is_above = |&value: &Value| {
            definition(&editor.func.dfg, value).is_some_and(|first| precedes(editor, first, inst))
        };
        self.results.get(&(width, expr)).copied().filter(is_above)
    }

    pub fn visit(&mut self, editor: &mut Editor, inst: Inst) {
        let dfg = &editor.func.dfg;
        let result = dfg.first_result(inst);
        let (Some(width), whole @ Expr::Binary(op, x, y)) =
            (Width::of_value(dfg, result), Expr::of(dfg, result))
        else {
            return;
        };
        let division = Expr::Binary(
            if matches!(op, Udiv | Urem) {
                Udiv
            } else {
                Sdiv
            },
            x,
            y,
        );
        let known = self.available(editor, inst, width, division);
        // An unsigned quotient traps just when its remainder does, so it may come first.
        let remainder = self.available(editor, inst, width, Expr::Binary(Urem, x, y));
        let remainder = remainder
            .filter(|_| op == Udiv)
            .and_then(|value| definition(dfg, value));
        let basis = if known.is_some() || remainder.is_some() {
            Basis::Dominance
        } else {
            Basis::Nothing
        };
        let edit = editor.edit(inst, Rewrite::DivisionExpanded, basis);
        let mut code = Code { edit, inst, width };
        let (quotient, outcome) = match (known.map(Var), remainder, y) {
            (Some(quotient), ..) if whole == division => (None, quotient),
            (Some(quotient), ..) => (None, code.remainder(x, quotient, y)),
            (_, _, Const(divisor @ 1..)) if matches!(x, Var(_)) => code.by_constant(op, x, divisor),
            (_, Some(earlier), _) => {
                code.inst = earlier;
                let quotient = code.op(Udiv, x, y);
                let rest = code.remainder(x, quotient, y);
                code.replace(earlier, rest);
                (Some(quotient), quotient)
            }
            _ => {
                self.results.insert((width, whole), result);
                return;
            }
        };
        code.replace(inst, outcome);
        if code.edit.commit(|_| "a multiplication is quicker".into())
            && let Some(Var(quotient)) = quotient
        {
            self.results.insert((width, division), quotient);
        }
    }
}

/// Drafts operations before `inst`.
struct Code<'a, 'f> {
    edit: Edit<'a, 'f>,
    inst: Inst,
    width: Width,
}

impl Code<'_, '_> {
    fn compute(&mut self, expr: Expr) -> Operand {
        Var(self.edit.compute(self.inst, self.width, expr))
    }

    fn op(&mut self, op: Opcode, a: Operand, b: Operand) -> Operand {
        self.compute(Expr::Binary(op, a, b))
    }

    fn shift(&mut self, op: Opcode, x: Operand, by: u32) -> Operand {
        if by == 0 {
            x
        } else {
            self.op(op, x, Const(by.into()))
        }
    }

    /// Converts `x`, and goes on at the new width.
    fn convert(&mut self, op: Opcode, x: Operand, to: Width) -> Operand {
        let from = std::mem::replace(&mut self.width, to);
        self.compute(Expr::Unary(op, from, x))
    }

    fn replace(&mut self, inst: Inst, by: Operand) {
        let value = self.edit.compute(inst, self.width, Expr::Just(by));
        self.edit.replace_inst(inst, &[value]);
    }

    fn remainder(&mut self, x: Operand, quotient: Operand, divisor: Operand) -> Operand {
        let product = match divisor {
            Const(bits) if bits.is_power_of_two() => self.shift(Ishl, quotient, bits.ilog2()),
            _ => self.op(Imul, quotient, divisor),
        };
        self.op(Isub, x, product)
    }

    /// The quotient, if that is found on the way, and the result of `op`.
    fn by_constant(&mut self, op: Opcode, x: Operand, divisor: u64) -> (Option<Operand>, Operand) {
        let number = self.width.signed(divisor);
        let (magnitude, negated) = (number.unsigned_abs(), Const(divisor.wrapping_neg()));
        let quotient = match op {
            Urem | Srem if magnitude == 1 && (op == Srem || number > 0) => return (None, Const(0)),
            // The divisor goes into `x` at most once.
            Urem if number < 0 => {
                let less = self.op(Iadd, x, negated);
                return (None, self.op(Umin, x, less));
            }
            Srem if magnitude.is_power_of_two() => {
                let biased = self.bias(x, magnitude);
                let multiple = self.op(Band, biased, Const(magnitude.wrapping_neg()));
                return (None, self.op(Isub, x, multiple));
            }
            Srem if number < 0 => return (None, self.by_constant(Srem, x, magnitude).1),
            Udiv | Urem => self.unsigned_quotient(x, divisor),
            _ => self.signed_quotient(x, number),
        };
        match op {
            Urem | Srem => (Some(quotient), self.remainder(x, quotient, Const(divisor))),
            _ => (Some(quotient), quotient),
        }
    }

    /// `x * multiplier >> power`, in a width that holds the product.
    fn wide_product(&mut self, sign: Sign, x: Operand, multiplier: u128, power: u32) -> Operand {
        let narrow = self.width;
        let needed = narrow.bits() + multiplier.ilog2() + 1;
        let wide = if needed <= 32 { Width::W32 } else { Width::W64 };
        let x = self.convert(extension(sign), x, wide);
        let high = if needed <= 64 {
            let product = self.op(Imul, x, Const(multiplier as u64));
            self.shift(
                if sign == Sign::Signed { Sshr } else { Ushr },
                product,
                power,
            )
        } else {
            self.op(Umulhi, x, Const((multiplier << (64 - power)) as u64))
        };
        self.convert(Ireduce, high, narrow)
    }

    fn unsigned_quotient(&mut self, x: Operand, divisor: u64) -> Operand {
        let (width, bits) = (self.width, self.width.bits());
        if divisor.is_power_of_two() {
            return self.shift(Ushr, x, divisor.ilog2());
        }
        if width.signed(divisor) < 0 {
            let fits = Expr::Compare(IntCC::UnsignedGreaterThanOrEqual, width, x, Const(divisor));
            let flag = Var(self.edit.compute(self.inst, Width::W8, fits));
            return if width == Width::W8 {
                flag
            } else {
                self.compute(Expr::Unary(Uextend, Width::W8, flag))
            };
        }
        let Reciprocal { multiplier, shift } = Reciprocal::new(width, divisor, bits);
        if width < Width::W64 {
            return self.wide_product(Sign::Unsigned, x, multiplier, bits + shift);
        }
        if let Ok(multiplier) = u64::try_from(multiplier) {
            let high = self.op(Umulhi, x, Const(multiplier));
            return self.shift(Ushr, high, shift);
        }
        // With fewer bits in the dividend, the multiplier fits.
        if let twos @ 1.. = divisor.trailing_zeros() {
            let reciprocal = Reciprocal::new(width, divisor >> twos, bits - twos);
            let x = self.shift(Ushr, x, twos);
            let high = self.op(Umulhi, x, Const(reciprocal.multiplier as u64));
            return self.shift(Ushr, high, reciprocal.shift);
        }
        // The multiplier's top bit adds `x`. Halving first keeps the sum in range.
        let high = self.op(Umulhi, x, Const(multiplier as u64));
        let excess = self.op(Isub, x, high);
        let half = self.shift(Ushr, excess, 1);
        let mean = self.op(Iadd, half, high);
        self.shift(Ushr, mean, shift - 1)
    }

    /// A shift rounds down, so a negative `x` first gains `power - 1`.
    fn bias(&mut self, x: Operand, power: u64) -> Operand {
        let signs = self.shift(Sshr, x, power.ilog2() - 1);
        let bias = self.shift(Ushr, signs, self.width.bits() - power.ilog2());
        self.op(Iadd, x, bias)
    }

    fn signed_quotient(&mut self, x: Operand, divisor: i64) -> Operand {
        let (width, top, magnitude) = (self.width, self.width.bits() - 1, divisor.unsigned_abs());
        if divisor == -1 {
            let is_least = Expr::Compare(IntCC::Equal, width, x, Const(1 << top));
            let arg = self.edit.compute(self.inst, Width::W8, is_least);
            let (opcode, code) = (Trapnz, TrapCode::INTEGER_OVERFLOW);
            self.edit.insert(
                self.inst,
                InstructionData::CondTrap { opcode, arg, code },
                types::INVALID,
            );
        }
        if magnitude.is_power_of_two() {
            let biased = if magnitude == 1 {
                x
            } else {
                self.bias(x, magnitude)
            };
            let quotient = self.shift(Sshr, biased, magnitude.ilog2());
            return if divisor < 0 {
                self.compute(Expr::Unary(Ineg, width, quotient))
            } else {
                quotient
            };
        }
        let Reciprocal { multiplier, shift } = Reciprocal::new(width, magnitude, top);
        let floor = if width < Width::W64 {
            self.wide_product(Sign::Signed, x, multiplier, width.bits() + shift)
        } else {
            let high = self.op(Smulhi, x, Const(multiplier as u64));
            let high = if multiplier >> top != 0 {
                self.op(Iadd, high, x)
            } else {
                high
            };
            self.shift(Sshr, high, shift)
        };
        // A negative quotient was rounded away from zero.
        if divisor < 0 {
            let correction = self.shift(Sshr, x, top);
            return self.op(Isub, correction, floor);
        }
        let correction = self.shift(Ushr, floor, top);
        self.op(Iadd, floor, correction)
    }
}
