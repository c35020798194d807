//! Path facts: what the branches and traps on the way to a point have shown.
//!
//! The facts follow a walk down the dominator tree. A fact belongs to an edge,
//! and holds in a block only if every way in has it.

mod counters;
mod equalities;
mod joins;
mod order;
#[cfg(test)]
mod tests;
mod trail;

use super::flow::Flow;
use crate::budget;
use crate::ir::access::Access;
use crate::ir::control::{Edge, destinations, edge_taken};
use crate::ir::expr::{Expr, Operand, definition};
use crate::ir::range::Range;
use crate::ir::width::{Ordered, Sign, Width};
use crate::tables::recycle;
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{
    Block, DataFlowGraph, Function, Inst, InstructionData, MemFlagsData, Opcode, Value, types,
};
pub(crate) use equalities::Equalities;
use equalities::EqualitiesMark;
use order::{Order, OrderMark, Reading};
use rustc_hash::FxHashMap;
pub(crate) use trail::{Test, Trail};

/// Pointer, offset, width and flags of a promised load.
type Location = (Value, i32, Width, MemFlagsData);

#[derive(Default)]
pub(crate) struct Facts {
    pub equalities: Equalities,
    order: Order,
    /// The latest value read from each promised location.
    readings: FxHashMap<Location, Reading>,
    replaced_readings: Vec<(Location, Option<Reading>)>,
    scopes: Vec<(EqualitiesMark, OrderMark, usize)>,
}

impl Facts {
    /// Forgets everything, and makes room for `values`.
    pub fn clear(&mut self, values: usize) {
        self.equalities.clear(values);
        self.order.clear(values);
        recycle(&mut self.readings);
        self.replaced_readings.clear();
        self.scopes.clear();
    }

    /// Opens the scope of a block at `depth`, and forgets all that was learned
    /// outside its dominators.
    pub fn enter(&mut self, depth: usize) {
        if let Some(&(equalities, order, readings)) = self.scopes.get(depth) {
            self.equalities.undo(equalities);
            self.order.undo(order);
            for (location, old) in self.replaced_readings.drain(readings..).rev() {
                match old {
                    Some(reading) => self.readings.insert(location, reading),
                    None => self.readings.remove(&location),
                };
            }
        }
        self.scopes.truncate(depth);
        self.scopes.push((
            self.equalities.mark(),
            self.order.mark(),
            self.replaced_readings.len(),
        ));
    }

    /// Whether `claim` must be nonzero, or zero, once `condition` is.
    pub fn implies(
        &mut self,
        dfg: &DataFlowGraph,
        (condition, nonzero): (Value, bool),
        (claim, outcome): (Value, bool),
    ) -> bool {
        let marks = (self.equalities.mark(), self.order.mark());
        self.assume(dfg, condition, nonzero);
        let holds = self.decide(dfg, claim) == Some(outcome);
        self.equalities.undo(marks.0);
        self.order.undo(marks.1);
        holds
    }

    /// The number of searches that ran out of budget since the last call.
    pub fn take_cuts(&mut self) -> u64 {
        std::mem::take(&mut self.equalities.cuts) + self.order.cuts.take()
    }

    pub fn assume_edge(&mut self, dfg: &DataFlowGraph, edge: Edge) {
        match dfg.insts[edge.branch] {
            InstructionData::Brif { arg, .. } => self.assume(dfg, arg, edge.index == 0),
            InstructionData::BranchTable { arg, .. } => {
                let (cc, bits) = match edge.index.checked_sub(1) {
                    Some(entry) => (IntCC::Equal, entry.into()),
                    None => (
                        IntCC::UnsignedGreaterThanOrEqual,
                        destinations(dfg, edge.branch).len() as u64 - 1,
                    ),
                };
                self.assume_comparison(
                    dfg,
                    cc,
                    Width::W32,
                    Operand::of(dfg, arg),
                    Operand::Const(bits),
                );
            }
            _ => {}
        }
    }

