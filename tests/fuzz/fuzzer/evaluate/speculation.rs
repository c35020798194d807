//! Runs loads ahead of every branch, as far as their operands allow.
//!
//! A later pass may do that to a `can_move` load, and the processor to any. So
//! the first must not fault, and a Spectre guard must still block the second.

use super::super::inputs::Input;
use super::super::outcome::{End, GuardedLoad};
use super::super::world::{Area, World};
use super::{Held, Role, Run};
use cranelift_codegen::ir::{
    Function, Inst, InstructionData, MemFlagsData, Opcode, Value, ValueDef,
};
use fastrand::Rng;

/// How many instructions a processor runs on a wrong guess.
const WINDOW: u32 = 400;
/// How many instructions the evaluation of one address may visit.
const VISITS: u32 = 48;
const NULL_PAGE: u128 = 4096;

/// Whether a load meant for the [table](Area::Table) reads elsewhere, when `seed`
/// chooses the branches that go the wrong way.
pub fn leaks(func: &Function, world: World, input: &Input, seed: u64) -> bool {
    let mut run = Run::new(func, Role::Mispredicted(Rng::with_seed(seed)), world, input);
    run.run_for(WINDOW);
    run.has_leaked
}

impl Run<'_> {
    pub(super) fn mispredicts(&mut self) -> bool {
        match &mut self.role {
            Role::Mispredicted(rng) => rng.u8(..3) == 0,
            _ => false,
        }
    }

    /// On a wrong guess nothing faults, and an access that would gives zero.
    pub(super) fn mispredicted_access(
        &mut self,
        address: u64,
        flags: MemFlagsData,
        outcome: Result<Held, End>,
    ) -> Held {
        let is_guarded = self.claimed_area(flags) == Some(Area::Table);
        self.has_leaked |= is_guarded && outcome.is_err() && u128::from(address) >= NULL_PAGE;
        outcome.unwrap_or_default()
    }

    pub(super) fn speculate(&mut self) -> Result<Vec<GuardedLoad>, End> {
        let func = self.func;
        let mut loads = Vec::new();
        for inst in func
            .layout
            .blocks()
            .flat_map(|b| func.layout.block_insts(b))
        {
            let InstructionData::Load { arg, flags, .. } = func.dfg.insts[inst] else {
                continue;
            };
            let can_move = func.dfg.mem_flags[flags].can_move();
            let in_heap = self.claimed_area(func.dfg.mem_flags[flags]) == Some(Area::Heap);
            if !can_move && !in_heap {
                continue;
            }
            let mut visits = VISITS;
            let Some(address) = self.early_value(arg, &mut visits) else {
                continue;
            };
            if can_move && self.access(inst, [address, 0, 0]).is_err() {
                return Err(End::Undefined("a `can_move` load faults when moved"));
            }
            let is_named = !func.srcloc(inst).is_default();
            if is_named && (address >= NULL_PAGE || self.is_spectre_guard(arg)) {
                loads.push(GuardedLoad {
                    location: func.srcloc(inst),
                    blocked: address < NULL_PAGE,
                });
            }
        }
        Ok(loads)
    }

    fn is_spectre_guard(&self, value: Value) -> bool {
        let dfg = &self.func.dfg;
        let opcode = dfg.value_def(value).inst().map(|i| dfg.insts[i].opcode());
        opcode == Some(Opcode::SelectSpectreGuard)
    }

    /// What `value` is on entry, if the function's arguments settle it.
    fn early_value(&mut self, value: Value, visits: &mut u32) -> Option<u128> {
        let func = self.func;
        *visits = visits.checked_sub(1)?;
        let (inst, index) = match func.dfg.value_def(value) {
            ValueDef::Result(inst, index) if self.runs_early(inst) => (inst, index),
            ValueDef::Param(block, _) if Some(block) == func.layout.entry_block() => {
                return Some(self.get(value));
            }
            _ => return None,
        };
        let mut operands = [0; 3];
        for (operand, &arg) in operands.iter_mut().zip(func.dfg.inst_args(inst)) {
            *operand = self.early_value(arg, visits)?;
        }
        if func.dfg.insts[inst].opcode().can_load() {
            return Some(self.access(inst, operands).ok()?.bits);
        }
        Some(self.compute(inst, operands).ok()?[index])
    }

    fn runs_early(&self, inst: Inst) -> bool {
        let dfg = &self.func.dfg;
        if let InstructionData::Load { flags, offset, .. } = dfg.insts[inst] {
            let flags = dfg.mem_flags[flags];
            let heap_length = Area::Bounds.span().start as i32;
            let is_bound = self.claimed_area(flags) == Some(Area::Bounds);
            return flags.can_move() || (is_bound && i32::from(offset) == heap_length);
        }
        let opcode = dfg.insts[inst].opcode();
        !(opcode.is_call() || opcode.can_load() || opcode.other_side_effects())
    }
}
