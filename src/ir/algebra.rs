//! Integer algebra that looks into an operand's own definition.
//!
//! Every rule is exact under wrapping and adds no trap. None leaves the work
//! greater, and none touches a float, a vector or a Spectre guard.

use super::evaluate::evaluate;
use super::expr::Operand::{self, Const, Var};
use super::expr::{Expr, defining_opcode, definition, extension};
use super::idioms::permutation;
use super::range::{Range, range_of};
use super::signature::is_commutative;
use super::width::{Sign, Width};
use crate::budget;
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, Value};
use smallvec::{SmallVec, smallvec};

/// A better way to compute a value.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Simpler {
    Plain(Expr),
    /// The expression at a narrower width, extended.
    Extended(Sign, Width, Expr),
}

/// With `keeps_frames`, `(x - 80) + 8` stays: `x - 80` is mostly the base of a
/// stack frame, and folding would keep both it and `x` in registers.
pub(crate) fn simplify(
    dfg: &DataFlowGraph,
    width: Width,
    expr: Expr,
    keeps_frames: bool,
) -> Option<Simpler> {
    if let Some(operand) = evaluate(width, expr) {
        return Some(Simpler::Plain(Expr::Just(operand)));
    }
    let rules = Rules {
        dfg,
        width,
        keeps_frames,
    };
    match expr {
        Expr::Unary(op, from, Var(x)) => rules.unary(op, from, x).map(Simpler::Plain),
        Expr::Binary(op, Var(x), Const(c)) => rules.with_constant(op, x, c),
        Expr::Binary(op, Const(c), Var(x)) if is_commutative(op) => rules.with_constant(op, x, c),
        Expr::Binary(Isub, Const(0), x) => Some(Simpler::Plain(Expr::Unary(Ineg, width, x))),
        Expr::Binary(op @ (Ishl | Ushr | Sshr | Rotl | Rotr), x, Var(by)) => {
            Some(Simpler::Plain(Expr::Binary(op, x, rules.bare_count(by)?)))
        }
        Expr::Binary(op, Var(x), Var(y)) => rules
            .binary(op, x, y)
            .or_else(|| is_commutative(op).then(|| rules.binary(op, y, x))?),
        Expr::Compare(cc, from, Var(x), Const(c)) => {
            rules.compare(cc, from, x, c).map(Simpler::Plain)
        }
        Expr::Compare(cc, from, c @ Const(_), x) => {
            Some(Simpler::Plain(Expr::Compare(cc.swap_args(), from, x, c)))
        }
        Expr::Select(Var(c), Const(a @ (0 | 1)), Const(0 | 1)) => rules.truth(c, a == 1),
        _ => None,
    }
}

/// A quick guess at whether new operands give a rule a chance. It passes over
/// the many sums that only form addresses.
#[inline]
pub(crate) fn may_fold_anew(dfg: &DataFlowGraph, inst: Inst) -> bool {
    match dfg.insts[inst] {
        InstructionData::Binary { opcode: Iadd, args } => {
            !matches!(defining_opcode(dfg, args[0]), Some(Load | Iadd))
        }
        InstructionData::Binary { .. }
        | InstructionData::Unary { .. }
        | InstructionData::Ternary { .. }
        | InstructionData::IntCompare { .. } => true,
        _ => false,
    }
}

/// A simpler value that is zero just when `value` is.
#[inline]
pub(crate) fn bare_condition(dfg: &DataFlowGraph, value: Value) -> Option<Value> {
    match Expr::of_kind(dfg, value, |op| {
        matches!(op, Uextend | Sextend | Bmask | Ineg | Icmp)
    }) {
        Expr::Unary(Uextend | Sextend | Bmask | Ineg, _, Var(x))
        | Expr::Compare(IntCC::NotEqual, _, Var(x), Const(0)) => Some(x),
        _ => None,
    }
}

