//! A rule with its names resolved and its result typed. The matcher's tables
//! and the proofs are both made from this form.

use crate::syntax::{self, Row, Scope, Term};
use std::fs;
use std::path::Path;

/// The tables, in the order that their rules are tried.
const FAMILIES: [&str; 13] = [
    "lists",
    "sums",
    "products",
    "bits",
    "shifts",
    "widths",
    "comparisons",
    "flags",
    "orders",
    "selects",
    "vectors",
    "floats",
    "spellings",
];

pub const COMPARISONS: [&str; 10] = [
    "eq", "ne", "ult", "ule", "ugt", "uge", "slt", "sle", "sgt", "sge",
];

/// A place in a pattern. Slots are numbered in preorder, from the root.
pub type Slot = usize;

pub struct Rule {
    /// The family and the text, as remarks give them.
    pub name: String,
    pub scope: Scope,
    pub pattern: Vec<Node>,
    /// All must hold.
    pub conditions: Vec<Number>,
    pub result: Built,
}

pub enum Node {
    /// Any value.
    Value,
    /// The value of an earlier slot.
    Same(Slot),
    /// The constant 0, 1 or -1.
    Literal(i8),
    /// Any constant whose lanes are equal.
    Constant,
    /// Any constant, as the count of a shift.
    Count,
    Op(String, Vec<Slot>),
}

/// A number at the rule's width: that of the widest lane in the match.
#[derive(Clone, Debug, PartialEq)]
pub enum Number {
    Literal(i128),
    /// The constant in a slot, zero-extended.
    Constant(Slot),
    /// The count in the first slot, modulo the width of the second.
    Count(Slot, Slot),
    /// `bits`, `sign`, `true`, `alone` or `branches`.
    Named(String),
    /// What is known of a slot, such as `ones` or `mask`.
    Query(String, Slot),
    /// An integer opcode, a comparison, `and` or `or`.
    Op(String, Vec<Number>),
}

#[derive(Clone, Debug)]
pub enum Ty {
    Of(Slot),
    Fixed(String),
    /// `lane`, `truth` or `count`: the type that goes with another in that role.
    Derived(&'static str, Box<Ty>),
}

/// A result.
pub enum Built {
    Slot(Slot),
    Constant(Ty, Number),
    /// With its lane index, if it has one.
    Op(String, Ty, Vec<Built>, Option<Number>),
}

/// How the types of an operation's result and operands are related.
#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// All are one type.
    Uniform,
    /// The second operand has a type of its own.
    Mixed,
    /// The first operand has a type of its own.
    Select,
    Compare,
    /// The operands have one type, and the result has another.
    Convert,
}

pub fn is_shift(op: &str) -> bool {
    matches!(op, "ishl" | "ushr" | "sshr" | "rotl" | "rotr")
}

pub fn shape(op: &str) -> Shape {
    match op {
        _ if is_shift(op) || op == "insertlane" => Shape::Mixed,
        _ if COMPARISONS.contains(&op) => Shape::Compare,
        _ if op.starts_with("fcvt_") || op.contains("widen_") => Shape::Convert,
        "select" => Shape::Select,
        "uextend" | "sextend" | "ireduce" | "zext" | "sext" | "bmask" | "iconcat" | "low"
        | "high" | "splat" | "scalar_to_vector" | "extractlane" | "bitcast" => Shape::Convert,
        _ => Shape::Uniform,
    }
}

pub fn read_all(folder: &Path) -> Result<Vec<Rule>, String> {
    let count = fs::read_dir(folder).map_err(|error| error.to_string())?;
    if count.count() != FAMILIES.len() {
        return Err(format!("FAMILIES must list each file of {folder:?}"));
    }
    let (mut lists, mut rules) = (syntax::Lists::new(), Vec::new());
    for family in FAMILIES {
        let path = folder.join(family).with_extension("rules");
        let at = |problem: String| format!("{}:{problem}", path.display());
        let source = fs::read_to_string(&path).map_err(|error| at(error.to_string()))?;
        for row in syntax::parse(&source, &mut lists).map_err(at)? {
            let rule = resolve(family, &row);
            rules.push(rule.map_err(|problem| at(format!(" `{}`: {problem}", row.text)))?);
        }
    }
    Ok(rules)
}

