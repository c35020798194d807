//! Random functions, made to provoke the pass.
//!
//! A function is a sequence of statements. Each function draws its own mix of
//! statements, types and constants, and keeps to few of each, so that values
//! and addresses often coincide. Results are added into a checksum that the
//! function returns.

mod addresses;
mod arrays;
mod bounds;
mod branches;
mod calls;
mod catalogue;
mod conditions;
mod dice;
mod expressions;
mod finish;
mod floats;
mod guards;
mod idioms;
mod joins;
mod library;
mod loops;
mod memory;
mod places;
mod records;
mod temptations;
mod values;

use super::forms::{Form, Lowering};
use super::world::{Area, Callee};
use conditions::Comparison;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::{I8, I16, I32, I64, I128};
use cranelift_codegen::ir::{
    AbiParam, AliasRegionData, Block, ExtFuncData, ExternalName, Function, Signature, Type,
    UserExternalName, UserFuncName, Value,
};
use cranelift_codegen::isa::CallConv;
use dice::Dice;
pub use places::Marked;
use places::Place;
use records::{Layout, Record};

/// Which instructions a function may hold.
#[derive(Clone, Copy)]
pub struct Dialect {
    pub pointer: Type,
    /// The back end that should be able to compile the function.
    pub lowering: Option<&'static Lowering>,
    /// Whether it may hold `f16`, `f128`, and vectors of other than 128 bits.
    pub has_odd_types: bool,
    /// Whether it is linked and run as machine code.
    pub is_executed: bool,
}

/// All that the evaluator knows.
impl Default for Dialect {
    fn default() -> Self {
        Self {
            pointer: I64,
            lowering: None,
            has_odd_types: true,
            is_executed: false,
        }
    }
}

/// What a function must have.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Theme {
    Any,
    /// An instruction of each of these forms, and little else.
    #[allow(
        dead_code,
        reason = "the benchmarks share this file, and make no such theme"
    )]
    Forms(&'static [&'static Form]),
    /// No room in its table of memory flags.
    FullFlagTable,
    /// A few lines of arithmetic, and little else.
    Arithmetic,
}

impl Theme {
    /// The only statements that the function has, if it has not a mix of its own.
    fn statements(self) -> Option<&'static [Statement]> {
        match self {
            Self::Any | Self::Forms(_) => None,
            Self::FullFlagTable => Some(&[
                |g| g.part_of_stored_value(),
                |g| g.punned_float(),
                |g| g.narrow_stores(),
                |g| g.record_step(),
            ]),
            Self::Arithmetic => Some(&[
                |g| g.arithmetic(),
                |g| g.arithmetic(),
                |g| g.reported_idiom(),
                |g| g.any_form(),
                |g| g.any_form(),
                |g| g.part_of_stored_value(),
            ]),
        }
    }
}

/// Which accesses name their alias region.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Regions {
    None,
    All,
    Some,
}

