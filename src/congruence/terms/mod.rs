//! The term builder: a graph with names, in which identical terms are one node.

mod parse;
mod print;

pub use parse::ParseError;

use super::graph::Graph;
use super::ids::{Label, Node};
use super::signature::{Key, Kind, Signature};
use super::table::SignatureTable;
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;
use std::collections::hash_map::Entry;
use std::fmt;

/// The names that have a syntax of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Operator {
    // From the loosest binding to the tightest.
    Or,
    And,
    Not,
    Equal,
}

impl Operator {
    const ALL: [Self; 4] = [Self::Or, Self::And, Self::Not, Self::Equal];

    fn name(self) -> &'static str {
        match self {
            Self::Or => "|",
            Self::And => "&",
            Self::Not => "!",
            Self::Equal => "=",
        }
    }
}

#[derive(Clone, Debug)]
struct Symbol {
    name: Box<str>,
    kind: Kind,
}

/// Builds terms and formulas, by calls or from text. Identical terms get the same [`Node`].
///
/// A formula is a term too: the names `&` and `|` (of any arity), `!` and `=` are the connectives
/// and equality. Only [`Solver`](super::Solver) gives them that meaning.
///
/// ```
/// use clif_gvn::congruence::Terms;
///
/// let mut terms = Terms::with_commutative(&["plus"]);
/// let (a, b) = (terms.apply("a", &[]), terms.apply("b", &[]));
/// let sum = terms.apply("plus", &[a, b]);
/// assert_eq!(terms.parse("plus(b, a)")?, sum);
/// assert_eq!(terms.display(sum).to_string(), "plus(a, b)");
/// # Ok::<(), clif_gvn::congruence::ParseError>(())
/// ```
#[derive(Clone, Debug)]
pub struct Terms {
    graph: Graph,
    table: SignatureTable,
    /// By label. The first ones are the [`Operator`]s.
    symbols: Vec<Symbol>,
    labels: FxHashMap<Box<str>, Label>,
    variables: FxHashMap<Label, Node>,
    variable_names: FxHashMap<Node, Label>,
}

impl Default for Terms {
    fn default() -> Self {
        Self::with_commutative(&[])
    }
}

impl Terms {
    /// A builder in which the arguments of the functions with these names are unordered.
    pub fn with_commutative(names: &[&str]) -> Self {
        let mut terms = Self {
            graph: Graph::default(),
            table: SignatureTable::default(),
            symbols: Vec::new(),
            labels: FxHashMap::default(),
            variables: FxHashMap::default(),
            variable_names: FxHashMap::default(),
        };
        for operator in Operator::ALL {
            terms.label(operator.name());
        }
        for name in names {
            let label = terms.label(name);
            terms.symbols[label.index()].kind = Kind::Unordered;
        }
        terms
    }

    /// The graph of all terms built so far. Arguments come before the terms that use them.
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// The label that stands for `name` in the graph.
    pub fn label(&mut self, name: &str) -> Label {
        if let Some(&label) = self.labels.get(name) {
            return label;
        }
        let label = Label::new(self.symbols.len());
        self.labels.insert(name.into(), label);
        self.symbols.push(Symbol {
            name: name.into(),
            kind: Kind::Ordered,
        });
        label
    }

    /// The name of the function, constant or variable at the top of `term`.
    pub fn name(&self, term: Node) -> &str {
        let label = self.graph.label(term);
        let label = label.unwrap_or_else(|| self.variable_names[&term]);
        &self.symbols[label.index()].name
    }

    /// The term `name(arguments)`, or the constant `name` if there are none. Functions that have
    /// one name and different arities are unrelated.
    pub fn apply(&mut self, name: &str, arguments: &[Node]) -> Node {
        let label = self.label(name);
        let kind = self.symbols[label.index()].kind;
        self.intern(Signature::new(kind, label, arguments))
    }

    /// The variable `?name`. Unification and axioms substitute for it; all else takes it for a
    /// constant.
    pub fn variable(&mut self, name: &str) -> Node {
        let label = self.label(name);
        let entry = self.variables.entry(label);
        let node = *entry.or_insert_with(|| self.graph.add_variable());
        self.variable_names.insert(node, label);
        node
    }

