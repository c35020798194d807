//! Calls, exceptions, and what a collector or debugger sees at them.

use super::super::outcome::{End, Event};
use super::super::world::{Callee, digest};
use super::Run;
use cranelift_codegen::ir::{
    Block, DebugTag, ExceptionTableItem, ExternalName, FuncRef, Function, Inst, InstructionData,
    Opcode, StackSlot,
};

const FIRST_FUNCTION: u64 = 0x14f2_6000;

pub fn keyed_slots(func: &Function) -> impl Iterator<Item = StackSlot> {
    let slots = func.sized_stack_slots.iter();
    slots.filter_map(|(slot, data)| data.key.map(|_| slot))
}

impl Run<'_> {
    pub(super) fn function_address(&self, func_ref: FuncRef) -> u64 {
        let ExternalName::User(name) = self.func.dfg.ext_funcs[func_ref].name else {
            panic!("{func_ref} is none of the fuzzer's callees");
        };
        FIRST_FUNCTION + u64::from(self.func.params.user_named_funcs()[name].index)
    }

    /// After an atomic or a fence, another thread sees memory and changes it.
    pub(super) fn synchronize(&mut self, opcode: Opcode) {
        if self.world.machine.has_runtime {
            self.events.push(Event {
                arguments: [opcode as u64, 0],
                memory: digest(0, self.world.visible_bytes()),
                ..Event::default()
            });
            self.world.scramble_arrays();
        }
    }

    /// A call that is known to do nothing else is seen only by its metadata.
    fn pause_if_marked(&mut self, inst: Inst) {
        if self.func.dfg.user_stack_map_entries(inst).is_some() || self.func.debug_tags.has(inst) {
            let event = self.pause(inst);
            self.events.push(event);
        }
    }

    pub(super) fn sequence_point(&mut self, inst: Inst) {
        let mut event = self.pause(inst);
        event.memory = digest(event.memory, self.world.visible_bytes());
        self.events.push(event);
    }

    /// Lets the runtime read and write the slots that it can find at `inst`.
    fn pause(&mut self, inst: Inst) -> Event {
        if !self.world.machine.has_runtime {
            return Event::default();
        }
        let stack_map = self.func.dfg.user_stack_map_entries(inst).unwrap_or(&[]);
        let tags = self.func.debug_tags.get(inst);
        let mut slots: Vec<StackSlot> = keyed_slots(self.func).collect();
        slots.extend(stack_map.iter().map(|entry| entry.slot));
        slots.extend(tags.iter().filter_map(|tag| match tag {
            DebugTag::StackSlot(slot) => Some(*slot),
            DebugTag::User(_) => None,
        }));
        let memory = self.stack.digest(slots.iter().copied());
        for slot in slots {
            self.stack.disturb(slot);
        }
        Event {
            memory,
            stack_map: stack_map.to_vec(),
            tags: tags.to_vec(),
            location: self.func.srcloc(inst),
            ..Event::default()
        }
    }

    pub(super) fn call(&mut self, inst: Inst, [x, y, z]: [u128; 3]) -> Result<Option<Block>, End> {
        let dfg = &self.func.dfg;
        let data = &dfg.insts[inst];
        if let InstructionData::Call { func_ref, .. } = *data
            && let ExternalName::LibCall(name) = dfg.ext_funcs[func_ref].name
        {
            self.pause_if_marked(inst);
            let result = self.library_call(name, [x, y, z])?;
            self.set_results(inst, [result, 0]);
            return Ok(None);
        }
        let (address, arguments) = match *data {
            // The other stack does what any callee may, and then switches back.
            InstructionData::Ternary { .. } => (FIRST_FUNCTION, [x ^ y.rotate_left(1), z]),
            InstructionData::Call { func_ref, .. } | InstructionData::TryCall { func_ref, .. } => {
                (self.function_address(func_ref), [x, y])
            }
            _ => (x as u64, [y, z]),
        };
        let callee = *Callee::ALL
            .get(address.wrapping_sub(FIRST_FUNCTION) as usize)
            .ok_or(End::Undefined("a call reaches no function"))?;
        let is_silent = self.world.machine.is_silent(callee);
        let mut event = if is_silent {
            self.pause_if_marked(inst);
            Event::default()
        } else {
            self.pause(inst)
        };
        let reply = self
            .world
            .call(callee, arguments.map(|a| a as u64), &mut self.stack);
        event.callee = Some(callee);
        event.arguments = reply.arguments;
        event.memory ^= reply.memory;

        let table = data.exception_table().map(|t| &dfg.exception_tables[t]);
        let mut handler = None;
        for item in table.iter().flat_map(|table| table.items()) {
            match item {
                ExceptionTableItem::Context(value) => event.contexts.push(self.get(value)),
                ExceptionTableItem::Tag(tag, _) if Some(tag.as_u32()) != reply.thrown => {}
                ExceptionTableItem::Tag(_, edge) | ExceptionTableItem::Default(edge) => {
                    handler = handler.or(Some(edge));
                }
            }
        }
        self.events.extend((!is_silent).then_some(event));

        let results = [reply.result, !reply.result].map(u128::from);
        match (reply.thrown, table) {
            (Some(tag), _) => {
                let edge = handler.ok_or(End::Unwound(tag))?;
                Ok(Some(self.take(edge, [results[0] ^ 1, tag.into()])))
            }
            (None, Some(table)) => Ok(Some(self.take(*table.normal_return(), results))),
            (None, None) if data.opcode().is_return() => Err(End::Returned(results.to_vec())),
            (None, None) => {
                self.set_results(inst, results);
                Ok(None)
            }
        }
    }
}
