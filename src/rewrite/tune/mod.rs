//! Respells instructions in the forms that one back end encodes shortest or
//! runs quickest. These undo normal forms, so no folding follows them.

mod divide;
mod respell;
mod widen;

use super::editor::Editor;
use crate::analysis::uses::Uses;
use crate::ir::target::Target;
pub(crate) use widen::Widener;

pub(crate) fn run(editor: &mut Editor, target: Target, uses: &Uses, widener: &mut Widener) {
    for &inst in &uses.insts {
        respell::respell(editor, target, uses, inst);
    }
    widener.run(editor, target, uses);
}
