use fastrand::Rng;

use super::float::Extremes;
use super::method::{Choice, Method};
use super::problem::Problem;
use super::*;
use crate::backend::agreement::{self, assert_close, contracted, random_tensor};
use crate::backend::reference::Reference;
use crate::error::ErrorKind;
use crate::tensor::{C64, row_major_strides};

const BUDGET: u64 = 1 << 30;

fn view<B>(buffer: &B) -> View<'_, B> {
    View { buffer, offset: 0, conjugate: false }
}

/// A shape from `"ik,kj->ij"` and the lengths of its letters in order of first appearance, with dense operands.
fn einsum(formula: &str, lengths: &[usize]) -> (Contraction, [usize; 2]) {
    let words: Vec<&str> = formula.split([',', '-', '>']).collect();
    let mut letters = Vec::new();
    for letter in formula.chars().filter(char::is_ascii_alphabetic) {
        if !letters.contains(&letter) {
            letters.push(letter);
        }
    }
    let length = |letter: char| lengths[letters.iter().position(|&other| other == letter).unwrap()];
    let dense = |word: &str| word.chars().map(length).collect::<Vec<_>>();
    let stride = |word: &str, letter| word.find(letter).map_or(0, |at| row_major_strides(&dense(word))[at]);
    let axis = |at| PairAxis { length: length(at), left: stride(words[0], at), right: stride(words[1], at) };
    let summed = letters.iter().copied().filter(|&letter| !words[3].contains(letter)).map(axis).collect();
    let shape = Contraction { kept: words[3].chars().map(axis).collect(), summed, hermitian: false };
    (shape, [words[0], words[1]].map(|word| dense(word).iter().product()))
}

/// Compares one product with `want`, and the extremes that its kernel found with those of its entries.
fn check<T: Real>(level: Level, shape: &Contraction, operands: &[agreement::Operand; 2], want: &Tensor) {
    let mut cpu = Cpu::<T>::at_level(BUDGET, level);
    let buffers = operands.each_ref().map(|operand| cpu.upload(&operand.0).unwrap());
    let [left, right] =
        [0, 1].map(|at| View { buffer: &buffers[at], offset: operands[at].1, conjugate: operands[at].2 });
    let result = cpu.contract(shape, left, right).unwrap();
    if !shape.hermitian {
        assert_eq!(result.extremes(), Extremes::of(result.entries()), "{level:?} {shape:?}");
    }
    let tolerance = if size_of::<T>() == 8 { 1e-12 } else { 2e-5 };
    assert_close(&cpu.download(&[result]).unwrap()[0], want, tolerance, &(level, shape));
}

fn check_everywhere(shape: &Contraction, operands: &[agreement::Operand; 2]) {
    let want = contracted(&mut Reference, shape, &operands[0], &operands[1]);
    for level in Level::available() {
        check::<f64>(level, shape, operands, &want);
        check::<f32>(level, shape, operands, &want);
    }
}

/// Each case must reach a kernel that `expected` accepts, at four lanes. Conjugations take turns.
fn check_cases(cases: &[(&str, &[usize])], expected: impl Fn(&Method) -> bool) {
    let mut rng = Rng::with_seed(5);
    for (index, (formula, lengths)) in cases.iter().enumerate() {
        let (shape, sizes) = einsum(formula, lengths);
        assert!(expected(&Method::new(Problem::new(&shape, 4, 16), false)), "{formula} {lengths:?} takes another path");
        check_everywhere(&shape, &[0, 1].map(|at| (random_tensor(&mut rng, sizes[at] + at), at, index >> at & 1 == 1)));
    }
}

#[test]
fn every_level_agrees_with_the_reference_in_f64() {
    for level in Level::available() {
        let cpu = &mut Cpu::<f64>::at_level(BUDGET, level);
        agreement::contractions_agree(cpu, 1e-12);
        agreement::hermitian_products_agree(cpu, 1e-12);
        agreement::reductions_agree(cpu, 1e-12);
        agreement::series_agree(cpu, 1e-12);
        agreement::sweeps_agree(cpu, 1e-12);
        agreement::blends_agree(cpu, 1e-12);
        agreement::scales_are_kept(cpu);
    }
}

#[test]
fn the_best_level_agrees_with_the_reference_in_f32() {
    let cpu = &mut Cpu::<f32>::new(BUDGET);
    agreement::contractions_agree(cpu, 1e-4);
    agreement::hermitian_products_agree(cpu, 1e-4);
    agreement::reductions_agree(cpu, 1e-4);
    agreement::series_agree(cpu, 1e-4);
    agreement::sweeps_agree(cpu, 1e-4);
    agreement::scales_are_kept(cpu);
}

