//! `GvnModule`.

#![expect(clippy::result_large_err, reason = "the error is cranelift-module's")]

use crate::{host, implements, twice};
use clif_gvn::{GvnModule, Options};
use cranelift_codegen::Context;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

#[test]
fn it_wraps_a_module_and_dereferences_to_it() {
    implements!(GvnModule<JITModule>: Module + Send);
    let jit = |isa| JITModule::new(JITBuilder::with_isa(isa, default_libcall_names()));
    let built = GvnModule::with_isa(host(), |isa| Ok(jit(isa))).unwrap();
    for module in [GvnModule::new(jit(host())), built] {
        let mut module = module.with_options(Options::default());
        module.gvn_mut().options_mut().explain = true;
        let mut ctx = Context::for_function(twice());
        let id = module
            .declare_anonymous_function(&ctx.func.signature)
            .unwrap();
        module.define_function(id, &mut ctx).unwrap();
        assert!(!module.gvn().remarks().is_empty());

        let inner: &mut JITModule = &mut module;
        inner.finalize_definitions().unwrap();
        let code = module.get_finalized_function(id);
        assert_eq!(module.into_inner().get_finalized_function(id), code);
    }
}
