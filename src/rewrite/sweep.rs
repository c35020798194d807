//! Removes the instructions and block parameters that no effect depends on,
//! cycles of them included.

use super::editor::Editor;
use crate::Rewrite;
use crate::analysis::inputs::ParamInputs;
use crate::ir::control::terminator;
use crate::ir::effect::is_removable;
use crate::ir::expr::definition;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, ExceptionTableItem, Inst, Value};
use cranelift_entity::SecondaryMap;
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Sweeper {
    live: SecondaryMap<Value, bool>,
    pending: Vec<Value>,
    removable: Vec<Inst>,
    dead_params: Vec<(Block, Value)>,
}

impl Sweeper {
    pub fn run(&mut self, editor: &mut Editor, inputs: &mut ParamInputs) {
        self.mark(editor, inputs);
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
            for &(block, param) in params {
                let _ = editor.allow(terminator(editor.func, block), Rewrite::DeadParam, |_| {
                    format!("parameter {param} of {block} is unused")
                });
            }
            retain_params(editor, params[0].0, |param| live[param]);
        }
        for &inst in &self.removable {
            let _ = editor.allow(inst, Rewrite::DeadInst, |_| "its results are unused".into());
            editor.func.layout.remove_inst(inst);
        }
    }

    fn mark(&mut self, editor: &Editor, inputs: &mut ParamInputs) {
        let (func, dfg) = (&*editor.func, &editor.func.dfg);
        inputs.compute(func, editor.flow);
        reset(&mut self.live, dfg.num_values());
        self.removable.clear();
        for &block in &editor.flow.rpo {
            for inst in func.layout.block_insts(block) {
                if is_removable(dfg, inst) {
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

/// Drops the other parameters of `block`, and what each edge passes for them.
pub(super) fn retain_params(editor: &mut Editor, block: Block, keep: impl Fn(Value) -> bool) {
    let params = SmallVec::<[Value; 8]>::from_slice(editor.func.dfg.block_params(block));
    for index in 0..editor.flow.incoming(block).len() {
        let edge = editor.flow.incoming(block)[index];
        let passed = params.iter().zip(edge.args(&editor.func.dfg));
        let args: SmallVec<[_; 8]> = passed
            .filter(|&(&param, _)| keep(param))
            .map(|(_, arg)| arg)
            .collect();
        editor.set_edge(edge, block, &args);
    }
    editor.func.dfg.detach_block_params(block);
    for param in params.into_iter().filter(|&param| keep(param)) {
        editor.func.dfg.attach_block_param(block, param);
    }
}
