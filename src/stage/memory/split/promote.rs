//! Puts the fields of private slots in SSA form.
//!
//! A field is a range of bytes that every access touches whole or not at all.
//! Each load gives way to what was stored last, with a parameter wherever that
//! depends on the path, and the stores go.
//!
//! Bytes that were never written may read as anything. They read as zero.

use super::cut::{as_loaded, as_stored};
use crate::analysis::flow::Flow;
use crate::analysis::memory::slots::{Exposure, Slots, Use};
use crate::editor::{Basis, Edit, Editor};
use crate::ir::access::Access;
use crate::ir::width::Width;
use crate::{Rewrite, budget};
use cranelift_codegen::ir::{Block, Inst, InstructionData, Opcode, StackSlot, Type, Value, types};
use cranelift_entity::{EntitySet, SecondaryMap};

/// A load, a store, a copy or a fill, with its bytes in a slot.
#[derive(Clone, Copy)]
struct Touch {
    slot: StackSlot,
    start: u32,
    inst: Inst,
    block: Block,
    access: Access,
}

/// What a field holds.
#[derive(Clone, Copy, PartialEq)]
enum Content {
    Unwritten,
    /// What the touch at this index stored.
    Stored(usize),
    /// What it held at the start of this block.
    OnEntry(Block),
}

#[derive(Clone, Copy, Default)]
struct BlockState {
    /// The field, counted from 1, that the rest is about.
    field: u32,
    last_store: Option<usize>,
    /// `None` unless it is needed. A join that needs a parameter names itself.
    on_entry: Option<Content>,
    param: Option<Value>,
}

#[derive(Default)]
pub(super) struct Promoter {
    touches: Vec<Touch>,
    blocks: SecondaryMap<Block, BlockState>,
    field: u32,
    /// The blocks on whose entry the field is live.
    live: Vec<Block>,
    /// What each load reads, by its index among the touches.
    reads: Vec<(usize, Content)>,
    /// The value of each store, once it has been converted.
    stored: Vec<Option<Value>>,
    /// The zeros that stand for unwritten bytes.
    unwritten: Vec<Value>,
    steps: usize,
}

impl Promoter {
    pub fn run(&mut self, editor: &mut Editor) {
        let slots = editor.slots();
        let mut touches = std::mem::take(&mut self.touches);
        gather(editor, &slots, &mut touches);
        self.blocks.clear();
        self.unwritten.clear();
        self.field = 0;
        self.steps = editor.survey.insts * budget::PROMOTION_STEPS_PER_INST;
        let mut rest = &touches[..];
        while let Some(first) = rest.first() {
            let mut end = first.start + 1;
            let overlaps = |touch: &&Touch| {
                let overlaps = touch.slot == first.slot && touch.start < end;
                if overlaps {
                    end = end.max(touch.start + touch.access.size);
                }
                overlaps
            };
            let field;
            (field, rest) = rest.split_at(rest.iter().take_while(overlaps).count());
            if let Some(ty) = common_type(editor, field) {
                self.promote(editor, field, ty);
            }
        }
        self.touches = touches;
    }

    fn state(&mut self, block: Block) -> &mut BlockState {
        let state = &mut self.blocks[block];
        if state.field != self.field {
            *state = BlockState {
                field: self.field,
                ..BlockState::default()
            };
        }
        state
    }

    fn promote(&mut self, editor: &mut Editor, field: &[Touch], ty: Type) {
        if !self.trace(&editor.flow, field) {
            return editor.journal.stats.record_cuts(1);
        }
        let mut live = std::mem::take(&mut self.live);
        live.retain(|&block| self.blocks[block].on_entry == Some(Content::OnEntry(block)));
        if live
            .iter()
            .all(|&join| editor.func.dfg.num_block_params(join) < budget::EDGE_ARGUMENTS)
        {
            self.rewrite(editor, field, ty, &live);
        }
        self.live = live;
    }

