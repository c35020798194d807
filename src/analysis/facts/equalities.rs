//! Equalities and inequalities between values, kept in the on-line closure of
//! Downey, Samet, Sethi §6. Leaving a block undoes what was added in it.

use crate::analysis::numbering::leaders::Leaders;
use crate::analysis::numbering::terms::{Labelled, Terms};
use crate::budget;
use crate::congruence::{Mark, Node, OnlineClosure, Refused};
use crate::ir::expr::{Operand, constant};
use crate::ir::signature::Operator;
use crate::ir::width::Width;
use crate::tables::reset;
use cranelift_codegen::ir::{DataFlowGraph, Inst, Opcode, Value};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Default)]
pub(crate) struct Equalities {
    terms: Labelled<OnlineClosure>,
    nodes: SecondaryMap<Value, PackedOption<Node>>,
    /// The values that have a node, oldest first.
    bound: Vec<Value>,
    /// For each node that [`Equalities::define`] has given.
    pub leaders: Leaders<Inst>,
    pub cuts: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct EqualitiesMark {
    closure: Mark,
    bound: usize,
}

impl Equalities {
    pub fn clear(&mut self, values: usize) {
        self.terms.graph.clear();
        self.terms.labels.clear();
        reset(&mut self.nodes, values);
        self.bound.clear();
        self.leaders.forget_from(0);
    }

    pub fn mark(&self) -> EqualitiesMark {
        EqualitiesMark {
            closure: self.terms.graph.mark(),
            bound: self.bound.len(),
        }
    }

    pub fn undo(&mut self, mark: EqualitiesMark) {
        self.terms.graph.undo(mark.closure);
        self.leaders.forget_from(self.terms.graph.len());
        for value in self.bound.drain(mark.bound..) {
            self.nodes[value] = None.into();
        }
    }

    /// Adds `inst`, which reads no memory that can change. Returns its node, which
    /// is that of any earlier instruction that is congruent to it here.
    pub fn define(&mut self, dfg: &DataFlowGraph, inst: Inst) -> Option<Node> {
        let signature = self.terms.labels.signature(dfg, inst)?;
        for &value in signature.operands() {
            self.node(dfg, value);
        }
        let node_of = |_: &mut _, value| self.nodes[value].expect("it was just given one");
        let node = self.terms.instruction(&signature, None, node_of);
        let results = dfg.inst_results(inst);
        for (index, &result) in results.iter().enumerate() {
            let part = self.terms.result(node, index, results.len());
            self.bind(result, part);
        }
        if dfg.insts[inst].opcode() == Opcode::Iconcat {
            self.add_halves(dfg, dfg.inst_args(inst), node);
        }
        Some(node)
    }

    /// `isplit` is to `iconcat` as `car` and `cdr` are to `cons`.
    fn add_halves(&mut self, dfg: &DataFlowGraph, halves: &[Value], whole: Node) {
        let isplit = Operator::new(Opcode::Isplit, dfg.value_type(halves[0]), 0);
        let split = self.terms.apply(isplit, &[whole], false);
        for (index, &half) in halves.iter().enumerate() {
            let (part, half) = (self.terms.result(split, index, 2), self.node(dfg, half));
            self.merge(part, half);
        }
    }

    fn bind(&mut self, value: Value, node: Node) {
        self.nodes[value] = node.into();
        self.bound.push(value);
    }

    #[inline]
    pub fn node(&mut self, dfg: &DataFlowGraph, value: Value) -> Node {
        self.nodes[value].expand().unwrap_or_else(|| {
            let node = match constant(dfg, value).zip(Width::of_value(dfg, value)) {
                Some((bits, width)) => self.constant_node(width, bits),
                None => self.terms.graph.add_variable(),
            };
            self.bind(value, node);
            node
        })
    }

    pub fn constant_node(&mut self, width: Width, bits: u64) -> Node {
        self.terms
            .graph
            .add_constant(self.terms.labels.label(Operator::constant(width, bits)))
    }

    pub fn operand_node(&mut self, dfg: &DataFlowGraph, width: Width, operand: Operand) -> Node {
        match operand {
            Operand::Var(value) => self.node(dfg, value),
            Operand::Const(bits) => self.constant_node(width, bits),
        }
    }

    /// Assumes that two nodes are equal, or that they are not. A contradiction
    /// is dropped: it means only that this code never runs.
    pub fn assume(&mut self, a: Node, b: Node, equal: bool) {
        if equal {
            self.merge(a, b);
        } else {
            let _ = self.terms.graph.assert_unequal(a, b);
        }
    }

    fn merge(&mut self, a: Node, b: Node) {
        let outcome = self
            .terms
            .graph
            .assert_equal_within(a, b, budget::MERGE_STEPS);
        self.cuts += u64::from(matches!(outcome, Err(Refused::OverBudget)));
    }

    /// Whether two nodes are equal here, if the facts say.
    pub fn decide(&mut self, a: Node, b: Node) -> Option<bool> {
        if self.terms.graph.are_equal(a, b) {
            return Some(true);
        }
        let unequal = self
            .terms
            .graph
            .are_unequal_within(a, b, budget::CONTRADICTION_STEPS);
        self.cuts += u64::from(unequal.is_none());
        unequal?.then_some(false)
    }

    /// A node that `value` shares with all that is known to equal it.
    #[inline]
    pub fn class(&self, value: Value) -> Option<Node> {
        self.nodes[value].map(|node| self.terms.graph.find(node))
    }

    #[inline]
    pub fn are_equal(&self, a: Value, b: Value) -> bool {
        a == b
            || self
                .class(a)
                .is_some_and(|class| Some(class) == self.class(b))
    }

    /// The constant that a fact, and not its own definition, gives `value`.
    #[inline]
    pub fn learned_constant(&self, dfg: &DataFlowGraph, value: Value) -> Option<u64> {
        self.constant(value)
            .filter(|_| constant(dfg, value).is_none())
    }

    /// The constant that `value` is known to equal.
    #[inline]
    pub fn constant(&self, value: Value) -> Option<u64> {
        let label = self.terms.graph.constant(self.nodes[value].expand()?)?;
        Some(self.terms.labels.constant_bits(label))
    }
}
