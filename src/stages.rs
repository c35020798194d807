//! The stages, in the order that they run.

use crate::analysis::inputs::ParamInputs;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::slots::Slots;
use crate::analysis::numbering::Numbering;
use crate::analysis::optimistic::Optimistic;
use crate::analysis::speculation::Shielded;
use crate::analysis::uses::Uses;
use crate::ir::survey::Survey;
use crate::ir::target::Target;
use crate::rewrite::editor::{Editor, EditorState};
use crate::rewrite::hoist::Hoister;
use crate::rewrite::merge::Merger;
use crate::rewrite::paths::{Forwarding, PathState, Setting};
use crate::rewrite::place::{Placement, Placer};
use crate::rewrite::sweep::Sweeper;
use crate::rewrite::tune::Widener;
use crate::rewrite::{
    branches, dead_stores, egraph, fold, lift, params, paths, redundant, thread, tune,
};
use crate::verify::verify;
use crate::{Goal, Options, Rewrite, Stage, budget};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::OptLevel;
use cranelift_codegen::{CodegenResult, Context};

/// The analyses and scratch space of every stage.
#[derive(Default)]
pub(crate) struct Stages {
    egraph: Option<Box<Context>>,
    slots: Slots,
    clobbers: Clobbers,
    clobbers_date_from: u64,
    inputs: ParamInputs,
    uses: Uses,
    numbering: Numbering,
    class_leaders: redundant::Leaders,
    optimistic: Optimistic,
    number_leaders: params::Leaders,
    shielded: Shielded,
    paths: PathState,
    sweeper: Sweeper,
    hoister: Hoister,
    merger: Merger,
    widener: Widener,
    placer: Placer,
}

/// The back end that gets the function next.
pub(crate) struct BackEnd<'a> {
    pub isa: &'a dyn TargetIsa,
    pub ctrl_plane: &'a mut ControlPlane,
}

/// One function on its way through the stages.
struct Job<'a> {
    editor: Editor<'a>,
    options: &'a Options,
    isa: Option<&'a dyn TargetIsa>,
    survey: Survey,
}

impl Stages {
    /// With no `back_end`, runs only the stages that an e-graph would not undo.
    pub fn run(
        &mut self,
        func: &mut Function,
        state: &mut EditorState,
        options: &Options,
        back_end: Option<BackEnd>,
    ) -> CodegenResult<()> {
        let isa = back_end.as_ref().map(|back_end| back_end.isa);
        let survey = Survey::of(func);
        if func.layout.entry_block().is_none() || survey.names_handlers || !state.journal.has_fuel()
        {
            return Ok(());
        }
        let editor = Editor::new(func, state, isa.is_some());
        let mut job = Job {
            editor,
            options,
            isa,
            survey,
        };
        job.editor.settle();
        self.clobbers.forget_writes();

        if let Some(BackEnd { isa, ctrl_plane }) = back_end
            && isa.flags().opt_level() != OptLevel::None
            && egraph::is_wanted(job.editor.func, survey)
            && job.is_on(Stage::Egraph)
        {
            egraph::run(
                &mut job.editor,
                self.egraph.get_or_insert_with(|| Context::new().into()),
                isa,
                ctrl_plane,
            )?;
            job.finish(Stage::Egraph)?;
        }

        job.stage(Stage::Fold, |job| fold::run(&mut job.editor))?;
        job.stage(Stage::Number, |job| self.number(job))?;
        job.stage(Stage::Optimistic, |job| self.number_optimistically(job))?;
        self.follow_paths(&mut job)?;
        if job.editor.journal.stats.count(Rewrite::LoadJoined) > 0 {
            // Variables that lived in memory are now parameters, to be numbered.
            job.stage(Stage::Optimistic, |job| self.number_optimistically(job))?;
            self.follow_paths(&mut job)?;
        }
        job.stage(Stage::Sweep, |job| self.sweep(job))?;
        job.stage(Stage::Memory, |job| self.remove_dead_stores(job))?;

        job.stage(Stage::Thread, |job| self.thread(job))?;
        job.stage(Stage::Hoist, |job| {
            self.hoister.run(&mut job.editor, options.goal)
        })?;
        if options.goal == Goal::Size {
            job.stage(Stage::Merge, |job| self.merge(job))?;
            // Under this goal, hoisting and merging move stores and calls.
            self.clobbers.forget_writes();
        }

        if let Some(isa) = isa {
            let target = Target::of(isa.triple().architecture);
            job.stage(Stage::Branches, |job| branches::run(&mut job.editor))?;
            job.stage(Stage::Tune, |job| self.tune(job, target))?;
            job.stage(Stage::Place, |job| {
                self.place(
                    job,
                    Placement {
                        target,
                        leaves_loops: isa.flags().enable_licm(),
                    },
                )
            })?;
        }
        Ok(())
    }

    fn study_memory(&mut self, job: &mut Job) {
        let editor = &mut job.editor;
        self.slots.compute(editor.func, editor.flow, job.survey);
        // A store to a slot changes lanes when the slot turns out to be private.
        let has_slots = !editor.func.sized_stack_slots.is_empty();
        if has_slots {
            self.clobbers.forget_writes();
        }
        // No stage adds a write, so the summaries last as long as the edges do.
        if self.clobbers_date_from != editor.flow.generation || has_slots {
            self.clobbers_date_from = editor.flow.generation;
            self.clobbers.compute(
                editor.func,
                editor.flow,
                &self.slots,
                &mut editor.journal.stats,
            );
        }
    }

