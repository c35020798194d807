//! What the rule tables do not hold: evaluation, known bits and shuffles.

use crate::clif::{Value, Writer};
use crate::instance::{edge, mask};
use crate::prover::{Claims, Pass, has_solver};
use crate::rule::COMPARISONS;
use crate::typing::{Signatures, TYPES};
use cranelift_codegen::ir::Opcode;
use cranelift_codegen::ir::condcodes::FloatCC;
use cranelift_codegen::ir::instructions::InstructionFormat;
use cranelift_codegen::ir::types::*;
use fastrand::Rng;
use std::collections::BTreeSet;

/// The operations that stay although their operands are constants.
const NOT_EVALUATED: &str = "avg_round blendv cls fvdemote fvpromote_low iadd_pairwise sadd_sat \
    select_spectre_guard snarrow sqmul_round_sat ssub_sat stack_switch uadd_sat unarrow usub_sat \
    uunarrow x86_cvtt2dq x86_pmaddubsw x86_pmulhrsw x86_pshufb";

/// Runs the pass, claims that nothing changed, and counts the rewrites by `rule`.
fn apply(
    pass: &mut Pass,
    claims: &mut Claims,
    writer: &Writer,
    results: &[Value],
    rule: &str,
) -> usize {
    let before = writer.finish(results);
    let (after, messages) = pass.run(&before);
    let count = messages
        .iter()
        .filter(|message| message.starts_with(rule))
        .count();
    if !messages.is_empty() {
        claims.add(&before.to_string(), [before, after]);
    }
    count
}

fn prove_all(claims: Claims, what: &str) {
    if has_solver(what) {
        claims.prove();
    }
}

/// Zeros, ties, the ends of the integer types, and the ends of the float types.
fn float_edge(rng: &mut Rng, ty: Type) -> u128 {
    let plain = [
        0.0,
        0.5,
        1.0,
        1.5,
        2.5,
        3.0,
        0.1,
        16_777_217.0,
        f64::INFINITY,
        f64::NAN,
    ];
    let ends = [f64::MAX, f64::MIN_POSITIVE, 5e-324, f32::MAX.into(), 1e-45];
    let number = match rng.u8(..4) {
        0 => f64::powi(2.0, [31, 32, 63, 64][rng.usize(..4)]) + [-1.0, -0.5, 0.0][rng.usize(..3)],
        1 => ends[rng.usize(..ends.len())],
        _ => plain[rng.usize(..plain.len())],
    };
    let number = if rng.bool() { number } else { -number };
    match ty {
        F32 => (number as f32).to_bits().into(),
        _ => number.to_bits().into(),
    }
}

fn any_constant(writer: &mut Writer, rng: &mut Rng, ty: Type) -> Value {
    let lane = |index| match ty.lane_type() {
        lane if lane.is_float() => float_edge(rng, lane) << (index * lane.bits()),
        lane => edge(rng, lane.bits()) << (index * lane.bits()),
    };
    let bits = (0..ty.lane_count()).map(lane).sum();
    writer.constant(ty, bits)
}

/// Each operation on values alone, with the number of its operands.
fn operations() -> Vec<(String, usize)> {
    use InstructionFormat::*;
    let is_plain = |opcode: &&Opcode| match opcode.format() {
        Unary | Binary | Ternary | BinaryImm8 | TernaryImm8 | IntAddTrap => {
            opcode.constraints().num_fixed_results() == 1 && **opcode != Opcode::ExtractVector
        }
        _ => **opcode == Opcode::Bitcast,
    };
    let plain = Opcode::all().iter().filter(is_plain);
    let mut all: Vec<_> = plain
        .map(|op| (op.to_string(), op.constraints().num_fixed_value_arguments()))
        .collect();
    all.extend(COMPARISONS.map(|cc| (cc.into(), 2)));
    all.extend(FloatCC::all().iter().map(|cc| (format!("fcmp {cc}"), 2)));
    all.extend([("low".into(), 1), ("high".into(), 1)]);
    all
}

#[test]
fn each_operation_on_constants_is_evaluated_rightly() {
    let (mut pass, mut claims) = (Pass::new("x86_64"), Claims::default());
    let (mut rng, mut signatures) = (Rng::with_seed(3), Signatures::default());
    let mut unfolded = BTreeSet::new();
    for (op, arity) in operations() {
        let may_trap = op.parse().is_ok_and(Opcode::can_trap);
        let (functions, instances) = if may_trap { (10, 1) } else { (1, 6) };
        let mut folds = false;
        for result in TYPES {
            let choices = signatures.of(&op, result, arity);
            for types in choices.iter().flat_map(|types| vec![types; functions]) {
                let mut writer = Writer::default();
                let mut instance = |_| {
                    let operands: Vec<_> = types
                        .iter()
                        .map(|&ty| any_constant(&mut writer, &mut rng, ty))
                        .collect();
                    writer.operation(&op, result, &operands, rng.u32(..types[0].lane_count()))
                };
                let results: Vec<Value> = (0..instances).map(&mut instance).collect();
                let before = writer.finish(&results);
                let after = pass.run(&before).0;
                let [old, new] = [&before, &after].map(|func| {
                    let last = func
                        .layout
                        .last_inst(func.layout.entry_block().unwrap())
                        .unwrap();
                    let opcode =
                        |&value| func.dfg.insts[func.dfg.value_def(value).unwrap_inst()].opcode();
                    func.dfg
                        .inst_args(last)
                        .iter()
                        .map(opcode)
                        .collect::<Vec<_>>()
                });
                if old != new {
                    folds = true;
                    claims.add(&before.to_string(), [before, after]);
                }
            }
        }
        if !folds {
            unfolded.insert(op);
        }
    }
    assert_eq!(Vec::from_iter(unfolded).join(" "), NOT_EVALUATED);
    prove_all(claims, "the proof of evaluation");
}

