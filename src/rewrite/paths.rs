//! One walk down the dominator tree that spends path facts and what is known of
//! memory, so that each feeds the other.
//!
//! ```text
//! trapnz (v0 >= 10)
//! trapnz (v0 >= 16)   =>   removed
//! ```
//!
//! Edges are removed only after the walk, so the tree stays valid during it.

use super::editor::Editor;
use super::fold::fold;
use super::forward;
pub(crate) use super::forward::Forwarding;
use super::redundant::equation;
use crate::analysis::facts::Facts;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::equivalence::Hypothesis;
use crate::analysis::memory::events::{Events, Role};
use crate::analysis::memory::slots::Slots;
use crate::analysis::optimistic::Exits;
use crate::analysis::speculation::Shielded;
use crate::ir::access::Access;
use crate::ir::control::{Edge, selector, terminator, tested, trap_condition};
use crate::ir::effect::Effect;
use crate::ir::evaluate::evaluate;
use crate::ir::expr::{Expr, Operand};
use crate::ir::survey::Survey;
use crate::ir::width::{Sign, Width};
use crate::{BoundPromise, Rewrite, budget};
use cranelift_codegen::ir::{AliasRegion, Block, Inst, InstructionData, Opcode, Value};
use cranelift_entity::SecondaryMap;

/// What the walk keeps from one function to the next.
#[derive(Default)]
pub(crate) struct PathState {
    pub(super) facts: Facts,
    pub(super) events: Events,
    pub(super) hypothesis: Hypothesis,
    exits: SecondaryMap<Block, Exits>,
    /// The promised minimum of each region.
    promises: SecondaryMap<AliasRegion, Option<u64>>,
}

/// What the walk reads, and which of its parts are on.
pub(crate) struct Setting<'a> {
    pub slots: &'a Slots,
    pub clobbers: &'a Clobbers,
    pub shielded: &'a Shielded,
    pub survey: Survey,
    pub promises: &'a [BoundPromise],
    pub uses_facts: bool,
    pub folds: bool,
    pub forwarding: Option<Forwarding>,
}

pub(super) struct Walk<'a, 'f> {
    pub editor: &'a mut Editor<'f>,
    pub state: &'a mut PathState,
    pub setting: &'a Setting<'a>,
    /// A comparison that the facts left open, with none learned since.
    undecided: Option<Value>,
    /// What may yet be spent on comparing addresses whose bases differ.
    pub credit: i32,
}

pub(crate) fn run(editor: &mut Editor, state: &mut PathState, setting: &Setting) {
    state.facts.clear(editor.func.dfg.num_values());
    state.exits.clear();
    state
        .events
        .compute(editor.func, editor.flow, setting.slots);
    state.promises.clear();
    for promise in setting.promises {
        for (region, data) in editor.func.dfg.alias_regions.iter() {
            if data.description == promise.region {
                state.promises[region] = state.promises[region].max(Some(promise.at_least));
            }
        }
    }

    let mut walk = Walk {
        editor,
        state,
        setting,
        undecided: None,
        credit: budget::ADDRESS_CREDIT,
    };
    for index in 0..walk.editor.flow.preorder.len() {
        let block = walk.editor.flow.preorder[index];
        if walk.enter(block) {
            walk.visit_block(block);
        }
    }
    for index in 0..editor.flow.rpo.len() {
        let block = editor.flow.rpo[index];
        if let Exits::Only(edge) = state.exits[block] {
            editor.take_edge(terminator(editor.func, block), edge);
        }
    }
    editor.uses_are_current();
    editor.journal.stats.record_cuts(state.facts.take_cuts());
}

impl Walk<'_, '_> {
    /// Learns what holds at the start of `block`. False if it can never run.
    fn enter(&mut self, block: Block) -> bool {
        let (func, flow) = (&*self.editor.func, &*self.editor.flow);
        let PathState { facts, exits, .. } = &mut *self.state;
        facts.enter(flow.depth(block));
        self.undecided = None;
        let Some(idom) = flow.idom(block) else {
            return true;
        };
        let may_enter_by = |edge: &Edge| match exits[edge.from] {
            _ if flow.is_back_edge(edge.from, block) => !flow.dominates(block, edge.from),
            Exits::None => false,
            Exits::Only(index) => index == edge.index,
            Exits::All => true,
        };
        let entries = flow.incoming(block).iter().copied().filter(may_enter_by);
        let Some(first) = entries
            .clone()
            .next()
            .filter(|_| exits[idom] != Exits::None)
        else {
            return false;
        };
        // A block that ends in a trap has little to decide, and there may be one for each check.
        let only_traps = func.layout.is_cold(block)
            && func.dfg.insts[terminator(func, block)].opcode() == Opcode::Trap;
        let only_jumps = || {
            let first = func.layout.first_inst(block);
            flow.is_leaf(block)
                && first.is_some_and(|inst| func.dfg.insts[inst].opcode() == Opcode::Jump)
        };
        if self.setting.uses_facts
            && !only_traps
            && !only_jumps()
            && entries.clone().all(|edge| edge.from == idom)
        {
            match entries.clone().nth(1) {
                None => facts.assume_edge(&func.dfg, first),
                Some(_) => facts.assume_entries(&func.dfg, entries),
            }
            if flow.incoming(block).len() > 1 {
                facts.assume_counters(func, flow, block);
            }
        }
        true
    }

