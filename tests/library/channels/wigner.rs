//! Appendix B, against its definition and closed forms.

use std::f64::consts::{FRAC_1_PI, PI, SQRT_2};

use fastrand::Rng;
use qfg::{Complex64, ErrorKind, Evidence, Model, Query, Step, Tensor};

use crate::support::{assert_close, cpu, engines, isometry};

fn prepared(state: &[Complex64]) -> Model {
    let step = Step::prepare(Tensor::new([state.len()], state).unwrap(), ["q"]);
    Model::builder().wire("q", state.len()).step(step).build().unwrap()
}

fn on_grid(state: &[Complex64], q: &[f64], p: &[f64]) -> Vec<f64> {
    cpu().run(&prepared(state), &Query::wigner_in_fock_basis(["q"], q, p), &Evidence::new()).unwrap().value.values
}

#[test]
fn the_discrete_function_is_its_definition_and_has_the_position_as_a_marginal() {
    for size in [1, 3, 9] {
        let state = isometry(&mut Rng::with_seed(size as u64), size, 1);
        let definition = |at: usize| {
            let (q, p) = (at / size, at % size);
            let wave = |s: usize| Complex64::cis(4.0 * PI * (p * s) as f64 / size as f64) / size as f64;
            (0..size)
                .map(|s| wave(s) * state[(q + size - s) % size] * state[(q + s) % size].conj())
                .sum::<Complex64>()
                .re
        };
        for (engine, tolerance) in engines() {
            let values = engine.run(&prepared(&state), &Query::wigner(["q"]), &Evidence::new()).unwrap().value.values;
            assert_close(&values, &(0..size * size).map(definition).collect::<Vec<_>>(), tolerance, &engine);
            let marginal: Vec<f64> = values.chunks(size).map(|row| row.iter().sum()).collect();
            assert_close(&marginal, &state.iter().map(Complex64::norm_sqr).collect::<Vec<_>>(), tolerance, &engine);
        }
    }
}

/// At the larger amplitude, the Gaussian in each Laguerre function is below the range of `f64`.
#[test]
fn a_coherent_state_is_a_gaussian_however_far_out() {
    for (alpha, levels) in [(Complex64::new(0.6, -1.1), 40), (Complex64::new(-12.0, 16.0), 580)] {
        let mut logarithm = Complex64::from(-alpha.norm_sqr() / 2.0);
        let amplitude = |level: usize| {
            let value = logarithm.exp();
            logarithm += alpha.ln() - ((level + 1) as f64).ln() / 2.0;
            value
        };
        let state: Vec<Complex64> = (0..levels).map(amplitude).collect();
        let (q, p) = ([0.0, 0.7, -1e200].map(|q| q + SQRT_2 * alpha.re), [0.0, -0.4].map(|p| p + SQRT_2 * alpha.im));
        let expected = [0.0, 0.16, 0.49, 0.65, f64::INFINITY, f64::INFINITY].map(|square| FRAC_1_PI * (-square).exp());
        assert_close(&on_grid(&state, &q, &p), &expected, 1e-9, alpha);
    }
}

#[test]
fn the_fock_basis_has_qutips_conventions() {
    let state = [Complex64::new(0.5, 0.0), Complex64::new(0.0, 0.5), Complex64::ZERO, Complex64::new(-0.1, 0.7)];
    // qutip.wigner(state, [-1.0, 0.0, 0.5], [0.0, 1.5]).T
    let from_qutip = [0.024659914274, 0.000260525788, -0.159154943092, -0.12799322528, -0.043068741955, -0.06551165044];
    assert_close(&on_grid(&state, &[-1.0, 0.0, 0.5], &[0.0, 1.5]), &from_qutip, 1e-11, "QuTiP");
}

#[test]
fn an_even_dimension_two_oscillators_and_a_bad_grid_are_refused() {
    let model = Model::builder().wire("a", 2).wire("b", 3).build().unwrap();
    let fock = |wires: &[&str], q: f64| Query::wigner_in_fock_basis(wires.iter().copied(), [q], [0.0]);
    for query in [Query::wigner(["a"]), fock(&["a", "b"], 0.0), fock(&["a"], f64::NAN)] {
        assert_eq!(cpu().run(&model, &query, &Evidence::new()).unwrap_err().kind(), ErrorKind::InvalidQuery);
    }
}
