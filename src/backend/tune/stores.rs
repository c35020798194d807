//! Stores of constants on x86-64. A plain `store` carries its constant as an
//! immediate, and a truncating one takes it from a register. One store is shorter
//! in the first way, and a run of stores of one number in the second.

use super::respell::rewrite;
use crate::budget;
use crate::editor::{Edit, Editor};
use crate::ir::access::Access;
use crate::ir::expr::{Expr, Operand, constant};
use crate::ir::width::Width;
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, Value};

#[derive(Default)]
pub(super) struct ConstantStores {
    /// Those since the last call or the start of the block: what each leaves in memory.
    run: Vec<(u64, Width, Inst)>,
}

impl ConstantStores {
    #[inline]
    pub fn note(&mut self, editor: &Editor, inst: Inst) {
        let dfg = &editor.func.dfg;
        if let InstructionData::Store { args, .. } = dfg.insts[inst]
            && let Some(bits) = constant(dfg, args[0])
            && let Some(width) = Access::of(dfg, inst).and_then(|store| Width::of_bytes(store.size))
            // A longer constant is in a register anyway.
            && (width < Width::W64 || i32::try_from(bits as i64).is_ok())
        {
            self.run.push((bits & width.mask(), width, inst));
        }
    }

    #[inline]
    pub fn end_run(&mut self, editor: &mut Editor) {
        if !self.run.is_empty() {
            self.run.sort_by_key(|store| store.0);
            for stores in self.run.chunk_by(|a, b| a.0 == b.0) {
                match is_shorter_from_a_register(stores) {
                    true => share_register(editor, stores),
                    false => stores
                        .iter()
                        .for_each(|&store| carry_immediate(editor, store)),
                }
            }
            self.run.clear();
        }
    }
}

fn has_quadword(stores: &[(u64, Width, Inst)]) -> bool {
    stores.iter().any(|store| store.1 == Width::W64)
}

fn is_shorter_from_a_register(stores: &[(u64, Width, Inst)]) -> bool {
    // A narrow register may need a prefix, which is as long as a byte's immediate.
    let saving = |store: &(u64, Width, Inst)| match store.1 {
        Width::W64 => 4,
        width => width.bits() / 8 - 1,
    };
    let setup = if stores[0].0 == 0 { 3 } else { 6 } + if has_quadword(stores) { 3 } else { 0 };
    stores.iter().map(saving).sum::<u32>() >= setup + budget::BYTES_FOR_A_REGISTER
}

fn set_store(edit: &mut Edit, store: Inst, to: Opcode, value: Value) {
    let mut data = edit.func.dfg.insts[store];
    if let InstructionData::Store { opcode, args, .. } = &mut data {
        (*opcode, args[0]) = (to, value);
    }
    edit.overwrite(store, data);
}

fn share_register(editor: &mut Editor, stores: &[(u64, Width, Inst)]) {
    let (bits, _, first) = stores[0];
    rewrite(
        editor,
        first,
        "one register is shorter than an immediate in each store",
        |edit| {
            let register = match has_quadword(stores) {
                // No truncating store is that wide, but an extension hides the constant.
                true => {
                    let extend = if bits as i64 >= 0 {
                        Opcode::Uextend
                    } else {
                        Opcode::Sextend
                    };
                    edit.compute(
                        first,
                        Width::W64,
                        Expr::Unary(extend, Width::W32, Operand::Const(bits)),
                    )
                }
                false => edit.constant(first, Width::W64, bits),
            };
            for &(_, width, store) in stores {
                let opcode = match width {
                    Width::W8 => Opcode::Istore8,
                    Width::W16 => Opcode::Istore16,
                    Width::W32 => Opcode::Istore32,
                    Width::W64 => Opcode::Store,
                };
                set_store(edit, store, opcode, register);
            }
        },
    );
}

fn carry_immediate(editor: &mut Editor, (bits, width, store): (u64, Width, Inst)) {
    if editor.func.dfg.insts[store].opcode() != Opcode::Store {
        rewrite(
            editor,
            store,
            "a store of the narrow constant takes an immediate",
            |edit| {
                let value = edit.constant(store, width, bits);
                set_store(edit, store, Opcode::Store, value);
            },
        );
    }
}
