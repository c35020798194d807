//! The size goals, and `--all`, which holds the pass to them.

use crate::measure::{Promise, Variant, measure};
use crate::report::{summary_cells, summary_headings, worst_growth};
use anyhow::Result;
use clif_gvn::{Goal, Stage};
use clif_gvn_bench::corpus::Program;
use clif_gvn_bench::figures::{Tally, percent};
use clif_gvn_bench::memory::MemoryConfig::{self, Checked, Guarded, Spectre};
use clif_gvn_bench::table::Table;
use clif_gvn_bench::target::Target::{self, Aarch64, Pulley, Riscv64, S390x, X86_64};
use std::process::ExitCode;

/// The largest mean ratio to `speed` under the speed goal and the size goal.
const LIMITS: [(MemoryConfig, Target, f64, f64); 7] = [
    (Guarded, X86_64, 0.87, 0.84),
    (Guarded, Aarch64, 0.93, 0.90),
    (Guarded, Riscv64, 0.93, 0.89),
    (Guarded, S390x, 1.0, 1.0),
    (Guarded, Pulley, 1.0, 1.0),
    (Spectre, X86_64, 0.96, 0.92),
    (Checked, X86_64, 0.65, 0.50),
];

/// The limit for removing bounds checks alone: a promise of one page, and no
/// merging of blocks.
const BOUNDS_CHECK_LIMIT: f64 = 0.72;
const ONE_PAGE: Promise = Promise::Bytes(65536);

/// Prints a row for each goal. A row fails if its mean is over the limit, or
/// if any program grows.
pub fn check_all(programs: &[Program], verify: bool) -> Result<ExitCode> {
    let variant = |goal, promise, disabled: &[Stage]| Variant {
        goal,
        promise,
        disabled: disabled.to_vec(),
        verify,
        runs_twice: false,
    };
    let mut tally = Tally::default();
    let mut table = None;
    for (memory, target, speed_limit, size_limit) in LIMITS {
        eprintln!("measuring {memory}, {target}");
        let promise = match memory {
            Checked => Promise::Declared,
            Guarded | Spectre => Promise::Off,
        };
        let mut rows = vec![
            (variant(Goal::Speed, promise, &[]), speed_limit),
            (variant(Goal::Size, promise, &[]), size_limit),
        ];
        if memory == Checked {
            let unmerged = |promise| variant(Goal::Speed, promise, &[Stage::Merge]);
            rows.push((unmerged(ONE_PAGE), BOUNDS_CHECK_LIMIT));
            rows.push((unmerged(Promise::Off), 1.0));
        }

        let variants: Vec<_> = rows.iter().map(|(variant, _)| variant.clone()).collect();
        let outcomes = measure(programs, memory, target, &variants)?;
        for ((variant, limit), outcome) in rows.into_iter().zip(outcomes) {
            let table = table.get_or_insert_with(|| {
                let headings = summary_headings("configuration", &outcome);
                Table::new(headings.chain(["limit", "grown", "worst", ""]))
            });
            let holds = outcome.mean_ratio() <= limit && outcome.ratios().all(|r| r <= 1.0);
            let label = format!("{memory}, {target}, {variant}");
            table.row(summary_cells(label, &outcome).chain([
                percent(limit),
                outcome.growths().count().to_string(),
                worst_growth(outcome.growths()),
                tally.check(holds),
            ]));
        }
    }
    if let Some(table) = table {
        println!("{table}");
    }
    Ok(tally.finish())
}
