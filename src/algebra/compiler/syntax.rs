//! Reads a rule table, and expands its `for` lines. `docs/algebra.md` describes
//! the language.

use std::collections::BTreeMap;

/// `name.ty(operands)`. An infix operator is read as the opcode that it stands for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Term {
    pub name: String,
    pub ty: Option<String>,
    pub operands: Vec<Term>,
}

impl Term {
    fn new(name: &str, operands: Vec<Term>) -> Self {
        let (name, ty) = (name.into(), None);
        Self { name, ty, operands }
    }
}

/// When a rule is tried.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    /// The class that holds every type of a match, if not `integers`.
    pub types: Option<String>,
    /// Only if the instructions that it looks through have no other use.
    pub is_unshared: bool,
    /// If there are any: only for these back ends, and as the last word.
    pub targets: Vec<String>,
}

/// `pattern => result if condition`.
pub struct Row {
    /// The row as written, with each `for` variable replaced.
    pub text: String,
    pub scope: Scope,
    pub pattern: Term,
    pub result: Term,
    pub condition: Option<Term>,
}

/// The words of each `let`.
pub type Lists = BTreeMap<String, Vec<String>>;

struct Line {
    number: usize,
    indent: usize,
    text: String,
}

/// The rows of a table. An error starts with its line number.
pub fn parse(source: &str, lists: &mut Lists) -> Result<Vec<Row>, String> {
    let mut lines: Vec<Line> = Vec::new();
    for (line, number) in source.lines().zip(1..) {
        let text = line.split('#').next().unwrap_or_default().trim();
        match lines.last_mut() {
            _ if text.is_empty() => {}
            Some(last) if text.starts_with("if ") || text.starts_with("=> ") => {
                last.text = format!("{} {text}", last.text)
            }
            _ => lines.push(Line {
                number,
                indent: line.len() - line.trim_start().len(),
                text: text.into(),
            }),
        }
    }
    let rows = Vec::new();
    let mut expander = Expander { lists, rows };
    expander.block(&lines, &Scope::default(), &[])?;
    Ok(expander.rows)
}

struct Expander<'a> {
    lists: &'a mut Lists,
    rows: Vec<Row>,
}

impl Expander<'_> {
    fn block(
        &mut self,
        mut lines: &[Line],
        scope: &Scope,
        bound: &[(&str, &str)],
    ) -> Result<(), String> {
        while let [line, rest @ ..] = lines {
            let at = |problem: String| format!("{}: {problem}", line.number);
            let text = substitute(&line.text, bound);
            let words: Vec<&str> = text.split([' ', ',']).filter(|w| !w.is_empty()).collect();
            // A heading with nothing indented under it governs all that follows.
            let indented = rest.iter().take_while(|next| next.indent > line.indent);
            let (body, after) = match indented.count() {
                0 => (rest, &[][..]),
                count => rest.split_at(count),
            };
            let mut inner = scope.clone();
            match words[..] {
                ["on", types] => inner.types = Some(types.into()),
                ["unshared"] => inner.is_unshared = true,
                ["spelling", ref targets @ ..] => inner.targets = self.expand(targets),
                ["for", ref words @ ..] => {
                    self.repeat(words, body, scope, bound, at)?;
                    lines = after;
                    continue;
                }
                ["let", name, "=", ref words @ ..] => {
                    self.lists.insert(name.into(), self.expand(words));
                    lines = rest;
                    continue;
                }
                _ => {
                    self.rows.push(row(&text, scope).map_err(at)?);
                    lines = rest;
                    continue;
                }
            }
            self.block(body, &inner, bound)?;
            lines = after;
        }
        Ok(())
    }

    fn repeat(
        &mut self,
        heading: &[&str],
        body: &[Line],
        scope: &Scope,
        bound: &[(&str, &str)],
        at: impl Fn(String) -> String,
    ) -> Result<(), String> {
        let names = heading.split(|&word| word == "in").next().unwrap_or(&[]);
        let words = self.expand(heading.get(names.len() + 1..).unwrap_or(&[]));
        if names.is_empty() || words.is_empty() || !words.len().is_multiple_of(names.len()) {
            return Err(at("`for` needs a word for each name in each round".into()));
        }
        for round in words.chunks(names.len()) {
            let mut bound = bound.to_vec();
            bound.extend(names.iter().copied().zip(round.iter().map(String::as_str)));
            self.block(body, scope, &bound)?;
        }
        Ok(())
    }

    fn expand(&self, words: &[&str]) -> Vec<String> {
        let list = |&word: &&str| self.lists.get(word).cloned().unwrap_or(vec![word.into()]);
        words.iter().flat_map(list).collect()
    }
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

