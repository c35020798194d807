//! Just enough syntax to edit CLIF one line at a time.

use super::Refusal;
use std::borrow::Cow;

#[derive(Clone)]
pub struct Line<'a> {
    number: usize,
    pub code: Cow<'a, str>,
    /// From the first comment or string on. Neither is ever edited.
    rest: &'a str,
}

/// `@SRCLOC RESULT = OPCODE.SUFFIX OPERANDS`, where absent parts are empty.
#[derive(Clone, Copy)]
pub struct Instruction<'a> {
    pub srcloc: &'a str,
    pub result: &'a str,
    pub opcode: &'a str,
    /// With its dot.
    pub suffix: &'a str,
    pub operands: &'a str,
}

/// Names and source locations are whole words, so that `%heap` and `@b1` are not keywords.
fn ends_word(c: char) -> bool {
    !(c.is_ascii_alphanumeric() || matches!(c, '_' | '%' | '@' | '#'))
}

impl<'a> Line<'a> {
    pub fn new((text, number): (&'a str, usize)) -> Self {
        let (code, rest) = text.split_at(text.find([';', '"']).unwrap_or(text.len()));
        let code = code.into();
        Self { number, code, rest }
    }

    pub fn refusal(&self, why: impl Into<String>) -> Refusal {
        let (line, why) = (self.number, why.into());
        Refusal { line, why }
    }

    pub fn words(&self) -> impl Iterator<Item = &str> {
        self.code.split(ends_word).filter(|word| !word.is_empty())
    }

    pub fn first_word(&self) -> &str {
        self.words().next().unwrap_or_default()
    }

    /// Replaces each word for which `new` gives something.
    pub fn replace_words(&mut self, mut new: impl FnMut(&str) -> Option<String>) {
        let mut code = String::new();
        for piece in self.code.split_inclusive(ends_word) {
            let (word, end) = piece.split_at(piece.trim_end_matches(ends_word).len());
            code += new(word).as_deref().unwrap_or(word);
            code += end;
        }
        self.code = code.into();
    }

    /// The line taken apart as an instruction. Some declarations have that form too.
    pub fn instruction(&self) -> Option<Instruction<'_>> {
        let code = self.code.trim();
        let (srcloc, code) = match code.starts_with('@') {
            true => code.split_once(char::is_whitespace)?,
            false => ("", code),
        };
        let (result, code) = match code.split_once('=') {
            Some((result, code)) if !result.contains('(') => (result, code),
            _ => ("", code),
        };
        let code = code.trim();
        let (head, operands) = code.split_once(char::is_whitespace).unwrap_or((code, ""));
        let (opcode, suffix) = head.split_at(head.find('.').unwrap_or(head.len()));
        (!opcode.is_empty()).then(|| Instruction {
            srcloc,
            result: result.trim(),
            opcode,
            suffix,
            operands: operands.trim(),
        })
    }
}

/// The number in a word such as `v12`, if it starts with `prefix`.
pub fn numbered(word: &str, prefix: &str) -> Option<u32> {
    word.strip_prefix(prefix)?.parse().ok()
}

pub fn join(lines: &[Line]) -> String {
    let parts = lines.iter().flat_map(|line| [&line.code, line.rest, "\n"]);
    parts.collect()
}
