//! Confines the values of a block to it, so that an edge can pass it by.
//!
//! ```text
//! block1(v1): brif v0, block2, block3        block1(v1): brif v0, block2(v1), block3
//! block2: return v1                     =>   block2(v2): return v2
//! ```
//!
//! Each use is under one child of the block in the dominator tree. A child that
//! a new edge may lead to gets the value as a parameter. Passing a block by
//! changes no dominance among the others, so all blocks can be confined first.

use crate::analysis::flow::{Flow, home};
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, for_each_operand, terminator};
use crate::ir::expr::definition;
use crate::ir::target::is_cheap;
use crate::tables::Groups;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

pub(super) struct Confiner {
    /// For each value of a block that may be passed by, its users in other blocks.
    users: FxHashMap<Value, Vec<Inst>>,
    preorder: SecondaryMap<Block, u32>,
    children: Groups<Block, Block>,
    /// For each confined block, the nearest dominator that is not.
    shelters: SecondaryMap<Block, PackedOption<Block>>,
    steps: usize,
}

/// A value that is used where a new edge may lead.
pub(super) struct Escape {
    pub value: Value,
    /// The children of its block that need it as a parameter, sorted.
    pub needed_by: Vec<Block>,
    /// A dominator that can compute it instead.
    pub lifts_to: Option<Block>,
}

fn values_of(func: &Function, block: Block) -> impl Iterator<Item = Value> {
    let insts = func.layout.block_insts(block);
    let results = insts.flat_map(|inst| func.dfg.inst_results(inst));
    func.dfg.block_params(block).iter().chain(results).copied()
}

impl Confiner {
    pub fn new(editor: &Editor, blocks: impl Iterator<Item = Block>) -> Self {
        let (func, flow) = (&*editor.func, &*editor.flow);
        let mut watched = EntitySet::new();
        blocks.for_each(|block| watched.extend(values_of(func, block)));
        let mut users = FxHashMap::<Value, Vec<Inst>>::default();
        let (mut preorder, mut tree) = (SecondaryMap::new(), Vec::new());
        for (&block, position) in flow.preorder.iter().zip(0..) {
            preorder[block] = position;
            tree.extend(flow.idom(block).map(|parent| (parent, block)));
            for inst in func.layout.block_insts(block) {
                for_each_operand(&func.dfg, inst, |value| {
                    if watched.contains(value) && home(func, value) != Some(block) {
                        let users = users.entry(value).or_default();
                        users.extend((users.last() != Some(&inst)).then_some(inst));
                    }
                });
            }
        }
        let mut children = Groups::default();
        children.fill(func.dfg.num_blocks(), &tree);
        Self {
            users,
            preorder,
            children,
            shelters: SecondaryMap::new(),
            steps: editor.survey.insts * budget::CONFINING_STEPS_PER_INST,
        }
    }

    /// The child of `block` that dominates `below`.
    fn child(&self, block: Block, below: Block) -> Block {
        let children = self.children.get(block);
        let is_before = |&child: &Block| self.preorder[child] <= self.preorder[below];
        children[children.partition_point(is_before) - 1]
    }

    fn child_with(&self, func: &Function, block: Block, user: Inst) -> Block {
        let below = func.layout.inst_block(user).expect("it is in the layout");
        self.child(block, below)
    }

    /// The children of `block` that have an edge to its child `to`.
    fn feeders(&self, flow: &Flow, block: Block, to: Block) -> impl Iterator<Item = Block> {
        let edges = flow.incoming(to).iter().filter(move |e| e.from != block);
        edges.map(move |edge| self.child(block, edge.from))
    }

