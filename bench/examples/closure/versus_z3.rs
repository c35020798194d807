//! Random word problems and formulas, on which z3 must give our answers.

use crate::engines::Engine;
use crate::meter;
use crate::problems::Problem;
use anyhow::{Result, ensure};
use clif_gvn::congruence::{Node, Solver, Terms};
use clif_gvn_bench::figures::Tally;
use fastrand::Rng;
use std::io::Write;
use std::process::Command;

const PROBLEMS: u64 = 10_000;

const DECLARATIONS: &str = "(set-logic QF_UF) (declare-sort U 0)
(declare-fun o0 (U) U) (declare-fun o1 (U U) U) (declare-fun o2 (U U) U)
(declare-const o3 U) (declare-const o4 U) (declare-const o5 U) (declare-fun o6 (U U U) U)
(declare-fun cons (U U) U) (declare-fun car (U) U) (declare-fun cdr (U) U)
(declare-fun atom (U) Bool) (declare-fun p (U) Bool)\n";

/// A problem's commands for z3, and whether we find it satisfiable.
type Case = (String, bool);

pub fn report(tally: &mut Tally) -> Result<()> {
    check(
        tally,
        "word problems, through every closure and egg",
        word_problem,
    )?;
    check(tally, "formulas", |rng| formula(rng, false))?;
    check(tally, "formulas over lists", |rng| formula(rng, true))
}

fn check(tally: &mut Tally, kind: &str, generate: impl Fn(&mut Rng) -> Result<Case>) -> Result<()> {
    let cases = (0..PROBLEMS).map(|seed| generate(&mut Rng::with_seed(seed)));
    let cases = cases.collect::<Result<Vec<_>>>()?;
    let mut script = tempfile::NamedTempFile::new()?;
    script.write_all(DECLARATIONS.as_bytes())?;
    for (commands, _) in &cases {
        writeln!(script, "(push) {commands} (check-sat) (pop)")?;
    }
    let answers = meter::output(Command::new("z3").arg("-smt2").arg(script.path()))?;
    ensure!(
        answers.lines().count() == cases.len(),
        "z3 did not give one answer to each problem"
    );
    let mut agreed = 0;
    for ((commands, is_satisfiable), answer) in cases.iter().zip(answers.lines()) {
        if answer == if *is_satisfiable { "sat" } else { "unsat" } {
            agreed += 1;
        } else {
            eprintln!("z3 disagrees, with `{answer}`, on {commands}");
        }
    }
    let satisfiable = cases.iter().filter(|case| case.1).count();
    let verdict = tally.check(agreed == PROBLEMS);
    println!("z3 agrees on {agreed} of {PROBLEMS} {kind} ({satisfiable} satisfiable)  {verdict}");
    Ok(())
}

/// Equations, and one inequality.
fn word_problem(rng: &mut Rng) -> Result<Case> {
    let size = rng.u32(8..60);
    let equations = rng.u32(size / 4..size);
    let problem = Problem::random(rng, size, 3, equations);
    let (a, b) = (rng.u32(..size), rng.u32(..size));
    let mut commands = String::from("(assert ");
    for (at, &[operator, arity, first, second]) in problem.terms.iter().enumerate() {
        commands += &match arity {
            0 => format!("(let ((t{at} o{operator})) "),
            1 => format!("(let ((t{at} (o{operator} t{first}))) "),
            _ => format!("(let ((t{at} (o{operator} t{first} t{second}))) "),
        };
    }
    commands += &format!("(and (distinct t{a} t{b})");
    for [left, right] in &problem.equations {
        commands += &format!(" (= t{left} t{right})");
    }
    commands += &")".repeat(problem.terms.len() + 2);
    let engines = [
        Engine::Closure,
        Engine::Ordered,
        Engine::Online,
        Engine::Collection,
        Engine::Egg,
    ];
    let answers = engines
        .map(|engine| engine.solve(&problem))
        .map(|find| find(a) != find(b));
    ensure!(
        !answers.contains(&!answers[0]),
        "the engines say {answers:?} to {commands}"
    );
    Ok((commands, answers[0]))
}

/// A conjunction of short clauses, some of them nested. A model must also pass its own check.
fn formula(rng: &mut Rng, has_lists: bool) -> Result<Case> {
    let functions: &[(&str, usize)] = match has_lists {
        true => &[("o0", 1), ("cons", 2), ("car", 1), ("cdr", 1)],
        false => &[("o0", 1), ("o0", 1), ("o1", 2), ("o6", 3)],
    };
    let mut terms = Terms::default();
    let mut pool: Vec<_> = ["o3", "o4", "o5"].map(|name| terms.apply(name, &[])).into();
    let pick = |rng: &mut Rng, from: &[Node], count| -> Vec<_> {
        (0..count).map(|_| from[rng.usize(..from.len())]).collect()
    };
    for _ in 0..rng.usize(6..20) {
        let (name, arity) = functions[rng.usize(..functions.len())];
        pool.push(terms.apply(name, &pick(rng, &pool, arity)));
    }
    let mut literals = Vec::new();
    for _ in 0..rng.usize(20..80) {
        let (name, arity) = [("p", 1), ("atom", 1), ("=", 2)][rng.usize(..8).min(2)];
        let atom = terms.apply(name, &pick(rng, &pool, arity));
        literals.push(if rng.u8(..3) == 0 {
            terms.apply("!", &[atom])
        } else {
            atom
        });
    }
    for name in ["&", "|", "&"] {
        let nested = terms.apply(name, &pick(rng, &literals, 2));
        literals.extend([nested, terms.apply("!", &[nested])]);
    }
    let mut clauses = Vec::new();
    for _ in 0..rng.usize(20..100) {
        let width = rng.usize(2..4);
        clauses.push(terms.apply("|", &pick(rng, &literals, width)));
    }
    let whole = terms.apply("&", &clauses);

    let mut commands = format!("(assert {})", smt(&terms, whole));
    let mut solver = Solver::default();
    if has_lists {
        solver = Solver::with_lists(&mut terms);
        // z3's own lists cannot be circular, so it gets the axioms, for every term.
        for term in pool.iter().map(|&term| smt(&terms, term)) {
            let rebuilt = format!("(cons (car {term}) (cdr {term}))");
            commands += &format!("(assert (or (atom {term}) (= {rebuilt} {term})))");
        }
        for &term in pool.iter().filter(|&&term| terms.name(term) == "cons") {
            let parts = terms.graph().successors(term);
            let [pair, car, cdr] = [term, parts[0], parts[1]].map(|term| smt(&terms, term));
            commands += &format!(
                "(assert (and (= (car {pair}) {car}) (= (cdr {pair}) {cdr}) (not (atom {pair}))))"
            );
        }
        for term in pool.iter().map(|&term| smt(&terms, term)) {
            let rebuilt = format!("(cons (car {term}) (cdr {term}))");
            commands += &format!("(assert (not (atom {rebuilt})))");
        }
    }
    let mut model = solver.satisfy(&terms, whole)?;
    let is_sound = model
        .as_mut()
        .is_none_or(|model| model.holds(&terms, whole));
    ensure!(is_sound, "our model does not satisfy {commands}");
    Ok((commands, model.is_some()))
}

fn smt(terms: &Terms, term: Node) -> String {
    let name = match terms.name(term) {
        "&" => "and",
        "|" => "or",
        "!" => "not",
        name => name,
    };
    let arguments = terms.graph().successors(term).iter();
    let arguments: Vec<_> = arguments.map(|&term| smt(terms, term)).collect();
    match arguments[..] {
        [] => name.to_owned(),
        _ => format!("({name} {})", arguments.join(" ")),
    }
}
