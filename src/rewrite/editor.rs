//! The edits that all stages share.
//!
//! A replaced value is not made an alias. Its uses are redirected when a stage
//! next visits them, or at the latest by [`Editor::settle`].

use crate::analysis::flow::Flow;
use crate::ir::algebra::{Simpler, may_fold_anew};
use crate::ir::control::{Edge, destinations, terminator};
use crate::ir::expr::{Expr, Operand, extension};
use crate::ir::width::Width;
use crate::journal::Journal;
use crate::tables::reset;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::immediates::Imm64;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, DataFlowGraph, Function, Inst, InstructionData, Opcode, Type,
    Value, ValueLabelAssignments,
};
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntitySet, SecondaryMap};
use smallvec::SmallVec;
use std::cell::Cell;
use std::slice;

type Replacements = SecondaryMap<Value, Cell<PackedOption<Value>>>;

/// What an editor keeps from one function to the next.
#[derive(Default)]
pub(crate) struct EditorState {
    pub flow: Flow,
    pub journal: Journal,
    replacements: Replacements,
    unfolded: EntitySet<Inst>,
}

pub(crate) struct Editor<'a> {
    pub func: &'a mut Function,
    /// Current after [`Editor::settle`], until an edge changes.
    pub flow: &'a mut Flow,
    pub journal: &'a mut Journal,
    /// Whether the back end gets the function next, with no e-graph in between.
    pub has_last_word: bool,
    replacements: &'a mut Replacements,
    /// Instructions that may fold, now that `settle` has changed their operands.
    pub unfolded: &'a mut EntitySet<Inst>,
    /// Some instruction may still use a replaced value.
    has_stale_uses: bool,
    has_stale_flow: bool,
    /// The last results of [`Editor::folded_constant`] that were new, newest first.
    recent_constants: [Option<(Width, u64, Inst)>; budget::RECENT_CONSTANTS],
}

impl<'a> Editor<'a> {
    pub fn new(func: &'a mut Function, state: &'a mut EditorState, has_last_word: bool) -> Self {
        let EditorState {
            flow,
            journal,
            replacements,
            unfolded,
        } = state;
        unfolded.clear();
        reset(replacements, func.dfg.num_values());
        let mut editor = Self {
            func,
            flow,
            journal,
            replacements,
            unfolded,
            has_last_word,
            has_stale_uses: false,
            has_stale_flow: true,
            recent_constants: [None; _],
        };
        editor.resolve_aliases();
        editor
    }

    pub fn resolve_aliases(&mut self) {
        let dfg = &self.func.dfg;
        let labelled = dfg
            .values_labels
            .iter()
            .flat_map(|labels| labels.keys().copied());
        let aliases: Vec<Value> = labelled
            .filter(|&value| dfg.value_is_alias(value))
            .collect();
        for alias in aliases {
            self.move_labels(alias, self.func.dfg.resolve_aliases(alias));
        }
        self.func.dfg.resolve_all_aliases();
    }

    /// Asks to rewrite `inst`. After a yes, the rewrite must be made.
    #[must_use]
    #[inline]
    pub fn allow(
        &mut self,
        inst: Inst,
        rewrite: Rewrite,
        why: impl FnOnce(&Function) -> String,
    ) -> bool {
        let func = &*self.func;
        self.journal.allow(func, inst, rewrite, || why(func))
    }

    /// Redirects every stale use, removes unreachable blocks, and brings
    /// `flow` up to date.
    pub fn settle(&mut self) {
        self.refresh_flow();
        if std::mem::take(&mut self.has_stale_uses) {
            let mut next_block = self.func.layout.entry_block();
            while let Some(block) = next_block {
                let mut next = self.func.layout.first_inst(block);
                while let Some(inst) = next {
                    if self.redirect(inst) && may_fold_anew(&self.func.dfg, inst) {
                        self.unfolded.insert(inst);
                    }
                    next = self.func.layout.next_inst(inst);
                }
                next_block = self.func.layout.next_block(block);
            }
        }
    }