/// The values that the results of `inst` equal, for what `Expr` cannot hold:
/// `isplit` and `iconcat` cancel, and a `select` of any type may be idle.
pub(crate) fn cancelled(dfg: &DataFlowGraph, inst: Inst) -> Option<SmallVec<[Value; 2]>> {
    let defined_by =
        |value, opcode| definition(dfg, value).filter(|&inst| dfg.insts[inst].opcode() == opcode);
    match dfg.insts[inst] {
        InstructionData::Unary {
            opcode: Isplit,
            arg,
        } => Some(dfg.inst_args(defined_by(arg, Iconcat)?).into()),
        InstructionData::Binary {
            opcode: Iconcat,
            args,
        } => {
            let split =
                defined_by(args[0], Isplit).filter(|&split| dfg.inst_results(split) == args)?;
            Some(dfg.inst_args(split).into())
        }
        InstructionData::Ternary {
            opcode: Select,
            args: [c, a, b],
        } => match Operand::of(dfg, c) {
            Const(bits) => Some(smallvec![if bits != 0 { a } else { b }]),
            Var(_) => (a == b).then(|| smallvec![a]),
        },
        _ => None,
    }
}

struct Rules<'a> {
    dfg: &'a DataFlowGraph,
    width: Width,
    keeps_frames: bool,
}

