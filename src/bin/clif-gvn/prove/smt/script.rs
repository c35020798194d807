//! Writes a question in SMT-LIB.

use crate::prove::ops::Format;
use crate::prove::term::{FloatOp, MEMORY, Op, Term, Terms, ones};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeSet;

/// A product with a constant is easy if it takes no more shifts than this.
const MOST_SHIFTS: usize = 4;

/// How much the solver is told. What has no model with less has none with more.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Detail {
    /// Only what is linear in integers.
    Linear,
    /// Each byte that is loaded is a variable of its own.
    Values,
    /// Loads see stores. Products, quotients and float arithmetic are unknown functions.
    Memory,
    /// Everything.
    Exact,
}

#[derive(Clone, Copy)]
pub enum Theory {
    Bits,
    Floats,
    Integers,
}

/// Declarations and assertions.
pub struct Script {
    pub text: String,
    /// The names under which a model gives the terms that were asked for.
    pub outputs: Vec<String>,
    /// Whether nothing was left out, so that a model of the script is one of the formula.
    pub is_exact: bool,
    pub theory: Theory,
}

struct Writer<'a> {
    t: &'a Terms,
    detail: Detail,
    declarations: BTreeSet<String>,
    /// Each term's name. They are numbered as they are met, so that like questions read alike.
    names: FxHashMap<Term, String>,
    functions: FxHashMap<String, usize>,
    is_exact: bool,
    theory: Theory,
}

/// Asserts `formula`, and names `wanted`.
pub fn write(t: &Terms, formula: Term, wanted: &[Term], detail: Detail) -> Script {
    if detail == Detail::Linear {
        return super::integers::write(t, formula);
    }
    let mut writer = Writer {
        t,
        detail,
        declarations: BTreeSet::new(),
        names: FxHashMap::default(),
        functions: FxHashMap::default(),
        is_exact: true,
        theory: Theory::Bits,
    };
    let (mut body, mut depth) = (String::new(), 0);
    let mut entered = FxHashSet::default();
    let mut stack: Vec<Term> = wanted.iter().copied().chain([formula]).collect();
    while let Some(&term) = stack.last() {
        if writer.names.contains_key(&term) {
            stack.pop();
        } else if entered.insert(term) {
            stack.extend(writer.operands(term));
        } else {
            let mut name = writer.expression(term);
            if name.starts_with('(') && t.value(term).is_none() {
                body += &format!("(let ((t{depth} {name})) ");
                name = format!("t{depth}");
                depth += 1;
            }
            writer.names.insert(term, name);
        }
    }
    body += &format!("(and {}", writer.names[&formula]);
    let mut outputs = Vec::new();
    for (index, &term) in wanted.iter().enumerate() {
        let name = writer.apply(&format!("output {index}"), &[], t.width(term).max(2));
        let value = match t.width(term) {
            1 => format!("(concat #b0 {})", writer.bits(term)),
            _ => writer.bits(term),
        };
        body += &format!(" (= {name} {value})");
        outputs.push(name);
    }
    let declarations: String = writer.declarations.into_iter().collect();
    Script {
        text: format!("{declarations}(assert {body}){})", ")".repeat(depth)),
        outputs,
        is_exact: writer.is_exact,
        theory: writer.theory,
    }
}

fn sort(width: u32) -> String {
    match width {
        1 => "Bool".to_owned(),
        _ => format!("(_ BitVec {width})"),
    }
}

