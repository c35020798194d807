//! The worked examples of the five papers.

use crate::examples::session;
use clif_gvn::congruence::*;
use std::collections::{BTreeMap, BTreeSet};

fn equation(terms: &mut Terms, text: &str) -> (Node, Node) {
    let formula = terms.parse(text).unwrap();
    let sides = terms.graph().successors(formula);
    (sides[0], sides[1])
}

/// Whether `goal` follows from `axioms`. Every algorithm that applies must give the same answer.
fn follows_in(mut terms: Terms, axioms: &[&str], goal: &str) -> bool {
    let axioms: Vec<_> = axioms
        .iter()
        .map(|text| equation(&mut terms, text))
        .collect();
    let frozen = FrozenClosure::new(&terms, &axioms);
    let (a, b) = equation(&mut terms, goal);
    let graph = terms.graph();
    let answer = frozen.are_equal(&terms, a, b);
    assert_eq!(Closure::default().run(graph, &axioms).same(a, b), answer);
    assert_eq!(Closure::ordered().run(graph, &axioms).same(a, b), answer);
    if let Ok(classes) = AcyclicClosure::default().run(graph, &axioms) {
        assert_eq!(classes.same(a, b), answer);
    }
    if let [(x, y)] = axioms[..] {
        let mut single = SingleEquivalence::default();
        assert_eq!(single.run(graph, x, y).unwrap().same(a, b), answer);
    }
    let (mut solver, mut sets) = (Solver::default(), Collection::default());
    for &(x, y) in &axioms {
        solver.assert(&terms, Literal::Equal(x, y)).unwrap();
        let (x, y) = (sets.to_set(&terms, x), sets.to_set(&terms, y));
        sets.unify(x, y);
    }
    assert_eq!(solver.implies(&terms, Literal::Equal(a, b)), answer);
    assert_eq!(sets.to_set(&terms, a) == sets.to_set(&terms, b), answer);
    answer
}

fn follows(axioms: &[&str], goal: &str) -> bool {
    follows_in(Terms::default(), axioms, goal)
}

fn is_satisfiable(formula: &str) -> bool {
    let mut terms = Terms::default();
    let formula = terms.parse(formula).unwrap();
    let model = Solver::with_lists(&mut terms).satisfy(&terms, formula);
    model.unwrap().is_some()
}

mod downey_samet_sethi {
    use super::*;

    #[test]
    fn introduction() {
        let axiom = &["a = div(b, a)"];
        assert!(follows(axiom, "mul(a, c) = mul(div(b, a), c)"));
        assert!(follows(axiom, "a = div(b, div(b, a))"));
        assert!(follows(axiom, "a = div(b, div(b, div(b, a)))"));
        assert!(follows(&["i = φ(j, i)"], "ψ(k, φ(j, i)) = ψ(k, i)"));
    }

    #[test]
    fn array_assignments() {
        assert!(follows(&["i = sub(k, l)"], "add(sub(k, l), j) = add(i, j)"));
        let values = "g(e1, f1) = g(e2, f2)";
        assert!(follows(&["e1 = e2", "f1 = f2"], values));
        assert!(!follows(&["e1 = e2"], values));
    }

    #[test]
    fn example_1_climbs_only_one_way() {
        assert!(follows(&["x = y"], "sin(x) = sin(y)"));
        assert!(!follows(&["sin(π) = sin(mul(3, π))"], "π = mul(3, π)"));
        let (factors, products) = ("a != div(b, a)", "mul(a, c) != mul(div(b, a), c)");
        assert_eq!(session(&[], &format!("{factors}; ? {products}")), "no");
        assert_eq!(session(&[], &format!("{products}; ? {factors}")), "yes");
    }

    #[test]
    fn example_2_needs_all_three_axioms() {
        let axioms = [
            "c = sub(div(sub(div(c, b), a), a), d)",
            "b = sub(div(c, b), sub(div(d, c), b))",
            "a = sub(div(d, c), b)",
        ];
        let goal = "mul(c, d) = mul(sub(div(b, a), d), d)";
        assert!(follows(&axioms, goal));
        for left_out in 0..3 {
            assert!(!follows(
                &[axioms[(left_out + 1) % 3], axioms[(left_out + 2) % 3]],
                goal
            ));
        }
    }

    /// Figure 1's two copies of `b ÷ a`, and the opening example's two of `b × c`.
    #[test]
    fn common_subexpressions() {
        let mut graph = Graph::default();
        let mut add = |name: char, below: &[Node]| graph.add(Label::from_u32(name.into()), below);
        let [a, b, c, a2, b2, c2, d] =
            ['a', 'b', 'c', 'a', 'b', 'c', 'd'].map(|name| add(name, &[]));
        let (u, x) = (add('÷', &[b, a]), add('÷', &[b2, a2]));
        let (sum, first, second) = (add('+', &[a, b]), add('×', &[b, c]), add('×', &[b2, c2]));
        add('÷', &[sum, first]);
        add('-', &[second, d]);
        let mut partition = Partition::default();
        let classes = partition.run(&graph).unwrap();
        assert!(classes.same(u, x) && classes.same(first, second));
        assert_eq!(classes.count(), graph.len() - 5);
    }

