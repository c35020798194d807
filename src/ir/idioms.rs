//! Trees of shifts and masks that one instruction can replace.

use super::expr::Expr;
use super::expr::Operand::{self, Const, Var};
use super::width::Width;
use crate::budget;
use cranelift_codegen::ir::Opcode::*;
use cranelift_codegen::ir::{DataFlowGraph, Value};

/// `a | b` as a rotation or a byte swap.
pub(crate) fn permutation(dfg: &DataFlowGraph, width: Width, a: Value, b: Value) -> Option<Expr> {
    // Not every back end has the narrow forms.
    if width < Width::W32 {
        return None;
    }
    if let (Expr::Binary(Ishl, x @ Var(_), Const(left)), Expr::Binary(Ushr, y, Const(right))) =
        (Expr::of(dfg, a), Expr::of(dfg, b))
        && x == y
        && width.shift(left) + width.shift(right) == width.bits()
    {
        return Some(Expr::Binary(Rotl, x, Const(left & 63)));
    }
    let mut tracer = Tracer {
        dfg,
        width,
        source: None,
        nodes: budget::BYTE_SWAP_NODES,
    };
    let bytes = tracer.either(Var(a), Var(b))?;
    let reversed = IDENTITY.swap_bytes() >> (64 - width.bits());
    (bytes == reversed).then_some(Expr::Unary(Bswap, width, Var(tracer.source?)))
}

/// Follows the bytes of one value. A byte of a trace is 0 for zero, or the
/// position of a byte of the source, counted from 1.
struct Tracer<'a> {
    dfg: &'a DataFlowGraph,
    width: Width,
    source: Option<Value>,
    nodes: u32,
}

impl Tracer<'_> {
    fn either(&mut self, a: Operand, b: Operand) -> Option<u64> {
        let (a, b) = (self.trace(a)?, self.trace(b)?);
        let overlap = a
            .to_le_bytes()
            .into_iter()
            .zip(b.to_le_bytes())
            .any(|(a, b)| a != 0 && b != 0);
        (!overlap).then_some(a | b)
    }

    fn trace(&mut self, operand: Operand) -> Option<u64> {
        let Var(value) = operand else { return None };
        self.nodes = self.nodes.checked_sub(1)?;
        let width = self.width;
        let whole_bytes = |count: u64| width.shift(count).is_multiple_of(8);
        let trace = match Expr::of(self.dfg, value) {
            _ if self.source == Some(value) => IDENTITY,
            Expr::Binary(Bor, a, b) => self.either(a, b)?,
            Expr::Binary(Ishl, a, Const(by)) if whole_bytes(by) => {
                self.trace(a)? << width.shift(by)
            }
            Expr::Binary(Ushr, a, Const(by)) if whole_bytes(by) => {
                self.trace(a)? >> width.shift(by)
            }
            Expr::Binary(Band, a, Const(mask))
                if mask
                    .to_le_bytes()
                    .iter()
                    .all(|byte| matches!(byte, 0 | 0xff)) =>
            {
                self.trace(a)? & mask
            }
            _ if self.source.replace(value).is_none() => IDENTITY,
            _ => return None,
        };
        Some(trace & width.mask())
    }
}

const IDENTITY: u64 = 0x0807_0605_0403_0201;
