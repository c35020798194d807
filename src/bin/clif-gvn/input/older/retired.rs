//! What has no exact equivalent today, and what replaced it.

use super::Refusal;
use super::line::Line;
use rustc_hash::FxHashMap;
use std::sync::LazyLock;

/// Words that are gone, and what to write instead. A `N` stands for any number.
const RETIRED: &[(&str, &str)] = &[
    (
        "brz brnz",
        "`brif`, which names both blocks and ends its own",
    ),
    (
        "br_icmp brff ifcmp ifcmp_imm ffcmp iflags fflags",
        "`icmp` or `fcmp`, then `brif`",
    ),
    ("trueif trueff", "`icmp` or `fcmp`"),
    ("trapif trapff", "`icmp` or `fcmp`, then `trapnz`"),
    ("selectif", "`icmp`, then `select`"),
    (
        "selectif_spectre_guard",
        "`icmp`, then `select_spectre_guard`",
    ),
    (
        "bN bNxN",
        "an integer type; a comparison gives an `i8` of 0 or 1",
    ),
    ("bconst", "`iconst.i8`"),
    (
        "bint bextend breduce",
        "`uextend`, `ireduce` or `bmask` of an integer",
    ),
    ("r32 r64", "`i32` or `i64`, with a `stack_map` on each call"),
    ("null", "`iconst` of 0"),
    ("is_null is_invalid", "`icmp eq` with 0 or -1"),
    ("safepoint", "a `stack_map` on the call"),
    (
        "heapN heap_addr heap_load heap_store",
        "a bounds check, `iadd` and a plain access",
    ),
    (
        "tableN table_addr",
        "a bounds check, `iadd` and a plain access",
    ),
    (
        "jtN jump_table",
        "the list in the instruction: `br_table v0, block1, [block2, block3]`",
    ),
    (
        "ebbN",
        "`blockN`, which only its last instruction may leave",
    ),
    (
        "copy copy_nop spill fill",
        "the value itself, or an alias: `v1 -> v0`",
    ),
    (
        "spill_slot incoming_arg outgoing_arg emergency_slot",
        "`explicit_slot`",
    ),
    (
        "raw_bitcast",
        "`bitcast`, with `little` or `big` if the lanes differ",
    ),
    ("vselect", "`bitselect`"),
    (
        "vsplit vconcat",
        "`shuffle`, or `extractlane` and `insertlane`",
    ),
    ("const_addr", "`vconst`, or `symbol_value` of a data object"),
    (
        "resumable_trap resumable_trapnz",
        "`trap` or `trapnz`, which do not resume",
    ),
    (
        "iadd_cout iadd_ifcout",
        "`uadd_overflow` or `sadd_overflow`",
    ),
    (
        "isub_bout isub_ifbout",
        "`usub_overflow` or `ssub_overflow`",
    ),
    (
        "iadd_cin iadd_carry iadd_ifcin iadd_ifcarry",
        "`uadd_overflow_cin` or `sadd_overflow_cin`",
    ),
    (
        "isub_bin isub_borrow isub_ifbin isub_ifborrow",
        "`usub_overflow_bin` or `ssub_overflow_bin`",
    ),
    (
        "fmin_pseudo fmax_pseudo",
        "`fcmp`, then `select` or `bitselect`",
    ),
    ("fcvt_low_from_sint", "`swiden_low`, then `fcvt_from_sint`"),
    (
        "widening_pairwise_dot_product_s",
        "`swiden_low`, `swiden_high`, `imul` and `iadd_pairwise`",
    ),
    (
        "load_complex store_complex",
        "`iadd`, then `load` or `store`",
    ),
    (
        "wasmtime_system_v baldrdash_system_v",
        "`system_v` or `tail`",
    ),
    (
        "wasmtime_fastcall baldrdash_windows",
        "`windows_fastcall` or `tail`",
    ),
    ("wasmtime_apple_aarch64", "`apple_aarch64` or `tail`"),
];

/// Fails if `line` has a word that is gone.
pub fn refuse(line: &Line) -> Result<(), Refusal> {
    static INSTEAD: LazyLock<FxHashMap<&str, &str>> = LazyLock::new(|| {
        let each = |&(words, instead): &(&'static str, &'static str)| {
            words.split(' ').map(move |word| (word, instead))
        };
        RETIRED.iter().flat_map(each).collect()
    });
    let mut pattern = String::new();
    for word in line.words() {
        pattern.clear();
        for c in word.chars() {
            match c.is_ascii_digit() {
                true if pattern.ends_with('N') => {}
                true => pattern.push('N'),
                false => pattern.push(c),
            }
        }
        if let Some(instead) = INSTEAD.get(word).or_else(|| INSTEAD.get(&*pattern)) {
            let why = format!("`{word}` is from an older Cranelift; use {instead}");
            return Err(line.refusal(why));
        }
    }
    Ok(())
}
