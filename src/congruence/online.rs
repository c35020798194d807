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

use super::graph::{Graph, Label, Node};
use super::signature::{Kind, Signature};
use super::table::SignatureTable;
use cranelift_entity::EntityRef;
use cranelift_entity::packed_option::PackedOption;
use std::fmt;

const END: u32 = u32::MAX;

/// The error of an assertion that contradicts the earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inconsistent;

impl fmt::Display for Inconsistent {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the assertion contradicts earlier ones")
    }
}

impl std::error::Error for Inconsistent {}

/// Why an assertion with a budget was not made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Refused {
    /// It contradicts the earlier assertions.
    Inconsistent,
    /// Following its consequences would take more steps than allowed.
    OverBudget,
}

impl fmt::Display for Refused {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inconsistent => Inconsistent.fmt(f),
            Self::OverBudget => f.write_str("the assertion takes more steps than allowed"),
        }
    }
}

impl std::error::Error for Refused {}

/// A state to which [`OnlineClosure::undo`] can return. Undoing past a mark spends it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mark(usize);

#[derive(Clone, Copy, Debug)]
struct Member {
    root: Node,
    /// The members of a class form a ring.
    next: Node,
    /// The newest edge that leads to this node.
    uses: u32,
    /// The newest inequality that names this node.
    inequalities: u32,
    /// At a root: the members, uses and inequalities of the class.
    weight: u32,
    /// At a root: the constant in the class.
    constant: PackedOption<Label>,
}

/// A cell of a list of uses or of inequalities: the node at the other end.
#[derive(Clone, Copy, Debug)]
struct Link {
    node: Node,
    older: u32,
}

#[derive(Clone, Copy, Debug)]
struct Merge {
    /// The root that lost its name.
    light: Node,
    /// The size of the signature table before the merge.
    signatures: u32,
}

#[derive(Clone, Copy, Debug)]
enum Change {
    Variable,
    Application,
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
    members: Vec<Member>,
    /// One cell for each edge of the graph.
    uses: Vec<Link>,
    /// Two cells for each inequality.
    inequalities: Vec<Link>,
    table: SignatureTable,
    merges: Vec<Merge>,
    trail: Vec<Change>,
    /// Congruent pairs that are still to be merged.
    pending: Vec<(Node, Node)>,
}

impl OnlineClosure {
    /// Removes every node and assertion, and keeps the allocations.
    pub fn clear(&mut self) {
        self.graph.clear();
        self.members.clear();
        self.uses.clear();
        self.inequalities.clear();
        self.table.reset(0);
        self.merges.clear();
        self.trail.clear();
    }

    /// The number of nodes.
    #[inline]
    pub fn len(&self) -> usize {
        self.members.len()
    }