    #[test]
    fn figure_3_wide_nodes() {
        assert!(follows(
            &["b = x", "d = y"],
            "ψ(a, b, c, d) = ψ(a, x, c, y)"
        ));
        assert!(!follows(&["b = x"], "ψ(a, b, c, d) = ψ(a, x, c, y)"));
        assert!(!follows(&[], "ψ(a, b, c) = ψ(a, ψ(b, c))"));
    }

    #[test]
    fn section_6_transaction_stream() {
        let stream = "f(a) = c; f(b) = d; a = b; ? c = d; g(a,b) != g(b,d); h(c) != h(d); ? b != d";
        assert_eq!(session(&[], stream), "yes inconsistent yes");
    }
}

mod downey_sethi_tarjan {
    use super::*;

    /// The situation of Figure 2: the equations alone make no cycle, but their closure does.
    #[test]
    fn a_cycle_that_only_the_closure_has() {
        let terms = &mut Terms::default();
        let equations = ["f(a) = g(f(b))", "a = b"].map(|text| equation(terms, text));
        let mut acyclic = AcyclicClosure::default();
        assert!(acyclic.run(terms.graph(), &equations[..1]).is_ok());
        assert!(acyclic.run(terms.graph(), &equations[1..]).is_ok());
        assert!(acyclic.run(terms.graph(), &equations).is_err());
    }

    #[test]
    fn section_4_1_commutative_operations() {
        let (axioms, goal) = (&["a = c"], "θ(a, θ(b, d)) = θ(θ(d, b), c)");
        assert!(follows_in(Terms::with_commutative(&["θ"]), axioms, goal));
        assert!(!follows(axioms, goal));
    }

    /// Automata over one letter, with loops of two and of four states.
    #[test]
    fn section_4_2_equivalence_of_automata() {
        let mut graph = Graph::default();
        let blank = graph.add_variable();
        let mut automaton = |accepts: &[u32]| {
            let states = accepts
                .iter()
                .map(|&bit| graph.add(Label::from_u32(bit), &[blank]));
            let states: Vec<_> = states.collect();
            for (at, &state) in states.iter().enumerate() {
                graph.set_successor(state, 0, states[(at + 1) % states.len()]);
            }
            states[0]
        };
        let [even, also_even, fourth] =
            [&[1, 0][..], &[1, 0, 1, 0], &[1, 0, 0, 0]].map(&mut automaton);
        assert!(unify_cyclic(&graph, &[(even, also_even)]).is_ok());
        assert!(matches!(
            unify_cyclic(&graph, &[(even, fourth)]),
            Err(NoUnifier::Clash(..))
        ));
    }

    #[test]
    fn section_6_a_dependency_with_two_attributes_on_its_right() {
        let mut schema = Schema::default();
        schema.add_relation(&["x", "y1", "y2"]);
        schema.add_relation(&["x", "z"]);
        schema.add_dependency(&["x"], &["y1"]);
        assert!(!schema.has_lossless_join());
        schema.add_dependency(&["x"], &["y1", "y2"]);
        assert!(schema.has_lossless_join());
    }
}

mod nelson_oppen {
    use super::*;

    #[test]
    fn figure_1() {
        assert!(follows(&["f(a, b) = a"], "f(f(a, b), b) = a"));
        assert!(!follows(&["f(a, b) = a"], "b = a"));
    }

    #[test]
    fn figure_2() {
        let axioms = ["f(f(f(a))) = a", "f(f(f(f(f(a))))) = a"];
        assert!(follows(&axioms, "f(a) = a"));
        assert!(!follows(&axioms[..1], "f(a) = a") && !follows(&axioms[1..], "f(a) = a"));
    }

    #[test]
    fn section_3_a_valid_formula() {
        assert!(!is_satisfiable("!(x != y | f(x) = f(y))"));
        assert!(is_satisfiable("!(f(x) != f(y) | x = y)"));
    }

    #[test]
    fn section_4_a_theorem_about_lists() {
        let denial = "car(x) = car(y) & cdr(x) = cdr(y) & f(x) != f(y) & !atom(x)";
        assert!(!is_satisfiable(&format!("{denial} & !atom(y)")));
        assert!(is_satisfiable(denial));
    }

    #[test]
    fn section_4_lists_may_be_circular() {
        assert!(is_satisfiable("car(x) = x & !atom(x)"));
    }

