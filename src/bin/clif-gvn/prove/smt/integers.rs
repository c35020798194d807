//! Writes a question in linear integer arithmetic, where bounds and division by a constant
//! are easy.
//!
//! A term of width w becomes some integer that equals it modulo 2^w. What is not
//! linear becomes a variable, so only the answer that there is no model counts.

use super::script::{Script, Theory};
use crate::prove::term::{Op, Term, Terms, ones, signed};
use rustc_hash::FxHashMap;

/// Whether `formula` orders wide numbers, divides by a constant, or takes the high bits of
/// a product with one.
pub fn suits(t: &Terms, formula: Term) -> bool {
    let by_constant = |term| t.value(t.args(term)[1]).is_some();
    let is_arithmetic = |&term: &Term| match t.op(term) {
        Op::UDiv | Op::SDiv => by_constant(term),
        Op::Ult | Op::Slt => t.width(t.args(term)[0]) >= 32,
        Op::Extract(low) if low >= 16 => {
            let product = t.args(term)[0];
            t.op(product) == Op::Mul && t.value(t.args(product)[1]).is_some_and(|m| m > 0xffff)
        }
        _ => false,
    };
    let cone = t.cone(&[formula], |term| !matches!(t.op(term), Op::Byte(_)));
    cone.iter().any(is_arithmetic)
}

pub fn write(t: &Terms, formula: Term) -> Script {
    let is_linear = |term| is_linear(t, term);
    let mut terms: Vec<Term> = t.cone(&[formula], is_linear).into_iter().collect();
    terms.sort_unstable();
    let mut writer = Writer {
        t,
        names: FxHashMap::default(),
    };
    let (mut text, mut body, mut depth) = (String::new(), String::new(), 0);
    for (index, &term) in terms.iter().enumerate() {
        let name = format!("t{index}");
        if is_linear(term) {
            body += &format!("(let (({name} {})) ", writer.expression(term));
            depth += 1;
        } else if t.width(term) == 1 {
            text += &format!("(declare-const {name} Bool)");
        } else {
            let most = ones(t.width(term));
            text += &format!("(declare-const {name} Int)(assert (<= 0 {name} {most}))");
        }
        writer.names.insert(term, name);
    }
    text += &format!(
        "(assert {body}{}{})",
        writer.names[&formula],
        ")".repeat(depth)
    );
    Script {
        text,
        outputs: Vec::new(),
        is_exact: false,
        theory: Theory::Integers,
    }
}

fn is_linear(t: &Terms, term: Term) -> bool {
    let (args, width) = (t.args(term), t.width(term));
    let constant = args
        .get(1)
        .filter(|_| args.len() == 2)
        .and_then(|&last| t.value(last));
    match t.op(term) {
        Op::Const(_) | Op::Eq | Op::Ult | Op::Slt | Op::Ite | Op::Extract(_) => true,
        Op::And | Op::Or | Op::Xor if width == 1 => true,
        Op::And | Op::Or | Op::Xor if args.iter().all(|&arg| is_flag(t, arg)) => true,
        Op::Add | Op::Concat | Op::Repeat => width > 1,
        Op::Mul | Op::UDiv | Op::SDiv => constant.is_some_and(|constant| constant != 0),
        Op::Xor => constant == Some(ones(width)),
        Op::And => constant.is_some_and(|mask| mask.count_ones() == span(mask).len() as u32),
        _ => false,
    }
}

/// Whether `term` is one bit, extended with zeros.
fn is_flag(t: &Terms, term: Term) -> bool {
    t.op(term) == Op::Concat
        && matches!(t.args(term)[..], [bit, rest] if t.width(bit) == 1 && t.value(rest) == Some(0))
}

/// From the lowest set bit to the highest.
fn span(mask: u128) -> std::ops::Range<u32> {
    mask.trailing_zeros()..u128::BITS - mask.leading_zeros()
}

fn number(value: i128) -> String {
    match value < 0 {
        true => format!("(- {})", value.unsigned_abs()),
        false => value.to_string(),
    }
}

fn two_to(power: u32) -> String {
    match 1u128.checked_shl(power) {
        Some(value) => value.to_string(),
        None => format!("(+ 1 {})", u128::MAX),
    }
}

