//! Work past one binding, one buffer, one dispatch and lavapipe's cap on loops.

use super::*;
use crate::backend::agreement;
use crate::backend::kernels::View;
use crate::tensor::{C64, Tensor};

/// A device on which modest sizes are past every limit.
pub(super) fn cramped_gpu() -> &'static Gpu {
    static GPU: OnceLock<Gpu> = OnceLock::new();
    GPU.get_or_init(|| {
        open(|request| {
            request.required_limits = wgpu::Limits {
                max_storage_buffer_binding_size: 64 << 10,
                max_buffer_size: 64 << 10,
                max_compute_workgroups_per_dimension: 20,
                ..wgpu::Limits::downlevel_defaults()
            }
        })
    })
}

#[test]
fn operands_and_results_span_pages() {
    let reversal: Vec<_> = (0..15).map(|qubit| [2, 0, 1 << qubit]).collect();
    let shapes = [
        matrix_product(131, 150, 70),
        shape(&[[301, 0, 211]], &[[211, 1, 1]]),
        shape(&[[211, 0, 1]], &[[301, 1, 211]]),
        gate(15, &[14]),
        gate(15, &[0, 13, 14]),
        gate(15, &[3, 7]),
        shape(&reversal, &[]),
    ];
    in_lockstep(cramped_gpu(), &TUNINGS.map(Tuning::eager), |kernels, tolerance| {
        shapes.iter().for_each(|shape| assert_agrees(kernels, shape, tolerance));
        agreement::contractions_agree(kernels, tolerance);
        agreement::hermitian_products_agree(kernels, tolerance);
    });
}

#[test]
fn a_matrix_of_twice_the_default_binding_multiplies_a_vector() {
    const SIZE: usize = 4096;
    let precision = if gpu().adapter().supports_f64 { Precision::F64 } else { Precision::F32 };
    let mut kernels = gpu().kernels(precision, 300 << 20).unwrap();
    // Entry (i, j) is i + 1 + j·√−1, so the row sums have a closed form.
    let mut entries = vec![C64::ZERO; SIZE * SIZE];
    for (i, row) in entries.chunks_mut(SIZE).enumerate() {
        (0..SIZE).for_each(|j| row[j] = C64::new((i + 1) as f64, j as f64));
    }
    let matrix = kernels.upload(&Tensor::from_parts([SIZE * SIZE], entries)).unwrap();
    let ones = kernels.upload(&Tensor::real([SIZE], [1.0; SIZE]).unwrap()).unwrap();
    let view = |buffer| View { buffer, offset: 0, conjugate: false };
    let sums = kernels.contract(&shape(&[[SIZE, 0, SIZE]], &[[SIZE, 1, 1]]), view(&ones), view(&matrix)).unwrap();
    let want: Vec<C64> = (1..=SIZE).map(|i| C64::new(i as f64, (SIZE - 1) as f64 / 2.0) * SIZE as f64).collect();
    assert_close(&kernels.download(&[sums]).unwrap()[0], &Tensor::from_parts([SIZE], want), 1e-7, &"row sums");
    assert!(kernels.peak_bytes() <= 300 << 20);
}

#[test]
fn sums_run_past_the_loop_cap() {
    let unmergeable: Vec<_> = (0..17).map(|qubit| [2, 1 << qubit, 1 << (16 - qubit)]).collect();
    let shapes = [shape(&[], &[[200_003, 1, 1]]), shape(&[[3, 1, 0]], &[[70_001, 3, 1]]), shape(&[], &unmergeable)];
    for tuning in TUNINGS {
        // With no memory to spare, sums are added up in place rather than split.
        for budget in [0, u64::MAX] {
            let mut kernels = gpu().tuned_kernels(Precision::F32, budget, tuning.eager()).unwrap();
            shapes.iter().for_each(|shape| assert_agrees(&mut kernels, shape, 1e-4));
        }
    }
}

#[test]
fn a_long_sum_of_equal_terms_keeps_its_digits() {
    const TERMS: usize = 3_000_000;
    let tenth = (Tensor::real([1], [0.1]).unwrap(), 0, false);
    for tuning in TUNINGS {
        let mut kernels = gpu().tuned_kernels(Precision::F32, u64::MAX, tuning).unwrap();
        let got = contracted(&mut kernels, &shape(&[], &[[TERMS, 0, 0]]), &tenth, &tenth);
        assert_close(&got, &Tensor::real([1], [0.01 * TERMS as f64]).unwrap(), 5e-5, &tuning);
    }
}