impl Rules<'_> {
    fn expr(&self, value: Value) -> Expr {
        match Expr::of(self.dfg, value) {
            Expr::Binary(op, c @ Const(_), x) if is_commutative(op) => Expr::Binary(op, x, c),
            expr => expr,
        }
    }

    fn range(&self, width: Width, value: Value) -> Range {
        range_of(
            self.dfg,
            width,
            Var(value),
            budget::RANGE_DEPTH / 2,
            &|_| None,
        )
    }

    fn constant(&self, bits: u64) -> Operand {
        Const(bits & self.width.mask())
    }

    /// `x`, of width `from`, brought to this width.
    fn resized(&self, sign: Sign, from: Width, x: Value) -> Expr {
        match from.cmp(&self.width) {
            std::cmp::Ordering::Less => Expr::Unary(extension(sign), from, Var(x)),
            std::cmp::Ordering::Equal => Expr::Just(Var(x)),
            std::cmp::Ordering::Greater => Expr::Unary(Ireduce, from, Var(x)),
        }
    }

    fn unary(&self, op: Opcode, from: Width, x: Value) -> Option<Expr> {
        let is_undone = |inner| {
            matches!(inner, Ineg | Bnot | Bswap | Uextend | Sextend | Ireduce) || op == Ineg
        };
        match (op, Expr::of_kind(self.dfg, x, is_undone)) {
            (Ineg, Expr::Unary(Ineg, _, y))
            | (Bnot, Expr::Unary(Bnot, _, y))
            | (Bswap, Expr::Unary(Bswap, _, y)) => Some(Expr::Just(y)),
            (Ineg, Expr::Binary(Isub, a, b)) => Some(Expr::Binary(Isub, b, a)),
            (Uextend | Sextend | Ireduce, Expr::Unary(Uextend, inner, Var(y))) => {
                Some(self.resized(Sign::Unsigned, inner, y))
            }
            (Sextend | Ireduce, Expr::Unary(Sextend, inner, Var(y))) => {
                Some(self.resized(Sign::Signed, inner, y))
            }
            (Ireduce, Expr::Unary(Ireduce, inner, y)) => Some(Expr::Unary(Ireduce, inner, y)),
            // The reduction dropped nothing that the extension does not put back.
            (Uextend | Sextend, Expr::Unary(Ireduce, inner, Var(y))) => {
                let sign = if op == Uextend {
                    Sign::Unsigned
                } else {
                    Sign::Signed
                };
                let (bounds, limits) = (self.range(inner, y).bounds(sign), from.limits(sign));
                (limits.0 <= bounds.0 && bounds.1 <= limits.1).then(|| self.resized(sign, inner, y))
            }
            _ => None,
        }
    }

    fn with_constant(&self, op: Opcode, x: Value, c: u64) -> Option<Simpler> {
        let width = self.width;
        let whole = Expr::Binary(op, Var(x), Const(c));
        let is_sum = |op| matches!(op, Iadd | Isub);
        let inner = match op {
            Iadd | Isub => Expr::of_kind(self.dfg, x, is_sum),
            _ => self.expr(x),
        };
        let plain = |op, y, bits| Some(Simpler::Plain(Expr::Binary(op, y, self.constant(bits))));
        if let (Some((_, outer)), Some((y, addend))) =
            (whole.as_offset(width), inner.as_offset(width))
        {
            let opens_frame = self.keeps_frames && matches!(inner, Expr::Binary(Isub, ..));
            return plain(Iadd, Var(y), outer.wrapping_add(addend)).filter(|_| !opens_frame);
        }
        if let (Some((_, outer)), Some((y, factor))) =
            (whole.as_scaling(width), inner.as_scaling(width))
        {
            return plain(Imul, Var(y), outer.wrapping_mul(factor));
        }
        match (op, inner) {
            (Imul, _) if c == width.mask() => {
                Some(Simpler::Plain(Expr::Unary(Ineg, width, Var(x))))
            }
            (Bxor, _) if c == width.mask() => {
                Some(Simpler::Plain(Expr::Unary(Bnot, width, Var(x))))
            }
            (Imul, _) if c.is_power_of_two() => plain(Ishl, Var(x), c.ilog2().into()),
            (Udiv, _) if c.is_power_of_two() => plain(Ushr, Var(x), c.ilog2().into()),
            (Urem, _) if c.is_power_of_two() => plain(Band, Var(x), c - 1),
            (Band, Expr::Binary(Band, y, Const(d))) => plain(Band, y, c & d),
            (Bor, Expr::Binary(Bor, y, Const(d))) => plain(Bor, y, c | d),
            (Bxor, Expr::Binary(Bxor, y, Const(d))) => plain(Bxor, y, c ^ d),
            (Bxor, _) if c == 1 => self.comparison_in(x).and_then(|_| self.truth(x, false)),
            (Band, _) => {
                let greatest = self.range(width, x).bounds(Sign::Unsigned).1 as u64;
                let may_be_set = u64::MAX.unbounded_shr(greatest.leading_zeros());
                (may_be_set & !c == 0).then_some(Simpler::Plain(Expr::Just(Var(x))))
            }
            (Ushr | Sshr, Expr::Binary(first, y, Const(d))) => {
                self.two_shifts(first, width.shift(d), op, width.shift(c), y)
            }
            _ => None,
        }
    }

    fn two_shifts(
        &self,
        first: Opcode,
        by: u32,
        second: Opcode,
        then_by: u32,
        x: Operand,
    ) -> Option<Simpler> {
        let (width, total) = (self.width, by + then_by);
        Some(Simpler::Plain(match (first, second) {
            (Ushr, Ushr) if total >= width.bits() => Expr::Just(Const(0)),
            (Ushr, Ushr) | (Sshr, Sshr) => {
                Expr::Binary(first, x, Const(total.min(width.bits() - 1).into()))
            }
            (Ishl, _) if by == then_by && by.is_multiple_of(8) && by > 0 => {
                let kept = Width::of_bytes((width.bits() - by) / 8)?;
                let sign = if second == Ushr {
                    Sign::Unsigned
                } else {
                    Sign::Signed
                };
                return Some(Simpler::Extended(
                    sign,
                    kept,
                    Expr::Unary(Ireduce, width, x),
                ));
            }
            _ => return None,
        }))
    }

    /// A shift uses only the low bits of its count.
    fn bare_count(&self, count: Value) -> Option<Operand> {
        let low_bits = u64::from(self.width.bits() - 1);
        match self.expr(count) {
            Expr::Unary(Uextend | Sextend | Ireduce, _, inner) => Some(inner),
            Expr::Binary(Band, inner, Const(mask)) if mask & low_bits == low_bits => Some(inner),
            _ => None,
        }
    }

    fn binary(&self, op: Opcode, x: Value, y: Value) -> Option<Simpler> {
        let just = |operand| Some(Simpler::Plain(Expr::Just(operand)));
        if !matches!(op, Iadd | Isub | Band | Bor | Bxor) {
            return None;
        }
        if op == Iadd && !matches!(defining_opcode(self.dfg, x), Some(Isub | Ineg)) {
            return None;
        }
        if op == Bor
            && let Some(single) = permutation(self.dfg, self.width, x, y)
        {
            return Some(Simpler::Plain(single));
        }
        match (op, self.expr(x)) {
            (Iadd, Expr::Binary(Isub, a, b)) if b == Var(y) => just(a),
            (Iadd, Expr::Unary(Ineg, _, a)) => Some(Simpler::Plain(Expr::Binary(Isub, Var(y), a))),
            (Isub, Expr::Binary(Iadd, a, b)) | (Bxor, Expr::Binary(Bxor, a, b))
                if a == Var(y) || b == Var(y) =>
            {
                just(if a == Var(y) { b } else { a })
            }
            (Band, Expr::Binary(Bor, a, b)) | (Bor, Expr::Binary(Band, a, b))
                if a == Var(y) || b == Var(y) =>
            {
                just(Var(y))
            }
            (Band, Expr::Binary(Band, a, b)) | (Bor, Expr::Binary(Bor, a, b))
                if a == Var(y) || b == Var(y) =>
            {
                just(Var(x))
            }
            (Band | Bor | Bxor, Expr::Unary(Uextend, from, a)) => {
                match self.expr(y) {
                    Expr::Unary(Uextend, Width::W8, b) if from == Width::W8 => Some(
                        Simpler::Extended(Sign::Unsigned, from, Expr::Binary(op, a, b)),
                    ),
                    _ => None,
                }
            }
            (Isub, first) => match (first.as_offset(self.width), self.expr(y)) {
                (_, Expr::Unary(Ineg, _, b)) => Some(Simpler::Plain(Expr::Binary(Iadd, Var(x), b))),
                (Some((base, c)), second) => {
                    let (_, d) = second
                        .as_offset(self.width)
                        .filter(|offset| offset.0 == base)?;
                    just(self.constant(c.wrapping_sub(d)))
                }
                _ => None,
            },
            _ => None,
        }
    }

    fn compare(&self, cc: IntCC, from: Width, x: Value, c: u64) -> Option<Expr> {
        use IntCC::*;
        let with_zero = |cc| Some(Expr::Compare(cc, from, Var(x), Const(0)));
        match (cc, from.signed(c)) {
            (UnsignedLessThan, 1) | (UnsignedLessThanOrEqual, 0) => return with_zero(Equal),
            (UnsignedGreaterThan, 0) | (UnsignedGreaterThanOrEqual, 1) => {
                return with_zero(NotEqual);
            }
            (SignedLessThan, 1) => return with_zero(SignedLessThanOrEqual),
            (SignedGreaterThanOrEqual, 1) => return with_zero(SignedGreaterThan),
            (SignedGreaterThan, -1) => return with_zero(SignedGreaterThanOrEqual),
            (SignedLessThanOrEqual, -1) => return with_zero(SignedLessThan),
            (Equal | NotEqual, 0 | 1) => {}
            _ => return None,
        }
        if let Some((test, comparison)) = self.comparison_in(x) {
            return Some(if (cc == Equal) == (c == 1) {
                Expr::Just(Var(test))
            } else {
                inverse(comparison)?
            });
        }
        match self.expr(x) {
            Expr::Unary(Uextend, inner, y) => Some(Expr::Compare(cc, inner, y, Const(c))),
            Expr::Binary(Bxor, a, b) if c == 0 => Some(Expr::Compare(cc, from, a, b)),
            _ => None,
        }
    }

    /// The integer comparison that `value` is, or is a zero extension of.
    fn comparison_in(&self, value: Value) -> Option<(Value, Expr)> {
        let (value, expr) = match self.expr(value) {
            Expr::Unary(Uextend, _, Var(inner)) => (inner, self.expr(inner)),
            expr => (value, expr),
        };
        matches!(expr, Expr::Compare(..)).then_some((value, expr))
    }

    /// 1 where the comparison in `value` is `outcome`, and 0 elsewhere.
    fn truth(&self, value: Value, outcome: bool) -> Option<Simpler> {
        let (test, comparison) = self.comparison_in(value)?;
        let bit = if outcome {
            Expr::Just(Var(test))
        } else {
            inverse(comparison)?
        };
        Some(match self.width {
            Width::W8 => Simpler::Plain(bit),
            _ => Simpler::Extended(Sign::Unsigned, Width::W8, bit),
        })
    }
}

/// The comparison with the opposite outcome.
pub(crate) fn inverse(comparison: Expr) -> Option<Expr> {
    match comparison {
        Expr::Compare(cc, width, a, b) => Some(Expr::Compare(cc.complement(), width, a, b)),
        _ => None,
    }
}

impl std::fmt::Display for Simpler {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Self::Extended(sign, _, expr) => {
                write!(f, "{}({})", extension(sign), Self::Plain(expr))
            }
            Self::Plain(Expr::Just(a)) => a.fmt(f),
            Self::Plain(Expr::Unary(op, _, a)) => write!(f, "{op} {a}"),
            Self::Plain(Expr::Binary(op, a, b)) => write!(f, "{op} {a}, {b}"),
            Self::Plain(Expr::Compare(cc, _, a, b)) => write!(f, "icmp {cc} {a}, {b}"),
            Self::Plain(Expr::Select(c, a, b)) => write!(f, "select {c}, {a}, {b}"),
        }
    }
}
