//! Partial redundancy: a load or a slow value after a join, which some of the
//! edges into the join have already.
//!
//! ```text
//! block1: v2 = fdiv v0, v1; jump block3        block1: v2 = fdiv v0, v1; jump block3(v2)
//! block2: jump block3                     =>   block2: v4 = fdiv v0, v1; jump block3(v4)
//! block3: v3 = fdiv v0, v1                     block3(v3):
//! ```
//!
//! At most one edge gets a copy, and only if it would have come to the original
//! with nothing happening first. So no path does more, and the code does not grow.
//! If that edge comes straight from the branch, so that all its arms need the
//! value, the copy goes above the branch, and the others give way to it.

use crate::analysis::flow::Flow;
use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, terminator};
use crate::ir::effect::{Effect, is_removable};
use crate::ir::target::is_slow;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Inst, Opcode, Value};
use smallvec::SmallVec;

#[derive(Clone, Copy)]
struct Member {
    value: Value,
    block: Block,
    /// The one before it in its class, as an index plus one.
    previous: u32,
}

/// The members of each class that have stayed, if they are worth carrying.
#[derive(Default)]
pub(super) struct Members {
    latest: Vec<u32>,
    list: Vec<Member>,
}

impl Members {
    pub fn clear(&mut self) {
        self.latest.clear();
        self.list.clear();
    }

    fn keep(&mut self, class: usize, value: Value, block: Block) {
        if class >= self.latest.len() {
            self.latest.resize(class + 1, 0);
        }
        let previous = std::mem::replace(&mut self.latest[class], self.list.len() as u32 + 1);
        self.list.push(Member {
            value,
            block,
            previous,
        });
    }

    /// A member that is there at the end of `block`.
    fn at_end_of(&self, flow: &Flow, class: usize, block: Block) -> Option<Value> {
        let at = |link: u32| self.list.get(link.checked_sub(1)? as usize);
        let members =
            std::iter::successors(at(*self.latest.get(class)?), |member| at(member.previous));
        let mut recent = members.take(budget::JOIN_MEMBERS);
        Some(
            recent
                .find(|member| flow.dominates(member.block, block))?
                .value,
        )
    }

    /// Says whether `inst`, which no equal instruction dominates, gave way to what
    /// the edges into a join above it bring.
    #[inline]
    pub fn share(&mut self, editor: &mut Editor, inst: Inst, block: Block, class: usize) -> bool {
        let dfg = &editor.func.dfg;
        let &[value] = dfg.inst_results(inst) else {
            return false;
        };
        if Effect::of(&dfg.insts[inst]) != Effect::Load && !is_slow(dfg, inst) {
            return false;
        }
        let has_equals = self.latest.get(class).is_some_and(|&link| link != 0);
        let shared = has_equals.then(|| self.carry(editor, inst, block, class));
        let (value, block) = shared.flatten().unwrap_or((value, block));
        self.keep(class, value, block);
        shared.flatten().is_some()
    }

