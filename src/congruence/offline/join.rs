//! The lossless-join test, in O(n² log n) expected time for a schema of length n.
//!
//! Downey, Sethi and Tarjan, "Variations on the Common Subexpression Problem", §6. The tableau has a
//! row for each relation and a column for each attribute. A cell holds its column's distinguished
//! symbol if the relation has the attribute, and a symbol of its own if not. A dependency
//! `A B → C D` says that in every row `C = c(key(A, B))` and `D = d(key(A, B))`, for functions that
//! all rows share. The join is lossless if the closure makes some row wholly distinguished.

use super::closure::Closure;
use crate::congruence::graph::Graph;
use crate::congruence::ids::{Label, Node};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

/// Relations over named attributes, with functional dependencies.
///
/// ```
/// use clif_gvn::congruence::Schema;
///
/// let mut schema = Schema::default();
/// schema.add_relation(&["employee", "team"]);
/// schema.add_relation(&["team", "manager"]);
/// assert!(!schema.has_lossless_join());
/// schema.add_dependency(&["team"], &["manager"]);
/// assert!(schema.has_lossless_join());
/// ```
#[derive(Clone, Debug, Default)]
pub struct Schema {
    columns: FxHashMap<Box<str>, usize>,
    relations: Vec<Vec<usize>>,
    dependencies: Vec<(Vec<usize>, Vec<usize>)>,
}

impl Schema {
    /// Adds a relation with these attributes.
    pub fn add_relation(&mut self, attributes: &[impl AsRef<str>]) {
        let columns = self.columns_of(attributes);
        self.relations.push(columns);
    }

    /// States that rows which agree on all of `from` agree on all of `to`.
    pub fn add_dependency(&mut self, from: &[impl AsRef<str>], to: &[impl AsRef<str>]) {
        let dependency = (self.columns_of(from), self.columns_of(to));
        self.dependencies.push(dependency);
    }

    /// Whether every table that obeys the dependencies is the join of its projections on the
    /// relations. The table has every attribute named so far, so it is not if one is in no relation.
    pub fn has_lossless_join(&self) -> bool {
        let mut graph = Graph::default();
        let new_row = |graph: &mut Graph| -> Vec<Node> {
            (0..self.columns.len())
                .map(|_| graph.add_variable())
                .collect()
        };
        let distinguished = new_row(&mut graph);
        let mut rows = Vec::new();
        let mut equations = Vec::new();
        for relation in &self.relations {
            let mut row = new_row(&mut graph);
            for &column in relation {
                row[column] = distinguished[column];
            }
            for (index, (from, to)) in self.dependencies.iter().enumerate() {
                let cells: Vec<_> = from.iter().map(|&column| row[column]).collect();
                let key = graph.add(Label::new(row.len() + index), &cells);
                for &column in to {
                    equations.push((graph.add(Label::new(column), &[key]), row[column]));
                }
            }
            rows.push(row);
        }
        let mut closure = Closure::default();
        let classes = closure.run(&graph, &equations);
        rows.iter().any(|row| {
            let mut cells = row.iter().zip(&distinguished);
            cells.all(|(&cell, &symbol)| classes.same(cell, symbol))
        })
    }

    fn columns_of(&mut self, attributes: &[impl AsRef<str>]) -> Vec<usize> {
        let columns = attributes.iter().map(|name| {
            let next = self.columns.len();
            *self.columns.entry(name.as_ref().into()).or_insert(next)
        });
        columns.collect()
    }
}
