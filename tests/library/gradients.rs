//! Gradients against finite differences on random models, and against closed forms where differences fail.

use fastrand::Rng;
use qfg::{Answer, Engine, ErrorKind, Evidence, Model, Observables, Precision, Query, Records, Tensor};

use crate::support::{assert_close, cpu, gpu, seeds, tape_engines, toml};

/// Steps on a qubit `q` and a qutrit `c` that write nothing, in which `A` and `B` stand for any numbers near ½.
const SILENT: [&str; 15] = [
    "unitary = 'u3(A, B, 0.3)[q]'",
    "unitary = 'exp(-1j * (A * X[q] * n[c] + B * Jy[c]))'",
    "unitary = ['rx(A)', 'ry(B)'], select = ['s'], on = ['q']",
    "prepare = 'coherent(A + 1j * B)[c]'",
    "prepare = 'thermal(A)[c]'",
    "channel = 'amplitude_damping(A, B)', on = ['q']",
    "channel = 'thermal_relaxation(1 + A, 1 + B, 0.4)', on = ['q']",
    "channel = 'depolarizing(A)', on = ['q']",
    "operator = '(1 + A * Jx[c])'",
    "evolve = 'A * (a[c] * adag[q] + adag[c] * a[q]) + Jx[c] + Y[q]', time = 'B'",
    "evolve = 'A * Jx[c] + X[q]', jumps = ['sqrt(B) * a[c]', 'A * Z[q]'], time = 0.4",
    "evolve = 'cos(A * t) * X[q] + B * Z[q]', time = 'A'",
    "evolve = 'hold(u, t / 0.37) * Y[q] + Z[q]', jumps = ['interpolate(u, t) * a[q]'], time = 0.5",
    "evolve = 'A * X[q]', jumps = ['B * a[q]'], time = 'inf'",
    "draw = [['1 - A', 'A'], ['B', '1 - B']], select = ['s'], to = 's'",
];
const OUTCOMES: [&str; 4] = [
    "measure = ['q'], basis = 'ry(A)', to = 'y'",
    "povm = [[['A', 0.1], [0.1, 'B']], [['1 - A', -0.1], [-0.1, '1 - B']]], on = ['q'], to = 'y'",
    "evolve = 'A * X[q]', time = 0.6, count = 'a[q]', efficiency = 'B', to = 'y'",
    "draw = [['1 - A', 'A'], [0.2, 0.8]], select = ['s'], to = 'y'",
];
const READINGS: [&str; 4] = [
    "evolve = 'A * X[q]', time = 0.3, homodyne = 'a[q] + B * Z[q]', efficiency = 'A', to = 'v'",
    "evolve = 'Y[q]', time = 'A', homodyne = '3 * B * Z[q]', to = 'v'",
    "evolve = 'sin(t) * Y[q]', time = 0.2, homodyne = 'A * a[q]', efficiency = 'B', to = 'v'",
    "normal = ['-A', 'B'], sigma = 'A', select = ['s'], to = 'v'",
];

fn random_model(rng: &mut Rng) -> Model {
    let step = |rng: &mut Rng, kinds: &[&str]| {
        let mut number = || ["g", "h", "(g * h + 0.3)", "u[1]", "0.45"][rng.usize(..5)];
        let (a, b) = (number(), number());
        format!("{{ {} }},", kinds[rng.usize(..kinds.len())].replace('A', a).replace('B', b))
    };
    let silent = |rng: &mut Rng| (0..rng.usize(..3)).map(|_| step(rng, &SILENT)).collect::<String>();
    let (before, within, after) = (silent(rng), silent(rng), silent(rng));
    let (outcome, reading) = (step(rng, &OUTCOMES), step(rng, &READINGS));
    toml(&format!(
        "wires = {{ q = 2, c = 3 }}
        accuracy = 1e-10
        parameters = {{ g = 0.41, h = 0.57, u = [0.3, 0.62, 0.5] }}
        steps = [{{ draw = [0.4, 0.6], to = 's' }}, {{ unitary = 'rx(g)[q]' }}, {before} {{ repeat = 3, steps = [{within} {outcome} {reading}] }}, {after}]"
    ))
}

/// Some shots of the model, with gaps.
fn random_evidence(rng: &mut Rng, model: &Model, records: usize) -> Evidence {
    let samples =
        cpu().run(model, &Query::samples(["y@*", "v@*"], records, rng.u64(..)), &Evidence::new()).unwrap().value;
    let cells: Vec<f64> =
        samples.reals().unwrap().iter().map(|&value| if rng.usize(..4) == 0 { f64::NAN } else { value }).collect();
    let outcomes = cells.chunks(6).map(|row| row[..3].iter().map(|value| (!value.is_nan()).then_some(*value as usize)));
    let readings = cells.chunks(6).map(|row| row[3..].iter().copied());
    let evidence = Evidence::new().record("y", Records::batch(outcomes).unwrap());
    if rng.usize(..4) == 0 { evidence } else { evidence.record("v", Records::real_batch(readings).unwrap()) }
}

