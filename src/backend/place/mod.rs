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
//! that dominates it, lifted out of loops. A slow value always leaves a loop, and
//! a quick one only if the loop is unlikely to call and has registers left. A pure
//! instruction gives the same result wherever its operands are available, so any
//! such point is correct.

mod calls;
mod lift;
mod mobility;
mod points;

use crate::analysis::loops::Loops;
use crate::editor::{Basis, Editor};
use crate::ir::control::{for_each_operand, terminator};
use crate::ir::expr::constant;
use crate::ir::target::{Rebuild, Sharing, Target};
use crate::tables::reset;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Inst, InstructionData, Opcode, Value};
use cranelift_entity::SecondaryMap;
use mobility::{Mobility, Span};
use points::Points;
use smallvec::SmallVec;

/// Uses that one copy serves.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Everywhere,
    Span(Span),
    Block(Span, Block),
    /// Those of a span in one case of a table, named by the first.
    Case(Inst),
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
    mobility: Mobility,
    points: Points,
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
struct Subject<'a> {
    inst: Inst,
    value: Value,
    rebuild: Rebuild,
    home: Block,
    target: Target,
    loops: &'a Loops,
}

impl Placer {
    pub fn run(&mut self, editor: &mut Editor, target: Target, lifts_loads: bool) {
        if lifts_loads {
            lift::run(editor);
            editor.settle();
        }
        let loops = editor.loops();
        self.mobility.compute(editor, &loops);
        self.points.start(&mut self.mobility.sites);
        reset(&mut self.latest_use, editor.func.dfg.num_values());
        self.uses.clear();
        self.lifted.clear();
        self.copy_depths.clear();
        let saved_registers = target.tuning().saved_registers;
        self.spare_registers = saved_registers.saturating_sub(self.mobility.values_across_calls);
        for index in (0..self.mobility.insts.len()).rev() {
            let inst = self.mobility.insts[index];
            if let &[value] = editor.func.dfg.inst_results(inst)
                && self.mobility.earliest(value).is_some()
            {
                let subject = Subject {
                    inst,
                    value,
                    rebuild: target.rebuild(&editor.func.dfg, inst),
                    home: self.points.block(inst),
                    target,
                    loops: &loops,
                };
                self.place(editor, subject);
            } else {
                self.note_uses(editor, inst);
            }
        }
        editor.release(self);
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

    fn place(&mut self, editor: &mut Editor, subject: Subject) {
        let mut users = std::mem::take(&mut self.users);
        self.group_users(editor, subject, &mut users);
        let mut groups = users.chunk_by(|a, b| a.0 == b.0);
        if let Some(first) = groups.next() {
            let mut point = self.choose_point(editor, subject, first);
            for group in groups {
                let other = self.choose_point(editor, subject, group);
                if !self.insert_copy(editor, subject, other, group) {
                    point = self.points.meet(editor, point, other);
                }
            }
            self.relocate(editor, subject, point);
            if first.len() < users.len() {
                self.note_copy(subject.inst, first);
            }
        } else {
            let mut edit = editor.edit(subject.inst, Rewrite::DeadInst, Basis::Nothing);
            edit.remove(subject.inst);
            if !edit.commit(|_| "its result is unused".into()) {
                self.note_uses(editor, subject.inst);
            }
        }
        self.users = users;
    }

    fn group_users(&mut self, editor: &Editor, subject: Subject, users: &mut Vec<(Group, Inst)>) {
        let target = subject.target;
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
            let span = self.points.span(user);
            let group = match sharing {
                _ if self.mobility.has_many_operands(user) => Group::Everywhere,
                // Otherwise every use would get its own copy of a whole chain.
                _ if self.copy_depths[user] >= budget::REBUILD_DEPTH && !operands.is_empty() => {
                    Group::Everywhere
                }
                _ if target.fuses(dfg, subject.inst, subject.value, user) => {
                    match dfg.insts[subject.inst] {
                        InstructionData::UnaryImm { .. } => Group::Immediate,
                        _ => Group::Fused(span, self.points.block(user)),
                    }
                }
                Sharing::Everywhere => Group::Everywhere,
                Sharing::WithinSpan => Group::Span(span),
                Sharing::WithinBlock => Group::Block(span, self.points.block(user)),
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
        for group in users.chunk_by_mut(|a, b| a.0 == b.0) {
            if matches!(group, [(Group::Span(_), _), _, ..]) {
                self.split_by_case(editor, subject, group);
            }
        }
    }

    /// Gives each case of a table in a loop its own copy, where one copy would run
    /// on every trip for the sake of a few.
    fn split_by_case(&self, editor: &Editor, subject: Subject, group: &mut [(Group, Inst)]) {
        let latest = self.latest_point(editor, group);
        let top = self.points.block(latest);
        if editor.func.dfg.insts[latest].opcode() != Opcode::BrTable
            || subject.loops.header(top).is_none()
            || group.iter().any(|&(_, user)| user == latest)
            || self.leave_loops(editor, subject, group[0].0, latest).0 != latest
        {
            return;
        }
        group.sort_unstable_by_key(|&(_, user)| (self.points.order(user), user));
        let share_case = |a: &(Group, Inst), b: &(Group, Inst)| {
            let [a, b] = [a.1, b.1].map(|user| self.points.block(user));
            editor.flow.common_dominator(a, b) != top
        };
        for case in group.chunk_by_mut(share_case) {
            let own = Group::Case(case[0].1);
            case.iter_mut().for_each(|user| user.0 = own);
        }
    }

    /// The latest point that comes before all of `group`.
    #[inline]
    fn latest_point(&self, editor: &Editor, group: &[(Group, Inst)]) -> Inst {
        let users = group[1..].iter().map(|&(_, user)| user);
        users.fold(group[0].1, |point, user| {
            self.points.meet(editor, point, user)
        })
    }

    /// The instruction before which the copy for `group` goes: the subject
    /// itself if that is to stay.
    fn choose_point(&mut self, editor: &Editor, subject: Subject, group: &[(Group, Inst)]) -> Inst {
        let (kind, latest) = (group[0].0, self.latest_point(editor, group));
        if matches!(kind, Group::Fused(..) | Group::Immediate) || subject.rebuild == Rebuild::Free {
            return latest;
        }
        let (point, left) = self.leave_loops(editor, subject, kind, latest);
        left.iter().for_each(|&header| self.lifted[header] += 1);
        let (func, block) = (&*editor.func, self.points.block(point));
        if kind != Group::Everywhere || !editor.flow.dominates(subject.home, block) {
            return point;
        }
        // Moving down frees one register, and may keep two operands alive for it.
        let args = func.dfg.inst_args(subject.inst).iter();
        let variables = args.filter(|&&arg| constant(&func.dfg, arg).is_none());
        if block != subject.home && variables.count() <= 1 {
            point
        } else {
            subject.inst
        }
    }

    /// `point`, or one outside the loops that it had better leave, with their headers.
    fn leave_loops(
        &self,
        editor: &Editor,
        subject: Subject,
        kind: Group,
        mut point: Inst,
    ) -> (Inst, SmallVec<[Block; budget::LOOPS_LEFT]>) {
        let (flow, mut left) = (&*editor.flow, SmallVec::new());
        for _ in 0..budget::LOOPS_LEFT {
            let Some(header) = subject.loops.header(self.points.block(point)) else {
                return (point, left);
            };
            let is_available = |&above: &Block| {
                let earliest = self.mobility.earliest(subject.value);
                earliest.is_some_and(|earliest| flow.dominates(earliest, above))
            };
            let Some(above) = flow.idom(header).filter(is_available) else {
                return (point, left);
            };
            let end = terminator(&editor.func, above);
            let stood_outside = flow.dominates(subject.home, above);
            let crosses_no_call = [point, terminator(&editor.func, header)]
                .iter()
                .all(|&inside| self.points.span(inside) == self.points.span(end));
            let has_room = self.lifted[header] < subject.target.tuning().lifts_per_loop;
            let lifts = match subject.rebuild {
                _ if stood_outside && kind == Group::Everywhere => true,
                _ if editor.func.layout.is_cold(self.points.block(point)) => false,
                Rebuild::Slow => true,
                Rebuild::SmallConstant => false,
                Rebuild::Reload => crosses_no_call,
                _ => crosses_no_call && (stood_outside || has_room),
            };
            if !lifts {
                return (point, left);
            }
            left.push(header);
            point = end;
        }
        (self.points.meet(editor, subject.inst, point), left)
    }

    /// Says whether `group` got a copy of its own before `point`.
    fn insert_copy(
        &mut self,
        editor: &mut Editor,
        subject: Subject,
        point: Inst,
        group: &[(Group, Inst)],
    ) -> bool {
        let Subject { inst, value, .. } = subject;
        if point == inst {
            return false;
        }
        let mut edit = editor.edit(inst, Rewrite::Rebuilt, Basis::Nothing);
        let copy = edit.schedule_copy(inst, point, self.points.root(point));
        for &(_, user) in group {
            edit.reroute(user, value, edit.func.dfg.first_result(copy));
        }
        let block = self.points.block(point);
        let is_done = edit
            .commit(|_| format!("computing {value} again in {block} is cheaper than keeping it"));
        if is_done {
            self.points.attach(copy, point);
            self.note_copy(copy, group);
            self.note_uses(editor, copy);
        }
        is_done
    }

    fn note_copy(&mut self, copy: Inst, group: &[(Group, Inst)]) {
        let deepest = group.iter().map(|&(_, user)| self.copy_depths[user]).max();
        self.copy_depths[copy] = deepest.unwrap_or(0).saturating_add(1);
    }

    fn relocate(&mut self, editor: &mut Editor, subject: Subject, point: Inst) {
        let Subject {
            inst, value, home, ..
        } = subject;
        let block = self.points.block(point);
        let is_there = point == inst || self.points.is_just_before(inst, point);
        // Users that were lifted need it above its home, with or without fuel.
        let must_rise = !editor.flow.dominates(home, block);
        let has_fuel = editor.journal.has_fuel();
        if !is_there && (must_rise || has_fuel) {
            let mut edit = editor.edit(inst, Rewrite::Moved, Basis::Nothing);
            edit.schedule(inst, point, self.points.root(point));
            let has_moved = match block != home && has_fuel {
                true => edit.commit(|_| format!("{value} is better computed in {block}")),
                false => edit.complete(),
            };
            debug_assert!(
                has_moved || !must_rise,
                "no user rises past the gate's ceiling"
            );
            if has_moved {
                self.points.attach(inst, point);
            }
        }
        self.note_uses(editor, inst);
    }
}
