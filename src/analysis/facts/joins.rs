//! What holds at a join because it holds on each edge into it.
//!
//! ```text
//! brif (v0 < 10), block2(v0), block1
//! block1: jump block2(v1 & 7)
//! block2(v2):                           v2 < 10 here
//! ```

use super::{Facts, Test, Trail};
use crate::ir::control::Edge;
use crate::ir::expr::Operand;
use crate::ir::range::Range;
use crate::ir::width::Width;
use cranelift_codegen::ir::{Block, DataFlowGraph};

impl Facts {
    /// `entries` are all the ways into `join`, each with its tests since the
    /// dominator of `join`. None is a back edge.
    pub fn assume_join(&mut self, dfg: &DataFlowGraph, join: Block, entries: &[(Edge, Trail)]) {
        for (position, &param) in dfg.block_params(join).iter().enumerate() {
            if let Some(width) = Width::of_value(dfg, param)
                && let Some(range) = self.passed_range(dfg, entries, position, width)
            {
                self.order.narrow(dfg, Operand::Var(param), range);
            }
        }
        let Some(((_, first), others)) = entries.split_first() else {
            return;
        };
        // The earliest first: it may show that a later one does not wrap.
        for &test @ Test { cc, width, a, b } in first.0.iter().rev() {
            if (others.iter()).all(|(_, trail)| trail.decide(test) == Some(true)) {
                self.assume_comparison(dfg, cc, width, a, b);
            }
        }
    }

    fn passed_range(
        &self,
        dfg: &DataFlowGraph,
        entries: &[(Edge, Trail)],
        position: usize,
        width: Width,
    ) -> Option<Range> {
        entries
            .iter()
            .try_fold(None, |joined: Option<Range>, (edge, trail)| {
                let arg = edge.arg(dfg, position).as_value()?;
                let range = self.order.range_after(dfg, trail, width, arg);
                let joined = joined.map_or(range, |joined| joined.join(range));
                (!joined.is_full()).then_some(Some(joined))
            })?
    }
}
