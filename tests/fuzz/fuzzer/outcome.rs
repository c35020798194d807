//! What one run of a function did, and when two runs agree.

use super::world::Callee;
use cranelift_codegen::ir::{DebugTag, SourceLoc, TrapCode, UserStackMapEntry};
use std::fmt::Debug;
use std::ops::Range;

#[derive(Clone, Debug, PartialEq)]
pub struct Outcome {
    pub end: End,
    /// The calls, sequence points and atomics, in order.
    pub events: Vec<Event>,
    pub memory: Vec<u8>,
    pub pinned: u64,
    pub guarded_loads: Vec<GuardedLoad>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum End {
    Returned(Vec<u128>),
    Trapped(Trap),
    /// An exception with this tag left the function.
    Unwound(u32),
    /// A block does nothing but jump to itself.
    Spinning,
    OutOfSteps,
    /// The function broke a rule of the IR.
    Undefined(&'static str),
}

#[derive(Clone, Debug, PartialEq)]
pub struct Trap {
    pub code: TrapCode,
    pub location: SourceLoc,
    /// Whether a load or store raised it, by reaching memory that it may not.
    pub is_memory_fault: bool,
    /// The addresses, if a store faulted.
    pub store: Option<Range<u64>>,
    /// A digest of the stack slots that a debugger can find.
    pub keyed_slots: u64,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Event {
    /// `None` for all but a call.
    pub callee: Option<Callee>,
    pub arguments: [u64; 2],
    /// A digest of the memory that was visible.
    pub memory: u64,
    pub contexts: Vec<u128>,
    pub stack_map: Vec<UserStackMapEntry>,
    pub tags: Vec<DebugTag>,
    pub location: SourceLoc,
}

/// A load as it would run if every branch before it were mispredicted.
#[derive(Clone, Debug, PartialEq)]
pub struct GuardedLoad {
    pub location: SourceLoc,
    /// Whether a Spectre guard sends it to the null page.
    pub blocked: bool,
}

/// Whether source locations must agree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Locations {
    Kept,
    Free,
}

/// The part of an outcome that differs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Aspect {
    End,
    Calls,
    Memory,
    Metadata,
    Location,
    Speculation,
}

#[derive(Clone, Debug)]
pub struct Difference {
    pub aspect: Aspect,
    pub detail: String,
}

fn same<T: PartialEq + Debug>(
    aspect: Aspect,
    what: &str,
    old: T,
    new: T,
) -> Result<(), Difference> {
    if old == new {
        return Ok(());
    }
    let detail = format!("{what}: expected {old:x?}, found {new:x?}");
    Err(Difference { aspect, detail })
}

impl Outcome {
    /// Checks that `new` is a correct stand-in for this outcome.
    pub fn admits(&self, new: &Self, locations: Locations) -> Result<(), Difference> {
        if matches!(self.end, End::Undefined(_)) {
            return Ok(());
        }
        for (old, new) in self.events.iter().zip(&new.events) {
            old.admits(new, locations)?;
        }
        if self.end == End::OutOfSteps {
            let reached = new.events.len().min(self.events.len());
            return same(Aspect::Calls, "calls so far", self.events.len(), reached);
        }
        match (&self.end, &new.end) {
            (End::Trapped(old), End::Trapped(new)) => old.admits(new, locations)?,
            (End::Spinning, End::OutOfSteps) => {}
            (old, new) => same(Aspect::End, "end", old, new)?,
        }
        same(Aspect::Calls, "calls", self.events.len(), new.events.len())?;
        same(Aspect::Memory, "pinned register", self.pinned, new.pinned)?;
        if self.memory != new.memory {
            for (index, (old, new)) in self.memory.iter().zip(&new.memory).enumerate() {
                same(Aspect::Memory, &format!("visible byte {index}"), old, new)?;
            }
        }
        if locations == Locations::Kept {
            self.admits_speculation(new)?;
        }
        Ok(())
    }

    fn admits_speculation(&self, new: &Self) -> Result<(), Difference> {
        for old in self.guarded_loads.iter().filter(|load| load.blocked) {
            for new in new
                .guarded_loads
                .iter()
                .filter(|l| l.location == old.location)
            {
                same(Aspect::Speculation, "mispredicted load", old, new)?;
            }
        }
        Ok(())
    }
}

impl Event {
    fn admits(&self, new: &Self, locations: Locations) -> Result<(), Difference> {
        same(Aspect::Calls, "callee", self.callee, new.callee)?;
        same(Aspect::Calls, "arguments", self.arguments, new.arguments)?;
        same(Aspect::Calls, "contexts", &self.contexts, &new.contexts)?;
        same(
            Aspect::Metadata,
            "stack map",
            &self.stack_map,
            &new.stack_map,
        )?;
        same(Aspect::Metadata, "debug tags", &self.tags, &new.tags)?;
        same(Aspect::Memory, "memory at a call", self.memory, new.memory)?;
        if locations == Locations::Kept {
            same(Aspect::Location, "call site", self.location, new.location)?;
        }
        Ok(())
    }
}

impl Trap {
    fn admits(&self, new: &Self, locations: Locations) -> Result<(), Difference> {
        same(Aspect::End, "trap code", self.code, new.code)?;
        same(
            Aspect::Memory,
            "keyed slots",
            self.keyed_slots,
            new.keyed_slots,
        )?;
        // An overwritten store may go, and then its successor faults instead.
        let overwritten = match (&self.store, &new.store) {
            (Some(old), Some(new)) => new.start <= old.start && old.end <= new.end,
            _ => false,
        };
        if locations == Locations::Kept && !overwritten {
            same(Aspect::Location, "trap site", self.location, new.location)?;
        }
        Ok(())
    }
}
