//! Spends path facts: decides comparisons, selects, traps and branches.
//!
//! ```text
//! trapnz (v0 >= 10)
//! trapnz (v0 >= 16)   =>   removed
//! ```
//!
//! Edges are removed only after the walk, so the tree stays valid during it.

mod checks;
mod choices;
mod ranges;

use super::number::give_way;
use crate::analysis::equivalence::Hypothesis;
use crate::analysis::facts::{Facts, Trail};
use crate::editor::{Basis, Editor};
use crate::ir::access::Access;
use crate::ir::control::{Edge, Exits, selector, terminator, tested, trap_condition};
use crate::ir::effect::Effect;
use crate::ir::evaluate::evaluate;
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::{Sign, Width};
use crate::{BoundPromise, Rewrite, budget};
use cranelift_codegen::ir::{AliasRegion, Block, Inst, InstructionData, Opcode, Value};
use cranelift_entity::{EntityRef, SecondaryMap};
use smallvec::SmallVec;

#[derive(Default)]
pub(super) struct Decider {
    pub facts: Facts,
    /// Without facts, it only shares what has one signature.
    uses_facts: bool,
    exits: SecondaryMap<Block, Exits>,
    /// The promised minimum of each region.
    promises: SecondaryMap<AliasRegion, Option<u64>>,
    /// A comparison that the facts left open, with none learned since.
    undecided: Option<Value>,
    hypothesis: Hypothesis,
    /// How many conditional traps have stayed, and how many had by the end of each block.
    checks: u32,
    checks_until: SecondaryMap<Block, u32>,
}

impl Decider {
    pub fn start(&mut self, editor: &mut Editor, uses_facts: bool, promises: &[BoundPromise]) {
        editor.expect_facts();
        self.uses_facts = uses_facts;
        self.facts.clear(editor.func.dfg.num_values());
        self.exits.clear();
        self.checks = 0;
        self.checks_until.clear();
        self.promises.clear();
        for promise in promises {
            for (region, data) in editor.func.dfg.alias_regions.iter() {
                if data.description == promise.region {
                    self.promises[region] = self.promises[region].max(Some(promise.at_least));
                }
            }
        }
    }

    pub fn finish(&mut self, editor: &mut Editor) {
        editor.journal.stats.record_cuts(self.facts.take_cuts());
        let queries = self.hypothesis.take_counts();
        editor.journal.stats.record_queries(queries);
    }

