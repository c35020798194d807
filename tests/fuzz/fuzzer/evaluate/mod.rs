//! An evaluator for the IR that the generator and the optimizers produce.
//!
//! It shares no code with the pass. It also notices undefined behaviour, such
//! as a false `notrap` or alias region: in the original that voids the run, and
//! in the optimized function it is a miscompile.

pub mod arithmetic;
mod calls;
pub mod floats;
mod lanes;
mod library;
pub mod memory;
mod speculation;
mod stack;

use super::inputs::Input;
use super::outcome::{End, Event, Outcome, Trap};
use super::world::World;
use arithmetic::{compute, mask};
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, GlobalValueData, Inst, InstructionData, Opcode, TrapCode,
    Value,
};
use fastrand::Rng;
use lanes::fixed;
pub use speculation::leaks;
use stack::Stack;

/// Why a function is run.
pub enum Role {
    /// To say what must happen. It may copy unwritten bytes between slots, and
    /// any other use of them voids the run.
    Original,
    /// To be held to the original. Unwritten bytes are garbage like any other.
    Optimized,
    /// As a processor that guesses branches wrongly, and runs on past traps.
    Mispredicted(Rng),
}

/// Runs `func` for at most `steps` instructions.
pub fn evaluate(func: &Function, role: Role, world: World, input: &Input, steps: u32) -> Outcome {
    let mut run = Run::new(func, role, world, input);
    let (mut end, guarded_loads) = match run.speculate() {
        Ok(loads) => (run.run_for(steps), loads),
        Err(end) => (end, Vec::new()),
    };
    if run.stack.showed_garbage && matches!(run.role, Role::Original) {
        end = End::Undefined("bytes of a slot are used before they are written");
    }
    Outcome {
        end,
        events: run.events,
        memory: run.world.visible_bytes().to_vec(),
        pinned: run.world.pinned,
        guarded_loads,
    }
}

/// What a value holds.
#[derive(Clone, Copy, Default)]
struct Held {
    bits: u128,
    /// The bits that came from unwritten bytes of a slot.
    unwritten: u128,
}

impl Held {
    fn map(self, change: impl Fn(u128) -> u128) -> Self {
        Self {
            bits: change(self.bits),
            unwritten: if self.unwritten == 0 {
                0
            } else {
                change(self.unwritten)
            },
        }
    }
}

impl From<u128> for Held {
    fn from(bits: u128) -> Self {
        Self { bits, unwritten: 0 }
    }
}

struct Run<'a> {
    func: &'a Function,
    role: Role,
    values: Vec<Held>,
    /// The arguments of the branch being taken.
    passed: Vec<Held>,
    stack: Stack,
    world: World,
    events: Vec<Event>,
    /// Whether a mispredicted load has read what its guard should have kept from it.
    has_leaked: bool,
}

impl<'a> Run<'a> {
    fn new(func: &'a Function, role: Role, world: World, input: &Input) -> Self {
        let mut run = Run {
            func,
            role,
            values: vec![Held::default(); func.dfg.num_values()],
            passed: Vec::new(),
            stack: Stack::new(func, world.machine.pointer),
            world,
            events: Vec::new(),
            has_leaked: false,
        };
        let params = func.dfg.block_params(func.layout.entry_block().unwrap());
        for (&param, bits) in params.iter().zip(run.world.arguments(input)) {
            run.set(param, u128::from(bits).into());
        }
        run
    }

    fn held(&self, value: Value) -> Held {
        self.values[self.func.dfg.resolve_aliases(value).index()]
    }

    /// The bits of `value`, for a use that depends on all of them.
    fn get(&mut self, value: Value) -> u128 {
        let held = self.held(value);
        self.stack.showed_garbage |= held.unwritten != 0;
        held.bits
    }

    fn set(&mut self, value: Value, held: Held) {
        let mask = mask(fixed(self.func.dfg.value_type(value)).bits());
        self.values[value.index()] = held.map(|bits| bits & mask);
    }

    fn set_results(&mut self, inst: Inst, results: [u128; 2]) {
        for (&value, bits) in self.func.dfg.inst_results(inst).iter().zip(results) {
            self.set(value, bits.into());
        }
    }

    fn wrap(&self, address: u64) -> u64 {
        address & mask(self.world.machine.pointer.bits()) as u64
    }

    fn run_for(&mut self, steps: u32) -> End {
        let layout = &self.func.layout;
        let mut inst = layout.first_inst(layout.entry_block().unwrap()).unwrap();
        for _ in 0..steps {
            inst = match self.step(inst) {
                Ok(None) => layout.next_inst(inst).unwrap(),
                Ok(Some(block)) => layout.first_inst(block).unwrap(),
                Err(end) => return end,
            };
        }
        End::OutOfSteps
    }

