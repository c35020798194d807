//! The values that edges pass to each block parameter.

use super::flow::Flow;
use crate::tables::Groups;
use cranelift_codegen::ir::{Function, Value};

#[derive(Default, PartialEq)]
pub(crate) struct ParamInputs {
    inputs: Groups<Value, Value>,
    pairs: Vec<(Value, Value)>,
}

impl ParamInputs {
    pub fn compute(&mut self, func: &Function, flow: &Flow) {
        self.pairs.clear();
        for &block in &flow.rpo {
            let params = func.dfg.block_params(block);
            if params.is_empty() {
                continue;
            }
            for edge in flow.incoming(block) {
                let passed = params.iter().zip(edge.args(&func.dfg));
                self.pairs
                    .extend(passed.filter_map(|(&param, arg)| Some((param, arg.as_value()?))));
            }
        }
        let keys = self
            .pairs
            .iter()
            .map(|pair| pair.0.as_u32() as usize + 1)
            .max();
        self.inputs.fill(keys.unwrap_or(0), &self.pairs);
    }

    /// What `param` receives, other than the results of a `try_call`.
    pub fn of(&self, param: Value) -> &[Value] {
        self.inputs.get(param)
    }
}