    /// Assumes that one of `edges`, all entries of one `br_table`, was taken.
    pub fn assume_entries(
        &mut self,
        dfg: &DataFlowGraph,
        edges: impl Iterator<Item = Edge> + Clone,
    ) {
        let indices = edges.clone().map(|edge| i128::from(edge.index));
        if let (Some(first @ 1..), Some(last), Some(edge)) =
            (indices.clone().min(), indices.max(), edges.last())
            && let InstructionData::BranchTable { arg, .. } = dfg.insts[edge.branch]
        {
            self.order.narrow(
                dfg,
                Operand::of(dfg, arg),
                Range::between(Width::W32, first - 1, last - 1),
            );
        }
    }

    pub fn assume_counters(&mut self, func: &Function, flow: &Flow, header: Block) {
        counters::assume_bounds(&mut self.order, func, flow, header);
    }

    /// Assumes that `load` gave `value`, from a region that is promised to be
    /// at least `minimum` and never to decrease.
    pub fn assume_promise(
        &mut self,
        dfg: &DataFlowGraph,
        load: &Access,
        value: Value,
        minimum: u64,
    ) {
        let whole = Width::of_value(dfg, value)
            .filter(|width| load.opcode == Opcode::Load && minimum <= width.mask());
        if let Some(width) = whole {
            let location = (load.pointer, load.offset, width, load.flags);
            let previous = self.readings.get(&location).copied();
            let reading = self
                .order
                .assume_rising(dfg, width, value, minimum, previous);
            self.readings.insert(location, reading);
            self.replaced_readings.push((location, previous));
        }
    }

    /// Assumes that `condition` is nonzero, or that it is zero.
    pub fn assume(&mut self, dfg: &DataFlowGraph, condition: Value, nonzero: bool) {
        self.assume_part(dfg, Operand::of(dfg, condition), nonzero, &mut {
            budget::CONDITION_PARTS
        });
    }

    fn assume_part(
        &mut self,
        dfg: &DataFlowGraph,
        part: Operand,
        nonzero: bool,
        parts: &mut usize,
    ) {
        let Operand::Var(value) = part else { return };
        let Some(width) = Width::of_value(dfg, value).filter(|_| *parts > 0) else {
            return;
        };
        *parts -= 1;
        let expr = Expr::of(dfg, value);
        // Only a comparison is known to be 1 when it is not 0.
        if nonzero && is_comparison(dfg, value) {
            self.assume_comparison(dfg, IntCC::Equal, width, part, Operand::Const(1));
        } else {
            let cc = if nonzero {
                IntCC::NotEqual
            } else {
                IntCC::Equal
            };
            self.assume_comparison(dfg, cc, width, part, Operand::Const(0));
        }
        match (expr, nonzero) {
            (Expr::Compare(cc @ (IntCC::Equal | IntCC::NotEqual), _, x, Operand::Const(0)), _) => {
                self.assume_part(dfg, x, nonzero == (cc == IntCC::NotEqual), parts);
            }
            (Expr::Compare(cc, width, a, b), _) => {
                self.assume_comparison(
                    dfg,
                    if nonzero { cc } else { cc.complement() },
                    width,
                    a,
                    b,
                );
            }
            (Expr::Unary(Opcode::Uextend | Opcode::Sextend | Opcode::Bmask, _, x), _) => {
                self.assume_part(dfg, x, nonzero, parts);
            }
            (Expr::Binary(Opcode::Band, a, b), true) | (Expr::Binary(Opcode::Bor, a, b), false) => {
                self.assume_part(dfg, a, nonzero, parts);
                self.assume_part(dfg, b, nonzero, parts);
            }
            (Expr::Binary(Opcode::Bxor | Opcode::Isub, a, b), _) => {
                self.assume_comparison(
                    dfg,
                    if nonzero {
                        IntCC::NotEqual
                    } else {
                        IntCC::Equal
                    },
                    width,
                    a,
                    b,
                );
            }
            _ => {
                if let Some((a, b, equal)) = wide_equality(dfg, value) {
                    let [a, b] = [a, b].map(|side| self.equalities.node(dfg, side));
                    self.equalities.assume(a, b, equal == nonzero);
                }
            }
        }
    }

