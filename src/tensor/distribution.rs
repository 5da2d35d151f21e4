//! From complex weights to probabilities, and from probabilities to a draw.

use super::C64;

/// Writes the positive real parts of `weights`, scaled to sum to 1, or zeros if there are none. Returns the share of
/// the weight that this leaves out: only rounding, unless the graph has negative or complex factors.
pub(crate) fn normalize(weights: &[C64], probabilities: &mut [f64]) -> f64 {
    let kept: f64 = weights.iter().map(|weight| weight.re.max(0.0)).sum();
    let lost: f64 = weights.iter().map(|weight| weight.im.abs() - weight.re.min(0.0)).sum();
    for (probability, weight) in probabilities.iter_mut().zip(weights) {
        *probability = if weight.re > 0.0 { weight.re / kept } else { 0.0 };
    }
    if lost > 0.0 { lost / (kept + lost) } else { 0.0 }
}

/// The value on which `uniform`, in [0, 1), falls. It is never one of probability 0, unless all are.
pub(crate) fn choose(probabilities: &[f64], uniform: f64) -> usize {
    let (mut chosen, mut below) = (0, 0.0);
    for (value, &probability) in probabilities.iter().enumerate().filter(|(_, probability)| **probability > 0.0) {
        (chosen, below) = (value, below + probability);
        if uniform < below {
            break;
        }
    }
    chosen
}
