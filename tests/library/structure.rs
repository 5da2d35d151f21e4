//! Textbook models that are only within reach when their structure is seen, and very long records.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use fastrand::Rng;
use qfg::{Backend, Complex64, Engine, ErrorKind, Evidence, Model, Picture, Precision, Query, Records, Step, Tensor};

use crate::oracle::{Matrix, adjoint, product, sandwich, trace};
use crate::random_model::hermitian;
use crate::support::{assert_close, builtin, cpu, engines, gpu, random_operators};

fn diagonal(entries: impl IntoIterator<Item = f64>) -> Tensor {
    let entries: Vec<_> = entries.into_iter().enumerate().map(|(at, entry)| (at, at, Complex64::from(entry))).collect();
    Tensor::sparse([entries.len(); 2], entries).unwrap()
}

/// A walker on a ring, whose coin is measured after every toss: a binomial walk.
fn measured_walk(sites: usize, passes: usize) -> Model {
    let moved = |coin: usize, site: usize| coin * sites + (site + coin) % sites;
    let entries = (0..2 * sites).map(|at| (moved(at / sites, at % sites), at, Complex64::ONE));
    let shift = Tensor::sparse([2 * sites; 2], entries).unwrap();
    let pass =
        [Step::unitary(builtin("H"), ["coin"]), Step::unitary(shift, ["coin", "x"]), Step::measure(["coin"], "y")];
    Model::builder()
        .wire("coin", 2)
        .wire("x", sites)
        .step(Step::repeat(passes, pass))
        .step(Step::measure(["x"], "end"))
        .build()
        .unwrap()
}

#[test]
fn a_sparse_shift_on_twenty_thousand_levels_needs_little_memory() {
    const PASSES: usize = 40;
    let model = measured_walk(10_001, PASSES);
    let mut binomial = vec![0.0; 10_001];
    binomial[0] = 0.5f64.powi(PASSES as i32);
    (0..PASSES).for_each(|k| binomial[k + 1] = binomial[k] * (PASSES - k) as f64 / (k + 1) as f64);
    let heads = Evidence::new().record("y", Records::new((0..PASSES).map(|pass| Some(usize::from(pass % 4 == 0)))));
    for (engine, tolerance) in engines().into_iter().skip(1) {
        let (engine, query) = (engine.memory(64 << 20), Query::probabilities(["end"]));
        let free = engine.run(&model, &query, &Evidence::new()).unwrap().value;
        assert_close(&free.probabilities, &binomial, tolerance, &engine);
        let watched = engine.run(&model, &query, &heads).unwrap().value;
        assert_close(&watched.probabilities[9..12], &[0.0, 1.0, 0.0], tolerance, &engine);
    }
    let refusal = cpu().memory(64 << 20).run(&model, &Query::state(["x"]), &Evidence::new()).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::TooLarge);
}

/// A noisy system that is watched, and the same in plain loops.
struct Watched {
    model: Model,
    noise: Vec<Matrix>,
    instrument: Vec<Matrix>,
    record: Vec<Option<usize>>,
}

impl Watched {
    fn new(size: usize, passes: usize) -> Self {
        let rng = &mut Rng::with_seed(size as u64);
        let (noise, instrument) = (random_operators(rng, &[2], size), random_operators(rng, &[2, 1], size));
        let matrices = |stack: &Tensor| stack.entries().chunks(size * size).map(<[_]>::to_vec).collect();
        let pass = [Step::channel(noise.clone(), ["q"]), Step::instrument(instrument.clone(), ["q"], "y")];
        Self {
            model: Model::builder().wire("q", size).step(Step::repeat(passes, pass)).build().unwrap(),
            noise: matrices(&noise),
            instrument: matrices(&instrument),
            record: (0..passes).map(|pass| (pass != passes - 9).then(|| rng.usize(..2))).collect(),
        }
    }

