//! No `can_move` load's address became available earlier.

use super::{Finding, Version};
use crate::ir::effect::is_movable;
use cranelift_codegen::ir::{Block, InstructionData, Value};
use cranelift_entity::SecondaryMap;

/// The point just after the last definition that a value has to wait for.
#[derive(Clone, Copy)]
struct Wait {
    /// Points on one path from the entry compare by this.
    order: usize,
    block: Block,
    value: Value,
}

/// For each value, the latest of the immovable values that it is computed from.
/// Those that wait only for the function's arguments have none.
fn waits(version: Version) -> SecondaryMap<Value, Option<Wait>> {
    let dfg = &version.func.dfg;
    let mut waits = SecondaryMap::<Value, Option<Wait>>::new();
    let mut order = 0;
    for (index, &block) in version.flow.rpo.iter().enumerate() {
        order += 1;
        for &value in dfg.block_params(block).iter().filter(|_| index > 0) {
            waits[value] = Some(Wait {
                order,
                block,
                value,
            });
        }
        for inst in version.func.layout.block_insts(block) {
            order += 1;
            let operands = dfg.inst_args(inst).iter().filter_map(|&arg| waits[arg]);
            let latest = operands.max_by_key(|wait| wait.order);
            for &value in dfg.inst_results(inst) {
                waits[value] = match is_movable(dfg, inst) {
                    true => latest,
                    false => Some(Wait {
                        order,
                        block,
                        value,
                    }),
                };
            }
        }
    }
    waits
}

pub(super) fn compare(before: Version, after: Version) -> Result<(), Finding> {
    let address = |version: Version, inst| match version.func.dfg.insts[inst] {
        InstructionData::Load { flags, arg, .. }
            if version.func.dfg.mem_flags[flags].can_move() =>
        {
            Some(arg)
        }
        _ => None,
    };
    let (old_waits, new_waits) = (waits(before), waits(after));
    for inst in before.insts().filter(|&inst| after.has(inst)) {
        if let Some(old) = address(before, inst).and_then(|address| old_waits[address])
            && let Some(address) = address(after, inst)
        {
            let same = new_waits[old.value]
                .filter(|same| same.block == old.block && same.value == old.value);
            let is_no_earlier = same
                .zip(new_waits[address])
                .is_some_and(|(same, new)| new.order >= same.order);
            if !is_no_earlier {
                let message = format!(
                    "this `can_move` load no longer waits for {} in {}",
                    old.value, old.block
                );
                return Err((inst, message));
            }
        }
    }
    Ok(())
}
