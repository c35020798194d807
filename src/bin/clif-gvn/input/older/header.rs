//! The `set` and `target` lines of an older file.

use super::line::Line;
use super::{Found, Refusal};
use cranelift_codegen::ir::{Type, types};
use cranelift_codegen::isa;
use target_lexicon::{PointerWidth, Triple};

/// Settings and CPU features that are gone. None changed what a function means,
/// but for `avoid_div_traps`, which chose how the same trap was raised.
const RETIRED_SETTINGS: &[&str] = &[
    "avoid_div_traps",
    "baldrdash_prologue_words",
    "emit_all_ones_funcaddrs",
    "enable_atomics",
    "enable_float",
    "enable_jump_tables",
    "enable_pcc",
    "enable_safepoints",
    "enable_simd",
    "has_mie2",
    "has_sse2",
    "legacy",
    "machinst",
    "probestack_func_adjusts_sp",
    "regalloc",
    "use_egraphs",
    "use_pinned_reg_as_heap_base",
];

const RENAMED_SETTINGS: &[(&str, &str)] = &[
    ("opt_level=best", "opt_level=speed_and_size"),
    ("opt_level=default", "opt_level=speed"),
    ("opt_level=fastest", "opt_level=none"),
];

/// Drops retired settings, and the targets that Cranelift has no back end for.
/// Gives the type of a pointer.
pub fn respell(
    lines: &mut [Line],
    chosen: Option<Type>,
    found: &mut Found,
) -> Result<Type, Refusal> {
    let mut widths = Vec::new();
    let mut lacking = None;
    let mut after_targets = 0;
    for (index, line) in lines.iter_mut().enumerate() {
        if !matches!(line.first_word(), "set" | "target") {
            continue;
        }
        respell_settings(line, found);
        let ["target", name, ..] = line.code.split_whitespace().collect::<Vec<_>>()[..] else {
            continue;
        };
        let triple = name.parse::<Triple>().ok();
        match triple.clone().filter(|it| isa::lookup(it.clone()).is_ok()) {
            Some(triple) => {
                widths.push(triple.pointer_width());
                after_targets = index + 1;
            }
            // A misspelt target is the reader's to report.
            None if triple.is_none() && chosen.is_none() => {}
            None => {
                let why = format!("Cranelift has no back end for `{name}`; name one with --target");
                lacking.get_or_insert(line.refusal(why));
                found.insert(format!("`target {name}`"));
                line.code = "".into();
            }
        }
    }
    match lacking {
        Some(refusal) if widths.is_empty() && chosen.is_none() => return Err(refusal),
        // The reader refuses a `set` after the last target, and those were for a dropped one.
        Some(_) if !widths.is_empty() => (lines[after_targets..].iter_mut())
            .filter(|line| line.first_word() == "set")
            .for_each(|line| line.code = "".into()),
        _ => {}
    }
    let narrow = !widths.is_empty() && widths.iter().all(|&it| it == Ok(PointerWidth::U32));
    Ok(chosen.unwrap_or(if narrow { types::I32 } else { types::I64 }))
}

fn respell_settings(line: &mut Line, found: &mut Found) {
    let mut words = Vec::new();
    for word in line.code.split_whitespace() {
        let name = word.split('=').next().unwrap_or(word);
        if RETIRED_SETTINGS.contains(&name) {
            found.insert(format!("`{name}`"));
        } else if let Some((old, new)) = RENAMED_SETTINGS.iter().find(|(old, _)| *old == word) {
            found.insert(format!("`{old}`"));
            words.push(*new);
        } else {
            words.push(word);
        }
    }
    // The reader would take the line after a bare `set` for its settings.
    let code = match words[..] {
        ["set"] => String::new(),
        _ => words.join(" "),
    };
    line.code = code.into();
}
