//! Withdraws `readonly` where the function itself shows it to be false.
//!
//! Wasmtime marks loads `readonly` that are only rarely written: the header of a
//! new object, a component's flags, a global before its initializer has run. In
//! each case the same function stores to the load's named region.

use cranelift_codegen::ir::{Function, InstructionData, MemFlagsData};
use cranelift_entity::EntitySet;

/// False if the table of flags is too full for that.
pub(crate) fn withdraw_false_promises(func: &mut Function) -> bool {
    let func = &mut func.stencil;
    let (layout, dfg) = (&func.layout, &mut func.dfg);
    let insts = || layout.blocks().flat_map(|block| layout.block_insts(block));
    let stores = insts().filter(|&inst| dfg.insts[inst].opcode().can_store());
    let mut written = EntitySet::new();
    written.extend(stores.filter_map(|store| dfg.insts[store].memflags_data(dfg)?.alias_region()));
    for inst in insts() {
        if let InstructionData::Load { flags, .. } = &mut dfg.insts[inst]
            && let old = dfg.mem_flags[*flags]
            && old.readonly()
            && old
                .alias_region()
                .is_some_and(|region| written.contains(region))
        {
            match dfg.mem_flags.insert(without_readonly(old)) {
                Ok(new) => *flags = new,
                Err(_) => return false,
            }
        }
    }
    true
}

fn without_readonly(old: MemFlagsData) -> MemFlagsData {
    let mut new = MemFlagsData::new()
        .with_trap_code(old.trap_code())
        .with_alias_region(old.alias_region());
    if let Some(order) = old.explicit_endianness() {
        new.set_endianness(order);
    }
    for (name, is_set) in [("aligned", old.aligned()), ("can_move", old.can_move())] {
        if is_set {
            new = crate::release::with_flag(new, name).unwrap_or(new);
        }
    }
    new
}
