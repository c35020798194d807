//! Every limit on a search. Running out means less optimization, never a wrong
//! result. None of them is a time, so output never depends on the machine.

mod paths;

pub(crate) use paths::*;

/// Rules applied in a row to one instruction, and to those made for it.
pub(crate) const FOLDS_PER_INST: usize = 24;
/// Operations read to find the bits that a value may have.
pub(crate) const KNOWN_BITS_NODES: u32 = 16;
/// Instructions searched for the trap that follows an addition with a carry.
pub(crate) const CARRY_TO_TRAP: usize = 8;
/// Shuffles followed in search of one that undoes another.
pub(crate) const SHUFFLE_DEPTH: usize = 3;
/// Constants that folding remembers, to use again in the same block.
pub(crate) const RECENT_CONSTANTS: usize = 4;
/// Operations followed in search of a byte swap.
pub(crate) const BYTE_SWAP_NODES: u32 = 40;
/// Levels of operands read to find a value's range.
pub(crate) const RANGE_DEPTH: u32 = 4;
/// Operations taken apart in one address.
pub(crate) const ADDRESS_NODES: usize = 20;
/// Extensions and scalings looked through when two addresses are compared.
pub(crate) const ADDRESS_DEPTH: u32 = 6;

/// Passes over one nest of loops before optimistic numbering gives up on it.
pub(crate) const OPTIMISTIC_ROUNDS: u32 = 16;
/// Those of them in which a branch that is newly reached may keep an edge dead.
pub(crate) const ROUNDS_WITH_DEAD_EDGES: u32 = 3;

/// Dominator steps, per edge of the function, spent on finding what is written
/// between a join and its dominator.
pub(crate) const CLOBBER_STEPS_PER_EDGE: usize = 32;
/// Accesses and edges visited to find what one address holds. This also bounds
/// the depth of that search's recursion.
pub(crate) const MEMORY_STEPS: usize = 96;
/// What passing a store that may be to the same element takes from those.
pub(crate) const STEPS_PER_HYPOTHESIS: usize = 8;
/// The pipeline compares addresses of different bases, and searches the paths into
/// a join, only while it has credit. A success restores all of it, a failure costs
/// some, and any other search earns 1.
pub(crate) const ADDRESS_CREDIT: i32 = 1024;
pub(crate) const FAILED_COMPARISON_COST: i32 = 64;
/// The same, where nothing has touched those bytes through the same base.
pub(crate) const MEMORY_STEPS_WHEN_UNTOUCHED: usize = 12;
/// Accesses to one 16-byte cell that a lookup passes.
pub(crate) const RECENT_ACCESSES_PER_CELL: usize = 24;
/// Sets of lanes whose latest writes are told apart.
pub(crate) const RECENT_LANE_SETS: usize = 12;
/// Bytes in the largest slot whose copies and fills are cut into fields.
pub(crate) const SPLIT_SLOT_BYTES: u32 = 512;
/// Blocks visited, per instruction of the function, to turn fields into values.
pub(crate) const PROMOTION_STEPS_PER_INST: usize = 16;
/// Passes over one field's joins in search of needless parameters.
pub(crate) const PROMOTION_PASSES: usize = 4;
/// Groups of 128 slots, in each of which slots may share their room.
pub(crate) const SLOT_GROUPS: usize = 8;
/// Passes over the function to find where slots are live.
pub(crate) const SLOT_LIVENESS_PASSES: usize = 8;
/// Times that the stages from `number` to `thread` may feed each other.
pub(crate) const ROUNDS: usize = 4;
/// A further round needs a rewrite that may open up others for this many instructions.
pub(crate) const INSTS_PER_OPENING: u64 = 128;
/// Stores among which neighbours are sought.
pub(crate) const STORES_IN_WINDOW: usize = 32;
/// Instructions and edges visited to show that a store is never observed.
pub(crate) const DEAD_STORE_STEPS: usize = 256;
/// What an edge or an instruction with an effect takes from those.
pub(crate) const DEAD_STORE_STEPS_PER_EFFECT: usize = 4;

/// Blocks visited, per edge of the function, to find the branches that decide
/// joins. Beyond that, every branch before a join is taken to.
pub(crate) const DECIDER_STEPS_PER_EDGE: usize = 8;
/// Operations followed to find what holds a `can_move` load in place.
pub(crate) const ANCHOR_NODES: usize = 32;

/// Effects at the end of a block that are compared with those of other blocks.
pub(crate) const TAIL_EFFECTS: usize = 24;
/// Levels of pure operands that a shared tail takes over.
pub(crate) const TAIL_OPERAND_DEPTH: u32 = 6;
/// Distinct operands in one shared tail.
pub(crate) const TAIL_OPERANDS: usize = 128;
/// Passes over the function in search of tails to share.
pub(crate) const MERGE_ROUNDS: usize = 3;
/// Lengths tried for one group of tails.
pub(crate) const TAIL_LENGTHS: usize = 2;

/// Arguments on one edge or call, beyond which they are not revisited one by one.
pub(crate) const EDGE_ARGUMENTS: usize = 64;
/// Levels of operands that are computed again for one use.
pub(crate) const REBUILD_DEPTH: u8 = 3;
/// Nested loops that one value is lifted out of.
pub(crate) const LOOPS_LEFT: usize = 8;
/// Depth of dominators in a loop that is searched for loads to lift.
pub(crate) const LOOP_SPINE_BLOCKS: usize = 48;

/// Instructions in the largest function whose scratch space is kept for the next.
pub(crate) const KEPT_SCRATCH_INSTS: usize = 8192;

// Thresholds of profit, from measurement.

/// Instructions in the longest block that is not laid out anew when some move.
pub(crate) const INSTS_INSERTED_IN_PLACE: usize = 512;
/// Instructions within which an argument that is extended only once is kept extended.
pub(crate) const EARLY_INSTS: usize = 64;
/// Reloads that cost as much as saving and restoring one register.
pub(crate) const RELOADS_PER_SAVED_REGISTER: usize = 2;
/// Loads lifted out of one loop before registers run short.
pub(crate) const LOADS_LIFTED_PER_LOOP: usize = 4;
/// Blocks from which a split live range costs more than copies at cold calls.
pub(crate) const BLOCKS_TO_COPY_CONTEXT: usize = 20;
/// Bytes that a constant must save, to be kept in a register for a run of stores.
pub(crate) const BYTES_FOR_A_REGISTER: u32 = 3;
