//! Reduces a failing case, by greedy edits that keep it valid and failing.

use super::case::{Case, instructions};
use super::check::verify;
use clif_gvn::Stage;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{
    Block, BlockArg, Function, Inst, InstBuilder, Opcode, Value, ValueDef, types,
};

#[derive(Clone, Copy)]
enum Edit {
    KeepInput(usize),
    Disable(Stage),
    DropFuel,
    DropUnreachable,
    ResolveAliases,
    /// Replaces a terminator by a return of the last two `i64` arguments.
    Return(Inst),
    /// Replaces a branch by a jump along one of its edges.
    Follow(Inst, usize),
    /// Appends a block to the one that jumps to it.
    Join(Inst),
    Remove(Inst),
    /// Replaces the first value by the second, and removes its definition.
    Replace(Value, Value),
    DropParam(Value),
}

/// The smallest case found from `case` for which `fails` still holds.
pub fn shrink(mut case: Case, mut fails: impl FnMut(&Case) -> bool) -> Case {
    loop {
        let mut progress = false;
        for edit in edits(&case) {
            let mut smaller = case.clone();
            if apply(edit, &mut smaller).is_some() && is_valid(&smaller.func) && fails(&smaller) {
                case = smaller;
                progress = true;
            }
        }
        if !progress {
            return case;
        }
    }
}

/// The verifier lets unreachable code use values that nothing defines.
fn is_valid(func: &Function) -> bool {
    let mut used = instructions(func)
        .into_iter()
        .flat_map(|i| func.dfg.inst_values(i));
    used.all(|value| is_defined(func, func.dfg.resolve_aliases(value))) && verify(func).is_ok()
}

fn is_defined(func: &Function, value: Value) -> bool {
    func.dfg.value_is_attached(value)
        && match func.dfg.value_def(value) {
            ValueDef::Result(inst, _) => func.layout.inst_block(inst).is_some(),
            ValueDef::Param(block, _) => func.layout.is_block_inserted(block),
            ValueDef::Union(..) => false,
        }
}

/// The edits worth trying, the most drastic first.
fn edits(case: &Case) -> Vec<Edit> {
    let dfg = &case.func.dfg;
    let layout = &case.func.layout;
    let mut edits: Vec<Edit> = (0..case.inputs.len()).map(Edit::KeepInput).collect();
    edits.extend([Edit::DropFuel, Edit::ResolveAliases, Edit::DropUnreachable]);
    for inst in layout.blocks().filter_map(|block| layout.last_inst(block)) {
        let edges = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        edits.push(Edit::Return(inst));
        edits.extend((0..edges.len()).map(|edge| Edit::Follow(inst, edge)));
        edits.push(Edit::Join(inst));
    }
    let numbers = &dfg.block_params(layout.entry_block().unwrap())[2..];
    for inst in instructions(&case.func).into_iter().rev() {
        edits.push(Edit::Remove(inst));
        if let [result] = *dfg.inst_results(inst) {
            let stand_ins = dfg.inst_args(inst).iter().chain(numbers);
            edits.extend(stand_ins.map(|&value| Edit::Replace(result, value)));
        }
    }
    for block in layout.blocks().skip(1) {
        edits.extend(dfg.block_params(block).iter().map(|&p| Edit::DropParam(p)));
    }
    edits.extend(Stage::ALL.iter().copied().map(Edit::Disable));
    edits
}

/// Gives `None` if the edit changes nothing, or no longer applies.
fn apply(edit: Edit, case: &mut Case) -> Option<()> {
    let func = &mut case.func;
    match edit {
        Edit::KeepInput(index) if case.inputs.len() > 1 => {
            case.inputs = vec![case.inputs.get(index)?.clone()];
        }
        Edit::Disable(stage) if !case.options.disabled.contains(&stage) => {
            case.options.disabled.push(stage);
        }
        Edit::KeepInput(_) | Edit::Disable(_) => return None,
        Edit::DropFuel => _ = case.options.fuel.take()?,
        Edit::DropUnreachable => drop_unreachable(func)?,
        Edit::ResolveAliases => {
            let mut used = instructions(func)
                .into_iter()
                .flat_map(|i| func.dfg.inst_values(i));
            used.find(|&value| func.dfg.value_is_alias(value))?;
            drop(used);
            func.dfg.resolve_all_aliases();
        }
        Edit::Return(inst) => return_early(func, inst)?,
        Edit::Follow(inst, edge) => follow(func, inst, edge)?,
        Edit::Join(inst) => join(func, inst)?,
        Edit::Remove(inst) => {
            func.layout.inst_block(inst)?;
            (!func.dfg.insts[inst].opcode().is_terminator()).then_some(())?;
            func.layout.remove_inst(inst);
        }
        Edit::Replace(old, new) => {
            (is_defined(func, old) && func.dfg.value_type(old) == func.dfg.value_type(new))
                .then_some(())?;
            let definition = func.dfg.value_def(old).inst()?;
            func.layout.remove_inst(definition);
            substitute(func, old, new);
        }
        Edit::DropParam(param) => drop_param(func, param)?,
    }
    Some(())
}

