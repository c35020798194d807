//! One walk down the dominator tree that serves the `facts` and `memory` stages,
//! so that each feeds the other.

use super::attention::Attention;
use super::facts::Decider;
use super::fold::fold;
use super::memory::forward::Forwarder;
use crate::BoundPromise;
use crate::editor::Editor;
use cranelift_codegen::ir::Block;

/// Which parts of the walk are on.
#[derive(Clone, Copy)]
pub(crate) struct Parts {
    pub facts: bool,
    pub memory: bool,
    pub fold: bool,
}

#[derive(Default)]
pub(crate) struct Walker {
    decider: Decider,
    forwarder: Forwarder,
}

impl Walker {
    pub fn run(&mut self, editor: &mut Editor, parts: Parts, promises: &[BoundPromise]) {
        self.forwarder.start(editor, parts.memory, parts.facts);
        self.decider.start(editor, parts.facts, promises);
        let mut attention = Attention::new(editor);
        for index in 0..editor.flow.preorder.len() {
            let block = editor.flow.preorder[index];
            attention.enter(&editor.func, block);
            if self.decider.enter(editor, block, attention.is_paid()) {
                self.forwarder.enter(editor, block);
                self.visit_block(editor, parts, &mut attention, block);
            }
        }
        editor.uses_are_current();
        self.decider.finish(editor);
        self.forwarder.finish(editor);
        editor.release(self);
    }

    fn visit_block(
        &mut self,
        editor: &mut Editor,
        parts: Parts,
        attention: &mut Attention,
        block: Block,
    ) {
        let mut events = self.forwarder.events.of_block(block).peekable();
        let mut next = editor.func.layout.first_inst(block);
        while let Some(inst) = next {
            next = editor.func.layout.next_inst(inst);
            attention.spend_on(editor, &editor.func.dfg.insts[inst]);
            let is_thorough = attention.is_paid();
            let changed = editor.redirect(inst) || editor.is_unfolded(inst);
            let Some(event) =
                events.next_if(|&event| self.forwarder.events.list[event].inst == inst)
            else {
                let stays = !(changed && parts.fold) || fold(editor, inst);
                if stays && is_thorough {
                    next = self.decider.visit(editor, block, inst).or(next);
                }
                continue;
            };
            let previous = editor.func.layout.prev_inst(inst);
            let facts = &mut self.decider.facts;
            if let Some(access) = self
                .forwarder
                .visit(editor, facts, block, event, is_thorough)
            {
                self.decider.note_access(editor, &access);
            }
            // What was inserted for the access is visited next.
            let layout = &editor.func.layout;
            if layout.inst_block(inst).is_none() {
                next = previous.map_or(layout.first_inst(block), |previous| {
                    layout.next_inst(previous)
                });
            }
        }
    }
}
