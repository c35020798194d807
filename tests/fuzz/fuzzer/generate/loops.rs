//! Loops: counters of every style, and tangles with several entries.

use super::Generator;
use super::conditions::{Comparison, Term};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC, IntCC::*};
use cranelift_codegen::ir::types::I8;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, Opcode, Type, Value};

/// `for (i = start; i cond limit; i += step)`.
#[derive(Clone, Copy)]
struct Counter {
    ty: Type,
    start: Term,
    cond: IntCC,
    limit: Term,
    step: i128,
}

impl Counter {
    fn test(self, value: Term) -> Comparison {
        Comparison {
            ty: self.ty,
            cond: self.cond,
            left: value,
            right: self.limit,
        }
    }
}

impl Generator<'_> {
    /// A counter that usually stops within a few steps, and may wrap on the way.
    /// One that `may_stall` has limits that it can step over, or never reach.
    fn counter(&mut self, may_stall: bool) -> Counter {
        let ty = self.integer_type();
        let step = self.dice.detail(&[1, 1, 1, 1, 2, 2, 3, 4, -1, -2]);
        let sign = -1i128 << (ty.bits() - 1);
        let origin = self
            .dice
            .one_of(&[0, 0, 0, 0, 1, 3, -3, sign.wrapping_sub(3), sign + 2]);
        let start = match self.dice.percent(30) {
            true => self.integer(ty).into(),
            false => Term {
                value: None,
                offset: origin,
            },
        };
        let rising = [
            UnsignedLessThan,
            UnsignedLessThan,
            SignedLessThan,
            UnsignedLessThanOrEqual,
            SignedLessThanOrEqual,
            NotEqual,
            NotEqual,
        ];
        let cond = self.dice.detail(&rising);
        let inexact = (may_stall || cond != NotEqual) && self.dice.percent(50);
        let distance = step * self.dice.detail(&[0, 1, 2, 3, 4]) + i128::from(inexact);
        let is_free = may_stall || (origin == 0 && step > 0);
        let limit = match self.dice.percent(if is_free { 35 } else { 5 }) {
            true => self.integer(ty).into(),
            false => Term {
                offset: start.offset.wrapping_add(distance),
                ..start
            },
        };
        let cond = if step < 0 { cond.swap_args() } else { cond };
        Counter {
            ty,
            start,
            cond,
            limit,
            step,
        }
    }

    pub(super) fn passed_with<const N: usize>(&self, extras: [Option<Value>; N]) -> Vec<BlockArg> {
        let mut passed = self.passed();
        passed.extend(extras.into_iter().flatten().map(BlockArg::Value));
        passed
    }

    /// Goes to the label `exit` if `fuel` is spent, and gives what is left if not.
    pub(super) fn burn(&mut self, fuel: Value, exit: Block) -> Value {
        let (onward, leaving) = (self.block(), self.passed());
        self.pos.ins().brif(fuel, onward, &[], exit, &leaving);
        self.enter(onward);
        self.with_constant(Opcode::Isub, fuel, 1)
    }

    /// Goes to `stay` if `test` holds, and to the label `exit` if not.
    fn stay_if(&mut self, mut test: Comparison, stay: Block, passed: &[BlockArg], exit: Block) {
        let leaving = self.passed();
        if self.dice.percent(30) {
            test.cond = test.cond.complement();
            let done = self.compare(test);
            self.pos.ins().brif(done, exit, &leaving, stay, passed);
        } else {
            let more = self.compare(test);
            self.pos.ins().brif(more, stay, passed, exit, &leaving);
        }
    }

    pub(super) fn counted_loop(&mut self) {
        self.counted_loop_around(|g, _| {
            if g.dice.percent(50) {
                g.query();
            }
            g.statements(1, 2);
        });
    }

    /// A loop whose `body` is given the counter.
    pub(super) fn counted_loop_around(&mut self, body: impl FnOnce(&mut Self, Value)) {
        let may_stall = self.dice.percent(70);
        let mut counter = self.counter(may_stall);
        let start = self.emit_term(counter.ty, counter.start);
        let (header, exit) = (self.label(), self.label());
        let index = self.pos.func.dfg.append_block_param(header, counter.ty);
        let tests_first = self.dice.percent(45);
        let is_guarded = !tests_first && self.dice.percent(50);
        let mut outer = self.scope.clone();
        let fuel = may_stall.then(|| self.pos.func.dfg.append_block_param(header, I8));
        let full = may_stall.then(|| self.constant(I8, 6));
        let passed = self.passed_with([Some(start), full]);
        if is_guarded {
            self.stay_if(counter.test(start.into()), header, &passed, exit);
        } else {
            self.pos.ins().jump(header, &passed);
        }

        self.enter_label(header);
        self.scope.values.push(index);
        self.scope.subjects.push(index);
        self.scope.comparisons.push(Comparison {
            right: counter.start,
            ..counter.test(index.into())
        });
        self.scope.comparisons.push(counter.test(index.into()));
        if may_stall && self.dice.percent(20) {
            counter.limit = self.moving_limit(counter, fuel.unwrap_or(index));
        }
        if self.dice.percent(60) {
            self.ask_about(counter, index);
        }
        if !is_guarded {
            outer = self.scope.clone();
        }
        let fuel = fuel.map(|fuel| self.burn(fuel, exit));
        if tests_first {
            let inside = self.block();
            self.stay_if(counter.test(index.into()), inside, &[], exit);
            self.enter(inside);
        }
        self.scope.labels.push(exit);
        body(self, index);
        if self.dice.percent(if may_stall { 35 } else { 5 }) {
            self.second_back_edge(header, index, counter, fuel);
            counter.step *= self.dice.detail(&[1, 1, 2, -1]);
        }

        let next = self.plus(index, counter.step);
        let passed = self.passed_with([Some(next), fuel]);
        if tests_first {
            self.pos.ins().jump(header, &passed);
        } else {
            let tested = self.dice.one_of(&[next, next, next, index]);
            self.stay_if(counter.test(tested.into()), header, &passed, exit);
        }
        self.scope = outer;
        self.enter_label(exit);
    }

    /// A limit that starts above the counter, and falls with the `fuel`.
    fn moving_limit(&mut self, counter: Counter, fuel: Value) -> Term {
        let low_bits = self.with_constant(Opcode::Band, fuel, 7);
        let varying = self.resize(low_bits, counter.ty, false);
        let offset = counter.start.offset.wrapping_add(self.dice.detail(&[0, 1]));
        self.plus(varying, offset).into()
    }

    /// Compares the counter with its start and its limit.
    fn ask_about(&mut self, counter: Counter, index: Value) {
        for right in [counter.start, counter.limit, counter.limit] {
            let cond = self.integer_condition(0);
            let answer = self.compare(Comparison {
                cond,
                right,
                ..counter.test(index.into())
            });
            self.observe(answer);
        }
    }

    /// A loop with nothing in it but its counter.
    pub(super) fn counter_questions(&mut self) {
        self.counted_loop_around(|_, _| {});
    }

    /// A `continue` that skips the test at the bottom, or takes another step.
    fn second_back_edge(
        &mut self,
        header: Block,
        index: Value,
        counter: Counter,
        fuel: Option<Value>,
    ) {
        let step = counter.step * self.dice.detail(&[1, 1, 1, 2, -1]);
        let next = self.plus(index, step);
        let condition = match self.dice.below(3) {
            0 => self.condition(),
            1 => self.with_constant(Opcode::Band, fuel.unwrap_or(index), 1),
            _ => {
                let offset = counter.limit.offset.wrapping_add(3 * counter.step);
                let right = Term {
                    offset,
                    ..counter.limit
                };
                self.compare(Comparison {
                    right,
                    ..counter.test(index.into())
                })
            }
        };
        let (rest, passed) = (self.block(), self.passed_with([Some(next), fuel]));
        self.pos.ins().brif(condition, header, &passed, rest, &[]);
        self.enter(rest);
    }

    /// Blocks that branch to each other at random until their fuel runs out.
    pub(super) fn tangle(&mut self) {
        let exit = self.label();
        let nodes: Vec<Block> = (0..2 + self.dice.below(2)).map(|_| self.label()).collect();
        let rounds = self.dice.one_of(&[2, 3, 5]);
        let fuel = self.constant(I8, rounds);
        let condition = self.condition();
        let passed = self.passed_with([Some(fuel)]);
        self.pos
            .ins()
            .brif(condition, nodes[0], &passed, nodes[1], &passed);
        let outer = self.scope.clone();
        for &node in &nodes {
            let fuel = self.pos.func.dfg.append_block_param(node, I8);
            self.enter_label(node);
            self.scope.labels.push(exit);
            self.statements(0, 2);
            let fuel = self.burn(fuel, exit);
            let (condition, passed) = (self.condition(), self.passed_with([Some(fuel)]));
            let (taken, fallen) = (self.dice.one_of(&nodes), self.dice.one_of(&nodes));
            self.pos
                .ins()
                .brif(condition, taken, &passed, fallen, &passed);
            self.scope = outer.clone();
        }
        self.enter_label(exit);
    }
}