    pub fn refresh_flow(&mut self) {
        if !std::mem::take(&mut self.has_stale_flow) {
            return;
        }
        self.flow.compute(self.func);
        let mut next = self.func.layout.entry_block();
        while let Some(block) = next {
            next = self.func.layout.next_block(block);
            if !self.flow.domtree.is_reachable(block) {
                // With or without fuel: it may use values that are gone.
                let last = terminator(self.func, block);
                let _ = self.allow(last, Rewrite::DeadBlock, |_| {
                    format!("{block} cannot be reached")
                });
                self.remove_block(block);
            }
        }
    }

    pub fn remove_block(&mut self, block: Block) {
        // Cranelift checks every jump table and exception table, used or not.
        if let Some(last) = self.func.layout.last_inst(block) {
            self.clear_tables(last);
        }
        self.func.layout.remove_block_and_insts(block);
    }

    fn clear_tables(&mut self, branch: Inst) {
        let dfg = &mut self.func.dfg;
        match dfg.insts[branch] {
            InstructionData::BranchTable { table, .. } => dfg.jump_tables[table].clear(),
            ref data => data
                .exception_table()
                .into_iter()
                .for_each(|table| dfg.exception_tables[table].clear()),
        }
    }

    pub fn edges_changed(&mut self) {
        self.has_stale_flow = true;
    }

    /// Declares that a walk has redirected every use.
    pub fn uses_are_current(&mut self) {
        self.has_stale_uses = false;
    }

    /// The value that now stands for `value`.
    #[inline]
    pub fn current(&self, value: Value) -> Value {
        current(self.replacements, value)
    }

    /// Points the operands of `inst` at current values. Says whether any changed.
    #[inline]
    pub fn redirect(&mut self, inst: Inst) -> bool {
        let mut changed = false;
        let replacements = &*self.replacements;
        map_operands(&mut self.func.dfg, inst, |old| {
            let new = current(replacements, old);
            changed |= new != old;
            new
        });
        changed
    }

    #[inline]
    pub fn map_operands(&mut self, inst: Inst, map: impl FnMut(Value) -> Value) {
        map_operands(&mut self.func.dfg, inst, map);
    }

    /// Lets replaced values be used again. No stale use may be left.
    pub fn forget_replacements(&mut self) {
        self.replacements.clear();
    }

    /// Has every use of `old` use `new`, which must dominate it.
    pub fn replace_value(&mut self, old: Value, new: Value) {
        let new = self.current(new);
        if old != new {
            self.replacements[old] = Cell::new(new.into());
            self.has_stale_uses = true;
            self.move_labels(old, new);
        }
    }

    /// Removes `inst` in favour of one value for each of its results.
    pub fn replace_inst(&mut self, inst: Inst, values: &[Value]) {
        for (index, &new) in values.iter().enumerate() {
            self.replace_value(self.func.dfg.inst_results(inst)[index], new);
        }
        self.func.layout.remove_inst(inst);
    }

    /// Removes `inst` in favour of `equal`.
    pub fn replace_by_inst(&mut self, inst: Inst, equal: Inst) {
        for index in 0..self.func.dfg.inst_results(inst).len() {
            let [old, new] = [inst, equal].map(|inst| self.func.dfg.inst_results(inst)[index]);
            self.replace_value(old, new);
        }
        self.func.layout.remove_inst(inst);
    }

    #[inline]
    pub fn move_labels(&mut self, old: Value, new: Value) {
        let Some(labels) = &mut self.func.dfg.values_labels else {
            return;
        };
        let starts = |assignments| match assignments {
            Some(ValueLabelAssignments::Starts(starts)) => starts,
            _ => Vec::new(),
        };
        let moved = match labels.get(&old) {
            Some(&ValueLabelAssignments::Alias { value, .. }) if value != new => {
                starts(labels.get(&value).cloned())
            }
            assignments => starts(assignments.cloned()),
        };
        if !moved.is_empty() {
            let mut all = starts(labels.remove(&new));
            all.extend(moved);
            labels.insert(new, ValueLabelAssignments::Starts(all));
            labels.insert(
                old,
                ValueLabelAssignments::Alias {
                    from: Default::default(),
                    value: new,
                },
            );
        }
    }

