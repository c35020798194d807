//! What makes two nodes congruent: a head, and the classes of the successors.

use super::ids::{Label, Node};
use smallvec::SmallVec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Ordered,
    Unordered,
    /// A leaf that is congruent to no other node.
    Variable,
    /// A leaf that is unequal to every constant with another label.
    Constant,
    /// An ordered pair that stands for the later successors of a wide node.
    Tail,
}

/// The part of a signature that no merge can change: label, kind and arity.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Head {
    label: u32,
    /// The arity, above three bits of kind.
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
        (self.shape >> 3) as usize
    }

    #[inline]
    pub(super) fn kind(self) -> Kind {
        match self.shape & 7 {
            0 => Kind::Ordered,
            1 => Kind::Unordered,
            2 => Kind::Variable,
            3 => Kind::Constant,
            _ => Kind::Tail,
        }
    }

    /// Whether the successors are unordered and too many to compare without sorting.
    #[inline]
    pub(super) fn needs_sorting(self) -> bool {
        self.kind() == Kind::Unordered && self.arity() > 2
    }
}

/// A signature written out, for tables that hold their keys.
pub(super) type Key = (Head, SmallVec<[Node; 4]>);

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
        assert!(successors.len() < 1 << 29, "too many successors");
        let head = Head {
            label: label.as_bits(),
            shape: (successors.len() as u32) << 3 | kind as u32,
        };
        Self { head, successors }
    }

    /// The same head over other successors, of which there must be as many.
    #[inline]
    pub(super) fn with<'b>(self, successors: &'b [Node]) -> Signature<'b> {
        let head = self.head;
        Signature { head, successors }
    }

    /// The reduction to out-degree two: `f(a, b, c, d)` becomes `f(a, tail(b, tail(c, d)))`, where
    /// `add` makes each tail. Returns the new successors of `f`, or `None` if it needs no change.
    /// Unordered nodes stay as they are, since no chain could stand for all their orders.
    pub(super) fn narrow(self, mut add: impl FnMut(Signature<'_>) -> Node) -> Option<[Node; 2]> {
        match (self.head.kind(), self.successors) {
            (Kind::Ordered, &[first, ref middle @ .., last]) if !middle.is_empty() => {
                let tail = middle.iter().rfold(last, |tail, &node| {
                    add(Signature::new(Kind::Tail, self.head.label(), &[node, tail]))
                });
                Some([first, tail])
            }
            _ => None,
        }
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
                _ => self.key(&find) == other.key(&find),
            }
    }

    /// The head and the classes of the successors, sorted if their order does not matter.
    #[inline(never)]
    pub(super) fn key(self, find: impl Fn(Node) -> Node) -> Key {
        let mut classes: SmallVec<_> = self.successors.iter().map(|&node| find(node)).collect();
        if self.head.kind() == Kind::Unordered {
            classes.sort_unstable();
        }
        (self.head, classes)
    }
}
