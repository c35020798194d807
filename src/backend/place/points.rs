//! Where instructions will be, once the moves that are scheduled have been made.
//!
//! Each moved or new instruction goes before a *root*: one that stays.

use super::mobility::{Site, Span};
use crate::editor::Editor;
use crate::ir::control::terminator;
use cranelift_codegen::ir::{Block, Inst};
use cranelift_entity::SecondaryMap;
use cranelift_entity::packed_option::PackedOption;

#[derive(Default)]
pub(super) struct Points {
    /// An instruction that is attached has its root's.
    sites: SecondaryMap<Inst, Site>,
    roots: SecondaryMap<Inst, PackedOption<Inst>>,
}

impl Points {
    /// Takes over `sites`.
    pub fn start(&mut self, sites: &mut SecondaryMap<Inst, Site>) {
        std::mem::swap(&mut self.sites, sites);
        self.roots.clear();
    }

    #[inline]
    pub fn attach(&mut self, inst: Inst, point: Inst) {
        self.roots[inst] = self.root(point).into();
        self.sites[inst] = self.sites[point];
    }

    #[inline]
    pub fn root(&self, inst: Inst) -> Inst {
        self.roots[inst].expand().unwrap_or(inst)
    }

    #[inline]
    pub fn block(&self, inst: Inst) -> Block {
        self.sites[inst]
            .block
            .expect("users and points are in the function")
    }

    #[inline]
    pub fn span(&self, inst: Inst) -> Span {
        self.sites[inst].span
    }

    /// Its position in the dominator tree's preorder.
    #[inline]
    pub fn order(&self, inst: Inst) -> u32 {
        self.sites[inst].order
    }

    /// Whether `inst`, which has not moved, already comes before `point` and
    /// after every other root.
    #[inline]
    pub fn is_just_before(&self, inst: Inst, point: Inst) -> bool {
        let (here, there) = (self.sites[inst], self.sites[point]);
        here.order + 1 == there.order && here.block == there.block
    }

    /// The latest point that comes before both.
    #[inline]
    pub fn meet(&self, editor: &Editor, a: Inst, b: Inst) -> Inst {
        let (first, second) = (self.block(a), self.block(b));
        if first == second {
            return match self.sites[a].order.cmp(&self.sites[b].order) {
                std::cmp::Ordering::Less => a,
                std::cmp::Ordering::Greater => b,
                // What is attached to a root goes before all that is there.
                std::cmp::Ordering::Equal => self.root(a),
            };
        }
        match editor.flow.common_dominator(first, second) {
            block if block == first => a,
            block if block == second => b,
            block => terminator(&editor.func, block),
        }
    }
}
