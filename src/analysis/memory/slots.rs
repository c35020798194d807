//! Which pointers point into which stack slot, and who else can reach each slot.
//!
//! A slot is private if its address, with offsets added, is only ever the pointer
//! of a plain load or store, or of a copy or fill. Any other use lets it escape.

use crate::analysis::flow::Flow;
use crate::ir::access::Access;
use crate::ir::callees::{BulkKind, Callees};
use crate::ir::control::for_each_operand;
use crate::ir::expr::constant;
use crate::ir::survey::Survey;
use cranelift_codegen::ir::{
    Block, DebugTag, Function, Inst, InstructionData, Opcode, StackSlot, Value,
};
use cranelift_entity::{EntityRef, SecondaryMap};

/// Where a pointer points.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Origin {
    pub slot: StackSlot,
    /// `None` if it is not a constant.
    pub offset: Option<i32>,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Exposure {
    /// A collector, a debugger or the function's own frame pointer finds it.
    Public,
    /// Others may know its address from this instruction on, counted in reverse
    /// postorder. No earlier one can run after it has escaped.
    EscapesAt(u32),
    #[default]
    Private,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Use {
    Read,
    Write,
    Escape,
}

/// An instruction that uses a slot, other than to compute an address.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Reference {
    pub inst: Inst,
    pub block: Block,
    pub origin: Origin,
    pub usage: Use,
}

#[derive(Default)]
pub(crate) struct Slots {
    /// What each callee does with an address, and with memory.
    pub callees: Callees,
    /// In reverse postorder. A copy's read comes before its write.
    pub references: Vec<Reference>,
    /// Each `stack_addr`.
    pub addresses: Vec<(StackSlot, Inst)>,
    origins: SecondaryMap<Value, Option<Origin>>,
    exposures: SecondaryMap<StackSlot, Exposure>,
    is_read: SecondaryMap<StackSlot, bool>,
    are_exposed: bool,
    /// How many slots and values the function had.
    count: usize,
    values: usize,
}

/// A refused edit leaves values behind, and changes nothing else.
impl PartialEq for Slots {
    fn eq(&self, other: &Self) -> bool {
        (&self.references, &self.origins, &self.exposures)
            == (&other.references, &other.origins, &other.exposures)
    }
}

impl Slots {
    pub fn compute(&mut self, func: &Function, flow: &Flow, survey: Survey, callees: &Callees) {
        self.callees.clone_from(callees);
        self.references.clear();
        self.addresses.clear();
        self.origins.clear();
        self.exposures.clear();
        self.is_read.clear();
        self.are_exposed = false;
        self.count = func.sized_stack_slots.len();
        self.values = func.dfg.num_values();
        if self.count == 0 {
            return;
        }
        for (slot, data) in &func.sized_stack_slots {
            if data.key.is_some() || survey.reads_frame {
                self.exposures[slot] = Exposure::Public;
            }
        }
        // The first instruction of the cycles that are open, and their last block.
        let mut cycles: Option<(u32, u32)> = None;
        let mut position = 0;
        for (&block, index) in flow.rpo.iter().zip(0..) {
            cycles = cycles.filter(|&(_, last)| last >= index);
            if let Some(edge) = flow
                .incoming(block)
                .last()
                .filter(|edge| flow.is_back_edge(edge.from, block))
            {
                let (first, last) = cycles.unwrap_or((position, 0));
                cycles = Some((first, last.max(flow.rpo_index(edge.from))));
            }
            for inst in func.layout.block_insts(block) {
                let known = self.references.len();
                self.visit(func, block, inst);
                for reference in self.references[known..]
                    .iter()
                    .filter(|reference| reference.usage == Use::Escape)
                {
                    let exposure = &mut self.exposures[reference.origin.slot];
                    *exposure = (*exposure).min(Exposure::EscapesAt(
                        cycles.map_or(position, |(first, _)| first),
                    ));
                }
                position += 1;
            }
        }
        self.are_exposed = self.all_private().count() < self.count;
    }

