//! Reading and writing terms.

use crate::oracle::random_term;
use clif_gvn::congruence::*;
use fastrand::Rng;

#[test]
fn what_is_printed_reads_back() {
    let terms = &mut Terms::default();
    let functions = [("&", 2), ("|", 2), ("!", 1), ("=", 2), ("f", 1), ("g", 3)];
    for seed in 0..1000 {
        let term = random_term(&mut Rng::with_seed(seed), terms, &functions, 5);
        let text = terms.display(term).to_string();
        assert_eq!(terms.parse(&text), Ok(term), "{text}");
    }
}

#[test]
fn operators_bind_as_documented() {
    let terms = &mut Terms::default();
    for (short, long) in [
        ("p | q & r", "p | (q & r)"),
        ("p & q & r", "(p & q) & r"),
        ("!p & q", "(!p) & q"),
        ("!a = b", "!(a = b)"),
        ("a != b | p", "(!(a = b)) | p"),
        (" é' ( ) ", "é'"),
    ] {
        assert_eq!(terms.parse(short).unwrap(), terms.parse(long).unwrap());
    }
}

#[test]
fn errors_give_the_column_and_the_cause() {
    for (text, message) in [
        ("", "column 1: expected a term, found the end of the text"),
        (
            "f(a",
            "column 4: expected `,` or `)`, found the end of the text",
        ),
        ("(a, b)", "column 3: expected `)`, found `,`"),
        (
            "é b",
            "column 3: expected an operator or the end, found `b`",
        ),
        ("a)", "column 2: expected an operator or the end, found `)`"),
        ("a == b", "column 4: expected a term, found `=`"),
        (
            "? x",
            "column 2: expected the name of a variable, found ` `",
        ),
    ] {
        assert_eq!(
            Terms::default().parse(text).unwrap_err().to_string(),
            message
        );
    }
}

#[test]
fn any_text_is_read_or_refused_at_a_place_within_it() {
    let rng = &mut Rng::with_seed(0);
    let terms = &mut Terms::default();
    let tokens = [
        "a", "f(", "(", ")", ",", "!", "=", "!=", "&", "|", "?", " ", "é",
    ];
    for _ in 0..20_000 {
        let text: String = (0..rng.usize(..8))
            .map(|_| tokens[rng.usize(..tokens.len())])
            .collect();
        match terms.parse(&text) {
            Ok(term) => {
                let shown = terms.display(term).to_string();
                assert_eq!(terms.parse(&shown), Ok(term));
            }
            Err(error) => assert!((1..=text.chars().count() + 1).contains(&error.column)),
        }
    }
}
