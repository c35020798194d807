//! Shrinks the stack frame: an unused slot takes no room, and slots that are
//! never live together share theirs.
//!
//! A slot is live from its first use on a path until its last. Once it has
//! escaped, that is until the function returns.

use crate::analysis::flow::Flow;
use crate::analysis::memory::slots::{Exposure, Reference, Slots};
use crate::editor::{Basis, Editor};
use crate::ir::control::terminator;
use crate::tables::{Groups, reset};
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Inst, InstructionData, StackSlot};
use cranelift_entity::{EntitySet, SecondaryMap};
use std::cmp::Reverse;

/// A bit for each slot of a group.
type Set = u128;

#[derive(Clone, Copy, Default)]
struct Liveness {
    used: Set,
    /// What may have been used before the block, and may be after it.
    earlier: Set,
    later: Set,
}

#[derive(Default)]
pub(crate) struct Framer {
    addresses: Groups<StackSlot, Inst>,
    bits: SecondaryMap<StackSlot, Set>,
    blocks: SecondaryMap<Block, Liveness>,
    conflicts: SecondaryMap<StackSlot, Set>,
}

impl Framer {
    pub fn run(&mut self, editor: &mut Editor) {
        if editor.func.sized_stack_slots.is_empty() {
            return;
        }
        let slots = editor.slots();
        self.addresses
            .fill(editor.func.sized_stack_slots.len(), &slots.addresses);
        // A promise about one slot's bytes would be false of another's.
        let mut has_promises = EntitySet::new();
        for reference in &slots.references {
            let flags = slots
                .access(&editor.func, reference)
                .map(|access| access.flags);
            if flags.is_some_and(|flags| {
                flags.readonly() || flags.can_move() || flags.alias_region().is_some()
            }) {
                has_promises.insert(reference.origin.slot);
            }
        }
        let mut sharing = Vec::new();
        for slot in editor.func.sized_stack_slots.keys() {
            if slots.exposure(slot) == Exposure::Public {
            } else if self.addresses.get(slot).is_empty() {
                free(editor, slot);
            } else if !has_promises.contains(slot) {
                sharing.push(slot);
            }
        }
        sharing.sort_by_key(|&slot| Reverse(editor.func.sized_stack_slots[slot].size));
        for group in sharing.chunks(Set::BITS as usize).take(budget::SLOT_GROUPS) {
            if group.len() > 1 && self.find_conflicts(&editor.flow, &slots, group) {
                self.share(editor, group);
            }
        }
    }

    /// False if the loops are too deep to tell.
    fn find_conflicts(&mut self, flow: &Flow, slots: &Slots, group: &[StackSlot]) -> bool {
        self.bits.clear();
        self.conflicts.clear();
        let mut escaped = 0;
        for (index, &slot) in group.iter().enumerate() {
            self.bits[slot] = 1 << index;
            if slots.exposure(slot) != Exposure::Private {
                escaped |= 1 << index;
            }
        }
        reset(&mut self.blocks, 0);
        for reference in &slots.references {
            self.blocks[reference.block].used |= self.bits[reference.origin.slot];
        }
        if !(0..budget::SLOT_LIVENESS_PASSES).any(|_| !self.spread(flow)) {
            return false;
        }
        let mut afterwards = Vec::new();
        for of_block in slots.references.chunk_by(|a, b| a.block == b.block) {
            let Liveness {
                mut earlier,
                mut later,
                ..
            } = self.blocks[of_block[0].block];
            let insts = || of_block.chunk_by(|a, b| a.inst == b.inst);
            let used_by = |inst: &[Reference]| {
                inst.iter()
                    .fold(0, |set, reference| set | self.bits[reference.origin.slot])
            };
            for inst in insts().rev() {
                later |= used_by(inst);
                afterwards.push(later | escaped);
            }
            for inst in insts() {
                earlier |= used_by(inst);
                let live = earlier & afterwards.pop().expect("there is one for each");
                inst.iter()
                    .for_each(|reference| self.conflicts[reference.origin.slot] |= live);
            }
        }
        true
    }

    /// Says whether anything changed.
    fn spread(&mut self, flow: &Flow) -> bool {
        let mut has_changed = false;
        let mut grow = |set: &mut Set, more: Set| {
            has_changed |= more & !*set != 0;
            *set |= more;
        };
        for &block in &flow.rpo {
            for edge in flow.incoming(block) {
                let from = self.blocks[edge.from];
                grow(&mut self.blocks[block].earlier, from.earlier | from.used);
            }
        }
        for &block in flow.rpo.iter().rev() {
            let to = self.blocks[block];
            for edge in flow.incoming(block) {
                grow(&mut self.blocks[edge.from].later, to.later | to.used);
            }
        }
        has_changed
    }

    /// Puts each slot, largest first, in the first one that it can live with.
    fn share(&mut self, editor: &mut Editor, group: &[StackSlot]) {
        for (index, &guest) in group.iter().enumerate() {
            let fits = |&&host: &&StackSlot| {
                self.bits[host] != 0
                    && self.conflicts[host] & self.bits[guest] == 0
                    && self.conflicts[guest] & self.bits[host] == 0
            };
            if let Some(&host) = group[..index].iter().find(fits)
                && self.move_in(editor, guest, host)
            {
                self.conflicts[host] |= self.conflicts[guest];
                self.bits[host] |= std::mem::take(&mut self.bits[guest]);
            }
        }
    }

    fn move_in(&self, editor: &mut Editor, guest: StackSlot, host: StackSlot) -> bool {
        let addresses = self.addresses.get(guest);
        let mut edit = editor.edit(addresses[0], Rewrite::SlotShared, Basis::Nothing);
        for &inst in addresses {
            let mut data = edit.func.dfg.insts[inst];
            if let InstructionData::StackAddr { stack_slot, .. } = &mut data {
                *stack_slot = host;
            }
            edit.overwrite(inst, data);
        }
        let [small, large] = [guest, host].map(|slot| edit.func.sized_stack_slots[slot].clone());
        edit.resize_slot(host, large.size, large.align_shift.max(small.align_shift));
        edit.resize_slot(guest, 0, 0);
        edit.commit(|_| format!("{guest} shares {host}"))
    }
}

fn free(editor: &mut Editor, slot: StackSlot) {
    let data = &editor.func.sized_stack_slots[slot];
    if (data.size, data.align_shift) != (0, 0) {
        let subject = terminator(&editor.func, editor.flow.rpo[0]);
        let mut edit = editor.edit(subject, Rewrite::SlotFreed, Basis::Nothing);
        edit.resize_slot(slot, 0, 0);
        edit.commit(|_| format!("nothing uses {slot}"));
    }
}
