//! Prints a function as CLIF that Cranelift's reader turns back into the same function.
//!
//! Cranelift's own writer does not always do so:
//!
//! | It | We |
//! |---|---|
//! | omits the flags of `atomic_rmw` and `atomic_cas` | add them |
//! | names a symbol by its place in a table that it omits | spell the name, if the reader would not find it |
//! | panics on a callee that is not in that table | print its place |
//! | neither declares nor uses the `dt` name of a dynamic vector type | do both |
//! | omits a type that follows from a later instruction of the block | add it |
//! | uses block numbers that the reader refuses | take free lower ones |
//!
//! One loss is the reader's, and no text avoids it: it drops a source location
//! that is one less than the function's first.
//!
//! This file depends on Cranelift alone, so that tests can include it.

use cranelift_codegen::entity::{EntitySet, SecondaryMap};
use cranelift_codegen::ir::entities::AnyEntity;
use cranelift_codegen::ir::{
    Block, ExternalName, Function, GlobalValueData, Inst, InstructionData, SourceLoc,
    UserExternalNameRef, Value,
};
use cranelift_codegen::write::{FuncWriter, PlainWriter, decorate_function};
use std::collections::{BTreeMap, BTreeSet};
use std::fmt::{self, Write};

/// The reader takes only block numbers below this.
const BLOCK_LIMIT: u32 = 100_000;

/// The text of `func`.
pub fn clif(func: &Function) -> String {
    fmt::from_fn(|out| decorate_function(&mut Writer::new(func), out, func)).to_string()
}

/// Whether `text`, as [`clif`] gave it, reads back as `func`. The error is the first difference.
pub fn check_round_trip(func: &Function, text: &str) -> Result<(), String> {
    let functions = cranelift_reader::parse_functions(text).map_err(|error| error.to_string())?;
    let [read] = &functions[..] else {
        return Err(format!("it holds {} functions", functions.len()));
    };
    let (before, after) = (meaning(func), meaning(read));
    match before.iter().zip(&after).find(|(a, b)| a != b) {
        Some((before, after)) => Err(format!("`{before}` became `{after}`")),
        None if before.len() != after.len() => Err("its length changed".to_owned()),
        None => Ok(()),
    }
}

struct Writer {
    /// Whether a symbol's `userextnameN` would not read back as the same name.
    spell_symbols: bool,
    /// The names of the blocks past the reader's limit, and their new ones.
    renamed: BTreeMap<String, String>,
    printed: EntitySet<Inst>,
}

impl Writer {
    fn new(func: &Function) -> Self {
        // The reader fills the table of names in the order in which it meets them.
        let mut seen = BTreeSet::new();
        let met = (func.dfg.ext_funcs.values())
            .filter_map(|callee| recorded(func, &callee.name))
            .filter(|&name| seen.insert(name));
        let spell_symbols = !met.eq(func.params.user_named_funcs().keys());

        let blocks = (0..BLOCK_LIMIT).map(Block::from_u32);
        let free = blocks.filter(|&block| !func.layout.is_block_inserted(block));
        let high = (func.layout.blocks()).filter(|block| block.as_u32() >= BLOCK_LIMIT);
        let renamed = high.zip(free).map(|(a, b)| (a.to_string(), b.to_string()));
        Self {
            spell_symbols,
            renamed: renamed.collect(),
            printed: EntitySet::new(),
        }
    }

    /// Whether the reader would infer the type of `inst` from a value that it has yet to see.
    fn type_comes_later(&self, func: &Function, inst: Inst) -> bool {
        let (dfg, data) = (&func.dfg, &func.dfg.insts[inst]);
        let operand = data.typevar_operand(&dfg.value_lists);
        let definition = operand.and_then(|value| dfg.value_def(value).inst());
        data.opcode().constraints().use_typevar_operand()
            && definition.is_some_and(|definition| !self.printed.contains(definition))
    }

    fn rename_blocks(&self, text: String) -> String {
        if self.renamed.is_empty() {
            return text;
        }
        let ends_word = |c: char| !c.is_ascii_alphanumeric();
        let pieces = text.split_inclusive(ends_word).flat_map(|piece| {
            let (word, rest) = piece.split_at(piece.trim_end_matches(ends_word).len());
            [self.renamed.get(word).map_or(word, |new| new), rest]
        });
        pieces.collect()
    }
}

