//! Operations that the ranges of their operands make needless, or simpler.
//!
//! ```text
//! x < 256:   band x, 255    =>   x
//! x >= 0:    sshr x, 31     =>   0
//! x >= 0:    srem x, 10     =>   urem x, 10
//! ```

use crate::analysis::facts::Facts;
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::{Sign, Width};
use cranelift_codegen::ir::{DataFlowGraph, Opcode, Value};

/// What `result`, which `opcode` defines, can be computed as here.
#[inline]
pub(super) fn simpler(
    facts: &Facts,
    dfg: &DataFlowGraph,
    opcode: Opcode,
    result: Value,
) -> Option<Expr> {
    use Opcode::*;
    use Operand::{Const, Var};
    if !matches!(
        opcode,
        Band | Ushr | Sshr | Udiv | Urem | Sdiv | Srem | Iabs
    ) {
        return None;
    }
    let width = Width::of_value(dfg, result)?;
    let bounds = |sign, value| facts.range(dfg, width, value).bounds(sign);
    let is_below = |value, limit: i128| bounds(Sign::Unsigned, value).1 < limit;
    let is_nonnegative = |value| bounds(Sign::Signed, value).0 >= 0;
    match Expr::of(dfg, result) {
        Expr::Binary(Band, Var(x), Const(mask)) => {
            (mask & 1 == 1 && is_below(x, 1 << mask.trailing_ones())).then_some(Expr::Just(Var(x)))
        }
        Expr::Binary(Ushr | Sshr, Var(_), Const(_)) => {
            let bits = facts.range(dfg, width, result).as_point()?;
            Some(Expr::Just(Const(bits)))
        }
        Expr::Binary(Udiv, Var(x), Const(by)) => {
            is_below(x, by.into()).then_some(Expr::Just(Const(0)))
        }
        Expr::Binary(Urem, Var(x), Const(by)) => {
            is_below(x, by.into()).then_some(Expr::Just(Var(x)))
        }
        Expr::Binary(Sdiv | Srem, Var(x), Const(by)) if width.signed(by) > 0 => {
            let unsigned = if opcode == Sdiv { Udiv } else { Urem };
            is_nonnegative(x).then_some(Expr::Binary(unsigned, Var(x), Const(by)))
        }
        Expr::Unary(Iabs, _, Var(x)) => is_nonnegative(x).then_some(Expr::Just(Var(x))),
        _ => None,
    }
}
