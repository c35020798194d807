//! Loads, stores, copies and fills.

use super::program::check_address_width;
use super::{Event, Machine, Role, Stop, decide, trap_if};
use crate::prove::memory::{Memory, Place};
use crate::prove::path::{Access, Path};
use crate::prove::term::{MEMORY, Op, Term, Terms, ones};
use cranelift_codegen::ir::{Endianness, Inst, MemFlagsData, Opcode, Type, types};

/// A copy or a fill of at most this many bytes is followed byte by byte.
const SHORT_BYTES: u128 = 512;

/// What a copy or a fill writes.
pub(super) enum Source {
    /// The bytes at an address, and whether they may overlap the destination in part.
    Address(Term, bool),
    Byte(Term),
}

impl Machine<'_> {
    pub(super) fn load(&mut self, inst: Inst, base: Term, path: &mut Path) -> Result<Term, Stop> {
        let (t, flags, ty) = (path.t, self.flags(inst), self.result_type(inst)?);
        let opcode = self.program.func.dfg.insts[inst].opcode();
        let (stored, is_signed) = stored_type(opcode, ty);
        let (place, length) = (
            self.place(inst, base, t),
            t.like(base, stored.bytes().into()),
        );
        if let Some(code) = flags.trap_code() {
            trap_if(path, t.not(accessible(t, &place, length, false)), code)?;
        }
        let mut access = self.touch(inst, place, length, false, path)?;
        access.readonly = flags.readonly();
        let bytes = match access.readonly && place.slot.is_none() {
            true => Memory::new(t).read(t, &place, stored.bytes() as usize),
            false => self.memory.read(t, &place, stored.bytes() as usize),
        };
        let mut value = self.in_order(t, flags, stored, t.concat(&bytes));
        if stored != ty {
            let lanes = t.pieces(value, stored.lane_bits()).into_iter();
            let lanes = lanes.map(|lane| t.extend(is_signed, lane, ty.lane_bits()));
            value = t.concat(&lanes.collect::<Vec<_>>());
        }
        access.value = Some(value);
        if opcode == Opcode::Load && ty.is_int() {
            self.keep_promise(flags, &mut access, value, path);
        }
        self.record(access, path);
        Ok(value)
    }

    pub(super) fn store(
        &mut self,
        inst: Inst,
        value: Term,
        base: Term,
        path: &mut Path,
    ) -> Result<(), Stop> {
        let (t, dfg, flags) = (path.t, &self.program.func.dfg, self.flags(inst));
        let ty = dfg.value_type(dfg.inst_args(inst)[0]);
        let (stored, _) = stored_type(dfg.insts[inst].opcode(), ty);
        let image = self.in_order(t, flags, stored, t.truncate(value, stored.bits()));
        let (place, bytes) = (self.place(inst, base, t), t.pieces(image, 8));
        let length = t.like(base, bytes.len() as u128);
        if let Some(code) = flags.trap_code() {
            // An `i128` goes in two halves, and the second may fault.
            let first = if stored == types::I128 {
                8
            } else {
                bytes.len()
            };
            trap_if(
                path,
                t.not(accessible(t, &place, t.like(base, first as u128), true)),
                code,
            )?;
            if !decide(path, accessible(t, &place, length, true), false)? {
                self.memory.write(t, &place, &bytes[..first]);
                return Err(Event::trap(code));
            }
        }
        let access = self.touch(inst, place, length, true, path)?;
        self.record(access, path);
        self.memory.write(t, &place, &bytes);
        Ok(())
    }

    /// `Memcpy`, `Memmove` or `Memset`. None of them may fault.
    pub(super) fn write_range(
        &mut self,
        inst: Inst,
        (destination, length): (Term, Term),
        source: Source,
        path: &mut Path,
    ) -> Result<(), Stop> {
        let (t, to) = (path.t, Place::new(path.t, destination, None));
        let short = t.value(length).filter(|&length| length <= SHORT_BYTES);
        let access = self.touch(inst, to, length, true, path)?;
        self.record(access, path);
        let (op, args) = match (source, short) {
            (Source::Byte(byte), Some(length)) => {
                self.memory.write(t, &to, &vec![byte; length as usize]);
                return Ok(());
            }
            (Source::Byte(byte), None) => (Op::Fill, vec![destination, length, byte]),
            (Source::Address(address, may_overlap), _) => {
                let from = Place::new(t, address, None);
                let access = self.touch(inst, from, length, false, path)?;
                self.record(access, path);
                if !may_overlap && from.may_alias(&to) {
                    let apart = t.disjoint((destination, length), (address, length));
                    self.rely_on(t.or(apart, t.eq(destination, address)), inst, path)?;
                }
                if let Some(length) = short {
                    let bytes = self.memory.read(t, &from, length as usize);
                    self.memory.write(t, &to, &bytes);
                    return Ok(());
                }
                let memory = self.memory.seen_from(t, &from);
                (Op::Copy, vec![destination, length, memory, address])
            }
        };
        self.memory.write_bulk(&to, t.build(op, MEMORY, &args));
        Ok(())
    }

    /// A store of one type and a load of another.
    pub(super) fn bitcast(&self, inst: Inst, value: Term, path: &Path) -> Result<Term, Stop> {
        let (t, dfg, flags) = (path.t, &self.program.func.dfg, self.flags(inst));
        let (from, to) = (
            dfg.value_type(dfg.inst_args(inst)[0]),
            self.result_type(inst)?,
        );
        Ok(match from.lane_count() == to.lane_count() {
            true => value,
            false => self.in_order(t, flags, to, self.in_order(t, flags, from, value)),
        })
    }

    fn flags(&self, inst: Inst) -> MemFlagsData {
        let dfg = &self.program.func.dfg;
        (dfg.insts[inst].memflags()).map_or(MemFlagsData::new(), |flags| dfg.mem_flags[flags])
    }

    fn place(&self, inst: Inst, base: Term, t: &Terms) -> Place {
        let dfg = &self.program.func.dfg;
        let offset = dfg.insts[inst].load_store_offset().unwrap_or(0);
        let region = self.flags(inst).alias_region();
        let region = region.map(|region| dfg.alias_regions[region].user_id);
        Place::new(t, t.offset(base, i64::from(offset) as u64), region)
    }

    /// Turns a value into its bytes with the first lowest, or back.
    fn in_order(&self, t: &Terms, flags: MemFlagsData, ty: Type, value: Term) -> Term {
        let world = self.program.world;
        if flags.endianness(world.byte_order) == Endianness::Little {
            return value;
        }
        // Some machines reverse each lane of a vector, and some the whole.
        let whole = t.reverse(value, 8);
        let each_lane = t.reverse(whole, ty.lane_bits());
        match world.has_lanes_in_order {
            true => each_lane,
            false => t.ite(t.unknown("lanes in order", 1, &[]), each_lane, whole),
        }
    }

    /// Relies on all that an access needs in order to mean anything.
    fn touch(
        &mut self,
        inst: Inst,
        place: Place,
        length: Term,
        write: bool,
        path: &mut Path,
    ) -> Result<Access, Stop> {
        let (t, address) = (path.t, place.address(path.t));
        check_address_width(t.width(address), path)?;
        if let Some(bit) = place.slot {
            let slot = &path.slots[bit as usize];
            let size = t.like(address, self.slot_at(bit, path).0.into());
            self.rely_on(
                t.within((address, length), (slot.address, size)),
                inst,
                path,
            )?;
        } else {
            self.exposed |= place.reach;
            self.rely_on(accessible(t, &place, length, write), inst, path)?;
            if self.flags(inst).aligned() {
                let low_bits = t.sub(length, t.like(length, 1));
                self.rely_on(t.is_zero(t.and(address, low_bits)), inst, path)?;
            }
        }
        Ok(Access {
            place,
            length,
            write,
            readonly: false,
            ground: self.memory.ground(t, &place),
            value: None,
            is_promised: false,
        })
    }

    fn record(&self, access: Access, path: &mut Path) {
        if self.program.role == Role::Before {
            path.record(access);
        }
    }

    /// Assumes what a bound promise says of a loaded `value`.
    fn keep_promise(&self, flags: MemFlagsData, access: &mut Access, value: Term, path: &mut Path) {
        let (t, program) = (path.t, self.program);
        let Some(region) = flags.alias_region() else {
            return;
        };
        let description = &program.func.dfg.alias_regions[region].description;
        let promises = program
            .world
            .bounds
            .iter()
            .filter(|bound| bound.region == *description);
        let minima = promises.map(|bound| u128::from(bound.at_least));
        let Some(least) = minima.filter(|&least| least <= ones(t.width(value))).max() else {
            return;
        };
        // The second version may load ahead of its turn, so its loads are in no order.
        if program.role == Role::After {
            return;
        }
        access.is_promised = true;
        let mut facts = vec![t.ule(t.like(value, least), value)];
        for earlier in path.accesses().iter().filter(|earlier| earlier.is_promised) {
            if let Some(old) = earlier.value.filter(|_| earlier.length == access.length) {
                let is_same = t.eq(earlier.place.address(t), access.place.address(t));
                facts.push(t.implies(is_same, t.ule(old, value)));
            }
        }
        path.assume(t.all(&facts));
    }
}

fn accessible(t: &Terms, place: &Place, length: Term, write: bool) -> Term {
    match place.slot {
        Some(_) => t.truth(true),
        None => t.build(Op::Accessible { write }, 1, &[place.address(t), length]),
    }
}

/// The type in memory of a load or a store of `ty`, and whether a load extends its sign.
fn stored_type(opcode: Opcode, ty: Type) -> (Type, bool) {
    match opcode {
        Opcode::Uload8 | Opcode::Istore8 => (types::I8, false),
        Opcode::Uload16 | Opcode::Istore16 => (types::I16, false),
        Opcode::Uload32 | Opcode::Istore32 => (types::I32, false),
        Opcode::Sload8 => (types::I8, true),
        Opcode::Sload16 => (types::I16, true),
        Opcode::Sload32 => (types::I32, true),
        Opcode::Uload8x8 => (types::I8X8, false),
        Opcode::Uload16x4 => (types::I16X4, false),
        Opcode::Uload32x2 => (types::I32X2, false),
        Opcode::Sload8x8 => (types::I8X8, true),
        Opcode::Sload16x4 => (types::I16X4, true),
        Opcode::Sload32x2 => (types::I32X2, true),
        _ => (ty, false),
    }
}
