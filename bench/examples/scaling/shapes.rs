//! Functions that grow in one direction each.
//!
//! Every shape has work for the pass in each step, and all of it is live.

use crate::builder::Builder;
use clap::ValueEnum;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    Block, Function, InstBuilder, JumpTableData, MemFlagsData, StackSlotData, StackSlotKind, Value,
};
use std::fmt;

/// Cranelift counts block parameters and sets of memory flags in 16 bits.
const MOST_ENTITIES: usize = 60_000;

/// A way to grow.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Shape {
    /// One long chain of arithmetic.
    Chain,
    /// One chain that stands before a branch, and is used on one arm.
    Sinking,
    /// Stores and loads at unknown indices.
    Memory,
    /// A deep nest of branches.
    Branches,
    /// A deep nest of loops.
    Loops,
    /// Loops in a row.
    Sequence,
    /// Structs that are copied from slot to slot.
    Structs,
    /// Joins whose edges decide the next branch.
    Threads,
    /// One huge `br_table`.
    Table,
    /// Thousands of block parameters.
    Parameters,
    /// Thousands of similar tails.
    Tails,
    /// Thousands of alias regions.
    Regions,
}

impl Shape {
    /// The shape, with about `size` instructions.
    pub fn build(self, size: usize) -> Function {
        let build = match self {
            Self::Chain => chain,
            Self::Sinking => sinking,
            Self::Sequence => sequence,
            Self::Structs => structs,
            Self::Threads => threads,
            Self::Memory => memory,
            Self::Branches => branches,
            Self::Loops => loops,
            Self::Table => table,
            Self::Parameters => parameters,
            Self::Tails => tails,
            Self::Regions => regions,
        };
        let mut func = Function::new();
        let mut builder = Builder::new(&mut func);
        let result = build(&mut builder, size);
        builder.at.ins().return_(&[result]);
        func
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.to_possible_value().ok_or(fmt::Error)?.get_name())
    }
}

/// Two copies of one chain, with operands swapped. Each link is equal to its
/// twin only because the link before is.
fn chain(b: &mut Builder, size: usize) -> Value {
    let (mut left, mut right) = (b.x, b.x);
    while b.size() < size {
        let step = b.size();
        let (left_sum, right_sum) = (b.plus(left, step), b.plus(right, step));
        let left_product = b.at.ins().imul(left_sum, b.y);
        let right_product = b.at.ins().imul(b.y, right_sum);
        left = b.at.ins().bxor(left_product, left);
        right = b.at.ins().bxor(right, right_product);
    }
    b.call(left, right)
}

/// Every link moves from above the branch into the arm.
fn sinking(b: &mut Builder, size: usize) -> Value {
    let mut last = b.x;
    while b.size() < size {
        last = b.at.ins().bswap(last);
        last = b.at.ins().ineg(last);
        last = b.at.ins().bitrev(last);
        last = b.at.ins().bnot(last);
    }
    let join = b.block(1);
    b.jump_if(b.y, join, &[b.x]);
    b.jump(join, &[last]);
    b.enter(join)[0]
}

/// Each loop hands its constant step and limit on to the next.
fn sequence(b: &mut Builder, size: usize) -> Value {
    let (mut step, mut limit) = (b.constant(1), b.constant(16));
    while b.size() < size {
        let header = b.block(3);
        b.jump(header, &[b.x, step, limit]);
        let params = b.enter(header);
        (step, limit) = (params[1], params[2]);
        let quotient = b.at.ins().udiv(params[0], limit);
        b.store(b.y, quotient);
        let next = b.at.ins().iadd(params[0], step);
        let again = b.below(next, limit);
        b.jump_if(again, header, &[next, step, limit]);
    }
    limit
}

/// Each struct is a copy of the last with one field changed, on one side of a branch.
fn structs(b: &mut Builder, size: usize) -> Value {
    const OFFSETS: [i32; 3] = [0, 4, 8];
    let flags = MemFlagsData::trusted();
    let mut fields = [b.x, b.y, b.x];
    while b.size() < size {
        let data = StackSlotData::new(StackSlotKind::ExplicitSlot, 12, 2);
        let slot = b.at.func.create_sized_stack_slot(data);
        let address = b.at.ins().stack_addr(I64, slot, 0);
        for (field, offset) in fields.into_iter().zip(OFFSETS) {
            b.at.ins().store(flags, field, address, offset);
        }
        let join = b.block(0);
        b.jump_if(fields[0], join, &[]);
        let changed = b.call(fields[1], fields[2]);
        b.at.ins()
            .store(flags, changed, address, OFFSETS[b.random.usize(..3)]);
        b.jump(join, &[]);
        b.enter(join);
        fields = OFFSETS.map(|offset| b.at.ins().load(I32, flags, address, offset));
    }
    fields[0]
}

