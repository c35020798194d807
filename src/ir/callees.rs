//! What is known of the functions that a function calls: Cranelift's library
//! calls, and those that the embedder has made a promise about.

use super::access::Access;
use super::effect::has_metadata;
use super::expr::constant;
use crate::Options;
use crate::options::CalleePromise;
use cranelift_codegen::ir::{
    ArgumentPurpose, DataFlowGraph, ExternalName, FuncRef, Function, Inst, InstructionData,
    LibCall, MemFlagsData, Opcode, Signature, Type, Value,
};
use cranelift_entity::SecondaryMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum CallKind {
    #[default]
    Unknown,
    /// It writes no memory. It may trap, or never return.
    ReadOnly,
    /// Its results depend on its arguments alone, and it always returns.
    Pure,
    Bulk(BulkKind),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BulkKind {
    /// `Memcpy`: the two ranges are the same or disjoint.
    Copy,
    /// `Memmove`.
    Move,
    /// `Memset`.
    Fill,
}

/// A call that copies or fills memory, and returns its destination.
#[derive(Clone, Copy)]
pub(crate) struct Bulk {
    pub kind: BulkKind,
    pub destination: Value,
    /// The pointer to copy from, or the byte to fill with.
    pub source: Value,
    /// The number of bytes, if that is a constant of a usual size.
    pub length: Option<u32>,
}

impl Bulk {
    /// The bytes that it may write.
    pub fn written(&self) -> Access {
        self.range(self.destination)
    }

    /// The bytes that it may read.
    pub fn read(&self) -> Option<Access> {
        (self.kind != BulkKind::Fill).then(|| self.range(self.source))
    }

    fn range(&self, pointer: Value) -> Access {
        Access {
            opcode: Opcode::Call,
            flags: MemFlagsData::new().with_notrap(),
            pointer,
            offset: 0,
            size: self.length.unwrap_or(0),
            value: self.source,
        }
    }
}

#[derive(Clone, Default, PartialEq)]
pub(crate) struct Callees(SecondaryMap<FuncRef, CallKind>);

impl Callees {
    pub fn of(func: &Function, options: &Options) -> Self {
        let promises = options.callee_promises(func);
        let mut callees = Self::default();
        for (callee, data) in &func.dfg.ext_funcs {
            let kind = match (promises[callee], &data.name) {
                // What it calls may be changed later.
                _ if data.patchable => continue,
                (Some(CalleePromise::Pure), _) => CallKind::Pure,
                (Some(CalleePromise::ReadOnly), _) => CallKind::ReadOnly,
                (None, &ExternalName::LibCall(name)) => {
                    library_kind(name, &func.dfg.signatures[data.signature])
                }
                (None, _) => continue,
            };
            // These arguments point at memory that the call itself reads or writes.
            let params = &func.dfg.signatures[data.signature].params;
            let is_by_value = |purpose| {
                !matches!(
                    purpose,
                    ArgumentPurpose::StructArgument(_) | ArgumentPurpose::StructReturn
                )
            };
            if params.iter().all(|param| is_by_value(param.purpose)) {
                callees.0[callee] = kind;
            }
        }
        callees
    }

    pub fn declare(&mut self, callee: FuncRef, kind: CallKind) {
        self.0[callee] = kind;
    }

    /// A call with a stack map or tags is a point where others look in, so it is unknown.
    #[inline]
    pub fn kind(&self, func: &Function, inst: Inst) -> CallKind {
        match func.dfg.insts[inst] {
            InstructionData::Call {
                opcode: Opcode::Call,
                func_ref,
                ..
            } if self.0[func_ref] != CallKind::Unknown && !has_metadata(func, inst) => {
                self.0[func_ref]
            }
            _ => CallKind::Unknown,
        }
    }

    #[inline]
    pub fn bulk(&self, func: &Function, inst: Inst) -> Option<Bulk> {
        let CallKind::Bulk(kind) = self.kind(func, inst) else {
            return None;
        };
        let &[destination, source, length] = func.dfg.inst_args(inst) else {
            unreachable!("its signature was checked");
        };
        let length = usual_length(&func.dfg, length);
        Some(Bulk {
            kind,
            destination,
            source,
            length,
        })
    }
}

/// Small enough that no sum with an offset overflows.
fn usual_length(dfg: &DataFlowGraph, length: Value) -> Option<u32> {
    constant(dfg, length)
        .filter(|bytes| (1..1 << 24).contains(bytes))
        .map(|bytes| bytes as u32)
}

/// A library call counts only if it is declared as the C library has it.
fn library_kind(name: LibCall, signature: &Signature) -> CallKind {
    use LibCall::*;
    let params: Vec<Type> = signature
        .params
        .iter()
        .map(|param| param.value_type)
        .collect();
    let results = || signature.returns.iter().map(|result| result.value_type);
    let bulk = |kind| match params[..] {
        [pointer, second, length]
            if length == pointer
                && matches!(pointer.bits(), 32 | 64)
                && params.iter().all(|ty| ty.is_int() && ty.bits() <= 64)
                && (second == pointer || kind == BulkKind::Fill)
                && results().count() <= 1
                && results().all(|ty| ty == pointer) =>
        {
            CallKind::Bulk(kind)
        }
        _ => CallKind::Unknown,
    };
    match name {
        CeilF32 | CeilF64 | FloorF32 | FloorF64 | TruncF32 | TruncF64 | NearestF32 | NearestF64
        | FmaF32 | FmaF64 | X86Pshufb => CallKind::Pure,
        Memcmp => CallKind::ReadOnly,
        Memcpy => bulk(BulkKind::Copy),
        Memmove => bulk(BulkKind::Move),
        Memset => bulk(BulkKind::Fill),
        _ => CallKind::Unknown,
    }
}
