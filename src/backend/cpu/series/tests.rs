use super::*;
use crate::backend::agreement::SeriesCase;
use crate::backend::cpu::Cpu;
use crate::backend::kernels::Kernels;
use crate::program::Series;
use crate::tensor::{Polynomial, Tensor};

const BUDGET: u64 = 1 << 30;

#[test]
fn every_way_to_share_the_work_agrees_and_ignores_the_number_of_threads() {
    let cases = [
        SeriesCase::random(3, [1, 2, 5003], 3, 0),
        SeriesCase::random(8, [301, 1, 37], 3, 0),
        SeriesCase::random(4, [1, 1, 83], 3, 1).banded(),
        SeriesCase::random(3, [1, 1, 83], 2, 1),
        SeriesCase::random(4, [211, 1, 6], 2, 1),
    ];
    let pools = [1, 3].map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for case in &cases {
        let run = || case.applied_twice(&mut Cpu::<f32>::new(BUDGET));
        assert!(pools[0].install(run) == pools[1].install(run), "{:?}", case.series);
        pools[1].install(|| case.assert_agrees(&mut Cpu::<f64>::new(BUDGET), 1e-12));
    }
}

#[test]
fn memory_is_the_work_vectors_and_at_most_one_copy_of_the_values() {
    const SIZE: usize = 1000;
    // The input of the second series and its two work vectors.
    let vectors = 3 * SIZE * size_of::<C64>();
    for (seed, bytes_per_entry) in [(12, 0), (3, 8)] {
        let mut cpu = Cpu::<f64>::new(BUDGET);
        SeriesCase::random(seed, [1, 1, SIZE], 20, 0).applied_twice(&mut cpu);
        assert_eq!(cpu.peak_bytes() as usize, vectors + 20 * SIZE * bytes_per_entry);
    }
}

#[test]
fn tails_end_before_they_are_subnormal() {
    const SIZE: usize = 60;
    let hop = Tensor::sparse([SIZE, SIZE], (1..SIZE).map(|site| (site, site - 1, C64::from(0.1)))).unwrap();
    let polynomial = Polynomial { radius: 1.0, shift: C64::ZERO, curvature: 0.0, coefficients: vec![C64::ONE; SIZE] };
    let mut cpu = Cpu::<f32>::new(BUDGET);
    let start = cpu.upload(&Tensor::real([SIZE], (0..SIZE).map(|site| f64::from(site == 0))).unwrap()).unwrap();
    let end = cpu.series(&Series { size: SIZE, blocks: 1, polynomial }, &hop, &[], &start).unwrap();
    assert!((1e-32..1e-28).contains(&end.extremes().smallest), "{:?}", end.extremes());
}
