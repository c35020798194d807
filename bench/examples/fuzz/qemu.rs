//! Runs the fuzzer's functions as machine code under QEMU.

use crate::fuzzer::native::{Code, Processor, Trace};
use crate::fuzzer::outcome::End;
use crate::fuzzer::world::World;
use crate::guest::{self, Buffer, Guest, Report};
use crate::image::{self, Image};
use anyhow::Result;
use clif_gvn_bench::target::Target;
use clif_gvn_bench::{cache, child};
use cranelift_codegen::settings::OptLevel;
use cranelift_codegen::{Context, isa};
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;
use std::thread;

const TRAMPOLINE: &str = "
function %trampoline(i64, i64) system_v {
    sig0 = (i64, i64, i64, i64, i64, i32, i32, i32) -> i64, i64 system_v
block0(v0: i64, v1: i64):
    v2 = load.i64 v1
    v3 = load.i64 v1+8
    v4 = load.i64 v1+16
    v5 = load.i64 v1+24
    v6 = load.i64 v1+32
    v7 = load.i64 v1+40
    v8 = load.i64 v1+48
    v9 = load.i64 v1+56
    v10 = ireduce.i32 v7
    v11 = ireduce.i32 v8
    v12 = ireduce.i32 v9
    v13, v14 = call_indirect sig0, v0(v2, v3, v4, v5, v6, v10, v11, v12)
    store v13, v1
    store v14, v1+8
    return
}";

pub struct Qemu {
    target: Target,
    guest_program: PathBuf,
    /// Running guests that no thread is using.
    idle: Mutex<Vec<Guest>>,
}

struct Loaded<'a> {
    qemu: &'a Qemu,
    guest: Option<Guest>,
    image: Image,
}

impl Qemu {
    /// Builds the guest program, and checks that it starts.
    pub fn new(target: Target) -> Result<Self> {
        child::require(&emulator(target), "qemu-user")?;
        let build = || build_guest(target);
        let guest_program = cache::file(&format!("guest-{target}"), guest::SOURCE, build)?;
        fs::set_permissions(&guest_program, Permissions::from_mode(0o755))?;
        let qemu = Self {
            target,
            guest_program,
            idle: Mutex::default(),
        };
        qemu.start()?;
        Ok(qemu)
    }

    fn start(&self) -> Result<Guest> {
        let model = match self.target {
            Target::Riscv64 => "rv64,v=true,vlen=128,vext_spec=v1.0",
            _ => "max",
        };
        let mut qemu = Command::new(emulator(self.target));
        qemu.args(["-cpu", model]).arg(&self.guest_program);
        let mut guest = Guest::start(qemu)?;
        let mut ctx =
            Context::for_function(cranelift_reader::parse_functions(TRAMPOLINE)?.remove(0));
        let code = ctx.compile(&*self.isa(OptLevel::None), &mut Default::default());
        guest.load(
            Buffer::Trampoline,
            code.map_err(|error| error.inner)?.code_buffer(),
        )?;
        Ok(guest)
    }
}

/// The architecture's name in those of its tools.
fn tool_prefix(target: Target) -> String {
    target.to_string().replace('-', "_")
}

fn emulator(target: Target) -> String {
    format!("qemu-{}", tool_prefix(target))
}

fn build_guest(target: Target) -> Result<Vec<u8>> {
    let compiler = format!("{}-linux-gnu-gcc", tool_prefix(target));
    child::require(&compiler, &format!("gcc-{target}-linux-gnu"))?;
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("guest.c"), guest::SOURCE)?;
    let arguments = ["-O2", "-static", "guest.c", "-o", "guest"];
    child::output(Command::new(compiler).current_dir(&folder).args(arguments))?;
    Ok(fs::read(folder.path().join("guest"))?)
}

impl Processor for Qemu {
    fn target(&self) -> isa::Builder {
        self.target.builder().unwrap()
    }

    fn load(&self, ctx: &Context) -> Box<dyn Code + '_> {
        let idle = self.idle.lock().unwrap().pop();
        let mut guest = idle.unwrap_or_else(|| self.start().unwrap());
        let byte_order = self.isa(OptLevel::None).endianness();
        let image = Image::link(ctx, &guest.callees, byte_order);
        guest.load(Buffer::Function, &image.bytes).unwrap();
        Box::new(Loaded {
            qemu: self,
            guest: Some(guest),
            image,
        })
    }
}

impl Drop for Loaded<'_> {
    fn drop(&mut self) {
        // After a panic the guest may be dead, or in the middle of a run.
        if !thread::panicking() {
            self.qemu.idle.lock().unwrap().extend(self.guest.take());
        }
    }
}

impl Code for Loaded<'_> {
    /// The guest maps the arena at the address that a new world has.
    fn place(&self, _: &mut World) {}

    fn observes(&self, end: &End) -> bool {
        image::stays_in_bounds(end)
    }

    fn run(&mut self, trace: &mut Trace, arguments: [u64; 8]) -> End {
        let guest = self.guest.as_mut().unwrap();
        let mut report = guest.run(arguments, trace.world.arena_mut());
        loop {
            match report.unwrap() {
                Report::Called(callee, arguments) => {
                    let result = trace.call(callee, arguments, guest);
                    report = guest.resume(result, trace.world.arena_mut());
                }
                Report::Returned(results) => return End::Returned(results.map(u128::from).into()),
                Report::Signalled { signal, offset } => {
                    let Some(code) = self.image.trap_at(offset) else {
                        panic!("signal {signal} at offset {offset:#x}, where no trap is recorded");
                    };
                    return image::trapped(code);
                }
            }
        }
    }
}
