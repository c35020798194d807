//! Rations the costly parts of the walk in code that has nothing for them.
//!
//! IR that another optimizer has been over gives path facts and long searches
//! almost nothing to find, and they would be a quarter of the pipeline's time.

use crate::budget;
use crate::editor::Editor;
use crate::ir::control::{destinations, terminator};
use cranelift_codegen::ir::{Block, Function, InstructionData, Opcode};

/// Each instruction takes some attention, and each rewrite or check restores it.
pub(super) struct Attention {
    left: u32,
    /// The editor's count of edits, when it was last read.
    edits: u64,
}

impl Attention {
    /// The pass alone never tires.
    pub fn new(editor: &Editor) -> Self {
        let left = editor
            .setting
            .target
            .map_or(u32::MAX, |_| budget::ATTENTION);
        let edits = editor.edits();
        Self { left, edits }
    }

    #[inline]
    pub fn is_paid(&self) -> bool {
        self.left > 0
    }

    /// A check is likely to be repeated.
    pub fn enter(&mut self, func: &Function, block: Block) {
        let ends_in_trap = |block| func.dfg.insts[terminator(func, block)].opcode() == Opcode::Trap;
        let mut successors = destinations(&func.dfg, terminator(func, block))
            .iter()
            .take(2);
        if successors.any(|call| ends_in_trap(call.block(&func.dfg.value_lists))) {
            self.restore();
        }
    }

    #[inline]
    pub fn spend_on(&mut self, editor: &Editor, data: &InstructionData) {
        let has_edited = std::mem::replace(&mut self.edits, editor.edits()) != self.edits;
        if has_edited || matches!(data, InstructionData::CondTrap { .. }) {
            self.restore();
        }
        self.left = self.left.saturating_sub(1);
    }

    fn restore(&mut self) {
        self.left = self.left.max(budget::ATTENTION);
    }
}
