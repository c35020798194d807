//! Checks by evaluation the rules that the solver cannot finish. The table in
//! `docs/algebra.md` says which those are, and at which widths.

use crate::instance::{Instance, any_leaf, is_static, mask, operator, signed};
use crate::rule::{Built, Node, Number, Slot};
use fastrand::Rng;
use std::collections::BTreeSet;

/// The most combinations of operands that one sweep tries.
const SWEEP: usize = 1 << 20;

/// The words of the table that stand for several opcodes.
const GROUPS: [(&str, &[&str]); 5] = [
    ("SHIFT", &["ishl", "ushr", "sshr"]),
    ("ROTATE", &["rotl", "rotr"]),
    ("LOGIC", &["band", "bor", "bxor"]),
    ("SUM", &["iadd", "isub"]),
    ("TEST", &["tested", "zero", "nonzero", "bmask"]),
];

/// A row of the table.
pub struct Listed {
    /// How its rules begin.
    pub start: &'static str,
    /// The widest first operand that the solver proves them for.
    proved_bits: u32,
    /// Whether there are too many combinations of 16-bit operands to try all.
    pub is_sampled: bool,
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(['(', ')', ',', ' '])
}

impl Listed {
    pub fn all() -> impl Iterator<Item = Self> {
        let page = include_str!("../../docs/algebra.md");
        let section = page
            .split("\n### ")
            .find(|s| s.starts_with("Rules checked"));
        let lines = section.unwrap().lines().take_while(|l| !l.starts_with('#'));
        lines.filter_map(|line| {
            let (start, cells) = line.strip_prefix("| `")?.split_once("` | ")?;
            Some(Self {
                start,
                proved_bits: cells.split(' ').next()?.parse().unwrap_or(0),
                is_sampled: cells.contains("in turn"),
            })
        })
    }

    /// Whether `typing` is left to enumeration.
    pub fn covers(&self, typing: &Instance) -> bool {
        let mut text = words(typing.rule.name.split_once(": ").unwrap().1);
        let is_next = |wanted| {
            let word = text.next().unwrap_or("?");
            let is_in = |group: &(&str, &[&str])| group.0 == wanted && group.1.contains(&word);
            word == wanted || GROUPS.iter().any(is_in)
        };
        typing.operand_bits() > self.proved_bits && words(self.start).all(is_next)
    }
}

/// Many numbers, or one that stands for as many copies.
type Column = Vec<u128>;

fn at(column: &[u128], row: usize) -> u128 {
    column[if column.len() == 1 { 0 } else { row }]
}

/// Every shift count, the numbers beside a power of two, some others, and the
/// negations of all those.
fn edges(bits: u32, rng: &mut Rng) -> Column {
    let near = (0..bits).flat_map(|power| [0, 1, 2].map(|step| (1u128 << power) + step - 1));
    let near = near.chain(0..128).chain((0..100).map(|_| rng.u128(..)));
    let both_signs = near.flat_map(|number| [number, number.wrapping_neg()]);
    Vec::from_iter(BTreeSet::from_iter(both_signs.map(|n| n & mask(bits))))
}

/// One lane of a rule, with a column for each leaf of its pattern.
struct Table<'a> {
    typing: &'a Instance<'a>,
    leaves: Vec<Column>,
}

