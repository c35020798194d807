//! Terms over bit vectors and memories.
//!
//! Terms are hash-consed and simplified as they are built, so most of what two
//! versions of a function compute is one term, and never reaches the solver.
//! A term of width 1 is a condition.

mod arithmetic;
mod bits;
mod memory;

use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::rc::Rc;

/// A term of some [`Terms`]. It is greater than each of its operands.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Term(u32);

impl Term {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// A set of stack slots: one bit for each [`Op::Slot`].
pub type Slots = u128;

/// The width of a memory, and of the writes that it is made of.
pub const MEMORY: u32 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Const(u128),
    /// An unknown function of the operands, or with none an unknown value.
    Unknown(u32),
    /// The address of a stack slot.
    Slot(u32),
    /// The sum of any number of operands. A constant comes last.
    Add,
    /// The product of two operands. A constant comes last.
    Mul,
    UMulHi,
    SMulHi,
    UDiv,
    SDiv,
    URem,
    SRem,
    And,
    Or,
    Xor,
    Shl,
    UShr,
    SShr,
    Eq,
    Ult,
    Slt,
    Ite,
    /// The bits from this one up.
    Extract(u32),
    /// The operands side by side, the least significant first.
    Concat,
    /// One bit, in every position.
    Repeat,
    Float(FloatOp),
    /// `[memory, base]`: the byte at this offset from the base.
    Byte(u64),
    /// `[byte]`: the memory that holds it at every address.
    Everywhere,
    /// `[memory, write]`: the memory after a `Run`, a `Copy` or a `Fill`.
    After,
    /// `[base, at...]`: a write of bytes, in order of their offsets.
    Run,
    /// `[byte]`: a part of a `Run`.
    At(u64),
    /// `[destination, length, memory, source]`
    Copy,
    /// `[destination, length, byte]`
    Fill,
    /// `[address, length]`: whether an access does not fault.
    Accessible {
        write: bool,
    },
}

/// An operation of IEEE 754. It takes and gives bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloatOp {
    Add,
    Sub,
    Mul,
    Div,
    Sqrt,
    Fma,
    Ceil,
    Floor,
    Trunc,
    Nearest,
    Convert,
    FromSigned,
    FromUnsigned,
    ToSigned,
    ToUnsigned,
}

type Key = (Op, u32, Rc<[Term]>);

struct Node {
    key: Key,
    origin: Origin,
}

/// What a term's value may come from.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Origin {
    /// The slots that it may point into.
    pub slots: Slots,
    /// Whether it depends on bytes of a slot that nothing has written.
    pub uninitialised: bool,
}

#[derive(Default)]
pub struct Terms {
    nodes: RefCell<Vec<Node>>,
    ids: RefCell<FxHashMap<Key, Term>>,
    names: RefCell<Vec<(Rc<str>, Origin)>>,
    name_ids: RefCell<FxHashMap<(Rc<str>, Origin), u32>>,
}

/// The number whose low `width` bits are set.
pub fn ones(width: u32) -> u128 {
    u128::MAX.checked_shr(128 - width).unwrap_or(0)
}

/// The low `width` bits of `value`, read in two's complement.
pub fn signed(value: u128, width: u32) -> i128 {
    (value << (128 - width)) as i128 >> (128 - width)
}

impl Terms {
    pub fn op(&self, term: Term) -> Op {
        self.nodes.borrow()[term.index()].key.0
    }

    pub fn width(&self, term: Term) -> u32 {
        self.nodes.borrow()[term.index()].key.1
    }

    pub fn args(&self, term: Term) -> Rc<[Term]> {
        self.nodes.borrow()[term.index()].key.2.clone()
    }

    pub fn origin(&self, term: Term) -> Origin {
        self.nodes.borrow()[term.index()].origin
    }

    /// The value of a constant.
    pub fn value(&self, term: Term) -> Option<u128> {
        match self.op(term) {
            Op::Const(value) => Some(value),
            _ => None,
        }
    }

    /// The name of an unknown.
    pub fn name(&self, term: Term) -> Option<Rc<str>> {
        match self.op(term) {
            Op::Unknown(name) => Some(self.names.borrow()[name as usize].0.clone()),
            _ => None,
        }
    }