struct Writer<'a> {
    t: &'a Terms,
    names: FxHashMap<Term, String>,
}

impl Writer<'_> {
    /// Any integer that equals `term` modulo its size.
    fn loose(&self, term: Term) -> String {
        match self.t.width(term) {
            1 => format!("(ite {} 1 0)", self.names[&term]),
            _ => self.names[&term].clone(),
        }
    }

    fn unsigned(&self, term: Term) -> String {
        let (t, width) = (self.t, self.t.width(term));
        match width == 1 || !is_linear(t, term) || t.op(term) == Op::UDiv {
            true => self.loose(term),
            false => format!("(mod {} {})", self.loose(term), two_to(width)),
        }
    }

    fn signed(&self, term: Term) -> String {
        let (width, value) = (self.t.width(term), self.unsigned(term));
        let (half, whole) = (two_to(width - 1), two_to(width));
        format!("(ite (< {value} {half}) {value} (- {value} {whole}))")
    }

    fn expression(&self, term: Term) -> String {
        let (t, args, width) = (self.t, self.t.args(term), self.t.width(term));
        let list = |head: &str, view: fn(&Self, Term) -> String| {
            let words: Vec<String> = args.iter().map(|&arg| view(self, arg)).collect();
            format!("({head} {})", words.join(" "))
        };
        let named = |writer: &Self, term| writer.names[&term].clone();
        let constant = args.last().and_then(|&last| t.value(last)).unwrap_or(0);
        match t.op(term) {
            Op::Const(value) if width == 1 => (value == 1).to_string(),
            Op::Const(value) => number(signed(value, width)),
            op @ (Op::And | Op::Or | Op::Xor) if args.iter().all(|&arg| is_flag(t, arg)) => {
                let is_set = |writer: &Self, flag| format!("(= 1 {})", writer.names[&flag]);
                let head = format!("{op:?}").to_lowercase();
                format!("(ite {} 1 0)", list(&head, is_set))
            }
            Op::And if width == 1 => list("and", named),
            Op::Or => list("or", named),
            Op::Xor if width == 1 => list("xor", named),
            Op::Ite => list("ite", named),
            Op::Eq => {
                let size = two_to(t.width(args[0]));
                format!("(= 0 (mod {} {size}))", list("-", Self::loose))
            }
            Op::Ult => list("<", Self::unsigned),
            Op::Slt => list("<", Self::signed),
            Op::Add => list("+", Self::loose),
            Op::Mul => list("*", Self::loose),
            Op::Xor => format!("(- (- 1) {})", self.loose(args[0])),
            Op::UDiv => format!("(div {} {constant})", self.unsigned(args[0])),
            Op::SDiv => {
                let (x, by) = (self.signed(args[0]), signed(constant, width));
                let size = by.unsigned_abs();
                let quotient = format!("(ite (< {x} 0) (- (div (- {x}) {size})) (div {x} {size}))");
                format!("(* {} {quotient})", number(by.signum()))
            }
            Op::And => {
                let below = |bit| format!("(mod {} {})", self.loose(args[0]), two_to(bit));
                format!(
                    "(- {} {})",
                    below(span(constant).end),
                    below(span(constant).start)
                )
            }
            Op::Extract(low) if width == 1 => {
                let below = match low + 1 == t.width(args[0]) {
                    true => self.unsigned(args[0]),
                    false => format!("(mod {} {})", self.loose(args[0]), two_to(low + 1)),
                };
                format!("(>= {below} {})", two_to(low))
            }
            Op::Extract(low) => format!("(div {} {})", self.loose(args[0]), two_to(low)),
            Op::Repeat => format!("(- {})", self.loose(args[0])),
            _ => {
                let (mut sum, mut start) = ("(+".to_owned(), 0);
                for &part in args.iter() {
                    let value = match start + t.width(part) == width {
                        true => self.loose(part),
                        false => self.unsigned(part),
                    };
                    sum += &format!(" (* {} {value})", two_to(start));
                    start += t.width(part);
                }
                sum + ")"
            }
        }
    }
}
