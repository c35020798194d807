//! Runs integer code down a given path, and past every trap.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{
    AliasRegion, Block, BlockCall, Function, Inst, InstructionData, Opcode, Value,
};
use cranelift_entity::SecondaryMap;
use std::collections::BTreeMap;

/// The region that holds the length of a WebAssembly memory.
pub const LENGTH: &str = "VMMemoryDefinition+0x8";
const PATH_LENGTH: usize = 60;

/// One execution of a load or a store.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Access {
    /// How many edges were taken before it.
    step: usize,
    pub srcloc: u32,
}

pub fn pointer(func: &Function, inst: Inst) -> Option<Value> {
    match func.dfg.insts[inst] {
        InstructionData::Load { arg, .. } | InstructionData::Store { args: [_, arg], .. } => {
            Some(arg)
        }
        _ => None,
    }
}

/// Random edges through `after`, and those between the same blocks in `before`.
/// The path ends where `before` has no such edge, or more than one.
pub fn common_path(before: &Function, after: &Function, seed: u64) -> [Vec<BlockCall>; 2] {
    let exits = |func: &Function, block: Block| {
        let (dfg, branch) = (&func.dfg, func.layout.last_inst(block).unwrap());
        let calls = dfg.insts[branch].branch_destination(&dfg.jump_tables, &dfg.exception_tables);
        Vec::from_iter(
            calls
                .iter()
                .map(|&call| (call, call.block(&dfg.value_lists))),
        )
    };
    let mut dice = fastrand::Rng::with_seed(seed);
    let mut block = after.layout.entry_block().unwrap();
    let (mut old_path, mut new_path) = (Vec::new(), Vec::new());
    while new_path.len() < PATH_LENGTH
        && let Some((new, target)) = dice.choice(exits(after, block))
    {
        let mut old = exits(before, block);
        old.retain(|&(_, to)| to == target);
        let [(old, _)] = old[..] else { break };
        old_path.push(old);
        new_path.push(new);
        block = target;
    }
    [old_path, new_path]
}

pub struct Machine<'a> {
    func: &'a Function,
    seed: u64,
    values: SecondaryMap<Value, u64>,
    /// The bytes that were stored. Each region is a space of its own.
    memory: BTreeMap<(Option<AliasRegion>, u64), u8>,
    pointers: BTreeMap<Access, u64>,
}

impl<'a> Machine<'a> {
    /// The pointer of each access on `path`. `seed` chooses the arguments, the
    /// contents of memory and the results of calls.
    pub fn run(func: &'a Function, path: &[BlockCall], seed: u64) -> BTreeMap<Access, u64> {
        let mut machine = Self {
            func,
            seed,
            values: SecondaryMap::new(),
            memory: BTreeMap::new(),
            pointers: BTreeMap::new(),
        };
        let (dfg, mut block) = (&func.dfg, func.layout.entry_block().unwrap());
        // On every fourth path all arguments are equal, so that `!=` is false too.
        let arbitrary = |position| machine.arbitrary(position * (seed % 4));
        let mut args: Vec<u64> = (0..dfg.num_block_params(block) as u64)
            .map(arbitrary)
            .collect();
        for step in 0..=path.len() {
            for (&param, &bits) in dfg.block_params(block).iter().zip(&args) {
                machine.set(param, bits);
            }
            for inst in func.layout.block_insts(block) {
                let srcloc = func.srcloc(inst).bits();
                machine.execute(inst, Access { step, srcloc });
            }
            if let Some(call) = path.get(step) {
                let passed = call.args(&dfg.value_lists);
                args = passed
                    .map(|arg| machine.values[arg.as_value().unwrap()])
                    .collect();
                block = call.block(&dfg.value_lists);
            }
        }
        machine.pointers
    }

    /// Below 2^18, so that about half of the indices are in bounds.
    fn arbitrary(&self, key: u64) -> u64 {
        fastrand::Rng::with_seed(key.wrapping_add(self.seed << 40)).u64(..1 << 18)
    }

    fn set(&mut self, value: Value, bits: u64) {
        self.values[value] = bits & u64::MAX >> (64 - self.func.dfg.value_type(value).bits());
    }

