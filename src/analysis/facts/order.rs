//! Order facts: ranges, and bounds of the form `x + gap <= y`.
//!
//! A fact is about whole numbers, so nothing in it wraps. A value is taken
//! apart into a base and an offset only where its range rules a wrap out.
//!
//! ```text
//! i <= n - 20, with n >= 20 known      i + 20 <= n, so i <= n - 5
//! i <= n - 20, with nothing known      a bound by the value n - 20 alone
//! ```

use super::trail::Trail;
use crate::budget;
use crate::ir::expr::{Expr, Operand, definition};
use crate::ir::range::{Range, range_of};
use crate::ir::width::{Ordered, Sign, Width};
use crate::tables::reset;
use cranelift_codegen::ir::{DataFlowGraph, Opcode, Value};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;
use std::cell::Cell;

/// The number that a value stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Atom {
    value: Value,
    width: Width,
    sign: Sign,
}

/// `atom + offset`, or a constant.
#[derive(Clone, Copy)]
struct Linear {
    atom: Option<Atom>,
    offset: i128,
}

/// `low + gap <= high`.
#[derive(Clone, Copy)]
struct Bound {
    low: Atom,
    gap: i128,
    high: Atom,
    /// The previous bounds with the same `low`, and with the same `high`.
    previous_above: Link,
    previous_below: Link,
}

/// An index into `Order::bounds` or `Order::ranges`, plus one.
type Link = u32;

/// The latest facts about one value.
#[derive(Clone, Copy, Default)]
struct Known {
    range: Link,
    above: Link,
    below: Link,
    /// For a value read from a location that never decreases: which location,
    /// counted from 1, and when.
    series: u32,
    read_at: u32,
}

/// The latest value read from a location that never decreases.
#[derive(Clone, Copy)]
pub(crate) struct Reading {
    value: Value,
    series: u32,
}

#[derive(Default)]
pub(crate) struct Order {
    known: SecondaryMap<Value, Known>,
    trail: Vec<(Value, Known)>,
    ranges: Vec<Range>,
    bounds: Vec<Bound>,
    readings: u32,
    pub cuts: Cell<u64>,
}

#[derive(Clone, Copy)]
pub(crate) struct OrderMark {
    trail: usize,
    ranges: usize,
    bounds: usize,
}

impl Order {
    pub fn clear(&mut self, values: usize) {
        reset(&mut self.known, values);
        self.readings = 0;
        self.trail.clear();
        self.ranges.clear();
        self.bounds.clear();
    }

    pub fn mark(&self) -> OrderMark {
        OrderMark {
            trail: self.trail.len(),
            ranges: self.ranges.len(),
            bounds: self.bounds.len(),
        }
    }

    pub fn undo(&mut self, mark: OrderMark) {
        for (value, known) in self.trail.drain(mark.trail..).rev() {
            self.known[value] = known;
        }
        self.ranges.truncate(mark.ranges);
        self.bounds.truncate(mark.bounds);
    }

    fn edit(&mut self, value: Value) -> &mut Known {
        self.trail.push((value, self.known[value]));
        &mut self.known[value]
    }

    #[inline]
    fn learned_range(&self, value: Value) -> Option<Range> {
        Some(self.ranges[self.known[value].range.checked_sub(1)? as usize])
    }

    pub fn range(&self, dfg: &DataFlowGraph, width: Width, operand: Operand) -> Range {
        range_of(dfg, width, operand, budget::RANGE_DEPTH, &|value| {
            self.learned_range(value)
        })
    }

    /// The range of `value` at the end of `trail`.
    pub fn range_after(
        &self,
        dfg: &DataFlowGraph,
        trail: &Trail,
        width: Width,
        value: Value,
    ) -> Range {
        let known = |value| trail.narrowed(value, self.learned_range(value));
        range_of(dfg, width, Operand::Var(value), budget::RANGE_DEPTH, &known)
    }

    fn atom_range(&self, dfg: &DataFlowGraph, atom: Atom) -> Range {
        self.range(dfg, atom.width, Operand::Var(atom.value))
    }

    /// Assumes that `operand` lies in `range`, and so does what it extends or
    /// offsets.
    pub fn narrow(&mut self, dfg: &DataFlowGraph, operand: Operand, mut range: Range) {
        let Operand::Var(mut value) = operand else {
            return;
        };
        for _ in 0..budget::RANGE_DEPTH {
            let old = self
                .learned_range(value)
                .unwrap_or(Range::full(range.width));
            range = old.meet(range);
            if range == old {
                return;
            }
            self.ranges.push(range);
            self.edit(value).range = self.ranges.len() as Link;
            let expr = Expr::of(dfg, value);
            if let Some((base, addend)) = expr.as_offset(range.width) {
                (value, range) = (base, range.shifted(addend.wrapping_neg()));
            } else if let Some((sign, from, inner)) = expr.as_extension() {
                let (least, greatest) = Range::full(from)
                    .extended(sign, range.width)
                    .meet(range)
                    .bounds(sign);
                (value, range) = (inner, Range::between(from, least, greatest));
            } else {
                return;
            }
        }
    }

