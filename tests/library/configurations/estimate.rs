use fastrand::Rng;
use qfg::{Answer, Backend, Engine, ErrorKind, Estimate, Evidence, Factor, Model, MonteCarlo, Precision, Query};
use qfg::{Sampling, Step, Tensor};

use super::models::{complete_graph, dense_code, example, names, partition_sum, plain, random_circuit, random_graph};
use crate::support::{builtin, cpu};

const METHODS: [Sampling; 3] = [Sampling::Uniform, Sampling::Magnitude, Sampling::tempered(3)];

fn run(model: &Model, evidence: &Evidence, settings: MonteCarlo) -> Answer<Estimate> {
    cpu().run(model, &Query::estimate(settings), evidence).unwrap()
}

fn by(sampling: Sampling, samples: usize) -> MonteCarlo {
    MonteCarlo::new().sampling(sampling).samples(samples)
}

/// Errors, in standard errors, must fall within 1 about 68% of the time, within 2 about 95%, and to neither side.
#[track_caller]
fn assert_nominal(errors: &[f64], context: &str) {
    let count = errors.len() as f64;
    for (bound, nominal) in [(1.0, 0.683), (2.0, 0.954f64)] {
        let covered = errors.iter().filter(|error| error.abs() <= bound).count() as f64 / count;
        let chance = 3.0 * (nominal * (1.0 - nominal) / count).sqrt();
        assert!((covered - nominal).abs() < chance, "{context}: {covered} within {bound}");
    }
    let bias = errors.iter().sum::<f64>() / count;
    assert!(bias.abs() < 3.5 / count.sqrt(), "{context}: the mean error is {bias}");
}

fn interfering_circuit() -> Model {
    let gate = |name: &str, on: &[&str]| Step::unitary(builtin(name), on.to_vec());
    let steps = [
        gate("ry(1.2)", &["a"]),
        gate("H", &["c"]),
        gate("CNOT", &["a", "b"]),
        Step::channel(builtin("bit_flip(0.3)"), ["b"]),
        gate("ccx", &["b", "c", "a"]),
        gate("T", &["a"]),
        gate("rx(1.3)", &["a"]),
        gate("H", &["b"]),
        Step::measure(["a"], "y"),
        Step::measure(["b"], "z"),
    ];
    Model::builder().wire("a", 2).wire("b", 2).wire("c", 2).steps(steps).build().unwrap()
}

#[test]
fn error_bars_cover_a_quantum_probability_at_their_nominal_rate() {
    let (model, evidence) = (interfering_circuit(), Evidence::new().given("z", 0));
    let exact = cpu().run(&model, &Query::probabilities(["y"]), &evidence).unwrap();
    for method in METHODS {
        let errors = |seed| {
            let estimate = run(&model, &evidence, by(method, 200).seed(seed).of(["y"])).value;
            assert_eq!(estimate.mean.im, 0.0, "conjugate pairs make every sample real");
            let conditional = estimate.distribution.unwrap();
            (
                (estimate.mean.re - 10f64.powf(exact.log10_evidence)) / estimate.standard_error,
                (conditional.probabilities[0] - exact.value.probabilities[0]) / conditional.standard_errors[0],
            )
        };
        let (of_sum, of_conditional): (Vec<f64>, Vec<f64>) = (0..150).map(errors).unzip();
        assert_nominal(&of_sum, &format!("{method:?}"));
        assert_nominal(&of_conditional, &format!("{method:?}, conditional"));
    }
}

#[test]
fn error_bars_cover_a_signed_sum_under_parities_at_their_nominal_rate() {
    let (x, weights) = (names(5), Tensor::real([4], [1.0, 0.7, -0.3, 1.2]).unwrap());
    let parities =
        [vec![0, 1, 2], vec![2, 3, 3, 4], vec![0, 0, 4, 4]].map(|on| Factor::parity(on.iter().map(|&at| &x[at])));
    let model = plain(4, 5, x.iter().map(|name| Factor::table(weights.clone(), [name])).chain(parities));
    let exact = partition_sum(&model, &Evidence::new()).re;
    for method in METHODS {
        let error = |seed| {
            let estimate = run(&model, &Evidence::new(), by(method, 150).seed(seed)).value;
            (estimate.mean.re - exact) / estimate.standard_error
        };
        assert_nominal(&(0..150).map(error).collect::<Vec<_>>(), &format!("{method:?}"));
    }
}

