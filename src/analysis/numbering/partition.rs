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

use super::terms::{Labelled, Terms};
use crate::analysis::flow::Flow;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::lanes::Lanes;
use crate::analysis::memory::slots::Slots;
use crate::congruence::{Graph, Node, Partition};
use crate::ir::access::Access;
use crate::ir::callees::CallKind;
use crate::ir::signature::Signature;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, Function, Inst, InstructionData, Value};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;
use smallvec::SmallVec;

#[derive(Default)]
pub(crate) struct Numbering {
    terms: Labelled<Graph>,
    partition: Partition,
    nodes: SecondaryMap<Value, PackedOption<Node>>,
    versions: Versions,
    /// Each instruction that has a signature, in the dominator tree's
    /// preorder, with its block and its class.
    pub classes: Vec<(Inst, Block, Node)>,
}

impl Numbering {
    pub fn compute(&mut self, func: &Function, flow: &Flow, slots: &Slots, clobbers: &Clobbers) {
        self.terms.graph.clear();
        self.terms.labels.clear();
        reset(&mut self.nodes, func.dfg.num_values());
        self.classes.clear();
        self.versions.reset(self.terms.graph.add_variable());
        for &block in &flow.preorder {
            self.versions.enter(flow.depth(block));
            self.write(clobbers.before(block));
            for inst in func.layout.block_insts(block) {
                match self.terms.labels.signature(&func.dfg, inst) {
                    Some(signature) => {
                        let load = Access::of(&func.dfg, inst);
                        let read = load.map(|load| Lanes::read(&load, slots));
                        self.add(func, block, inst, &signature, read)
                    }
                    None => self.pass(func, slots, block, inst),
                }
            }
        }
        let classes = self.partition.run(&self.terms.graph);
        let classes = classes.expect("operands precede their users");
        for (_, _, node) in &mut self.classes {
            *node = classes.find(*node);
        }
    }

    #[inline]
    fn add(
        &mut self,
        func: &Function,
        block: Block,
        inst: Inst,
        signature: &Signature,
        read: Option<Lanes>,
    ) {
        let memory = read.map(|lanes| self.versions.read(lanes));
        let nodes = &mut self.nodes;
        let node = self.terms.instruction(signature, memory, |terms, value| {
            node_of(nodes, terms, value)
        });
        self.bind(func, block, inst, node);
    }

    /// Numbers a call that writes nothing, and notes what anything else writes.
    #[inline]
    fn pass(&mut self, func: &Function, slots: &Slots, block: Block, inst: Inst) {
        let (memory, callee) = match (slots.callees.kind(func, inst), func.dfg.insts[inst]) {
            (CallKind::Pure, InstructionData::Call { func_ref, .. }) => (None, func_ref),
            (CallKind::ReadOnly, InstructionData::Call { func_ref, .. }) => {
                (Some(self.versions.read(Lanes::REGIONS)), func_ref)
            }
            _ => return self.write(Lanes::written(func, inst, slots)),
        };
        let args = func.dfg.inst_args(inst).iter();
        let args = args.map(|&arg| node_of(&mut self.nodes, &mut self.terms, arg));
        let operands: SmallVec<[Node; 4]> = args.chain(memory).collect();
        let operator = self.terms.labels.call(&func.dfg, callee);
        let node = self.terms.apply(operator, &operands, false);
        self.bind(func, block, inst, node);
    }

    #[inline]
    fn bind(&mut self, func: &Function, block: Block, inst: Inst, node: Node) {
        self.classes.push((inst, block, node));
        let results = func.dfg.inst_results(inst);
        for (index, &result) in results.iter().enumerate() {
            self.nodes[result] = self.terms.result(node, index, results.len()).into();
        }
    }

    #[inline]
    fn write(&mut self, lanes: Lanes) {
        let lanes = lanes.without(Lanes::CALL);
        if lanes != Lanes::NONE {
            self.versions.write(lanes, self.terms.graph.add_variable());
        }
    }
}

/// A value that has no node yet is a variable.
#[inline]
fn node_of(
    nodes: &mut SecondaryMap<Value, PackedOption<Node>>,
    terms: &mut Labelled<Graph>,
    value: Value,
) -> Node {
    nodes[value].expand().unwrap_or_else(|| {
        let variable = terms.graph.add_variable();
        nodes[value] = variable.into();
        variable
    })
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
