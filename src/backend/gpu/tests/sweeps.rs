//! The fused sweep.

use super::limits::cramped_gpu;
use super::*;
use crate::backend::agreement;
use crate::backend::kernels::{Sweep, Underflow};
use crate::tensor::{C64, Tensor};

#[test]
fn sweeps_agree_with_the_reference() {
    for tuning in TUNINGS {
        in_each_precision(gpu(), tuning, agreement::sweeps_agree);
    }
    // Here rows, steps and history all take several blocks, and the largest matrices do not fit together.
    in_each_precision(cramped_gpu(), Tuning::HARDWARE, agreement::sweeps_agree);
}

/// Symbol `s` moves each entry of the state `s` places on and multiplies it by `2^(−1−s)`, so that a step that is
/// skipped or repeated shows exactly. Returns the number of dispatches.
fn check_rotations(size: usize, rows: usize, steps: usize) -> u64 {
    let entry = |symbol, at| C64::from(if (at % size + symbol) % size == at / size { 0.5 } else { 0.0 });
    let matrices: Vec<C64> = (0..3).flat_map(|symbol| (0..size * size).map(move |at| entry(symbol, at))).collect();
    let mut rng = Rng::with_seed(7);
    let symbols: Vec<u32> = (0..rows * steps).map(|_| rng.u32(..3)).collect();
    let basis_state = |index| (0..size).map(move |at| C64::from(f64::from(at == index)));
    let mut states: Vec<C64> = (0..rows).flat_map(|_| basis_state(0)).collect();
    let mut exponents = vec![0; rows];
    let mut kernels = gpu().kernels(Precision::F32, u64::MAX).unwrap();
    let sweep = Sweep {
        dimension: size,
        matrices: &matrices,
        matrix_exponents: &[0, -1, -2],
        symbols: &symbols,
        states: &mut states,
        exponents: &mut exponents,
        history: None,
    };
    kernels.sweep(sweep).unwrap();
    for (row, (state, symbols)) in states.chunks(size).zip(symbols.chunks(steps)).enumerate() {
        let moved = symbols.iter().sum::<u32>() as usize;
        let want = Tensor::from_parts([size], basis_state(moved % size).collect::<Vec<_>>());
        let got = Tensor::from_parts([size], state.to_vec()).with_exponent(exponents[row]);
        assert_close(&got, &want.with_exponent(-((steps + moved) as i64)), 0.0, &row);
    }
    assert_eq!(kernels.finish().unwrap(), Underflow::None);
    kernels.dispatches()
}

#[test]
fn a_long_record_takes_few_dispatches() {
    let dispatches = check_rotations(16, 1, 100_000);
    assert!(dispatches <= 100, "{dispatches}");
    check_rotations(64, 1, 1500);
    check_rotations(1, 1, 70_000);
}

#[test]
fn many_records_share_their_dispatches() {
    let dispatches = check_rotations(2, 10_000, 1000);
    assert!(dispatches <= 100, "{dispatches}");
}

#[test]
fn a_state_that_outgrows_the_precision_is_reported() {
    let matrices = [1.0, 0.0, 0.0, 1e-6].map(C64::from);
    in_each_precision(gpu(), gpu().tuning(Precision::F32), |kernels, _| {
        for (steps, underflow) in [(3, Underflow::None), (60, Underflow::Possible)] {
            let sweep = Sweep {
                dimension: 2,
                matrices: &matrices,
                matrix_exponents: &[0],
                symbols: &vec![0; steps],
                states: &mut [C64::ONE; 2],
                exponents: &mut [0],
                history: None,
            };
            kernels.sweep(sweep).unwrap();
            assert_eq!(kernels.finish().unwrap(), underflow);
        }
    });
}
