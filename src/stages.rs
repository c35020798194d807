//! The stages, in the order that they run.

use crate::audit::Audit;
use crate::backend::branches;
use crate::backend::place::Placer;
use crate::backend::tune::Tuner;
use crate::editor::{Editor, EditorState, Setting, withdraw_false_promises};
use crate::ir::callees::Callees;
use crate::ir::survey::Survey;
use crate::stage::hoist::Hoister;
use crate::stage::memory::dead_stores;
use crate::stage::memory::frame::Framer;
use crate::stage::memory::split::Splitter;
use crate::stage::merge::Merger;
use crate::stage::number::Numberer;
use crate::stage::optimistic::Optimist;
use crate::stage::sweep::Sweeper;
use crate::stage::walk::{Parts, Walker};
use crate::stage::{fold, thread};
use crate::{Goal, Options, Rewrite, Stage, budget};
use cranelift_codegen::CodegenResult;
use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;

/// The scratch space of every stage.
#[derive(Default)]
pub(crate) struct Stages {
    splitter: Splitter,
    numberer: Numberer,
    optimist: Optimist,
    walker: Walker,
    sweeper: Sweeper,
    framer: Framer,
    hoister: Hoister,
    merger: Merger,
    tuner: Tuner,
    placer: Placer,
}

impl Stages {
    /// With no `isa`, runs only the stages that an e-graph would not undo.
    pub fn run(
        &mut self,
        func: &mut Function,
        state: &mut EditorState,
        options: &Options,
        isa: Option<&dyn TargetIsa>,
    ) -> CodegenResult<()> {
        let Some(mut job) = Job::start(func, state, options, isa) else {
            return Ok(());
        };
        let goal = options.goal;

        for _ in 0..budget::ROUNDS {
            let openings = job.openings();
            job.run(Stage::Memory, |editor| self.splitter.run(editor))?;
            job.run(Stage::Fold, fold::run)?;
            job.run(Stage::Number, |editor| self.numberer.run(editor))?;
            job.run(Stage::Optimistic, |editor| self.optimist.run(editor))?;
            job.run(Stage::Thread, thread::tables::run)?;
            job.walk(&mut self.walker)?;
            job.run(Stage::Memory, dead_stores::run)?;
            job.run(Stage::Sweep, |editor| self.sweeper.run(editor))?;
            job.run(Stage::Thread, thread::run)?;
            if (job.openings() - openings) * budget::INSTS_PER_OPENING
                < job.editor.survey.insts as u64
            {
                break;
            }
        }
        job.run(Stage::Memory, |editor| self.framer.run(editor))?;
        job.run(Stage::Hoist, |editor| self.hoister.run(editor))?;
        job.run(Stage::Merge, |editor| self.merger.run(editor))?;

        if let Some(target) = job.editor.setting.target {
            let lifts_loads = goal == Goal::Speed && job.is_on(Stage::Memory);
            job.run(Stage::Branches, branches::run)?;
            let folds = job.is_on(Stage::Fold);
            job.run(Stage::Tune, |editor| self.tuner.run(editor, target, folds))?;
            job.run(Stage::Place, |editor| {
                self.placer.run(editor, target, lifts_loads)
            })?;
        }
        Ok(())
    }
}

/// One function on its way through the stages.
struct Job<'a> {
    editor: Editor<'a>,
    options: &'a Options,
    isa: Option<&'a dyn TargetIsa>,
}

impl<'a> Job<'a> {
    /// `None` if the function is to be left alone.
    fn start(
        func: &'a mut Function,
        state: &'a mut EditorState,
        options: &'a Options,
        isa: Option<&'a dyn TargetIsa>,
    ) -> Option<Self> {
        let survey = Survey::of(func);
        let can_start = func.layout.entry_block().is_some()
            && !survey.names_handlers
            && state.journal.has_fuel()
            && (!survey.may_write_readonly_region() || withdraw_false_promises(func));
        let callees = Callees::of(func, options);
        can_start.then(|| Self {
            editor: Editor::new(func, state, Setting::new(isa, options), survey, callees),
            options,
            isa,
        })
    }

    fn is_on(&self, stage: Stage) -> bool {
        // The gate would refuse all that it does.
        let is_futile = stage == Stage::Memory && !self.editor.setting.analyzes_aliases;
        !is_futile && !self.options.disabled.contains(&stage) && self.editor.journal.has_fuel()
    }

    /// Counts the rewrites that may open up others for an earlier stage.
    fn openings(&self) -> u64 {
        use Rewrite::*;
        let count = |rewrite| self.editor.journal.stats.count(rewrite);
        [LoadJoined, CopyForwarded, StoreDead, JumpThreaded]
            .map(count)
            .iter()
            .sum()
    }

    /// Runs `body` if `stage` is on, and leaves the function valid.
    fn run(&mut self, stage: Stage, body: impl FnOnce(&mut Editor)) -> CodegenResult<()> {
        if !self.is_on(stage) {
            return Ok(());
        }
        let audit = self
            .options
            .verify
            .then(|| Audit::before(&self.editor.func));
        body(&mut self.editor);
        self.editor.end_stage();
        audit.map_or(Ok(()), |audit| {
            audit.after(&mut self.editor, self.isa, stage)
        })
    }

    /// The facts and memory stages, which share one walk.
    fn walk(&mut self, walker: &mut Walker) -> CodegenResult<()> {
        let parts = Parts {
            facts: self.is_on(Stage::Facts),
            memory: self.is_on(Stage::Memory),
            fold: self.is_on(Stage::Fold),
        };
        let stage = if parts.facts {
            Stage::Facts
        } else {
            Stage::Memory
        };
        let promises = &self.options.bounds;
        self.run(stage, |editor| walker.run(editor, parts, promises))
    }
}
