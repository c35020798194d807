//! Calls of every kind, their metadata, and ways for a slot to escape.

use super::super::world::{Area, Callee};
use super::places::{Base, Place, region};
use super::{FIRST_NUMBER, Generator, POINTER, Regions};
use cranelift_codegen::cursor::Cursor;
use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::Opcode::{
    GetFramePointer, GetPinnedReg, GetReturnAddress, GetStackPointer,
};
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    Block, BlockArg, DebugTag, ExceptionTableData, ExceptionTableItem, ExceptionTag, FuncRef, Inst,
    InstBuilder, UserStackMapEntry, Value,
};
use cranelift_codegen::isa::CallConv;

fn func_ref(callee: Callee) -> FuncRef {
    FuncRef::new(callee as usize)
}

impl Generator<'_> {
    pub(super) fn arguments(&mut self) -> [Value; 2] {
        Callee::PARAMS.map(|ty| self.operand(ty))
    }

    fn function_address(&mut self) -> Value {
        let callee = self
            .dice
            .detail(&[Callee::First, Callee::Second, Callee::Risky]);
        self.pos
            .ins()
            .func_addr(self.dialect.pointer, func_ref(callee))
    }

    fn attach_tags(&mut self, inst: Inst) {
        if self.profile.has_metadata && self.dice.detail(&[true, false]) {
            let user = DebugTag::User(self.dice.detail(&[1, 2]));
            let slot = self.slot().filter(|_| self.dice.percent(40));
            let tags = [user].into_iter().chain(slot.map(DebugTag::StackSlot));
            self.pos.func.debug_tags.set(inst, tags);
        }
    }

    pub(super) fn attach_metadata(&mut self, call: Inst) {
        self.attach_tags(call);
        if self.profile.has_metadata
            && self.dice.detail(&[true, false])
            && let Some(slot) = self.slot().or_else(|| self.record_slot())
        {
            let offset = self.dice.detail(&[0, 8]);
            let entry = UserStackMapEntry {
                ty: I32,
                slot,
                offset,
            };
            self.pos.func.dfg.append_user_stack_map_entry(call, entry);
        }
    }

    fn finish_call(&mut self, call: Inst) {
        self.attach_metadata(call);
        if let Some(&result) = self.pos.func.dfg.inst_results(call).first() {
            self.observe(result);
        }
    }

    pub(super) fn call_statement(&mut self) {
        let arguments = self.arguments();
        let call = if self.dice.percent(15) {
            let mut target = self.function_address();
            if self.dice.percent(50) {
                let (condition, other) = (self.condition(), self.function_address());
                target = self.pos.ins().select(condition, target, other);
            }
            let signature = self.pos.func.dfg.ext_funcs[func_ref(Callee::First)].signature;
            self.pos.ins().call_indirect(signature, target, &arguments)
        } else {
            let valued = self.dice.detail(&[Callee::First, Callee::Second]);
            let callee = self.dice.one_of(&[valued, valued, Callee::Notify]);
            self.pos.ins().call(func_ref(callee), &arguments)
        };
        self.finish_call(call);
    }

    pub(super) fn call_for_value(&mut self, callee: Callee, arguments: &[Value]) -> Value {
        let call = self.pos.ins().call(func_ref(callee), arguments);
        if self.dice.percent(20) {
            self.attach_metadata(call);
        }
        self.pos.func.dfg.first_result(call)
    }

    pub(super) fn call_with_pointer(&mut self, callee: Callee, pointer: Value) {
        let arguments = [self.resize(pointer, I64, false), self.operand(I32)];
        let call = self.pos.ins().call(func_ref(callee), &arguments);
        self.finish_call(call);
    }

    /// A call at which a collector may move the reference in `root`.
    pub(super) fn safepoint(&mut self, root: Place, argument: Value) {
        let (Base::Slot(slot), ty) = (root.base, root.ty) else {
            unreachable!("roots are in slots");
        };
        let number = self.operand(I32);
        let call = self
            .pos
            .ins()
            .call(func_ref(Callee::Notify), &[argument, number]);
        let entry = UserStackMapEntry {
            ty,
            slot,
            offset: 0,
        };
        self.pos.func.dfg.append_user_stack_map_entry(call, entry);
    }

    /// Hands a pointer to a callee, directly or through memory.
    pub(super) fn escape(&mut self) {
        let pointer = self.pointer(true);
        let mailbox = Area::Mailbox.span().start as i32;
        if self.dice.percent(50) {
            return self.call_with_pointer(Callee::Poke, pointer);
        }
        self.pos
            .ins()
            .store(region(Area::Mailbox), pointer, self.arena, mailbox);
        if self.profile.regions != Regions::All && self.dice.percent(50) {
            let again = self.pos.ins().load(
                self.dialect.pointer,
                region(Area::Mailbox),
                self.arena,
                mailbox,
            );
            self.scope.variables[POINTER] = again;
        }
    }

    /// Uses the machine's registers, stops for a debugger, or switches stacks.
    pub(super) fn machine_state(&mut self) {
        let pointer = self.pointer_type();
        match self.dice.below(12) {
            choice if choice < 2 || self.is_lowered() => {
                let inst = self.pos.ins().sequence_point();
                self.attach_tags(inst);
            }
            2 | 3 => {
                let value = self.operand(pointer);
                self.pos.ins().set_pinned_reg(value);
            }
            4 => _ = self.pos.ins().debugtrap(),
            5 => _ = self.pos.ins().nop(),
            6 => {
                let [from, to, payload] = [0; 3].map(|_| self.operand(pointer));
                let value = self.pos.ins().stack_switch(from, to, payload);
                self.observe(value);
            }
            choice => {
                let registers = [GetFramePointer, GetStackPointer, GetReturnAddress];
                let opcode = if choice < 9 {
                    self.dice.detail(&registers)
                } else {
                    GetPinnedReg
                };
                let (inst, dfg) = self.pos.ins().NullAry(opcode, pointer);
                let value = dfg.first_result(inst);
                self.observe(value);
            }
        }
    }

    /// Ends the block as Wasmtime does after a failed check: a call and a trap.
    pub(super) fn raise(&mut self) {
        let block = self.pos.current_block().unwrap();
        if self.dice.percent(85) {
            self.pos.func.layout.set_cold(block);
        }
        if self.dice.percent(75) {
            let reason = self.dice.detail(&[1, 1, 1, 2]);
            let arguments = Callee::PARAMS.map(|ty| self.constant(ty, reason));
            let call = self.pos.ins().call(func_ref(Callee::Notify), &arguments);
            self.attach_metadata(call);
        }
        let code = self.trap_code();
        self.pos.ins().trap(code);
    }

    /// Ends the block with a return, or with a tail call where one is allowed.
    pub(super) fn leave(&mut self) {
        if self.pos.func.signature.call_conv != CallConv::Tail || self.dice.percent(30) {
            return self.return_results();
        }
        let arguments = [self.results()[0], self.operand(I32)];
        let callee = func_ref(Callee::Successor);
        if self.dice.percent(25) {
            let target = self.pos.ins().func_addr(self.dialect.pointer, callee);
            let signature = self.pos.func.dfg.ext_funcs[callee].signature;
            self.pos
                .ins()
                .return_call_indirect(signature, target, &arguments);
        } else {
            self.pos.ins().return_call(callee, &arguments);
        }
    }

    /// A loop whose back edge is a call: one parameter gets the result, and
    /// another what the first held before.
    pub(super) fn call_as_back_edge(&mut self) {
        let (header, latch, exit) = (self.block(), self.block(), self.block());
        let [left, current, previous] =
            [I64; 3].map(|ty| self.pos.func.dfg.append_block_param(header, ty));
        let (rounds, start) = (self.constant(I64, 2), self.operand(I64));
        self.pos
            .ins()
            .jump(header, &[rounds, start, start].map(BlockArg::Value));
        self.enter(header);
        self.pos.ins().brif(left, latch, &[], exit, &[]);
        self.enter(latch);
        let fewer = self.pos.ins().iadd_imm_s(left, -1);
        let passed = [fewer.into(), BlockArg::TryCallRet(0), current.into()];
        self.call_then((header, &passed), (exit, &[]));
        self.enter(exit);
        self.observe(previous);
    }

    /// Ends the block with a call that goes on to `normal`, or throws to `handler`.
    pub(super) fn call_then(
        &mut self,
        normal: (Block, &[BlockArg]),
        handler: (Block, &[BlockArg]),
    ) {
        let (risky, arguments) = (func_ref(Callee::Risky), self.arguments());
        let dfg = &mut self.pos.func.dfg;
        let [normal, handler] = [normal, handler].map(|(block, args)| dfg.block_call(block, args));
        let table = ExceptionTableData::new(
            dfg.ext_funcs[risky].signature,
            normal,
            [ExceptionTableItem::Default(handler)],
        );
        let table = dfg.exception_tables.push(table);
        self.pos.ins().try_call(risky, &arguments, table);
    }

    /// A call whose normal and exceptional edges may share their blocks.
    pub(super) fn try_call(&mut self) {
        let arguments = self.arguments();
        let target = self.dice.percent(20).then(|| self.function_address());
        let landings: Vec<_> = (0..1 + self.dice.below(3)).map(|_| self.block()).collect();
        let join = self.label();
        for &landing in &landings {
            self.pos.func.dfg.append_block_param(landing, I64);
        }
        let edge = |g: &mut Self, landing, produced: &[BlockArg]| {
            let plain = BlockArg::Value(g.operand(I64));
            let produced = g.dice.detail(produced);
            // What is thrown is as wide as a pointer.
            let fits = g.pointer_type() == I64 || produced == BlockArg::TryCallRet(0);
            let arg = if fits && g.dice.percent(75) {
                produced
            } else {
                plain
            };
            g.pos.func.dfg.block_call(landing, &[arg])
        };
        let normal = edge(self, landings[0], &[BlockArg::TryCallRet(0)]);
        let mut items = Vec::new();
        for index in 0..landings.len() + self.dice.below(2) {
            if self.dice.percent(25) {
                items.push(ExceptionTableItem::Context(
                    self.operand(self.pointer_type()),
                ));
            }
            let landing = landings[(index + 1) % landings.len()];
            let handler = edge(
                self,
                landing,
                &[BlockArg::TryCallExn(0), BlockArg::TryCallExn(1)],
            );
            items.push(match self.dice.detail_below(4) {
                3 => ExceptionTableItem::Default(handler),
                tag => ExceptionTableItem::Tag(ExceptionTag::new(tag), handler),
            });
        }
        let is_pure = self.dice.percent(10);
        let risky = func_ref(if is_pure { Callee::Pure } else { Callee::Risky });
        let dfg = &mut self.pos.func.dfg;
        let table = ExceptionTableData::new(dfg.ext_funcs[risky].signature, normal, items);
        let table = dfg.exception_tables.push(table);
        let call = match target {
            Some(target) => self.pos.ins().try_call_indirect(target, &arguments, table),
            None => self.pos.ins().try_call(risky, &arguments, table),
        };
        self.attach_metadata(call);
        self.arms(&landings, join, |g, index| {
            let received = g.pos.func.dfg.block_params(landings[index])[0];
            g.observe(received);
            if g.dice.percent(30) {
                g.scope.variables[FIRST_NUMBER] = g.resize(received, g.profile.ty, false);
            }
            g.statements(0, 1);
            g.jump(join);
        });
    }
}
