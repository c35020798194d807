//! What surrounds a generated function: its memory and the functions it calls.
//!
//! Memory is one arena of [`Area`]s. Every other address faults.

use super::inputs::Input;
use cranelift_codegen::ir::{Endianness, MemFlagsData, Type, types};
use fastrand::Rng;
use std::ops::Range;

/// The description of the region that holds [`Area::Bounds`].
pub const BOUNDS_REGION: &str = "bounds";
/// What a bound is promised to reach, in the cases that make the promise.
pub const LEAST_BOUND: u64 = 32;
/// How far into an array its base points, so that small negative indices work.
pub const ARRAY_ORIGIN: usize = 32;
/// Where in [`Area::Constants`] the address of the heap is.
pub const HEAP_POINTER: usize = 0;

pub const ARENA_BYTES: usize = 1088;
/// With 32-bit pointers, the arena is at the low half of this.
pub const ARENA_ADDRESS: u64 = 0x0000_51c7_39e4_d000;

/// A part of memory. Its number is the `user_id` of its alias region.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Area {
    /// One pointer, through which every callee writes unless it is null.
    Mailbox,
    /// Two 64-bit bounds. The first is the length of the heap.
    Bounds,
    /// Memory that only loads behind a Spectre guard are meant to read.
    Table,
    /// Memory that faults on writes only.
    Constants,
    Left,
    Right,
    /// Memory that faults past its bound, which callees change.
    Heap,
    /// The stack slots, which are outside the arena.
    Stack,
}

impl Area {
    pub const ALL: [Self; 8] = [
        Self::Mailbox,
        Self::Bounds,
        Self::Table,
        Self::Constants,
        Self::Left,
        Self::Right,
        Self::Heap,
        Self::Stack,
    ];

    /// The area's bytes in the arena.
    pub fn span(self) -> Range<usize> {
        match self {
            Self::Mailbox => 0..8,
            Self::Bounds => 16..32,
            Self::Table => 32..64,
            Self::Constants => 64..256,
            Self::Left => 320..512,
            Self::Right => 576..768,
            Self::Heap => 832..ARENA_BYTES,
            Self::Stack => 0..0,
        }
    }

    pub fn description(self) -> &'static str {
        match self {
            Self::Mailbox => "mailbox",
            Self::Bounds => BOUNDS_REGION,
            Self::Table => "table",
            Self::Constants => "constants",
            Self::Left => "left",
            Self::Right => "right",
            Self::Heap => "heap",
            Self::Stack => "stack",
        }
    }
}

/// A function that generated code calls. Its number is its name's index.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Callee {
    First,
    Second,
    /// Throws one time in three.
    Risky,
    /// Reads and writes eight bytes at its first argument.
    Poke,
    /// Has the signature of the function under test, for tail calls.
    Successor,
    /// Returns nothing.
    Notify,
    /// Where it is promised, a function of its arguments.
    Pure,
    /// Where it is promised, reads what `Poke` would and writes nothing.
    Reader,
}

impl Callee {
    pub const ALL: [Self; 8] = [
        Self::First,
        Self::Second,
        Self::Risky,
        Self::Poke,
        Self::Successor,
        Self::Notify,
        Self::Pure,
        Self::Reader,
    ];
    /// Every callee takes these.
    pub const PARAMS: [Type; 2] = [types::I64, types::I32];

    pub fn returns(self) -> &'static [Type] {
        match self {
            Self::Notify => &[],
            Self::Successor => &[types::I64, types::I64],
            _ => &[types::I64],
        }
    }
}

/// The choices that the IR leaves to the machine and the embedder.
#[derive(Clone, Copy, Debug)]
pub struct Machine {
    pub pointer: Type,
    pub byte_order: Endianness,
    /// How a big-endian vector lies in memory. Machines differ.
    pub big_order: Order,
    /// Whether bounds keep the promise. If not, they start anywhere and shrink.
    pub keeps_promise: bool,
    /// Whether callees throw, and rewrite the slots that metadata shows them.
    pub has_runtime: bool,
    /// Whether `Pure` and `Reader` are as their names say, or like any callee.
    pub has_silent_callees: bool,
}

/// How the bytes of a value lie in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    Little,
    /// The first lane comes first, and the bytes of each are reversed.
    BigLanes,
    /// All bytes are reversed, so the last lane comes first.
    BigWhole,
}