    /// The state after each pass, and log₁₀ of the record's probability.
    fn filtered(&self, record: &[Option<usize>]) -> (Vec<Matrix>, f64) {
        let sum = |operators: &[Matrix], state: &Matrix| {
            let terms = operators.iter().map(|operator| sandwich(operator, state));
            terms.reduce(|a, b| a.iter().zip(b).map(|(a, b)| a + b).collect()).unwrap()
        };
        let (mut state, mut log10) = (vec![Complex64::ZERO; self.noise[0].len()], 0.0);
        state[0] = Complex64::ONE;
        let mut pass = |outcome: &Option<usize>| {
            let next = sum(&self.instrument[outcome.map_or(0..2, |value| value..value + 1)], &sum(&self.noise, &state));
            log10 += trace(&next).re.log10();
            state = next.iter().zip(adjoint(&next)).map(|(a, b)| (a + b) / (2.0 * trace(&next).re)).collect();
            state.clone()
        };
        (record.iter().map(&mut pass).collect(), log10)
    }
}

/// Rounding must not build up exponentially, as it does if a part that is not Hermitian creeps into the state.
#[test]
fn every_query_stays_right_over_ten_thousand_passes() {
    const SIZE: usize = 3;
    const PASSES: usize = 10_000;
    let watched = Watched::new(SIZE, PASSES);
    let (model, evidence) = (&watched.model, Evidence::new().record("y", Records::new(watched.record.clone())));
    let (states, log10_evidence) = watched.filtered(&watched.record);
    let observable = hermitian(&mut Rng::with_seed(1), SIZE);
    let curve: Vec<f64> = states.iter().map(|state| trace(&product(state, &observable)).re).collect();
    let observable = Tensor::new([SIZE; 2], observable).unwrap();
    let (gap, mut filled) = (format!("y@{}", PASSES - 9), watched.record.clone());
    filled[PASSES - 9] = Some(0);
    let zero = 10f64.powf(watched.filtered(&filled).1 - log10_evidence);

    let pictures = |(engine, tolerance): (Engine, f64)| {
        [Picture::Auto, Picture::Schrodinger].map(|picture| (engine.clone().picture(picture), tolerance))
    };
    for (engine, tolerance) in engines().into_iter().flat_map(pictures) {
        let tolerance = 10.0 * tolerance;
        let state = engine.run(model, &Query::state(["q"]), &evidence).unwrap();
        assert_close(state.value.entries(), &states[PASSES - 1], tolerance, &engine);
        let likelihood = engine.run(model, &Query::likelihoods(), &evidence).unwrap().value[0];
        assert_close(&[state.log10_evidence, likelihood], &[log10_evidence; 2], tolerance, &engine);
        let each = engine.run(model, &Query::expectation_after_each_pass(observable.clone(), ["q"]), &evidence);
        assert_close(&each.unwrap().value, &curve, tolerance, &engine);
        let last = engine.run(model, &Query::expectation(observable.clone(), ["q"]), &evidence).unwrap().value;
        assert_close(&[last], &curve[PASSES - 1..], tolerance, &engine);
        let table = engine.run(model, &Query::probabilities([&gap]), &evidence).unwrap().value.probabilities;
        let marginals = engine.run(model, &Query::marginals(["y"]), &evidence).unwrap().value;
        assert_close(&[table[0], marginals.get(&gap).unwrap()[0]], &[zero; 2], tolerance, &engine);
        let shot = engine.run(model, &Query::samples(["y@*"], 1, 3), &evidence).unwrap().value;
        let drawn = [zero, 1.0 - zero][shot.values()[PASSES - 9]];
        assert_close(shot.log10_probabilities(), &[drawn.log10()], tolerance, &engine);
    }
}

