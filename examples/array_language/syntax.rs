//! The language's grammar. Numbers are unsigned 64-bit integers.
//!
//! ```text
//! program   = {"array" NAME "[" NUMBER "]"} {statement} "return" expr
//! statement = NAME ["[" expr "]"] "=" expr | ("if" | "while") expr "{" {statement} "}"
//! expr      = atom {("<" | "==" | "+" | "-" | "*" | "/" | "%") atom}
//! atom      = NUMBER | NAME ["[" expr "]"] | "len" "(" NAME ")" | "(" expr ")"
//! ```

/// The binary operators, from the loosest binding to the tightest.
const PRECEDENCE: [&[(&str, Operator)]; 3] = [
    &[("<", Operator::Less), ("==", Operator::Equal)],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[
        ("*", Operator::Multiply),
        ("/", Operator::Divide),
        ("%", Operator::Remainder),
    ],
];

#[derive(Clone, Copy)]
pub enum Operator {
    Less,
    Equal,
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

pub enum Expr<'a> {
    Number(u64),
    Variable(&'a str),
    Length(&'a str),
    Element(&'a str, Box<Expr<'a>>),
    Binary(Operator, Box<[Expr<'a>; 2]>),
}

pub enum Statement<'a> {
    Assign(&'a str, Expr<'a>),
    Store(&'a str, Expr<'a>, Expr<'a>),
    If(Expr<'a>, Vec<Statement<'a>>),
    While(Expr<'a>, Vec<Statement<'a>>),
}

pub struct Program<'a> {
    /// Each array's name and length.
    pub arrays: Vec<(&'a str, usize)>,
    pub body: Vec<Statement<'a>>,
    pub result: Expr<'a>,
}

pub fn parse(source: &str) -> Result<Program<'_>, String> {
    let mut tokens = tokenize(source);
    tokens.reverse();
    let mut parser = Parser { tokens };
    let mut arrays = Vec::new();
    while parser.accept("array") {
        let name = parser.next()?;
        parser.expect("[")?;
        let length = parser.next()?.parse();
        arrays.push((
            name,
            length.map_err(|_| format!("`{name}` needs a length"))?,
        ));
        parser.expect("]")?;
    }
    let body = parser.statements_until("return")?;
    let result = parser.expr()?;
    match parser.tokens.pop() {
        Some(extra) => Err(format!("unexpected `{extra}` after the result")),
        None => Ok(Program {
            arrays,
            body,
            result,
        }),
    }
}

fn tokenize(source: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    for line in source.lines() {
        let mut rest = line.split('#').next().unwrap_or_default().trim();
        while let Some(first) = rest.chars().next() {
            let length = match rest.find(|c: char| !c.is_alphanumeric()) {
                Some(0) if rest.starts_with("==") => 2,
                Some(0) => first.len_utf8(),
                Some(end) => end,
                None => rest.len(),
            };
            tokens.push(&rest[..length]);
            rest = rest[length..].trim_start();
        }
    }
    tokens
}

struct Parser<'a> {
    /// The tokens still to read, last first.
    tokens: Vec<&'a str>,
}

impl<'a> Parser<'a> {
    fn next(&mut self) -> Result<&'a str, String> {
        self.tokens.pop().ok_or("the program ends early".into())
    }

    fn accept(&mut self, wanted: &str) -> bool {
        self.tokens.pop_if(|token| *token == wanted).is_some()
    }

    fn expect(&mut self, wanted: &str) -> Result<(), String> {
        match self.next()? {
            found if found == wanted => Ok(()),
            found => Err(format!("expected `{wanted}`, found `{found}`")),
        }
    }

    fn statements_until(&mut self, end: &str) -> Result<Vec<Statement<'a>>, String> {
        let mut statements = Vec::new();
        while !self.accept(end) {
            statements.push(match self.next()? {
                "if" => Statement::If(self.expr_until("{")?, self.statements_until("}")?),
                "while" => Statement::While(self.expr_until("{")?, self.statements_until("}")?),
                name if self.accept("[") => {
                    let index = self.expr_until("]")?;
                    self.expect("=")?;
                    Statement::Store(name, index, self.expr()?)
                }
                name => {
                    self.expect("=")?;
                    Statement::Assign(name, self.expr()?)
                }
            });
        }
        Ok(statements)
    }

    fn expr(&mut self) -> Result<Expr<'a>, String> {
        self.binary(0)
    }

    fn expr_until(&mut self, end: &str) -> Result<Expr<'a>, String> {
        let expr = self.expr()?;
        self.expect(end)?;
        Ok(expr)
    }

    fn binary(&mut self, level: usize) -> Result<Expr<'a>, String> {
        let Some(operators) = PRECEDENCE.get(level) else {
            return self.atom();
        };
        let mut left = self.binary(level + 1)?;
        while let Some(&(_, operator)) = operators.iter().find(|(sign, _)| self.accept(sign)) {
            left = Expr::Binary(operator, Box::new([left, self.binary(level + 1)?]));
        }
        Ok(left)
    }

    fn atom(&mut self) -> Result<Expr<'a>, String> {
        Ok(match self.next()? {
            "(" => self.expr_until(")")?,
            "len" => {
                self.expect("(")?;
                let name = self.next()?;
                self.expect(")")?;
                Expr::Length(name)
            }
            name if self.accept("[") => Expr::Element(name, Box::new(self.expr_until("]")?)),
            word => word.parse().map_or(Expr::Variable(word), Expr::Number),
        })
    }
}
