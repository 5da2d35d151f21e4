//! Checkpoints that released versions wrote must keep resuming. Never rewrite the files in `tests/data`: add new ones.

use std::path::Path;
use std::sync::mpsc;

use qfg::{Checkpoint, Complex64, Engine, Evidence, Factor, Model, Query, Records, Samples, Step, Tensor};

use crate::support::{assert_close, cpu};

fn sliced(engine: Engine) -> qfg::Result<Vec<f64>> {
    let pairs = (0..10u32).flat_map(|second| (0..second).map(move |first| (first, second)));
    let coupling = |(first, second): (u32, u32)| {
        let table =
            Tensor::real([2, 2], [1.0, 0.5 + f64::from(first) / 8.0, 0.25 + f64::from(second) / 8.0, 0.75]).unwrap();
        Factor::table(table, [format!("x{first}"), format!("x{second}")])
    };
    let builder = (0..10).fold(Model::builder(), |builder, at| builder.variable(format!("x{at}"), 2));
    let model = pairs.map(coupling).fold(builder, qfg::ModelBuilder::factor).build()?;
    engine.memory(4000).run(&model, &Query::likelihoods(), &Evidence::new().given("x0", 1)).map(|answer| answer.value)
}

const MONITORED: &str = r#"
    wires = { q = 2 }
    steps = [{ repeat = 200, steps = [
        { evolve = "X", time = 0.25, jumps = [[[0, 0.5], [0, 0]]], on = ["q"] },
        { instrument = [[[0.6, 0], [0, 0.8]], [[0.8, 0], [0, 0.6]]], on = ["q"], to = "y" },
    ] }]"#;

fn record() -> Evidence {
    Evidence::new().record("y", Records::new((0..200).map(|at| (at % 5 > 0).then_some(at % 3 / 2))))
}

fn followed(engine: Engine) -> qfg::Result<Vec<f64>> {
    engine
        .run(
            &Model::from_toml(MONITORED)?,
            &Query::expectation_after_each_pass(Tensor::builtin("Z")?, ["q"]),
            &record(),
        )
        .map(|answer| answer.value)
}

fn smoothed(engine: Engine) -> qfg::Result<Vec<f64>> {
    let marginals = engine.memory(4000).run(&Model::from_toml(MONITORED)?, &Query::marginals(["y"]), &record())?.value;
    Ok(marginals.distributions().flatten().copied().collect())
}

