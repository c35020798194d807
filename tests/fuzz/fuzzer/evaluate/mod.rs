//! An evaluator for the IR that the generator and the optimizers produce.
//!
//! It shares no code with the pass. It also notices undefined behaviour, such
//! as a false `notrap` or alias region: in the original that voids the run, and
//! in the optimized function it is a miscompile.

mod arithmetic;
mod calls;
mod memory;
mod speculation;

use super::inputs::Input;
use super::outcome::{End, Event, Outcome, Trap};
use super::world::World;
use arithmetic::{compute, mask};
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::{
    Block, BlockArg, BlockCall, Function, Inst, InstructionData, Opcode, TrapCode, Value,
};
use memory::Stack;

/// Runs `func` for at most `steps` instructions.
pub fn evaluate(func: &Function, world: World, input: &Input, steps: u32) -> Outcome {
    let mut run = Run {
        func,
        values: vec![0; func.dfg.num_values()],
        passed: Vec::new(),
        stack: Stack::new(func),
        world,
        events: Vec::new(),
    };
    let entry = func.layout.entry_block().unwrap();
    for (&param, bits) in func
        .dfg
        .block_params(entry)
        .iter()
        .zip(run.world.arguments(input))
    {
        run.set(param, bits.into());
    }
    let (end, guarded_loads) = match run.speculate() {
        Ok(loads) => (run.run_from(entry, steps), loads),
        Err(end) => (end, Vec::new()),
    };
    Outcome {
        end,
        events: run.events,
        memory: run.world.visible_bytes().to_vec(),
        pinned: run.world.pinned,
        guarded_loads,
    }
}

struct Run<'a> {
    func: &'a Function,
    values: Vec<u128>,
    /// The arguments of the branch being taken.
    passed: Vec<u128>,
    stack: Stack,
    world: World,
    events: Vec<Event>,
}

impl Run<'_> {
    fn get(&self, value: Value) -> u128 {
        self.values[self.func.dfg.resolve_aliases(value).index()]
    }

    fn set(&mut self, value: Value, bits: u128) {
        self.values[value.index()] = bits & mask(self.func.dfg.value_type(value).bits());
    }

    fn set_results(&mut self, inst: Inst, results: [u128; 2]) {
        for (&value, bits) in self.func.dfg.inst_results(inst).iter().zip(results) {
            self.set(value, bits);
        }
    }

    fn run_from(&mut self, entry: Block, steps: u32) -> End {
        let layout = &self.func.layout;
        let mut inst = layout.first_inst(entry).unwrap();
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
        let mut operands = [0; 3];
        for (operand, &arg) in operands.iter_mut().zip(args) {
            *operand = self.get(arg);
        }
        let x = operands[0];
        let opcode = dfg.insts[inst].opcode();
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
                return Ok(Some(self.take(blocks[usize::from(x == 0)], [0; 2])));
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
                if (x == 0) == (opcode == Opcode::Trapz) {
                    return Err(End::Trapped(self.trap(inst, code)));
                }
            }
            (Opcode::Nop | Opcode::Fence, _) => {}
            (Opcode::SequencePoint, _) => self.sequence_point(inst),
            (Opcode::GetPinnedReg, _) => self.set_results(inst, [self.world.pinned.into(), 0]),
            (Opcode::SetPinnedReg, _) => self.world.pinned = x as u64,
            _ if opcode.is_call() => return self.call(inst, operands),
            _ if opcode.can_load() || opcode.can_store() => {
                let loaded = self.access(inst, operands)?;
                self.set_results(inst, [loaded, 0]);
            }
            _ => match self.compute(inst, operands) {
                Ok(results) => self.set_results(inst, results),
                Err(code) => return Err(End::Trapped(self.trap(inst, code))),
            },
        }
        Ok(None)
    }

    fn compute(&self, inst: Inst, operands: [u128; 3]) -> Result<[u128; 2], TrapCode> {
        let dfg = &self.func.dfg;
        let address = match dfg.insts[inst] {
            InstructionData::StackAddr {
                stack_slot, offset, ..
            } => Stack::address(stack_slot).wrapping_add_signed(offset.into()),
            InstructionData::FuncAddr { func_ref, .. } => self.function_address(func_ref),
            _ => return compute(dfg, inst, operands, self.world.machine.canonical_nans),
        };
        Ok([address.into(), 0])
    }

    /// Follows `edge`. `produced` is what a `try_call` returned or threw.
    fn take(&mut self, edge: BlockCall, produced: [u128; 2]) -> Block {
        let dfg = &self.func.dfg;
        self.passed.clear();
        for arg in edge.args(&dfg.value_lists) {
            self.passed.push(match arg {
                BlockArg::Value(value) => self.get(value),
                BlockArg::TryCallRet(i) | BlockArg::TryCallExn(i) => produced[i as usize],
            });
        }
        let block = edge.block(&dfg.value_lists);
        for (param, &bits) in dfg.block_params(block).iter().zip(&self.passed) {
            self.values[param.index()] = bits;
        }
        block
    }

    fn trap(&self, inst: Inst, code: TrapCode) -> Trap {
        Trap {
            code,
            location: self.func.srcloc(inst),
            is_memory_fault: false,
            store: None,
            keyed_slots: self.stack.digest(self.keyed_slots()),
        }
    }
}