/// A line of qubits, each of which is turned and entangled with the next, and then one in three is measured.
fn monitored_circuit(qubits: usize, layers: usize) -> Model {
    let wire = |at: usize| format!("q{at}");
    let mut builder = (0..qubits).fold(Model::builder(), |builder, at| builder.wire(wire(at), 2));
    for layer in 0..layers {
        builder = builder
            .steps((0..qubits).map(|at| Step::unitary(builtin(&format!("ry({})", 0.4 + 0.1 * at as f64)), [wire(at)])));
        builder = builder.steps((1..qubits).map(|at| Step::unitary(builtin("rxx(0.7)"), [wire(at - 1), wire(at)])));
        builder = builder.steps((layer % 3..qubits).step_by(3).map(|at| Step::measure([wire(at)], "y")));
    }
    builder.build().unwrap()
}

#[test]
fn a_monitored_circuit_is_sampled_as_a_vector() {
    let model = monitored_circuit(12, 12);
    for (engine, tolerance) in [(cpu(), 1e-10), (gpu().precision(Precision::F32), 1e-4)] {
        // Its density matrix would take 128 MiB even in f32.
        let engine = engine.memory(4 << 20);
        let shots = engine.run(&model, &Query::samples(["y@*"], 3, 5), &Evidence::new()).unwrap().value;
        let records = Evidence::new().record("y", shots.to_records().unwrap());
        let logs = cpu().run(&model, &Query::likelihoods(), &records).unwrap().value;
        assert_close(shots.log10_probabilities(), &logs, tolerance, &engine);
    }
}

#[test]
fn sampling_slices_when_later_evidence_leaves_no_room() {
    let (model, last) = (monitored_circuit(6, 4), Evidence::new().given("y", 1));
    let query = Query::samples(["y@*"], 4, 5);
    let roomy = cpu().prepare(&model, &query, &last).unwrap().plan().peak_bytes;
    let cramped = cpu().memory(16 << 10);
    assert!(roomy > f64::from(16 << 10), "{roomy}");
    let answer = cramped.run(&model, &query, &last).unwrap();
    let records = Evidence::new().record("y", answer.value.to_records().unwrap());
    let logs = cpu().run(&model, &Query::likelihoods(), &records).unwrap().value;
    let conditional: Vec<f64> = logs.iter().map(|log10| log10 - answer.log10_evidence).collect();
    assert_close(answer.value.log10_probabilities(), &conditional, 1e-10, "sliced");
    assert!(answer.value.rows().all(|row| row.last() == Some(&1)));
}

#[test]
fn following_many_repeats_costs_in_proportion() {
    let angle = 0.01;
    let turns = |repeats: usize| {
        let repeat = Step::repeat(3, [Step::unitary(builtin(&format!("rx({angle})")), ["q"])]);
        Model::builder().wire("q", 2).steps(vec![repeat; repeats]).build().unwrap()
    };
    let (query, none) = (Query::expectation_after_each_pass(builtin("Z"), ["q"]), Evidence::new());
    let cost = |repeats| cpu().prepare(&turns(repeats), &query, &none).unwrap().plan().log2_cost;
    assert!((cost(200) - cost(50) - 2.0).abs() < 0.3, "{} and {}", cost(200), cost(50));
    let rabi: Vec<f64> = (1..=600).map(|pass| (angle * f64::from(pass)).cos()).collect();
    assert_close(&cpu().run(&turns(200), &query, &none).unwrap().value, &rabi, 1e-10, "Rabi");
}

#[test]
fn auto_is_never_far_dearer_than_another_picture() {
    let (none, watched) = (Evidence::new(), Watched::new(24, 3000));
    let record = Evidence::new().record("y", Records::new(watched.record.clone()));
    let hidden_first = {
        let rng = &mut Rng::with_seed(2);
        let prepare = Step::instrument(random_operators(rng, &[40, 1], 24), ["q"], "x");
        let pass = [Step::channel(random_operators(rng, &[2], 24), ["q"]), Step::measure(["q"], "y")];
        Model::builder().wire("q", 24).step(prepare).step(Step::repeat(300, pass)).build().unwrap()
    };
    let cases = [
        (&watched.model, "y@2991", &record),
        (
            &hidden_first,
            "x",
            &Evidence::new().record("y", Records::new((0..300).map(|pass| (pass % 7 == 6).then_some(3)))),
        ),
        (&monitored_circuit(8, 6), "y", &none),
    ];
    for (model, of, evidence) in cases {
        let seconds = |picture| {
            let prepared = cpu().picture(picture).prepare(model, &Query::probabilities([of]), evidence);
            prepared.unwrap().plan().estimated_seconds
        };
        let best = seconds(Picture::Schrodinger).min(seconds(Picture::Heisenberg));
        assert!(seconds(Picture::Auto) <= 2.0 * best, "{of}: {} s for {best} s", seconds(Picture::Auto));
    }
}

