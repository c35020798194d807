//! Congruence closure in O(m) time at worst, when the result has no cycle.
//!
//! Downey, Sethi and Tarjan, "Variations on the Common Subexpression Problem", §3.1 and §3.2. A
//! depth-first search *fixes* classes from the leaves up. Nodes are kept in parts that agree on
//! their fixed successors, and each newly fixed class refines the parts. Nodes that are in one part
//! when their last successor is fixed are congruent, and get an undirected edge, which the search
//! follows to collect a class.
//!
//! With `a = b`, fixing `{a, b}` moves `f(a)` and `f(b)` to one new part, and they are joined.
//!
//! Unlike the paper's, a part is only a number. An unordered node has all its edges at position
//! zero, and moves once for each of them, which compares multisets without sorting.

use super::classes::Classes;
use crate::congruence::graph::{Cycle, Graph, refill};
use crate::congruence::ids::Node;
use crate::congruence::rings::END;
use crate::congruence::signature::Kind;
use cranelift_entity::EntityRef;

/// Finds what follows from equations that make no term equal to a part of itself.
///
/// ```
/// use clif_gvn::congruence::{AcyclicClosure, Terms};
///
/// let mut terms = Terms::default();
/// let [a, b, fa, fb] = ["a", "b", "f(a)", "f(b)"].map(|text| terms.parse(text).unwrap());
/// let mut closure = AcyclicClosure::default();
/// assert!(closure.run(terms.graph(), &[(a, b)])?.same(fa, fb));
/// assert!(closure.run(terms.graph(), &[(a, b), (a, fb)]).is_err());
/// # Ok::<(), clif_gvn::congruence::Cycle>(())
/// ```
#[derive(Debug, Default)]
pub struct AcyclicClosure {
    classes: Classes,
    /// The edges into each node: the user, and the position.
    users: Lists<(Node, u32)>,
    /// The undirected edges at each node.
    equals: Lists<Node>,
    parts: Parts,
    unfixed_successors: Vec<u32>,
    /// The nodes whose last successor was just fixed.
    complete: Vec<Node>,
    visits: Vec<Visit>,
    /// The members found so far of the classes in `frames`.
    open: Vec<Node>,
    frames: Vec<Frame>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Visit {
    New,
    /// In the class of the frame at this depth.
    Open(u32),
    Fixed,
}

/// A class that is being collected.
#[derive(Clone, Copy, Debug)]
struct Frame {
    /// Where its members start in `open`.
    start: u32,
    /// The member being scanned, and how many of its successors have been.
    member: u32,
    position: u32,
}

impl AcyclicClosure {
    /// The finest congruence on `graph` in which the two sides of each equation are equal.
    ///
    /// # Errors
    ///
    /// If contracting each class of that congruence to a point would leave a cycle.
    pub fn run(&mut self, graph: &Graph, equations: &[(Node, Node)]) -> Result<&Classes, Cycle> {
        self.start(graph);
        for &(a, b) in equations {
            self.connect(a, b);
        }
        for node in graph.nodes() {
            if self.visits[node.index()] == Visit::New {
                self.search(graph, node)?;
            }
        }
        Ok(&self.classes)
    }

    fn start(&mut self, graph: &Graph) {
        refill(&mut self.classes.leaders, graph.len(), Node::NONE);
        refill(&mut self.visits, graph.len(), Visit::New);
        self.users.reset(graph.len());
        self.equals.reset(graph.len());
        self.parts.reset(graph.len());
        self.unfixed_successors.clear();
        self.open.clear();
        self.frames.clear();
        for node in graph.nodes() {
            let head = graph.head(node);
            let step = u32::from(head.kind() == Kind::Ordered);
            for (position, successor) in (0..).zip(graph.successors(node)) {
                self.users.push(successor.index(), (node, position * step));
            }
            self.unfixed_successors.push(head.arity() as u32);
            if head.arity() == 0 && head.kind() != Kind::Variable {
                self.complete.push(node);
            }
            self.parts.stage(node, head.label().as_bits());
        }
        self.parts.refine();
        for node in graph.nodes() {
            self.parts.stage(node, graph.head(node).shape());
        }
        self.parts.refine();
        self.connect_complete();
    }

    fn connect(&mut self, a: Node, b: Node) {
        self.equals.push(a.index(), b);
        self.equals.push(b.index(), a);
    }

    fn connect_complete(&mut self) {
        while let Some(node) = self.complete.pop() {
            let first = self.parts.first_to_complete(node);
            if first != node {
                self.connect(node, first);
            }
        }
    }