/// An expression of the operations whose bits the pass follows.
fn expression(writer: &mut Writer, rng: &mut Rng, ty: Type, depth: u32) -> Value {
    let other = TYPES[rng.usize(..5)];
    let choice = if depth == 0 {
        rng.u8(..2)
    } else {
        rng.u8(..11)
    };
    let mut operand = |ty, rng: &mut Rng| expression(writer, rng, ty, depth - 1);
    let (op, operands) = match choice {
        0 => return writer.param(ty),
        1 => {
            let (raw, ones) = (writer.param(ty), writer.constant(ty, edge(rng, ty.bits())));
            ("band", vec![raw, ones])
        }
        2 => (["zext", "sext"][rng.usize(..2)], vec![operand(other, rng)]),
        3 | 4 => {
            let operands = vec![operand(ty, rng), writer.constant(I8, rng.u128(..256))];
            (["ishl", "ushr", "sshr"][rng.usize(..3)], operands)
        }
        5 => (
            "select",
            vec![operand(other, rng), operand(ty, rng), operand(ty, rng)],
        ),
        6 => (
            ["clz", "ctz", "popcnt", "bmask"][rng.usize(..4)],
            vec![operand(ty, rng)],
        ),
        7 if ty == I128 => ("iconcat", vec![operand(I64, rng), operand(I64, rng)]),
        7 if ty == I8 => ("ult", vec![operand(other, rng), writer.param(other)]),
        7 => {
            let (pointer, load) = (writer.param(I64), ["uload8", "sload8"][rng.usize(..2)]);
            return writer.inst(ty, format!("{load}.{ty} notrap {pointer}"));
        }
        _ => {
            let op = ["band", "bor", "bxor", "umin", "umax", "iadd"][rng.usize(..6)];
            (op, vec![operand(ty, rng), operand(ty, rng)])
        }
    };
    writer.operation(op, ty, &operands, 0)
}

#[test]
fn known_bits_are_true() {
    let (mut pass, mut claims) = (Pass::new("x86_64"), Claims::default());
    let (mut rng, mut masks_gone) = (Rng::with_seed(4), 0);
    for ty in TYPES[..5].repeat(60) {
        let mut writer = Writer::default();
        let value = expression(&mut writer, &mut rng, ty, 2);
        let mut question = |_| {
            let (count, bit) = (rng.u32(..ty.bits()), 1 << rng.u32(..ty.bits()));
            let [count, hole] =
                [count.into(), mask(ty.bits()) ^ bit].map(|bits| writer.constant(ty, bits));
            let raised = writer.apply("ishl", &[value, count]);
            [
                writer.apply("sshr", &[raised, count]),
                writer.apply("band", &[value, hole]),
            ]
        };
        let results: Vec<Value> = (0..4).flat_map(&mut question).collect();
        masks_gone += apply(
            &mut pass,
            &mut claims,
            &writer,
            &results,
            "bits: band(x, a) => x",
        );
    }
    assert!(masks_gone > 100, "only {masks_gone} masks were idle");
    prove_all(claims, "the proof of known bits");
}

#[test]
fn only_shuffles_that_undo_each_other_go() {
    let (mut pass, mut claims) = (Pass::new("x86_64"), Claims::default());
    let mut rng = Rng::with_seed(5);
    for round in 0..40 {
        let mut there: Vec<usize> = (0..32).collect();
        rng.shuffle(&mut there[..16]);
        let mut back: Vec<usize> = (0..16)
            .map(|byte| there.iter().position(|&from| from == byte).unwrap())
            .collect();
        let undoes = round % 2 == 0;
        if !undoes {
            back[rng.usize(..16)] ^= [1, 16][rng.usize(..2)];
        }
        let mut writer = Writer::default();
        let [x, y] = [(); 2].map(|()| writer.param(I8X16));
        let result = [&there[..16], &back].iter().fold(x, |value, bytes| {
            let bytes = format!("{bytes:?}").replace(',', "");
            writer.inst(I8X16, format!("shuffle {value}, {y}, {bytes}"))
        });
        assert_eq!(
            apply(&mut pass, &mut claims, &writer, &[result], "shuffle"),
            usize::from(undoes)
        );
    }
    prove_all(claims, "the proof of shuffles");
}
