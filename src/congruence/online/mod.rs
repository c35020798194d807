//! Equalities and inequalities taken one at a time, with undo.
//!
//! Downey, Samet and Sethi, "Off-line and On-line Algorithms for Deducing Equalities", §6 and
//! Appendix A, with the smaller-half rule of their §4. A merge renames the lighter class, where
//! weight counts members, uses and inequalities, and looks up the new signatures of its users.
//! With bounded arity, any run of assertions over m edges takes O(m log m) expected time. Every
//! change is logged, so undoing costs what doing did.
//!
//! Given `f(a) != f(b)`, merging `a` with `b` gives `f(a)` the signature of `f(b)`; merging those
//! two meets the inequality; so the first merge is undone, and `a != b` has been proved.

mod errors;
mod proof;

pub use errors::{Inconsistent, Refused};
pub(super) use proof::ProvingClosure;

use super::graph::Graph;
use super::ids::{Label, Node};
use super::rings::{END, Link, Rings};
use super::signature::{Kind, Signature};
use super::table::SignatureTable;
use cranelift_entity::packed_option::PackedOption;

/// A state to which [`OnlineClosure::undo`] can return. Undoing past a mark spends it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark(usize);

/// What keeps a node apart from others.
#[derive(Clone, Copy, Debug)]
struct Apart {
    /// The newest inequality that names this node.
    inequalities: u32,
    /// At a root: the constant in the class.
    constant: PackedOption<Label>,
}

#[derive(Clone, Copy, Debug)]
struct Merge {
    /// The root that lost its name, and the one that kept it.
    light: Node,
    heavy: Node,
    /// The nodes that were asserted equal or found congruent: the one in `light` comes first.
    pair: (Node, Node),
    /// The size of the signature table before the merge.
    signatures: u32,
}

#[derive(Clone, Copy, Debug)]
enum Change {
    /// A node that is not in the signature table.
    Node,
    EnteredNode,
    Merge,
    Inequality,
}

/// A congruence closure that grows by nodes, equalities and inequalities, and can go back.
///
/// ```
/// use clif_gvn::congruence::{Label, OnlineClosure};
///
/// let f = Label::from_u32(0);
/// let mut facts = OnlineClosure::default();
/// let (a, b) = (facts.add_variable(), facts.add_variable());
/// let (fa, fb) = (facts.add(f, &[a]), facts.add(f, &[b]));
///
/// let before = facts.mark();
/// facts.assert_equal(a, b)?;
/// assert!(facts.are_equal(fa, fb));
///
/// facts.undo(before);
/// facts.assert_unequal(fa, fb)?;
/// assert!(facts.are_unequal(a, b));
/// # Ok::<(), clif_gvn::congruence::Inconsistent>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct OnlineClosure {
    graph: Graph,
    rings: Rings<Apart>,
    /// Two cells for each inequality.
    inequalities: Vec<Link>,
    table: SignatureTable,
    merges: Vec<Merge>,
    trail: Vec<Change>,
    /// Congruent pairs that are still to be merged. A pair that meets an inequality is left last.
    pending: Vec<(Node, Node)>,
}

impl OnlineClosure {
    /// Removes every node and assertion, and keeps the allocations.
    pub fn clear(&mut self) {
        self.graph.clear();
        self.rings.clear();
        self.inequalities.clear();
        self.table.reset(0);
        self.merges.clear();
        self.trail.clear();
    }

    /// The number of nodes.
    #[inline]
    pub fn len(&self) -> usize {
        self.graph.len()
    }

