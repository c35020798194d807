//! What each back end makes of an instruction: which operands it folds into
//! their user, and which values cost less to rebuild than to keep.
//!
//! A wrong answer here costs bytes, never correctness.

use super::control::condition;
use super::expr::{constant, definition};
use super::width::Width;
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, Opcode, Value, types};
use target_lexicon::{Aarch64Architecture, Architecture};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Target {
    X64,
    Aarch64,
    Riscv64,
    S390x,
    /// Pulley, and any back end that is newer than this file.
    Other,
}

/// What it takes to compute a value again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Rebuild {
    /// No instruction: the value shares its operand's register.
    Free,
    /// One move of an immediate.
    SmallConstant,
    /// A long immediate, or a constant that is not an integer.
    LargeConstant,
    /// A load of memory that never changes.
    Reload,
    /// An extension.
    Extension,
    /// A value plus a small constant.
    Offset,
    /// More time than a reload from the stack.
    Slow,
    /// Anything else.
    Costly,
}

/// Which uses of a value share one copy of it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Sharing {
    Everywhere,
    /// Those with no call between them.
    WithinSpan,
    /// Those in one block with no call between them.
    WithinBlock,
    Never,
}

/// The choices that measure best on one target.
pub(crate) struct Tuning {
    small_constants: Sharing,
    extensions: Sharing,
    /// Registers that survive a call. Where a spill costs no more than a reload
    /// from elsewhere, there is no limit.
    pub saved_registers: u32,
    /// Values lifted out of one loop before registers run short.
    pub lifts_per_loop: u32,
    /// Whether an `i32` index is better kept extended, if it is loaded.
    pub widens_loads: bool,
    /// The same, if it is a parameter or any other result.
    pub widens_others: bool,
}

impl Tuning {
    #[inline]
    pub fn sharing(&self, rebuild: Rebuild) -> Sharing {
        match rebuild {
            Rebuild::Free => Sharing::Never,
            Rebuild::SmallConstant => self.small_constants,
            Rebuild::Extension => self.extensions,
            Rebuild::LargeConstant | Rebuild::Reload | Rebuild::Offset => Sharing::WithinSpan,
            Rebuild::Slow | Rebuild::Costly => Sharing::Everywhere,
        }
    }
}

const AARCH64: Tuning = Tuning {
    small_constants: Sharing::WithinSpan,
    extensions: Sharing::WithinSpan,
    saved_registers: u32::MAX,
    lifts_per_loop: 16,
    widens_loads: true,
    widens_others: false,
};
const RISCV64: Tuning = Tuning {
    widens_others: true,
    ..AARCH64
};
const S390X: Tuning = Tuning {
    small_constants: Sharing::WithinBlock,
    lifts_per_loop: 8,
    ..RISCV64
};
const X64: Tuning = Tuning {
    saved_registers: 5,
    ..S390X
};
/// Pulley fuses a bounds check into an access only if both use one extension.
const OTHER: Tuning = Tuning {
    small_constants: Sharing::WithinBlock,
    extensions: Sharing::Everywhere,
    widens_loads: false,
    ..AARCH64
};

