//! The last few tests on the way along one edge.
//!
//! [`super::Facts`] knows what holds on every path to a block. A trail says what
//! holds on one of them, and needs no walk.

use crate::analysis::flow::Flow;
use crate::budget;
use crate::ir::control::{Edge, destinations, trap_condition};
use crate::ir::evaluate::compare;
use crate::ir::expr::{Expr, Operand};
use crate::ir::range::Range;
use crate::ir::width::Width;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Block, DataFlowGraph, Function, InstructionData, Value};
use smallvec::SmallVec;

/// `a cc b`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Test {
    pub cc: IntCC,
    pub width: Width,
    pub a: Operand,
    pub b: Operand,
}

impl Test {
    /// That `condition` is nonzero, or that it is zero.
    pub fn of(dfg: &DataFlowGraph, condition: Value, nonzero: bool) -> Option<Self> {
        let (cc, width, a, b) = match Expr::of(dfg, condition) {
            Expr::Compare(cc, width, a, b) => (cc, width, a, b),
            _ => (
                IntCC::NotEqual,
                Width::of_value(dfg, condition)?,
                Operand::of(dfg, condition),
                Operand::Const(0),
            ),
        };
        let cc = if nonzero { cc } else { cc.complement() };
        let test = Self { cc, width, a, b };
        Some(match a {
            Operand::Const(_) => test.swapped(),
            Operand::Var(_) => test,
        })
    }

    /// What taking `edge` shows.
    pub fn of_edge(dfg: &DataFlowGraph, edge: Edge) -> Option<Self> {
        match dfg.insts[edge.branch] {
            InstructionData::Brif { arg, .. } => Self::of(dfg, arg, edge.index == 0),
            InstructionData::BranchTable { arg, .. } => {
                let entries = destinations(dfg, edge.branch).len() as u64 - 1;
                let (cc, bits) = match edge.index.checked_sub(1) {
                    Some(entry) => (IntCC::Equal, entry.into()),
                    None => (IntCC::UnsignedGreaterThanOrEqual, entries),
                };
                let (width, a, b) = (Width::W32, Operand::of(dfg, arg), Operand::Const(bits));
                Some(Self { cc, width, a, b })
            }
            _ => None,
        }
    }

    pub fn swapped(self) -> Self {
        Self {
            cc: self.cc.swap_args(),
            a: self.b,
            b: self.a,
            ..self
        }
    }

    /// The outcome of `other`, if it compares the same operands and this test settles it.
    pub fn settles(self, other: Self) -> Option<bool> {
        let same = |test: &Self| (test.a, test.b, test.width) == (self.a, self.b, self.width);
        let cc = [other, other.swapped()].into_iter().find(same)?.cc;
        // One pair for each way that two numbers can stand in the two signs.
        let pairs = [(0, 0), (0, 1), (1, 0), (0, 255), (255, 0)].into_iter();
        let mut outcomes = pairs
            .filter(|&(a, b)| compare(self.cc, Width::W8, a, b))
            .map(|(a, b)| compare(cc, Width::W8, a, b));
        let first = outcomes.next()?;
        outcomes.all(|outcome| outcome == first).then_some(first)
    }
}

/// Tests that have held, the latest first.
#[derive(Default)]
pub(crate) struct Trail(pub SmallVec<[Test; 4]>);

impl Trail {
    /// The branches on every path to `edge` since the end of `top`, and with
    /// `reads_traps` the conditional traps too.
    pub fn of(func: &Function, flow: &Flow, edge: Edge, top: Block, reads_traps: bool) -> Self {
        let dfg = &func.dfg;
        let mut tests = SmallVec::new();
        tests.extend(Test::of_edge(dfg, edge));
        let blocks = std::iter::successors(Some(edge.from), |&block| flow.idom(block));
        let mut insts = if reads_traps { budget::TRAIL_INSTS } else { 0 };
        for block in blocks.take(budget::TRAIL_BLOCKS) {
            if block == top {
                break;
            }
            for inst in func.layout.block_insts(block).rev().take(insts) {
                insts -= 1;
                if let Some((condition, nonzero)) = trap_condition(&dfg.insts[inst]) {
                    tests.extend(Test::of(dfg, condition, nonzero));
                }
            }
            if let [only] = *flow.incoming(block) {
                tests.extend(Test::of_edge(dfg, only));
            }
        }
        Self(tests)
    }

    /// What holds on both.
    pub fn common(mut self, other: Self) -> Self {
        self.0
            .retain(|test| other.0.contains(test) || other.0.contains(&test.swapped()));
        self
    }

    /// What the comparisons of `value` with constants leave of `range`.
    #[inline]
    pub fn narrowed(&self, value: Value, range: Option<Range>) -> Option<Range> {
        let tests = self.0.iter().filter(|test| test.a == Operand::Var(value));
        tests.fold(range, |range, test| match test.b {
            Operand::Const(bits) => {
                let passing = Range::such_that(test.cc, test.width, bits);
                Some(range.map_or(passing, |range| range.meet(passing)))
            }
            Operand::Var(_) => range,
        })
    }

    pub fn decide(&self, claim: Test) -> Option<bool> {
        self.0.iter().find_map(|test| test.settles(claim))
    }
}
