//! Bounds on loop counters that only rise, or only fall.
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
//! Each bound holds on entry and is kept by every back edge. A falling counter is
//! a rising one in the opposite order.

use super::order::Order;
use super::trail::{Test, Trail};
use crate::analysis::flow::Flow;
use crate::ir::expr::{Expr, Operand};
use crate::ir::range::Range;
use crate::ir::width::{Ordered, Sign, Width};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Block, DataFlowGraph, Function, Value};
use smallvec::SmallVec;

/// A parameter that each back edge leaves alone or moves by `step`.
struct Counter {
    param: Value,
    width: Width,
    start: Operand,
    addend: u64,
    step: i128,
    falls: bool,
}

pub(super) fn assume_bounds(order: &mut Order, func: &Function, flow: &Flow, header: Block) {
    let dfg = &func.dfg;
    let Some((entry, back_edges)) = flow.loop_edges(header) else {
        return;
    };
    let trails = back_edges
        .iter()
        .map(|&edge| Trail::of(func, flow, edge, header, false));
    let Some(Trail(tests)) = trails.reduce(Trail::common).filter(|t| !t.0.is_empty()) else {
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
        for &Test { cc, a, b, .. } in &tests {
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
        let addend = step.filter(|&addend| addend != 0)?;
        Some(Self {
            param,
            width,
            start: Operand::of(dfg, start?),
            addend,
            step: i128::from(width.signed(addend)).abs(),
            falls: width.signed(addend) < 0,
        })
    }

    /// Bounds as they are in the order in which the counter rises, or back again.
    fn oriented(&self, (least, greatest): (i128, i128)) -> (i128, i128) {
        match self.falls {
            true => (-greatest, -least),
            false => (least, greatest),
        }
    }

    /// 0 if `tested` is the counter, and the step if it is its next value.
    fn distance_to(&self, dfg: &DataFlowGraph, tested: Operand) -> Option<i128> {
        match tested {
            Operand::Var(value) if value == self.param => Some(0),
            Operand::Var(value) => {
                let offset = Expr::of(dfg, value).as_offset(self.width);
                (offset == Some((self.param, self.addend))).then_some(self.step)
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
        let ordered = |sign, low, gap, high| {
            let (low, high) = if self.falls { (high, low) } else { (low, high) };
            Ordered {
                sign,
                low,
                gap,
                high,
            }
        };
        let cc = if self.falls { cc.swap_args() } else { cc };
        match Ordered::new(cc, true, false) {
            Some(Ordered {
                sign,
                low: true,
                gap,
                ..
            }) => {
                let bounds = |side| self.oriented(order.range(dfg, width, side).bounds(sign));
                let (start, tested_at_most) = (bounds(self.start), bounds(limit).1 - gap);
                let greatest = start.1.max(tested_at_most + self.step - ahead);
                let before_step = if ahead == 0 { tested_at_most } else { greatest };
                if before_step + self.step <= self.oriented(width.limits(sign)).1 {
                    let (least, greatest) = self.oriented((start.0, greatest));
                    order.narrow(dfg, counter, Range::between(width, least, greatest));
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
                let (low, high) = if self.falls {
                    (limit, start)
                } else {
                    (start, limit)
                };
                i128::from(high.wrapping_sub(low) & self.width.mask()) % self.step == 0
            }
            _ => self.step == 1,
        }
    }
}
