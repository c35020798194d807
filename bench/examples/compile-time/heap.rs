//! The table of peak heap use, from the `peak-heap` program.

use anyhow::{Context, Result};
use clif_gvn_bench::child;
use clif_gvn_bench::corpus::Program;
use clif_gvn_bench::figures::{Tally, mebibytes, ratio};
use clif_gvn_bench::table::Table;
use clif_gvn_bench::target::Target;
use std::process::Command;

/// The pass's peak over that of Cranelift's compile, on the largest function of all.
const LIMIT: f64 = 0.5;

/// A row for each program's largest function.
pub fn table(programs: &[Program], target: Target, tally: &mut Tally) -> Result<Table> {
    let helper = std::env::current_exe()?.with_file_name("peak-heap");
    let mut rows = Vec::new();
    for program in programs {
        let mut command = Command::new(&helper);
        let peaks = child::json(command.args([program.to_string(), target.to_string()]))
            .with_context(|| format!("peak heap of {program}"))?;
        rows.push((child::number(&peaks, "instructions")?, program, peaks));
    }
    let largest = rows.iter().map(|&(instructions, ..)| instructions).max();

    let mut table = Table::new([
        "peak heap, largest function",
        "instructions",
        "Context::compile",
        "Gvn::prepare, speed",
        "Gvn::prepare, size",
        "Gvn::run",
        "limit",
    ]);
    for (instructions, program, peaks) in rows {
        let peak = |key| child::number(&peaks, key);
        let stock = peak("compile")?;
        let mut cells = vec![
            program.to_string(),
            instructions.to_string(),
            mebibytes(stock),
        ];
        let mut holds = true;
        for key in ["prepare_speed", "prepare_size", "run"] {
            let share = ratio(peak(key)?, stock);
            holds &= share <= LIMIT;
            cells.push(format!("{share:.3}"));
        }
        if Some(instructions) == largest {
            cells.extend([format!("{LIMIT:.2}"), tally.check(holds)]);
        }
        table.row(cells);
    }
    Ok(table)
}
