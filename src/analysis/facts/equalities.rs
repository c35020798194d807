//! Equalities and inequalities between values, kept in the on-line closure of
//! Downey, Samet, Sethi §6. Leaving a block undoes what was added in it.

use crate::budget;
use crate::congruence::{Mark, Node, OnlineClosure, Refused};
use crate::ir::expr::{Operand, constant};
use crate::ir::signature::{Labels, Operator};
use crate::ir::width::Width;
use crate::tables::reset;
use cranelift_codegen::ir::{DataFlowGraph, Inst, Opcode, Value};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntityRef, SecondaryMap};

#[derive(Default)]
pub(crate) struct Equalities {
    closure: OnlineClosure,
    labels: Labels,
    nodes: SecondaryMap<Value, PackedOption<Node>>,
    /// The values that have a node, oldest first.
    bound: Vec<Value>,
    /// For each node, the instruction that added it.
    owners: Vec<PackedOption<Inst>>,
    pub cuts: u64,
}

#[derive(Clone, Copy)]
pub(crate) struct EqualitiesMark {
    closure: Mark,
    bound: usize,
}

impl Equalities {
    pub fn clear(&mut self, values: usize) {
        self.closure.clear();
        self.labels.clear();
        reset(&mut self.nodes, values);
        self.bound.clear();
        self.owners.clear();
    }

    pub fn mark(&self) -> EqualitiesMark {
        EqualitiesMark {
            closure: self.closure.mark(),
            bound: self.bound.len(),
        }
    }

    pub fn undo(&mut self, mark: EqualitiesMark) {
        self.closure.undo(mark.closure);
        self.owners.truncate(self.closure.len());
        for value in self.bound.drain(mark.bound..) {
            self.nodes[value] = None.into();
        }
    }

    /// Adds `inst`, which reads no memory that can change. Returns an earlier
    /// instruction that is congruent to it here.
    pub fn define(&mut self, dfg: &DataFlowGraph, inst: Inst) -> Option<Inst> {
        let signature = self.labels.signature(dfg, inst)?;
        let arity = signature.operands().len();
        let mut operands = [Node::new(0); 3];
        for (node, &value) in operands.iter_mut().zip(signature.operands()) {
            *node = self.node(dfg, value);
        }
        let label = self.labels.label(signature.operator);
        let nodes_before = self.closure.len();
        let node = match signature.unordered {
            true => self.closure.add_unordered(label, &operands[..arity]),
            false => self.closure.add(label, &operands[..arity]),
        };
        let earlier = self
            .owners
            .get(node.index())
            .and_then(|owner| owner.expand());
        if node.index() >= nodes_before {
            self.owners.resize(node.index(), None.into());
            self.owners.push(inst.into());
        }
        match *dfg.inst_results(inst) {
            [result] => self.bind(result, node),
            ref results => {
                for (index, &result) in results.iter().enumerate() {
                    let part = self.result(node, index);
                    self.bind(result, part);
                }
            }
        }
        if dfg.insts[inst].opcode() == Opcode::Iconcat {
            self.add_halves(dfg, inst, node, [operands[0], operands[1]]);
        }
        earlier
    }

    /// `isplit` is to `iconcat` as `car` and `cdr` are to `cons`.
    fn add_halves(&mut self, dfg: &DataFlowGraph, concat: Inst, whole: Node, halves: [Node; 2]) {
        let half_type = dfg.value_type(dfg.inst_args(concat)[0]);
        let label = self
            .labels
            .label(Operator::new(Opcode::Isplit, half_type, 0));
        let split = self.closure.add(label, &[whole]);
        for (index, half) in halves.into_iter().enumerate() {
            let part = self.result(split, index);
            self.merge(part, half);
        }
    }

    fn result(&mut self, node: Node, index: usize) -> Node {
        self.closure
            .add(self.labels.label(Operator::result(index)), &[node])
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
                None => self.closure.add_variable(),
            };
            self.bind(value, node);
            node
        })
    }

    pub fn constant_node(&mut self, width: Width, bits: u64) -> Node {
        self.closure
            .add_constant(self.labels.label(Operator::constant(width, bits)))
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
            let _ = self.closure.assert_unequal(a, b);
        }
    }

    fn merge(&mut self, a: Node, b: Node) {
        let outcome = self.closure.assert_equal_within(a, b, budget::MERGE_STEPS);
        self.cuts += u64::from(matches!(outcome, Err(Refused::OverBudget)));
    }

    /// Whether two nodes are equal here, if the facts say.
    pub fn decide(&mut self, a: Node, b: Node) -> Option<bool> {
        if self.closure.are_equal(a, b) {
            return Some(true);
        }
        let unequal = self
            .closure
            .are_unequal_within(a, b, budget::CONTRADICTION_STEPS);
        self.cuts += u64::from(unequal.is_none());
        unequal?.then_some(false)
    }

    /// A node that `value` shares with all that is known to equal it.
    #[inline]
    pub fn class(&self, value: Value) -> Option<Node> {
        self.nodes[value].map(|node| self.closure.find(node))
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
        let label = self.closure.constant(self.nodes[value].expand()?)?;
        Some(self.labels.constant_bits(label))
    }
}