/// The place of `name` in the function's table of user names, if it is there.
fn recorded(func: &Function, name: &ExternalName) -> Option<UserExternalNameRef> {
    match *name {
        ExternalName::User(place) if func.params.user_named_funcs().is_valid(place) => Some(place),
        _ => None,
    }
}

fn spell(func: &Function, name: &ExternalName) -> String {
    let params = recorded(func, name).map(|_| &func.params);
    name.display(params).to_string()
}

impl FuncWriter for Writer {
    fn write_preamble(&mut self, out: &mut dyn Write, func: &Function) -> Result<bool, fmt::Error> {
        let any = self.super_preamble(out, func)?;
        for (name, data) in &func.dfg.dynamic_types {
            let (base, scale) = (data.base_vector_ty, data.dynamic_scale);
            writeln!(out, "    {name} = {base}*{scale}")?;
        }
        Ok(any)
    }

    fn write_entity_definition(
        &mut self,
        out: &mut dyn Write,
        func: &Function,
        entity: AnyEntity,
        value: &dyn fmt::Display,
    ) -> fmt::Result {
        let text = match entity {
            AnyEntity::FuncRef(callee) => {
                let callee = &func.dfg.ext_funcs[callee];
                let params = recorded(func, &callee.name).map(|_| &func.params);
                callee.display(params).to_string()
            }
            AnyEntity::GlobalValue(global) => match &func.global_values[global] {
                GlobalValueData::Symbol { name, offset, .. } if self.spell_symbols => {
                    // The reader would take `7-8` in `u1:7-8` for one number.
                    let gap = if offset.bits() < 0 { " " } else { "" };
                    let place = name.display(None).to_string();
                    (value.to_string()).replace(&place, &(spell(func, name) + gap))
                }
                _ => value.to_string(),
            },
            _ => value.to_string(),
        };
        self.super_entity_definition(out, func, entity, &text)
    }

    fn write_block_header(
        &mut self,
        out: &mut dyn Write,
        func: &Function,
        block: Block,
        indent: usize,
    ) -> fmt::Result {
        let mut line = String::new();
        PlainWriter.write_block_header(&mut line, func, block, indent)?;
        out.write_str(&self.rename_blocks(line))
    }

    fn write_instruction(
        &mut self,
        out: &mut dyn Write,
        func: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        indent: usize,
    ) -> fmt::Result {
        let mut line = String::new();
        PlainWriter.write_instruction(&mut line, func, aliases, inst, indent)?;
        let (data, ty) = (&func.dfg.insts[inst], func.dfg.ctrl_typevar(inst));
        let opcode = data.opcode().to_string();
        let after_opcode = line.find(&opcode).ok_or(fmt::Error)? + opcode.len();
        if self.type_comes_later(func, inst) && !line[after_opcode..].starts_with('.') {
            line.insert_str(after_opcode, &format!(".{ty}"));
        }
        self.printed.insert(inst);
        if let InstructionData::AtomicRmw { flags, .. } | InstructionData::AtomicCas { flags, .. } =
            *data
        {
            let flags = func.dfg.mem_flags[flags].to_string();
            let end = after_opcode + line[after_opcode..].find(' ').ok_or(fmt::Error)?;
            // Not every release of Cranelift omits them.
            if !line[end..].starts_with(&flags) {
                line.insert_str(end, &flags);
            }
        }
        let is_ty = |&name: &_| func.get_concrete_dynamic_ty(name) == Some(ty);
        if let Some(name) = func.dfg.dynamic_types.keys().find(is_ty) {
            line = line.replace(&format!(".{ty}"), &format!(".{name}"));
        }
        out.write_str(&self.rename_blocks(line))
    }
}

