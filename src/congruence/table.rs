//! The signature table: a chained hash table whose entries form a stack.
//!
//! An entry holds a node and the hash that its signature had when entered. A merge never deletes
//! one: an outdated entry matches nothing, and is right again once the merge is undone. So undoing
//! is popping, and clearing costs nothing in the size of an earlier run.

use super::graph::refill;
use super::ids::Node;
use super::rings::END;

const FEWEST_CHAINS: usize = 64;

#[derive(Clone, Copy, Debug)]
struct Entry {
    hash: u32,
    node: Node,
    older: u32,
}

#[derive(Clone, Debug, Default)]
pub(super) struct SignatureTable {
    /// The newest entry of each chain.
    chains: Vec<u32>,
    entries: Vec<Entry>,
}

impl SignatureTable {
    /// Empties the table and sizes it for `expected` entries.
    pub(super) fn reset(&mut self, expected: usize) {
        self.entries.clear();
        refill(&mut self.chains, FEWEST_CHAINS.max(2 * expected), END);
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    #[inline]
    fn chain(&self, hash: u32) -> usize {
        ((u64::from(hash) * self.chains.len() as u64) >> 32) as usize
    }

    /// The newest node entered under `hash` that `matches` accepts.
    #[inline(always)]
    pub(super) fn find(&self, hash: u32, matches: impl Fn(Node) -> bool) -> Option<Node> {
        let mut next = *self.chains.get(self.chain(hash))?;
        while let Some(entry) = self.entries.get(next as usize) {
            if entry.hash == hash && matches(entry.node) {
                return Some(entry.node);
            }
            next = entry.older;
        }
        None
    }

    #[inline(always)]
    pub(super) fn push(&mut self, hash: u32, node: Node) {
        if 2 * self.entries.len() >= self.chains.len() {
            self.grow();
        }
        let chain = self.chain(hash);
        let older = std::mem::replace(&mut self.chains[chain], self.entries.len() as u32);
        self.entries.push(Entry { hash, node, older });
    }

    /// Removes the newest entry.
    #[inline]
    pub(super) fn pop(&mut self) {
        if let Some(entry) = self.entries.pop() {
            let chain = self.chain(entry.hash);
            self.chains[chain] = entry.older;
        }
    }

    #[cold]
    fn grow(&mut self) {
        // Small tables grow fast to save time, and large ones slowly to save memory.
        let factor = if self.chains.len() < 1 << 14 { 4 } else { 2 };
        let len = FEWEST_CHAINS.max(factor * self.chains.len());
        refill(&mut self.chains, len, END);
        for index in 0..self.entries.len() {
            let chain = self.chain(self.entries[index].hash);
            self.entries[index].older = std::mem::replace(&mut self.chains[chain], index as u32);
        }
    }
}
