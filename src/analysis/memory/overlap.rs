//! Array-index facts: whether two accesses touch the same bytes.
//!
//! Both questions here are about the difference of the two addresses, in which
//! common terms cancel. It wraps, so unequal indices give unequal addresses
//! only if their ranges keep the scaling from dropping bits.

use crate::analysis::facts::Facts;
use crate::budget;
use crate::ir::address::{Sum, Term};
use crate::ir::expr::{Expr, Operand};
use crate::ir::range::{Range, range_of};
use crate::ir::width::{Ordered, Sign, Width};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{DataFlowGraph, Opcode, Value};

/// Reasons about addresses, with path facts or from their structure alone.
pub(crate) struct Indices<'a> {
    pub dfg: &'a DataFlowGraph,
    pub facts: Option<&'a mut Facts>,
}

/// The numbers `first..=last`.
type Window = (i128, i128);

/// `stride × (plus − minus)`, as part of a difference.
#[derive(Clone, Copy)]
struct Pair {
    plus: Value,
    minus: Value,
    stride: i128,
}

impl Indices<'_> {
    pub fn difference(&self, a: &Sum, b: &Sum) -> Option<Sum> {
        a.minus(b, |x, y| self.equal(x, y))
    }

    /// Whether accesses of `sizes` bytes, at addresses that differ by
    /// `difference`, have no byte in common.
    pub fn are_disjoint(&mut self, difference: &Sum, sizes: (u32, u32)) -> bool {
        !self.may_lie_in(
            difference,
            (1 - i128::from(sizes.0), i128::from(sizes.1) - 1),
            budget::ADDRESS_DEPTH,
        )
    }

    /// Whether two accesses of `size` bytes touch the same element or none of it.
    pub fn are_whole_elements(&mut self, difference: &Sum, size: u32) -> bool {
        let last = i128::from(size) - 1;
        [(1, last), (-last, -1)]
            .into_iter()
            .all(|window| !self.may_lie_in(difference, window, budget::ADDRESS_DEPTH))
    }

    /// Whether `sum` may equal a number in `window`, modulo its width.
    fn may_lie_in(&mut self, sum: &Sum, window: Window, depth: u32) -> bool {
        let width = sum.width;
        if window.0 > window.1 {
            return false;
        }
        let offset = i128::from(width.signed(sum.offset));
        let window = (window.0 - offset, window.1 - offset);
        let alignment = sum
            .terms
            .iter()
            .map(|term| term.stride.trailing_zeros())
            .min()
            .unwrap_or(width.bits());
        if window.1 >> alignment << alignment < window.0 {
            return false;
        }
        if depth == 0 || sum.terms.is_empty() {
            return true;
        }
        let target = Range::between(width, window.0, window.1);
        self.total(width, &sum.terms, None).overlaps(target)
            && pairs(sum).all(|pair| {
                let rest = self.total(width, &sum.terms, Some(pair));
                self.pair_may_lie_in(width, pair, target.minus(rest), depth - 1)
            })
    }

    fn pair_may_lie_in(&mut self, width: Width, pair: Pair, target: Range, depth: u32) -> bool {
        let (first, last) = target.unwrapped();
        let spread = self.spread(width, pair.plus, pair.minus);
        // Unless the product is too small to wrap into `target`, it cannot be divided out.
        let reach = spread
            .saturating_mul(pair.stride)
            .saturating_add(first.abs().max(last.abs()));
        if target.is_full() || pair.stride != 1 && reach > width.mask().into() {
            return true;
        }
        let window = (
            -(-first).div_euclid(pair.stride),
            last.div_euclid(pair.stride),
        );
        if window.0 > window.1 || self.facts_exclude(width, pair, window, spread) {
            return false;
        }
        // Equal extensions differ by what their operands do, modulo the narrower width.
        match self.narrowed(pair.plus, pair.minus) {
            Some((from, plus, minus)) => {
                let inner = self.difference(
                    &Sum::of(self.dfg, from, plus),
                    &Sum::of(self.dfg, from, minus),
                );
                inner.is_none_or(|inner| self.may_lie_in(&inner, window, depth))
            }
            None => true,
        }
    }

    /// Whether the facts keep `plus - minus` out of `window`, modulo `width`.
    fn facts_exclude(&mut self, width: Width, pair: Pair, window: Window, spread: i128) -> bool {
        let dfg = self.dfg;
        let Some(facts) = self.facts.as_deref_mut() else {
            return false;
        };
        let (plus, minus) = (Operand::Var(pair.plus), Operand::Var(pair.minus));
        if window == (0, 0) {
            return facts.compare(dfg, IntCC::Equal, width, plus, minus) == Some(false);
        }
        let holds = |sign, low, gap, high| {
            facts.decide_order(
                dfg,
                width,
                Ordered {
                    sign,
                    low,
                    gap,
                    high,
                },
            ) == Some(true)
        };
        spread + window.0.abs().max(window.1.abs()) <= width.mask().into()
            && [Sign::Unsigned, Sign::Signed].into_iter().any(|sign| {
                spread_as(
                    sign,
                    facts.range(dfg, width, pair.plus),
                    facts.range(dfg, width, pair.minus),
                ) == spread
                    && (holds(sign, minus, window.1 + 1, plus)
                        || holds(sign, plus, 1 - window.0, minus))
            })
    }

    /// The innermost two values that are equal whenever `a` and `b` are.
    pub fn equal_indices(&self, mut a: Value, mut b: Value) -> (Value, Value) {
        for _ in 0..budget::ADDRESS_DEPTH {
            match self.peel(a, b) {
                Some(inner) => (a, b) = inner,
                None => break,
            }
        }
        (a, b)
    }

    /// Two values that are equal whenever `difference` is zero.
    pub fn only_indices(&self, difference: &Sum) -> Option<(Value, Value)> {
        let pair = pairs(difference)
            .next()
            .filter(|_| difference.terms.len() == 2 && difference.offset == 0)?;
        self.is_one_to_one(difference.width, pair.stride as u64, pair.plus, pair.minus)
            .then_some((pair.plus, pair.minus))
    }

    fn peel(&self, a: Value, b: Value) -> Option<(Value, Value)> {
        use Operand::Var;
        let width = Width::of_value(self.dfg, a)?;
        if let Some((_, a, b)) = self.narrowed(a, b) {
            return Some((a, b));
        }
        let (x, y) = (Expr::of(self.dfg, a), Expr::of(self.dfg, b));
        if let (Some((a, factor)), Some((b, other_factor))) =
            (x.as_scaling(width), y.as_scaling(width))
        {
            return (factor == other_factor && self.is_one_to_one(width, factor, a, b))
                .then_some((a, b));
        }
        if let (Expr::Binary(Opcode::Iadd, a0, a1), Expr::Binary(Opcode::Iadd, b0, b1)) = (x, y) {
            for (common, other, a, b) in [
                (a0, b0, a1, b1),
                (a0, b1, a1, b0),
                (a1, b0, a0, b1),
                (a1, b1, a0, b0),
            ] {
                if let (true, Var(a), Var(b)) = (common == other, a, b) {
                    return Some((a, b));
                }
            }
        }
        let difference =
            self.difference(&Sum::of(self.dfg, width, a), &Sum::of(self.dfg, width, b))?;
        self.only_indices(&difference)
            .filter(|&inner| inner != (a, b) && inner != (b, a))
    }

    /// Whether `a × factor == b × factor` gives `a == b`.
    fn is_one_to_one(&self, width: Width, factor: u64, a: Value, b: Value) -> bool {
        factor != 0 && self.spread(width, a, b) <= (width.mask() >> factor.trailing_zeros()).into()
    }

    /// The operands of `a` and `b`, if both are extended the same way.
    fn narrowed(&self, a: Value, b: Value) -> Option<(Width, Value, Value)> {
        let (a, b) = (
            Expr::of(self.dfg, a).as_extension()?,
            Expr::of(self.dfg, b).as_extension()?,
        );
        (a.0 == b.0 && a.1 == b.1).then_some((a.1, a.2, b.2))
    }

    /// A bound on `|a - b|`, in the signedness that gives the smaller.
    fn spread(&self, width: Width, a: Value, b: Value) -> i128 {
        let (a, b) = (self.range(width, a), self.range(width, b));
        spread_as(Sign::Unsigned, a, b).min(spread_as(Sign::Signed, a, b))
    }

    fn total(&self, width: Width, terms: &[Term], except: Option<Pair>) -> Range {
        let mut total = Range::point(width, 0);
        for term in terms {
            if !total.is_full()
                && except.is_none_or(|pair| term.value != pair.plus && term.value != pair.minus)
            {
                total = total.plus(self.range(width, term.value).scaled(term.stride));
            }
        }
        total
    }

    fn range(&self, width: Width, value: Value) -> Range {
        match &self.facts {
            Some(facts) => facts.range(self.dfg, width, value),
            None => range_of(
                self.dfg,
                width,
                Operand::Var(value),
                budget::RANGE_DEPTH,
                &|_| None,
            ),
        }
    }

    fn equal(&self, a: Value, b: Value) -> bool {
        a == b
            || self
                .facts
                .as_ref()
                .is_some_and(|facts| facts.equalities.are_equal(a, b))
    }
}

fn spread_as(sign: Sign, a: Range, b: Range) -> i128 {
    let (a, b) = (a.bounds(sign), b.bounds(sign));
    (a.1 - b.0).max(b.1 - a.0)
}

/// The terms of `sum` whose strides are opposite.
fn pairs(sum: &Sum) -> impl Iterator<Item = Pair> {
    let signed = |term: &Term| i128::from(sum.width.signed(term.stride));
    sum.terms
        .iter()
        .filter(move |plus| signed(plus) > 0)
        .filter_map(move |plus| {
            let minus = sum
                .terms
                .iter()
                .find(|minus| signed(minus) == -signed(plus))?;
            Some(Pair {
                plus: plus.value,
                minus: minus.value,
                stride: signed(plus),
            })
        })
}
