//! Respells CLIF from older releases of Cranelift, where today's has an exact equivalent.
//!
//! Each line stays on its line, since the reader takes several instructions on
//! one. So every later message has the user's line numbers.
//!
//! ```text
//! v1 = iadd_imm v0, -3    =>    v9 = iconst.i32 -3  v1 = iadd.i32 v0, v9
//! ```

mod expand;
mod header;
mod line;
mod retired;
mod words;

use super::parse;
use crate::panics;
use anyhow::{Result, anyhow};
use cranelift_codegen::ir::Type;
use expand::Expander;
use line::Line;
use std::collections::BTreeSet;

/// The older constructs that a file holds.
type Found = BTreeSet<String>;

/// Why a line cannot be read.
struct Refusal {
    line: usize,
    why: String,
}

/// A file in today's spelling.
pub struct Respelled {
    pub text: String,
    /// What to tell the user.
    pub warning: String,
}

/// `text` in today's spelling, or `None` if it already is. `chosen` is the
/// pointer type of `--target`, if that was given.
pub fn respell(name: &str, text: &str, chosen: Option<Type>) -> Result<Option<Respelled>> {
    let mut lines: Vec<Line> = (text.lines().zip(1..).map(Line::new)).collect();
    let mut found = Found::new();
    respell_file(&mut lines, chosen, &mut found)
        .map_err(|Refusal { line, why }| anyhow!(parse::at(name, text, line, &why)))?;
    Ok((!found.is_empty()).then(|| Respelled {
        text: line::join(&lines),
        warning: format!(
            "{name} is for an older Cranelift; adapted {}",
            Vec::from_iter(found).join(", ")
        ),
    }))
}

fn respell_file(
    lines: &mut [Line],
    chosen: Option<Type>,
    found: &mut Found,
) -> Result<(), Refusal> {
    let starts_function = |line: &Line| line.first_word() == "function";
    let first = lines.iter().position(starts_function);
    let (head, body) = lines.split_at_mut(first.unwrap_or(lines.len()));
    let pointer = header::respell(head, chosen, found)?;
    words::renumber_traps(body, found)?;
    for function in body.chunk_by_mut(|_, next| !starts_function(next)) {
        words::drop_proofs(function, found);
        expand::join_branches(function, found);
        function.iter().try_for_each(retired::refuse)?;
        words::declare_regions(function, found);
        expand_instructions(function, pointer, found)?;
    }
    Ok(())
}

/// An expansion needs types and declarations that only the reader works out.
/// So the reader first gets a draft, with a stand-in for each old instruction.
fn expand_instructions(
    lines: &mut [Line],
    pointer: Type,
    found: &mut Found,
) -> Result<(), Refusal> {
    let mut old = Vec::new();
    for (index, line) in lines.iter_mut().enumerate() {
        if let Some((kind, stand_in)) = line.instruction().and_then(expand::stand_in) {
            found.insert(format!("`{kind}`"));
            let stand_in = stand_in.map_err(|why| line.refusal(why))?;
            old.push((index, line.clone()));
            line.code = stand_in.into();
        }
    }
    if old.is_empty() {
        return Ok(());
    }
    let draft = line::join(lines);
    let read = || Ok(cranelift_reader::parse_functions(&draft)?);
    // If the draft is at fault, the caller's own reading will say how.
    let Some(func) = (panics::catch("", read).ok()).and_then(|all| all.into_iter().next()) else {
        return Ok(());
    };
    let mut expander = Expander::new(&func, pointer);
    for (index, line) in old {
        if let Some(inst) = line.instruction() {
            let code = expander.expand(inst).map_err(|why| line.refusal(why))?;
            lines[index].code = code.into();
        }
    }
    Ok(())
}