    /// Whether there are no nodes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.graph.is_empty()
    }

    /// The nodes, with their labels and successors.
    #[inline]
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Adds a leaf about which nothing is known.
    #[inline]
    pub fn add_variable(&mut self) -> Node {
        self.trail.push(Change::Node);
        self.push(Signature::VARIABLE)
    }

    /// A node for `label` applied to `successors`: a congruent one if there is one, else a new one.
    pub fn add(&mut self, label: Label, successors: &[Node]) -> Node {
        self.intern(Signature::new(Kind::Ordered, label, successors))
    }

    /// Like [`add`](Self::add), but the order of the successors does not matter.
    pub fn add_unordered(&mut self, label: Label, successors: &[Node]) -> Node {
        self.intern(Signature::new(Kind::Unordered, label, successors))
    }

    /// The leaf for the constant `label`. It is unequal to every other constant.
    ///
    /// ```
    /// use clif_gvn::congruence::{Label, OnlineClosure};
    ///
    /// let mut facts = OnlineClosure::default();
    /// let x = facts.add_variable();
    /// let [zero, one] = [0, 1].map(|n| facts.add_constant(Label::from_u32(n)));
    /// facts.assert_equal(x, one)?;
    /// assert_eq!(facts.constant(x), Some(Label::from_u32(1)));
    /// assert_eq!(facts.members(x).collect::<Vec<_>>(), [x, one]);
    /// assert!(facts.assert_equal(x, zero).is_err());
    /// # Ok::<(), clif_gvn::congruence::Inconsistent>(())
    /// ```
    pub fn add_constant(&mut self, label: Label) -> Node {
        self.intern(Signature::new(Kind::Constant, label, &[]))
    }

    /// The constant that `node` equals, if any.
    #[inline]
    pub fn constant(&self, node: Node) -> Option<Label> {
        self.rings[self.find(node)].constant.expand()
    }

    /// The member that names the class of `node`, in constant time. A merge may change it.
    #[inline]
    pub fn find(&self, node: Node) -> Node {
        self.rings.find(node)
    }

    /// The members of the class of `node`, starting with `node`.
    #[inline]
    pub fn members(&self, node: Node) -> impl Iterator<Item = Node> {
        self.rings.members(node)
    }

    /// Whether `a = b` follows from the assertions.
    #[inline]
    pub fn are_equal(&self, a: Node, b: Node) -> bool {
        self.find(a) == self.find(b)
    }

    /// Whether `a != b` follows from the assertions. Tries `a = b`, then undoes it.
    pub fn are_unequal(&mut self, a: Node, b: Node) -> bool {
        self.are_unequal_within(a, b, usize::MAX) == Some(true)
    }

    /// Like [`are_unequal`](Self::are_unequal), but `None` if that takes more than `steps`.
    pub fn are_unequal_within(&mut self, a: Node, b: Node, steps: usize) -> Option<bool> {
        let before = self.mark();
        let outcome = self.propagate(a, b, steps);
        self.undo(before);
        match outcome {
            Ok(()) => Some(false),
            Err(Refused::Inconsistent) => Some(true),
            Err(Refused::OverBudget) => None,
        }
    }

    /// Asserts `a = b`, and returns whether that is news.
    ///
    /// # Errors
    ///
    /// If `a != b` follows from the earlier assertions. Nothing has changed then.
    #[inline]
    pub fn assert_equal(&mut self, a: Node, b: Node) -> Result<bool, Inconsistent> {
        self.assert_equal_within(a, b, usize::MAX)
            .map_err(|_| Inconsistent)
    }

    /// Like [`assert_equal`](Self::assert_equal), within a budget. Each merge takes a step for
    /// every member, use and inequality of the lighter class.
    ///
    /// # Errors
    ///
    /// If the equality is inconsistent or takes more than `steps`. Nothing has changed then.
    ///
    /// ```
    /// use clif_gvn::congruence::{Label, OnlineClosure, Refused};
    ///
    /// let mut facts = OnlineClosure::default();
    /// let (a, b) = (facts.add_variable(), facts.add_variable());
    /// let [fa, fb] = [a, b].map(|node| facts.add(Label::from_u32(0), &[node]));
    /// assert_eq!(facts.are_unequal_within(a, b, 1), None);
    /// assert_eq!(facts.assert_equal_within(a, b, 1), Err(Refused::OverBudget));
    /// assert!(!facts.are_equal(a, b));
    /// assert_eq!(facts.assert_equal_within(a, b, 10), Ok(true));
    /// assert!(facts.are_equal(fa, fb));
    /// ```
    #[inline]
    pub fn assert_equal_within(&mut self, a: Node, b: Node, steps: usize) -> Result<bool, Refused> {
        let before = self.mark();
        self.propagate(a, b, steps)
            .inspect_err(|_| self.undo(before))?;
        Ok(self.mark() != before)
    }

    /// Asserts `a != b`, in constant time.
    ///
    /// # Errors
    ///
    /// If `a = b` follows from the earlier assertions. Nothing has changed then.
    pub fn assert_unequal(&mut self, a: Node, b: Node) -> Result<(), Inconsistent> {
        if self.are_equal(a, b) {
            return Err(Inconsistent);
        }
        for (this, node) in [(a, b), (b, a)] {
            let cell = self.inequalities.len() as u32;
            let older = std::mem::replace(&mut self.rings[this].inequalities, cell);
            self.inequalities.push(Link { node, older });
            *self.rings.weight_mut(this) += 1;
        }
        self.trail.push(Change::Inequality);
        Ok(())
    }

    /// The present state, for [`undo`](Self::undo).
    #[inline]
    pub fn mark(&self) -> Mark {
        Mark(self.trail.len())
    }

    /// Takes back every node and assertion since `mark`, at the cost of making them.
    #[inline]
    pub fn undo(&mut self, mark: Mark) {
        if self.trail.len() > mark.0 {
            self.unwind(mark.0);
        }
    }

    #[inline(always)]
    fn intern(&mut self, signature: Signature<'_>) -> Node {
        match look_up(&self.graph, &self.rings, &self.table, signature) {
            (_, Some(twin)) => twin,
            (hash, None) => {
                let node = self.push(signature);
                self.table.push(hash, node);
                self.trail.push(Change::EnteredNode);
                node
            }
        }
    }

    /// Adds a node even if there is a congruent one, and then merges the two.
    fn add_anew(&mut self, signature: Signature<'_>) -> Node {
        if signature.head.kind() == Kind::Variable {
            return self.add_variable();
        }
        let len = self.len();
        let twin = self.intern(signature);
        if self.len() > len {
            return twin;
        }
        let node = self.push(signature);
        self.trail.push(Change::Node);
        self.merge(node, self.find(twin), (node, twin));
        node
    }

    /// Adds a node in a class of its own.
    #[inline(always)]
    fn push(&mut self, signature: Signature<'_>) -> Node {
        let node = self.graph.push(signature);
        let is_constant = signature.head.kind() == Kind::Constant;
        self.rings.push(Apart {
            inequalities: END,
            constant: is_constant.then_some(signature.head.label()).into(),
        });
        self.rings.add_uses(node, signature.successors);
        node
    }

    /// Merges `a` with `b`, and all that this makes congruent. On failure the caller must undo.
    fn propagate(&mut self, mut a: Node, mut b: Node, mut steps: usize) -> Result<(), Refused> {
        self.pending.clear();
        loop {
            let (mut light, mut heavy) = (self.find(a), self.find(b));
            if light != heavy {
                if self.rings.weight(light) > self.rings.weight(heavy) {
                    (light, heavy, a, b) = (heavy, light, b, a);
                }
                if self.rings[light].constant.is_some() && self.rings[heavy].constant.is_some() {
                    return Err(Refused::Inconsistent);
                }
                let cost = self.rings.weight(light) as usize;
                steps = steps.checked_sub(cost).ok_or(Refused::OverBudget)?;
                // An inequality would have added to the weight.
                if cost > 1 && self.stated_inequality(light, heavy).is_some() {
                    self.pending.push((a, b));
                    return Err(Refused::Inconsistent);
                }
                self.merge(light, heavy, (a, b));
            }
            match self.pending.pop() {
                Some(pair) => (a, b) = pair,
                None => return Ok(()),
            }
        }
    }

    /// The cell of an inequality that leads from the class of `light` to the root `heavy`.
    #[inline(always)]
    fn stated_inequality(&self, light: Node, heavy: Node) -> Option<usize> {
        self.members(light).find_map(|member| {
            let mut cell = self.rings[member].inequalities as usize;
            loop {
                let link = self.inequalities.get(cell)?;
                if self.find(link.node) == heavy {
                    return Some(cell);
                }
                cell = link.older as usize;
            }
        })
    }

    #[inline(always)]
    fn merge(&mut self, light: Node, heavy: Node, pair: (Node, Node)) {
        self.merges.push(Merge {
            light,
            heavy,
            pair,
            signatures: self.table.len() as u32,
        });
        self.trail.push(Change::Merge);
        if self.rings[light].constant.is_some() {
            self.rings[heavy].constant = self.rings[light].constant;
        }
        self.rings.join(light, heavy, |rings, user| {
            match look_up(&self.graph, rings, &self.table, self.graph.signature(user)) {
                (_, Some(twin)) if rings.find(user) == rings.find(twin) => {}
                (_, Some(twin)) => self.pending.push((user, twin)),
                (hash, None) => self.table.push(hash, user),
            }
        });
    }

    fn unwind(&mut self, len: usize) {
        for index in (len..self.trail.len()).rev() {
            match self.trail[index] {
                Change::Node => self.undo_node(),
                Change::EnteredNode => {
                    self.table.pop();
                    self.undo_node();
                }
                Change::Merge => self.undo_merge(),
                Change::Inequality => self.undo_inequality(),
            }
        }
        self.trail.truncate(len);
    }

    #[inline(always)]
    fn undo_node(&mut self) {
        let newest = Node::at(self.len() - 1);
        self.rings.pop(self.graph.successors(newest));
        self.graph.pop();
    }

    #[inline]
    fn undo_merge(&mut self) {
        let Some(merge) = self.merges.pop() else {
            return;
        };
        while self.table.len() > merge.signatures as usize {
            self.table.pop();
        }
        if self.rings[merge.light].constant.is_some() {
            self.rings[merge.heavy].constant = None.into();
        }
        self.rings.part(merge.light, merge.heavy);
    }

    #[inline]
    fn undo_inequality(&mut self) {
        let (Some(of_b), Some(of_a)) = (self.inequalities.pop(), self.inequalities.pop()) else {
            return;
        };
        for (this, older) in [(of_b.node, of_a.older), (of_a.node, of_b.older)] {
            self.rings[this].inequalities = older;
            *self.rings.weight_mut(this) -= 1;
        }
    }
}

/// The hash of `signature`, and a node in the table that is congruent to it.
#[inline(always)]
fn look_up(
    graph: &Graph,
    rings: &Rings<Apart>,
    table: &SignatureTable,
    signature: Signature<'_>,
) -> (u32, Option<Node>) {
    let find = |node| rings.find(node);
    let hash = signature.hash(find);
    let matches = |other| signature.matches(graph.signature(other), find);
    (hash, table.find(hash, matches))
}
