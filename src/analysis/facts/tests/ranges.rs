//! Operations on one range are checked on all 65,281 ranges. Those on two are
//! checked on every value of ranges that start and end at the edges.

use super::model::{Bytes, EDGES, binary, widened};
use crate::ir::expr::{Expr, Operand};
use crate::ir::range::{Range, transfer};
use crate::ir::width::Sign::{Signed, Unsigned};
use crate::ir::width::Width::{self, W8, W16};
use cranelift_codegen::ir::Opcode::{self, *};
use cranelift_codegen::ir::condcodes::IntCC;

fn arc(start: u8, span: u8) -> Range {
    Range::between(W8, start.into(), i128::from(start) + i128::from(span))
}

fn edge_ranges() -> Vec<Range> {
    let from = |start: u8| EDGES.map(|end| arc(start, end.wrapping_sub(start)));
    EDGES.into_iter().flat_map(from).collect()
}

/// `transfer`, on operands that are their own ranges.
fn range_of(expr: Expr<Range>) -> Range {
    transfer(W8, expr, operand_range)
}

fn operand_range(width: Width, operand: Operand<Range>) -> Range {
    match operand {
        Operand::Var(range) => range,
        Operand::Const(bits) => Range::point(width, bits),
    }
}

#[test]
fn every_range_knows_its_members_and_bounds() {
    for start in 0..=255u8 {
        let mut members = Bytes::NONE;
        let (mut unsigned, mut signed) = ((255, 0), (127, -128));
        for span in 0..=255 {
            let last = start.wrapping_add(span);
            members.add(last);
            let widen = |old: (i128, i128), new: i128| (old.0.min(new), old.1.max(new));
            unsigned = widen(unsigned, last.into());
            signed = widen(signed, (last as i8).into());

            let range = arc(start, span);
            assert_eq!(Bytes::of(range), members);
            assert_eq!(range.bounds(Unsigned), unsigned);
            assert_eq!(range.bounds(Signed), signed);
            assert_eq!(range.is_nonnegative(), signed.0 >= 0);
            assert_eq!(range.is_full(), span == 255);
            assert_eq!(range.as_point(), (span == 0).then_some(start.into()));
            for byte in [start.wrapping_sub(1), start, last, last.wrapping_add(1)] {
                assert_eq!(range.contains(byte.into()), members.has(byte));
            }
            for (sign, bounds) in [(Unsigned, unsigned), (Signed, signed)] {
                assert_eq!(range.extended(sign, W16).bounds(Signed), bounds);
            }
            let moved = Bytes::arc(start.wrapping_add(200), span);
            assert_eq!(Bytes::of(range.shifted(200)), moved);
        }
        let others = Bytes::such_that(|byte| byte != start);
        assert_eq!(Bytes::of(Range::except(W8, start.into())), others);
    }
}

#[test]
fn meet_and_join_lose_no_member() {
    let (mut exact, mut overlapping) = (0, 0);
    let others = edge_ranges();
    for start in 0..=255 {
        for a in EDGES.map(|span| arc(start, span)) {
            for &b in &others {
                let (left, right) = (Bytes::of(a), Bytes::of(b));
                let (both, meet) = (left.and(right), Bytes::of(a.meet(b)));
                assert_eq!(a.overlaps(b), both != Bytes::NONE, "{a:?}, {b:?}");
                assert!(both.is_within(meet), "{a:?}, {b:?}");
                let join = Bytes::of(a.join(b));
                assert!(left.or(right).is_within(join), "{a:?}, {b:?}");
                overlapping += u32::from(both != Bytes::NONE);
                exact += u32::from(both == meet);
            }
        }
    }
    assert!(exact * 2 > overlapping, "{exact} of {overlapping}");
}

/// Checks `op` on edge ranges and every constant, and returns the percentage of
/// results that rule some byte out.
fn check_binary(op: Opcode) -> usize {
    let ranges = edge_ranges().into_iter().step_by(2).map(Operand::Var);
    let with_members = |operand| (operand, Bytes::of(operand_range(W8, operand)).members());
    let constants = EDGES.map(|byte| Operand::Const(byte.into()));
    let lefts: Vec<_> = ranges.clone().chain(constants).map(with_members).collect();
    let rights = ranges.chain((0..256).map(Operand::Const)).map(with_members);
    let (mut narrow, mut all) = (0, 0);
    for (b, right) in rights {
        let image = |x| right.iter().filter_map(|&y| binary(op, x, y)).collect();
        let images: Vec<Bytes> = (0..=255).map(image).collect();
        for (a, left) in &lefts {
            let range = range_of(Expr::Binary(op, *a, b));
            let claimed = Bytes::of(range);
            let covers = |&x: &u8| images[usize::from(x)].is_within(claimed);
            assert!(
                range.is_full() || left.iter().all(covers),
                "{op} {a:?}, {b:?} is not in {range:?}"
            );
            narrow += usize::from(!range.is_full());
            all += 1;
        }
    }
    narrow * 100 / all
}

#[test]
fn arithmetic_stays_in_its_range() {
    for op in [Iadd, Isub, Imul, Udiv, Urem, Umin, Umax, Smin, Smax] {
        let share = check_binary(op);
        assert!(share >= 20, "{op} narrows {share}%");
    }
}

#[test]
fn masks_and_shifts_stay_in_their_range() {
    for op in [Band, Bor, Bxor, Ishl, Ushr, Sshr] {
        let share = check_binary(op);
        assert!(share >= 10, "{op} narrows {share}%");
    }
}

#[test]
fn unary_operations_stay_in_their_range() {
    for range in edge_ranges() {
        let a = Operand::Var(range);
        for x in Bytes::of(range).members() {
            for (op, result) in [
                (Clz, x.leading_zeros()),
                (Ctz, x.trailing_zeros()),
                (Popcnt, x.count_ones()),
                (Bmask, if x == 0 { 0 } else { 255 }),
            ] {
                let claimed = range_of(Expr::Unary(op, W8, a));
                assert!(claimed.contains(result.into()) && !claimed.is_full());
            }
            for (op, wide) in [(Uextend, x.into()), (Sextend, widened(x))] {
                let extended = transfer(W16, Expr::Unary(op, W8, a), operand_range);
                assert!(extended.contains(wide.into()) && !extended.is_full());
                let moved = Operand::Var(extended.shifted(0x7f90));
                let reduced = range_of(Expr::Unary(Ireduce, W16, moved));
                assert!(reduced.contains(x.wrapping_add(0x90).into()));
            }
        }
    }
}

#[test]
fn selects_and_comparisons_stay_in_their_range() {
    let ranges = edge_ranges();
    for &a in &ranges {
        for &b in &ranges {
            let [x, y] = [a, b].map(Operand::Var);
            let either = Bytes::of(a).or(Bytes::of(b));
            assert!(either.is_within(Bytes::of(range_of(Expr::Select(x, x, y)))));
            let comparison = range_of(Expr::Compare(IntCC::Equal, W8, x, y));
            assert_eq!(Bytes::of(comparison).members(), [0, 1]);
        }
    }
}
