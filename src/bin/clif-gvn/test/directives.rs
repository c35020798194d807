//! Holds the output of the pass to a function's `filecheck` directives and to
//! its `at-most` and `at-least` lines.

use crate::input::{ClifFile, Entry};
use cranelift_codegen::ir::{Function, Opcode};
use cranelift_reader::Comment;
use filecheck::{CheckerBuilder, NO_VARIABLES};

/// A directive that does not hold, or is malformed.
pub struct Unmet {
    pub line: usize,
    pub why: String,
}

impl Unmet {
    fn at(file: &ClifFile, comment: &str, why: &str) -> Self {
        Self {
            line: file.line_of(comment),
            why: format!("`{}` {why}", content(comment)),
        }
    }
}

fn content(comment: &str) -> &str {
    comment.trim_start_matches(';').trim()
}

/// As in Cranelift's filetests, a comment that starts with `;;` is only prose.
fn candidates<'a>(comments: &[Comment<'a>]) -> impl Iterator<Item = &'a str> {
    let texts = comments.iter().map(|comment| comment.text);
    texts.filter(|text| !text.starts_with(";;"))
}

/// Checks each `at-most: OPCODE N` and `at-least: OPCODE N`.
pub fn check_counts(file: &ClifFile, (_, details): &Entry, output: &Function) -> Result<(), Unmet> {
    for comment in candidates(&details.comments) {
        let (holds, operands): (fn(&usize, &usize) -> bool, _) =
            match content(comment).split_once(':') {
                Some(("at-most", operands)) => (usize::le, operands),
                Some(("at-least", operands)) => (usize::ge, operands),
                _ => continue,
            };
        let unmet = |why: &str| Unmet::at(file, comment, why);
        let [opcode, bound] = operands.split_whitespace().collect::<Vec<_>>()[..] else {
            return Err(unmet("needs an opcode and a number"));
        };
        let opcode: Opcode = opcode.parse().map_err(|_| unmet("names no opcode"))?;
        let bound = bound.parse().map_err(|_| unmet("needs a number last"))?;
        let layout = &output.layout;
        let count = (layout.blocks().flat_map(|block| layout.block_insts(block)))
            .filter(|&inst| output.dfg.insts[inst].opcode() == opcode)
            .count();
        if !holds(&count, &bound) {
            return Err(unmet(&format!("does not hold: found {count}")));
        }
    }
    Ok(())
}

/// Checks the `filecheck` directives above the first function, then the function's own.
pub fn check_patterns(file: &ClifFile, (_, details): &Entry, output: &str) -> Result<(), Unmet> {
    let mut directives = Vec::new();
    let mut builder = CheckerBuilder::new();
    for comment in candidates(&file.parsed.preamble_comments).chain(candidates(&details.comments)) {
        match builder.directive(comment) {
            Ok(true) => directives.push(comment),
            Ok(false) => {}
            Err(error) => return Err(Unmet::at(file, comment, &format!("is malformed: {error}"))),
        }
    }
    let why = match builder.finish().check(output, NO_VARIABLES) {
        Ok(true) => return Ok(()),
        Ok(false) => "does not hold".to_owned(),
        Err(error) => format!("is malformed: {error}"),
    };
    Err(Unmet::at(file, culprit(&directives, output), &why))
}

/// The first of `directives` to fail, given that together they do. `filecheck`
/// does not tell which, so this tries parts of the list.
fn culprit<'a>(directives: &[&'a str], output: &str) -> &'a str {
    let hold = |chosen: &[&str]| {
        let mut builder = CheckerBuilder::new();
        chosen.iter().all(|text| builder.directive(text).is_ok())
            && builder
                .finish()
                .check(output, NO_VARIABLES)
                .unwrap_or(false)
    };
    // A `not` applies up to the next ordered match, so the list may be cut only after one.
    let is = |kinds: &[&str], text: &str| kinds.iter().any(|kind| content(text).starts_with(kind));
    let ordered = ["check:", "sameln:", "nextln:"];
    let mut cuts: Vec<usize> = (1..directives.len())
        .filter(|&cut| is(&ordered, directives[cut - 1]))
        .collect();
    let good = cuts.partition_point(|&cut| hold(&directives[..cut]));
    cuts.insert(0, 0);
    cuts.push(directives.len());
    let (start, end) = (cuts[good], cuts[good + 1]);

    // Add the suspects one at a time, each in its place, and the `not`s last.
    let mut suspects: Vec<usize> = (start..end).collect();
    suspects.sort_by_key(|&index| is(&["not:"], directives[index]));
    let fails_with = |count: usize| {
        let chosen = (0..end).filter(|index| *index < start || suspects[..count].contains(index));
        !hold(&chosen.map(|index| directives[index]).collect::<Vec<_>>())
    };
    let count = (1..suspects.len()).find(|&count| fails_with(count));
    directives[suspects[count.unwrap_or(suspects.len()) - 1]]
}
