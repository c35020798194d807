//! Sums, products, quotients and comparisons.

use super::{FloatOp, Op, Term, Terms, ones, signed};

/// A sum of multiples of terms, and a constant.
#[derive(Default)]
struct Linear {
    multiples: Vec<(Term, u128)>,
    constant: u128,
}

impl Terms {
    pub fn add(&self, a: Term, b: Term) -> Term {
        self.sum(&[a, b])
    }

    pub fn sub(&self, a: Term, b: Term) -> Term {
        self.combine(&[(a, 1), (b, u128::MAX)])
    }

    pub fn neg(&self, a: Term) -> Term {
        self.combine(&[(a, u128::MAX)])
    }

    pub fn offset(&self, a: Term, by: u64) -> Term {
        match by {
            0 => a,
            _ => self.add(a, self.like(a, by.into())),
        }
    }

    pub fn sum(&self, terms: &[Term]) -> Term {
        self.combine(&terms.iter().map(|&term| (term, 1)).collect::<Vec<_>>())
    }

    /// An address as a base, and a constant offset.
    pub fn split_offset(&self, address: Term) -> (Term, u64) {
        let args = self.args(address);
        match (self.op(address), args.split_last()) {
            (Op::Const(value), _) => (self.like(address, 0), value as u64),
            (Op::Add, Some((&last, rest))) => match (self.value(last), rest) {
                (Some(value), &[base]) => (base, value as u64),
                (Some(value), _) => (self.intern(Op::Add, self.width(last), rest), value as u64),
                (None, _) => (address, 0),
            },
            _ => (address, 0),
        }
    }

    /// What `term` is the sum of.
    pub fn summands(&self, term: Term) -> Vec<Term> {
        match self.op(term) {
            Op::Add => self.args(term).to_vec(),
            _ => vec![term],
        }
    }

    fn combine(&self, multiples: &[(Term, u128)]) -> Term {
        let width = self.width(multiples[0].0);
        self.spell(&self.linear(multiples, width), width)
    }

    fn linear(&self, multiples: &[(Term, u128)], width: u32) -> Linear {
        let mut sum = Linear::default();
        for &(term, times) in multiples {
            for part in self.summands(term) {
                let args = self.args(part);
                match self.op(part) {
                    Op::Const(value) => {
                        sum.constant = sum.constant.wrapping_add(value.wrapping_mul(times));
                    }
                    Op::Mul if let Some(factor) = self.value(args[1]) => {
                        sum.multiples.push((args[0], factor.wrapping_mul(times)));
                    }
                    _ => sum.multiples.push((part, times)),
                }
            }
        }
        sum.multiples.sort_unstable();
        sum.multiples.dedup_by(|next, kept| {
            let same = next.0 == kept.0;
            if same {
                kept.1 = kept.1.wrapping_add(next.1);
            }
            same
        });
        sum.multiples.retain_mut(|(_, times)| {
            *times &= ones(width);
            *times != 0
        });
        sum.constant &= ones(width);
        sum
    }

    fn spell(&self, sum: &Linear, width: u32) -> Term {
        let multiple = |&(term, times)| match times {
            1 => term,
            _ => self.intern(Op::Mul, width, &[term, self.constant(times, width)]),
        };
        let mut parts: Vec<Term> = sum.multiples.iter().map(multiple).collect();
        if sum.constant != 0 || parts.is_empty() {
            parts.push(self.constant(sum.constant, width));
        }
        match parts[..] {
            [only] => only,
            _ => self.intern(Op::Add, width, &parts),
        }
    }

    /// The low bits of `a`. Those of a sum are the sum of those of its parts.
    pub fn truncate(&self, a: Term, width: u32) -> Term {
        if width == 1 || width == self.width(a) || !matches!(self.op(a), Op::Add | Op::Mul) {
            return self.extract(a, 0, width);
        }
        let Linear {
            multiples,
            constant,
        } = self.linear(&[(a, 1)], self.width(a));
        let low = |(term, times)| (self.extract(term, 0, width), times);
        let mut parts: Vec<_> = multiples.into_iter().map(low).collect();
        parts.push((self.constant(constant, width), 1));
        self.combine(&parts)
    }

