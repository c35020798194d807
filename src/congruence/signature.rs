//! What makes two nodes congruent: a head, and the classes of the successors.

use super::graph::{Label, Node};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Ordered,
    Unordered,
    /// A leaf that is congruent to no other node.
    Variable,
    /// A leaf that is unequal to every constant with another label.
    Constant,
}

/// The part of a signature that no merge can change: label, kind and arity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Head {
    label: u32,
    /// The arity, above two bits of kind.
    shape: u32,
}

impl Head {
    #[inline]
    pub(super) fn label(self) -> Label {
        Label::from_bits(self.label)
    }

    /// A small number that stands for the kind and the arity.
    #[inline]
    pub(super) fn shape(self) -> u32 {
        self.shape
    }

    #[inline]
    pub(super) fn arity(self) -> usize {
        (self.shape >> 2) as usize
    }

    #[inline]
    pub(super) fn kind(self) -> Kind {
        match self.shape & 3 {
            0 => Kind::Ordered,
            1 => Kind::Unordered,
            2 => Kind::Variable,
            _ => Kind::Constant,
        }
    }

    /// Whether the successors are unordered and too many to compare without sorting.
    #[inline]
    pub(super) fn needs_sorting(self) -> bool {
        self.kind() == Kind::Unordered && self.arity() > 2
    }
}

/// A node, or a would-be node. It is read under a function `find` from nodes to classes.
#[derive(Clone, Copy)]
pub(super) struct Signature<'a> {
    pub(super) head: Head,
    pub(super) successors: &'a [Node],
}

impl<'a> Signature<'a> {
    pub(super) const VARIABLE: Self = Self {
        head: Head {
            label: 0,
            shape: Kind::Variable as u32,
        },
        successors: &[],
    };

    #[inline]
    pub(super) fn new(kind: Kind, label: Label, successors: &'a [Node]) -> Self {
        assert!(successors.len() < 1 << 30, "too many successors");
        let head = Head {
            label: label.as_bits(),
            shape: (successors.len() as u32) << 2 | kind as u32,
        };
        Self { head, successors }
    }

    /// A hash whose high bits are the best mixed.
    #[inline(always)]
    pub(super) fn hash(self, find: impl Fn(Node) -> Node) -> u32 {
        const ODD: u64 = 0xf135_7aea_2e62_a9c5;
        let class = |node: Node| u64::from(find(node).as_bits());
        let mut hash = (u64::from(self.head.shape) << 32 | u64::from(self.head.label))
            .wrapping_add(1)
            .wrapping_mul(ODD);
        if self.head.kind() == Kind::Unordered {
            for &successor in self.successors {
                let spread = (class(successor) + 1).wrapping_mul(ODD);
                hash = hash.wrapping_add((spread ^ spread >> 32).wrapping_mul(ODD));
            }
        } else {
            for &successor in self.successors {
                hash = (hash.rotate_left(26) ^ class(successor)).wrapping_mul(ODD);
            }
        }
        (hash >> 32) as u32
    }

    /// Whether the two are congruent. Neither may be a variable.
    #[inline(always)]
    pub(super) fn matches(self, other: Signature<'_>, find: impl Fn(Node) -> Node) -> bool {
        if self.head != other.head {
            return false;
        }
        let mut pairs = self.successors.iter().zip(other.successors);
        if pairs.all(|(&a, &b)| find(a) == find(b)) {
            return true;
        }
        self.head.kind() == Kind::Unordered
            && match (self.successors, other.successors) {
                (&[a, b], &[c, d]) => find(a) == find(d) && find(b) == find(c),
                _ => self.classes(&find) == other.classes(&find),
            }
    }

    /// The classes of the successors, sorted if their order does not matter.
    #[inline(never)]
    pub(super) fn classes(self, find: impl Fn(Node) -> Node) -> SmallVec<[Node; 4]> {
        let mut classes: SmallVec<_> = self.successors.iter().map(|&node| find(node)).collect();
        if self.head.kind() == Kind::Unordered {
            classes.sort_unstable();
        }
        classes
    }
}
