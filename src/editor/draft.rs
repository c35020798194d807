//! Drafts instructions from expressions, and entries of Cranelift's tables.

use super::Edit;
use crate::ir::access::with_address;
use crate::ir::expr::{Expr, Operand};
use crate::ir::width::Width;
use cranelift_codegen::ir::immediates::Imm64;
use cranelift_codegen::ir::{Inst, InstructionData, MemFlags, MemFlagsData, Opcode, Type, Value};
use cranelift_entity::EntityRef;

impl Edit<'_, '_> {
    /// Computes `expr` just before `next`.
    pub fn compute(&mut self, next: Inst, width: Width, expr: Expr) -> Value {
        if let Expr::Just(Operand::Var(value)) = expr {
            return value;
        }
        let (data, ty) = self.encode(next, width, expr);
        self.value(next, data, ty)
    }

    pub fn constant(&mut self, next: Inst, width: Width, bits: u64) -> Value {
        self.compute(next, width, Expr::Just(Operand::Const(bits)))
    }

    /// Like [`Edit::constant`], but a run of folds in one block shares its
    /// constants, so that the function does not grow by one for each.
    pub fn folded_constant(&mut self, next: Inst, width: Width, bits: u64) -> Value {
        let layout = &self.func.layout;
        let is_usable = |&&(known_width, known_bits, inst): &&(Width, u64, Inst)| {
            (known_width, known_bits) == (width, bits)
                && layout.inst_block(inst) == layout.inst_block(next)
                && layout.pp_cmp(inst, next).is_lt()
        };
        if let Some(&(_, _, inst)) = self.recent_constants.iter().flatten().find(is_usable) {
            return self.func.dfg.first_result(inst);
        }
        let value = self.constant(next, width, bits);
        let inst = self.func.dfg.value_def(value).unwrap_inst();
        self.editor.recent_constants.rotate_right(1);
        self.editor.recent_constants[0] = Some((width, bits, inst));
        value
    }

    /// Has `inst` compute `expr`, which is no mere operand.
    pub fn recompute(&mut self, inst: Inst, width: Width, expr: Expr) {
        let (data, _) = self.encode(inst, width, expr);
        self.overwrite(inst, data);
    }

    /// The instruction for `expr` and its controlling type. Its constants are
    /// drafted before `next`.
    fn encode(&mut self, next: Inst, width: Width, expr: Expr) -> (InstructionData, Type) {
        let mut value = |width, operand| self.compute(next, width, Expr::Just(operand));
        let data = match expr {
            Expr::Just(Operand::Const(bits)) => InstructionData::UnaryImm {
                opcode: Opcode::Iconst,
                imm: Imm64::new((bits & width.mask()) as i64),
            },
            Expr::Just(Operand::Var(_)) => unreachable!("an existing value needs no instruction"),
            Expr::Unary(opcode, from, a) => InstructionData::Unary {
                opcode,
                arg: value(from, a),
            },
            Expr::Binary(opcode, a, b) => InstructionData::Binary {
                opcode,
                args: [value(width, a), value(width, b)],
            },
            Expr::Compare(cond, from, a, b) => {
                let (opcode, args) = (Opcode::Icmp, [value(from, a), value(from, b)]);
                return (
                    InstructionData::IntCompare { opcode, cond, args },
                    from.ty(),
                );
            }
            Expr::Select(c, a, b) => InstructionData::Ternary {
                opcode: Opcode::Select,
                args: [value(Width::W64, c), value(width, a), value(width, b)],
            },
        };
        (data, width.ty())
    }

    /// The bits of `value`, a scalar, as another scalar type of its size.
    pub fn bitcast(&mut self, next: Inst, value: Value, ty: Type) -> Value {
        if self.func.dfg.value_type(value) == ty {
            return value;
        }
        let data = InstructionData::LoadNoOffset {
            opcode: Opcode::Bitcast,
            flags: self.mem_flags(MemFlagsData::new()),
            arg: value,
        };
        self.value(next, data, ty)
    }

    /// Has `access`, a plain load or store, use the address `base + offset`.
    pub fn set_address(&mut self, access: Inst, base: Value, offset: i32) {
        let data = with_address(self.func.dfg.insts[access], base, offset);
        self.overwrite(access, data);
    }

    /// The handle of `flags`. If the table is full, the edit will be refused.
    pub fn mem_flags(&mut self, flags: MemFlagsData) -> MemFlags {
        let entry = self.editor.func.0.dfg.mem_flags.insert(flags);
        self.overflows |= entry.is_err();
        entry.unwrap_or(MemFlags::new(0))
    }
}
