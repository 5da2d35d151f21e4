//! What is measured of a row.

use crate::tensor::C64;

#[derive(Clone, Copy)]
pub(super) struct Measurement {
    pub seconds: f64,
    pub error: f64,
}

/// The largest difference relative to the largest wanted entry, or NaN if any entry is.
pub(super) fn relative_error(got: impl IntoIterator<Item = C64>, want: &[C64]) -> f64 {
    let largest = want.iter().map(|entry| entry.norm()).fold(0.0, f64::max);
    let differences = got.into_iter().zip(want).map(|(got, want)| (got - want).norm().abs());
    differences.max_by(f64::total_cmp).map_or(f64::NAN, |difference| difference / largest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wrong_or_missing_number_shows_in_the_error() {
        let want = [C64::new(4.0, 0.0), C64::ONE];
        assert_eq!(relative_error([want[0], C64::ZERO], &want), 0.25);
        assert!(relative_error([C64::new(f64::NAN, 0.0), C64::ONE], &want).is_nan());
        assert!(relative_error([], &want).is_nan());
    }
}
