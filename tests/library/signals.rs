//! Currents, counts and normal readings, against closed forms.

use std::f64::consts::{LN_10, TAU};

use qfg::{Complex64, ErrorKind, Evidence, Model, Observables, Picture, Query, Records};

use crate::support::{assert_close, cpu, engines, tape_engines, toml};

/// A qubit in |+⟩ whose Z is watched at the rate k.
fn dispersive(k: f64, time: f64, efficiency: f64, passes: usize) -> Model {
    toml(&format!(
        "wires = {{ q = 2 }}
        steps = [{{ unitary = 'H[q]' }}, {{ repeat = {passes}, steps = [
            {{ evolve = '0.7 * Z[q]', time = {time}, homodyne = 'sqrt({k}) * Z[q]', efficiency = {efficiency}, to = 'v' }},
        ] }}]"
    ))
}

/// Its final state, and log₁₀ of the record's density. Each level gives a Gaussian about ±2√(ηk).
fn non_demolition(k: f64, time: f64, efficiency: f64, record: &[f64]) -> (Vec<Complex64>, f64) {
    let known = || record.iter().filter(|value| !value.is_nan());
    let ln_density =
        |mean: f64| known().map(|value| -0.5 * time * (value - mean).powi(2) + 0.5 * (time / TAU).ln()).sum::<f64>();
    let [up, down] = [2.0, -2.0].map(|side| ln_density(side * (efficiency * k).sqrt()));
    let total = up.max(down) + (-(up - down).abs()).exp().ln_1p();
    let unseen = 2.0 * k * time * (record.len() as f64 - efficiency * known().count() as f64);
    let coherence = Complex64::new(0.5 * (up + down) - unseen - total, -1.4 * time * record.len() as f64).exp();
    (
        vec![(up - total).exp().into(), coherence, coherence.conj(), (down - total).exp().into()],
        (total + 0.5f64.ln()) / LN_10,
    )
}

fn volts(record: &[f64]) -> Evidence {
    Evidence::new().record("v", Records::real(record.iter().copied()))
}

#[test]
fn a_step_of_any_strength_is_exact() {
    for (k, time, efficiency) in
        [(0.5f64, 0.02, 0.8), (1.0, 0.9, 1.0), (4.0, 0.5, 0.4), (20.0, 0.5, 1.0), (5.0, 2.0, 0.3)]
    {
        let mean = 2.0 * (efficiency * k).sqrt();
        let record = [0.3, -1.2, f64::NAN, 2.0].map(|noise| mean + noise / f64::sqrt(time));
        let (state, log10) = non_demolition(k, time, efficiency, &record);
        for (engine, tolerance) in tape_engines(0) {
            let answer =
                engine.run(&dispersive(k, time, efficiency, 4), &Query::state(["q"]), &volts(&record)).unwrap();
            assert_close(answer.value.entries(), &state, tolerance, (k, &engine));
            assert_close(&[answer.log10_evidence], &[log10], tolerance, (k, &engine));
        }
    }
}

#[test]
fn far_outliers_and_contradictions_keep_their_digits() {
    for (k, time, far) in [(0.5f64, 0.02f64, 100.0), (1.0, 0.5, 30.0), (20.0, 0.5, 12.0)] {
        let (mean, noise) = (2.0 * k.sqrt(), time.sqrt().recip());
        for record in
            [[mean + far * noise, -mean - (far - 1.0) * noise], [0.0, 0.1], [mean, -mean], [-3.0 * far * noise, -mean]]
        {
            let (state, log10) = non_demolition(k, time, 1.0, &record);
            let answer = cpu().run(&dispersive(k, time, 1.0, 2), &Query::state(["q"]), &volts(&record)).unwrap();
            assert_close(answer.value.entries(), &state, 1e-9, (k, record));
            assert_close(&[answer.log10_evidence], &[log10], 1e-10, (k, record));
        }
    }
}

#[test]
fn a_level_may_fall_out_of_range_unless_it_comes_back() {
    let record = |reversed: usize| [vec![2.0; 200], vec![-2.0; reversed]].concat();
    let run =
        |record: &[f64]| cpu().run(&dispersive(1.0, 0.5, 1.0, record.len()), &Query::likelihoods(), &volts(record));
    assert_close(&run(&record(50)).unwrap().value, &[non_demolition(1.0, 0.5, 1.0, &record(50)).1], 1e-10, ());
    assert_eq!(run(&record(210)).unwrap_err().kind(), ErrorKind::Range);
}

