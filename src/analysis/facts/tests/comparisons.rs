//! Assumes comparisons, decides others, and holds each answer to every value of
//! the variables that satisfies the assumptions.

use super::super::Facts;
use super::model::{Bytes, binary, holds, parse, relation, widened};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{Function, InstBuilder, InstructionData, Opcode, Value, types};
use std::sync::LazyLock;

/// Terms in `x = v0` and `y = v1`. The divisor `v10` is never zero.
const TERMS: &str = "function %terms(i8, i8) {
block0(v0: i8, v1: i8):
    v2 = iconst.i8 0
    v3 = iconst.i8 1
    v4 = iconst.i8 3
    v5 = iconst.i8 127
    v6 = iconst.i8 -56
    v7 = iadd v0, v3
    v8 = isub v1, v4
    v9 = iadd v5, v0
    v10 = umax v1, v3
    v11 = band v0, v1
    v12 = umin v7, v1
    v13 = urem v0, v10
    v14 = ushr v0, v1
    v15 = udiv v0, v10
    v16 = uextend.i16 v0
    v17 = sextend.i16 v0
    v18 = uextend.i16 v1
    v19 = sextend.i16 v1
    v20 = uextend.i16 v7
    v21 = iconst.i16 2
    v22 = iadd v16, v21
    v23 = isub v19, v21
    v24 = iconst.i16 200
    v25 = bxor v0, v1
    return
}";

/// The terms that are compared, under every condition code.
#[rustfmt::skip]
const PAIRS: [(u32, u32); 27] = [
    (0, 1), (0, 2), (0, 5), (6, 0), (1, 4), (1, 6), (25, 2),
    (7, 1), (0, 8), (9, 1), (7, 0), (8, 5),
    (11, 1), (12, 0), (13, 10), (13, 1), (14, 1), (15, 1),
    (16, 18), (17, 19), (16, 19), (18, 17), (17, 16), (20, 18), (22, 18), (17, 23), (17, 24),
];

/// For each `y`, the `x` for which something holds.
type Truth = Vec<Bytes>;

/// Every comparison of `PAIRS`, with its truth table.
struct Universe {
    func: Function,
    claims: Vec<(Value, Truth)>,
}

static UNIVERSE: LazyLock<Universe> = LazyLock::new(|| {
    let mut func = parse(TERMS);
    let tables = tabulate(&func);
    let mut claims = Vec::new();
    for (a, b) in PAIRS {
        let (left, right) = (&tables[a as usize], &tables[b as usize]);
        for &cc in IntCC::all() {
            let complement = |(_, truth): &(Value, Truth)| {
                let all = Bytes::arc(0, 255);
                truth.iter().map(|&row| all.without(row)).collect()
            };
            let position = IntCC::all().iter().position(|&c| c == cc.complement());
            let first = claims.len() - claims.len() % IntCC::all().len();
            let truth = match claims.get(first + position.unwrap()) {
                Some(opposite) => complement(opposite),
                None => truth_of(cc, left, right),
            };
            claims.push((compare(&mut func, cc, a, b), truth));
        }
    }
    Universe { func, claims }
});

fn truth_of(cc: IntCC, left: &[u16], right: &[u16]) -> Truth {
    let mut truth = vec![Bytes::NONE; 256];
    let mut at = 0;
    while at < 1 << 16 {
        if holds(cc, left[at], right[at]) {
            truth[at >> 8].add(at as u8);
        }
        at += 1;
    }
    truth
}

/// Each value of `func` at every `y << 8 | x`, sign-extended to 16 bits.
fn tabulate(func: &Function) -> Vec<Vec<u16>> {
    let variable = |shift| (0..=u16::MAX).map(move |at| widened((at >> shift) as u8));
    let mut tables: Vec<Vec<u16>> = vec![variable(0).collect(), variable(8).collect()];
    for inst in func.layout.block_insts(func.layout.entry_block().unwrap()) {
        let table = |value: Value| tables[value.as_u32() as usize].iter().copied();
        let is_byte = func.dfg.ctrl_typevar(inst) == types::I8;
        tables.push(match func.dfg.insts[inst] {
            InstructionData::UnaryImm { imm, .. } if is_byte => {
                vec![widened(imm.bits() as u8); 1 << 16]
            }
            InstructionData::UnaryImm { imm, .. } => vec![imm.bits() as u16; 1 << 16],
            InstructionData::Unary { opcode, arg } => match opcode {
                Opcode::Uextend => table(arg).map(|bits| bits & 255).collect(),
                _ => table(arg).collect(),
            },
            InstructionData::Binary { opcode, args } => {
                let apply = |(a, b): (u16, u16)| match opcode {
                    _ if is_byte => widened(binary(opcode, a as u8, b as u8).unwrap()),
                    Opcode::Iadd => a.wrapping_add(b),
                    _ => a.wrapping_sub(b),
                };
                table(args[0]).zip(table(args[1])).map(apply).collect()
            }
            _ => break,
        });
    }
    tables
}

