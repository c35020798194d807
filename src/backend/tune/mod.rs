//! Respells instructions in the forms that one back end encodes shortest or
//! runs quickest. These undo normal forms, so no folding follows them.

mod divide;
mod respell;
mod widen;

use crate::editor::Editor;
use crate::ir::target::Target;
use widen::Widener;

#[derive(Default)]
pub(crate) struct Tuner {
    widener: Widener,
}

impl Tuner {
    pub fn run(&mut self, editor: &mut Editor, target: Target) {
        let uses = editor.uses();
        for &inst in &uses.insts {
            respell::respell(editor, target, &uses, inst);
        }
        self.widener.run(editor, target, &uses);
    }
}