/// A row of `?`: each step makes a tagged result, and tests the tag after the join.
fn threads(b: &mut Builder, size: usize) -> Value {
    let exit = b.block(1);
    let mut payload = b.x;
    while b.size() < size {
        let (join, loaded) = (b.block(2), b.load(payload));
        let (good, bad) = (b.constant(0), b.constant(1));
        b.jump_if(loaded, join, &[bad, loaded]);
        let result = b.call(payload, b.y);
        b.jump(join, &[good, result]);
        let params = b.enter(join);
        payload = params[1];
        let fails = b.at.ins().icmp(IntCC::Equal, params[0], bad);
        b.jump_if(fails, exit, &[payload]);
    }
    b.jump(exit, &[payload]);
    b.enter(exit)[0]
}

/// `A[i] = i + y` at ever new indices, so a load of an earlier element can be
/// forwarded past every store since, one array-index query each.
fn memory(b: &mut Builder, size: usize) -> Value {
    let mut indices = Vec::new();
    let mut sum = b.x;
    while b.size() < size {
        let index = b.at.ins().imul(sum, b.y);
        b.check(index, 4);
        let value = b.at.ins().iadd(index, b.y);
        b.store(index, value);
        indices.push(index);

        let recent = indices.len().saturating_sub(3);
        for earliest in [recent, 0] {
            let earlier = indices[b.random.usize(earliest..indices.len())];
            b.check(earlier, 4);
            let loaded = b.load(earlier);
            sum = b.at.ins().iadd(sum, loaded);
        }
    }
    sum
}

/// `if v1 < v2 { if v2 < v3 { ... } }`. Each level retests what follows from
/// the levels around it, and has its own join on the way out.
fn branches(b: &mut Builder, size: usize) -> Value {
    const INSTRUCTIONS_PER_JOIN: usize = 8;
    let mut values = vec![b.x];
    let mut joins = Vec::new();
    let mut last = b.y;
    while b.size() + joins.len() * INSTRUCTIONS_PER_JOIN < size {
        let next = b.load(last);
        let join = b.block(1);
        let leave = b.at.ins().icmp(IntCC::UnsignedLessThanOrEqual, next, last);
        b.jump_if(leave, join, &[last]);
        joins.push((join, last));
        values.push(last);

        let outer = values[b.random.usize(..values.len())];
        let implied = b.below(outer, next);
        let chosen = b.at.ins().select(implied, b.x, b.y);
        b.check(chosen, 4 + joins.len() % 1000);
        b.store(next, chosen);
        last = next;
    }
    for (join, index) in joins.into_iter().rev() {
        b.jump(join, &[last]);
        let inner = b.enter(join)[0];
        let reloaded = b.load(index);
        let mixed = b.at.ins().bxor(inner, reloaded);
        last = b.at.ins().iadd(mixed, index);
    }
    last
}

/// One nest of loops. Each has twin counters, a parameter that never changes,
/// an invariant product and a bounds check.
fn loops(b: &mut Builder, size: usize) -> Value {
    const INSTRUCTIONS_PER_LATCH: usize = 12;
    let mut headers = Vec::new();
    let (mut start, mut invariant) = (b.x, b.y);
    while b.size() + headers.len() * INSTRUCTIONS_PER_LATCH < size {
        let header = b.block(3);
        b.jump(header, &[start, start, invariant]);
        let params = b.enter(header);
        invariant = params[2];
        b.check(params[0], 4);
        let loaded = b.load(params[1]);
        let product = b.at.ins().imul(invariant, b.x);
        start = b.at.ins().iadd(loaded, product);
        headers.push((header, params));
    }
    let mut sum = start;
    for (header, params) in headers.into_iter().rev() {
        sum = b.at.ins().iadd(sum, params[1]);
        b.store(params[0], sum);
        let (counter, twin) = (b.plus(params[0], 1), b.plus(params[1], 1));
        let again = b.below(counter, invariant);
        b.jump_if(again, header, &[counter, twin, invariant]);
    }
    sum
}