    fn visit_block(&mut self, block: Block) {
        self.state.exits[block] = Exits::All;
        let mut events = self.state.events.of_block(block).peekable();
        let mut next = self.editor.func.layout.first_inst(block);
        while let Some(inst) = next {
            next = self.editor.func.layout.next_inst(inst);
            let changed = self.editor.redirect(inst) || self.editor.unfolded.contains(inst);
            if let Some(event) = events.next_if(|&event| self.state.events.list[event].inst == inst)
            {
                if self.state.events.list[event].role != Role::Barrier {
                    next = self.visit_access(block, inst, event).or(next);
                }
            } else if !(changed && self.setting.folds) || fold(self.editor, inst) {
                self.visit(block, inst);
            }
        }
    }

    /// Returns the first of any instructions that were inserted for `inst`.
    fn visit_access(&mut self, block: Block, inst: Inst, event: usize) -> Option<Inst> {
        let access = Access::of(&self.editor.func.dfg, inst)?;
        let previous = self.editor.func.layout.prev_inst(inst);
        let following = self.editor.func.layout.next_inst(inst);
        if let Some(forwarding) = self.setting.forwarding {
            forward::visit(self, forwarding, block, event, access);
        }
        if let Some(minimum) = access
            .flags
            .alias_region()
            .and_then(|region| self.state.promises[region])
        {
            let value = self.editor.current(access.value);
            self.state
                .facts
                .assume_promise(&self.editor.func.dfg, &access, value, minimum);
        }
        let layout = &self.editor.func.layout;
        let first = previous.map_or(layout.first_inst(block), |previous| {
            layout.next_inst(previous)
        });
        first.filter(|&first| first != inst && Some(first) != following)
    }

    fn visit(&mut self, block: Block, inst: Inst) {
        let data = self.editor.func.dfg.insts[inst];
        match Effect::of(&data) {
            Effect::Branch => self.decide_branch(block, inst, &data),
            Effect::Check if trap_condition(&data).is_some() => self.decide_trap(inst, &data),
            // Other loads are events.
            Effect::Load
                if !data
                    .memflags_data(&self.editor.func.dfg)
                    .is_some_and(|flags| flags.readonly() && flags.notrap()) => {}
            Effect::Pure | Effect::Check | Effect::Load if data.opcode() != Opcode::Iconst => {
                self.visit_value(inst, &data)
            }
            _ => {}
        }
    }

    fn visit_value(&mut self, inst: Inst, data: &InstructionData) {
        let is_shielded = self.setting.shielded.covers(self.editor.func, inst);
        if self.setting.uses_facts
            && (self.decide_value(inst, data, is_shielded)
                || !is_shielded && self.decide_overflow(inst, data))
        {
            return;
        }
        let dfg = &self.editor.func.dfg;
        let Some(equal) = self.state.facts.equalities.define(dfg, inst) else {
            return;
        };
        let is_same = dfg.inst_args(inst) == dfg.inst_args(equal);
        let (rewrite, reason) = match is_same {
            true => (Rewrite::Redundant, "they have one signature"),
            false => (Rewrite::PathEqual, "their operands are equal here"),
        };
        if is_shielded && !is_same {
            self.editor
                .journal
                .keep(self.editor.func, inst, || SHIELDED.into());
        } else if !self.setting.survey.has_stack_maps
            && self
                .editor
                .allow(inst, rewrite, |func| equation(func, inst, equal, reason))
        {
            self.editor.replace_by_inst(inst, equal);
        }
    }

    /// Says whether `inst` gave way to a constant or to one of its operands.
    fn decide_value(&mut self, inst: Inst, data: &InstructionData, is_shielded: bool) -> bool {
        if is_shielded && !self.editor.journal.explains() {
            return false;
        }
        let Some((rewrite, outcome)) = self.outcome(inst, data) else {
            return false;
        };
        if is_shielded {
            self.editor
                .journal
                .keep(self.editor.func, inst, || SHIELDED.into());
            return false;
        }
        let result = self.editor.func.dfg.first_result(inst);
        if !self.editor.allow(inst, rewrite, |_| {
            format!("{result} = {outcome}: that follows from the tests on the way here")
        }) {
            return false;
        }
        let value = match (outcome, Width::of_value(&self.editor.func.dfg, result)) {
            (Operand::Var(value), _) => value,
            (Operand::Const(bits), Some(width)) => self.editor.folded_constant(inst, width, bits),
            (Operand::Const(_), None) => unreachable!("only integers have constant outcomes"),
        };
        self.editor.replace_inst(inst, &[value]);
        true
    }

