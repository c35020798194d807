//! The only code that can change a function.
//!
//! A stage reads the function, drafts an [`Edit`] and commits it. The [`gate`]
//! takes or refuses each edit whole, and the editor then marks the analyses that
//! it made stale.
//!
//! A replaced value is not made an alias. Its uses are redirected when a stage
//! next visits them, or at the latest by [`Editor::settle`].

mod accesses;
mod analyses;
mod apply;
mod draft;
mod edit;
mod gate;
mod labels;
mod plans;
mod readonly;
mod schedule;
mod step;

use crate::algebra::may_fold_anew;
use crate::analysis::flow::Flow;
use crate::ir::callees::Callees;
use crate::ir::control::{map_operands, terminator};
use crate::ir::survey::Survey;
use crate::ir::target::Target;
use crate::ir::width::Width;
use crate::journal::Journal;
use crate::{Goal, Options, Rewrite, budget};
pub(crate) use accesses::Address;
use analyses::Analyses;
use cranelift_codegen::ir::{Endianness, Function, Inst, Value};
use cranelift_codegen::isa::TargetIsa;
use cranelift_entity::packed_option::PackedOption;
use cranelift_entity::{EntitySet, SecondaryMap};
pub(crate) use edit::Edit;
use gate::Gate;
pub(crate) use plans::Drafts;
pub(crate) use readonly::withdraw_false_promises;
use schedule::Schedule;
use std::cell::Cell;
use std::ops::Deref;
pub(crate) use step::{Basis, Step};

/// What the embedder's target and flags say.
#[derive(Clone, Copy)]
pub(crate) struct Setting {
    /// The back end that gets the function next, with no e-graph in between.
    pub target: Option<Target>,
    pub native_order: Option<Endianness>,
    pub goal: Goal,
    pub leaves_loops: bool,
    pub analyzes_aliases: bool,
    /// Whether to log each step, and to check each cached analysis.
    pub verifies: bool,
}

impl Setting {
    pub fn new(isa: Option<&dyn TargetIsa>, options: &Options) -> Self {
        Self {
            target: isa.map(|isa| Target::of(isa.triple().architecture)),
            native_order: isa.map(|isa| isa.endianness()),
            leaves_loops: isa.is_none_or(|isa| crate::release::allows_licm(isa.flags())),
            analyzes_aliases: isa.is_none_or(|isa| isa.flags().enable_alias_analysis()),
            goal: options.goal,
            verifies: options.verify,
        }
    }
}

/// What stages may read, and only the editor may change.
pub(crate) struct ReadOnly<'a, T>(&'a mut T);

impl<T> Deref for ReadOnly<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.0
    }
}

#[derive(Default)]
struct Replacements(SecondaryMap<Value, Cell<PackedOption<Value>>>);

impl Replacements {
    #[inline]
    fn current(&self, mut value: Value) -> Value {
        while let Some(next) = self.0[value].get().expand() {
            // Halves the chain, so that no use walks a long one twice.
            if let Some(further) = self.0[next].get().expand() {
                self.0[value].set(further.into());
            }
            value = next;
        }
        value
    }
}

/// What an editor keeps from one function to the next.
#[derive(Default)]
pub(crate) struct EditorState {
    pub journal: Journal,
    flow: Flow,
    books: Books,
}

/// The editor's own records.
#[derive(Default)]
struct Books {
    analyses: Analyses,
    gate: Gate,
    schedule: Schedule,
    replacements: Replacements,
    /// The steps of the edit being drafted.
    steps: Vec<Step>,
    /// Branches that become jumps at the next `settle`, each with its edge.
    decided: Vec<(Inst, u32)>,
    unfolded: EntitySet<Inst>,
    log: Vec<(Basis, Step)>,
}

pub(crate) struct Editor<'a> {
    pub func: ReadOnly<'a, Function>,
    /// The edges as they were at the last [`Editor::settle`].
    pub flow: ReadOnly<'a, Flow>,
    pub journal: &'a mut Journal,
    pub setting: Setting,
    pub survey: Survey,
    pub callees: Callees,
    books: &'a mut Books,
    /// Some instruction may still use a replaced value.
    has_stale_uses: bool,
    has_stale_flow: bool,
    edits: u64,
    /// The last results of [`Edit::folded_constant`] that were new, newest first.
    recent_constants: [Option<(Width, u64, Inst)>; budget::RECENT_CONSTANTS],
}