    /// What is in the way of new edges to `targets`, which are successors of
    /// `block`. `None` if that is too much to find out.
    pub fn escapes(
        &mut self,
        editor: &Editor,
        block: Block,
        targets: impl Iterator<Item = Block>,
    ) -> Option<Vec<Escape>> {
        let (func, flow) = (&*editor.func, &*editor.flow);
        let values = values_of(func, block).filter(|value| self.users.contains_key(value));
        let values: SmallVec<[Value; 8]> = values.collect();
        let children = self.children.get(block).iter();
        let edges: usize = children.map(|&child| flow.incoming(child).len()).sum();
        let mut reached: FxHashMap<Block, ()> = targets.map(|target| (target, ())).collect();
        let mut grows = !values.is_empty();
        while std::mem::take(&mut grows) {
            self.steps = self.steps.checked_sub(edges)?;
            for &child in self.children.get(block) {
                let mut feeders = self.feeders(flow, block, child);
                if feeders.any(|feeder| reached.contains_key(&feeder)) {
                    grows |= reached.insert(child, ()).is_none();
                }
            }
        }
        let mut escapes = Vec::<Escape>::new();
        for value in values {
            let users = &self.users[&value];
            self.steps = self.steps.checked_sub(edges + users.len())?;
            let mut needed = FxHashMap::default();
            let children = users.iter().map(|&user| self.child_with(func, block, user));
            let mut pending: Vec<Block> = children.collect();
            while let Some(child) = pending.pop() {
                if reached.contains_key(&child) && needed.insert(child, ()).is_none() {
                    pending.extend(self.feeders(flow, block, child));
                }
            }
            let mut needed_by: Vec<Block> = needed.into_keys().collect();
            needed_by.sort_unstable();
            if !needed_by.is_empty() {
                let lifts_to = self
                    .shelter(flow, block)
                    .filter(|&shelter| can_lift(editor, value, shelter));
                escapes.push(Escape {
                    value,
                    needed_by,
                    lifts_to,
                });
            }
        }
        Some(escapes)
    }

    fn shelter(&self, flow: &Flow, block: Block) -> Option<Block> {
        let idom = flow.idom(block)?;
        Some(self.shelters[idom].expand().unwrap_or(idom))
    }

    /// Says whether all of `escapes` were dealt with. Blocks must come in preorder.
    pub fn confine(&mut self, editor: &mut Editor, block: Block, escapes: &[Escape]) -> bool {
        self.shelters[block] = self.shelter(&editor.flow, block).into();
        escapes.iter().all(|escape| {
            let lifted = escape
                .lifts_to
                .zip(definition(&editor.func.dfg, escape.value));
            lifted.is_some_and(|(shelter, inst)| {
                let end = terminator(&editor.func, shelter);
                let mut edit = editor.edit(inst, Rewrite::Moved, Basis::Nothing);
                edit.move_before(inst, end);
                edit.complete()
            }) || self.pass_down(editor, block, escape)
        })
    }

    fn pass_down(&mut self, editor: &mut Editor, block: Block, escape: &Escape) -> bool {
        let (value, last) = (escape.value, terminator(&editor.func, block));
        let is_full =
            |&child: &Block| editor.func.dfg.num_block_params(child) >= budget::EDGE_ARGUMENTS;
        if escape.needed_by.iter().any(is_full) {
            return false;
        }
        let ty = editor.func.dfg.value_type(value);
        let mut edit = editor.edit(last, Rewrite::JumpThreaded, Basis::Nothing);
        let params = escape.needed_by.iter().map(|&to| edit.add_param(to, ty));
        let params: SmallVec<[Value; 4]> = params.collect();
        let name_in = |below: Block| {
            let child = (below != block).then(|| self.child(block, below))?;
            Some((child, params[escape.needed_by.binary_search(&child).ok()?]))
        };
        let mut new_users = Vec::new();
        for &user in &self.users[&value] {
            let below = edit.func.layout.inst_block(user);
            if let Some((child, param)) = below.and_then(name_in) {
                edit.reroute(user, value, param);
                new_users.extend((below != Some(child)).then_some((param, user)));
            }
        }
        for (&child, &param) in escape.needed_by.iter().zip(&params) {
            for index in 0..edit.flow.incoming(child).len() {
                let edge @ Edge { from, branch, .. } = edit.flow.incoming(child)[index];
                let name = name_in(from);
                edit.pass(edge, name.map_or(value, |(_, param)| param));
                let elsewhere = name.filter(|&(child, _)| child != from);
                new_users.extend(elsewhere.map(|(_, param)| (param, branch)));
            }
            edit.share_labels(value, param);
        }
        let is_done = edit.complete();
        for (param, user) in new_users.into_iter().filter(|_| is_done) {
            self.users.entry(param).or_default().push(user);
        }
        is_done
    }
}

fn can_lift(editor: &Editor, value: Value, shelter: Block) -> bool {
    let (func, dfg) = (&*editor.func, &editor.func.dfg);
    let end = terminator(func, shelter);
    let is_there = |&arg: &Value| {
        home(func, arg).is_some_and(|home| editor.flow.dominates(home, shelter))
            && definition(dfg, arg) != Some(end)
    };
    definition(dfg, value)
        .is_some_and(|inst| is_cheap(dfg, inst) && dfg.inst_args(inst).iter().all(is_there))
}
