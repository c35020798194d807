//! What is known, or already computed, on some or all of the edges into a block.

use super::conditions::{Comparison, Term};
use super::{Generator, Work};
use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32, F64, I8, I32, I64, I128};
use cranelift_codegen::ir::{InstBuilder, Opcode::*, TrapCode, Value};

impl Generator<'_> {
    /// Runs `arm` on each side of some condition.
    pub(super) fn either(&mut self, arm: impl Fn(&mut Self, usize)) {
        let condition = self.condition();
        let (blocks, join) = (self.fork(condition), self.label());
        self.arms(&blocks, join, |g, index| {
            arm(g, index);
            g.jump(join);
        });
    }

    /// A block parameter that gets what `arm` gives on each side of `condition`.
    pub(super) fn choose(
        &mut self,
        condition: Value,
        arm: impl Fn(&mut Self, usize) -> Value,
    ) -> Value {
        let (blocks, join) = (self.fork(condition), self.label());
        let mut param = None;
        self.arms(&blocks, join, |g, index| {
            let value = arm(g, index);
            let ty = g.type_of(value);
            param.get_or_insert_with(|| g.pos.func.dfg.append_block_param(join, ty));
            let passed = g.passed_with([Some(value)]);
            g.pos.ins().jump(join, &passed);
        });
        param.unwrap()
    }

    /// Each edge brings a value in some range, and what follows tests their union.
    pub(super) fn ranges_meet(&mut self) {
        let ty = self.integer_type();
        let edge = self.dice.one_of(&[1, 4, 8, 16, 128, 256, 0]);
        let near = |g: &mut Self| edge + g.dice.one_of(&[0, 0, 0, -1, -1, 1, -2]);
        let against = |value: Value, cond, offset| Comparison {
            ty,
            cond,
            left: value.into(),
            right: Term {
                value: None,
                offset,
            },
        };
        let (x, cond, limit) = (self.integer(ty), self.integer_condition(0), near(self));
        let inside = self.compare(against(x, cond, limit));
        let joined = self.choose(inside, |g, arm| {
            let (y, number) = (g.integer(ty), near(g));
            match g.dice.below(5) {
                _ if arm == 0 && g.dice.percent(70) => x,
                0 | 1 => g.with_constant(Band, y, number),
                2 => g.constant(ty, number),
                3 => g.narrowed(y),
                _ => g.dice.one_of(&[x, y]),
            }
        });
        self.scope.values.push(joined);
        for _ in 0..2 {
            let (cond, number) = (self.integer_condition(10), near(self));
            let answer = self.compare(against(joined, cond, number));
            self.observe(answer);
        }
        let number = near(self);
        self.use_in_range(joined, number);
    }

    /// A test against a constant, and then work that a range would make needless.
    pub(super) fn use_after_check(&mut self) {
        let ty = self.integer_type();
        let (x, number) = (self.integer(ty), self.dice.detail(&[0, 0, 8, 128, 256, -1]));
        let (cond, limit) = (self.integer_condition(0), self.constant(ty, number));
        let holds = self.test(cond, x, limit);
        self.when(holds, |g| g.use_in_range(x, number));
    }

    fn use_in_range(&mut self, x: Value, limit: i128) {
        let ty = self.type_of(x);
        let bits = i128::from(ty.bits());
        let value = match self.dice.below(6) {
            0 | 1 => self.with_constant(Band, x, limit - 1),
            2 => self.with_constant(Sshr, x, bits - 1),
            3 if ty != I128 => {
                let opcode = self.dice.detail(&[Sdiv, Srem, Urem, Udiv, Umin, Smax]);
                self.with_constant(opcode, x, limit.max(2))
            }
            4 => self.resize(x, I128, true),
            _ => {
                let (low, signed) = (self.resize(x, I8, false), self.dice.percent(50));
                self.resize(low, ty, signed)
            }
        };
        self.observe(value);
    }

    fn costly_work(&mut self) -> Work {
        let ty = self.dice.one_of(&[I32, I64]);
        let (x, y, place) = (self.integer(ty), self.operand(ty), self.place());
        let (seed, code) = (self.dice.seed(), self.trap_code());
        match self.dice.below(8) {
            0 => {
                let opcode = self.dice.one_of(&[Udiv, Srem, Imul]);
                Box::new(move |g| g.binary(opcode, x, y))
            }
            1 => {
                let (x, y) = (self.float(F64), self.float(F64));
                Box::new(move |g| g.binary(Fdiv, x, y))
            }
            2 => self.valued_call(),
            3 => Box::new(move |g| {
                let fails = g.replay(seed, 5, |g| g.test(IntCC::UnsignedGreaterThan, x, y));
                g.pos.ins().trapnz(fails, code);
                g.replay(seed, 5, |g| g.load(place))
            }),
            // A cast: null fails, and otherwise a header decides.
            4 => Box::new(move |g| {
                let passes = g.choose(x, |g, arm| match arm {
                    0 => {
                        let header = g.replay(seed, 5, |g| g.load_whole(place.with_type(ty)));
                        g.pos.ins().icmp(IntCC::NotEqual, header, y)
                    }
                    _ => g.constant(I8, 0),
                });
                g.pos.ins().trapz(passes, code);
                passes
            }),
            _ => Box::new(move |g| g.replay(seed, 5, |g| g.load(place))),
        }
    }

    /// Work on one arm or on both, and the same again after the join.
    pub(super) fn partial_redundancy(&mut self) {
        let work = self.costly_work();
        let work = |g: &mut Self| {
            let value = work(g);
            g.observe(value);
        };
        let arms = self
            .dice
            .one_of(&[[true, false], [false, true], [true, true]]);
        if self.dice.percent(15) {
            work(self);
        }
        self.either(|g, index| {
            if arms[index] {
                work(g);
            }
            match g.dice.below(8) {
                0 => g.store_statement(),
                1 => g.statement(),
                _ => {}
            }
        });
        match self.dice.below(8) {
            0 => self.conditional_trap(),
            1 => self.store_statement(),
            2 => {
                let condition = self.condition();
                return self.when(condition, work);
            }
            _ => {}
        }
        work(self);
    }

    /// `i == j ? f(j) : f(i)`, by a `select` or a branch, and its near misses.
    pub(super) fn choice_on_equality(&mut self) {
        let (is_equal, mut pair) = if self.dice.percent(15) {
            let ty = self.dice.one_of(&[F32, F64]);
            let (x, y) = (self.float(ty), self.float(ty));
            (self.pos.ins().fcmp(FloatCC::Equal, x, y), [y, x])
        } else {
            let ty = self.profile.ty;
            let (i, mut j) = (self.index(false), self.index(false));
            if self.dice.percent(30) {
                let number = self.dice.detail(&[0, 0, 1]);
                j = self.constant(ty, number);
            }
            let (factor, base) = (self.operand(ty), self.operand(ty));
            let opcodes = [Imul, Imul, Band, Bxor, Isub];
            let opcode = self.dice.detail(&opcodes);
            let scaled = self.binary(opcode, i, factor);
            let general = self.commuted(Iadd, base, scaled);
            let special = match self.dice.percent(80) {
                true => self.rebuild(general, (i, j), 2),
                false => base,
            };
            let cond = self.integer_condition(85);
            (self.test(cond, i, j), [special, general])
        };
        if self.dice.percent(30) {
            pair.reverse();
        }
        let value = match self.dice.percent(50) {
            true => self.pos.ins().select(is_equal, pair[0], pair[1]),
            false => self.choose(is_equal, |_, arm| pair[arm]),
        };
        self.observe(value);
    }

    /// `i` rises and `j` falls from near `n`, until they meet or `j` reaches zero.
    pub(super) fn falling_counter(&mut self) {
        let ty = self.integer_type();
        let (n, zero) = (self.integer(ty), self.constant(ty, 0));
        let (header, body, exit) = (self.label(), self.block(), self.label());
        let [i, j, fuel] = [ty, ty, I8].map(|ty| self.pos.func.dfg.append_block_param(header, ty));
        let (below, full) = (self.dice.detail(&[0, -1, -1]), self.constant(I8, 5));
        let top = self.plus(n, below);
        let (passed, leaving) = (self.passed_with([zero, top, full].map(Some)), self.passed());
        match self.dice.percent(50) {
            true => self.pos.ins().brif(n, header, &passed, exit, &leaving),
            false => self.pos.ins().jump(header, &passed),
        };
        let outer = self.scope.clone();
        self.enter_label(header);
        let fuel = self.burn(fuel, exit);
        use IntCC::{NotEqual, SignedLessThan, UnsignedLessThan, UnsignedLessThanOrEqual};
        let conds = [
            UnsignedLessThan,
            UnsignedLessThan,
            SignedLessThan,
            NotEqual,
            UnsignedLessThanOrEqual,
        ];
        let (cond, floor) = (self.dice.detail(&conds), self.dice.one_of(&[i, zero]));
        let more = if self.dice.percent(25) {
            j
        } else {
            self.test(cond, floor, j)
        };
        let leaving = self.passed();
        self.pos.ins().brif(more, body, &[], exit, &leaving);
        self.enter(body);
        let [up, down] = [0; 2].map(|_| self.dice.detail(&[1, 1, 1, 2]));
        let (next_i, next_j) = (self.plus(i, up), self.plus(j, -down));
        for counter in [i, j, next_j] {
            let (cond, limit) = (
                self.integer_condition(0),
                self.dice.one_of(&[n, n, top, zero]),
            );
            let answer = self.test(cond, counter, limit);
            self.observe(answer);
        }
        if self.dice.percent(30) {
            let beyond = self.test(IntCC::UnsignedGreaterThanOrEqual, next_j, n);
            self.pos.ins().trapnz(beyond, TrapCode::unwrap_user(1));
        }
        let passed = self.passed_with([next_i, next_j, fuel].map(Some));
        self.pos.ins().jump(header, &passed);
        self.scope = outer;
        self.enter_label(exit);
    }
}