    /// With `nil` as the only atom, and its own `car` and `cdr`, one inequality is the clause
    /// `P1 | !P2 | P3`, where `Pi` is `xi = nil`.
    #[test]
    fn section_4_reduction_from_three_cnf() {
        let mut given = "atom(nil) & car(nil) = nil & cdr(nil) = nil".to_owned();
        for i in 1..=3 {
            given += &format!(" & car(x{i}) = car(y{i}) & cdr(x{i}) = cdr(y{i}) & x{i} != y{i}");
            given += &format!(" & (x{i} = nil | !atom(x{i})) & (y{i} = nil | !atom(y{i}))");
        }
        given += " & cons(y1, cons(x2, y3)) != cons(nil, cons(nil, nil))";
        for bits in 0..8 {
            let [p1, p2, p3] = [1, 2, 4].map(|bit| if bits & bit != 0 { "=" } else { "!=" });
            let formula = format!("{given} & x1 {p1} nil & x2 {p2} nil & x3 {p3} nil");
            assert_eq!(is_satisfiable(&formula), bits != 0b010);
        }
    }
}

mod bahr {
    use super::*;

    /// The two sides are trees that share no node.
    #[test]
    fn closure_of_one_equation() {
        let mut graph = Graph::default();
        let mut add = |name: char, below: &[Node]| graph.add(Label::from_u32(name.into()), below);
        let [a1, c, a2, a3] = ['a', 'c', 'a', 'a'].map(|name| add(name, &[]));
        let (f1, f2) = (add('f', &[a1]), add('f', &[a3]));
        let (left, right) = (add('g', &[f1, c]), add('g', &[a2, f2]));
        let mut closure = Closure::default();
        let classes = closure.run(&graph, &[(left, right)]);
        let leaders: Vec<_> = graph.nodes().map(|node| classes.find(node)).collect();
        assert_eq!(leaders, [a1, c, a1, a1, f1, f1, left, left]);
    }

    #[test]
    fn queries_with_signatures_that_the_table_lacks() {
        let axiom = &["g(f(a), c) = g(a, f(a))"];
        assert!(follows(axiom, "h(f(g(f(a), c))) = h(f(g(a, f(a))))"));
        assert!(!follows(axiom, "h(f(a)) = h(a)"));
    }
}

mod le_charlier_atindehou {
    use super::*;

    #[derive(Default)]
    struct Sets(Terms, Collection);

    impl Sets {
        fn set(&mut self, text: &str) -> Node {
            let term = self.0.parse(text).unwrap();
            self.1.to_set(&self.0, term)
        }

        fn solve(&mut self, left: &str, right: &str) -> bool {
            let (left, right) = (self.set(left), self.set(right));
            self.1.unify(left, right)
        }

        /// The structures, set by set. A set is numbered by the age of its oldest structure.
        fn show(&self) -> String {
            let (terms, sets) = (&self.0, &self.1);
            let mut roots = Vec::new();
            for root in sets.graph().nodes().map(|node| sets.find(node)) {
                roots.extend((!roots.contains(&root)).then_some(root));
            }
            let number = |set| {
                roots
                    .iter()
                    .position(|&root| root == sets.find(set))
                    .unwrap()
                    + 1
            };
            let mut keys: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
            for structure in sets.structures() {
                let label = sets.graph().label(structure);
                let mut all = terms.graph().nodes();
                let name = terms.name(all.find(|&t| terms.graph().label(t) == label).unwrap());
                let below = sets.graph().successors(structure).iter();
                let key = below.fold(name.to_owned(), |key, &set| format!("{key}{}", number(set)));
                keys.entry(number(structure)).or_default().insert(key);
            }
            let sets = keys
                .into_values()
                .map(|keys| Vec::from_iter(keys).join(" "));
            sets.collect::<Vec<_>>().join("; ")
        }
    }

    #[test]
    fn section_3_1_an_infinite_set() {
        let mut sets = Sets::default();
        sets.solve("a", "f(a, b)");
        assert_eq!(sets.set("f(f(f(a, b), b), b)"), sets.set("a"));
        assert_eq!(sets.show(), "a f12; b");
    }

    #[test]
    fn section_3_2_the_four_operations() {
        let mut sets = Sets::default();
        let (a, b) = (sets.set("a"), sets.set("b"));
        sets.solve("b", "f(a)");
        assert_eq!(sets.show(), "a; b f1");
        assert!(!sets.solve("f(b)", "f(f(a))"));
        assert_eq!(sets.show(), "a; b f1; f2");
        sets.1.substitute(a, b);
        assert_eq!(sets.show(), "a b f1; f1");
        sets.1.normalize();
        assert_eq!(sets.show(), "a b f1");
        assert_eq!(sets.1.structure_count(), 3);
    }

    #[test]
    fn appendix_a() {
        let mut sets = Sets::default();
        sets.solve("b", "f(f(f(a)))");
        assert_eq!(sets.show(), "b f4; a; f2; f3");
        let (a, ffa) = (sets.set("a"), sets.set("f(f(a))"));
        sets.1.substitute(a, ffa);
        assert_eq!(sets.show(), "b f2; a f3; f2");
        sets.1.normalize();
        assert_eq!(sets.show(), "b f2; a f1");
        assert_eq!(sets.1.structure_count(), 4);
    }
}
