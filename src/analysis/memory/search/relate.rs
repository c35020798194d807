//! How an earlier access lies against the bytes that a search wants.

use super::Search;
use crate::analysis::memory::events::{Place, Role};
use crate::analysis::memory::overlap::Indices;
use crate::analysis::memory::shape::Shape;
use crate::ir::address::Sum;
use cranelift_codegen::ir::Value;

pub(super) enum Relation {
    Unrelated,
    /// The earlier access holds the bytes.
    Covers(Shape),
    /// It is this element or another, and these are equal if it is this one.
    SameOrOther(Value, Value),
    /// It touches some of the bytes, or holds them in a form of no use.
    Overlaps,
    Clobbers,
}

impl Search<'_> {
    pub(super) fn relate(&mut self, earlier: &Place, role: Role) -> Relation {
        let (func, wanted) = (self.scope.func, self.wanted);
        let dfg = &func.dfg;
        let sizes = (wanted.access.size, earlier.access.size);
        if wanted.address.same_base(&earlier.address) {
            return self.at_distance(
                earlier,
                wanted.address.offset.wrapping_sub(earlier.address.offset),
            );
        }
        if let Some(facts) = &self.scope.facts
            && let (a, b) = (wanted.access.pointer, earlier.access.pointer)
            && facts.equalities.are_equal(a, b)
        {
            self.use_facts_on([a, b]);
            return self.at_distance(
                earlier,
                (i64::from(wanted.access.offset) - i64::from(earlier.access.offset)) as u64,
            );
        }
        if role == Role::Read {
            return Relation::Unrelated;
        }
        if !self.scope.may_compare {
            return Relation::Clobbers;
        }
        *self.scope.compared = true;
        let mut plain = Indices { dfg, facts: None };
        let Some(difference) = plain.difference(&wanted.address, &earlier.address) else {
            return Relation::Clobbers;
        };
        // Facts only add to what structure shows, so most misses cost one test.
        match self.relate_by_facts(earlier) {
            None if self.scope.facts.is_some() => {}
            _ if plain.are_disjoint(&difference, sizes) => return Relation::Unrelated,
            None => {}
            Some(relation) => {
                self.use_facts_on(earlier.address.terms.iter().map(|term| term.value));
                return relation;
            }
        }
        if Shape::of(
            dfg,
            &earlier.access,
            &wanted.access,
            0,
            self.scope.native_order,
        ) != Some(Shape::Whole)
            || !(wanted.access.is_aligned() && earlier.access.is_aligned()
                || plain.are_whole_elements(&difference, sizes.0))
        {
            return Relation::Clobbers;
        }
        let (a, b) = match plain.only_indices(&difference) {
            Some(indices) => indices,
            None if wanted.access.offset == earlier.access.offset => {
                (wanted.access.pointer, earlier.access.pointer)
            }
            // A hypothesis that says nothing: the values must be equal as they are.
            None => (wanted.access.pointer, wanted.access.pointer),
        };
        let plain_indices = plain.equal_indices(a, b);
        // Ranges from branches may show that a scaling is one-to-one.
        let informed = Indices {
            dfg,
            facts: self.scope.facts.as_deref_mut(),
        };
        let (i, j) = informed.equal_indices(plain_indices.0, plain_indices.1);
        if (i, j) != plain_indices {
            self.use_facts_on([plain_indices.0, plain_indices.1]);
        }
        Relation::SameOrOther(i, j)
    }

    fn relate_by_facts(&mut self, earlier: &Place) -> Option<Relation> {
        let wanted = self.wanted;
        let facts = Some(self.scope.facts.as_deref_mut()?);
        let mut informed = Indices {
            dfg: &self.scope.func.dfg,
            facts,
        };
        let difference: Sum = informed.difference(&wanted.address, &earlier.address)?;
        if difference.terms.is_empty() {
            return Some(self.at_distance(earlier, difference.offset));
        }
        informed
            .are_disjoint(&difference, (wanted.access.size, earlier.access.size))
            .then_some(Relation::Unrelated)
    }

    fn use_facts_on(&mut self, values: impl IntoIterator<Item = Value>) {
        self.by_facts = true;
        self.reasoned_about.extend(values);
    }

    /// The relation to an access that starts `distance` bytes before the wanted one.
    fn at_distance(&self, earlier: &Place, distance: u64) -> Relation {
        let mask = self.wanted.address.width.mask();
        let (distance, lead) = (distance & mask, distance.wrapping_neg() & mask);
        if distance >= earlier.access.size.into() && lead >= self.wanted.access.size.into() {
            return Relation::Unrelated;
        }
        Shape::of(
            &self.scope.func.dfg,
            &earlier.access,
            &self.wanted.access,
            distance,
            self.scope.native_order,
        )
        .map_or(Relation::Overlaps, Relation::Covers)
    }
}