    /// Runs `inst`, and gives the block that it branches to.
    fn step(&mut self, inst: Inst) -> Result<Option<Block>, End> {
        use InstructionData as Data;
        let dfg = &self.func.dfg;
        let args = dfg.inst_args(inst);
        let opcode = dfg.insts[inst].opcode();
        let mut operands = [0; 3];
        for (index, (operand, &arg)) in operands.iter_mut().zip(args).enumerate() {
            let is_only_copied = index == 0 && matches!(dfg.insts[inst], Data::Store { .. });
            *operand = if is_only_copied {
                self.held(arg).bits
            } else {
                self.get(arg)
            };
        }
        let x = operands[0];
        match (opcode, &dfg.insts[inst]) {
            (_, &Data::Jump { destination, .. }) => {
                let block = self.take(destination, [0; 2]);
                let spins = self.func.layout.first_inst(block) == Some(inst);
                return if spins {
                    Err(End::Spinning)
                } else {
                    Ok(Some(block))
                };
            }
            (_, Data::Brif { blocks, .. }) => {
                let is_zero = (x == 0) != self.mispredicts();
                return Ok(Some(self.take(blocks[usize::from(is_zero)], [0; 2])));
            }
            (_, &Data::BranchTable { table, .. }) => {
                let table = &dfg.jump_tables[table];
                let entry = table.as_slice().get(x as usize).copied();
                return Ok(Some(
                    self.take(entry.unwrap_or(table.default_block()), [0; 2]),
                ));
            }
            (Opcode::Return, _) => return Err(End::Returned(operands[..args.len()].to_vec())),
            (_, &Data::Trap { code, .. }) => return Err(End::Trapped(self.trap(inst, code))),
            (_, &Data::CondTrap { code, .. }) => {
                let runs_on = matches!(self.role, Role::Mispredicted(_));
                if (x == 0) == (opcode == Opcode::Trapz) && !runs_on {
                    return Err(End::Trapped(self.trap(inst, code)));
                }
            }
            (Opcode::Nop, _) => {}
            (Opcode::Fence, _) => self.synchronize(opcode),
            (Opcode::SequencePoint | Opcode::Debugtrap, _) => self.sequence_point(inst),
            (Opcode::GetPinnedReg, _) => self.set_results(inst, [self.world.pinned.into(), 0]),
            (Opcode::SetPinnedReg, _) => self.world.pinned = x as u64,
            _ if opcode.is_call() => return self.call(inst, operands),
            _ if opcode.can_load() || opcode.can_store() => {
                let loaded = self.access(inst, operands)?;
                if let [result] = *dfg.inst_results(inst) {
                    self.set(result, loaded);
                }
                if opcode.other_side_effects() {
                    self.stack.showed_garbage |= loaded.unwritten != 0 && dfg.has_results(inst);
                    self.synchronize(opcode);
                }
            }
            _ => match self.compute(inst, operands) {
                Ok(results) => self.set_results(inst, results),
                Err(code) => return Err(End::Trapped(self.trap(inst, code))),
            },
        }
        Ok(None)
    }

    fn compute(&self, inst: Inst, operands: [u128; 3]) -> Result<[u128; 2], TrapCode> {
        use InstructionData as Data;
        let func = self.func;
        let address = match func.dfg.insts[inst] {
            Data::StackAddr {
                stack_slot, offset, ..
            } => (self.stack.address(stack_slot.index())).wrapping_add_signed(offset.into()),
            Data::DynamicStackAddr {
                dynamic_stack_slot, ..
            } => (self.stack).address(func.sized_stack_slots.len() + dynamic_stack_slot.index()),
            Data::FuncAddr { func_ref, .. } => self.function_address(func_ref),
            Data::UnaryGlobalValue { global_value, .. } => match func.global_values[global_value] {
                GlobalValueData::Symbol { offset, .. } => {
                    self.world.symbol().wrapping_add_signed(offset.into())
                }
                _ => panic!("{global_value} is no symbol"),
            },
            // The frame pointer, the stack pointer or the return address.
            Data::NullAry { opcode } => 0x0707_0707_0707_0700 | opcode as u64,
            _ => return compute(&func.dfg, inst, operands, self.world.machine),
        };
        Ok([self.wrap(address).into(), 0])
    }

    /// Follows `edge`. `produced` is what a `try_call` returned or threw.
    fn take(&mut self, edge: BlockCall, produced: [u128; 2]) -> Block {
        let dfg = &self.func.dfg;
        self.passed.clear();
        for arg in edge.args(&dfg.value_lists) {
            self.passed.push(match arg {
                BlockArg::Value(value) => self.held(value),
                BlockArg::TryCallRet(i) | BlockArg::TryCallExn(i) => produced[i as usize].into(),
            });
        }
        let block = edge.block(&dfg.value_lists);
        for (index, &param) in dfg.block_params(block).iter().enumerate() {
            self.set(param, self.passed[index]);
        }
        block
    }

    fn trap(&mut self, inst: Inst, code: TrapCode) -> Trap {
        Trap {
            code,
            location: self.func.srcloc(inst),
            is_memory_fault: false,
            store: None,
            keyed_slots: self.stack.digest(calls::keyed_slots(self.func)),
        }
    }
}