    pub fn assume(&mut self, dfg: &DataFlowGraph, width: Width, fact: Ordered<Operand>) {
        let low = self.range(dfg, width, fact.low).bounds(fact.sign);
        let high = self.range(dfg, width, fact.high).bounds(fact.sign);
        if low.0 + fact.gap > high.1 {
            return;
        }
        self.narrow(
            dfg,
            fact.low,
            Range::between(width, low.0, low.1.min(high.1 - fact.gap)),
        );
        self.narrow(
            dfg,
            fact.high,
            Range::between(width, high.0.max(low.0 + fact.gap), high.1),
        );
        if !matches!((fact.low, fact.high), (Operand::Var(_), Operand::Var(_))) {
            return;
        }
        let [low, high] =
            [fact.low, fact.high].map(|side| self.linear(dfg, width, fact.sign, side));
        let gap = low.offset + fact.gap - high.offset;
        if let (Some(low), Some(high)) = (low.atom, high.atom) {
            let (previous_above, previous_below) =
                (self.known[low.value].above, self.known[high.value].below);
            self.bounds.push(Bound {
                low,
                gap,
                high,
                previous_above,
                previous_below,
            });
            self.edit(low.value).above = self.bounds.len() as Link;
            self.edit(high.value).below = self.bounds.len() as Link;
        }
    }

    /// Assumes that `value` was just read from a location that is at least
    /// `minimum` and never decreases, and that last gave `previous`.
    pub fn assume_rising(
        &mut self,
        dfg: &DataFlowGraph,
        width: Width,
        value: Value,
        minimum: u64,
        previous: Option<Reading>,
    ) -> Reading {
        let earlier = previous.map_or(0, |previous| {
            self.range(dfg, width, Operand::Var(previous.value))
                .bounds(Sign::Unsigned)
                .0
        });
        let range = Range::between(width, earlier.max(minimum.into()), width.mask().into());
        self.narrow(dfg, Operand::Var(value), range);
        self.readings += 1;
        let series = previous.map_or(self.readings, |previous| previous.series);
        if self.known[value].series == 0 {
            let read_at = self.readings;
            let known = self.edit(value);
            (known.series, known.read_at) = (series, read_at);
        }
        Reading { value, series }
    }

    fn linear(&self, dfg: &DataFlowGraph, width: Width, sign: Sign, operand: Operand) -> Linear {
        let mut atom = match operand {
            Operand::Const(bits) => {
                return Linear {
                    atom: None,
                    offset: width.number(sign, bits),
                };
            }
            Operand::Var(value) => Atom { value, width, sign },
        };
        let mut offset = 0;
        for _ in 0..budget::RANGE_DEPTH {
            let expr = Expr::of(dfg, atom.value);
            if let Some((sign, width, value)) = expr.as_extension() {
                let inner = Atom { value, width, sign };
                if sign == Sign::Signed
                    && atom.sign == Sign::Unsigned
                    && !self.atom_range(dfg, inner).is_nonnegative()
                {
                    break;
                }
                atom = inner;
            } else if let Some((value, addend)) = expr.as_offset(atom.width) {
                let addend = i128::from(atom.width.signed(addend));
                let (least, greatest) = self
                    .atom_range(dfg, Atom { value, ..atom })
                    .bounds(atom.sign);
                let limits = atom.width.limits(atom.sign);
                if least + addend < limits.0 || greatest + addend > limits.1 {
                    break;
                }
                atom.value = value;
                offset += addend;
            } else {
                break;
            }
        }
        Linear {
            atom: Some(atom),
            offset,
        }
    }

    /// Whether `claim` holds, or its opposite does.
    pub fn decide(
        &self,
        dfg: &DataFlowGraph,
        width: Width,
        claim: Ordered<Operand>,
    ) -> Option<bool> {
        let [low, high] =
            [claim.low, claim.high].map(|side| self.range(dfg, width, side).bounds(claim.sign));
        if low.1 + claim.gap <= high.0 || low.0 + claim.gap > high.1 {
            return Some(low.1 + claim.gap <= high.0);
        }
        let [low, high] =
            [claim.low, claim.high].map(|side| self.linear(dfg, width, claim.sign, side));
        if self.prove(dfg, low, claim.gap, high) {
            Some(true)
        } else {
            self.prove(dfg, high, 1 - claim.gap, low).then_some(false)
        }
    }

