//! Removes the instructions and block parameters that no effect depends on,
//! cycles of them included.

use crate::Rewrite;
use crate::editor::{Basis, Editor};
use crate::ir::callees::CallKind;
use crate::ir::control::terminator;
use crate::ir::effect::is_removable;
use crate::ir::expr::definition;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, ExceptionTableItem, Inst, Value};
use cranelift_entity::SecondaryMap;

#[derive(Default)]
pub(crate) struct Sweeper {
    live: SecondaryMap<Value, bool>,
    pending: Vec<Value>,
    removable: Vec<Inst>,
    dead_params: Vec<(Block, Value)>,
}

impl Sweeper {
    pub fn run(&mut self, editor: &mut Editor) {
        self.mark(editor);
        let (func, live) = (&*editor.func, &self.live);
        self.removable.retain(|&inst| {
            !func
                .dfg
                .inst_results(inst)
                .iter()
                .any(|&result| live[result])
        });
        self.dead_params.clear();
        for &block in editor.flow.rpo.iter().skip(1) {
            let dead = func
                .dfg
                .block_params(block)
                .iter()
                .filter(|&&param| !live[param]);
            self.dead_params.extend(dead.map(|&param| (block, param)));
        }
        // Dead values use one another, so with too little fuel for all of them
        // none goes, and no later stage runs.
        if editor
            .journal
            .fuel
            .is_some_and(|fuel| fuel < (self.removable.len() + self.dead_params.len()) as u64)
        {
            editor.journal.fuel = Some(0);
            return;
        }
        for params in self.dead_params.chunk_by(|a, b| a.0 == b.0) {
            let last = terminator(&editor.func, params[0].0);
            for &(block, param) in params {
                editor.count(last, Rewrite::DeadParam, |_| {
                    format!("parameter {param} of {block} is unused")
                });
            }
            let mut edit = editor.edit(last, Rewrite::DeadParam, Basis::Nothing);
            params.iter().for_each(|&(_, param)| edit.drop_param(param));
            edit.complete();
        }
        for &inst in &self.removable {
            let mut edit = editor.edit(inst, Rewrite::DeadInst, Basis::Nothing);
            edit.remove(inst);
            edit.commit(|_| "its results are unused".into());
        }
        editor.release(self);
    }

    fn mark(&mut self, editor: &mut Editor) {
        let inputs = editor.inputs();
        let (func, dfg) = (&*editor.func, &editor.func.dfg);
        reset(&mut self.live, dfg.num_values());
        self.removable.clear();
        for &block in &editor.flow.rpo {
            for inst in func.layout.block_insts(block) {
                if is_removable(dfg, inst) || editor.callees.kind(func, inst) == CallKind::Pure {
                    self.removable.push(inst);
                    continue;
                }
                self.keep(dfg.inst_args(inst));
                if let Some(table) = dfg.insts[inst].exception_table() {
                    for item in dfg.exception_tables[table].items() {
                        if let ExceptionTableItem::Context(context) = item {
                            self.keep(&[context]);
                        }
                    }
                }
            }
        }
        while let Some(value) = self.pending.pop() {
            self.keep(
                definition(dfg, value).map_or_else(|| inputs.of(value), |inst| dfg.inst_args(inst)),
            );
        }
    }

    #[inline]
    fn keep(&mut self, values: &[Value]) {
        for &value in values {
            if !std::mem::replace(&mut self.live[value], true) {
                self.pending.push(value);
            }
        }
    }
}
