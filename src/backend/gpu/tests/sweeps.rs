//! Sweeps.

use super::limits::cramped_gpu;
use super::*;
use crate::backend::agreement::{self, SweepCase, as_tensors, sweep_matrix};
use crate::backend::kernels::Underflow;
use crate::backend::sweep::{Matrix, States, Sweep};
use crate::program::Coordinates;
use crate::tensor::{C64, Tensor};

#[test]
fn blends_agree_with_the_reference() {
    for tuning in TUNINGS {
        in_each_precision(gpu(), tuning, agreement::blends_agree);
    }
    // The matrices of a blend must fit in one binding.
    let mut cramped = cramped_gpu().tuned_kernels(Precision::F32, u64::MAX, Tuning::HARDWARE).unwrap();
    agreement::blends_agree_up_to(&mut cramped, 1e-4, 36);
}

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
    rotated(gpu().tuning(Precision::F32), size, rows, steps).dispatches()
}

fn rotated(tuning: Tuning, size: usize, rows: usize, steps: usize) -> GpuKernels {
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
    let mut kernels = gpu().tuned_kernels(Precision::F32, u64::MAX, tuning).unwrap();
    kernels.sweep(Sweep { matrices: &matrices, symbols: &symbols, states: &mut states, history: None }).unwrap();
    for (row, (got, symbols)) in as_tensors(&states).iter().zip(symbols.chunks(steps)).enumerate() {
        let moved = symbols.iter().sum::<u32>() as usize;
        let want = Tensor::real([size], basis_state(moved % size)).unwrap();
        assert_close(got, &want.with_exponent(-((steps + moved) as i64)), 0.0, &row);
    }
    assert_eq!(kernels.finish().unwrap(), Underflow::None);
    kernels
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
fn hardware_takes_a_long_record_in_wide_dispatches() {
    for (size, rows, steps) in [(8, 1, 100_003), (12, 3, 5000)] {
        let counts = rotated(Tuning::HARDWARE, size, rows, steps).counts();
        assert_eq!([counts.narrow_dispatches, counts.readbacks], [1, 1], "{counts:?}");
    }
}

#[test]
fn legs_may_start_between_matrices_of_different_shapes() {
    let case = SweepCase {
        sizes: [3, 5],
        per_row: 3,
        vectors: 2,
        steps: 1001,
        coordinates: Coordinates::Amplitudes,
        with_series: false,
    };
    in_each_precision(gpu(), Tuning::HARDWARE, |kernels, tolerance| {
        case.assert_agrees(false, tolerance, |sweep| kernels.sweep(sweep).unwrap());
        assert_eq!(kernels.dispatches(), 3);
    });
}

/// Each leg favours the first entry by far more than any precision holds, but the state has only the second.
#[test]
fn a_leg_keeps_the_states_that_it_does_not_favour() {
    const STEPS: usize = 4000;
    let matrices = [sweep_matrix([2, 2], vec![(0, 0, C64::ONE), (1, 1, 2f64.powi(-30).into())], 0, Coordinates::Real)];
    in_each_precision(gpu(), Tuning::HARDWARE, |kernels, _| {
        for (start, underflow) in [([0.0, 1.0], Underflow::None), ([1.0, 1.0], Underflow::Possible)] {
            let mut states = States::new(2, false);
            states.push(&start, 0);
            kernels
                .sweep(Sweep { matrices: &matrices, symbols: &[0; STEPS], states: &mut states, history: None })
                .unwrap();
            let (entries, exponent) = if start[0] == 0.0 { ([0.0, 1.0], -30 * STEPS as i64) } else { ([1.0, 0.0], 0) };
            assert_close(
                &as_tensors(&states)[0],
                &Tensor::real([2], entries).unwrap().with_exponent(exponent),
                0.0,
                &start,
            );
            assert_eq!(kernels.finish().unwrap(), underflow);
        }
    });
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
