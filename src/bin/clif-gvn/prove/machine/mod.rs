//! Runs one version of a function on terms, along one path.
//!
//! A machine stops where it needs an answer from outside: which way a condition
//! goes, or what a call gives. It then starts the same instruction again, so an
//! instruction changes nothing until it has all its answers.

mod access;
mod calls;
mod program;

pub use calls::{Event, EventKind, Reply};
pub use program::{Program, Role, World};

use super::memory::{Memory, Place};
use super::ops;
use super::path::Path;
use super::term::{Origin, Slots, Term};
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, GlobalValueData, Inst, InstructionData, JumpTable, Opcode,
    TrapCode, Type, Value,
};

/// How often a block may be entered with no choice made in between.
const FREE_VISITS: u32 = 64;

/// Why a machine cannot go on by itself.
pub enum Stop {
    Undecided(Choice),
    Event(Box<Event>),
    /// It would go round a loop too often.
    Bound,
    /// No input that keeps the contract comes here.
    Excluded,
    /// What the prover has no model of.
    Unsupported(String),
}

#[derive(Clone, Copy)]
pub struct Choice {
    pub condition: Term,
    /// Whether the function goes on either way, as opposed to trapping.
    pub is_branch: bool,
}

#[derive(Clone, Copy, Default)]
struct Visits {
    count: u32,
    trips: u32,
    /// The machine's count of choices at the last visit.
    choices: u32,
}

#[derive(Clone)]
pub struct Machine<'a> {
    program: &'a Program<'a>,
    inst: Option<Inst>,
    values: Vec<Option<Term>>,
    visits: Vec<Visits>,
    /// How many branches went one way that might have gone another.
    pub choices: u32,
    pub memory: Memory,
    /// The slots whose addresses were used in ways that cannot be followed.
    pub exposed: Slots,
    /// The pinned register, once it has been read or set.
    pub pinned: Option<Term>,
    /// What the second version takes for granted, and has yet to justify.
    pub claims: Vec<(Term, Inst)>,
    /// The answer to the event at the present instruction.
    reply: Option<Reply>,
    /// How many events have let others write.
    barriers: u32,
    /// The pairs of slots that have changed addresses, in order.
    pub swaps: Vec<[u32; 2]>,
}

/// The limits of a run.
pub struct Allowance {
    pub trips: u32,
    pub steps: u64,
}

impl<'a> Machine<'a> {
    pub fn new(
        program: &'a Program<'a>,
        args: &[Term],
        swaps: Vec<[u32; 2]>,
        path: &mut Path,
    ) -> Result<Self, Stop> {
        let func = program.func;
        let mut machine = Self {
            program,
            inst: None,
            values: vec![None; func.dfg.num_values()],
            visits: vec![Visits::default(); func.dfg.num_blocks()],
            choices: 0,
            memory: Memory::new(path.t),
            exposed: 0,
            pinned: None,
            claims: Vec::new(),
            reply: None,
            barriers: 0,
            swaps,
        };
        machine.speculate(None, path);
        let entry = func.layout.entry_block().ok_or(Stop::Excluded)?;
        machine.enter(entry, args, 0, path)?;
        Ok(machine)
    }

    pub fn run(&mut self, path: &mut Path, allowance: &mut Allowance) -> Stop {
        loop {
            let Some(inst) = self.inst else {
                return Stop::Excluded;
            };
            allowance.steps = allowance.steps.saturating_sub(1);
            if let Err(stop) = self.step(inst, allowance.trips, path) {
                return stop;
            }
            self.reply = None;
        }
    }

    fn step(&mut self, inst: Inst, trips: u32, path: &mut Path) -> Result<(), Stop> {
        let (t, dfg) = (path.t, &self.program.func.dfg);
        let (args, data) = (self.operands(inst)?, dfg.insts[inst]);
        let results = match data {
            InstructionData::Jump { destination, .. } => {
                return self.follow(destination, &[], trips, path);
            }
            InstructionData::Brif { blocks, .. } => {
                let is_zero = decide(path, t.is_zero(args[0]), true)?;
                return self.follow(blocks[usize::from(is_zero)], &[], trips, path);
            }
            InstructionData::BranchTable { table, .. } => {
                let edge = self.table_edge(table, args[0], path)?;
                return self.follow(edge, &[], trips, path);
            }
            InstructionData::TryCall { exception, .. }
            | InstructionData::TryCallIndirect { exception, .. } => {
                let (edge, results) = self.try_call(inst, exception, args, path)?;
                return self.follow(edge, &results, trips, path);
            }
            InstructionData::Trap { code, .. } => return Err(Event::trap(code)),
            InstructionData::CondTrap { opcode, code, .. } => {
                let traps = t.eq(t.is_zero(args[0]), t.truth(opcode == Opcode::Trapz));
                trap_if(path, traps, code)?;
                Vec::new()
            }
            InstructionData::Load { .. } => vec![self.load(inst, args[0], path)?],
            InstructionData::Store { .. } => {
                self.store(inst, args[0], args[1], path)?;
                Vec::new()
            }
            _ => match data.opcode() {
                Opcode::Nop => Vec::new(),
                Opcode::SetPinnedReg => {
                    self.pinned = Some(args[0]);
                    Vec::new()
                }
                Opcode::GetPinnedReg => vec![self.pinned(self.result_type(inst)?.bits(), path)],
                opcode if calls::is_event(opcode) => self.event(inst, args, path)?,
                _ => self.compute(inst, &args, path)?,
            },
        };
        self.define(dfg.inst_results(inst), &results, path);
        self.inst = self.program.func.layout.next_inst(inst);
        Ok(())
    }

