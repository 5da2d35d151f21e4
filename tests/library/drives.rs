//! Evolutions that depend on time, against closed forms.

use std::f64::consts::PI;

use fastrand::Rng;
use qfg::{Complex64, Engine, ErrorKind, Evidence, Expression, Model, Observables, Picture, Query, Step};

use crate::support::{assert_close, cpu, engines, expectations, toml};

/// ⟨Z⟩ after `pulse · X / 2`, which is the cosine of the pulse's area.
fn after_pulse(engine: &Engine, pulse: &str, time: f64, accuracy: f64) -> qfg::Result<f64> {
    let builder = Model::builder().wire("q", 2).parameter_list("u", [0.5, -1.0, 2.0, 0.0, 1.5]).accuracy(accuracy);
    let model = builder.step(Expression::from(format!("({pulse}) * X[q] / 2")).evolve(time)).build()?;
    Ok(engine.run(&model, &Query::expectations(Observables::new(["Z[q]"])), &Evidence::new())?.value.values[0].re)
}

#[test]
fn a_circular_drive_gives_the_rabi_formula_in_every_picture() {
    for seed in 0..20 {
        let mut rng = Rng::with_seed(seed);
        let [level, carrier, rabi, period] = [5.0, 5.0, 2.0, 1.0].map(|scale| scale * (0.1 + rng.f64()));
        let hamiltonian =
            format!("{level} / 2 * Z[q] + {rabi} / 2 * (cos({carrier} * t) * X[q] + sin({carrier} * t) * Y[q])");
        let step = |time: f64| Expression::from(&hamiltonian).evolve(time);
        let pass = [Step::repeat(2, [step(period / 4.0)]), step(period / 2.0)];
        let model = Model::builder().wire("q", 2).step(step(period)).step(Step::repeat(4, pass)).build().unwrap();
        let turn = rabi.hypot(level - carrier);
        let wanted =
            [1, 2, 3, 4, 5].map(|passes| (rabi / turn * (turn * period * f64::from(passes) / 2.0).sin()).powi(2));
        let (engine, tolerance) = engines().swap_remove(seed as usize % 5);
        let excited = Observables::new(["n[q]"]);
        assert_close(
            &expectations(&engine, &model, excited.clone().including_start()),
            &wanted.map(Into::into),
            tolerance.max(1e-8),
            seed,
        );
        let backward = expectations(&engine.picture(Picture::Heisenberg), &model, excited);
        assert_close(&backward, &[wanted[4].into()], tolerance.max(1e-8), seed);
    }
}

#[test]
fn a_driven_damped_oscillator_stays_coherent() {
    let model = toml(
        r#"
        wires = { c = 14 }
        steps = [{ repeat = 3, steps = [
            { evolve = "2 * n + 0.4 * (exp(1.5j * t) * a + exp(-1.5j * t) * adag)", on = "c", jumps = ["0.8 * a"], time = 0.7 },
        ] }]"#,
    );
    let rate = Complex64::new(0.32, 0.5);
    let field = |time: f64| -0.4 * Complex64::I * Complex64::cis(-1.5 * time) * (1.0 - (-rate * time).exp()) / rate;
    let wanted = [0.7, 1.4, 2.1].map(|time| [field(time), field(time).norm_sqr().into()]).concat();
    for (engine, tolerance) in engines() {
        let found = expectations(&engine, &model, Observables::new(["a[c]", "n[c]"]).after_each_pass());
        assert_close(&found, &wanted, tolerance.max(1e-8), &engine);
    }
}

#[test]
fn a_jump_operator_of_two_envelopes_decays_at_the_square_of_their_sum() {
    let model = toml(
        r#"
        wires = { q = 2 }
        steps = [{ unitary = "X[q]" }, { evolve = 0, jumps = ["t * a[q] + 1j * sin(t) * a[q] + a[q] * n[q]"], time = 1 }]"#,
    );
    let decay = 7.0 / 3.0 + 0.5 - 2f64.sin() / 4.0;
    for picture in [Picture::Schrodinger, Picture::Heisenberg] {
        assert_close(
            &expectations(&cpu().picture(picture), &model, Observables::new(["n[q]"])),
            &[(-decay).exp().into()],
            1e-8,
            picture,
        );
    }
}

