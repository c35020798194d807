//! Trees of shifts and masks that reverse the bytes of a value.

use super::{Head, Plan};
use crate::budget;
use crate::ir::expr::Expr;
use crate::ir::expr::Operand::{self, Const, Var};
use crate::ir::width::Width;
use cranelift_codegen::ir::Opcode::*;
use cranelift_codegen::ir::{DataFlowGraph, Value};

/// `value`, a `bor` of operands with these `heads`, as a byte swap.
#[inline]
pub(super) fn find(
    dfg: &DataFlowGraph,
    value: Value,
    heads: [Head; 2],
    plan: &mut Plan,
) -> Option<super::Operand> {
    let moves_bytes = |head| [Bor, Band, Ishl, Ushr].map(Head::operation).contains(head);
    if !heads.iter().all(moves_bytes) {
        return None;
    }
    let width = Width::of_value(dfg, value).filter(|&width| width >= Width::W32)?;
    let mut tracer = Tracer {
        dfg,
        width,
        source: None,
        nodes: budget::BYTE_SWAP_NODES,
    };
    if tracer.trace(Var(value))? != IDENTITY.swap_bytes() >> (64 - width.bits()) {
        return None;
    }
    let source = plan.existing(tracer.source?);
    Some(plan.operation(Bswap, width.ty(), &[source], 0))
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
