//! A choice on an equality, between two values that are then equal, is no choice.
//!
//! ```text
//! select (i == n), A + 8n, A + 8i            =>   A + 8i
//! brif n, block1(A + 4n), block1(A)          =>   the parameter is A + 4n
//! ```
//!
//! Single equivalence says whether they are.

use super::Decider;
use crate::analysis::equivalence::mentions;
use crate::analysis::facts::{Test, Trail};
use crate::editor::{Basis, Editor};
use crate::ir::control::Edge;
use crate::ir::expr::Operand;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Block, DataFlowGraph, Value};

impl Decider {
    fn are_equal_if(&mut self, dfg: &DataFlowGraph, test: Test, values: (Value, Value)) -> bool {
        let (IntCC::Equal, Operand::Var(index)) = (test.cc, test.a) else {
            return false;
        };
        let is_affected = |value| mentions(dfg, value, [test.a, test.b], budget::HYPOTHESIS_DEPTH);
        (is_affected(values.0) || is_affected(values.1))
            && self.hypothesis.implies(dfg, (index, test.b), values)
    }

    /// The arm that `select condition, yes, no` always equals.
    pub(super) fn only_arm(
        &mut self,
        dfg: &DataFlowGraph,
        [condition, yes, no]: [Value; 3],
    ) -> Option<Value> {
        let mut are_equal = |nonzero| {
            let test = Test::of(dfg, condition, nonzero);
            test.is_some_and(|test| self.are_equal_if(dfg, test, (yes, no)))
        };
        are_equal(true)
            .then_some(no)
            .or_else(|| are_equal(false).then_some(yes))
    }

    /// Replaces each parameter of `join` that always equals what one edge passes.
    pub(super) fn replace_params(
        &mut self,
        editor: &mut Editor,
        join: Block,
        entries: &[(Edge, Trail)],
    ) {
        let [first, second] = entries else { return };
        for ((edge, trail), (other, _)) in [(first, second), (second, first)] {
            let Some(&test) = trail.0.iter().find(|test| test.cc == IntCC::Equal) else {
                continue;
            };
            for position in 0..editor.func.dfg.num_block_params(join) {
                let (func, dfg) = (&*editor.func, &editor.func.dfg);
                let param = dfg.block_params(join)[position];
                let passed = |edge: &Edge| edge.arg(dfg, position).as_value();
                if let Some((special, general)) = passed(edge).zip(passed(other))
                    && editor.current(param) == param
                    && editor.flow.is_defined_above(func, general, join)
                    && self.are_equal_if(dfg, test, (special, general))
                {
                    let mut edit =
                        editor.edit(edge.branch, Rewrite::ParamReplaced, Basis::PathFact);
                    edit.replace_value(param, general);
                    edit.commit(|_| {
                        format!(
                            "{param} = {general}: so is {special} if {} == {}",
                            test.a, test.b
                        )
                    });
                }
            }
        }
    }
}
