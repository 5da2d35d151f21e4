//! Every variant of the product, and the scales that products keep.

use super::*;
use crate::backend::agreement;
use crate::backend::gpu::Variant;
use crate::backend::kernels::{Underflow, View};
use crate::tensor::{C64, Tensor};

#[test]
fn every_variant_agrees_with_the_reference() {
    let tunings: Vec<Tuning> =
        Tuning::VARIANTS.into_iter().map(|variant| gpu().tuning(Precision::F32).with_only(variant)).collect();
    in_lockstep(gpu(), &tunings, |kernels, tolerance| {
        agreement::scales_are_kept(kernels);
        agreement::contractions_agree(kernels, tolerance);
        agreement::hermitian_products_agree(kernels, tolerance);
        assert_agrees(kernels, &shape(&[[3, 1, 1], [35, 3, 0], [50, 0, 3]], &[[9, 105, 150]]), tolerance);
    });
}

/// Each operand's pairs lie along its terms, along its rows, or nowhere; and sums end within a panel.
#[test]
fn workgroup_tiles_load_pairs_in_every_layout() {
    let tiles = [Variant::SMALL_WORKGROUP_TILES, Variant::LARGE_WORKGROUP_TILES];
    in_lockstep(gpu(), &tiles.map(|variant| Tuning::HARDWARE.with_only(variant)), |kernels, tolerance| {
        let mut rng = Rng::with_seed(8);
        for [rows, columns, terms] in [[64, 128, 22], [66, 70, 2], [64, 64, 17], [65, 62, 36]] {
            for layout in 0..8 {
                let [left_row, left_term] = if layout & 1 == 0 { [terms, 1] } else { [1, rows] };
                let [right_column, right_term] = if layout & 2 == 0 { [terms, 1] } else { [1, columns] };
                let shape =
                    shape(&[[rows, left_row, 0], [columns, 0, right_column]], &[[terms, left_term, right_term]]);
                let offset = layout / 4;
                let left = (random_tensor(&mut rng, rows * terms + offset), offset, true);
                let right = (random_tensor(&mut rng, columns * terms), 0, false);
                let want = contracted(&mut Reference, &shape, &left, &right);
                assert_close(&contracted(kernels, &shape, &left, &right), &want, tolerance, &shape);
            }
        }
    });
}

#[test]
fn hardware_is_spared_the_tiles_of_software() {
    let variants = |hardware| gpu().posing_as(hardware).variants(Precision::F32).collect::<Vec<_>>();
    assert!(variants(false).contains(&Variant::PackedTiles) && !variants(true).contains(&Variant::PackedTiles));
    assert!(variants(true).contains(&Variant::LARGE_WORKGROUP_TILES));
}

#[test]
fn every_tuning_agrees_with_the_reference() {
    in_lockstep(gpu(), &TUNINGS.map(Tuning::eager), |kernels, tolerance| {
        agreement::contractions_agree(kernels, tolerance);
        agreement::hermitian_products_agree(kernels, tolerance);
        agreement::reductions_agree(kernels, tolerance);
    });
}

#[test]
fn a_hermitian_product_of_long_sums_is_mirrored() {
    let (size, terms) = (6, 5003);
    let factor = random_tensor(&mut Rng::with_seed(6), size * terms);
    let shape = Contraction { hermitian: true, ..shape(&[[size, terms, 0], [size, 0, terms]], &[[terms, 1, 1]]) };
    let (left, right) = ((factor.clone(), 0, false), (factor, 0, true));
    let want = contracted(&mut Reference, &shape, &left, &right);
    for tuning in TUNINGS {
        in_each_precision(gpu(), tuning.eager(), |kernels, tolerance| {
            assert_close(&contracted(kernels, &shape, &left, &right), &want, tolerance, &shape);
        });
    }
}