/// All that `func` means, taken from its tables and not from Cranelift's writer.
/// Value labels have no syntax, and are left out.
fn meaning(func: &Function) -> Vec<String> {
    let dfg = &func.dfg;
    let mut items = vec![
        format!("{:?} {:?}", func.name, func.signature),
        format!("stack limit {:?}", func.stack_limit),
    ];
    let mut add = |item: &dyn fmt::Debug| items.push(format!("{item:?}"));
    func.sized_stack_slots.iter().for_each(|slot| add(&slot));
    func.dynamic_stack_slots.iter().for_each(|slot| add(&slot));
    dfg.alias_regions.iter().for_each(|region| add(&region));
    dfg.signatures.iter().for_each(|signature| add(&signature));
    for (name, data) in &dfg.dynamic_types {
        add(&(name, data.base_vector_ty, data.dynamic_scale));
    }
    for (global, data) in &func.global_values {
        match *data {
            GlobalValueData::Symbol {
                ref name,
                offset,
                colocated,
                tls,
            } => add(&(global, spell(func, name), offset, colocated, tls)),
            GlobalValueData::Load {
                base,
                offset,
                global_type,
                flags,
            } => add(&(global, base, offset, global_type, dfg.mem_flags[flags])),
            _ => add(&(global, data)),
        }
    }
    for (callee, data) in &dfg.ext_funcs {
        let name = spell(func, &data.name);
        add(&(callee, name, data.signature, data.colocated, data.patchable));
    }

    let writer = Writer::new(func);
    let insts = func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block));
    let first = insts
        .map(|inst| func.srcloc(inst))
        .find(|at| !at.is_default());
    let dropped = first.map(|at| SourceLoc::new(at.bits().wrapping_sub(1)));
    for block in &func.layout {
        let params = typed(func, dfg.block_params(block));
        let header = format!("{:?}", (block, params, func.layout.is_cold(block)));
        let insts =
            (func.layout.block_insts(block)).map(|inst| meaning_of_inst(func, inst, dropped));
        let lines = [header].into_iter().chain(insts);
        items.extend(lines.map(|line| writer.rename_blocks(line)));
    }
    items
}

/// `dropped` is the source location that the reader cannot hold.
fn meaning_of_inst(func: &Function, inst: Inst, dropped: Option<SourceLoc>) -> String {
    use InstructionData::*;
    let dfg = &func.dfg;
    let data = &dfg.insts[inst];
    // Pools are numbered anew by the reader, so their contents stand in for their indices.
    let fields = match *data {
        Call { func_ref, .. } | TryCall { func_ref, .. } => func_ref.to_string(),
        CallIndirect { sig_ref, .. } => sig_ref.to_string(),
        Shuffle { imm, .. } => format!("{:?}", dfg.immediates[imm]),
        UnaryConst {
            constant_handle, ..
        } => format!("{:?}", dfg.constants.get(constant_handle)),
        MultiAry { .. } | Jump { .. } | Brif { .. } => String::new(),
        BranchTable { .. } | TryCallIndirect { .. } => String::new(),
        _ => match data.memflags() {
            Some(flags) => {
                let contents = format!("{:?}", dfg.mem_flags[flags]);
                format!("{data:?}").replace(&flags.to_string(), &contents)
            }
            None => format!("{data:?}"),
        },
    };
    let pool = &dfg.value_lists;
    let edges = data.branch_destination(&dfg.jump_tables, &dfg.exception_tables);
    let edges: Vec<_> = (edges.iter())
        .map(|edge| (edge.block(pool), edge.args(pool).collect::<Vec<_>>()))
        .collect();
    let handlers = data.exception_table();
    let handlers = handlers.map(|table| dfg.exception_tables[table].display(pool).to_string());
    let results = typed(func, dfg.inst_results(inst));
    let args: Vec<_> = (dfg.inst_values(inst).map(|arg| dfg.resolve_aliases(arg))).collect();
    let srcloc = Some(func.srcloc(inst)).filter(|&at| !at.is_default() && Some(at) != dropped);
    let tags = func.debug_tags.get(inst);
    let stack_map = dfg.user_stack_map_entries(inst);
    let rest = (args, edges, handlers, srcloc, tags, stack_map);
    format!("{results:?} = {} {fields} {rest:?}", data.opcode())
}

fn typed(func: &Function, values: &[Value]) -> Vec<String> {
    let describe = |&value| format!("{value}: {}", func.dfg.value_type(value));
    values.iter().map(describe).collect()
}
