//! Translates a program to Cranelift IR in the plainest way. Every subscript
//! gets its own check, and the pass is left to find those that are not needed.

use crate::syntax::{Expr, Operator, Program, Statement};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{
    AbiParam, Block, Function, InstBuilder, MemFlagsData, TrapCode, Value,
};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext, Variable};
use std::collections::HashMap;

/// An array as compiled code sees it.
#[repr(C)]
pub struct RawArray {
    pub elements: *mut u64,
    pub length: u64,
}

#[derive(Clone, Copy)]
struct Array {
    elements: Value,
    length: Value,
}

struct Translator<'a> {
    builder: FunctionBuilder<'a>,
    arrays: HashMap<&'a str, Array>,
    variables: HashMap<&'a str, Variable>,
}

/// A function from a pointer to the program's [`RawArray`]s to its result.
pub fn translate(program: &Program, isa: &dyn TargetIsa) -> Result<Function, String> {
    let mut func = Function::new();
    func.signature.call_conv = isa.default_call_conv();
    func.signature.params.push(AbiParam::new(I64));
    func.signature.returns.push(AbiParam::new(I64));

    let mut context = FunctionBuilderContext::new();
    let mut builder = FunctionBuilder::new(&mut func, &mut context);
    let entry = builder.create_block();
    builder.append_block_params_for_function_params(entry);
    builder.switch_to_block(entry);

    let table = builder.block_params(entry)[0];
    let mut arrays = HashMap::new();
    for (&(name, _), offset) in program
        .arrays
        .iter()
        .zip((0..).step_by(size_of::<RawArray>()))
    {
        let flags = MemFlagsData::trusted();
        let elements = builder.ins().load(I64, flags, table, offset);
        let length = builder.ins().load(I64, flags, table, offset + 8);
        arrays.insert(name, Array { elements, length });
    }

    let mut translator = Translator {
        builder,
        arrays,
        variables: HashMap::new(),
    };
    translator.statements(&program.body)?;
    let result = translator.expr(&program.result)?;
    translator.builder.ins().return_(&[result]);
    translator.builder.seal_all_blocks();
    translator.builder.finalize(isa.frontend_config());
    Ok(func)
}

impl<'a> Translator<'a> {
    fn statements(&mut self, statements: &[Statement<'a>]) -> Result<(), String> {
        for statement in statements {
            match statement {
                Statement::Assign(name, value) => {
                    let value = self.expr(value)?;
                    let declare = || self.builder.declare_var(I64);
                    let variable = *self.variables.entry(name).or_insert_with(declare);
                    self.builder.def_var(variable, value);
                }
                Statement::Store(name, index, value) => {
                    let value = self.expr(value)?;
                    let address = self.element(name, index)?;
                    let flags = MemFlagsData::trusted();
                    self.builder.ins().store(flags, value, address, 0);
                }
                Statement::If(condition, body) => self.conditional(condition, body, None)?,
                Statement::While(condition, body) => {
                    let header = self.builder.create_block();
                    self.builder.ins().jump(header, &[]);
                    self.builder.switch_to_block(header);
                    self.conditional(condition, body, Some(header))?;
                }
            }
        }
        Ok(())
    }

    /// Runs `body` if `condition` is not zero, then goes back to `repeat` or carries on.
    fn conditional(
        &mut self,
        condition: &Expr,
        body: &[Statement<'a>],
        repeat: Option<Block>,
    ) -> Result<(), String> {
        let condition = self.expr(condition)?;
        let (inside, after) = (self.builder.create_block(), self.builder.create_block());
        self.builder.ins().brif(condition, inside, &[], after, &[]);
        self.builder.switch_to_block(inside);
        self.statements(body)?;
        self.builder.ins().jump(repeat.unwrap_or(after), &[]);
        self.builder.switch_to_block(after);
        Ok(())
    }

    fn expr(&mut self, expr: &Expr) -> Result<Value, String> {
        Ok(match expr {
            Expr::Number(number) => self.builder.ins().iconst(I64, number.cast_signed()),
            Expr::Variable(name) => {
                let variable = self.variables.get(name);
                let variable = variable.ok_or_else(|| format!("no variable `{name}`"))?;
                self.builder.use_var(*variable)
            }
            Expr::Length(name) => self.array(name)?.length,
            Expr::Element(name, index) => {
                let address = self.element(name, index)?;
                let flags = MemFlagsData::trusted();
                self.builder.ins().load(I64, flags, address, 0)
            }
            Expr::Binary(operator, operands) => {
                let (left, right) = (self.expr(&operands[0])?, self.expr(&operands[1])?);
                match operator {
                    Operator::Less => self.compare(IntCC::UnsignedLessThan, left, right),
                    Operator::Equal => self.compare(IntCC::Equal, left, right),
                    Operator::Add => self.builder.ins().iadd(left, right),
                    Operator::Subtract => self.builder.ins().isub(left, right),
                    Operator::Multiply => self.builder.ins().imul(left, right),
                    Operator::Divide => self.builder.ins().udiv(left, right),
                    Operator::Remainder => self.builder.ins().urem(left, right),
                }
            }
        })
    }

    fn compare(&mut self, condition: IntCC, left: Value, right: Value) -> Value {
        let holds = self.builder.ins().icmp(condition, left, right);
        self.builder.ins().uextend(I64, holds)
    }

    fn array(&self, name: &str) -> Result<Array, String> {
        let array = self.arrays.get(name).copied();
        array.ok_or_else(|| format!("no array `{name}`"))
    }

    /// The address of `name[index]`, after a check that traps if there is no such element.
    fn element(&mut self, name: &str, index: &Expr) -> Result<Value, String> {
        let Array { elements, length } = self.array(name)?;
        let index = self.expr(index)?;
        let builder = &mut self.builder;
        let inside = builder.ins().icmp(IntCC::UnsignedLessThan, index, length);
        builder.ins().trapz(inside, TrapCode::HEAP_OUT_OF_BOUNDS);
        let stride = builder.ins().iconst(I64, size_of::<u64>() as i64);
        let offset = builder.ins().imul(index, stride);
        Ok(builder.ins().iadd(elements, offset))
    }
}
