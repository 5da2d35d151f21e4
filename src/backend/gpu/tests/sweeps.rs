//! Sweeps.

use super::limits::cramped_gpu;
use super::*;
use crate::backend::agreement::{self, SweepCase, as_tensors, sweep_matrix};
use crate::backend::kernels::Underflow;
use crate::backend::sweep::{Matrix, States, Sweep};
use crate::program::Coordinates;
use crate::tensor::{C64, Tensor};

#[test]
fn sweeps_agree_with_the_reference() {
    for tuning in TUNINGS {
        in_each_precision(gpu(), tuning, agreement::sweeps_agree);
    }
    // Here rows, steps and history all take several blocks, and the largest matrices do not fit together.
    in_each_precision(cramped_gpu(), Tuning::HARDWARE, |kernels, tolerance| {
        for case in SweepCase::all().filter(|case| case.per_row < 40 && case.sizes[0] < 256) {
            case.assert_agrees(false, tolerance, |sweep| kernels.sweep(sweep).unwrap());
        }
    });
}

/// Symbol `s` moves each entry of the state `s` places on and multiplies it by `2^(−1−s)`, so that a step that is
/// skipped or repeated shows exactly. Returns the number of dispatches.
fn check_rotations(size: usize, rows: usize, steps: usize) -> u64 {
    let rotation = |symbol: usize| {
        let entries = (0..size).map(|at| ((at + symbol) % size, at, C64::from(0.5))).collect();
        sweep_matrix([size, size], entries, -(symbol as i64), Coordinates::Real)
    };
    let matrices: Vec<Matrix> = (0..3).map(rotation).collect();
    let mut rng = Rng::with_seed(7);
    let symbols: Vec<u32> = (0..rows * steps).map(|_| rng.u32(..3)).collect();
    let basis_state = |index| (0..size).map(|at| f64::from(at == index)).collect::<Vec<f64>>();
    let mut states = States::new(size, false);
    (0..rows).for_each(|_| states.push(&basis_state(0), 0));
    let mut kernels = gpu().kernels(Precision::F32, u64::MAX).unwrap();
    kernels.sweep(Sweep { matrices: &matrices, symbols: &symbols, states: &mut states, history: None }).unwrap();
    for (row, (got, symbols)) in as_tensors(&states).iter().zip(symbols.chunks(steps)).enumerate() {
        let moved = symbols.iter().sum::<u32>() as usize;
        let want = Tensor::real([size], basis_state(moved % size)).unwrap();
        assert_close(got, &want.with_exponent(-((steps + moved) as i64)), 0.0, &row);
    }
    assert_eq!(kernels.finish().unwrap(), Underflow::None);
    kernels.dispatches()
}

#[test]
fn a_long_record_takes_few_dispatches() {
    let dispatches = check_rotations(16, 1, 100_000);
    assert!(dispatches <= 100, "{dispatches}");
    check_rotations(64, 1, 1500);
    check_rotations(1000, 2, 50);
    check_rotations(1, 1, 70_000);
}

#[test]
fn many_records_share_their_dispatches() {
    let dispatches = check_rotations(2, 10_000, 1000);
    assert!(dispatches <= 100, "{dispatches}");
}

#[test]
fn a_state_that_outgrows_the_precision_is_reported() {
    in_each_precision(gpu(), gpu().tuning(Precision::F32), |kernels, _| {
        for (steps, underflow) in [(3, Underflow::None), (60, Underflow::Possible)] {
            agreement::decayed(1e-6, steps, false, |sweep| kernels.sweep(sweep).unwrap());
            assert_eq!(kernels.finish().unwrap(), underflow);
        }
    });
}
