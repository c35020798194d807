//! Every way to type an instruction that computes a value or accesses memory,
//! worked out from Cranelift's own constraints.

use super::evaluate::memory::address_operand;
use super::targets::{compile, describe};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::immediates::{Ieee16, Ieee32, Ieee64};
use cranelift_codegen::ir::instructions::{InstructionFormat as Format, ResolvedConstraint};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{
    AbiParam, AtomicRmwOp, Endianness, Function, Inst, InstBuilder, MemFlagsData, Opcode, TrapCode,
    Value,
};
use cranelift_codegen::isa::OwnedTargetIsa;
use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex, OnceLock};

/// An opcode with all of its types.
#[derive(Debug, PartialEq, Eq)]
pub struct Form {
    pub opcode: Opcode,
    control: Type,
    /// Without the address, if it has one.
    pub args: Vec<Type>,
    pub results: Vec<Type>,
    /// Which condition or atomic operation it has.
    variant: usize,
    index: usize,
}

/// What else an instruction needs, whichever of it the form takes.
#[derive(Clone, Copy)]
pub struct Details {
    /// A constant, the lanes of a shuffle, or the number of a lane.
    pub bits: u128,
    pub flags: MemFlagsData,
    pub address: (Value, i32),
    pub code: TrapCode,
}

/// All types of up to 128 bits. No back end has a wider one.
pub static TYPES: LazyLock<Vec<Type>> = LazyLock::new(|| {
    let lanes = [I8, I16, I32, I64, I128, F16, F32, F64, F128].into_iter();
    let types = lanes.flat_map(|lane| [1, 2, 4, 8, 16].map(|count| lane.by(count).unwrap()));
    types.filter(|ty| ty.bits() <= 128).collect()
});

/// In the order of their opcodes.
pub static FORMS: LazyLock<Vec<Form>> = LazyLock::new(|| {
    let forms = Opcode::all().iter().flat_map(|&opcode| forms_of(opcode));
    let numbered = forms
        .enumerate()
        .map(|(index, form)| Form { index, ..form });
    numbered.collect()
});

/// The forms of each opcode that has any.
pub static BY_OPCODE: LazyLock<Vec<&[Form]>> =
    LazyLock::new(|| FORMS.chunk_by(|a, b| a.opcode == b.opcode).collect());

/// Whether `ty` is one that WebAssembly has, or a scalar integer.
pub fn is_common(ty: Type) -> bool {
    !matches!(ty.lane_type(), F16 | F128) && (!ty.is_vector() || ty.bits() == 128)
}

/// How many conditions or operations `opcode` comes with. With none, it has no
/// forms: it is control flow, an address or the state of the machine.
fn variants(opcode: Opcode) -> usize {
    use Format::*;
    match opcode.format() {
        _ if opcode.is_call() || matches!(opcode, Opcode::SetPinnedReg | Opcode::ExtractVector) => {
            0
        }
        IntCompare => IntCC::all().len(),
        FloatCompare => FloatCC::all().len(),
        AtomicRmw => AtomicRmwOp::all().len(),
        Unary | Binary | Ternary | BinaryImm8 | TernaryImm8 | Shuffle | IntAddTrap => 1,
        UnaryImm | UnaryIeee16 | UnaryIeee32 | UnaryIeee64 | UnaryConst => 1,
        Load | Store | LoadNoOffset | StoreNoOffset | AtomicCas => 1,
        _ => 0,
    }
}

