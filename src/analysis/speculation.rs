//! The values that no path fact may change.
//!
//! A mispredicted branch runs code where its fact is false, so a Spectre guard
//! and all that it is computed from must not rely on one. A `can_move` load may
//! later be hoisted above the branch, so the same goes for its address.

use super::flow::Flow;
use super::inputs::ParamInputs;
use super::memory::lanes::Lanes;
use super::memory::slots::Slots;
use crate::ir::access::Access;
use crate::ir::effect::Effect;
use crate::ir::expr::definition;
use cranelift_codegen::ir::{Function, Inst, InstructionData, Opcode, Value};
use cranelift_entity::EntitySet;

#[derive(Default)]
pub(crate) struct Shielded {
    values: EntitySet<Value>,
    /// The results of guards, and what is computed from them.
    guarded: EntitySet<Value>,
    /// The memory that shielded loads read.
    lanes: Lanes,
    pending: Vec<Value>,
    stores: Vec<Inst>,
}

impl Shielded {
    pub fn compute(
        &mut self,
        func: &Function,
        flow: &Flow,
        slots: &Slots,
        inputs: &mut ParamInputs,
    ) {
        self.find_roots(func, flow);
        let mut has_inputs = false;
        // Each further round follows a new lane, and there are only 64.
        while !self.pending.is_empty() {
            while let Some(value) = self.pending.pop() {
                if !self.values.insert(value) {
                    continue;
                }
                match definition(&func.dfg, value) {
                    Some(inst) => self.follow(func, slots, inst),
                    None if flow
                        .incoming(func.dfg.value_def(value).unwrap_block())
                        .is_empty() => {}
                    None => {
                        if !std::mem::replace(&mut has_inputs, true) {
                            inputs.compute(func, flow);
                        }
                        self.pending.extend(inputs.of(value));
                    }
                }
            }
            if self.lanes != Lanes::NONE {
                self.stores.retain(|&inst| {
                    let feeding = Access::of(&func.dfg, inst)
                        .filter(|store| Lanes::touched(store, slots).meets(self.lanes));
                    self.pending.extend(
                        feeding
                            .iter()
                            .flat_map(|store| [store.value, store.pointer]),
                    );
                    feeding.is_none()
                });
            }
        }
    }

    fn find_roots(&mut self, func: &Function, flow: &Flow) {
        self.values.clear();
        self.guarded.clear();
        self.stores.clear();
        self.lanes = Lanes::NONE;
        let dfg = &func.dfg;
        let mut saw_guard = false;
        for &block in &flow.rpo {
            for inst in func.layout.block_insts(block) {
                let data = &dfg.insts[inst];
                let is_guard = data.opcode() == Opcode::SelectSpectreGuard;
                let uses_guard = || {
                    Effect::of(data) == Effect::Pure
                        && dfg
                            .inst_args(inst)
                            .iter()
                            .any(|&arg| self.guarded.contains(arg))
                };
                match *data {
                    InstructionData::Store { .. } => self.stores.push(inst),
                    InstructionData::Load { flags, arg, .. } if dfg.mem_flags[flags].can_move() => {
                        self.pending.push(arg)
                    }
                    _ if is_guard || saw_guard && uses_guard() => {
                        saw_guard = true;
                        self.guarded.extend(dfg.inst_results(inst).iter().copied());
                        self.pending.extend(dfg.inst_results(inst));
                    }
                    _ => {}
                }
            }
        }
    }

    fn follow(&mut self, func: &Function, slots: &Slots, inst: Inst) {
        let data = &func.dfg.insts[inst];
        if let Some(load) = Access::of(&func.dfg, inst) {
            self.lanes |= Lanes::read(&load, slots);
        } else if data.opcode().can_load() {
            self.lanes |= Lanes::ESCAPED;
        }
        if Effect::of(data) != Effect::Opaque || !data.opcode().is_call() {
            self.pending.extend(func.dfg.inst_args(inst));
        }
    }

    /// Whether any result of `inst` is shielded.
    #[inline]
    pub fn covers(&self, func: &Function, inst: Inst) -> bool {
        func.dfg
            .inst_results(inst)
            .iter()
            .any(|&result| self.values.contains(result))
    }

    /// Whether a store to `lanes` may feed a shielded load.
    pub fn covers_store(&self, lanes: Lanes) -> bool {
        self.lanes.meets(lanes)
    }
}