fn gradient<T: 'static>(
    engine: &Engine,
    model: &Model,
    query: &Query<T>,
    evidence: &Evidence,
) -> (Vec<f64>, Answer<T>) {
    let answer = engine.run(model, &query.clone().with_gradient(), evidence).unwrap_or_else(|error| panic!("{error}"));
    (answer.gradient.iter().flatten().flat_map(|own| own.values.clone()).collect(), answer)
}

/// The differences come from one prepared query, which takes new values.
fn check<T: 'static>(
    seed: u64,
    engines: Vec<(Engine, f64)>,
    model: &Model,
    query: &Query<T>,
    evidence: &Evidence,
    numbers: fn(&Answer<T>) -> Vec<f64>,
) {
    const STEP: f64 = 1e-4;

    let mut prepared = cpu().prepare(model, query, evidence).unwrap();
    let value = numbers(&prepared.run(evidence).unwrap());
    let mut wanted = Vec::new();
    for (name, own) in model.parameters() {
        for entry in 0..own.entries().len() {
            let [above, below, _] = [STEP, -STEP, 0.0].map(|step| {
                let moved =
                    own.entries().iter().enumerate().map(|(at, value)| value.re + if at == entry { step } else { 0.0 });
                prepared.set_parameters([(name, Tensor::real(own.shape(), moved).unwrap())]).unwrap();
                numbers(&prepared.run(evidence).unwrap())
            });
            wanted.extend(above.iter().zip(below).map(|(above, below)| (above - below) / (2.0 * STEP)));
        }
    }
    for (engine, tolerance) in engines {
        let (found, answer) = gradient(&engine, model, query, evidence);
        assert_close(&numbers(&answer), &value, tolerance.max(1e-8), (seed, &engine));
        assert_close(&found, &wanted, (10.0 * tolerance).max(1e-5), (seed, &engine));
    }
}

fn on_the_cpu() -> Vec<(Engine, f64)> {
    tape_engines(1)
}

#[test]
fn on_every_backend() {
    let model = toml(
        "wires = { q = 2 }
        parameters = { g = 0.41, u = [0.3, 0.62] }
        steps = [{ evolve = 'hold(u, t / 0.2) * X[q] + g * sin(t) * Y[q]', time = 0.4 }, { repeat = 3, steps = [
            { povm = [[['g', 0.1], [0.1, 0.5]], [['1 - g', -0.1], [-0.1, 0.5]]], on = ['q'], to = 'y' },
            { evolve = 'g * X[q]', time = 0.1, homodyne = 'a[q]', efficiency = 'u[1]', to = 'v' },
        ] }]",
    );
    let evidence = random_evidence(&mut Rng::with_seed(0), &model, 2);
    check(0, tape_engines(0), &model, &Query::likelihoods(), &evidence, |answer| vec![answer.log10_evidence]);
}

/// No other slope of the step can then cover for a missing one.
#[test]
fn by_each_place_of_each_step_alone() {
    let moved_corners = "evolve = 'hold(u, t / A) * X[q] + B * Z[q]', time = 0.6";
    for kind in SILENT.iter().chain(&OUTCOMES).chain(&READINGS).copied().chain([moved_corners]) {
        for [a, b] in [["g", "0.45"], ["0.45", "g"]] {
            let step = kind.replace('A', a).replace('B', b);
            let model = toml(&format!(
                "wires = {{ q = 2, c = 3 }}
                parameters = {{ g = 0.41 }}
                tensors = {{ u = [0.3, 0.62, 0.5] }}
                steps = [{{ draw = [0.4, 0.6], to = 's' }}, {{ unitary = 'rx(1)[q] * exp(1j * Jx[c])' }}, {{ {step} }}]"
            ));
            let evidence = match kind.rsplit_once("to = ").map(|parts| parts.1) {
                Some("'v'") => Evidence::new().record("v", Records::real([0.8])),
                Some(name) => Evidence::new().given(name.trim_matches('\''), 0),
                None => Evidence::new(),
            };
            let query = Query::expectations(Observables::new(["Y[q] + 2 * Z[q] + X[q] * n[c] + Jx[c] + 3 * Jy[c]"]));
            check(0, vec![(cpu(), 1e-8)], &model, &query, &evidence, |answer| vec![answer.value.values[0].re]);
        }
    }
}

#[test]
fn of_long_records_that_go_by_words() {
    let model = toml(
        "wires = { q = 2 }
        parameters = { w = 0.8, eta = 0.7 }
        steps = [{ repeat = 301, steps = [{ evolve = 'w * X[q]', time = 0.5, count = 'a[q]', efficiency = 'eta', to = 'y' }] }]",
    );
    let records =
        cpu().run(&model, &Query::samples(["y@*"], 200, 1), &Evidence::new()).unwrap().value.to_records().unwrap();
    let engines = vec![(cpu(), 1e-10), (cpu().memory(200_000), 1e-10), (gpu().precision(Precision::F32), 1e-3)];
    check(0, engines, &model, &Query::likelihoods(), &Evidence::new().record("y", records), |answer| {
        vec![answer.log10_evidence]
    });
}

