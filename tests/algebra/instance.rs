//! A rule at given types and constants, with an evaluator that shares no code
//! with the pass.

use crate::rule::{Node, Number, Rule, Slot, Ty};
use cranelift_codegen::ir::types::*;
use fastrand::Rng;

#[derive(Clone)]
pub struct Instance<'a> {
    pub rule: &'a Rule,
    pub types: Vec<Type>,
    pub lanes: Vec<u32>,
    /// For a constant, its lane. For a value, what `ones` or `signs` says of it.
    pub numbers: Vec<u128>,
    /// Picks the order of commutative operands.
    pub seed: u64,
}

pub fn mask(bits: u32) -> u128 {
    u128::MAX >> (128 - bits)
}

/// A number of `bits` bits, mostly one at which rules change.
pub fn edge(rng: &mut Rng, bits: u32) -> u128 {
    let power = 1u128 << rng.u32(..bits);
    let step = [8, 16, 32, 64][rng.usize(..4)];
    let number = match rng.u8(..10) {
        0 | 1 => rng.u128(..4),
        2 => rng.u32(..=bits).into(),
        3 => power,
        4 => power - 1,
        5 => mask(step),
        6 => u128::from(bits.saturating_sub(step)),
        7 => (1 << (bits - 1)) + rng.u128(..3) - 1,
        8 => rng.u128(..200),
        _ => rng.u128(..),
    };
    mask(bits) & if rng.u8(..4) == 0 { !number } else { number }
}

impl<'a> Instance<'a> {
    pub fn new(rule: &'a Rule, root: Type) -> Self {
        let slots = rule.pattern.len();
        Self {
            rule,
            types: vec![root; slots],
            lanes: vec![0; slots],
            numbers: vec![0; slots],
            seed: 0,
        }
    }

    /// The width at which numbers wrap.
    pub fn bits(&self) -> u32 {
        let slots = self.rule.pattern.iter().zip(&self.types);
        let measured = slots.filter(|slot| !matches!(slot.0, Node::Count));
        measured.map(|slot| slot.1.lane_bits()).max().unwrap()
    }

    /// The width of the root's first operand.
    pub fn operand_bits(&self) -> u32 {
        self.types[1].lane_bits()
    }

    pub fn ty(&self, ty: &Ty) -> Type {
        match ty {
            Ty::Of(slot) => self.types[*slot],
            Ty::Fixed(name) => Type::int(name[1..].parse().unwrap()).unwrap(),
            Ty::Derived("lane", of) => self.ty(of).lane_type(),
            Ty::Derived("truth", of) => self.ty(of).as_truthy(),
            Ty::Derived(_, of) => match self.ty(of) {
                I128 => I64,
                ty if ty.is_vector() => I32,
                ty => ty,
            },
        }
    }

    /// Whether a condition asks `query` about `slot`.
    pub fn asks(&self, query: &str, slot: Slot) -> bool {
        let wanted = Number::Query(query.into(), slot);
        (self.rule.conditions.iter()).any(|condition| any_leaf(condition, &|leaf| *leaf == wanted))
    }

    pub fn types_allow(&self) -> bool {
        let mut conditions = self.rule.conditions.iter();
        conditions.all(|condition| !is_static(condition) || self.value(condition) != 0)
    }

    pub fn holds(&self) -> bool {
        (self.rule.conditions.iter()).all(|condition| self.value(condition) != 0)
    }

    /// Picks edge constants, often related to each other, that meet the equations.
    pub fn shuffle(&mut self, rng: &mut Rng) {
        self.seed = rng.u64(..);
        let mut previous = 0u128;
        for slot in 0..self.numbers.len() {
            let bits = self.types[slot].lane_bits();
            self.numbers[slot] = mask(bits)
                & match (&self.rule.pattern[slot], rng.u8(..12)) {
                    (&Node::Literal(literal), _) => literal as u128,
                    (Node::Value, _) if self.asks("signs", slot) => rng.u32(..bits).into(),
                    (Node::Op(..) | Node::Same(_), _) => continue,
                    (_, 0) => previous.wrapping_add(1),
                    (_, 1) => previous.wrapping_neg(),
                    (_, 2) => !previous,
                    (_, 3) => u128::from(self.bits()).wrapping_sub(previous),
                    _ => edge(rng, bits),
                };
            previous = self.numbers[slot];
        }
        for condition in &self.rule.conditions {
            if let Number::Op(op, sides) = condition
                && let (Number::Constant(slot) | Number::Count(slot, _), "eq") = (&sides[0], &**op)
            {
                self.numbers[*slot] = self.value(&sides[1]) & mask(self.types[*slot].lane_bits());
            }
        }
    }

