//! Reuse or recompute: decides where each pure value is computed, and how many
//! times.
//!
//! ```text
//! v1 = iadd v0, 8                    call fn0(iadd v0, 8)
//! call fn0(v1)                  =>   call fn0(iadd v0, 8)
//! call fn0(v1)
//! ```
//!
//! Users are placed before their operands. A value's uses are cut into groups
//! by what it costs to rebuild; each group gets one copy, at the latest point
//! that dominates it, lifted out of loops that make no call. A pure instruction
//! gives the same result wherever its operands are available, so any such point
//! is correct.

use super::editor::Editor;
use crate::analysis::mobility::{Mobility, Span};
use crate::ir::control::{for_each_operand, terminator};
use crate::ir::expr::constant;
use crate::ir::target::{Rebuild, Sharing, Target};
use crate::tables::reset;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Inst, InstructionData, Value};
use cranelift_entity::SecondaryMap;

/// Uses that one copy serves.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Everywhere,
    Span(Span),
    Block(Span, Block),
    Alone(Inst),
    /// Users that take a constant as an immediate, so that it costs nothing anywhere.
    Immediate,
    /// Users that absorb the value. Their copy takes no register, and is shared
    /// because the back end fuses a load with a store only at one address value.
    Fused(Span, Block),
}

#[derive(Clone, Copy)]
struct Use {
    user: Inst,
    /// The value's previous use, as an index plus one.
    previous: u32,
}

#[derive(Default)]
pub(crate) struct Placer {
    pub mobility: Mobility,
    /// Each value's latest entry in `uses`, plus one.
    latest_use: SecondaryMap<Value, u32>,
    uses: Vec<Use>,
    users: Vec<(Group, Inst)>,
    /// Callee-saved registers that are likely to be free.
    spare_registers: u32,
    /// How many values have been lifted out of each loop, by its header.
    lifted: SecondaryMap<Block, u32>,
    /// For each instruction, how many levels of copies it ends.
    copy_depths: SecondaryMap<Inst, u8>,
}

/// The value being placed.
#[derive(Clone, Copy)]
struct Subject {
    inst: Inst,
    value: Value,
    rebuild: Rebuild,
    /// Where it stood: its block and the instruction after it.
    home: Block,
    next: Inst,
}

/// What the caller allows.
#[derive(Clone, Copy)]
pub(crate) struct Placement {
    pub target: Target,
    pub leaves_loops: bool,
}

impl Placer {
    pub fn run(&mut self, editor: &mut Editor, placement: Placement) {
        reset(&mut self.latest_use, editor.func.dfg.num_values());
        self.uses.clear();
        self.lifted.clear();
        self.copy_depths.clear();
        self.spare_registers = placement
            .target
            .tuning()
            .saved_registers
            .saturating_sub(self.mobility.values_across_calls);
        for index in (0..self.mobility.insts.len()).rev() {
            let inst = self.mobility.insts[index];
            let layout = &editor.func.layout;
            if let &[value] = editor.func.dfg.inst_results(inst)
                && self.mobility.earliest(value).is_some()
                && let (Some(home), Some(next)) = (layout.inst_block(inst), layout.next_inst(inst))
            {
                let rebuild = placement.target.rebuild(&editor.func.dfg, inst);
                self.place(
                    editor,
                    placement,
                    Subject {
                        inst,
                        value,
                        rebuild,
                        home,
                        next,
                    },
                );
            } else {
                self.note_uses(editor, inst);
            }
        }
    }

    #[inline]
    fn note_uses(&mut self, editor: &Editor, user: Inst) {
        for_each_operand(&editor.func.dfg, user, |value| {
            let latest = &mut self.latest_use[value];
            if *latest == 0 || self.uses[*latest as usize - 1].user != user {
                self.uses.push(Use {
                    user,
                    previous: *latest,
                });
                *latest = self.uses.len() as u32;
            }
        });
    }

