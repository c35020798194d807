//! Builds what a load reads from the value that a search found.

use super::editor::Editor;
use crate::analysis::memory::search::{Found, Source};
use crate::analysis::memory::shape::Shape;
use crate::ir::access::Access;
use crate::ir::expr::{Expr, Operand, extension};
use crate::ir::width::Width;
use cranelift_codegen::ir::{Inst, InstructionData, MemFlagsData, Opcode, Type, Value};
use smallvec::SmallVec;

/// Computes what `access` reads, just before `load`.
pub(super) fn build(editor: &mut Editor, load: Inst, access: &Access, found: &Found) -> Value {
    match found.shape {
        Shape::Whole => add_params(editor, found, editor.func.dfg.value_type(access.value)),
        Shape::Part { ty, shift } => {
            let source = add_params(editor, found, ty);
            extract(editor, load, access, source, shift)
        }
        Shape::Element { ty, index } => {
            let source = add_params(editor, found, ty);
            element(editor, load, source, index)
        }
    }
}

/// Adds the planned parameters, and returns the value that holds the bytes.
fn add_params(editor: &mut Editor, found: &Found, ty: Type) -> Value {
    let params: SmallVec<[Value; 4]> = found
        .joins
        .iter()
        .map(|join| editor.func.dfg.append_block_param(join.block, ty))
        .collect();
    let value_of = |editor: &Editor, source| match source {
        Source::Value(value) => editor.current(value),
        Source::Param(block) => {
            params[found
                .joins
                .iter()
                .take_while(|join| join.block != block)
                .count()]
        }
    };
    for join in &found.joins {
        for (index, &input) in join.inputs.iter().enumerate() {
            let edge = editor.flow.incoming(join.block)[index];
            editor.append_arg(edge, value_of(editor, input));
        }
    }
    value_of(editor, found.source)
}

/// Computes what `load` reads from the bytes `shift` bits up in `source`.
fn extract(editor: &mut Editor, load: Inst, access: &Access, source: Value, shift: u32) -> Value {
    let dfg = &editor.func.dfg;
    let wanted = dfg.value_type(access.value);
    let width_of = |bytes| Width::of_bytes(bytes).expect("a part is cut from a scalar");
    let (from, size) = (
        width_of(dfg.value_type(source).bytes()),
        width_of(access.size),
    );
    let mut value = bitcast(editor, load, source, from.ty());
    if shift > 0 {
        value = editor.compute(
            load,
            from,
            Expr::Binary(
                Opcode::Ushr,
                Operand::Var(value),
                Operand::Const(shift.into()),
            ),
        );
    }
    if size < from {
        value = editor.compute(
            load,
            size,
            Expr::Unary(Opcode::Ireduce, from, Operand::Var(value)),
        );
    }
    match Access::extension_of(access.opcode) {
        Some((sign, _)) => editor.compute(
            load,
            width_of(wanted.bytes()),
            Expr::Unary(extension(sign), size, Operand::Var(value)),
        ),
        None => bitcast(editor, load, value, wanted),
    }
}

/// A lane of a vector, or a half of an `i128`.
fn element(editor: &mut Editor, load: Inst, arg: Value, index: u8) -> Value {
    let ty = editor.func.dfg.value_type(arg);
    let (data, result) = match ty.is_vector() {
        true => (
            InstructionData::BinaryImm8 {
                opcode: Opcode::Extractlane,
                arg,
                imm: index,
            },
            0,
        ),
        false => (
            InstructionData::Unary {
                opcode: Opcode::Isplit,
                arg,
            },
            usize::from(index),
        ),
    };
    let inst = editor.insert(load, data, ty);
    editor.func.dfg.inst_results(inst)[result]
}

fn bitcast(editor: &mut Editor, next: Inst, value: Value, ty: Type) -> Value {
    if editor.func.dfg.value_type(value) == ty {
        return value;
    }
    let flags = editor
        .func
        .dfg
        .mem_flags
        .insert_unchecked(MemFlagsData::new());
    let inst = editor.insert(
        next,
        InstructionData::LoadNoOffset {
            opcode: Opcode::Bitcast,
            flags,
            arg: value,
        },
        ty,
    );
    editor.func.dfg.first_result(inst)
}