impl Target {
    #[inline]
    pub fn tuning(self) -> &'static Tuning {
        match self {
            Self::X64 => &X64,
            Self::Aarch64 => &AARCH64,
            Self::Riscv64 => &RISCV64,
            Self::S390x => &S390X,
            Self::Other => &OTHER,
        }
    }

    pub fn of(architecture: Architecture) -> Self {
        match architecture {
            Architecture::X86_64 => Self::X64,
            Architecture::Aarch64(Aarch64Architecture::Aarch64) => Self::Aarch64,
            Architecture::Riscv64(_) => Self::Riscv64,
            Architecture::S390x => Self::S390x,
            _ => Self::Other,
        }
    }

    pub fn rebuild(self, dfg: &DataFlowGraph, inst: Inst) -> Rebuild {
        match dfg.insts[inst] {
            InstructionData::UnaryImm { imm, .. }
                if i32::try_from(imm.bits()).is_ok() || u32::try_from(imm.bits()).is_ok() =>
            {
                Rebuild::SmallConstant
            }
            InstructionData::StackAddr { .. } => Rebuild::SmallConstant,
            InstructionData::UnaryImm { .. }
            | InstructionData::UnaryIeee16 { .. }
            | InstructionData::UnaryIeee32 { .. }
            | InstructionData::UnaryIeee64 { .. }
            | InstructionData::UnaryConst { .. }
            | InstructionData::FuncAddr { .. } => Rebuild::LargeConstant,
            InstructionData::Load { .. } => Rebuild::Reload,
            InstructionData::Unary {
                opcode: Opcode::Ireduce,
                ..
            } => Rebuild::Free,
            InstructionData::Unary {
                opcode: Opcode::Uextend,
                arg,
            } if self.extends_freely(dfg, arg) => Rebuild::Free,
            InstructionData::Unary {
                opcode: Opcode::Uextend | Opcode::Sextend,
                ..
            } => Rebuild::Extension,
            InstructionData::Binary {
                opcode: Opcode::Iadd | Opcode::Isub,
                args,
            } if args.iter().any(|&arg| constant(dfg, arg).is_some()) => Rebuild::Offset,
            _ if is_slow(dfg, inst) => Rebuild::Slow,
            _ => Rebuild::Costly,
        }
    }

    /// Whether `value` is an `i32` whose register is known to have a zero top half.
    pub fn extends_freely(self, dfg: &DataFlowGraph, value: Value) -> bool {
        use Opcode::*;
        self == Self::X64
            && dfg.value_type(value) == types::I32
            && definition(dfg, value).is_some_and(|inst| {
                matches!(
                    dfg.insts[inst].opcode(),
                    Iadd | Isub | Imul | Band | Bor | Bxor | Ishl | Ushr
                )
            })
    }

    /// Whether the back end folds `inst`, which defines `value`, into `user`.
    #[inline]
    pub fn fuses(self, dfg: &DataFlowGraph, inst: Inst, value: Value, user: Inst) -> bool {
        let (data, user_data) = (&dfg.insts[inst], &dfg.insts[user]);
        match *data {
            InstructionData::UnaryImm { imm, .. } => {
                Width::of_value(dfg, value).is_some_and(|width| {
                    self.takes_immediate(user_data, value, width.signed(imm.bits() as u64))
                })
            }
            InstructionData::IntCompare { .. } | InstructionData::FloatCompare { .. } => {
                condition(user_data) == Some(value)
            }
            InstructionData::StackAddr { .. } => is_pointer(user_data, value),
            InstructionData::Binary {
                opcode: Opcode::Iadd,
                args,
            } => {
                let has_constant = args.iter().any(|&arg| constant(dfg, arg).is_some());
                match user_data.load_store_offset() {
                    _ if !is_pointer(user_data, value) => false,
                    _ if has_constant => true,
                    Some(0) => self != Self::Riscv64,
                    _ => matches!(self, Self::X64 | Self::S390x | Self::Other),
                }
            }
            _ => false,
        }
    }

    /// `value` is the constant `number`.
    fn takes_immediate(self, user: &InstructionData, value: Value, number: i64) -> bool {
        let fits = match self {
            Self::Aarch64 | Self::Riscv64 => (-2048..2048).contains(&number),
            _ => i32::try_from(number).is_ok(),
        };
        use Opcode::*;
        match *user {
            InstructionData::Binary {
                opcode: Ishl | Ushr | Sshr | Rotl | Rotr,
                args,
            } => args[1] == value,
            InstructionData::Binary {
                opcode: Iadd | Band | Bor | Bxor,
                ..
            }
            | InstructionData::IntCompare { .. } => fits,
            InstructionData::Binary { opcode: Isub, args } => fits && args[1] == value,
            InstructionData::Binary { opcode: Imul, .. } => {
                fits && matches!(self, Self::X64 | Self::S390x)
            }
            InstructionData::Store {
                opcode: Store,
                args,
                ..
            } => fits && args[0] == value && matches!(self, Self::X64 | Self::S390x),
            _ => false,
        }
    }
}

fn is_pointer(user: &InstructionData, value: Value) -> bool {
    match *user {
        InstructionData::Load { arg, .. } => arg == value,
        InstructionData::Store { args, .. } => args[1] == value && args[0] != value,
        _ => false,
    }
}

pub(crate) const JUMP_BYTES: i64 = 5;
pub(crate) const MOVE_BYTES: i64 = 3;
pub(crate) const ACCESS_BYTES: i64 = 6;
/// A `Memcpy`, with its arguments and the registers that it takes.
pub(crate) const BULK_CALL_BYTES: i64 = 36;

/// About how many bytes `inst` takes, with the moves that feed it.
pub(crate) fn estimated_bytes(dfg: &DataFlowGraph, inst: Inst) -> i64 {
    let data = &dfg.insts[inst];
    match data.opcode() {
        Opcode::Jump | Opcode::Ireduce => 0,
        Opcode::Uextend | Opcode::Iconst => 1,
        Opcode::Trap => 2,
        Opcode::Return => 20,
        Opcode::Brif | Opcode::Trapz | Opcode::Trapnz => 8,
        op if op.is_call() => JUMP_BYTES + MOVE_BYTES * dfg.inst_args(inst).len() as i64,
        op if op.can_load() || op.can_store() => 5,
        _ => 2,
    }
}

/// Whether `inst` costs so little that it may run where its result is not needed.
pub(crate) fn is_cheap(dfg: &DataFlowGraph, inst: Inst) -> bool {
    use Opcode::*;
    match dfg.insts[inst].opcode() {
        Iconst | F32const | F64const | StackAddr => true,
        Iadd | Isub | Ineg | Band | Bor | Bxor | Bnot | Ishl | Ushr | Sshr | Icmp | Uextend
        | Sextend | Ireduce => {
            let mut values = dfg.inst_args(inst).iter().chain(dfg.inst_results(inst));
            values.all(|&value| Width::of_value(dfg, value).is_some())
        }
        _ => false,
    }
}

/// Whether `inst` takes longer than reloading its result from the stack would.
#[inline]
pub(crate) fn is_slow(dfg: &DataFlowGraph, inst: Inst) -> bool {
    use Opcode::*;
    match dfg.insts[inst].opcode() {
        Imul => (dfg.inst_args(inst).iter()).all(|&arg| constant(dfg, arg).is_none()),
        Umulhi | Smulhi | Udiv | Sdiv | Urem | Srem | Bitrev | Call => true,
        Fadd | Fsub | Fmul | Fdiv | Fma | Sqrt | Fmin | Fmax | Ceil | Floor | Trunc | Nearest => {
            true
        }
        FcvtFromSint | FcvtFromUint | FcvtToSint | FcvtToUint | FcvtToSintSat | FcvtToUintSat => {
            true
        }
        _ => false,
    }
}
