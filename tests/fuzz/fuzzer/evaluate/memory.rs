//! Loads, stores and atomics, and the rules that their flags state.

use super::super::case::instructions;
use super::super::outcome::End;
use super::super::world::Area;
use super::arithmetic::{bitwise_or_integer, mask, signed};
use super::lanes::{across, fixed, in_order};
use super::stack::Bytes;
use super::{Held, Role, Run};
use cranelift_codegen::ir::{
    AtomicRmwOp, Inst, InstructionData, MemFlagsData, Opcode, Type, types,
};

/// The bytes that an instruction touches.
#[derive(Clone, Copy)]
struct Access {
    inst: Inst,
    address: u64,
    ty: Type,
    flags: MemFlagsData,
    writes: bool,
}

/// What a load or store moves to or from memory, if its value is a `ty`.
pub fn accessed_type(opcode: Opcode, ty: Type) -> Type {
    use Opcode::*;
    match opcode {
        Uload8 | Sload8 | Istore8 => types::I8,
        Uload16 | Sload16 | Istore16 => types::I16,
        Uload32 | Sload32 | Istore32 => types::I32,
        Uload8x8 | Sload8x8 => types::I8X8,
        Uload16x4 | Sload16x4 => types::I16X4,
        Uload32x2 | Sload32x2 => types::I32X2,
        _ => fixed(ty),
    }
}

/// Which operand of a load, store or atomic is its address.
pub fn address_operand(opcode: Opcode) -> usize {
    usize::from(!opcode.can_load() || opcode == Opcode::AtomicStore)
}

