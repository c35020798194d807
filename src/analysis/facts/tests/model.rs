//! Sets of bytes and 8-bit arithmetic, written without the pass's own code.

use crate::ir::range::Range;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Function, Opcode};

/// The bytes at and beside which something wraps, and a few plain ones.
pub const EDGES: [u8; 9] = [0, 1, 2, 100, 126, 127, 128, 254, 255];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Bytes(u128, u128);

impl Bytes {
    pub const NONE: Self = Self(0, 0);

    pub fn such_that(test: impl Fn(u8) -> bool) -> Self {
        (0..=255).filter(|&byte| test(byte)).collect()
    }

    /// `start`, and the `span` bytes after it, wrapping.
    pub fn arc(start: u8, span: u8) -> Self {
        let below = |end: u32| {
            let ones = |count: u32| !u128::MAX.unbounded_shl(count);
            Self(ones(end), ones(end.saturating_sub(128)))
        };
        let end = u32::from(start) + u32::from(span) + 1;
        let unwrapped = below(end).without(below(start.into()));
        unwrapped.or(below(end.saturating_sub(256)))
    }

    pub fn of(range: Range) -> Self {
        let (first, last) = range.unwrapped();
        Self::arc(first as u8, (last - first) as u8)
    }

    pub fn has(self, byte: u8) -> bool {
        (if byte < 128 { self.0 } else { self.1 }) >> (byte & 127) & 1 == 1
    }

    pub fn add(&mut self, byte: u8) {
        *(if byte < 128 { &mut self.0 } else { &mut self.1 }) |= 1 << (byte & 127);
    }

    pub fn or(self, other: Self) -> Self {
        Self(self.0 | other.0, self.1 | other.1)
    }

    pub fn and(self, other: Self) -> Self {
        Self(self.0 & other.0, self.1 & other.1)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0, self.1 & !other.1)
    }

    pub fn is_within(self, other: Self) -> bool {
        self.0 & !other.0 | self.1 & !other.1 == 0
    }

    pub fn members(self) -> Vec<u8> {
        (0..=255).filter(|&byte| self.has(byte)).collect()
    }
}

impl FromIterator<u8> for Bytes {
    fn from_iter<I: IntoIterator<Item = u8>>(bytes: I) -> Self {
        let mut set = Self::NONE;
        bytes.into_iter().for_each(|byte| set.add(byte));
        set
    }
}

/// Bytes compare as their sign extensions do, in both signs.
pub fn widened(byte: u8) -> u16 {
    byte as i8 as u16
}

pub fn holds(cc: IntCC, a: u16, b: u16) -> bool {
    match cc {
        IntCC::Equal => a == b,
        IntCC::NotEqual => a != b,
        IntCC::UnsignedLessThan => a < b,
        IntCC::UnsignedLessThanOrEqual => a <= b,
        IntCC::UnsignedGreaterThan => a > b,
        IntCC::UnsignedGreaterThanOrEqual => a >= b,
        IntCC::SignedLessThan => (a as i16) < b as i16,
        IntCC::SignedLessThanOrEqual => a as i16 <= b as i16,
        IntCC::SignedGreaterThan => a as i16 > b as i16,
        IntCC::SignedGreaterThanOrEqual => a as i16 >= b as i16,
    }
}

/// For each `b`, the bytes `a` with `a cc b`.
pub fn relation(cc: IntCC) -> Vec<Bytes> {
    let row = |b| Bytes::such_that(|a| holds(cc, widened(a), widened(b)));
    (0..=255).map(row).collect()
}

/// `None` if it traps.
pub fn binary(op: Opcode, a: u8, b: u8) -> Option<u8> {
    let (sa, sb) = (a as i8, b as i8);
    Some(match op {
        Opcode::Iadd => a.wrapping_add(b),
        Opcode::Isub => a.wrapping_sub(b),
        Opcode::Imul => a.wrapping_mul(b),
        Opcode::Udiv => a.checked_div(b)?,
        Opcode::Urem => a.checked_rem(b)?,
        Opcode::Band => a & b,
        Opcode::Bor => a | b,
        Opcode::Bxor => a ^ b,
        Opcode::Ishl => a << (b & 7),
        Opcode::Ushr => a >> (b & 7),
        Opcode::Sshr => (sa >> (b & 7)) as u8,
        Opcode::Umin => a.min(b),
        Opcode::Umax => a.max(b),
        Opcode::Smin => sa.min(sb) as u8,
        Opcode::Smax => sa.max(sb) as u8,
        _ => panic!("the model has no {op}"),
    })
}

pub fn parse(text: &str) -> Function {
    cranelift_reader::parse_functions(text).unwrap().remove(0)
}
