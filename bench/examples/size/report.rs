//! The tables that `size` prints.

use crate::measure::{Growth, Outcome};
use clif_gvn::{Stage, Stats};
use clif_gvn_bench::figures::{geometric_mean, percent, ratio};
use clif_gvn_bench::table::Table;
use std::cmp::Reverse;

/// A row for each program, and one for the geometric mean.
pub fn print_programs(outcome: &Outcome) {
    let headings = ["program", "functions", "none", "speed", "ours", "change"];
    let mut table = Table::new(headings.into_iter().chain(["grown", "worst"]));
    for sizes in &outcome.programs {
        let total = sizes.total();
        table.row([
            sizes.program.to_string(),
            sizes.functions.len().to_string(),
            total.none.to_string(),
            total.speed.to_string(),
            total.ours.to_string(),
            percent(total.ratio()),
            sizes.growths().count().to_string(),
            worst_growth(sizes.growths()),
        ]);
    }
    let totals = outcome.programs.iter().map(|sizes| sizes.total());
    let none = geometric_mean(totals.map(|total| ratio(total.none, total.speed)));
    let functions = outcome.programs.iter().map(|sizes| sizes.functions.len());
    table.row([
        "geometric mean".to_string(),
        functions.sum::<usize>().to_string(),
        percent(none),
        String::new(),
        String::new(),
        percent(outcome.mean_ratio()),
        outcome.growths().count().to_string(),
        worst_growth(outcome.growths()),
    ]);
    println!("{table}");
}

/// The growth of the function that gains the most bytes.
pub fn worst_growth(growths: impl Iterator<Item = Growth>) -> String {
    growths.max_by_key(added_bytes).map_or("-".into(), |worst| {
        format!(
            "+{} B ({})",
            added_bytes(&worst),
            percent(worst.bytes.ratio())
        )
    })
}

fn added_bytes(growth: &Growth) -> u64 {
    growth.bytes.ours - growth.bytes.speed
}

/// The `count` functions that gain the most bytes.
pub fn print_worst(outcome: &Outcome, count: usize) {
    let mut growths: Vec<_> = outcome.growths().collect();
    growths.sort_by_key(|growth| Reverse(added_bytes(growth)));
    growths.truncate(count);
    if growths.is_empty() {
        return;
    }
    let mut table = Table::new(["grew most", "speed", "ours", "change"]);
    for growth in growths {
        table.row([
            format!("{} u0:{}", growth.program, growth.index),
            growth.bytes.speed.to_string(),
            growth.bytes.ours.to_string(),
            percent(growth.bytes.ratio()),
        ]);
    }
    println!("{table}");
}

/// How often each rewrite fired.
pub fn print_rewrites(outcome: &Outcome) {
    let mut stats = Stats::default();
    for sizes in &outcome.programs {
        stats += &sizes.stats;
    }
    let mut table = Table::new(["rewrite", "count"]);
    for (rewrite, count) in stats.iter() {
        table.row([rewrite.to_string(), count.to_string()]);
    }
    table.row(["(budget cuts)".into(), stats.budget_cuts().to_string()]);
    for (label, count) in [
        ("(equivalence queries)", stats.equivalence_queries()),
        ("(equivalence successes)", stats.equivalence_successes()),
    ] {
        table.row([label.into(), count.to_string()]);
    }
    print!("{table}");
}

/// `first`, each program's name and `mean`, as the headings of a summary.
pub fn summary_headings<'a>(first: &'a str, outcome: &Outcome) -> impl Iterator<Item = &'a str> {
    let names = outcome.programs.iter().map(|sizes| sizes.program.name);
    [first].into_iter().chain(names).chain(["mean"])
}

/// The cells under [`summary_headings`].
pub fn summary_cells(label: String, outcome: &Outcome) -> impl Iterator<Item = String> {
    let ratios = outcome.ratios().chain([outcome.mean_ratio()]);
    [label].into_iter().chain(ratios.map(percent))
}

/// A row for the whole pipeline, then one for each stage turned off.
pub fn print_ablation<'a>(whole: &Outcome, without: impl Iterator<Item = (Stage, &'a Outcome)>) {
    let mut table = Table::new(summary_headings("turned off", whole).chain(["growth when off"]));
    table.row(summary_cells("nothing".into(), whole));
    for (stage, outcome) in without {
        let growth = percent(outcome.mean_ratio() / whole.mean_ratio());
        table.row(summary_cells(stage.to_string(), outcome).chain([growth]));
    }
    print!("{table}");
}

/// A row for one run of the pipeline, and one for what a second changes.
pub fn print_second_run(once: &Outcome, twice: &Outcome) {
    let mut table = Table::new(summary_headings("", once));
    table.row(summary_cells("one run, against speed".into(), once));
    let all = |outcome: &Outcome| {
        outcome
            .ratios()
            .chain([outcome.mean_ratio()])
            .collect::<Vec<_>>()
    };
    let changes = all(twice).into_iter().zip(all(once));
    let changes = changes.map(|(twice, once)| percent(twice / once));
    table.row(["two runs, against one".into()].into_iter().chain(changes));
    print!("{table}");
}
