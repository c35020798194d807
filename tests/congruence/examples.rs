//! The three example programs, run on text.

#![allow(dead_code, reason = "the `main` of each example is not called")]
#![allow(clippy::duplicate_mod, reason = "each example includes `input`")]

#[path = "../../examples/equalities.rs"]
mod equalities;
#[path = "../../examples/lossless_join.rs"]
mod lossless_join;
#[path = "../../examples/simplify.rs"]
mod simplify;

use std::io::{BufRead, Write};

type Program =
    fn(&[String], &mut dyn BufRead, &mut dyn Write) -> Result<(), Box<dyn std::error::Error>>;

/// The output, followed by the error if there is one.
fn run(program: Program, flags: &[String], input: impl AsRef<[u8]>) -> String {
    let mut out = Vec::new();
    if let Err(failure) = program(flags, &mut input.as_ref(), &mut out) {
        write!(out, "{failure}").unwrap();
    }
    String::from_utf8(out).unwrap()
}

/// Runs `equalities` on lines that are separated by `;`, and joins its answers with spaces.
pub fn session(flags: &[String], lines: &str) -> String {
    let output = run(equalities::run, flags, lines.replace(';', "\n"));
    output.trim_end().replace('\n', " ")
}

#[test]
fn equalities_keeps_scopes_and_drops_what_is_inconsistent() {
    let lines = "a != b; push; f(a) = c; ? f(a) = c; pop; ? f(a) = c; a = b; ? a != b; ? a = b";
    assert_eq!(session(&[], lines), "yes no inconsistent yes no");
}

#[test]
fn equalities_knows_lists_only_when_asked() {
    let lines = "x = cons(a, b); ? car(x) = a; ? !atom(x); atom(x)";
    assert_eq!(session(&["--lists".into()], lines), "yes yes inconsistent");
    assert_eq!(session(&[], lines), "no no");
}

#[test]
fn every_encoding_gives_the_same_answers() {
    let text = "é = b # note\r\n\r\n? f(é) = f(b)\r\n";
    let marked = format!("\u{feff}{text}");
    for input in [
        text.into(),
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        [b"# caf\xe9\n", text.as_bytes()].concat(),
    ] {
        assert_eq!(run(equalities::run, &[], input), "yes\n");
    }
}

#[test]
fn simplify_minimizes_each_line() {
    let input = "a & b | a & !b\n!(!a & !b)\n1 & !1\n";
    assert_eq!(run(simplify::run, &[], input), "a\na | b\n0\n");
}

#[test]
fn lossless_join_reads_a_schema() {
    let schema = "Staff(employee, team)\nTeams(team manager)\n";
    assert_eq!(run(lossless_join::run, &[], schema), "lossy\n");
    let schema = format!("{schema}team -> manager");
    assert_eq!(run(lossless_join::run, &[], schema), "lossless\n");
}

#[test]
fn bad_input_is_named_with_its_line() {
    let cases: [(Program, &[u8], &str); 11] = [
        (equalities::run, b"# nothing\n", "nothing to process"),
        (equalities::run, b"\npop", "line 2: `pop` without a `push`"),
        (
            equalities::run,
            b"? f(a = b",
            "line 1: column 10: expected `,` or `)`",
        ),
        (equalities::run, b"psuh", "line 1: expected `s = t`"),
        (equalities::run, b"a = b = c", "line 1: expected `s = t`"),
        (equalities::run, b"\x7fELF\0\0", "line 1: not UTF-8 text"),
        (equalities::run, b"\xff\xfea", "UTF-16 text ends in half"),
        (
            simplify::run,
            b"a & f(b)",
            "line 1: `f` is not `&`, `|` or `!`",
        ),
        (lossless_join::run, b"R(a, b", "line 1: expected a relation"),
        (
            lossless_join::run,
            b"R(a)\n-> a",
            "line 2: expected at least one",
        ),
        (
            lossless_join::run,
            b"R(a)\na -> z",
            "attribute `z` is in a dependency",
        ),
    ];
    for (program, input, expected) in cases {
        let message = run(program, &[], input);
        assert!(message.starts_with(expected), "{message}");
    }
}
