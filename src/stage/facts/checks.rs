//! Lets a stricter check stand for the one before it.
//!
//! ```text
//! trapnz (i + 4 > n), heap_oob
//! v1 = load.i32 notrap p              trapnz (i + 8 > n), heap_oob
//! trapnz (i + 8 > n), heap_oob   =>   v1 = load.i32 notrap p
//! ```
//!
//! Both raise one code, and nothing between them can be observed. The trap may
//! report the source location of the other.

use crate::analysis::facts::Facts;
use crate::editor::{Basis, Editor};
use crate::ir::control::trap_condition;
use crate::ir::effect::{Effect, is_removable};
use crate::ir::expr::Expr;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Inst, Value};
use smallvec::SmallVec;

/// If `check` gave way to a later one, the first instruction that took its place.
pub(super) fn give_way_to_stricter(
    editor: &mut Editor,
    facts: &mut Facts,
    check: Inst,
) -> Option<Inst> {
    let (func, dfg) = (&*editor.func, &editor.func.dfg);
    let following = std::iter::successors(func.layout.next_inst(check), |&inst| {
        func.layout.next_inst(inst)
    });
    let later = (following.take(budget::CHECK_WINDOW)).find(|&inst| !is_removable(dfg, inst))?;
    let (own, theirs) = (
        trap_condition(&dfg.insts[check])?,
        trap_condition(&dfg.insts[later])?,
    );
    if dfg.insts[check].trap_code() != dfg.insts[later].trap_code()
        || !editor.may_stand_for(later, check)
        || !matches!(Expr::of(dfg, own.0), Expr::Compare(..))
    {
        return None;
    }
    let moved = needed_since(editor, check, later)?;
    if !facts.implies(dfg, (editor.current(theirs.0), theirs.1), own) {
        return None;
    }
    let mut edit = editor.edit(check, Rewrite::TrapRemoved, Basis::PathFact);
    for &inst in moved.iter().rev() {
        edit.move_before(inst, check);
    }
    edit.remove(check);
    edit.commit(|_| "the next check is stricter, and takes its place".into())
        .then(|| moved[moved.len() - 1])
}

/// `last`, and what it is computed by after `start`, backward. `None` if that
/// includes a load.
fn needed_since(editor: &Editor, start: Inst, last: Inst) -> Option<SmallVec<[Inst; 8]>> {
    let (func, dfg) = (&*editor.func, &editor.func.dfg);
    let operands = |inst| dfg.inst_args(inst).iter().map(|&arg| editor.current(arg));
    let mut wanted: SmallVec<[Value; 8]> = operands(last).collect();
    let mut needed = SmallVec::from_elem(last, 1);
    let before = std::iter::successors(func.layout.prev_inst(last), |&inst| {
        func.layout.prev_inst(inst)
    });
    for inst in before.take_while(|&inst| inst != start) {
        if dfg
            .inst_results(inst)
            .iter()
            .any(|result| wanted.contains(result))
        {
            needed.push((Effect::of(&dfg.insts[inst]) == Effect::Pure).then_some(inst)?);
            wanted.extend(operands(inst));
        }
    }
    Some(needed)
}
