//! Ranges of integers that may wrap around, and the range of each operation.
//!
//! One range serves both signs: on 8 bits, `250..=5` is the signed `-6..=5`.

use super::access::Access;
use super::expr::{Expr, Operand, definition};
use super::width::{Ordered, Sign, Width};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{DataFlowGraph, Opcode, Value};

/// The bit patterns `start`, `start + 1`, ..., `start + span`. Never empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Range {
    start: u64,
    span: u64,
    pub width: Width,
}

impl Range {
    #[inline]
    pub fn full(width: Width) -> Self {
        Self {
            start: 0,
            span: width.mask(),
            width,
        }
    }

    #[inline]
    pub fn point(width: Width, bits: u64) -> Self {
        Self {
            start: bits & width.mask(),
            span: 0,
            width,
        }
    }

    /// Everything but `bits`.
    pub fn except(width: Width, bits: u64) -> Self {
        Self {
            start: bits.wrapping_add(1) & width.mask(),
            span: width.mask() - 1,
            width,
        }
    }

    /// The numbers `least..=greatest`, wrapped to `width`.
    #[inline]
    pub fn between(width: Width, least: i128, greatest: i128) -> Self {
        match greatest
            .checked_sub(least)
            .and_then(|span| u64::try_from(span).ok())
        {
            Some(span) if span < width.mask() => Self {
                start: least as u64 & width.mask(),
                span,
                width,
            },
            _ => Self::full(width),
        }
    }

    /// The `x` with `x cc bits`; everything if there is none.
    pub fn such_that(cc: IntCC, width: Width, bits: u64) -> Self {
        let Some(order) = Ordered::new(cc, true, false) else {
            return match cc {
                IntCC::Equal => Self::point(width, bits),
                _ => Self::except(width, bits),
            };
        };
        let (limits, number) = (width.limits(order.sign), width.number(order.sign, bits));
        match order.low {
            true => Self::between(width, limits.0, number - order.gap),
            false => Self::between(width, number + order.gap, limits.1),
        }
    }

    /// The outcome of `self cc other`, if it is the same for all members.
    pub fn compare(self, cc: IntCC, other: Self) -> Option<bool> {
        let Some(order) = Ordered::new(cc, self, other) else {
            let meets = self.overlaps(other);
            let is_known = !meets || self.span == 0 && other.span == 0;
            return is_known.then_some(meets == (cc == IntCC::Equal));
        };
        let [low, high] = [order.low, order.high].map(|side| side.bounds(order.sign));
        let holds = low.1 + order.gap <= high.0;
        (holds || low.0 + order.gap > high.1).then_some(holds)
    }

    #[inline]
    pub fn is_full(self) -> bool {
        self.span == self.width.mask()
    }

    #[inline]
    pub fn as_point(self) -> Option<u64> {
        (self.span == 0).then_some(self.start)
    }

    #[inline]
    pub fn contains(self, bits: u64) -> bool {
        bits.wrapping_sub(self.start) & self.width.mask() <= self.span
    }

    #[inline]
    pub fn overlaps(self, other: Self) -> bool {
        self.contains(other.start) || other.contains(self.start)
    }

    /// The least and greatest members, read with `sign`.
    #[inline]
    pub fn bounds(self, sign: Sign) -> (i128, i128) {
        let limits = self.width.limits(sign);
        let least = self.width.number(sign, self.start);
        let greatest = least + i128::from(self.span);
        if greatest <= limits.1 {
            (least, greatest)
        } else {
            limits
        }
    }

    /// Whether both signs read every member as the same number.
    #[inline]
    pub fn is_nonnegative(self) -> bool {
        self.bounds(Sign::Signed).0 >= 0
    }

    /// Numbers, one after another, that wrap to just this range's members.
    #[inline]
    pub fn unwrapped(self) -> (i128, i128) {
        let least = i128::from(self.width.signed(self.start));
        (least, least + i128::from(self.span))
    }

    #[inline]
    pub fn shifted(self, addend: u64) -> Self {
        Self {
            start: self.start.wrapping_add(addend) & self.width.mask(),
            ..self
        }
    }

    /// A range that covers what both hold; `self` if they share nothing.
    pub fn meet(self, other: Self) -> Self {
        let from = |a: Self, b: Self| {
            let left = a.span - (b.start.wrapping_sub(a.start) & a.width.mask());
            Self {
                span: b.span.min(left),
                ..b
            }
        };
        match (self.contains(other.start), other.contains(self.start)) {
            (true, true) if other.span < self.span => other,
            (true, true) | (false, false) => self,
            (true, false) => from(self, other),
            (false, true) => from(other, self),
        }
    }

    /// A range that covers both.
    pub fn join(self, other: Self) -> Self {
        let [unsigned, signed] = [Sign::Unsigned, Sign::Signed].map(|sign| {
            let (a, b) = (self.bounds(sign), other.bounds(sign));
            Self::between(self.width, a.0.min(b.0), a.1.max(b.1))
        });
        if signed.span < unsigned.span {
            signed
        } else {
            unsigned
        }
    }

    pub fn extended(self, sign: Sign, to: Width) -> Self {
        let (least, greatest) = self.bounds(sign);
        Self::between(to, least, greatest)
    }

