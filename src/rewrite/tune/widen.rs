//! Keeps an `i32` that is used as an index in its extended form alone.
//!
//! ```text
//! v1 = load.i32 v0             v2 = uload32 v0
//! v2 = uextend.i64 v1     =>   v1 = ireduce.i32 v2
//! ```
//!
//! A reduction costs nothing, so one register serves both, and a load or a block
//! parameter needs no extension at all.

use crate::analysis::uses::{Uses, extended_word};
use crate::ir::access::Access;
use crate::ir::expr::Operand::Var;
use crate::ir::expr::{Expr, constant, definition};
use crate::ir::target::Target;
use crate::ir::width::Width::{W32, W64};
use crate::rewrite::editor::Editor;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{
    Block, BlockArg, Inst, InstructionData, Opcode, Value, ValueDef, types,
};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Default)]
pub(crate) struct Widener {
    /// The extended form of each widened value.
    wide: SecondaryMap<Value, PackedOption<Value>>,
    /// Parameters that were widened, and whose arguments are not yet.
    params: Vec<(Block, usize)>,
}

impl Widener {
    pub(super) fn run(&mut self, editor: &mut Editor, target: Target, uses: &Uses) {
        let tuning = target.tuning();
        self.wide.clear();
        for &value in uses.extended.iter().filter(|_| tuning.widens_loads) {
            let (func, usage) = (&*editor.func, uses.of[value]);
            let has_narrow_uses = usage.count > usage.extensions;
            match func.dfg.value_def(value) {
                _ if editor.current(value) != value || target.extends_freely(&func.dfg, value) => {}
                ValueDef::Result(inst, _) if Access::of(&func.dfg, inst).is_some() => {
                    self.widen_load(editor, inst)
                }
                _ if !tuning.widens_others => {}
                ValueDef::Param(block, position)
                    if arguments_extend_freely(editor, target, uses, block, position) =>
                {
                    self.widen_param(editor, block, position)
                }
                ValueDef::Param(entry, _)
                    if has_narrow_uses && Some(entry) == func.layout.entry_block() =>
                {
                    self.widen_before(editor, func.layout.first_inst(entry), value)
                }
                ValueDef::Result(inst, _) if has_narrow_uses => {
                    self.widen_before(editor, func.layout.next_inst(inst), value)
                }
                _ => {}
            }
        }
        while let Some((block, position)) = self.params.pop() {
            self.widen_arguments(editor, block, position);
        }
        self.use_wide_values(editor);
    }

    /// Replaces each extension of a widened value, and redirects all other uses.
    fn use_wide_values(&self, editor: &mut Editor) {
        for index in 0..editor.flow.rpo.len() {
            let mut next = editor.func.layout.first_inst(editor.flow.rpo[index]);
            while let Some(inst) = next {
                next = editor.func.layout.next_inst(inst);
                match extended_word(editor.func, inst).and_then(|narrow| self.wide[narrow].expand())
                {
                    // This one makes the wide value, from the original.
                    Some(wide) if wide == editor.func.dfg.first_result(inst) => {}
                    Some(wide) => editor.replace_inst(inst, &[wide]),
                    None => _ = editor.redirect(inst),
                }
            }
        }
        editor.uses_are_current();
        editor.forget_replacements();
    }

    fn widen_load(&mut self, editor: &mut Editor, load: Inst) {
        let InstructionData::Load {
            opcode,
            flags,
            arg,
            offset,
        } = editor.func.dfg.insts[load]
        else {
            return;
        };
        let opcode = match opcode {
            Opcode::Load => Opcode::Uload32,
            Opcode::Uload8 | Opcode::Uload16 => opcode,
            _ => return,
        };
        if editor.allow(load, Rewrite::Widened, |_| {
            "the load extends for nothing".into()
        }) {
            let wide_load = editor.insert(
                load,
                InstructionData::Load {
                    opcode,
                    flags,
                    arg,
                    offset,
                },
                types::I64,
            );
            let arg = editor.func.dfg.first_result(wide_load);
            editor.func.dfg.insts[load] = InstructionData::Unary {
                opcode: Opcode::Ireduce,
                arg,
            };
            self.wide[editor.func.dfg.first_result(load)] = arg.into();
        }
    }

    fn widen_param(&mut self, editor: &mut Editor, block: Block, position: usize) {
        let narrow = editor.func.dfg.block_params(block)[position];
        if let Some(first) = editor.func.layout.first_inst(block)
            && editor.allow(first, Rewrite::Widened, |_| {
                format!("every edge can pass {narrow} extended")
            })
        {
            let wide = editor.func.dfg.replace_block_param(narrow, types::I64);
            self.stand_in(editor, first, narrow, wide);
            self.params.push((block, position));
        }
    }

    /// Extends `narrow` just after its definition, which is just before `next`.
    fn widen_before(&mut self, editor: &mut Editor, next: Option<Inst>, narrow: Value) {
        if let Some(next) = next
            && editor.allow(next, Rewrite::Widened, |_| {
                format!("one register can hold {narrow} and its extension")
            })
        {
            let extension = editor.insert(
                next,
                InstructionData::Unary {
                    opcode: Opcode::Uextend,
                    arg: narrow,
                },
                types::I64,
            );
            self.stand_in(
                editor,
                next,
                narrow,
                editor.func.dfg.first_result(extension),
            );
        }
    }

    fn stand_in(&mut self, editor: &mut Editor, next: Inst, narrow: Value, wide: Value) {
        let reduced = editor.compute(next, W32, Expr::Unary(Opcode::Ireduce, W64, Var(wide)));
        editor.replace_value(narrow, reduced);
        self.wide[narrow] = wide.into();
    }

    fn widen_arguments(&mut self, editor: &mut Editor, block: Block, position: usize) {
        for index in 0..editor.flow.incoming(block).len() {
            let edge = editor.flow.incoming(block)[index];
            let mut args = editor.edge_args(edge);
            let BlockArg::Value(narrow) = args[position] else {
                unreachable!("only parameters that receive values are widened");
            };
            if let Some(inst) =
                definition(&editor.func.dfg, narrow).filter(|_| editor.current(narrow) == narrow)
            {
                self.widen_load(editor, inst);
            }
            let wide = match (
                self.wide[narrow].expand(),
                constant(&editor.func.dfg, narrow),
            ) {
                (Some(wide), _) => wide,
                (_, Some(bits)) => editor.constant(edge.branch, W64, bits),
                _ => editor.compute(
                    edge.branch,
                    W64,
                    Expr::Unary(Opcode::Uextend, W32, Var(narrow)),
                ),
            };
            args[position] = wide.into();
            editor.set_edge(edge, block, &args);
        }
    }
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
        && editor.flow.incoming(block).iter().all(|edge| {
            edge.args(dfg)
                .nth(position)
                .and_then(|arg| arg.as_value())
                .is_some_and(is_free)
        })
}