    fn assume_comparison(
        &mut self,
        dfg: &DataFlowGraph,
        cc: IntCC,
        width: Width,
        a: Operand,
        b: Operand,
    ) {
        let ordered = Ordered::new(cc, a, b);
        if ordered.is_none_or(|fact| fact.gap > 0) {
            let [a, b] = [a, b].map(|side| self.equalities.operand_node(dfg, width, side));
            self.equalities.assume(a, b, cc == IntCC::Equal);
        }
        match (ordered, a, b) {
            (Some(fact), ..) => self.order.assume(dfg, width, fact),
            (None, x, Operand::Const(bits)) | (None, Operand::Const(bits), x) => {
                let range = match cc {
                    IntCC::Equal => Range::point(width, bits),
                    _ => self
                        .order
                        .range(dfg, width, x)
                        .meet(Range::except(width, bits)),
                };
                self.order.narrow(dfg, x, range);
            }
            (None, ..) if cc == IntCC::Equal => {
                for sign in [Sign::Unsigned, Sign::Signed] {
                    self.order.assume(
                        dfg,
                        width,
                        Ordered {
                            sign,
                            low: a,
                            gap: 0,
                            high: b,
                        },
                    );
                    self.order.assume(
                        dfg,
                        width,
                        Ordered {
                            sign,
                            low: b,
                            gap: 0,
                            high: a,
                        },
                    );
                }
            }
            (None, ..) => {}
        }
    }

    /// Whether `condition` is nonzero here, if the facts say.
    pub fn decide(&mut self, dfg: &DataFlowGraph, condition: Value) -> Option<bool> {
        self.decide_part(dfg, Operand::of(dfg, condition), &mut {
            budget::CONDITION_PARTS
        })
    }

    fn decide_part(
        &mut self,
        dfg: &DataFlowGraph,
        part: Operand,
        parts: &mut usize,
    ) -> Option<bool> {
        let value = match part {
            Operand::Const(bits) => return Some(bits != 0),
            Operand::Var(value) => value,
        };
        if let Some(bits) = self.equalities.constant(value) {
            return Some(bits != 0);
        }
        let width = Width::of_value(dfg, value)?;
        *parts = parts.checked_sub(1)?;
        let from_parts = match Expr::of(dfg, value) {
            _ if is_comparison(dfg, value) => return self.decide_comparison(dfg, value),
            Expr::Unary(Opcode::Uextend | Opcode::Sextend, _, x) => self.decide_part(dfg, x, parts),
            Expr::Binary(op @ (Opcode::Band | Opcode::Bor), a, b) => {
                let settles = op == Opcode::Bor;
                let [x, y] = [a, b].map(|side| self.decide_part(dfg, side, parts));
                let is_bit =
                    |side| self.order.range(dfg, width, side).bounds(Sign::Unsigned).1 <= 1;
                if x == Some(settles) || y == Some(settles) {
                    Some(settles)
                } else {
                    // 1 and 2 are both nonzero, yet their `band` is zero.
                    x.and(y).filter(|_| settles || is_bit(a) && is_bit(b))
                }
            }
            _ => None,
        };
        from_parts.or_else(|| self.compare(dfg, IntCC::NotEqual, width, part, Operand::Const(0)))
    }

    /// The outcome of the scalar comparison that defines `value`, if the facts say.
    pub fn decide_comparison(&mut self, dfg: &DataFlowGraph, value: Value) -> Option<bool> {
        if let Expr::Compare(cc, width, a, b) = Expr::of(dfg, value) {
            return self.compare(dfg, cc, width, a, b);
        }
        let (a, b, equal) = wide_equality(dfg, value)?;
        let [a, b] = [a, b].map(|side| self.equalities.node(dfg, side));
        Some(self.equalities.decide(a, b)? == equal)
    }

