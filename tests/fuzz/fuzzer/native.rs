//! Runs a case as machine code, and compares that with the evaluator.

use super::case::Case;
use super::check::{Failure, Fault, STEPS, catch_panic};
use super::evaluate::{Role, evaluate};
use super::outcome::{End, Event, Locations, Outcome};
use super::world::{Callee, Frame, World};
use clif_gvn::Gvn;
use cranelift_codegen::Context;
use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::{self, Configurable, Flags, OptLevel};

/// Something that executes machine code.
pub trait Processor: Sync {
    /// Its architecture and features.
    fn target(&self) -> isa::Builder;

    /// Links the code that was compiled in `ctx` with the world's callees.
    fn load(&self, ctx: &Context) -> Box<dyn Code + '_>;

    /// Whether its back end can be trusted with `case`.
    fn handles(&self, _case: &Case) -> bool {
        true
    }

    fn isa(&self, opt_level: OptLevel) -> OwnedTargetIsa {
        let mut flags = settings::builder();
        flags.set("opt_level", &opt_level.to_string()).unwrap();
        flags.enable("enable_nan_canonicalization").unwrap();
        self.target().finish(Flags::new(flags)).unwrap()
    }
}

/// A function that is ready to run.
pub trait Code {
    /// Moves `world` to where the code can reach it.
    fn place(&self, world: &mut World);

    /// Whether a run that should end this way can be observed.
    fn observes(&self, end: &End) -> bool;

    fn run(&mut self, trace: &mut Trace, arguments: [u64; 8]) -> End;
}

/// The world of running code, and the calls that the code has made.
pub struct Trace {
    pub world: World,
    events: Vec<Event>,
}

impl Trace {
    pub fn call(&mut self, callee: Callee, arguments: [u64; 2], frame: &mut dyn Frame) -> u64 {
        let reply = self.world.call(callee, arguments, frame);
        if !self.world.machine.is_silent(callee) {
            self.events.push(Event {
                callee: Some(callee),
                arguments: reply.arguments,
                memory: reply.memory,
                ..Event::default()
            });
        }
        reply.result
    }
}

/// Compiles the case with `gvn`, or with no optimization at all, and gives the
/// number of inputs that were compared.
pub fn check(
    case: &Case,
    processor: &dyn Processor,
    gvn: Option<&mut Gvn>,
) -> Result<u64, Failure> {
    let is_optimized = gvn.is_some();
    let level = if is_optimized {
        OptLevel::Speed
    } else {
        OptLevel::None
    };
    let is_beyond_cranelift = || compile(case, &*processor.isa(OptLevel::None), None).is_err();
    let ctx = match compile(case, &*processor.isa(level), gvn) {
        Err(_) if is_optimized && is_beyond_cranelift() => return Ok(0),
        compiled => compiled?,
    };
    let mut code = processor.load(&ctx);
    let reference = case.reference();
    let mut compared = 0;
    for input in &case.inputs {
        let mut world = World::new(case.machine(), input);
        code.place(&mut world);
        let expected = evaluate(&reference, Role::Original, world.clone(), input, STEPS);
        if code.observes(&expected.end) {
            let arguments = world.arguments(input);
            let found = run(&mut *code, world, arguments);
            without_metadata(expected).admits(&found, Locations::Free)?;
            compared += 1;
        }
    }
    Ok(compared)
}

fn compile(case: &Case, isa: &dyn TargetIsa, gvn: Option<&mut Gvn>) -> Result<Context, Failure> {
    catch_panic(|| {
        let mut ctx = Context::for_function(case.func.clone());
        let plane = &mut ControlPlane::default();
        match gvn {
            Some(gvn) => gvn.compile(&mut ctx, isa, plane),
            None => ctx.compile(isa, plane),
        }
        .map_err(|error| Failure::new(Fault::Error, format!("{:?}", error.inner)))?;
        Ok(ctx)
    })
}

fn run(code: &mut dyn Code, world: World, arguments: [u64; 8]) -> Outcome {
    let events = Vec::new();
    let mut trace = Trace { world, events };
    Outcome {
        end: code.run(&mut trace, arguments),
        events: trace.events,
        memory: trace.world.visible_bytes().to_vec(),
        pinned: trace.world.pinned,
        guarded_loads: Vec::new(),
    }
}

/// Drops what only the evaluator can see.
fn without_metadata(mut outcome: Outcome) -> Outcome {
    outcome.events.retain(|event| event.callee.is_some());
    for event in &mut outcome.events {
        event.contexts.clear();
    }
    if let End::Trapped(trap) = &mut outcome.end {
        trap.keyed_slots = 0;
    }
    outcome
}