fn resolve(family: &str, row: &Row) -> Result<Rule, String> {
    let mut resolver = Resolver::default();
    resolver.pattern(&row.pattern, None);
    for (number, term) in std::mem::take(&mut resolver.equations) {
        let sides = vec![number, resolver.number(term)?];
        resolver.conditions.push(Number::Op("eq".into(), sides));
    }
    if let Some(condition) = &row.condition {
        resolver.require(condition)?;
    }
    let result = match &row.result.operands[..] {
        [tested] if row.result.name == "tested" => resolver.build(tested, None)?,
        _ => resolver.build(&row.result, Some(Ty::Of(0)))?,
    };
    Ok(Rule {
        name: format!("{family}: {}", row.text),
        scope: row.scope.clone(),
        pattern: resolver.nodes,
        conditions: resolver.conditions,
        result,
    })
}

fn is_value(name: &str) -> bool {
    matches!(name, "x" | "y" | "z" | "w")
}

fn is_query(name: &str) -> bool {
    matches!(
        name,
        "bits" | "mask" | "ones" | "signs" | "excess" | "alike" | "variable" | "fixed" | "loaded"
    )
}

fn is_number(term: &Term) -> bool {
    is_query(&term.name) || !is_value(&term.name) && term.operands.iter().all(is_number)
}

/// The operands of `term`, and its lane index.
fn split_lane(term: &Term) -> (&[Term], Option<&Term>) {
    match term.operands.split_last() {
        Some((lane, operands)) if term.name.ends_with("lane") => (operands, Some(lane)),
        _ => (&term.operands, None),
    }
}

