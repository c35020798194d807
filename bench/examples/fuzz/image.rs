//! Compiled code, linked with its callees, and the traps in it.

use crate::fuzzer::outcome::{End, Trap};
use crate::fuzzer::world::Callee;
use cranelift_codegen::binemit::Reloc;
use cranelift_codegen::ir::{Endianness, ExternalName, LibCall, SourceLoc, TrapCode};
use cranelift_codegen::{Context, FinalizedRelocTarget, MachTrap};

/// The bytes of a Pulley `call_indirect_host` before the number of its callee.
const HOST_CALL_OPCODE_BYTES: usize = 3;

/// The library calls that code may make. They are numbered after the callees.
pub const LIBRARY: [LibCall; 3] = [LibCall::Memcpy, LibCall::Memmove, LibCall::Memset];
pub const IMPORTS: usize = Callee::ALL.len() + LIBRARY.len();

pub struct Image {
    pub bytes: Vec<u8>,
    traps: Vec<MachTrap>,
}

impl Image {
    /// `callees` has the address of each import.
    pub fn link(ctx: &Context, callees: &[u64], byte_order: Endianness) -> Self {
        let buffer = &ctx.compiled_code().unwrap().buffer;
        let mut bytes = buffer.data().to_vec();
        for reloc in buffer.relocs() {
            let callee = match reloc.target {
                FinalizedRelocTarget::ExternalName(ExternalName::User(name)) => {
                    Some(ctx.func.params.user_named_funcs()[name].index as usize)
                }
                FinalizedRelocTarget::ExternalName(ExternalName::LibCall(name)) => {
                    let index = LIBRARY.iter().position(|&known| known == name);
                    index.map(|index| Callee::ALL.len() + index)
                }
                _ => None,
            };
            let callee = callee.unwrap_or_else(|| panic!("cannot link {reloc:?}"));
            let address = callees[callee].wrapping_add_signed(reloc.addend);
            let place = &mut bytes[reloc.offset as usize..];
            match (reloc.kind, byte_order) {
                (Reloc::Abs8, Endianness::Little) => {
                    place[..8].copy_from_slice(&address.to_le_bytes())
                }
                (Reloc::Abs8, Endianness::Big) => {
                    place[..8].copy_from_slice(&address.to_be_bytes())
                }
                (Reloc::PulleyCallIndirectHost, _) => place[HOST_CALL_OPCODE_BYTES] = callee as u8,
                _ => panic!("cannot link {reloc:?}"),
            }
        }
        let traps = buffer.traps().to_vec();
        Self { bytes, traps }
    }

    pub fn trap_at(&self, offset: u64) -> Option<TrapCode> {
        let mut traps = self.traps.iter();
        Some(traps.find(|trap| u64::from(trap.offset) == offset)?.code)
    }
}

/// Whether a run returns, or traps other than on memory: no part of a real arena
/// is protected.
pub fn stays_in_bounds(end: &End) -> bool {
    match end {
        End::Returned(_) => true,
        End::Trapped(trap) => !trap.is_memory_fault,
        _ => false,
    }
}

pub fn trapped(code: TrapCode) -> End {
    End::Trapped(Trap {
        code,
        location: SourceLoc::default(),
        is_memory_fault: false,
        store: None,
        keyed_slots: 0,
    })
}
