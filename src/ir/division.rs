//! Division by a constant as a multiplication by its reciprocal, after
//! Granlund and Montgomery.
//!
//! With `m = ceil(2^p / d)`, the quotient `x / d` is `x * m >> p` for every `x`
//! below `2^n`, provided that the error `m * d - 2^p` is at most `2^(p - n)`.

use super::width::Width;

/// `ceil(2^(bits + shift) / divisor)`, which may need one bit more than `bits`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reciprocal {
    pub multiplier: u128,
    pub shift: u32,
}

impl Reciprocal {
    /// The smallest that serves every magnitude of up to `used_bits` bits.
    /// `divisor` is not a power of two, and its top bit is clear.
    pub fn new(width: Width, divisor: u64, used_bits: u32) -> Self {
        let divisor = u128::from(divisor);
        let at = |shift: u32| Self {
            multiplier: (1u128 << (width.bits() + shift)).div_ceil(divisor),
            shift,
        };
        let is_exact = |r: &Self| {
            let power = width.bits() + r.shift;
            r.multiplier * divisor - (1 << power) <= 1 << (power - used_bits)
        };
        // At the last shift the allowance exceeds the divisor, and so any error.
        let last = divisor.ilog2() + 1;
        (0..last).map(at).find(is_exact).unwrap_or_else(|| at(last))
    }
}
