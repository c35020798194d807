//! Writes rules as CLIF functions.

use crate::instance::{Instance, is_static, mask};
use crate::rule::{Built, COMPARISONS, Node, Number, Rule, Slot};
use cranelift_codegen::ir::types::*;
use cranelift_codegen::ir::{Function, Opcode};
use fastrand::Rng;
use std::fmt::{self, Display};

#[derive(Clone, Copy)]
pub struct Value(usize, pub Type);

impl Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "v{}", self.0)
    }
}

/// One function.
#[derive(Clone, Default)]
pub struct Writer {
    params: Vec<Value>,
    body: String,
    values: usize,
    tests_by_branch: bool,
}

fn list<T: Display>(items: impl IntoIterator<Item = T>) -> String {
    let texts: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    texts.join(", ")
}

fn needs_type(opcode: Opcode) -> bool {
    let constraints = opcode.constraints();
    constraints.is_polymorphic() && !constraints.use_typevar_operand()
}

impl Writer {
    fn fresh(&mut self, ty: Type) -> Value {
        self.values += 1;
        Value(self.values - 1, ty)
    }

    pub fn param(&mut self, ty: Type) -> Value {
        let param = self.fresh(ty);
        self.params.push(param);
        param
    }

    pub fn inst(&mut self, ty: Type, text: impl Display) -> Value {
        let value = self.fresh(ty);
        self.body += &format!("    {value} = {text}\n");
        value
    }

    /// An operation as the rule tables name it.
    pub fn operation(&mut self, op: &str, ty: Type, operands: &[Value], lane: u32) -> Value {
        let (args, from) = (list(operands), operands[0].1);
        let text = match op {
            "zext" | "sext" if from == ty => return operands[0],
            "zext" | "sext" if from.bits() > ty.bits() => format!("ireduce.{ty} {args}"),
            "zext" => format!("uextend.{ty} {args}"),
            "sext" => format!("sextend.{ty} {args}"),
            "tested" => {
                let [yes, no] = [(); 2].map(|()| self.param(I32));
                if !self.tests_by_branch {
                    return self.inst(I32, format!("select {args}, {yes}, {no}"));
                }
                let picked = self.fresh(I32);
                let join = format!("block{}", picked.0);
                self.body += &format!(
                    "    brif {args}, {join}({yes}), {join}({no})\n{join}({picked}: i32):\n"
                );
                return picked;
            }
            "low" | "high" => {
                let [low, high] = [(); 2].map(|()| self.fresh(ty));
                self.body += &format!("    {low}, {high} = isplit {args}\n");
                return if op == "low" { low } else { high };
            }
            "extractlane" | "insertlane" => format!("{op} {args}, {lane}"),
            "uadd_overflow_trap" => format!("{op} {args}, user2"),
            "bitcast" if from.lane_count() != ty.lane_count() => format!("{op}.{ty} little {args}"),
            _ if COMPARISONS.contains(&op) => format!("icmp {op} {args}"),
            _ if op.parse().is_ok_and(needs_type) => format!("{op}.{ty} {args}"),
            _ => format!("{op} {args}"),
        };
        self.inst(ty, text)
    }

    /// An operation whose result has the type of its first operand.
    pub fn apply(&mut self, op: &str, operands: &[Value]) -> Value {
        self.operation(op, operands[0].1, operands, 0)
    }

    /// A scalar, or all lanes of a vector.
    pub fn constant(&mut self, ty: Type, bits: u128) -> Value {
        match ty {
            I128 => {
                let halves = [bits, bits >> 64].map(|half| self.constant(I64, half));
                self.operation("iconcat", ty, &halves, 0)
            }
            F32 | F64 => {
                let integer = self.constant(ty.as_int(), bits);
                self.operation("bitcast", ty, &[integer], 0)
            }
            _ if ty.is_vector() => self.inst(ty, format!("vconst.{ty} {bits:#034x}")),
            _ => self.inst(ty, format!("iconst.{ty} {:#x}", bits & mask(ty.bits()))),
        }
    }

    pub fn uniform(&mut self, ty: Type, lane: u128) -> Value {
        let width = ty.lane_bits();
        self.constant(ty, (lane & mask(width)) * (mask(ty.bits()) / mask(width)))
    }

    /// The low bits of an integer, in every lane of `ty`.
    fn spread(&mut self, ty: Type, integer: Value) -> Value {
        let lane = self.operation("zext", ty.lane_type(), &[integer], 0);
        if ty.is_vector() {
            self.operation("splat", ty, &[lane], 0)
        } else {
            lane
        }
    }

