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
use cranelift_codegen::ir::{Function, Inst, Opcode, Value};
use cranelift_entity::EntitySet;

#[derive(Default)]
pub(crate) struct Shielded {
    values: EntitySet<Value>,
    /// The results of guards, and what is computed from them.
    guarded: EntitySet<Value>,
    /// The memory that shielded loads read.
    lanes: Lanes,
    pending: Vec<Value>,
    stores: Vec<(Lanes, Access)>,
}

impl Shielded {
    pub fn compute(
        &mut self,
        func: &Function,
        flow: &Flow,
        slots: &Slots,
        inputs: &mut ParamInputs,
    ) {
        self.find_roots(func, flow, slots);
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
            for (_, store) in self
                .stores
                .extract_if(.., |(lanes, _)| lanes.meets(self.lanes))
            {
                self.pending.extend([store.value, store.pointer]);
            }
        }
    }

    fn find_roots(&mut self, func: &Function, flow: &Flow, slots: &Slots) {
        self.values.clear();
        self.guarded.clear();
        self.stores.clear();
        self.lanes = Lanes::NONE;
        for &block in &flow.rpo {
            for inst in func.layout.block_insts(block) {
                match Access::of(&func.dfg, inst) {
                    Some(access) if access.is_store() => {
                        self.stores.push((Lanes::touched(&access, slots), access))
                    }
                    Some(access) if access.flags.can_move() => self.pending.push(access.pointer),
                    None if self.is_guarded(func, inst) => {
                        self.guarded
                            .extend(func.dfg.inst_results(inst).iter().copied());
                        self.pending.extend(func.dfg.inst_results(inst));
                    }
                    _ => {}
                }
            }
        }
    }

    /// Whether `inst` is a guard, or computes an address from one.
    #[inline]
    fn is_guarded(&self, func: &Function, inst: Inst) -> bool {
        let data = &func.dfg.insts[inst];
        data.opcode() == Opcode::SelectSpectreGuard
            || !self.guarded.is_empty()
                && Effect::of(data) == Effect::Pure
                && func
                    .dfg
                    .inst_args(inst)
                    .iter()
                    .any(|&arg| self.guarded.contains(arg))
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
