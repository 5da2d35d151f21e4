//! The built-in operators and states whose size is that of their wire.

use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::tensor::{C64, Tensor};

pub(super) const OPERATORS: [&str; 8] = ["a", "adag", "n", "Jx", "Jy", "Jz", "Jp", "Jm"];
/// Each with the number of its arguments.
pub(super) const FUNCTIONS: [(&str, usize); 4] = [("ketbra", 2), ("fock", 1), ("coherent", 1), ("thermal", 1)];

/// `name` is one of those above, and has its number of arguments.
pub(super) fn sized(name: &str, arguments: &[C64], size: usize) -> Result<Tensor> {
    ensure_fits(&format!("`{name}` on {size} levels"), 128.0 * size as f64)?;
    let diagonal = |entry: &dyn Fn(f64) -> f64| matrix(size, (0..size).map(|at| (at, at, entry(at as f64).into())));
    // The weights of the entries above the diagonal and below it, by the higher of their two levels.
    let neighbours = |[above, below]: [C64; 2], entry: &dyn Fn(f64) -> f64| {
        let pair = |at: usize| [(at - 1, at, above * entry(at as f64)), (at, at - 1, below * entry(at as f64))];
        matrix(size, (1..size).flat_map(pair))
    };
    let ladder = |level: f64| (level * (size as f64 - level)).sqrt();
    let (zero, one, half) = (C64::ZERO, C64::ONE, C64::from(0.5));
    match name {
        "a" => neighbours([one, zero], &f64::sqrt),
        "adag" => neighbours([zero, one], &f64::sqrt),
        "n" => diagonal(&|level| level),
        "Jx" => neighbours([half, half], &ladder),
        "Jy" => neighbours([-C64::I * half, C64::I * half], &ladder),
        "Jz" => diagonal(&|level| (size - 1) as f64 / 2.0 - level),
        "Jp" => neighbours([one, zero], &ladder),
        "Jm" => neighbours([zero, one], &ladder),
        "ketbra" => matrix(size, [(level(arguments[0], size)?, level(arguments[1], size)?, one)]),
        "fock" => {
            let occupied = level(arguments[0], size)?;
            Tensor::real([size], (0..size).map(|at| f64::from(at == occupied)))
        }
        "coherent" => Tensor::new([size], coherent(arguments[0], size)),
        _ => {
            let mean = arguments[0];
            if mean.im != 0.0 || !(0.0..f64::INFINITY).contains(&mean.re) {
                return Err(Error::new(
                    ErrorKind::InvalidModel,
                    "the mean of a thermal state is a real number from 0 up",
                ));
            }
            let weight = |level: f64| (mean.re / (1.0 + mean.re)).powf(level);
            let total: f64 = (0..size).map(|level| weight(level as f64)).sum();
            diagonal(&|level| weight(level) / total)
        }
    }
}

/// How a built-in `tensor` changes when its only argument changes by `change`; `None` for those of whole numbers.
pub(super) fn slope_of_sized(name: &str, argument: C64, tensor: &Tensor, change: C64) -> Result<Option<Tensor>> {
    let size = tensor.shape()[0];
    let raised = |entries: &[C64], factor: &dyn Fn(f64) -> C64| -> Vec<C64> {
        (0..size)
            .map(|level| level.checked_sub(1).map_or(C64::ZERO, |below| factor(level as f64) * entries[below]))
            .collect()
    };
    match name {
        "coherent" => {
            let (state, grown) = (tensor.entries(), raised(tensor.entries(), &|level| change * level.sqrt()));
            let along: f64 = state.iter().zip(&grown).map(|(own, grown)| (own.conj() * grown).re).sum();
            Tensor::new([size], state.iter().zip(grown).map(|(own, grown)| grown - along * own).collect::<Vec<_>>())
                .map(Some)
        }
        "thermal" => {
            let weights = tensor.diagonals();
            let grown = raised(&weights, &|level| change * level / (1.0 + argument).powi(2));
            let total: C64 = grown.iter().sum();
            matrix(size, (0..size).map(|level| (level, level, grown[level] - total * weights[level]))).map(Some)
        }
        _ => Ok(None),
    }
}

fn matrix(size: usize, entries: impl IntoIterator<Item = (usize, usize, C64)>) -> Result<Tensor> {
    Tensor::sparse([size, size], entries.into_iter().filter(|entry| entry.2 != C64::ZERO))
}

fn level(number: C64, size: usize) -> Result<usize> {
    if number.im == 0.0 && number.re.fract() == 0.0 && (0.0..size as f64).contains(&number.re) {
        return Ok(number.re as usize);
    }
    Err(Error::new(ErrorKind::InvalidModel, format!("the levels are 0 to {}, not {}", size - 1, number.re)))
}

/// From the largest amplitude outward, so that nothing overflows.
fn coherent(alpha: C64, size: usize) -> Vec<C64> {
    let (radius, peak) = (alpha.norm(), (alpha.norm_sqr() as usize).min(size - 1));
    let mut sizes = vec![1.0; size];
    (peak + 1..size).for_each(|level| sizes[level] = sizes[level - 1] * radius / (level as f64).sqrt());
    (0..peak).rev().for_each(|level| sizes[level] = sizes[level + 1] * ((level + 1) as f64).sqrt() / radius);
    let norm = sizes.iter().map(|size| size * size).sum::<f64>().sqrt();
    // Powers of a real or imaginary unit stay exact, and so do the zeros that they make in a cat state.
    let unit = if radius == 0.0 { C64::ONE } else { alpha / radius };
    let phases = std::iter::successors(Some(C64::ONE), |phase| Some(phase * unit));
    sizes.into_iter().zip(phases).map(|(size, phase)| phase * (size / norm)).collect()
}