    /// Finds what each load reads. False if that takes too long.
    fn trace(&mut self, flow: &Flow, field: &[Touch]) -> bool {
        self.field += 1;
        self.live.clear();
        self.reads.clear();
        let mut stores = field
            .iter()
            .enumerate()
            .filter(|(_, touch)| touch.access.is_store());
        let only_store = stores.next().filter(|_| stores.next().is_none());
        for (index, touch) in field.iter().enumerate() {
            let state = self.state(touch.block);
            if touch.access.is_store() {
                state.last_store = Some(index);
                continue;
            }
            let above = only_store
                .filter(|&(store, only)| store < index && flow.dominates(only.block, touch.block));
            let content = state
                .last_store
                .or(above.map(|(store, _)| store))
                .map(Content::Stored);
            if content.is_none() {
                self.need(touch.block);
            }
            self.reads
                .push((index, content.unwrap_or(Content::OnEntry(touch.block))));
        }
        let mut next = 0;
        while let Some(&block) = self.live.get(next) {
            next += 1;
            for edge in flow.incoming(block) {
                let Some(steps) = self.steps.checked_sub(1) else {
                    return false;
                };
                self.steps = steps;
                if self.state(edge.from).last_store.is_none() {
                    self.need(edge.from);
                }
            }
        }
        self.live
            .sort_unstable_by_key(|&block| flow.rpo_index(block));
        for _ in 0..budget::PROMOTION_PASSES {
            if !self.drop_needless_params(flow) {
                break;
            }
        }
        true
    }

    fn need(&mut self, block: Block) {
        let state = self.state(block);
        if state.on_entry.is_none() {
            state.on_entry = Some(Content::OnEntry(block));
            self.live.push(block);
        }
    }

    /// Resolves each block whose edges all bring one content. Says whether
    /// another pass may find more.
    fn drop_needless_params(&mut self, flow: &Flow) -> bool {
        let (mut has_changed, mut has_loop) = (false, false);
        for index in 0..self.live.len() {
            let block = self.live[index];
            let own = Content::OnEntry(block);
            if self.blocks[block].on_entry != Some(own) {
                continue;
            }
            let (mut only, mut differs) = (None, false);
            for edge in flow.incoming(block) {
                let content = self.at_end(edge.from);
                differs |= content != own && *only.get_or_insert(content) != content;
                has_loop |= flow.is_back_edge(edge.from, block);
            }
            if !differs {
                self.blocks[block].on_entry = only.or(Some(Content::Unwritten));
                has_changed = true;
            }
        }
        has_changed && has_loop
    }

    fn at_end(&mut self, block: Block) -> Content {
        let stored = self.blocks[block].last_store.map(Content::Stored);
        self.resolve(stored.unwrap_or(Content::OnEntry(block)))
    }

    fn resolve(&mut self, mut content: Content) -> Content {
        let start = content;
        while let Content::OnEntry(block) = content
            && let Some(next) = self.blocks[block].on_entry.filter(|&next| next != content)
        {
            content = next;
        }
        if let Content::OnEntry(block) = start {
            self.blocks[block].on_entry = Some(content);
        }
        content
    }

    fn rewrite(&mut self, editor: &mut Editor, field: &[Touch], ty: Type, joins: &[Block]) {
        let known_zeros = self.unwritten.len();
        let mut edit = editor.edit(field[0].inst, Rewrite::SlotPromoted, Basis::Nothing);
        self.stored.clear();
        self.stored.resize(field.len(), None);
        for &join in joins {
            self.blocks[join].param = Some(edit.add_param(join, ty));
        }
        let mut is_complete = true;
        for &join in joins {
            for index in 0..edit.flow.incoming(join).len() {
                let edge = edit.flow.incoming(join)[index];
                let content = self.at_end(edge.from);
                match self.value(&mut edit, field, ty, content) {
                    Some(value) => edit.pass(edge, value),
                    None => is_complete = false,
                }
            }
        }
        for index in 0..self.reads.len() {
            let (load, content) = self.reads[index];
            let (Touch { inst, access, .. }, content) = (field[load], self.resolve(content));
            match self.value(&mut edit, field, ty, content) {
                Some(value) => {
                    let value = as_loaded(&mut edit, inst, &access, value);
                    edit.replace_value(access.value, value);
                }
                None => is_complete = false,
            }
        }
        field.iter().for_each(|touch| edit.remove(touch.inst));
        let Touch { slot, start, .. } = field[0];
        if !(is_complete && edit.commit(|_| format!("the {ty} at {slot}+{start} is a value"))) {
            self.unwritten.truncate(known_zeros);
        }
    }