#[test]
fn a_value_in_the_wrong_units_is_refused() {
    let error = cpu().run(&dispersive(1.0, 0.1, 1.0, 1), &Query::likelihoods(), &volts(&[1e12])).unwrap_err();
    assert!(error.to_string().contains("check its units"), "{error}");
}

#[test]
fn smoothing_a_conserved_quantity_gives_its_last_value_at_every_time() {
    let record = [1.0, -2.0, f64::NAN, 3.5, 0.2];
    let z_after = |passes: usize| {
        let state = non_demolition(0.6, 0.3, 0.7, &record[..passes]).0;
        state[0] - state[3]
    };
    let model = dispersive(0.6, 0.3, 0.7, 5);
    for (engine, tolerance) in tape_engines(0) {
        let values = |observables: Observables| {
            engine.run(&model, &Query::expectations(observables), &volts(&record)).unwrap().value.values
        };
        assert_close(
            &values(Observables::new(["Z[q]"]).including_start()),
            &Vec::from_iter((0..=5).map(z_after)),
            tolerance,
            &engine,
        );
        assert_close(&values(Observables::new(["Z[q]"]).smoothed()), &[z_after(5); 5], tolerance, &engine);
    }
}

#[test]
fn the_online_filter_follows_a_current_past_the_end_of_its_repeat() {
    let record = [1.0, -2.0, f64::NAN, 3.5, 0.2];
    for (engine, tolerance) in tape_engines(0) {
        let mut filter = engine.filter(&dispersive(0.6, 0.3, 0.7, 2), ["v"], ["q"]).unwrap();
        assert_eq!(filter.observe_reals(&[Some(f64::INFINITY)]).unwrap_err().kind(), ErrorKind::InvalidQuery);
        for (pass, &value) in record.iter().enumerate() {
            filter.observe_reals(&[Some(value).filter(|value| !value.is_nan())]).unwrap();
            let (found, (state, log10)) = (filter.state().unwrap(), non_demolition(0.6, 0.3, 0.7, &record[..=pass]));
            assert_close(found.value.entries(), &state, tolerance, (pass, &engine));
            assert_close(&[found.log10_evidence], &[log10], tolerance, (pass, &engine));
        }
    }
}

#[test]
fn samples_have_their_density_and_its_moments() {
    for (k, time) in [(0.5, 0.2), (20.0, 0.5)] {
        let model = dispersive(k, time, 0.8, 2);
        for (engine, tolerance) in tape_engines(0) {
            let samples = engine.run(&model, &Query::samples(["v@*"], 3, 5), &Evidence::new()).unwrap().value;
            let wanted: Vec<f64> =
                samples.reals().unwrap().chunks(2).map(|row| non_demolition(k, time, 0.8, row).1).collect();
            assert_close(samples.log10_probabilities(), &wanted, tolerance.max(1e-7), (k, &engine));
        }
        let samples = cpu().run(&model, &Query::samples(["v@*"], 20_000, 1), &Evidence::new()).unwrap().value;
        let mean_of = |of: fn(&[f64]) -> f64| samples.reals().unwrap().chunks(2).map(of).sum::<f64>() / 20_000.0;
        let (signal, noise) = (3.2 * k, 1.0 / time);
        let moments = [mean_of(|v| v[0] * v[0]), mean_of(|v| v[0] * v[1])].map(|moment| moment / (signal + noise));
        assert_close(&moments, &[1.0, signal / (signal + noise)], 0.04, k);
    }
}

#[test]
fn a_draw_counts_later_evidence() {
    let model = dispersive(1.0, 0.5, 1.0, 2);
    let samples = cpu().run(&model, &Query::samples(["v@*"], 4, 2), &volts(&[f64::NAN, 1.5])).unwrap();
    for (row, log10) in samples.value.reals().unwrap().chunks(2).zip(samples.value.log10_probabilities()) {
        assert_close(
            &[row[1], log10 + samples.log10_evidence],
            &[1.5, non_demolition(1.0, 0.5, 1.0, row).1],
            1e-7,
            row,
        );
    }
}

