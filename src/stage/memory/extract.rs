//! Builds what a load reads from the value that a search found.

use crate::analysis::memory::search::{Found, Source};
use crate::analysis::memory::shape::Shape;
use crate::editor::Edit;
use crate::ir::access::Access;
use crate::ir::expr::{Expr, Operand, extension};
use crate::ir::width::Width;
use cranelift_codegen::ir::{Inst, InstructionData, Opcode, Type, Value};
use smallvec::SmallVec;

/// Computes what `access` reads, just before `load`.
pub(super) fn build(edit: &mut Edit, load: Inst, access: &Access, found: &Found) -> Value {
    match found.shape {
        Shape::Whole => add_params(edit, found, edit.func.dfg.value_type(access.value)),
        Shape::Part { ty, shift } => {
            let source = add_params(edit, found, ty);
            extract(edit, load, access, source, shift)
        }
        Shape::Element { ty, index } => {
            let source = add_params(edit, found, ty);
            element(edit, load, source, index)
        }
    }
}

/// Adds the planned parameters, and returns the value that holds the bytes.
fn add_params(edit: &mut Edit, found: &Found, ty: Type) -> Value {
    let params: SmallVec<[Value; 4]> = found
        .joins
        .iter()
        .map(|join| edit.add_param(join.block, ty))
        .collect();
    let value_of = |source| match source {
        Source::Value(value) => value,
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
            let edge = edit.flow.incoming(join.block)[index];
            edit.pass(edge, value_of(input));
        }
    }
    value_of(found.source)
}

/// Computes what `load` reads from the bytes `shift` bits up in `source`.
fn extract(edit: &mut Edit, load: Inst, access: &Access, source: Value, shift: u32) -> Value {
    let dfg = &edit.func.dfg;
    let wanted = dfg.value_type(access.value);
    let width_of = |bytes| Width::of_bytes(bytes).expect("a part is cut from a scalar");
    let (from, size) = (
        width_of(dfg.value_type(source).bytes()),
        width_of(access.size),
    );
    let mut value = edit.bitcast(load, source, from.ty());
    if shift > 0 {
        value = edit.compute(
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
        value = edit.compute(
            load,
            size,
            Expr::Unary(Opcode::Ireduce, from, Operand::Var(value)),
        );
    }
    match Access::extension_of(access.opcode) {
        Some((sign, _)) => edit.compute(
            load,
            width_of(wanted.bytes()),
            Expr::Unary(extension(sign), size, Operand::Var(value)),
        ),
        None => edit.bitcast(load, value, wanted),
    }
}

/// A lane of a vector, or a half of an `i128`.
fn element(edit: &mut Edit, load: Inst, arg: Value, index: u8) -> Value {
    let ty = edit.func.dfg.value_type(arg);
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
    let inst = edit.insert(load, data, ty);
    edit.func.dfg.inst_results(inst)[result]
}
