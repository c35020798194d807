//! Random choices that can be replayed with a few of them changed.
//!
//! Similar code comes from running one generator twice from the same seed.
//! Choices of shape repeat exactly. Choices of detail sometimes slip.

use fastrand::Rng;

pub struct Dice {
    script: Rng,
    noise: Rng,
    /// The percentage of details that depart from the script.
    pub slip: usize,
}

impl Dice {
    pub fn new(seed: u64) -> Self {
        let mut script = Rng::with_seed(seed);
        let noise = script.fork();
        Self {
            script,
            noise,
            slip: 0,
        }
    }

    pub fn seed(&mut self) -> u64 {
        self.script.u64(..)
    }

    pub fn reseed(&mut self, seed: u64) {
        self.script.seed(seed);
    }

    /// A choice of shape, less than `count`.
    pub fn below(&mut self, count: usize) -> usize {
        (self.seed() % count as u64) as usize
    }

    pub fn percent(&mut self, chance: usize) -> bool {
        self.below(100) < chance
    }

    pub fn one_of<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.below(options.len())]
    }

    /// A choice of detail, less than `count`.
    pub fn detail_below(&mut self, count: usize) -> usize {
        let scripted = self.below(count);
        if self.slip > 0 && self.noise.usize(..100) < self.slip {
            return self.noise.usize(..count);
        }
        scripted
    }

    pub fn detail<T: Copy>(&mut self, options: &[T]) -> T {
        options[self.detail_below(options.len())]
    }
}