    /// `None` if there is no zero of that type.
    fn value(
        &mut self,
        edit: &mut Edit,
        field: &[Touch],
        ty: Type,
        content: Content,
    ) -> Option<Value> {
        match content {
            Content::OnEntry(join) => self.blocks[join].param,
            Content::Stored(index) => {
                let Touch { inst, access, .. } = field[index];
                Some(*self.stored[index].get_or_insert_with(|| as_stored(edit, inst, &access, ty)))
            }
            Content::Unwritten => {
                let known = self
                    .unwritten
                    .iter()
                    .find(|&&zero| edit.func.dfg.value_type(zero) == ty);
                known.copied().or_else(|| {
                    self.unwritten.push(zero(edit, ty)?);
                    self.unwritten.last().copied()
                })
            }
        }
    }
}

/// Lists the touches of the private slots that have no index, by slot and first
/// byte, and then in reverse postorder.
fn gather(editor: &Editor, slots: &Slots, touches: &mut Vec<Touch>) {
    let mut indexed = EntitySet::new();
    touches.clear();
    for reference in &slots.references {
        let slot = reference.origin.slot;
        if reference.usage == Use::Escape || slots.exposure(slot) != Exposure::Private {
            continue;
        }
        let access = slots.access(&editor.func, reference);
        match access.and_then(|access| Some((access, slots.field(&editor.func, &access)?.1))) {
            Some((access, start)) => touches.push(Touch {
                slot,
                start,
                inst: reference.inst,
                block: reference.block,
                access,
            }),
            None => _ = indexed.insert(slot),
        }
    }
    touches.retain(|touch| !indexed.contains(touch.slot));
    touches.sort_by_key(|touch| (touch.slot, touch.start));
}

/// The type in which to keep `field`, if its touches are all to the same bytes,
/// in one byte order and in types that convert.
fn common_type(editor: &Editor, field: &[Touch]) -> Option<Type> {
    let first = &field[0];
    let order = |touch: &Touch| {
        touch
            .access
            .flags
            .explicit_endianness()
            .or(editor.setting.native_order)
    };
    let type_of = |touch: &Touch| match editor.func.dfg.value_type(touch.access.value) {
        ty if touch.access.is_plain() => Some(ty),
        ty if ty.is_int() && !touch.access.is_bulk() => {
            Some(Width::of_bytes(touch.access.size)?.ty())
        }
        _ => None,
    };
    let is_scalar = |ty: Type| Width::of(ty).is_some() || matches!(ty, types::F32 | types::F64);
    let mut common = type_of(first)?;
    for touch in field {
        let ty = type_of(touch)?;
        let is_alike = touch.start == first.start
            && touch.access.size == first.access.size
            && (touch.access.size == 1 || order(touch) == order(first))
            && (ty == common || is_scalar(ty) && is_scalar(common));
        common = is_alike.then_some(if ty.is_float() { ty } else { common })?;
    }
    Some(common)
}

/// A zero at the start of the function.
fn zero(edit: &mut Edit, ty: Type) -> Option<Value> {
    let next = edit.func.layout.first_inst(edit.flow.rpo[0])?;
    if ty == types::I128 {
        let args = [edit.constant(next, Width::W64, 0); 2];
        return Some(edit.value(
            next,
            InstructionData::Binary {
                opcode: Opcode::Iconcat,
                args,
            },
            types::I64,
        ));
    }
    let word = edit.constant(
        next,
        Width::of_bytes(ty.bytes()).filter(|_| !ty.is_vector())?,
        0,
    );
    Some(edit.bitcast(next, word, ty))
}
