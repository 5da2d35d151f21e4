//! Runs that are interrupted or shared give the answer of one that is neither.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Barrier, Mutex};

use fastrand::Rng;
use qfg::{Checkpoint, Engine, ErrorKind, Evidence, Model, Observables, Query, Ranks, Records, Result, Step};

use crate::graphs::boltzmann_machine;
use crate::random_model::{RandomModel, text};
use crate::support::{assert_close, builtin, cpu, gpu, random_operators, toml};
use crate::sweeps::monitored;

/// A query on its model, answered as a list of numbers.
type Job = Box<dyn Fn(Engine) -> Result<Vec<f64>> + Sync>;

fn job<T: 'static>(
    model: &Model,
    query: Query<T>,
    evidence: &Evidence,
    memory: u64,
    numbers: fn(T) -> Vec<f64>,
) -> Job {
    let (model, evidence) = (model.clone(), evidence.clone());
    Box::new(move |engine| {
        engine
            .memory(memory)
            .run(&model, &query, &evidence)
            .map(|answer| [numbers(answer.value), vec![answer.log10_evidence]].concat())
    })
}

fn flat(marginals: qfg::Marginals) -> Vec<f64> {
    marginals.distributions().flatten().copied().collect()
}

fn drawn(samples: qfg::Samples) -> Vec<f64> {
    samples.values().iter().map(|&value| value as f64).chain(samples.log10_probabilities().iter().copied()).collect()
}

/// One for each kind of loop in the engine.
fn jobs() -> Vec<Job> {
    const PLENTY: u64 = 1 << 30;
    let (machine, none) = (boltzmann_machine(12), Evidence::new());
    let mut jobs = vec![
        job(&machine, Query::probabilities(["x0", "x5"]), &none, 8_000, |joint| joint.probabilities),
        job(&machine, Query::marginals([""; 0]), &none, 20_000, flat),
    ];
    for (size, count, memory) in [(2, 200, 8_000), (9, 30, PLENTY)] {
        let (model, record) = monitored(size, count);
        let batch = Records::batch((0..5).map(|turn| record.iter().copied().cycle().skip(turn).take(count))).unwrap();
        let evidence = Evidence::new().record("y", Records::new(record));
        let observable = qfg::Tensor::real([size; 2], (0..size * size).map(|at| f64::from(at == 0))).unwrap();
        jobs.push(job(&model, Query::likelihoods(), &Evidence::new().record("y", batch), memory, |logs| logs));
        jobs.push(job(&model, Query::marginals(["y"]), &evidence, memory, flat));
        jobs.push(job(&model, Query::samples(["y@*"], 7, 1), &evidence, memory, drawn));
        jobs.push(job(&model, Query::expectation_after_each_pass(observable, ["x"]), &evidence, memory, |values| {
            values
        }));
    }
    let instrument = Step::instrument(random_operators(&mut Rng::with_seed(1), &[2], 40), ["x"], "y");
    let pure = Model::builder()
        .wire("x", 40)
        .step(Step::repeat(70, [instrument]))
        .step(Step::measure(["x"], "last"))
        .build()
        .unwrap();
    jobs.push(job(&pure, Query::samples(["y@*", "last"], 4, 1), &none, PLENTY, drawn));
    let (long, record) = monitored(2, 140_000);
    let batch = Records::batch(vec![record.clone(); 9]).unwrap();
    for records in [Records::new(record), batch] {
        jobs.push(job(&long, Query::likelihoods(), &Evidence::new().record("y", records), PLENTY, |logs| logs));
    }
    let decay =
        Step::evolve(builtin("X"), 300.0, ["q"]).jumps([qfg::Tensor::real([2, 2], [0.0, 0.2, 0.0, 0.0]).unwrap()]);
    let nested = Model::builder()
        .wire("q", 2)
        .step(Step::repeat(3, [decay, Step::unitary(builtin("H"), ["q"])]))
        .build()
        .unwrap();
    jobs.push(job(&nested, Query::expectation(builtin("Z"), ["q"]), &none, PLENTY, |value| vec![value]));
    let driven = toml(
        r#"wires = { q = 2, s = { dimension = 2, count = 11 } }
        steps = [{ evolve = "X[q]", jumps = ["a[q]"], time = "inf" }, { repeat = 3, steps = [
            { repeat = 2, steps = [{ evolve = "cos(3 * t) * Y[q]", time = 0.4 }] },
            { evolve = "sum(X[s[i]] * Y[s[i + 1]] for i in range(10)) + t * Z[q] * X[s[0]]", time = 0.1 },
        ] }]"#,
    );
    let parts = |found: qfg::Expectations| found.values.iter().flat_map(|value| [value.re, value.im]).collect();
    let observables = Observables::new(["a[q]", "Z[s[i]] for i in range(11)"]);
    for observables in [observables.clone(), observables.clone().including_start(), observables.correlated_with("X[q]")]
    {
        jobs.push(job(&driven, Query::expectations(observables), &none, PLENTY, parts));
    }
    jobs
}