    /// Reads a term or a formula, such as `f(a, ?x)` or `a = b & !(p | f(a) != c)`.
    ///
    /// A name is made of letters, digits, `_`, `'` and `.`. From the tightest binding to the
    /// loosest, the operators are `=` and `!=`, then `!`, `&` and `|`.
    ///
    /// # Errors
    ///
    /// With the column and the cause, if `text` is anything else.
    pub fn parse(&mut self, text: &str) -> Result<Node, ParseError> {
        parse::parse(self, text)
    }

    /// Shows `term` as [`parse`](Self::parse) reads it. A shared subterm is written at each use.
    pub fn display(&self, term: Node) -> impl fmt::Display {
        fmt::from_fn(move |f| print::print(self, term, f))
    }

    /// The operator at the top of `term`, if it has a number of operands that it can take.
    pub(super) fn operator(&self, term: Node) -> Option<Operator> {
        let operator = *Operator::ALL.get(self.graph.label(term)?.index())?;
        match (operator, self.graph.head(term).arity()) {
            (Operator::Or | Operator::And, _) | (Operator::Not, 1) | (Operator::Equal, 2) => {
                Some(operator)
            }
            _ => None,
        }
    }

    fn intern(&mut self, signature: Signature<'_>) -> Node {
        let hash = signature.hash(|node| node);
        let matches = |other| signature.matches(self.graph.signature(other), |node| node);
        self.table.find(hash, matches).unwrap_or_else(|| {
            let node = self.graph.push(signature);
            self.table.push(hash, node);
            node
        })
    }

    /// Computes a value for each subterm of `root` that `memo` lacks, from those of its arguments.
    pub(super) fn fold<T: Copy>(
        &self,
        root: Node,
        memo: &mut FxHashMap<Node, T>,
        combine: impl FnMut(Node, &[T]) -> T,
    ) -> T {
        fold(root, memo, |node| self.graph.successors(node), combine)
    }

    /// Builds the term that `root` unfolds to, or `None` if it is infinite. `unfold` gives the head
    /// of a node with the nodes to unfold below it, or else a finished term.
    pub(super) fn rebuild(
        &mut self,
        root: Node,
        mut unfold: impl FnMut(&Self, Node) -> Result<Key, Node>,
    ) -> Option<Node> {
        // `None` marks the nodes on the path to the present one.
        let mut built: FxHashMap<Node, Option<Node>> = FxHashMap::default();
        let mut tasks: Vec<(Node, Option<Key>)> = vec![(root, None)];
        while let Some((node, unfolded)) = tasks.pop() {
            if let Some((head, mut below)) = unfolded {
                for node in &mut below {
                    *node = built[node]?;
                }
                let successors = &below;
                built.insert(node, Some(self.intern(Signature { head, successors })));
            } else if let Entry::Vacant(entry) = built.entry(node) {
                let unfolded = unfold(self, node);
                entry.insert(unfolded.as_ref().err().copied());
                if let Ok((head, below)) = unfolded {
                    tasks.push((node, Some((head, below.clone()))));
                    tasks.extend(below.into_iter().map(|node| (node, None)));
                }
            }
        }
        built[&root]
    }
}

/// [`Terms::fold`], over the acyclic graph that `below` describes.
pub(super) fn fold<'a, T: Copy>(
    root: Node,
    memo: &mut FxHashMap<Node, T>,
    below: impl Fn(Node) -> &'a [Node],
    mut combine: impl FnMut(Node, &[T]) -> T,
) -> T {
    if let Some(&value) = memo.get(&root) {
        return value;
    }
    let mut values = Vec::new();
    // Each open node, with the place in `values` where those of its arguments start.
    let mut path = vec![(root, 0)];
    while let Some(&(node, start)) = path.last() {
        if let Some(&next) = below(node).get(values.len() - start) {
            match memo.get(&next) {
                Some(&value) => values.push(value),
                None => path.push((next, values.len())),
            }
        } else {
            let value = combine(node, &values[start..]);
            memo.insert(node, value);
            values.truncate(start);
            values.push(value);
            path.pop();
        }
    }
    values[0]
}
