//! Older trap codes, memory flags and proof-carrying code.

use super::line::{Line, numbered};
use super::{Found, Refusal};
use cranelift_codegen::ir::TrapCode;
use std::collections::{BTreeMap, BTreeSet};

/// The trap codes that Cranelift now leaves to its embedders.
const TRAP_CODES: &[&str] = &[
    "alloc_too_large",
    "array_oob",
    "bad_sig",
    "heap_misaligned",
    "icall_null",
    "interrupt",
    "null_i31ref",
    "null_reference",
    "oob",
    "table_oob",
    "unreachable",
];

/// The three alias regions that there were.
const REGIONS: &[&str] = &["heap", "table", "vmctx"];

/// Gives each old trap code, and each user code that is now out of range, a
/// user code that the file does not use.
pub fn renumber_traps(lines: &mut [Line], found: &mut Found) -> Result<(), Refusal> {
    let is_current = |word: &str| word.parse::<TrapCode>().is_ok();
    let is_old = |word: &str| {
        TRAP_CODES.contains(&word) || numbered(word, "user").is_some() && !is_current(word)
    };
    let words = || lines.iter().flat_map(Line::words);
    if !words().any(is_old) {
        return Ok(());
    }
    let used: BTreeSet<u32> = words().filter_map(|word| numbered(word, "user")).collect();
    let unused = (1..=u8::MAX).rev().filter(|&n| !used.contains(&n.into()));
    let mut free = unused.filter_map(TrapCode::user);
    let mut codes = BTreeMap::new();
    for line in lines.iter_mut().filter(|line| line.words().any(is_old)) {
        for word in line.words().filter(|word| is_old(word)) {
            if !codes.contains_key(word) {
                let why = || line.refusal(format!("no user trap code is left for `{word}`"));
                let code = free.next().ok_or_else(why)?;
                found.insert(format!("`{word}` (as `{code}`)"));
                codes.insert(word.to_owned(), code.to_string());
            }
        }
        line.replace_words(|word| codes.get(word).cloned());
    }
    Ok(())
}

/// Turns the flags `heap`, `table` and `vmctx` of one function into alias
/// regions of those names, and drops `checked`.
pub fn declare_regions(lines: &mut [Line], found: &mut Found) {
    let has_old_flag = |line: &Line| {
        line.words()
            .any(|it| it == "checked" || REGIONS.contains(&it))
            && line.instruction().is_some_and(|inst| {
                let kinds = ["load", "store", "atomic_"];
                let is_name = inst.opcode.starts_with('%');
                !is_name && kinds.iter().any(|kind| inst.opcode.contains(kind))
            })
    };
    // Regions must be declared in order. An access with none may touch any, which is safe.
    let has_own = (lines.iter()).any(|line| numbered(line.first_word(), "region").is_some());
    let mut regions: Vec<&str> = Vec::new();
    for line in lines.iter_mut().filter(|line| has_old_flag(line)) {
        line.replace_words(|word| {
            let region = REGIONS.iter().find(|&&region| region == word);
            if region.is_none() && word != "checked" {
                return None;
            }
            found.insert(format!("`{word}`"));
            let Some(region) = region.filter(|_| !has_own) else {
                return Some(String::new());
            };
            let known = regions.iter().position(|known| known == region);
            let number = known.unwrap_or(regions.len());
            regions.extend(known.is_none().then_some(region));
            Some(format!("region{number}"))
        });
    }
    let declare = |(number, name)| format!(" region{number} = {number} \"{name}\"");
    let declarations: String = regions.iter().enumerate().map(declare).collect();
    if let Some(line) = lines.iter_mut().find(|line| line.code.contains('{')) {
        line.code = (line.code.replacen('{', &format!("{{{declarations}"), 1)).into();
    }
}

/// Drops the facts and memory types of one function. They were checked, and never relied on.
pub fn drop_proofs(lines: &mut [Line], found: &mut Found) {
    let mut in_memory_type = false;
    for line in lines {
        if in_memory_type || numbered(line.first_word(), "mt").is_some() {
            let open = in_memory_type || line.code.contains('{');
            in_memory_type = open && !line.code.contains('}');
            line.code = "".into();
        } else if let Some(code) = without_facts(&line.code) {
            line.code = code.into();
        } else {
            continue;
        }
        found.insert("proof-carrying code".to_owned());
    }
}

/// `code` without each `! KIND(...)` and `! conflict`, if it has any.
fn without_facts(code: &str) -> Option<String> {
    let (before, facts) = code.split_once('!')?;
    let mut kept = before.to_owned();
    for fact in facts.split('!').map(str::trim_start) {
        let after_arguments = || Some(fact.split_once(')')?.1);
        kept += fact.strip_prefix("conflict").or_else(after_arguments)?;
    }
    Some(kept)
}
