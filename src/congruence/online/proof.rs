//! An on-line closure that can say which assertions an equality or a contradiction rests on.
//!
//! Each merge links the root that lost its name to the one that kept it, in a tree of logarithmic
//! depth. The newest merge on the path between two nodes is the one that made them equal. It was
//! caused by some pair `p = q`, so `a = b` splits into `a = p`, the cause, and `q = b`. The cause is
//! an assertion, or a congruence that splits into equalities of successors.
//!
//! From `a = b` and `f(b) = c`, the equality `f(a) = c` splits into the congruence `f(a) = f(b)`,
//! which rests on the first assertion, and the second assertion.

use super::{Mark, OnlineClosure};
use crate::congruence::ids::Node;
use crate::congruence::signature::{Kind, Signature};
use cranelift_entity::EntityRef;
use rustc_hash::FxHashMap;

/// In `lost_at`: the node is still a root.
const NEVER: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
enum Cause<R> {
    Congruence,
    Assertion(R),
}

/// An [`OnlineClosure`] without constants, in which every assertion has a reason of type `R`.
#[derive(Clone, Debug)]
pub(in crate::congruence) struct ProvingClosure<R> {
    closure: OnlineClosure,
    /// For each merge, its cause.
    causes: Vec<Cause<R>>,
    /// For each inequality, its reason.
    inequalities: Vec<R>,
    /// For each node, the merge in which it ceased to be a root.
    lost_at: Vec<u32>,
}

impl<R> Default for ProvingClosure<R> {
    fn default() -> Self {
        Self {
            closure: OnlineClosure::default(),
            causes: Vec::new(),
            inequalities: Vec::new(),
            lost_at: Vec::new(),
        }
    }
}

impl<R: Copy> ProvingClosure<R> {
    pub fn find(&self, node: Node) -> Node {
        self.closure.find(node)
    }

    pub fn mark(&self) -> Mark {
        self.closure.mark()
    }

    pub fn undo(&mut self, mark: Mark) {
        // The merges leave the log as they are undone, so their roots are restored one at a time.
        while self.closure.trail.len() > mark.0 {
            let newest = self.closure.merges.last().map(|merge| merge.light);
            self.closure.unwind(self.closure.trail.len() - 1);
            if let Some(light) = newest.filter(|_| self.closure.merges.len() < self.causes.len()) {
                self.lost_at[light.index()] = NEVER;
                self.causes.pop();
            }
        }
        self.lost_at.truncate(self.closure.len());
        self.inequalities
            .truncate(self.closure.inequalities.len() / 2);
    }

    /// Adds a new node. Reusing a congruent one would hide the equalities that made it congruent.
    pub fn add(&mut self, signature: Signature<'_>) -> Node {
        let node = self.closure.add_anew(signature);
        self.lost_at.push(NEVER);
        self.record_merges(Cause::Congruence);
        node
    }

    /// Asserts `a = b`. On a contradiction the caller must undo. If `why` is given, it then
    /// receives the reasons of the assertions involved.
    pub fn assert_equal(&mut self, a: Node, b: Node, reason: R, why: Option<&mut Vec<R>>) -> bool {
        let earlier_merges = self.causes.len();
        let is_consistent = self.closure.propagate(a, b, usize::MAX).is_ok();
        self.record_merges(Cause::Assertion(reason));
        if let (false, Some(why), Some(&(p, q))) = (is_consistent, why, self.closure.pending.last())
            && let Some(cell) = self.closure.stated_inequality(p, self.find(q))
        {
            let side = |cell: usize| self.closure.inequalities[cell].node;
            let mut goals = vec![(p, side(cell ^ 1)), (q, side(cell))];
            why.push(self.inequalities[cell / 2]);
            if self.causes.len() == earlier_merges {
                why.push(reason);
            } else {
                self.pair_successors(p, q, NEVER, &mut goals);
            }
            self.explain(goals, why);
        }
        is_consistent
    }

    /// Like [`assert_equal`](Self::assert_equal), for `a != b`.
    pub fn assert_unequal(
        &mut self,
        a: Node,
        b: Node,
        reason: R,
        why: Option<&mut Vec<R>>,
    ) -> bool {
        let is_consistent = self.closure.assert_unequal(a, b).is_ok();
        if is_consistent {
            self.inequalities.push(reason);
        } else if let Some(why) = why {
            why.push(reason);
            self.explain(vec![(a, b)], why);
        }
        is_consistent
    }

    /// Of the merges made since the last call, all but the first are congruences.
    fn record_merges(&mut self, mut cause: Cause<R>) {
        for merge in &self.closure.merges[self.causes.len()..] {
            self.lost_at[merge.light.index()] = self.causes.len() as u32;
            self.causes.push(cause);
            cause = Cause::Congruence;
        }
    }

    fn explain(&self, mut goals: Vec<(Node, Node)>, why: &mut Vec<R>) {
        let mut explained = Explained::default();
        while let Some((a, b)) = goals.pop() {
            if explained.find(a) == explained.find(b) {
                continue;
            }
            let (time, in_light, in_heavy) = self.newest_merge(a, b);
            let (p, q) = self.closure.merges[time as usize].pair;
            goals.extend([(in_light, p), (q, in_heavy)]);
            if explained.join(p, q) {
                match self.causes[time as usize] {
                    Cause::Assertion(reason) => why.push(reason),
                    Cause::Congruence => self.pair_successors(p, q, time, &mut goals),
                }
            }
        }
    }

    /// The merge that made two distinct nodes equal, and the two, that of the lighter class first.
    fn newest_merge(&self, a: Node, b: Node) -> (u32, Node, Node) {
        let (mut climber, mut other) = ((a, a), (b, b));
        loop {
            if self.lost_at[climber.1.index()] > self.lost_at[other.1.index()] {
                std::mem::swap(&mut climber, &mut other);
            }
            let time = self.lost_at[climber.1.index()];
            climber.1 = self.closure.merges[time as usize].heavy;
            if climber.1 == other.1 {
                return (time, climber.0, other.0);
            }
        }
    }

    /// Lists the equalities that made `a` and `b` congruent before the merge `time`.
    fn pair_successors(&self, a: Node, b: Node, time: u32, goals: &mut Vec<(Node, Node)>) {
        let graph = self.closure.graph();
        let [of_a, of_b] = [a, b].map(|node| {
            let mut successors = graph.successors(node).to_vec();
            if graph.head(node).kind() == Kind::Unordered {
                // Today's classes would allow pairings that rest on this very congruence.
                successors.sort_by_key(|&successor| self.root_before(successor, time));
            }
            successors
        });
        goals.extend(of_a.into_iter().zip(of_b));
    }

    fn root_before(&self, mut node: Node, time: u32) -> Node {
        while self.lost_at[node.index()] < time {
            node = self.closure.merges[self.lost_at[node.index()] as usize].heavy;
        }
        node
    }
}

/// The equalities that an explanation already covers, as a sparse union-find forest.
#[derive(Default)]
struct Explained(FxHashMap<Node, Node>);

impl Explained {
    fn find(&mut self, mut node: Node) -> Node {
        while let Some(&parent) = self.0.get(&node) {
            let Some(&grandparent) = self.0.get(&parent) else {
                return parent;
            };
            self.0.insert(node, grandparent);
            node = grandparent;
        }
        node
    }

    fn join(&mut self, a: Node, b: Node) -> bool {
        let (a, b) = (self.find(a), self.find(b));
        if a != b {
            self.0.insert(a, b);
        }
        a != b
    }
}
