//! What a machine needs to know about a function before it runs it.

use super::Stop;
use crate::prove::path::{Path, Slot};
use crate::prove::term::{Op, Slots};
use clif_gvn::BoundPromise;
use cranelift_codegen::dominator_tree::DominatorTree;
use cranelift_codegen::flowgraph::ControlFlowGraph;
use cranelift_codegen::ir::{
    DebugTag, Endianness, FuncRef, Function, Inst, InstructionData, Opcode, StackSlot, Value,
};
use rustc_hash::{FxHashMap, FxHashSet};

/// The machine that the functions are for, and what their user promises.
#[derive(Clone)]
pub struct World {
    pub byte_order: Endianness,
    /// Whether lane 0 of a big-endian vector is known to lie at the lowest address.
    pub has_lanes_in_order: bool,
    /// The width of a pointer, unless the function shows another.
    pub pointer_width: u32,
    pub bounds: Vec<BoundPromise>,
    /// The callees that are promised to be pure, as CLIF names them.
    pub pure: Vec<String>,
    /// The callees that are promised to write nothing.
    pub readonly: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// Its flags are true.
    Before,
    /// Its flags are claims.
    After,
}

pub struct Program<'a> {
    pub func: &'a Function,
    pub role: Role,
    pub world: &'a World,
    /// The `can_move` loads and what their addresses are computed from, each
    /// under the last value that it must wait for.
    movable: FxHashMap<Option<Value>, Vec<Inst>>,
}

impl<'a> Program<'a> {
    pub fn new(func: &'a Function, role: Role, world: &'a World) -> Result<Self, Stop> {
        if !func.dfg.dynamic_types.is_empty() {
            return Err(Stop::Unsupported("dynamic vectors".to_owned()));
        }
        let is_wide = |value| func.dfg.value_type(value).bits() > u128::BITS;
        let params = |block| func.dfg.block_params(block);
        let results = instructions(func).map(|inst| func.dfg.inst_results(inst));
        if (func.layout.blocks().map(params).chain(results).flatten()).any(|&v| is_wide(v)) {
            return Err(Stop::Unsupported(
                "vectors of more than 128 bits".to_owned(),
            ));
        }
        let movable = match role {
            Role::Before => find_movable(func),
            Role::After => FxHashMap::default(),
        };
        Ok(Self {
            func,
            role,
            world,
            movable,
        })
    }

    pub(super) fn movable_to(&self, anchor: Option<Value>) -> &[Inst] {
        self.movable.get(&anchor).map_or(&[], Vec::as_slice)
    }

    pub(super) fn callee_name(&self, callee: FuncRef) -> String {
        let name = &self.func.dfg.ext_funcs[callee].name;
        name.display(Some(&self.func.params)).to_string()
    }

    /// The slot's place in [`Path::slots`].
    pub(super) fn slot_bit(
        &self,
        number: StackSlot,
        width: u32,
        path: &mut Path,
    ) -> Result<usize, Stop> {
        check_address_width(width, path)?;
        let data = &self.func.sized_stack_slots[number];
        let known = path.slots.iter().position(|slot| slot.number == number);
        let bit = known.unwrap_or(path.slots.len());
        if bit >= Slots::BITS as usize {
            return Err(Stop::Unsupported(format!("more than {bit} stack slots")));
        }
        if known.is_none() {
            path.slots.push(Slot {
                number,
                address: path.t.build(Op::Slot(bit as u32), width, &[]),
                size: data.size,
                align_shift: data.align_shift,
            });
        }
        let slot = &mut path.slots[bit];
        slot.size = slot.size.max(data.size);
        slot.align_shift = slot.align_shift.min(data.align_shift);
        Ok(bit)
    }

    /// The slots that others can reach without being given their addresses.
    pub fn public_slots(&self, path: &mut Path) -> Result<Slots, Stop> {
        let func = self.func;
        let keyed = func
            .sized_stack_slots
            .iter()
            .filter(|(_, data)| data.key.is_some());
        let mut numbers: Vec<StackSlot> = keyed.map(|(number, _)| number).collect();
        let mut width = self.world.pointer_width;
        for inst in instructions(func) {
            let entries = func.dfg.user_stack_map_entries(inst).unwrap_or_default();
            numbers.extend(entries.iter().map(|entry| entry.slot));
            numbers.extend(
                func.debug_tags
                    .get(inst)
                    .iter()
                    .filter_map(|tag| match tag {
                        DebugTag::StackSlot(number) => Some(number),
                        DebugTag::User(_) => None,
                    }),
            );
            if func.dfg.insts[inst].opcode() == Opcode::StackAddr {
                width = func.dfg.ctrl_typevar(inst).bits();
            }
        }
        let add = |slots, number| Ok(slots | 1 << self.slot_bit(number, width, path)?);
        numbers.into_iter().try_fold(0, add)
    }
}

pub(super) fn check_address_width(width: u32, path: &mut Path) -> Result<(), Stop> {
    match *path.address_width.get_or_insert(width) == width {
        true => Ok(()),
        false => Err(Stop::Unsupported("addresses of two widths".to_owned())),
    }
}

fn instructions(func: &Function) -> impl Iterator<Item = Inst> {
    func.layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block))
}

fn find_movable(func: &Function) -> FxHashMap<Option<Value>, Vec<Inst>> {
    let dfg = &func.dfg;
    let load_flags = |inst| match dfg.insts[inst] {
        InstructionData::Load { flags, .. } => Some(dfg.mem_flags[flags]),
        _ => None,
    };
    let can_move = |inst| load_flags(inst).is_some_and(|flags| flags.can_move() && flags.notrap());
    let is_pure = |inst| {
        let op = dfg.insts[inst].opcode();
        !(op.can_load()
            || op.can_store()
            || op.can_trap()
            || op.other_side_effects()
            || op.is_call())
    };
    let args = |inst| {
        dfg.inst_args(inst)
            .iter()
            .map(|&arg| dfg.resolve_aliases(arg))
    };

    // Each value's anchor, with a rank that grows down the dominator tree.
    let mut anchors: FxHashMap<Value, Option<(usize, Value)>> = FxHashMap::default();
    let mut candidates = Vec::new();
    let domtree = DominatorTree::with_function(func, &ControlFlowGraph::with_function(func));
    for &block in domtree.cfg_rpo() {
        for &param in dfg.block_params(block) {
            anchors.insert(param, Some((anchors.len(), param)));
        }
        for inst in func.layout.block_insts(block) {
            let anchor = args(inst).filter_map(|arg| *anchors.get(&arg)?).max();
            let is_readonly = load_flags(inst).is_some_and(|flags| flags.readonly());
            let floats = is_pure(inst) || can_move(inst) && is_readonly;
            if floats || can_move(inst) {
                candidates.push((inst, anchor.map(|(_, value)| value)));
            }
            for &result in dfg.inst_results(inst) {
                let own = Some((anchors.len(), result));
                anchors.insert(result, if floats { anchor } else { own });
            }
        }
    }

    let (mut needed, mut movable) = (FxHashSet::default(), FxHashMap::<_, Vec<_>>::default());
    for &(inst, anchor) in candidates.iter().rev() {
        if can_move(inst) || dfg.inst_results(inst).iter().any(|v| needed.contains(v)) {
            needed.extend(args(inst));
            movable.entry(anchor).or_default().push(inst);
        }
    }
    movable.values_mut().for_each(|insts| insts.reverse());
    movable
}
