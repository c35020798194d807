//! Finds what an address holds by searching backward from an access.
//!
//! The search passes stores that touch other bytes, and stores that would write
//! the same value if they touched the same bytes. At a join it follows every
//! edge, and if they bring different values it plans a block parameter.
//!
//! It never crosses a join that a term of the address is not defined above, so
//! the address is the same on every path and in every iteration.

mod relate;

use super::clobbers::Clobbers;
use super::events::{Event, Events, Place, Role};
use super::shape::Shape;
use super::slots::Slots;
use crate::analysis::equivalence::Hypothesis;
use crate::analysis::facts::Facts;
use crate::analysis::flow::Flow;
use crate::budget;
use crate::ir::callees::BulkKind;
use crate::ir::expr::Operand;
use cranelift_codegen::ir::{Block, Endianness, Function, Inst, Value};
use relate::Relation;
use smallvec::SmallVec;

/// Where the bytes come from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Source {
    Value(Value),
    /// A new parameter of this block.
    Param(Block),
}

/// A parameter to add, with what each of the block's edges passes.
pub(crate) struct Join {
    pub block: Block,
    pub inputs: SmallVec<[Source; 2]>,
    /// What stands in for the parameter, if all edges pass the same.
    same_as: Option<Source>,
}

pub(crate) struct Found {
    pub source: Source,
    pub shape: Shape,
    pub joins: Vec<Join>,
    pub by_facts: bool,
    /// Whether it comes round a loop, whose body facts may yet rewrite.
    pub by_loop: bool,
    /// Whether a store has written the bytes on every path.
    pub was_written: bool,
    /// A store that was passed, and the indices under which it changes nothing.
    pub harmless_store: Option<(Inst, Value, Value)>,
}

/// Why a search failed.
#[derive(Clone, Copy)]
pub(crate) enum Miss {
    Clobbered(Inst),
    /// A store at a known distance wrote some of the bytes.
    Overlapped(Inst),
    /// On every path, this event last wrote them, by a copy or a fill.
    Bulk(usize),
    Unknown,
    OverBudget,
}

/// What a search may use and do.
pub(crate) struct Scope<'a> {
    pub func: &'a Function,
    pub flow: &'a Flow,
    pub events: &'a Events,
    pub slots: &'a Slots,
    pub clobbers: &'a Clobbers,
    pub steps: usize,
    pub hypothesis: &'a mut Hypothesis,
    pub facts: Option<&'a mut Facts>,
    /// Whether to pass over what earlier path facts have found, too.
    pub avoids_facts: bool,
    pub may_add_params: bool,
    /// Whether addresses of different bases, or the paths into a join, may be
    /// compared, and whether any were.
    pub may_compare: bool,
    pub compared: &'a mut bool,
    pub native_order: Option<Endianness>,
}

struct Search<'a> {
    scope: Scope<'a>,
    own_event: usize,
    /// That event, as if it touched `wanted`.
    own: Event,
    wanted: &'a Place,
    /// If set, the search only has to reach this event with no write on the way.
    since: Option<usize>,
    /// Whether it has followed one path only.
    is_straight: bool,
    shape: Option<Shape>,
    joins: Vec<Join>,
    by_facts: bool,
    was_written: bool,
    harmless_store: Option<(Inst, Value, Value)>,
    /// Facts and hypotheses speak of this iteration. These are the values that
    /// they were applied to, and the loops whose last iteration was searched.
    reasoned_about: SmallVec<[Value; 4]>,
    loops_entered: SmallVec<[Block; 2]>,
}

/// What memory holds at `wanted`, just before `event` in `block`.
pub(crate) fn find<'a>(
    scope: Scope<'a>,
    block: Block,
    event: usize,
    wanted: &'a Place,
) -> Result<Found, Miss> {
    let mut search = Search::new(scope, event, wanted);
    let source = search.before(block, event)?;
    search.finish(source)
}

/// Whether `wanted` holds, just before `event`, what it did before the dominating
/// event `since`. `scope` must have no facts.
pub(crate) fn is_unchanged<'a>(
    scope: Scope<'a>,
    block: Block,
    event: usize,
    wanted: &'a Place,
    since: usize,
) -> bool {
    let mut search = Search::new(scope, event, wanted);
    search.since = Some(since);
    search.before(block, event).is_ok()
}

