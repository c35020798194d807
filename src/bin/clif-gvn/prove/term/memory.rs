//! Terms that read memory, and what they mean in plain bit vectors.

use super::{MEMORY, Op, Term, Terms, ones};

/// Addresses that differ only in this many low bits fault alike.
const PAGE_BITS: u32 = 12;

impl Terms {
    /// The byte of `memory` at `address + offset`.
    pub fn byte(&self, memory: Term, address: Term, offset: u64) -> Term {
        if self.op(memory) == Op::Everywhere {
            return self.args(memory)[0];
        }
        let (base, more) = self.split_offset(address);
        let offset = self.wrap(base, offset.wrapping_add(more));
        self.intern(Op::Byte(offset), 8, &[memory, base])
    }

    /// `offset` as an offset from `base`, which may be narrower.
    pub fn wrap(&self, base: Term, offset: u64) -> u64 {
        offset & ones(self.width(base)) as u64
    }

    /// A write of `bytes`, which are in order of their offsets from `base`.
    pub fn run(&self, base: Term, bytes: impl IntoIterator<Item = (u64, Term)>) -> Term {
        let at = |(offset, byte)| self.intern(Op::At(offset), MEMORY, &[byte]);
        let args: Vec<Term> = [base]
            .into_iter()
            .chain(bytes.into_iter().map(at))
            .collect();
        self.intern(Op::Run, MEMORY, &args)
    }

    /// The offsets and bytes that a run writes.
    pub fn bytes_of(&self, run: Term) -> Vec<(u64, Term)> {
        let entry = |&at| match self.op(at) {
            Op::At(offset) => Some((offset, self.args(at)[0])),
            _ => None,
        };
        self.args(run).iter().filter_map(entry).collect()
    }

    /// Whether `byte` is read straight from a part of a slot that nothing has written.
    pub fn is_junk(&self, byte: Term) -> bool {
        matches!(self.op(byte), Op::Byte(_)) && {
            let memory = self.args(byte)[0];
            self.name(memory).is_some() && self.origin(memory).uninitialised
        }
    }

    /// Whether `byte` depends on junk without being a plain copy of it.
    pub fn is_made_from_junk(&self, byte: Term) -> bool {
        self.origin(byte).uninitialised && !self.is_junk(byte)
    }

    /// Whether two ranges of addresses share no byte.
    pub fn disjoint(&self, (a, a_len): (Term, Term), (b, b_len): (Term, Term)) -> Term {
        let (a_first, b_first) = (
            self.ule(a_len, self.sub(b, a)),
            self.ule(b_len, self.sub(a, b)),
        );
        let apart = self.and(a_first, b_first);
        self.any(&[apart, self.is_zero(a_len), self.is_zero(b_len)])
    }

    /// Whether the first range of addresses lies in the second.
    pub fn within(&self, (a, a_len): (Term, Term), (b, b_len): (Term, Term)) -> Term {
        let fits = self.ule(self.sub(a, b), self.sub(b_len, a_len));
        self.or(self.and(self.ule(a_len, b_len), fits), self.is_zero(a_len))
    }

    /// One step from a `Byte` or an `Accessible` towards terms without memories.
    pub fn unfold(&self, term: Term) -> Option<Term> {
        let args = self.args(term);
        match self.op(term) {
            Op::Byte(offset) => Some(self.unfold_byte(args[0], args[1], offset)),
            Op::Accessible { write } => Some(self.unfold_accessible(write, args[0], args[1])),
            _ => None,
        }
    }

    fn unfold_byte(&self, memory: Term, base: Term, offset: u64) -> Term {
        let address = self.offset(base, offset);
        if let Op::Unknown(_) = self.op(memory) {
            return self.intern(self.op(memory), 8, &[address]);
        }
        let (older, write) = (self.args(memory)[0], self.args(memory)[1]);
        let (mut result, args) = (self.byte(older, base, offset), self.args(write));
        if self.op(write) == Op::Run {
            // All the comparisons between two bases share one subtraction.
            let (distance, more) = self.split_offset(self.sub(base, args[0]));
            for (at, byte) in self.bytes_of(write) {
                let wanted = self.wrap(base, at.wrapping_sub(offset).wrapping_sub(more));
                result = self.ite(self.eq_constant(distance, wanted.into()), byte, result);
            }
            return result;
        }
        let index = self.sub(address, args[0]);
        let byte = match self.op(write) {
            Op::Copy => self.byte(args[2], self.add(args[3], index), 0),
            _ => args[2],
        };
        self.ite(self.ult(index, args[1]), byte, result)
    }

    fn unfold_accessible(&self, write: bool, address: Term, length: Term) -> Term {
        let allows = |name, args: &[Term]| {
            let writable = self.unknown(&format!("writable {name}"), 1, args);
            match write {
                true => writable,
                false => self.or(writable, self.unknown(&format!("readable {name}"), 1, args)),
            }
        };
        let page = |address| {
            let number = self.extract(address, PAGE_BITS, self.width(address) - PAGE_BITS);
            allows("page", &[number])
        };
        let last = self.offset(self.add(address, length), u64::MAX);
        let is_short = self.ule(length, self.like(length, 1 << PAGE_BITS));
        let middle = self.or(is_short, allows("range", &[address, length]));
        let whole = self.all(&[page(address), page(last), middle]);
        self.or(self.is_zero(length), whole)
    }
}