    pub fn value(&self, number: &Number) -> u128 {
        let bits = self.bits();
        let bits_of = |slot: &Slot| self.types[*slot].lane_bits();
        mask(bits)
            & match number {
                Number::Literal(literal) => *literal as u128,
                Number::Constant(slot) => self.numbers[*slot],
                Number::Count(slot, shift) => self.numbers[*slot] % u128::from(bits_of(shift)),
                Number::Named(name) => match &**name {
                    "bits" => bits.into(),
                    "sign" => 1 << (bits - 1),
                    "true" if self.types[0].is_vector() => u128::MAX,
                    _ => 1,
                },
                Number::Query(query, slot) => match &**query {
                    "bits" => bits_of(slot).into(),
                    "mask" => mask(bits_of(slot)),
                    "ones" | "signs" => self.numbers[*slot],
                    "lane" => self.lanes[*slot].into(),
                    "alike" => (self.types[*slot] == self.types[0]).into(),
                    "excess" => (self.numbers[*slot] >= bits.into()).into(),
                    _ => 1,
                },
                Number::Op(op, operands) => {
                    let [a, b] = [0, operands.len() - 1].map(|at| self.value(&operands[at]));
                    operator(op)(bits, a, b)
                }
            }
    }
}

pub fn any_leaf(number: &Number, holds: &dyn Fn(&Number) -> bool) -> bool {
    match number {
        Number::Op(_, operands) => operands.iter().any(|operand| any_leaf(operand, holds)),
        leaf => holds(leaf),
    }
}

/// Whether types and lane indices decide `number`. A hint at profit has no
/// bearing on truth, and counts as holding.
pub fn is_static(number: &Number) -> bool {
    !any_leaf(number, &|leaf| match leaf {
        Number::Query(query, _) => matches!(&**query, "ones" | "signs" | "excess"),
        _ => matches!(leaf, Number::Constant(_) | Number::Count(..)),
    })
}

pub fn signed(bits: u32, a: u128) -> i128 {
    (a << (128 - bits)) as i128 >> (128 - bits)
}

fn count(bits: u32, a: u128) -> u32 {
    a as u32 % bits
}

/// An operation on two numbers of a width. The result may have bits above it.
pub fn operator(op: &str) -> fn(u32, u128, u128) -> u128 {
    match op {
        "iadd" => |_, a, b| a.wrapping_add(b),
        "isub" => |_, a, b| a.wrapping_sub(b),
        "imul" => |_, a, b| a.wrapping_mul(b),
        "umulhi" => |n, a, b| (a * b) >> n,
        "udiv" => |_, a, b| a.checked_div(b).unwrap_or(0),
        "urem" => |_, a, b| a % b,
        "srem" => |n, a, b| signed(n, a).wrapping_rem(signed(n, b)) as u128,
        "band" | "and" => |_, a, b| a & b,
        "bor" | "or" => |_, a, b| a | b,
        "bxor" => |_, a, b| a ^ b,
        "ishl" => |n, a, b| a << count(n, b),
        "ushr" => |n, a, b| a >> count(n, b),
        "sshr" => |n, a, b| (signed(n, a) >> count(n, b)) as u128,
        "rotl" => |n, a, b| a << count(n, b) | a.unbounded_shr(n - count(n, b)),
        "rotr" => |n, a, b| a >> count(n, b) | a.unbounded_shl(n - count(n, b)),
        "umin" => |_, a, b| a.min(b),
        "umax" => |_, a, b| a.max(b),
        "smin" => |n, a, b| signed(n, a).min(signed(n, b)) as u128,
        "smax" => |n, a, b| signed(n, a).max(signed(n, b)) as u128,
        "uextend" | "ireduce" | "zext" => |_, a, _| a,
        "bmask" => |_, a, _| u128::from(a != 0).wrapping_neg(),
        "tested" => |_, a, _| (a != 0).into(),
        "bnot" => |_, a, _| !a,
        "ineg" => |_, a, _| a.wrapping_neg(),
        "iabs" => |n, a, _| signed(n, a).unsigned_abs(),
        "ctz" => |n, a, _| a.trailing_zeros().min(n).into(),
        "popcnt" => |_, a, _| a.count_ones().into(),
        "eq" => |_, a, b| (a == b).into(),
        "ne" => |_, a, b| (a != b).into(),
        "ult" => |_, a, b| (a < b).into(),
        "ule" => |_, a, b| (a <= b).into(),
        "ugt" => |_, a, b| (a > b).into(),
        "uge" => |_, a, b| (a >= b).into(),
        "slt" => |n, a, b| (signed(n, a) < signed(n, b)).into(),
        "sle" => |n, a, b| (signed(n, a) <= signed(n, b)).into(),
        _ => panic!("the tests cannot evaluate `{op}` yet"),
    }
}