    fn number(&mut self, job: &mut Job) {
        self.study_memory(job);
        self.numbering.compute(
            job.editor.func,
            job.editor.flow,
            &self.slots,
            &self.clobbers,
            job.survey,
        );
        redundant::run(&mut job.editor, &self.numbering, &mut self.class_leaders);
        job.release(&mut self.numbering);
    }

    fn number_optimistically(&mut self, job: &mut Job) {
        let editor = &mut job.editor;
        if editor.flow.rpo[1..]
            .iter()
            .all(|&block| editor.func.dfg.num_block_params(block) == 0)
        {
            return;
        }
        self.optimistic
            .compute(editor.func, editor.flow, &mut editor.journal.stats);
        params::run(
            editor,
            &self.optimistic,
            &mut self.number_leaders,
            job.survey,
        );
        job.release(&mut self.optimistic);
    }

    /// The facts and memory stages, which share one walk.
    fn follow_paths(&mut self, job: &mut Job) -> CodegenResult<()> {
        let stage = if job.is_on(Stage::Facts) {
            Stage::Facts
        } else {
            Stage::Memory
        };
        job.stage(stage, |job| {
            self.study_memory(job);
            self.shielded.compute(
                job.editor.func,
                job.editor.flow,
                &self.slots,
                &mut self.inputs,
            );
            let forwarding = Forwarding {
                native_order: job.isa.map(|isa| isa.endianness()),
                is_eager: job.isa.is_none(),
            };
            let setting = Setting {
                slots: &self.slots,
                clobbers: &self.clobbers,
                shielded: &self.shielded,
                survey: job.survey,
                promises: &job.options.bounds,
                uses_facts: job.is_on(Stage::Facts),
                folds: job.is_on(Stage::Fold),
                forwarding: job.is_on(Stage::Memory).then_some(forwarding),
            };
            paths::run(&mut job.editor, &mut self.paths, &setting);
            job.release(&mut self.paths);
        })
    }

    fn sweep(&mut self, job: &mut Job) {
        if job.is_on(Stage::Sweep) {
            self.sweeper.run(&mut job.editor, &mut self.inputs);
            job.release(&mut self.inputs);
        }
    }

    fn remove_dead_stores(&mut self, job: &mut Job) {
        self.slots
            .compute(job.editor.func, job.editor.flow, job.survey);
        dead_stores::run(&mut job.editor, &self.slots);
        if job.editor.journal.stats.count(Rewrite::StoreDead) > 0 {
            self.sweep(job);
        }
    }

    fn thread(&mut self, job: &mut Job) {
        thread::run(&mut job.editor, &mut self.uses);
    }

    /// Exact copies go first. Each round may leave blocks whose predecessors
    /// now end alike.
    fn merge(&mut self, job: &mut Job) {
        for round in 0..budget::MERGE_ROUNDS {
            if self.merger.run(&mut job.editor, job.survey, round == 0) {
                job.editor.settle();
                thread::past_jumps(&mut job.editor);
                job.editor.settle();
            } else if round > 0 {
                break;
            }
        }
        job.release(&mut self.merger);
    }

    fn tune(&mut self, job: &mut Job, target: Target) {
        self.uses.compute(job.editor.func, job.editor.flow);
        tune::run(&mut job.editor, target, &self.uses, &mut self.widener);
    }

    fn place(&mut self, job: &mut Job, placement: Placement) {
        self.study_memory(job);
        if job.options.goal == Goal::Speed && placement.leaves_loops && job.is_on(Stage::Memory) {
            lift::run(&mut job.editor, &self.slots, &self.clobbers);
        }
        self.placer
            .mobility
            .compute(job.editor.func, job.editor.flow, &self.clobbers, job.survey);
        self.placer.run(&mut job.editor, placement);
        job.release(&mut self.placer);
    }
}

impl Job<'_> {
    fn is_on(&self, stage: Stage) -> bool {
        let is_refused = stage == Stage::Memory
            && self
                .isa
                .is_some_and(|isa| !isa.flags().enable_alias_analysis());
        !is_refused && !self.options.disabled.contains(&stage) && self.editor.journal.has_fuel()
    }

    /// Frees what a stage used on a large function, so that the stages' peaks do
    /// not add up and the context does not hold them for ever.
    fn release(&self, scratch: &mut impl Default) {
        if self.survey.insts > budget::KEPT_SCRATCH_INSTS {
            *scratch = Default::default();
        }
    }

    fn stage(&mut self, stage: Stage, body: impl FnOnce(&mut Self)) -> CodegenResult<()> {
        if !self.is_on(stage) {
            return Ok(());
        }
        body(self);
        self.finish(stage)
    }

    /// Leaves the function valid, and its flow current.
    fn finish(&mut self, stage: Stage) -> CodegenResult<()> {
        self.editor.settle();
        if self.options.verify {
            verify(
                self.editor.func,
                self.isa,
                &format!("after stage `{stage}`"),
            )?;
        }
        Ok(())
    }
}
