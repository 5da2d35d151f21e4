//! The choice of a backend, with a real adapter that poses as hardware of given speeds.

use super::probe::{KNOWN, probe};
use crate::backend::{Comparison, Speeds, TuningFile};
use crate::{Backend, Engine, Evidence, Gpu, Model, Precision, Query, Records, Step, Tensor};

const CPU: Speeds = Speeds {
    multiply_adds_per_second: 1e10,
    entries_per_second: 1e9,
    sweep_terms_per_second: 2e10,
    seconds_per_operation: 1e-6,
};

/// A GPU whose arithmetic is this many times as fast as the CPU's, in f64 and in f32.
fn engine_with(name: &str, gains: [f64; 2]) -> Engine {
    let gpu = Gpu::new().unwrap().posing_as(true).named(name);
    for (precision, gain) in [Precision::F64, Precision::F32].into_iter().zip(gains) {
        let speeds = Speeds {
            multiply_adds_per_second: gain * CPU.multiply_adds_per_second,
            entries_per_second: 2e10,
            sweep_terms_per_second: gain * CPU.sweep_terms_per_second,
            seconds_per_operation: 2e-5,
        };
        KNOWN.lock().unwrap().push((
            gpu.adapter().clone(),
            precision,
            Comparison { gpu: speeds, cpu: CPU, cpu_threads: 1 },
        ));
    }
    Engine::new().gpu(gpu)
}

/// The backend, the reason and the advice for the likelihoods of records of a noisy system of this many levels.
fn choice(engine: &Engine, levels: usize, passes: usize, records: usize) -> (Backend, String, Option<String>) {
    let entry =
        |at: usize| crate::Complex64::cis(std::f64::consts::TAU * (at / levels * (at % levels)) as f64 / levels as f64);
    let slices =
        (0..4 * levels * levels).map(|at| entry(at + at / (levels * levels) * levels) * (0.25 / levels as f64).sqrt());
    let instrument = Tensor::new([2, 2, levels, levels], slices.collect::<Vec<_>>()).unwrap();
    let repeat = Step::repeat(passes, [Step::instrument(instrument, ["x"], "y")]);
    let model = Model::builder().wire("x", levels).step(repeat).build().unwrap();
    let rows = (0..records).map(|record| (0..passes).map(move |pass| Some((record + pass) % 2)));
    let evidence = Evidence::new().record("y", Records::batch(rows).unwrap());
    let prepared = engine.prepare(&model, &Query::likelihoods(), &evidence).unwrap();
    (prepared.backend(), prepared.why_backend().into(), prepared.advice().map(String::from))
}

#[test]
fn slow_double_precision_stays_on_the_cpu_with_advice() {
    let engine = engine_with("consumer card", [0.8, 50.0]);
    let (backend, why, advice) = choice(&engine, 200, 100, 200);
    assert_eq!(backend, Backend::Cpu);
    assert!(why.contains("s on consumer card") && advice.unwrap().contains("in f32"), "{why}");
    assert_eq!(choice(&engine.precision(Precision::F32), 200, 100, 200).0, Backend::Gpu);
}

#[test]
fn the_number_of_records_counts() {
    let engine = engine_with("data centre card", [50.0, 100.0]);
    let (backend, why, _) = choice(&engine, 200, 100, 1);
    assert_eq!((backend, why.as_str()), (Backend::Cpu, "the job is too short to repay opening a GPU"));
    let (backend, _, advice) = choice(&engine, 200, 100, 200);
    assert_eq!((backend, advice), (Backend::Gpu, None));
}

#[test]
fn a_probe_is_remembered_beside_the_benchmark() {
    let (gpu, folder) = (Gpu::new().unwrap(), tempfile::tempdir().unwrap());
    let (path, probed) = (folder.path().join("tuning.json"), probe(&gpu, Precision::F32).unwrap());
    let calibration = crate::backend::Calibration { tiles: vec!["tree sums".into()], least_worthwhile_product: None };
    let mut file = TuningFile::read(&path);
    file.set(gpu.adapter(), Precision::F32, &calibration);
    file.set_comparison(gpu.adapter(), Precision::F32, &probed);
    file.set_comparison(gpu.adapter(), Precision::F64, &Comparison { cpu_threads: 0, ..probed });
    file.save(&path).unwrap();
    let file = TuningFile::read(&path);
    assert_eq!(file.comparison(gpu.adapter(), Precision::F32), Some(probed));
    assert_eq!(file.comparison(gpu.adapter(), Precision::F64), None);
    assert_eq!(file.get(gpu.adapter(), Precision::F32), Some(calibration));
}
