//! Cranelift's library calls, which no one can observe but by what they compute.

use super::super::outcome::End;
use super::super::world::Area;
use super::{Run, floats};
use cranelift_codegen::ir::{LibCall, Opcode};

/// Bytes, and `0xff` for each that was never written.
type Contents = (Vec<u8>, Vec<u8>);

impl Run<'_> {
    pub(super) fn library_call(&mut self, name: LibCall, args: [u128; 3]) -> Result<u128, End> {
        use LibCall::*;
        let (opcode, arity) = match name {
            Memcpy | Memmove | Memset | Memcmp => {
                return self.memory_call(name, args.map(|arg| arg as u64));
            }
            CeilF32 | CeilF64 => (Opcode::Ceil, 1),
            FloorF32 | FloorF64 => (Opcode::Floor, 1),
            TruncF32 | TruncF64 => (Opcode::Trunc, 1),
            NearestF32 | NearestF64 => (Opcode::Nearest, 1),
            FmaF32 | FmaF64 => (Opcode::Fma, 3),
            _ => panic!("the evaluator does not know `{name}`"),
        };
        let is_single = matches!(name, CeilF32 | FloorF32 | TruncF32 | NearestF32 | FmaF32);
        let bits = if is_single { 32 } else { 64 };
        Ok(floats::arithmetic(opcode, &args[..arity], bits, bits))
    }

    fn memory_call(&mut self, name: LibCall, [to, from, size]: [u64; 3]) -> Result<u128, End> {
        let old = self.read_bytes(to, size)?;
        let (bytes, unwritten) = match name {
            LibCall::Memset => (vec![from as u8; old.0.len()], vec![0; old.0.len()]),
            LibCall::Memcpy if to.abs_diff(from) < size => {
                return Err(End::Undefined("the ranges of a `Memcpy` overlap"));
            }
            _ => self.read_bytes(from, size)?,
        };
        if name == LibCall::Memcmp {
            self.stack.showed_garbage |= unwritten.contains(&0xff) || old.1.contains(&0xff);
            return Ok(old.0.cmp(&bytes) as i128 as u128);
        }
        if size > 0 {
            let (area, place) = self.locate(to, bytes.len())?.unwrap();
            if matches!(area, Area::Constants | Area::Bounds) {
                return Err(End::Undefined("a library call writes protected memory"));
            }
            place.contents.copy_from_slice(&bytes);
            match place.unwritten {
                Some(marks) => marks.copy_from_slice(&unwritten),
                None => self.stack.showed_garbage |= unwritten.contains(&0xff),
            }
        }
        Ok(to.into())
    }

    fn read_bytes(&mut self, address: u64, size: u64) -> Result<Contents, End> {
        if size == 0 {
            return Ok(Contents::default());
        }
        let found = self.locate(address, size as usize)?;
        let (_, place) = found.ok_or(End::Undefined("a library call faults"))?;
        let unwritten = place.unwritten.map(|marks| marks.to_vec());
        let unwritten = unwritten.unwrap_or_else(|| vec![0; size as usize]);
        Ok((place.contents.to_vec(), unwritten))
    }
}
