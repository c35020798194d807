//! Control flow by edge, on top of Cranelift's graph and dominator tree.

use crate::budget;
use crate::ir::control::{Edge, destinations, terminator};
use crate::ir::expr::definition;
use crate::tables::{Groups, reset};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, Function, Value};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

/// The reachable blocks and the edges between them.
pub(crate) struct Flow {
    /// How often this has been computed.
    pub generation: u64,
    pub cfg: ControlFlowGraph,
    pub domtree: DominatorTree,
    /// Reverse postorder.
    pub rpo: Vec<Block>,
    /// The dominator tree from the top, with siblings in reverse postorder. A
    /// block comes after the sources of all its forward edges.
    pub preorder: Vec<Block>,
    places: SecondaryMap<Block, Place>,
    incoming: Groups<Block, Edge>,
    edges: Vec<(Block, Edge)>,
}

/// Where a block stands in the orders and in the tree.
#[derive(Clone, Copy, Default)]
struct Place {
    rpo: u32,
    preorder: u32,
    /// The number of blocks that it dominates, itself included.
    subtree: u32,
    /// The preorder position of its next child.
    next_child: u32,
    depth: u32,
    /// A dominator some way up, spaced so that any climb takes O(log n) steps.
    leap: PackedOption<Block>,
}

impl Default for Flow {
    fn default() -> Self {
        Self {
            generation: 0,
            cfg: ControlFlowGraph::new(),
            domtree: DominatorTree::new(),
            rpo: Vec::new(),
            preorder: Vec::new(),
            places: SecondaryMap::new(),
            incoming: Groups::default(),
            edges: Vec::new(),
        }
    }
}

impl Flow {
    pub fn compute(&mut self, func: &Function) {
        self.generation += 1;
        self.cfg.compute(func);
        self.domtree.compute(func, &self.cfg);
        self.rpo.clear();
        self.rpo.extend(self.domtree.cfg_rpo());
        self.number_tree(func.dfg.num_blocks());

        self.edges.clear();
        for &from in &self.rpo {
            let branch = terminator(func, from);
            for (call, index) in destinations(&func.dfg, branch).iter().zip(0..) {
                self.edges.push((
                    call.block(&func.dfg.value_lists),
                    Edge {
                        from,
                        branch,
                        index,
                    },
                ));
            }
        }
        self.incoming.fill(func.dfg.num_blocks(), &self.edges);
    }

    fn number_tree(&mut self, blocks: usize) {
        reset(&mut self.places, blocks);
        for &block in self.rpo.iter().rev() {
            self.places[block].subtree += 1;
            if let Some(parent) = self.domtree.idom(block) {
                self.places[parent].subtree += self.places[block].subtree;
            }
        }
        self.preorder.clone_from(&self.rpo);
        for (&block, rpo) in self.rpo.iter().zip(0..) {
            let subtree = self.places[block].subtree;
            let (preorder, depth) = self.domtree.idom(block).map_or((0, 0), |parent| {
                let parent = &mut self.places[parent];
                parent.next_child += subtree;
                (parent.next_child - subtree, parent.depth + 1)
            });
            self.places[block] = Place {
                rpo,
                preorder,
                subtree,
                next_child: preorder + 1,
                depth,
                leap: self
                    .domtree
                    .idom(block)
                    .map(|parent| self.leap_below(parent))
                    .into(),
            };
            self.preorder[preorder as usize] = block;
        }
    }

    /// Two leaps of one length from `parent` merge into one leap for its child.
    fn leap_below(&self, parent: Block) -> Block {
        let once = self.places[parent].leap.expand();
        match once.zip(once.and_then(|once| self.places[once].leap.expand())) {
            Some((once, twice))
                if self.depth(parent) + self.depth(twice) == 2 * self.depth(once) =>
            {
                twice
            }
            _ => parent,
        }
    }

    /// The deepest block that dominates both.
    #[inline]
    pub fn common_dominator(&self, mut a: Block, b: Block) -> Block {
        while !self.dominates(a, b) {
            let leap = self.places[a]
                .leap
                .expand()
                .filter(|&leap| !self.dominates(leap, b));
            a = leap
                .or(self.idom(a))
                .expect("the entry dominates every block");
        }
        a
    }

    /// The edges into `block`, by their sources' reverse postorder.
    #[inline]
    pub fn incoming(&self, block: Block) -> &[Edge] {
        self.incoming.get(block)
    }

    /// The one edge into the loop that `header` heads, and its back edges, if
    /// those are few enough to study.
    #[inline]
    pub fn loop_edges(&self, header: Block) -> Option<(Edge, &[Edge])> {
        let (&entry, back_edges) = self.incoming(header).split_first()?;
        let is_loop = (1..=budget::LOOP_BACK_EDGES).contains(&back_edges.len())
            && back_edges
                .iter()
                .all(|edge| self.dominates(header, edge.from));
        is_loop.then_some((entry, back_edges))
    }

    pub fn edge_count(&self) -> usize {
        self.incoming.total()
    }

    #[inline]
    pub fn idom(&self, block: Block) -> Option<Block> {
        self.domtree.idom(block)
    }

    /// The number of blocks that strictly dominate `block`.
    #[inline]
    pub fn depth(&self, block: Block) -> usize {
        self.places[block].depth as usize
    }

    /// Whether `block` dominates no other.
    #[inline]
    pub fn is_leaf(&self, block: Block) -> bool {
        self.places[block].subtree == 1
    }

    #[inline]
    pub fn rpo_index(&self, block: Block) -> u32 {
        self.places[block].rpo
    }

    /// Whether an edge goes against reverse postorder. Every cycle has one.
    #[inline]
    pub fn is_back_edge(&self, from: Block, to: Block) -> bool {
        self.rpo_index(from) >= self.rpo_index(to)
    }

    #[inline]
    pub fn dominates(&self, a: Block, b: Block) -> bool {
        let a = self.places[a];
        self.places[b].preorder.wrapping_sub(a.preorder) < a.subtree
    }

    /// Whether `value` is defined on every path to the start of `block`, and
    /// not by one of its parameters.
    pub fn is_defined_above(&self, func: &Function, value: Value, block: Block) -> bool {
        home(func, value).is_some_and(|home| home != block && self.dominates(home, block))
    }
}

/// The block that defines `value`, unless its definition has been removed.
#[inline]
pub(crate) fn home(func: &Function, value: Value) -> Option<Block> {
    match definition(&func.dfg, value) {
        Some(inst) => func.layout.inst_block(inst),
        None => Some(func.dfg.value_def(value).unwrap_block()),
    }
}