/// A photon number that a record first makes far less likely than `f64` can hold, and then the likeliest.
#[test]
fn a_level_comes_back_from_below_the_range_of_f64() {
    const LEVELS: usize = 40;
    const EACH: usize = 3000;
    let click = |level: usize| 0.1 + 0.8 * level as f64 / (LEVELS - 1) as f64;
    let effects = [diagonal((0..LEVELS).map(|level| 1.0 - click(level))), diagonal((0..LEVELS).map(click))];
    let model = Model::builder()
        .wire("cavity", LEVELS)
        .step(Step::prepare(diagonal([1.0 / LEVELS as f64; LEVELS]), ["cavity"]))
        .step(Step::repeat(3 * EACH, [Step::povm(Tensor::stack(effects).unwrap(), ["cavity"], "y")]))
        .step(Step::measure(["cavity"], "n"))
        .build()
        .unwrap();
    let record = Evidence::new().record("y", Records::new((0..3 * EACH).map(|pass| Some(usize::from(pass >= EACH)))));
    let logs: Vec<f64> = (0..LEVELS).map(|n| EACH as f64 * ((1.0 - click(n)).ln() + 2.0 * click(n).ln())).collect();
    let largest = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let total: f64 = logs.iter().map(|log| (log - largest).exp()).sum();
    let posterior: Vec<f64> = logs.iter().map(|log| (log - largest).exp() / total).collect();
    for picture in [Picture::Auto, Picture::Schrodinger] {
        let answer = cpu().picture(picture).run(&model, &Query::probabilities(["n"]), &record).unwrap();
        assert_close(&answer.value.probabilities, &posterior, 1e-9, picture);
        assert_eq!((answer.backend, answer.notes.len()), (Backend::Cpu, 0));
    }
}

#[test]
fn a_cancelled_query_stops_midway_and_can_run_again() {
    let watched = Watched::new(12, 2000);
    let evidence = Evidence::new().record("y", Records::new(watched.record.clone()));
    let (cancel, is_first_run) = (Arc::new(AtomicBool::new(false)), AtomicBool::new(true));
    let flag = Arc::clone(&cancel);
    let engine = cpu().cancel_when(Arc::clone(&cancel)).on_progress(move |done| {
        if done > 0.1 && is_first_run.swap(false, Relaxed) {
            flag.store(true, Relaxed);
        }
    });
    let mut prepared = engine.prepare(&watched.model, &Query::likelihoods(), &evidence).unwrap().into_owned();
    assert_eq!(prepared.run(&evidence).unwrap_err().kind(), ErrorKind::Interrupted);
    cancel.store(false, Relaxed);
    let again = std::thread::spawn(move || prepared.run(&evidence)).join().unwrap().unwrap();
    assert_close(&again.value, &[watched.filtered(&watched.record).1], 1e-10, "after cancelling");
}

#[test]
fn an_impossible_record_of_a_batch_is_named() {
    let model = Model::builder().wire("q", 2).step(Step::repeat(2, [Step::measure(["q"], "y")])).build().unwrap();
    let records = Evidence::new().record("y", Records::batch([[Some(0), None], [Some(0), Some(1)]]).unwrap());
    let error = cpu().run(&model, &Query::state(["q"]).for_each_record(), &records).unwrap_err();
    assert!(error.kind() == ErrorKind::ImpossibleEvidence && error.to_string().contains("record 2"), "{error}");
}
