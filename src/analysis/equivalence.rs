//! Would two values be equal if two indices were? Asks the single-equivalence
//! algorithm of Downey, Sethi, Tarjan §3.4.
//!
//! ```text
//! A[i] = i + j;  A[k] = k + j;  A[i]
//! ```
//!
//! If `i == k` the second store writes `i + j` again, and if not it writes
//! elsewhere. The graph holds the four expressions alone, so a query costs what
//! they cost. An index that is a constant is folded in first.

use crate::analysis::numbering::terms::{Labelled, Terms};
use crate::budget;
use crate::congruence::{Graph, Node, SingleEquivalence};
use crate::ir::effect::Effect;
use crate::ir::evaluate::evaluate;
use crate::ir::expr::{Expr, Operand, definition};
use crate::ir::signature::Operator;
use crate::ir::width::Width;
use cranelift_codegen::ir::{DataFlowGraph, Value};

#[derive(Default)]
pub(crate) struct Hypothesis {
    terms: Labelled<Graph>,
    closure: SingleEquivalence,
    nodes: Vec<(Value, Node)>,
    /// How many more values may be taken apart. It bounds the recursion.
    expansions: usize,
    /// The queries since the last [`Hypothesis::take_counts`], and their successes.
    counts: (u64, u64),
}

impl Hypothesis {
    /// Whether `values` are equal, given that `indices` are.
    pub fn implies(
        &mut self,
        dfg: &DataFlowGraph,
        indices: (Value, Operand),
        values: (Value, Value),
    ) -> bool {
        self.terms.graph.clear();
        self.terms.labels.clear();
        self.nodes.clear();
        let [i, j] = [Operand::Var(indices.0), indices.1]
            .map(|index| self.root(dfg, indices.0, index, budget::EQUIVALENCE_NODES / 4));
        let [x, y] = [values.0, values.1].map(|value| {
            let folded = match indices {
                (index, Operand::Const(bits)) => {
                    folded(dfg, value, (index, bits), budget::HYPOTHESIS_DEPTH)
                }
                _ => Operand::Var(value),
            };
            self.root(dfg, value, folded, budget::EQUIVALENCE_NODES)
        });
        let classes = self.closure.run(&self.terms.graph, i, j);
        let holds = classes.is_ok_and(|classes| classes.same(x, y));
        self.counts = (self.counts.0 + 1, self.counts.1 + u64::from(holds));
        holds
    }

    pub fn take_counts(&mut self) -> (u64, u64) {
        std::mem::take(&mut self.counts)
    }

    /// The node of `operand`, which has the type of `like`.
    fn root(&mut self, dfg: &DataFlowGraph, like: Value, operand: Operand, nodes: usize) -> Node {
        self.expansions = nodes;
        match (operand, Width::of_value(dfg, like)) {
            (Operand::Var(value), _) => self.node(dfg, value),
            (Operand::Const(bits), Some(width)) => {
                self.terms
                    .apply(Operator::constant(width, bits), &[], false)
            }
            (Operand::Const(_), None) => unreachable!("only integers are constants"),
        }
    }

    fn node(&mut self, dfg: &DataFlowGraph, value: Value) -> Node {
        if let Some(&(_, node)) = self.nodes.iter().find(|(seen, _)| *seen == value) {
            return node;
        }
        let node = self
            .expand(dfg, value)
            .unwrap_or_else(|| self.terms.graph.add_variable());
        self.nodes.push((value, node));
        node
    }

    fn expand(&mut self, dfg: &DataFlowGraph, value: Value) -> Option<Node> {
        // Two loads of one address may have seen different memory.
        let inst =
            definition(dfg, value).filter(|&inst| Effect::of(&dfg.insts[inst]) != Effect::Load)?;
        let signature = self.terms.labels.signature(dfg, inst)?;
        if !signature.operands().is_empty() {
            self.expansions = self.expansions.checked_sub(1)?;
        }
        let operands: smallvec::SmallVec<[Node; 3]> = signature
            .operands()
            .iter()
            .map(|&operand| self.node(dfg, operand))
            .collect();
        let whole = self
            .terms
            .apply(signature.operator, &operands, signature.unordered);
        let index = dfg.value_def(value).num();
        Some(
            self.terms
                .result(whole, index, dfg.inst_results(inst).len()),
        )
    }
}

/// What is left of `value` if an index has these bits.
fn folded(dfg: &DataFlowGraph, value: Value, index: (Value, u64), depth: u32) -> Operand {
    let outcome = match Expr::of(dfg, value) {
        _ if value == index.0 => Some(Operand::Const(index.1)),
        Expr::Just(operand) => Some(operand),
        _ if depth == 0 => None,
        expr => {
            let expr = expr.map(|operand| folded(dfg, operand, index, depth - 1));
            Width::of_value(dfg, value).and_then(|width| evaluate(width, expr))
        }
    };
    outcome.unwrap_or(Operand::Var(value))
}

/// Whether `value` is computed from one of `indices` in a few steps. If neither
/// of two values is, a query is not worth its cost.
pub(crate) fn mentions(
    dfg: &DataFlowGraph,
    value: Value,
    indices: [Operand; 2],
    depth: u32,
) -> bool {
    let pure = definition(dfg, value).filter(|&inst| Effect::of(&dfg.insts[inst]) == Effect::Pure);
    indices.contains(&Operand::Var(value))
        || depth > 0
            && pure.is_some_and(|inst| {
                let mut args = dfg.inst_args(inst).iter();
                args.any(|&arg| mentions(dfg, arg, indices, depth - 1))
            })
}