    /// Whether there are no nodes.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    /// The nodes, with their labels and successors.
    #[inline]
    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    /// Adds a leaf about which nothing is known.
    #[inline]
    pub fn add_variable(&mut self) -> Node {
        self.trail.push(Change::Variable);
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
    pub fn add_constant(&mut self, label: Label) -> Node {
        self.intern(Signature::new(Kind::Constant, label, &[]))
    }

    /// The constant that `node` equals, if any.
    #[inline]
    pub fn constant(&self, node: Node) -> Option<Label> {
        self.member(self.find(node)).constant.expand()
    }

    /// The member that names the class of `node`, in constant time. A merge may change it.
    #[inline]
    pub fn find(&self, node: Node) -> Node {
        self.member(node).root
    }

    /// The members of the class of `node`, starting with `node`.
    #[inline]
    pub fn members(&self, node: Node) -> impl Iterator<Item = Node> {
        std::iter::successors(Some(node), move |&last| {
            Some(self.member(last).next).filter(|&next| next != node)
        })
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
            let older = std::mem::replace(&mut self.member_mut(this).inequalities, cell);
            self.inequalities.push(Link { node, older });
            self.root_mut(this).weight += 1;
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

    #[inline]
    fn member(&self, node: Node) -> &Member {
        &self.members[node.index()]
    }

    #[inline]
    fn member_mut(&mut self, node: Node) -> &mut Member {
        &mut self.members[node.index()]
    }

    #[inline]
    fn root_mut(&mut self, node: Node) -> &mut Member {
        self.member_mut(self.find(node))
    }

    /// The hash of `signature`, and a node in the table that is congruent to it.
    #[inline(always)]
    fn look_up(&self, signature: Signature<'_>) -> (u32, Option<Node>) {
        let find = |node| self.find(node);
        let hash = signature.hash(find);
        let matches = |other| signature.matches(self.graph.signature(other), find);
        (hash, self.table.find(hash, matches))
    }

    #[inline(always)]
    fn intern(&mut self, signature: Signature<'_>) -> Node {
        let (hash, found) = self.look_up(signature);
        if let Some(node) = found {
            return node;
        }
        let node = self.push(signature);
        self.table.push(hash, node);
        self.trail.push(Change::Application);
        node
    }

    /// Adds a node in a class of its own.
    #[inline(always)]
    fn push(&mut self, signature: Signature<'_>) -> Node {
        let node = self.graph.push(signature);
        for &successor in signature.successors {
            let cell = self.uses.len() as u32;
            let older = std::mem::replace(&mut self.member_mut(successor).uses, cell);
            self.uses.push(Link { node, older });
            self.root_mut(successor).weight += 1;
        }
        let is_constant = signature.head.kind() == Kind::Constant;
        self.members.push(Member {
            root: node,
            next: node,
            uses: END,
            inequalities: END,
            weight: 1,
            constant: is_constant.then_some(signature.head.label()).into(),
        });
        node
    }

    /// Merges `a` with `b`, and all that this makes congruent. On failure the caller must undo.
    fn propagate(&mut self, mut a: Node, mut b: Node, mut steps: usize) -> Result<(), Refused> {
        self.pending.clear();
        loop {
            let (mut light, mut heavy) = (self.find(a), self.find(b));
            if light != heavy {
                if self.member(light).weight > self.member(heavy).weight {
                    (light, heavy) = (heavy, light);
                }
                if self.member(light).constant.is_some() && self.member(heavy).constant.is_some() {
                    return Err(Refused::Inconsistent);
                }
                let cost = self.member(light).weight as usize;
                steps = steps.checked_sub(cost).ok_or(Refused::OverBudget)?;
                if self.are_stated_unequal(light, heavy) {
                    return Err(Refused::Inconsistent);
                }
                self.merge(light, heavy);
            }
            match self.pending.pop() {
                Some(pair) => (a, b) = pair,
                None => return Ok(()),
            }
        }
    }

    #[inline]
    fn are_stated_unequal(&self, light: Node, heavy: Node) -> bool {
        self.members(light).any(|member| {
            let mut next = self.member(member).inequalities;
            while let Some(link) = self.inequalities.get(next as usize) {
                if self.find(link.node) == heavy {
                    return true;
                }
                next = link.older;
            }
            false
        })
    }

    #[inline]
    fn merge(&mut self, light: Node, heavy: Node) {
        let signatures = self.table.len() as u32;
        self.merges.push(Merge { light, signatures });
        self.trail.push(Change::Merge);
        self.rename(light, heavy);
        let mut member = light;
        loop {
            let mut next = self.member(member).uses;
            while let Some(&Link { node: user, older }) = self.uses.get(next as usize) {
                match self.look_up(self.graph.signature(user)) {
                    (_, Some(twin)) if self.are_equal(user, twin) => {}
                    (_, Some(twin)) => self.pending.push((user, twin)),
                    (hash, None) => self.table.push(hash, user),
                }
                next = older;
            }
            member = self.member(member).next;
            if member == light {
                break;
            }
        }
        let lost = *self.member(light);
        let kept = self.member_mut(heavy);
        kept.weight += lost.weight;
        if lost.constant.is_some() {
            kept.constant = lost.constant;
        }
        // Exchanging one link of each ring joins the two; doing it again parts them.
        self.member_mut(light).next = std::mem::replace(&mut kept.next, lost.next);
    }

    /// Sets the root of every member in the ring of `start`.
    #[inline]
    fn rename(&mut self, start: Node, root: Node) {
        let mut node = start;
        loop {
            let member = self.member_mut(node);
            member.root = root;
            node = member.next;
            if node == start {
                break;
            }
        }
    }

    fn unwind(&mut self, len: usize) {
        for index in (len..self.trail.len()).rev() {
            match self.trail[index] {
                Change::Variable => self.undo_node(),
                Change::Application => {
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
        self.members.pop();
        let successors = self.graph.successors(Node::at(self.members.len()));
        let first_use = self.uses.len() - successors.len();
        for (successor, link) in successors.iter().zip(&self.uses[first_use..]).rev() {
            let member = &mut self.members[successor.index()];
            member.uses = link.older;
            let root = member.root;
            self.members[root.index()].weight -= 1;
        }
        self.uses.truncate(first_use);
        self.graph.pop();
    }

    #[inline]
    fn undo_merge(&mut self) {
        let Some(Merge { light, signatures }) = self.merges.pop() else {
            return;
        };
        while self.table.len() > signatures as usize {
            self.table.pop();
        }
        let lost = *self.member(light);
        let kept = self.member_mut(lost.root);
        kept.weight -= lost.weight;
        if lost.constant.is_some() {
            kept.constant = None.into();
        }
        self.member_mut(light).next = std::mem::replace(&mut kept.next, lost.next);
        self.rename(light, light);
    }

    #[inline]
    fn undo_inequality(&mut self) {
        let (Some(of_b), Some(of_a)) = (self.inequalities.pop(), self.inequalities.pop()) else {
            return;
        };
        for (this, older) in [(of_b.node, of_a.older), (of_a.node, of_b.older)] {
            self.member_mut(this).inequalities = older;
            self.root_mut(this).weight -= 1;
        }
    }
}
