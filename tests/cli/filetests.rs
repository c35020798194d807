//! The project's own filetests.

use crate::sandbox::{Outcome, Sandbox, project};

fn hold_under(goal: &str) {
    let sandbox = Sandbox::with("");
    let command = sandbox.command(&["test", &project("filetests"), "--goal", goal]);
    let report = Outcome::of(command, "").ok();
    assert!(report.contains(" passed, 0 failed, "), "{report}");
}

#[test]
fn hold_under_the_speed_goal() {
    hold_under("speed");
}

#[test]
fn hold_under_the_size_goal() {
    hold_under("size");
}
