//! Replaces a division by a constant with a multiplication and shifts.
//!
//! ```text
//! v1 = udiv v0, 10   =>   v1 = ushr (umulhi v0, 0xcccccccd), 3
//! ```
//!
//! The divisor is neither 0 nor -1, so the division could not trap.

use crate::Rewrite;
use crate::editor::{Basis, Edit, Editor};
use crate::ir::division::Reciprocal;
use crate::ir::expr::Expr;
use crate::ir::expr::Operand::{self, Const, Var};
use crate::ir::width::Width;
use cranelift_codegen::ir::Inst;
use cranelift_codegen::ir::Opcode::{self, *};

pub(super) fn expand(editor: &mut Editor, inst: Inst) {
    let result = editor.func.dfg.first_result(inst);
    let (Some(width), Expr::Binary(op, x @ Var(_), Const(bits))) = (
        Width::of_value(&editor.func.dfg, result),
        Expr::of(&editor.func.dfg, result),
    ) else {
        return;
    };
    let is_signed = matches!(op, Sdiv | Srem);
    let is_negative = width.signed(bits) < 0;
    let magnitude = width.signed(bits).unsigned_abs();
    if width < Width::W32
        || magnitude < 2
        || !is_signed && (is_negative || magnitude.is_power_of_two())
    {
        return;
    }
    let edit = editor.edit(inst, Rewrite::DivisionExpanded, Basis::Nothing);
    let mut code = Code { edit, inst, width };
    let quotient = if is_signed {
        code.signed_quotient(x, magnitude)
    } else {
        code.unsigned_quotient(x, magnitude)
    };
    let outcome = match op {
        Urem | Srem => {
            let product = match magnitude.is_power_of_two() {
                true => code.shift(Ishl, quotient, magnitude.ilog2()),
                false => code.op(Imul, quotient, Const(magnitude)),
            };
            code.op(Isub, x, product)
        }
        _ if is_negative => code.op(Isub, Const(0), quotient),
        _ => quotient,
    };
    let value = code.edit.compute(inst, width, Expr::Just(outcome));
    code.edit.replace_inst(inst, &[value]);
    code.edit.commit(|_| "a multiplication is quicker".into());
}

/// Drafts operations before `inst`.
struct Code<'a, 'f> {
    edit: Edit<'a, 'f>,
    inst: Inst,
    width: Width,
}

impl Code<'_, '_> {
    fn op(&mut self, op: Opcode, a: Operand, b: Operand) -> Operand {
        Var(self
            .edit
            .compute(self.inst, self.width, Expr::Binary(op, a, b)))
    }

    fn shift(&mut self, op: Opcode, x: Operand, by: u32) -> Operand {
        if by == 0 {
            x
        } else {
            self.op(op, x, Const(by.into()))
        }
    }

    fn unsigned_quotient(&mut self, x: Operand, divisor: u64) -> Operand {
        let Reciprocal { multiplier, shift } =
            Reciprocal::new(self.width, divisor, self.width.bits());
        let high = self.op(Umulhi, x, Const(multiplier as u64));
        if multiplier <= self.width.mask().into() {
            return self.shift(Ushr, high, shift);
        }
        // The multiplier's top bit adds `x`. Halving first keeps the sum in range.
        let excess = self.op(Isub, x, high);
        let half = self.shift(Ushr, excess, 1);
        let mean = self.op(Iadd, half, high);
        self.shift(Ushr, mean, shift - 1)
    }

    fn signed_quotient(&mut self, x: Operand, divisor: u64) -> Operand {
        let top = self.width.bits() - 1;
        if divisor.is_power_of_two() {
            // A shift rounds down, so a negative `x` first gains `divisor - 1`.
            let signs = self.shift(Sshr, x, divisor.ilog2() - 1);
            let bias = self.shift(Ushr, signs, top + 1 - divisor.ilog2());
            let biased = self.op(Iadd, x, bias);
            return self.shift(Sshr, biased, divisor.ilog2());
        }
        let Reciprocal { multiplier, shift } = Reciprocal::new(self.width, divisor, top);
        let mut high = self.op(Smulhi, x, Const(multiplier as u64));
        if multiplier >> top != 0 {
            high = self.op(Iadd, high, x);
        }
        let floor = self.shift(Sshr, high, shift);
        let is_negative = self.shift(Ushr, floor, top);
        self.op(Iadd, floor, is_negative)
    }
}
