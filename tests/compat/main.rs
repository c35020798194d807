//! A program written against release 0.1.0, which uses each of its public
//! items, flags and JSON fields. It must build and run as it is: to make it
//! pass, change the product.

#[cfg(feature = "cli")]
mod command;
mod congruence;
#[cfg(feature = "module")]
mod module;
mod pass;

const TWICE: &str = r#"function %twice(i32, i32) -> i32 {
    region0 = 0 "length"
block0(v0: i32, v1: i32):
    v2 = imul v0, v1
@002a v3 = imul v1, v0
    v4 = iadd v2, v3
    return v4
}
; run: %twice(3, 4) == 24
"#;

const STAGES: &str =
    "egraph fold number optimistic facts memory sweep thread hoist merge branches tune place";

const REWRITES: &str = "folded redundant param_replaced branch_folded path_equal decided \
    trap_removed load_forwarded load_past_same_value load_extracted load_joined load_lifted \
    store_redundant store_dead dead_inst dead_param dead_block tail_merged hoisted \
    division_expanded jump_threaded branch_reshaped respelled widened moved rebuilt egraph_run";

fn twice() -> cranelift_codegen::ir::Function {
    cranelift_reader::parse_functions(TWICE).unwrap().remove(0)
}

fn host() -> cranelift_codegen::isa::OwnedTargetIsa {
    use cranelift_codegen::settings::{self, Flags};
    let builder = cranelift_native::builder().unwrap();
    builder.finish(Flags::new(settings::builder())).unwrap()
}

/// Compiles only if the type has each of the traits.
macro_rules! implements {
    ($($ty:ty),+: $($bounds:tt)+) => {{
        fn check<T: $($bounds)+>() {}
        $(check::<$ty>();)+
    }};
}
use implements;