#[derive(Default)]
struct Resolver<'a> {
    nodes: Vec<Node>,
    /// What was written for each slot.
    terms: Vec<&'a Term>,
    numbers: Vec<(&'a str, Number)>,
    /// Constants of the pattern that must equal an expression.
    equations: Vec<(Number, &'a Term)>,
    conditions: Vec<Number>,
}

impl<'a> Resolver<'a> {
    /// `shift` is the slot of the shift that `term` is the count of.
    fn pattern(&mut self, term: &'a Term, shift: Option<Slot>) -> Slot {
        let (slot, earlier) = (self.nodes.len(), self.find(term));
        self.nodes.push(Node::Value);
        self.terms.push(term);
        if let Some(bits) = term.ty.as_ref().and_then(|ty| ty[1..].parse().ok()) {
            let sides = vec![Number::Query("bits".into(), slot), Number::Literal(bits)];
            self.conditions.push(Number::Op("eq".into(), sides));
        }
        self.nodes[slot] = match (term.name.parse(), shift) {
            _ if is_value(&term.name) => earlier.map_or(Node::Value, Node::Same),
            (Ok(literal @ -1..=1), None) => Node::Literal(literal),
            (_, None) if is_number(term) => {
                self.bind(Number::Constant(slot), term);
                Node::Constant
            }
            (_, Some(shift)) if is_number(term) => {
                self.bind(Number::Count(slot, shift), term);
                Node::Count
            }
            _ => {
                let (operands, lane) = split_lane(term);
                let shifts = [None, is_shift(&term.name).then_some(slot), None];
                let operands = operands.iter().zip(shifts);
                let slots = operands.map(|(term, shift)| self.pattern(term, shift));
                let slots = slots.collect();
                if let Some(lane) = lane {
                    self.bind(Number::Query("lane".into(), slot), lane);
                }
                Node::Op(term.name.clone(), slots)
            }
        };
        slot
    }

    fn bind(&mut self, number: Number, term: &'a Term) {
        let is_variable = matches!(term.name.as_str(), "a" | "b" | "c" | "i" | "j");
        if is_variable && self.numbers.iter().all(|bound| bound.0 != term.name) {
            self.numbers.push((&term.name, number));
        } else {
            self.equations.push((number, term));
        }
    }

    /// The first slot below the root that holds `term`.
    fn find(&self, term: &Term) -> Option<Slot> {
        fn is_alike(a: &Term, b: &Term) -> bool {
            let mut operands = a.operands.iter().zip(&b.operands);
            a.name == b.name && operands.all(|(a, b)| is_alike(a, b))
        }
        match term.name.as_str() {
            "result" => Some(0),
            _ => (1..self.terms.len()).find(|&slot| is_alike(self.terms[slot], term)),
        }
    }

    fn require(&mut self, condition: &Term) -> Result<(), String> {
        if condition.name == "and" {
            return (condition.operands.iter()).try_for_each(|part| self.require(part));
        }
        self.conditions.push(self.number(condition)?);
        Ok(())
    }

    fn number(&self, term: &Term) -> Result<Number, String> {
        let name = term.name.clone();
        let unknown = || format!("`{}` names no constant of the pattern", term.name);
        Ok(match (&term.operands[..], name.parse()) {
            ([], Ok(literal)) => Number::Literal(literal),
            ([], _) if matches!(&*name, "bits" | "sign" | "true" | "alone" | "branches") => {
                Number::Named(name)
            }
            ([], _) => {
                let bound = self.numbers.iter().find(|bound| bound.0 == name);
                bound.ok_or_else(unknown)?.1.clone()
            }
            ([subject], _) if is_query(&name) => {
                Number::Query(name, self.find(subject).ok_or_else(unknown)?)
            }
            (operands, _) => {
                let operands = operands.iter().map(|operand| self.number(operand));
                Number::Op(name, operands.collect::<Result<_, _>>()?)
            }
        })
    }

    /// The type that `term` has wherever it stands.
    fn own_type(&self, term: &Term) -> Option<Ty> {
        let among = |terms: &[Term]| terms.iter().find_map(|term| self.own_type(term));
        match (term.ty.as_deref(), shape(&term.name)) {
            _ if is_value(&term.name) => self.find(term).map(Ty::Of),
            _ if is_number(term) => None,
            (Some("result"), _) => Some(Ty::Of(0)),
            (Some(ty), _) => Some(Ty::Fixed(ty.into())),
            _ if term.name == "high" => Some(Ty::Fixed("i64".into())),
            (_, Shape::Uniform) => among(&term.operands),
            (_, Shape::Mixed) => among(&term.operands[..1]),
            (_, Shape::Select) => among(&term.operands[1..]),
            (_, Shape::Compare) => Some(Ty::Derived("truth", among(&term.operands)?.into())),
            (_, Shape::Convert) => None,
        }
    }

    fn build(&self, term: &Term, expected: Option<Ty>) -> Result<Built, String> {
        let own = self.own_type(term);
        if let Some(slot) = self.find(term).filter(|_| own.is_some()) {
            return Ok(Built::Slot(slot));
        }
        let ty = (own.or(expected)).ok_or(format!("the type of `{}` is open", term.name))?;
        if is_number(term) {
            return Ok(Built::Constant(ty, self.number(term)?));
        }
        let (operands, lane) = split_lane(term);
        let derived = |role| Some(Ty::Derived(role, ty.clone().into()));
        let built = operands.iter().enumerate().map(|(position, operand)| {
            let expected = match (shape(&term.name), position) {
                (Shape::Mixed, 1) if is_shift(&term.name) => derived("count"),
                (Shape::Mixed, 1) | (Shape::Select, 0) => None,
                (Shape::Convert, _) if term.name == "splat" => derived("lane"),
                (Shape::Convert | Shape::Compare, _) => {
                    operands.iter().find_map(|term| self.own_type(term))
                }
                _ => Some(ty.clone()),
            };
            self.build(operand, expected)
        });
        let built = built.collect::<Result<_, _>>()?;
        let lane = lane.map(|lane| self.number(lane)).transpose()?;
        Ok(Built::Op(term.name.clone(), ty, built, lane))
    }
}
