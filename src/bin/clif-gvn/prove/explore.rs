//! Follows two versions of a function down every path, in step.

use super::compare::{Comparer, Seen};
use super::machine::{
    Allowance, Choice, Event, EventKind, Machine, Program, Reply, Role, Stop, World,
};
use super::path::{Effort, Mark, Path, is_access};
use super::report::Verdict;
use super::smt::Solver;
use super::term::{Term, Terms};
use anyhow::Result;
use cranelift_codegen::ir::Function;

/// How many of the solver's resource units one instruction on one path counts for.
const UNITS_PER_STEP: u64 = 100;

/// How far the bound is raised for a path to end.
const MOST_TRIPS: u32 = 256;

#[derive(Clone, Copy)]
pub struct Limits {
    pub trips: u32,
    pub budget: u64,
}

/// Both versions, at some point of a path.
#[derive(Clone)]
struct State<'a> {
    before: Machine<'a>,
    after: Machine<'a>,
    events: u32,
    /// The read-only calls since others could last write.
    reads: Vec<(Seen, Reply)>,
}

/// A path that is still to be followed.
struct Fork<'a> {
    state: State<'a>,
    mark: Mark,
    facts: Vec<Term>,
}

struct Explorer<'a, 'p> {
    path: &'a mut Path<'p>,
    comparer: &'a Comparer<'a>,
    forks: Vec<Fork<'a>>,
    allowance: Allowance,
    /// Whether some path was left at the bound.
    was_cut: bool,
    /// Whether some path came to an event.
    has_compared: bool,
}

/// How a step along a path went.
enum Progress {
    Continue,
    EndOfPath,
    /// A difference, or a reason to give up.
    Verdict(Verdict),
}

/// Whether `after` keeps the contract of `before`, which has the same signature.
pub fn prove(
    [before, after]: [&Function; 2],
    world: &World,
    limits: Limits,
    solver: &mut Solver,
) -> Result<Verdict> {
    solver.begin(limits.budget)?;
    let t = Terms::default();
    let mut path = Path::new(&t, solver);
    let programs = Program::new(before, Role::Before, world)
        .and_then(|before| Ok([before, Program::new(after, Role::After, world)?]));
    let programs = match programs {
        Ok(programs) => programs,
        Err(stop) => return Ok(give_up(&stop)),
    };
    let comparer = match Comparer::new(&programs, &mut path) {
        Ok(comparer) => comparer,
        Err(stop) => return Ok(give_up(&stop)),
    };

    // A low bound comes first, so that there is a verdict if the budget ends.
    let (mut trips, mut steps) = (limits.trips.min(1), limits.budget / UNITS_PER_STEP);
    let mut best = None;
    loop {
        let mut explorer = Explorer {
            path: &mut path,
            comparer: &comparer,
            forks: Vec::new(),
            allowance: Allowance { trips, steps },
            was_cut: false,
            has_compared: false,
        };
        let verdict = explorer.run()?;
        steps = explorer.allowance.steps;
        // A bound that no path ends within is raised, past the one that was asked for.
        let is_too_low = explorer.was_cut && !explorer.has_compared && explorer.forks.is_empty();
        trips = match verdict {
            Verdict::Bounded { .. } if trips < limits.trips => {
                best = Some(verdict);
                trips.saturating_mul(2).min(limits.trips)
            }
            Verdict::Unknown { .. } if is_too_low && steps > 0 && trips < MOST_TRIPS => {
                (2 * trips).max(1)
            }
            Verdict::Unknown { .. } => return Ok(best.unwrap_or(verdict)),
            _ => return Ok(verdict),
        };
    }
}

fn give_up(stop: &Stop) -> Verdict {
    Verdict::unknown(match stop {
        Stop::Unsupported(what) => format!("no model of {what}"),
        _ => "the second version goes round a loop more often than the first".to_owned(),
    })
}

