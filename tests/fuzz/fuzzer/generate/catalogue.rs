//! Instructions of any [form](Form), and values of the less usual types.

use super::super::evaluate::arithmetic::mask;
use super::super::evaluate::floats::infinity;
use super::super::evaluate::memory::accessed_type;
use super::super::forms::{BY_OPCODE, Details, Form, TYPES, accesses_memory, is_common};
use super::super::world::Area;
use super::dice::Dice;
use super::places::{Base, Place};
use super::{Dialect, Generator};
use cranelift_codegen::ir::types::{F32, F64, I8, I16, I32, I32X4, I64, I64X2};
use cranelift_codegen::ir::{
    DynamicStackSlotData, DynamicTypeData, Endianness, GlobalValueData, InstBuilder, MemFlagsData,
    Opcode, StackSlotKind, Type, Value,
};

/// How many opcodes are tried for one that fits.
const TRIES: usize = 24;

impl Dialect {
    pub fn admits(&self, form: &Form) -> bool {
        (self.has_odd_types || form.types().all(is_common))
            && self.lowering.is_none_or(|lowering| lowering.has(form))
    }

    /// A form for which `fits` holds. Each opcode is as likely as the next.
    fn draw(&self, dice: &mut Dice, fits: impl Fn(&Form) -> bool) -> Option<&'static Form> {
        (0..TRIES).find_map(|_| {
            let forms = dice.one_of(&BY_OPCODE).iter().filter(|form| fits(form));
            let forms: Vec<&Form> = forms.collect();
            let form = *forms.get(dice.below(forms.len().max(1)))?;
            self.admits(form).then_some(form)
        })
    }

    /// A few forms whose results can be each other's operands.
    pub(super) fn family(&self, dice: &mut Dice) -> Vec<&'static Form> {
        let is_usual = dice.percent(70);
        let first = self.draw(dice, |f| !is_usual || f.types().all(is_common));
        let mut forms = Vec::from_iter(first);
        for _ in 0..if forms.is_empty() {
            0
        } else {
            dice.one_of(&[1, 2, 4])
        } {
            let types: Vec<Type> = dice.one_of(&forms).types().collect();
            let ty = dice.one_of(&types);
            forms.extend(self.draw(dice, |form| form.results.first() == Some(&ty)));
        }
        forms
    }
}

