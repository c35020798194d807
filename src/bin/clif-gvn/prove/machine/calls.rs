//! Events, which are all that others see of a function, and the calls that are none.

use super::access::Source;
use super::{Machine, Stop, decide};
use crate::prove::path::Path;
use crate::prove::term::{FloatOp, Op, Origin, Slots, Term, Terms};
use cranelift_codegen::ir::{
    BlockCall, ExceptionTable, ExceptionTableItem, Inst, InstructionData, Opcode, TrapCode,
};

/// A point at which both versions must do the same, and show the same memory.
#[derive(Clone)]
pub struct Event {
    pub kind: EventKind,
    /// What a report calls it.
    pub name: String,
    /// What else must match: a signature, handlers, flags.
    pub shape: String,
    pub operands: Vec<Term>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum EventKind {
    /// A return or a tail call.
    Exit,
    Trap,
    /// A call, an atomic access or the like, during which others may write.
    Barrier,
    /// A call that is promised to write nothing.
    Readonly,
}

/// Stands for whatever comes back from an event.
#[derive(Clone, Copy, Default)]
pub struct Reply {
    /// The event's number on its path.
    pub event: u32,
    /// The slots that it could reach.
    pub slots: Slots,
}

impl Event {
    pub(super) fn trap(code: TrapCode) -> Stop {
        Stop::Event(Box::new(Self {
            kind: EventKind::Trap,
            name: format!("trap {code}"),
            shape: String::new(),
            operands: Vec::new(),
        }))
    }
}

impl Reply {
    pub(super) fn value(self, t: &Terms, what: &str, width: u32) -> Term {
        let origin = Origin {
            slots: self.slots,
            uninitialised: false,
        };
        t.unknown_from(
            origin,
            &format!("{what} of event {}", self.event),
            width,
            &[],
        )
    }
}

pub(super) fn is_event(opcode: Opcode) -> bool {
    use Opcode::*;
    let is_atomic = matches!(
        opcode,
        AtomicLoad | AtomicStore | AtomicRmw | AtomicCas | Fence
    );
    let is_opaque = matches!(opcode, Debugtrap | SequencePoint | StackSwitch);
    is_atomic || is_opaque || opcode.is_call() || opcode.is_return()
}

impl Machine<'_> {
    /// Lets the machine go on from the event that it stopped at.
    pub fn resume(&mut self, kind: EventKind, reply: Reply, t: &Terms) {
        self.reply = Some(reply);
        if kind == EventKind::Barrier {
            let name = format!("memory after event {}", reply.event);
            self.memory.hand_over(t, &name, reply.slots);
            self.barriers += 1;
            self.pinned = None;
        }
    }

    pub(super) fn event(
        &mut self,
        inst: Inst,
        args: Vec<Term>,
        path: &mut Path,
    ) -> Result<Vec<Term>, Stop> {
        let (t, dfg) = (path.t, &self.program.func.dfg);
        let (data, signature) = (dfg.insts[inst], dfg.call_signature(inst));
        let widths: Vec<u32> = match signature.map(|signature| &dfg.signatures[signature]) {
            Some(signature) => signature
                .returns
                .iter()
                .map(|r| r.value_type.bits())
                .collect(),
            None => (dfg.inst_results(inst).iter())
                .map(|&result| dfg.value_type(result).bits())
                .collect(),
        };
        if widths.iter().any(|width| !(1..=u128::BITS).contains(width)) {
            return Err(Stop::Unsupported(
                "a result of more than 128 bits".to_owned(),
            ));
        }
        if let Some(reply) = self.reply {
            let result = |(index, &width)| reply.value(t, &format!("result {index}"), width);
            return Ok(widths.iter().enumerate().map(result).collect());
        }
        let mut event = Event {
            kind: match data.opcode().is_return() {
                true => EventKind::Exit,
                false => EventKind::Barrier,
            },
            name: data.opcode().to_string(),
            shape: signature.map_or_else(|| self.shape(inst), |s| dfg.signatures[s].to_string()),
            operands: args,
        };
        if let Some(callee) = self.callee(inst, &mut event.operands, path) {
            event.name = format!("{} {callee}", event.name.trim_end_matches("_indirect"));
            let world = self.program.world;
            if event.kind == EventKind::Barrier {
                if let Some(results) =
                    self.library(inst, &callee, &event.operands, &widths, path)?
                {
                    return Ok(results);
                } else if world.pure.contains(&callee) {
                    let name = |index| format!("result {index} of {callee}");
                    let result = |(index, &width)| t.unknown(&name(index), width, &event.operands);
                    return Ok(widths.iter().enumerate().map(result).collect());
                } else if world.readonly.contains(&callee) && data.exception_table().is_none() {
                    event.kind = EventKind::Readonly;
                }
            }
        }
        let table = data
            .exception_table()
            .map(|table| &dfg.exception_tables[table]);
        for item in table.into_iter().flat_map(|table| table.items()) {
            event.shape += &match item {
                ExceptionTableItem::Tag(tag, _) => format!(", {tag}"),
                ExceptionTableItem::Default(_) => ", default".to_owned(),
                ExceptionTableItem::Context(value) => {
                    event.operands.push(self.value(value)?);
                    ", context".to_owned()
                }
            };
        }
        Err(Stop::Event(Box::new(event)))
    }

