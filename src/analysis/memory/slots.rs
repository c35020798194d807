//! Finds the stack slots whose address never escapes.
//!
//! A slot is private if its address, with offsets added, is only ever the
//! pointer of a plain load or store. No call and no other pointer reaches it.

use crate::analysis::flow::Flow;
use crate::ir::access::Access;
use crate::ir::survey::Survey;
use cranelift_codegen::ir::{DebugTag, Function, Inst, InstructionData, Opcode, StackSlot, Value};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, SecondaryMap};

#[derive(Default, PartialEq)]
pub(crate) struct Slots {
    origin: SecondaryMap<Value, PackedOption<StackSlot>>,
    escaped: SecondaryMap<StackSlot, bool>,
    loaded: SecondaryMap<StackSlot, bool>,
    /// How many slots were studied.
    count: usize,
}

impl Slots {
    pub fn compute(&mut self, func: &Function, flow: &Flow, survey: Survey) {
        self.origin.clear();
        self.escaped.clear();
        self.loaded.clear();
        self.count = 0;
        if func.sized_stack_slots.is_empty() || survey.reads_frame || survey.has_stack_maps {
            return;
        }
        self.count = func.sized_stack_slots.len();
        for (slot, data) in &func.sized_stack_slots {
            if data.key.is_some() {
                self.escaped[slot] = true;
            }
        }
        for &block in &flow.rpo {
            for inst in func.layout.block_insts(block) {
                self.visit(func, inst);
            }
        }
    }

    fn visit(&mut self, func: &Function, inst: Inst) {
        let dfg = &func.dfg;
        for tag in func.debug_tags.get(inst) {
            if let DebugTag::StackSlot(slot) = *tag {
                self.escaped[slot] = true;
            }
        }
        match dfg.insts[inst] {
            InstructionData::StackAddr { stack_slot, .. } => {
                self.origin[dfg.first_result(inst)] = stack_slot.into()
            }
            InstructionData::Binary {
                opcode: Opcode::Iadd | Opcode::Isub,
                args: [base, offset],
            }
            | InstructionData::Binary {
                opcode: Opcode::Iadd,
                args: [offset, base],
            } if self.origin[base].is_some() && self.origin[offset].is_none() => {
                self.origin[dfg.first_result(inst)] = self.origin[base];
            }
            _ => match Access::of(dfg, inst) {
                Some(store) if store.is_store() => self.escape(store.value),
                Some(load) => self.origin[load.pointer]
                    .expand()
                    .into_iter()
                    .for_each(|slot| self.loaded[slot] = true),
                None => dfg.inst_values(inst).for_each(|value| self.escape(value)),
            },
        }
    }

    fn escape(&mut self, value: Value) {
        if let Some(slot) = self.origin[value].expand() {
            self.escaped[slot] = true;
        }
    }

    /// The private slot that `pointer` points into.
    #[inline]
    pub fn private(&self, pointer: Value) -> Option<StackSlot> {
        self.origin[pointer]
            .expand()
            .filter(|&slot| !self.escaped[slot])
    }

    pub fn all_private(&self) -> impl Iterator<Item = StackSlot> + Clone {
        (0..self.count)
            .map(StackSlot::new)
            .filter(|&slot| !self.escaped[slot])
    }

    pub fn is_loaded(&self, slot: StackSlot) -> bool {
        self.loaded[slot]
    }
}