impl Generator<'_> {
    /// An instruction of one of this function's forms.
    pub(super) fn any_form(&mut self) {
        if !self.profile.forms.is_empty() {
            let form = self.dice.one_of(&self.profile.forms);
            self.observe_form(form);
        }
    }

    pub(super) fn observe_form(&mut self, form: &Form) {
        let depth = self.dice.one_of(&[0, 1, 1, 2]);
        for result in self.instance(form, depth) {
            self.observe(result);
        }
    }

    fn instance(&mut self, form: &Form, depth: usize) -> Vec<Value> {
        let are_constant = self.dice.percent(20);
        let mut args: Vec<Value> = Vec::new();
        for &ty in &form.args {
            let twin = args.iter().copied().rfind(|&arg| self.type_of(arg) == ty);
            let mut makers = self.profile.forms.clone();
            makers.retain(|form| form.results.first() == Some(&ty));
            args.push(match (self.dice.below(8), twin) {
                (choice, _) if are_constant || choice == 0 => self.any_constant(ty),
                (1, Some(twin)) => twin,
                (2..6, _) if depth > 0 && !makers.is_empty() => {
                    let maker = self.dice.one_of(&makers);
                    self.instance(maker, depth - 1)[0]
                }
                _ => self.operand(ty),
            });
        }
        let results = self.emit(form, &args);
        self.scope.values.extend(&results);
        results
    }

    fn emit(&mut self, form: &Form, args: &[Value]) -> Vec<Value> {
        let ty = form.results.first().or(form.args.first()).copied().unwrap();
        let mut details = Details {
            bits: self.edge_bits(ty),
            flags: MemFlagsData::new(),
            address: (self.arena, 0),
            code: self.trap_code(),
        };
        if form.opcode.other_side_effects() && accesses_memory(form.opcode) {
            let offset = self.dice.detail(&[0, 16]);
            let place = Place::field(Base::Area(Area::Left), offset, ty);
            (details.address.0, details.flags) = self.address_in_one(place);
        } else if accesses_memory(form.opcode) {
            let place = self.place().with_type(accessed_type(form.opcode, ty));
            let place = if self.dice.percent(70) {
                place.masked()
            } else {
                place
            };
            details.address = self.address(place.aside());
            details.flags = self.flags(place, form.opcode.can_store());
        } else if form.opcode == Opcode::Bitcast && !self.is_lowered() && self.dice.percent(25) {
            details.flags.set_endianness(Endianness::Big);
        } else if matches!(form.opcode, Opcode::Extractlane | Opcode::Insertlane) {
            details.bits = self.dice.detail_below(16) as u128;
        } else if form.opcode == Opcode::Shuffle {
            details.bits = self.shuffle_lanes();
        }
        let inst = form.emit(&mut self.pos, args, details);
        self.pos.func.dfg.inst_results(inst).to_vec()
    }

    /// Bytes that move in groups, often to where they were or all from one place.
    fn shuffle_lanes(&mut self) -> u128 {
        let width = self.dice.one_of(&[1, 2, 4, 8, 16]);
        let (first, step) = (
            self.dice.detail_below(32),
            self.dice.detail(&[0, 1, 1, 3, 31]),
        );
        let byte = |i: usize| (((first + i / width * step) * width + i % width) % 32) as u8;
        u128::from_le_bytes(std::array::from_fn(byte))
    }

    /// The bits of a constant whose lanes are near an edge of their type.
    pub(super) fn edge_bits(&mut self, ty: Type) -> u128 {
        let bits = ty.lane_bits();
        let lane = |g: &mut Self| match ty.lane_type().is_int() {
            true => g.number(ty.lane_type()) as u128 & mask(bits),
            false => g.float_bits(bits),
        };
        let (first, is_uniform) = (lane(self), self.dice.percent(50));
        (1..ty.lane_count()).fold(first, |all, index| {
            all | if is_uniform { first } else { lane(self) } << (index * bits)
        })
    }

    fn float_bits(&mut self, bits: u32) -> u128 {
        let infinity = infinity(bits);
        let unit = 1 << infinity.trailing_zeros();
        let one = infinity >> 1 & infinity;
        let power = self
            .dice
            .detail(&[1, 1, 2, 7, 8, 15, 23, 24, 31, 32, 52, 53, 63, 64]);
        let magnitude = match self.dice.detail_below(16) {
            0..3 => 0,
            3..5 => one,
            5 => one - unit,
            6 => one + unit + unit / 4,
            7 => one + unit / 2,
            8 => infinity,
            9 => infinity + self.dice.detail(&[1, unit / 2, unit / 2 + 5]),
            10 => self.dice.detail(&[1, unit - 1, unit, infinity - 1]),
            11 => one + u128::from(self.dice.seed()) % (4 * unit),
            _ => one + power * unit - self.dice.detail(&[0, 0, 1]),
        };
        magnitude & mask(bits - 1) | self.dice.detail(&[0, 0, 1]) << (bits - 1)
    }

    fn form_of(&self, opcode: Opcode, ty: Type) -> Option<&'static Form> {
        let forms = BY_OPCODE.iter().find(|forms| forms[0].opcode == opcode)?;
        let form = forms.iter().find(|form| form.results == [ty])?;
        self.dialect.admits(form).then_some(form)
    }

    /// A constant, or failing that some value that is loaded.
    pub(super) fn any_constant(&mut self, ty: Type) -> Value {
        use Opcode::{F16const, F32const, F64const, F128const, Splat, Vconst};
        if ty.is_int() {
            return self.some_constant(ty);
        }
        if let Some(splat) = self.form_of(Splat, ty).filter(|_| self.dice.percent(35)) {
            let lane = self.any_constant(ty.lane_type());
            return self.emit(splat, &[lane])[0];
        }
        let opcodes = [F32const, F64const, Vconst, F16const, F128const];
        match opcodes
            .into_iter()
            .find_map(|opcode| self.form_of(opcode, ty))
        {
            Some(form) => self.emit(form, &[])[0],
            None => self.loaded_operand(ty),
        }
    }

    pub(super) fn loaded_operand(&mut self, ty: Type) -> Value {
        let area = self.dice.one_of(&[Area::Left, Area::Constants]);
        let offset = self.dice.detail(&[0, 16, 32]);
        self.load_whole(Place::field(Base::Area(area), offset, ty))
    }

    /// A value of a type that not every back end can compute with.
    pub(super) fn odd_operand(&mut self, ty: Type) -> Value {
        match (self.dice.below(4), self.recent(|t| t == ty)) {
            (0 | 1, Some(value)) => value,
            (2, _) => self.any_constant(ty),
            _ => self.loaded_operand(ty),
        }
    }

    /// The bytes of `value` as one or two integers, by way of memory. A lane may be
    /// observed on the way.
    pub(super) fn bytes_of(&mut self, value: Value) -> Vec<Value> {
        let place = self.park(value);
        let lane = place.ty.lane_type();
        if place.ty.is_vector()
            && self.form_of(Opcode::Load, lane).is_some()
            && self.dice.percent(50)
        {
            let index = self.dice.detail_below(place.ty.lane_count() as usize) as u8;
            self.read(Place::field(place.base, index * lane.bytes() as u8, lane));
        }
        let ty = [I64, I32, I16]
            .into_iter()
            .find(|ty| ty.bytes() <= place.ty.bytes());
        let offsets = (0..place.ty.bytes() as u8).step_by(8);
        let part = |offset| Place::field(place.base, offset, ty.unwrap());
        offsets
            .map(|offset| self.load_whole(part(offset)))
            .collect()
    }

    /// Stores a value of any type, and loads one of its lanes or some other part.
    pub(super) fn part_of_stored_value(&mut self) {
        let ty = self.dice.one_of(&TYPES);
        let part = self
            .dice
            .one_of(&[ty.lane_type(), ty.lane_type(), I8, I32, I64, F32]);
        let has = |ty| self.form_of(Opcode::Load, ty).is_some();
        if !has(ty) || !has(part) || part.bytes() > ty.bytes() {
            return;
        }
        let base = match self.dice.percent(70) {
            true => Base::Slot(self.new_slot(16)),
            false => Base::Area(Area::Right),
        };
        let mut place = Place::field(base, 0, ty);
        match self.dice.below(3) {
            0 if !self.is_lowered() => place = place.in_order(Endianness::Big),
            1 => place = place.in_order(Endianness::Little),
            _ => {}
        }
        let value = self.operand(ty);
        self.store(place, value);
        let index = self.dice.detail_below((ty.bytes() / part.bytes()) as usize);
        place.offset = (index as u32 * part.bytes()) as u8;
        self.read(place.with_type(part));
    }

    /// Stores a float, and loads its bits.
    pub(super) fn punned_float(&mut self) {
        let ty = self.dice.one_of(&[F32, F64]);
        let value = self.loaded_operand(ty);
        let place = self.park(value);
        self.read(place.with_type(ty.as_int()));
    }

    /// Vectors whose size only the back end knows, in registers and in a slot.
    pub(super) fn dynamic_vectors(&mut self) {
        let is_known = self.dialect.lowering.is_none_or(|l| l.is("aarch64"));
        if !is_known || !self.dialect.has_odd_types {
            return;
        }
        let fixed = self.dice.one_of(&[I32X4, I64X2]);
        let func = &mut *self.pos.func;
        let mut declared = func.dfg.dynamic_types.iter();
        let declared = declared.find(|(_, data)| data.base_vector_ty == fixed);
        let name = declared.map(|(name, _)| name).unwrap_or_else(|| {
            let scale = GlobalValueData::DynScaleTargetConst { vector_type: fixed };
            let scale = func.create_global_value(scale);
            func.dfg.make_dynamic_ty(DynamicTypeData::new(fixed, scale))
        });
        let slot = DynamicStackSlotData::new(StackSlotKind::ExplicitDynamicSlot, name);
        let (slot, ty) = (
            func.create_dynamic_stack_slot(slot),
            fixed.vector_to_dynamic().unwrap(),
        );
        let [x, y] = [0; 2].map(|_| {
            let lane = self.operand(fixed.lane_type());
            self.pos.ins().splat(ty, lane)
        });
        let (opcode, y) = (
            self.dice.detail(&[Opcode::Iadd, Opcode::Isub]),
            self.dice.one_of(&[x, y]),
        );
        let mut value = self.binary(opcode, x, y);
        if self.dice.percent(60) {
            let pointer = self.pointer_type();
            let address = self.pos.ins().dynamic_stack_addr(pointer, slot);
            let flags = self.region_flags(Area::Stack).with_notrap();
            self.pos.ins().store(flags, value, address, 0);
            if self.dice.percent(50) {
                let (word, offset) = (self.operand(I32), self.dice.detail(&[0, 4, 12]));
                self.pos.ins().store(flags, word, address, offset);
            }
            value = self.pos.ins().load(ty, flags, address, 0);
        }
        let value = self.pos.ins().extract_vector(value, 0);
        self.observe(value);
    }
}