impl<'a> Explorer<'a, '_> {
    /// Both versions at their entries, with `swaps` among the slots of the first.
    fn start(&mut self, swaps: Vec<[u32; 2]>) -> Result<State<'a>, Stop> {
        let ([before, after], args) = (self.comparer.programs, &self.comparer.args);
        self.path.forget_accesses();
        Ok(State {
            before: Machine::new(before, args, swaps, self.path)?,
            after: Machine::new(after, args, Vec::new(), self.path)?,
            events: 0,
            reads: Vec::new(),
        })
    }

    fn run(&mut self) -> Result<Verdict> {
        self.path.back_to(Mark::default());
        let state = match self.start(Vec::new()) {
            Ok(state) => state,
            Err(stop) => return Ok(give_up(&stop)),
        };
        self.postpone(state, Vec::new());
        while let Some(mut fork) = self.forks.pop() {
            self.path.back_to(fork.mark);
            fork.facts.iter().for_each(|&fact| self.path.assume(fact));
            loop {
                match self.advance(&mut fork.state)? {
                    Progress::Continue => {}
                    Progress::EndOfPath => break,
                    Progress::Verdict(verdict) => return Ok(verdict),
                }
            }
        }
        let trips = self.allowance.trips;
        Ok(match (self.has_compared, self.was_cut) {
            (true, false) => Verdict::Proved,
            (true, true) => Verdict::Bounded { trips },
            (false, true) => Verdict::unknown(format!("no path ends within {trips} trips")),
            (false, false) => Verdict::unknown("no input keeps the function's own flags true"),
        })
    }

    fn advance(&mut self, state: &mut State<'a>) -> Result<Progress> {
        if self.allowance.steps == 0 {
            return Ok(Progress::Verdict(Verdict::unknown(
                "too many paths for the budget",
            )));
        }
        let first = state.before.run(self.path, &mut self.allowance);
        if let Stop::Bound | Stop::Excluded = first {
            self.was_cut |= matches!(first, Stop::Bound);
            return Ok(Progress::EndOfPath);
        }
        // The second version may have been rotated, or have its blocks shared.
        let mut generous = Allowance {
            trips: self.allowance.trips.saturating_add(2).saturating_mul(8),
            ..self.allowance
        };
        let second = state.after.run(self.path, &mut generous);
        self.allowance.steps = generous.steps;
        match (first, second) {
            (Stop::Undecided(first), second) => {
                let twin = match second {
                    Stop::Undecided(second) => self.twin(first.condition, second.condition)?,
                    _ => None,
                };
                if twin.is_some() || !self.settle(first, Effort::Values)? {
                    self.fork(state, first, twin);
                }
            }
            (Stop::Event(_), Stop::Undecided(second)) => {
                if !self.settle(second, Effort::Path)? {
                    self.fork(state, second, None);
                }
            }
            (Stop::Event(first), Stop::Event(second)) => return self.meet(state, &first, &second),
            (Stop::Event(_), stop) | (stop, _) => {
                return Ok(
                    match self.path.holds(self.path.t.truth(false), Effort::Path)? {
                        true => Progress::EndOfPath,
                        false => Progress::Verdict(give_up(&stop)),
                    },
                );
            }
        }
        Ok(Progress::Continue)
    }

    /// `second` or its opposite, whichever can be shown to be the same as `first`.
    fn twin(&mut self, first: Term, second: Term) -> Result<Option<Term>> {
        let t = self.path.t;
        if t.literal(first).0 == t.literal(second).0 {
            return Ok(Some(first));
        }
        let (a, a_holds) = t.literal(self.path.simplify(first));
        let (b, b_holds) = t.literal(self.path.simplify(second));
        let alike = t.xor(second, t.truth(a_holds != b_holds));
        if t.value(a).or(t.value(b)).is_some() || is_access(t, a) != is_access(t, b) {
            return Ok(None);
        }
        if self.path.match_parts(a, b, Effort::Values)? {
            return Ok(Some(alike));
        }
        if !is_access(t, a) && self.path.holds(t.xor(a, b), Effort::Values)? {
            return Ok(Some(t.not(alike)));
        }
        Ok(None)
    }

    /// Decides a choice, if the path allows it only one way.
    fn settle(&mut self, choice: Choice, most: Effort) -> Result<bool> {
        let t = self.path.t;
        let (atom, _) = t.literal(choice.condition);
        let simple = self.path.simplify(atom);
        let mut answer = self.path.known(simple);
        for effort in [Effort::Values, Effort::Memory, Effort::Path] {
            for holds in [true, false] {
                if answer.is_none() && effort <= most {
                    let goal = t.xor(simple, t.truth(!holds));
                    answer = self.path.holds(goal, effort)?.then_some(holds);
                }
            }
        }
        if let Some(holds) = answer {
            self.path.assume(t.xor(atom, t.truth(!holds)));
        }
        Ok(answer.is_some())
    }

    fn fork(&mut self, state: &mut State<'a>, choice: Choice, twin: Option<Term>) {
        let t = self.path.t;
        state.before.choices += u32::from(choice.is_branch);
        state.after.choices += u32::from(choice.is_branch);
        let mut facts = vec![choice.condition];
        if let Some(twin) = twin.filter(|&twin| twin != choice.condition) {
            facts.extend([twin, self.path.simplify(twin)]);
        }
        self.postpone(
            state.clone(),
            facts.iter().map(|&fact| t.not(fact)).collect(),
        );
        facts.into_iter().for_each(|fact| self.path.assume(fact));
    }

    fn postpone(&mut self, state: State<'a>, facts: Vec<Term>) {
        let mark = self.path.mark();
        self.forks.push(Fork { state, mark, facts });
    }

    /// Compares the events that the two versions have come to.
    fn meet(&mut self, state: &mut State<'a>, first: &Event, second: &Event) -> Result<Progress> {
        let t = self.path.t;
        let machines = [&state.before, &state.after];
        // Where a slot lies is not part of the meaning. So the first version may
        // run this path again with its slots where the second has them.
        if let Some(pair) = self.comparer.renamed_slot(machines, [first, second], t) {
            let swaps = [&state.before.swaps[..], &[pair]].concat();
            return Ok(match self.start(swaps) {
                Ok(start) => {
                    *state = start;
                    Progress::Continue
                }
                Err(stop) => Progress::Verdict(give_up(&stop)),
            });
        }
        let (slots, seen) = self.comparer.observe(machines, [first, second], self.path);

        // A read-only call that repeats an earlier one is no event.
        for (machine, seen) in [&mut state.before, &mut state.after].into_iter().zip(&seen) {
            for (earlier, reply) in &state.reads {
                if self.comparer.is_repeat(earlier, seen, self.path)? {
                    machine.resume(EventKind::Readonly, *reply, t);
                    return Ok(Progress::Continue);
                }
            }
        }

        self.has_compared = true;
        let machines = [&state.before, &state.after];
        if let Some(verdict) = self.comparer.compare(&seen, slots, machines, self.path)? {
            return Ok(Progress::Verdict(verdict));
        }
        // If the events differ, it was shown that no input comes here.
        if matches!(first.kind, EventKind::Exit | EventKind::Trap) || !seen[0].is_like(&seen[1]) {
            return Ok(Progress::EndOfPath);
        }
        state.after.claims.clear();
        state.events += 1;
        let event = state.events;
        let reply = Reply { event, slots };
        state.before.resume(first.kind, reply, t);
        state.after.resume(first.kind, reply, t);
        let [seen, _] = seen;
        match first.kind {
            EventKind::Readonly => state.reads.push((seen, reply)),
            _ => state.reads.clear(),
        }
        Ok(Progress::Continue)
    }
}
