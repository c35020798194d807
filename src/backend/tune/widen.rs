//! Keeps an `i32` that is used as an index in its extended form alone.
//!
//! ```text
//! v1 = load.i32 v0             v2 = uload32 v0
//! v2 = uextend.i64 v1     =>   v1 = ireduce.i32 v2
//! ```
//!
//! A reduction costs nothing, so one register serves both, and a load or a block
//! parameter needs no extension at all.

use crate::analysis::uses::Uses;
use crate::editor::{Basis, Edit, Editor};
use crate::ir::access::Access;
use crate::ir::expr::Operand::Var;
use crate::ir::expr::{Expr, constant, definition};
use crate::ir::target::Target;
use crate::ir::width::Width::{W32, W64};
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{
    Block, Function, Inst, InstructionData, Opcode, Value, ValueDef, types,
};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Default)]
pub(super) struct Widener {
    /// The extended form of each widened value, and of what stands in for it.
    wide: SecondaryMap<Value, PackedOption<Value>>,
    /// The extensions that were put on edges, each with its operand.
    on_edges: Vec<(Value, Inst)>,
}

impl Widener {
    pub fn run(&mut self, editor: &mut Editor, target: Target, uses: &Uses) {
        let tuning = target.tuning();
        self.wide.clear();
        let extended = uses.extensions.chunk_by(|a, b| a.0 == b.0);
        for value in extended
            .map(|of_value| of_value[0].0)
            .filter(|_| tuning.widens_loads)
        {
            let (func, usage) = (&*editor.func, uses.of[value]);
            let has_narrow_uses = usage.count > usage.extensions;
            match func.dfg.value_def(value) {
                _ if editor.current(value) != value || target.extends_freely(&func.dfg, value) => {}
                ValueDef::Result(inst, _) if Access::of(&func.dfg, inst).is_some() => {
                    self.widen_load(editor, uses, inst)
                }
                _ if !tuning.widens_others => {}
                ValueDef::Param(block, position)
                    if arguments_extend_freely(editor, target, uses, block, position) =>
                {
                    self.widen_param(editor, uses, block, position)
                }
                ValueDef::Param(entry, _)
                    if has_narrow_uses
                        && Some(entry) == func.layout.entry_block()
                        && (usage.extensions > 1
                            || is_extended_at_once(func, uses, entry, value)) =>
                {
                    self.widen_before(editor, uses, func.layout.first_inst(entry), value)
                }
                ValueDef::Result(inst, _) if has_narrow_uses => {
                    self.widen_before(editor, uses, func.layout.next_inst(inst), value)
                }
                _ => {}
            }
        }
        while let Some((narrow, extension)) = self.on_edges.pop() {
            if let Some(inst) =
                definition(&editor.func.dfg, narrow).filter(|_| self.wide[narrow].is_none())
            {
                self.widen_load(editor, uses, inst);
            }
            if let Some(wide) = self.wide[narrow].expand() {
                let mut edit = editor.edit(extension, Rewrite::Widened, Basis::Nothing);
                edit.replace_inst(extension, &[wide]);
                edit.complete();
            }
        }
    }

    /// Has `wide` stand for each extension of `narrow`, and commits.
    fn finish(
        &mut self,
        mut edit: Edit,
        uses: &Uses,
        [narrow, reduced, wide]: [Value; 3],
        why: &str,
    ) -> bool {
        for extension in uses.extensions_of(narrow) {
            // A rule may have removed it since the uses were counted.
            if edit.func.layout.inst_block(extension).is_some() {
                edit.replace_inst(extension, &[wide]);
            }
        }
        let is_done =
            edit.commit(|_| format!("{why}, so one register holds {narrow} and its extension"));
        if is_done {
            self.wide[narrow] = wide.into();
            self.wide[reduced] = wide.into();
        }
        is_done
    }

