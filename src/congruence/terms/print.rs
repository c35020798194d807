//! Writes terms and formulas with only the parentheses that reading them back needs.

use super::{Operator, Terms};
use crate::congruence::ids::Node;
use std::fmt;

enum Piece {
    Text(&'static str),
    Term(Node),
}

pub(super) fn print(terms: &Terms, term: Node, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let graph = terms.graph();
    // `&` and `|` with other than two operands are written as calls.
    let infix = |term: Node| {
        let is_binary = graph.successors(term).len() == 2;
        let operator = terms.operator(term);
        operator.filter(|&operator| is_binary || operator == Operator::Not)
    };
    // The last piece is the next to be written.
    let mut pieces = vec![Piece::Term(term)];
    while let Some(piece) = pieces.pop() {
        let term = match piece {
            Piece::Text(text) => {
                f.write_str(text)?;
                continue;
            }
            Piece::Term(term) => term,
        };
        let successors = graph.successors(term);
        if let Some(outer) = infix(term) {
            for (position, &operand) in successors.iter().enumerate().rev() {
                let is_right = position == 1;
                if infix(operand).is_some_and(|inner| inner < outer || inner == outer && is_right) {
                    pieces.extend([Piece::Text(")"), Piece::Term(operand), Piece::Text("(")]);
                } else {
                    pieces.push(Piece::Term(operand));
                }
                if is_right {
                    pieces.extend([" ", outer.name(), " "].map(Piece::Text));
                }
            }
            if outer == Operator::Not {
                f.write_str(outer.name())?;
            }
            continue;
        }
        if graph.label(term).is_none() {
            f.write_str("?")?;
        }
        f.write_str(terms.name(term))?;
        if !successors.is_empty() {
            pieces.push(Piece::Text(")"));
        }
        for (position, &argument) in successors.iter().enumerate().rev() {
            let before = if position == 0 { "(" } else { ", " };
            pieces.extend([Piece::Term(argument), Piece::Text(before)]);
        }
    }
    Ok(())
}