    fn place(&mut self, editor: &mut Editor, placement: Placement, subject: Subject) {
        let Subject { inst, value, .. } = subject;
        let mut users = std::mem::take(&mut self.users);
        self.group_users(editor, placement.target, subject, &mut users);
        let mut groups = users.chunk_by(|a, b| a.0 == b.0);
        match groups.next() {
            None if editor.allow(inst, Rewrite::DeadInst, |_| "its result is unused".into()) => {
                editor.func.layout.remove_inst(inst)
            }
            None => self.note_uses(editor, inst),
            Some(first) => {
                let mut point = self.choose_point(editor, placement, subject, first);
                for group in groups {
                    let other = self.choose_point(editor, placement, subject, group);
                    let block = block_of(editor, other);
                    if editor.allow(inst, Rewrite::Rebuilt, |_| {
                        format!("computing {value} again in {block} is cheaper than keeping it")
                    }) {
                        self.insert_copy(editor, subject, other, group);
                    } else {
                        point = meet(editor, point, other);
                    }
                }
                self.relocate(editor, subject, point);
                if first.len() < users.len() {
                    self.note_copy(inst, first);
                }
            }
        }
        self.users = users;
    }

    fn group_users(
        &mut self,
        editor: &Editor,
        target: Target,
        subject: Subject,
        users: &mut Vec<(Group, Inst)>,
    ) {
        let dfg = &editor.func.dfg;
        let operands = dfg.inst_args(subject.inst);
        let mut sharing = target.tuning().sharing(subject.rebuild);
        // Rebuilding from an operand that has no other use keeps that alive instead.
        let frees_nothing = |&arg: &Value| self.mobility.is_fixed_with_one_use(arg);
        if matches!(subject.rebuild, Rebuild::Extension | Rebuild::Offset)
            && operands.iter().any(frees_nothing)
        {
            sharing = Sharing::Everywhere;
        }
        users.clear();
        let mut link = self.latest_use[subject.value];
        while link != 0 {
            let Use { user, previous } = self.uses[link as usize - 1];
            link = previous;
            let span = self.mobility.spans[user];
            let group = match sharing {
                _ if self.mobility.has_many_operands(user) => Group::Everywhere,
                // Otherwise every use would get its own copy of a whole chain.
                _ if self.copy_depths[user] >= budget::REBUILD_DEPTH && !operands.is_empty() => {
                    Group::Everywhere
                }
                _ if target.fuses(dfg, subject.inst, subject.value, user) => {
                    match dfg.insts[subject.inst] {
                        InstructionData::UnaryImm { .. } => Group::Immediate,
                        _ => Group::Fused(span, block_of(editor, user)),
                    }
                }
                Sharing::Everywhere => Group::Everywhere,
                Sharing::WithinSpan => Group::Span(span),
                Sharing::WithinBlock => Group::Block(span, block_of(editor, user)),
                Sharing::Never => Group::Alone(user),
            };
            users.push((group, user));
        }
        users.sort_unstable();
        if subject.rebuild == Rebuild::Reload
            && self.spare_registers > 0
            && users.chunk_by(|a, b| a.0 == b.0).count() >= budget::RELOADS_PER_SAVED_REGISTER
        {
            self.spare_registers -= 1;
            users.iter_mut().for_each(|user| user.0 = Group::Everywhere);
        }
    }

    /// The instruction before which the copy for `group` goes.
    fn choose_point(
        &mut self,
        editor: &Editor,
        placement: Placement,
        subject: Subject,
        group: &[(Group, Inst)],
    ) -> Inst {
        let (kind, first) = group[0];
        let latest = group[1..]
            .iter()
            .fold(first, |point, &(_, user)| meet(editor, point, user));
        if matches!(kind, Group::Fused(..) | Group::Immediate) || subject.rebuild == Rebuild::Free {
            return latest;
        }
        let point = self.leave_loops(editor, placement, subject, kind, latest);
        let (func, block) = (&*editor.func, block_of(editor, point));
        if kind != Group::Everywhere || !editor.flow.dominates(subject.home, block) {
            return point;
        }
        // Moving down frees one register, and may keep two operands alive for it.
        let variables = func
            .dfg
            .inst_args(subject.inst)
            .iter()
            .filter(|&&arg| constant(&func.dfg, arg).is_none());
        if block != subject.home && variables.count() <= 1 {
            point
        } else {
            meet(editor, subject.next, point)
        }
    }