/// Runs to the end, stopping after every few reports of progress; returns the answer and the number of stops.
fn interrupted(job: &Job, engines: &[Engine], rng: &mut Rng) -> (Vec<f64>, usize) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("run");
    for stops in 0.. {
        let (stop, reports_left) = (Arc::new(AtomicBool::new(false)), AtomicUsize::new(rng.usize(1..=2 + 2 * stops)));
        let engine =
            engines[stops % engines.len()].clone().checkpoint(Checkpoint::new(&path).stop_when(Arc::clone(&stop)));
        match job(engine.on_progress(move |_| {
            stop.store(
                reports_left.fetch_sub(1, Ordering::Relaxed) == 1 || stop.load(Ordering::Relaxed),
                Ordering::Relaxed,
            )
        })) {
            Ok(answer) => {
                assert!(!path.exists());
                return (answer, stops);
            }
            Err(error) => assert_eq!(error.kind(), ErrorKind::Interrupted, "{error}"),
        }
    }
    unreachable!()
}

#[test]
fn every_kind_of_loop_resumes_to_the_same_answer() {
    for (number, job) in jobs().iter().enumerate() {
        let (answer, stops) = interrupted(job, &[cpu()], &mut Rng::with_seed(number as u64));
        assert!(stops > 0, "job {number}");
        assert_close(&answer, &job(cpu()).unwrap(), 1e-12, number);
    }
}

#[test]
fn random_models_resume_on_either_backend() {
    for seed in 0..30 {
        let mut rng = Rng::with_seed(seed);
        let random = RandomModel::new(&mut rng);
        let (evidence, of) = (random.evidence(&mut rng).evidence, text(&random.variable(&mut rng).0));
        let job = match seed % 2 {
            0 => job(&random.model, Query::marginals([""; 0]), &evidence, 1 << 30, flat),
            _ => job(&random.model, Query::probabilities([of]), &evidence, 1 << 30, |joint| joint.probabilities),
        };
        let single = [cpu(), gpu()].map(|engine| engine.precision(qfg::Precision::F32));
        assert_close(&interrupted(&job, &single, &mut rng).0, &job(cpu()).unwrap(), 2e-4, seed);
    }
}

/// Ranks as threads.
struct Thread {
    rank: usize,
    shared: Arc<(Barrier, Mutex<Vec<Vec<u8>>>)>,
}

impl Ranks for Thread {
    fn rank(&self) -> usize {
        self.rank
    }

    fn count(&self) -> usize {
        self.shared.1.lock().unwrap().len()
    }

    fn exchange(&self, message: Vec<u8>) -> std::io::Result<Vec<Vec<u8>>> {
        let (barrier, messages) = &*self.shared;
        messages.lock().unwrap()[self.rank] = message;
        barrier.wait();
        let all = messages.lock().unwrap().clone();
        barrier.wait();
        Ok(all)
    }
}

fn on_ranks(count: usize, work: impl Fn(Engine, usize) -> Result<Vec<f64>> + Sync) -> Vec<Result<Vec<f64>>> {
    let (shared, work) = (Arc::new((Barrier::new(count), Mutex::new(vec![Vec::new(); count]))), &work);
    std::thread::scope(|scope| {
        let start = |rank| {
            let engine = cpu().ranks(Thread { rank, shared: Arc::clone(&shared) });
            scope.spawn(move || work(engine, rank))
        };
        (0..count).map(start).collect::<Vec<_>>().into_iter().map(|thread| thread.join().unwrap()).collect()
    })
}

#[test]
fn every_rank_gets_the_answer_of_one_process() {
    for (number, job) in jobs().iter().enumerate() {
        let wanted = job(cpu()).unwrap();
        on_ranks(3, |engine, _| job(engine))
            .into_iter()
            .for_each(|answer| assert_close(&answer.unwrap(), &wanted, 1e-12, number));
    }
}

#[test]
fn ranks_with_different_models_are_refused() {
    let answers = on_ranks(2, |engine, rank| {
        engine.run(&boltzmann_machine(3 + rank), &Query::likelihoods(), &Evidence::new()).map(|answer| answer.value)
    });
    assert!(answers.into_iter().all(|answer| answer.unwrap_err().to_string().contains("ranks differ")));
}
