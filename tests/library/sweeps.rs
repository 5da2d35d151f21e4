//! Large dimensions, long repeats and long records.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use fastrand::Rng;
use qfg::{
    Backend, Checkpoint, Complex64, ErrorKind, Evidence, Model, ModelBuilder, Picture, Precision, Query, Records, Step,
    Tensor,
};

use crate::support::{assert_close, builtin, cpu, engines, gpu, isometry, random_operators, reference};

fn repeated(size: usize, count: usize, body: impl IntoIterator<Item = Step>) -> ModelBuilder {
    Model::builder().wire("x", size).step(Step::repeat(count, body))
}

fn then_measured(builder: ModelBuilder) -> Model {
    builder.step(Step::measure(["x"], "last")).build().unwrap()
}

#[test]
fn awkward_sizes_agree_on_every_backend_and_in_both_pictures() {
    let mut rng = Rng::with_seed(1);
    for size in [17, 33] {
        let body = [
            Step::unitary(random_operators(&mut rng, &[], size), ["x"]),
            Step::instrument(random_operators(&mut rng, &[2, 3], size), ["x"], "y"),
        ];
        let (model, query) = (then_measured(repeated(size, 7, body)), Query::probabilities(["y@4", "last"]));
        let given = Evidence::new().given("y@5", 1);
        let wanted = reference().run(&model, &query, &given).unwrap().value.probabilities;
        let pictures = [Picture::Schrodinger, Picture::Heisenberg].map(|picture| (gpu().picture(picture), 2e-4));
        for (engine, tolerance) in engines().into_iter().skip(1).chain(pictures.into_iter().filter(|_| size < 20)) {
            assert_close(
                &engine.run(&model, &query, &given).unwrap().value.probabilities,
                &wanted,
                tolerance,
                (size, &engine),
            );
        }
    }
}

#[test]
fn the_planner_keeps_pure_states_as_vectors_and_squares_long_repeats() {
    let unitary = random_operators(&mut Rng::with_seed(2), &[], 64);
    let plan = |count| {
        let model = then_measured(repeated(64, count, [Step::unitary(unitary.clone(), ["x"])]));
        cpu().prepare(&model, &Query::probabilities(["last"]), &Evidence::new()).unwrap().plan()
    };
    assert!(plan(5).log2_largest == 6.0 && plan(5).log2_cost < 15.0, "{:?}", plan(5));
    assert!(plan(1 << 40).log2_cost < 18.0 + 40f64.log2(), "{:?}", plan(1 << 40));
}

#[test]
fn the_wigner_picture_contracts_kernels_over_phase_space() {
    let mut rng = Rng::with_seed(8);
    let steps = [(); 3].map(|()| Step::unitary(random_operators(&mut rng, &[], 5), ["x"]));
    let (model, query) = (then_measured(Model::builder().wire("x", 5).steps(steps)), Query::probabilities(["last"]));
    let plan = |picture| cpu().picture(picture).prepare(&model, &query, &Evidence::new()).unwrap().plan();
    assert_eq!([plan(Picture::Auto).log2_largest, plan(Picture::Wigner).log2_largest], [5f64.log2(), 625f64.log2()]);
}

#[test]
fn recorded_outcomes_keep_a_state_pure() {
    let mut rng = Rng::with_seed(5);
    let feedback = Tensor::new([2, 20, 20], [(); 2].map(|()| isometry(&mut rng, 20, 20)).concat()).unwrap();
    let body = [
        Step::draw(Tensor::real([2], [0.4, 0.6]).unwrap(), "setting"),
        Step::unitary(feedback.clone(), ["x"]).select(["setting"]),
        Step::unitary(feedback, ["x"]).select(["y"]),
        Step::unitary(random_operators(&mut rng, &[], 40), ["q", "x"]),
        Step::measure(["q"], "y"),
    ];
    let first = Step::draw(Tensor::real([2], [1.0, 0.0]).unwrap(), "y");
    let model = Model::builder().wire("q", 2).wire("x", 20).step(first).step(Step::repeat(50, body)).build().unwrap();
    let record = |length: usize, gap: usize| Records::new((0..length).map(|at| (at != gap).then_some(at % 3 / 2)));
    for gap in [usize::MAX, 20] {
        let evidence = Evidence::new().record("setting", record(50, usize::MAX)).record("y", record(51, gap));
        let mut prepared = cpu().prepare(&model, &Query::likelihoods(), &evidence).unwrap();
        assert!(prepared.plan().log2_cost < 20.0, "{:?}", prepared.plan());
        // Given one by one, the values take every pass out of the loop.
        let given = |name: &'static str, length| {
            (0..length).filter(move |&at| name != "y" || at != gap).map(move |at| format!("{name}@{at}={}", at % 3 / 2))
        };
        let one_by_one = given("setting", 50).chain(given("y", 51)).collect::<Vec<_>>().join(",").parse().unwrap();
        let unrolled = cpu().run(&model, &Query::likelihoods(), &one_by_one).unwrap().value;
        assert_close(&prepared.run(&evidence).unwrap().value, &unrolled, 1e-11, gap);
    }
}

