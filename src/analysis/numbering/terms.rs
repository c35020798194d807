//! Turns a signature into a term of whichever table an engine keeps.

use crate::congruence::{Graph, Node, OnlineClosure};
use crate::ir::signature::{Labels, Operator, Signature};
use cranelift_codegen::ir::Value;
use smallvec::SmallVec;

/// A table in which congruent terms are, or will be found to be, equal.
pub(crate) trait Terms {
    type Term: Copy;

    fn apply(&mut self, operator: Operator, operands: &[Self::Term], unordered: bool)
    -> Self::Term;

    /// The term of a whole instruction. `memory` is the version that it reads.
    #[inline]
    fn instruction(
        &mut self,
        signature: &Signature,
        memory: Option<Self::Term>,
        mut term_of: impl FnMut(&mut Self, Value) -> Self::Term,
    ) -> Self::Term {
        let mut operands = SmallVec::<[Self::Term; 4]>::new();
        for &value in signature.operands() {
            operands.push(term_of(self, value));
        }
        operands.extend(memory);
        self.apply(signature.operator, &operands, signature.unordered)
    }

    /// The term of one of the `count` results of `instruction`.
    #[inline]
    fn result(&mut self, instruction: Self::Term, index: usize, count: usize) -> Self::Term {
        match count {
            1 => instruction,
            _ => self.apply(Operator::result(index), &[instruction], false),
        }
    }
}

/// One of the graphs of `congruence`, and the labels of its operators.
#[derive(Default)]
pub(crate) struct Labelled<G> {
    pub graph: G,
    pub labels: Labels,
}

macro_rules! labelled_terms {
    ($graph:ty) => {
        impl Terms for Labelled<$graph> {
            type Term = Node;

            #[inline]
            fn apply(&mut self, operator: Operator, operands: &[Node], unordered: bool) -> Node {
                let label = self.labels.label(operator);
                match unordered {
                    true => self.graph.add_unordered(label, operands),
                    false => self.graph.add(label, operands),
                }
            }
        }
    };
}

labelled_terms!(Graph);
labelled_terms!(OnlineClosure);
