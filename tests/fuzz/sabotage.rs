//! The fuzzer notices each kind of damage, when it is done on purpose.

use crate::fuzzer::case::{Case, Entry, instructions};
use crate::fuzzer::check::{Fault, compare, optimize, verify};
use crate::fuzzer::generate::Marked;
use crate::fuzzer::outcome::Aspect;
use crate::fuzzer::promises;
use crate::fuzzer::shrink::shrink;
use crate::fuzzer::targets::{TARGETS, enable_licm};
use clif_gvn::{Goal, Gvn};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    Endianness, ExternalName, Function, Inst, InstBuilder, InstructionData, LibCall, MemFlagsData,
    Opcode, SourceLoc, TrapCode,
};
use cranelift_codegen::settings::Flags;

/// Damages one instruction, if it is of the right kind.
type Damage = fn(&mut Function, Inst);

fn case(seed: u64, goal: Goal) -> Case {
    let mut case = Case::with_entry(seed, Entry::Run(Endianness::Little));
    case.options.goal = goal;
    case
}

fn fault(case: &Case, damage: Damage) -> Option<Fault> {
    let mut damaged = case.func.clone();
    for inst in instructions(&damaged) {
        damage(&mut damaged, inst);
    }
    if damaged == case.func {
        return None;
    }
    verify(&damaged).unwrap();
    compare(case, &damaged).err().map(|failure| failure.fault)
}

#[track_caller]
fn first_caught(aspect: Aspect, damage: Damage) -> Case {
    let mut cases = (0..1000).map(|seed| case(seed, Goal::Speed));
    let caught = cases.find(|case| fault(case, damage) == Some(Fault::Mismatch(aspect)));
    caught.expect("the damage went unnoticed")
}

fn opcode(func: &Function, inst: Inst) -> Opcode {
    func.dfg.insts[inst].opcode()
}

fn change_load_flags(func: &mut Function, inst: Inst, change: fn(MemFlagsData) -> MemFlagsData) {
    let dfg = &mut func.dfg;
    if let InstructionData::Load { flags, .. } = &mut dfg.insts[inst] {
        *flags = dfg
            .mem_flags
            .insert_unchecked(change(dfg.mem_flags[*flags]));
    }
}

fn loosen_comparison(func: &mut Function, inst: Inst) {
    if let InstructionData::IntCompare { cond, .. } = &mut func.dfg.insts[inst]
        && *cond == IntCC::UnsignedLessThan
    {
        *cond = IntCC::UnsignedLessThanOrEqual;
    }
}

fn move_location(func: &mut Function, inst: Inst) {
    func.set_srcloc(inst, SourceLoc::new(0xffff));
}

#[test]
fn a_comparison_that_is_off_by_one() {
    first_caught(Aspect::End, loosen_comparison);
}

#[test]
fn a_lost_store() {
    first_caught(Aspect::Memory, |func, inst| {
        if opcode(func, inst) == Opcode::Istore8 {
            func.layout.remove_inst(inst);
        }
    });
}

#[test]
fn a_store_that_sinks_below_a_trap() {
    first_caught(Aspect::Memory, |func, inst| {
        let earlier = func
            .layout
            .inst_block(inst)
            .map(|b| func.layout.block_insts(b));
        let earlier = earlier.into_iter().flatten().take_while(|&i| i != inst);
        let last_effect = earlier
            .filter(|&i| func.dfg.insts[i].memflags().is_some() || opcode(func, i).is_call())
            .last();
        if let Some(store) = last_effect.filter(|&i| opcode(func, i) == Opcode::Store)
            && opcode(func, inst) == Opcode::Trapnz
        {
            func.layout.remove_inst(store);
            let next = func.layout.next_inst(inst).unwrap();
            func.layout.insert_inst(store, next);
        }
    });
}

#[test]
fn a_lost_call() {
    first_caught(Aspect::Calls, |func, inst| {
        if opcode(func, inst) == Opcode::Call && !func.dfg.has_results(inst) {
            func.layout.remove_inst(inst);
        }
    });
}

#[test]
fn another_trap_code() {
    first_caught(Aspect::End, |func, inst| {
        if let Some(code) = func.dfg.insts[inst].trap_code_mut() {
            *code = TrapCode::unwrap_user(9);
        }
    });
}

#[test]
fn another_byte_order() {
    first_caught(Aspect::End, |func, inst| {
        change_load_flags(func, inst, |flags| match flags.explicit_endianness() {
            Some(Endianness::Big) => MemFlagsData::new().with_trap_code(flags.trap_code()),
            _ => flags,
        });
    });
}

#[test]
fn a_false_notrap() {
    first_caught(Aspect::End, |func, inst| {
        change_load_flags(func, inst, MemFlagsData::with_notrap);
    });
}

