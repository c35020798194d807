//! Accesses to one array, with branches and loops between them.

use super::Generator;
use super::conditions::{Comparison, Term};
use super::places::Place;
use cranelift_codegen::ir::{Opcode, Value};

impl Generator<'_> {
    /// Loads or stores `place`, so that what it holds is known.
    pub(super) fn touch(&mut self, place: Place) {
        let place = self.perturb(place);
        if self.dice.percent(30) {
            self.read(place);
        } else {
            self.write(place);
        }
    }

    pub(super) fn read(&mut self, place: Place) {
        let value = self.load(place);
        self.observe(value);
    }

    pub(super) fn write(&mut self, place: Place) {
        let value = self.storable(place.ty);
        self.store(place, value);
    }

    /// Several accesses in a row to a few overlapping places.
    pub(super) fn crowded_accesses(&mut self) {
        let first = self.place();
        let places = [first, first, self.neighbour(first), self.overlapping(first)];
        for _ in 0..self.dice.one_of(&[2, 2, 3, 4]) {
            let place = self.dice.detail(&places);
            self.touch(place);
        }
        let place = self.dice.detail(&places);
        self.read(place);
    }

    /// A subject, perhaps masked, as an index that a condition can speak of.
    pub(super) fn index(&mut self, masked: bool) -> Value {
        let subject = self.subject();
        let index = self.resize(subject, self.profile.ty, false);
        if masked {
            self.with_constant(Opcode::Band, index, 3)
        } else {
            index
        }
    }

    /// `A[i]; if i cond j { A[j] = x; A[i] }`.
    pub(super) fn accesses_under_index_test(&mut self) {
        let masked = self.dice.percent(40);
        let (i, j) = (self.index(masked), self.index(masked));
        let first = self.new_place(1).unmasked().at(i);
        self.touch(first);
        let offset = self.dice.detail(&[0, 0, 0, 1, -1]);
        let comparison = Comparison {
            ty: self.profile.ty,
            cond: self.integer_condition(50),
            left: i.into(),
            right: Term {
                value: Some(j),
                offset,
            },
        };
        let test = self.compare(comparison);
        let (blocks, join) = (self.fork(test), self.label());
        self.arms(&blocks, join, |g, _| {
            let second = if g.dice.percent(70) {
                first.at(j)
            } else {
                g.neighbour(first.at(j))
            };
            g.touch(second);
            if g.dice.percent(70) {
                g.read(first);
            }
            g.jump(join);
        });
        self.read(first);
    }

    /// Arms that may each leave something else in a place, and a load after them.
    pub(super) fn load_after_join(&mut self) {
        let place = self.place();
        if self.dice.percent(70) {
            self.touch(place);
        }
        let condition = self.condition();
        let (blocks, join) = (self.fork(condition), self.label());
        self.arms(&blocks, join, |g, _| {
            g.disturb(place);
            g.jump(join);
        });
        self.touch(place);
        self.read(place);
    }

    /// A loop that reads a place and may write it, or an element near it.
    pub(super) fn load_in_loop(&mut self) {
        let place = self.place();
        self.touch(place);
        self.counted_loop_around(|g, index| {
            let element = if g.dice.percent(40) {
                place.at(index)
            } else {
                place
            };
            g.read(element);
            let target = g.dice.one_of(&[place, place.at(index)]);
            g.disturb(target);
        });
        self.read(place);
    }

    fn disturb(&mut self, place: Place) {
        match self.dice.below(8) {
            0 => {}
            1 => self.statement(),
            2 | 3 => {
                let neighbour = self.neighbour(place);
                self.write(neighbour);
            }
            4 => self.store_under_condition(place),
            _ => self.touch(place),
        }
    }

    fn store_under_condition(&mut self, place: Place) {
        let condition = self.condition();
        let (blocks, join) = (self.fork(condition), self.label());
        self.arms(&blocks, join, |g, index| {
            if index == 0 {
                g.write(place);
            }
            g.jump(join);
        });
    }
}
