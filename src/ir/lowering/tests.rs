//! Compiles every opcode and type that `lowers` allows.

use super::lowers;
use crate::ir::target::Target;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::immediates::{Ieee16, Ieee32, Ieee64};
use cranelift_codegen::ir::instructions::{InstructionFormat, ResolvedConstraint};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{
    AbiParam, Endianness, Function, Inst, InstBuilder, InstructionData, MemFlagsData, Opcode,
    StackSlotData, StackSlotKind, TrapCode, Value,
};
use cranelift_codegen::isa::{self, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_codegen::{Context, verify_function};
use std::panic::{AssertUnwindSafe, catch_unwind};

const TRIPLES: [&str; 5] = ["x86_64", "aarch64", "riscv64gc", "s390x", "pulley64"];
const TYPES: [Type; 19] = [
    I8, I16, I32, I64, I128, F16, F32, F64, F128, I8X16, I16X8, I32X4, I64X2, F16X8, F32X4, F64X2,
    I8X8, I32X2, F32X2,
];

/// The baseline CPU. That of riscv64 gets vectors only if the function has them.
fn baseline(triple: &str, has_vectors: bool) -> OwnedTargetIsa {
    let mut flags = settings::builder();
    flags.enable("enable_llvm_abi_extensions").unwrap();
    flags.enable("enable_multi_ret_implicit_sret").unwrap();
    let mut builder = isa::lookup_by_name(triple).unwrap();
    if has_vectors && triple == "riscv64gc" {
        builder.enable("has_v").unwrap();
    }
    builder.finish(settings::Flags::new(flags)).unwrap()
}

/// Each choice of types for the operands of `opcode`.
fn operand_types(opcode: Opcode, control: Type) -> Vec<Vec<Type>> {
    let constraints = opcode.constraints();
    let mut choices = vec![Vec::new()];
    for position in 0..constraints.num_fixed_value_arguments() {
        let is_address = opcode.can_load() || opcode.can_store() && position == 1;
        let fits = |ty: &Type| match constraints.value_argument_constraint(position, control) {
            _ if is_address => *ty == I64,
            ResolvedConstraint::Bound(bound) => bound == *ty,
            ResolvedConstraint::Free(set) => set.contains(*ty),
        };
        let extend = |start: Vec<Type>| {
            let types = TYPES.into_iter().filter(fits);
            types.map(move |ty| [start.as_slice(), &[ty]].concat())
        };
        choices = choices.into_iter().flat_map(extend).collect();
    }
    choices
}

/// The instructions with this opcode and these operands, if an edit can make any.
fn forms(func: &mut Function, opcode: Opcode, values: &[Value]) -> Vec<InstructionData> {
    use InstructionData::*;
    let at = |position| values.get(position).copied().unwrap_or(Value::from_u32(0));
    let (arg, args, offset) = (at(0), [at(0), at(1)], 8.into());
    let plain = MemFlagsData::new();
    let orders = [Endianness::Little, Endianness::Big].map(|order| plain.with_endianness(order));
    let flags = [plain, MemFlagsData::trusted(), orders[0], orders[1]];
    let flags = flags.map(|flags| func.dfg.mem_flags.insert(flags).unwrap());
    let code = TrapCode::INTEGER_OVERFLOW;
    vec![match opcode.format() {
        InstructionFormat::Unary => Unary { opcode, arg },
        InstructionFormat::Binary => Binary { opcode, args },
        InstructionFormat::Ternary => Ternary {
            opcode,
            args: [at(0), at(1), at(2)],
        },
        InstructionFormat::BinaryImm8 => BinaryImm8 {
            opcode,
            arg,
            imm: 1,
        },
        InstructionFormat::TernaryImm8 => TernaryImm8 {
            opcode,
            args,
            imm: 1,
        },
        InstructionFormat::IntAddTrap => IntAddTrap { opcode, args, code },
        InstructionFormat::CondTrap => CondTrap { opcode, arg, code },
        InstructionFormat::Load => {
            return flags
                .map(|flags| Load {
                    opcode,
                    arg,
                    flags,
                    offset,
                })
                .into();
        }
        InstructionFormat::Store => {
            return flags
                .map(|flags| Store {
                    opcode,
                    args,
                    flags,
                    offset,
                })
                .into();
        }
        InstructionFormat::LoadNoOffset => {
            return flags
                .map(|flags| LoadNoOffset { opcode, arg, flags })
                .into();
        }
        InstructionFormat::UnaryImm => UnaryImm {
            opcode,
            imm: 77.into(),
        },
        InstructionFormat::UnaryIeee16 => UnaryIeee16 {
            opcode,
            imm: Ieee16::with_bits(77),
        },
        InstructionFormat::UnaryIeee32 => UnaryIeee32 {
            opcode,
            imm: Ieee32::with_bits(77),
        },
        InstructionFormat::UnaryIeee64 => UnaryIeee64 {
            opcode,
            imm: Ieee64::with_bits(77),
        },
        InstructionFormat::UnaryConst => {
            let constant_handle = func
                .dfg
                .constants
                .insert((1..=16).collect::<Vec<u8>>().into());
            UnaryConst {
                opcode,
                constant_handle,
            }
        }
        InstructionFormat::StackAddr => {
            let slot = StackSlotData::new(StackSlotKind::ExplicitSlot, 16, 3);
            StackAddr {
                opcode,
                stack_slot: func.create_sized_stack_slot(slot),
                offset,
            }
        }
        InstructionFormat::Brif => {
            let exit = func.layout.last_block().unwrap();
            Brif {
                opcode,
                arg,
                blocks: [exit; 2].map(|to| func.dfg.block_call(to, &[])),
            }
        }
        InstructionFormat::IntCompare => {
            let compare = |&cond| IntCompare { opcode, cond, args };
            return IntCC::all().iter().map(compare).collect();
        }
        _ => return Vec::new(),
    }]
}

/// Functions that return the results of one such instruction. Back ends have
/// rules of their own for a constant operand, so one may be `constant`.
fn samples(
    opcode: Opcode,
    control: Type,
    types: &[Type],
    constant: Option<usize>,
) -> Vec<(Function, Inst)> {
    let mut func = Function::new();
    let [entry, exit] = [(); 2].map(|()| func.dfg.make_block());
    let mut cursor = FuncCursor::new(&mut func);
    cursor.insert_block(entry);
    cursor.func.layout.append_block(exit);
    let mut values = Vec::new();
    for (position, &ty) in types.iter().enumerate() {
        cursor.func.signature.params.push(AbiParam::new(ty));
        let param = cursor.func.dfg.append_block_param(entry, ty);
        values.push(if constant == Some(position) {
            cursor.ins().iconst(ty, 5)
        } else {
            param
        });
    }
    let forms = forms(&mut func, opcode, &values);
    let finish = |data| {
        let mut func = func.clone();
        let inst = func.dfg.make_inst(data);
        func.dfg.make_inst_results(inst, control);
        func.layout.append_inst(inst, entry);
        let results = func.dfg.inst_results(inst).to_vec();
        func.signature.returns = results
            .iter()
            .map(|&v| AbiParam::new(func.dfg.value_type(v)))
            .collect();
        if !opcode.is_branch() {
            FuncCursor::new(&mut func)
                .at_bottom(entry)
                .ins()
                .jump(exit, &[]);
        }
        FuncCursor::new(&mut func)
            .at_bottom(exit)
            .ins()
            .return_(&results);
        (func, inst)
    };
    forms.into_iter().map(finish).collect()
}

fn all_samples(opcode: Opcode) -> Vec<(Function, Inst)> {
    let controls = match opcode.constraints().ctrl_typeset() {
        Some(set) => TYPES.into_iter().filter(|&ty| set.contains(ty)).collect(),
        None => vec![INVALID],
    };
    let mut all = Vec::new();
    for control in controls {
        for types in operand_types(opcode, control) {
            let words = (0..types.len()).filter(|&at| [I8, I16, I32, I64].contains(&types[at]));
            for constant in words.map(Some).chain([None]) {
                all.extend(samples(opcode, control, &types, constant));
            }
        }
    }
    all
}

/// Whether `func` compiles, and to code that calls no library.
fn compiles(func: &Function, isa: &OwnedTargetIsa) -> bool {
    let mut context = Context::for_function(func.clone());
    let compile = || {
        let code = context.compile(&**isa, &mut Default::default());
        code.is_ok_and(|code| code.buffer.relocs().is_empty())
    };
    catch_unwind(AssertUnwindSafe(compile)).unwrap_or(false)
}

#[test]
fn all_that_is_allowed_compiles_without_a_library_call() {
    let isas = TRIPLES.map(|triple| [false, true].map(|vectors| baseline(triple, vectors)));
    let (mut compiled, mut failures) = (0, Vec::new());
    // The one left out takes only dynamic vectors.
    for &opcode in Opcode::all()
        .iter()
        .filter(|&&opcode| opcode != Opcode::ExtractVector)
    {
        for (func, inst) in all_samples(opcode) {
            let dfg = &func.dfg;
            let result = dfg.inst_results(inst).first().map(|&v| dfg.value_type(v));
            let allows = |target| lowers(target, dfg, &dfg.insts[inst], result);
            let has_vectors = dfg.values().any(|value| dfg.value_type(value).is_vector());
            for isa in isas.iter().map(|isa| &isa[usize::from(has_vectors)]) {
                let target = Target::of(isa.triple().architecture);
                if (allows(None) || allows(Some(target))) && verify_function(&func, &**isa).is_ok()
                {
                    compiled += 1;
                    if !compiles(&func, isa) {
                        let inst = dfg.display_inst(inst);
                        failures.push(format!("{target:?}: {inst} in {}", func.signature));
                    }
                }
            }
        }
    }
    assert!(compiled > 5000, "only {compiled} samples were allowed");
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
