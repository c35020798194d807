//! Last touches that leave the meaning alone: aliases, layout and metadata.

use super::{Generator, Marked};
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{
    AliasRegionData, Block, Function, Inst, MemFlagsData, RelSourceLoc, SourceLoc, TrapCode, Value,
    ValueLabel, ValueLabelAssignments, ValueLabelStart,
};

/// Adds sets of memory flags that nothing uses, until no more fit.
pub fn fill_flag_table(func: &mut Function) {
    let dfg = &mut func.dfg;
    for user_id in 100.. {
        let description = "unused".into();
        let region = dfg.alias_regions.insert(AliasRegionData {
            user_id,
            description,
        });
        let plain = MemFlagsData::new().with_alias_region(Some(region));
        for code in (1..=u8::MAX).filter_map(TrapCode::user) {
            for choice in 0..8 {
                let names = ["aligned", "readonly", "can_move"].into_iter().enumerate();
                let names = names.filter(|(bit, _)| choice >> bit & 1 == 1);
                let flags = names.fold(plain, |flags, (_, name)| flags.and(name));
                if dfg
                    .mem_flags
                    .insert(flags.with_trap_code(Some(code)))
                    .is_err()
                {
                    return;
                }
            }
        }
    }
}

impl Generator<'_> {
    pub(super) fn finish(&mut self) {
        let blocks: Vec<Block> = self.pos.func.layout.blocks().collect();
        if self.dice.percent(60) {
            self.alias_trivial_params(&blocks[1..]);
        }
        let layout = &self.pos.func.layout;
        let insts: Vec<Inst> = blocks.iter().flat_map(|&b| layout.block_insts(b)).collect();
        let has_locations = self.dice.percent(85);
        for (index, &inst) in insts.iter().enumerate().filter(|_| has_locations) {
            // Cranelift keeps a location as its distance from the first that it is
            // given, and takes a distance of -1 for none. So no two are adjacent.
            self.pos
                .func
                .set_srcloc(inst, SourceLoc::new(2 * index as u32 + 2));
        }
        if self.profile.has_metadata {
            self.label_values(&insts);
        }
        if self.dice.percent(25) {
            self.disarrange(&blocks[1..]);
        }
    }

    /// Turns a parameter that is always passed one value into an alias of it,
    /// as `cranelift-frontend` does.
    fn alias_trivial_params(&mut self, blocks: &[Block]) {
        let cfg = ControlFlowGraph::with_function(self.pos.func);
        for &block in blocks {
            let branches: Vec<Inst> = cfg.pred_iter(block).map(|pred| pred.inst).collect();
            for index in (0..self.pos.func.dfg.num_block_params(block)).rev() {
                let Some(value) = self.only_argument(&branches, block, index) else {
                    continue;
                };
                let dfg = &mut self.pos.func.dfg;
                for &branch in &branches {
                    let edges = dfg.insts[branch]
                        .branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
                    for edge in edges {
                        if edge.block(&dfg.value_lists) == block {
                            edge.remove(index, &mut dfg.value_lists);
                        }
                    }
                }
                let param = dfg.block_params(block)[index];
                dfg.remove_block_param(param);
                dfg.change_to_alias(param, value);
            }
        }
    }

    fn only_argument(&self, branches: &[Inst], block: Block, index: usize) -> Option<Value> {
        let dfg = &self.pos.func.dfg;
        let param = dfg.block_params(block)[index];
        let mut only = None;
        for &branch in branches {
            for edge in
                dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables)
            {
                if edge.block(&dfg.value_lists) == block {
                    let value =
                        dfg.resolve_aliases(edge.args(&dfg.value_lists).nth(index)?.as_value()?);
                    if value != param && *only.get_or_insert(value) != value {
                        return None;
                    }
                }
            }
        }
        only
    }

    fn label_values(&mut self, insts: &[Inst]) {
        let dfg = &mut self.pos.func.dfg;
        dfg.collect_debug_info();
        for &inst in insts {
            if dfg.has_results(inst) && self.dice.percent(30) {
                let start = ValueLabelStart {
                    from: RelSourceLoc::new(inst.as_u32()),
                    label: ValueLabel::new(self.dice.below(4)),
                };
                let value = dfg.first_result(inst);
                let labels = dfg.values_labels.get_or_insert_default();
                labels.insert(value, ValueLabelAssignments::Starts(vec![start]));
            }
        }
    }

    /// Marks some blocks cold, and moves some behind those that they dominate.
    fn disarrange(&mut self, blocks: &[Block]) {
        let layout = &mut self.pos.func.layout;
        for &block in blocks {
            if self.dice.percent(15) {
                layout.set_cold(block);
            }
            if self.dice.percent(25) {
                let insts: Vec<Inst> = layout.block_insts(block).collect();
                layout.remove_block_and_insts(block);
                layout.append_block(block);
                for inst in insts {
                    layout.append_inst(inst, block);
                }
            }
        }
    }
}
