//! Keeps `can_move` loads where they are safe.
//!
//! Such a load may be hoisted to wherever its address is available. What holds
//! it below a null check is an *anchor*: a value that cannot move, from which
//! the address is computed. So the address keeps its anchors, they stay where
//! they are, and no path fact changes how it is computed.
//!
//! Cranelift dissolves a parameter that receives only one value. So an anchoring
//! parameter also keeps its edges and what they pass.

use super::deciders::Deciders;
use super::proposal::{Proposal, Values};
use super::{Refusal, Verdict, require};
use crate::analysis::flow::Flow;
use crate::budget;
use crate::editor::step::{Basis, Step};
use crate::ir::effect::is_movable;
use crate::ir::expr::definition;
use crate::ir::survey::{Survey, is_argument, movable_address};
use cranelift_codegen::ir::{Function, Inst, Value, ValueDef};
use cranelift_entity::EntitySet;

#[derive(Default)]
pub(super) struct Anchors {
    /// The `can_move` loads whose address is not just a parameter of the function.
    loads: Vec<Inst>,
    /// Their addresses, and all that those are computed from down to the anchors.
    chain: EntitySet<Value>,
    /// The anchors, and what edges pass to them.
    held: EntitySet<Value>,
    deciders: Deciders,
    pending: Vec<Value>,
}

impl Anchors {
    pub fn find_loads(&mut self, func: &Function, flow: &Flow, survey: Survey) {
        self.loads.clear();
        if survey.has_movable_loads {
            let loads = flow
                .insts(func)
                .filter(|&inst| movable_address(func, inst).is_some());
            self.loads.extend(loads);
        }
    }

    #[inline]
    pub fn are_any(&self) -> bool {
        !self.loads.is_empty()
    }

    pub fn refresh(&mut self, func: &Function, flow: &Flow) {
        self.chain.clear();
        self.held.clear();
        self.deciders.clear();
        self.loads
            .retain(|&load| func.layout.inst_block(load).is_some());
        self.pending.extend(
            self.loads
                .iter()
                .filter_map(|&load| movable_address(func, load)),
        );
        let dfg = &func.dfg;
        while let Some(value) = self.pending.pop() {
            if !self.chain.insert(value) {
                continue;
            }
            match dfg.value_def(value) {
                ValueDef::Result(inst, _) if is_movable(dfg, inst) => {
                    self.pending.extend(dfg.inst_args(inst));
                }
                ValueDef::Param(block, _) if flow.incoming(block).is_empty() => {}
                ValueDef::Param(block, position) => {
                    self.held.insert(value);
                    self.deciders.add(flow, block, |_| {});
                    let edges = flow.incoming(block).iter();
                    for input in edges.filter_map(|edge| edge.arg(dfg, position).as_value()) {
                        self.held.insert(input);
                        self.pending.push(input);
                    }
                }
                _ => _ = self.held.insert(value),
            }
        }
    }

    /// Whether the address of a `can_move` load is computed by `inst`.
    #[inline]
    pub fn covers(&self, func: &Function, inst: Inst) -> bool {
        self.are_any()
            && func
                .dfg
                .inst_results(inst)
                .iter()
                .any(|&result| self.chain.contains(result))
    }

    pub fn check(&self, edit: &Proposal) -> Verdict {
        require(
            edit.steps.iter().all(|step| self.admits(edit, step)),
            Refusal::Movable,
        )
    }

    fn admits(&self, edit: &Proposal, step: &Step) -> bool {
        let (func, dfg) = (edit.func, &edit.func.dfg);
        let holds = |inst| {
            dfg.inst_results(inst)
                .iter()
                .any(|&result| self.held.contains(result))
        };
        let decides = |inst| {
            func.layout
                .inst_block(inst)
                .is_some_and(|block| self.deciders.contains(block))
        };
        if !self.held.is_empty() && edit.rerouted_branch(step).is_some_and(decides) {
            return false;
        }
        match *step {
            Step::Replace { old, .. } if self.held.contains(old) => false,
            Step::Replace { old, new, .. } | Step::Reroute { old, new, .. } => {
                !self.chain.contains(old) || keeps_anchors(edit, &[old], &[new])
            }
            Step::Overwrite(inst, ref data) => {
                let is_link = self.covers(func, inst) || movable_address(func, inst).is_some();
                !is_link
                    || (is_movable(dfg, inst) || !holds(inst))
                        && keeps_anchors(edit, &edit.operands(inst), &edit.operands_of(data))
            }
            Step::Move(inst, _) => is_movable(dfg, inst) || !holds(inst),
            Step::Absorb(_, block) => !func.layout.block_insts(block).any(holds),
            // An edge that passes by an anchoring parameter's block.
            Step::SetEdge(edge, call) => {
                let mut targets = [edge.call(dfg), call]
                    .into_iter()
                    .map(|call| call.block(&dfg.value_lists));
                self.held.is_empty()
                    || targets.all(|block| {
                        !dfg.block_params(block)
                            .iter()
                            .any(|&param| self.chain.contains(param))
                    })
            }
            _ => true,
        }
    }

    /// Adds new loads, and what now computes an address.
    pub fn follow(&mut self, edit: &Proposal) {
        let (func, dfg) = (edit.func, &edit.func.dfg);
        for step in edit.steps {
            match *step {
                Step::Create(inst, _) | Step::Copy(inst, _) => {
                    if let Some(address) = movable_address(func, inst) {
                        self.loads.push(inst);
                        self.pending.push(edit.current(address));
                    }
                }
                Step::Replace { old, new, .. } | Step::Reroute { old, new, .. }
                    if self.chain.contains(old) =>
                {
                    self.pending.push(new)
                }
                Step::Overwrite(inst, ref data)
                    if self.covers(func, inst) || movable_address(func, inst).is_some() =>
                {
                    self.pending.extend(edit.operands_of(data))
                }
                _ => {}
            }
        }
        while let Some(value) = self.pending.pop() {
            if self.chain.insert(value) {
                match definition(dfg, value).filter(|&inst| is_movable(dfg, inst)) {
                    Some(inst) => self.pending.extend(edit.operands(inst)),
                    None if is_argument(func, value) => {}
                    None => _ = self.held.insert(value),
                }
            }
        }
    }
}

/// Whether, with no path fact, what is computed from `new` has all the anchors of `old`.
fn keeps_anchors(edit: &Proposal, old: &[Value], new: &[Value]) -> bool {
    let dfg = &edit.func.dfg;
    let operands =
        |value| Some(edit.operands(definition(dfg, value).filter(|&inst| is_movable(dfg, inst))?));
    let are_twins = matches!((old, new), (&[old], &[new]) if operands(old).is_some_and(|old| Some(old) == operands(new)));
    let anchors = |roots: &[Value]| {
        let (mut seen, mut anchors) = (Values::from_slice(roots), Values::new());
        for index in 0..budget::ANCHOR_NODES {
            let Some(&value) = seen.get(index) else {
                return Some(anchors);
            };
            match operands(value) {
                Some(operands) => seen.extend(operands),
                None if is_argument(edit.func, value) => {}
                None => anchors.push(value),
            }
        }
        None
    };
    let are_kept = |(old, new): (Values, Values)| old.iter().all(|anchor| new.contains(anchor));
    edit.basis != Basis::PathFact
        && (are_twins || anchors(old).zip(anchors(new)).is_some_and(are_kept))
}