    /// A value that has only these bits, and that no rule looks into.
    pub fn within(&mut self, ty: Type, ones: u128) -> Value {
        let [condition, a, b] = [I8, ty, ty].map(|ty| self.param(ty));
        let ones = self.constant(ty, ones);
        let [a, b] = [a, b].map(|value| self.apply("band", &[value, ones]));
        self.operation("select", ty, &[condition, a, b], 0)
    }

    pub fn finish(&self, results: &[Value]) -> Function {
        let parsed = self.try_finish(results);
        parsed.unwrap_or_else(|| panic!("this does not parse:\n{}", self.body))
    }

    pub fn try_finish(&self, results: &[Value]) -> Option<Function> {
        let text = format!(
            "function %f({}) -> {} {{\nblock0({}):\n{}    return {}\n}}\n",
            list(self.params.iter().map(|param| param.1)),
            list(results.iter().map(|result| result.1)),
            list(
                self.params
                    .iter()
                    .map(|param| format!("{param}: {}", param.1))
            ),
            self.body,
            list(results),
        );
        cranelift_reader::parse_functions(&text).ok()?.pop()
    }
}

/// Computes the instance, with some commutative operands exchanged.
pub fn concrete(writer: &mut Writer, instance: &Instance) -> Value {
    let mut rng = Rng::with_seed(instance.seed);
    writer.tests_by_branch = needs_branch(instance.rule);
    let mut values = leaves(instance, |slot, node| {
        let (ty, number) = (instance.types[slot], instance.numbers[slot]);
        match node {
            Node::Value if instance.asks("ones", slot) => writer.within(ty, number),
            Node::Value if instance.asks("signs", slot) => {
                let operands = [writer.param(ty), writer.constant(I32, number)];
                writer.apply("sshr", &operands)
            }
            Node::Value if instance.asks("fixed", slot) && rng.bool() => {
                writer.constant(ty, number)
            }
            Node::Value if instance.asks("loaded", slot) => {
                let pointer = writer.param(I64);
                writer.inst(ty, format!("load.{ty} notrap {pointer}"))
            }
            Node::Value => writer.param(ty),
            _ => writer.uniform(ty, number),
        }
    });
    pattern(writer, instance, &mut values, 0, &mut || rng.bool())
}

fn leaves(instance: &Instance, mut leaf: impl FnMut(Slot, &Node) -> Value) -> Vec<Option<Value>> {
    let mut values = Vec::new();
    for (slot, node) in instance.rule.pattern.iter().enumerate() {
        values.push(match node {
            Node::Op(..) => None,
            &Node::Same(first) => values[first],
            _ => Some(leaf(slot, node)),
        });
    }
    values
}

fn pattern(
    writer: &mut Writer,
    instance: &Instance,
    values: &mut [Option<Value>],
    slot: Slot,
    swaps: &mut dyn FnMut() -> bool,
) -> Value {
    if let (None, Node::Op(op, operands)) = (values[slot], &instance.rule.pattern[slot]) {
        let operand = |&slot: &Slot| pattern(writer, instance, values, slot, swaps);
        let mut operands: Vec<Value> = operands.iter().map(operand).collect();
        if matches!(
            &**op,
            "iadd" | "imul" | "band" | "bor" | "bxor" | "eq" | "smax"
        ) && swaps()
        {
            operands.reverse();
        }
        let (ty, lane) = (instance.types[slot], instance.lanes[slot]);
        values[slot] = Some(writer.operation(op, ty, &operands, lane));
    }
    values[slot].unwrap()
}