    /// Inserts an instruction before `next`, with the source location of `next`.
    pub fn insert(&mut self, next: Inst, data: InstructionData, ty: Type) -> Inst {
        let inst = self.func.dfg.make_inst(data);
        self.func.dfg.make_inst_results(inst, ty);
        self.func.layout.insert_inst(inst, next);
        self.copy_srcloc(next, inst);
        inst
    }

    /// A copy of `inst` with its source location, not yet in the layout.
    pub fn clone_inst(&mut self, inst: Inst) -> Inst {
        let copy = self.func.dfg.clone_inst(inst);
        self.copy_srcloc(inst, copy);
        copy
    }

    /// An empty block, placed after `previous`.
    pub fn add_block(&mut self, previous: Block) -> Block {
        let block = self.func.dfg.make_block();
        self.func.layout.insert_block_after(block, previous);
        self.edges_changed();
        block
    }

    pub fn append_jump(&mut self, block: Block, destination: BlockCall) {
        let jump = self.func.dfg.make_inst(InstructionData::Jump {
            opcode: Opcode::Jump,
            destination,
        });
        self.func.layout.append_inst(jump, block);
    }

    pub fn copy_srcloc(&mut self, from: Inst, to: Inst) {
        let srcloc = self.func.srclocs[from];
        if self.func.srclocs[to] != srcloc {
            self.func.srclocs[to] = srcloc;
        }
    }

    /// Computes `expr` just before `next`.
    pub fn compute(&mut self, next: Inst, width: Width, expr: Expr) -> Value {
        if let Expr::Just(Operand::Var(value)) = expr {
            return value;
        }
        let (data, ty) = self.encode(next, width, expr);
        let inst = self.insert(next, data, ty);
        self.func.dfg.first_result(inst)
    }

    pub fn constant(&mut self, next: Inst, width: Width, bits: u64) -> Value {
        self.compute(next, width, Expr::Just(Operand::Const(bits)))
    }

    /// Like [`Editor::constant`], but a run of folds in one block shares its
    /// constants, so that the function does not grow by one for each.
    pub fn folded_constant(&mut self, next: Inst, width: Width, bits: u64) -> Value {
        let layout = &self.func.layout;
        let is_usable = |&&(known_width, known_bits, inst): &&(Width, u64, Inst)| {
            (known_width, known_bits) == (width, bits)
                && layout.inst_block(inst) == layout.inst_block(next)
                && layout.pp_cmp(inst, next).is_lt()
        };
        if let Some(&(_, _, inst)) = self.recent_constants.iter().flatten().find(is_usable) {
            return self.func.dfg.first_result(inst);
        }
        let value = self.constant(next, width, bits);
        self.recent_constants.rotate_right(1);
        self.recent_constants[0] =
            Some((width, bits, self.func.dfg.value_def(value).unwrap_inst()));
        value
    }

    /// Has `inst` compute `simpler`, or replaces it if that is a constant or an existing value.
    /// Says whether `inst` is still there.
    pub fn recompute(&mut self, inst: Inst, width: Width, simpler: Simpler) -> bool {
        let expr = match simpler {
            Simpler::Plain(Expr::Just(operand)) => {
                let value = match operand {
                    Operand::Var(value) => value,
                    Operand::Const(bits) => self.folded_constant(inst, width, bits),
                };
                self.replace_inst(inst, &[value]);
                return false;
            }
            Simpler::Plain(expr) => expr,
            Simpler::Extended(sign, narrow, expr) => Expr::Unary(
                extension(sign),
                narrow,
                Operand::Var(self.compute(inst, narrow, expr)),
            ),
        };
        self.func.dfg.insts[inst] = self.encode(inst, width, expr).0;
        true
    }

