//! Unification, the dual of congruence closure, in O(m α(m)) time.
//!
//! Downey, Sethi and Tarjan, "Variations on the Common Subexpression Problem", §4.2. Equal
//! successors make nodes congruent; here equal nodes make their successors equal. Each class keeps
//! one member that is not a variable, and merging two classes equates the successors of those two.
//!
//! `f(?x, b) = f(a, ?y)` gives `?x = a` and `?y = b`. `f(?x) = g(?x)` is a clash, and `?x = f(?x)`
//! a cycle.

use super::classes::Classes;
use crate::congruence::graph::{BottomUp, Graph};
use crate::congruence::ids::Node;
use crate::congruence::signature::Kind;
use crate::congruence::terms::Terms;
use cranelift_entity::EntityRef;
use std::fmt;

/// Why equations have no most general unifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoUnifier {
    /// These two nodes would have to be equal, but differ in label, arity or orderedness.
    Clash(Node, Node),
    /// This node would have to contain itself.
    Cycle(Node),
    /// These two unordered nodes would have to be equal. Pairing their successors is NP-hard, and
    /// no one pairing need be the most general, so it is not tried.
    Unordered(Node, Node),
}

impl fmt::Display for NoUnifier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Clash(a, b) => write!(f, "nodes {a} and {b} have different operators"),
            Self::Cycle(node) => write!(f, "node {node} would contain itself"),
            Self::Unordered(a, b) => write!(f, "nodes {a} and {b} have unordered successors"),
        }
    }
}

impl std::error::Error for NoUnifier {}

/// A most general substitution for the variables of a graph. See [`unify`].
#[derive(Clone, Debug)]
pub struct Unifier {
    classes: Classes,
    bindings: Vec<Node>,
}

impl Unifier {
    /// The nodes that the equations force to be equal.
    pub fn classes(&self) -> &Classes {
        &self.classes
    }

    /// One member for the whole class of `node`: a variable only if all its members are.
    pub fn binding(&self, node: Node) -> Node {
        self.bindings[node.index()]
    }

    /// The term that the substitution makes of `term`, or `None` if that is infinite, which only
    /// a unifier from [`unify_cyclic`] can cause. `terms` must be what was unified.
    pub fn apply(&self, terms: &mut Terms, term: Node) -> Option<Node> {
        let binding = |node: Node| self.bindings.get(node.index()).copied().unwrap_or(node);
        terms.rebuild(term, |terms, node| {
            let node = binding(node);
            let signature = terms.graph().signature(node);
            match signature.head.kind() {
                Kind::Variable => Err(node),
                _ => Ok(signature.key(binding)),
            }
        })
    }
}

/// Finds the most general way to make the sides of each equation identical finite terms.
///
/// # Errors
///
/// With the clash or the cycle, if there is no way.
///
/// ```
/// use clif_gvn::congruence::{Terms, unify};
///
/// let mut terms = Terms::default();
/// let (a, b) = (terms.parse("f(?x, g(?x))")?, terms.parse("f(h(?z), ?y)")?);
/// let unifier = unify(terms.graph(), &[(a, b)])?;
/// let x = terms.parse("?x")?;
/// assert_eq!(terms.display(unifier.binding(x)).to_string(), "h(?z)");
/// let both = unifier.apply(&mut terms, a).unwrap();
/// assert_eq!(terms.display(both).to_string(), "f(h(?z), g(h(?z)))");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn unify(graph: &Graph, equations: &[(Node, Node)]) -> Result<Unifier, NoUnifier> {
    let unifier = unify_cyclic(graph, equations)?;
    let mut bound = graph.clone();
    for node in graph.nodes() {
        for (position, &successor) in graph.successors(node).iter().enumerate() {
            bound.set_successor(node, position, unifier.binding(successor));
        }
    }
    match BottomUp::default().run(&bound) {
        Ok(_) => Ok(unifier),
        Err(cycle) => Err(NoUnifier::Cycle(cycle.node)),
    }
}

/// Like [`unify`], but terms may be infinite. This also tests finite automata for equivalence.
///
/// # Errors
///
/// With the clash, if there is no unifier.
///
/// ```
/// use clif_gvn::congruence::{NoUnifier, Terms, unify, unify_cyclic};
///
/// let mut terms = Terms::default();
/// let equation = (terms.parse("?x")?, terms.parse("f(?x)")?);
/// assert!(unify_cyclic(terms.graph(), &[equation]).is_ok());
/// assert!(matches!(unify(terms.graph(), &[equation]), Err(NoUnifier::Cycle(_))));
/// # Ok::<(), clif_gvn::congruence::ParseError>(())
/// ```
pub fn unify_cyclic(graph: &Graph, equations: &[(Node, Node)]) -> Result<Unifier, NoUnifier> {
    let mut parents: Vec<Node> = graph.nodes().collect();
    let mut bindings = parents.clone();
    let mut sizes = vec![1u32; graph.len()];
    let mut pending = equations.to_vec();
    while let Some((a, b)) = pending.pop() {
        let (mut light, mut heavy) = (find(&mut parents, a), find(&mut parents, b));
        if light == heavy {
            continue;
        }
        let (a, b) = (bindings[light.index()], bindings[heavy.index()]);
        let (of_a, of_b) = (graph.head(a), graph.head(b));
        let binding = match (of_a.kind(), of_b.kind()) {
            (Kind::Variable, _) => b,
            (_, Kind::Variable) => a,
            _ if of_a != of_b => return Err(NoUnifier::Clash(a, b)),
            (Kind::Unordered, _) if of_a.arity() > 1 => return Err(NoUnifier::Unordered(a, b)),
            _ => {
                let pairs = graph.successors(a).iter().zip(graph.successors(b));
                pending.extend(pairs.map(|(&a, &b)| (a, b)));
                a
            }
        };
        if sizes[light.index()] > sizes[heavy.index()] {
            (light, heavy) = (heavy, light);
        }
        parents[light.index()] = heavy;
        sizes[heavy.index()] += sizes[light.index()];
        bindings[heavy.index()] = binding;
    }
    let leaders: Vec<_> = graph.nodes().map(|node| find(&mut parents, node)).collect();
    let bindings = leaders.iter().map(|root| bindings[root.index()]).collect();
    let mut classes = Classes { leaders };
    classes.elect_lowest(&mut parents);
    Ok(Unifier { classes, bindings })
}

/// The root above `node`. Halves the path on the way.
fn find(parents: &mut [Node], mut node: Node) -> Node {
    while parents[node.index()] != node {
        let grandparent = parents[parents[node.index()].index()];
        parents[node.index()] = grandparent;
        node = grandparent;
    }
    node
}
