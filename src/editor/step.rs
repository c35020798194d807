//! The parts of an edit, and what the edit rests on.

use crate::ir::control::Edge;
use cranelift_codegen::ir::{Block, BlockCall, Inst, InstructionData, StackSlot, Value};

/// Why an edit keeps the function's meaning.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Basis {
    /// It holds for all operands, wherever they are available.
    Nothing,
    /// The same thing was done on every path to here.
    Dominance,
    /// It follows from a branch or a trap on the way here, and so is false on a
    /// mispredicted path.
    PathFact,
}

/// Where an instruction goes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Position {
    Before(Inst),
    /// Before `user` and all that is scheduled for it, from the next `settle` on.
    /// `root` is the instruction of the layout that they all come before.
    Scheduled {
        user: Inst,
        root: Inst,
    },
    End(Block),
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Step {
    /// A new instruction.
    Create(Inst, Position),
    /// A copy of an instruction that the function had.
    Copy(Inst, Position),
    Move(Inst, Position),
    Remove(Inst),
    /// The same results, computed in another way.
    Overwrite(Inst, InstructionData),
    /// Every use of `old` uses `new`. If `wraps`, `new` is computed from `old`.
    Replace {
        old: Value,
        new: Value,
        wraps: bool,
    },
    /// One instruction uses `new` for `old`.
    Reroute {
        user: Inst,
        old: Value,
        new: Value,
    },
    /// A branch becomes a jump, at once or at the next `settle`.
    TakeEdge {
        branch: Inst,
        index: u32,
        later: bool,
    },
    SetEdge(Edge, BlockCall),
    AddBlock {
        block: Block,
        after: Block,
        is_cold: bool,
    },
    /// A block takes the place of the jump that is the only way into it.
    Absorb(Inst, Block),
    AddParam(Value),
    /// An edge passes one more argument.
    Pass(Edge, Value),
    /// A parameter goes, with what each edge passes for it.
    DropParam(Value),
    /// A stack slot gets another size and alignment.
    Resize {
        slot: StackSlot,
        size: u32,
        align_shift: u8,
    },
    /// The value labels of `old` move to `new`.
    Relabel {
        old: Value,
        new: Value,
    },
}
