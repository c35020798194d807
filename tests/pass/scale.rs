//! Long and deep functions, on a stack too small for recursion over either.

use crate::support::{ENTRIES, Entry, count, host};
use clif_gvn::{Goal, Gvn};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, Function, InstBuilder, MemFlagsData, Opcode, TrapCode, Value,
};

/// A function from two `i64` to one.
fn build(body: impl FnOnce(&mut FuncCursor, Value, Value)) -> Function {
    let mut func = Function::new();
    func.signature.params.extend([AbiParam::new(I64); 2]);
    func.signature.returns.push(AbiParam::new(I64));
    let entry = func.dfg.make_block();
    let [x, y] = [(); 2].map(|()| func.dfg.append_block_param(entry, I64));
    let mut cursor = FuncCursor::new(&mut func);
    cursor.insert_block(entry);
    body(&mut cursor, x, y);
    func
}

/// The outputs of the pass alone and of the pipeline, made on a 2 MiB stack.
fn on_a_small_stack(func: Function) -> [Function; 2] {
    let work = move || {
        let mut context = Gvn::default();
        context.options_mut().goal = Goal::Size;
        let isa = host(&[("enable_verifier", "false")]);
        ENTRIES.map(|entry| {
            let mut ctx = Context::for_function(func.clone());
            match entry {
                Entry::Alone => context.run(&mut ctx.func),
                Entry::Pipeline => context.prepare(&mut ctx, &*isa, &mut ControlPlane::default()),
            }
            .unwrap();
            ctx.func
        })
    };
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    let outputs = thread.spawn(work).unwrap().join().unwrap();
    for output in &outputs {
        cranelift_codegen::verify_function(output, &*host(&[])).unwrap();
    }
    outputs
}

#[test]
fn two_chains_of_200_000_instructions_become_one() {
    const LINKS: usize = 100_000;
    let func = build(|cursor, x, y| {
        let [a, b] = [(); 2].map(|()| {
            (0..LINKS).fold(x, |value, _| {
                let product = cursor.ins().imul(value, y);
                cursor.ins().iadd(product, x)
            })
        });
        let product = cursor.ins().umulhi(a, b);
        cursor.ins().return_(&[product]);
    });
    for output in on_a_small_stack(func) {
        assert_eq!(count(&output, Opcode::Imul), LINKS);
    }
}

#[test]
fn branches_nested_20_000_deep_each_decide_their_check() {
    const DEPTH: usize = 20_000;
    let func = build(|cursor, pointer, x| {
        let mut exits = Vec::new();
        for level in 0..DEPTH {
            let [inner, exit] = [(); 2].map(|()| cursor.func.dfg.make_block());
            let limit = cursor.ins().iconst(I64, level as i64);
            let is_above = cursor.ins().icmp(IntCC::UnsignedGreaterThan, x, limit);
            cursor.ins().brif(is_above, inner, &[], exit, &[]);
            cursor.insert_block(inner);
            let is_equal = cursor.ins().icmp(IntCC::Equal, x, limit);
            cursor.ins().trapnz(is_equal, TrapCode::unwrap_user(1));
            exits.push((exit, limit));
        }
        for (exit, limit) in exits.into_iter().rev() {
            cursor.ins().store(MemFlagsData::new(), limit, pointer, 0);
            cursor.ins().jump(exit, &[]);
            cursor.insert_block(exit);
        }
        let last = cursor.ins().load(I64, MemFlagsData::new(), pointer, 0);
        cursor.ins().return_(&[last]);
    });
    for output in on_a_small_stack(func) {
        assert_eq!(count(&output, Opcode::Trapnz), 0);
        assert_eq!(count(&output, Opcode::Load), 1);
    }
}