#[test]
fn random_models_agree_with_exact_contraction() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let (model, evidence) = if seed % 2 == 0 { random_graph(rng) } else { random_circuit(rng, seed % 4 == 1) };
        let exact = partition_sum(&model, &evidence);
        for method in METHODS {
            let estimate = run(&model, &evidence, by(method, 500).seed(seed)).value;
            let close = (estimate.mean - exact).norm() <= 4.5 * estimate.standard_error + 1e-12;
            assert!(close, "seed {seed}, {method:?}: {exact} is far from {estimate:?}");
        }
    }
}

#[test]
fn dense_parity_checks_lose_no_sample() {
    // One configuration in 2⁴² satisfies the checks, and no change of a few bits keeps them.
    let (model, weights) = dense_code(&mut Rng::with_seed(1));
    let exact: f64 = weights.iter().sum();
    for method in METHODS {
        let estimate = run(&model, &Evidence::new(), by(method, 150)).value;
        assert!((estimate.mean.re - exact).abs() < 4.0 * estimate.standard_error, "{exact}: {estimate:?}");
        assert!(estimate.reliable && estimate.standard_error < 0.06 * exact, "{estimate:?}");
    }
}

#[test]
fn a_wide_noisy_reversible_circuit_is_sampled_efficiently() {
    const WIRES: usize = 24;
    let (rng, wires) = (&mut Rng::with_seed(4), names(WIRES));
    let mut steps: Vec<Step> = wires.iter().map(|wire| Step::unitary(builtin("ry(0.3)"), [wire])).collect();
    // Each wire holds the parity of some independent bits, which are listed with their biases.
    let mut biases = vec![0.3f64.cos(); WIRES];
    let mut parities: Vec<u128> = (0..WIRES).map(|wire| 1 << wire).collect();
    for _ in 0..100 {
        let control = rng.usize(..WIRES);
        let target = (control + rng.usize(1..WIRES)) % WIRES;
        steps.push(Step::unitary(builtin("CNOT"), [&wires[control], &wires[target]]));
        steps.push(Step::channel(builtin("bit_flip(0.002)"), [&wires[target]]));
        parities[target] ^= parities[control] | 1 << biases.len();
        biases.push(1.0 - 2.0 * 0.002);
    }
    let bias: f64 = biases.iter().enumerate().filter(|(bit, _)| parities[0] >> bit & 1 == 1).map(|it| it.1).product();
    let builder = wires.iter().fold(Model::builder(), |builder, wire| builder.wire(wire, 2));
    let model = builder.steps(steps).step(Step::measure([&wires[0]], "y")).build().unwrap();
    let estimate = run(&model, &Evidence::new().given("y", 0), by(Sampling::Magnitude, 600)).value;
    assert!((estimate.mean.re - (1.0 + bias) / 2.0).abs() < 4.0 * estimate.standard_error, "{bias}: {estimate:?}");
    assert!(estimate.effective_samples > 300.0, "{estimate:?}");
}

#[test]
fn weights_make_up_for_an_approximate_guide() {
    let (model, exact) = complete_graph(20, 1.08);
    let estimate = run(&model, &Evidence::new(), by(Sampling::Magnitude, 1000)).value;
    assert!(estimate.effective_samples < 999.0, "the graph should be too wide to sample exactly");
    assert!(estimate.reliable && (estimate.mean.re - exact).abs() < 4.0 * estimate.standard_error, "{estimate:?}");
}

#[test]
fn tempering_succeeds_where_uniform_sampling_warns() {
    let (model, exact) = complete_graph(8, 1.8);
    let uniform = run(&model, &Evidence::new(), by(Sampling::Uniform, 300));
    assert!(!uniform.value.reliable && uniform.notes[0].contains("effective samples"), "{uniform:?}");
    let tempered = run(&model, &Evidence::new(), by(Sampling::tempered(25), 300)).value;
    assert!(tempered.reliable && (tempered.mean.re - exact).abs() < 4.0 * tempered.standard_error, "{tempered:?}");
}

