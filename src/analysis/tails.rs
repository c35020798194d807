//! Numbers the ends of blocks as values are numbered, to find equal tails
//! without comparing all pairs.
//!
//! A block is read backward as a word: its terminator, then each effect. Sorted,
//! blocks with a common tail are neighbours. Pure instructions are not letters;
//! they count as part of their users.

use super::flow::Flow;
use crate::budget;
use crate::ir::control::{destinations, terminator};
use crate::ir::effect::{has_metadata, is_movable};
use crate::ir::expr::constant;
use crate::ir::signature::{Labels, Operator};
use crate::ir::width::Width;
use cranelift_codegen::ir::{Block, Function, Inst, Opcode, Value};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxBuildHasher;
use std::hash::BuildHasher;
use std::ops::Range;

/// Which tails count as alike.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    /// A letter covers the operands too, so that tails that differ in nothing are
    /// not grouped with those that need parameters.
    Exact,
    Similar,
    /// A `return`, and no effect before it.
    Return,
}

/// A block that dominates no other, so that nothing outside uses its values.
#[derive(Clone)]
pub(crate) struct Tail {
    pub block: Block,
    /// Its part of `Tails::effects` and `Tails::letters`.
    word: Range<usize>,
}

#[derive(Default)]
pub(crate) struct Tails {
    /// In the order of their words.
    pub sorted: Vec<Tail>,
    pub labels: Labels,
    effects: Vec<Inst>,
    /// A hash of each effect. A collision only wastes a comparison.
    letters: Vec<u32>,
    values: SecondaryMap<Value, Local>,
    insts: Vec<Inst>,
}

/// What is known of a value that a tail's block defines.
#[derive(Clone, Copy, Default)]
struct Local {
    /// The position from the end of the last effect that it depends on, or 0.
    needs: u8,
    hash: u32,
}

impl Tails {
    pub fn compute(&mut self, func: &Function, flow: &Flow, kind: Kind) {
        self.sorted.clear();
        self.effects.clear();
        self.letters.clear();
        self.values.clear();
        self.labels.clear();
        for &block in flow.rpo.iter().skip(1) {
            let calls = destinations(&func.dfg, terminator(func, block));
            if calls
                .iter()
                .all(|call| !flow.dominates(block, call.block(&func.dfg.value_lists)))
            {
                self.read(func, block, kind);
            }
        }
        self.sorted
            .sort_by_key(|tail| &self.letters[tail.word.clone()]);
    }

    fn read(&mut self, func: &Function, block: Block, kind: Kind) {
        let dfg = &func.dfg;
        let start = self.effects.len();
        let most = match (kind, dfg.insts[terminator(func, block)].opcode()) {
            (Kind::Return, Opcode::Return) => 1,
            (Kind::Return, _) => return,
            _ => budget::TAIL_EFFECTS,
        };
        self.insts.clear();
        for inst in func.layout.block_insts(block).rev() {
            if !is_movable(dfg, inst) {
                let operation = self
                    .labels
                    .operation(dfg, inst)
                    .filter(|_| !has_metadata(func, inst));
                let Some(operation) = operation.filter(|_| self.effects.len() - start < most)
                else {
                    break;
                };
                self.effects.push(inst);
                self.letters
                    .push(hash((operation, func.layout.is_cold(block))));
            }
            self.insts.push(inst);
        }
        let mut position = self.effects.len() - start;
        if position == 0 {
            return;
        }
        self.sorted.push(Tail {
            block,
            word: start..self.effects.len(),
        });
        for &inst in self.insts.iter().rev() {
            let mut local = Local::default();
            for operand in dfg.inst_values(inst) {
                let known = self.values[operand];
                local.hash = hash((
                    local.hash,
                    if known.hash == 0 {
                        outer_hash(func, operand)
                    } else {
                        known.hash
                    },
                ));
                if known.needs != 0 && (local.needs == 0 || known.needs < local.needs) {
                    local.needs = known.needs;
                }
            }
            if position > 0 && self.effects[start + position - 1] == inst {
                position -= 1;
                if kind == Kind::Exact {
                    self.letters[start + position] ^= local.hash;
                }
                local = Local {
                    needs: position as u8,
                    hash: hash(position),
                };
            } else {
                local.hash = hash((local.hash, self.labels.operation(dfg, inst)));
            }
            for &result in dfg.inst_results(inst) {
                self.values[result] = local;
            }
        }
    }

    /// The number of letters that two tails have in common.
    pub fn common_length(&self, a: &Tail, b: &Tail) -> usize {
        let (a, b) = (&self.letters[a.word.clone()], &self.letters[b.word.clone()]);
        a.iter().zip(b).take_while(|(a, b)| a == b).count()
    }

    /// The terminator of `tail`, then its effects from last to first.
    pub fn effects(&self, tail: &Tail) -> &[Inst] {
        &self.effects[tail.word.clone()]
    }

    /// The position of the last effect that `value` depends on, if that is among
    /// the first `length` letters of its block.
    pub fn needs(&self, value: Value, length: usize) -> Option<usize> {
        Some(usize::from(self.values[value].needs))
            .filter(|position| (1..length).contains(position))
    }
}

fn hash(value: impl std::hash::Hash) -> u32 {
    FxBuildHasher.hash_one(value) as u32
}

/// Hashes a value from outside the tail. Constants hash as they do inside.
fn outer_hash(func: &Function, value: Value) -> u32 {
    match constant(&func.dfg, value).zip(Width::of_value(&func.dfg, value)) {
        Some((bits, width)) => hash((0u32, Some(Operator::constant(width, bits)))),
        None => hash(value),
    }
}
