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
use smallvec::SmallVec;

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
    pub fn are_whole_elements(&self, difference: &Sum, size: u32) -> bool {
        self.is_multiple(
            difference,
            size.next_power_of_two().ilog2(),
            budget::ADDRESS_DEPTH,
        )
    }

    /// Whether the low `zeros` bits of `sum` are zero.
    fn is_multiple(&self, sum: &Sum, zeros: u32, depth: u32) -> bool {
        let has_zeros = |pair: Pair| {
            let missing = zeros - pair.stride.trailing_zeros();
            depth > 0
                && self.inner_difference(pair).is_some_and(|inner| {
                    missing <= inner.width.bits() && self.is_multiple(&inner, missing, depth - 1)
                })
        };
        let is_short = |stride: u64| stride.trailing_zeros() < zeros;
        let short_terms = sum
            .terms
            .iter()
            .filter(|term| is_short(term.stride))
            .count();
        let mut short_pairs = pairs(sum).filter(|pair| is_short(pair.stride as u64));
        !is_short(sum.offset)
            && (short_terms == 0 || short_terms == 2 && short_pairs.next().is_some_and(has_zeros))
    }

    /// Equal extensions differ by what their operands do, modulo the narrower width.
    fn inner_difference(&self, pair: Pair) -> Option<Sum> {
        let (from, plus, minus) = self.narrowed(pair.plus, pair.minus)?;
        self.difference(
            &Sum::of(self.dfg, from, plus),
            &Sum::of(self.dfg, from, minus),
        )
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
        let ranges: SmallVec<[Range; 4]> = sum
            .terms
            .iter()
            .map(|term| self.range(width, term.value))
            .collect();
        let parts = || sum.terms.iter().zip(&ranges);
        let total = |except: &[Value]| {
            let others = parts().filter(|(term, _)| !except.contains(&term.value));
            others.fold(Range::point(width, 0), |total, (term, range)| {
                total.plus(range.scaled(term.stride))
            })
        };
        total(&[]).overlaps(target)
            && pairs(sum).all(|pair| {
                let range_of = |value| {
                    parts()
                        .find(|(term, _)| term.value == value)
                        .map_or(Range::full(width), |(_, &range)| range)
                };
                let ranges = (range_of(pair.plus), range_of(pair.minus));
                self.pair_may_lie_in(
                    pair,
                    ranges,
                    target.minus(total(&[pair.plus, pair.minus])),
                    depth - 1,
                )
            })
    }

    fn pair_may_lie_in(
        &mut self,
        pair: Pair,
        ranges: (Range, Range),
        target: Range,
        depth: u32,
    ) -> bool {
        let (first, last) = target.unwrapped();
        // Unless the product is too small to wrap into `target`, it cannot be divided out.
        let reach = spread(ranges)
            .saturating_mul(pair.stride)
            .saturating_add(first.abs().max(last.abs()));
        if target.is_full() || pair.stride != 1 && reach > target.width.mask().into() {
            return true;
        }
        let window = match pair.stride {
            1 => (first, last),
            stride => (-(-first).div_euclid(stride), last.div_euclid(stride)),
        };
        window.0 <= window.1
            && !self.facts_exclude(pair, ranges, window)
            && self
                .inner_difference(pair)
                .is_none_or(|inner| self.may_lie_in(&inner, window, depth))
    }

    /// Whether the facts keep `plus - minus` out of `window`, modulo their width.
    fn facts_exclude(&mut self, pair: Pair, ranges: (Range, Range), window: Window) -> bool {
        let (dfg, width) = (self.dfg, ranges.0.width);
        let Some(facts) = self.facts.as_deref_mut() else {
            return false;
        };
        let (plus, minus) = (Operand::Var(pair.plus), Operand::Var(pair.minus));
        if window == (0, 0) {
            return facts.compare(dfg, IntCC::Equal, width, plus, minus) == Some(false);
        }
        let holds = |sign, low, gap, high| {
            facts.has_bound_on(dfg, low)
                && facts.decide_order(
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
        [Sign::Unsigned, Sign::Signed].into_iter().any(|sign| {
            let cannot_wrap =
                spread_as(sign, ranges) + window.0.abs().max(window.1.abs()) <= width.mask().into();
            cannot_wrap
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
        factor != 0
            && spread((self.range(width, a), self.range(width, b)))
                <= (width.mask() >> factor.trailing_zeros()).into()
    }

    /// The operands of `a` and `b`, if both are extended the same way.
    fn narrowed(&self, a: Value, b: Value) -> Option<(Width, Value, Value)> {
        let (a, b) = (
            Expr::of(self.dfg, a).as_extension()?,
            Expr::of(self.dfg, b).as_extension()?,
        );
        (a.0 == b.0 && a.1 == b.1).then_some((a.1, a.2, b.2))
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

/// A bound on the distance between two values, in the sign that gives the least.
fn spread(ranges: (Range, Range)) -> i128 {
    spread_as(Sign::Unsigned, ranges).min(spread_as(Sign::Signed, ranges))
}

fn spread_as(sign: Sign, ranges: (Range, Range)) -> i128 {
    let (a, b) = (ranges.0.bounds(sign), ranges.1.bounds(sign));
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
