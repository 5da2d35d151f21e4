//! From a chain's vector to the array that the question wants.

use crate::backend::sweep::States;
use crate::program::{Coordinates, Readout, ReadoutTerm};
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
        add_up(&readout.terms, array, |term| term.weight * entries[term.entry as usize]);
        return exponent;
    }
    let amplitudes: &[C64] = bytemuck::cast_slice(&entries);
    add_up(&readout.terms, array, |term| {
        term.weight * (amplitudes[term.entry as usize] * amplitudes[term.partner as usize].conj())
    });
    exponent.saturating_mul(2)
}

/// Neighbours mostly have one output, whose sum then stays in registers.
fn add_up(terms: &[ReadoutTerm], array: &mut [C64], value: impl Fn(&ReadoutTerm) -> C64) {
    let Some(first) = terms.first() else { return };
    let (mut output, mut sum) = (first.output, C64::ZERO);
    for term in terms {
        if term.output != output {
            array[std::mem::replace(&mut output, term.output)] += std::mem::take(&mut sum);
        }
        sum += value(term);
    }
    array[output] += sum;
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
