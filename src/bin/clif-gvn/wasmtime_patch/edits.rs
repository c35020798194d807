//! The changes to Wasmtime's Cranelift back end.

use anyhow::{Result, ensure};

/// What becomes of a piece of text.
enum Edit {
    /// This follows it.
    Then(&'static str),
    /// This takes its place.
    Becomes(&'static str),
}

use Edit::{Becomes, Then};

/// The flag, from the builder to the compiler.
const BUILDER: &[(&str, Edit)] = &[
    ("struct Builder {", Then("gvn: Option<crate::gvn::Pass>,")),
    ("let mut builder = Builder {", Then("gvn: None,")),
    (
        "match name {",
        Then(r#""gvn" => self.gvn = crate::gvn::Pass::parse(value)?,"#),
    ),
    ("crate::compiler::Compiler::new(", Then("self.gvn.clone(),")),
];

const COMPILER: &[(&str, Edit)] = &[
    (
        "pub struct Compiler {",
        Then("gvn: Option<crate::gvn::Pass>,"),
    ),
    (
        "impl Compiler {\n    pub fn new(",
        Then("gvn: Option<crate::gvn::Pass>,"),
    ),
    ("contexts: Default::default(),", Then("gvn,")),
    (
        "crate::clif_flags_to_wasmtime(self.isa.isa_flags())",
        Then(".into_iter().chain(self.gvn.iter().map(|gvn| gvn.as_isa_flag())).collect()"),
    ),
    (
        "compile_maybe_cached(context, isa, self.cx.incremental_cache_ctx.as_mut())",
        Becomes(
            "match &self.compiler.gvn { \
             Some(gvn) => gvn.compile(context, isa, self.cx.least_memory_bytes), \
             None => compile_maybe_cached(context, isa, self.cx.incremental_cache_ctx.as_mut()) }",
        ),
    ),
    // Each function carries the size of its smallest memory. It is 0 for
    // trampolines, and inlining takes the smaller of caller and callee.
    ("struct CompilerContext {", Then("least_memory_bytes: u64,")),
    (
        "codegen_context: Context::new(),",
        Then("least_memory_bytes: 0,"),
    ),
    (
        "ctx.codegen_context.clear();",
        Then("ctx.least_memory_bytes = 0;"),
    ),
    (
        "let needs_gc_heap = func_env.needs_gc_heap();",
        Then("compiler.cx.least_memory_bytes = crate::gvn::least_memory_bytes(module);"),
    ),
    ("Inliner(get_callee", Then(", &mut cx.least_memory_bytes")),
    ("struct Inliner<'a", Then(", 'b")),
    (
        "CompiledFunctionBody>);",
        Becomes("CompiledFunctionBody>, &'b mut u64);"),
    ),
    ("for Inliner<'_", Then(", '_")),
    (
        "InlineCommand::Inline {",
        Becomes(
            "*self.1 = cx.as_ref().unwrap().least_memory_bytes.min(*self.1); \
             InlineCommand::Inline {",
        ),
    ),
];

const DEPENDENCY: &str = r#"
[dependencies.clif-gvn]
package = "clif-gvn-for-wasmtime"
path = "clif-gvn"
"#;

/// The text of the crate's file at `path`, once patched, or `None` if it needs no change.
pub fn patch(path: &str, text: &str) -> Result<Option<String>> {
    Ok(Some(match path {
        "Cargo.toml" => format!("{text}{DEPENDENCY}"),
        // Cargo shows the warnings of a path dependency, and these are not ours to mend.
        "src/lib.rs" => format!("#![allow(warnings)]\n{text}\nmod gvn;\n"),
        "src/builder.rs" => apply(BUILDER, path, text)?,
        "src/compiler.rs" => apply(COMPILER, path, text)?,
        _ => return Ok(None),
    }))
}

fn apply(edits: &[(&str, Edit)], path: &str, text: &str) -> Result<String> {
    let mut text = text.to_owned();
    for (old, edit) in edits {
        let count = text.matches(old).count();
        ensure!(count == 1, "{path} has `{old}` {count} times, not once");
        text = match edit {
            Then(more) => text.replace(old, &format!("{old} {more}")),
            Becomes(new) => text.replace(old, new),
        };
    }
    Ok(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_place_that_is_missing_or_doubled_is_refused() {
        let edits = [("a", Then("b"))];
        assert_eq!(apply(&edits, "f", "(a)").unwrap(), "(a b)");
        assert!(apply(&edits, "f", "()").is_err());
        assert!(apply(&edits, "f", "(a, a)").is_err());
    }
}
