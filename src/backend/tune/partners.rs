//! Shares between instructions that have no one signature.
//!
//! ```text
//! v2 = icmp slt v0, v1
//! v3 = icmp sge v0, v1          =>   v3 = bxor v2, 1
//!
//! v6 = select v2, v4, v5
//! v7 = select v3, v5, v4        =>   v6
//! ```
//!
//! Minima and maxima are here because most were selects when values were numbered.

use crate::Rewrite;
use crate::analysis::uses::Uses;
use crate::editor::{Basis, Editor};
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::Width;
use cranelift_codegen::ir::condcodes::CondCode;
use cranelift_codegen::ir::{DataFlowGraph, Inst, InstructionData, Opcode, Type, Value};
use rustc_hash::FxHashMap;

/// The type of the result, the operation, and the arms if that is a select's condition.
type Key = (Type, Expr, Option<[Operand; 2]>);

#[derive(Default)]
pub(super) struct Partners {
    /// The latest instruction with each key, and whether it gives the negation.
    latest: FxHashMap<Key, (Inst, bool)>,
}

impl Partners {
    pub fn clear(&mut self) {
        self.latest.clear();
    }

    #[inline]
    pub fn visit(&mut self, editor: &mut Editor, uses: &Uses, inst: Inst) {
        let dfg = &editor.func.dfg;
        let usage = uses.of[dfg.first_result(inst)];
        // A comparison that is only tested becomes part of each user, and leaves no flag.
        if dfg.insts[inst].opcode() != Opcode::Icmp || usage.count > usage.tests {
            self.share(editor, inst, usage.tests > 0);
        }
    }

    fn share(&mut self, editor: &mut Editor, inst: Inst, is_tested: bool) {
        let dfg = &editor.func.dfg;
        let Some((key, is_negated)) = key(dfg, inst) else {
            return;
        };
        let (partner, was_negated) = *self.latest.entry(key).or_insert((inst, is_negated));
        if partner == inst {
            return;
        }
        let equal = dfg.first_result(partner);
        let is_shared = precedes(editor, partner, inst)
            && match is_negated == was_negated {
                true => {
                    let mut edit = editor.edit(inst, Rewrite::Redundant, Basis::Dominance);
                    edit.replace_inst(inst, &[equal]);
                    edit.commit(|_| format!("{equal} is the same, spelled in another way"))
                }
                false if is_tested => false,
                false => {
                    let mut edit = editor.edit(inst, Rewrite::Respelled, Basis::Dominance);
                    let flipped =
                        Expr::Binary(Opcode::Bxor, Operand::Var(equal), Operand::Const(1));
                    edit.recompute(inst, Width::W8, flipped);
                    edit.commit(|_| format!("{equal} is its opposite"))
                }
            };
        if !is_shared {
            self.latest.insert(key, (inst, is_negated));
        }
    }
}

/// Whether `first`, which was visited earlier, is computed on every path to `second`.
pub(super) fn precedes(editor: &Editor, first: Inst, second: Inst) -> bool {
    let layout = &editor.func.layout;
    let blocks = layout.inst_block(first).zip(layout.inst_block(second));
    blocks.is_some_and(|(above, here)| editor.flow.dominates(above, here))
}

fn key(dfg: &DataFlowGraph, inst: Inst) -> Option<(Key, bool)> {
    let result = dfg.first_result(inst);
    let ty = dfg.value_type(result);
    match (dfg.insts[inst], Expr::of(dfg, result)) {
        (
            InstructionData::Ternary {
                args: [condition, a, b],
                ..
            },
            _,
        ) => {
            let (comparison, is_negated) = oriented(dfg, condition)?;
            let arms = if is_negated { [b, a] } else { [a, b] };
            Some((
                (ty, comparison, Some(arms.map(|arm| Operand::of(dfg, arm)))),
                false,
            ))
        }
        (_, Expr::Binary(op, a, b)) => {
            Some(((ty, Expr::Binary(op, a.min(b), a.max(b)), None), false))
        }
        _ => oriented(dfg, result)
            .map(|(comparison, is_negated)| ((ty, comparison, None), is_negated)),
    }
}

/// One form for a comparison, its mirror and their negations.
fn oriented(dfg: &DataFlowGraph, value: Value) -> Option<(Expr, bool)> {
    let Expr::Compare(cc, width, a, b) = Expr::of(dfg, value) else {
        return None;
    };
    let cc = if b < a { cc.swap_args() } else { cc };
    let is_negated = (cc.complement() as u8) < cc as u8;
    let cc = if is_negated { cc.complement() } else { cc };
    Some((Expr::Compare(cc, width, a.min(b), a.max(b)), is_negated))
}
