//! Drafts loads, stores and copies.

use super::Edit;
use crate::ir::callees::{BulkKind, CallKind};
use cranelift_codegen::ir::{
    ExtFuncData, ExternalName, Inst, InstructionData, LibCall, MemFlagsData, Opcode, Type, Value,
};

/// Where a new load or store goes, and with which flags.
#[derive(Clone, Copy)]
pub(crate) struct Address {
    pub pointer: Value,
    pub offset: i32,
    pub flags: MemFlagsData,
}

impl Address {
    /// `bytes` further on, which is inside what was accessed before.
    pub fn plus(self, bytes: i32) -> Self {
        let offset = self.offset.wrapping_add(bytes);
        Self { offset, ..self }
    }
}

impl Edit<'_, '_> {
    pub fn load(&mut self, next: Inst, ty: Type, from: Address) -> Value {
        let data = InstructionData::Load {
            opcode: Opcode::Load,
            flags: self.mem_flags(from.flags),
            arg: from.pointer,
            offset: from.offset.into(),
        };
        self.value(next, data, ty)
    }

    pub fn store(&mut self, next: Inst, value: Value, to: Address) -> Inst {
        let data = InstructionData::Store {
            opcode: Opcode::Store,
            flags: self.mem_flags(to.flags),
            args: [value, to.pointer],
            offset: to.offset.into(),
        };
        self.insert(next, data, self.func.dfg.value_type(value))
    }

    /// Has `call`, a `Memcpy` or `Memmove`, copy from `source`, which may overlap
    /// its destination unless `is_disjoint`.
    pub fn copy_from(&mut self, call: Inst, source: Value, is_disjoint: bool) {
        let editor = &mut *self.editor;
        let dfg = &mut editor.func.0.dfg;
        let mut data = dfg.insts[call].deep_clone(&mut dfg.value_lists);
        data.arguments_mut(&mut dfg.value_lists)[1] = source;
        if let InstructionData::Call { func_ref, .. } = &mut data
            && let name = ExternalName::LibCall(LibCall::Memmove)
            && !is_disjoint
            && dfg.ext_funcs[*func_ref].name != name
        {
            let memmove = ExtFuncData {
                name,
                ..dfg.ext_funcs[*func_ref].clone()
            };
            let newest = dfg.ext_funcs.last().filter(|&(_, known)| *known == memmove);
            *func_ref = newest
                .map(|(known, _)| known)
                .unwrap_or_else(|| dfg.ext_funcs.push(memmove));
            editor
                .callees
                .declare(*func_ref, CallKind::Bulk(BulkKind::Move));
        }
        self.overwrite(call, data);
    }
}
