//! `precise-output`: the whole expected function, in comments after the input.

use super::directives::Unmet;
use crate::input::{ClifFile, Entry};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::collections::btree_map;
use std::ops::Range;

/// The comment from `; function` to `; }` that follows a function.
pub struct Expectation<'a> {
    /// The line numbers that it takes up, or the empty place where it belongs.
    lines: Range<usize>,
    expected: Vec<&'a str>,
}

impl<'a> Expectation<'a> {
    pub fn find(file: &ClifFile<'a>, (func, details): &Entry) -> Self {
        let last_inst = (func.layout.last_block()).and_then(|block| func.layout.last_inst(block));
        let near_end = last_inst.and_then(|inst| details.map.location(inst.into()));
        let mut lines = file.lines_from(near_end.unwrap_or(details.location).line_number);
        let closes = |line: &str| {
            line.split(';')
                .next()
                .is_some_and(|code| code.contains('}'))
        };
        let brace = lines.find(|(_, line)| closes(line));
        let after_brace = brace.map_or(0, |(number, _)| number) + 1;

        let comments = lines
            .map(|(number, line)| (number, line.trim()))
            .filter(|(_, line)| !line.is_empty())
            .map_while(|(number, line)| Some((number, line.strip_prefix(';')?.trim())))
            .skip_while(|(_, text)| !(text.starts_with("function ") && text.ends_with('{')));
        let (mut first, mut expected) = (None, Vec::new());
        for (number, text) in comments {
            let first = *first.get_or_insert(number);
            expected.resize(number - first, "");
            expected.push(text);
            if text == "}" {
                let lines = first..number + 1;
                return Self { lines, expected };
            }
        }
        Self {
            lines: after_brace..after_brace,
            expected: Vec::new(),
        }
    }

    /// Compares line by line. Indentation and blank lines do not count.
    pub fn check(&self, output: &str) -> Result<(), Unmet> {
        let advice = "`--bless` accepts the output";
        if self.lines.is_empty() {
            return Err(Unmet {
                line: self.lines.start - 1,
                why: format!("`precise-output` finds no expected function here; {advice}"),
            });
        }
        let mut actual = output
            .lines()
            .map(str::trim)
            .filter(|line| !line.is_empty());
        let expected = self.lines.clone().zip(&self.expected);
        for (line, expected) in expected.filter(|(_, text)| !text.is_empty()) {
            let found = actual.next().unwrap_or_default();
            if found != *expected {
                let why = format!("`precise-output` expects `{expected}`, not `{found}`; {advice}");
                return Err(Unmet { line, why });
            }
        }
        Ok(())
    }
}

/// The expectations that `--bless` is to replace, by first line: where each
/// ends, and its new text. `None` marks one that is right as it is.
#[derive(Default, Serialize, Deserialize)]
pub struct Blessings(BTreeMap<usize, Option<(usize, String)>>);

impl Blessings {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Makes `output` the expectation, and says whether it now is. It is not
    /// if an earlier `test gvn` line settled on another.
    pub fn add(&mut self, old: &Expectation, output: &str) -> bool {
        let mut text = String::from(if old.lines.is_empty() { "\n" } else { "" });
        for line in output.lines() {
            text += format!("; {line}").trim_end();
            text.push('\n');
        }
        let change = old.check(output).is_err().then_some((old.lines.end, text));
        match self.0.entry(old.lines.start) {
            btree_map::Entry::Occupied(earlier) => *earlier.get() == change,
            btree_map::Entry::Vacant(place) => {
                place.insert(change);
                true
            }
        }
    }

    /// `text` with its new expectations, if there are any.
    pub fn apply(self, text: &str) -> Option<String> {
        let lines: Vec<String> = text.lines().map(|line| format!("{line}\n")).collect();
        let mut blessed = String::new();
        let mut copied = 0;
        for (start, change) in self.0 {
            if let Some((end, new)) = change {
                blessed += &lines[copied..start - 1].concat();
                blessed += &new;
                copied = end - 1;
            }
        }
        (!blessed.is_empty()).then(|| blessed + &lines[copied..].concat())
    }
}