#[test]
fn of_likelihoods() {
    for seed in seeds(16) {
        let rng = &mut Rng::with_seed(seed);
        let model = random_model(rng);
        check(seed, on_the_cpu(), &model, &Query::likelihoods(), &random_evidence(rng, &model, 3), |answer| {
            vec![answer.log10_evidence]
        });
    }
}

#[test]
fn of_expectations() {
    let query = Query::expectations(Observables::new(["X[q] * n[c] + g * Z[q] + h * t * Jx[c] + u[2]"]));
    for seed in seeds(8) {
        let rng = &mut Rng::with_seed(1000 + seed);
        let model = random_model(rng);
        check(seed, on_the_cpu(), &model, &query, &random_evidence(rng, &model, 1), |answer| {
            vec![answer.value.values[0].re]
        });
    }
}

#[test]
fn of_distributions() {
    for seed in seeds(4) {
        let rng = &mut Rng::with_seed(2000 + seed);
        let model = random_model(rng);
        let evidence = random_evidence(rng, &model, 1);
        check(seed, on_the_cpu(), &model, &Query::probabilities(["s", "y@1"]), &evidence, |answer| {
            answer.value.probabilities.clone()
        });
    }
}

#[test]
fn a_parameter_at_zero_has_its_true_gradient() {
    let cases = [
        ("{ unitary = 'ry(p)[q]' }", "X[q]", 1.0),
        ("{ evolve = 'p * Y[q]', time = 1.5 }", "X[q]", 3.0),
        ("{ evolve = 'Y[q]', time = 'p' }", "X[q]", 2.0),
        ("{ unitary = 'exp(-1j * p * Y[q])' }", "X[q]", 2.0),
        ("{ channel = 'bit_flip(p)', on = ['q'] }", "Z[q]", -2.0),
        ("{ unitary = 'X[q]' }, { channel = 'amplitude_damping(p)', on = ['q'] }", "n[q]", -1.0),
        ("{ evolve = 0, jumps = ['sqrt(p) * adag[q]'], time = 2 }", "n[q]", 2.0),
        ("{ prepare = 'thermal(p)[q]' }", "n[q]", 1.0),
        ("{ prepare = 'coherent(p)[q]' }", "X[q]", 2.0),
    ];
    for (steps, observable, slope) in cases {
        let model = toml(&format!("wires = {{ q = 2 }}\nparameters = {{ p = 0 }}\nsteps = [{steps}]"));
        for (engine, tolerance) in tape_engines(0) {
            let found =
                gradient(&engine, &model, &Query::expectations(Observables::new([observable])), &Evidence::new()).0;
            assert_close(&found, &[slope], tolerance.max(1e-9), (steps, &engine));
        }
    }
}

#[test]
fn a_long_pulse_takes_its_gradient_in_little_memory() {
    let model = toml(
        "wires = { c = 30 }
        parameters = { e = 0.02 }
        steps = [{ repeat = 200, steps = [{ evolve = 'e * 1j * (adag[c] - a[c])', jumps = ['0.1 * a[c]'], time = 0.25 }] }]",
    );
    let reach = 200.0 * (1.0 - (-0.25f64).exp());
    let query = Query::expectations(Observables::new(["n[c]"]));
    // All the states would take 3 MB.
    let found = gradient(&cpu().memory(1 << 20), &model, &query, &Evidence::new()).0;
    assert_close(&found, &[2.0 * 0.02 * reach * reach], 1e-9, ());
}

#[test]
fn inputs_and_closed_boxes_last_through_new_values() {
    let model =
        toml("wires = { q = 2 }\nparameters = { p = 0.1 }\nsteps = [{ channel = 'amplitude_damping(p)', on = ['q'] }]");
    let mixed = model.with_inputs(["q"]).unwrap().with_parameter("p", 0.4).unwrap();
    let (slopes, answer) = gradient(&cpu(), &mixed, &Query::expectations(Observables::new(["n[q]"])), &Evidence::new());
    assert_close(&[answer.value.values[0].re, slopes[0]], &[0.3, -0.5], 1e-12, ());

    let graph = toml("parameters = { p = 1 }\nvariables = { x = 2 }\nfactors = [{ table = [1, 'p'], on = ['x'] }]");
    let closed = cpu().close_box(&graph, [0], ["x"]).unwrap().with_parameter("p", 3.0).unwrap();
    let query = Query::probabilities(["x"]);
    assert_close(&cpu().run(&closed, &query, &Evidence::new()).unwrap().value.probabilities, &[0.25, 0.75], 1e-12, ());
    assert_eq!(
        cpu().run(&closed, &query.with_gradient(), &Evidence::new()).unwrap_err().kind(),
        ErrorKind::Unsupported
    );
}
