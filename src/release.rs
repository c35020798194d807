//! All that differs between the releases of Cranelift that this source builds with.
//!
//! Flags and settings go by name here, which compiles with every release.
//!
//! | Release | Difference |
//! |---|---|
//! | 0.136 | It has no `enable_licm`, and nor have the first releases of 0.135. |
//! | 0.137 | A buffer's `alignment` is its `min_alignment`. |
//! | 0.138 | The setters of memory flags take a `bool`. |
//! | 0.138 | An access may be `volatile`. |
//! | 0.138 | It has `interrupt_poll`, which we do not know. |

use cranelift_codegen::ir::{Function, MemFlagsData, Opcode};
use cranelift_codegen::settings::Flags;
use std::sync::LazyLock;

/// The `N` of the Cranelift `0.N` that we are built with.
const RELEASE: u32 = match cranelift_codegen::VERSION.as_bytes() {
    &[b'0', b'.', a, b, c, b'.', ..] => {
        (a - b'0') as u32 * 100 + (b - b'0') as u32 * 10 + (c - b'0') as u32
    }
    _ => u32::MAX,
};

/// The opcodes that the pass was written for: those of 0.135 to 0.137.
const KNOWN_OPCODES: &str = "\
    atomic_cas atomic_load atomic_rmw atomic_store avg_round band bitcast bitrev bitselect \
    blendv bmask bnot bor br_table brif bswap bxor call call_indirect ceil cls clz ctz debugtrap \
    dynamic_stack_addr extract_vector extractlane f128const f16const f32const f64const fabs fadd \
    fcmp fcopysign fcvt_from_sint fcvt_from_uint fcvt_to_sint fcvt_to_sint_sat fcvt_to_uint \
    fcvt_to_uint_sat fdemote fdiv fence floor fma fmax fmin fmul fneg fpromote fsub func_addr \
    fvdemote fvpromote_low get_exception_handler_address get_frame_pointer get_pinned_reg \
    get_return_address get_stack_pointer iabs iadd iadd_pairwise icmp iconcat iconst imul ineg \
    insertlane ireduce ishl isplit istore16 istore32 istore8 isub jump load nearest nop popcnt \
    return return_call return_call_indirect rotl rotr sadd_overflow sadd_overflow_cin sadd_sat \
    scalar_to_vector sdiv select select_spectre_guard sequence_point set_pinned_reg sextend \
    shuffle sload16 sload16x4 sload32 sload32x2 sload8 sload8x8 smax smin smul_overflow smulhi \
    snarrow splat sqmul_round_sat sqrt srem sshr ssub_overflow ssub_overflow_bin ssub_sat \
    stack_addr stack_switch store swiden_high swiden_low swizzle symbol_value tls_value trap \
    trapnz trapz trunc try_call try_call_indirect uadd_overflow uadd_overflow_cin \
    uadd_overflow_trap uadd_sat udiv uextend uload16 uload16x4 uload32 uload32x2 uload8 uload8x8 \
    umax umin umul_overflow umulhi unarrow urem ushr usub_overflow usub_overflow_bin usub_sat \
    uunarrow uwiden_high uwiden_low vall_true vany_true vconst vhigh_bits x86_cvtt2dq \
    x86_pmaddubsw x86_pmulhrsw x86_pshufb";

/// Whether we know what `opcode` does. Any other is opaque, whatever its format and flags.
#[inline]
pub(crate) fn is_known(opcode: Opcode) -> bool {
    RELEASE <= 137 || is_listed(opcode)
}

fn is_listed(opcode: Opcode) -> bool {
    static LISTED: LazyLock<[bool; 256]> = LazyLock::new(|| {
        let mut listed = [false; 256];
        for opcode in KNOWN_OPCODES.split(' ').flat_map(str::parse::<Opcode>) {
            listed[opcode as usize] = true;
        }
        listed
    });
    LISTED[opcode as usize]
}

/// Whether computations may leave a loop.
pub(crate) fn allows_licm(flags: &Flags) -> bool {
    let licm = flags.iter().find(|flag| flag.name == "enable_licm");
    licm.and_then(|flag| flag.as_bool()).unwrap_or(true)
}

/// `flags` with the flag `name` as well, if this release has it.
pub(crate) fn with_flag(mut flags: MemFlagsData, name: &str) -> Option<MemFlagsData> {
    (flags.set_by_name(name) == Ok(true)).then_some(flags)
}

/// Whether `func` has a `volatile` access. The stages would take it for a plain
/// one, so such a function is left to Cranelift.
pub(crate) fn has_volatile_access(func: &Function) -> bool {
    let insts = func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block));
    let mut accesses = insts.filter_map(|inst| func.dfg.insts[inst].memflags_data(&func.dfg));
    RELEASE >= 138 && accesses.any(|flags| with_flag(flags, "volatile") == Some(flags))
}

/// The alignment that `code` needs.
#[cfg(feature = "module")]
pub(crate) fn alignment(code: &cranelift_codegen::CompiledCode) -> u32 {
    #[cfg(from_137)]
    return code.buffer.min_alignment;
    #[cfg(not(from_137))]
    code.buffer.alignment
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_list_is_that_of_the_first_release() {
        assert_eq!(RELEASE, 135);
        assert!(Opcode::all().iter().all(|&opcode| is_listed(opcode)));
        assert_eq!(KNOWN_OPCODES.split(' ').count(), Opcode::all().len());
    }
}
