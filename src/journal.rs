//! Fuel, counts and remarks.

use crate::{Options, Remark, Rewrite, Stats};
use cranelift_codegen::ir::{Function, Inst};

/// The record of what was done to one function.
#[derive(Default)]
pub(crate) struct Journal {
    pub stats: Stats,
    pub remarks: Vec<Remark>,
    pub fuel: Option<u64>,
    explain: bool,
}

impl Journal {
    pub fn start(&mut self, options: &Options) {
        self.stats = Stats::default();
        self.remarks.clear();
        self.fuel = options.fuel;
        self.explain = options.explain;
    }

    pub fn explains(&self) -> bool {
        self.explain
    }

    pub fn has_fuel(&self) -> bool {
        self.fuel != Some(0)
    }

    /// Asks to rewrite `inst`. After a yes, the rewrite must be made.
    #[must_use]
    #[inline]
    pub fn allow(
        &mut self,
        func: &Function,
        inst: Inst,
        rewrite: Rewrite,
        why: impl FnOnce() -> String,
    ) -> bool {
        match &mut self.fuel {
            Some(0) => return false,
            Some(fuel) => *fuel -= 1,
            None => {}
        }
        self.stats.record(rewrite);
        if self.explain {
            self.remark(func, inst, Some(rewrite), why());
        }
        true
    }

    /// Notes why `inst`, which looked redundant, has to stay.
    #[inline]
    pub fn keep(&mut self, func: &Function, inst: Inst, why: impl FnOnce() -> String) {
        if self.explain {
            self.remark(func, inst, None, why());
        }
    }

    #[cold]
    fn remark(&mut self, func: &Function, inst: Inst, rewrite: Option<Rewrite>, message: String) {
        let srcloc = func.srcloc(inst);
        self.remarks.push(Remark {
            rewrite,
            instruction: func.dfg.display_inst(inst).to_string(),
            srcloc: (!srcloc.is_default()).then(|| srcloc.bits()),
            message,
        });
    }
}