/// Computes the pattern of a rule or its result, with parameters for constants.
/// Unless the conditions hold, it gives a further parameter, or traps first.
pub fn symbolic(writer: &mut Writer, instance: &Instance, is_result: bool) -> Value {
    let mut numbers = vec![None; instance.types.len()];
    let values = leaves(instance, |slot, node| {
        let ty = instance.types[slot];
        match node {
            &Node::Literal(literal) => writer.uniform(ty, literal as u128),
            Node::Value if instance.asks("ones", slot) => {
                let operands = [writer.param(ty), *numbers[slot].insert(writer.param(ty))];
                writer.apply("band", &operands)
            }
            Node::Value if instance.asks("signs", slot) => {
                let operands = [
                    writer.param(ty),
                    writer.constant(ty, (ty.bits() - 1).into()),
                ];
                let count = *numbers[slot].insert(writer.apply("band", &operands));
                let operands = [writer.param(ty), count];
                writer.apply("sshr", &operands)
            }
            Node::Value => writer.param(ty),
            _ => {
                let lane = *numbers[slot].insert(writer.param(ty.lane_type()));
                writer.spread(ty, lane)
            }
        }
    });
    let rule = instance.rule;
    let mut side = Side {
        writer,
        instance,
        values,
        numbers,
    };
    let open = rule.conditions.iter().filter(|c| !is_static(c));
    let conditions: Vec<Value> = open.map(|condition| side.number(condition)).collect();
    for holds in conditions.iter().filter(|_| guards_by_trap(rule)) {
        side.writer.body += &format!("    trapz {holds}, user1\n");
    }
    let mut value = side.build(if is_result {
        &rule.result
    } else {
        &Built::Slot(0)
    });
    if is_result && mentions(rule, &["tested"]) {
        value = writer.apply("tested", &[value]);
    }
    for holds in conditions {
        let operands = [holds, value, writer.param(value.1)];
        value = writer.operation("select", value.1, &operands, 0);
    }
    value
}

/// Whether the pattern has an operation whose name contains one of `parts`.
pub fn mentions(rule: &Rule, parts: &[&str]) -> bool {
    let is_one =
        |node: &Node| matches!(node, Node::Op(op, _) if parts.iter().any(|part| op.contains(part)));
    rule.pattern.iter().any(is_one)
}

pub fn needs_branch(rule: &Rule) -> bool {
    rule.conditions.contains(&Number::Named("branches".into()))
}

/// Whether conditions must hold before anything is computed: because that may
/// trap, or so that the prover can use them to match one count with another.
pub fn guards_by_trap(rule: &Rule) -> bool {
    let is_conditional = !rule.conditions.iter().all(is_static);
    rule.name.contains("div")
        || mentions(rule, &["rem", "trap"])
        || is_conditional && mentions(rule, &["shl", "shr", "rot"])
}

struct Side<'a> {
    writer: &'a mut Writer,
    instance: &'a Instance<'a>,
    values: Vec<Option<Value>>,
    /// The parameter that stands for each of the instance's numbers.
    numbers: Vec<Option<Value>>,
}

impl Side<'_> {
    fn number(&mut self, number: &Number) -> Value {
        let ty = Type::int(self.instance.bits() as u16).unwrap();
        let value = match number {
            _ if is_static(number) => self.writer.constant(ty, self.instance.value(number)),
            Number::Query(query, _) if query == "excess" => self.writer.constant(ty, 1),
            Number::Constant(slot) | Number::Query(_, slot) => self.numbers[*slot].unwrap(),
            Number::Count(slot, shift) => {
                let low_bits = self.instance.types[*shift].lane_bits() - 1;
                let operands = [
                    self.numbers[*slot].unwrap(),
                    self.writer.constant(I32, low_bits.into()),
                ];
                self.writer.apply("band", &operands)
            }
            Number::Op(op, operands) => {
                let operands: Vec<Value> = operands.iter().map(|n| self.number(n)).collect();
                match &**op {
                    "and" | "or" => self.writer.apply(&format!("b{op}"), &operands),
                    op if COMPARISONS.contains(&op) => self.writer.operation(op, I8, &operands, 0),
                    op => self.writer.apply(op, &operands),
                }
            }
            Number::Literal(_) | Number::Named(_) => unreachable!("these are static"),
        };
        self.writer.operation("zext", ty, &[value], 0)
    }

    fn build(&mut self, built: &Built) -> Value {
        let instance = self.instance;
        match built {
            Built::Slot(slot) => {
                pattern(self.writer, instance, &mut self.values, *slot, &mut || {
                    false
                })
            }
            // The solver cannot see that a wider product has the same low bits.
            Built::Constant(ty, Number::Op(op, factors)) if op == "imul" => {
                let factor = |n: &Number| self.build(&Built::Constant(ty.clone(), n.clone()));
                let factors: Vec<Value> = factors.iter().map(factor).collect();
                self.writer.apply(op, &factors)
            }
            Built::Constant(ty, number) => {
                let lane = self.number(number);
                self.writer.spread(instance.ty(ty), lane)
            }
            Built::Op(op, ty, operands, lane) => {
                let operands: Vec<Value> = operands.iter().map(|built| self.build(built)).collect();
                let lane = lane.as_ref().map_or(0, |lane| instance.value(lane) as u32);
                self.writer.operation(op, instance.ty(ty), &operands, lane)
            }
        }
    }
}
