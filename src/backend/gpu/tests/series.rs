//! Sparse series, within and past each limit.

use super::limits::cramped_gpu;
use super::*;
use crate::backend::agreement::{self, SeriesCase};
use crate::tensor::{C64, Tensor};

#[test]
fn series_agree() {
    in_lockstep(gpu(), &TUNINGS, agreement::series_agree);
}

#[test]
fn a_term_is_one_dispatch_and_a_matrix_is_uploaded_once() {
    let (case, mut kernels) = (SeriesCase::random(4, [3, 2, 50], 4, 0), gpu().kernels(Precision::F32, 0).unwrap());
    case.applied_twice(&mut kernels);
    let terms = case.series.polynomial.coefficients.len() as u64 - 1;
    assert_eq!((kernels.dispatches(), kernels.uploaded_sparse_matrices()), (2 * (terms + 2), 1));
}

#[test]
fn matrices_and_states_span_pages() {
    let cases = [
        SeriesCase::random(2, [1, 1, 9001], 2, 0),
        SeriesCase::random(1, [2, 3, 3001], 2, 0).banded(),
        SeriesCase::random(6, [301, 1, 31], 2, 0),
        SeriesCase::random(1, [1, 1, 97], 2, 1),
        SeriesCase::random(0, [2, 3, 7], 500, 1),
    ];
    in_each_precision(cramped_gpu(), Tuning::SOFTWARE, |kernels, tolerance| {
        cases.iter().for_each(|case| case.assert_agrees(kernels, tolerance));
    });
}

#[test]
fn rows_run_past_the_loop_cap() {
    const LONG: usize = 70_001;
    for (size, jumps) in [(50, 0), (3, 1)] {
        let mut case = SeriesCase::random(0, [1, 2, size], 1, jumps);
        let long_rows = (0..LONG).flat_map(|at| [1, size + 2].map(|row| (row, at % size, C64::new(1e-5, -2e-5))));
        case.drift = Tensor::sparse([2 * size, size], case.drift.stored().chain(long_rows)).unwrap();
        in_each_precision(gpu(), Tuning::HARDWARE, |kernels, tolerance| case.assert_agrees(kernels, tolerance));
    }
}
