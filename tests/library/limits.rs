//! Steady states and two-time correlations, against closed forms.

use qfg::{Backend, Complex64, Evidence, Model, Observables, Picture, Query};

use crate::support::{assert_close, cpu, engines, expectations, gpu, toml};

fn fluorescence(rabi: f64, rate: f64) -> Model {
    let step = format!(r#"evolve = "{rabi} / 2 * X[q]", jumps = ["sqrt({rate}) * a[q]"]"#);
    toml(&format!(
        r#"wires = {{ q = 2 }}
        steps = [{{ {step}, time = "inf" }}, {{ repeat = 5, steps = [{{ {step}, time = "0.4 / {rate}" }}] }}]"#
    ))
}

#[test]
fn resonance_fluorescence_has_the_correlation_of_the_mollow_triplet() {
    let (rabi, excited) = (3.0, 9.0 / 19.0);
    let turn = f64::sqrt(rabi * rabi - 1.0 / 16.0);
    let (coherent, along) = (rabi * rabi / (1.0 + 2.0 * rabi * rabi).powi(2), excited / 2.0);
    let (cosine, sine) =
        (along - coherent, excited / (8.0 * turn) * (10.0 * rabi * rabi - 1.0) / (1.0 + 2.0 * rabi * rabi));
    let first_order = |time: f64| {
        coherent
            + along * (-time / 2.0).exp()
            + (-0.75 * time).exp() * (cosine * (turn * time).cos() + sine * (turn * time).sin())
    };
    let wanted: Vec<Complex64> = (0..=5).map(|pass| first_order(0.4 * f64::from(pass)).into()).collect();
    for (engine, tolerance) in engines() {
        for unit in [1.0, 1e9] {
            let correlation = Observables::new(["adag[q]"]).correlated_with("a[q]").including_start();
            assert_close(
                &expectations(&engine, &fluorescence(rabi * unit, unit), correlation),
                &wanted,
                tolerance,
                &engine,
            );
        }
        let backward = expectations(
            &engine.clone().picture(Picture::Heisenberg),
            &fluorescence(rabi, 1.0),
            Observables::new(["n[q]"]),
        );
        assert_close(&backward, &[excited.into()], tolerance.max(1e-8), &engine);
    }
    let answer = gpu().run(&fluorescence(rabi, 1.0), &Query::state(["q"]), &Evidence::new()).unwrap();
    assert!(answer.backend == Backend::Gpu && answer.notes.iter().any(|note| note.contains("on the CPU")));
}

#[test]
fn a_bath_far_slower_than_everything_else_still_sets_the_temperature() {
    for rate in [1e-2, 1e-6, 1e-9] {
        let model = toml(&format!(
            r#"wires = {{ q = 2, m = 30 }}
            steps = [{{ evolve = "10 * n[m] + X[q]", jumps = ["a[q]", "sqrt(1.5 * {rate}) * a[m]", "sqrt(0.5 * {rate}) * adag[m]"], time = inf }}]"#
        ));
        assert_close(&expectations(&cpu(), &model, Observables::new(["n[m]"])), &[0.5.into()], 1e-5, rate);
    }
}

#[test]
fn a_limit_remembers_what_is_conserved() {
    // The singlet is dark, so half of |01⟩ stays. The other wire rides along, entangled with the first.
    let dark = toml(
        r#"wires = { a = 2, b = 2, r = 2 }
        steps = [{ unitary = "CNOT[r, a] * H[r]" }, { evolve = 0, jumps = ["a[a] + a[b]"], time = "inf" }]"#,
    );
    for (engine, tolerance) in engines() {
        let found = expectations(&engine, &dark, Observables::new(["n[a] + n[b]", "X[r] * X[a]", "n[r]"]));
        assert_close(&found, &[0.25, 0.5, 0.5].map(Complex64::from), tolerance.max(1e-8), &engine);
    }
    // Two-photon loss keeps the parity. This has too many unknowns to be squared.
    let cat = toml(
        r#"wires = { c = 30 }
        steps = [{ prepare = "coherent(0.6)[c]" }, { evolve = 0, jumps = ["a[c]**2 - 2"], time = "inf" }]"#,
    );
    let found = expectations(&cpu(), &cat, Observables::new(["exp(1j * pi * n[c])", "a[c]**2"]));
    assert_close(&found, &[(-0.72f64).exp().into(), 2.0.into()], 1e-8, "");
}

#[test]
fn a_limit_may_be_selected_and_repeated() {
    let model = toml(
        r#"wires = { q = 2 }
        steps = [{ draw = [1, 0], to = "y" }, { repeat = 40, steps = [
            { evolve = ["X[q] / 2", "X[q]"], select = ["y"], jumps = ["a[q]"], time = "inf" },
            { measure = ["q"], to = "y" },
        ] }]"#,
    );
    let (rise, stay) = (1.0 / 3.0, 4.0 / 9.0);
    let marginals = cpu().run(&model, &Query::marginals(["y"]), &Evidence::new().given("y@2", 1)).unwrap().value;
    let all: Vec<&[f64]> = marginals.distributions().collect();
    let wanted = [rise * stay / (rise * stay + (1.0 - rise) * rise), stay, rise / (1.0 + rise - stay)];
    assert_close(&[all[1][1], all[3][1], all[40][1]], &wanted, 1e-8, "");
}

#[test]
fn what_keeps_turning_has_no_limit() {
    let limit = |start: &str, step: &str| {
        let text = format!(
            r#"wires = {{ q = 2, r = 2 }}
            steps = [{{ unitary = "{start}" }}, {{ {step}, time = "inf" }}]"#
        );
        cpu().run(&toml(&text), &Query::state(["q", "r"]), &Evidence::new()).map_err(|error| error.to_string())
    };
    for step in [
        r#"evolve = "Z[q]""#,
        r#"evolve = "Z[q] + X[r]", jumps = ["a[r]"]"#,
        r#"evolve = "1e-6 * Z[q]", jumps = ["a[r]"]"#,
    ] {
        assert!(limit("H[q]", step).unwrap_err().contains("has no limit"), "{step}");
        let state = limit("X[q]", step).unwrap().value;
        assert_close(&[state.entries()[10] + state.entries()[15]], &[Complex64::ONE], 1e-9, step);
    }
}