#[test]
fn matrix_products_agree() {
    let cases: &[(&str, &[usize])] = &[
        ("ik,kj->ij", &[7, 131, 133]),
        ("ki,jk->ij", &[9, 131, 150]),
        ("ik,kj->ji", &[35, 20, 33]),
        ("aik,akj->ij", &[3, 6, 70, 19]),
        ("bik,bkj->bij", &[5, 9, 8, 17]),
        ("ik,kj->ij", &[5, 2100, 17]),
        ("k,kj->j", &[140, 301]),
        ("ik,kj->ij", &[3, 19, 300]),
        ("i,j->ij", &[33, 47]),
        ("iab,xaybz->ixyz", &[4, 2, 2, 9, 8, 8]),
        ("iab,xayb->ixy", &[4, 2, 2, 37, 4]),
        ("ia,xay->xiy", &[3, 3, 81, 3]),
        ("cia,xayc->cixy", &[2, 4, 4, 9, 16]),
        ("xay,ia->ixy", &[40, 2, 16, 2]),
        ("ia,xa->xi", &[16, 5, 200]),
        ("ik,kj->ij", &[6, 140, 12]),
    ];
    check_cases(cases, |method| matches!(method.kernel, Choice::Gemm(_)));
}

#[test]
fn dot_products_agree() {
    let cases: &[(&str, &[usize])] = &[
        ("ik,k->i", &[37, 131]),
        ("k,k->", &[40_003]),
        ("ik,jk->ij", &[3, 1100, 7]),
        ("bk,bk->b", &[50, 32]),
        ("ab,ba->", &[33, 45]),
        ("aib,ajb->ij", &[100, 2, 3, 2]),
    ];
    check_cases(cases, |method| matches!(method.kernel, Choice::Dot(_)));
    check_cases(&[("ik,kj->ij", &[21, 70, 3]), ("ab,iba->i", &[9, 10, 11])], |method| method.rearrangement.is_some());
}

#[test]
fn pointwise_products_agree() {
    let cases: &[(&str, &[usize])] = &[
        ("b,b->b", &[1001]),
        ("ab,ba->ab", &[70, 71]),
        ("ab,ba->ab", &[37, 48]),
        ("abk,kbc->bac", &[2, 100, 3, 2]),
        ("ab,a->ab", &[30, 16]),
        ("kb,kb->b", &[300, 70]),
        ("aibjc,aibjc->ji", &[70, 5, 40, 4, 3]),
    ];
    check_cases(cases, |method| matches!(method.kernel, Choice::Pointwise(_)));
}

#[test]
fn a_tensor_against_its_own_conjugate_agrees() {
    let (shape, [size, _]) = einsum("aibjc,aibjc->ij", &[8, 8, 8, 4, 2]);
    let state = random_tensor(&mut Rng::with_seed(6), size);
    check_everywhere(&shape, &[(state.clone(), 0, true), (state, 0, false)]);
}

#[test]
fn hermitian_results_agree_across_blocks_and_parts() {
    for (formula, lengths) in
        [("ik,jk->ij", &[150, 3, 150][..]), ("ki,kj->ij", &[2100, 18, 18]), ("akb,ckd->badc", &[5, 4, 7, 5, 7])]
    {
        let (shape, [size, _]) = einsum(formula, lengths);
        let factor = random_tensor(&mut Rng::with_seed(7), size);
        check_everywhere(&Contraction { hermitian: true, ..shape }, &[(factor.clone(), 0, false), (factor, 0, true)]);
    }
}

#[test]
fn results_larger_than_the_caches_are_complete() {
    // With left = [1, 2] and right = [0, 1, 2, …], each entry is known exactly.
    let length = 800_003;
    let (shape, _) = einsum("i,j->ij", &[2, length]);
    assert!(Problem::new(&shape, 4, 16).result_outgrows_caches());
    let operands = [Tensor::real([2], [1.0, 2.0]), Tensor::real([length], (0..length).map(|at| at as f64))];
    let want = Tensor::real([2 * length], (0..2 * length).map(|at| (at % length * (1 + at / length)) as f64)).unwrap();
    check::<f64>(Level::best(), &shape, &operands.map(|tensor| (tensor.unwrap(), 0, false)), &want);
}

#[test]
fn results_do_not_depend_on_threads_or_direction() {
    let cases: [(&str, &[usize]); 4] =
        [("ik,kj->ij", &[40, 140, 300]), ("k,kj->j", &[600, 500]), ("k,k->", &[300_000]), ("kb,kb->b", &[2000, 70])];
    for (formula, lengths) in cases {
        let (shape, sizes) = einsum(formula, lengths);
        let [left, right] = sizes.map(|size| (random_tensor(&mut Rng::with_seed(8), size), 0, false));
        let twice_on = |threads| {
            let mut cpu = Cpu::<f64>::new(BUDGET);
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            pool.install(|| [(); 2].map(|()| contracted(&mut cpu, &shape, &left, &right)))
        };
        let results = [twice_on(1), twice_on(5)].concat();
        assert_close(&results[0], &contracted(&mut Reference, &shape, &left, &right), 1e-12, &formula);
        assert!(results.iter().all(|result| result.entries() == results[0].entries()), "{formula}");
    }
}

