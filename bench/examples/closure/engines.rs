//! The ways to close a [`Problem`]. Each builds its own graph, applies the equations, and closes.

use crate::problems::Problem;
use clif_gvn::congruence::{Closure, Collection, Graph, Label, Node, OnlineClosure};
use egg::{EGraph, Id, Language};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Engine {
    Closure,
    Online,
    Collection,
    Ordered,
    Egg,
    /// Only reads the problem: the baseline for instruction counts.
    Nothing,
}

/// From the place of a term to a number for its class.
pub type Find = Box<dyn Fn(u32) -> u32>;

impl Engine {
    /// The terms of a problem are distinct, so every engine numbers them by their places.
    pub fn solve(self, problem: &Problem) -> Find {
        let node = Node::from_u32;
        let equations = problem.equations.iter().map(|&[a, b]| (node(a), node(b)));
        match self {
            Self::Closure | Self::Ordered => {
                let mut graph = Graph::default();
                build(problem, |label, successors| graph.add(label, successors));
                let mut closure = match self {
                    Self::Ordered => Closure::ordered(),
                    _ => Closure::default(),
                };
                let classes = closure.run(&graph, &Vec::from_iter(equations)).clone();
                Box::new(move |at| classes.find(node(at)).as_u32())
            }
            Self::Online => {
                let mut facts = OnlineClosure::default();
                build(problem, |label, successors| facts.add(label, successors));
                for (a, b) in equations {
                    facts
                        .assert_equal(a, b)
                        .expect("no inequality was asserted");
                }
                Box::new(move |at| facts.find(node(at)).as_u32())
            }
            Self::Collection => {
                let mut sets = Collection::default();
                build(problem, |label, successors| sets.add(label, successors));
                for (a, b) in equations {
                    sets.substitute(a, b);
                }
                sets.normalize();
                Box::new(move |at| sets.find(node(at)).as_u32())
            }
            Self::Egg => solve_with_egg(problem),
            Self::Nothing => Box::new(|at| at),
        }
    }
}

fn build(problem: &Problem, mut add: impl FnMut(Label, &[Node]) -> Node) {
    for &[operator, arity, a, b] in &problem.terms {
        add(
            Label::from_u32(operator),
            &[a, b].map(Node::from_u32)[..arity as usize],
        );
    }
}

/// Egg at its best: nodes of 12 bytes that own no heap, no explanations, and a single rebuild.
fn solve_with_egg(problem: &Problem) -> Find {
    let id = |at: u32| Id::from(at as usize);
    let mut egraph = EGraph::<Application, ()>::default();
    for &[operator, arity, a, b] in &problem.terms {
        let (head, arguments) = ((operator as u16, arity as u16), [id(a), id(b)]);
        egraph.add(Application { head, arguments });
    }
    for &[a, b] in &problem.equations {
        egraph.union(id(a), id(b));
    }
    egraph.rebuild();
    Box::new(move |at| usize::from(egraph.find(id(at))) as u32)
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Application {
    /// The operator and its arity.
    head: (u16, u16),
    arguments: [Id; 2],
}

impl Language for Application {
    type Discriminant = (u16, u16);

    fn discriminant(&self) -> Self::Discriminant {
        self.head
    }

    fn matches(&self, other: &Self) -> bool {
        self.head == other.head
    }

    fn children(&self) -> &[Id] {
        &self.arguments[..self.head.1 as usize]
    }

    fn children_mut(&mut self) -> &mut [Id] {
        &mut self.arguments[..self.head.1 as usize]
    }
}
