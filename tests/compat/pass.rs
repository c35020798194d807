//! The pass, its options and its reports.

use crate::{REWRITES, STAGES, host, implements, twice};
use clif_gvn::{BoundPromise, Goal, Gvn, Options, ParseOptionError, Remark, Rewrite, Stage, Stats};
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::{CodegenResult, CompileError, CompiledCode, Context};
use std::fmt::{Debug, Display};
use std::hash::Hash;

#[test]
fn types_keep_their_traits() {
    implements!(Goal, Stage, Rewrite: Copy + Debug + Display + Hash + Ord + Send + Sync);
    implements!(Options, Stats, Goal: Clone + Debug + Default + Send + Sync);
    implements!(BoundPromise, Remark, ParseOptionError: Clone + Debug + Display + Eq);
    implements!(ParseOptionError: std::error::Error + Send + Sync);
    implements!(Gvn: Default + Send);
    implements!(Stats: Eq);
    #[cfg(feature = "serde")]
    implements!(Goal, Stage, Rewrite, Stats, Remark: serde::Serialize);
}

#[test]
fn variants_keep_their_names() {
    let stages = {
        use Stage::*;
        [
            Egraph, Fold, Number, Optimistic, Facts, Memory, Sweep, Thread, Hoist, Merge, Branches,
            Tune, Place,
        ]
    };
    assert_eq!(stages.map(Stage::name).join(" "), STAGES);
    for stage in stages {
        assert!(Stage::ALL.contains(&stage));
        assert_eq!(stage.to_string().parse(), Ok(stage));
    }
    let rewrites = {
        use Rewrite::*;
        [
            Folded,
            Redundant,
            ParamReplaced,
            BranchFolded,
            PathEqual,
            Decided,
            TrapRemoved,
            LoadForwarded,
            LoadPastSameValue,
            LoadExtracted,
            LoadJoined,
            LoadLifted,
            StoreRedundant,
            StoreDead,
            DeadInst,
            DeadParam,
            DeadBlock,
            TailMerged,
            Hoisted,
            DivisionExpanded,
            JumpThreaded,
            BranchReshaped,
            Respelled,
            Widened,
            Moved,
            Rebuilt,
            EgraphRun,
        ]
    };
    assert_eq!(rewrites.map(Rewrite::name).join(" "), REWRITES);
    assert!(rewrites.iter().all(|it| Rewrite::ALL.contains(it)));
    assert!(Goal::ALL.starts_with(&[Goal::Speed, Goal::Size]));
    assert_eq!(
        (Goal::default().name(), "size".parse()),
        ("speed", Ok(Goal::Size))
    );
}

#[test]
fn the_pass_alone_takes_each_option_and_reports() {
    let promise: BoundPromise = "length>=0x10".parse().unwrap();
    assert_eq!(promise, BoundPromise::new("length", 16));
    assert_eq!((&*promise.region, promise.at_least), ("length", 16u64));
    assert!(promise.matches(&twice()));

    let mut options = Options::default();
    options.goal = Goal::Size;
    options.bounds = vec![promise];
    options.disabled = vec![Stage::Egraph, Stage::Fold];
    options.fuel = Some(1000u64);
    options.verify = true;
    let mut gvn = Gvn::new(options);
    gvn.options_mut().explain = true;
    let outcome: CodegenResult<()> = gvn.run(&mut twice());
    outcome.unwrap();
    assert!(gvn.options().fuel < Some(1000));

    let remarks: &[Remark] = gvn.remarks();
    let remark = remarks.iter().find(|it| it.srcloc == Some(42u32)).unwrap();
    assert_eq!(remark.rewrite, Some(Rewrite::Redundant));
    assert!(remark.instruction.contains("imul") && !remark.message.is_empty());

    let mut sum: Stats = clif_gvn::optimize(&mut twice());
    sum += gvn.stats();
    assert_eq!(sum.count(Rewrite::Redundant), 2u64);
    assert_eq!(
        sum.iter().map(|(_, n): (Rewrite, u64)| n).sum::<u64>(),
        sum.total()
    );
    assert_eq!(sum.budget_cuts(), 0u64);
}

#[test]
fn compile_is_prepare_and_then_the_back_end() {
    let (isa, plane) = (host(), &mut ControlPlane::default());
    let mut gvn = Gvn::default();
    let mut whole = Context::for_function(twice());
    let code: Result<&CompiledCode, CompileError> = gvn.compile(&mut whole, &*isa, plane);

    let mut parts = Context::for_function(twice());
    let () = gvn.prepare(&mut parts, &*isa, plane).unwrap();
    let back_end: OwnedTargetIsa = gvn.back_end(&*isa).unwrap();
    let again = parts.compile(&*back_end, plane).unwrap();
    assert_eq!(code.unwrap().code_buffer(), again.code_buffer());
}
