//! Calls a function in Cranelift's interpreter.

use super::runs::Fault;
use crate::panics;
use anyhow::bail;
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{Endianness, Function};
use cranelift_interpreter::environment::{FuncIndex, FunctionStore};
use cranelift_interpreter::interpreter::{Interpreter, InterpreterState};
use cranelift_interpreter::step::{ControlFlow, CraneliftTrap};

/// Calls the first of `functions`. The others are its callees.
pub fn call(
    functions: &[Function],
    args: &[DataValue],
    endianness: Endianness,
) -> Result<Vec<DataValue>, Fault> {
    let outcome = panics::catch("the interpreter", || {
        let mut store = FunctionStore::default();
        for func in functions {
            store.add(func.name.to_string(), func);
        }
        let mut state = InterpreterState::default().with_function_store(store);
        state.native_endianness = endianness;
        match Interpreter::new(state).call_by_index(FuncIndex::from_u32(0), args)? {
            ControlFlow::Return(results) => Ok(Ok(results.into_vec())),
            ControlFlow::Trap(CraneliftTrap::UnreachableCodeReached) => {
                bail!("the interpreter has no library calls")
            }
            ControlFlow::Trap(trap) => Ok(Err(Fault::Wrong(format!("trapped, with {trap}")))),
            other => bail!("the interpreter stopped at {other:?}"),
        }
    });
    outcome.map_err(Fault::cannot_run)?
}
