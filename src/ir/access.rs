//! Plain loads and stores: which bytes they touch, and how.

use super::width::{Sign, Width};
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, MemFlagsData, Opcode, Value};

#[derive(Clone, Copy)]
pub(crate) struct Access {
    pub opcode: Opcode,
    pub flags: MemFlagsData,
    pub pointer: Value,
    pub offset: i32,
    /// The bytes touched, or 0 if that is unknown, as for a dynamic vector.
    pub size: u32,
    /// The value loaded or stored. Memory holds its low `size` bytes, unless
    /// the load widens each lane.
    pub value: Value,
}

impl Access {
    #[inline]
    pub fn of(dfg: &DataFlowGraph, inst: Inst) -> Option<Self> {
        let (opcode, flags, pointer, offset, value) = match dfg.insts[inst] {
            InstructionData::Load {
                opcode,
                flags,
                arg,
                offset,
            } => (opcode, flags, arg, offset, dfg.first_result(inst)),
            InstructionData::Store {
                opcode,
                flags,
                args,
                offset,
            } => (opcode, flags, args[1], offset, args[0]),
            _ => return None,
        };
        let size = match opcode {
            Opcode::Load | Opcode::Store => dfg.value_type(value).bytes(),
            Opcode::Uload8 | Opcode::Sload8 | Opcode::Istore8 => 1,
            Opcode::Uload16 | Opcode::Sload16 | Opcode::Istore16 => 2,
            Opcode::Uload32 | Opcode::Sload32 | Opcode::Istore32 => 4,
            _ if widens_lanes(opcode) => 8,
            _ => 0,
        };
        Some(Self {
            opcode,
            flags: dfg.mem_flags[flags],
            pointer,
            offset: offset.into(),
            size,
            value,
        })
    }

    #[inline]
    pub fn is_store(&self) -> bool {
        self.opcode.can_store()
    }

    /// Whether it stands for a range that a copy or a fill touches.
    #[inline]
    pub fn is_bulk(&self) -> bool {
        self.opcode == Opcode::Call
    }

    /// Whether it moves a whole value, with no extension or truncation.
    #[inline]
    pub fn is_plain(&self) -> bool {
        matches!(self.opcode, Opcode::Load | Opcode::Store)
    }

    /// How a scalar load with this opcode extends, and from what width.
    #[inline]
    pub fn extension_of(opcode: Opcode) -> Option<(Sign, Width)> {
        Some(match opcode {
            Opcode::Uload8 => (Sign::Unsigned, Width::W8),
            Opcode::Sload8 => (Sign::Signed, Width::W8),
            Opcode::Uload16 => (Sign::Unsigned, Width::W16),
            Opcode::Sload16 => (Sign::Signed, Width::W16),
            Opcode::Uload32 => (Sign::Unsigned, Width::W32),
            Opcode::Sload32 => (Sign::Signed, Width::W32),
            _ => return None,
        })
    }

    /// Whether a back end may split this access, and trap between the parts.
    /// Without vector registers, even a vector is moved a word at a time.
    pub fn may_tear(&self) -> bool {
        self.size > 8
    }

    /// Whether its address is promised to be a multiple of its size. Back ends
    /// ask less of what is wider than a word.
    pub fn is_aligned(&self) -> bool {
        self.flags.aligned() && matches!(self.size, 1 | 2 | 4 | 8)
    }

    /// Whether the two name different alias regions.
    #[inline]
    pub fn in_other_region(&self, other: &Self) -> bool {
        matches!((self.flags.alias_region(), other.flags.alias_region()), (Some(a), Some(b)) if a != b)
    }
}

/// A plain load or store, with the address `base + displacement`.
pub(crate) fn with_address(
    mut data: InstructionData,
    base: Value,
    displacement: i32,
) -> InstructionData {
    if let InstructionData::Load {
        arg: pointer,
        offset,
        ..
    }
    | InstructionData::Store {
        args: [_, pointer],
        offset,
        ..
    } = &mut data
    {
        (*pointer, *offset) = (base, displacement.into());
    }
    data
}

fn widens_lanes(opcode: Opcode) -> bool {
    use Opcode::*;
    matches!(
        opcode,
        Uload8x8 | Sload8x8 | Uload16x4 | Sload16x4 | Uload32x2 | Sload32x2
    )
}
