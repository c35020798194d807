//! However a file was saved, the result is that of the clean file.

use crate::sandbox::{Sandbox, TWO_FUNCTIONS};

fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

/// `text` in each way of saving it.
fn saved(text: &str) -> Vec<(&'static str, Vec<u8>)> {
    let crlf = text.replace('\n', "\r\n");
    let marked = format!("\u{feff}{crlf}");
    vec![
        ("byte-order mark", format!("\u{feff}{text}").into_bytes()),
        ("CR", text.replace('\n', "\r").into_bytes()),
        ("PowerShell", utf16(&marked, u16::to_le_bytes)),
        ("big-endian UTF-16", utf16(&marked, u16::to_be_bytes)),
        ("unmarked UTF-16", utf16(text, u16::to_le_bytes)),
        ("Latin-1", text.chars().map(|c| c as u8).collect()),
        ("CRLF", crlf.into_bytes()),
    ]
}

#[test]
fn results_are_the_same() {
    let text = format!("test gvn\n; caf\u{e9}\n{TWO_FUNCTIONS}; check: return v0\n");
    for command in ["opt in.clif", "size in.clif", "test in.clif"] {
        let clean = Sandbox::with(&text).run(command).ok();
        for (way, bytes) in saved(&text) {
            assert_eq!(Sandbox::with(bytes).run(command).ok(), clean, "{way}");
        }
    }
}

#[test]
fn errors_name_the_same_line() {
    for (_, bytes) in saved(&TWO_FUNCTIONS.replace("iadd", "oops")) {
        let outcome = Sandbox::with(bytes).run("opt in.clif");
        outcome.fails_with(&["in.clif:5:"]);
    }
}

#[test]
fn blessing_saves_a_file_the_way_it_was() {
    let text = format!("test gvn precise-output\n; caf\u{e9}\n{TWO_FUNCTIONS}");
    let clean = Sandbox::with(&text);
    clean.run("test --bless in.clif").ok();
    let blessed = saved(&clean.read("in.clif"));
    for ((way, before), (_, after)) in saved(&text).into_iter().zip(blessed) {
        let sandbox = Sandbox::with(before);
        sandbox.run("test --bless in.clif").ok();
        let actual = std::fs::read(sandbox.path("in.clif")).unwrap();
        assert_eq!(actual, after, "{way}");
    }
}

#[test]
fn cut_utf16_is_refused() {
    let mut bytes = utf16(&format!("\u{feff}{TWO_FUNCTIONS}"), u16::to_le_bytes);
    bytes.pop();
    let outcome = Sandbox::with(bytes).run("opt in.clif");
    outcome.fails_with(&["in.clif", "UTF-16"]);
}