#[test]
fn no_pulse_or_corner_is_stepped_over() {
    let mut rng = Rng::with_seed(1);
    for _ in 0..10 {
        let (centre, width) = (10.0 + 980.0 * rng.f64(), 10f64.powf(-5.0 * rng.f64()));
        let x = format!("((t - {centre}) / {width})");
        for (pulse, area) in [
            (format!("exp(-{x}**2) / {width}"), PI.sqrt()),
            (format!("(tanh({x}) - tanh({x} - 1)) / {width}"), 2.0),
            (format!("1 / (1 + {x}**2) / {width}"), ((1000.0 - centre) / width).atan() + (centre / width).atan()),
            (format!("(abs(1 - abs({x})) + (1 - abs({x}))) / {width}"), 2.0),
        ] {
            assert_close(&[after_pulse(&cpu(), &pulse, 1000.0, 1e-8).unwrap()], &[area.cos()], 1e-7, pulse);
        }
    }
    for (pulse, area) in [
        ("hold(u, t / 0.3)", 0.45 + 1.5 * 0.8),
        ("hold(u, 6 - t / 0.3)", 0.9 + 0.3 * 1.5 + 0.1),
        ("interpolate(u, t / 0.3)", 0.3 * (-0.25 + 0.5 + 1.0 + 0.75) + 1.5 * 0.8),
        ("hold(u, t**2)", 0.5 - (2f64.sqrt() - 1.0) + 2.0 * (3f64.sqrt() - 2f64.sqrt())),
        ("t % 0.3", 6.0 * 0.045 + 0.02),
        ("sqrt(t)", 2f64.powf(1.5) / 1.5),
        ("sin(t) / t", 1.605_412_976_802_695),
    ] {
        assert_close(&[after_pulse(&cpu(), pulse, 2.0, 1e-8).unwrap()], &[f64::cos(area)], 1e-7, pulse);
    }
}

#[test]
fn the_error_follows_the_accuracy() {
    let error =
        |accuracy| (after_pulse(&cpu(), "30 * cos(t)", 20.0, accuracy).unwrap() - (30.0 * 20f64.sin()).cos()).abs();
    assert!([1e-4, 1e-8, 1e-11].into_iter().all(|accuracy| error(accuracy) < 3.0 * accuracy) && error(1e-4) > 1e-9);
}

#[test]
fn what_cannot_be_integrated_is_refused() {
    for (pulse, words) in [
        ("1 + 1j * exp(-((t - 7) / 0.01)**2)", "not Hermitian at t = 6.9"),
        ("sqrt(9.9 - t)", "not Hermitian at t = 9.9"),
        ("1 / (t - 1)", "near t = 1.0000"),
        ("exp(t**2)", "would take about"),
    ] {
        let error = after_pulse(&cpu(), pulse, 10.0, 1e-8).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
    let periodic = Expression::from("cos(t) * X[q]").evolve(f64::INFINITY).jump("a[q]");
    assert_eq!(Model::builder().wire("q", 2).step(periodic).build().unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn every_query_reads_the_clock_of_its_pass() {
    const PASSES: usize = 6;
    let measured = |turn: Step| {
        [
            turn,
            Step::instrument(
                qfg::Tensor::real([2, 2, 2], [0.6, 0.0, 0.0, 0.8, 0.8, 0.0, 0.0, 0.6]).unwrap(),
                ["q"],
                "y",
            ),
        ]
    };
    let looped = [Step::repeat(PASSES, measured(Expression::from("t * X[q]").evolve(0.5)))];
    let gates =
        (0..PASSES).flat_map(|pass| measured(Expression::from(format!("rx((2 * {pass} + 1) / 4)[q]")).unitary()));
    let [driven, sliced] =
        [looped.to_vec(), gates.collect()].map(|steps| Model::builder().wire("q", 2).steps(steps).build().unwrap());
    let record = Evidence::new().record("y", qfg::Records::new([Some(0), None, Some(1), None, Some(1), Some(0)]));
    let answers = |model: &Model| {
        let marginals = cpu().run(model, &Query::marginals(["y"]), &record).unwrap();
        let joint = cpu().run(model, &Query::probabilities(["y@2", "y@4"]), &Evidence::new().given("y@1", 1)).unwrap();
        let shots = cpu().run(model, &Query::samples(["y@*"], 5, 3), &Evidence::new()).unwrap().value;
        let all = marginals
            .value
            .distributions()
            .flatten()
            .chain(&joint.value.probabilities)
            .chain(shots.log10_probabilities());
        all.copied().chain([marginals.log10_evidence]).collect::<Vec<f64>>()
    };
    assert_close(&answers(&driven), &answers(&sliced), 1e-8, "");
    let mut filter = cpu().filter(&driven, ["y"], ["q"]).unwrap();
    [Some(0), None, Some(1), None, Some(1), Some(0)].iter().for_each(|&outcome| filter.observe(&[outcome]).unwrap());
    let state = cpu().run(&sliced, &Query::state(["q"]), &record).unwrap().value;
    assert_close(filter.state().unwrap().value.entries(), state.entries(), 1e-8, "");
}
