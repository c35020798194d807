//! The algorithms that the pass calls, on many small graphs like those of compiled functions.

use crate::meter::{self, name};
use anyhow::{Result, ensure};
use clif_gvn::congruence::{Graph, Label, Node, OnlineClosure, Partition};
use clif_gvn_bench::{child, figures::Tally, instructions::Counter, table::Table};
use fastrand::Rng;
use hashbrown::{HashTable, hash_table::Entry};
use rustc_hash::FxHasher;
use std::hash::Hasher;
use std::hint::black_box;

const GRAPHS: usize = 1000;
/// Labels below this are commutative.
const COMMUTATIVE: u32 = 3;
/// Labels from this on are constants.
const OPERATORS: u32 = 24;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Job {
    Partition,
    HashConsing,
    /// Adds each node to an on-line closure.
    Add,
    /// The same, and after each node a mark, a merge with the constant zero, and an undo.
    AddMergeUndo,
}

/// A third variables and a sixth constants. Of the rest, a sixth repeat an earlier operation, and
/// most operands are recent, though some are the function's first values.
fn function(rng: &mut Rng) -> Graph {
    let mut graph = Graph::default();
    let size = (16.0 * 256f64.powf(rng.f64())) as u32;
    graph.add_variable();
    for len in 1..size {
        let operand = |rng: &mut Rng| {
            Node::from_u32(match rng.u8(..10) {
                0 => rng.u32(..len.min(4)),
                1 | 2 => rng.u32(..len),
                _ => len - 1 - rng.u32(..len.min(4)),
            })
        };
        let earlier = Node::from_u32(rng.u32(len.saturating_sub(50)..len));
        let (label, successors) = match (rng.u8(..12), graph.label(earlier)) {
            (0..4, _) => {
                graph.add_variable();
                continue;
            }
            (4 | 5, _) => (OPERATORS + rng.u32(..64).min(rng.u32(..64)), Vec::new()),
            (6, Some(label)) => (label.as_u32(), graph.successors(earlier).to_vec()),
            _ => {
                let label = rng.u32(..OPERATORS).min(rng.u32(..OPERATORS));
                let arity = if label < COMMUTATIVE {
                    2
                } else {
                    [1, 2, 2, 2, 1, 3][label as usize % 6]
                };
                (label, (0..arity).map(|_| operand(rng)).collect())
            }
        };
        match label < COMMUTATIVE {
            true => graph.add_unordered(Label::from_u32(label), &successors),
            false => graph.add(Label::from_u32(label), &successors),
        };
    }
    graph
}

fn functions() -> Vec<Graph> {
    let rng = &mut Rng::with_seed(1);
    (0..GRAPHS).map(|_| function(rng)).collect()
}

/// One pass with a reused SwissTable of node numbers and the Fx hash. No key is allocated.
#[derive(Default)]
struct HashConsing {
    table: HashTable<Node>,
    leaders: Vec<Node>,
}

impl HashConsing {
    fn run(&mut self, graph: &Graph) -> &[Node] {
        self.table.clear();
        self.table
            .reserve(graph.len(), |_| unreachable!("the table is empty"));
        self.leaders.clear();
        self.leaders.extend(graph.nodes());
        let leaders = &mut self.leaders[..];
        for node in graph.nodes() {
            let Some(label) = graph.label(node) else {
                continue;
            };
            let find = |node: &Node| leaders[node.as_u32() as usize].as_u32();
            let sorted = |pair: &[Node]| {
                let (a, b) = (find(&pair[0]), find(&pair[1]));
                u64::from(a.min(b)) << 32 | u64::from(a.max(b))
            };
            let (ours, is_commutative) = (graph.successors(node), label.as_u32() < COMMUTATIVE);
            let mut hasher = FxHasher::default();
            hasher.write_u32(label.as_u32());
            match is_commutative {
                true => hasher.write_u64(sorted(ours)),
                false => ours.iter().for_each(|node| hasher.write_u32(find(node))),
            }
            let matches = |&other: &Node| {
                let theirs = graph.successors(other);
                graph.label(other) == Some(label)
                    && match is_commutative {
                        true => sorted(ours) == sorted(theirs),
                        false => ours.iter().zip(theirs).all(|(a, b)| find(a) == find(b)),
                    }
            };
            match self.table.entry(hasher.finish(), matches, |_| {
                unreachable!("room is reserved")
            }) {
                Entry::Occupied(entry) => leaders[node.as_u32() as usize] = *entry.get(),
                Entry::Vacant(entry) => drop(entry.insert(node)),
            }
        }
        leaders
    }
}