    fn search(&mut self, graph: &Graph, root: Node) -> Result<(), Cycle> {
        self.open_class(root);
        while let Some(frame) = self.frames.last_mut() {
            let Some(&member) = self.open.get(frame.member as usize) else {
                let start = frame.start as usize;
                self.frames.pop();
                self.fix(start);
                continue;
            };
            if let Some(&node) = graph.successors(member).get(frame.position as usize) {
                frame.position += 1;
                match self.visits[node.index()] {
                    Visit::New => self.open_class(node),
                    Visit::Open(_) => return Err(Cycle { node }),
                    Visit::Fixed => {}
                }
                continue;
            }
            // The successors are fixed, so the member has all the undirected edges it will get.
            (frame.member, frame.position) = (frame.member + 1, 0);
            let here = self.visits[member.index()];
            for node in self.equals.iter(member.index()) {
                if self.visits[node.index()] == Visit::New {
                    self.visits[node.index()] = here;
                    self.open.push(node);
                } else if self.visits[node.index()] != here {
                    return Err(Cycle { node });
                }
            }
        }
        Ok(())
    }

    fn open_class(&mut self, node: Node) {
        let start = self.open.len() as u32;
        self.visits[node.index()] = Visit::Open(self.frames.len() as u32);
        self.open.push(node);
        self.frames.push(Frame {
            start,
            member: start,
            position: 0,
        });
    }

    /// Fixes the class `open[start..]`.
    fn fix(&mut self, start: usize) {
        let lowest = self.open[start..].iter().fold(Node::NONE, |a, &b| a.min(b));
        for member in self.open.drain(start..) {
            self.visits[member.index()] = Visit::Fixed;
            self.classes.leaders[member.index()] = lowest;
            for (user, position) in self.users.iter(member.index()) {
                self.parts.stage(user, position);
                self.unfixed_successors[user.index()] -= 1;
                if self.unfixed_successors[user.index()] == 0 {
                    self.complete.push(user);
                }
            }
        }
        self.parts.refine();
        self.connect_complete();
    }
}

/// A partition of the nodes that can be refined at the cost of the nodes that move.
#[derive(Debug, Default)]
struct Parts {
    part_of: Vec<u32>,
    parts: Vec<Part>,
    /// The nodes to move, by key, and the keys in use. Both are empty after a refinement.
    staged: Lists<Node>,
    keys: Vec<u32>,
}

#[derive(Clone, Copy, Debug)]
struct Part {
    /// The part that was last split from this one, or zero.
    offshoot: u32,
    first_to_complete: Node,
}

impl Parts {
    const FRESH: Part = Part {
        offshoot: 0,
        first_to_complete: Node::NONE,
    };

    fn reset(&mut self, nodes: usize) {
        refill(&mut self.part_of, nodes, 0);
        refill(&mut self.parts, 1, Self::FRESH);
    }

    fn stage(&mut self, node: Node, key: u32) {
        if self.staged.heads.len() <= key as usize {
            self.staged.heads.resize(key as usize + 1, END);
        }
        if self.staged.heads[key as usize] == END {
            self.keys.push(key);
        }
        self.staged.push(key as usize, node);
    }

    /// For each key in turn, splits the nodes staged under it from the rest of their parts.
    fn refine(&mut self) {
        for key in self.keys.drain(..) {
            let first_new = self.parts.len() as u32;
            for node in self.staged.iter(key as usize) {
                let part = self.part_of[node.index()] as usize;
                if self.parts[part].offshoot < first_new {
                    self.parts[part].offshoot = self.parts.len() as u32;
                    self.parts.push(Self::FRESH);
                }
                self.part_of[node.index()] = self.parts[part].offshoot;
            }
            self.staged.heads[key as usize] = END;
        }
        self.staged.cells.clear();
    }

    fn first_to_complete(&mut self, node: Node) -> Node {
        let first = &mut self.parts[self.part_of[node.index()] as usize].first_to_complete;
        if *first == Node::NONE {
            *first = node;
        }
        *first
    }
}

/// Numbered linked lists in one allocation.
#[derive(Debug)]
struct Lists<T> {
    heads: Vec<u32>,
    cells: Vec<(T, u32)>,
}

impl<T> Default for Lists<T> {
    fn default() -> Self {
        let (heads, cells) = (Vec::new(), Vec::new());
        Self { heads, cells }
    }
}

impl<T: Copy> Lists<T> {
    fn reset(&mut self, lists: usize) {
        refill(&mut self.heads, lists, END);
        self.cells.clear();
    }

    fn push(&mut self, list: usize, item: T) {
        let older = std::mem::replace(&mut self.heads[list], self.cells.len() as u32);
        self.cells.push((item, older));
    }

    fn iter(&self, list: usize) -> impl Iterator<Item = T> {
        let cell = |index: u32| self.cells.get(index as usize);
        std::iter::successors(cell(self.heads[list]), move |last| cell(last.1)).map(|cell| cell.0)
    }
}
