//! The one tail that can do the work of several: what they have in common,
//! with a parameter wherever they differ.
//!
//! ```text
//! call fn0(v1, 7); jump block9        shared(p):
//! call fn0(v1, 8); jump block9   =>       call fn0(v1, p); jump block9
//! ```

use super::tails::{Tail, Tails};
use crate::budget;
use crate::ir::effect::is_movable;
use crate::ir::expr::definition;
use crate::ir::target::{JUMP_BYTES, MOVE_BYTES, estimated_bytes};
use cranelift_codegen::ir::{Function, Inst, Opcode, Value, types};
use smallvec::SmallVec;

/// An operand in the shared tail.
#[derive(Clone, Copy)]
pub(crate) enum Slot {
    /// One value, which dominates all the tails.
    Same(Value),
    /// A parameter, by its position.
    Param(usize),
    /// A step's position, and the position among its results.
    Result(usize, usize),
}

/// An instruction of the shared tail, modelled on one of the first tail's.
pub(crate) struct Step {
    pub model: Inst,
    pub operands: SmallVec<[Slot; 4]>,
}

#[derive(Default)]
pub(crate) struct Template {
    /// In order of execution.
    pub steps: Vec<Step>,
    /// For each parameter, where its value in each tail starts in `columns`.
    params: Vec<usize>,
    /// Each operand's value in every tail.
    columns: Vec<Value>,
    /// Columns that have been given a slot.
    matched: Vec<(usize, Slot)>,
    /// About how many bytes sharing saves.
    pub gain: i64,
}

struct Matcher<'a> {
    template: &'a mut Template,
    func: &'a Function,
    tails: &'a mut Tails,
    members: &'a [Tail],
    length: usize,
}

impl Template {
    /// Fits the template to the first `length` letters of `members`. False if
    /// they do not match after all.
    pub fn fit(
        &mut self,
        func: &Function,
        tails: &mut Tails,
        members: &[Tail],
        length: usize,
    ) -> bool {
        self.steps.clear();
        self.params.clear();
        self.columns.clear();
        self.matched.clear();
        self.gain = 0;
        Matcher {
            template: self,
            func,
            tails,
            members,
            length,
        }
        .match_effects()
        .is_some()
    }

    /// What the tail at `member` passes to the shared block.
    pub fn arguments(&self, member: usize) -> impl Iterator<Item = Value> {
        self.params
            .iter()
            .map(move |start| self.columns[start + member])
    }
}

impl Matcher<'_> {
    fn match_effects(&mut self) -> Option<()> {
        let dfg = &self.func.dfg;
        for position in (0..self.length).rev() {
            let insts: SmallVec<[Inst; 4]> = self
                .members
                .iter()
                .map(|tail| self.tails.effects(tail)[position])
                .collect();
            let step = self.match_insts(&insts, budget::TAIL_OPERAND_DEPTH)?;
            for index in 0..dfg.inst_results(insts[0]).len() {
                let start = self.template.columns.len();
                self.template
                    .columns
                    .extend(insts.iter().map(|&inst| dfg.inst_results(inst)[index]));
                self.template
                    .matched
                    .push((start, Slot::Result(step, index)));
            }
        }
        // A block that ended in a jump needs no new one.
        let last = self.tails.effects(&self.members[0])[0];
        let whole = self.template.params.is_empty()
            && self
                .members
                .iter()
                .all(|tail| self.tails.effects(tail).len() == self.length);
        let jumps = if dfg.insts[last].opcode() == Opcode::Jump || whole {
            0
        } else {
            self.members.len() as i64 - 1
        };
        self.template.gain -= JUMP_BYTES * jumps;
        Some(())
    }

    /// Adds one step for all of `insts`, and returns its position.
    fn match_insts(&mut self, insts: &[Inst], depth: u32) -> Option<usize> {
        let dfg = &self.func.dfg;
        let operation = self.tails.labels.operation(dfg, insts[0])?;
        let arity = dfg.inst_values(insts[0]).count();
        if arity > budget::TAIL_OPERANDS
            || !insts[1..]
                .iter()
                .all(|&inst| self.tails.labels.operation(dfg, inst) == Some(operation))
        {
            return None;
        }
        let start = self.template.columns.len();
        self.template
            .columns
            .resize(start + arity * insts.len(), Value::from_u32(0));
        for (member, &inst) in insts.iter().enumerate() {
            for (index, value) in dfg.inst_values(inst).take(arity).enumerate() {
                self.template.columns[start + index * insts.len() + member] = value;
            }
        }
        let operands = (0..arity)
            .map(|index| self.match_column(start + index * insts.len(), depth))
            .collect::<Option<_>>()?;
        self.template.steps.push(Step {
            model: insts[0],
            operands,
        });
        self.template.gain += estimated_bytes(dfg, insts[0]) * (insts.len() as i64 - 1);
        Some(self.template.steps.len() - 1)
    }

    fn column(&self, start: usize) -> &[Value] {
        &self.template.columns[start..start + self.members.len()]
    }

    fn match_column(&mut self, start: usize, depth: u32) -> Option<Slot> {
        let dfg = &self.func.dfg;
        let column = self.column(start);
        let first = column[0];
        if column.iter().all(|&value| value == first) {
            return Some(Slot::Same(first));
        }
        if let Some(&(_, slot)) = self
            .template
            .matched
            .iter()
            .find(|&&(other, _)| self.column(other) == column)
        {
            return Some(slot);
        }
        if self.template.matched.len() > budget::TAIL_OPERANDS
            || column
                .iter()
                .any(|&value| dfg.value_type(value) != dfg.value_type(first))
        {
            return None;
        }
        // A value that depends on the tail cannot be passed into it.
        let is_above = column
            .iter()
            .all(|&value| self.tails.needs(value, self.length).is_none());
        let is_pure = |&inst: &Inst| is_movable(dfg, inst) && dfg.inst_results(inst).len() == 1;
        // Back ends lower some vector and `i128` patterns only when they are whole.
        let ty = dfg.value_type(first);
        let is_wide = ty.is_vector() || ty.is_dynamic_vector() || ty == types::I128;
        let may_pass = is_above
            && !(is_wide
                && column
                    .iter()
                    .any(|&value| definition(dfg, value).is_some_and(|inst| is_pure(&inst))));
        let passing_cost: i64 = MOVE_BYTES * column.len() as i64;
        let insts: Option<SmallVec<[Inst; 4]>> = column
            .iter()
            .map(|&value| definition(dfg, value).filter(is_pure))
            .collect();

        let before = (
            self.template.steps.len(),
            self.template.params.len(),
            self.template.matched.len(),
            self.template.gain,
        );
        let step = insts
            .filter(|_| depth > 0)
            .and_then(|insts| self.match_insts(&insts, depth - 1));
        let slot = match step {
            Some(step) if !may_pass || self.template.gain >= before.3 - passing_cost => {
                Slot::Result(step, 0)
            }
            _ if may_pass => {
                let template = &mut *self.template;
                template.steps.truncate(before.0);
                template.params.truncate(before.1);
                template.matched.truncate(before.2);
                template.gain = before.3 - passing_cost;
                template.params.push(start);
                Slot::Param(before.1)
            }
            _ => return None,
        };
        self.template.matched.push((start, slot));
        Some(slot)
    }
}
