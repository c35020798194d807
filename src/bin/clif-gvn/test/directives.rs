//! Holds the output of the pass to a function's `filecheck` directives and to
//! those that count.

use crate::input::{ClifFile, Entry};
use cranelift_codegen::entity::EntitySet;
use cranelift_codegen::ir::{Block, Function, Opcode};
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

/// The directives that count.
pub const COUNTS: [&str; 4] = [
    "at-most",
    "at-least",
    "in-loops-at-most",
    "slot-bytes-at-most",
];

/// Checks each directive that counts.
pub fn check_counts(file: &ClifFile, (_, details): &Entry, output: &Function) -> Result<(), Unmet> {
    for comment in candidates(&details.comments) {
        if let Some((kind, operands)) = content(comment).split_once(':')
            && COUNTS.contains(&kind)
        {
            check_count(kind, operands, output).map_err(|why| Unmet::at(file, comment, &why))?;
        }
    }
    Ok(())
}

fn check_count(kind: &str, operands: &str, func: &Function) -> Result<(), String> {
    let operands: Vec<&str> = operands.split_whitespace().collect();
    let (count, bound): (u64, _) = match (kind, &operands[..]) {
        ("slot-bytes-at-most", [bound]) => {
            let slots = func.sized_stack_slots.values();
            (slots.map(|slot| u64::from(slot.size)).sum(), bound)
        }
        ("slot-bytes-at-most", _) => return Err("needs one number".into()),
        (_, [opcode, bound]) => {
            let opcode: Opcode = opcode.parse().map_err(|_| "names no opcode")?;
            let count_in = |block| {
                let insts = func.layout.block_insts(block);
                let count = (insts.filter(|&inst| func.dfg.insts[inst].opcode() == opcode)).count();
                let counts = count > 0 && (kind != "in-loops-at-most" || is_in_loop(func, block));
                if counts { count as u64 } else { 0 }
            };
            (func.layout.blocks().map(count_in).sum(), bound)
        }
        _ => return Err("needs an opcode and a number".into()),
    };
    let bound = bound.parse().map_err(|_| "needs a number last")?;
    let holds = match kind {
        "at-least" => count >= bound,
        _ => count <= bound,
    };
    (holds.then_some(())).ok_or_else(|| format!("does not hold: found {count}"))
}

/// Whether `block` can reach itself. Cranelift's loop analysis would miss an irreducible loop.
fn is_in_loop(func: &Function, block: Block) -> bool {
    let mut seen = EntitySet::new();
    let mut pending = vec![block];
    while let Some(from) = pending.pop() {
        pending.extend(func.block_successors(from).filter(|&to| seen.insert(to)));
    }
    seen.contains(block)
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
