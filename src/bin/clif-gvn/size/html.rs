//! The report as one self-contained web page.

use super::measure;
use super::report::{Position, Report};
use crate::pass::lock;
use crate::print;
use anyhow::Result;
use clif_gvn::Options;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::OwnedTargetIsa;
use rayon::prelude::*;
use serde::Serialize;
use serde_json::json;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Mutex;

/// How many functions the page shows the IR of.
const GAINS_SHOWN: usize = 30;
const GROWTH_SHOWN: usize = 10;

/// The most lines of one listing, or remarks on one function.
const LINES_SHOWN: usize = 4000;

/// What it takes to run the pipeline on a function again.
struct Candidate {
    func: Function,
    isa: OwnedTargetIsa,
    options: Options,
}

type Ranking = Mutex<BTreeMap<(Reverse<i64>, Position), Candidate>>;

/// The functions that have changed most so far. No others are kept in memory.
#[derive(Default)]
pub struct Shortlist {
    gains: Ranking,
    growth: Ranking,
}

impl Shortlist {
    /// Keeps `func` if its `change` in bytes is among the largest.
    pub fn offer(
        &self,
        change: i64,
        position: Position,
        func: &Function,
        isa: &OwnedTargetIsa,
        options: &Options,
    ) {
        let (mut ranking, room) = match change {
            ..=0 => (lock(&self.gains), GAINS_SHOWN),
            1.. => (lock(&self.growth), GROWTH_SHOWN),
        };
        let rank = (Reverse(change.abs()), position);
        if ranking.range(..rank).count() < room {
            let (func, isa, options) = (func.clone(), isa.clone(), options.clone());
            ranking.insert(rank, Candidate { func, isa, options });
            if ranking.len() > room {
                ranking.pop_last();
            }
        }
    }
}

/// The first lines of something long.
#[derive(Serialize)]
struct Excerpt {
    lines: Vec<String>,
    omitted: usize,
}

impl Excerpt {
    fn of(mut all: impl Iterator<Item = String>) -> Self {
        Self {
            lines: all.by_ref().take(LINES_SHOWN).collect(),
            omitted: all.count(),
        }
    }

    /// The text of `func`, without the wide margin that source locations get.
    fn listing(func: &Function) -> Self {
        let squeeze = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        let text = print::clif(func);
        Self::of(text.lines().map(squeeze).filter(|line| !line.is_empty()))
    }
}

#[derive(Serialize)]
struct Detail {
    before: Excerpt,
    after: Excerpt,
    remarks: Excerpt,
}

impl Detail {
    fn of(Candidate { func, isa, options }: Candidate) -> Result<Self> {
        let (after, remarks) = measure::explain(&func, &*isa, options)?;
        Ok(Self {
            before: Excerpt::listing(&func),
            after: Excerpt::listing(&after),
            remarks: Excerpt::of(remarks.iter().map(ToString::to_string)),
        })
    }
}

pub fn render(report: &Report, shortlist: Shortlist) -> Result<String> {
    let mut candidates = std::mem::take(&mut *lock(&shortlist.gains));
    candidates.append(&mut lock(&shortlist.growth));
    let details: BTreeMap<Position, Detail> = (candidates.into_par_iter())
        .map(|((_, position), candidate)| Ok((position, Detail::of(candidate)?)))
        .collect::<Result<_>>()?;

    let functions = report.functions.iter().map(|function| {
        let figures = &function.figures;
        json!({
            "name": function.name,
            "file": function.file,
            "insts": [figures.insts_none, figures.insts_speed, figures.insts_gvn],
            "bytes": [figures.bytes_none, figures.bytes_speed, figures.bytes_gvn],
            "detail": details.get(&function.position),
        })
    });
    let data = json!({
        "target": report.target,
        "goal": report.goal,
        "promises": report.promises,
        "rewrites": report.total.figures.rewrites,
        "functions": functions.collect::<Vec<_>>(),
    });
    // With no `<` in it, nothing in the data can end its element. The script
    // puts every string on the page as text.
    let data = data.to_string().replace('<', "\\u003c");
    Ok(format!(
        include_str!("page.html"),
        style = include_str!("page.css"),
        script = include_str!("page.js"),
        data = data,
    ))
}