/// An interpreter's loop. Each case knows the opcode and tests it again, and
/// most pairs of cases differ only in a constant.
fn table(b: &mut Builder, size: usize) -> Value {
    const INSTRUCTIONS_PER_CASE: usize = 17;
    let (dispatch, exit) = (b.block(1), b.block(0));
    b.jump(dispatch, &[b.x]);
    let state = b.enter(dispatch)[0];
    let opcode = b.load(state);

    let cases: Vec<Block> = (0..size / INSTRUCTIONS_PER_CASE)
        .map(|_| b.block(0))
        .collect();
    let dfg = &mut b.at.func.dfg;
    // The second entry of each case leaves its opcode unknown; only some have one.
    let targets = cases.iter().chain(cases.iter().step_by(4));
    let entries: Vec<_> = targets.map(|&case| dfg.block_call(case, &[])).collect();
    let default = dfg.block_call(exit, &[]);
    let table =
        b.at.func
            .create_jump_table(JumpTableData::new(default, &entries));
    b.at.ins().br_table(opcode, table);

    for (number, &case) in cases.iter().enumerate() {
        b.enter(case);
        let reloaded = b.load(state);
        let expected = b.constant(number);
        let same = b.at.ins().icmp(IntCC::Equal, reloaded, expected);
        let operand = b.at.ins().select(same, b.x, b.y);
        let result = b.plus(operand, number % 100);
        b.store(b.y, result);
        let next = b.at.ins().iadd(state, result);
        b.jump(dispatch, &[next]);
    }
    b.enter(exit);
    state
}

/// A loop of joins, each with one parameter per 100 instructions. Half of the
/// parameters are twins. The others look alike but for one, and that difference
/// moves a single place at each join.
fn parameters(b: &mut Builder, size: usize) -> Value {
    let half = (size / 200).clamp(2, MOST_ENTITIES / 2);
    let header = b.block(2 * half);
    let mut starts: Vec<_> = (0..half).map(|n| b.plus(b.x, n / 2)).collect();
    starts.extend((0..half).map(|n| if n == 0 { b.y } else { b.x }));
    b.jump(header, &starts);
    let mut values = b.enter(header);

    while b.size() < size {
        let join = b.block(values.len());
        let skip = b.load(values[half]);
        b.jump_if(skip, join, &values);
        for value in &mut values {
            let product = b.at.ins().imul(*value, skip);
            *value = b.plus(product, 1);
        }
        values[half..].rotate_right(1);
        b.jump(join, &values);
        values = b.enter(join);
    }
    let again = b.call(values[0], values[1]);
    b.jump_if(again, header, &values);
    values
        .into_iter()
        .fold(b.x, |sum, value| b.at.ins().iadd(sum, value))
}

/// A run of tests, each leaving through a tail of its own. Tails are equal,
/// differ in an operand or two, or share only their ends.
fn tails(b: &mut Builder, size: usize) -> Value {
    const INSTRUCTIONS_PER_TAIL: usize = 13;
    let mut tails = Vec::new();
    let mut state = b.x;
    while b.size() + tails.len() * INSTRUCTIONS_PER_TAIL < size {
        let tail = b.block(0);
        state = b.load(state);
        let leave =
            b.at.ins()
                .icmp_imm_u(IntCC::Equal, state, tails.len() as i64);
        b.jump_if(leave, tail, &[]);
        tails.push((tail, state));
    }
    let end = b.block(0);
    b.jump(end, &[]);

    for (number, (tail, state)) in tails.into_iter().enumerate() {
        b.enter(tail);
        let mut value = if b.random.bool() { state } else { b.x };
        for _ in 0..b.random.usize(..5) {
            value = match b.random.usize(..3) {
                0 => b.at.ins().imul(value, b.y),
                1 => b.at.ins().rotl(value, b.y),
                _ => b.at.ins().bxor(value, b.y),
            };
        }
        let code = if b.random.bool() { number } else { number % 8 };
        let code = b.constant(code);
        let result = b.call(value, code);
        b.store(b.y, result);
        let result = b.plus(result, 1);
        let result = b.at.ins().imul(result, b.x);
        b.at.ins().return_(&[result]);
    }
    b.enter(end);
    state
}

/// One region per 100 instructions, stored to on one side of a branch and
/// loaded after the join, with a call now and then that disturbs them all.
fn regions(b: &mut Builder, size: usize) -> Value {
    let count = (size / 100).clamp(2, MOST_ENTITIES);
    let regions: Vec<_> = (0..count)
        .map(|n| b.region(format!("region {n}")))
        .collect();
    let mut sum = b.x;
    for (step, &region) in regions.iter().cycle().enumerate() {
        if b.size() >= size {
            break;
        }
        let other = regions[b.random.usize(..count)];
        let join = b.block(0);
        b.store_in(region, b.y, sum);
        b.jump_if(sum, join, &[]);
        b.store_in(other, b.y, b.x);
        if step % count == count - 1 {
            b.call(sum, b.y);
        }
        b.jump(join, &[]);
        b.enter(join);
        for region in [region, other] {
            let loaded = b.load_in(region, b.y);
            sum = b.at.ins().iadd(sum, loaded);
        }
    }
    sum
}