    /// Searches upward from `low` for a chain of bounds that ends at `high`,
    /// or at a number that `high` is not below.
    fn prove(&self, dfg: &DataFlowGraph, low: Linear, gap: i128, high: Linear) -> bool {
        let need = low.offset + gap - high.offset;
        let Some(start) = low.atom else {
            return high
                .atom
                .is_some_and(|goal| self.is_at_least(dfg, goal, need));
        };
        let floor = high
            .atom
            .map_or(0, |goal| self.atom_range(dfg, goal).bounds(goal.sign).0);
        // Each entry would do as a proof: `atom + need <= goal`.
        let mut wanted = Frontier::from_elem((start, need), 1);
        let mut steps = 0;
        let mut next = 0;
        while let Some(&(atom, need)) = wanted.get(next) {
            next += 1;
            let range = self.atom_range(dfg, atom);
            let any_sign = range.is_nonnegative();
            if need <= 0
                && high
                    .atom
                    .is_some_and(|goal| self.never_exceeds(atom, any_sign, goal))
                || range.bounds(atom.sign).1 + need <= floor
            {
                return true;
            }
            let mut link = self.known[atom.value].above;
            while link != 0 && self.step(&mut steps) {
                let bound = self.bounds[link as usize - 1];
                if any_sign || bound.low.sign == atom.sign {
                    push_unless_covered(&mut wanted, bound.high, need - bound.gap);
                }
                link = bound.previous_above;
            }
            if any_sign || atom.sign == Sign::Unsigned {
                for (width, operand, excess) in unsigned_ceilings(dfg, atom) {
                    let ceiling = self.linear(dfg, width, Sign::Unsigned, operand);
                    if let Some(above) = ceiling.atom.filter(|_| self.step(&mut steps)) {
                        push_unless_covered(&mut wanted, above, need + ceiling.offset + excess);
                    }
                }
            }
        }
        self.note_cut(steps);
        false
    }

    /// Searches downward from `start` for a range that begins at `least`.
    fn is_at_least(&self, dfg: &DataFlowGraph, start: Atom, least: i128) -> bool {
        let mut wanted = Frontier::from_elem((start, least), 1);
        let mut steps = 0;
        let mut next = 0;
        while let Some(&(atom, least)) = wanted.get(next) {
            next += 1;
            let range = self.atom_range(dfg, atom);
            if range.bounds(atom.sign).0 >= least {
                return true;
            }
            let mut link = self.known[atom.value].below;
            while link != 0 && steps < budget::FLOOR_STEPS {
                steps += 1;
                let bound = self.bounds[link as usize - 1];
                if bound.high.sign == atom.sign || range.is_nonnegative() {
                    push_unless_covered(&mut wanted, bound.low, least - bound.gap);
                }
                link = bound.previous_below;
            }
        }
        false
    }

    /// Whether `a` is `b`, or an earlier reading of the same rising location.
    fn never_exceeds(&self, a: Atom, a_is_nonnegative: bool, b: Atom) -> bool {
        if a.value == b.value {
            return a.sign == b.sign || a_is_nonnegative || a.sign == Sign::Signed;
        }
        let (earlier, later) = (self.known[a.value], self.known[b.value]);
        b.sign == Sign::Unsigned
            && earlier.series != 0
            && earlier.series == later.series
            && earlier.read_at <= later.read_at
    }

    fn step(&self, steps: &mut usize) -> bool {
        *steps += 1;
        *steps <= budget::ORDER_STEPS
    }

    fn note_cut(&self, steps: usize) {
        self.cuts
            .set(self.cuts.get() + u64::from(steps > budget::ORDER_STEPS));
    }

    /// Whether some bound mentions what `operand` is built on.
    pub fn has_bound_on(&self, dfg: &DataFlowGraph, operand: Operand) -> bool {
        let Operand::Var(value) = operand else {
            return false;
        };
        let first_operand =
            |&value: &Value| dfg.inst_args(definition(dfg, value)?).first().copied();
        let chain = std::iter::successors(Some(value), first_operand);
        chain
            .take(budget::RANGE_DEPTH as usize)
            .any(|value| self.known[value].above != 0)
    }
}

type Frontier = SmallVec<[(Atom, i128); 8]>;

/// A smaller amount is easier to prove, so a greater one adds nothing.
fn push_unless_covered(wanted: &mut Frontier, atom: Atom, amount: i128) {
    if !wanted
        .iter()
        .any(|&(seen, easier)| seen == atom && easier <= amount)
    {
        wanted.push((atom, amount));
    }
}

/// Pairs for which, read as unsigned, `atom <= operand + excess`. This holds
/// for a sum even if it wraps, since wrapping only makes it smaller.
fn unsigned_ceilings(
    dfg: &DataFlowGraph,
    atom: Atom,
) -> impl Iterator<Item = (Width, Operand, i128)> {
    let expr = Expr::of(dfg, atom.value);
    let below = |operand, excess| Some((atom.width, operand, excess));
    let ceilings = match expr {
        Expr::Binary(Opcode::Band | Opcode::Umin, a, b) => [below(a, 0), below(b, 0)],
        Expr::Binary(Opcode::Urem, a, b) => [below(a, 0), below(b, -1)],
        Expr::Binary(Opcode::Ushr | Opcode::Udiv, a, _) => [below(a, 0), None],
        Expr::Unary(Opcode::Ireduce, from, a) => [Some((from, a, 0)), None],
        _ => [
            expr.as_offset(atom.width)
                .and_then(|(base, addend)| below(Operand::Var(base), addend.into())),
            None,
        ],
    };
    ceilings.into_iter().flatten()
}
