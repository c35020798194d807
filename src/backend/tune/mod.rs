//! Respells instructions in the forms that one back end encodes shortest or
//! runs quickest. These undo normal forms, so no folding follows them.
//!
//! Uses are counted here, so the rules that need to know them run here too.

mod carries;
mod divide;
mod pack;
mod partners;
mod respell;
mod stores;
mod widen;

use crate::algebra::Phase;
use crate::editor::Editor;
use crate::ir::target::Target;
use crate::stage::fold::Folder;
use cranelift_codegen::ir::Opcode::*;
use divide::Divider;
use pack::Packer;
use partners::Partners;
use stores::ConstantStores;
use widen::Widener;

#[derive(Default)]
pub(crate) struct Tuner {
    divider: Divider,
    packer: Packer,
    partners: Partners,
    stores: ConstantStores,
    widener: Widener,
}

impl Tuner {
    /// Unless it `folds`, the only rules that it applies are spellings.
    pub fn run(&mut self, editor: &mut Editor, target: Target, folds: bool) {
        let may_pack = editor.survey.notrap_stores > 1 || !editor.func.sized_stack_slots.is_empty();
        if may_pack && matches!(target, Target::X64 | Target::Aarch64) {
            let uses = editor.uses();
            self.packer.run(editor, &uses);
        }
        let (uses, is_x64) = (editor.uses(), target == Target::X64);
        let loops = editor.loops();
        self.divider.clear();
        self.partners.clear();
        // A trap that has become part of an addition.
        let mut absorbed = None;
        for &inst in &uses.insts {
            let is_new = editor.redirect(inst) || editor.is_unfolded(inst);
            // A spelling may leave an extension under another.
            let is_extension = matches!(editor.func.dfg.insts[inst].opcode(), Uextend | Sextend);
            let first = match is_new || is_extension {
                _ if !folds => Phase::Spelling,
                true => Phase::Early,
                false => Phase::Late,
            };
            if absorbed == Some(inst)
                || !Folder::new((first, Phase::Spelling), Some(&uses)).fold(editor, inst)
            {
                continue;
            }
            let data = &editor.func.dfg.insts[inst];
            match data.opcode() {
                Udiv | Sdiv | Urem | Srem if target != Target::Other => {
                    self.divider.visit(editor, inst)
                }
                Icmp | Select | Umin | Umax | Smin | Smax => {
                    self.partners.visit(editor, &uses, inst)
                }
                UaddOverflow | SaddOverflow | UsubOverflow | SsubOverflow | UmulOverflow
                | SmulOverflow => absorbed = carries::simplify(editor, &uses, inst).or(absorbed),
                Iadd | Isub if is_x64 => respell::add_or_subtract(editor, &uses, &loops, inst),
                _ if data.load_store_offset().is_some() => {
                    respell::fold_offset(editor, inst);
                    if is_x64 {
                        self.stores.note(editor, inst);
                    }
                }
                opcode if is_x64 && (opcode.is_call() || opcode.is_terminator()) => {
                    self.stores.end_run(editor);
                    if matches!(opcode, Call | CallIndirect) {
                        respell::copy_context(editor, inst);
                    }
                }
                _ => {}
            }
        }
        self.widener.run(editor, target, &uses);
    }
}
