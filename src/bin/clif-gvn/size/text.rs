//! The report as plain text. It holds no timings, so it is the same on every run.

use super::report::{Figures, Measured, Report};
use crate::output;
use std::fmt::{self, Write};

/// How many functions each ranking lists.
const RANKED: usize = 5;

/// The whole report, or with `summary` only what follows the table of functions.
pub fn render(report: &Report, summary: bool) -> Result<String, fmt::Error> {
    let mut out = String::new();
    let total = &report.total;
    if !summary {
        remarks(&mut out, &report.functions)?;
    }

    writeln!(
        out,
        "{:-^27}    {:-^29}",
        " IR instructions ", " code bytes "
    )?;
    let columns = ["none", "speed", "gvn", "none", "speed", "gvn", "change"];
    row(&mut out, columns.map(str::to_owned), "function")?;
    for function in report.functions.iter().filter(|_| !summary) {
        row(&mut out, cells(&function.figures), &function.name)?;
    }
    row(&mut out, cells(&total.figures), "total")?;

    ranking(&mut out, "Largest gains", &report.functions, -1)?;
    ranking(&mut out, "Largest growth", &report.functions, 1)?;

    let triple = report.target.split(' ').next().unwrap_or_default();
    writeln!(out, "\nTarget {triple}, goal {}.", report.goal)?;
    for promise in &report.promises {
        writeln!(out, "Assuming {promise}.")?;
    }
    let (smaller, larger) = (total.functions_smaller, total.functions_larger);
    writeln!(
        out,
        "Functions: {} smaller, {} larger, {} the same size.",
        grouped(smaller),
        grouped(larger),
        grouped(total.functions - smaller - larger),
    )?;
    if !report.skipped.is_empty() {
        let skipped = grouped(report.skipped.len());
        writeln!(
            out,
            "Left out, as Cranelift cannot compile them: {skipped}."
        )?;
    }
    let cuts = total.figures.rewrites.budget_cuts();
    if cuts > 0 {
        writeln!(out, "Searches cut short by a budget: {cuts}.")?;
    }
    writeln!(
        out,
        "Code: {} bytes with the pass, {} at opt_level=speed ({:+.2}%).",
        grouped(total.figures.bytes_gvn),
        grouped(total.figures.bytes_speed),
        total.figures.percent(),
    )?;
    Ok(out)
}

fn remarks(out: &mut String, functions: &[Measured]) -> fmt::Result {
    for function in functions {
        if let Some(remarks @ [_, ..]) = function.remarks.as_deref() {
            writeln!(out, "{}:", function.name)?;
            for remark in remarks {
                writeln!(out, "    {}", output::one_line(&remark.to_string()))?;
            }
            writeln!(out)?;
        }
    }
    Ok(())
}

fn cells(figures: &Figures) -> [String; 7] {
    [
        grouped(figures.insts_none),
        grouped(figures.insts_speed),
        grouped(figures.insts_gvn),
        grouped(figures.bytes_none),
        grouped(figures.bytes_speed),
        grouped(figures.bytes_gvn),
        format!("{:+.1}%", figures.percent()),
    ]
}

fn row(out: &mut String, cells: [String; 7], name: &str) -> fmt::Result {
    for (cell, width) in cells.iter().zip([7, 9, 9, 12, 9, 9, 7]) {
        write!(out, "{cell:>width$} ")?;
    }
    writeln!(out, " {name}")
}

/// Lists the functions whose size moved furthest in the direction of `sign`.
fn ranking(out: &mut String, title: &str, functions: &[Measured], sign: i64) -> fmt::Result {
    let moved = |function: &Measured| sign * function.figures.change();
    let mut ranked: Vec<&Measured> = functions.iter().filter(|f| moved(f) > 0).collect();
    ranked.sort_by_key(|function| -moved(function));
    if !ranked.is_empty() {
        writeln!(out, "\n{title}:")?;
    }
    for function in ranked.iter().take(RANKED) {
        let (change, percent) = (function.figures.change(), function.figures.percent());
        let Measured { name, file, .. } = function;
        writeln!(out, "{change:>+9} bytes {percent:>+6.1}%  {name} in {file}")?;
    }
    Ok(())
}

/// `number` with a comma between thousands.
fn grouped(number: usize) -> String {
    let mut text = number.to_string();
    for at in (1..text.len()).rev().skip(2).step_by(3) {
        text.insert(at, ',');
    }
    text
}