fn compare(func: &mut Function, cc: IntCC, a: u32, b: u32) -> Value {
    let entry = func.layout.entry_block().unwrap();
    let mut cursor = FuncCursor::new(func).at_last_inst(entry);
    cursor
        .ins()
        .icmp(cc, Value::from_u32(a), Value::from_u32(b))
}

fn show(func: &Function, condition: Value) -> String {
    func.dfg.display_value_inst(condition).to_string()
}

/// How many claims follow from their assumptions, and how many were decided.
#[derive(Debug, Default)]
struct Tally {
    implied: u32,
    decided: u32,
}

impl Tally {
    /// `always(outcome)` says whether the claim has that outcome in every case.
    /// Returns whether `answer` is right.
    fn note(&mut self, answer: Option<bool>, always: impl Fn(bool) -> bool) -> bool {
        self.decided += u32::from(answer.is_some());
        self.implied += u32::from(answer.is_some() || always(true) || always(false));
        answer.is_none_or(always)
    }
}

fn is_always(outcome: bool, cases: &[Bytes], truth: &[Bytes]) -> bool {
    let expected = |cases| if outcome { cases } else { Bytes::NONE };
    (cases.iter().zip(truth)).all(|(&cases, &truth)| cases.and(truth) == expected(cases))
}

/// Assumes each group of claims in turn, and asks about all the others.
fn check(groups: impl Iterator<Item = Vec<usize>>) -> Tally {
    let Universe { func, claims } = &*UNIVERSE;
    let (mut facts, mut tally) = (Facts::default(), Tally::default());
    for group in groups {
        let mut cases = vec![Bytes::arc(0, 255); 256];
        facts.enter(0);
        for &index in &group {
            let (condition, truth) = &claims[index];
            facts.assume(&func.dfg, *condition, true);
            cases = cases.iter().zip(truth).map(|(a, &b)| a.and(b)).collect();
        }
        if cases.iter().all(|&row| row == Bytes::NONE) {
            continue;
        }
        for (claim, truth) in claims {
            let answer = facts.decide(&func.dfg, *claim);
            assert!(
                tally.note(answer, |outcome| is_always(outcome, &cases, truth)),
                "{:?} does not make `{}` {answer:?}",
                Vec::from_iter(group.iter().map(|&index| show(func, claims[index].0))),
                show(func, *claim),
            );
        }
    }
    tally
}

#[test]
fn one_assumption_decides_only_what_follows() {
    let tally = check((0..UNIVERSE.claims.len()).map(|index| vec![index]));
    assert!(tally.decided * 2 > tally.implied, "{tally:?}");
}

#[test]
fn several_assumptions_decide_only_what_follows() {
    let mut dice = fastrand::Rng::with_seed(1);
    let mut pick = || dice.u32(..UNIVERSE.claims.len() as u32) as usize;
    let tally = check((0..300).map(|round| (0..2 + round % 2).map(|_| pick()).collect()));
    assert!(tally.decided * 2 > tally.implied, "{tally:?}");
}

/// `x + offset  first  y` and `y  second  z`, then `x  third  z`.
#[test]
fn chains_of_three_variables_decide_only_what_follows() {
    let relations: Vec<_> = IntCC::all().iter().map(|&cc| (cc, relation(cc))).collect();
    let mut tally = Tally::default();
    for offset in [0u8, 1, 255] {
        let mut func = parse(&format!(
            "function %chain(i8, i8, i8) {{
             block0(v0: i8, v1: i8, v2: i8):
                 v3 = iconst.i8 {offset}
                 v4 = iadd v0, v3
                 return
             }}"
        ));
        for &(first, ref sums) in &relations {
            let below = |sums: &Bytes| Bytes::such_that(|x| sums.has(x.wrapping_add(offset)));
            let xs_for_y: Vec<Bytes> = sums.iter().map(below).collect();
            for &(second, ref ys_for_z) in &relations {
                let xs = |ys: &Bytes| {
                    let rows = ys.members().into_iter().map(|y| xs_for_y[usize::from(y)]);
                    rows.fold(Bytes::NONE, Bytes::or)
                };
                let cases: Vec<Bytes> = ys_for_z.iter().map(xs).collect();
                let mut facts = Facts::default();
                facts.enter(0);
                // The second is assumed as a branch that was not taken.
                let condition = compare(&mut func, first, 4, 1);
                facts.assume(&func.dfg, condition, true);
                let opposite = compare(&mut func, second.complement(), 1, 2);
                facts.assume(&func.dfg, opposite, false);
                for &(third, ref truth) in &relations {
                    let claim = compare(&mut func, third, 0, 2);
                    let answer = facts.decide(&func.dfg, claim);
                    assert!(
                        tally.note(answer, |outcome| is_always(outcome, &cases, truth)),
                        "x + {offset} {first} y {second} z does not make x {third} z {answer:?}"
                    );
                }
            }
        }
    }
    assert!(tally.decided * 2 > tally.implied, "{tally:?}");
}
