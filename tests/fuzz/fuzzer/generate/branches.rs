//! Forward control flow: diamonds, switches, exits and arms that look alike.

use super::{FIRST_NUMBER, Generator};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, JumpTableData, Opcode, Value};

impl Generator<'_> {
    pub(super) fn block(&mut self) -> Block {
        self.pos.func.dfg.make_block()
    }

    /// A block that takes the variables as parameters.
    pub(super) fn label(&mut self) -> Block {
        let block = self.block();
        for &variable in &self.scope.variables {
            let ty = self.type_of(variable);
            self.pos.func.dfg.append_block_param(block, ty);
        }
        block
    }

    pub(super) fn enter(&mut self, block: Block) {
        self.pos.func.layout.append_block(block);
        self.pos.goto_bottom(block);
    }

    pub(super) fn enter_label(&mut self, label: Block) {
        self.enter(label);
        let count = self.scope.variables.len();
        self.scope.variables = self.pos.func.dfg.block_params(label)[..count].to_vec();
    }

    /// The arguments for a label.
    pub(super) fn passed(&self) -> Vec<BlockArg> {
        self.scope.variables.iter().map(|&v| v.into()).collect()
    }

    /// The arguments for a label, with one number replaced.
    fn passed_with_change(&mut self) -> Vec<BlockArg> {
        let mut passed = self.passed();
        let index = FIRST_NUMBER + self.dice.below(passed.len() - FIRST_NUMBER);
        passed[index] = self.operand(self.profile.ty).into();
        passed
    }

    pub(super) fn jump(&mut self, label: Block) {
        let passed = self.passed();
        self.pos.ins().jump(label, &passed);
    }

    /// Fills and ends each block by `arm`, and goes on at `join`.
    pub(super) fn arms(
        &mut self,
        blocks: &[Block],
        join: Block,
        mut arm: impl FnMut(&mut Self, usize),
    ) {
        let outer = self.scope.clone();
        for (index, &block) in blocks.iter().enumerate() {
            self.scope.labels.push(join);
            self.enter(block);
            arm(self, index);
            self.scope = outer.clone();
        }
        self.enter_label(join);
    }

    pub(super) fn fork(&mut self, condition: Value) -> [Block; 2] {
        let blocks = [self.block(), self.block()];
        self.pos
            .ins()
            .brif(condition, blocks[0], &[], blocks[1], &[]);
        blocks
    }

    pub(super) fn if_else(&mut self) {
        if self.dice.percent(25) {
            // Choose a place out here, so that the arms and the join share it.
            let place = self.place();
            self.scope.places.push(place);
        }
        let condition = self.condition();
        self.branch_on(condition);
    }

    fn branch_on(&mut self, condition: Value) {
        let join = self.label();
        let blocks = if self.dice.percent(60) {
            self.fork(condition).to_vec()
        } else {
            let (arm, passed) = (self.block(), self.passed());
            match self.dice.percent(50) {
                true => self.pos.ins().brif(condition, arm, &[], join, &passed),
                false => self.pos.ins().brif(condition, join, &passed, arm, &[]),
            };
            vec![arm]
        };
        self.arms(&blocks, join, |g, _| {
            g.statements(1, 2);
            g.jump(join);
        });
    }

    /// Ends the block in a way that does not come back here.
    fn exit(&mut self) {
        match self.dice.below(20) {
            0..4 => self.raise(),
            4 => {
                let spin = self.block();
                self.pos.ins().jump(spin, &[]);
                self.enter(spin);
                self.pos.ins().jump(spin, &[]);
            }
            5..13 if !self.scope.labels.is_empty() => {
                let label = self.dice.detail(&self.scope.labels);
                self.jump(label);
            }
            _ => self.leave(),
        }
    }

    /// Leaves on one side of a condition, so that the rest knows the other.
    pub(super) fn early_exit(&mut self) {
        let condition = self.condition();
        let mut blocks = self.fork(condition);
        if self.dice.percent(50) {
            blocks.reverse();
        }
        let outer = self.scope.clone();
        self.enter(blocks[0]);
        self.statements(0, 1);
        self.exit();
        if self.dice.percent(10) {
            let unreachable = self.block();
            self.enter(unreachable);
            self.statements(1, 1);
            self.pos.ins().jump(blocks[1], &[]);
        }
        self.scope = outer;
        self.enter(blocks[1]);
    }

    /// Arms with a common head, a common tail or both, up to a few details.
    pub(super) fn similar_arms(&mut self) {
        let join = self.label();
        let blocks = if self.dice.percent(70) {
            let condition = self.condition();
            self.fork(condition).to_vec()
        } else {
            self.branch_table(join)
        };
        let (head, tail) = (self.dice.seed(), self.dice.seed());
        let slip = self.dice.one_of(&[0, 4, 10, 25]);
        let [has_head, has_middle, exits] = [40, 50, 25].map(|chance| self.dice.percent(chance));
        let size = self.size;
        self.arms(&blocks, join, |g, index| {
            let start = g.pos.func.dfg.num_insts();
            if has_head {
                g.replay(head, slip, |g| g.statements(1, 1));
            }
            if has_middle {
                let mut scope = g.scope.clone();
                g.statements(0, 1);
                scope.variables = g.scope.variables.clone();
                g.scope = scope;
            }
            g.replay(tail, slip, |g| {
                g.statements(1, 2);
                if exits && (index < 2 && blocks.len() > 2 || g.depth > 1) {
                    g.exit()
                } else {
                    g.jump(join)
                }
            });
            // Each arm must find as much room as the first.
            g.size += g.pos.func.dfg.num_insts() - start;
        });
        self.size = size;
    }

    /// A branch that only chooses a value, perhaps with both edges to one block.
    pub(super) fn small_diamond(&mut self) {
        let condition = self.condition();
        let join = self.label();
        if self.dice.percent(40) {
            let (taken, fallen) = (self.passed_with_change(), self.passed_with_change());
            let fallen = if self.dice.percent(20) {
                &taken
            } else {
                &fallen
            };
            self.pos.ins().brif(condition, join, &taken, join, fallen);
            self.enter_label(join);
        } else {
            let blocks = self.fork(condition);
            self.arms(&blocks, join, |g, _| {
                let depth = g.dice.below(2);
                g.scope.variables[FIRST_NUMBER] = g.expression(g.profile.ty, depth);
                g.jump(join);
            });
        }
        self.observe(self.scope.variables[FIRST_NUMBER]);
    }

    /// Sets a flag in each arm and branches on it after the join, or branches
    /// on the first condition again.
    pub(super) fn branch_on_flag(&mut self) {
        let ty = self.profile.ty;
        let first = self.condition();
        let (blocks, join) = (self.fork(first), self.label());
        self.arms(&blocks, join, |g, _| {
            g.statements(0, 1);
            let number = g.dice.detail(&[0, 0, 1, 1, 2, 256, -1]);
            g.scope.variables[FIRST_NUMBER] = if g.dice.percent(80) {
                g.constant(ty, number)
            } else {
                g.operand(ty)
            };
            g.jump(join);
        });
        let flag = self.scope.variables[FIRST_NUMBER];
        if self.dice.percent(25) {
            self.statement();
        }
        let second = match self.dice.below(7) {
            0 | 1 => flag,
            2 => first,
            3 => self.condition(),
            4 => return self.switch_on(flag),
            _ => {
                let number = self.dice.detail(&[0, 1, 2]);
                let (cond, constant) = (self.dice.detail(IntCC::all()), self.constant(ty, number));
                self.pos.ins().icmp(cond, flag, constant)
            }
        };
        self.branch_on(second);
    }

    fn branch_table(&mut self, join: Block) -> Vec<Block> {
        let index = self.subject();
        self.branch_table_on(index, join)
    }

    /// Ends the block with a table over new blocks and `join`, with repeats.
    fn branch_table_on(&mut self, index: Value, join: Block) -> Vec<Block> {
        let mut index = self.resize(index, I32, false);
        match self.dice.below(8) {
            0 => index = self.with_constant(Opcode::Band, index, 3),
            1 => index = self.plus(index, -1),
            _ => {}
        }
        self.scope.values.push(index);
        self.expect_small(index);
        let blocks: Vec<Block> = (0..2 + self.dice.below(2)).map(|_| self.block()).collect();
        let (mut edges, is_uniform) = (Vec::new(), self.dice.percent(15));
        for _ in 0..self.dice.one_of(&[1, 2, 3, 4, 4, 5, 6]) {
            let (target, passed) = match self.dice.below(8) {
                _ if is_uniform => (blocks[edges.len().min(1)], Vec::new()),
                0 => (join, self.passed()),
                1 => (join, self.passed_with_change()),
                2 | 3 => (self.dice.detail(&blocks), Vec::new()),
                _ => (blocks[edges.len() % blocks.len()], Vec::new()),
            };
            edges.push(self.pos.func.dfg.block_call(target, &passed));
        }
        let table = self
            .pos
            .func
            .create_jump_table(JumpTableData::new(edges[0], &edges[1..]));
        self.pos.ins().br_table(index, table);
        blocks
    }

    pub(super) fn switch(&mut self) {
        let index = self.subject();
        self.switch_on(index);
    }

    fn switch_on(&mut self, index: Value) {
        let join = self.label();
        let blocks = self.branch_table_on(index, join);
        self.arms(&blocks, join, |g, _| {
            g.statements(0, 2);
            g.jump(join);
        });
    }
}
