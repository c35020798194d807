//! The graph of signatures of each function in the corpus.
//!
//! They are built as the pass builds them, but with one version of memory for
//! all regions, which every block and every effect renews.

use anyhow::{Context, Result};
use clif_gvn::congruence::{Graph, Label, Node};
use clif_gvn_bench::corpus::CORPUS;
use clif_gvn_bench::memory::MemoryConfig;
use clif_gvn_bench::target::Target;
use clif_gvn_bench::translate::translate;
use cranelift_codegen::ir::{Function, InstructionData, Opcode, Value};
use rustc_hash::FxHashMap;

/// Labels below this are commutative.
pub const COMMUTATIVE: u32 = 10;
const VARIABLE: u32 = u32::MAX;
const END: u32 = u32::MAX - 1;

/// All the graphs as words: for each node, `VARIABLE` or its label, arity and
/// successors. A counted child process reads these and translates nothing.
pub fn encode() -> Result<Vec<u8>> {
    let mut words = Vec::new();
    for program in CORPUS {
        for func in &translate(program, MemoryConfig::Guarded, Target::X86_64)?.functions {
            encode_function(func, &mut words);
        }
    }
    Ok(words.into_iter().flat_map(u32::to_le_bytes).collect())
}

fn encode_function(func: &Function, words: &mut Vec<u32>) {
    let dfg = &func.dfg;
    let mut nodes = FxHashMap::<Value, u32>::default();
    let mut labels = FxHashMap::default();
    let mut count = 0..;
    let mut add = |node: &[u32]| {
        words.extend(node);
        count.next().unwrap_or(0)
    };
    for block in func.layout.blocks() {
        let mut memory = None;
        for inst in func.layout.block_insts(block) {
            let (data, op) = (dfg.insts[inst], dfg.insts[inst].opcode());
            let has_effect = op.is_call() || op.can_store() || op.other_side_effects();
            memory = memory.filter(|_| !has_effect);
            let (&[result], false) = (dfg.inst_results(inst), has_effect) else {
                continue;
            };
            let mut node = vec![0, 0];
            for &arg in dfg.inst_args(inst) {
                node.push(*nodes.entry(arg).or_insert_with(|| add(&[VARIABLE])));
            }
            if op.can_load()
                && data
                    .memflags_data(dfg)
                    .is_some_and(|flags| !flags.readonly())
            {
                node.push(*memory.get_or_insert_with(|| add(&[VARIABLE])));
            }
            let ty = dfg.value_type(result);
            let commutes = [
                Opcode::Iadd,
                Opcode::Imul,
                Opcode::Band,
                Opcode::Bor,
                Opcode::Bxor,
            ]
            .iter()
            .position(|&known| known == op);
            let next = COMMUTATIVE + labels.len() as u32;
            node[0] = match commutes {
                Some(index) => 2 * index as u32 + u32::from(ty.bits() == 64),
                None => *labels.entry((without_operands(data), ty)).or_insert(next),
            };
            node[1] = node.len() as u32 - 2;
            nodes.insert(result, add(&node));
        }
    }
    words.push(END);
}

/// No instruction that gets a label keeps its operands in a list.
fn without_operands(mut data: InstructionData) -> InstructionData {
    data.arguments_mut(&mut Default::default())
        .fill(Value::from_u32(0));
    data
}

pub fn decode(bytes: &[u8]) -> Result<Vec<Graph>> {
    let mut words = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&word| u32::from_le_bytes(word));
    let (mut graphs, mut graph, mut successors) = (Vec::new(), Graph::default(), Vec::new());
    while let Some(word) = words.next() {
        match word {
            END => graphs.push(std::mem::take(&mut graph)),
            VARIABLE => drop(graph.add_variable()),
            label => {
                let arity = words.next().context("a node has no arity")?;
                successors.clear();
                successors.extend(words.by_ref().take(arity as usize).map(Node::from_u32));
                match label < COMMUTATIVE {
                    true => graph.add_unordered(Label::from_u32(label), &successors),
                    false => graph.add(Label::from_u32(label), &successors),
                };
            }
        }
    }
    Ok(graphs)
}
