//! Groups nodes by signature in time linear in the signatures, with buckets and no hashing.
//!
//! Each signature is a string: shape, label, classes of the successors. A group of strings that
//! agree up to some position is distributed by the next symbol, until it has one member or its
//! strings end. So `f 1 2`, `g 1 2`, `f 1 2` split into `{f 1 2, f 1 2}` and `{g 1 2}` at the
//! label, and only the first group is read further.

use crate::congruence::graph::Graph;
use crate::congruence::ids::Node;
use crate::congruence::rings::END;
use crate::congruence::signature::Kind;
use cranelift_entity::EntityRef;

/// Up to this many nodes are quicker to compare in pairs.
const FEW: usize = 8;

/// The symbols in front of the successors: shape and label.
const HEAD_SYMBOLS: u32 = 2;

#[derive(Debug, Default)]
pub(super) struct Splitter {
    strings: Vec<Text>,
    symbols: Vec<u32>,
    /// Groups still to split: the first string, and the position up to which all agree.
    groups: Vec<(u32, u32)>,
    buckets: Buckets,
    /// The successors of wide unordered nodes: the string, and the next in the same bucket.
    occurrences: Vec<(u32, u32)>,
}

/// One node's string, as a range of `symbols`.
#[derive(Clone, Copy, Debug)]
struct Text {
    node: Node,
    start: u32,
    end: u32,
    next_in_group: u32,
}

/// The heads of linked lists, one for each symbol. All are empty between distributions.
#[derive(Debug, Default)]
struct Buckets {
    heads: Vec<u32>,
    in_use: Vec<u32>,
}

impl Buckets {
    /// Makes `item` the head of the list for `symbol`, and returns the former head.
    #[inline]
    fn push(&mut self, symbol: u32, item: u32) -> u32 {
        if self.heads.len() <= symbol as usize {
            self.heads.resize(symbol as usize + 1, END);
        }
        let former = std::mem::replace(&mut self.heads[symbol as usize], item);
        if former == END {
            self.in_use.push(symbol);
        }
        former
    }

    /// Empties some bucket, and returns its symbol and head.
    #[inline]
    fn take(&mut self) -> Option<(u32, u32)> {
        let symbol = self.in_use.pop()?;
        let head = std::mem::replace(&mut self.heads[symbol as usize], END);
        Some((symbol, head))
    }
}

impl Splitter {
    /// Points each of `nodes` at the lowest of them with its signature, and empties the list. On
    /// entry they are in order, each leads itself, and the leaders of their successors are final.
    #[inline]
    pub(super) fn run(&mut self, graph: &Graph, nodes: &mut Vec<Node>, leaders: &mut [Node]) {
        if nodes.len() > 1 {
            self.split(graph, nodes, leaders);
        }
        nodes.clear();
    }

    fn split(&mut self, graph: &Graph, nodes: &[Node], leaders: &mut [Node]) {
        if nodes.len() > FEW || nodes.iter().any(|&node| graph.head(node).needs_sorting()) {
            return self.distribute(graph, nodes, leaders);
        }
        for (index, &node) in nodes.iter().enumerate().skip(1) {
            let find = |node: Node| leaders[node.index()];
            let mut earlier = nodes[..index].iter().copied();
            let twin = earlier.find(|&other| graph.are_congruent(node, other, find));
            leaders[node.index()] = twin.unwrap_or(node);
        }
    }

    #[inline(never)]
    fn distribute(&mut self, graph: &Graph, nodes: &[Node], leaders: &mut [Node]) {
        self.spell(graph, nodes, leaders);
        self.groups.push((nodes.len() as u32 - 1, 0));
        while let Some((first, position)) = self.groups.pop() {
            let Text { start, end, .. } = self.strings[first as usize];
            if start + position == end {
                let lowest = self.group(first).fold(Node::NONE, Node::min);
                self.group(first)
                    .for_each(|node| leaders[node.index()] = lowest);
                continue;
            }
            let mut next = first;
            while let Some(text) = self.strings.get_mut(next as usize) {
                let symbol = self.symbols[(text.start + position) as usize];
                let former = self.buckets.push(symbol, next);
                next = std::mem::replace(&mut text.next_in_group, former);
            }
            while let Some((_, head)) = self.buckets.take() {
                if self.strings[head as usize].next_in_group != END {
                    self.groups.push((head, position + 1));
                }
            }
        }
    }

    fn group(&self, first: u32) -> impl Iterator<Item = Node> {
        let text = |index: u32| self.strings.get(index as usize);
        std::iter::successors(text(first), move |last| text(last.next_in_group)).map(|t| t.node)
    }

    /// Writes out the strings of `nodes`, as one group.
    fn spell(&mut self, graph: &Graph, nodes: &[Node], leaders: &[Node]) {
        self.strings.clear();
        self.symbols.clear();
        self.occurrences.clear();
        for (index, &node) in (0u32..).zip(nodes) {
            let head = graph.head(node);
            let successors = graph.successors(node).iter();
            let classes = successors.map(|node| leaders[node.index()].as_bits());
            let start = self.symbols.len() as u32;
            self.symbols.extend([head.shape(), head.label().as_bits()]);
            self.symbols.extend(classes);
            let mut end = self.symbols.len() as u32;
            let classes = &mut self.symbols[(start + HEAD_SYMBOLS) as usize..];
            if head.needs_sorting() {
                for &mut class in classes {
                    let former = self.buckets.push(class, self.occurrences.len() as u32);
                    self.occurrences.push((index, former));
                }
                end = start + HEAD_SYMBOLS;
            } else if let (Kind::Unordered, [a, b]) = (head.kind(), classes) {
                (*a, *b) = (*a.min(b), *a.max(b));
            }
            self.strings.push(Text {
                node,
                start,
                end,
                next_in_group: index.wrapping_sub(1),
            });
        }
        // Dealing the classes back, bucket by bucket, puts them in one order in every string.
        while let Some((class, mut next)) = self.buckets.take() {
            while let Some(&(index, former)) = self.occurrences.get(next as usize) {
                let text = &mut self.strings[index as usize];
                self.symbols[text.end as usize] = class;
                text.end += 1;
                next = former;
            }
        }
    }
}
