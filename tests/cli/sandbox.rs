//! A scratch folder to run the command in.

use std::fs;
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use tempfile::TempDir;

/// A function with one redundant multiplication, and one with nothing to remove.
pub const TWO_FUNCTIONS: &str = "\
function %twice(i32, i32) -> i32 {
block0(v0: i32, v1: i32):
    v2 = imul v0, v1
    v3 = imul v1, v0
    v4 = iadd v2, v3
    return v4
}
; run: %twice(3, 4) == 24

function %same(i32) -> i32 {
block0(v0: i32):
    return v0
}
";

pub const TARGETS: [&str; 5] = ["x86_64", "aarch64", "riscv64", "s390x", "pulley64"];

/// The absolute path of a file in the project.
pub fn project(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

pub struct Sandbox(TempDir);

impl Sandbox {
    /// A folder that holds `in.clif`.
    pub fn with(input: impl AsRef<[u8]>) -> Self {
        let sandbox = Self(tempfile::tempdir().unwrap());
        sandbox.write("in.clif", input);
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, args: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_clif-gvn"));
        command.current_dir(&self.0).args(args);
        command.env_remove("RUST_BACKTRACE");
        command.stdin(Stdio::piped());
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    /// Runs the command with the words of `line` as its arguments.
    pub fn run(&self, line: &str) -> Outcome {
        self.pipe(line, "")
    }

    pub fn pipe(&self, line: &str, stdin: &str) -> Outcome {
        let args: Vec<&str> = line.split_whitespace().collect();
        Outcome::of(self.command(&args), stdin)
    }
}

pub struct Outcome {
    code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    pub fn of(mut command: Command, stdin: &str) -> Self {
        let mut child = command.spawn().unwrap();
        let pipe = child.stdin.as_mut().unwrap();
        pipe.write_all(stdin.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let outcome = Self {
            code: output.status.code(),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        };
        assert!(!outcome.stderr.contains("panicked"), "{}", outcome.stderr);
        outcome
    }

    /// What a successful run printed.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self.stdout
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    /// The run failed in an orderly way, and said each of `words`.
    #[track_caller]
    pub fn fails_with(self, words: &[&str]) {
        let said = self.stdout + &self.stderr;
        assert!(matches!(self.code, Some(1 | 2)), "{:?}: {said}", self.code);
        assert_says(&said, words);
    }
}

#[track_caller]
pub fn assert_says(text: &str, words: &[&str]) {
    for word in words {
        assert!(text.contains(word), "no `{word}` in:\n{text}");
    }
}
