//! Older instructions, as the instructions that Cranelift itself expanded them to.

use super::Found;
use super::line::{Instruction, Line, numbered};
use cranelift_codegen::ir::immediates::Imm64;
use cranelift_codegen::ir::{
    ArgumentPurpose, Function, GlobalValue, GlobalValueData, Type, Value, types,
};
use std::fmt::Display;

/// How an old instruction is spelled today. The text is today's opcode.
#[derive(Clone, Copy)]
enum Form {
    Renamed(&'static str),
    /// The last operand is an immediate, which is sign-extended for `i128`.
    Signed(&'static str),
    /// The same, zero-extended.
    Unsigned(&'static str),
    /// The last operand is inverted first.
    Inverted(&'static str),
    /// The text is the opcode that takes the slot's address.
    SlotLoad(&'static str),
    SlotStore(&'static str),
    GlobalValue,
}

const FORMS: &[(&str, Form)] = &[
    ("band_imm", Form::Unsigned("band")),
    ("band_not", Form::Inverted("band")),
    ("bor_imm", Form::Unsigned("bor")),
    ("bor_not", Form::Inverted("bor")),
    ("bxor_imm", Form::Unsigned("bxor")),
    ("bxor_not", Form::Inverted("bxor")),
    ("dynamic_stack_load", Form::SlotLoad("dynamic_stack_addr")),
    ("dynamic_stack_store", Form::SlotStore("dynamic_stack_addr")),
    ("fallthrough", Form::Renamed("jump")),
    ("fallthrough_return", Form::Renamed("return")),
    ("global_value", Form::GlobalValue),
    ("iadd_imm", Form::Signed("iadd")),
    ("icmp_imm", Form::Signed("icmp")),
    ("imax", Form::Renamed("smax")),
    ("imin", Form::Renamed("smin")),
    ("imul_imm", Form::Signed("imul")),
    ("irsub_imm", Form::Signed("isub")),
    ("ishl_imm", Form::Unsigned("ishl")),
    ("rotl_imm", Form::Unsigned("rotl")),
    ("rotr_imm", Form::Unsigned("rotr")),
    ("sdiv_imm", Form::Signed("sdiv")),
    ("srem_imm", Form::Signed("srem")),
    ("sshr_imm", Form::Unsigned("sshr")),
    ("stack_load", Form::SlotLoad("stack_addr")),
    ("stack_store", Form::SlotStore("stack_addr")),
    ("udiv_imm", Form::Unsigned("udiv")),
    ("urem_imm", Form::Unsigned("urem")),
    ("ushr_imm", Form::Unsigned("ushr")),
    ("x86_blendv", Form::Renamed("blendv")),
];

impl<'a> Instruction<'a> {
    fn form(self) -> Option<(&'static str, Form)> {
        let found = FORMS.iter().find(|(old, _)| *old == self.opcode);
        // `iadd_imm` is still a kind of global value.
        found.copied().filter(|_| !self.result.starts_with("gv"))
    }

    /// What stands before the last comma, and what follows it.
    fn pair(self) -> Result<(&'a str, &'a str), String> {
        let pair = self.operands.rsplit_once(',');
        let pair = pair.ok_or_else(|| format!("`{}` needs two operands", self.opcode));
        pair.map(|(first, last)| (first.trim(), last.trim()))
    }

    /// The line, with `text` in place of the opcode and its operands.
    fn with(self, text: impl Display) -> String {
        let equals = if self.result.is_empty() { "" } else { "=" };
        format!("{} {} {equals} {text} ", self.srcloc, self.result)
    }
}

/// If `inst` is old: its opcode, and an instruction of today with a result of the same type.
pub fn stand_in(inst: Instruction) -> Option<(&'static str, Result<String, String>)> {
    let (old, form) = inst.form()?;
    let Instruction {
        suffix, operands, ..
    } = inst;
    let text = match form {
        Form::Renamed(new) | Form::Inverted(new) => Ok(format!("{new}{suffix} {operands}")),
        Form::Signed(new) | Form::Unsigned(new) => inst.pair().map(|(first, _)| {
            let value = last_word(first);
            format!("{new}{suffix} {first}, {value}")
        }),
        Form::SlotLoad(_) | Form::GlobalValue if suffix.is_empty() => {
            Err(format!("`{old}` needs a type, as in `{old}.i64`"))
        }
        // The reader checks no operand's type, so the result can be its own address.
        Form::SlotLoad(_) | Form::GlobalValue => Ok(format!("load{suffix} {}", inst.result)),
        Form::SlotStore(_) => (inst.pair()).map(|(x, _)| format!("store{suffix} {x}, {x}")),
    };
    Some((old, text.map(|text| inst.with(text))))
}

fn last_word(text: &str) -> &str {
    text.split_whitespace().next_back().unwrap_or_default()
}

/// Expands the old instructions of one function.
pub struct Expander<'a> {
    /// The function with its stand-ins.
    draft: &'a Function,
    pointer: Type,
    next_value: usize,
    /// The new instructions that precede the one in hand.
    before: String,
}

impl<'a> Expander<'a> {
    pub fn new(draft: &'a Function, pointer: Type) -> Self {
        Self {
            draft,
            pointer,
            next_value: draft.dfg.num_values(),
            before: String::new(),
        }
    }

    /// The code of the line that replaces `inst`.
    pub fn expand(&mut self, inst: Instruction) -> Result<String, String> {
        let Instruction {
            suffix, operands, ..
        } = inst;
        let (old, form) = inst.form().ok_or("not an old instruction")?;
        let pointer = self.pointer;
        let text = match form {
            Form::Renamed(new) => format!("{new}{suffix} {operands}"),
            Form::Signed(new) | Form::Unsigned(new) => {
                let (first, immediate) = inst.pair()?;
                let ty = self.type_of(last_word(first))?;
                let signed = matches!(form, Form::Signed(_));
                let constant = self.constant(inst, ty.lane_type(), immediate.parse()?, signed);
                match old {
                    "irsub_imm" => format!("{new}.{ty} {constant}, {first}"),
                    _ => format!("{new}{suffix} {first}, {constant}"),
                }
            }
            Form::Inverted(new) => {
                let (first, last) = inst.pair()?;
                let inverted = self.define(inst, format!("bnot.{} {last}", self.type_of(last)?));
                format!("{new}{suffix} {first}, {inverted}")
            }
            Form::SlotLoad(address) => {
                let address = self.define(inst, format!("{address}.{pointer} {operands}"));
                format!("load{suffix} notrap {address}")
            }
            Form::SlotStore(address) => {
                let (value, slot) = inst.pair()?;
                let address = self.define(inst, format!("{address}.{pointer} {slot}"));
                format!("store{suffix} notrap {value}, {address}")
            }
            Form::GlobalValue => {
                let value = self.global_value(inst)?;
                let before = std::mem::take(&mut self.before);
                return Ok(format!("{before}{} -> {value} ", inst.result));
            }
        };
        Ok(std::mem::take(&mut self.before) + &inst.with(text))
    }

    fn type_of(&self, word: &str) -> Result<Type, String> {
        let value = numbered(word, "v").and_then(Value::with_number);
        let value = value.filter(|&value| self.draft.dfg.value_is_valid(value));
        let ty = value.map(|value| self.draft.dfg.value_type(value));
        ty.ok_or_else(|| format!("expected a value, found `{word}`"))
    }

    /// Adds an instruction before `inst`, and gives its result.
    fn define(&mut self, inst: Instruction, text: String) -> String {
        let result = format!("v{}", self.next_value);
        self.next_value += 1;
        self.before += &format!("{} {result} = {text} ", inst.srcloc);
        result
    }

    fn constant(&mut self, inst: Instruction, ty: Type, value: Imm64, signed: bool) -> String {
        let unused = 64 - ty.bits().clamp(1, 64);
        let value = value.bits() << unused >> unused;
        if ty != types::I128 {
            return self.define(inst, format!("iconst.{ty} {value}"));
        }
        let low = self.define(inst, format!("iconst.i64 {value}"));
        let extend = if signed { "sextend" } else { "uextend" };
        self.define(inst, format!("{extend}.i128 {low}"))
    }

    /// Computes a global value from the root of its chain.
    fn global_value(&mut self, inst: Instruction) -> Result<String, String> {
        let (draft, pointer) = (self.draft, self.pointer);
        let mut chain = Vec::new();
        let mut next = numbered(inst.operands, "gv").and_then(GlobalValue::with_number);
        let root = loop {
            let global = next.filter(|&global| draft.global_values.is_valid(global));
            let global = global.ok_or("expected a declared global value")?;
            match &draft.global_values[global] {
                _ if chain.len() > draft.global_values.len() => {
                    return Err(format!("{global} is defined in terms of itself"));
                }
                step @ (GlobalValueData::Load { base, .. }
                | GlobalValueData::IAddImm { base, .. }) => {
                    chain.push(step);
                    next = Some(*base);
                }
                _ => break global,
            }
        };
        let mut value = match draft.global_values[root] {
            GlobalValueData::VMContext => {
                let index = (draft.signature).special_param_index(ArgumentPurpose::VMContext);
                let entry = draft.layout.entry_block();
                let param = index.zip(entry);
                let param = param.and_then(|(at, entry)| draft.dfg.block_params(entry).get(at));
                (param.ok_or("the function has no `vmctx` parameter")?).to_string()
            }
            GlobalValueData::Symbol { tls, .. } => {
                let opcode = if tls { "tls_value" } else { "symbol_value" };
                self.define(inst, format!("{opcode}.{pointer} {root}"))
            }
            _ => return Err("`global_value` of a vector scale is gone; use `iconst`".into()),
        };
        for step in chain.into_iter().rev() {
            let text = match *step {
                GlobalValueData::Load {
                    offset,
                    global_type,
                    flags,
                    ..
                } => format!(
                    "load.{global_type}{} {value}{offset}",
                    draft.dfg.mem_flags[flags]
                ),
                GlobalValueData::IAddImm {
                    offset,
                    global_type,
                    ..
                } => format!(
                    "iadd {value}, {}",
                    self.constant(inst, global_type, offset, true)
                ),
                _ => continue,
            };
            value = self.define(inst, text);
        }
        Ok(value)
    }
}

/// Turns each `brz` or `brnz` and the `jump` after it into one `brif`.
pub fn join_branches(lines: &mut [Line], found: &mut Found) {
    for index in 0..lines.len() {
        let (line, later) = lines[index..].split_at_mut(1);
        let is_old = |inst: &Instruction| matches!(inst.opcode, "brz" | "brnz");
        if let Some(branch) = line[0].instruction().filter(is_old)
            && let Some((condition, taken)) = branch.operands.split_once(',')
            && let Some(next) = later.iter_mut().find(|line| !line.code.trim().is_empty())
            && let Some(jump) = next.instruction()
            && matches!(jump.opcode, "jump" | "fallthrough")
        {
            let (nonzero, zero) = match branch.opcode {
                "brnz" => (taken, jump.operands),
                _ => (jump.operands, taken),
            };
            found.insert(format!("`{}`", branch.opcode));
            let suffix = branch.suffix;
            let code = branch.with(format_args!("brif{suffix} {condition}, {nonzero}, {zero}"));
            line[0].code = code.into();
            next.code = "".into();
        }
    }
}