    /// Learns what holds at the start of `block`, if it `is_thorough`. False if it can never run.
    pub fn enter(&mut self, editor: &mut Editor, block: Block, is_thorough: bool) -> bool {
        let (func, flow) = (&*editor.func, &*editor.flow);
        let Self { facts, exits, .. } = self;
        facts.enter(flow.depth(block));
        self.undecided = None;
        let Some(idom) = flow.idom(block) else {
            exits[block] = Exits::All;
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
        let learns = self.uses_facts && is_thorough && !only_traps && !only_jumps();
        if learns && entries.clone().all(|edge| edge.from == idom) {
            match entries.clone().nth(1) {
                None => facts.assume_edge(&func.dfg, first),
                Some(_) => facts.assume_entries(&func.dfg, entries.clone()),
            }
            if flow.incoming(block).len() > 1 {
                facts.assume_counters(func, flow, block);
            }
        }
        if learns
            && (2..=budget::JOIN_EDGES).contains(&flow.incoming(block).len())
            && func.dfg.num_block_params(block) <= budget::EDGE_ARGUMENTS
            && !flow.is_header(block)
        {
            let reads_traps = self.checks > self.checks_until[idom];
            let trail = |edge| (edge, Trail::of(func, flow, edge, idom, reads_traps));
            let entries: SmallVec<[_; 2]> = entries.map(trail).collect();
            facts.assume_join(&func.dfg, block, &entries);
            self.replace_params(editor, block, &entries);
        }
        self.exits[block] = Exits::All;
        true
    }

    /// Learns what the embedder has promised of the memory that `access` touches.
    pub fn note_access(&mut self, editor: &Editor, access: &Access) {
        if let Some(minimum) = access
            .flags
            .alias_region()
            .and_then(|region| self.promises[region])
        {
            let value = editor.current(access.value);
            self.facts
                .assume_promise(&editor.func.dfg, access, value, minimum);
        }
    }

    /// Returns the instruction to visit next, if that is not the one that followed.
    pub fn visit(&mut self, editor: &mut Editor, block: Block, inst: Inst) -> Option<Inst> {
        let data = editor.func.dfg.insts[inst];
        match Effect::of(&data) {
            Effect::Branch => {
                self.checks_until[block] = self.checks;
                self.decide_branch(editor, block, inst, &data)
            }
            Effect::Check if trap_condition(&data).is_some() => {
                return self.decide_trap(editor, inst, &data);
            }
            // Other loads are events.
            Effect::Load
                if !data
                    .memflags_data(&editor.func.dfg)
                    .is_some_and(|flags| flags.readonly() && flags.notrap()) => {}
            Effect::Pure | Effect::Check | Effect::Load if data.opcode() != Opcode::Iconst => {
                self.visit_value(editor, block, inst, &data)
            }
            _ => {}
        }
        None
    }

    fn visit_value(
        &mut self,
        editor: &mut Editor,
        block: Block,
        inst: Inst,
        data: &InstructionData,
    ) {
        if self.uses_facts
            && (self.decide_value(editor, inst, data) || self.decide_overflow(editor, inst, data))
        {
            return;
        }
        let equalities = &mut self.facts.equalities;
        let Some(class) = equalities.define(&editor.func.dfg, inst) else {
            return;
        };
        let Some(equal) = equalities.leaders.above(&editor.flow, class.index(), block) else {
            return equalities.leaders.keep(class.index(), inst, block);
        };
        let basis = match editor.func.dfg.inst_args(inst) == editor.func.dfg.inst_args(equal) {
            true => Basis::Dominance,
            false => Basis::PathFact,
        };
        if !give_way(editor, inst, equal, basis) {
            equalities.leaders.keep(class.index(), inst, block);
        }
    }

    /// Says whether `inst` gave way to a constant, an operand or a simpler operation.
    fn decide_value(&mut self, editor: &mut Editor, inst: Inst, data: &InstructionData) -> bool {
        let Some((rewrite, outcome)) = self.outcome(editor, inst, data) else {
            return false;
        };
        let result = editor.func.dfg.first_result(inst);
        let mut edit = editor.edit(inst, rewrite, Basis::PathFact);
        let value = match (outcome, Width::of_value(&edit.func.dfg, result)) {
            (Expr::Just(Operand::Var(value)), _) => value,
            (Expr::Just(Operand::Const(bits)), Some(width)) => {
                edit.folded_constant(inst, width, bits)
            }
            (_, Some(width)) => edit.compute(inst, width, outcome),
            (_, None) => unreachable!("only integers are computed anew"),
        };
        edit.replace_inst(inst, &[value]);
        edit.commit(|_| {
            let outcome = match outcome {
                Expr::Just(operand) => operand,
                _ => Operand::Var(value),
            };
            format!("{result} = {outcome}: that follows from the tests on the way here")
        })
    }

    /// Says whether `inst`, an addition that reports a carry, gave way to a plain one.
    fn decide_overflow(&mut self, editor: &mut Editor, inst: Inst, data: &InstructionData) -> bool {
        let (InstructionData::IntAddTrap {
            opcode: Opcode::UaddOverflowTrap,
            args,
            ..
        }
        | InstructionData::Binary {
            opcode: Opcode::UaddOverflow,
            args,
        }) = *data
        else {
            return false;
        };
        let dfg = &editor.func.dfg;
        let fits = |&width: &Width| {
            let greatest =
                args.map(|arg| self.facts.range(dfg, width, arg).bounds(Sign::Unsigned).1);
            greatest[0] + greatest[1] <= width.mask().into()
        };
        let Some(width) = Width::of_value(dfg, args[0]).filter(fits) else {
            return false;
        };
        let count = dfg.inst_results(inst).len();
        let mut edit = editor.edit(inst, Rewrite::Decided, Basis::PathFact);
        let sum = Expr::Binary(Opcode::Iadd, Operand::Var(args[0]), Operand::Var(args[1]));
        let results = [
            edit.compute(inst, width, sum),
            edit.constant(inst, Width::W8, 0),
        ];
        edit.replace_inst(inst, &results[..count]);
        edit.commit(|_| "its operands are too small to carry".into())
    }

    fn outcome(
        &mut self,
        editor: &Editor,
        inst: Inst,
        data: &InstructionData,
    ) -> Option<(Rewrite, Expr)> {
        let dfg = &editor.func.dfg;
        let &[result] = dfg.inst_results(inst) else {
            return None;
        };
        if let Some(condition) = tested(data) {
            let &[_, a, b] = dfg.inst_args(inst) else {
                return None;
            };
            let picked = match self.decide(editor, condition) {
                Some(true) => a,
                Some(false) => b,
                None => self.only_arm(dfg, [condition, a, b])?,
            };
            return Some((Rewrite::Decided, Expr::Just(Operand::Var(picked))));
        }
        let facts = &mut self.facts;
        if data.opcode() == Opcode::Icmp {
            let outcome = facts.decide_comparison(dfg, result);
            self.undecided = outcome.is_none().then_some(result);
            return Some((
                Rewrite::Decided,
                Expr::Just(Operand::Const(outcome?.into())),
            ));
        }
        let known = |value| facts.equalities.learned_constant(dfg, value);
        let by_constants = || {
            dfg.inst_args(inst).iter().find_map(|&arg| known(arg))?;
            let expr = Expr::of(dfg, result)
                .map(|value| known(value).map_or(Operand::Var(value), Operand::Const));
            evaluate(Width::of_value(dfg, result)?, expr)
                .filter(|&outcome| outcome != Operand::Var(result))
        };
        let outcome = by_constants().map(Expr::Just);
        let outcome = outcome.or_else(|| ranges::simpler(facts, dfg, data.opcode(), result))?;
        Some((Rewrite::PathEqual, outcome))
    }

    fn decide(&mut self, editor: &Editor, condition: Value) -> Option<bool> {
        if !self.uses_facts || self.undecided == Some(condition) {
            return None;
        }
        self.facts.decide(&editor.func.dfg, condition)
    }

    fn decide_trap(
        &mut self,
        editor: &mut Editor,
        inst: Inst,
        data: &InstructionData,
    ) -> Option<Inst> {
        let (condition, goes_on_if) = trap_condition(data).filter(|_| self.uses_facts)?;
        if self.decide(editor, condition) == Some(goes_on_if) {
            let mut edit = editor.edit(inst, Rewrite::TrapRemoved, Basis::PathFact);
            edit.remove(inst);
            if edit.commit(|_| "the tests on the way here rule the trap out".into()) {
                return None;
            }
        }
        self.undecided = None;
        let stricter = checks::give_way_to_stricter(editor, &mut self.facts, inst);
        if stricter.is_none() {
            self.explain_check(editor, inst, condition);
            self.facts.assume(&editor.func.dfg, condition, goes_on_if);
            self.checks += 1;
        }
        stricter
    }

    fn decide_branch(
        &mut self,
        editor: &mut Editor,
        block: Block,
        branch: Inst,
        data: &InstructionData,
    ) {
        let Some(condition) = selector(data).filter(|_| self.uses_facts) else {
            return;
        };
        let edge = match data.opcode() {
            Opcode::Brif => self
                .decide(editor, condition)
                .map(|nonzero| u32::from(!nonzero)),
            _ => self.facts.decide_table(&editor.func.dfg, branch, condition),
        };
        let Some(edge) = edge else {
            return self.explain_check(editor, branch, condition);
        };
        let basis = match Operand::of(&editor.func.dfg, condition) {
            Operand::Const(_) => Basis::Nothing,
            Operand::Var(_) => Basis::PathFact,
        };
        let mut edit = editor.edit(branch, Rewrite::BranchFolded, basis);
        edit.take_edge_later(branch, edge);
        if edit.commit(|_| format!("the tests on the way here decide {condition}")) {
            self.exits[block] = Exits::Only(edge);
        }
    }

    fn explain_check(&mut self, editor: &mut Editor, inst: Inst, condition: Value) {
        if editor.journal.explains() && self.facts.was_tested(&editor.func.dfg, condition) {
            editor.keep(inst, |_| {
                format!(
                    "an earlier test bounds an operand of {condition}, but not tightly enough, or only if nothing wraps"
                )
            });
        }
    }
}
