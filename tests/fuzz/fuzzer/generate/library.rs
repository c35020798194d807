//! Calls that are values: Cranelift's library, and callees with a promise.

use super::super::world::Callee;
use super::{Generator, Work};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{ExtFuncData, ExternalName, InstBuilder, LibCall, Value};
use cranelift_codegen::isa::CallConv;

const MATHS: [LibCall; 10] = {
    use LibCall::*;
    [
        CeilF32, CeilF64, FloorF32, FloorF64, TruncF32, TruncF64, NearestF32, NearestF64, FmaF32,
        FmaF64,
    ]
};

impl Generator<'_> {
    /// Declares `name` anew or not, and gives its result if that declaration has one.
    pub(super) fn library_call(&mut self, name: LibCall, args: &[Value]) -> Option<Value> {
        let mut signature = name.signature(CallConv::SystemV, self.pointer_type());
        let is_copy = matches!(name, LibCall::Memcpy | LibCall::Memmove | LibCall::Memset);
        if is_copy && self.dice.percent(15) {
            signature.returns.clear();
        }
        let (name, dfg) = (ExternalName::LibCall(name), &self.pos.func.dfg);
        let is_same =
            |data: &ExtFuncData| data.name == name && dfg.signatures[data.signature] == signature;
        let known = dfg.ext_funcs.iter().find(|(_, data)| is_same(data));
        let callee = match known.filter(|_| self.dice.percent(80)) {
            Some((callee, _)) => callee,
            None => {
                let signature = self.pos.func.import_signature(signature);
                self.pos.func.import_function(ExtFuncData {
                    name,
                    signature,
                    colocated: false,
                    patchable: false,
                })
            }
        };
        let call = self.pos.ins().call(callee, args);
        if self.dice.percent(20) {
            self.attach_metadata(call);
        }
        self.pos.func.dfg.inst_results(call).first().copied()
    }

    /// Something that calls the same function with the same arguments each time.
    pub(super) fn valued_call(&mut self) -> Work {
        let name = self.dice.one_of(&MATHS);
        let is_maths = !self.dialect.is_executed && self.dice.percent(40);
        let callee = self.dice.one_of(&[Callee::Pure, Callee::Reader]);
        let mut args: Vec<Value> = match is_maths {
            true => {
                let params = name.signature(CallConv::SystemV, I64).params;
                params.iter().map(|p| self.operand(p.value_type)).collect()
            }
            false => self.arguments().into(),
        };
        if !is_maths && callee == Callee::Reader {
            let pointer = self.pointer(true);
            args[0] = self.resize(pointer, I64, false);
        }
        Box::new(move |g| {
            let mut args = args.clone();
            if g.dice.percent(10) {
                let last = args.len() - 1;
                args[last] = g.operand(g.type_of(args[last]));
            }
            match is_maths {
                true => g.library_call(name, &args).unwrap(),
                false => g.call_for_value(callee, &args),
            }
        })
    }

    /// Two such calls, and between them something that the second may see.
    pub(super) fn repeated_call(&mut self) {
        let (call, place) = (self.valued_call(), self.place());
        if self.dice.percent(50) {
            self.touch(place);
        }
        let first = call(self);
        self.observe(first);
        match self.dice.below(6) {
            0 => self.write(place),
            1 => self.read(place),
            2 => self.overwrite_pointees(),
            3 => self.statement(),
            4 => {
                return self.counted_loop_around(|g, _| {
                    let value = call(g);
                    g.observe(value);
                    g.statements(0, 1);
                });
            }
            _ => {}
        }
        let second = call(self);
        self.observe(second);
        if self.dice.percent(50) {
            self.touch(place);
        }
    }
}