    /// What replaced `inst`, and its block.
    fn carry(
        &self,
        editor: &mut Editor,
        inst: Inst,
        block: Block,
        class: usize,
    ) -> Option<(Value, Block)> {
        let (func, flow) = (&*editor.func, &*editor.flow);
        let old = func.dfg.first_result(inst);
        if let Some(carried) = self.at_end_of(flow, class, block) {
            let mut edit = editor.edit(inst, Rewrite::Redundant, Basis::Dominance);
            edit.replace_inst(inst, &[carried]);
            return (edit.commit(|_| format!("{old} = {carried}: they have one signature")))
                .then_some((carried, block));
        }
        let dominators = std::iter::successors(Some(block), |&block| flow.idom(block));
        let join = (dominators.take(budget::JOIN_DOMINATORS))
            .find(|&block| flow.incoming(block).len() > 1)?;
        if flow.is_header(join)
            || flow.incoming(join).len() > budget::JOIN_EDGES
            || func.dfg.num_block_params(join) >= budget::EDGE_ARGUMENTS
        {
            return None;
        }
        let edges = SmallVec::<[Edge; 4]>::from_slice(flow.incoming(join));
        let brought = edges
            .iter()
            .map(|edge| self.at_end_of(flow, class, edge.from));
        let brought: SmallVec<[Option<Value>; 4]> = brought.collect();
        let mut lacking = edges
            .iter()
            .zip(&brought)
            .filter(|(_, value)| value.is_none());
        let gap = lacking.next().map(|(&edge, _)| edge);
        if lacking.next().is_some() || gap.is_some() && !runs_first(editor, inst, join) {
            return None;
        }
        if let Some(gap) = gap
            && let Some(branch) = idle_since_branch(editor, gap, join)
            && let [Some(other), None] | [None, Some(other)] = brought[..]
            && let Some(above) = hoist(editor, inst, branch, other)
        {
            return Some(above);
        }
        let dfg = &editor.func.dfg;
        // In a back end's hands, a load is cheaper than the register.
        let is_worth = editor.setting.target.is_none()
            || is_slow(dfg, inst)
            || gap.is_none()
                && dfg.insts[inst]
                    .memflags_data(dfg)
                    .is_some_and(|flags| flags.readonly());
        if !is_worth || gap.is_some_and(|gap| dfg.insts[gap.branch].opcode() != Opcode::Jump) {
            return None;
        }
        let mut edit = editor.edit(inst, Rewrite::Joined, Basis::Dominance);
        let param = edit.add_param(join, edit.func.dfg.value_type(old));
        for (&edge, value) in edges.iter().zip(brought) {
            let value = value.unwrap_or_else(|| edit.copy_before(inst, edge.branch));
            edit.pass(edge, value);
        }
        edit.replace_inst(inst, &[param]);
        edit.commit(|_| format!("{old} = a new parameter of {join}: its edges bring it"))
            .then_some((param, join))
    }
}

/// Whether `inst` could be the first thing that `join` does.
fn runs_first(editor: &Editor, inst: Inst, join: Block) -> bool {
    let (func, dfg) = (&*editor.func, &editor.func.dfg);
    let is_there = |&arg: &Value| {
        editor
            .flow
            .is_defined_above(func, editor.current(arg), join)
    };
    let mut insts = func.layout.block_insts(join).take(budget::HOIST_WINDOW);
    insts.find(|&other| other == inst || !is_removable(dfg, other)) == Some(inst)
        && dfg.inst_args(inst).iter().all(is_there)
}

/// The `brif` that dominates `join`, if nothing happens between it and `edge`.
fn idle_since_branch(editor: &Editor, edge: Edge, join: Block) -> Option<Inst> {
    let (func, flow) = (&*editor.func, &*editor.flow);
    let top = flow.idom(join)?;
    let is_idle = || {
        let mut insts = func
            .layout
            .block_insts(edge.from)
            .take(budget::HOIST_WINDOW);
        matches!(flow.incoming(edge.from), [only] if only.from == top)
            && insts.find(|&inst| !is_removable(&func.dfg, inst)) == Some(edge.branch)
            && func.dfg.insts[edge.branch].opcode() == Opcode::Jump
    };
    let branch = terminator(func, top);
    (func.dfg.insts[branch].opcode() == Opcode::Brif && (edge.from == top || is_idle()))
        .then_some(branch)
}

/// Computes `inst` before `branch`, if `other` is the first thing in its other arm.
fn hoist(editor: &mut Editor, inst: Inst, branch: Inst, other: Value) -> Option<(Value, Block)> {
    let func = &*editor.func;
    let twin = func.dfg.value_def(other).inst()?;
    let (top, arm) = (
        func.layout.inst_block(branch)?,
        func.layout.inst_block(twin)?,
    );
    if !matches!(editor.flow.incoming(arm), [only] if only.branch == branch)
        || !runs_first(editor, twin, arm)
        || func.dfg.insts[twin].trap_code() != func.dfg.insts[inst].trap_code()
        || !is_removable(&func.dfg, inst) && !editor.may_stand_for(twin, inst)
    {
        return None;
    }
    let mut edit = editor.edit(inst, Rewrite::Hoisted, Basis::Nothing);
    edit.move_before(twin, branch);
    edit.replace_inst(inst, &[other]);
    edit.commit(|_| format!("every path from {top} begins with it"))
        .then_some((other, top))
}