    /// The instruction for `expr` and its controlling type. Its constants are
    /// inserted before `next`.
    fn encode(&mut self, next: Inst, width: Width, expr: Expr) -> (InstructionData, Type) {
        let mut value = |width, operand| self.compute(next, width, Expr::Just(operand));
        let data = match expr {
            Expr::Just(Operand::Const(bits)) => InstructionData::UnaryImm {
                opcode: Opcode::Iconst,
                imm: Imm64::new((bits & width.mask()) as i64),
            },
            Expr::Just(Operand::Var(_)) => unreachable!("an existing value needs no instruction"),
            Expr::Unary(opcode, from, a) => InstructionData::Unary {
                opcode,
                arg: value(from, a),
            },
            Expr::Binary(opcode, a, b) => InstructionData::Binary {
                opcode,
                args: [value(width, a), value(width, b)],
            },
            Expr::Compare(cond, from, a, b) => {
                let args = [value(from, a), value(from, b)];
                return (
                    InstructionData::IntCompare {
                        opcode: Opcode::Icmp,
                        cond,
                        args,
                    },
                    from.ty(),
                );
            }
            Expr::Select(c, a, b) => InstructionData::Ternary {
                opcode: Opcode::Select,
                args: [value(Width::W64, c), value(width, a), value(width, b)],
            },
        };
        (data, width.ty())
    }

    /// Turns `branch` into a jump along one of its edges.
    pub fn take_edge(&mut self, branch: Inst, index: u32) {
        let destination = destinations(&self.func.dfg, branch)[index as usize];
        self.clear_tables(branch);
        self.func.dfg.insts[branch] = InstructionData::Jump {
            opcode: Opcode::Jump,
            destination,
        };
        self.edges_changed();
    }

    /// Gives `edge` a new target and new arguments.
    pub fn set_edge(&mut self, edge: Edge, target: Block, args: &[BlockArg]) {
        let dfg = &mut self.func.stencil.dfg;
        let call = &mut dfg.insts[edge.branch]
            .branch_destination_mut(&mut dfg.jump_tables, &mut dfg.exception_tables)
            [edge.index as usize];
        self.has_stale_flow |= call.block(&dfg.value_lists) != target;
        // Two table entries may share one list, so this one is left as it is.
        *call = BlockCall::new(target, args.iter().copied(), &mut dfg.value_lists);
    }

    pub fn append_arg(&mut self, edge: Edge, value: Value) {
        let mut args = self.edge_args(edge);
        args.push(value.into());
        self.set_edge(
            edge,
            edge.call(&self.func.dfg).block(&self.func.dfg.value_lists),
            &args,
        );
    }

    pub fn edge_args(&self, edge: Edge) -> SmallVec<[BlockArg; 8]> {
        edge.args(&self.func.dfg).collect()
    }
}

/// Has `access`, a plain load or store, use the address `base + displacement`.
pub(super) fn set_address(dfg: &mut DataFlowGraph, access: Inst, base: Value, displacement: i32) {
    if let InstructionData::Load {
        arg: pointer,
        offset,
        ..
    }
    | InstructionData::Store {
        args: [_, pointer],
        offset,
        ..
    } = &mut dfg.insts[access]
    {
        (*pointer, *offset) = (base, displacement.into());
    }
}

#[inline]
fn current(replacements: &Replacements, mut value: Value) -> Value {
    while let Some(next) = replacements[value].get().expand() {
        // Halves the chain, so that no use walks a long one twice.
        if let Some(further) = replacements[next].get().expand() {
            replacements[value].set(further.into());
        }
        value = next;
    }
    value
}

#[inline]
fn map_operands(dfg: &mut DataFlowGraph, inst: Inst, mut map: impl FnMut(Value) -> Value) {
    let pool = &mut dfg.value_lists;
    let (args, calls) = match &mut dfg.insts[inst] {
        InstructionData::Jump { destination, .. } => (&mut [][..], slice::from_mut(destination)),
        InstructionData::Brif { arg, blocks, .. } => (slice::from_mut(arg), &mut blocks[..]),
        data if data.opcode().is_branch() => return dfg.map_inst_values(inst, map),
        data => (data.arguments_mut(pool), &mut [][..]),
    };
    for arg in args {
        *arg = map(*arg);
    }
    for call in calls {
        call.update_args(pool, |arg| arg.map_value(&mut map));
    }
}
