//! Reads terms and formulas by operator precedence, with its own stacks in place of recursion.

use super::{Operator, Terms};
use crate::congruence::ids::Node;
use std::fmt;

/// Text that is not a term or a formula.
///
/// ```
/// let error = clif_gvn::congruence::Terms::default().parse("f(a,)").unwrap_err();
/// assert_eq!(error.column, 5);
/// assert_eq!(error.to_string(), "column 5: expected a term, found `)`");
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ParseError {
    /// The place of the fault, in characters, counted from one.
    pub column: usize,
    expected: &'static str,
    found: Option<char>,
}

impl fmt::Display for ParseError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "column {}: expected {}, found ",
            self.column, self.expected
        )?;
        match self.found {
            Some(found) => write!(f, "`{}`", found.escape_debug()),
            None => f.write_str("the end of the text"),
        }
    }
}

impl std::error::Error for ParseError {}

/// Something that was begun and awaits its last operand.
#[derive(Clone, Copy)]
enum Open<'a> {
    Operator(Operator),
    Unequal,
    Parenthesis,
    /// A function, and where its arguments start among the operands.
    Call(&'a str, usize),
}

struct Parser<'a> {
    terms: &'a mut Terms,
    text: &'a str,
    rest: &'a str,
    open: Vec<Open<'a>>,
    operands: Vec<Node>,
}

pub(super) fn parse(terms: &mut Terms, text: &str) -> Result<Node, ParseError> {
    let mut parser = Parser {
        terms,
        text,
        rest: text,
        open: Vec::new(),
        operands: Vec::new(),
    };
    loop {
        parser.operand()?;
        if !parser.continuation()? {
            return Ok(parser.operands[0]);
        }
    }
}

impl<'a> Parser<'a> {
    /// Reads up to and including the next constant or variable.
    fn operand(&mut self) -> Result<(), ParseError> {
        let leaf = loop {
            if self.eat("!") {
                self.open.push(Open::Operator(Operator::Not));
            } else if self.eat("(") {
                self.open.push(Open::Parenthesis);
            } else if self.eat("?") {
                let name = self.name("the name of a variable")?;
                break self.terms.variable(name);
            } else {
                let name = self.name("a term")?;
                if !self.eat("(") || self.eat(")") {
                    break self.terms.apply(name, &[]);
                }
                self.open.push(Open::Call(name, self.operands.len()));
            }
        };
        self.operands.push(leaf);
        Ok(())
    }

    /// Reads what follows an operand, and returns whether another must come.
    fn continuation(&mut self) -> Result<bool, ParseError> {
        loop {
            if self.eat("!=") {
                self.reduce(Operator::Equal);
                self.open.push(Open::Unequal);
                return Ok(true);
            }
            for operator in [Operator::Equal, Operator::And, Operator::Or] {
                if self.eat(operator.name()) {
                    self.reduce(operator);
                    self.open.push(Open::Operator(operator));
                    return Ok(true);
                }
            }
            self.reduce(Operator::Or);
            match self.open.last().copied() {
                None if self.rest.is_empty() => return Ok(false),
                None => return Err(self.error("an operator or the end")),
                Some(Open::Call(..)) if self.eat(",") => return Ok(true),
                Some(Open::Call(name, start)) if self.eat(")") => self.apply(name, start),
                Some(Open::Call(..)) => return Err(self.error("`,` or `)`")),
                Some(_) if self.eat(")") => {}
                Some(_) => return Err(self.error("`)`")),
            }
            self.open.pop();
        }
    }

    /// Applies the open operators that bind at least as tightly as `loosest`.
    fn reduce(&mut self, loosest: Operator) {
        loop {
            let len = self.operands.len();
            match self.open.last() {
                Some(&Open::Operator(operator)) if operator >= loosest => {
                    let arity = if operator == Operator::Not { 1 } else { 2 };
                    self.apply(operator.name(), len - arity);
                }
                Some(Open::Unequal) => {
                    self.apply(Operator::Equal.name(), len - 2);
                    self.apply(Operator::Not.name(), len - 2);
                }
                _ => return,
            }
            self.open.pop();
        }
    }

    fn apply(&mut self, name: &str, start: usize) {
        let term = self.terms.apply(name, &self.operands[start..]);
        self.operands.truncate(start);
        self.operands.push(term);
    }

    /// Skips white space, and then `token` if it comes next.
    fn eat(&mut self, token: &str) -> bool {
        self.rest = self.rest.trim_start();
        let after = self.rest.strip_prefix(token);
        self.rest = after.unwrap_or(self.rest);
        after.is_some()
    }

    fn name(&mut self, expected: &'static str) -> Result<&'a str, ParseError> {
        let is_in_name = |c: char| c.is_alphanumeric() || matches!(c, '_' | '\'' | '.');
        let end = self.rest.find(|c| !is_in_name(c));
        let (name, rest) = self.rest.split_at(end.unwrap_or(self.rest.len()));
        if name.is_empty() {
            return Err(self.error(expected));
        }
        self.rest = rest;
        Ok(name)
    }

    fn error(&self, expected: &'static str) -> ParseError {
        let read = &self.text[..self.text.len() - self.rest.len()];
        ParseError {
            column: read.chars().count() + 1,
            expected,
            found: self.rest.chars().next(),
        }
    }
}
