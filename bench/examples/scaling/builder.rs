//! The pieces that the shapes are made of.

use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I32, I64};
use cranelift_codegen::ir::{
    AbiParam, AliasRegion, AliasRegionData, Block, BlockArg, ExtFuncData, ExternalName, FuncRef,
    Function, InstBuilder, MemFlagsData, Signature, TrapCode, Value,
};
use cranelift_codegen::isa::CallConv;

/// The description of the region that holds the heap's length.
pub const BOUND_REGION: &str = "bound";

/// Appends to a function `(heap: i64, x: i32, y: i32) -> i32`.
pub struct Builder<'f> {
    pub at: FuncCursor<'f>,
    pub x: Value,
    pub y: Value,
    /// Seeded, so that a shape is the same in every process.
    pub random: fastrand::Rng,
    heap: Value,
    heap_region: AliasRegion,
    bound_region: AliasRegion,
    callee: FuncRef,
}

impl<'f> Builder<'f> {
    /// Starts the entry block of the empty function `func`.
    pub fn new(func: &'f mut Function) -> Self {
        let mut signature = Signature::new(CallConv::SystemV);
        signature.params = [I64, I32, I32].map(AbiParam::new).to_vec();
        signature.returns = vec![AbiParam::new(I32)];
        func.signature = signature.clone();
        let signature = func.import_signature(signature);
        let callee = func.import_function(ExtFuncData {
            name: ExternalName::testcase("callee"),
            signature,
            colocated: true,
            patchable: false,
        });

        let entry = func.dfg.make_block();
        let [heap, x, y] = [I64, I32, I32].map(|ty| func.dfg.append_block_param(entry, ty));
        let heap_region = add_region(func, "heap".into());
        let bound_region = add_region(func, BOUND_REGION.into());
        let mut at = FuncCursor::new(func);
        at.insert_block(entry);
        Self {
            at,
            x,
            y,
            random: fastrand::Rng::with_seed(1),
            heap,
            heap_region,
            bound_region,
            callee,
        }
    }

    /// The number of instructions so far.
    pub fn size(&self) -> usize {
        self.at.func.dfg.num_insts()
    }

    /// A block with `params` parameters of type `i32`, not yet in the layout.
    pub fn block(&mut self, params: usize) -> Block {
        let block = self.at.func.dfg.make_block();
        for _ in 0..params {
            self.at.func.dfg.append_block_param(block, I32);
        }
        block
    }

    /// Appends `block`, continues in it, and returns its parameters.
    pub fn enter(&mut self, block: Block) -> Vec<Value> {
        self.at.insert_block(block);
        self.at.func.dfg.block_params(block).to_vec()
    }

    pub fn jump(&mut self, block: Block, args: &[Value]) {
        self.at.ins().jump(block, &block_args(args));
    }

    /// Goes to `block` if `condition` holds, and otherwise continues in a new block.
    pub fn jump_if(&mut self, condition: Value, block: Block, args: &[Value]) {
        let next = self.block(0);
        self.at
            .ins()
            .brif(condition, block, &block_args(args), next, &[]);
        self.enter(next);
    }

    pub fn constant(&mut self, number: usize) -> Value {
        self.at.ins().iconst(I32, number as i64)
    }

    pub fn plus(&mut self, value: Value, number: usize) -> Value {
        self.at.ins().iadd_imm_u(value, number as i64)
    }

    pub fn below(&mut self, left: Value, right: Value) -> Value {
        self.at.ins().icmp(IntCC::UnsignedLessThan, left, right)
    }

    pub fn call(&mut self, x: Value, y: Value) -> Value {
        let call = self.at.ins().call(self.callee, &[self.heap, x, y]);
        self.at.func.dfg.first_result(call)
    }

    pub fn region(&mut self, description: String) -> AliasRegion {
        add_region(self.at.func, description)
    }

    /// Traps unless `index <= bound - margin`, as a wasm bounds check does.
    pub fn check(&mut self, index: Value, margin: usize) {
        let flags = MemFlagsData::trusted().with_alias_region(Some(self.bound_region));
        let bound = self.at.ins().load(I64, flags, self.heap, -8);
        let margin = self.at.ins().iconst(I64, margin as i64);
        let last = self.at.ins().isub(bound, margin);
        let index = self.at.ins().uextend(I64, index);
        let outside = self.at.ins().icmp(IntCC::UnsignedGreaterThan, index, last);
        self.at.ins().trapnz(outside, TrapCode::HEAP_OUT_OF_BOUNDS);
    }

    /// `heap[index]`.
    pub fn load(&mut self, index: Value) -> Value {
        self.load_in(self.heap_region, index)
    }

    /// `heap[index] = value`.
    pub fn store(&mut self, index: Value, value: Value) {
        self.store_in(self.heap_region, index, value);
    }

    pub fn load_in(&mut self, region: AliasRegion, index: Value) -> Value {
        let (flags, address) = self.element(region, index);
        self.at.ins().load(I32, flags, address, 0)
    }

    pub fn store_in(&mut self, region: AliasRegion, index: Value, value: Value) {
        let (flags, address) = self.element(region, index);
        self.at.ins().store(flags, value, address, 0);
    }

    fn element(&mut self, region: AliasRegion, index: Value) -> (MemFlagsData, Value) {
        let index = self.at.ins().uextend(I64, index);
        let offset = self.at.ins().ishl_imm_u(index, 2);
        let flags = MemFlagsData::trusted().with_alias_region(Some(region));
        (flags, self.at.ins().iadd(self.heap, offset))
    }
}

fn add_region(func: &mut Function, description: String) -> AliasRegion {
    let regions = &mut func.dfg.alias_regions;
    regions.insert(AliasRegionData {
        user_id: regions.len() as u32,
        description: description.into(),
    })
}

fn block_args(values: &[Value]) -> Vec<BlockArg> {
    values.iter().copied().map(BlockArg::Value).collect()
}
