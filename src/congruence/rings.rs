//! Classes with constant-time `find`, and the users of each class.
//!
//! Every node stores its root, and the members of a class form a ring. Joining renames the lighter
//! class, where weight counts members and uses, so a node is renamed, and its users revisited, at
//! most log₂ of the total weight times. Each change has an exact inverse.

use super::ids::Node;
use cranelift_entity::EntityRef;

/// Ends a list of [`Link`]s.
pub(super) const END: u32 = u32::MAX;

/// A cell of a linked list of nodes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Link {
    pub(super) node: Node,
    pub(super) older: u32,
}

#[derive(Clone, Copy, Debug)]
struct Member<T> {
    root: Node,
    next: Node,
    /// The newest edge that leads to this node.
    uses: u32,
    /// Kept up to date at a root, and left as it was when a root loses its name.
    weight: u32,
    data: T,
}

/// The classes of some nodes, each of which also carries a `T`.
#[derive(Clone, Debug)]
pub(super) struct Rings<T> {
    members: Vec<Member<T>>,
    uses: Vec<Link>,
}

impl<T> Default for Rings<T> {
    fn default() -> Self {
        let (members, uses) = (Vec::new(), Vec::new());
        Self { members, uses }
    }
}

impl<T> std::ops::Index<Node> for Rings<T> {
    type Output = T;

    #[inline]
    fn index(&self, node: Node) -> &T {
        &self.members[node.index()].data
    }
}

impl<T> std::ops::IndexMut<Node> for Rings<T> {
    #[inline]
    fn index_mut(&mut self, node: Node) -> &mut T {
        &mut self.members[node.index()].data
    }
}

impl<T> Rings<T> {
    pub(super) fn clear(&mut self) {
        self.members.clear();
        self.uses.clear();
    }

    #[inline]
    pub(super) fn find(&self, node: Node) -> Node {
        self.members[node.index()].root
    }

    /// The members of the class of `node`, starting with `node`.
    #[inline]
    pub(super) fn members(&self, node: Node) -> impl Iterator<Item = Node> {
        std::iter::successors(Some(node), move |last| {
            Some(self.members[last.index()].next).filter(|&next| next != node)
        })
    }

    #[inline]
    pub(super) fn weight(&self, root: Node) -> u32 {
        self.members[root.index()].weight
    }

    /// The weight of the class of `node`.
    #[inline]
    pub(super) fn weight_mut(&mut self, node: Node) -> &mut u32 {
        let root = self.find(node);
        &mut self.members[root.index()].weight
    }

    /// Adds the next node, in a class of its own.
    #[inline(always)]
    pub(super) fn push(&mut self, data: T) {
        let node = Node::at(self.members.len());
        self.members.push(Member {
            root: node,
            next: node,
            uses: END,
            weight: 1,
            data,
        });
    }

    #[inline(always)]
    pub(super) fn add_uses(&mut self, user: Node, successors: &[Node]) {
        let members = &mut self.members[..];
        for &successor in successors {
            let member = &mut members[successor.index()];
            let older = std::mem::replace(&mut member.uses, self.uses.len() as u32);
            let root = member.root;
            members[root.index()].weight += 1;
            self.uses.push(Link { node: user, older });
        }
    }

    /// Removes the newest node, which must be alone and unused, and its uses of `successors`.
    #[inline(always)]
    pub(super) fn pop(&mut self, successors: &[Node]) {
        self.members.pop();
        for &successor in successors.iter().rev() {
            if let Some(link) = self.uses.pop() {
                self.members[successor.index()].uses = link.older;
                *self.weight_mut(successor) -= 1;
            }
        }
    }

    /// Joins the classes of two roots under the name `heavy`. After renaming, calls `visit` with
    /// the source of each edge into the former class of `light`.
    #[inline(always)]
    pub(super) fn join(
        &mut self,
        light: Node,
        heavy: Node,
        mut visit: impl FnMut(&mut Self, Node),
    ) {
        if self.members[light.index()].weight == 1 {
            // The common case: one member, and no user.
            self.members[light.index()].root = heavy;
        } else {
            self.rename(light, heavy);
            let mut node = light;
            loop {
                let Member { mut uses, next, .. } = self.members[node.index()];
                while let Some(&link) = self.uses.get(uses as usize) {
                    visit(self, link.node);
                    uses = link.older;
                }
                node = next;
                if node == light {
                    break;
                }
            }
        }
        self.exchange_links(light, heavy, u32::wrapping_add);
    }

    /// Reverses the newest [`join`](Self::join).
    #[inline]
    pub(super) fn part(&mut self, light: Node, heavy: Node) {
        self.exchange_links(light, heavy, u32::wrapping_sub);
        self.rename(light, light);
    }

    /// Makes one ring of two, or two of one, and applies the weight of `light` to that of `heavy`.
    #[inline(always)]
    fn exchange_links(&mut self, light: Node, heavy: Node, apply: fn(u32, u32) -> u32) {
        let members = &mut self.members[..];
        let Member { next, weight, .. } = members[light.index()];
        let kept = &mut members[heavy.index()];
        kept.weight = apply(kept.weight, weight);
        members[light.index()].next = std::mem::replace(&mut kept.next, next);
    }

    /// Sets the root of every member in the ring of `start`.
    #[inline]
    fn rename(&mut self, start: Node, root: Node) {
        let mut node = start;
        loop {
            let member = &mut self.members[node.index()];
            member.root = root;
            node = member.next;
            if node == start {
                break;
            }
        }
    }
}