    fn leave_loops(
        &mut self,
        editor: &Editor,
        placement: Placement,
        subject: Subject,
        kind: Group,
        mut point: Inst,
    ) -> Inst {
        let (flow, spans) = (&*editor.flow, &self.mobility.spans);
        for _ in 0..budget::LOOPS_LEFT {
            let Some(header) = self.mobility.loop_header(block_of(editor, point)) else {
                return point;
            };
            let is_available = |&above: &Block| {
                self.mobility
                    .earliest(subject.value)
                    .is_some_and(|earliest| flow.dominates(earliest, above))
            };
            let Some(above) = flow.idom(header).filter(is_available) else {
                return point;
            };
            let end = terminator(editor.func, above);
            let stood_outside = flow.dominates(subject.home, above);
            let crosses_no_call =
                spans[end] == spans[point] && spans[end] == spans[terminator(editor.func, header)];
            let may_lift = placement.leaves_loops
                && self.lifted[header] < placement.target.tuning().lifts_per_loop;
            let lifts = match subject.rebuild {
                _ if stood_outside && kind == Group::Everywhere => true,
                Rebuild::SmallConstant => false,
                Rebuild::Reload => crosses_no_call && (stood_outside || placement.leaves_loops),
                _ => crosses_no_call && (stood_outside || may_lift),
            };
            if !lifts {
                return point;
            }
            self.lifted[header] += 1;
            point = end;
        }
        meet(editor, subject.next, point)
    }

    fn insert_copy(
        &mut self,
        editor: &mut Editor,
        subject: Subject,
        point: Inst,
        group: &[(Group, Inst)],
    ) {
        let copy = editor.clone_inst(subject.inst);
        let new = editor.func.dfg.first_result(copy);
        for &(_, user) in group {
            editor.map_operands(user, |old| if old == subject.value { new } else { old });
        }
        editor.func.layout.insert_inst(copy, point);
        self.mobility.spans[copy] = self.mobility.spans[point];
        self.note_copy(copy, group);
        self.note_uses(editor, copy);
    }

    fn note_copy(&mut self, copy: Inst, group: &[(Group, Inst)]) {
        let deepest = group.iter().map(|&(_, user)| self.copy_depths[user]).max();
        self.copy_depths[copy] = deepest.unwrap_or(0).saturating_add(1);
    }

    fn relocate(&mut self, editor: &mut Editor, subject: Subject, mut point: Inst) {
        let Subject {
            inst,
            value,
            home,
            next,
            ..
        } = subject;
        let block = block_of(editor, point);
        let why = |_: &_| format!("{value} is better computed in {block}");
        if (block != home || !editor.journal.has_fuel()) && !editor.allow(inst, Rewrite::Moved, why)
        {
            // Without fuel it moves only as far as users that were lifted need.
            point = meet(editor, next, point);
        }
        if point != next {
            editor.func.layout.remove_inst(inst);
            editor.func.layout.insert_inst(inst, point);
            self.mobility.spans[inst] = self.mobility.spans[point];
        }
        self.note_uses(editor, inst);
    }
}

#[inline]
fn block_of(editor: &Editor, inst: Inst) -> Block {
    editor
        .func
        .layout
        .inst_block(inst)
        .expect("users and points are in the layout")
}

/// The latest instruction that dominates both, or is one of them.
#[inline]
fn meet(editor: &Editor, a: Inst, b: Inst) -> Inst {
    let (first, second) = (block_of(editor, a), block_of(editor, b));
    if first == second {
        return if editor.func.layout.pp_cmp(a, b).is_le() {
            a
        } else {
            b
        };
    }
    match editor.flow.common_dominator(first, second) {
        block if block == first => a,
        block if block == second => b,
        block => terminator(editor.func, block),
    }
}
