//! Logic, shifts, and the cutting and joining of bit vectors.

use super::{Op, Term, Terms, ones};

impl Terms {
    pub fn not(&self, a: Term) -> Term {
        self.xor(a, self.like(a, u128::MAX))
    }

    pub fn and(&self, a: Term, b: Term) -> Term {
        self.bitwise(Op::And, self.width(a), &[a, b])
    }

    pub fn or(&self, a: Term, b: Term) -> Term {
        self.bitwise(Op::Or, self.width(a), &[a, b])
    }

    pub fn xor(&self, a: Term, b: Term) -> Term {
        self.bitwise(Op::Xor, self.width(a), &[a, b])
    }

    pub fn all(&self, conditions: &[Term]) -> Term {
        self.bitwise(Op::And, 1, conditions)
    }

    pub fn any(&self, conditions: &[Term]) -> Term {
        self.bitwise(Op::Or, 1, conditions)
    }

    pub fn implies(&self, a: Term, b: Term) -> Term {
        self.or(self.not(a), b)
    }

    /// A condition without its negation, and whether it had none.
    pub fn literal(&self, condition: Term) -> (Term, bool) {
        let args = self.args(condition);
        match (self.op(condition), args.split_last()) {
            (Op::Xor, Some((&last, rest))) if self.value(last).is_some() => match rest {
                &[only] => (only, false),
                _ => (self.intern(Op::Xor, 1, rest), false),
            },
            _ => (condition, true),
        }
    }

    pub(super) fn bitwise(&self, op: Op, width: u32, args: &[Term]) -> Term {
        let neutral = if op == Op::And { ones(width) } else { 0 };
        let (mut constant, mut parts) = (neutral, Vec::<Term>::new());
        let mut take = |part| match (self.value(part), op) {
            (Some(value), Op::And) => constant &= value,
            (Some(value), Op::Or) => constant |= value,
            (Some(value), _) => constant ^= value,
            (None, _) => parts.push(part),
        };
        for &arg in args {
            match self.op(arg) == op {
                true => self.args(arg).iter().copied().for_each(&mut take),
                false => take(arg),
            }
        }
        parts.sort_unstable();
        if op == Op::Xor {
            let odd = parts.chunk_by(Term::eq).filter(|same| same.len() % 2 == 1);
            parts = odd.map(|same| same[0]).collect();
        } else if constant == neutral ^ ones(width) {
            parts.clear();
        }
        parts.dedup();
        let rest = |parts: &[Term]| match parts {
            &[only] => only,
            _ => self.intern(op, width, parts),
        };
        if parts.is_empty() {
            return self.constant(constant, width);
        }
        if constant == neutral {
            return rest(&parts);
        }
        if op == Op::And && constant & (constant + 1) == 0 {
            let low = self.truncate(rest(&parts), constant.count_ones());
            return self.extend(false, low, width);
        }
        parts.push(self.constant(constant, width));
        self.intern(op, width, &parts)
    }

    pub fn ite(&self, condition: Term, yes: Term, no: Term) -> Term {
        if let Some(value) = self.value(condition) {
            return if value == 1 { yes } else { no };
        }
        let (condition, yes, no) = match self.literal(condition) {
            (atom, true) => (atom, yes, no),
            (atom, false) => (atom, no, yes),
        };
        let width = self.width(yes);
        match (self.value(yes), self.value(no)) {
            _ if yes == no => yes,
            (Some(1), Some(0)) => self.extend(false, condition, width),
            (Some(0), Some(1)) => self.extend(false, self.not(condition), width),
            _ => self.intern(Op::Ite, width, &[condition, yes, no]),
        }
    }

    /// A shift by a count that is less than the width.
    pub fn shift(&self, op: Op, a: Term, count: Term) -> Term {
        let width = self.width(a);
        match self.value(count).filter(|&count| count < width.into()) {
            Some(count) if op == Op::Shl => self.mul(a, self.like(a, 1 << count)),
            Some(count) => {
                let kept = self.extract(a, count as u32, width - count as u32);
                self.extend(op == Op::SShr, kept, width)
            }
            None => self.intern(op, width, &[a, count]),
        }
    }

