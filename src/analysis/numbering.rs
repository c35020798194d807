//! Value numbering: turns a function into a graph of signatures, and lets
//! Partition find the congruent nodes. Linear in the function's size.
//!
//! Block parameters and the results of opaque instructions are variables, so
//! the graph has no cycle. A load has one more operand, the version of the
//! memory that it reads.
//!
//! ```text
//! v2 = imul v0, v1        imul{v0, v1}
//! v3 = load.i32 v2        load(imul{v0, v1}, memory0)
//! v4 = imul v1, v0        the class of v2
//! v5 = load.i32 v4        the class of v3
//! ```

use super::flow::Flow;
use super::memory::clobbers::Clobbers;
use super::memory::lanes::Lanes;
use super::memory::slots::Slots;
use crate::congruence::{Graph, Node, Partition};
use crate::ir::access::Access;
use crate::ir::signature::{Labels, Operator, Signature};
use crate::ir::survey::Survey;
use crate::tables::reset;
use cranelift_codegen::ir::{Function, Inst, Value};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Default)]
pub(crate) struct Numbering {
    graph: Graph,
    partition: Partition,
    labels: Labels,
    nodes: SecondaryMap<Value, PackedOption<Node>>,
    versions: Versions,
    /// Each instruction that has a signature, in the dominator tree's
    /// preorder, with its class.
    pub classes: Vec<(Inst, Node)>,
}

impl Numbering {
    pub fn compute(
        &mut self,
        func: &Function,
        flow: &Flow,
        slots: &Slots,
        clobbers: &Clobbers,
        survey: Survey,
    ) {
        self.graph.clear();
        self.labels.clear();
        reset(&mut self.nodes, func.dfg.num_values());
        self.classes.clear();
        self.versions.reset(self.graph.add_variable());
        for &block in &flow.preorder {
            self.versions.enter(flow.depth(block));
            self.write(clobbers.before(block));
            for inst in func.layout.block_insts(block) {
                match self.labels.signature(&func.dfg, inst) {
                    Some(signature) => self.add(func, slots, survey, inst, &signature),
                    None => self.write(Lanes::written(&func.dfg, inst, slots)),
                }
            }
        }
        let classes = self
            .partition
            .run(&self.graph)
            .expect("operands precede their users");
        for (_, node) in &mut self.classes {
            *node = classes.find(*node);
        }
    }

    fn add(
        &mut self,
        func: &Function,
        slots: &Slots,
        survey: Survey,
        inst: Inst,
        signature: &Signature,
    ) {
        let label = self.labels.label(signature.operator);
        let mut operands = [self.versions.initial; 4];
        let mut arity = signature.operands().len();
        for (node, &value) in operands.iter_mut().zip(signature.operands()) {
            *node = self.node(value);
        }
        if let Some(load) = Access::of(&func.dfg, inst) {
            operands[arity] = self.versions.read(Lanes::read(&load, slots));
            arity += 1;
        }
        let mut node = match signature.unordered {
            true => self.graph.add_unordered(label, &operands[..arity]),
            false => self.graph.add(label, &operands[..arity]),
        };
        if survey.has_stack_maps && arity > 0 {
            // Any operand may be a reference, so nothing is reused across a call.
            let label = self.labels.label(Operator::result(0));
            node = self
                .graph
                .add(label, &[node, self.versions.read(Lanes::OPAQUE)]);
        }
        self.classes.push((inst, node));
        match *func.dfg.inst_results(inst) {
            [result] => self.nodes[result] = node.into(),
            ref results => {
                for (index, &result) in results.iter().enumerate() {
                    let label = self.labels.label(Operator::result(index));
                    self.nodes[result] = self.graph.add(label, &[node]).into();
                }
            }
        }
    }

    #[inline]
    fn node(&mut self, value: Value) -> Node {
        self.nodes[value].expand().unwrap_or_else(|| {
            let variable = self.graph.add_variable();
            self.nodes[value] = variable.into();
            variable
        })
    }

    #[inline]
    fn write(&mut self, lanes: Lanes) {
        if lanes != Lanes::NONE {
            self.versions.write(lanes, self.graph.add_variable());
        }
    }

    pub fn node_count(&self) -> usize {
        self.graph.len()
    }
}

/// The latest write to each lane, on the dominator tree's path to here. Later
/// versions are greater nodes.
struct Versions {
    initial: Node,
    latest: [Node; Lanes::COUNT + 2],
    trail: Vec<(usize, Node)>,
    scopes: Vec<usize>,
}

/// Indexes the latest write to all regions at once.
const EVERY_REGION: usize = Lanes::COUNT;
/// Indexes the latest write to any region.
const ANY_REGION: usize = Lanes::COUNT + 1;

impl Default for Versions {
    fn default() -> Self {
        let initial = Node::from_u32(0);
        Self {
            initial,
            latest: [initial; _],
            trail: Vec::new(),
            scopes: Vec::new(),
        }
    }
}

impl Versions {
    fn reset(&mut self, initial: Node) {
        self.initial = initial;
        self.latest.fill(initial);
        self.trail.clear();
        self.scopes.clear();
    }

    fn enter(&mut self, depth: usize) {
        if let Some(&length) = self.scopes.get(depth) {
            for (index, version) in self.trail.drain(length..).rev() {
                self.latest[index] = version;
            }
        }
        self.scopes.truncate(depth);
        self.scopes.push(self.trail.len());
    }

    fn write(&mut self, mut lanes: Lanes, version: Node) {
        let mut set = |index: usize| {
            self.trail
                .push((index, std::mem::replace(&mut self.latest[index], version)))
        };
        if lanes.meets(Lanes::REGIONS) {
            set(ANY_REGION);
        }
        if lanes.includes(Lanes::REGIONS) {
            set(EVERY_REGION);
            lanes = lanes.without(Lanes::REGIONS);
        }
        lanes.indices().for_each(set);
    }

    /// `lanes` is one lane, all the regions, or nothing.
    fn read(&self, lanes: Lanes) -> Node {
        match lanes.indices().next() {
            None => self.initial,
            Some(_) if lanes == Lanes::REGIONS => self.latest[ANY_REGION],
            Some(lane) if lanes.meets(Lanes::REGIONS) => {
                self.latest[lane].max(self.latest[EVERY_REGION])
            }
            Some(lane) => self.latest[lane],
        }
    }
}