impl Machine {
    pub fn order(self, flags: MemFlagsData) -> Order {
        match flags.endianness(self.byte_order) {
            Endianness::Little => Order::Little,
            Endianness::Big => self.big_order,
        }
    }

    /// Whether nothing shows that `callee` was called.
    pub fn is_silent(self, callee: Callee) -> bool {
        self.has_silent_callees && matches!(callee, Callee::Pure | Callee::Reader)
    }
}

/// The stack frame of the caller, as a callee reaches it.
pub trait Frame {
    /// Replaces the eight bytes at `address`, if there are any.
    fn exchange(&mut self, address: u64, bytes: [u8; 8]) -> Option<[u8; 8]>;
}

/// What a callee saw and did.
pub struct Reply {
    /// The arguments, with a pointer replaced by what it points to.
    pub arguments: [u64; 2],
    /// A digest of all the memory that the callee could read.
    pub memory: u64,
    pub result: u64,
    /// The tag of the exception, if the callee threw.
    pub thrown: Option<u32>,
}

#[derive(Clone)]
#[repr(align(16))]
struct Arena([u8; ARENA_BYTES]);

#[derive(Clone)]
pub struct World {
    pub machine: Machine,
    pub pinned: u64,
    arena: Box<Arena>,
    base: u64,
    rng: Rng,
}

impl World {
    /// A world at a made-up address, for the evaluator.
    pub fn new(machine: Machine, input: &Input) -> Self {
        let mut world = Self {
            machine,
            pinned: input.numbers[0],
            arena: Box::new(Arena([0; ARENA_BYTES])),
            base: 0,
            rng: Rng::with_seed(input.memory_seed),
        };
        let mask = [u64::MAX, u64::MAX, 0x0000_0001_0000_0003, 0][world.rng.usize(..4)];
        for word in world.arena.0[Area::Table.span().start..].as_chunks_mut().0 {
            *word = (world.rng.u64(..) & mask).to_le_bytes();
        }
        let least = if machine.keeps_promise {
            LEAST_BOUND
        } else {
            0
        };
        let heap = least + [0, 0, 1, 4, 8, 32, 96][world.rng.usize(..7)];
        let other = [least, heap, 1 << 32, (1 << 63) - 1, u64::MAX - 9][world.rng.usize(..5)];
        world.set_bounds([heap, other]);
        world.move_to(ARENA_ADDRESS & u64::MAX >> (64 - machine.pointer.bits()));
        world
    }

    /// Moves the world to where its bytes really are, for machine code.
    pub fn make_addressable(&mut self) {
        let address = self.arena_mut().as_mut_ptr().expose_provenance();
        self.move_to(address as u64);
    }

    pub fn arena_mut(&mut self) -> &mut [u8] {
        &mut self.arena.0
    }

    fn move_to(&mut self, base: u64) {
        self.base = base;
        let heap = base + Area::Heap.span().start as u64;
        let offset = Area::Constants.span().start + HEAP_POINTER;
        self.set_word(offset, heap << self.pointer_shift());
    }

    /// Where a pointer lies in the word that begins with it.
    fn pointer_shift(&self) -> u32 {
        match self.machine.byte_order {
            Endianness::Little => 0,
            Endianness::Big => 64 - self.machine.pointer.bits(),
        }
    }

    /// The address that all symbols share: the origin of the left array.
    pub fn symbol(&self) -> u64 {
        self.base + (Area::Left.span().start + ARRAY_ORIGIN) as u64
    }

    /// The function's arguments: the arena, a pointer into the left array, numbers.
    pub fn arguments(&self, input: &Input) -> [u64; 8] {
        let alias = self.symbol() + u64::from(input.alias_offset);
        let [a, b, c, d, e, f] = input.numbers;
        [self.base, alias, a, b, c, d, e, f]
    }

    /// The area that holds all `size` bytes at `address`, and those bytes.
    pub fn locate(&mut self, address: u64, size: usize) -> Option<(Area, &mut [u8])> {
        let start = usize::try_from(address.wrapping_sub(self.base)).ok()?;
        let area = Area::ALL.into_iter().find(|a| a.span().contains(&start))?;
        let end = match area {
            Area::Heap => area.span().start + self.bounds()[0] as usize,
            _ => area.span().end,
        };
        let bytes = self.arena.0.get_mut(start..start.checked_add(size)?)?;
        (start + size <= end).then_some((area, bytes))
    }

    /// The arena, less the mailbox: stack addresses are not the pass's to keep.
    pub fn visible_bytes(&self) -> &[u8] {
        &self.arena.0[Area::Bounds.span().start..]
    }