#[test]
fn zeros_stay_zero_and_exponents_saturate() {
    in_each_precision(gpu(), gpu().tuning(Precision::F32), |kernels, _| {
        for (start, exponent) in [(0.0, 0), (1e-300, i64::MIN), (1e300, i64::MAX)] {
            let mut buffer = kernels.upload(&Tensor::real([1], [start]).unwrap()).unwrap();
            for _ in 0..70 {
                let view = View { buffer: &buffer, offset: 0, conjugate: false };
                buffer = kernels.contract(&Contraction::default(), view, view).unwrap();
            }
            let result = kernels.download(&[buffer]).unwrap().remove(0);
            assert!(result.exponent().abs_diff(exponent) <= 1, "{result:?}");
            assert_eq!(result.entries()[0].re > 0.0, start > 0.0);
        }
        assert_eq!(kernels.finish().unwrap(), Underflow::None);
    });
}

#[test]
fn an_upload_that_loses_an_entry_is_reported_once() {
    let mut kernels = gpu().kernels(Precision::F32, u64::MAX).unwrap();
    kernels.upload(&Tensor::real([2], [1e200, 1e150]).unwrap()).unwrap();
    assert_eq!([kernels.finish().unwrap(), kernels.finish().unwrap()], [Underflow::Possible, Underflow::None]);
}

#[test]
fn thousands_of_tiny_operations_take_one_pipeline_and_little_memory() {
    const BUDGET: u64 = 4096;
    let gpu = open(|request| *request = Default::default());
    let mut kernels = gpu.kernels(Precision::F32, BUDGET).unwrap();
    let step = shape(&[[2, 2, 0]], &[[2, 1, 1]]);
    let mut state = kernels.upload(&Tensor::real([2], [1.0, 0.0]).unwrap()).unwrap();
    for shear in 1..=3000 {
        // Each upload may land in a page that queued work has yet to read.
        let matrix = kernels.upload(&Tensor::real([4], [1.0, 0.0, f64::from(shear), 1.0]).unwrap()).unwrap();
        let view = |buffer| View { buffer, offset: 0, conjugate: false };
        state = kernels.contract(&step, view(&matrix), view(&state)).unwrap();
    }
    let want = Tensor::real([2], [1.0, 3000.0 * 3001.0 / 2.0]).unwrap();
    assert_close(&kernels.download(&[state]).unwrap()[0], &want, 1e-7, &"shears");
    assert_eq!((kernels.dispatches(), gpu.device.compiled_pipelines()), (3000, 1));
    assert!(kernels.peak_bytes() <= BUDGET, "{}", kernels.peak_bytes());
}

#[test]
fn thousands_of_buffers_live_at_once() {
    let mut kernels = gpu().kernels(Precision::F32, u64::MAX).unwrap();
    let numbers: Vec<Tensor> =
        (1..3000).map(|n| Tensor::real([1], [n as f64]).unwrap().with_exponent(n << 33)).collect();
    let buffers: Vec<_> = numbers.iter().map(|number| kernels.upload(number).unwrap()).collect();
    for (got, want) in kernels.download(&buffers).unwrap().iter().zip(&numbers) {
        assert_close(got, want, 0.0, want);
    }
}

/// An imaginary part left on the diagonal follows another map than the mirrored state, and can outgrow it in a loop.
#[test]
fn a_hermitian_result_has_a_real_diagonal_in_every_variant() {
    let only = |variant| gpu().tuning(Precision::F32).with_only(variant);
    for tuning in Tuning::VARIANTS.into_iter().map(only).chain(TUNINGS.map(Tuning::eager)) {
        in_each_precision(gpu(), tuning, |kernels, tolerance| {
            // The longer sums take several dispatches.
            for (size, terms) in [(35, 5), (3, 5003)] {
                let factor = random_tensor(&mut Rng::with_seed(7), size * terms);
                let plain = shape(&[[size, terms, 0], [size, 0, terms]], &[[terms, 1, 1]]);
                // A slight phase stands for the rounding of earlier products.
                let left = (factor.mapped(|entry| entry * C64::cis(0.1 * tolerance)), 0, false);
                let right = (factor, 0, true);
                let got = contracted(kernels, &Contraction { hermitian: true, ..plain.clone() }, &left, &right);
                assert_close(&got, &contracted(&mut Reference, &plain, &left, &right), tolerance, &tuning);
                for (row, column) in (0..size * size).map(|at| (at / size, at % size)) {
                    let mirror_image = got.entries()[column * size + row].conj();
                    assert_eq!(got.entries()[row * size + column], mirror_image, "[{row}, {column}] with {tuning:?}");
                }
            }
        });
    }
}
