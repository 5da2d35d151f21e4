//! Soft evidence and counts. Weights take any model onto a tape, so the oracle checks the tapes of every kind of step.

use fastrand::Rng;
use qfg::{Counts, ErrorKind, Evidence, Observables, Query, Records, Tensor};

use crate::oracle::{Oracle, Variable, product, trace};
use crate::random_model::{Known, RandomModel, hermitian, some_wires, text, wire_names};
use crate::support::{assert_close, cpu, seeds, tape_engines, toml};

/// A random model with evidence, and with weights that are 1 but for one write.
struct Weighted {
    random: RandomModel,
    known: Known,
    evidence: Evidence,
    variable: Variable,
    weights: Vec<f64>,
}

impl Weighted {
    fn new(rng: &mut Rng) -> Self {
        let random = RandomModel::new(rng);
        let known = random.evidence(rng);
        let (variable, size) = random.variable(rng);
        let weights: Vec<f64> = (0..size).map(|_| 0.1 + rng.f64()).collect();
        let rows = (0..random.names[&variable.0].0)
            .map(|write| if write == variable.1 { weights.clone() } else { vec![1.0; size] });
        let evidence = known.evidence.clone().soft(&variable.0, Records::real_batch(rows).unwrap());
        Self { random, known, evidence, variable, weights }
    }

    fn oracle(&self, watched: impl IntoIterator<Item = Variable>) -> Oracle {
        let mut oracle = self.random.oracle(&self.known, watched.into_iter().chain([self.variable.clone()]));
        oracle.weigh(&self.variable, &self.weights);
        oracle
    }
}

#[test]
fn distributions_states_expectations_and_marginals() {
    for seed in seeds(80) {
        let rng = &mut Rng::with_seed(seed);
        let case = Weighted::new(rng);
        let of = [case.random.variable(rng), case.random.variable(rng)];
        let oracle = case.oracle(of.iter().map(|variable| variable.0.clone()));
        let wires = some_wires(rng, &case.random.dimensions);
        let state = oracle.state(&wires);
        let observable = hermitian(rng, state.len().isqrt());
        let expectation =
            Query::expectation(Tensor::new([state.len().isqrt(); 2], observable.clone()).unwrap(), wire_names(&wires));
        let names = of.clone().map(|variable| text(&variable.0));
        for (engine, tolerance) in tape_engines(seed) {
            let (model, evidence, context) = (&case.random.model, &case.evidence, (seed, &engine));
            let joint = engine.run(model, &Query::probabilities(&names), evidence).unwrap();
            assert_close(&joint.value.probabilities, &oracle.joint(&of), tolerance, context);
            let density = engine.run(model, &Query::state(wire_names(&wires)), evidence).unwrap();
            assert_close(density.value.entries(), &state, tolerance, context);
            let value = engine.run(model, &expectation, evidence).unwrap();
            assert_close(&[value.value], &[trace(&product(&state, &observable)).re], tolerance, context);
            let marginals = engine.run(model, &Query::marginals(&names), evidence).unwrap();
            for (name, variable) in names.iter().zip(&of) {
                assert_close(
                    marginals.value.get(name).unwrap(),
                    &oracle.joint(std::slice::from_ref(variable)),
                    tolerance,
                    context,
                );
            }
            let logs = [joint.log10_evidence, density.log10_evidence, value.log10_evidence, marginals.log10_evidence];
            assert_close(&logs, &[oracle.evidence().log10(); 4], tolerance, context);
        }
    }
}

#[test]
fn samples_have_the_probabilities_that_they_report() {
    for seed in seeds(40) {
        let rng = &mut Rng::with_seed(seed);
        let case = Weighted::new(rng);
        let of = [case.random.variable(rng), case.random.variable(rng)];
        let joint = case.oracle(of.iter().map(|variable| variable.0.clone())).joint(&of);
        let query = Query::samples(of.iter().map(|variable| text(&variable.0)), 5, seed);
        for (engine, tolerance) in tape_engines(seed) {
            let samples = engine.run(&case.random.model, &query, &case.evidence).unwrap().value;
            let wanted: Vec<f64> = samples.rows().map(|row| joint[row[0] * of[1].1 + row[1]]).collect();
            let reported: Vec<f64> = samples.log10_probabilities().iter().map(|log10| 10f64.powf(*log10)).collect();
            assert_close(&reported, &wanted, tolerance, (seed, &engine));
        }
    }
}

#[test]
fn weights_of_one_change_no_value_after_any_pass() {
    for seed in seeds(60) {
        let rng = &mut Rng::with_seed(seed);
        let random = RandomModel::new(rng);
        let known = random.evidence(rng);
        let ((name, _), size) = random.variable(rng);
        let ones = Records::real_batch(vec![vec![1.0; size]; random.names[&name].0]).unwrap();
        let query = Query::expectations(Observables::new(["a[w0]", "n[w0] + 2"]).including_start());
        let Some(plain) = cpu().run(&random.model, &query, &known.evidence).ok().filter(|_| random.factor.is_none())
        else {
            continue;
        };
        for (engine, tolerance) in tape_engines(seed) {
            let weighted =
                engine.run(&random.model, &query, &known.evidence.clone().soft(&name, ones.clone())).unwrap();
            assert_close(&weighted.value.values, &plain.value.values, tolerance, (seed, &engine));
            assert_close(&[weighted.log10_evidence], &[plain.log10_evidence], tolerance, (seed, &engine));
        }
    }
}

#[test]
fn weights_on_a_declared_variable_serve_every_query_and_may_change() {
    let model = toml("variables = { x = 2, y = 2 }\nfactors = [{ table = [[1, 2], [3, -4]], on = ['x', 'y'] }]");
    let weights = |first: f64| Evidence::new().soft("x", Records::real([first, 0.5]));
    let mut prepared = cpu().prepare(&model, &Query::exterior_function(["y"]), &weights(1.0)).unwrap();
    for (evidence, wanted) in [(weights(1.0), [2.5, 0.0]), (weights(3.0), [4.5, 4.0]), (Evidence::new(), [4.0, -2.0])] {
        assert_close(prepared.run(&evidence).unwrap().value.entries(), &wanted.map(Into::into), 1e-12, wanted);
    }
}

#[test]
fn a_query_that_cannot_take_weights_says_so() {
    let model = toml("steps = [{ draw = [0.5, 0.5], to = 'y' }]");
    let hint = Evidence::new().soft("y", Records::real([0.25, 0.75]));
    assert_eq!(cpu().run(&model, &Query::paths(2), &hint).unwrap_err().kind(), ErrorKind::Unsupported);
}

#[test]
fn each_record_counts_as_often_as_it_was_seen() {
    let model = toml("steps = [{ repeat = 2, steps = [{ draw = [0.9, 0.1], to = 'y' }] }]");
    let counts = Evidence::new().counts("y", Counts::new([("00", 3.0), ("0 1", 2.0), ("0x3", 0.0)]));
    let answer = cpu().run(&model, &Query::likelihoods(), &counts).unwrap();
    assert_close(&answer.value, &[0.81, 0.09, 0.01].map(f64::log10), 1e-12, ());
    assert_close(&[answer.log10_evidence], &[3.0 * 0.81f64.log10() + 2.0 * 0.09f64.log10()], 1e-12, ());
}