/// Runs of word characters, and what lies between them.
fn pieces(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        let in_word = is_word(text.chars().next()?);
        let end = text.find(|c| is_word(c) != in_word).unwrap_or(text.len());
        let piece;
        (piece, text) = text.split_at(end);
        Some(piece)
    })
}

fn substitute(text: &str, bound: &[(&str, &str)]) -> String {
    let meaning = |piece| bound.iter().find(|pair| pair.0 == piece).map(|pair| pair.1);
    pieces(text).map(|p| meaning(p).unwrap_or(p)).collect()
}

fn row(text: &str, scope: &Scope) -> Result<Row, String> {
    let (pattern, rest) = text.split_once("=>").ok_or("a rule needs `=>`")?;
    let mut parts = rest.splitn(2, " if ").map(whole_term);
    Ok(Row {
        text: text.into(),
        scope: scope.clone(),
        pattern: whole_term(pattern)?,
        result: parts.next().ok_or("a rule needs a result")??,
        condition: parts.next().transpose()?,
    })
}

/// Each operator with its precedence, which is Rust's. Longer ones come first.
const OPERATORS: [(&str, u8, &str); 16] = [
    ("||", 0, "or"),
    ("&&", 1, "and"),
    ("<<", 6, "ishl"),
    (">>", 6, "ushr"),
    ("==", 2, "eq"),
    ("!=", 2, "ne"),
    ("<=", 2, "ule"),
    (">=", 2, "uge"),
    ("<", 2, "ult"),
    (">", 2, "ugt"),
    ("|", 3, "bor"),
    ("^", 4, "bxor"),
    ("&", 5, "band"),
    ("+", 7, "iadd"),
    ("-", 7, "isub"),
    ("*", 8, "imul"),
];

fn whole_term(text: &str) -> Result<Term, String> {
    let mut parser = Parser(text);
    let term = parser.term(0)?;
    match parser.0.trim() {
        "" => Ok(term),
        rest => Err(format!("`{rest}` was not expected")),
    }
}

/// The text that is left.
struct Parser<'a>(&'a str);

impl<'a> Parser<'a> {
    fn eat(&mut self, token: &str) -> bool {
        let rest = self.0.trim_start().strip_prefix(token);
        self.0 = rest.unwrap_or(self.0);
        rest.is_some()
    }

    fn close(&mut self) -> Result<(), String> {
        let is_closed = self.eat(")");
        is_closed.then_some(()).ok_or("`)` is missing".into())
    }

    fn word(&mut self) -> Result<&'a str, String> {
        let text = self.0.trim_start();
        let word = pieces(text).next().filter(|word| word.starts_with(is_word));
        let word = word.ok_or(format!("a name is missing before `{text}`"))?;
        self.0 = &text[word.len()..];
        Ok(word)
    }

    fn term(&mut self, precedence: u8) -> Result<Term, String> {
        let mut term = self.operand()?;
        while let Some(&(symbol, level, name)) =
            (OPERATORS.iter()).find(|operator| self.0.trim_start().starts_with(operator.0))
            && level >= precedence
        {
            self.eat(symbol);
            term = Term::new(name, vec![term, self.term(level + 1)?]);
        }
        Ok(term)
    }

    fn operand(&mut self) -> Result<Term, String> {
        if self.eat("(") {
            let term = self.term(0)?;
            return self.close().map(|()| term);
        }
        if self.eat("~") {
            return Ok(Term::new("bnot", vec![self.operand()?]));
        }
        if self.eat("-") {
            return self.operand().map(|term| match term.name.as_str() {
                "1" => Term::new("-1", Vec::new()),
                _ => Term::new("ineg", vec![term]),
            });
        }
        let mut term = Term::new(self.word()?, Vec::new());
        if self.eat(".") {
            term.ty = Some(self.word()?.into());
        }
        if self.eat("(") {
            while term.operands.is_empty() || self.eat(",") {
                term.operands.push(self.term(0)?);
            }
            self.close()?;
        }
        if let Some(comparison) = [("zero", "eq"), ("nonzero", "ne")]
            .iter()
            .find(|sugar| sugar.0 == term.name)
        {
            term.name = comparison.1.into();
            term.operands.push(Term::new("0", Vec::new()));
        }
        Ok(term)
    }
}