fn forms_of(opcode: Opcode) -> Vec<Form> {
    let constraints = opcode.constraints();
    let admitted = |constraint| match constraint {
        ResolvedConstraint::Bound(ty) => vec![ty],
        ResolvedConstraint::Free(set) => {
            TYPES.iter().copied().filter(|&t| set.contains(t)).collect()
        }
    };
    let controls = match constraints.ctrl_typeset() {
        _ if variants(opcode) == 0 => Vec::new(),
        // A widening load is typed by its address alone.
        Some(_)
            if opcode.can_load()
                && constraints.use_typevar_operand()
                && opcode.format() == Format::Load =>
        {
            vec![I64]
        }
        Some(set) => admitted(ResolvedConstraint::Free(set)),
        None => vec![INVALID],
    };
    let mut forms = Vec::new();
    for control in controls {
        let results = 0..constraints.num_fixed_results();
        let results: Vec<_> = results
            .map(|n| constraints.result_type(n, control))
            .collect();
        let mut lists = vec![Vec::new()];
        for n in 0..constraints.num_fixed_value_arguments() {
            if !accesses_memory(opcode) || n != address_operand(opcode) {
                let types = admitted(constraints.value_argument_constraint(n, control));
                let extend = |list: &Vec<Type>| {
                    types
                        .iter()
                        .map(|&ty| [&list[..], &[ty]].concat())
                        .collect::<Vec<_>>()
                };
                lists = lists.iter().flat_map(extend).collect();
            }
        }
        for args in lists {
            forms.extend((0..variants(opcode)).map(|variant| Form {
                opcode,
                control,
                args: args.clone(),
                results: results.clone(),
                variant,
                index: 0,
            }));
        }
    }
    forms.retain(Form::has_meaning);
    forms
}

pub fn accesses_memory(opcode: Opcode) -> bool {
    opcode.can_load() || opcode.can_store()
}

impl Form {
    pub fn types(&self) -> impl Iterator<Item = Type> {
        self.args.iter().chain(&self.results).copied()
    }

    /// The rules that Cranelift states in words, and not as constraints.
    fn has_meaning(&self) -> bool {
        use Opcode::*;
        let agree = |measure: fn(Type) -> u32| measure(self.args[0]) == measure(self.results[0]);
        self.types().all(|ty| ty.bits() <= 128)
            && match self.opcode {
                Bitcast => agree(Type::bits),
                FcvtToUint | FcvtToSint | FcvtToUintSat | FcvtToSintSat | X86Cvtt2dq
                | FcvtFromUint | FcvtFromSint => agree(Type::lane_count),
                Iconcat | Isplit => !self.control.is_vector(),
                _ => true,
            }
    }

    pub fn emit(&self, pos: &mut FuncCursor, args: &[Value], details: Details) -> Inst {
        let Self {
            opcode,
            control: ty,
            variant,
            ..
        } = *self;
        let Details {
            bits,
            mut flags,
            address: (pointer, offset),
            code,
        } = details;
        let dfg = &mut pos.func.dfg;
        if opcode == Opcode::Bitcast {
            let order = flags.explicit_endianness();
            let regroups = self.args[0].lane_count() != ty.lane_count();
            let order = order.or(regroups.then_some(Endianness::Little));
            let plain = MemFlagsData::new();
            flags = order.map_or(plain, |order| plain.with_endianness(order));
        }
        let takes_flags = accesses_memory(opcode) || opcode == Opcode::Bitcast;
        let flags = takes_flags.then(|| dfg.mem_flags.insert_unchecked(flags));
        let flags = || flags.unwrap();
        let lane = || (bits % u128::from(ty.lane_count())) as u8;
        let [x, y, z] = [0, 1, 2].map(|n| args.get(n).copied().unwrap_or(pointer));
        let (inst, _) = match opcode.format() {
            Format::Unary => pos.ins().Unary(opcode, ty, x),
            Format::Binary => pos.ins().Binary(opcode, ty, x, y),
            Format::Ternary => pos.ins().Ternary(opcode, ty, x, y, z),
            Format::BinaryImm8 => pos.ins().BinaryImm8(opcode, ty, lane(), x),
            Format::TernaryImm8 => pos.ins().TernaryImm8(opcode, ty, lane(), x, y),
            Format::IntAddTrap => pos.ins().IntAddTrap(opcode, ty, code, x, y),
            Format::IntCompare => pos
                .ins()
                .IntCompare(opcode, ty, IntCC::all()[variant], x, y),
            Format::FloatCompare => {
                (pos.ins()).FloatCompare(opcode, ty, FloatCC::all()[variant], x, y)
            }
            Format::Shuffle => {
                let lanes = bits.to_le_bytes().map(|index| index % 32);
                let lanes = dfg.immediates.push(lanes[..].into());
                pos.ins().Shuffle(opcode, ty, lanes, x, y)
            }
            Format::UnaryImm => {
                let bits = bits as u64 & (u64::MAX >> (64 - ty.bits()));
                pos.ins().UnaryImm(opcode, ty, (bits as i64).into())
            }
            Format::UnaryIeee16 => {
                (pos.ins()).UnaryIeee16(opcode, ty, Ieee16::with_bits(bits as _))
            }
            Format::UnaryIeee32 => {
                (pos.ins()).UnaryIeee32(opcode, ty, Ieee32::with_bits(bits as _))
            }
            Format::UnaryIeee64 => {
                (pos.ins()).UnaryIeee64(opcode, ty, Ieee64::with_bits(bits as _))
            }
            Format::UnaryConst => {
                let size = self.results[0].bytes() as usize;
                let constant = dfg.constants.insert(bits.to_le_bytes()[..size].into());
                pos.ins().UnaryConst(opcode, ty, constant)
            }
            Format::Load => pos.ins().Load(opcode, ty, flags(), offset.into(), pointer),
            Format::Store => pos
                .ins()
                .Store(opcode, ty, flags(), offset.into(), x, pointer),
            // A `bitcast` has an operand, and an `atomic_load` its address.
            Format::LoadNoOffset => pos.ins().LoadNoOffset(opcode, ty, flags(), x),
            Format::StoreNoOffset => pos.ins().StoreNoOffset(opcode, ty, flags(), x, pointer),
            Format::AtomicCas => pos.ins().AtomicCas(opcode, ty, flags(), pointer, x, y),
            _ => {
                let operation = AtomicRmwOp::all()[variant];
                (pos.ins()).AtomicRmw(opcode, ty, flags(), operation, pointer, x)
            }
        };
        inst
    }

