//! Links compiled functions into this process, and calls them.

use super::workshop::Compiled;
use crate::{panics, target};
use anyhow::{Context as _, Result};
use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::data_value::DataValue;
use cranelift_codegen::ir::{
    AbiParam, Endianness, ExternalName, Function, InstBuilder, MemFlagsData, Signature, Type,
};
use cranelift_codegen::isa::{self, OwnedTargetIsa, TargetIsa};
use cranelift_codegen::settings::Configurable;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Module, ModuleReloc, default_libcall_names};
use std::collections::BTreeMap;
use target_lexicon::Triple;

/// Room for one argument or result of any type.
#[derive(Clone, Copy, Default)]
#[repr(align(16))]
struct Slot([u8; 16]);

/// Whether `isa` is of the host's architecture.
pub fn is_host(isa: &dyn TargetIsa) -> bool {
    isa::lookup(Triple::host())
        .is_ok_and(|host| (host.finish(isa.flags().clone())).is_ok_and(|h| h.name() == isa.name()))
}

/// `isa` with the host's conventions, if the host's CPU can run its code.
pub fn for_host(isa: &dyn TargetIsa) -> Result<Option<OwnedTargetIsa>> {
    if !is_host(isa) {
        return Ok(None);
    }
    let flags = target::amend_flags(
        isa.flags(),
        &["is_pic=false", "use_colocated_libcalls=false"],
    )?;
    let host = target::host()?.finish(flags.clone())?;
    let mut builder = isa::lookup(Triple::host())?;
    for (wanted, present) in isa.isa_flags().iter().zip(host.isa_flags()) {
        let needed = wanted.name.starts_with("has_") && wanted.as_bool() == Some(true);
        if needed && present.as_bool() == Some(false) {
            return Ok(None);
        }
        builder.set(wanted.name, &wanted.value_string())?;
    }
    Ok(Some(builder.finish(flags)?))
}

/// A function in executable memory, which stays mapped until the worker ends.
pub struct Linked {
    trampoline: *const u8,
    signature: Signature,
}

impl Linked {
    /// Links the first of `functions`. The others are its callees.
    pub fn new(functions: &[Compiled], isa: &OwnedTargetIsa) -> Result<Self> {
        panics::catch("the JIT", || {
            let mut builder = JITBuilder::with_isa(isa.clone(), default_libcall_names());
            builder.symbols(float_libcalls());
            let mut module = JITModule::new(builder);

            let mut ids = BTreeMap::new();
            for Compiled { func, .. } in functions {
                let id = module.declare_anonymous_function(&func.signature)?;
                ids.insert(func.name.to_string(), id);
            }
            for compiled @ Compiled { func, code } in functions {
                let id = ids[&func.name.to_string()];
                let relocs = relocations(compiled, id, &ids)?;
                // No constant needs more, and the JIT adds what the target does.
                let alignment = 16;
                module.define_function_bytes(id, alignment, code.code_buffer(), &relocs)?;
            }

            let root = &functions[0].func;
            let func = trampoline(&mut module, ids[&root.name.to_string()], &root.signature);
            let id = module.declare_anonymous_function(&func.signature)?;
            module.define_function(id, &mut Context::for_function(func))?;
            module.finalize_definitions()?;
            Ok(Self {
                trampoline: module.get_finalized_function(id),
                signature: root.signature.clone(),
            })
        })
    }

    /// Calls the function with `args`, which must fit its signature.
    #[expect(unsafe_code, reason = "runs JIT code")]
    pub fn call(&self, args: &[DataValue]) -> Vec<DataValue> {
        let Signature {
            params, returns, ..
        } = &self.signature;
        let mut slots = vec![Slot::default(); params.len().max(returns.len())];
        for (slot, arg) in slots.iter_mut().zip(args) {
            arg.write_to_slice_ne(&mut slot.0);
        }
        // SAFETY: `trampoline` built this code with this signature, and it touches
        // one slot per parameter and result. The function that it calls is the
        // user's, and may do anything: that is why this is a worker process.
        unsafe {
            let entry: extern "C" fn(*mut Slot) = std::mem::transmute(self.trampoline);
            entry(slots.as_mut_ptr());
        }
        let results = slots.iter().zip(returns);
        results
            .map(|(slot, result)| DataValue::read_from_slice_ne(&slot.0, result.value_type))
            .collect()
    }
}