/// A coherent state stays one, so the current is its field's mean plus white noise.
#[test]
fn a_large_oscillator_is_carried_as_a_state() {
    let model = toml(
        "wires = { c = 90 }
        steps = [{ prepare = 'coherent(4)[c]' }, { repeat = 3, steps = [{ evolve = 0, time = 0.01, homodyne = 'a[c]', efficiency = 0.5, to = 'v' }] }]",
    );
    let record = [3.0, -8.0, 14.0];
    let mean =
        |pass: usize| 8.0 * 0.5f64.sqrt() * 200.0 * ((-0.005 * pass as f64).exp() - (-0.005 * (pass + 1) as f64).exp());
    let ln: f64 = (0..3).map(|pass| -0.005 * (record[pass] - mean(pass)).powi(2) + 0.5 * (0.01 / TAU).ln()).sum();
    // One matrix on density matrices would take a gigabyte.
    let answer = cpu().memory(64 << 20).run(&model, &Query::likelihoods(), &volts(&record)).unwrap();
    assert_close(&answer.value, &[ln / LN_10], 1e-9, ());
}

#[test]
fn a_driven_current_and_a_selected_one_follow_their_operators() {
    let model = toml(
        "wires = { q = 2 }
        steps = [{ draw = [0.3, 0.7], to = 's' }, { repeat = 2, steps = [
            { evolve = 0, time = 0.5, homodyne = 'cos(t) * Z[q]', to = 'v' },
            { normal = [-1, 2], sigma = [0.5, 1.5], select = ['s'], to = 'w' },
        ] }]",
    );
    let normal =
        |value: f64, mean: f64, sigma: f64| (-0.5 * ((value - mean) / sigma).powi(2)).exp() / (sigma * TAU.sqrt());
    let of_current =
        normal(1.0, 4.0 * 0.5f64.sin(), 2f64.sqrt()) * normal(-0.4, 4.0 * (1f64.sin() - 0.5f64.sin()), 2f64.sqrt());
    let shares = [0.3 * normal(0.1, -1.0, 0.5), 0.7 * normal(0.1, 2.0, 1.5)];
    let evidence = volts(&[1.0, -0.4]).record("w", Records::real([f64::NAN, 0.1]));
    for (engine, tolerance) in tape_engines(0) {
        let answer = engine.run(&model, &Query::marginals(["s"]), &evidence).unwrap();
        assert_close(
            answer.value.get("s").unwrap(),
            &shares.map(|share| share / (shares[0] + shares[1])),
            tolerance,
            &engine,
        );
        assert_close(
            &[answer.log10_evidence],
            &[(of_current * (shares[0] + shares[1])).log10()],
            tolerance.max(1e-7),
            &engine,
        );
    }
}

#[test]
fn the_photons_of_a_coherent_state_are_counted_as_poisson_says() {
    let model = toml(
        "wires = { c = 24 }
        steps = [{ prepare = 'coherent(1.5)[c]' }, { evolve = 'n[c]', time = 0.8, count = 'a[c]', efficiency = 0.6, most = 3, to = 'k' }]",
    );
    let mean = 0.6 * 2.25 * (1.0 - (-0.8f64).exp());
    let few = [1.0, mean, mean * mean / 2.0].map(|term| term * (-mean).exp());
    for (engine, tolerance) in engines() {
        let found = engine.run(&model, &Query::probabilities(["k"]), &Evidence::new()).unwrap().value.probabilities;
        assert_close(&found, &[few[0], few[1], few[2], 1.0 - few.iter().sum::<f64>()], tolerance, &engine);
    }
}

#[test]
fn smoothing_needs_no_more_memory_than_it_is_given() {
    let model = dispersive(0.01, 0.1, 0.5, 400);
    let evidence = Evidence::new().record("v", Records::real((0..400).map(|pass| f64::from(pass).sin())));
    let query = Query::expectations(Observables::new(["X[q]"]).smoothed());
    let roomy = cpu().run(&model, &query, &evidence).unwrap().value.values;
    for engine in [cpu(), cpu().picture(Picture::Schrodinger)] {
        assert_close(&engine.memory(60_000).run(&model, &query, &evidence).unwrap().value.values, &roomy, 1e-10, ());
    }
    assert_eq!(cpu().memory(500).run(&model, &query, &evidence).unwrap_err().kind(), ErrorKind::TooLarge);
}