    #[inline]
    fn visit(&mut self, func: &Function, block: Block, inst: Inst) {
        let dfg = &func.dfg;
        match dfg.insts[inst] {
            InstructionData::StackAddr {
                stack_slot: slot,
                offset,
                ..
            } => {
                let offset = Some(offset.into());
                self.origins[dfg.first_result(inst)] = Some(Origin { slot, offset });
                self.addresses.push((slot, inst));
            }
            InstructionData::Binary {
                opcode: opcode @ (Opcode::Iadd | Opcode::Isub),
                args: [base, addend],
            }
            | InstructionData::Binary {
                opcode: opcode @ Opcode::Iadd,
                args: [addend, base],
            } if self.origins[base].is_some() && self.origins[addend].is_none() => {
                let addend = constant(dfg, addend).and_then(|bits| i32::try_from(bits as i64).ok());
                let addend = addend.and_then(|addend| {
                    addend.checked_mul(if opcode == Opcode::Iadd { 1 } else { -1 })
                });
                self.origins[dfg.first_result(inst)] = self.origins[base].map(|origin| Origin {
                    offset: origin
                        .offset
                        .zip(addend)
                        .and_then(|(offset, addend)| offset.checked_add(addend)),
                    ..origin
                });
            }
            InstructionData::Load { arg, .. } => self.refer(inst, block, arg, Use::Read),
            InstructionData::Store {
                args: [value, pointer],
                ..
            } => {
                self.refer(inst, block, value, Use::Escape);
                self.refer(inst, block, pointer, Use::Write);
            }
            ref data => {
                if data.opcode().is_call() || data.opcode() == Opcode::SequencePoint {
                    self.publish_named(func, inst);
                }
                let Some(bulk) = self.callees.bulk(func, inst) else {
                    return for_each_operand(dfg, inst, |value| {
                        self.refer(inst, block, value, Use::Escape)
                    });
                };
                let of_source = if bulk.kind == BulkKind::Fill {
                    Use::Escape
                } else {
                    Use::Read
                };
                self.refer(inst, block, dfg.inst_args(inst)[2], Use::Escape);
                self.refer(inst, block, bulk.source, of_source);
                self.refer(inst, block, bulk.destination, Use::Write);
                if let &[result] = dfg.inst_results(inst) {
                    self.origins[result] = self.origins[bulk.destination];
                }
            }
        }
    }

    fn publish_named(&mut self, func: &Function, inst: Inst) {
        for tag in func.debug_tags.get(inst) {
            if let DebugTag::StackSlot(slot) = *tag {
                self.exposures[slot] = Exposure::Public;
            }
        }
        for entry in func.dfg.user_stack_map_entries(inst).into_iter().flatten() {
            self.exposures[entry.slot] = Exposure::Public;
        }
    }

    #[inline]
    fn refer(&mut self, inst: Inst, block: Block, pointer: Value, usage: Use) {
        if let Some(origin) = self.origins[pointer] {
            self.is_read[origin.slot] |= usage == Use::Read;
            self.references.push(Reference {
                inst,
                block,
                origin,
                usage,
            });
        }
    }

    /// Whether nothing names a slot, in which case no edit will.
    #[inline]
    pub fn are_unused(&self) -> bool {
        self.addresses.is_empty() && !self.are_exposed
    }

    /// Whether `pointer` is old enough for its origin to be known.
    #[inline]
    pub fn knows(&self, pointer: Value) -> bool {
        self.addresses.is_empty() || pointer.index() < self.values
    }

    #[inline]
    pub fn slot(&self, pointer: Value) -> Option<StackSlot> {
        Some(self.origins[pointer]?.slot)
    }

    #[inline]
    pub fn exposure(&self, slot: StackSlot) -> Exposure {
        self.exposures[slot]
    }

    /// The private slot that `pointer` points into.
    #[inline]
    pub fn private(&self, pointer: Value) -> Option<StackSlot> {
        self.slot(pointer)
            .filter(|&slot| self.exposures[slot] == Exposure::Private)
    }

    pub fn all_private(&self) -> impl Iterator<Item = StackSlot> + Clone {
        let slots = (0..self.count).map(StackSlot::new);
        slots.filter(|&slot| self.exposures[slot] == Exposure::Private)
    }

    pub fn is_read(&self, slot: StackSlot) -> bool {
        self.is_read[slot]
    }

    /// The bytes that `reference` reads or writes.
    pub fn access(&self, func: &Function, reference: &Reference) -> Option<Access> {
        match (self.callees.bulk(func, reference.inst), reference.usage) {
            (_, Use::Escape) => None,
            (Some(bulk), Use::Read) => bulk.read(),
            (Some(bulk), Use::Write) => Some(bulk.written()),
            (None, _) => Access::of(&func.dfg, reference.inst),
        }
    }

    /// The slot that `access` touches and its first byte there, if that is fixed
    /// and all its bytes are inside.
    pub fn field(&self, func: &Function, access: &Access) -> Option<(StackSlot, u32)> {
        let Origin { slot, offset } = self.origins[access.pointer]?;
        let start = u32::try_from(offset?.checked_add(access.offset)?).ok()?;
        let fits = access.size != 0 && start + access.size <= func.sized_stack_slots[slot].size;
        fits.then_some((slot, start))
    }
}
