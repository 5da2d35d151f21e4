//! Maximum likelihood, and whether its error bars mean what they say.

use qfg::{Counts, ErrorKind, Evidence, Fit, Fitting, Model, Query};

use crate::support::{assert_close, cpu, engines, toml};

fn values_and_errors(fit: &Fit) -> (Vec<f64>, Vec<f64>) {
    fit.parameters.iter().map(|own| (own.values[0], own.standard_errors[0].unwrap())).unzip()
}

fn tosses(zeros: f64, ones: f64) -> Evidence {
    Evidence::new().counts("y", Counts::new([("0", zeros), ("1", ones)]))
}

#[test]
fn error_bars_cover_the_true_values_at_their_nominal_rate() {
    const DATA_SETS: u64 = 150;

    let model = toml(
        "wires = { q = 2 }
        parameters = { w = 2.0, eta = { value = 0.5, min = 0, max = 1 } }
        steps = [{ repeat = 25, steps = [{ evolve = 'w / 2 * Y[q]', time = 0.25, homodyne = '0.7 * Z[q]', efficiency = 'eta', to = 'v' }] }]",
    );
    let mut misses = Vec::new();
    for seed in 0..DATA_SETS {
        let records = cpu()
            .run(&model, &Query::samples(["v@*"], 40, seed), &Evidence::new())
            .unwrap()
            .value
            .to_records()
            .unwrap();
        let fit = cpu().fit(&Fitting::new(&model, &Evidence::new().record("v", records))).unwrap().value;
        assert!(fit.converged, "{seed}");
        let (values, errors) = values_and_errors(&fit);
        misses.push([(values[0] - 2.0) / errors[0], (values[1] - 0.5) / errors[1]]);
    }
    for parameter in 0..2 {
        let within =
            |errors: f64| misses.iter().filter(|miss| miss[parameter].abs() < errors).count() as f64 / DATA_SETS as f64;
        // Three standard deviations of these shares.
        assert!((within(1.0) - 0.683).abs() < 0.114 && within(2.0) > 0.903, "{} {}", within(1.0), within(2.0));
    }
}

#[test]
fn experiments_share_parameters_by_name() {
    let flips = |times: usize| {
        toml(&format!(
            "wires = {{ q = 2 }}
            parameters = {{ p = {{ value = 0.2, min = 0, max = 0.5 }}, e = {{ value = 0.2, min = 0, max = 0.5 }} }}
            steps = [
                {{ repeat = {times}, steps = [{{ channel = 'bit_flip(p)', on = ['q'] }}] }},
                {{ povm = [[['1 - e', 0], [0, 'e']], [['e', 0], [0, '1 - e']]], on = ['q'], to = 'y' }},
            ]"
        ))
    };
    let (models, one_of): ([Model; 2], _) = ([flips(0), flips(3)], 0.5 - 0.5 * 0.9 * 0.8f64.powi(3));
    let data = [tosses(950.0, 50.0), tosses(1000.0 * (1.0 - one_of), 1000.0 * one_of)];
    for (engine, tolerance) in engines() {
        let answer = engine.fit(&Fitting::new(&models[0], &data[0]).and(&models[1], &data[1])).unwrap();
        let (values, errors) = values_and_errors(&answer.value);
        assert!(answer.value.converged && answer.value.correlations()[1].unwrap() < -0.2, "{answer:?}");
        assert_close(
            &[values[0], values[1], errors[1]],
            &[0.1, 0.05, (0.05 * 0.95e-3f64).sqrt()],
            tolerance.max(1e-7),
            &engine,
        );
    }
}

#[test]
fn notes_tell_of_bounds_of_what_is_undetermined_and_of_giving_up() {
    let model = toml(
        "parameters = { p = { value = 0.2, min = 0, max = 0.5 }, idle = [1, 2] }\nsteps = [{ draw = ['1 - p', 'p'], to = 'y' }]",
    );
    let data = tosses(20.0, 80.0);
    let answer = cpu().fit(&Fitting::new(&model, &data)).unwrap();
    assert!(answer.value.converged);
    assert_eq!(
        (&answer.value.parameters[0].values[..], &answer.value.parameters[1].standard_errors[..]),
        (&[0.5][..], &[None; 2][..])
    );
    assert!(
        matches!(&answer.notes[..], [bound, open] if bound.contains("bound") && bound.ends_with("`p`") && open.ends_with("`idle[0]`, `idle[1]`"))
    );

    let answer = cpu().fit(&Fitting::new(&model, &data).free(["p"]).most_steps(1)).unwrap();
    assert!(!answer.value.converged && answer.notes[0].contains("did not converge"), "{answer:?}");
}

#[test]
fn an_invalid_trial_point_shortens_the_step() {
    let unbounded = toml("parameters = { p = 0.9 }\nsteps = [{ draw = ['1 - p', 'p'], to = 'y' }]");
    let fit = cpu().fit(&Fitting::new(&unbounded, &tosses(9999.0, 1.0))).unwrap().value;
    assert!(fit.converged && (fit.parameters[0].values[0] - 1e-4).abs() < 1e-8, "{fit:?}");

    let answer = cpu().fit(&Fitting::new(&unbounded, &tosses(100.0, 0.0))).unwrap();
    assert!(!answer.value.converged && answer.notes[0].contains("needs a `min`"), "{answer:?}");
}

#[test]
fn what_cannot_be_fitted_is_refused() {
    let model = toml("parameters = { p = 0 }\nsteps = [{ draw = ['1 - p', 'p'], to = 'y' }]");
    let kind = |fitting: Fitting<'_>| cpu().fit(&fitting).unwrap_err().kind();
    assert_eq!(kind(Fitting::new(&model, &Evidence::new())), ErrorKind::InvalidQuery);
    assert_eq!(kind(Fitting::new(&model, &tosses(1.0, 0.0)).free(["q"])), ErrorKind::UnknownName);
    assert_eq!(kind(Fitting::new(&model, &tosses(1.0, 1.0))), ErrorKind::ImpossibleEvidence);
}