#[test]
fn pure_trajectories_are_sampled_as_vectors_with_the_right_probabilities() {
    const SHOTS: usize = 400;
    let instrument = random_operators(&mut Rng::with_seed(6), &[2], 120);
    let model = then_measured(repeated(120, 70, [Step::instrument(instrument, ["x"], "y")]));
    let (query, none) = (Query::samples(["last", "y@*"], 2, 1), Evidence::new());
    let mut prepared = cpu().prepare(&model, &query, &none).unwrap();
    assert!(prepared.plan().log2_largest < 8.0, "{:?}", prepared.plan());
    let samples = prepared.run(&none).unwrap().value;
    let read_back = Evidence::new().record("last,y", samples.to_records().unwrap());
    assert_close(
        &cpu().run(&model, &Query::likelihoods(), &read_back).unwrap().value,
        samples.log10_probabilities(),
        1e-10,
        (),
    );

    let biased =
        Tensor::real([2, 40, 40], (0..3200).map(|at| f64::from(at % 1600 % 41 == 0) * [0.8, 0.6][at / 1600])).unwrap();
    let body =
        [Step::unitary(random_operators(&mut Rng::with_seed(7), &[], 40), ["x"]), Step::instrument(biased, ["x"], "y")];
    let ones = cpu()
        .run(&repeated(40, SHOTS, body).build().unwrap(), &Query::samples(["y@*"], 1, 2), &none)
        .unwrap()
        .value
        .values()
        .iter()
        .sum::<usize>();
    assert!((ones as f64 - 0.36 * SHOTS as f64).abs() < 40.0, "{ones}");
}

#[test]
fn a_few_passes_over_many_wires_are_followed_inside_their_light_cones() {
    let wire = |at: usize| format!("q{at}");
    let layer = |first: usize| {
        (first..39).step_by(2).map(move |at| Step::unitary(builtin("rxx(0.5)"), [wire(at), wire(at + 1)]))
    };
    let builder = (0..40).fold(Model::builder(), |builder, at| builder.wire(wire(at), 2));
    let model = builder.step(Step::repeat(3, layer(0).chain(layer(1)))).build().unwrap();
    let values =
        cpu().run(&model, &Query::expectation_after_each_pass(builtin("Z"), ["q7"]), &Evidence::new()).unwrap().value;
    assert_close(&values, &[0.5f64, 1.0, 1.5].map(|angle| angle.cos().powi(2)), 1e-12, ());
}

#[test]
fn a_trillion_passes_of_a_permutation_are_exact() {
    let shift = Tensor::real([7, 7], (0..49).map(|at| f64::from(at / 7 == (at % 7 + 1) % 7))).unwrap();
    let model = then_measured(repeated(7, 1_000_000, [Step::repeat(1_000_003, [Step::unitary(shift, ["x"])])]));
    let probabilities =
        cpu().run(&model, &Query::probabilities(["last"]), &Evidence::new()).unwrap().value.probabilities;
    assert_eq!(probabilities[1_000_003_000_000 % 7], 1.0);
}

#[test]
fn amplitudes_that_cancel_only_to_rounding_are_impossible_evidence() {
    let unitary = random_operators(&mut Rng::with_seed(3), &[], 40);
    let inverse = Tensor::new([40, 40], crate::oracle::adjoint(&unitary.entries().to_vec())).unwrap();
    let model = then_measured(
        Model::builder().wire("x", 40).steps([unitary, inverse].map(|matrix| Step::unitary(matrix, ["x"]))),
    );
    for (engine, _) in engines() {
        let error = engine.run(&model, &Query::state(["x"]), &Evidence::new().given("last", 3)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::ImpossibleEvidence, "{engine:?}");
    }
    let (many, given) = (["last"; 70], Evidence::new().given("last", 3));
    assert_eq!(
        cpu().run(&model, &Query::samples(many, 2, 0), &given).unwrap_err().kind(),
        ErrorKind::ImpossibleEvidence
    );
    assert_eq!(
        cpu().run(&model, &Query::most_probable(many, 2), &given).unwrap_err().kind(),
        ErrorKind::ImpossibleEvidence
    );
    let rare = then_measured(Model::builder().wire("x", 2).step(Step::unitary(builtin("rx(2e-30)"), ["x"])));
    assert_close(
        &[cpu().run(&rare, &Query::state(["x"]), &Evidence::new().given("last", 1)).unwrap().log10_evidence],
        &[-60.0],
        1e-12,
        (),
    );
}

