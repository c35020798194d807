//! Tables that are reused from one function to the next.

use cranelift_entity::{EntityRef, SecondaryMap};
use rustc_hash::FxHashMap;
use std::hash::Hash;
use std::marker::PhantomData;

/// Empties `map` at a cost that its last use has paid for, so that one huge
/// function does not slow all the small ones after it.
pub(crate) fn recycle<K: Eq + Hash, V>(map: &mut FxHashMap<K, V>) {
    let used = map.len();
    map.clear();
    if map.capacity() > 1024 + 16 * used {
        map.shrink_to(used);
    }
}

/// Empties `map` and sizes it for `keys` at once, so that it need not grow by steps.
pub(crate) fn reset<K: EntityRef, V: Clone>(map: &mut SecondaryMap<K, V>, keys: usize) {
    map.clear();
    map.resize(keys);
}

/// A list of items for each key, all in one vector.
#[derive(PartialEq)]
pub(crate) struct Groups<K, T> {
    starts: Vec<u32>,
    items: Vec<T>,
    key: PhantomData<K>,
}

impl<K, T> Default for Groups<K, T> {
    fn default() -> Self {
        Self {
            starts: Vec::new(),
            items: Vec::new(),
            key: PhantomData,
        }
    }
}

impl<K: EntityRef, T: Copy> Groups<K, T> {
    /// Sorts `pairs` by key, keeping their order within a key.
    pub fn fill(&mut self, keys: usize, pairs: &[(K, T)]) {
        self.starts.clear();
        self.starts.resize(keys + 2, 0);
        for (key, _) in pairs {
            self.starts[key.index() + 2] += 1;
        }
        let mut total = 0;
        for start in &mut self.starts {
            total += *start;
            *start = total;
        }
        self.items.clear();
        self.items.extend(pairs.iter().map(|pair| pair.1));
        for &(key, item) in pairs {
            let next = &mut self.starts[key.index() + 1];
            self.items[*next as usize] = item;
            *next += 1;
        }
    }

    /// The items of `key`: none if it is newer than the table.
    #[inline]
    pub fn get(&self, key: K) -> &[T] {
        match self.starts.get(key.index()..key.index() + 2) {
            Some(&[start, end]) => &self.items[start as usize..end as usize],
            _ => &[],
        }
    }

    pub fn total(&self) -> usize {
        self.items.len()
    }
}
