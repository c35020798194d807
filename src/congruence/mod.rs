//! Congruence closure over plain labelled graphs.

mod classes;
mod graph;
mod online;
mod partition;
mod signature;
mod single;
mod splitter;
mod table;

pub use classes::Classes;
pub use graph::{Cycle, Graph, Label, Node};
pub use online::{Inconsistent, Mark, OnlineClosure, Refused};
pub use partition::Partition;
pub use single::SingleEquivalence;