/// A qubit in |+⟩, measured weakly and never disturbed otherwise.
fn watched(count: usize) -> Model {
    let weak = Step::povm(Tensor::real([2, 2, 2], [0.9, 0.0, 0.0, 0.1, 0.1, 0.0, 0.0, 0.9]).unwrap(), ["x"], "y");
    then_measured(
        Model::builder().wire("x", 2).step(Step::unitary(builtin("H"), ["x"])).step(Step::repeat(count, [weak])),
    )
}

#[test]
fn a_hypothesis_that_falls_below_any_float_can_still_come_back() {
    let evidence = Evidence::new().record("y", Records::new((0..2001).map(|at| Some(usize::from(at >= 1000)))));
    let answer = cpu().run(&watched(2001), &Query::probabilities(["last"]), &evidence).unwrap();
    assert_close(&answer.value.probabilities, &[0.1, 0.9], 1e-10, &answer);
    assert_close(&[answer.log10_evidence], &[1000.0 * 0.09f64.log10() + 0.5f64.log10()], 1e-12, &answer);
    let single = cpu().precision(Precision::F32).run(&watched(2001), &Query::probabilities(["last"]), &evidence);
    assert_eq!(single.unwrap_err().kind(), ErrorKind::Range);

    let one_sided = Evidence::new().record("y", Records::new([Some(0); 2001]));
    assert_eq!(cpu().run(&watched(2001), &Query::probabilities(["last"]), &one_sided).unwrap().backend, Backend::Cpu);
}

#[test]
fn the_reference_keeps_its_range_through_a_checkpoint_and_checks_can_be_stopped() {
    let evidence = Evidence::new().record("y", Records::new((0..2001).map(|at| Some(usize::from(at >= 1000)))));
    let (model, query, folder) = (watched(2001), Query::probabilities(["last"]), tempfile::tempdir().unwrap());
    // The first stops halfway. The second stops once its own run is over, so during the check on the reference.
    for (engine, after) in [(reference(), 0.5), (cpu(), 0.9)] {
        let (checkpoint, stop) = (Checkpoint::new(folder.path().join("run")), Arc::new(AtomicBool::new(false)));
        let stopping = engine.clone().checkpoint(checkpoint.clone().stop_when(Arc::clone(&stop)));
        let stopping = stopping.on_progress(move |fraction| stop.store(fraction > after, Ordering::Relaxed));
        assert_eq!(stopping.run(&model, &query, &evidence).unwrap_err().kind(), ErrorKind::Interrupted);
        assert_close(
            &engine.checkpoint(checkpoint).run(&model, &query, &evidence).unwrap().value.probabilities,
            &[0.1, 0.9],
            1e-10,
            after,
        );
    }
}

#[test]
fn the_likeliest_of_a_nearly_certain_record_is_found() {
    let coin = Step::draw(Tensor::real([2], [0.9999, 0.0001]).unwrap(), "y");
    let (model, runs) =
        (Model::builder().step(Step::repeat(500, [coin])).build().unwrap(), Query::most_probable(["y@*"], 1));
    assert_close(
        &[cpu().run(&model, &runs, &Evidence::new()).unwrap().value.mass()],
        &[0.9999f64.powi(500)],
        1e-10,
        (),
    );
}

#[test]
fn deep_nests_of_short_repeats_stay_loops() {
    let innermost = Step::repeat(2, [Step::unitary(builtin("X"), ["x"]), Step::measure(["x"], "y")]);
    let model = then_measured(repeated(2, 1, [(0..29).fold(innermost, |inner, _| Step::repeat(2, [inner]))]));
    let mut prepared = cpu().prepare(&model, &Query::probabilities(["last"]), &Evidence::new()).unwrap();
    assert!(prepared.plan().log2_cost < 20.0, "{:?}", prepared.plan());
    assert_eq!(prepared.run(&Evidence::new()).unwrap().value.probabilities, [1.0, 0.0]);
}

