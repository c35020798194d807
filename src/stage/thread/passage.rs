//! What a block computes when it is entered by one particular edge.

use crate::analysis::facts::{Test, Trail};
use crate::analysis::flow::home;
use crate::budget;
use crate::ir::control::{Edge, edge_taken, selector};
use crate::ir::evaluate::evaluate;
use crate::ir::expr::{Expr, Operand};
use crate::ir::range::{Range, range_of, transfer};
use crate::ir::width::{Sign, Width};
use cranelift_codegen::ir::{Block, BlockArg, Function, Inst, Opcode, Value, ValueDef};

/// `edge` leads to `block`, and is no back edge.
#[derive(Clone, Copy)]
pub(super) struct Passage<'a> {
    pub func: &'a Function,
    pub edge: Edge,
    pub block: Block,
}

/// How the source of the edge can name a value of the block.
#[derive(Clone, Copy)]
pub(super) enum Outside {
    Arg(BlockArg),
    Const(Width, u64),
}

impl Passage<'_> {
    /// The edge that the block's `branch` takes.
    pub fn exit(self, trail: &Trail, branch: Inst) -> Option<u32> {
        let dfg = &self.func.dfg;
        let condition = selector(&dfg.insts[branch])?;
        if dfg.insts[branch].opcode() == Opcode::Brif {
            return Some((!self.is_nonzero(trail, condition)?).into());
        }
        let range = self.range(trail, condition, budget::PASSAGE_DEPTH)?;
        let (least, greatest) = range.bounds(Sign::Unsigned);
        let exit = edge_taken(dfg, branch, least as u64);
        (least == greatest || exit == 0).then_some(exit)
    }

    pub fn is_nonzero(self, trail: &Trail, condition: Value) -> Option<bool> {
        let range = self.range(trail, condition, budget::PASSAGE_DEPTH)?;
        (!range.contains(0) || range.as_point().is_some()).then(|| !range.contains(0))
    }

    /// What the edge passes for `value`, if that is a parameter of the block.
    fn passed(self, value: Value) -> BlockArg {
        match self.func.dfg.value_def(value) {
            ValueDef::Param(block, position) if block == self.block => {
                self.edge.arg(&self.func.dfg, position)
            }
            _ => value.into(),
        }
    }

    fn range(self, trail: &Trail, value: Value, depth: u32) -> Option<Range> {
        let dfg = &self.func.dfg;
        let width = Width::of_value(dfg, value)?;
        let value = self.passed(value).as_value()?;
        let computed = match Expr::of(dfg, value) {
            Expr::Just(operand) => range_of(dfg, width, operand, 0, &|_| None),
            _ if depth == 0 => Range::full(width),
            expr => self.operate(trail, width, expr, depth - 1),
        };
        trail.narrowed(value, Some(computed))
    }

    fn operate(self, trail: &Trail, width: Width, expr: Expr, depth: u32) -> Range {
        let mut is_constant = true;
        let ranges = expr.map(|value| {
            let range = self.range(trail, value, depth);
            let point = range.and_then(Range::as_point);
            is_constant &= point.is_some();
            point.map_or(Operand::Var(range), Operand::Const)
        });
        let range = |width, operand: Operand<Option<Range>>| match operand {
            Operand::Var(range) => range.unwrap_or(Range::full(width)),
            Operand::Const(bits) => Range::point(width, bits),
        };
        if is_constant && let Some(Operand::Const(bits)) = evaluate(width, ranges) {
            return Range::point(width, bits);
        }
        let outcome = match (ranges, expr) {
            (Expr::Compare(cc, width, x, y), Expr::Compare(_, _, a, b)) => {
                range(width, x).compare(cc, range(width, y)).or_else(|| {
                    let (a, b) = (self.operand(a)?, self.operand(b)?);
                    trail.decide(Test { cc, width, a, b })
                })
            }
            _ => None,
        };
        match outcome {
            Some(outcome) => Range::point(width, outcome.into()),
            None => transfer(width, ranges, range),
        }
    }

    fn operand(self, operand: Operand) -> Option<Operand> {
        match operand {
            Operand::Var(value) => {
                Some(Operand::of(&self.func.dfg, self.passed(value).as_value()?))
            }
            Operand::Const(_) => Some(operand),
        }
    }

    /// `value` without the block, unless it takes an instruction. No test is used.
    pub fn outside(self, value: Value) -> Option<Outside> {
        self.resolve(value, budget::PASSAGE_DEPTH)
    }

    fn resolve(self, value: Value, depth: u32) -> Option<Outside> {
        let dfg = &self.func.dfg;
        if dfg.value_def(value).inst().is_none() || home(self.func, value) != Some(self.block) {
            return Some(Outside::Arg(self.passed(value)));
        }
        let (width, depth) = (Width::of_value(dfg, value)?, depth.checked_sub(1)?);
        let expr = Some(Expr::of(dfg, value)).filter(|&e| e != Expr::Just(Operand::Var(value)))?;
        let expr = expr.map(|inner| match self.resolve(inner, depth) {
            Some(Outside::Const(_, bits)) => Operand::Const(bits),
            Some(Outside::Arg(BlockArg::Value(outer))) => Operand::of(dfg, outer),
            _ => Operand::Var(inner),
        });
        match evaluate(width, expr)? {
            Operand::Const(bits) => Some(Outside::Const(width, bits)),
            Operand::Var(outer) => {
                (home(self.func, outer) != Some(self.block)).then_some(Outside::Arg(outer.into()))
            }
        }
    }
}
