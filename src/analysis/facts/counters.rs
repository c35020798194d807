//! Bounds on loop counters that only rise.
//!
//! ```text
//!     jump block1(v0)
//! block1(v1):                 v0 <= v1 here, because the test below
//!     v2 = icmp ult v1, v9    keeps v1 + 1 from wrapping
//!     brif v2, block2, block3
//! block2:
//!     jump block1(v1 + 1)
//! ```
//!
//! Each bound holds on entry and is kept by every back edge.

use super::order::Order;
use crate::analysis::flow::Flow;
use crate::budget;
use crate::ir::control::Edge;
use crate::ir::expr::{Expr, Operand};
use crate::ir::range::Range;
use crate::ir::width::{Ordered, Sign, Width};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Block, DataFlowGraph, Function, InstructionData, Value};
use smallvec::SmallVec;

/// A comparison that has held by the time a back edge is taken.
type Test = (IntCC, Operand, Operand);
type Tests = SmallVec<[Test; 4]>;

/// A parameter that each back edge leaves alone or raises by `step`.
struct Counter {
    param: Value,
    width: Width,
    start: Operand,
    step: i128,
}

pub(super) fn assume_bounds(order: &mut Order, func: &Function, flow: &Flow, header: Block) {
    let dfg = &func.dfg;
    let Some((entry, back_edges)) = flow.loop_edges(header) else {
        return;
    };
    let all_tests = back_edges
        .iter()
        .map(|&edge| tests_before(dfg, flow, header, edge));
    let common = all_tests.reduce(|common, tests| {
        common
            .into_iter()
            .filter(|test| tests.contains(test))
            .collect()
    });
    let Some(tests) = common.filter(|tests| !tests.is_empty()) else {
        return;
    };
    let mut back_args: SmallVec<[_; 2]> = back_edges.iter().map(|edge| edge.args(dfg)).collect();
    for (&param, start) in dfg.block_params(header).iter().zip(entry.args(dfg)) {
        let passed: SmallVec<[_; 2]> = back_args
            .iter_mut()
            .map(|args| args.next()?.as_value())
            .collect();
        let Some(counter) = Counter::find(dfg, param, start.as_value(), &passed) else {
            continue;
        };
        for &(cc, a, b) in &tests {
            for (cc, tested, limit) in [(cc, a, b), (cc.swap_args(), b, a)] {
                let is_fixed = match limit {
                    Operand::Var(limit) => flow.is_defined_above(func, limit, header),
                    Operand::Const(_) => true,
                };
                if let Some(ahead) = counter.distance_to(dfg, tested) {
                    counter.bound(order, dfg, cc, ahead, limit, is_fixed);
                }
            }
        }
    }
}

fn tests_before(dfg: &DataFlowGraph, flow: &Flow, header: Block, back_edge: Edge) -> Tests {
    let blocks = std::iter::successors(Some(back_edge.from), |&block| flow.idom(block));
    let dominating = blocks
        .take_while(|&block| block != header)
        .take(budget::COUNTER_DOMINATORS);
    let only_edges = dominating.filter_map(|block| match *flow.incoming(block) {
        [edge] => Some(edge),
        _ => None,
    });
    let test = |edge: Edge| {
        let InstructionData::Brif { arg, .. } = dfg.insts[edge.branch] else {
            return None;
        };
        let Expr::Compare(cc, _, a, b) = Expr::of(dfg, arg) else {
            return None;
        };
        Some((if edge.index == 0 { cc } else { cc.complement() }, a, b))
    };
    only_edges.chain([back_edge]).filter_map(test).collect()
}

impl Counter {
    fn find(
        dfg: &DataFlowGraph,
        param: Value,
        start: Option<Value>,
        passed: &[Option<Value>],
    ) -> Option<Self> {
        let width = Width::of_value(dfg, param)?;
        let mut step = None;
        for &next in passed.iter().filter(|&&next| next != Some(param)) {
            let (base, addend) = Expr::of(dfg, next?).as_offset(width)?;
            if base != param || *step.get_or_insert(addend) != addend {
                return None;
            }
        }
        let step = i128::from(width.signed(step?));
        (step > 0).then_some(Self {
            param,
            width,
            start: Operand::of(dfg, start?),
            step,
        })
    }

    /// 0 if `tested` is the counter, and the step if it is its next value.
    fn distance_to(&self, dfg: &DataFlowGraph, tested: Operand) -> Option<i128> {
        match tested {
            Operand::Var(value) if value == self.param => Some(0),
            Operand::Var(value) => {
                let offset = Expr::of(dfg, value).as_offset(self.width);
                (offset == Some((self.param, self.step as u64))).then_some(self.step)
            }
            Operand::Const(_) => None,
        }
    }

    /// Learns from `counter + ahead  cc  limit`, which holds on each back edge.
    fn bound(
        &self,
        order: &mut Order,
        dfg: &DataFlowGraph,
        cc: IntCC,
        ahead: i128,
        limit: Operand,
        is_fixed: bool,
    ) {
        let (width, counter) = (self.width, Operand::Var(self.param));
        let ordered = |sign, low, gap, high| Ordered {
            sign,
            low,
            gap,
            high,
        };
        match Ordered::new(cc, true, false) {
            Some(Ordered {
                sign,
                low: true,
                gap,
                ..
            }) => {
                let start = order.range(dfg, width, self.start).bounds(sign);
                let tested_at_most = order.range(dfg, width, limit).bounds(sign).1 - gap;
                let greatest = start.1.max(tested_at_most + self.step - ahead);
                let before_step = if ahead == 0 { tested_at_most } else { greatest };
                if before_step + self.step <= width.limits(sign).1 {
                    order.narrow(dfg, counter, Range::between(width, start.0, greatest));
                    order.assume(dfg, width, ordered(sign, self.start, 0, counter));
                }
                // What is passed back is `self.step - ahead` more than what was tested.
                let gap = gap - (self.step - ahead);
                if is_fixed
                    && gap >= 0
                    && order.decide(dfg, width, ordered(sign, self.start, gap, limit)) == Some(true)
                {
                    order.assume(dfg, width, ordered(sign, counter, gap, limit));
                }
            }
            None if cc == IntCC::NotEqual && is_fixed && self.lands_on(limit) => {
                for sign in [Sign::Unsigned, Sign::Signed] {
                    if order.decide(dfg, width, ordered(sign, self.start, ahead, limit))
                        == Some(true)
                    {
                        order.assume(dfg, width, ordered(sign, counter, ahead, limit));
                        order.assume(dfg, width, ordered(sign, self.start, 0, counter));
                    }
                }
            }
            _ => {}
        }
    }

    /// Whether the counter cannot step over `limit`, in either signedness.
    fn lands_on(&self, limit: Operand) -> bool {
        match (self.start, limit) {
            (Operand::Const(start), Operand::Const(limit)) => {
                i128::from(limit.wrapping_sub(start) & self.width.mask()) % self.step == 0
            }
            _ => self.step == 1,
        }
    }
}
