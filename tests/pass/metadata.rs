//! Value labels, cold marks and NaN canonicalization.

use crate::support::{ENTRIES, Entry, GOALS, count, gvn, host, insts, parse};
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{
    Function, Opcode, RelSourceLoc, Value, ValueLabel, ValueLabelAssignments, ValueLabelStart,
};

/// `v3` is redundant, `v4` is an alias, and `v5` is forwarded.
const LABELLED: &str = "function %labelled(i32, i32) -> i32, i32, i32, i32 {
    ss0 = explicit_slot 4
block0(v0: i32, v1: i32):
    v2 = imul v0, v1
    v3 = imul v1, v0
    v4 -> v2
    v6 = stack_addr.i64 ss0
    store v3, v6
    v5 = load.i32 v6
    return v2, v3, v4, v5
}";

/// The labels of the first value that `func` returns.
fn returned_labels(func: &Function) -> Vec<u32> {
    let value = func.dfg.inst_args(insts(func).last().unwrap())[0];
    let Some(ValueLabelAssignments::Starts(starts)) =
        func.dfg.values_labels.as_ref().unwrap().get(&value)
    else {
        panic!("{value} has no labels of its own in {func}");
    };
    let mut labels: Vec<_> = starts.iter().map(|start| start.label.as_u32()).collect();
    labels.sort_unstable();
    labels.dedup();
    labels
}

#[test]
fn labels_move_to_the_value_that_survives() {
    let mut func = parse(LABELLED);
    func.dfg.collect_debug_info();
    for number in 2..=5 {
        let start = ValueLabelStart {
            from: RelSourceLoc::new(number),
            label: ValueLabel::from_u32(number),
        };
        let labels = func.dfg.values_labels.as_mut().unwrap();
        let assignments = ValueLabelAssignments::Starts(vec![start]);
        labels.insert(Value::from_u32(number), assignments);
    }
    for entry in ENTRIES {
        let output = entry.apply(&mut gvn(|_| {}), &func);
        assert_eq!(count(&output, Opcode::Imul), 1);
        assert_eq!(returned_labels(&output), [2, 3, 4, 5], "{entry:?}");
    }
}

#[test]
fn a_cold_call_stays_cold_and_a_hot_one_hot() {
    let func = parse(
        "function %marks(i32, i64) -> i32 {
             sig0 = (i32)
             fn0 = %rare(i32)
         block0(v0: i32, v1: i64):
             brif v0, block1, block3
         block1 cold:
             jump block2(v0)
         block2(v2: i32) cold:
             call fn0(v2)
             jump block3
         block3:
             call_indirect sig0, v1(v0)
             return v0
         }",
    );
    for entry in ENTRIES {
        for goal in GOALS {
            let output = entry.apply(&mut gvn(|options| options.goal = goal), &func);
            let is_cold = |opcode| {
                let call = insts(&output).find(|&inst| output.dfg.insts[inst].opcode() == opcode);
                let block = output.layout.inst_block(call.unwrap());
                output.layout.is_cold(block.unwrap())
            };
            assert!(is_cold(Opcode::Call), "{output}");
            assert!(!is_cold(Opcode::CallIndirect), "{output}");
        }
    }
}

#[test]
fn nans_are_canonicalized_once() {
    let func = parse(
        "function %sum(f32, f32) -> f32 {
         block0(v0: f32, v1: f32):
             v2 = fadd v0, v1
             return v2
         }",
    );
    let tests_for_nan = |setting| {
        let isa = host(&[("enable_nan_canonicalization", setting)]);
        let mut ctx = Context::for_function(func.clone());
        let mut context = gvn(|_| {});
        let outcome = context.compile(&mut ctx, &*isa, &mut ControlPlane::default());
        outcome.unwrap();
        count(&ctx.func, Opcode::Fcmp)
    };
    assert_eq!(tests_for_nan("true"), 1);
    assert_eq!(tests_for_nan("false"), 0);
    let alone = Entry::Alone.apply(&mut gvn(|_| {}), &func);
    assert_eq!(count(&alone, Opcode::Fcmp), 0);
}
