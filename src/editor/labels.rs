//! Keeps value labels, which Cranelift loses on a value that gives way to another.

use cranelift_codegen::ir::{DataFlowGraph, Value, ValueLabelAssignments};

pub(super) fn resolve_aliases(dfg: &mut DataFlowGraph) {
    let labelled = dfg.values_labels.iter().flat_map(|labels| labels.keys());
    let aliases: Vec<Value> = labelled
        .copied()
        .filter(|&value| dfg.value_is_alias(value))
        .collect();
    for alias in aliases {
        transfer(dfg, alias, dfg.resolve_aliases(alias));
    }
    dfg.resolve_all_aliases();
}

#[inline]
pub(super) fn transfer(dfg: &mut DataFlowGraph, old: Value, new: Value) {
    let Some(labels) = &mut dfg.values_labels else {
        return;
    };
    let starts = |assignments| match assignments {
        Some(ValueLabelAssignments::Starts(starts)) => starts,
        _ => Vec::new(),
    };
    let moved = match labels.get(&old) {
        Some(&ValueLabelAssignments::Alias { value, .. }) if value != new => {
            starts(labels.get(&value).cloned())
        }
        assignments => starts(assignments.cloned()),
    };
    if !moved.is_empty() {
        let mut all = starts(labels.remove(&new));
        all.extend(moved);
        labels.insert(new, ValueLabelAssignments::Starts(all));
        let from = Default::default();
        labels.insert(old, ValueLabelAssignments::Alias { from, value: new });
    }
}
