//! Gives a pair of functions its verdict, and finds the rewrite that is to blame.

use super::explore::{self, Limits};
use super::machine::World;
use super::report::{Culprit, Verdict};
use super::smt::Solvers;
use crate::{panics, pass};
use anyhow::Result;
use clif_gvn::{Gvn, Options, Remark};
use cranelift_codegen::Context;
use cranelift_codegen::ir::{Endianness, Function};
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::FlagsOrIsa;

/// How the pass is run on the functions of one file.
pub struct Setting<'a> {
    /// With the target, if there is one.
    pub flags: FlagsOrIsa<'a>,
    pub pipeline: Option<&'a dyn TargetIsa>,
    pub options: Options,
}

impl Setting<'_> {
    pub fn optimize(&self, gvn: &mut Gvn, ctx: &mut Context) -> Result<()> {
        match self.pipeline {
            Some(isa) => pass::prepare(gvn, ctx, isa),
            None => pass::run(gvn, &mut ctx.func, self.flags),
        }
    }

    pub fn world(&self, isa: &dyn TargetIsa) -> World {
        World {
            has_lanes_in_order: isa.name() == "s390x",
            pointer_width: isa.pointer_bits().into(),
            ..self.any_machine(isa.endianness())
        }
    }

    fn any_machine(&self, byte_order: Endianness) -> World {
        World {
            byte_order,
            has_lanes_in_order: byte_order == Endianness::Big,
            pointer_width: 64,
            bounds: self.options.bounds.clone(),
            pure: self.options.pure.iter().map(ToString::to_string).collect(),
            readonly: self
                .options
                .readonly
                .iter()
                .map(ToString::to_string)
                .collect(),
        }
    }

    /// With no target, a function must keep its meaning under both byte orders.
    fn worlds(&self, functions: [&Function; 2]) -> Vec<World> {
        if let Some(isa) = self.flags.isa {
            return vec![self.world(isa)];
        }
        let mut worlds = vec![self.any_machine(Endianness::Little)];
        if functions.into_iter().any(uses_native_order) {
            worlds.push(self.any_machine(Endianness::Big));
        }
        worlds
    }
}

fn uses_native_order(func: &Function) -> bool {
    let insts = func
        .layout
        .blocks()
        .flat_map(|block| func.layout.block_insts(block));
    let mut flags = insts.filter_map(|inst| func.dfg.insts[inst].memflags());
    flags.any(|flags| func.dfg.mem_flags[flags].explicit_endianness().is_none())
}

pub struct Judge<'a> {
    pub setting: Setting<'a>,
    pub limits: Limits,
    pub solvers: &'a Solvers,
}

impl Judge<'_> {
    pub fn compare(&self, before: &Function, after: &Function) -> Result<Verdict> {
        if before.signature != after.signature {
            let [before, after] = [before, after].map(|func| func.signature.to_string());
            return Ok(Verdict::differs("the signatures differ", &before, &after));
        }
        if before.to_string() == after.to_string() {
            return Ok(Verdict::Proved);
        }
        let mut weakest = Verdict::Proved;
        for (index, world) in self.setting.worlds([before, after]).iter().enumerate() {
            let verdict = self.solvers.lend(|solver| {
                panics::catch("the prover", || {
                    explore::prove([before, after], world, self.limits, solver)
                })
            })?;
            match (verdict, &weakest) {
                (Verdict::Differs(mut difference), _) => {
                    if index > 0 {
                        difference
                            .inputs
                            .insert(0, "a big-endian machine".to_owned());
                    }
                    return Ok(Verdict::Differs(difference));
                }
                (unknown @ Verdict::Unknown { .. }, _) => return Ok(unknown),
                (Verdict::Bounded { trips }, Verdict::Bounded { trips: fewer })
                    if *fewer < trips => {}
                (bounded @ Verdict::Bounded { .. }, _) => weakest = bounded,
                (Verdict::Proved, _) => {}
            }
        }
        Ok(weakest)
    }

    /// Judges what the pass made of `input`, with the `fuel` that it had.
    pub fn pass(&self, input: &Function, after: &Function, fuel: Option<u64>) -> Result<Verdict> {
        let mut reference = Context::for_function(input.clone());
        if let Some(isa) = self.setting.pipeline
            && isa.flags().enable_nan_canonicalization()
        {
            panics::catch("Cranelift", || Ok(reference.canonicalize_nans(isa)?))?;
        }
        let mut verdict = self.compare(&reference.func, after)?;
        if let Verdict::Differs(difference) = &mut verdict {
            let differs = |fuel| {
                let (after, remark) = self.rerun(input, fuel)?;
                let verdict = self.compare(&reference.func, &after)?;
                Ok(matches!(verdict, Verdict::Differs(_)).then_some(Culprit { fuel, remark }))
            };
            difference.rewrite = least_failing(fuel.unwrap_or(u32::MAX.into()), differs)?;
        }
        Ok(verdict)
    }

    /// The function after `fuel` rewrites, and the last of them.
    fn rerun(&self, input: &Function, fuel: u64) -> Result<(Function, Option<Remark>)> {
        let mut options = self.setting.options.clone();
        (options.fuel, options.explain) = (Some(fuel), true);
        let (mut gvn, mut ctx) = (Gvn::new(options), Context::for_function(input.clone()));
        self.setting.optimize(&mut gvn, &mut ctx)?;
        let last = gvn
            .remarks()
            .iter()
            .rfind(|remark| remark.rewrite.is_some());
        Ok((ctx.func, last.cloned()))
    }
}

/// What `fails` says of the least number up to `most` at which it says anything.
fn least_failing<T>(most: u64, fails: impl Fn(u64) -> Result<Option<T>>) -> Result<Option<T>> {
    let (mut low, mut high) = (0, 0);
    let mut failure = loop {
        match fails(high)? {
            Some(failure) => break failure,
            None if high == most => return Ok(None),
            None => (low, high) = (high + 1, high.saturating_mul(4).max(4).min(most)),
        }
    };
    while low < high {
        let middle = low.midpoint(high);
        match fails(middle)? {
            Some(earlier) => (failure, high) = (earlier, middle),
            None => low = middle + 1,
        }
    }
    Ok(Some(failure))
}

#[cfg(test)]
mod tests {
    use super::least_failing;

    #[test]
    fn bisection_finds_the_first_failure() {
        for first in 0..70 {
            let found = least_failing(60, |fuel| Ok((fuel >= first).then_some(fuel)));
            assert_eq!(found.unwrap(), (first <= 60).then_some(first));
        }
    }
}