    /// A factor's shift becomes one of the product.
    pub fn mul(&self, a: Term, b: Term) -> Term {
        let shifted = |shift, other| {
            let args = self.args(shift);
            self.shift(Op::Shl, self.mul(args[0], other), args[1])
        };
        match (self.value(a), self.value(b)) {
            (Some(factor), _) => self.combine(&[(b, factor)]),
            (_, Some(factor)) => self.combine(&[(a, factor)]),
            _ if self.op(a) == Op::Shl => shifted(a, b),
            _ if self.op(b) == Op::Shl => shifted(b, a),
            _ => self.intern(Op::Mul, self.width(a), &[a.min(b), a.max(b)]),
        }
    }

    pub fn mul_high(&self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        if width <= 64 {
            let wide = |term| self.extend(op == Op::SMulHi, term, 2 * width);
            return self.extract(self.mul(wide(a), wide(b)), width, width);
        }
        self.intern(op, width, &[a.min(b), a.max(b)])
    }

    /// A quotient or a remainder. It means nothing for a divisor of zero.
    pub fn divide(&self, op: Op, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let Some(divisor) = self.value(b).filter(|&divisor| divisor != 0) else {
            return self.intern(op, width, &[a, b]);
        };
        match (op, self.value(a)) {
            (Op::UDiv, Some(value)) => self.like(a, value / divisor),
            (Op::SDiv, Some(value)) => {
                let quotient = signed(value, width).wrapping_div(signed(divisor, width));
                self.like(a, quotient as u128)
            }
            (Op::UDiv, _) if divisor.is_power_of_two() => {
                self.shift(Op::UShr, a, self.like(a, divisor.ilog2().into()))
            }
            (Op::SDiv, _) if signed(divisor, width).unsigned_abs().is_power_of_two() => {
                let by = signed(divisor, width);
                let bias = self.ite(
                    self.sign(a),
                    self.like(a, by.unsigned_abs() - 1),
                    self.like(a, 0),
                );
                let count = self.like(a, by.trailing_zeros().into());
                let quotient = self.shift(Op::SShr, self.add(a, bias), count);
                self.mul(quotient, self.like(a, by.signum() as u128))
            }
            (Op::URem, _) if divisor.is_power_of_two() => self.and(a, self.like(a, divisor - 1)),
            (Op::URem, _) => self.sub(a, self.mul(self.divide(Op::UDiv, a, b), b)),
            (Op::SRem, _) => self.sub(a, self.mul(self.divide(Op::SDiv, a, b), b)),
            _ => self.intern(op, width, &[a, b]),
        }
    }

    pub fn is_zero(&self, a: Term) -> Term {
        self.eq(a, self.like(a, 0))
    }

    pub fn is_nonzero(&self, a: Term) -> Term {
        self.not(self.is_zero(a))
    }

    pub fn eq(&self, a: Term, b: Term) -> Term {
        let width = self.width(a);
        if a == b {
            return self.truth(true);
        }
        if width == 1 {
            return self.not(self.xor(a, b));
        }
        // Cancel what the sides share, and leave no negative multiple on either.
        let negate = |value: u128| value.wrapping_neg() & ones(width);
        let Linear {
            multiples,
            constant,
        } = self.linear(&[(a, 1), (b, u128::MAX)], width);
        let Some(&(_, first)) = multiples.first() else {
            return self.truth(constant == 0);
        };
        let is_negative = |times| signed(times, width) < 0;
        let orient = |value| match is_negative(first) {
            true => negate(value),
            false => value,
        };
        let (mut left, mut right) = (Linear::default(), Linear::default());
        for (index, (term, times)) in multiples.into_iter().enumerate() {
            match orient(times) {
                times if index > 0 && is_negative(times) => {
                    right.multiples.push((term, negate(times)));
                }
                times => left.multiples.push((term, times)),
            }
        }
        right.constant = negate(orient(constant));
        let (left, right) = (self.spell(&left, width), self.spell(&right, width));
        match self.value(right) {
            Some(value) => self.eq_constant(left, value),
            None => self.intern(Op::Eq, 1, &[left, right]),
        }
    }

