//! Optimistic numbering of block parameters, constants and edges together.
//!
//! Every edge is assumed dead and every parameter equal to whatever reaches it,
//! and rounds in reverse postorder withdraw what proves false. Only a round
//! that changes nothing is believed. Each strongly connected component settles
//! before the next begins, and one that will not is alone in losing its optimism.
//!
//! Partition has already merged the rest, so a value that depends on no parameter
//! is its own number and is never hashed.
//!
//! ```text
//!     jump block1(v0, v0)
//! block1(v1, v2):             v2 has the number of v1,
//!     v3 = iadd v1, v9
//!     v4 = iadd v9, v2        so v4 has the number of v3,
//!     jump block1(v3, v4)     which is why v2 has the number of v1.
//! ```

use super::terms::Terms;
use crate::analysis::components::Components;
use crate::analysis::flow::Flow;
use crate::ir::control::{Edge, Exits, destinations, edge_taken, selector, terminator};
use crate::ir::effect::Effect;
use crate::ir::evaluate::evaluate;
use crate::ir::expr::{Expr, Operand};
use crate::ir::signature::{Labels, Operator};
use crate::ir::width::Width;
use crate::tables::{recycle, reset};
use crate::{Stats, budget};
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_entity::{EntitySet, SecondaryMap};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Values with one number are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    /// The same as this value.
    Leaf(Value),
    /// An index into the table of constants.
    Constant(u32),
    /// An operator applied to numbers, by its place in the table.
    Computed(u32),
}

/// A number as one word, which is quick to hash. No number has the key 0.
type Key = u64;

impl Number {
    #[inline]
    fn key(self) -> Key {
        let (kind, index) = match self {
            Self::Leaf(value) => (1, value.as_u32()),
            Self::Constant(index) => (2, index),
            Self::Computed(index) => (3, index),
        };
        kind << 32 | u64::from(index)
    }
}

/// Numbers each operator applied to numbers.
#[derive(Default)]
struct Computed(FxHashMap<(Operator, [Key; 3]), u32>);

impl Terms for Computed {
    type Term = Number;

    #[inline]
    fn apply(&mut self, operator: Operator, operands: &[Number], unordered: bool) -> Number {
        let mut keys = [0; 3];
        for (key, operand) in keys.iter_mut().zip(operands) {
            *key = operand.key();
        }
        if unordered && keys[0] > keys[1] {
            keys.swap(0, 1);
        }
        let next = self.0.len() as u32;
        Number::Computed(*self.0.entry((operator, keys)).or_insert(next))
    }
}

#[derive(Clone, Default)]
struct BlockState {
    exits: Exits,
    /// Its part of `Optimistic::dependents`.
    dependents: Range<usize>,
    /// The last round in which an edge into it became live or changed.
    touched_in: u32,
}

/// What a round takes on trust.
#[derive(Clone, Copy, PartialEq)]
enum Trust {
    ValuesAndEdges,
    /// Each loop's exit seems dead at first, so loops in a row would take a round each.
    Values,
    /// Nothing is assumed at the target of a back edge, so one round is enough.
    Nothing,
}

#[derive(Default)]
pub(crate) struct Optimistic {
    components: Components,
    /// The number of each value that depends on a parameter, and the round in
    /// which it last changed.
    numbers: SecondaryMap<Value, Option<(Number, u32)>>,
    blocks: SecondaryMap<Block, BlockState>,
    /// The instructions that depend on a parameter.
    dependents: Vec<Inst>,
    /// The parameters that are known to receive different values.
    varying: EntitySet<Value>,
    labels: Labels,
    computed: Computed,
    constant_ids: FxHashMap<(Width, u64), u32>,
    constants: Vec<u64>,
    params: Vec<ParamState>,
    /// Splits a class of parameters by what one more edge passes.
    splits: FxHashMap<(usize, Key), usize>,
    round: u32,
    changed: bool,
    /// Whether any number has changed in this round.
    renumbered: bool,
}

/// What the edges seen so far say of one parameter.
#[derive(Clone, Copy)]
struct ParamState {
    received: Option<Number>,
    /// The first parameter that got the same on every edge.
    leader: usize,
}

impl Optimistic {
    pub fn compute(&mut self, func: &Function, flow: &Flow, stats: &mut Stats) {
        self.reset(func, flow);
        let mut components = std::mem::take(&mut self.components);
        components.compute(flow);
        for blocks in components.iter() {
            let settles = (0..budget::OPTIMISTIC_ROUNDS).any(|round| {
                let trust = match round < budget::ROUNDS_WITH_DEAD_EDGES {
                    true => Trust::ValuesAndEdges,
                    false => Trust::Values,
                };
                self.run_round(func, flow, blocks, trust);
                !self.changed
            });
            if !settles {
                stats.record_cuts(1);
                self.forget(func, blocks);
                self.run_round(func, flow, blocks, Trust::Nothing);
            }
        }
        self.components = components;
    }

