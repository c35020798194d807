//! Prints a function as CLIF that Cranelift's reader accepts.

use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Function, Inst, Value};
use cranelift_codegen::write::{FuncWriter, PlainWriter, decorate_function};
use std::fmt::{self, Write};

/// The text of `func`.
pub fn clif(func: &Function) -> String {
    let printed = fmt::from_fn(|out| decorate_function(&mut WithDynamicTypes, out, func));
    printed.to_string()
}

/// The reader knows a dynamic vector type only by its `dt` name, which
/// Cranelift's writer neither declares nor uses.
struct WithDynamicTypes;

impl FuncWriter for WithDynamicTypes {
    fn write_preamble(&mut self, out: &mut dyn Write, func: &Function) -> Result<bool, fmt::Error> {
        let any = self.super_preamble(out, func)?;
        for (name, data) in &func.dfg.dynamic_types {
            let (base, scale) = (data.base_vector_ty, data.dynamic_scale);
            writeln!(out, "    {name} = {base}*{scale}")?;
        }
        Ok(any)
    }

    fn write_block_header(
        &mut self,
        out: &mut dyn Write,
        func: &Function,
        block: Block,
        indent: usize,
    ) -> fmt::Result {
        PlainWriter.write_block_header(out, func, block, indent)
    }

    fn write_instruction(
        &mut self,
        out: &mut dyn Write,
        func: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        indent: usize,
    ) -> fmt::Result {
        let ty = func.dfg.ctrl_typevar(inst);
        let is_ty = |&name: &_| func.get_concrete_dynamic_ty(name) == Some(ty);
        let Some(name) = func.dfg.dynamic_types.keys().find(is_ty) else {
            return PlainWriter.write_instruction(out, func, aliases, inst, indent);
        };
        let mut line = String::new();
        PlainWriter.write_instruction(&mut line, func, aliases, inst, indent)?;
        out.write_str(&line.replace(&format!(".{ty}"), &format!(".{name}")))
    }
}
