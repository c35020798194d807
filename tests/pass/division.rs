//! Division by constants, interpreted after the pipeline, against Rust's own.

use crate::support::{Entry, gvn, parse};
use clif_gvn::Rewrite;
use cranelift_codegen::data_value::DataValue;
use cranelift_interpreter::environment::FunctionStore;
use cranelift_interpreter::interpreter::{Interpreter, InterpreterState};
use cranelift_interpreter::step::ControlFlow;

/// `number` wrapped to `bits`, and read as signed or not.
fn wrap(number: i128, bits: u32, signed: bool) -> i128 {
    let high = number << (128 - bits);
    match signed {
        true => high >> (128 - bits),
        false => (high as u128 >> (128 - bits)) as i128,
    }
}

/// Small numbers, the neighbours of powers of two, and some of every length.
fn divisors(bits: u32) -> Vec<i128> {
    let mut dice = fastrand::Rng::with_seed(bits.into());
    let powers = (7..bits).flat_map(|n| [(1 << n) - 1, 1 << n, (1 << n) + 1]);
    let random = (7..bits).map(|n| dice.i128(1 << (n - 1)..1 << n));
    let positive = (2..=100)
        .chain([641, 1000, 1_000_000_007])
        .chain(powers)
        .chain(random);
    positive.flat_map(|divisor| [divisor, -divisor]).collect()
}

/// A reciprocal is furthest off beside the greatest multiples of its divisor.
fn dividends(divisor: i128, bits: u32) -> impl Iterator<Item = i128> {
    let (half, whole) = (1 << (bits - 1), 1 << bits);
    let multiple = |limit: i128| limit / divisor * divisor;
    let centres = [0, divisor, -divisor, half];
    let multiples = [multiple(half - 1), multiple(-half), multiple(whole - 1)];
    (centres.into_iter().chain(multiples)).flat_map(|centre| centre - 1..=centre + 1)
}

fn check(bits: u32, signed: bool) {
    let mut context = gvn(|_| {});
    let value = |number: i128| match bits {
        32 => DataValue::I32(number as i32),
        _ => DataValue::I64(number as i64),
    };
    let (ty, sign) = (format!("i{bits}"), if signed { 's' } else { 'u' });
    let (divisors, mut expanded) = (divisors(bits), 0);
    for &divisor in &divisors {
        let func = parse(&format!(
            "function %divide({ty}) -> {ty}, {ty} {{
             block0(v0: {ty}):
                 v1 = iconst.{ty} {}
                 v2 = {sign}div v0, v1
                 v3 = {sign}rem v0, v1
                 return v2, v3
             }}",
            wrap(divisor, bits, true)
        ));
        let output = Entry::Pipeline.apply(&mut context, &func);
        expanded += usize::from(context.stats().count(Rewrite::DivisionExpanded) == 2);
        let divisor = wrap(divisor, bits, signed);
        for dividend in dividends(divisor, bits).map(|number| wrap(number, bits, signed)) {
            let mut functions = FunctionStore::default();
            functions.add("%divide".into(), &output);
            let state = InterpreterState::default().with_function_store(functions);
            let outcome = Interpreter::new(state).call_by_name("%divide", &[value(dividend)]);
            let Ok(ControlFlow::Return(results)) = outcome else {
                panic!("{dividend} / {divisor} did not return");
            };
            let expected = [dividend / divisor, dividend % divisor].map(value);
            assert_eq!(results[..], expected, "{dividend} / {divisor} in {output}");
        }
    }
    assert!(expanded * 3 > divisors.len(), "{expanded} were expanded");
}

#[test]
fn unsigned_32_bits() {
    check(32, false);
}

#[test]
fn signed_32_bits() {
    check(32, true);
}

#[test]
fn unsigned_64_bits() {
    check(64, false);
}

#[test]
fn signed_64_bits() {
    check(64, true);
}
