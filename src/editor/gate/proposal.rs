//! An edit as the rules read it.

use crate::analysis::flow::Flow;
use crate::editor::Replacements;
use crate::editor::step::{Basis, Position, Step};
use crate::ir::control::for_each_operand;
use cranelift_codegen::ir::{Block, BlockCall, Function, Inst, InstructionData, Value};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::cell::OnceCell;

pub(super) type Values = SmallVec<[Value; 8]>;

pub(super) struct Proposal<'a> {
    pub func: &'a Function,
    pub flow: &'a Flow,
    pub replacements: &'a Replacements,
    pub steps: &'a [Step],
    pub basis: Basis,
    pub first_draft: usize,
    /// Those of the drafts, once a rule has asked for one.
    pub positions: OnceCell<FxHashMap<Inst, Position>>,
}

impl Proposal<'_> {
    #[inline]
    pub fn is_draft(&self, value: Value) -> bool {
        value.index() >= self.first_draft
    }

    #[inline]
    pub fn current(&self, value: Value) -> Value {
        self.replacements.current(value)
    }

    /// The current operands of `inst`.
    pub fn operands(&self, inst: Inst) -> Values {
        let mut operands = Values::new();
        for_each_operand(&self.func.dfg, inst, |value| {
            operands.push(self.current(value))
        });
        operands
    }

    /// The current operands of an instruction that is not yet written.
    pub fn operands_of(&self, data: &InstructionData) -> Values {
        let dfg = &self.func.dfg;
        let args = data.arguments(&dfg.value_lists).iter();
        let mut operands: Values = args.map(|&value| self.current(value)).collect();
        for &call in data.branch_destination(&dfg.jump_tables, &dfg.exception_tables) {
            operands.extend(self.passed_by(call));
        }
        operands
    }

    fn passed_by(&self, call: BlockCall) -> impl Iterator<Item = Value> {
        let args = call.args(&self.func.dfg.value_lists);
        args.filter_map(|arg| Some(self.current(arg.as_value()?)))
    }

    /// The values that `step` gives a new use.
    pub fn read_by(&self, step: &Step) -> Values {
        match *step {
            Step::Create(inst, _) | Step::Copy(inst, _) => self.operands(inst),
            Step::Overwrite(_, ref data) => self.operands_of(data),
            Step::Replace { new, .. } | Step::Reroute { new, .. } | Step::Pass(_, new) => {
                Values::from_slice(&[new])
            }
            Step::SetEdge(_, call) => self.passed_by(call).collect(),
            _ => Values::new(),
        }
    }

    /// The values that the edit defines.
    pub fn drafts(&self) -> impl Iterator<Item = Value> + use<> {
        (self.first_draft..self.func.dfg.num_values()).map(Value::new)
    }

    /// The branch whose edges `step` removes or sends elsewhere.
    pub fn rerouted_branch(&self, step: &Step) -> Option<Inst> {
        let dfg = &self.func.dfg;
        let targets = |data: &InstructionData| {
            let calls = data.branch_destination(&dfg.jump_tables, &dfg.exception_tables);
            let mut calls = SmallVec::<[BlockCall; 2]>::from_slice(calls);
            calls.sort_unstable_by_key(|call| call.block(&dfg.value_lists));
            calls
        };
        match *step {
            Step::TakeEdge { branch, .. } => Some(branch),
            Step::SetEdge(edge, _) => Some(edge.branch),
            Step::Remove(inst) => dfg.insts[inst].opcode().is_branch().then_some(inst),
            Step::Overwrite(inst, ref data) if dfg.insts[inst].opcode().is_branch() => {
                (targets(data) != targets(&dfg.insts[inst])).then_some(inst)
            }
            _ => None,
        }
    }

    /// The instruction of the layout that `position` is before, or else its block.
    pub fn locate(&self, mut position: Position) -> Result<Inst, Block> {
        loop {
            let next = match position {
                Position::Before(next) | Position::Scheduled { root: next, .. } => next,
                Position::End(block) => return self.func.layout.last_inst(block).ok_or(block),
            };
            match self
                .func
                .layout
                .inst_block(next)
                .is_none()
                .then(|| self.position_of(next))
            {
                Some(Some(outer)) => position = outer,
                _ => return Ok(next),
            }
        }
    }

    /// Where the edit puts `draft`.
    pub fn position_of(&self, draft: Inst) -> Option<Position> {
        let positions = self.positions.get_or_init(|| {
            let placed = self.steps.iter().filter_map(|step| match *step {
                Step::Create(inst, position) | Step::Copy(inst, position) => Some((inst, position)),
                _ => None,
            });
            placed.collect()
        });
        positions.get(&draft).copied()
    }
}