impl<'a> Search<'a> {
    fn new(scope: Scope<'a>, own_event: usize, wanted: &'a Place) -> Self {
        Self {
            own: scope.events.list[own_event].aimed_at(&wanted.access, scope.slots),
            scope,
            own_event,
            wanted,
            since: None,
            is_straight: true,
            shape: None,
            joins: Vec::new(),
            by_facts: false,
            was_written: true,
            harmless_store: None,
            reasoned_about: SmallVec::new(),
            loops_entered: SmallVec::new(),
        }
    }

    fn finish(mut self, source: Source) -> Result<Found, Miss> {
        let Scope { func, flow, .. } = self.scope;
        let is_fixed = |&value: &Value| {
            self.loops_entered
                .iter()
                .all(|&header| flow.is_defined_above(func, value, header))
        };
        if !self.reasoned_about.iter().all(is_fixed) {
            return Err(Miss::Unknown);
        }
        // A parameter may turn out to be needless only once its loop is done.
        while (0..self.joins.len())
            .any(|index| self.joins[index].same_as.is_none() && self.collapse(index))
        {}
        let source = self.resolve(source);
        for index in 0..self.joins.len() {
            self.joins[index].inputs = self.joins[index]
                .inputs
                .iter()
                .map(|&input| self.resolve(input))
                .collect();
        }
        self.joins.retain(|join| join.same_as.is_none());
        let has_room = |join: &Join| {
            self.scope.may_add_params
                && func.dfg.num_block_params(join.block) < budget::EDGE_ARGUMENTS
        };
        if !self.joins.iter().all(has_room) {
            return Err(Miss::Unknown);
        }
        let Self {
            joins,
            by_facts,
            was_written,
            harmless_store,
            ..
        } = self;
        Ok(Found {
            source,
            shape: self.shape.ok_or(Miss::Unknown)?,
            joins,
            by_facts,
            by_loop: !self.loops_entered.is_empty(),
            was_written,
            harmless_store,
        })
    }

    fn step(&mut self) -> Result<(), Miss> {
        self.scope.steps = self.scope.steps.checked_sub(1).ok_or(Miss::OverBudget)?;
        Ok(())
    }

    /// What the address holds before event `end` of `block`.
    fn before(&mut self, mut block: Block, mut end: usize) -> Result<Source, Miss> {
        let Scope {
            func,
            flow,
            events,
            clobbers,
            ..
        } = self.scope;
        let own = self.own;
        loop {
            for index in (events.of_block(block).start..end).rev() {
                self.step()?;
                // Round a loop, a load passes itself.
                let is_idle = index == self.own_event
                    && self.since.is_none()
                    && !self.wanted.access.is_bulk();
                if !is_idle
                    && !events.list[index].is_apart_from(&own, self.scope.slots)
                    && let Some(source) = self.pass(block, index)?
                {
                    return Ok(source);
                }
                if self.since == Some(index) {
                    return Ok(Source::Value(self.wanted.access.pointer));
                }
            }
            self.step()?;
            block = match *flow.incoming(block) {
                [] => return Err(Miss::Unknown),
                [edge] => edge.from,
                _ if !self
                    .wanted
                    .address
                    .terms
                    .iter()
                    .all(|term| flow.is_defined_above(func, term.value, block)) =>
                {
                    return Err(Miss::Unknown);
                }
                _ if clobbers.before(block).meets(own.lanes) => {
                    self.is_straight = false;
                    if !self.scope.may_compare {
                        return Err(Miss::Unknown);
                    }
                    *self.scope.compared = true;
                    return self.join(block);
                }
                _ => flow.idom(block).ok_or(Miss::Unknown)?,
            };
            end = events.of_block(block).end;
        }
    }

