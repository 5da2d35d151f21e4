//! What the question wants of the elements at a cut.

use rustc_hash::FxHashMap;

use super::allowance::Allowance;
use super::element::{Dyad, Element};
use super::relation::{Bits, Field, bits_of, mask_of, position_in};
use super::wiring::Reading;
use crate::program::{Readout, ReadoutTerm};
use crate::tensor::{C64, Tensor};

/// A reading of the wires' density matrix for each value of the open variables or, with a sparse `[count · M, M]`
/// stack of observables, of their traces.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    pub reading: &'a Reading,
    pub observables: Option<&'a Tensor>,
}

fn volume(fields: &[Field]) -> f64 {
    fields.iter().map(|field| field.size as f64).product()
}

impl Reader<'_> {
    /// M.
    fn dimension(self) -> usize {
        volume(&self.reading.wires) as usize
    }

    pub fn length(self) -> f64 {
        match self.observables {
            Some(stack) => (stack.shape()[0] / self.dimension()) as f64,
            None => volume(&self.reading.open) * volume(&self.reading.wires).powi(2),
        }
    }

    /// Calls `add(output, weight)` for each entry of the answer that a dyad adds to.
    fn weigh(self, dyad: Dyad, mut add: impl FnMut(usize, C64)) {
        let (Reading { open, wires, .. }, size) = (self.reading, self.dimension());
        if (dyad.ket ^ dyad.bra) & !mask_of(wires) != 0 {
            return;
        }
        let [row, column] = [dyad.ket, dyad.bra].map(|state| position_in(wires, state));
        let Some(stack) = self.observables else {
            return add((position_in(open, dyad.ket) * size + row) * size + column, dyad.weight);
        };
        for output in 0..stack.shape()[0] / size {
            let entries = stack.row(output * size + column).filter(|entry| entry.0 == row);
            entries.for_each(|(_, entry)| add(output, dyad.weight * entry));
        }
    }

    /// Of one element in real coordinates: the outputs that it adds to, with weights that are not zero.
    pub fn weights(self, element: Element) -> Vec<(usize, C64)> {
        let mut weights: Vec<(usize, C64)> = Vec::new();
        for dyad in [element.half(), element.half().adjoint()] {
            self.weigh(dyad, |output, weight| match weights.iter_mut().find(|known| known.0 == output) {
                Some(known) => known.1 += weight,
                None => weights.push((output, weight)),
            });
        }
        weights.retain(|weight| weight.1 != C64::ZERO);
        weights
    }

    /// Every element in real coordinates that adds to the answer.
    pub fn visible(self, allowance: &mut Allowance) -> Option<Vec<Element>> {
        let (wires, size) = (&self.reading.wires, self.dimension());
        let diagonal = [&self.reading.open[..], &self.reading.traced].concat();
        let pair_count = self.observables.map_or(volume(wires).powi(2), |stack| stack.entries().len() as f64);
        allowance.spend(pair_count * volume(&diagonal))?;
        let pairs: Vec<(usize, usize)> = match self.observables {
            Some(stack) => {
                stack.stored().flat_map(|(row, column, _)| [(row % size, column), (column, row % size)]).collect()
            }
            None => (0..size * size).map(|at| (at / size, at % size)).collect(),
        };
        let elements = (0..volume(&diagonal) as usize).map(|position| bits_of(&diagonal, position)).flat_map(|rest| {
            pairs.iter().map(move |&(row, column)| Element {
                ket: rest | bits_of(wires, row),
                bra: rest | bits_of(wires, column),
            })
        });
        Some(elements.filter(|&element| !self.weights(element).is_empty()).collect())
    }

    pub fn of_real_coordinates(self, elements: &[Element]) -> Readout {
        let terms = (0..).zip(elements).flat_map(|(entry, &element)| {
            self.weights(element).into_iter().map(move |(output, weight)| ReadoutTerm {
                output,
                entry,
                partner: 0,
                weight,
            })
        });
        Readout { length: self.length() as usize, terms: terms.collect() }
    }

    pub fn of_amplitudes(self, elements: &[Element], allowance: &mut Allowance) -> Option<Readout> {
        let (wires, size) = (&self.reading.wires, self.dimension());
        let rest_of = |element: &Element| element.ket & !mask_of(wires);
        let mut terms = Vec::new();
        if let Some(stack) = self.observables {
            let positions: FxHashMap<Bits, u32> = elements.iter().map(|element| element.ket).zip(0..).collect();
            for (partner, element) in (0..).zip(elements) {
                for output in 0..stack.shape()[0] / size {
                    let row = stack.row(output * size + position_in(wires, element.ket));
                    allowance.spend(row.clone().count() as f64)?;
                    terms.extend(row.filter_map(|(column, weight)| {
                        let entry = *positions.get(&(rest_of(element) | bits_of(wires, column)))?;
                        Some(ReadoutTerm { output, entry, partner, weight })
                    }));
                }
            }
        } else {
            let mut by_rest: Vec<(u32, &Element)> = (0..).zip(elements).collect();
            by_rest.sort_by_key(|(_, element)| rest_of(element));
            for alike in by_rest.chunk_by(|a, b| rest_of(a.1) == rest_of(b.1)) {
                allowance.spend((alike.len() as f64).powi(2))?;
                for (&(entry, ket), &(partner, bra)) in
                    alike.iter().flat_map(|ket| alike.iter().map(move |bra| (ket, bra)))
                {
                    let dyad = Dyad { ket: ket.ket, bra: bra.ket, weight: C64::ONE };
                    self.weigh(dyad, |output, weight| terms.push(ReadoutTerm { output, entry, partner, weight }));
                }
            }
        }
        Some(Readout { length: self.length() as usize, terms })
    }
}