    fn widen_load(&mut self, editor: &mut Editor, uses: &Uses, load: Inst) {
        let mut data = editor.func.dfg.insts[load];
        match &mut data {
            InstructionData::Load {
                opcode: opcode @ Opcode::Load,
                ..
            } => *opcode = Opcode::Uload32,
            InstructionData::Load {
                opcode: Opcode::Uload8 | Opcode::Uload16,
                ..
            } => {}
            _ => return,
        }
        let narrow = editor.func.dfg.first_result(load);
        let mut edit = editor.edit(load, Rewrite::Widened, Basis::Nothing);
        let wide = edit.value(load, data, types::I64);
        edit.overwrite(
            load,
            InstructionData::Unary {
                opcode: Opcode::Ireduce,
                arg: wide,
            },
        );
        self.finish(
            edit,
            uses,
            [narrow, narrow, wide],
            "the load extends for nothing",
        );
    }

    fn widen_param(&mut self, editor: &mut Editor, uses: &Uses, block: Block, position: usize) {
        let narrow = editor.func.dfg.block_params(block)[position];
        let first = editor
            .func
            .layout
            .first_inst(block)
            .expect("it has a terminator");
        let mut edit = editor.edit(first, Rewrite::Widened, Basis::Nothing);
        let wide = edit.add_param(block, types::I64);
        let reduced = edit.compute(first, W32, Expr::Unary(Opcode::Ireduce, W64, Var(wide)));
        let known = self.on_edges.len();
        for index in 0..edit.flow.incoming(block).len() {
            let edge = edit.flow.incoming(block)[index];
            let arg = edge.arg(&edit.func.dfg, position).as_value();
            let arg = arg.expect("only parameters that receive values are widened");
            let extended = match constant(&edit.func.dfg, arg) {
                Some(bits) => edit.constant(edge.branch, W64, bits),
                None => {
                    let data = InstructionData::Unary {
                        opcode: Opcode::Uextend,
                        arg,
                    };
                    let extension = edit.insert(edge.branch, data, types::I64);
                    self.on_edges.push((arg, extension));
                    edit.func.dfg.first_result(extension)
                }
            };
            edit.pass(edge, extended);
        }
        edit.replace_value(narrow, reduced);
        edit.drop_param(narrow);
        if !self.finish(
            edit,
            uses,
            [narrow, reduced, wide],
            "every edge can pass it extended",
        ) {
            self.on_edges.truncate(known);
        }
    }

    /// Extends `narrow` just after its definition, which is just before `next`.
    fn widen_before(
        &mut self,
        editor: &mut Editor,
        uses: &Uses,
        next: Option<Inst>,
        narrow: Value,
    ) {
        if let Some(next) = next {
            let mut edit = editor.edit(next, Rewrite::Widened, Basis::Nothing);
            let wide = edit.compute(next, W64, Expr::Unary(Opcode::Uextend, W32, Var(narrow)));
            let reduced = edit.compute(next, W32, Expr::Unary(Opcode::Ireduce, W64, Var(wide)));
            edit.wrap_value(narrow, reduced);
            self.finish(
                edit,
                uses,
                [narrow, reduced, wide],
                "a reduction costs nothing",
            );
        }
    }
}

/// Whether `block` extends `value` near its start, and before any call.
fn is_extended_at_once(func: &Function, uses: &Uses, block: Block, value: Value) -> bool {
    let insts = func.layout.block_insts(block).take(budget::EARLY_INSTS);
    let mut early = insts.take_while(|&inst| !func.dfg.insts[inst].opcode().is_call());
    early.any(|inst| uses.extensions_of(value).any(|other| other == inst))
}

/// Whether no edge would need a new instruction to pass its argument extended.
fn arguments_extend_freely(
    editor: &Editor,
    target: Target,
    uses: &Uses,
    block: Block,
    position: usize,
) -> bool {
    let dfg = &editor.func.dfg;
    let is_free = |value: Value| {
        let is_load = definition(dfg, value).is_some_and(|inst| Access::of(dfg, inst).is_some());
        is_load
            || uses.of[value].extensions > 0
            || target.extends_freely(dfg, value)
            || constant(dfg, value).is_some()
    };
    (1..=budget::EDGE_ARGUMENTS).contains(&editor.flow.incoming(block).len())
        && dfg.num_block_params(block) <= budget::EDGE_ARGUMENTS
        && editor
            .flow
            .incoming(block)
            .iter()
            .all(|edge| edge.arg(dfg, position).as_value().is_some_and(is_free))
}
