//! Turns a branch that only picks a value into a `select`.
//!
//! ```text
//! brif v0, block1, block2
//! block1: jump block3(v1)   =>   v3 = select v0, v1, v2
//! block2: jump block3(v2)        jump block3(v3)
//! ```

use crate::editor::{Basis, Editor};
use crate::ir::control::{Edge, terminator};
use crate::ir::expr::{Operand, defining_opcode};
use crate::ir::target::is_cheap;
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, BlockArg, Inst, InstructionData, Opcode, Value};
use smallvec::SmallVec;

/// One way from a branch to a join.
struct Arm {
    join: Block,
    args: SmallVec<[Value; 4]>,
    insts: SmallVec<[Inst; 4]>,
}

impl Arm {
    fn of(editor: &Editor, mut edge: Edge) -> Option<Self> {
        let (func, dfg) = (&*editor.func, &editor.func.dfg);
        let first = edge.call(dfg).block(&dfg.value_lists);
        let mut insts = SmallVec::new();
        if editor.flow.incoming(first).len() == 1 {
            edge = Edge {
                from: first,
                branch: terminator(func, first),
                index: 0,
            };
            if dfg.insts[edge.branch].opcode() != Opcode::Jump
                || dfg.num_block_params(first) > 0
                || func.layout.is_cold(first)
            {
                return None;
            }
            for inst in func.layout.block_insts(first) {
                if inst != edge.branch {
                    let fits = insts.len() < budget::SELECT_ARM_INSTS && is_cheap(dfg, inst);
                    insts.push(fits.then_some(inst)?);
                }
            }
        }
        let args = edge.args(dfg).map(|arg| arg.as_value());
        Some(Self {
            join: edge.call(dfg).block(&dfg.value_lists),
            args: args.collect::<Option<_>>()?,
            insts,
        })
    }
}

/// Says whether any branch went.
pub(super) fn run(editor: &mut Editor) -> bool {
    let mut has_converted = false;
    for index in 0..editor.flow.rpo.len() {
        has_converted |= convert(editor, editor.flow.rpo[index]).is_some();
    }
    has_converted
}

fn convert(editor: &mut Editor, from: Block) -> Option<()> {
    let (branch, dfg) = (terminator(&editor.func, from), &editor.func.dfg);
    let InstructionData::Brif { arg: condition, .. } = dfg.insts[branch] else {
        return None;
    };
    let arm = |index| {
        let edge = Edge {
            from,
            branch,
            index,
        };
        Arm::of(editor, edge)
    };
    let (yes, no) = (arm(0)?, arm(1)?);
    if yes.join != no.join {
        return None;
    }
    let pairs = || yes.args.iter().copied().zip(no.args.iter().copied());
    let differs = |&(a, b): &(Value, Value)| Operand::of(dfg, a) != Operand::of(dfg, b);
    let insts = || yes.insts.iter().chain(&no.insts).copied();
    let work = insts().filter(|&inst| dfg.insts[inst].opcode() != Opcode::Iconst);
    // A comparison of floats may take two conditional moves, and a float takes a branch.
    if work.count() > budget::SELECT_WORK
        || pairs().filter(differs).count() > 1
        || defining_opcode(dfg, condition) == Some(Opcode::Fcmp)
        || (pairs().filter(differs)).any(|(a, _)| Width::of_value(dfg, a).is_none())
    {
        return None;
    }
    let picks: SmallVec<[bool; 4]> = pairs().map(|pair| differs(&pair)).collect();
    let mut edit = editor.edit(branch, Rewrite::BranchFolded, Basis::Nothing);
    insts().for_each(|inst| edit.move_before(inst, branch));
    let args = pairs().zip(picks).map(|((a, b), picks)| {
        let (opcode, args) = (Opcode::Select, [condition, a, b]);
        let ty = edit.func.dfg.value_type(a);
        let select = || edit.value(branch, InstructionData::Ternary { opcode, args }, ty);
        BlockArg::from(picks.then(select).unwrap_or(a))
    });
    let args: SmallVec<[BlockArg; 4]> = args.collect();
    let (opcode, destination) = (Opcode::Jump, edit.block_call(yes.join, &args));
    let jump = InstructionData::Jump {
        opcode,
        destination,
    };
    edit.overwrite(branch, jump);
    edit.commit(|_| format!("it only picks what {} receives", yes.join))
        .then_some(())
}
