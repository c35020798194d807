//! Turns private stack slots into values.
//!
//! ```text
//! store v0, ss0;  store v1, ss0+4
//! v2 = load.i64 ss0;  store v2, ss1
//! v3 = load.i32 ss1+4                  =>   v3 is v1
//! ```
//!
//! It takes three steps, each of which leaves a valid function. [`fields`] plans
//! where each slot is cut, [`cut`] makes every copy and access fit those fields,
//! and [`promote`] puts each field in SSA form.

mod cut;
mod fields;
mod promote;
mod transfers;

use crate::budget;
use crate::editor::Editor;
pub(super) use cut::{as_loaded, repeated};
use fields::Fields;
use promote::Promoter;
use transfers::Inventory;

#[derive(Default)]
pub(crate) struct Splitter {
    inventory: Inventory,
    fields: Fields,
    promoter: Promoter,
}

impl Splitter {
    pub fn run(&mut self, editor: &mut Editor) {
        // A slot is private once those that held its address are values.
        for _ in 0..budget::ROUNDS {
            if !self.split(editor) {
                break;
            }
        }
        editor.release(self);
    }

    /// Says whether another try may find more.
    fn split(&mut self, editor: &mut Editor) -> bool {
        let slots = editor.slots();
        if slots.all_private().all(|slot| !slots.is_read(slot)) {
            return false;
        }
        let private = slots.all_private().count();
        let uses = editor.uses();
        self.inventory.take(editor, &slots, &uses);
        self.fields.plan(editor, &self.inventory);
        cut::run(editor, &mut self.inventory, &self.fields);
        drop((slots, uses));
        editor.settle();
        self.promoter.run(editor);
        editor.settle();
        editor.slots().all_private().count() > private
    }
}