impl Writer<'_> {
    fn unfolded(&self, term: Term) -> Option<Term> {
        (self.detail > Detail::Values).then(|| self.t.unfold(term))?
    }

    fn operands(&self, term: Term) -> Vec<Term> {
        match (self.unfolded(term), self.t.op(term)) {
            (Some(meaning), _) => vec![meaning],
            (None, Op::Byte(_)) => Vec::new(),
            (None, _) => self.t.args(term).to_vec(),
        }
    }

    /// A term as a bit vector, even if it is a condition.
    fn bits(&self, term: Term) -> String {
        match self.t.width(term) {
            1 => format!("(ite {} #b1 #b0)", self.names[&term]),
            _ => self.names[&term].clone(),
        }
    }

    fn list(&self, head: &str, args: &[Term]) -> String {
        let words = args.iter().map(|arg| format!(" {}", self.names[arg]));
        format!("({head}{})", words.collect::<String>())
    }

    /// The unknown function that `key` stands for, applied to `args`.
    fn apply(&mut self, key: &str, args: &[Term], width: u32) -> String {
        let from: String = args
            .iter()
            .map(|&arg| sort(self.t.width(arg)) + " ")
            .collect();
        let signature = format!("({from}) {}", sort(width));
        let next = self.functions.len();
        let number = *self
            .functions
            .entry(format!("{key} {signature}"))
            .or_insert(next);
        (self.declarations).insert(format!("(declare-fun f{number} {signature})"));
        match args {
            [] => format!("f{number}"),
            _ => self.list(&format!("f{number}"), args),
        }
    }

    /// Whether an operation costs the solver so much that it is first left unknown.
    fn is_hard(&self, op: Op, args: &[Term]) -> bool {
        match op {
            Op::Mul => self.shifts_of(args).is_none(),
            Op::UMulHi | Op::SMulHi | Op::UDiv | Op::SDiv | Op::URem | Op::SRem => true,
            _ => matches!(op, Op::Float(_)),
        }
    }

    /// A product with a constant as a short sum of shifts, which costs the solver far less.
    fn shifts_of(&self, args: &[Term]) -> Option<String> {
        let (x, width) = (self.bits(args[0]), self.t.width(args[0]));
        let (mut rest, mut sum) = (self.t.value(args[1])?, format!("(_ bv0 {width})"));
        for _ in 0..MOST_SHIFTS {
            let count = rest.trailing_zeros();
            let (op, done) = match rest >> count & 3 {
                3 => ("bvsub", (1u128 << count).wrapping_neg()),
                _ => ("bvadd", 1 << count),
            };
            sum = format!("({op} {sum} (bvshl {x} (_ bv{count} {width})))");
            rest = rest.wrapping_sub(done) & ones(width);
            if rest == 0 {
                return Some(sum);
            }
        }
        None
    }

    /// An unknown function in place of a hard operation, within the range of its result.
    fn stand_in(&mut self, op: Op, args: &[Term], width: u32) -> String {
        self.is_exact = false;
        let result = self.apply(&format!("{op:?}"), args, width);
        let (x, y) = match (op, args) {
            (Op::UDiv | Op::URem, &[x, y]) => (x, y),
            // The order of factors does not matter.
            (Op::Mul, &[x, y]) if self.t.value(y).is_none() => {
                return format!("(bvand {result} {})", self.apply("Mul", &[y, x], width));
            }
            // SMT-LIB defines these by the unsigned ones, case by case.
            (Op::SDiv | Op::SRem, &[x, y]) => {
                let unsigned = if op == Op::SDiv { Op::UDiv } else { Op::URem };
                let unsigned = self.stand_in(unsigned, args, width);
                let signs = format!("(bvor {} {})", self.bits(x), self.bits(y));
                return format!("(ite (bvslt {signs} (_ bv0 {width})) {result} {unsigned})");
            }
            _ => return result,
        };
        let (x, y, zero) = (self.bits(x), self.bits(y), format!("(_ bv0 {width})"));
        let below = if op == Op::URem {
            format!("(bvult {result} {y})")
        } else {
            "true".to_owned()
        };
        format!("(ite (or (= {y} {zero}) (and (bvule {result} {x}) {below})) {result} {zero})")
    }

    fn expression(&mut self, term: Term) -> String {
        if let Some(meaning) = self.unfolded(term) {
            return self.names[&meaning].clone();
        }
        let (t, op, args) = (self.t, self.t.op(term), &self.t.args(term)[..]);
        let width = t.width(term);
        debug_assert_ne!(width, MEMORY);
        let is_hard = self.detail < Detail::Exact && self.is_hard(op, args);
        if is_hard || matches!(op, Op::Accessible { .. }) {
            return self.stand_in(op, args, width);
        }
        let on_bits = |head: &str| {
            let words = args.iter().map(|&arg| format!(" {}", self.bits(arg)));
            format!("({head}{})", words.collect::<String>())
        };
        let high_half = |extend: &str| {
            let wide = |arg| format!("((_ {extend} {width}) {})", self.names[arg]);
            let (a, b, top) = (wide(&args[0]), wide(&args[1]), 2 * width - 1);
            format!("((_ extract {top} {width}) (bvmul {a} {b}))")
        };
        let bits = match op {
            Op::Const(value) if width == 1 => return (value == 1).to_string(),
            Op::Const(value) => return format!("(_ bv{value} {width})"),
            Op::Unknown(_) | Op::Slot(_) => return self.apply(&format!("{op:?}"), args, width),
            Op::Eq => return self.list("=", args),
            Op::Ite => return self.list("ite", args),
            Op::Ult => return on_bits("bvult"),
            Op::Slt => return on_bits("bvslt"),
            Op::And if width == 1 => return self.list("and", args),
            Op::Or if width == 1 => return self.list("or", args),
            Op::Xor if width == 1 => return self.list("xor", args),
            Op::Float(op) => return self.float(op, args, width),
            Op::And => on_bits("bvand"),
            Op::Or => on_bits("bvor"),
            Op::Xor => on_bits("bvxor"),
            Op::Add => on_bits("bvadd"),
            Op::Mul => self.shifts_of(args).unwrap_or_else(|| on_bits("bvmul")),
            Op::UMulHi => high_half("zero_extend"),
            Op::SMulHi => high_half("sign_extend"),
            Op::UDiv => on_bits("bvudiv"),
            Op::SDiv => on_bits("bvsdiv"),
            Op::URem => on_bits("bvurem"),
            Op::SRem => on_bits("bvsrem"),
            Op::Shl => on_bits("bvshl"),
            Op::UShr => on_bits("bvlshr"),
            Op::SShr => on_bits("bvashr"),
            Op::Extract(low) => on_bits(&format!("(_ extract {} {low})", low + width - 1)),
            Op::Repeat => on_bits(&format!("(_ repeat {width})")),
            Op::Concat => {
                let words = args.iter().rev().map(|&arg| format!(" {}", self.bits(arg)));
                format!("(concat{})", words.collect::<String>())
            }
            _ => {
                self.is_exact = false;
                return self.apply(&format!("{term:?}"), &[], width);
            }
        };
        match width {
            1 => format!("(= #b1 {bits})"),
            _ => bits,
        }
    }

    /// A result that is a NaN is quiet, and otherwise an unknown function of the operands' bits.
    fn float(&mut self, op: FloatOp, args: &[Term], width: u32) -> String {
        self.theory = Theory::Floats;
        let convert = |name: &str, width| {
            let Format { exponent, fraction } = Format::of(width);
            format!("(_ {name} {exponent} {})", fraction + 1)
        };
        let float = |&arg| {
            format!(
                " ({} {})",
                convert("to_fp", self.t.width(arg)),
                self.bits(arg)
            )
        };
        let from_integer = |name| {
            let integer = self.bits(args[0]);
            format!("(fp.to_ieee_bv ({} RNE {integer}))", convert(name, width))
        };
        let head = match op {
            FloatOp::FromSigned => return from_integer("to_fp"),
            FloatOp::FromUnsigned => return from_integer("to_fp_unsigned"),
            FloatOp::ToSigned => return format!("((_ fp.to_sbv {width}) RTZ{})", float(&args[0])),
            FloatOp::ToUnsigned => {
                return format!("((_ fp.to_ubv {width}) RTZ{})", float(&args[0]));
            }
            FloatOp::Convert => &format!("{} RNE", convert("to_fp", width)),
            FloatOp::Add => "fp.add RNE",
            FloatOp::Sub => "fp.sub RNE",
            FloatOp::Mul => "fp.mul RNE",
            FloatOp::Div => "fp.div RNE",
            FloatOp::Sqrt => "fp.sqrt RNE",
            FloatOp::Fma => "fp.fma RNE",
            FloatOp::Ceil => "fp.roundToIntegral RTP",
            FloatOp::Floor => "fp.roundToIntegral RTN",
            FloatOp::Trunc => "fp.roundToIntegral RTZ",
            FloatOp::Nearest => "fp.roundToIntegral RNE",
        };
        let number = format!("({head}{})", args.iter().map(float).collect::<String>());
        let payload = self.apply(&format!("NaN of {op:?}"), args, width);
        let nan = format!(
            "(bvor {payload} (_ bv{} {width}))",
            Format::of(width).quiet_nan()
        );
        format!("(let ((r {number})) (ite (fp.isNaN r) {nan} (fp.to_ieee_bv r)))")
    }
}