    pub fn bounds(&self) -> [u64; 2] {
        [0, 8].map(|offset| self.word(Area::Bounds.span().start + offset))
    }

    fn set_bounds(&mut self, [heap, other]: [u64; 2]) {
        let start = Area::Bounds.span().start;
        self.set_word(start, heap.min(Area::Heap.span().len() as u64));
        self.set_word(start + 8, other);
    }

    fn word(&self, offset: usize) -> u64 {
        let bytes = *self.arena.0[offset..].first_chunk().unwrap();
        match self.machine.byte_order {
            Endianness::Little => u64::from_le_bytes(bytes),
            Endianness::Big => u64::from_be_bytes(bytes),
        }
    }

    fn set_word(&mut self, offset: usize, word: u64) {
        *self.arena.0[offset..].first_chunk_mut().unwrap() = match self.machine.byte_order {
            Endianness::Little => word.to_le_bytes(),
            Endianness::Big => word.to_be_bytes(),
        };
    }

    /// Runs `callee`, which reads all that it can and usually changes it.
    pub fn call(
        &mut self,
        callee: Callee,
        mut arguments: [u64; 2],
        frame: &mut dyn Frame,
    ) -> Reply {
        let mut memory = digest(self.pinned, self.visible_bytes());
        let is_silent = self.machine.is_silent(callee);
        if matches!(callee, Callee::Poke | Callee::Reader) {
            arguments[0] = self.poke(arguments[0], frame, !is_silent);
        }
        let posted = self.word(Area::Mailbox.span().start) >> self.pointer_shift();
        if is_silent && callee == Callee::Pure {
            memory = 0;
        } else if posted != 0 {
            memory ^= self.poke(posted, frame, !is_silent);
        }
        if is_silent {
            let result = digest(memory, arguments.map(u64::to_le_bytes).as_flattened());
            return Reply {
                arguments,
                memory,
                result: result >> [0, 0, 56, 62][result as usize % 4],
                thrown: None,
            };
        }
        if self.rng.u8(..4) != 0 {
            self.scramble();
        }
        let result = self.rng.u64(..) >> [0, 56, 62][self.rng.usize(..3)];
        let tag = self.rng.u32(..9);
        let throws = self.machine.has_runtime && callee == Callee::Risky && tag < 3;
        Reply {
            arguments,
            memory,
            result,
            thrown: throws.then_some(tag),
        }
    }

    /// Gives the eight bytes at `address`, and leaves others there if it `writes`.
    fn poke(&mut self, address: u64, frame: &mut dyn Frame, writes: bool) -> u64 {
        let fresh = if writes { self.rng.u64(..) } else { 0 };
        let old = self.exchange(address, fresh, frame);
        if !writes {
            self.exchange(address, old, frame);
        }
        old
    }

    fn exchange(&mut self, address: u64, fresh: u64, frame: &mut dyn Frame) -> u64 {
        let fresh = fresh.to_le_bytes();
        let old = match self.locate(address, 8) {
            Some((Area::Left | Area::Right, bytes)) => {
                Some(std::mem::replace(bytes.first_chunk_mut().unwrap(), fresh))
            }
            Some(_) => None,
            None => frame.exchange(address, fresh),
        };
        old.map_or(0, u64::from_le_bytes)
    }

    pub fn scramble_arrays(&mut self) {
        let noise = self.rng.u64(..);
        for word in self.arena.0[Area::Left.span().start..].as_chunks_mut().0 {
            *word = (u64::from_le_bytes(*word) ^ noise).to_le_bytes();
        }
    }

    fn scramble(&mut self) {
        self.scramble_arrays();
        if self.machine.has_runtime {
            self.pinned ^= self.rng.u64(..4);
        }
        let bounds = self.bounds().map(|bound| {
            let change = [0, 1, 8, 32][self.rng.usize(..4)];
            if self.machine.keeps_promise || self.rng.bool() {
                bound.saturating_add(change)
            } else {
                bound.saturating_sub(change)
            }
        });
        self.set_bounds(bounds);
    }
}

/// Mixes `bytes` into `seed`.
pub fn digest(seed: u64, bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks();
    let words = words.iter().map(|&word| u64::from_le_bytes(word));
    let words = words.chain(rest.iter().map(|&byte| byte.into()));
    words.fold(seed, |state, word| {
        let mixed = (state ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        mixed ^ mixed >> 29
    })
}
