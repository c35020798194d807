//! The stages, in the order that they run.

use crate::analysis::inputs::ParamInputs;
use crate::analysis::memory::clobbers::Clobbers;
use crate::analysis::memory::slots::Slots;
use crate::analysis::numbering::Numbering;
use crate::analysis::optimistic::Optimistic;
use crate::analysis::speculation::Shielded;
use crate::ir::survey::Survey;
use crate::rewrite::editor::{Editor, EditorState};
use crate::rewrite::paths::{Forwarding, PathState, Setting};
use crate::rewrite::sweep::Sweeper;
use crate::rewrite::{dead_stores, fold, params, paths, redundant};
use crate::{Options, Stage};
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::verifier::VerifierError;
use cranelift_codegen::{CodegenResult, settings, verify_function};

/// The analyses and scratch space of every stage.
#[derive(Default)]
pub(crate) struct Stages {
    slots: Slots,
    clobbers: Clobbers,
    inputs: ParamInputs,
    numbering: Numbering,
    class_leaders: redundant::Leaders,
    optimistic: Optimistic,
    number_leaders: params::Leaders,
    shielded: Shielded,
    paths: PathState,
    sweeper: Sweeper,
}

/// One function on its way through the stages.
struct Job<'a> {
    editor: Editor<'a>,
    options: &'a Options,
    isa: Option<&'a dyn TargetIsa>,
    survey: Survey,
}

impl Stages {
    /// With no `isa`, runs only the stages that suit any target.
    pub fn run(
        &mut self,
        func: &mut Function,
        state: &mut EditorState,
        options: &Options,
        isa: Option<&dyn TargetIsa>,
    ) -> CodegenResult<()> {
        if options.verify {
            verify(func, isa, "before the pass")?;
        }
        let survey = Survey::of(func);
        if func.layout.entry_block().is_none() || survey.names_handlers || !state.journal.has_fuel()
        {
            return Ok(());
        }
        let mut job = Job {
            editor: Editor::new(func, state),
            options,
            isa,
            survey,
        };
        job.editor.settle();

        job.stage(&[Stage::Fold], |job| fold::run(&mut job.editor))?;
        job.stage(&[Stage::Number], |job| self.number(job))?;
        job.stage(&[Stage::Optimistic], |job| self.number_optimistically(job))?;
        job.stage(&[Stage::Facts, Stage::Memory], |job| self.follow_paths(job))?;
        job.stage(&[Stage::Memory], |job| self.remove_dead_stores(job))?;
        job.stage(Stage::ALL, |job| {
            self.sweeper.run(&mut job.editor, &mut self.inputs)
        })?;
        Ok(())
    }

    fn study_memory(&mut self, job: &mut Job) {
        let editor = &mut job.editor;
        self.slots.compute(editor.func, editor.flow, job.survey);
        self.clobbers.compute(
            editor.func,
            editor.flow,
            &self.slots,
            &mut editor.journal.stats,
        );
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
    }

    fn number_optimistically(&mut self, job: &mut Job) {
        let editor = &mut job.editor;
        self.optimistic
            .compute(editor.func, editor.flow, &mut editor.journal.stats);
        params::run(
            editor,
            &self.optimistic,
            &mut self.number_leaders,
            job.survey,
        );
    }

    fn follow_paths(&mut self, job: &mut Job) {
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
    }

    fn remove_dead_stores(&mut self, job: &mut Job) {
        self.slots
            .compute(job.editor.func, job.editor.flow, job.survey);
        dead_stores::run(&mut job.editor, &self.slots);
    }
}

impl Job<'_> {
    fn is_on(&self, stage: Stage) -> bool {
        !self.options.disabled.contains(&stage)
    }

    /// Runs `body` if any of `stages` is on, and leaves the function valid.
    fn stage(&mut self, stages: &[Stage], body: impl FnOnce(&mut Self)) -> CodegenResult<()> {
        let Some(stage) = stages
            .iter()
            .find(|&&stage| self.is_on(stage) && self.editor.journal.has_fuel())
        else {
            return Ok(());
        };
        body(self);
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

fn verify(func: &Function, isa: Option<&dyn TargetIsa>, when: &str) -> CodegenResult<()> {
    let outcome = match isa {
        Some(isa) => verify_function(func, isa),
        None => verify_function(func, &settings::Flags::new(settings::builder())),
    };
    outcome.map_err(|mut errors| {
        for VerifierError { message, .. } in &mut errors.0 {
            *message = format!("{when}: {message}");
        }
        errors.into()
    })
}
