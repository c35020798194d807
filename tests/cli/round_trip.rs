//! What the command prints reads back as the same function. `clif-gvn test`
//! checks that for each function, so the filetests do too.

#[path = "../../src/bin/clif-gvn/print.rs"]
mod print;

use crate::sandbox::{Sandbox, assert_says};
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::{Block, Function, InstBuilder};
use cranelift_reader::parse_functions;

const ATOMICS: &str = r#"function %atomics(i64, i16) -> i16, i16 {
    region0 = 7 "cell"
block0(v0: i64, v1: i16):
    v2 = atomic_rmw.i16 notrap big region0 add v0, v1
    v3 = atomic_cas user3 aligned little v0, v1, v2
    return v2, v3
}"#;

const SYMBOLS: &str = "function %symbols() -> i64, i64 {
    gv0 = symbol u1:7 -8
    gv1 = symbol colocated u1:9+8
    fn0 = u0:3()
block0:
    v0 = symbol_value.i64 gv0
    v1 = symbol_value.i64 gv1
    call fn0()
    return v0, v1
}";

/// Unreachable code may use a value before it is defined.
const BACKWARDS: &str = "function %backwards() {
block0:
    return
block1:
    v1 = iconst.i8 1
    v2 = isub.i8 v3, v1
    v3 -> v2
    v4 = ineg.i8 v5
    v5 = ineg v1
    jump block1
}";

#[test]
fn a_use_before_its_definition_keeps_its_type() {
    let func = parse(BACKWARDS);
    assert!(parse_functions(&func.to_string()).is_err());
    assert_eq!(print::check_round_trip(&func, &print::clif(&func)), Ok(()));
}

fn parse(text: &str) -> Function {
    parse_functions(text).unwrap().remove(0)
}

#[test]
fn opt_keeps_what_cranelifts_writer_loses() {
    for text in [ATOMICS, SYMBOLS] {
        let func = parse(text);
        assert!(print::check_round_trip(&func, &func.to_string()).is_err());
        let sandbox = Sandbox::with(text);
        let printed = sandbox.run("opt in.clif --fuel 0").ok();
        assert_eq!(print::check_round_trip(&func, &printed), Ok(()));
        sandbox.run("test in.clif").ok();
    }
}

#[test]
fn names_that_the_file_does_not_spell_stay_as_they_are() {
    let text = SYMBOLS.replace("u1:7 ", "userextname4");
    let text = text.replace("u1:9", "userextname5");
    let text = text.replace("u0:3", "userextname6");
    let printed = Sandbox::with(text).run("opt in.clif").ok();
    let names = ["userextname4-8", "userextname5+8", "userextname6 sig0"];
    assert_says(&printed, &names);
}

#[test]
fn a_block_past_the_readers_limit_takes_a_free_number() {
    let mut func = parse("function %f() {\nblock99999:\nreturn\n}");
    let added = func.dfg.make_block();
    func.layout.append_block(added);
    let mut cursor = FuncCursor::new(&mut func).at_bottom(added);
    cursor.ins().jump(added, &[]);
    assert_eq!(added, Block::from_u32(100_000));
    let printed = print::clif(&func);
    assert_says(&printed, &["block0:\n    jump block0\n"]);
    assert_eq!(print::check_round_trip(&func, &printed), Ok(()));
}

#[test]
fn the_check_sees_each_kind_of_change() {
    let func = parse(ATOMICS);
    let printed = print::clif(&func);
    for (old, new) in [
        (" big", ""),
        ("user3", "user4"),
        ("region0 add", "add"),
        (" add ", " sub "),
        ("cell", "other"),
        ("return v2, v3", "return v3, v2"),
        ("    return", "@0001 return"),
        ("i16):", "i16) cold:"),
    ] {
        let changed = printed.replace(old, new);
        assert!(print::check_round_trip(&func, &changed).is_err(), "{old}");
    }
}