    /// A function that loads the operands, and stores the results.
    fn alone(&self, pointer: Type) -> Function {
        let mut func = Function::new();
        func.signature.params.push(AbiParam::new(pointer));
        let block = func.dfg.make_block();
        let pointer = func.dfg.append_block_param(block, pointer);
        let mut pos = FuncCursor::new(&mut func);
        pos.insert_block(block);
        let flags = MemFlagsData::trusted();
        let args = self.args.iter().zip(0..);
        let args = args.map(|(&ty, n)| pos.ins().load(ty, flags, pointer, 16 * n));
        let args: Vec<_> = args.collect();
        // No back end may fold a load into the instruction, and so lower it another way.
        pos.ins().fence();
        let details = Details {
            bits: 0x0301,
            flags,
            address: (pointer, 0),
            code: TrapCode::INTEGER_OVERFLOW,
        };
        let inst = self.emit(&mut pos, &args, details);
        for result in pos.func.dfg.inst_results(inst).to_vec() {
            pos.ins().store(flags, result, pointer, 0);
        }
        pos.ins().return_(&[]);
        func
    }
}

/// Which forms a back end compiles. Each is tried when it is first asked about.
pub struct Lowering {
    isa: OwnedTargetIsa,
    known: Vec<OnceLock<bool>>,
}

impl Lowering {
    /// `isa` is at `opt_level=none`.
    pub fn of(isa: &OwnedTargetIsa) -> &'static Self {
        static ALL: Mutex<BTreeMap<String, &Lowering>> = Mutex::new(BTreeMap::new());
        let key = format!(
            "{} {}",
            describe(&**isa),
            isa.flags().enable_nan_canonicalization()
        );
        ALL.lock().unwrap().entry(key).or_insert_with(|| {
            let (isa, known) = (isa.clone(), vec![OnceLock::new(); FORMS.len()]);
            Box::leak(Box::new(Self { isa, known }))
        })
    }

    pub fn has(&self, form: &Form) -> bool {
        let compiles = || compile(&form.alone(self.isa.pointer_type()), &*self.isa).is_ok();
        *self.known[form.index].get_or_init(compiles)
    }

    /// Whether this is the back end that Cranelift calls `name`.
    pub fn is(&self, name: &str) -> bool {
        self.isa.name() == name
    }
}