    /// Says whether `inst`, an addition that reports a carry, gave way to a plain one.
    fn decide_overflow(&mut self, inst: Inst, data: &InstructionData) -> bool {
        let (InstructionData::IntAddTrap { args, .. }
        | InstructionData::Binary {
            opcode: Opcode::UaddOverflow,
            args,
        }) = *data
        else {
            return false;
        };
        let dfg = &self.editor.func.dfg;
        let fits = |&width: &Width| {
            let greatest = args.map(|arg| {
                self.state
                    .facts
                    .range(dfg, width, arg)
                    .bounds(Sign::Unsigned)
                    .1
            });
            greatest[0] + greatest[1] <= width.mask().into()
        };
        let Some(width) = Width::of_value(dfg, args[0]).filter(fits) else {
            return false;
        };
        if !self.editor.allow(inst, Rewrite::Decided, |_| {
            "its operands are too small to carry".into()
        }) {
            return false;
        }
        let sum = self.editor.compute(
            inst,
            width,
            Expr::Binary(Opcode::Iadd, Operand::Var(args[0]), Operand::Var(args[1])),
        );
        let results = [sum, self.editor.constant(inst, Width::W8, 0)];
        self.editor.replace_inst(
            inst,
            &results[..self.editor.func.dfg.inst_results(inst).len()],
        );
        true
    }

    fn outcome(&mut self, inst: Inst, data: &InstructionData) -> Option<(Rewrite, Operand)> {
        let dfg = &self.editor.func.dfg;
        let &[result] = dfg.inst_results(inst) else {
            return None;
        };
        if let Some(condition) = tested(data) {
            let &[_, a, b] = dfg.inst_args(inst) else {
                return None;
            };
            let picked = if self.decide(condition)? { a } else { b };
            return Some((Rewrite::Decided, Operand::Var(picked)));
        }
        let facts = &mut self.state.facts;
        if data.opcode() == Opcode::Icmp {
            let outcome = facts.decide_comparison(dfg, result);
            self.undecided = outcome.is_none().then_some(result);
            return Some((Rewrite::Decided, Operand::Const(outcome?.into())));
        }
        let known = |value| facts.equalities.learned_constant(dfg, value);
        dfg.inst_args(inst).iter().find_map(|&arg| known(arg))?;
        let expr = Expr::of(dfg, result)
            .map(|value| known(value).map_or(Operand::Var(value), Operand::Const));
        let outcome = evaluate(Width::of_value(dfg, result)?, expr)
            .filter(|&outcome| outcome != Operand::Var(result))?;
        Some((Rewrite::PathEqual, outcome))
    }

    fn decide(&mut self, condition: Value) -> Option<bool> {
        if !self.setting.uses_facts || self.undecided == Some(condition) {
            return None;
        }
        self.state.facts.decide(&self.editor.func.dfg, condition)
    }

    fn decide_trap(&mut self, inst: Inst, data: &InstructionData) {
        let Some((condition, goes_on_if)) =
            trap_condition(data).filter(|_| self.setting.uses_facts)
        else {
            return;
        };
        if self.decide(condition) == Some(goes_on_if)
            && self.editor.allow(inst, Rewrite::TrapRemoved, |_| {
                "the tests on the way here rule the trap out".into()
            })
        {
            return self.editor.func.layout.remove_inst(inst);
        }
        self.explain_check(inst, condition);
        self.state
            .facts
            .assume(&self.editor.func.dfg, condition, goes_on_if);
        self.undecided = None;
    }

    fn decide_branch(&mut self, block: Block, branch: Inst, data: &InstructionData) {
        let Some(condition) = selector(data).filter(|_| self.setting.uses_facts) else {
            return;
        };
        let edge = match data.opcode() {
            Opcode::Brif => self.decide(condition).map(|nonzero| u32::from(!nonzero)),
            _ => self
                .state
                .facts
                .decide_table(&self.editor.func.dfg, branch, condition),
        };
        match edge {
            Some(edge)
                if self.editor.allow(branch, Rewrite::BranchFolded, |_| {
                    format!("the tests on the way here decide {condition}")
                }) =>
            {
                self.state.exits[block] = Exits::Only(edge);
            }
            _ => self.explain_check(branch, condition),
        }
    }

    fn explain_check(&mut self, inst: Inst, condition: Value) {
        if self.editor.journal.explains()
            && self
                .state
                .facts
                .was_tested(&self.editor.func.dfg, condition)
        {
            let why = || {
                format!(
                    "an earlier test bounds an operand of {condition}, but not tightly enough, or only if nothing wraps"
                )
            };
            self.editor.journal.keep(self.editor.func, inst, why);
        }
    }
}

pub(super) const SHIELDED: &str =
    "a path fact would settle it, but it feeds a Spectre guard or a `can_move` load";
