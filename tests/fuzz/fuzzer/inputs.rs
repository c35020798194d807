//! Arguments that are often equal, adjacent, valid as indices, or about to wrap.

use super::case::instructions;
use super::world::LEAST_BOUND;
use cranelift_codegen::ir::{Function, InstructionData};
use fastrand::Rng;

const INPUTS: usize = 12;

#[derive(Clone, Debug)]
pub struct Input {
    /// Three `i64` arguments, then three `i32`.
    pub numbers: [u64; 6],
    /// How far the second pointer argument is from the left array's origin.
    pub alias_offset: u8,
    /// Decides what memory holds and what callees do.
    pub memory_seed: u64,
}

/// A constant of the function under test.
#[derive(Clone, Copy)]
struct Constant {
    bits: u64,
    width: u32,
}

pub fn random_inputs(rng: &mut Rng, func: &Function) -> Vec<Input> {
    let mut constants = vec![Constant { bits: 0, width: 32 }];
    for inst in instructions(func) {
        if let InstructionData::UnaryImm { imm, .. } = func.dfg.insts[inst] {
            constants.push(Constant {
                bits: imm.bits() as u64,
                width: func.dfg.ctrl_typevar(inst).bits(),
            });
        }
    }
    let input = |index| Input {
        numbers: random_numbers(rng, &constants, index),
        alias_offset: [0, 0, 1, 4, 8, 16][rng.usize(..6)],
        memory_seed: rng.u64(..),
    };
    (0..INPUTS).map(input).collect()
}

fn random_numbers(rng: &mut Rng, constants: &[Constant], style: usize) -> [u64; 6] {
    let pivots = [pivot(rng, constants), pivot(rng, constants)];
    [64, 64, 64, 32, 32, 32].map(|argument_width| {
        let small = rng.u64(..4);
        let nudge = [0, 0, 0, 1, -1, 1, -1, 2, -2, 3, -4][rng.usize(..11)];
        let width = constants[rng.usize(..constants.len())].width;
        match style % 6 {
            0 => small / 2,
            1 => small,
            // Indices that differ only in the bits that scaling drops.
            2 if rng.bool() => small / 2 + (1 << (width.min(argument_width) - rng.u32(1..3))),
            2 => small / 2,
            3 => pivots[0].wrapping_add_signed(nudge),
            4 => [pivots[0], pivots[1], 1][rng.usize(..3)].wrapping_add_signed(nudge),
            _ => match rng.u8(..4) {
                0 => rng.u64(..),
                1 => pivot(rng, constants).wrapping_add_signed(nudge),
                _ => rng.u64(..LEAST_BOUND + 16),
            },
        }
    })
}

/// A number around which the function is likely to change its behaviour.
fn pivot(rng: &mut Rng, constants: &[Constant]) -> u64 {
    let Constant { bits, width } = constants[rng.usize(..constants.len())];
    match rng.u8(..8) {
        0 | 1 => u64::MAX,
        2 | 3 => 1 << (width - 1),
        4 => bits.wrapping_neg(),
        5 => LEAST_BOUND - rng.u64(..8),
        _ => bits,
    }
}
