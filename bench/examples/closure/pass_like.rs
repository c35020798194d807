//! The algorithms that the pass calls, on the graphs of the corpus.

use crate::corpus_graphs::{self, COMMUTATIVE};
use crate::meter::name;
use anyhow::{Result, ensure};
use clif_gvn::congruence::{Graph, Label, Node, OnlineClosure, Partition};
use clif_gvn_bench::{child, figures::Tally, instructions::Counter, table::Table};

use hashbrown::{HashTable, hash_table::Entry};
use rustc_hash::FxHasher;
use std::hash::Hasher;
use std::hint::black_box;
use std::path::Path;
use std::time::Instant;

const GRAPHS_PER_BATCH: usize = 8;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Job {
    Partition,
    HashConsing,
    /// Adds each node to an on-line closure.
    Add,
    /// The same, and after each node a mark, a merge with a constant, and an undo.
    AddMergeUndo,
}

/// One pass with a reused SwissTable of node numbers and the Fx hash. No key is allocated.
#[derive(Default)]
struct HashConsing {
    table: HashTable<Node>,
    leaders: Vec<Node>,
}

impl HashConsing {
    fn run(&mut self, graph: &Graph) -> &[Node] {
        // Clearing costs the table's capacity, so a large one is not kept for small graphs.
        if self.table.capacity() > 1024 + 8 * graph.len() {
            self.table = HashTable::new();
        }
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

    /// Seconds for all `graphs`, each in the cache as it is when the pass has just built it.
    fn time(&mut self, job: Job, graphs: &[Graph]) -> f64 {
        let mut seconds = 0.0;
        for batch in graphs.chunks(GRAPHS_PER_BATCH) {
            for graph in batch {
                black_box(graph.nodes().filter_map(|node| graph.label(node)).max());
            }
            let start = Instant::now();
            self.run(job, batch);
            seconds += start.elapsed().as_secs_f64();
        }
        seconds
    }

    fn add(&mut self, graph: &Graph, merges: bool) {
        let facts = &mut self.facts;
        facts.clear();
        self.nodes.clear();
        let constant = facts.add_constant(Label::from_u32(COMMUTATIVE));
        let mut operands = [constant; 4];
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
                black_box(facts.assert_equal(added, constant).is_ok());
                facts.undo(before);
            }
        }
    }
}

pub fn child(job: Job, rounds: u32, problem: &Path) -> Result<()> {
    let graphs = corpus_graphs::decode(&std::fs::read(problem)?)?;
    let mut contexts = Contexts::default();
    for _ in 0..rounds {
        contexts.run(job, &graphs);
    }
    Ok(())
}

pub fn report(tally: &mut Tally) -> Result<()> {
    let encoded = corpus_graphs::encode()?;
    let problem = tempfile::NamedTempFile::new()?;
    std::fs::write(&problem, &encoded)?;
    let (graphs, mut contexts) = (corpus_graphs::decode(&encoded)?, Contexts::default());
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
            *best = best.min(contexts.time(job, &graphs));
        }
    }
    let counter = Counter::detect()?;
    let mut table = Table::new(["for each node", "nanoseconds", "instructions"]);
    let mut instructions = Vec::new();
    for (job, seconds) in jobs.into_iter().zip(seconds) {
        let count = |rounds| {
            counter.count(
                child::this_program()?
                    .args(["--job", &name(job), "--rounds", rounds, "--problem"])
                    .arg(problem.path()),
            )
        };
        let each = (count("2")? as f64 - count("1")? as f64) / nodes as f64;
        table.row([
            name(job),
            format!("{:.1}", seconds * 1e9 / nodes as f64),
            format!("{each:.0}"),
        ]);
        instructions.push(each);
    }
    println!(
        "{} functions: {nodes} nodes in {classes} classes\n\n{table}",
        graphs.len()
    );
    let [time, work] = [seconds[0] / seconds[1], instructions[0] / instructions[1]];
    let verdict = tally.check(time <= 1.0 && work <= 1.0);
    println!(
        "Partition against hash-consing: {time:.2} in time, {work:.2} in instructions  {verdict}"
    );
    Ok(())
}
