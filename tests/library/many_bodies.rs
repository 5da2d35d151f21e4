//! Sums of local terms on more wires than a matrix is made for.

use fastrand::Rng;
use qfg::{Complex64, Evidence, Expression, Model, Observables, Picture, Query, Step};

use crate::support::{assert_close, cpu, engines, expectations, toml};

/// Each conserves something else: nothing, a parity, the magnetisation, or a sum with unequal weights.
fn random_term(rng: &mut Rng, kind: u64) -> String {
    let mut sites: Vec<usize> = (0..9).collect();
    rng.shuffle(&mut sites);
    let [i, j, k] = [0, 1, 2].map(|at| format!("s[{}]", sites[at]));
    let term = match (kind, rng.u8(..3)) {
        (_, 0) => format!("Z[{i}] * n[c] * Z[{j}]"),
        (0, 1) => format!("a[{i}] * (1 + Y[{j}] * X[{k}])"),
        (0, _) => format!("a[c] * Z[{i}]"),
        (1, 1) => format!("a[{i}] * a[{j}]"),
        (3, 1) => format!("adag[c] * a[{i}] * a[{j}]"),
        (1 | 2, 2) => format!("adag[c] * a[{i}]"),
        _ => format!("adag[{i}] * Z[{k}] * a[{j}]"),
    };
    format!("({} + {}j) * {term}", rng.f64() - 0.5, rng.f64() - 0.5)
}

#[test]
fn terms_agree_with_their_matrix() {
    for seed in 0..12 {
        let mut rng = Rng::with_seed(seed);
        let half = (0..14).map(|_| random_term(&mut rng, seed % 4)).collect::<Vec<_>>().join(" + ");
        let hamiltonian = format!("{half} + dag({half}) + 0 * sum(Z[s[i]] for i in range(9)) + 7");
        let with = |step: Step| {
            let start = Expression::from("X[s[1]] * X[s[4]] * X[s[5]] * ry(1)[s[8]] * CNOT[r, s[0]] * H[r]").unitary();
            let builder = Model::builder().wire_array("s", 2, 9).wire("c", 3).wire("r", 2).tensor("H0", &hamiltonian);
            builder.step(start).step(Step::repeat(2, [step])).build().unwrap()
        };
        let terms = with(Expression::from("H0").evolve(0.4));
        let matrix = with(Step::evolve(terms.tensor("H0").unwrap(), 0.4, ["s", "c"]));
        // Its area is that of the constant one after each pass.
        let driven = with(Expression::from("(1 + cos(5 * pi * t)) * H0").evolve(0.4));
        let observables =
            Observables::new(["Y[s[i]] for i in range(9)", "n[c] * X[r] * X[s[0]]", "a[s[1]] * adag[s[7]]", "H0"])
                .after_each_pass();
        let wanted = expectations(&cpu(), &matrix, observables.clone());
        for (at, (engine, tolerance)) in engines().into_iter().enumerate() {
            let engine = engine.picture(Picture::Schrodinger);
            assert_close(&expectations(&engine, &terms, observables.clone()), &wanted, tolerance, (seed, &engine));
            if at == seed as usize % 4 + 1 {
                assert_close(
                    &expectations(&engine, &driven, observables.clone()),
                    &wanted,
                    tolerance.max(1e-8),
                    (seed, &engine),
                );
            }
        }
    }
}

#[test]
fn terms_run_backward_in_the_heisenberg_picture() {
    let model = toml(
        r#"wires = { s = { dimension = 2, count = 6 }, c = 17 }
        steps = [{ unitary = "H[s[0]]" }, { evolve = "sum(Y[s[i]] * X[s[i + 1]] for i in range(5)) + Jy[c] * Z[s[5]]", time = 0.03 }]"#,
    );
    let [forward, backward] = [Picture::Schrodinger, Picture::Heisenberg]
        .map(|picture| expectations(&cpu().picture(picture), &model, Observables::new(["Jx[c] * X[s[0]]"])));
    assert!(forward[0].norm() > 0.1);
    assert_close(&backward, &forward, 1e-10, "");
}

/// Jₙ(x), by its integral.
fn bessel(order: i32, x: f64) -> f64 {
    (0..256)
        .map(|at| std::f64::consts::TAU * f64::from(at) / 256.0)
        .map(|angle| (f64::from(order) * angle - x * angle.sin()).cos())
        .sum::<f64>()
        / 256.0
}

#[test]
fn one_excitation_on_very_many_spins_needs_no_large_state() {
    for (jumps, survival) in [("", 1.0), (r#""0.5 * a[s[i]] for i in range(101)""#, (-0.5f64).exp())] {
        let model = toml(&format!(
            r#"wires = {{ s = {{ dimension = 2, count = 101 }} }}
            steps = [{{ unitary = "X[s[50]]" }}, {{ repeat = 2, steps = [
                {{ evolve = "sum(X[s[i]] * X[s[i + 1]] + Y[s[i]] * Y[s[i + 1]] for i in range(100))", jumps = [{jumps}], time = 1 }},
            ] }}]"#
        ));
        let found = expectations(&cpu(), &model, Observables::new(["n[s[i]] for i in range(101)"]).after_each_pass());
        let wanted: Vec<Complex64> =
            (-50..=50).map(|distance| (survival * bessel(distance, 8.0).powi(2)).into()).collect();
        assert_close(&found[101..], &wanted, 1e-11, jumps);
    }
}

#[test]
fn a_state_past_the_cache_turns_spin_by_spin() {
    let model = toml(
        r#"wires = { s = { dimension = 2, count = 19 } }
        steps = [{ evolve = "sum((i + 1) / 40 * (0.6 * X[s[i]] + 0.8 * Y[s[i]]) for i in range(19))", time = 0.5 }]"#,
    );
    let wanted: Vec<Complex64> =
        (1..=19).map(|rate| Complex64::new(0.4, -0.3) * (f64::from(rate) / 40.0).sin()).collect();
    assert_close(&expectations(&cpu(), &model, Observables::new(["a[s[i]] for i in range(19)"])), &wanted, 1e-12, "");
}

#[test]
fn a_collective_jump_operator_stays_terms() {
    let model = toml(
        r#"wires = { s = { dimension = 2, count = 30 } }
        steps = [{ unitary = "X[s[3]]" }, { evolve = 0, jumps = ["sum(a[s[i]] for i in range(30))"], time = 0.1 }]"#,
    );
    let found = expectations(&cpu(), &model, Observables::new(["sum(n[s[i]] for i in range(30))"]));
    assert_close(&found, &[(29.0 / 30.0 + (-3f64).exp() / 30.0).into()], 1e-11, "");
}

#[test]
fn twenty_six_spins_are_planned_in_a_few_states() {
    let model = toml(
        r#"wires = { s = { dimension = 2, count = 26 } }
        steps = [{ repeat = 9, steps = [{ evolve = "sum(Z[s[i]] * Z[s[i - 1]] + X[s[i]] for i in range(26))", time = 0.1 }] }]"#,
    );
    let query = Query::expectations(Observables::new(["Z[s[i]] for i in range(26)", "X[s[3]]"]).after_each_pass());
    let plan = cpu().memory(1 << 40).prepare(&model, &query, &Evidence::new()).map(|prepared| prepared.plan());
    assert!(plan.unwrap().peak_bytes < 5.1 * 16.0 * 2f64.powi(26));
}