impl Table<'_> {
    fn apply(op: &str, from: u32, to: u32, operands: &[Column]) -> Column {
        let rows = 0..operands.iter().map(Vec::len).max().unwrap();
        if let [condition, yes, no] = operands {
            let pick = |row| at(if at(condition, row) != 0 { yes } else { no }, row);
            return rows.map(pick).collect();
        }
        let (operator, mask) = (operator(op), mask(to));
        let (a, b) = (&operands[0], &operands[operands.len() - 1]);
        let result = |row| mask & operator(from, at(a, row), at(b, row));
        rows.map(result).collect()
    }

    fn number(&self, number: &Number) -> Column {
        let bits = self.typing.bits();
        match number {
            _ if is_static(number) => vec![self.typing.value(number)],
            Number::Query(query, slot) if query == "signs" => {
                let signs = |&n: &u128| signed(bits, n).max(!signed(bits, n)).leading_zeros();
                let below_top = |n| (signs(n) - (128 - bits) - 1).into();
                self.leaves[*slot].iter().map(below_top).collect()
            }
            // A value's own bits are the least that `ones` may say.
            Number::Constant(slot) | Number::Query(_, slot) => self.leaves[*slot].clone(),
            Number::Count(slot, shift) => {
                let width = u128::from(self.typing.types[*shift].lane_bits());
                self.leaves[*slot].iter().map(|n| n % width).collect()
            }
            Number::Op(op, operands) => {
                let operands: Vec<_> = operands.iter().map(|n| self.number(n)).collect();
                Self::apply(op, bits, bits, &operands)
            }
            Number::Literal(_) | Number::Named(_) => unreachable!("these are static"),
        }
    }

    /// The values of `built`, and their width.
    fn value(&self, built: &Built) -> (Column, u32) {
        let (op, ty, operands): (_, _, Vec<_>) = match built {
            &Built::Slot(slot) => {
                let ty = self.typing.types[slot];
                let leaf = |column| (column, ty.lane_bits());
                match &self.typing.rule.pattern[slot] {
                    Node::Op(op, operands) => {
                        let operand = |&slot| self.value(&Built::Slot(slot));
                        (op, ty, operands.iter().map(operand).collect())
                    }
                    &Node::Literal(n) => return leaf(vec![n as u128 & mask(ty.lane_bits())]),
                    &Node::Same(first) => return leaf(self.leaves[first].clone()),
                    _ => return leaf(self.leaves[slot].clone()),
                }
            }
            Built::Constant(ty, number) => {
                let bits = self.typing.ty(ty).lane_bits();
                return (
                    Self::apply("zext", bits, bits, &[self.number(number)]),
                    bits,
                );
            }
            Built::Op(op, ty, operands, _) => {
                let operands = operands.iter().map(|built| self.value(built));
                (op, self.typing.ty(ty), operands.collect())
            }
        };
        let (operands, widths): (Vec<_>, Vec<_>) = operands.into_iter().unzip();
        assert!(op != "udiv" || !operands[1].contains(&0), "this may trap");
        let bits = ty.lane_bits();
        (Self::apply(op, widths[0], bits, &operands), bits)
    }

    /// Keeps the numbers of `slot` for which `condition` holds.
    fn require(&mut self, slot: Slot, condition: &Number) {
        let holds = self.number(condition);
        let mut rows = 0..;
        self.leaves[slot].retain(|_| at(&holds, rows.next().unwrap()) != 0);
    }

    /// Compares both sides for each number of `swept`, and says how many met the conditions.
    fn compare(mut self, swept: Slot) -> usize {
        let rule = self.typing.rule;
        for condition in &rule.conditions {
            self.require(swept, condition);
            if self.leaves[swept].is_empty() {
                return 0;
            }
        }
        let [before, mut after] = [&Built::Slot(0), &rule.result].map(|side| self.value(side).0);
        if matches!(&rule.pattern[0], Node::Op(op, _) if op == "tested") {
            after = Self::apply("tested", 128, 8, &[after]);
        }
        let rows = self.leaves[swept].len();
        if let Some(row) = (0..rows).find(|&row| at(&before, row) != at(&after, row)) {
            let leaves = self.leaves.iter().filter(|leaf| !leaf.is_empty());
            let inputs: Vec<_> = leaves.map(|leaf| at(leaf, row)).collect();
            let types = &self.typing.types;
            panic!("{} is false for {inputs:#x?} at {types:?}", rule.name);
        }
        rows
    }
}

/// For each leaf, the numbers that the conditions on it alone allow.
fn domains(typing: &Instance, slots: &[Slot], rng: &mut Rng) -> Vec<Column> {
    let leaves = vec![Vec::new(); typing.types.len()];
    let mut table = Table { typing, leaves };
    for &slot in slots {
        let bits = typing.types[slot].lane_bits();
        table.leaves[slot] = match typing.rule.pattern[slot] {
            Node::Count => (0..typing.bits().into()).collect(),
            _ if bits.max(typing.operand_bits()) <= 16 => (0..1 << bits).collect(),
            _ => edges(bits, rng),
        };
        let is_of_another = |leaf: &Number| match leaf {
            Number::Constant(of) | Number::Count(of, _) | Number::Query(_, of) => {
                *of != slot && !is_static(leaf)
            }
            _ => false,
        };
        for condition in &typing.rule.conditions {
            if !any_leaf(condition, &is_of_another) {
                table.require(slot, condition);
            }
        }
    }
    table.leaves
}

/// Checks every combination of operands. If those are too many, each operand in
/// turn takes all its numbers while the others take a sample, and this is false.
pub fn check(typing: &Instance, rng: &mut Rng) -> bool {
    let pattern = &typing.rule.pattern;
    let is_leaf =
        |&slot: &Slot| matches!(pattern[slot], Node::Value | Node::Constant | Node::Count);
    let mut slots: Vec<Slot> = (0..pattern.len()).filter(is_leaf).collect();
    let domains = domains(typing, &slots, rng);
    let sizes = slots.iter().map(|&slot| domains[slot].len());
    let combinations = sizes.fold(1, usize::saturating_mul);
    let is_whole = combinations <= 2 * SWEEP;
    slots.sort_by_key(|&slot| domains[slot].len());
    let mut compared = 0;
    for &swept in &slots[if is_whole { slots.len() - 1 } else { 0 }..] {
        let rounds = match is_whole {
            true => combinations / domains[swept].len(),
            false => (SWEEP / domains[swept].len()).min(200),
        };
        for mut round in 0..rounds {
            let mut leaves = vec![Vec::new(); pattern.len()];
            for &slot in slots.iter().filter(|&&slot| slot != swept) {
                let domain = &domains[slot];
                // A sample favours the ends, where conditions that relate two operands hold.
                let index = match (is_whole, rng.u8(..4)) {
                    (true, _) => round % domain.len(),
                    (_, 0) => rng.usize(..domain.len().min(16)),
                    (_, 1) => domain.len() - 1 - rng.usize(..domain.len().min(16)),
                    _ => rng.usize(..domain.len()),
                };
                leaves[slot] = vec![domain[index]];
                round /= domain.len();
            }
            leaves[swept] = domains[swept].clone();
            compared += Table { typing, leaves }.compare(swept);
        }
    }
    assert!(compared > 0, "no operands suit {}", typing.rule.name);
    is_whole
}
