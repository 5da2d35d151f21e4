//! Engines, random tensors and comparisons.

use std::fmt::Debug;
use std::sync::LazyLock;

use fastrand::Rng;
use qfg::{Backend, Complex64, Engine, Evidence, Gpu, Model, Observables, Picture, Precision, Query, Tensor};

/// One device for all tests: opening several at once has crashed drivers.
static GPU: LazyLock<Gpu> = LazyLock::new(|| Gpu::new().unwrap_or_else(|error| panic!("{error}")));

pub fn cpu() -> Engine {
    Engine::new().backend(Backend::Cpu)
}

pub fn reference() -> Engine {
    Engine::new().backend(Backend::Reference)
}

pub fn gpu() -> Engine {
    Engine::new().backend(Backend::Gpu).gpu(GPU.clone())
}

/// Every backend in every precision, each with the error that it may make.
pub fn engines() -> Vec<(Engine, f64)> {
    let gpu_tolerance = if GPU.adapter().supports_f64 { 1e-10 } else { 2e-4 };
    let single = |engine: Engine| (engine.precision(Precision::F32), 2e-4);
    vec![(reference(), 1e-10), (cpu(), 1e-10), single(cpu()), (gpu(), gpu_tolerance), single(gpu())]
}

/// The CPU; now and then, every backend. Each carries a tape as matrices where it can, and again as states.
pub fn tape_engines(seed: u64) -> Vec<(Engine, f64)> {
    let backends = if seed.is_multiple_of(8) { engines() } else { vec![(cpu(), 1e-10)] };
    let both = |(engine, tolerance): (Engine, f64)| {
        [(engine.clone(), tolerance), (engine.picture(Picture::Schrodinger), tolerance)]
    };
    backends.into_iter().flat_map(both).collect()
}

/// `QFG_CASES=100` makes a test a hundred times as thorough.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    0..count * std::env::var("QFG_CASES").map_or(1, |factor| factor.parse().unwrap())
}

pub fn builtin(name: &str) -> Tensor {
    Tensor::builtin(name).unwrap()
}

#[track_caller]
pub fn toml(text: &str) -> Model {
    Model::from_toml(text).unwrap_or_else(|error| panic!("{error}"))
}

/// With no evidence.
#[track_caller]
pub fn expectations(engine: &Engine, model: &Model, observables: Observables) -> Vec<Complex64> {
    let answer = engine.run(model, &Query::expectations(observables), &Evidence::new());
    answer.unwrap_or_else(|error| panic!("{error}: {engine:?}")).value.values
}

pub fn random_entries(rng: &mut Rng, count: usize) -> Vec<Complex64> {
    (0..count).map(|_| Complex64::new(rng.f64() - 0.5, rng.f64() - 0.5)).collect()
}

/// A row-major matrix with orthonormal columns.
pub fn isometry(rng: &mut Rng, rows: usize, columns: usize) -> Vec<Complex64> {
    let mut basis: Vec<Vec<Complex64>> = Vec::new();
    for _ in 0..columns {
        let mut column = random_entries(rng, rows);
        // Twice, since once leaves rounding errors that the validity checks would see.
        for earlier in basis.iter().chain(&basis) {
            let overlap: Complex64 = earlier.iter().zip(&column).map(|(a, b)| a.conj() * b).sum();
            column.iter_mut().zip(earlier).for_each(|(entry, other)| *entry -= overlap * other);
        }
        let norm = column.iter().map(Complex64::norm_sqr).sum::<f64>().sqrt();
        basis.push(column.iter().map(|entry| entry / norm).collect());
    }
    (0..rows * columns).map(|at| basis[at % columns][at / columns]).collect()
}

/// A unitary, Kraus set or instrument: `[leading…, size, size]` with Σ AᴴA = I.
pub fn random_operators(rng: &mut Rng, leading: &[usize], size: usize) -> Tensor {
    Tensor::new([leading, &[size, size]].concat(), isometry(rng, leading.iter().product::<usize>() * size, size))
        .unwrap()
}

#[track_caller]
pub fn assert_close<T: Copy + Into<Complex64>>(got: &[T], want: &[T], tolerance: f64, context: impl Debug) {
    assert_eq!(got.len(), want.len(), "{context:?}");
    for (at, (&got, &want)) in got.iter().zip(want).enumerate() {
        let (got, want): (Complex64, Complex64) = (got.into(), want.into());
        assert!(
            (got - want).norm() <= tolerance * want.norm().max(1.0),
            "entry {at} is {got}, not {want}: {context:?}"
        );
    }
}
