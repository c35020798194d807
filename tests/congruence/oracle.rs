//! Random graphs, and the naive fixpoint of Downey, Sethi and Tarjan §2.1.

use clif_gvn::congruence::{Graph, Label, Node, Terms};
use fastrand::Rng;

pub fn node(index: usize) -> Node {
    Node::from_u32(index as u32)
}

pub fn index(node: Node) -> usize {
    node.as_u32() as usize
}

/// A node, described without the library.
#[derive(Clone, Debug, PartialEq)]
pub enum Spec {
    Variable,
    Constant(u32),
    Apply {
        label: u32,
        ordered: bool,
        successors: Vec<usize>,
    },
}

impl Spec {
    /// A node with successors below `limit`, from so few choices that congruences are common.
    pub fn random(rng: &mut Rng, limit: usize) -> Self {
        if limit == 0 || rng.u8(..8) == 0 {
            return Self::Variable;
        }
        let arity = [0, 1, 1, 1, 2, 2, 2, 3, 3, 4][rng.usize(..10)];
        let window = [2, 3, limit][rng.usize(..3)].min(limit);
        let start = if rng.bool() { 0 } else { limit - window };
        Self::Apply {
            label: rng.u32(..4) / 3,
            ordered: rng.u8(..3) > 0,
            successors: (0..arity).map(|_| start + rng.usize(..window)).collect(),
        }
    }

    pub fn successors(&self) -> &[usize] {
        match self {
            Self::Apply { successors, .. } => successors,
            _ => &[],
        }
    }

    /// The same node with each successor replaced, and sorted if unordered.
    pub fn signature(&self, classes: &[usize]) -> Self {
        let mut signature = self.clone();
        if let Self::Apply {
            ordered,
            successors,
            ..
        } = &mut signature
        {
            successors.iter_mut().for_each(|s| *s = classes[*s]);
            if !*ordered {
                successors.sort_unstable();
            }
        }
        signature
    }
}

/// An acyclic graph. One in three has its nodes shuffled, so that edges also lead forward.
pub fn random_dag(rng: &mut Rng) -> Vec<Spec> {
    let len = rng.usize(1..40);
    let specs: Vec<_> = (0..len).map(|limit| Spec::random(rng, limit)).collect();
    if rng.u8(..3) > 0 {
        return specs;
    }
    let mut places: Vec<_> = (0..len).collect();
    rng.shuffle(&mut places[1..]);
    let mut shuffled = specs.clone();
    for (spec, &place) in specs.iter().zip(&places) {
        shuffled[place] = spec.signature(&places);
    }
    shuffled
}

/// The graph of `specs`, whose first node must be a leaf.
pub fn build(specs: &[Spec]) -> Graph {
    let mut graph = Graph::default();
    for spec in specs {
        let blanks = vec![node(0); spec.successors().len()];
        match *spec {
            Spec::Apply { label, ordered, .. } if ordered => {
                graph.add(Label::from_u32(label), &blanks)
            }
            Spec::Apply { label, .. } => graph.add_unordered(Label::from_u32(label), &blanks),
            _ => graph.add_variable(),
        };
    }
    for (user, spec) in specs.iter().enumerate() {
        for (position, &successor) in spec.successors().iter().enumerate() {
            graph.set_successor(node(user), position, node(successor));
        }
    }
    graph
}

/// Joins two classes under the lower name, and returns whether they were distinct.
pub fn join(classes: &mut [usize], a: usize, b: usize) -> bool {
    let (low, high) = (classes[a].min(classes[b]), classes[a].max(classes[b]));
    for class in classes.iter_mut().filter(|class| **class == high) {
        *class = low;
    }
    low != high
}

/// For each node, the lowest node that the equations make it equal to.
pub fn closure(specs: &[Spec], equations: &[(usize, usize)]) -> Vec<usize> {
    let mut classes: Vec<_> = (0..specs.len()).collect();
    for &(a, b) in equations {
        join(&mut classes, a, b);
    }
    loop {
        let signatures: Vec<_> = specs.iter().map(|spec| spec.signature(&classes)).collect();
        let mut changed = false;
        for (a, signature) in signatures.iter().enumerate() {
            let twin = signatures[..a].iter().position(|other| other == signature);
            if let Some(b) = twin.filter(|_| *signature != Spec::Variable) {
                changed |= join(&mut classes, a, b);
            }
        }
        if !changed {
            return classes;
        }
    }
}

/// Up to `most` pairs of nodes.
pub fn random_equations(rng: &mut Rng, len: usize, most: usize) -> Vec<(usize, usize)> {
    let pairs = 0..rng.usize(..=most);
    pairs
        .map(|_| (rng.usize(..len), rng.usize(..len)))
        .collect()
}

pub fn nodes(equations: &[(usize, usize)]) -> Vec<(Node, Node)> {
    equations.iter().map(|&(a, b)| (node(a), node(b))).collect()
}

/// The builder for [`random_term`].
pub fn new_terms() -> Terms {
    Terms::with_commutative(&["plus"])
}

/// A term over the leaves `a`, `b` and `?x`, and the given names with their arities.
pub fn random_term(
    rng: &mut Rng,
    terms: &mut Terms,
    functions: &[(&str, usize)],
    depth: u32,
) -> Node {
    if depth == 0 || rng.u8(..3) == 0 {
        return terms.parse(["a", "b", "?x"][rng.usize(..3)]).unwrap();
    }
    let (name, arity) = functions[rng.usize(..functions.len())];
    let arguments = (0..arity).map(|_| random_term(rng, terms, functions, depth - 1));
    let arguments: Vec<_> = arguments.collect();
    terms.apply(name, &arguments)
}

pub const FUNCTIONS: &[(&str, usize)] = &[
    ("f", 1),
    ("f", 1),
    ("g", 2),
    ("plus", 2),
    ("plus", 3),
    ("h", 3),
];

/// The graph of a builder from [`new_terms`].
pub fn specs_of(terms: &Terms) -> Vec<Spec> {
    let graph = terms.graph();
    let spec = |term| match graph.label(term) {
        None => Spec::Variable,
        Some(label) => Spec::Apply {
            label: label.as_u32(),
            ordered: terms.name(term) != "plus",
            successors: graph.successors(term).iter().map(|&s| index(s)).collect(),
        },
    };
    graph.nodes().map(spec).collect()
}

/// Whether a path leads from the class of `start` back to it.
pub fn is_on_cycle(specs: &[Spec], classes: &[usize], start: usize) -> bool {
    let mut reached = vec![false; specs.len()];
    let mut pending = vec![classes[start]];
    while let Some(class) = pending.pop() {
        let members = specs.iter().zip(classes).filter(|(_, of)| **of == class);
        for &successor in members.flat_map(|(spec, _)| spec.successors()) {
            if !std::mem::replace(&mut reached[classes[successor]], true) {
                pending.push(classes[successor]);
            }
        }
    }
    reached[classes[start]]
}