    pub fn sign(&self, a: Term) -> Term {
        self.extract(a, self.width(a) - 1, 1)
    }

    pub fn extend(&self, is_signed: bool, a: Term, width: u32) -> Term {
        match width - self.width(a) {
            0 => a,
            more if is_signed => self.concat(&[a, self.repeat(self.sign(a), more)]),
            more => self.concat(&[a, self.constant(0, more)]),
        }
    }

    /// `a` cut or zero-extended to `width`.
    pub fn resize(&self, a: Term, width: u32) -> Term {
        match width < self.width(a) {
            true => self.truncate(a, width),
            false => self.extend(false, a, width),
        }
    }

    pub fn repeat(&self, bit: Term, width: u32) -> Term {
        match self.value(bit) {
            Some(value) => self.constant(value.wrapping_neg(), width),
            None if width == 1 => bit,
            None => self.intern(Op::Repeat, width, &[bit]),
        }
    }

    pub fn extract(&self, a: Term, low: u32, width: u32) -> Term {
        if width == self.width(a) {
            return a;
        }
        let args = self.args(a);
        match self.op(a) {
            Op::Const(value) => self.constant(value >> low, width),
            Op::Extract(inner) => self.extract(args[0], inner + low, width),
            Op::Repeat => self.repeat(args[0], width),
            Op::Concat => {
                let (mut start, mut parts) = (0, Vec::new());
                for &part in args.iter() {
                    let end = start + self.width(part);
                    let (from, to) = (start.max(low), end.min(low + width));
                    if from < to {
                        parts.push(self.extract(part, from - start, to - from));
                    }
                    start = end;
                }
                self.concat(&parts)
            }
            _ => self.intern(Op::Extract(low), width, &[a]),
        }
    }

    /// `a` in pieces of `width` bits, the least significant first.
    pub fn pieces(&self, a: Term, width: u32) -> Vec<Term> {
        let piece = |index| self.extract(a, index * width, width);
        (0..self.width(a) / width).map(piece).collect()
    }

    /// `a` with its pieces of `width` bits in the opposite order.
    pub fn reverse(&self, a: Term, width: u32) -> Term {
        let mut pieces = self.pieces(a, width);
        pieces.reverse();
        self.concat(&pieces)
    }

    pub fn concat(&self, args: &[Term]) -> Term {
        let (mut parts, mut width) = (Vec::<Term>::new(), 0);
        let mut take = |part| {
            width += self.width(part);
            match parts.last_mut() {
                Some(last) if let Some(both) = self.join(*last, part) => *last = both,
                _ => parts.push(part),
            }
        };
        for &arg in args {
            match self.op(arg) {
                Op::Concat => self.args(arg).iter().copied().for_each(&mut take),
                _ => take(arg),
            }
        }
        match parts[..] {
            [only] => only,
            _ => self.intern(Op::Concat, width, &parts),
        }
    }

    /// Two neighbours in a concatenation as one term, if they make one.
    fn join(&self, low: Term, high: Term) -> Option<Term> {
        let (split, width) = (self.width(low), self.width(low) + self.width(high));
        let bit_of = |term| match self.op(term) {
            Op::Repeat => Some(self.args(term)[0]),
            _ => Some(term).filter(|&term| self.width(term) == 1),
        };
        match (self.op(low), self.op(high)) {
            (Op::Const(low), Op::Const(high)) => Some(self.constant(low | high << split, width)),
            (Op::Extract(from), Op::Extract(next))
                if next == from + split && self.args(low) == self.args(high) =>
            {
                Some(self.extract(self.args(low)[0], from, width))
            }
            _ => {
                let bit = bit_of(low).filter(|&bit| bit_of(high) == Some(bit))?;
                Some(self.repeat(bit, width))
            }
        }
    }
}