    /// The results of an instruction that neither reads nor writes.
    fn compute(&self, inst: Inst, args: &[Term], path: &mut Path) -> Result<Vec<Term>, Stop> {
        let (t, func) = (path.t, self.program.func);
        let (data, ty) = (func.dfg.insts[inst], self.result_type(inst)?);
        let named = |name: &str| t.unknown(name, ty.bits(), &[]);
        let result = match (data, data.opcode()) {
            (
                InstructionData::StackAddr {
                    stack_slot, offset, ..
                },
                _,
            ) => {
                let bit = self.program.slot_bit(stack_slot, ty.bits(), path)?;
                let bit = self.swaps.iter().fold(bit as u32, swap);
                t.offset(path.slots[bit as usize].address, i64::from(offset) as u64)
            }
            (InstructionData::FuncAddr { func_ref, .. }, _) => {
                named(&self.program.callee_name(func_ref))
            }
            (InstructionData::UnaryGlobalValue { global_value, .. }, opcode) => {
                let GlobalValueData::Symbol { name, offset, .. } =
                    &func.global_values[global_value]
                else {
                    return Err(unsupported(opcode));
                };
                let thread = if opcode == Opcode::TlsValue {
                    "thread's "
                } else {
                    ""
                };
                let name = format!("{thread}{}", name.display(Some(&func.params)));
                t.offset(named(&name), offset.bits() as u64)
            }
            (_, opcode @ (Opcode::GetFramePointer | Opcode::GetStackPointer)) => {
                let origin = Origin {
                    slots: Slots::MAX,
                    uninitialised: false,
                };
                t.unknown_from(origin, &opcode.to_string(), ty.bits(), &[])
            }
            (_, Opcode::GetReturnAddress) => named("return address"),
            (_, Opcode::Bitcast) => self.bitcast(inst, args[0], path)?,
            // Each path then knows which slot an access goes to.
            (_, Opcode::Select | Opcode::SelectSpectreGuard)
                if args[1..].iter().any(|&arg| points_to_slot(arg, path)) =>
            {
                args[1 + usize::from(decide(path, t.is_zero(args[0]), true)?)]
            }
            (_, opcode) => {
                let computed = ops::compute(t, &func.dfg, inst, args);
                let computed = computed.ok_or_else(|| unsupported(opcode))?;
                for (condition, code) in computed.traps {
                    trap_if(path, condition, code)?;
                }
                return Ok(computed.results);
            }
        };
        Ok(vec![result])
    }

    pub fn pinned(&self, width: u32, path: &Path) -> Term {
        let name = || format!("pinned register {}", self.barriers);
        (self.pinned).unwrap_or_else(|| path.t.unknown(&name(), width, &[]))
    }

    /// The size and the alignment of the slot that has the address of `bit`.
    pub fn slot_at(&self, bit: u32, path: &Path) -> (u32, u8) {
        let number = path.slots[self.swaps.iter().rfold(bit, swap) as usize].number;
        let slot = self.program.func.sized_stack_slots.get(number);
        slot.map_or((0, 0), |slot| (slot.size, slot.align_shift))
    }

    fn result_type(&self, inst: Inst) -> Result<Type, Stop> {
        let dfg = &self.program.func.dfg;
        match dfg.inst_results(inst).first() {
            Some(&result) => Ok(dfg.value_type(result)),
            None => Err(unsupported(dfg.insts[inst].opcode())),
        }
    }

    fn value(&self, value: Value) -> Result<Term, Stop> {
        let value = self.program.func.dfg.resolve_aliases(value);
        let undefined = || Stop::Unsupported(format!("a use of {value} before its definition"));
        self.values[value.as_u32() as usize].ok_or_else(undefined)
    }

    fn operands(&self, inst: Inst) -> Result<Vec<Term>, Stop> {
        let args = self.program.func.dfg.inst_args(inst);
        args.iter().map(|&arg| self.value(arg)).collect()
    }

    fn set(&mut self, values: &[Value], terms: &[Term]) {
        for (value, &term) in values.iter().zip(terms) {
            self.values[value.as_u32() as usize] = Some(term);
        }
    }