    /// The source of the bytes, if event `index` settles it.
    fn pass(&mut self, block: Block, index: usize) -> Result<Option<Source>, Miss> {
        let Scope { func, events, .. } = self.scope;
        let event = &events.list[index];
        let clobbered = Miss::Clobbered(event.inst);
        if event.role == Role::Barrier {
            return Err(clobbered);
        }
        let unvisited;
        let earlier = match events.place(index) {
            Some(place) => place,
            None => {
                unvisited = Place::of(func, self.scope.slots, event.inst).ok_or(clobbered)?;
                &unvisited
            }
        };
        // A load that a fact removed shows nothing, and neither does any to `since`.
        let is_mute = event.role == Role::Read
            && (event.by_facts && self.scope.avoids_facts || self.since.is_some());
        let in_frame = |place: &Place| place.address.slot.is_some();
        if is_mute
            || earlier.access.in_other_region(&self.wanted.access)
            || in_frame(earlier) && self.wanted.is_from_argument(func)
            || in_frame(self.wanted) && earlier.is_from_argument(func)
        {
            return Ok(None);
        }
        if let Some(bulk) = self
            .scope
            .slots
            .callees
            .bulk(func, event.inst)
            .filter(|_| earlier.access.is_bulk())
        {
            let source = bulk.read().filter(|_| bulk.kind == BulkKind::Copy);
            return match self.relate(earlier, event.role) {
                Relation::Unrelated => Ok(None),
                _ if self.is_straight && earlier.covers(self.wanted) && self.since.is_none() => {
                    Err(if self.by_facts {
                        clobbered
                    } else {
                        Miss::Bulk(index)
                    })
                }
                _ if source.is_some_and(|source| Place::new(func, source).covers(self.wanted)) => {
                    Ok(None)
                }
                _ => Err(clobbered),
            };
        }
        match (self.relate(earlier, event.role), event.role) {
            (Relation::Unrelated, _) => Ok(None),
            _ if self.since.is_some() => Err(clobbered),
            (Relation::Covers(shape), _) if self.shape.is_none_or(|known| known == shape) => {
                self.shape = Some(shape);
                self.by_facts |= event.by_facts;
                self.was_written &= earlier.access.is_store();
                Ok(Some(Source::Value(earlier.access.value)))
            }
            (_, Role::Read) => Ok(None),
            (Relation::SameOrOther(i, j), _) => {
                self.scope.steps = self
                    .scope
                    .steps
                    .saturating_sub(budget::STEPS_PER_HYPOTHESIS);
                self.is_straight = false;
                let written = earlier.access.value;
                match (self.before(block, index)?, self.shape) {
                    (Source::Value(held), Some(Shape::Whole)) if held == written => {
                        self.harmless_store = Some((event.inst, i, j));
                        Ok(Some(Source::Value(held)))
                    }
                    (Source::Value(held), Some(Shape::Whole))
                        if (self.scope.hypothesis).implies(
                            &func.dfg,
                            (i, Operand::Var(j)),
                            (held, written),
                        ) =>
                    {
                        self.reasoned_about.extend([i, j, held, written]);
                        self.harmless_store = Some((event.inst, i, j));
                        Ok(Some(Source::Value(held)))
                    }
                    _ => Err(clobbered),
                }
            }
            (Relation::Overlaps, _) => Err(Miss::Overlapped(event.inst)),
            (Relation::Covers(_) | Relation::Clobbers, _) => Err(clobbered),
        }
    }

    fn join(&mut self, block: Block) -> Result<Source, Miss> {
        let Scope { flow, events, .. } = self.scope;
        if self.joins.iter().any(|join| join.block == block) {
            return Ok(self.resolve(Source::Param(block)));
        }
        let index = self.joins.len();
        self.joins.push(Join {
            block,
            inputs: SmallVec::new(),
            same_as: None,
        });
        let mut inputs = SmallVec::new();
        for edge in flow.incoming(block) {
            self.step()?;
            if flow.is_back_edge(edge.from, block) {
                // The loop's body may yet be rewritten by path facts.
                if self.scope.avoids_facts && self.since.is_none() {
                    return Err(Miss::Unknown);
                }
                self.loops_entered.push(block);
            }
            inputs.push(self.before(edge.from, events.of_block(edge.from).end)?);
        }
        self.joins[index].inputs = inputs;
        self.collapse(index);
        Ok(self.resolve(Source::Param(block)))
    }

    /// Drops a planned parameter that receives only itself and one other source.
    fn collapse(&mut self, index: usize) -> bool {
        let join = &self.joins[index];
        let mut others = join
            .inputs
            .iter()
            .map(|&input| self.resolve(input))
            .filter(|&input| input != Source::Param(join.block));
        let only = others
            .next()
            .filter(|&first| others.all(|other| other == first));
        self.joins[index].same_as = only;
        only.is_some()
    }

    fn resolve(&self, mut source: Source) -> Source {
        while let Some(next) = self
            .joins
            .iter()
            .find(|join| Source::Param(join.block) == source)
            .and_then(|join| join.same_as)
        {
            source = next;
        }
        source
    }
}
