//! Holds the second version to what the first shows at an event.

use super::machine::{Event, EventKind, Machine, Program, Stop};
use super::memory::{Memory, Place};
use super::path::{Effort, Path, Search};
use super::report::{Difference, Verdict};
use super::term::{Slots, Term, Terms};
use anyhow::Result;

use std::collections::BTreeSet;

/// The most loads that a report lists.
const LOADS_SHOWN: usize = 24;

/// An event, and the state that others can see at it.
#[derive(Clone)]
pub struct Seen {
    event: Event,
    memory: Memory,
    pinned: Option<Term>,
}

impl Seen {
    /// Whether the two events are the same but for their values.
    pub fn is_like(&self, other: &Self) -> bool {
        let (a, b) = (&self.event, &other.event);
        (&a.name, &a.shape, a.operands.len()) == (&b.name, &b.shape, b.operands.len())
    }
}

pub struct Comparer<'a> {
    pub programs: &'a [Program<'a>; 2],
    /// The arguments of both versions.
    pub args: Vec<Term>,
    public: Slots,
}

/// Something that must hold, and what to say if it does not.
struct Duty {
    goal: Term,
    what: String,
    /// The two terms that it compares.
    sides: Option<[Term; 2]>,
    /// Whether the first is computed from junk, so that it might have been something else.
    is_loose: bool,
    /// The address of the byte that it is about.
    address: Option<Term>,
}

impl Duty {
    fn new(goal: Term, what: String) -> Self {
        Self {
            goal,
            what,
            sides: None,
            is_loose: false,
            address: None,
        }
    }
}