#[test]
fn checkpoints_of_version_1_resume() {
    let jobs = [("sliced", sliced as fn(_) -> _), ("followed", followed), ("smoothed", smoothed)];
    for (name, job) in jobs {
        let (folder, (sender, fractions)) = (tempfile::tempdir().unwrap(), mpsc::channel());
        let (stored, copy) =
            (Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/{name}-1.qfg")), folder.path().join(name));
        std::fs::copy(stored, &copy).unwrap();
        let resumed =
            job(cpu().checkpoint(Checkpoint::new(copy)).on_progress(move |fraction| sender.send(fraction).unwrap()));
        assert_close(&resumed.unwrap(), &job(cpu()).unwrap(), 1e-11, name);
        assert!(fractions.try_recv().unwrap() > 0.5, "{name} started anew");
    }
}

// A checkpoint holds exact digests of its model and evidence. So those below are made without random numbers or
// transcendental functions, which could change with a library or a machine.

/// `[2, kraus, size, size]`, for `kraus` 1 or 2: a weak measurement, then a dense unitary.
fn instrument(kraus: usize, size: usize) -> Tensor {
    let weights: &[f64] = if kraus == 1 { &[0.6, 0.8] } else { &[0.1, 0.3, 0.9, 0.3] };
    let axis = |at: usize| (at + 1) as f64;
    let norm: f64 = (0..size).map(|at| axis(at) * axis(at)).sum();
    let reflection = |row: usize, column: usize| f64::from(row == column) - 2.0 * axis(row) * axis(column) / norm;
    let entry = |at: usize| {
        let [operator, row, column] = [at / size / size, at / size % size, at % size];
        let phase = if column % 3 == 1 { Complex64::new(0.6, 0.8) } else { Complex64::ONE };
        phase * reflection((row + operator) % size, column) * weights[(operator + column) % weights.len()]
    };
    Tensor::new([2, kraus, size, size], (0..2 * kraus * size * size).map(entry).collect::<Vec<_>>()).unwrap()
}

fn watch(kraus: usize, size: usize, passes: usize) -> Step {
    Step::repeat(passes, [Step::instrument(instrument(kraus, size), ["x"], "y")])
}

fn on_one_wire(size: usize, steps: impl IntoIterator<Item = Step>) -> Model {
    Model::builder().wire("x", size).steps(steps).build().unwrap()
}

/// A mixed state. Its loop is fused up to 8 levels, and stepped beyond.
fn watched(size: usize, passes: usize) -> Model {
    on_one_wire(size, [watch(2, size, passes)])
}

/// Bits that look random, with a gap at about every fifth.
fn outcomes(row: usize, length: usize) -> impl Iterator<Item = Option<usize>> {
    (0..length as u64).map(move |at| {
        let scrambled = (at + 1 + ((row as u64) << 24)).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        let scrambled = (scrambled ^ scrambled >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32;
        (!scrambled.is_multiple_of(5)).then_some((scrambled / 5 % 2) as usize)
    })
}

fn recorded(rows: usize, length: usize) -> Evidence {
    Evidence::new().record("y", Records::batch((0..rows).map(|row| outcomes(row, length))).unwrap())
}

fn likelihoods(engine: Engine, model: &Model, evidence: &Evidence) -> qfg::Result<Vec<f64>> {
    engine.run(model, &Query::likelihoods(), evidence).map(|answer| answer.value)
}

/// Stopped inside the sweep of the records after the first 2048.
fn fused_batch(engine: Engine) -> qfg::Result<Vec<f64>> {
    likelihoods(engine, &watched(2, 3000), &recorded(2048 + 400, 3000))
}

/// Records that differ before the loop. Stopped inside the sweep of the second group.
fn fused_groups(engine: Engine) -> qfg::Result<Vec<f64>> {
    let first = Step::instrument(instrument(2, 2), ["x"], "first");
    let firsts = Records::batch((0..32).map(|row| [Some(row % 2)]))?;
    likelihoods(engine, &on_one_wire(2, [first, watch(2, 2, 70_000)]), &recorded(32, 70_000).record("first", firsts))
}

fn fused_record(engine: Engine) -> qfg::Result<Vec<f64>> {
    likelihoods(engine, &watched(2, 150_000), &recorded(1, 150_000))
}

/// Stopped inside the loop of a later record.
fn stepped_batch(engine: Engine) -> qfg::Result<Vec<f64>> {
    likelihoods(engine, &watched(9, 40), &recorded(5, 40))
}

fn stepped_marginals(engine: Engine) -> qfg::Result<Vec<f64>> {
    let marginals = engine.run(&watched(9, 60), &Query::marginals(["y"]), &recorded(1, 60))?.value;
    Ok(marginals.distributions().flatten().copied().collect())
}

fn levels_after_each_pass(engine: Engine, model: &Model, size: usize, evidence: &Evidence) -> qfg::Result<Vec<f64>> {
    let level = Tensor::sparse([size; 2], (0..size).map(|at| (at, at, Complex64::from(at as f64))))?;
    engine.run(model, &Query::expectation_after_each_pass(level, ["x"]), evidence).map(|answer| answer.value)
}

fn each_pass(engine: Engine) -> qfg::Result<Vec<f64>> {
    levels_after_each_pass(engine, &watched(9, 60), 9, &recorded(1, 60))
}

/// Stopped in the second repeat.
fn each_pass_of_two_repeats(engine: Engine) -> qfg::Result<Vec<f64>> {
    levels_after_each_pass(engine, &on_one_wire(3, [watch(2, 3, 30), watch(1, 3, 50)]), 3, &recorded(1, 80))
}

/// Stopped inside a later record, with those before it finished.
fn decoded_batch(engine: Engine) -> qfg::Result<Vec<f64>> {
    let model = watched(2, 6).with_inputs(["x"])?;
    let decoding = engine.run(&model, &Query::decoding(["x"], ["y"]), &recorded(6, 6))?.value;
    let syndromes = decoding.syndromes.into_iter();
    Ok(syndromes.flat_map(|syndrome| [syndrome.posterior, vec![syndrome.log10_probability]].concat()).collect())
}

/// A walk on a ring, whose unitary is given as a sparse matrix. Version 1 hashed it with all its zeros.
fn sparse_unitary(engine: Engine) -> qfg::Result<Vec<f64>> {
    const SIZE: usize = 260;
    let entries = (0..SIZE).flat_map(|column| {
        let stay = ((column + 1) % SIZE, column, Complex64::from(0.6));
        [stay, (((column ^ 1) + 1) % SIZE, column, Complex64::new(0.0, 0.8))]
    });
    let walk = Step::repeat(40, [Step::unitary(Tensor::sparse([SIZE; 2], entries)?, ["x"])]);
    levels_after_each_pass(engine, &on_one_wire(SIZE, [walk]), SIZE, &Evidence::new())
}

/// An engine that resumes from a copy of a stored file, which lasts as long as the folder.
fn resuming(name: &str, folder: &Path) -> Engine {
    let copy = folder.join(name);
    std::fs::copy(Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/data/{name}-1.qfg")), &copy).unwrap();
    cpu().checkpoint(Checkpoint::new(copy))
}

#[track_caller]
fn assert_resumes(name: &str, job: fn(Engine) -> qfg::Result<Vec<f64>>) {
    let folder = tempfile::tempdir().unwrap();
    let (sender, fractions) = mpsc::channel();
    let resumed = job(resuming(name, folder.path()).on_progress(move |fraction| sender.send(fraction).unwrap()));
    assert_close(&resumed.unwrap(), &job(cpu()).unwrap(), 1e-10, name);
    assert!(fractions.try_recv().unwrap() > 0.5, "{name} started anew");
}

#[test]
fn likelihoods_of_version_1_resume() {
    assert_resumes("fused-batch", fused_batch);
    assert_resumes("fused-groups", fused_groups);
    assert_resumes("fused-record", fused_record);
    assert_resumes("stepped-batch", stepped_batch);
}

#[test]
fn marginals_of_version_1_resume() {
    assert_resumes("stepped-marginals", stepped_marginals);
}

#[test]
fn expectations_of_version_1_resume() {
    assert_resumes("each-pass", each_pass);
    assert_resumes("two-repeats", each_pass_of_two_repeats);
}

#[test]
fn decoding_of_version_1_resumes() {
    assert_resumes("decoded-batch", decoded_batch);
}

#[test]
fn a_sparse_model_of_version_1_resumes() {
    assert_resumes("sparse-unitary", sparse_unitary);
}

#[test]
fn a_checkpoint_of_version_1_that_is_saved_again_resumes_as_version_2() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sparse-unitary");
    let at_once = Checkpoint::new(&path).stop_when(std::sync::Arc::new(true.into()));
    let stopped = sparse_unitary(resuming("sparse-unitary", folder.path()).checkpoint(at_once));
    assert_eq!(stopped.unwrap_err().kind(), qfg::ErrorKind::Interrupted);
    assert!(std::fs::read(&path).unwrap().starts_with(b"qfg checkpoint\n\x02\0\0\0"));
    let resumed = sparse_unitary(cpu().checkpoint(Checkpoint::new(path))).unwrap();
    assert_close(&resumed, &sparse_unitary(cpu()).unwrap(), 1e-10, "saved again");
}

/// Draws of all writes to `y`.
struct Sampling {
    name: &'static str,
    model: Model,
    /// Empty if nothing is known.
    known: Vec<Option<usize>>,
    shots: usize,
}

impl Sampling {
    fn stored() -> [Self; 4] {
        let known = |length| outcomes(0, length).collect();
        let sparsely_known = (0..24).map(|at| (at % 6 == 5).then_some(at / 6 % 2)).collect();
        [
            Self { name: "sampled-fused", model: watched(2, 300), known: known(300), shots: 5 },
            Self { name: "sampled-stepped", model: watched(9, 120), known: known(120), shots: 3 },
            // Two batches of shots are finished.
            Self { name: "sampled-batches", model: watched(2, 24), known: sparsely_known, shots: 2100 },
            // Two trajectories are finished.
            Self { name: "sampled-forward", model: on_one_wire(20, [watch(1, 20, 70)]), known: Vec::new(), shots: 3 },
        ]
    }

    fn run(&self, engine: Engine) -> qfg::Result<qfg::Answer<Samples>> {
        let evidence = match self.known.is_empty() {
            true => Evidence::new(),
            false => Evidence::new().record("y", Records::new(self.known.iter().copied())),
        };
        engine.run(&self.model, &Query::samples(["y@*"], self.shots, 7), &evidence)
    }
}

#[test]
fn samples_of_version_1_resume_to_valid_draws() {
    for sampling in Sampling::stored() {
        let folder = tempfile::tempdir().unwrap();
        let answer = sampling.run(resuming(sampling.name, folder.path())).unwrap();
        let samples = &answer.value;
        assert_eq!(samples.shape()[0], sampling.shots);
        for row in samples.rows() {
            assert!(row.iter().zip(&sampling.known).all(|(&drawn, known)| known.is_none_or(|known| known == drawn)));
        }
        let drawn = Evidence::new().record("y", samples.to_records().unwrap());
        let joint: Vec<f64> = samples.log10_probabilities().iter().map(|log10| log10 + answer.log10_evidence).collect();
        assert_close(&joint, &likelihoods(cpu(), &sampling.model, &drawn).unwrap(), 1e-10, sampling.name);
    }
}
