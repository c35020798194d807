//! Holds every rule of algebra to its proof. The rule tables drive these tests,
//! so no rule can escape them. `CLIF_GVN_RULES=TEXT` picks the rules whose names
//! contain the text, or one of several with `;` between them.

#![cfg(feature = "cli")]

mod clif;
mod enumerate;
mod instance;
mod measure;
mod procedures;
mod prover;
#[path = "../../src/algebra/compiler/rule.rs"]
mod rule;
mod rules;
#[path = "../../src/algebra/compiler/syntax.rs"]
mod syntax;
mod typing;