type Statement = fn(&mut Generator<'_>);
/// Emits the same computation wherever it is called.
type Work = Box<dyn Fn(&mut Generator<'_>) -> Value>;

/// Each statement, with its weight and whether it nests others.
const STATEMENTS: &[(Statement, usize, bool)] = &[
    (|g| g.arithmetic(), 6, false),
    (|g| g.echo(), 4, false),
    (|g| g.assign(), 3, false),
    (|g| g.float_arithmetic(), 1, false),
    (|g| g.vector_arithmetic(), 1, false),
    (|g| g.query(), 5, false),
    (|g| g.conditional_trap(), 2, false),
    (|g| g.load_statement(), 5, false),
    (|g| g.store_statement(), 5, false),
    (|g| g.store_store_load(), 3, false),
    (|g| g.crowded_accesses(), 4, false),
    (|g| g.accesses_under_index_test(), 2, false),
    (|g| g.load_after_join(), 2, true),
    (|g| g.load_in_loop(), 2, true),
    (|g| g.interrogate(), 3, false),
    (|g| g.temptation(), 8, false),
    (|g| g.counter_questions(), 6, false),
    (|g| g.store_back(), 1, false),
    (|g| g.move_pointer(), 1, false),
    (|g| g.atomic(), 3, false),
    (|g| g.checked_accesses(), 3, false),
    (|g| g.call_statement(), 3, false),
    (|g| g.escape(), 1, false),
    (|g| g.machine_state(), 1, false),
    (|g| g.any_form(), 8, false),
    (|g| g.part_of_stored_value(), 1, false),
    (|g| g.dynamic_vectors(), 1, false),
    (|g| g.reported_idiom(), 5, false),
    (|g| g.record_story(), 6, true),
    (|g| g.record_step(), 4, false),
    (|g| g.record_round_a_loop(), 1, true),
    (|g| g.narrow_stores(), 2, false),
    (|g| g.repeated_call(), 2, true),
    (|g| g.guarded_lookup(), 2, false),
    (|g| g.movable_load_behind_null_check(), 1, false),
    (|g| g.derived_value_round_a_safepoint(), 1, false),
    (|g| g.checks_at_rising_offsets(), 2, false),
    (|g| g.ranges_meet(), 2, false),
    (|g| g.use_after_check(), 2, false),
    (|g| g.partial_redundancy(), 4, true),
    (|g| g.choice_on_equality(), 2, false),
    (|g| g.falling_counter(), 2, false),
    (|g| g.if_else(), 5, true),
    (|g| g.early_exit(), 3, true),
    (|g| g.similar_arms(), 4, true),
    (|g| g.repeat(), 2, true),
    (|g| g.small_diamond(), 2, false),
    (|g| g.branch_on_flag(), 2, true),
    (|g| g.switch(), 2, true),
    (|g| g.try_call(), 1, true),
    (|g| g.call_as_back_edge(), 1, true),
    (|g| g.counted_loop(), 4, true),
    (|g| g.tangle(), 1, true),
];

const MAX_DEPTH: usize = 3;

/// What the current position may use.
#[derive(Clone, Default)]
struct Scope {
    /// Numbers that dominate the position. Addresses are never among them.
    values: Vec<Value>,
    /// The few numbers that most operands are drawn from.
    subjects: Vec<Value>,
    /// The variables, which every join takes as parameters: the checksum, a
    /// pointer, and then numbers.
    variables: Vec<Value>,
    places: Vec<Place>,
    records: Vec<Record>,
    comparisons: Vec<Comparison>,
    /// The joins that enclose the position.
    labels: Vec<Block>,
}

const CHECKSUM: usize = 0;
const POINTER: usize = 1;
const FIRST_NUMBER: usize = 2;

/// What stays the same throughout one function.
struct Profile {
    statements: Vec<(Statement, bool)>,
    /// The type of most arithmetic.
    ty: Type,
    regions: Regions,
    /// The percentage of accesses that depart from their place's type or flags.
    irregularity: usize,
    constant_seeds: [u64; 3],
    has_metadata: bool,
    /// Whether every access that cannot fault says so.
    is_trusting: bool,
    layout: Layout,
    /// Whether the words of a record's own slot take turns in two regions.
    fields_have_regions: bool,
    forms: Vec<&'static Form>,
}

struct Generator<'f> {
    pos: FuncCursor<'f>,
    dice: Dice,
    dialect: Dialect,
    profile: Profile,
    scope: Scope,
    arena: Value,
    alias: Value,
    /// How many slots, from the first, any statement may use.
    slots: usize,
    depth: usize,
    /// The instruction count past which statements stop nesting.
    size: usize,
}

pub fn generate(seed: u64, dialect: Dialect, theme: Theme) -> Function {
    let mut dice = Dice::new(seed);
    let mut profile = Profile::new(&mut dice, dialect);
    let mut size = dice.one_of(&[12, 20, 30, 40, 50, 60, 80, 140]);
    if let Some(statements) = theme.statements() {
        profile.statements = statements.iter().map(|&s| (s, false)).collect();
        // Plain flags are among those that a full table should lack.
        profile.regions = Regions::All;
        size = size.min(20);
    }
    let call_conv = match dialect.lowering.is_none() && dice.percent(10) {
        true => CallConv::Tail,
        false => CallConv::SystemV,
    };
    let types = [
        dialect.pointer,
        dialect.pointer,
        I64,
        I64,
        I64,
        I32,
        I32,
        I32,
    ];
    let mut func = declare(&types, call_conv);
    let entry = func.dfg.make_block();
    func.layout.append_block(entry);
    let params = types.map(|ty| func.dfg.append_block_param(entry, ty));
    let mut generator = Generator {
        pos: FuncCursor::new(&mut func).at_bottom(entry),
        size,
        dice,
        dialect,
        slots: 0,
        profile,
        scope: Scope::default(),
        arena: params[0],
        alias: params[1],
        depth: 0,
    };
    generator.introduce(&params[2..]);
    if let Theme::Forms(forms) = theme {
        for &form in forms {
            generator.profile.forms = vec![form];
            generator.observe_form(form);
        }
    } else {
        if theme == Theme::Any {
            generator.create_slots();
        }
        // Some statements emit nothing in some dialects.
        for _ in 0..size {
            if !generator.is_full() {
                generator.statement();
            }
        }
    }
    generator.return_results();
    generator.finish();
    if theme == Theme::FullFlagTable {
        finish::fill_flag_table(&mut func);
    }
    func
}

/// An empty function. `fnN` is callee `N`, and `regionN` is area `N`.
fn declare(params: &[Type], call_conv: CallConv) -> Function {
    let signature = |params: &[Type], returns: &[Type]| Signature {
        params: params.iter().copied().map(AbiParam::new).collect(),
        returns: returns.iter().copied().map(AbiParam::new).collect(),
        call_conv,
    };
    let own = signature(params, Callee::Successor.returns());
    let mut func = Function::with_name_signature(UserFuncName::testcase("case"), own);
    let mut shared = None;
    for callee in Callee::ALL {
        let wanted = signature(&Callee::PARAMS, callee.returns());
        let signature = shared
            .filter(|&last| func.dfg.signatures[last] == wanted)
            .unwrap_or_else(|| func.import_signature(wanted));
        shared = Some(signature);
        let name = func.declare_imported_user_function(UserExternalName::new(0, callee as u32));
        func.import_function(ExtFuncData {
            name: ExternalName::user(name),
            signature,
            colocated: false,
            patchable: false,
        });
    }
    for area in Area::ALL {
        func.dfg.alias_regions.insert(AliasRegionData {
            user_id: area as u32,
            description: area.description().into(),
        });
    }
    func
}

impl Profile {
    fn new(dice: &mut Dice, dialect: Dialect) -> Self {
        let mut statements = Vec::new();
        let share = dice.one_of(&[12, 25, 50]);
        while statements.iter().all(|&(_, nests)| nests) {
            for &(statement, weight, nests) in STATEMENTS {
                if dice.percent(share) {
                    statements.extend(std::iter::repeat_n((statement, nests), weight));
                }
            }
        }
        Self {
            statements,
            ty: dice.one_of(&[I8, I8, I16, I32, I32, I32, I32, I64, I64, I64, I128]),
            regions: dice.one_of(&[Regions::None, Regions::All, Regions::Some]),
            irregularity: dice.one_of(&[0, 10, 40]),
            constant_seeds: [dice.seed(), dice.seed(), dice.seed()],
            has_metadata: dice.percent(20),
            is_trusting: dice.percent(40),
            layout: Layout::new(dice),
            fields_have_regions: dice.percent(20),
            forms: dialect.family(dice),
        }
    }
}

impl Generator<'_> {
    fn is_full(&self) -> bool {
        self.pos.func.dfg.num_insts() >= self.size
    }

    fn statement(&mut self) {
        let seed = self.dice.seed();
        self.scripted(seed, |g| {
            let may_nest = g.depth < MAX_DEPTH && g.pos.func.dfg.num_insts() < g.size + 20;
            let statement = loop {
                let (statement, nests) = g.dice.one_of(&g.profile.statements);
                if may_nest || !nests {
                    break statement;
                }
            };
            g.depth += 1;
            statement(g);
            g.depth -= 1;
        });
    }

    /// Emits from `least` to `most` statements.
    fn statements(&mut self, least: usize, most: usize) {
        for _ in 0..least + self.dice.below(most - least + 1) {
            self.statement();
        }
    }

    /// Runs `body` from `seed`. Later choices do not depend on how many it made.
    fn scripted<T>(&mut self, seed: u64, body: impl FnOnce(&mut Self) -> T) -> T {
        let resume = self.dice.seed();
        self.dice.reseed(seed);
        let result = body(self);
        self.dice.reseed(resume);
        result
    }

    /// Runs `body` from `seed`, with `slip` percent of its details changed.
    fn replay<T>(&mut self, seed: u64, slip: usize, body: impl FnOnce(&mut Self) -> T) -> T {
        self.dice.slip += slip;
        let result = self.scripted(seed, body);
        self.dice.slip -= slip;
        result
    }

    /// Emits the same statements twice in a row, or nearly.
    fn repeat(&mut self) {
        let (seed, slip) = (self.dice.seed(), self.dice.one_of(&[0, 5, 15]));
        let mut scope = self.scope.clone();
        self.scripted(seed, |g| g.statements(1, 2));
        self.statements(0, 1);
        scope.variables[CHECKSUM] = self.scope.variables[CHECKSUM];
        self.scope = scope;
        self.replay(seed, slip, |g| g.statements(1, 2));
    }
}
