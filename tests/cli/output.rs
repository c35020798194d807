//! `-o` writes all or nothing, and pipes may close.

use crate::sandbox::{Sandbox, TWO_FUNCTIONS};
use std::fs;

#[test]
fn a_file_gets_what_standard_output_would() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    for command in ["opt", "size"] {
        assert_eq!(sandbox.run(&format!("{command} in.clif -o out")).ok(), "");
        let printed = sandbox.run(&format!("{command} in.clif")).ok();
        assert_eq!(sandbox.read("out"), printed);
    }
}

#[test]
fn an_error_leaves_the_folder_as_it_was() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    sandbox.write("bad.clif", "function %cut(");
    sandbox.write("old", "precious");
    for flags in ["opt -o", "size -o", "size --html"] {
        for name in ["old", "new"] {
            let outcome = sandbox.run(&format!("{flags} {name} in.clif bad.clif"));
            outcome.fails_with(&["bad.clif"]);
        }
    }
    assert_eq!(sandbox.read("old"), "precious");
    assert_eq!(fs::read_dir(sandbox.path("")).unwrap().count(), 3);
}

#[test]
fn a_hopeless_destination_is_named() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    let missing = sandbox.run("opt in.clif -o nowhere/out");
    missing.fails_with(&["no folder nowhere"]);
    sandbox.run("opt in.clif -o .").fails_with(&["is a folder"]);
}

#[test]
fn a_report_does_not_replace_an_input() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    for line in ["size in.clif -o ./in.clif", "size . --html in.clif"] {
        sandbox.run(line).fails_with(&["one of the inputs"]);
    }
    assert_eq!(sandbox.read("in.clif"), TWO_FUNCTIONS);
}

#[cfg(unix)]
#[test]
fn links_and_permissions_are_kept() {
    use std::os::unix::fs::{PermissionsExt, symlink};
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    sandbox.write("real", "old");
    fs::set_permissions(sandbox.path("real"), fs::Permissions::from_mode(0o640)).unwrap();
    symlink("real", sandbox.path("link")).unwrap();
    sandbox.run("opt in.clif -o link").ok();
    assert!(sandbox.path("link").is_symlink());
    assert!(sandbox.read("real").contains("%twice"));
    let permissions = fs::metadata(sandbox.path("real")).unwrap().permissions();
    assert_eq!(permissions.mode() & 0o777, 0o640);
}

#[test]
fn a_reader_that_leaves_is_no_error() {
    let sandbox = Sandbox::with(TWO_FUNCTIONS);
    for command in ["opt", "size", "test"] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let mut command = sandbox.command(&[command, "in.clif"]);
        let output = command.stdout(writer).output().unwrap();
        assert!(output.status.success());
        assert_eq!(output.stderr, b"");
    }
}