    /// The outcome of a comparison here, if the facts say.
    pub fn compare(
        &mut self,
        dfg: &DataFlowGraph,
        cc: IntCC,
        width: Width,
        a: Operand,
        b: Operand,
    ) -> Option<bool> {
        let Some(claim) = Ordered::new(cc, a, b) else {
            return Some(self.decide_equal(dfg, width, a, b)? == (cc == IntCC::Equal));
        };
        if let Some(outcome) = self.order.decide(dfg, width, claim) {
            return Some(outcome);
        }
        let (Operand::Var(x), Operand::Var(y)) = (a, b) else {
            return None;
        };
        if self.equalities.are_equal(x, y) {
            return Some(claim.gap == 0);
        }
        // `<` and `<=` agree on values that differ.
        let [x, y] = [x, y].map(|side| self.equalities.node(dfg, side));
        self.equalities.decide(x, y)?;
        self.order.decide(
            dfg,
            width,
            Ordered {
                gap: 1 - claim.gap,
                ..claim
            },
        )
    }

    fn decide_equal(
        &mut self,
        dfg: &DataFlowGraph,
        width: Width,
        a: Operand,
        b: Operand,
    ) -> Option<bool> {
        let ranges = [a, b].map(|side| self.order.range(dfg, width, side));
        if !ranges[0].overlaps(ranges[1]) || ranges.iter().all(|range| range.as_point().is_some()) {
            return Some(ranges[0].overlaps(ranges[1]));
        }
        let [x, y] = [a, b].map(|side| self.equalities.operand_node(dfg, width, side));
        if let Some(equal) = self.equalities.decide(x, y) {
            return Some(equal);
        }
        if !matches!((a, b), (Operand::Var(_), Operand::Var(_))) {
            return None;
        }
        [Sign::Unsigned, Sign::Signed].into_iter().find_map(|sign| {
            let at_most = |low, high| {
                self.order.decide(
                    dfg,
                    width,
                    Ordered {
                        sign,
                        low,
                        gap: 0,
                        high,
                    },
                )
            };
            match (at_most(a, b), at_most(b, a)) {
                (Some(true), Some(true)) => Some(true),
                (Some(false), _) | (_, Some(false)) => Some(false),
                _ => None,
            }
        })
    }

    /// The edge that a `br_table` takes here, if the facts say.
    pub fn decide_table(&self, dfg: &DataFlowGraph, branch: Inst, index: Value) -> Option<u32> {
        let (least, greatest) = self.range(dfg, Width::W32, index).bounds(Sign::Unsigned);
        let edge = edge_taken(dfg, branch, least as u64);
        (least == greatest || edge == 0).then_some(edge)
    }

    pub fn range(&self, dfg: &DataFlowGraph, width: Width, value: Value) -> Range {
        match self.equalities.constant(value) {
            Some(bits) => Range::point(width, bits),
            None => self.order.range(dfg, width, Operand::Var(value)),
        }
    }

    /// Whether `claim` holds here, if the order facts say.
    pub fn decide_order(
        &self,
        dfg: &DataFlowGraph,
        width: Width,
        claim: Ordered<Operand>,
    ) -> Option<bool> {
        self.order.decide(dfg, width, claim)
    }

    /// Whether some test has bounded what `operand` is built on from above. This
    /// is quick, and may be wrong either way.
    pub fn has_bound_on(&self, dfg: &DataFlowGraph, operand: Operand) -> bool {
        self.order.has_bound_on(dfg, operand)
    }

    /// Whether an earlier test has bounded a side of this comparison.
    pub fn was_tested(&self, dfg: &DataFlowGraph, condition: Value) -> bool {
        matches!(Expr::of(dfg, condition), Expr::Compare(_, _, a, b) if self.has_bound_on(dfg, a) || self.has_bound_on(dfg, b))
    }
}

fn is_comparison(dfg: &DataFlowGraph, value: Value) -> bool {
    definition(dfg, value)
        .is_some_and(|inst| matches!(dfg.insts[inst].opcode(), Opcode::Icmp | Opcode::Fcmp))
}

/// The sides of an `eq` or `ne` on `i128`, and which of the two it is.
fn wide_equality(dfg: &DataFlowGraph, value: Value) -> Option<(Value, Value, bool)> {
    match dfg.insts[definition(dfg, value)?] {
        InstructionData::IntCompare {
            cond: cc @ (IntCC::Equal | IntCC::NotEqual),
            args,
            ..
        } if dfg.value_type(args[0]) == types::I128 => Some((args[0], args[1], cc == IntCC::Equal)),
        _ => None,
    }
}