/// The relocations of the function `id`, with each reference by name pointed at the
/// function of that name. Nothing outside the file is linked but Cranelift's library calls.
fn relocations(
    Compiled { func, code }: &Compiled,
    id: FuncId,
    ids: &BTreeMap<String, FuncId>,
) -> Result<Vec<ModuleReloc>> {
    let mut relocs = Vec::new();
    for reloc in code.buffer.relocs() {
        // The type of the target has another name in later releases, but its text is the same.
        let name = reloc.target.display(Some(&func.params));
        let is_named = match name.strip_prefix('%') {
            Some(rest) => matches!(rest.parse(), Ok(ExternalName::TestCase(_))),
            None => name.starts_with('u'),
        };
        relocs.push(if is_named {
            let callee = (ids.get(&name)).with_context(|| format!("{name} is not in the file"))?;
            ModuleReloc {
                offset: reloc.offset,
                kind: reloc.kind,
                name: (*callee).into(),
                addend: reloc.addend,
            }
        } else {
            ModuleReloc::from_mach_reloc(reloc, func, id)
        });
    }
    Ok(relocs)
}

/// A C function that calls `callee` with arguments from an array of slots, and
/// puts the results in the same slots.
fn trampoline(module: &mut JITModule, callee: FuncId, signature: &Signature) -> Function {
    let pointer = module.isa().pointer_type();
    let mut func = Function::new();
    func.signature = module.make_signature();
    func.signature.params.push(AbiParam::new(pointer));
    let callee = module.declare_func_in_func(callee, &mut func);
    let block = func.dfg.make_block();
    let slots = func.dfg.append_block_param(block, pointer);
    func.layout.append_block(block);

    let offsets = || (0..).step_by(size_of::<Slot>());
    // `DataValue` keeps a vector's lanes in little-endian order on every host.
    let flags = |ty: Type| match ty.is_vector() {
        true => MemFlagsData::trusted().with_endianness(Endianness::Little),
        false => MemFlagsData::trusted(),
    };
    let mut at = FuncCursor::new(&mut func).at_bottom(block);
    let params = signature.params.iter().map(|param| param.value_type);
    let args: Vec<_> = (params.zip(offsets()))
        .map(|(ty, offset): (_, i32)| at.ins().load(ty, flags(ty), slots, offset))
        .collect();
    let call = at.ins().call(callee, &args);
    let results = at.func.dfg.inst_results(call).to_vec();
    for (result, offset) in results.into_iter().zip(offsets()) {
        let ty = at.func.dfg.value_type(result);
        at.ins().store(flags(ty), result, slots, offset);
    }
    at.ins().return_(&[]);
    func
}

/// What Cranelift calls on a CPU that lacks these instructions. The C math
/// library need not be loaded in this process.
fn float_libcalls() -> Vec<(&'static str, *const u8)> {
    macro_rules! libcalls {
        ($($name:ident = $ty:ident::$method:ident($($arg:ident),*),)*) => {
            vec![$({
                extern "C" fn $name($($arg: $ty),*) -> $ty {
                    $ty::$method($($arg),*)
                }
                (stringify!($name), $name as *const u8)
            }),*]
        };
    }
    libcalls! {
        ceilf = f32::ceil(x),
        ceil = f64::ceil(x),
        floorf = f32::floor(x),
        floor = f64::floor(x),
        truncf = f32::trunc(x),
        trunc = f64::trunc(x),
        nearbyintf = f32::round_ties_even(x),
        nearbyint = f64::round_ties_even(x),
        fmaf = f32::mul_add(x, y, z),
        fma = f64::mul_add(x, y, z),
    }
}