fn substitute(func: &mut Function, old: Value, new: Value) {
    for inst in instructions(func) {
        func.dfg
            .map_inst_values(inst, |value| if value == old { new } else { value });
    }
}

fn drop_unreachable(func: &mut Function) -> Option<()> {
    let tree = DominatorTree::with_function(func, &ControlFlowGraph::with_function(func));
    let dead: Vec<Block> = func
        .layout
        .blocks()
        .filter(|&b| !tree.is_reachable(b))
        .collect();
    for &block in &dead {
        func.layout.remove_block_and_insts(block);
    }
    dead.first().map(drop)
}

fn return_early(func: &mut Function, inst: Inst) -> Option<()> {
    func.layout.inst_block(inst)?;
    func.dfg.insts[inst].opcode().is_branch().then_some(())?;
    let params = func
        .dfg
        .block_params(func.layout.entry_block()?)
        .iter()
        .copied();
    let wide = params.filter(|&param| func.dfg.value_type(param) == types::I64);
    let results: Vec<Value> = wide.rev().take(2).collect();
    FuncCursor::new(func).at_inst(inst).ins().return_(&results);
    func.layout.remove_inst(inst);
    drop_unreachable(func);
    Some(())
}

fn edge_of(func: &Function, inst: Inst, index: usize) -> Option<(Block, Vec<BlockArg>)> {
    let dfg = &func.dfg;
    func.layout.inst_block(inst)?;
    let edges = dfg.insts[inst].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
    let edge = edges.get(index)?;
    let args: Vec<BlockArg> = edge.args(&dfg.value_lists).collect();
    let plain = args.iter().all(|arg| arg.as_value().is_some());
    plain.then(|| (edge.block(&dfg.value_lists), args))
}

fn follow(func: &mut Function, inst: Inst, edge: usize) -> Option<()> {
    (func.dfg.insts[inst].opcode() != Opcode::Jump).then_some(())?;
    let (block, args) = edge_of(func, inst, edge)?;
    FuncCursor::new(func).at_inst(inst).ins().jump(block, &args);
    func.layout.remove_inst(inst);
    drop_unreachable(func);
    Some(())
}

fn join(func: &mut Function, jump: Inst) -> Option<()> {
    (func.dfg.insts[jump].opcode() == Opcode::Jump).then_some(())?;
    let (next, args) = edge_of(func, jump, 0)?;
    let block = func.layout.inst_block(jump)?;
    let entries = ControlFlowGraph::with_function(func)
        .pred_iter(next)
        .count();
    (entries == 1 && next != block).then_some(())?;
    func.layout.remove_inst(jump);
    while let Some(inst) = func.layout.first_inst(next) {
        func.layout.remove_inst(inst);
        func.layout.append_inst(inst, block);
    }
    func.layout.remove_block(next);
    for (param, arg) in func.dfg.block_params(next).to_vec().into_iter().zip(args) {
        substitute(func, param, arg.as_value()?);
    }
    Some(())
}

/// Removes `param`. Its uses get the first other value that is passed for it.
fn drop_param(func: &mut Function, param: Value) -> Option<()> {
    is_defined(func, param).then_some(())?;
    let ValueDef::Param(block, index) = func.dfg.value_def(param) else {
        return None;
    };
    let mut stand_in = None;
    for inst in instructions(func) {
        let dfg = &mut func.dfg;
        let edges =
            dfg.insts[inst].branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables);
        for edge in edges {
            if edge.block(&dfg.value_lists) == block {
                let passed = edge.args(&dfg.value_lists).nth(index)?.as_value();
                stand_in = stand_in.or(passed.filter(|&value| value != param));
                edge.remove(index, &mut dfg.value_lists);
            }
        }
    }
    func.dfg.remove_block_param(param);
    substitute(func, param, stand_in.unwrap_or(param));
    Some(())
}