    fn forget(&mut self, func: &Function, blocks: &[Block]) {
        for &block in blocks {
            self.blocks[block].exits = Exits::None;
            let insts = &self.dependents[self.blocks[block].dependents.clone()];
            let results = insts.iter().flat_map(|&inst| func.dfg.inst_results(inst));
            for &value in results.chain(func.dfg.block_params(block)) {
                self.numbers[value] = Some((Number::Leaf(value), 0));
            }
        }
    }

    fn reset(&mut self, func: &Function, flow: &Flow) {
        reset(&mut self.numbers, func.dfg.num_values());
        reset(&mut self.blocks, func.dfg.num_blocks());
        self.dependents.clear();
        self.varying.clear();
        self.round = 0;
        self.labels.clear();
        self.constants.clear();
        recycle(&mut self.computed.0);
        recycle(&mut self.constant_ids);
        let dfg = &func.dfg;
        for &block in flow.rpo.iter().skip(1) {
            for &param in dfg.block_params(block) {
                self.numbers[param] = Some((Number::Leaf(param), 0));
            }
            let start = self.dependents.len();
            for inst in func.layout.block_insts(block) {
                if matches!(Effect::of(&dfg.insts[inst]), Effect::Pure | Effect::Check)
                    && dfg
                        .inst_args(inst)
                        .iter()
                        .any(|&arg| self.depends_on_param(arg))
                {
                    self.dependents.push(inst);
                    for &result in dfg.inst_results(inst) {
                        self.numbers[result] = Some((Number::Leaf(result), 0));
                    }
                }
            }
            self.blocks[block].dependents = start..self.dependents.len();
        }
        // Growing by steps would hold the old table and the new one at once.
        self.computed.0.reserve(self.dependents.len());
    }

    fn run_round(&mut self, func: &Function, flow: &Flow, blocks: &[Block], trust: Trust) {
        self.round += 1;
        self.changed = false;
        self.renumbered = false;
        for &block in blocks {
            let (incoming, is_header) = (flow.incoming(block), flow.is_header(block));
            let first_visit = self.blocks[block].exits == Exits::None;
            if !incoming.is_empty() && (trust != Trust::Nothing || !is_header) {
                if first_visit && !incoming.iter().any(|&edge| self.is_live(edge)) {
                    continue;
                }
                if first_visit || self.blocks[block].touched_in + u32::from(is_header) >= self.round
                {
                    self.number_params(func, flow, block);
                }
            }
            if !first_visit && !self.renumbered {
                continue;
            }
            for index in self.blocks[block].dependents.clone() {
                let inst = self.dependents[index];
                if first_visit
                    || func
                        .dfg
                        .inst_args(inst)
                        .iter()
                        .any(|&arg| self.just_changed(arg))
                {
                    self.number_inst(func, inst);
                }
            }
            self.follow_exits(func, flow, block, trust);
        }
    }

    fn number_params(&mut self, func: &Function, flow: &Flow, block: Block) {
        let params = func.dfg.block_params(block);
        if params.is_empty() {
            return;
        }
        let was_visited = self.blocks[block].exits != Exits::None;
        self.params.clear();
        self.params.resize(
            params.len(),
            ParamState {
                received: None,
                leader: 0,
            },
        );
        let mut may_have_twins = params.len() > 1;
        let mut saw_stale_edge = false;
        for &edge in flow.incoming(block) {
            if !self.is_live(edge) {
                continue;
            }
            // What a back edge passes dates from the last round.
            let is_stale = was_visited && flow.is_back_edge(edge.from, block);
            saw_stale_edge |= is_stale;
            for (index, arg) in edge.args(&func.dfg).enumerate() {
                let param = params[index];
                let Some(number) = arg.as_value().map(|arg| self.number(func, arg)) else {
                    // A `try_call`'s result or payload equals nothing else.
                    self.varying.insert(param);
                    self.params[index].leader = index;
                    if may_have_twins {
                        self.splits.insert((index, 0), index);
                    }
                    continue;
                };
                let passes_itself = is_stale && number == self.number(func, param);
                let state = &mut self.params[index];
                if !passes_itself && *state.received.get_or_insert(number) != number {
                    self.varying.insert(param);
                }
                if may_have_twins {
                    state.leader = *self
                        .splits
                        .entry((state.leader, number.key()))
                        .or_insert(index);
                }
            }
            if may_have_twins {
                may_have_twins = self.splits.len() < params.len();
                recycle(&mut self.splits);
            }
        }
        for (index, &param) in params.iter().enumerate() {
            let state = self.params[index];
            let old = self.varying_number(param);
            let number = if !self.varying.contains(param) {
                state.received.unwrap_or(old)
            } else if self.varying.contains(params[state.leader]) {
                Number::Leaf(params[state.leader])
            } else {
                Number::Leaf(param)
            };
            self.set(param, number);
            if number != old && saw_stale_edge {
                // An edge that passed the old number must be judged again.
                self.blocks[block].touched_in = self.round;
                self.changed = true;
            }
        }
    }