    pub(super) fn eq_constant(&self, a: Term, value: u128) -> Term {
        let args = self.args(a);
        match self.op(a) {
            Op::Const(own) => return self.truth(own == value),
            _ if self.width(a) == 1 => return self.xor(a, self.truth(value == 0)),
            Op::Repeat if value == 0 => return self.not(args[0]),
            Op::Repeat if value == ones(self.width(a)) => return args[0],
            Op::Repeat => return self.truth(false),
            Op::Xor if value == 0 && args.len() == 2 => {
                let pair = [args[0], args[1]];
                if pair.iter().all(|&arg| self.op(arg) != Op::Add) {
                    return self.intern(Op::Eq, 1, &pair);
                }
            }
            Op::Ite if let (Some(yes), Some(no)) = (self.value(args[1]), self.value(args[2])) => {
                return self.ite(args[0], self.truth(yes == value), self.truth(no == value));
            }
            Op::Concat if let Some(narrow) = self.without_leading_zeros(a) => {
                return match value > ones(self.width(narrow)) {
                    true => self.truth(false),
                    false => self.eq(narrow, self.like(narrow, value)),
                };
            }
            _ => {}
        }
        self.intern(Op::Eq, 1, &[a, self.like(a, value)])
    }

    /// An integer as a float. An extension does not change which number it is.
    pub(super) fn convert_integer(&self, mut op: FloatOp, mut a: Term, width: u32) -> Term {
        for narrow in [8, 16, 32, 64] {
            let low = self.extract(a, 0, self.width(a).min(narrow));
            if low != a && a == self.extend(false, low, self.width(a)) {
                (op, a) = (FloatOp::FromUnsigned, low);
            } else if op == FloatOp::FromSigned && a == self.extend(true, low, self.width(a)) {
                a = low;
            }
        }
        self.intern(Op::Float(op), width, &[a])
    }

    /// What `a` is the zero-extension of.
    fn without_leading_zeros(&self, a: Term) -> Option<Term> {
        let args = self.args(a);
        let (&top, rest) = args.split_last()?;
        (self.op(a) == Op::Concat && self.value(top) == Some(0)).then(|| self.concat(rest))
    }

    pub fn ult(&self, a: Term, b: Term) -> Term {
        self.less(false, a, b)
    }

    pub fn ule(&self, a: Term, b: Term) -> Term {
        self.not(self.ult(b, a))
    }

    pub fn less(&self, is_signed: bool, a: Term, b: Term) -> Term {
        let width = self.width(a);
        let least = u128::from(is_signed) << (width - 1);
        match (self.value(a), self.value(b)) {
            _ if a == b => self.truth(false),
            (Some(a), Some(b)) => self.truth(a ^ least < b ^ least),
            (Some(a), _) if a ^ least == ones(width) => self.truth(false),
            (Some(a), _) => self.not(self.less(is_signed, b, self.like(b, a.wrapping_add(1)))),
            (_, Some(b)) if b == least => self.truth(false),
            (_, Some(b)) if b == least + 1 => self.eq(a, self.like(a, least)),
            (_, Some(0)) => self.sign(a),
            (_, Some(b)) if let Some(narrow) = self.without_leading_zeros(a) => {
                if is_signed && signed(b, width) < 0 {
                    self.truth(false)
                } else if b > ones(self.width(narrow)) {
                    self.truth(true)
                } else {
                    self.ult(narrow, self.like(narrow, b))
                }
            }
            _ => self.intern(if is_signed { Op::Slt } else { Op::Ult }, 1, &[a, b]),
        }
    }
}