    fn define(&mut self, values: &[Value], terms: &[Term], path: &mut Path) {
        self.set(values, terms);
        for &value in values {
            self.speculate(Some(value), path);
        }
    }

    /// Runs the `can_move` loads that could be moved up to `anchor`, for what their flags promise.
    fn speculate(&mut self, anchor: Option<Value>, path: &mut Path) {
        let dfg = &self.program.func.dfg;
        for &inst in self.program.movable_to(anchor) {
            let results = self.operands(inst).and_then(|args| match dfg.insts[inst] {
                InstructionData::Load { .. } if points_to_slot(args[0], path) => {
                    Err(Stop::Excluded)
                }
                InstructionData::Load { .. } => Ok(vec![self.load(inst, args[0], path)?]),
                _ => self.compute(inst, &args, path),
            });
            for (index, value) in dfg.inst_results(inst).iter().enumerate() {
                self.values[value.as_u32() as usize] = results.as_ref().ok().map(|all| all[index]);
            }
        }
    }

    /// Neighbouring entries of a table that are the same are one choice.
    fn table_edge(&self, table: JumpTable, index: Term, path: &Path) -> Result<BlockCall, Stop> {
        let (t, dfg) = (path.t, &self.program.func.dfg);
        let (table, pool) = (&dfg.jump_tables[table], &dfg.value_lists);
        let is_same = |a: &BlockCall, b: &BlockCall| {
            a.block(pool) == b.block(pool) && a.args(pool).eq(b.args(pool))
        };
        let mut start = 0;
        for entries in table.as_slice().chunk_by(is_same) {
            let (first, count) = (t.like(index, start), entries.len() as u128);
            if decide(path, t.ult(t.sub(index, first), t.like(index, count)), true)? {
                return Ok(entries[0]);
            }
            start += count;
        }
        Ok(table.default_block())
    }

    fn follow(
        &mut self,
        edge: BlockCall,
        results: &[Term],
        trips: u32,
        path: &mut Path,
    ) -> Result<(), Stop> {
        let dfg = &self.program.func.dfg;
        let block = edge.block(&dfg.value_lists);
        let pairs = edge.args(&dfg.value_lists).zip(dfg.block_params(block));
        let arg = |(arg, &param)| match arg {
            BlockArg::Value(value) => self.value(value),
            BlockArg::TryCallRet(index) => Ok(results[index as usize]),
            BlockArg::TryCallExn(index) => {
                let (name, width) = (format!("exception {index}"), dfg.value_type(param).bits());
                Ok(self.reply.unwrap_or_default().value(path.t, &name, width))
            }
        };
        let args: Vec<Term> = pairs.map(arg).collect::<Result<_, _>>()?;
        self.enter(block, &args, trips, path)
    }

    fn enter(
        &mut self,
        block: Block,
        args: &[Term],
        trips: u32,
        path: &mut Path,
    ) -> Result<(), Stop> {
        let visits = &mut self.visits[block.as_u32() as usize];
        let is_trip = visits.count > 0 && visits.choices != self.choices;
        let next = Visits {
            count: visits.count + 1,
            trips: visits.trips + u32::from(is_trip),
            choices: self.choices,
        };
        if next.trips > trips || next.count > trips.saturating_add(FREE_VISITS) {
            return Err(Stop::Bound);
        }
        *visits = next;
        let func = self.program.func;
        self.define(func.dfg.block_params(block), args, path);
        self.inst = func.layout.first_inst(block);
        Ok(())
    }

    /// What the first version's flags promise, the second must justify.
    fn rely_on(&mut self, condition: Term, inst: Inst, path: &mut Path) -> Result<(), Stop> {
        match (path.known(condition), self.program.role) {
            (Some(true), _) => {}
            (Some(false), Role::Before) => return Err(Stop::Excluded),
            (None, Role::Before) => path.assume(condition),
            (_, Role::After) => self.claims.push((condition, inst)),
        }
        Ok(())
    }
}

fn swap(bit: u32, &[a, b]: &[u32; 2]) -> u32 {
    if bit == a || bit == b {
        bit ^ a ^ b
    } else {
        bit
    }
}

fn decide(path: &Path, condition: Term, is_branch: bool) -> Result<bool, Stop> {
    path.known(condition).ok_or(Stop::Undecided(Choice {
        condition,
        is_branch,
    }))
}

fn trap_if(path: &Path, condition: Term, code: TrapCode) -> Result<(), Stop> {
    match decide(path, condition, false)? {
        true => Err(Event::trap(code)),
        false => Ok(()),
    }
}

fn points_to_slot(value: Term, path: &Path) -> bool {
    path.t.origin(value).slots != 0 && Place::new(path.t, value, None).slot.is_some()
}

fn unsupported(opcode: Opcode) -> Stop {
    Stop::Unsupported(format!("the opcode `{opcode}`"))
}
