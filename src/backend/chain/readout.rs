//! From a chain's vector to the array that the question wants.

use crate::backend::sweep::States;
use crate::program::{Coordinates, Readout};
use crate::tensor::{C64, Tensor};

/// Sets `array` to the readout of one vector, and returns the power of two that multiplies it.
pub(super) fn read_into(
    readout: &Readout,
    coordinates: Coordinates,
    states: &States,
    vector: usize,
    array: &mut Vec<C64>,
) -> i64 {
    let (entries, exponent) = states.at_one_scale(vector);
    array.clear();
    array.resize(readout.length, C64::ZERO);
    if coordinates == Coordinates::Real {
        readout.terms.iter().for_each(|term| array[term.output] += term.weight * entries[term.entry as usize]);
        return exponent;
    }
    let amplitudes: &[C64] = bytemuck::cast_slice(&entries);
    for term in &readout.terms {
        array[term.output] +=
            term.weight * (amplitudes[term.entry as usize] * amplitudes[term.partner as usize].conj());
    }
    exponent.saturating_mul(2)
}

pub(crate) fn read_out(readout: &Readout, coordinates: Coordinates, states: &States, vector: usize) -> Tensor {
    let mut array = Vec::new();
    let exponent = read_into(readout, coordinates, states, vector, &mut array);
    Tensor::from_parts([array.len()], array).with_exponent(exponent)
}

/// A readout of one number from real coordinates, as the vector to take the dot product with.
pub(crate) fn effect_of(readout: &Readout, width: usize, exponent_per_entry: bool) -> States {
    let mut weights = vec![0.0; width];
    readout.terms.iter().for_each(|term| weights[term.entry as usize] += term.weight.re);
    let mut effect = States::new(width, exponent_per_entry);
    effect.push(&weights, 0);
    effect
}
