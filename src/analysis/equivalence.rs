//! Would two values be equal if two indices were? Asks the single-equivalence
//! algorithm of Downey, Sethi, Tarjan §3.4.
//!
//! ```text
//! A[i] = i + j;  A[k] = k + j;  A[i]
//! ```
//!
//! If `i == k` the second store writes `i + j` again, and if not it writes
//! elsewhere. The graph holds the four expressions alone, so a query costs what
//! they cost.

use crate::analysis::numbering::terms::{Labelled, Terms};
use crate::budget;
use crate::congruence::{Graph, Node, SingleEquivalence};
use crate::ir::effect::Effect;
use crate::ir::expr::definition;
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
        indices: (Value, Value),
        values: (Value, Value),
    ) -> bool {
        self.terms.graph.clear();
        self.terms.labels.clear();
        self.nodes.clear();
        let [i, j] = [indices.0, indices.1]
            .map(|index| self.root(dfg, index, budget::EQUIVALENCE_NODES / 4));
        let [x, y] =
            [values.0, values.1].map(|value| self.root(dfg, value, budget::EQUIVALENCE_NODES));
        let classes = self.closure.run(&self.terms.graph, i, j);
        let holds = classes.is_ok_and(|classes| classes.same(x, y));
        self.counts = (self.counts.0 + 1, self.counts.1 + u64::from(holds));
        holds
    }

    pub fn take_counts(&mut self) -> (u64, u64) {
        std::mem::take(&mut self.counts)
    }

    fn root(&mut self, dfg: &DataFlowGraph, value: Value, expansions: usize) -> Node {
        self.expansions = expansions;
        self.node(dfg, value)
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
