//! Propositions 2 to 7 of the paper, on its model of two measurements, on every backend.

use fastrand::Rng;
use qfg::{Complex64, Engine, Evidence, Model, Query, Step, Tensor};

use crate::oracle::{Matrix, sandwich, trace};
use crate::support::{assert_close, cpu, engines, random_operators};

const SIZE: usize = 5;

/// A random state, then: a unitary, an instrument to `y1`, a unitary, a projection measurement to `y2`, a unitary, and
/// an instrument to `y3`.
struct Experiment {
    tensors: Vec<Tensor>,
}

impl Experiment {
    fn new() -> Self {
        let mut rng = Rng::with_seed(7);
        Self {
            tensors: [&[][..], &[3], &[], &[], &[], &[2]]
                .map(|leading| random_operators(&mut rng, leading, SIZE))
                .into(),
        }
    }

    /// Its first `count` steps after the preparation.
    fn model(&self, count: usize) -> Model {
        let mixture = (0..SIZE * SIZE).map(|at| if at % (SIZE + 1) == 0 { (at / SIZE + 1) as f64 / 15.0 } else { 0.0 });
        let step = |(at, tensor): (usize, Tensor)| match at {
            1 => Step::instrument(tensor, ["x"], "y1"),
            3 => Step::measure_in(tensor, ["x"], "y2"),
            5 => Step::instrument(tensor, ["x"], "y3"),
            _ => Step::unitary(tensor, ["x"]),
        };
        let prepared =
            Model::builder().wire("x", SIZE).step(Step::prepare(Tensor::real([SIZE; 2], mixture).unwrap(), ["x"]));
        prepared.steps(self.tensors.iter().cloned().enumerate().take(count).map(step)).build().unwrap()
    }

    fn state(&self, engine: &Engine, count: usize, given: &str) -> Matrix {
        engine.run(&self.model(count), &Query::state(["x"]), &given.parse().unwrap()).unwrap().value.entries().to_vec()
    }

    fn probabilities(&self, engine: &Engine, count: usize, of: &[&str], given: &str) -> Vec<f64> {
        let query = Query::probabilities(of.iter().copied());
        engine.run(&self.model(count), &query, &given.parse().unwrap()).unwrap().value.probabilities
    }

    /// Not normalised.
    fn exterior(&self, engine: &Engine, open: &[&str]) -> Vec<Complex64> {
        let query = Query::exterior_function(open.iter().copied());
        engine.run(&self.model(6), &query, &Evidence::new()).unwrap().value.entries().to_vec()
    }

    fn matrix(&self, step: usize, outcome: usize) -> Matrix {
        self.tensors[step].entries()[outcome * SIZE * SIZE..][..SIZE * SIZE].to_vec()
    }
}

fn on_every_backend(check: impl Fn(&Experiment, &Engine, f64)) {
    engines().iter().for_each(|(engine, tolerance)| check(&Experiment::new(), engine, *tolerance));
}

#[test]
fn proposition_2_the_future_does_not_matter() {
    on_every_backend(|experiment, engine, tolerance| {
        // The later outcomes are left open, so that the engine cannot use the proposition itself.
        let summed: Vec<f64> = experiment
            .exterior(engine, &["y1", "y2", "y3"])
            .chunks(2 * SIZE)
            .map(|rest| rest.iter().sum::<Complex64>().re)
            .collect();
        assert_close(&summed, &experiment.probabilities(engine, 2, &["y1"], ""), tolerance, engine);
    });
    let cost = |count| {
        cpu()
            .prepare(&Experiment::new().model(count), &Query::probabilities(["y1"]), &Evidence::new())
            .unwrap()
            .plan()
            .log2_cost
    };
    assert_eq!(cost(6), cost(2));
}

#[test]
fn proposition_3_the_exterior_function_is_a_distribution() {
    on_every_backend(|experiment, engine, tolerance| {
        let function = experiment.exterior(engine, &["y1", "y2", "y3"]);
        assert!(function.iter().all(|entry| entry.re > 0.0 && entry.im.abs() < tolerance));
        assert_close(&[function.iter().sum()], &[Complex64::ONE], tolerance, engine);
    });
}

#[test]
fn proposition_4_the_trace_of_the_past_is_its_probability() {
    on_every_backend(|experiment, engine, tolerance| {
        let past = engine.run(&experiment.model(4), &Query::state(["x"]), &"y1=2,y2=1".parse().unwrap()).unwrap();
        assert_close(
            &[10f64.powf(past.log10_evidence)],
            &[experiment.exterior(engine, &["y1", "y2"])[2 * SIZE + 1].re],
            tolerance,
            engine,
        );
    });
}

#[test]
fn proposition_5_states_evolve_unitarily_between_measurements() {
    on_every_backend(|experiment, engine, tolerance| {
        let evolved = sandwich(&experiment.matrix(2, 0), &experiment.state(engine, 2, "y1=1"));
        assert_close(&experiment.state(engine, 3, "y1=1"), &evolved, tolerance, engine);
    });
}

#[test]
fn proposition_6_a_projection_measurement_leaves_its_basis_vector() {
    on_every_backend(|experiment, engine, tolerance| {
        let (before, basis) = (experiment.state(engine, 3, "y1=0"), experiment.matrix(3, 0));
        for (outcome, probability) in experiment.probabilities(engine, 6, &["y2"], "y1=0").into_iter().enumerate() {
            let projector: Matrix = (0..SIZE * SIZE)
                .map(|at| basis[at / SIZE * SIZE + outcome] * basis[at % SIZE * SIZE + outcome].conj())
                .collect();
            assert_close(&[probability], &[trace(&sandwich(&projector, &before)).re], tolerance, engine);
            assert_close(&experiment.state(engine, 4, &format!("y1=0,y2={outcome}")), &projector, tolerance, engine);
        }
    });
}

#[test]
fn proposition_7_a_general_measurement_applies_its_operator() {
    on_every_backend(|experiment, engine, tolerance| {
        let before = experiment.state(engine, 1, "");
        for (outcome, probability) in experiment.probabilities(engine, 6, &["y1"], "").into_iter().enumerate() {
            let after = sandwich(&experiment.matrix(1, outcome), &before);
            assert_close(&[probability], &[trace(&after).re], tolerance, engine);
            let normalized: Matrix = after.iter().map(|entry| entry / probability).collect();
            assert_close(&experiment.state(engine, 2, &format!("y1={outcome}")), &normalized, tolerance, engine);
        }
    });
}