impl<'a> Comparer<'a> {
    pub fn new(programs: &'a [Program<'a>; 2], path: &mut Path) -> Result<Self, Stop> {
        let params = programs[0].func.signature.params.iter().enumerate();
        let args = params.map(|(index, param)| {
            (path.t).unknown(&format!("argument {index}"), param.value_type.bits(), &[])
        });
        Ok(Self {
            programs,
            args: args.collect(),
            public: programs[0].public_slots(path)?,
        })
    }

    /// A slot that only the first version lets others reach, and the one that stands for it in the second.
    pub fn renamed_slot(
        &self,
        machines: [&Machine; 2],
        events: [&Event; 2],
        t: &Terms,
    ) -> Option<[u32; 2]> {
        let [ours, theirs] = [0, 1].map(|side| {
            reached(
                t,
                machines[side],
                events[side],
                self.public | machines[side].exposed,
            )
        });
        let settled = machines[0]
            .swaps
            .iter()
            .fold(0, |all: Slots, &[_, to]| all | 1 << to);
        let (from, to) = (ours & !theirs & !settled, theirs & !ours & !settled);
        let slot = |&operand| Place::new(t, operand, None).slot;
        let operands = events[0].operands.iter().zip(&events[1].operands);
        let given = operands.filter_map(|(a, b)| Some([slot(a)?, slot(b)?]));
        let lowest = (from != 0 && to != 0).then(|| [from, to].map(Slots::trailing_zeros));
        given
            .chain(lowest)
            .find(|&[a, b]| from >> a & to >> b & 1 == 1)
    }

    /// The slots that others can reach at these events, and what they see of each version.
    pub fn observe(
        &self,
        machines: [&Machine; 2],
        events: [&Event; 2],
        path: &Path,
    ) -> (Slots, [Seen; 2]) {
        let t = path.t;
        let exposed = self.public | machines[0].exposed | machines[1].exposed;
        let reached = |side: usize| reached(t, machines[side], events[side], exposed);
        // A frame dies with its function. An address that only one version gives
        // away is either a difference, or in the other one only in name.
        let slots = match events[0].kind {
            EventKind::Exit => 0,
            EventKind::Trap => self.public,
            EventKind::Barrier | EventKind::Readonly => reached(0) & reached(1),
        };
        let pinned = machines[0].pinned.or(machines[1].pinned);
        let seen = [0, 1].map(|side| Seen {
            event: events[side].clone(),
            memory: machines[side].memory.seen_by_others(slots),
            pinned: pinned.map(|model| machines[side].pinned(t.width(model), path)),
        });
        (slots, seen)
    }

    /// Whether `later` is the read-only call `earlier` again, with nothing changed.
    pub fn is_repeat(&self, earlier: &Seen, later: &Seen, path: &mut Path) -> Result<bool> {
        if !earlier.is_like(later) {
            return Ok(false);
        }
        let duties = self.duties(earlier, later, &[], path)?;
        let goals: Vec<Term> = duties.iter().map(|duty| duty.goal).collect();
        path.holds(path.t.all(&goals), Effort::Path)
    }

    /// Gives nothing if every input that takes this path shows the same in both.
    pub fn compare(
        &self,
        seen: &[Seen; 2],
        slots: Slots,
        machines: [&Machine; 2],
        path: &mut Path,
    ) -> Result<Option<Verdict>> {
        let t = path.t;
        let grown = path.slots.iter().zip(0..).filter_map(|(slot, bit)| {
            let [old, new] = machines.map(|machine| machine.slot_at(bit, path).0);
            let start = t.offset(slot.address, old.into());
            (slots >> bit & 1 == 1 && new > old).then(|| (start, t.like(start, (new - old).into())))
        });
        let spare: Vec<_> = grown.collect();
        let mut duties = match seen[0].is_like(&seen[1]) {
            true => self.duties(&seen[0], &seen[1], &spare, path)?,
            false => vec![Duty::new(
                t.truth(false),
                "they do different things".to_owned(),
            )],
        };
        for (slot, bit) in path.slots.iter().zip(0..) {
            let [old, new] = machines.map(|machine| machine.slot_at(bit, path));
            if slots >> bit & 1 == 1 && (new.0 < old.0 || new.1 < old.1) {
                let what = format!(
                    "{} is smaller or less aligned, and others can reach it",
                    slot.number
                );
                duties.push(Duty::new(t.truth(false), what));
            }
        }
        let claims = machines[1].claims.iter();
        for &(claim, inst) in claims.filter(|(claim, _)| path.known(*claim) != Some(true)) {
            let inst = self.programs[1].func.dfg.display_inst(inst);
            let what = format!("nothing shows that `{inst}` is safe");
            duties.push(Duty::new(claim, what));
        }
        for duty in duties {
            if let Some(verdict) = self.check(&duty, seen, path)? {
                return Ok(Some(verdict));
            }
        }
        Ok(None)
    }

    /// What is left to show of two like events, after the easy parts. Nothing may read
    /// the `spare` ranges, by which the second version's slots are longer.
    fn duties(
        &self,
        first: &Seen,
        second: &Seen,
        spare: &[(Term, Term)],
        path: &mut Path,
    ) -> Result<Vec<Duty>> {
        let (t, mut duties) = (path.t, Vec::new());
        let operands = first.event.operands.iter().zip(&second.event.operands);
        let pinned = first.pinned.iter().zip(&second.pinned);
        for (index, (&a, &b)) in operands.chain(pinned).enumerate() {
            let is_same_width = t.width(a) == t.width(b);
            let is_loose = t.origin(a).uninitialised
                && t.pieces(a, 8)
                    .into_iter()
                    .any(|byte| t.is_made_from_junk(byte));
            let a = if is_same_width {
                forgive_junk(t, a, b)
            } else {
                a
            };
            if a == b || is_same_width && path.match_parts(a, b, Effort::Memory)? {
                continue;
            }
            let what = match index < first.event.operands.len() {
                true => format!("operand {index} of `{}` differs", first.event.name),
                false => "the pinned register differs".to_owned(),
            };
            let goal = if is_same_width {
                t.eq(a, b)
            } else {
                t.truth(false)
            };
            duties.push(Duty {
                sides: Some([a, b]),
                is_loose,
                ..Duty::new(goal, what)
            });
        }
        if first.memory.term(t) == second.memory.term(t) {
            return Ok(duties);
        }
        let (mut a, mut b) = (first.memory.clone(), second.memory.clone());
        let ignored = a.forgive_junk(t, &mut b);
        let (a, b) = (a.term(t), b.term(t));
        if !path.match_parts(a, b, Effort::Memory)? {
            let address = t.unknown("some address", path.address_width.unwrap_or(64), &[]);
            let [a, b] = [a, b].map(|memory| t.byte(memory, address, 0));
            let mut excuses: Vec<Term> = ignored.iter().map(|&junk| t.eq(address, junk)).collect();
            let byte = (address, t.like(address, 1));
            excuses.extend(spare.iter().map(|&range| t.within(byte, range)));
            excuses.push(t.eq(a, b));
            duties.push(Duty {
                goal: t.any(&excuses),
                what: format!("memory differs at `{}`", first.event.name),
                sides: Some([a, b]),
                is_loose: first.memory.is_made_from_junk(t)
                    || !spare.is_empty() && second.memory.has_bulk_write_in_slot(t),
                address: Some(address),
            });
        }
        Ok(duties)
    }

    fn check(&self, duty: &Duty, seen: &[Seen; 2], path: &mut Path) -> Result<Option<Verdict>> {
        let t = path.t;
        let mut goal = duty.goal;
        if path.holds(goal, Effort::Memory)? {
            path.assume(duty.address.map_or(duty.goal, |_| t.truth(true)));
            return Ok(None);
        }
        let sides = duty.sides.filter(|_| duty.is_loose);
        if let Some(sides) = sides.filter(|_| !path.depends_on_junk()) {
            goal = t.implies(own_junk_is_zero(t, sides), goal);
        }
        let inputs = self.inputs(goal, path);
        let mut wanted: Vec<Term> = inputs
            .iter()
            .flat_map(|(_, terms)| terms)
            .copied()
            .collect();
        wanted.extend(seen.iter().flat_map(|seen| &seen.event.operands));
        wanted.extend(
            duty.address
                .into_iter()
                .chain(duty.sides.into_iter().flatten()),
        );
        let values = match path.search(goal, &wanted)? {
            Search::None => return Ok(None),
            Search::OutOfBudget => {
                return Ok(Some(Verdict::unknown("the solver's budget ran out")));
            }
            Search::Found(_) if sides.is_some() || path.depends_on_junk() => {
                let why = "the outcome depends on bytes of a slot that nothing has written";
                return Ok(Some(Verdict::unknown(why)));
            }
            Search::Found(values) => values,
        };

        let show = |term: &Term| {
            let index = wanted.iter().position(|other| other == term);
            format!("{:#x}", index.map_or(0, |index| values[index]))
        };
        let inputs = inputs.iter().map(|(name, terms)| match terms[..] {
            [address, value] => format!("{name} at {} = {}", show(&address), show(&value)),
            _ => format!("{name} = {}", show(&terms[0])),
        });
        let [before, after] = [0, 1].map(|side| {
            let event = &seen[side].event;
            let operands: Vec<String> = event.operands.iter().map(show).collect();
            let mut text = format!("{} {}", event.name, operands.join(", "))
                .trim_end()
                .to_owned();
            if event.shape != seen[1 - side].event.shape && event.name == seen[1 - side].event.name
            {
                text += &format!(" as {}", event.shape);
            }
            if let (Some(address), Some(bytes)) = (duty.address, duty.sides) {
                text += &format!(", with {} at {}", show(&bytes[side]), show(&address));
            }
            text
        });
        Ok(Some(Verdict::Differs(Box::new(Difference {
            what: duty.what.clone(),
            inputs: inputs.collect(),
            before,
            after,
            rewrite: None,
        }))))
    }

    /// The arguments, the other unknowns that matter, and the loads, each with its name.
    fn inputs(&self, goal: Term, path: &Path) -> Vec<(String, Vec<Term>)> {
        let t = path.t;
        let mut unknowns: BTreeSet<Term> = self.args.iter().copied().collect();
        let cone = t
            .cone(&[path.counterexample(goal, Vec::new())], |_| true)
            .into_iter();
        unknowns.extend(cone.filter(|&term| t.args(term).is_empty() && t.width(term) > 0));
        let named = |term| Some((t.name(term)?.to_string(), vec![term]));
        let mut inputs: Vec<_> = unknowns.into_iter().filter_map(named).collect();
        inputs.retain(|(name, _)| name != "some address");
        let mut listed = BTreeSet::new();
        let loads = path
            .accesses()
            .iter()
            .filter(|access| access.place.slot.is_none());
        let loads = loads.filter_map(|access| Some(vec![access.place.address(t), access.value?]));
        let loads = loads
            .filter(|load| listed.insert(load.clone()))
            .take(LOADS_SHOWN);
        inputs.extend(loads.map(|load| (format!("load of {} bits", t.width(load[1])), load)));
        inputs
    }
}

fn reached(t: &Terms, machine: &Machine, event: &Event, exposed: Slots) -> Slots {
    let given = event.operands.iter().chain(&machine.pinned);
    let given = given.fold(exposed, |slots, &term| slots | t.origin(term).slots);
    machine.memory.reachable(t, given)
}

/// `first`, with each byte that is junk taken from `second`.
fn forgive_junk(t: &Terms, first: Term, second: Term) -> Term {
    if !t.origin(first).uninitialised {
        return first;
    }
    let bytes = t.pieces(first, 8).into_iter().zip(t.pieces(second, 8));
    let bytes = bytes.map(|(own, other)| if t.is_junk(own) { other } else { own });
    t.concat(&bytes.collect::<Vec<_>>())
}

/// The first version may read any junk, so also zeros where the second reads none.
fn own_junk_is_zero(t: &Terms, sides: [Term; 2]) -> Term {
    let [first, second] = sides.map(|side| t.cone(&[side], |_| true));
    let own: BTreeSet<Term> = first.difference(&second).copied().collect();
    let junk = own.into_iter().filter(|&term| t.is_junk(term));
    t.all(&junk.map(|byte| t.is_zero(byte)).collect::<Vec<_>>())
}