impl Run<'_> {
    /// Runs a load, store or atomic, and gives the value that it read.
    pub(super) fn access(&mut self, inst: Inst, operands: [u128; 3]) -> Result<Held, End> {
        use Opcode::*;
        let dfg = &self.func.dfg;
        let data = &dfg.insts[inst];
        let opcode = data.opcode();
        let [x, y, z] = operands;
        let pointer = operands[address_operand(opcode)] as u64;
        let value = dfg.inst_results(inst).first();
        let value = *value.unwrap_or(&dfg.inst_args(inst)[0]);
        let whole = dfg.value_type(value);
        let ty = accessed_type(opcode, whole);
        let offset = data.load_store_offset().unwrap_or(0);
        let access = Access {
            inst,
            address: self.wrap(pointer.wrapping_add_signed(offset.into())),
            ty,
            flags: dfg.mem_flags[data.memflags().unwrap()],
            writes: opcode.can_store(),
        };
        let stored = self.held(value);
        let outcome = self.update(access, |old| match (opcode, data) {
            (_, &InstructionData::AtomicRmw { op, .. }) => Held {
                bits: modify(op, old.bits, y, ty.bits()),
                ..old
            },
            (AtomicCas, _) if old.bits == y => Held { bits: z, ..old },
            (AtomicCas, _) => old,
            _ => Held { bits: x, ..stored },
        });
        let old = match self.role {
            Role::Mispredicted(_) => {
                self.mispredicted_access(access.address, access.flags, outcome)
            }
            _ => outcome?,
        };
        Ok(old.map(|bits| match opcode {
            Sload8 | Sload16 | Sload32 => signed(bits, ty.bits()) as u128,
            _ => across(opcode, [bits, 0], ty, whole).unwrap_or(bits),
        }))
    }

    /// The `size` bytes at `address`, unless reaching for them faults.
    pub(super) fn locate(
        &mut self,
        address: u64,
        size: usize,
    ) -> Result<Option<(Area, Bytes<'_>)>, End> {
        if self.stack.is_near(address) {
            let bytes = self.stack.locate(address, size);
            let bytes = bytes.ok_or(End::Undefined("an access leaves its slot"))?;
            return Ok(Some((Area::Stack, bytes)));
        }
        let found = self.world.locate(address, size);
        let unwritten = None;
        Ok(found.map(|(area, contents)| {
            (
                area,
                Bytes {
                    contents,
                    unwritten,
                },
            )
        }))
    }

    /// Gives the value at `access`, and replaces it if the access writes.
    fn update(&mut self, access: Access, new: impl FnOnce(Held) -> Held) -> Result<Held, End> {
        let Access {
            address,
            ty,
            flags,
            writes,
            ..
        } = access;
        let size = ty.bytes() as usize;
        let order = self.world.machine.order(flags);
        let claimed = self.claimed_area(flags);
        let old_bounds = self.world.bounds();
        let is_original = matches!(self.role, Role::Original);
        let is_readonly = flags.readonly() && !self.ignores_readonly(flags);
        if flags.aligned() && !address.is_multiple_of(size as u64) {
            return Err(End::Undefined("an `aligned` access is not aligned"));
        }
        let is_claimed = claimed.is_some_and(|region| self.stack.claim(address, size, region));
        let Some((area, bytes)) = self.locate(address, size)? else {
            if writes && ty == types::I128 {
                self.store_first_half(access, new(Held::default()))?;
            }
            return Err(self.fault(access));
        };
        // A stray access must not reach what the world relies on.
        let needs_region = is_original && matches!(area, Area::Mailbox | Area::Bounds);
        let is_inside = |claimed| is_claimed || claimed == area && area != Area::Stack;
        if !claimed.map_or(!needs_region, is_inside) {
            return Err(End::Undefined("an access leaves its region"));
        }
        if is_readonly && area != Area::Constants {
            return Err(End::Undefined("a `readonly` load reads writable memory"));
        }
        if writes && area == Area::Constants {
            return Err(self.fault(access));
        }
        let old = Held {
            bits: number(bytes.contents),
            unwritten: bytes.unwritten.as_deref().map_or(0, number),
        };
        let old = old.map(|bits| in_order(bits, ty, order));
        if writes {
            let new = new(old).map(|bits| in_order(bits & mask(ty.bits()), ty, order));
            let contents = new.bits.to_le_bytes();
            bytes.contents.copy_from_slice(&contents[..size]);
            match bytes.unwritten {
                Some(marks) => marks.copy_from_slice(&new.unwritten.to_le_bytes()[..size]),
                None => self.stack.showed_garbage |= new.unwritten != 0,
            }
            let [heap, other] = self.world.bounds();
            if heap != old_bounds[0] || other < old_bounds[1] {
                return Err(End::Undefined("a store resizes the heap or lowers a bound"));
            }
        }
        Ok(old)
    }

    /// Whether `flags` name a writable region that the original function stores to.
    fn ignores_readonly(&self, flags: MemFlagsData) -> bool {
        let dfg = &self.func.dfg;
        let stores_there = |inst| {
            let data: &InstructionData = &dfg.insts[inst];
            data.opcode().can_store() && data.alias_region(dfg) == flags.alias_region()
        };
        self.claimed_area(flags)
            .is_some_and(|area| area != Area::Constants)
            && (!matches!(self.role, Role::Original)
                || instructions(self.func).into_iter().any(stores_there))
    }

    /// Back ends store an `i128` as two halves, and the second may be the one to fault.
    fn store_first_half(&mut self, access: Access, value: Held) -> Result<(), End> {
        let order = self.world.machine.order(access.flags);
        let half = value.map(|bits| in_order(bits, types::I128, order) & mask(64));
        let half = half.map(|bits| in_order(bits, types::I64, order));
        let ty = types::I64;
        self.update(
            Access { ty, ..access },
            &(|_| half) as &dyn Fn(Held) -> Held,
        )
        .map(drop)
        .or_else(|end| match end {
            End::Trapped(_) => Ok(()),
            _ => Err(end),
        })
    }

    pub(super) fn claimed_area(&self, flags: MemFlagsData) -> Option<Area> {
        let region = &self.func.dfg.alias_regions[flags.alias_region()?];
        Some(Area::ALL[region.user_id as usize])
    }

    fn fault(&mut self, access: Access) -> End {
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

fn number(bytes: &[u8]) -> u128 {
    let mut buffer = [0; 16];
    buffer[..bytes.len()].copy_from_slice(bytes);
    u128::from_le_bytes(buffer)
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
