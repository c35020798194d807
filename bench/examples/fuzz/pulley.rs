//! Runs the fuzzer's functions as Pulley bytecode, in this process.

#![allow(unsafe_code)]

use crate::fuzzer::case::{Case, instructions};
use crate::fuzzer::jit::NativeFrame;
use crate::fuzzer::native::{Code, Processor, Trace};
use crate::fuzzer::outcome::End;
use crate::fuzzer::world::{Callee, World};
use crate::image::{self, IMPORTS, Image, LIBRARY};
use clif_gvn_bench::target::Target;
use cranelift_codegen::ir::{Endianness, Inst, LibCall, Opcode, TrapCode};
use cranelift_codegen::{Context, isa};
use pulley_interpreter::interp::{DoneReason, TrapKind, Val, Vm};
use pulley_interpreter::{XReg, encode};
use std::ptr::NonNull;

const STACK_BYTES: usize = 1 << 16;

pub struct Pulley {
    /// For each callee, bytecode that calls it, to serve as its address.
    stubs: Vec<Vec<u8>>,
}

impl Pulley {
    pub fn new() -> Self {
        let stub = |callee: usize| {
            let mut bytecode = Vec::new();
            encode::call_indirect_host(&mut bytecode, callee as u8);
            encode::ret(&mut bytecode);
            bytecode
        };
        Self {
            stubs: (0..IMPORTS).map(stub).collect(),
        }
    }
}

impl Processor for Pulley {
    fn target(&self) -> isa::Builder {
        Target::Pulley.builder().unwrap()
    }

    /// With or without the pass, a `try_call` of the host runs on into whatever
    /// block follows it, and a narrow `sdiv` does not trap on overflow.
    fn handles(&self, case: &Case) -> bool {
        let dfg = &case.func.dfg;
        let is_faulty = |&inst: &Inst| match dfg.insts[inst].opcode() {
            Opcode::TryCall => true,
            Opcode::Sdiv => dfg.ctrl_typevar(inst).bits() < 32,
            _ => false,
        };
        !instructions(&case.func).iter().any(is_faulty)
    }

    fn load(&self, ctx: &Context) -> Box<dyn Code + '_> {
        let stubs = self.stubs.iter();
        let callees: Vec<_> = stubs
            .map(|stub| stub.as_ptr().expose_provenance() as u64)
            .collect();
        Box::new(Bytecode(Image::link(ctx, &callees, Endianness::Little)))
    }
}

fn library_call(name: LibCall, [to, from, size]: [u64; 3]) -> u64 {
    let pointer = |address| std::ptr::with_exposed_provenance_mut::<u8>(address as usize);
    // SAFETY: the evaluator has shown that the bytes are in the world or in a slot.
    unsafe {
        match name {
            LibCall::Memset => pointer(to).write_bytes(from as u8, size as usize),
            _ => pointer(to).copy_from(pointer(from), size as usize),
        }
    }
    to
}

struct Bytecode(Image);

impl Code for Bytecode {
    fn place(&self, world: &mut World) {
        world.make_addressable();
    }

    fn observes(&self, end: &End) -> bool {
        image::stays_in_bounds(end)
    }

    fn run(&mut self, trace: &mut Trace, arguments: [u64; 8]) -> End {
        let mut vm = Vm::with_stack(STACK_BYTES).unwrap();
        let start = NonNull::from(&self.0.bytes[..]).cast::<u8>();
        let mut pc = start;
        // SAFETY: every generated function takes eight integers.
        unsafe { vm.call_start(&arguments.map(Val::from)) };
        loop {
            // SAFETY: the evaluator has shown that this input stays inside the world.
            let reason = unsafe { vm.call_run(pc) };
            let words = [XReg::x0, XReg::x1, XReg::x2].map(|x| vm.state()[x].get_u64());
            match reason {
                DoneReason::ReturnToHost(()) => {
                    return End::Returned(vec![words[0].into(), words[1].into()]);
                }
                DoneReason::CallIndirectHost { id, resume } => {
                    let arguments = [words[0], (words[1] as u32).into()];
                    let result = match Callee::ALL.get(usize::from(id)) {
                        Some(&callee) => trace.call(callee, arguments, &mut NativeFrame),
                        None => library_call(LIBRARY[usize::from(id) - Callee::ALL.len()], words),
                    };
                    vm.state_mut()[XReg::x0].set_u64(result);
                    pc = resume;
                }
                DoneReason::Trap { pc, kind } => {
                    let offset = pc.addr().get().wrapping_sub(start.addr().get());
                    let code = match kind {
                        Some(TrapKind::DivideByZero) => Some(TrapCode::INTEGER_DIVISION_BY_ZERO),
                        Some(TrapKind::IntegerOverflow) => Some(TrapCode::INTEGER_OVERFLOW),
                        Some(TrapKind::BadConversionToInteger) => {
                            Some(TrapCode::BAD_CONVERSION_TO_INTEGER)
                        }
                        _ => self.0.trap_at(offset as u64),
                    };
                    return image::trapped(code.expect("a trap that Cranelift did not record"));
                }
            }
        }
    }
}