    /// The edge that a `try_call` takes, and its results.
    pub(super) fn try_call(
        &mut self,
        inst: Inst,
        table: ExceptionTable,
        args: Vec<Term>,
        path: &mut Path,
    ) -> Result<(BlockCall, Vec<Term>), Stop> {
        let results = self.event(inst, args, path)?;
        let table = &self.program.func.dfg.exception_tables[table];
        for (index, item) in table.items().enumerate() {
            if let ExceptionTableItem::Tag(_, edge) | ExceptionTableItem::Default(edge) = item
                && let Some(reply) = self.reply
                && decide(
                    path,
                    reply.value(path.t, &format!("throw to {index}"), 1),
                    true,
                )?
            {
                return Ok((edge, results));
            }
        }
        Ok((*table.normal_return(), results))
    }

    /// The name of the function that `inst` calls, whose address then is no operand.
    fn callee(&self, inst: Inst, operands: &mut Vec<Term>, path: &Path) -> Option<String> {
        match self.program.func.dfg.insts[inst] {
            InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
                Some(self.program.callee_name(func_ref))
            }
            InstructionData::CallIndirect { .. } | InstructionData::TryCallIndirect { .. } => {
                let name = path.t.name(operands[0])?;
                let mut callees = self.program.func.dfg.ext_funcs.keys();
                let callee = callees.find(|&callee| self.program.callee_name(callee) == *name)?;
                operands.remove(0);
                Some(self.program.callee_name(callee))
            }
            _ => None,
        }
    }

    /// What, beside its operands, tells one atomic access from another.
    fn shape(&self, inst: Inst) -> String {
        let dfg = &self.program.func.dfg;
        let Some(flags) = dfg.insts[inst].memflags().map(|flags| dfg.mem_flags[flags]) else {
            return String::new();
        };
        let order = flags.endianness(self.program.world.byte_order);
        let operation = dfg.insts[inst].atomic_rmw_op();
        let (ty, code) = (dfg.ctrl_typevar(inst), flags.trap_code());
        format!("{ty} {operation:?} {order:?} {code:?}")
    }

    /// Carries out a call to one of Cranelift's library functions, if it is one.
    fn library(
        &mut self,
        inst: Inst,
        callee: &str,
        args: &[Term],
        widths: &[u32],
        path: &mut Path,
    ) -> Result<Option<Vec<Term>>, Stop> {
        let t = path.t;
        if let (&[to, from, length], "%Memcpy" | "%Memmove" | "%Memset") = (args, callee) {
            let width = t.width(to);
            if widths.iter().any(|&result| result != width) || !matches!(width, 32 | 64) {
                return Ok(None);
            }
            let source = match callee {
                "%Memset" => Source::Byte(t.truncate(from, 8)),
                _ => Source::Address(t.resize(from, width), callee == "%Memmove"),
            };
            self.write_range(inst, (to, t.resize(length, width)), source, path)?;
            return Ok(Some(vec![to; widths.len()]));
        }
        let (op, arity, width) = match callee.rsplit_once('F') {
            Some((name, width @ ("32" | "64"))) => {
                let width = if width == "32" { 32 } else { 64 };
                match name {
                    "%Ceil" => (FloatOp::Ceil, 1, width),
                    "%Floor" => (FloatOp::Floor, 1, width),
                    "%Trunc" => (FloatOp::Trunc, 1, width),
                    "%Nearest" => (FloatOp::Nearest, 1, width),
                    "%Fma" => (FloatOp::Fma, 3, width),
                    _ => return Ok(None),
                }
            }
            _ => return Ok(None),
        };
        let fits = args.len() == arity && args.iter().all(|&arg| t.width(arg) == width);
        Ok((fits && widths == [width]).then(|| vec![t.build(Op::Float(op), width, args)]))
    }
}
