//! Loads, stores and atomics, and the rules that their flags state.

use super::super::outcome::End;
use super::super::world::{Area, Frame, digest};
use super::Run;
use super::arithmetic::{bitwise_or_integer, in_order, mask, signed};
use cranelift_codegen::entity::{EntityRef, SecondaryMap};
use cranelift_codegen::ir::{
    AtomicRmwOp, Function, Inst, InstructionData, MemFlagsData, Opcode, StackSlot, Type, types,
};

/// Slots lie far apart at odd addresses, where no stray index lands.
const FIRST_SLOT: u64 = 0x7a5c_3e91_6b27_d000;
const SLOT_DISTANCE: u64 = 0x0000_0013_579b_d000;
/// An address this close to the slots is taken to be derived from one.
const STACK_REACH: u64 = 1 << 48;

pub struct Stack {
    slots: SecondaryMap<StackSlot, Vec<u8>>,
}

impl Stack {
    pub fn new(func: &Function) -> Self {
        let mut slots = SecondaryMap::new();
        for (slot, data) in func.sized_stack_slots.iter() {
            slots[slot] = vec![0xa5; data.size as usize];
        }
        Self { slots }
    }

    pub fn address(slot: StackSlot) -> u64 {
        FIRST_SLOT + slot.index() as u64 * SLOT_DISTANCE
    }

    fn locate(&mut self, address: u64, size: usize) -> Option<&mut [u8]> {
        let distance = address.checked_sub(FIRST_SLOT)?;
        let (_, bytes) = self
            .slots
            .iter_mut()
            .nth((distance / SLOT_DISTANCE) as usize)?;
        let start = (distance % SLOT_DISTANCE) as usize;
        bytes.get_mut(start..start + size)
    }

    pub fn digest(&self, slots: impl Iterator<Item = StackSlot>) -> u64 {
        slots.fold(0, |state, slot| digest(state, &self.slots[slot]))
    }

    /// Changes every byte of `slot`, as a moving collector or a debugger may.
    pub fn disturb(&mut self, slot: StackSlot) {
        for byte in &mut self.slots[slot] {
            *byte = byte.wrapping_add(1);
        }
    }
}

impl Frame for Stack {
    fn exchange(&mut self, address: u64, bytes: [u8; 8]) -> Option<[u8; 8]> {
        let place = self.locate(address, 8)?.first_chunk_mut()?;
        Some(std::mem::replace(place, bytes))
    }
}

/// The bytes that an instruction touches.
#[derive(Clone, Copy)]
struct Access {
    inst: Inst,
    address: u64,
    ty: Type,
    flags: MemFlagsData,
    writes: bool,
}

impl Run<'_> {
    /// Runs a load, store or atomic, and gives the value that it read.
    pub(super) fn access(&mut self, inst: Inst, [x, y, z]: [u128; 3]) -> Result<u128, End> {
        use Opcode::*;
        let dfg = &self.func.dfg;
        let data = &dfg.insts[inst];
        let opcode = data.opcode();
        let pointer = if opcode.can_load() && opcode != AtomicStore {
            x
        } else {
            y
        };
        let offset = data.load_store_offset().unwrap_or(0);
        let ty = match opcode {
            Uload8 | Sload8 | Istore8 => types::I8,
            Uload16 | Sload16 | Istore16 => types::I16,
            Uload32 | Sload32 | Istore32 => types::I32,
            Store | AtomicStore => dfg.value_type(dfg.inst_args(inst)[0]),
            Load | AtomicLoad | AtomicRmw | AtomicCas => dfg.value_type(dfg.first_result(inst)),
            _ => panic!("the evaluator does not know `{opcode}`"),
        };
        let access = Access {
            inst,
            address: (pointer as u64).wrapping_add_signed(offset.into()),
            ty,
            flags: dfg.mem_flags[data.memflags().unwrap()],
            writes: opcode.can_store(),
        };
        let old = self.update(access, |old| match (opcode, data) {
            (_, &InstructionData::AtomicRmw { op, .. }) => modify(op, old, y, ty.bits()),
            (AtomicCas, _) => [old, z][usize::from(old == y)],
            _ => x,
        })?;
        Ok(match opcode {
            Sload8 | Sload16 | Sload32 => signed(old, ty.bits()) as u128,
            _ => old,
        })
    }

    /// Gives the value at `access`, and replaces it if the access writes.
    fn update(&mut self, access: Access, new: impl FnOnce(u128) -> u128) -> Result<u128, End> {
        let Access {
            address,
            ty,
            flags,
            writes,
            ..
        } = access;
        let size = ty.bytes() as usize;
        let order = flags.endianness(self.world.machine.byte_order);
        let regions = &self.func.dfg.alias_regions;
        let claimed = flags
            .alias_region()
            .map(|r| Area::ALL[regions[r].user_id as usize]);
        let old_bounds = self.world.bounds();
        if flags.aligned() && !address.is_multiple_of(size as u64) {
            return Err(End::Undefined("an `aligned` access is not aligned"));
        }
        let (area, bytes) = if address.abs_diff(FIRST_SLOT) < STACK_REACH {
            let bytes = self.stack.locate(address, size);
            (
                Area::Stack,
                bytes.ok_or(End::Undefined("an access leaves its slot"))?,
            )
        } else {
            match self.world.locate(address, size) {
                Some(found) => found,
                None => return Err(self.fault(access)),
            }
        };
        let needs_region = matches!(area, Area::Mailbox | Area::Bounds);
        if claimed.map_or(needs_region, |claimed| claimed != area) {
            return Err(End::Undefined("an access leaves its region"));
        }
        if flags.readonly() && area != Area::Constants {
            return Err(End::Undefined("a `readonly` load reads writable memory"));
        }
        if writes && area == Area::Constants {
            return Err(self.fault(access));
        }
        let mut buffer = [0; 16];
        buffer[..size].copy_from_slice(bytes);
        let old = in_order(u128::from_le_bytes(buffer), ty, order);
        if writes {
            let new = in_order(new(old) & mask(ty.bits()), ty, order);
            bytes.copy_from_slice(&new.to_le_bytes()[..size]);
            let [heap, other] = self.world.bounds();
            if heap != old_bounds[0] || other < old_bounds[1] {
                return Err(End::Undefined("a store resizes the heap or lowers a bound"));
            }
        }
        Ok(old)
    }

    fn fault(&self, access: Access) -> End {
        let Some(code) = access.flags.trap_code() else {
            return End::Undefined("a `notrap` access faults");
        };
        let mut trap = self.trap(access.inst, code);
        let end = access.address.saturating_add(access.ty.bytes().into());
        trap.is_memory_fault = true;
        trap.store = access.writes.then_some(access.address..end);
        End::Trapped(trap)
    }
}

fn modify(op: AtomicRmwOp, old: u128, operand: u128, bits: u32) -> u128 {
    let opcode = match op {
        AtomicRmwOp::Xchg => return operand,
        AtomicRmwOp::Nand => return !(old & operand),
        AtomicRmwOp::Add => Opcode::Iadd,
        AtomicRmwOp::Sub => Opcode::Isub,
        AtomicRmwOp::And => Opcode::Band,
        AtomicRmwOp::Or => Opcode::Bor,
        AtomicRmwOp::Xor => Opcode::Bxor,
        AtomicRmwOp::Umin => Opcode::Umin,
        AtomicRmwOp::Umax => Opcode::Umax,
        AtomicRmwOp::Smin => Opcode::Smin,
        AtomicRmwOp::Smax => Opcode::Smax,
    };
    bitwise_or_integer(opcode, old, operand, bits)
}