    /// The range of `self * factor`.
    pub fn scaled(self, factor: u64) -> Self {
        let factor = i128::from(self.width.signed(factor));
        let (least, greatest) = self.unwrapped();
        match (least.checked_mul(factor), greatest.checked_mul(factor)) {
            (Some(a), Some(b)) => Self::between(self.width, a.min(b), a.max(b)),
            _ => Self::full(self.width),
        }
    }

    /// The range of `self + other`.
    pub fn plus(self, other: Self) -> Self {
        let (a, b) = (self.unwrapped(), other.unwrapped());
        Self::between(self.width, a.0 + b.0, a.1 + b.1)
    }

    /// The range of `self - other`.
    pub fn minus(self, other: Self) -> Self {
        let (a, b) = (self.unwrapped(), other.unwrapped());
        Self::between(self.width, a.0 - b.1, a.1 - b.0)
    }
}

/// The range of `operand`, from `depth` levels of its definition and from what
/// `known` says of any value there.
pub(crate) fn range_of(
    dfg: &DataFlowGraph,
    width: Width,
    operand: Operand,
    depth: u32,
    known: &impl Fn(Value) -> Option<Range>,
) -> Range {
    let value = match operand {
        Operand::Const(bits) => return Range::point(width, bits),
        Operand::Var(value) => value,
    };
    let data = definition(dfg, value).map(|inst| &dfg.insts[inst]);
    let computed = match data.map(|data| (data.opcode(), Expr::read(dfg, data))) {
        Some((_, Some(Expr::Just(Operand::Const(bits))))) => return Range::point(width, bits),
        Some((_, Some(expr))) if depth > 0 => transfer(width, expr, |width, operand| {
            range_of(dfg, width, operand, depth - 1, known)
        }),
        Some((opcode, _)) => opaque_range(width, opcode),
        None => Range::full(width),
    };
    known(value).map_or(computed, |known| known.meet(computed))
}

/// The range of a result, from its opcode alone.
fn opaque_range(width: Width, opcode: Opcode) -> Range {
    match Access::extension_of(opcode) {
        Some((sign, from)) => Range::full(from).extended(sign, width),
        None if matches!(opcode, Opcode::Fcmp | Opcode::Icmp) => Range::between(width, 0, 1),
        None => Range::full(width),
    }
}

/// The range of `expr`, given a way to find its operands' ranges.
pub(crate) fn transfer<T: Copy>(
    width: Width,
    expr: Expr<T>,
    range: impl Fn(Width, Operand<T>) -> Range,
) -> Range {
    use Opcode::*;
    use Operand::Const;
    let between = |least, greatest| Range::between(width, least, greatest);
    let bounds = |sign, operand| range(width, operand).bounds(sign);
    let unsigned = |operand| bounds(Sign::Unsigned, operand);
    match expr {
        Expr::Just(a) => range(width, a),
        Expr::Compare(..) => between(0, 1),
        Expr::Select(_, a, b) => range(width, a).join(range(width, b)),
        Expr::Unary(Uextend, from, a) => range(from, a).extended(Sign::Unsigned, width),
        Expr::Unary(Sextend, from, a) => range(from, a).extended(Sign::Signed, width),
        Expr::Unary(Ireduce, from, a) => {
            let (least, greatest) = range(from, a).unwrapped();
            between(least, greatest)
        }
        Expr::Unary(Clz | Ctz | Popcnt, ..) => between(0, width.bits().into()),
        Expr::Unary(Bmask, ..) => between(-1, 0),
        Expr::Binary(op @ (Iadd | Isub), a, b) => match range(width, a) {
            a if a.is_full() => a,
            a if op == Iadd => a.plus(range(width, b)),
            a => a.minus(range(width, b)),
        },
        Expr::Binary(Imul, a, Const(c)) | Expr::Binary(Imul, Const(c), a) => {
            range(width, a).scaled(c)
        }
        Expr::Binary(Ishl, a, Const(c)) => range(width, a).scaled(1 << width.shift(c)),
        Expr::Binary(op @ (Ushr | Sshr), a, Const(c)) => {
            let (least, greatest) = bounds(
                if op == Ushr {
                    Sign::Unsigned
                } else {
                    Sign::Signed
                },
                a,
            );
            between(least >> width.shift(c), greatest >> width.shift(c))
        }
        Expr::Binary(Udiv, a, Const(c @ 1..)) => between(0, unsigned(a).1 / i128::from(c)),
        Expr::Binary(Ushr | Udiv, a, _) => between(0, unsigned(a).1),
        Expr::Binary(Urem, a, b) => between(0, unsigned(a).1.min(unsigned(b).1 - 1)),
        Expr::Binary(Band, a, b) => between(0, unsigned(a).1.min(unsigned(b).1)),
        Expr::Binary(Bor | Bxor, a, b) => {
            let used_bits = 128 - (unsigned(a).1 | unsigned(b).1).leading_zeros();
            between(0, (1 << used_bits) - 1)
        }
        Expr::Binary(op @ (Umin | Umax | Smin | Smax), a, b) => {
            let sign = if matches!(op, Umin | Umax) {
                Sign::Unsigned
            } else {
                Sign::Signed
            };
            let pick = if matches!(op, Umin | Smin) {
                i128::min
            } else {
                i128::max
            };
            let (a, b) = (bounds(sign, a), bounds(sign, b));
            between(pick(a.0, b.0), pick(a.1, b.1))
        }
        Expr::Unary(..) | Expr::Binary(..) => Range::full(width),
    }
}
