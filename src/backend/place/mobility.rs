//! How far each value can move, and what it would cross: loops and calls.

use super::calls::Calls;
use crate::analysis::flow::Flow;
use crate::analysis::loops::Loops;
use crate::budget;
use crate::editor::Editor;
use crate::ir::control::for_each_operand;
use crate::ir::effect::is_movable;
use crate::tables::reset;
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntitySet, SecondaryMap};

/// A stretch of the dominator tree that no likely call interrupts. A call takes
/// most registers, so a cheap value is worth sharing only within one span.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Span(u32);

#[derive(Clone, Copy, Default)]
struct Reach {
    /// The highest block in which it could be computed: its own if it is fixed.
    earliest: PackedOption<Block>,
    is_movable: bool,
    crosses_call: bool,
    uses: u8,
    span: Span,
}

/// Where an instruction stands.
#[derive(Clone, Copy, Default)]
pub(super) struct Site {
    /// The span in which it reads its operands.
    pub span: Span,
    /// Its position in `Mobility::insts`.
    pub order: u32,
    pub block: PackedOption<Block>,
}

#[derive(Default)]
pub(super) struct Mobility {
    /// Every instruction, in the dominator tree's preorder.
    pub insts: Vec<Inst>,
    pub sites: SecondaryMap<Inst, Site>,
    /// How many values that cannot move are used beyond a call.
    pub values_across_calls: u32,
    values: SecondaryMap<Value, Reach>,
    last_spans: SecondaryMap<Block, Span>,
    many_operands: EntitySet<Inst>,
    calls: Calls,
}

impl Mobility {
    pub fn compute(&mut self, editor: &Editor, loops: &Loops) {
        let (func, flow) = (&*editor.func, &*editor.flow);
        self.calls.compute(func, flow, loops);
        self.insts.clear();
        reset(&mut self.sites, func.dfg.num_insts());
        reset(&mut self.values, func.dfg.num_values());
        self.many_operands.clear();
        self.values_across_calls = 0;
        let mut count = 0;
        let mut fresh = || {
            count += 1;
            Span(count)
        };
        for &block in &flow.preorder {
            let mut span = self
                .span_into(flow, loops, block)
                .unwrap_or_else(&mut fresh);
            self.fix(func.dfg.block_params(block), block, span);
            for inst in func.layout.block_insts(block) {
                let order = self.insts.len() as u32;
                self.insts.push(inst);
                self.sites[inst] = Site {
                    span,
                    order,
                    block: block.into(),
                };
                let earliest = self.read_operands(func, flow, inst, span);
                if func.dfg.insts[inst].opcode().is_call() {
                    span = fresh();
                }
                match *func.dfg.inst_results(inst) {
                    [result] if is_movable(&func.dfg, inst) => {
                        let ceiling = editor
                            .ceiling(inst)
                            .filter(|&ceiling| flow.depth(ceiling) > flow.depth(earliest));
                        self.values[result] = Reach {
                            earliest: ceiling.unwrap_or(earliest).into(),
                            is_movable: true,
                            ..Reach::default()
                        };
                    }
                    ref results => self.fix(results, block, span),
                }
            }
            self.last_spans[block] = span;
        }
    }

    /// The span of the dominator of `block`, if every likely path from there keeps it.
    #[inline]
    fn span_into(&self, flow: &Flow, loops: &Loops, block: Block) -> Option<Span> {
        let span = self.last_spans[flow.idom(block)?];
        let keeps_span = |from| match flow.is_back_edge(from, block) {
            true => loops.header(block) == Some(block) && !self.calls.are_in_loop(block),
            false => self.last_spans[from] == span || self.calls.is_rare(from),
        };
        let mut edges = flow.incoming(block).iter();
        edges.all(|edge| keeps_span(edge.from)).then_some(span)
    }

    #[inline]
    fn fix(&mut self, values: &[Value], block: Block, span: Span) {
        for &value in values {
            self.values[value] = Reach {
                earliest: block.into(),
                span,
                ..Reach::default()
            };
        }
    }

    /// Returns the highest block in which all the operands could be available.
    #[inline]
    fn read_operands(&mut self, func: &Function, flow: &Flow, inst: Inst, span: Span) -> Block {
        let mut earliest = flow.rpo[0];
        let mut count = 0;
        for_each_operand(&func.dfg, inst, |value| {
            let reach = &mut self.values[value];
            count += 1;
            reach.uses = reach.uses.saturating_add(1);
            if !reach.is_movable
                && reach.span != span
                && !std::mem::replace(&mut reach.crosses_call, true)
            {
                self.values_across_calls += 1;
            }
            if let Some(block) = reach
                .earliest
                .expand()
                .filter(|&block| flow.depth(block) > flow.depth(earliest))
            {
                earliest = block;
            }
        });
        if count > budget::EDGE_ARGUMENTS {
            self.many_operands.insert(inst);
        }
        earliest
    }

    /// The highest block in which `value` could be computed, if it can move.
    #[inline]
    pub fn earliest(&self, value: Value) -> Option<Block> {
        let reach = &self.values[value];
        reach.earliest.expand().filter(|_| reach.is_movable)
    }

    #[inline]
    pub fn is_fixed_with_one_use(&self, value: Value) -> bool {
        !self.values[value].is_movable && self.values[value].uses == 1
    }

    /// Whether `inst` has too many operands to revisit for each of them.
    #[inline]
    pub fn has_many_operands(&self, inst: Inst) -> bool {
        self.many_operands.contains(inst)
    }
}
