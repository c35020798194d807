//! Promises about the functions that a function calls.

use super::{Options, ParseOptionError};
use cranelift_codegen::ir::{ExternalName, FuncRef, Function};
use cranelift_entity::SecondaryMap;
use rustc_hash::FxHashMap;
use std::fmt;
use std::str::FromStr;

/// A callee, named as the IR names it: `%foo`, or a user name such as `u0:12`.
///
/// ```
/// use clif_gvn::Callee;
/// assert_eq!("u0:12".parse(), Ok(Callee::user(0, 12)));
/// assert_eq!("foo".parse::<Callee>()?.to_string(), "%foo");
/// # Ok::<(), clif_gvn::ParseOptionError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Callee(Name);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Name {
    /// What follows the `%` of a test case or a library call.
    Text(Box<[u8]>),
    User {
        namespace: u32,
        index: u32,
    },
}

impl Callee {
    /// The callee `u{namespace}:{index}`. In a `cranelift_module::Module` the
    /// namespace is 0 and the index is that of the `FuncId`.
    pub fn user(namespace: u32, index: u32) -> Self {
        Self(Name::User { namespace, index })
    }

    /// Whether `callee`, which `func` declares, has this name.
    pub fn matches(&self, func: &Function, callee: FuncRef) -> bool {
        Self::of(func, callee).as_ref() == Some(self)
    }

    /// The name of `callee`, if `func` records one.
    pub(crate) fn of(func: &Function, callee: FuncRef) -> Option<Self> {
        let text = |bytes: &[u8]| Self(Name::Text(bytes.into()));
        Some(match &func.dfg.ext_funcs.get(callee)?.name {
            ExternalName::User(name) => {
                let name = func.params.user_named_funcs().get(*name)?;
                Self::user(name.namespace, name.index)
            }
            ExternalName::TestCase(name) => text(name.raw()),
            ExternalName::LibCall(name) => text(name.to_string().as_bytes()),
            ExternalName::KnownSymbol(name) => text(name.to_string().as_bytes()),
        })
    }
}

impl FromStr for Callee {
    type Err = ParseOptionError;

    /// Reads `%NAME`, `NAME` or `uNAMESPACE:INDEX`.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let user = || {
            let (namespace, index) = text.strip_prefix('u')?.split_once(':')?;
            Some(Self::user(namespace.parse().ok()?, index.parse().ok()?))
        };
        let name = text.strip_prefix('%').unwrap_or(text);
        let is_name = !name.is_empty() && !name.contains([':', '%', ',', ' ']);
        let named = || is_name.then(|| Self(Name::Text(name.as_bytes().into())));
        user().or_else(named).ok_or_else(|| {
            ParseOptionError(format!(
                "expected a callee such as `%foo` or `u0:12`, found `{text}`"
            ))
        })
    }
}

impl fmt::Display for Callee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0 {
            Name::Text(name) => write!(f, "%{}", String::from_utf8_lossy(name)),
            Name::User { namespace, index } => write!(f, "u{namespace}:{index}"),
        }
    }
}

/// What the embedder says of a callee.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum CalleePromise {
    /// See [`Options::readonly`].
    ReadOnly,
    /// See [`Options::pure`].
    Pure,
}

impl Options {
    /// The strongest promise about each callee that `func` declares. It takes
    /// one step for each of those callees and for each promise.
    pub(crate) fn callee_promises(
        &self,
        func: &Function,
    ) -> SecondaryMap<FuncRef, Option<CalleePromise>> {
        let mut promises = SecondaryMap::new();
        if self.pure.is_empty() && self.readonly.is_empty() {
            return promises;
        }
        let mut declared = FxHashMap::<Callee, Vec<FuncRef>>::default();
        for callee in func.dfg.ext_funcs.keys() {
            if let Some(name) = Callee::of(func, callee) {
                declared.entry(name).or_default().push(callee);
            }
        }
        for (names, promise) in [
            (&self.readonly, CalleePromise::ReadOnly),
            (&self.pure, CalleePromise::Pure),
        ] {
            for &callee in names.iter().filter_map(|name| declared.get(name)).flatten() {
                promises[callee] = Some(promise);
            }
        }
        promises
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_declaration_gets_the_strongest_promise_about_its_name() {
        let text = "function %f() {
            fn0 = %both()
            fn1 = u0:12()
            fn2 = u1:12()
            fn3 = %Memcmp()
            fn4 = colocated %both()
            fn5 = userextname9()
        }";
        let func = cranelift_reader::parse_functions(text).unwrap().remove(0);
        let options: Options = "assume-pure=both assume-readonly=%both,u0:12,Memcmp"
            .parse()
            .unwrap();
        let promises = options.callee_promises(&func);
        let found: Vec<_> = func.dfg.ext_funcs.keys().map(|f| promises[f]).collect();
        let (pure, readonly) = (Some(CalleePromise::Pure), Some(CalleePromise::ReadOnly));
        assert_eq!(found, [pure, readonly, None, readonly, pure, None]);
    }

    #[test]
    fn a_malformed_name_is_refused() {
        for text in ["", "%", "u0:", "u0:x", "0:1", "u0:4294967296", "a b"] {
            assert!(text.parse::<Callee>().is_err(), "{text}");
        }
    }
}
