//! How to get the bytes of one access out of the value of another.

use crate::ir::access::Access;
use crate::ir::width::Width;
use cranelift_codegen::ir::{DataFlowGraph, Endianness, Type, types};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Shape {
    /// The value is just what the access loads or stores.
    Whole,
    /// The bytes start `shift` bits up in a scalar of type `ty`.
    Part { ty: Type, shift: u32 },
    /// The bytes are one lane of a vector, or one half of an `i128`, of type `ty`.
    Element { ty: Type, index: u8 },
}

impl Shape {
    /// The shape of `source`'s value for `wanted`, which starts `distance` bytes
    /// after it. With no `native` order known, native is a third byte order.
    pub fn of(
        dfg: &DataFlowGraph,
        source: &Access,
        wanted: &Access,
        distance: u64,
        native: Option<Endianness>,
    ) -> Option<Self> {
        let spare = u64::from(source.size).checked_sub(wanted.size.into())?;
        let order = |access: &Access| access.flags.explicit_endianness().or(native);
        if distance > spare
            || source.is_bulk()
            || wanted.is_bulk()
            || wanted.size > 1 && order(source) != order(wanted)
        {
            return None;
        }
        let (ty, wanted_type) = (dfg.value_type(source.value), dfg.value_type(wanted.value));
        let are_plain = source.is_plain() && wanted.is_plain();
        let same_reading = source.opcode == wanted.opcode || are_plain;
        if spare == 0 && ty == wanted_type && same_reading {
            return Some(Self::Whole);
        }
        if ty.is_vector() && ty.lane_type() == wanted_type && are_plain {
            // Back ends disagree on the order of lanes in big-endian memory.
            let size = u64::from(wanted.size);
            let is_little = order(source) == Some(Endianness::Little);
            return (is_little && distance.is_multiple_of(size)).then_some(Self::Element {
                ty,
                index: (distance / size) as u8,
            });
        }
        let bytes_below = match order(source) {
            _ if spare == 0 => 0,
            Some(Endianness::Little) => distance,
            Some(Endianness::Big) => spare - distance,
            None => return None,
        };
        if (ty, wanted_type) == (types::I128, types::I64) && are_plain {
            return bytes_below.is_multiple_of(8).then_some(Self::Element {
                ty,
                index: bytes_below as u8 / 8,
            });
        }
        (is_scalar(ty) && is_scalar(wanted_type)).then_some(Self::Part {
            ty,
            shift: bytes_below as u32 * 8,
        })
    }
}

fn is_scalar(ty: Type) -> bool {
    Width::of(ty).is_some() || ty == types::F32 || ty == types::F64
}