    fn execute(&mut self, inst: Inst, access: Access) {
        let dfg = &self.func.dfg;
        let bits = match (pointer(self.func, inst), dfg.inst_results(inst)) {
            (Some(pointer), _) => {
                self.pointers.insert(access, self.values[pointer]);
                self.access(inst, self.values[pointer])
            }
            (None, []) => return,
            _ if dfg.insts[inst].opcode().is_call() => self.arbitrary(access.srcloc.into()),
            _ => self.compute(inst),
        };
        for &result in dfg.inst_results(inst) {
            self.set(result, bits);
        }
    }

    fn access(&mut self, inst: Inst, pointer: u64) -> u64 {
        let (dfg, data) = (&self.func.dfg, &self.func.dfg.insts[inst]);
        let region = data.memflags_data(dfg).unwrap().alias_region();
        let start = pointer.wrapping_add_signed(data.load_store_offset().unwrap().into());
        let size = match data.opcode() {
            Opcode::Load | Opcode::Store => dfg.ctrl_typevar(inst).bytes().into(),
            Opcode::Uload8 | Opcode::Istore8 => 1,
            Opcode::Uload16 | Opcode::Istore16 => 2,
            Opcode::Uload32 | Opcode::Istore32 => 4,
            op => panic!("cannot run {op}"),
        };
        if region.is_some_and(|region| dfg.alias_regions[region].description == LENGTH) {
            return 1 << 17;
        }
        let mut bits = 0;
        for index in 0..size {
            let address = start.wrapping_add(index);
            if let InstructionData::Store { args, .. } = *data {
                let byte = (self.values[args[0]] >> (8 * index)) as u8;
                self.memory.insert((region, address), byte);
            }
            let initial = (self.arbitrary(address & !3) >> (8 * (address & 3))) as u8;
            let byte = self.memory.get(&(region, address)).unwrap_or(&initial);
            bits |= u64::from(*byte) << (8 * index);
        }
        bits
    }

    fn compute(&self, inst: Inst) -> u64 {
        use Opcode::*;
        let (dfg, data) = (&self.func.dfg, self.func.dfg.insts[inst]);
        let args = dfg.inst_args(inst);
        let [a, b, c] = [0, 1, 2].map(|at| args.get(at).map_or(0, |&arg| self.values[arg]));
        let width = args.first().map_or(64, |&arg| dfg.value_type(arg).bits());
        let signed = |bits: u64| (bits << (64 - width)) as i64 >> (64 - width);
        let count = b % u64::from(width);
        match data {
            InstructionData::UnaryImm { imm, .. } => imm.bits() as u64,
            InstructionData::StackAddr { stack_slot, .. } => u64::from(stack_slot.as_u32()) << 32,
            InstructionData::IntCompare { cond, .. } => {
                let order = match cond == cond.unsigned() {
                    true => a.cmp(&b),
                    false => signed(a).cmp(&signed(b)),
                };
                u64::from(match cond.unsigned() {
                    IntCC::Equal => order.is_eq(),
                    IntCC::NotEqual => order.is_ne(),
                    IntCC::UnsignedLessThan => order.is_lt(),
                    IntCC::UnsignedLessThanOrEqual => order.is_le(),
                    IntCC::UnsignedGreaterThan => order.is_gt(),
                    _ => order.is_ge(),
                })
            }
            _ => match data.opcode() {
                Select | SelectSpectreGuard if a != 0 => b,
                Select | SelectSpectreGuard => c,
                Uextend | Ireduce => a,
                Sextend => signed(a) as u64,
                Sshr => (signed(a) >> count) as u64,
                Bmask => u64::from(a != 0).wrapping_neg(),
                Ineg => a.wrapping_neg(),
                Bnot => !a,
                Iadd => a.wrapping_add(b),
                Isub => a.wrapping_sub(b),
                Imul => a.wrapping_mul(b),
                Umulhi => ((u128::from(a) * u128::from(b)) >> width) as u64,
                Urem => a.checked_rem(b).unwrap_or(0),
                Umin => a.min(b),
                Umax => a.max(b),
                Smin => signed(a).min(signed(b)) as u64,
                Smax => signed(a).max(signed(b)) as u64,
                Band => a & b,
                Bor => a | b,
                Bxor => a ^ b,
                Ishl => a << count,
                Ushr => a >> count,
                op => panic!("cannot run {op}"),
            },
        }
    }
}
