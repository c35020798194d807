//! Integer widths, and the two ways to read bits as a number.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{DataFlowGraph, Type, Value, types};

/// The width of a scalar integer of at most 64 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Width {
    W8 = 8,
    W16 = 16,
    W32 = 32,
    W64 = 64,
}

/// How bits are read as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Sign {
    Unsigned,
    Signed,
}

impl Width {
    #[inline]
    pub fn of(ty: Type) -> Option<Self> {
        match ty {
            types::I8 => Some(Self::W8),
            types::I16 => Some(Self::W16),
            types::I32 => Some(Self::W32),
            types::I64 => Some(Self::W64),
            _ => None,
        }
    }

    #[inline]
    pub fn of_value(dfg: &DataFlowGraph, value: Value) -> Option<Self> {
        Self::of(dfg.value_type(value))
    }

    pub fn of_bytes(bytes: u32) -> Option<Self> {
        Self::of(Type::int_with_byte_size(u16::try_from(bytes).ok()?)?)
    }

    pub fn ty(self) -> Type {
        match self {
            Self::W8 => types::I8,
            Self::W16 => types::I16,
            Self::W32 => types::I32,
            Self::W64 => types::I64,
        }
    }

    #[inline]
    pub fn bits(self) -> u32 {
        self as u32
    }

    /// All ones.
    #[inline]
    pub fn mask(self) -> u64 {
        u64::MAX >> (64 - self.bits())
    }

    /// The count that a shift by `amount` really uses.
    #[inline]
    pub fn shift(self, amount: u64) -> u32 {
        amount as u32 & (self.bits() - 1)
    }

    #[inline]
    pub fn signed(self, bits: u64) -> i64 {
        let unused = 64 - self.bits();
        (bits << unused) as i64 >> unused
    }

    #[inline]
    pub fn number(self, sign: Sign, bits: u64) -> i128 {
        match sign {
            Sign::Unsigned => bits.into(),
            Sign::Signed => self.signed(bits).into(),
        }
    }

    /// The least and greatest numbers of this width.
    #[inline]
    pub fn limits(self, sign: Sign) -> (i128, i128) {
        let mask = i128::from(self.mask());
        match sign {
            Sign::Unsigned => (0, mask),
            Sign::Signed => (-(mask >> 1) - 1, mask >> 1),
        }
    }
}

/// An ordering comparison, read as `low + gap <= high`.
#[derive(Clone, Copy)]
pub(crate) struct Ordered<T> {
    pub sign: Sign,
    pub low: T,
    pub gap: i128,
    pub high: T,
}

impl<T> Ordered<T> {
    /// `None` for `eq` and `ne`.
    #[inline]
    pub fn new(cc: IntCC, a: T, b: T) -> Option<Self> {
        let (sign, low, gap, high) = match cc {
            IntCC::Equal | IntCC::NotEqual => return None,
            IntCC::UnsignedLessThan => (Sign::Unsigned, a, 1, b),
            IntCC::UnsignedLessThanOrEqual => (Sign::Unsigned, a, 0, b),
            IntCC::UnsignedGreaterThan => (Sign::Unsigned, b, 1, a),
            IntCC::UnsignedGreaterThanOrEqual => (Sign::Unsigned, b, 0, a),
            IntCC::SignedLessThan => (Sign::Signed, a, 1, b),
            IntCC::SignedLessThanOrEqual => (Sign::Signed, a, 0, b),
            IntCC::SignedGreaterThan => (Sign::Signed, b, 1, a),
            IntCC::SignedGreaterThanOrEqual => (Sign::Signed, b, 0, a),
        };
        Some(Self {
            sign,
            low,
            gap,
            high,
        })
    }
}
