//! Each rule of the tables is true, fires, and lowers the measure.

use crate::clif::{Value, Writer, concrete, guards_by_trap, mentions, needs_branch, symbolic};
use crate::enumerate::{self, Listed};
use crate::instance::Instance;
use crate::measure::measures;
use crate::prover::{Claims, Pass, has_solver, with_equal_lanes};
use crate::rule::{Rule, read_all};
use crate::typing::{Signatures, typings};
use cranelift_codegen::ir::Function;
use fastrand::Rng;
use std::collections::BTreeSet;
use std::path::Path;
use std::slice;
use std::sync::LazyLock;

static RULES: LazyLock<Vec<Rule>> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("src/algebra/rules");
    let wanted = std::env::var("CLIF_GVN_RULES").unwrap_or_default();
    let mut rules = read_all(&folder).unwrap();
    rules.retain(|rule| wanted.split(';').any(|text| rule.name.contains(text)));
    rules
});

/// Each rule's instances, one for each choice of types.
static TYPINGS: LazyLock<Vec<Vec<Instance>>> = LazyLock::new(|| {
    let mut signatures = Signatures::default();
    RULES
        .iter()
        .map(|rule| typings(rule, &mut signatures))
        .collect()
});

/// `typing` with constants for which the conditions hold, or do not.
fn pick<'a>(typing: &Instance<'a>, holds: bool, rng: &mut Rng) -> Option<Instance<'a>> {
    let mut instance = typing.clone();
    let tries = if holds { 400 } else { 4 };
    let is_found = (0..tries).any(|_| {
        instance.shuffle(rng);
        instance.holds() == holds
    });
    is_found.then_some(instance)
}

fn report(problems: BTreeSet<String>) {
    assert!(
        problems.is_empty(),
        "\n{}",
        Vec::from_iter(problems).join("\n")
    );
}

/// One function for several instances, since the solver is slow to start on each.
fn function(instances: &[Instance], write: impl Fn(&mut Writer, &Instance) -> Value) -> Function {
    let mut writer = Writer::default();
    let results: Vec<Value> = instances
        .iter()
        .map(|instance| write(&mut writer, instance))
        .collect();
    writer.finish(&results)
}

/// How many instances of `rule` go in one function. A trap would hide all that
/// follows it, and products are slow to prove.
fn batch_size(rule: &Rule) -> usize {
    let is_hard = ["mul", "popcnt"].iter().any(|op| rule.name.contains(op));
    if guards_by_trap(rule) || needs_branch(rule) || is_hard {
        1
    } else {
        64
    }
}

/// Claims that `sides` gives equal functions for the instances of one rule.
fn claim(
    claims: &mut Claims,
    instances: &[Instance],
    most_at_once: usize,
    mut sides: impl FnMut(&[Instance]) -> [Function; 2],
) {
    let Some(rule) = instances.first().map(|instance| instance.rule) else {
        return;
    };
    let mixes_lanes = mentions(rule, &["lane", "swizzle", "bitcast"]);
    for batch in instances.chunks(batch_size(rule).min(most_at_once)) {
        let sides = sides(batch).map(|side| {
            if mixes_lanes {
                side
            } else {
                with_equal_lanes(side)
            }
        });
        claims.add(
            &format!("{} at {} bits", rule.name, batch[0].operand_bits()),
            sides,
        );
    }
}

#[test]
fn each_rule_is_true_for_all_constants() {
    if !has_solver("the proof of each rule") {
        return;
    }
    let (listed, mut open) = (Vec::from_iter(Listed::all()), TYPINGS.clone());
    for typings in &mut open {
        typings.retain(|typing| !listed.iter().any(|row| row.covers(typing)));
    }
    open.retain(|typings| !typings.is_empty());
    let claims = |rules: &[Vec<Instance>], most_at_once| {
        let mut claims = Claims::default();
        for typings in rules {
            claim(&mut claims, typings, most_at_once, |batch| {
                [false, true].map(|is_result| {
                    function(batch, |writer, typing| symbolic(writer, typing, is_result))
                })
            });
        }
        claims
    };
    // What is not soon proved at all its types together is proved at each.
    let (mut alone, together): (Vec<_>, Vec<_>) =
        (open.into_iter()).partition(|typings| batch_size(typings[0].rule) == 1);
    let unknown = claims(&together, usize::MAX).left_open();
    let is_open = |typings: &Vec<Instance>| {
        (unknown.iter()).any(|label| label.starts_with(&typings[0].rule.name))
    };
    alone.extend(together.into_iter().filter(is_open));
    claims(&alone, 1).prove();
}

#[test]
fn each_listed_rule_is_true_by_enumeration() {
    let mut rng = Rng::with_seed(6);
    for row in Listed::all() {
        let text = row.start;
        // Lanes are independent, so a vector is checked as its scalar.
        let is_left = |typing: &&Instance| row.covers(typing) && !typing.types[0].is_vector();
        let typings: Vec<_> = TYPINGS.iter().flatten().filter(is_left).collect();
        let is_picked = std::env::var_os("CLIF_GVN_RULES").is_some();
        assert!(is_picked || !typings.is_empty(), "no rule is `{text}`");
        for typing in typings {
            let is_whole = enumerate::check(typing, &mut rng);
            let may_sample = typing.operand_bits() > 16 || row.is_sampled;
            assert!(is_whole || may_sample, "`{text}` was only sampled");
        }
    }
}

#[test]
fn each_rule_fires_and_what_the_pass_makes_is_proved() {
    let mut passes = ["x86_64", "aarch64", "riscv64gc", "s390x"].map(Pass::new);
    let (mut rng, mut claims, mut idle) = (Rng::with_seed(1), Claims::default(), BTreeSet::new());
    for (rule, typings) in RULES.iter().zip(&*TYPINGS) {
        let target = rule.scope.targets.first().map_or("x64", String::as_str);
        let pass = &mut passes[["x64", "aarch64", "riscv64", "s390x"]
            .iter()
            .position(|&t| t == target)
            .unwrap()];
        let mut fires = |instance: &Instance| {
            let messages = pass.run(&function(slice::from_ref(instance), concrete)).1;
            messages
                .iter()
                .any(|message| message.split("; ").any(|name| name == rule.name))
        };
        let mut instances = Vec::new();
        for typing in typings {
            let tries = if instances.is_empty() { 20 } else { 3 };
            instances.extend(
                (0..tries)
                    .filter_map(|_| pick(typing, true, &mut rng))
                    .find(&mut fires),
            );
        }
        if instances.is_empty() {
            idle.insert(format!("never fires: {}", rule.name));
        }
        // Near misses, where the rule must hold back.
        instances.extend(
            typings
                .iter()
                .filter_map(|typing| pick(typing, false, &mut rng)),
        );
        claim(&mut claims, &instances, usize::MAX, |batch| {
            let before = function(batch, concrete);
            let after = pass.run(&before).0;
            [before, after]
        });
    }
    report(idle);
    if has_solver("the proof of what each rule makes") {
        claims.prove_or_sample();
    }
}

#[test]
fn each_rule_lowers_the_measure() {
    let (mut rng, mut problems) = (Rng::with_seed(2), BTreeSet::new());
    for typing in TYPINGS
        .iter()
        .flatten()
        .filter(|t| t.rule.scope.targets.is_empty())
    {
        for instance in (0..3).filter_map(|_| pick(typing, true, &mut rng)) {
            if measures(&instance).is_none_or(|(before, after)| after >= before) {
                problems.insert(instance.rule.name.clone());
            }
        }
    }
    report(problems);
}