#[test]
fn a_false_can_move() {
    first_caught(Aspect::End, |func, inst| {
        change_load_flags(func, inst, |flags| match flags.notrap() {
            true => flags.and("can_move"),
            false => flags,
        });
    });
}

#[test]
fn a_spectre_guard_that_trusts_the_branch_before_it() {
    first_caught(Aspect::Speculation, |func, inst| {
        if opcode(func, inst) == Opcode::SelectSpectreGuard {
            let allowed = func.dfg.inst_args(inst)[2];
            func.replace(inst).bor(allowed, allowed);
        }
    });
}

#[test]
fn a_spectre_guard_that_trusts_a_branch_far_before_it() {
    first_caught(Aspect::Speculation, |func, inst| {
        let dfg = &func.dfg;
        let is_hidden = |condition| {
            let source = dfg.value_def(condition).inst();
            source.is_none_or(|source| opcode(func, source) == Opcode::Load)
        };
        if let (Opcode::SelectSpectreGuard, &[condition, allowed, _]) =
            (opcode(func, inst), dfg.inst_args(inst))
            && is_hidden(condition)
        {
            func.replace(inst).bor(allowed, allowed);
        }
    });
}

#[test]
fn an_atomic_store_that_repeats_the_one_before_it() {
    first_caught(Aspect::Calls, |func, inst| {
        let earlier = func.layout.prev_inst(inst).map(|i| func.dfg.insts[i]);
        if opcode(func, inst) == Opcode::AtomicStore && earlier == Some(func.dfg.insts[inst]) {
            func.layout.remove_inst(inst);
        }
    });
}

#[test]
fn a_memmove_that_becomes_a_memcpy() {
    first_caught(Aspect::End, |func, _| {
        for callee in func.dfg.ext_funcs.values_mut() {
            if callee.name == ExternalName::LibCall(LibCall::Memmove) {
                callee.name = ExternalName::LibCall(LibCall::Memcpy);
            }
        }
    });
}

#[test]
fn slots_that_share_their_storage_while_both_are_live() {
    first_caught(Aspect::End, |func, inst| {
        let slots = func.sized_stack_slots.clone();
        if let InstructionData::StackAddr { stack_slot, .. } = &mut func.dfg.insts[inst] {
            let twin = slots.iter().find(|(_, data)| **data == slots[*stack_slot]);
            *stack_slot = twin.unwrap().0;
        }
    });
}

#[test]
fn another_nan() {
    let mut cases = (0..3000).map(|seed| case(seed, Goal::Speed));
    let swap_operands: Damage = |func, inst| {
        if matches!(opcode(func, inst), Opcode::Fadd | Opcode::Fmul) {
            func.dfg.inst_args_mut(inst).reverse();
        }
    };
    assert!(cases.any(|case| fault(&case, swap_operands).is_some()));
}

#[test]
fn a_flag_that_is_ignored() {
    let variants = &TARGETS[0].variants;
    let forbids = |flags: &&Flags| !enable_licm(flags) || !flags.enable_alias_analysis();
    for flags in variants.iter().map(|isa| isa.flags()).filter(forbids) {
        let is_caught = |seed| {
            let case = Case::with_entry(seed, Entry::Prepare(variants[0].clone()));
            let mut gvn = Gvn::default();
            let optimized = optimize(&case, &mut gvn).unwrap();
            promises::check(flags, &case.func, &optimized, gvn.stats()).is_err()
        };
        assert!((0..200).any(is_caught), "{flags}");
    }
}

#[test]
fn lost_debug_tags() {
    first_caught(Aspect::Metadata, |func, inst| func.debug_tags.set(inst, []));
}

#[test]
fn a_lost_stack_map() {
    first_caught(Aspect::Metadata, |func, inst| {
        if func.dfg.user_stack_map_entries(inst).is_some() && !func.dfg.has_results(inst) {
            let data = func.dfg.insts[inst];
            let bare = func.dfg.make_inst(data);
            func.debug_tags.clone_tags(inst, bare);
            func.layout.insert_inst(bare, inst);
            func.layout.remove_inst(inst);
        }
    });
}

#[test]
fn another_source_location_under_the_speed_goal_only() {
    let caught = first_caught(Aspect::Location, move_location);
    assert_eq!(fault(&case(caught.seed, Goal::Size), move_location), None);
}

#[test]
fn a_failure_shrinks_to_a_few_instructions() {
    let caught = first_caught(Aspect::End, loosen_comparison);
    let small = shrink(caught, |case| fault(case, loosen_comparison).is_some());
    assert!(fault(&small, loosen_comparison).is_some());
    assert_eq!(small.inputs.len(), 1);
    assert!(instructions(&small.func).len() <= 10, "{small}");
    let reread = cranelift_reader::parse_functions(&small.to_string()).unwrap();
    assert_eq!(
        instructions(&reread[0]).len(),
        instructions(&small.func).len()
    );
}