#[test]
fn a_normalised_model_without_evidence_sums_to_exactly_one() {
    let estimate = run(&interfering_circuit(), &Evidence::new(), by(Sampling::Magnitude, 200)).value;
    assert_eq!((estimate.mean.re, estimate.standard_error, estimate.reliable), (1.0, 0.0, true));
}

#[test]
fn cancellation_is_reported() {
    let pass = [Step::unitary(builtin("H"), ["q"]), Step::unitary(builtin("T"), ["q"])];
    let model =
        Model::builder().wire("q", 2).step(Step::repeat(25, pass)).step(Step::measure(["q"], "y")).build().unwrap();
    let answer = run(&model, &Evidence::new().given("y", 0), by(Sampling::Magnitude, 500));
    assert!(!answer.value.reliable && answer.value.average_phase.norm() < 0.1, "{answer:?}");
    assert!(answer.notes[0].contains("cancellation"), "{answer:?}");
}

#[test]
fn huge_and_tiny_sums_keep_their_scale() {
    for entry in [1e200, 1e-200] {
        let (x, table) = (names(51), Tensor::real([2, 2], [1.2, 0.8, 0.9, 1.1].map(|it| it * entry)).unwrap());
        let model = plain(2, 51, x.windows(2).map(|pair| Factor::table(table.clone(), pair)));
        let exact = 51.0 * 2f64.log10() + 50.0 * f64::log10(entry);
        for method in METHODS {
            let answer = run(&model, &Evidence::new(), by(method, 200));
            assert!((answer.log10_evidence - exact).abs() < 0.2, "{exact}: {answer:?}");
            assert!((1.0..10.0).contains(&answer.value.mean.re) && answer.value.standard_error < 2.0, "{answer:?}");
        }
    }
}

#[test]
fn the_seed_decides_the_result_and_the_threads_do_not() {
    let model = example("ising.toml");
    let on = |threads, seed| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| run(&model, &Evidence::new(), by(METHODS[2], 2500).seed(seed)).value)
    };
    let first = on(1, 5);
    assert_eq!(first, on(3, 5));
    assert_ne!(first, on(3, 6));
}

#[test]
fn impossible_evidence_gives_zero_and_cannot_be_conditioned_on() {
    let model = example("hamming.toml");
    let evidence: Evidence = "x1=1,x2=0,x4=0,x5=0".parse().unwrap();
    let answer = run(&model, &evidence, MonteCarlo::new());
    assert_eq!((answer.value.mean.re, answer.value.standard_error, answer.value.reliable), (0.0, 0.0, true));
    assert_eq!(answer.log10_evidence, f64::NEG_INFINITY);
    let error = cpu().run(&model, &Query::estimate(MonteCarlo::new().of(["x3"])), &evidence).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::ImpossibleEvidence);
}

#[test]
fn what_cannot_be_done_is_refused_or_noted() {
    let (model, none) = (example("ising.toml"), Evidence::new());
    let kind =
        |engine: Engine, model, settings| engine.run(model, &Query::estimate(settings), &none).unwrap_err().kind();
    assert_eq!(kind(cpu(), &model, MonteCarlo::new().samples(1)), ErrorKind::InvalidQuery);
    assert_eq!(kind(cpu(), &model, by(Sampling::tempered(0), 10)), ErrorKind::InvalidQuery);
    assert_eq!(kind(cpu(), &model, MonteCarlo::new().samples(usize::MAX)), ErrorKind::TooLarge);
    assert_eq!(kind(cpu(), &model, MonteCarlo::new().samples(3000).of(["a", "e"])), ErrorKind::InvalidQuery);
    assert_eq!(kind(Engine::new().backend(Backend::Gpu), &model, MonteCarlo::new()), ErrorKind::Unsupported);
    let long = Step::repeat(10_000_000, [Step::unitary(builtin("H"), ["q"])]);
    let long = Model::builder().wire("q", 2).step(long).build().unwrap();
    assert_eq!(kind(cpu(), &long, MonteCarlo::new()), ErrorKind::TooLarge);
    let single = cpu().precision(Precision::F32).run(&model, &Query::estimate(by(METHODS[1], 200)), &none).unwrap();
    assert_eq!((single.backend, single.precision), (Backend::Cpu, Precision::F64));
    assert!(single.notes[0].contains("f64"));
}
