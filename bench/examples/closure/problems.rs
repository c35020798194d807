//! Ground equations over terms of up to two arguments, in a form that every engine can read.

use anyhow::Result;
use fastrand::Rng;
use rustc_hash::FxHashMap;
use std::io::{BufReader, Read, Write};
use std::path::Path;
use tempfile::NamedTempFile;

/// An operator, an arity, and the places of two earlier terms, of which `arity` count.
pub type Term = [u32; 4];

#[derive(Default)]
pub struct Problem {
    pub terms: Vec<Term>,
    pub equations: Vec<[u32; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    /// Le Charlier and Atindehou's experiment: a random formula over 20 variables, and as many
    /// random equations as it has distinct subterms.
    Random,
    /// `fⁿ(a)` and `fⁿ(b)`, with `a = b`.
    Chains,
    /// `fⁿ(a) = a` and `fⁿ⁻¹(a) = a`.
    Cycles,
}

impl Shape {
    pub const ALL: [Self; 3] = [Self::Random, Self::Chains, Self::Cycles];

    pub fn problem(self, size: u32) -> Problem {
        let towers = |count: u32| {
            let term = |at: u32| {
                at.checked_sub(count)
                    .map_or([at, 0, 0, 0], |below| [count, 1, below, 0])
            };
            (0..size).map(term).collect()
        };
        let (terms, equations) = match self {
            Self::Random => return Problem::random(&mut Rng::with_seed(1), size, 20, size),
            Self::Chains => (towers(2), vec![[0, 1]]),
            Self::Cycles => (towers(1), vec![[size - 1, 0], [size - 2, 0]]),
        };
        Problem { terms, equations }
    }
}

impl Problem {
    /// The first `size` distinct subterms of a formula that is drawn in postfix order.
    pub fn random(rng: &mut Rng, size: u32, variables: u32, equations: u32) -> Self {
        let (mut terms, mut stack) = (Vec::new(), Vec::new());
        let mut places = FxHashMap::default();
        while terms.len() < size as usize {
            let arity = [0, 0, 1, 2, 2][rng.usize(..5)].min(stack.len());
            let operator = [3 + rng.u32(..variables), 0, 1 + rng.u32(..2)][arity];
            let mut term = [operator, arity as u32, 0, 0];
            term[2..2 + arity].fill_with(|| stack.pop().unwrap_or_default());
            stack.push(*places.entry(term).or_insert_with(|| {
                terms.push(term);
                terms.len() as u32 - 1
            }));
        }
        let equations = (0..equations)
            .map(|_| [rng.u32(..size), rng.u32(..size)])
            .collect();
        Self { terms, equations }
    }

    pub fn save(&self) -> Result<NamedTempFile> {
        let lengths = [self.terms.len() as u32, self.equations.len() as u32];
        let words = [
            &lengths,
            self.terms.as_flattened(),
            self.equations.as_flattened(),
        ];
        let bytes: Vec<_> = words
            .concat()
            .into_iter()
            .flat_map(u32::to_le_bytes)
            .collect();
        let mut file = NamedTempFile::new()?;
        file.write_all(&bytes)?;
        Ok(file)
    }

    /// Reads into vectors of the exact size, so that no freed memory hides an engine's use.
    pub fn load(path: &Path) -> Result<Self> {
        let mut file = BufReader::new(std::fs::File::open(path)?);
        let mut fill = |words: &mut [u32]| {
            words.iter_mut().try_for_each(|word| {
                let mut bytes = [0; 4];
                file.read_exact(&mut bytes)
                    .map(|()| *word = u32::from_le_bytes(bytes))
            })
        };
        let mut lengths = [0; 2];
        fill(&mut lengths)?;
        let mut terms = vec![[0; 4]; lengths[0] as usize];
        let mut equations = vec![[0; 2]; lengths[1] as usize];
        fill(terms.as_flattened_mut())?;
        fill(equations.as_flattened_mut())?;
        Ok(Self { terms, equations })
    }
}