    fn number_inst(&mut self, func: &Function, inst: Inst) {
        let results = func.dfg.inst_results(inst);
        if let [result] = *results
            && let Some(number) = self.fold(func, result)
        {
            return self.set(result, number);
        }
        let Some(signature) = self.labels.signature(&func.dfg, inst) else {
            return;
        };
        let mut computed = std::mem::take(&mut self.computed);
        let whole = computed.instruction(&signature, None, |_, value| self.number(func, value));
        for (index, &result) in results.iter().enumerate() {
            self.set(result, computed.result(whole, index, results.len()));
        }
        self.computed = computed;
    }

    fn fold(&mut self, func: &Function, value: Value) -> Option<Number> {
        let width = Width::of_value(&func.dfg, value)?;
        let expr = match Expr::of(&func.dfg, value) {
            Expr::Just(_) => return None,
            expr => expr.map(|operand| self.operand(self.varying_number(operand))),
        };
        Some(match evaluate(width, expr)? {
            Operand::Var(number) => number,
            Operand::Const(bits) => self.constant(width, bits),
        })
    }

    fn follow_exits(&mut self, func: &Function, flow: &Flow, block: Block, trust: Trust) {
        let dfg = &func.dfg;
        let branch = terminator(func, block);
        let old = self.blocks[block].exits;
        let mut exits = Exits::All;
        if old != Exits::All
            && let Some(selector) = selector(&dfg.insts[branch])
            && let number = self.number(func, selector)
            && let Operand::Const(bits) = self.operand(number)
        {
            let only = Exits::Only(edge_taken(dfg, branch, bits));
            if old == Exits::None && trust != Trust::Values || old == only {
                exits = only;
            }
        }
        self.blocks[block].exits = exits;
        for (call, index) in destinations(dfg, branch).iter().zip(0..) {
            let mut args = call.args(&dfg.value_lists).filter_map(|arg| arg.as_value());
            if self.is_live(Edge {
                from: block,
                branch,
                index,
            }) && (exits != old || args.any(|arg| self.just_changed(arg)))
            {
                let target = call.block(&dfg.value_lists);
                self.blocks[target].touched_in = self.round;
                self.changed |= flow.is_back_edge(block, target);
            }
        }
    }

    fn set(&mut self, value: Value, number: Number) {
        if self.varying_number(value) != number {
            self.numbers[value] = Some((number, self.round));
            self.renumbered = true;
        }
    }

    #[inline]
    fn just_changed(&self, value: Value) -> bool {
        self.numbers[value].is_some_and(|(_, round)| round == self.round)
    }

    /// The number of a value that is not an `iconst`.
    #[inline]
    pub fn varying_number(&self, value: Value) -> Number {
        self.numbers[value].map_or(Number::Leaf(value), |(number, _)| number)
    }

    fn number(&mut self, func: &Function, value: Value) -> Number {
        if !self.depends_on_param(value)
            && let Operand::Const(bits) = Operand::of(&func.dfg, value)
            && let Some(width) = Width::of_value(&func.dfg, value)
        {
            return self.constant(width, bits);
        }
        self.varying_number(value)
    }

    fn constant(&mut self, width: Width, bits: u64) -> Number {
        Number::Constant(*self.constant_ids.entry((width, bits)).or_insert_with(|| {
            self.constants.push(bits);
            self.constants.len() as u32 - 1
        }))
    }

    pub fn operand(&self, number: Number) -> Operand<Number> {
        match number {
            Number::Constant(id) => Operand::Const(self.constants[id as usize]),
            _ => Operand::Var(number),
        }
    }

    #[inline]
    pub fn depends_on_param(&self, value: Value) -> bool {
        self.numbers[value].is_some()
    }

    #[inline]
    fn is_live(&self, edge: Edge) -> bool {
        matches!(self.exits(edge.from), Exits::All)
            || self.exits(edge.from) == Exits::Only(edge.index)
    }

    #[inline]
    pub fn exits(&self, block: Block) -> Exits {
        self.blocks[block].exits
    }

    /// The instructions of `block` that were numbered, in order.
    pub fn dependents(&self, block: Block) -> &[Inst] {
        &self.dependents[self.blocks[block].dependents.clone()]
    }
}