#[test]
fn one_impossible_record_does_not_spoil_a_batch() {
    let model = Model::builder()
        .wire("x", 2)
        .step(Step::unitary(builtin("H"), ["x"]))
        .step(Step::repeat(50, [Step::measure(["x"], "y")]))
        .build()
        .unwrap();
    let records =
        Records::batch([0, 25, 50].map(|switch| (0..50).map(move |at| Some(usize::from(at >= switch))))).unwrap();
    for (engine, tolerance) in engines() {
        let logs =
            engine.run(&model, &Query::likelihoods(), &Evidence::new().record("y", records.clone())).unwrap().value;
        assert_close(&[logs[0], logs[2]], &[0.5f64.log10(); 2], tolerance, &engine);
        assert_eq!(logs[1], f64::NEG_INFINITY);
    }
}

pub fn monitored(size: usize, count: usize) -> (Model, Vec<Option<usize>>) {
    let mut rng = Rng::with_seed(4);
    let model = repeated(size, count, [Step::instrument(random_operators(&mut rng, &[2, 2], size), ["x"], "y")])
        .build()
        .unwrap();
    (model, (0..count).map(|_| (rng.f64() < 0.7).then(|| rng.usize(..2))).collect())
}

#[test]
fn smoothing_and_sampling_do_not_depend_on_the_room_for_checkpoints() {
    for (size, count, budget) in [(2, 700, 8_000), (9, 150, 40_000)] {
        let (model, record) = monitored(size, count);
        let evidence = Evidence::new().record("y", Records::new(record));
        let flat = |engine: qfg::Engine| {
            let marginals = engine.run(&model, &Query::marginals(["y"]), &evidence).unwrap().value;
            (
                marginals.distributions().flatten().copied().collect::<Vec<f64>>(),
                engine.run(&model, &Query::samples(["y@*"], 2, 5), &evidence).unwrap().value,
            )
        };
        let (wanted, tight) = (flat(reference()), flat(cpu().memory(budget)));
        assert_close(&tight.0, &wanted.0, 1e-10, size);
        assert_eq!(tight.1.values(), wanted.1.values());
    }
}

#[test]
fn the_online_filter_follows_the_record() {
    let (model, record) = monitored(3, 40);
    let wanted = reference()
        .run(&model, &Query::state(["x"]), &Evidence::new().record("y", Records::new(record.clone())))
        .unwrap();
    for (engine, tolerance) in engines().into_iter().chain([(qfg::Engine::new(), 1e-10)]) {
        let mut filter = engine.filter(&model, ["y"], ["x"]).unwrap();
        assert_eq!(filter.observe(&[Some(2)]).unwrap_err().kind(), ErrorKind::InvalidQuery);
        record.iter().for_each(|&outcome| filter.observe(&[outcome]).unwrap());
        let state = filter.state().unwrap();
        assert_close(state.value.entries(), wanted.value.entries(), tolerance, &engine);
        assert_close(&[state.log10_evidence], &[wanted.log10_evidence], tolerance, &engine);
    }
}

#[test]
fn the_filter_survives_an_impossible_outcome() {
    let mut filter = cpu().filter(&repeated(2, 2, [Step::measure(["x"], "y")]).build().unwrap(), ["y"], ["x"]).unwrap();
    assert_eq!(filter.observe(&[Some(1)]).unwrap_err().kind(), ErrorKind::ImpossibleEvidence);
    (0..5).for_each(|_| filter.observe(&[Some(0)]).unwrap());
    assert_eq!(filter.state().unwrap().value.entries()[0], Complex64::ONE);
}

#[test]
fn a_prepared_query_takes_other_values_and_other_variables() {
    let (model, query) = (monitored(3, 20).0, Query::probabilities(["y@9"]));
    let mut prepared = gpu().prepare(&model, &query, &Evidence::new().given("y@3", 0)).unwrap();
    for given in ["y@3=0", "y@3=1", "y@15=1,y@0=0", "", "y@3=1"] {
        let evidence = given.parse().unwrap();
        assert_close(
            &prepared.run(&evidence).unwrap().value.probabilities,
            &reference().run(&model, &query, &evidence).unwrap().value.probabilities,
            2e-4,
            given,
        );
    }
}

#[test]
fn progress_rises_to_the_end() {
    let (sender, fractions) = std::sync::mpsc::channel();
    let engine = cpu().on_progress(move |fraction| sender.send(fraction).unwrap());
    let (model, record) = monitored(9, 100);
    engine.run(&model, &Query::likelihoods(), &Evidence::new().record("y", Records::new(record))).unwrap();
    let fractions: Vec<f64> = fractions.try_iter().collect();
    assert!(fractions.len() > 50 && fractions.is_sorted() && fractions[fractions.len() - 1] > 0.99, "{fractions:?}");
}
