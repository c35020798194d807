//! What `size` found. These types are the format of `--json`.

use clif_gvn::{Goal, Remark, Stats};
use serde::Serialize;
use std::ops::AddAssign;

/// The measurements of one function, or their sum over many.
#[derive(Default, Serialize)]
pub struct Figures {
    pub insts_none: usize,
    pub insts_speed: usize,
    pub insts_gvn: usize,
    pub bytes_none: usize,
    pub bytes_speed: usize,
    pub bytes_gvn: usize,
    pub seconds_speed: f64,
    pub seconds_gvn: f64,
    pub rewrites: Stats,
}

impl Figures {
    /// Bytes with the pass, less bytes at `speed`.
    pub fn change(&self) -> i64 {
        self.bytes_gvn as i64 - self.bytes_speed as i64
    }

    /// [`Figures::change`] as a percentage of the bytes at `speed`.
    pub fn percent(&self) -> f64 {
        100.0 * self.change() as f64 / self.bytes_speed.max(1) as f64
    }
}

impl AddAssign<&Figures> for Figures {
    fn add_assign(&mut self, other: &Figures) {
        self.insts_none += other.insts_none;
        self.insts_speed += other.insts_speed;
        self.insts_gvn += other.insts_gvn;
        self.bytes_none += other.bytes_none;
        self.bytes_speed += other.bytes_speed;
        self.bytes_gvn += other.bytes_gvn;
        self.seconds_speed += other.seconds_speed;
        self.seconds_gvn += other.seconds_gvn;
        self.rewrites += &other.rewrites;
    }
}

/// Where a function stands in the input: its file, and its place in that file.
pub type Position = (usize, usize);

#[derive(Serialize)]
pub struct Measured {
    pub name: String,
    pub file: String,
    pub line: usize,
    #[serde(flatten)]
    pub figures: Figures,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub remarks: Option<Vec<Remark>>,
    #[serde(skip)]
    pub position: Position,
}

/// A function that Cranelift cannot compile for the target even without the pass.
#[derive(Serialize)]
pub struct Skipped {
    pub name: String,
    pub file: String,
    pub line: usize,
    pub reason: String,
}

#[derive(Default, Serialize)]
pub struct Total {
    pub functions: usize,
    pub functions_smaller: usize,
    pub functions_larger: usize,
    /// The most bytes by which one function grew.
    pub worst_growth: i64,
    #[serde(flatten)]
    pub figures: Figures,
}

#[derive(Serialize)]
pub struct Report {
    pub target: String,
    pub goal: Goal,
    /// The bound promises in force, stated or derived.
    pub promises: Vec<String>,
    pub total: Total,
    pub functions: Vec<Measured>,
    pub skipped: Vec<Skipped>,
}

impl Total {
    pub fn of(functions: &[Measured]) -> Self {
        let mut total = Self::default();
        for Measured { figures, .. } in functions {
            total.functions += 1;
            total.functions_smaller += usize::from(figures.change() < 0);
            total.functions_larger += usize::from(figures.change() > 0);
            total.worst_growth = total.worst_growth.max(figures.change());
            total.figures += figures;
        }
        total
    }
}
