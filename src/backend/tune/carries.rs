//! Arithmetic that reports an overflow. Back ends put the flag in a register and
//! test that again, so a flag that is only tested is better had in another way.

use crate::analysis::uses::Uses;
use crate::editor::{Basis, Editor};
use crate::ir::control::trap_condition;
use crate::ir::effect::Effect;
use crate::ir::expr::Expr;
use crate::ir::expr::Operand::Var;
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::Opcode::*;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{Function, Inst, InstructionData, TrapCode, Value};

/// Returns the trap on the flag, if that has been removed.
pub(super) fn simplify(editor: &mut Editor, uses: &Uses, inst: Inst) -> Option<Inst> {
    let dfg = &editor.func.dfg;
    let (
        InstructionData::Binary {
            opcode,
            args: args @ [x, y],
        },
        &[result, flag],
    ) = (dfg.insts[inst], dfg.inst_results(inst))
    else {
        return None;
    };
    let (width, usage) = (Width::of_value(dfg, result)?, uses.of[flag]);
    let plain = match opcode {
        UaddOverflow | SaddOverflow => Iadd,
        UsubOverflow | SsubOverflow => Isub,
        _ => Imul,
    };
    if opcode == UaddOverflow
        && width >= Width::W32
        && usage.count == 1
        && let Some((trap, code)) = next_trap(&editor.func, inst, flag)
    {
        let mut edit = editor.edit(inst, Rewrite::Respelled, Basis::Nothing);
        let opcode = UaddOverflowTrap;
        let checked = edit.insert(
            inst,
            InstructionData::IntAddTrap { opcode, args, code },
            width.ty(),
        );
        edit.locate_as(trap, checked);
        edit.replace_inst(inst, &[edit.func.dfg.first_result(checked)]);
        edit.remove(trap);
        return edit
            .commit(|_| "the addition itself traps on a carry".into())
            .then_some(trap);
    }
    let is_comparison = matches!(opcode, UaddOverflow | UsubOverflow) && width >= Width::W32;
    if usage.count == 0 || is_comparison && usage.count == usage.tests {
        let mut edit = editor.edit(inst, Rewrite::Respelled, Basis::Nothing);
        let result = edit.compute(inst, width, Expr::Binary(plain, Var(x), Var(y)));
        edit.replace_inst(inst, &[result]);
        if is_comparison {
            let (low, high) = if plain == Isub { (x, y) } else { (result, x) };
            let is_below = Expr::Compare(IntCC::UnsignedLessThan, width, Var(low), Var(high));
            let carry = edit.compute(inst, Width::W8, is_below);
            edit.replace_value(flag, carry);
        }
        edit.commit(|_| "its flag needs no register".into());
    }
    None
}

/// The `trapnz` on `flag`, if that is the next thing after `inst` to have an effect.
fn next_trap(func: &Function, inst: Inst, flag: Value) -> Option<(Inst, TrapCode)> {
    let following = std::iter::successors(func.layout.next_inst(inst), |&inst| {
        func.layout.next_inst(inst)
    });
    let has_effect = |&inst: &Inst| Effect::of(&func.dfg.insts[inst]) != Effect::Pure;
    let trap = following.take(budget::CARRY_TO_TRAP).find(has_effect)?;
    let data = &func.dfg.insts[trap];
    (trap_condition(data)? == (flag, false)).then_some((trap, data.trap_code()?))
}
