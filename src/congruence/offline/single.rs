//! The closure of one equivalence in an acyclic graph, in one pass and O(m) expected time.
//!
//! Downey, Sethi and Tarjan, "Variations on the Common Subexpression Problem", §3.4. Let `high` be
//! the one of the two nodes with the greater height. Number everything below the two first. No
//! node numbered so far can be congruent to `high`, unless it is `low`, so `high` may take the
//! number of `low`, and nothing is ever renumbered.
//!
//! From `x = f(x)`: `x` gets 0, `f(0)` is entered with number 0, and `f(f(x))` then finds it.

use super::classes::Classes;
use crate::congruence::graph::{BottomUp, Cycle, Graph, refill};
use crate::congruence::ids::Node;
use crate::congruence::signature::Kind;
use crate::congruence::table::SignatureTable;
use cranelift_entity::EntityRef;

/// Finds what follows from a single equation. Keeps its allocations between runs.
///
/// ```
/// use clif_gvn::congruence::{Graph, Label, SingleEquivalence};
///
/// let f = Label::from_u32(0);
/// let mut graph = Graph::default();
/// let x = graph.add_variable();
/// let fx = graph.add(f, &[x]);
/// let ffx = graph.add(f, &[fx]);
/// assert!(SingleEquivalence::default().run(&graph, x, fx)?.same(x, ffx));
/// # Ok::<(), clif_gvn::congruence::Cycle>(())
/// ```
#[derive(Debug, Default)]
pub struct SingleEquivalence {
    classes: Classes,
    bottom_up: BottomUp,
    table: SignatureTable,
    heights: Vec<u32>,
    /// Whether a node is one of the two or lies below them.
    early: Vec<bool>,
    scratch: Vec<Node>,
}

impl SingleEquivalence {
    /// The congruence closure of `a = b`. The equation may make a cycle.
    ///
    /// # Errors
    ///
    /// If `graph` itself has a cycle, which only [`Graph::set_successor`] can make.
    pub fn run(&mut self, graph: &Graph, a: Node, b: Node) -> Result<&Classes, Cycle> {
        let order = self.bottom_up.run(graph)?;
        let (heights, early) = (&mut self.heights, &mut self.early);
        refill(heights, graph.len(), 0);
        for &node in order {
            let below = graph.successors(node).iter();
            heights[node.index()] = below.fold(0, |most, s| most.max(heights[s.index()] + 1));
        }
        let a_is_lower = heights[a.index()] <= heights[b.index()];
        let (low, high) = if a_is_lower { (a, b) } else { (b, a) };

        refill(early, graph.len(), false);
        early[a.index()] = true;
        early[b.index()] = true;
        for &node in order.iter().rev() {
            if early[node.index()] {
                for successor in graph.successors(node) {
                    early[successor.index()] = true;
                }
            }
        }

        let (numbers, table) = (&mut self.classes.leaders, &mut self.table);
        numbers.clear();
        numbers.extend(graph.nodes());
        table.reset(graph.len());
        for &node in order {
            if early[node.index()] && node != high {
                number(graph, table, numbers, node);
            }
        }
        numbers[high.index()] = numbers[low.index()];
        number(graph, table, numbers, high);
        for &node in order {
            if !early[node.index()] {
                number(graph, table, numbers, node);
            }
        }
        self.classes.elect_lowest(&mut self.scratch);
        Ok(&self.classes)
    }
}

/// Gives `node` the number of an earlier congruent node, or enters it with the number it has.
#[inline]
fn number(graph: &Graph, table: &mut SignatureTable, numbers: &mut [Node], node: Node) {
    let signature = graph.signature(node);
    if signature.head.kind() == Kind::Variable {
        return;
    }
    let find = |node: Node| numbers[node.index()];
    let hash = signature.hash(find);
    match table.find(hash, |other| {
        signature.matches(graph.signature(other), find)
    }) {
        Some(other) => numbers[node.index()] = numbers[other.index()],
        None => table.push(hash, node),
    }
}
