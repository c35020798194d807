//! Control flow by edge, and the dominator tree.

use crate::budget;
use crate::ir::control::{Edge, destinations, terminator};
use crate::ir::expr::definition;
use crate::tables::{Groups, reset};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

/// The reachable blocks and the edges between them.
#[derive(Default)]
pub(crate) struct Flow {
    /// Reverse postorder, as the back end has it: a second destination comes first.
    pub rpo: Vec<Block>,
    /// The dominator tree from the top, with siblings in reverse postorder. A
    /// block comes after the sources of all its forward edges.
    pub preorder: Vec<Block>,
    places: SecondaryMap<Block, Place>,
    incoming: Groups<Block, Edge>,
    edges: Vec<(Block, Edge)>,
    /// The path of the search, with the next edge to follow from each block.
    path: Vec<Edge>,
}

/// Where a block stands in the orders and in the tree.
#[derive(Clone, Copy, Default)]
struct Place {
    is_reachable: bool,
    rpo: u32,
    preorder: u32,
    /// The number of blocks that it dominates, itself included.
    subtree: u32,
    /// The preorder position of its next child.
    next_child: u32,
    depth: u32,
    idom: PackedOption<Block>,
    /// A dominator some way up, spaced so that any climb takes O(log n) steps.
    leap: PackedOption<Block>,
}

impl Flow {
    pub fn compute(&mut self, func: &Function) {
        self.order_blocks(func);
        self.edges.clear();
        for (&from, rpo) in self.rpo.iter().zip(0..) {
            self.places[from].rpo = rpo;
            let branch = terminator(func, from);
            for (call, index) in destinations(&func.dfg, branch).iter().zip(0..) {
                let target = call.block(&func.dfg.value_lists);
                self.edges.push((
                    target,
                    Edge {
                        from,
                        branch,
                        index,
                    },
                ));
            }
        }
        self.incoming.fill(func.dfg.num_blocks(), &self.edges);

        // Forward edges alone give the tree, unless a cycle has two ways in.
        self.build_tree(|flow, block| {
            let sources = flow.incoming(block).iter().map(|edge| edge.from);
            let forward = sources.take_while(|&from| !flow.is_back_edge(from, block));
            forward.reduce(|a, b| flow.meet_in_partial_tree(a, b))
        });
        let agrees = |&(to, edge): &(Block, Edge)| {
            !self.is_back_edge(edge.from, to)
                || self
                    .idom(to)
                    .is_none_or(|idom| self.dominates(idom, edge.from))
        };
        if !self.edges.iter().all(agrees) {
            let tree = DominatorTree::with_function(func, &ControlFlowGraph::with_function(func));
            self.build_tree(|_, block| tree.idom(block));
        }
    }

    fn order_blocks(&mut self, func: &Function) {
        reset(&mut self.places, func.dfg.num_blocks());
        self.rpo.clear();
        let mut next = func.layout.entry_block();
        loop {
            if let Some(from) = next.take()
                && !std::mem::replace(&mut self.places[from].is_reachable, true)
            {
                let branch = terminator(func, from);
                self.path.push(Edge {
                    from,
                    branch,
                    index: 0,
                });
            }
            let Some(edge) = self.path.last_mut() else {
                return self.rpo.reverse();
            };
            match destinations(&func.dfg, edge.branch).get(edge.index as usize) {
                Some(call) => {
                    edge.index += 1;
                    next = Some(call.block(&func.dfg.value_lists));
                }
                None => self.rpo.extend(self.path.pop().map(|edge| edge.from)),
            }
        }
    }

    fn build_tree(&mut self, idom: impl Fn(&Self, Block) -> Option<Block>) {
        for index in 0..self.rpo.len() {
            let block = self.rpo[index];
            let parent = idom(self, block);
            self.places[block] = Place {
                subtree: 1,
                depth: parent.map_or(0, |parent| self.places[parent].depth + 1),
                idom: parent.into(),
                leap: parent.map(|parent| self.leap_below(parent)).into(),
                ..self.places[block]
            };
        }
        for &block in self.rpo.iter().rev() {
            if let Some(parent) = self.idom(block) {
                self.places[parent].subtree += self.places[block].subtree;
            }
        }
        self.preorder.clone_from(&self.rpo);
        for &block in &self.rpo {
            let subtree = self.places[block].subtree;
            let preorder = self.idom(block).map_or(0, |parent| {
                self.places[parent].next_child += subtree;
                self.places[parent].next_child - subtree
            });
            let place = &mut self.places[block];
            (place.preorder, place.next_child) = (preorder, preorder + 1);
            self.preorder[preorder as usize] = block;
        }
    }

    /// Like [`Flow::common_dominator`], from depths and leaps alone.
    fn meet_in_partial_tree(&self, mut a: Block, mut b: Block) -> Block {
        while a != b {
            if self.depth(a) < self.depth(b) {
                std::mem::swap(&mut a, &mut b);
            }
            let (deep, other) = (self.places[a], self.places[b]);
            let leap = deep.leap.expect("only the entry has no dominator");
            let parent = |place: Place| place.idom.expect("it is below the entry");
            if deep.depth > other.depth {
                a = if self.depth(leap) >= self.depth(b) {
                    leap
                } else {
                    parent(deep)
                };
            } else if let Some(other_leap) = other.leap.expand().filter(|&other| other != leap) {
                (a, b) = (leap, other_leap);
            } else {
                (a, b) = (parent(deep), parent(other));
            }
        }
        a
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

    /// Every instruction, in reverse postorder.
    #[inline]
    pub fn insts<'a>(&'a self, func: &'a Function) -> impl Iterator<Item = Inst> + 'a {
        self.rpo
            .iter()
            .flat_map(|&block| func.layout.block_insts(block))
    }

    #[inline]
    pub fn is_reachable(&self, block: Block) -> bool {
        self.places[block].is_reachable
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

    /// Whether a back edge leads to `block`.
    #[inline]
    pub fn is_header(&self, block: Block) -> bool {
        let last = self.incoming(block).last();
        last.is_some_and(|edge| self.is_back_edge(edge.from, block))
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
        self.places[block].idom.expand()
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