impl<'a> Editor<'a> {
    pub fn new(
        func: &'a mut Function,
        state: &'a mut EditorState,
        setting: Setting,
        survey: Survey,
        callees: Callees,
    ) -> Self {
        let books = &mut state.books;
        books.analyses.start();
        books.unfolded.clear();
        books.decided.clear();
        books.log.clear();
        books.replacements.0.clear();
        labels::resolve_aliases(&mut func.dfg);
        let mut editor = Self {
            func: ReadOnly(func),
            flow: ReadOnly(&mut state.flow),
            journal: &mut state.journal,
            setting,
            survey,
            callees,
            books,
            has_stale_uses: false,
            has_stale_flow: true,
            edits: 0,
            recent_constants: [None; _],
        };
        editor.refresh_flow();
        editor.open_gate();
        editor.settle();
        editor
    }

    /// Completes all edits: redirects every stale use, removes unreachable
    /// blocks, and brings `flow` and the gate up to date.
    pub fn settle(&mut self) {
        self.settle_function();
        self.refresh_gate();
    }

    /// Settles, and forgets what replaced what. A replaced parameter that is not
    /// swept is then a value like any other, which a later stage may come to use.
    pub fn end_stage(&mut self) {
        self.settle();
        self.books.replacements.0.clear();
    }

    fn settle_function(&mut self) {
        self.books.schedule.apply(&mut self.func.0.layout);
        while let Some((branch, index)) = self.books.decided.pop() {
            self.take_edge(branch, index);
        }
        self.refresh_flow();
        if self.has_stale_uses {
            for index in 0..self.flow.rpo.len() {
                let mut next = self.func.layout.first_inst(self.flow.rpo[index]);
                while let Some(inst) = next {
                    if self.redirect(inst) && may_fold_anew(&self.func.dfg, inst) {
                        self.books.unfolded.insert(inst);
                    }
                    next = self.func.layout.next_inst(inst);
                }
            }
            self.has_stale_uses = false;
        }
    }

    fn refresh_flow(&mut self) {
        if !std::mem::take(&mut self.has_stale_flow) {
            return;
        }
        self.flow.0.compute(&self.func);
        let mut next = self.func.layout.entry_block();
        while let Some(block) = next {
            next = self.func.layout.next_block(block);
            if !self.flow.is_reachable(block) {
                // With or without fuel: it may use values that are gone.
                let last = terminator(&self.func, block);
                self.count(last, Rewrite::DeadBlock, |_| {
                    format!("{block} cannot be reached")
                });
                self.clear_tables(last);
                self.func.0.layout.remove_block_and_insts(block);
            }
        }
    }

    /// Counts a rewrite that is part of another edit, if there is fuel for it.
    pub fn count(&mut self, inst: Inst, rewrite: Rewrite, why: impl FnOnce(&Function) -> String) {
        let func = &*self.func;
        let _ = self.journal.allow(func, inst, rewrite, || why(func));
    }

    /// Notes why `inst`, which looked redundant, has to stay.
    #[inline]
    pub fn keep(&mut self, inst: Inst, why: impl FnOnce(&Function) -> String) {
        let func = &*self.func;
        self.journal.keep(func, inst, || why(func));
    }

    /// Whether a trap or a call at `inst` may be reported in the place of `other`.
    pub fn may_stand_for(&self, inst: Inst, other: Inst) -> bool {
        self.setting.goal == Goal::Size || self.func.srclocs[inst] == self.func.srclocs[other]
    }

    /// How many edits have been applied.
    #[inline]
    pub fn edits(&self) -> u64 {
        self.edits
    }

    /// Declares that a walk has redirected every use.
    pub fn uses_are_current(&mut self) {
        self.has_stale_uses = false;
    }

    /// The value that now stands for `value`.
    #[inline]
    pub fn current(&self, value: Value) -> Value {
        self.books.replacements.current(value)
    }

    /// Points the operands of `inst` at current values. Says whether any changed.
    #[inline]
    pub fn redirect(&mut self, inst: Inst) -> bool {
        let mut changed = false;
        if self.has_stale_uses {
            let replacements = &self.books.replacements;
            map_operands(&mut self.func.0.dfg, inst, |old| {
                let new = replacements.current(old);
                changed |= new != old;
                new
            });
        }
        changed
    }

    /// Whether `inst` may fold, now that it is new or has new operands.
    #[inline]
    pub fn is_unfolded(&self, inst: Inst) -> bool {
        self.books.unfolded.contains(inst)
    }

    /// Declares that the early rules have been tried on every instruction.
    pub fn all_are_folded(&mut self) {
        self.books.unfolded.clear();
    }

    /// The steps applied since the last call, if the setting verifies.
    pub fn take_log(&mut self) -> Vec<(Basis, Step)> {
        std::mem::take(&mut self.books.log)
    }
}