#[derive(Default)]
struct Contexts {
    partition: Partition,
    hash_consing: HashConsing,
    facts: OnlineClosure,
    nodes: Vec<Node>,
}

impl Contexts {
    fn run(&mut self, job: Job, graphs: &[Graph]) {
        for graph in graphs {
            match job {
                Job::Partition => drop(black_box(self.partition.run(graph))),
                Job::HashConsing => drop(black_box(self.hash_consing.run(graph))),
                Job::Add => self.add(graph, false),
                Job::AddMergeUndo => self.add(graph, true),
            }
        }
    }

    fn add(&mut self, graph: &Graph, merges: bool) {
        let facts = &mut self.facts;
        facts.clear();
        self.nodes.clear();
        let zero = facts.add_constant(Label::from_u32(OPERATORS));
        let mut operands = [zero; 3];
        for node in graph.nodes() {
            let successors = graph.successors(node);
            for (operand, successor) in operands.iter_mut().zip(successors) {
                *operand = self.nodes[successor.as_u32() as usize];
            }
            let added = match (graph.label(node), &operands[..successors.len()]) {
                (None, _) => facts.add_variable(),
                (Some(label), []) => facts.add_constant(label),
                (Some(label), pair) if label.as_u32() < COMMUTATIVE => {
                    facts.add_unordered(label, pair)
                }
                (Some(label), operands) => facts.add(label, operands),
            };
            self.nodes.push(added);
            if merges {
                let before = facts.mark();
                black_box(facts.assert_equal(added, zero).is_ok());
                facts.undo(before);
            }
        }
    }
}

pub fn child(job: Job, rounds: u32) {
    let (graphs, mut contexts) = (functions(), Contexts::default());
    for _ in 0..rounds {
        contexts.run(job, &graphs);
    }
}

pub fn report(tally: &mut Tally) -> Result<()> {
    let (graphs, mut contexts) = (functions(), Contexts::default());
    let (mut nodes, mut classes) = (0, 0);
    for graph in &graphs {
        let (ours, theirs) = (
            contexts.partition.run(graph)?,
            contexts.hash_consing.run(graph),
        );
        let is_same = graph
            .nodes()
            .zip(theirs)
            .all(|(node, &leader)| ours.find(node) == leader);
        ensure!(is_same, "hash-consing finds other classes");
        (nodes, classes) = (nodes + graph.len(), classes + ours.count());
    }
    let jobs = [
        Job::Partition,
        Job::HashConsing,
        Job::Add,
        Job::AddMergeUndo,
    ];
    let mut seconds = jobs.map(|_| f64::INFINITY);
    for _ in 0..30 {
        for (job, best) in jobs.into_iter().zip(&mut seconds) {
            *best = best.min(meter::timed(|| contexts.run(job, &graphs))?.1);
        }
    }
    let counter = Counter::detect()?;
    let mut table = Table::new(["for each node", "nanoseconds", "instructions"]);
    let mut instructions = Vec::new();
    for (job, seconds) in jobs.into_iter().zip(seconds) {
        let count = |rounds| {
            counter.count(child::this_program()?.args(["--job", &name(job), "--rounds", rounds]))
        };
        let each = (count("2")? as f64 - count("1")? as f64) / nodes as f64;
        table.row([
            name(job),
            format!("{:.1}", seconds * 1e9 / nodes as f64),
            format!("{each:.0}"),
        ]);
        instructions.push(each);
    }
    println!("{GRAPHS} pass-like graphs: {nodes} nodes in {classes} classes\n\n{table}");
    let [time, work] = [seconds[0] / seconds[1], instructions[0] / instructions[1]];
    let verdict = tally.check(time <= 1.0 && work <= 1.0);
    println!(
        "Partition against hash-consing: {time:.2} in time, {work:.2} in instructions  {verdict}"
    );
    Ok(())
}