    pub fn constant(&self, value: u128, width: u32) -> Term {
        self.intern(Op::Const(value & ones(width)), width, &[])
    }

    /// A constant as wide as `model`.
    pub fn like(&self, model: Term, value: u128) -> Term {
        self.constant(value, self.width(model))
    }

    pub fn truth(&self, value: bool) -> Term {
        self.constant(value.into(), 1)
    }

    /// The unknown function `name` of `args`.
    pub fn unknown(&self, name: &str, width: u32, args: &[Term]) -> Term {
        self.unknown_from(Origin::default(), name, width, args)
    }

    pub fn unknown_from(&self, origin: Origin, name: &str, width: u32, args: &[Term]) -> Term {
        let mut ids = self.name_ids.borrow_mut();
        let id = *ids.entry((name.into(), origin)).or_insert_with_key(|key| {
            let mut names = self.names.borrow_mut();
            names.push(key.clone());
            names.len() as u32 - 1
        });
        self.intern(Op::Unknown(id), width, args)
    }

    /// `op` of `args`, simplified.
    pub fn build(&self, op: Op, width: u32, args: &[Term]) -> Term {
        match op {
            Op::Add => self.sum(args),
            Op::Mul => self.mul(args[0], args[1]),
            Op::UMulHi | Op::SMulHi => self.mul_high(op, args[0], args[1]),
            Op::UDiv | Op::SDiv | Op::URem | Op::SRem => self.divide(op, args[0], args[1]),
            Op::And | Op::Or | Op::Xor => self.bitwise(op, width, args),
            Op::Shl | Op::UShr | Op::SShr => self.shift(op, args[0], args[1]),
            Op::Eq => self.eq(args[0], args[1]),
            Op::Ult | Op::Slt => self.less(op == Op::Slt, args[0], args[1]),
            Op::Ite => self.ite(args[0], args[1], args[2]),
            Op::Extract(low) => self.extract(args[0], low, width),
            Op::Concat => self.concat(args),
            Op::Repeat => self.repeat(args[0], width),
            Op::Float(op @ (FloatOp::FromSigned | FloatOp::FromUnsigned)) => {
                self.convert_integer(op, args[0], width)
            }
            Op::Byte(offset) => self.byte(args[0], args[1], offset),
            _ => self.intern(op, width, args),
        }
    }

    /// `op` of `args`, as it stands.
    fn intern(&self, op: Op, width: u32, args: &[Term]) -> Term {
        let mut ids = self.ids.borrow_mut();
        *ids.entry((op, width, args.into()))
            .or_insert_with_key(|key| {
                let (key, origin) = (key.clone(), self.origin_of(op, args));
                let mut nodes = self.nodes.borrow_mut();
                nodes.push(Node { key, origin });
                Term(nodes.len() as u32 - 1)
            })
    }

    fn origin_of(&self, op: Op, args: &[Term]) -> Origin {
        let mut origin = match op {
            Op::Unknown(name) => self.names.borrow()[name as usize].1,
            _ => Origin::default(),
        };
        if let Op::Slot(bit) = op {
            origin.slots = 1 << bit;
        }
        for (index, &arg) in args.iter().enumerate() {
            // What is read or written at an address is not made of that address.
            let passes_on = match op {
                Op::Eq | Op::Ult | Op::Slt | Op::Accessible { .. } => false,
                Op::Byte(_) => index == 0,
                Op::Run => index > 0,
                Op::Copy | Op::Fill => index == 2,
                _ => true,
            };
            let from = self.origin(arg);
            origin.slots |= if passes_on { from.slots } else { 0 };
            origin.uninitialised |= from.uninitialised;
        }
        origin
    }

    /// `roots` and all below them, but for the operands of terms that `enter` refuses.
    pub fn cone(&self, roots: &[Term], mut enter: impl FnMut(Term) -> bool) -> FxHashSet<Term> {
        let (mut seen, mut stack) = (FxHashSet::default(), roots.to_vec());
        while let Some(term) = stack.pop() {
            if seen.insert(term) && enter(term) {
                stack.extend_from_slice(&self.args(term));
            }
        }
        seen
    }
}