#[test]
fn long_sums_keep_their_digits_in_f32() {
    let mut cpu = Cpu::<f32>::new(BUDGET);
    let tenth = cpu.upload(&Tensor::real([32], [0.1; 32]).unwrap()).unwrap();
    for (kept, terms) in [(vec![], 1 << 21), (vec![Axis { length: 32, stride: 1 }], 1 << 17)] {
        let shape = Reduction { kept, summed: vec![Axis { length: terms, stride: 0 }] };
        let sums = cpu.reduce(&shape, view(&tenth)).unwrap();
        let want = Tensor::real([shape.result_length()], vec![0.1 * terms as f64; shape.result_length()]).unwrap();
        assert_close(&cpu.download(&[sums]).unwrap()[0], &want, 3e-6, &shape);
    }
}

#[test]
fn uploads_copy_only_when_they_must() {
    let mut cpu = Cpu::<f64>::new(BUDGET);
    let tensor = random_tensor(&mut Rng::with_seed(9), 1000);
    assert_eq!(cpu.upload(&tensor).unwrap().entries().as_ptr(), tensor.entries().as_ptr());
    assert_eq!(cpu.peak_bytes(), 0);
    for size in [f64::MAX, 5e-324] {
        let tensor = Tensor::real([2], [size, 0.0]).unwrap();
        let buffer = cpu.upload(&tensor).unwrap();
        assert_eq!(cpu.download(&[buffer]).unwrap()[0].unscaled().entries(), tensor.entries());
    }
    assert_eq!((cpu.peak_bytes(), cpu.finish().unwrap()), (32, Underflow::None));

    let mut cpu = Cpu::<f32>::new(BUDGET);
    cpu.upload(&Tensor::real([2], [1.0, 1e-60]).unwrap()).unwrap();
    assert_eq!(cpu.finish().unwrap(), Underflow::Possible);
}

#[test]
fn exponents_saturate() {
    let mut cpu = Cpu::<f64>::new(BUDGET);
    let huge = cpu.upload(&Tensor::real([1], [1e300]).unwrap().with_exponent(i64::MAX - 5)).unwrap();
    let square = cpu.contract(&Contraction::default(), view(&huge), view(&huge)).unwrap();
    assert_eq!(cpu.download(&[square]).unwrap()[0].exponent(), i64::MAX);
}

#[test]
fn the_pool_reuses_memory_within_its_budget() {
    const MIB: usize = 1 << 20;
    let mut pool = Pool::new(3 << 20);
    let first = pool.allocate::<u8>(MIB).unwrap().entries::<u8>().as_ptr();
    assert_eq!(pool.idle_bytes(), 1 << 20);
    let again = pool.allocate::<u8>(MIB).unwrap();
    assert_eq!((again.entries::<u8>().as_ptr(), pool.idle_bytes()), (first, 0));
    drop(again);
    let _large = pool.allocate::<u8>(2 * MIB).unwrap();
    assert_eq!(pool.idle_bytes(), 1 << 20);
    let _small = pool.allocate::<u8>(16).unwrap();
    assert_eq!((pool.idle_bytes(), pool.peak_bytes()), (0, (2 << 20) + 16));
    assert_eq!(pool.allocate::<C64>(usize::MAX / 2).err().map(|error| error.kind()), Some(ErrorKind::TooLarge));
}

#[test]
fn the_backend_can_move_between_threads() {
    let mut cpu = Cpu::<f32>::new(BUDGET);
    let buffer = cpu.upload(&Tensor::real([1], [3.0]).unwrap()).unwrap();
    let tensors = std::thread::spawn(move || cpu.download(&[buffer]).unwrap()).join().unwrap();
    assert_eq!(tensors[0].unscaled().entries(), [C64::from(3.0)]);
}

#[test]
fn sweeps_with_an_exponent_for_every_entry_agree() {
    let mut cpu = Cpu::<f64>::new(BUDGET);
    agreement::SweepCase::all().for_each(|case| case.assert_agrees(true, 1e-12, |sweep| cpu.sweep(sweep).unwrap()));
}

#[test]
fn entries_that_decay_out_of_range_are_dropped_raised_or_kept() {
    let log2_ratio = |small_entries: SmallEntries, steps: usize| {
        let mut cpu = Cpu::<f64>::new(BUDGET);
        cpu.treat(small_entries);
        let states =
            agreement::decayed(0.5, steps, small_entries == SmallEntries::Kept, |sweep| cpu.sweep(sweep).unwrap());
        let logs: Vec<f64> = states.numbers(0).map(|number| number.mantissa.log2() + number.exponent as f64).collect();
        (logs[1] - logs[0], cpu.finish().unwrap())
    };
    assert_eq!(log2_ratio(SmallEntries::Dropped, 600), (-600.0, Underflow::None));
    assert_eq!(log2_ratio(SmallEntries::Dropped, 4000), (f64::NEG_INFINITY, Underflow::Possible));
    assert!((-750.0..-550.0).contains(&log2_ratio(SmallEntries::Raised, 4000).0));
    assert_eq!(log2_ratio(SmallEntries::Kept, 4000), (-4000.0, Underflow::None));
}
