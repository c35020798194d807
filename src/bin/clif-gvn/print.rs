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

/// Cranelift's writer leaves out `dt` declarations, without which a function
/// that uses dynamic vectors does not parse.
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
        PlainWriter.write_instruction(out, func, aliases, inst, indent)
    }
}
