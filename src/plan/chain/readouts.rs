//! What the question wants of the elements at a cut.

use rustc_hash::FxHashMap;

use super::allowance::Allowance;
use super::element::{Dyad, Element};
use super::relation::{Bits, Field, bits_of, mask_of, position_in};
use super::wiring::Reading;
use crate::plan::traces::{Stack, Traces};
use crate::program::{Readout, ReadoutTerm};
use crate::tensor::{C64, Tensor};

/// A reading of the wires' density matrix for each value of the open variables or, if there are parts, of their traces.
pub(super) struct Reader<'a> {
    pub reading: &'a Reading,
    parts: Vec<Part>,
}

/// A part of the [`Traces`], with the fields of each stack's wires.
struct Part {
    first_output: usize,
    count: usize,
    mask: Bits,
    stacks: Vec<(Vec<Field>, Tensor)>,
}

fn volume(fields: &[Field]) -> f64 {
    fields.iter().map(|field| field.size as f64).product()
}

impl Part {
    /// Calls `visit(output, column, entry)` for the non-zeros in one row of each of its observables.
    fn visit_row(&self, row: Bits, visit: &mut dyn FnMut(usize, Bits, C64)) {
        fn multiply(
            stacks: &[(Vec<Field>, Tensor)],
            at: usize,
            state: Bits,
            weight: C64,
            visit: &mut dyn FnMut(Bits, C64),
        ) {
            let Some(((fields, matrices), others)) = stacks.split_first() else { return visit(state, weight) };
            for (column, entry) in matrices.row(at * matrices.shape()[1] + position_in(fields, state)) {
                multiply(others, at, state & !mask_of(fields) | bits_of(fields, column), weight * entry, visit);
            }
        }
        for at in 0..self.count {
            multiply(&self.stacks, at, row, C64::ONE, &mut |column, entry| {
                visit(self.first_output + at, column, entry)
            });
        }
    }
}

impl<'a> Reader<'a> {
    pub fn new(reading: &'a Reading, traces: Option<&Traces>) -> Option<Self> {
        let mut parts: Vec<Part> = Vec::new();
        for part in traces.iter().flat_map(|traces| &traces.parts) {
            let with_fields = |Stack { wires, matrices }: &Stack| {
                Some((wires.iter().map(|&wire| reading.wires[wire]).collect::<Vec<_>>(), matrices.to_sparse().ok()?))
            };
            let stacks = part.iter().map(with_fields).collect::<Option<Vec<_>>>()?;
            let first_output = parts.last().map_or(0, |last| last.first_output + last.count);
            let mask = stacks.iter().fold(0, |mask, (fields, _)| mask | mask_of(fields));
            parts.push(Part { first_output, count: part[0].count(), mask, stacks });
        }
        Some(Self { reading, parts })
    }

    pub fn length(&self) -> f64 {
        match self.parts.last() {
            Some(last) => (last.first_output + last.count) as f64,
            None => volume(&self.reading.open) * volume(&self.reading.wires).powi(2),
        }
    }

    /// Calls `add(output, weight)` for each entry of the answer that a dyad adds to.
    fn weigh(&self, dyad: Dyad, mut add: impl FnMut(usize, C64)) {
        let (Reading { open, wires, .. }, differing) = (self.reading, dyad.ket ^ dyad.bra);
        for part in self.parts.iter().filter(|part| differing & !part.mask == 0) {
            part.visit_row(dyad.bra, &mut |output, column, entry| {
                if column == dyad.ket {
                    add(output, dyad.weight * entry);
                }
            });
        }
        if self.parts.is_empty() && differing & !mask_of(wires) == 0 {
            let ([row, column], size) =
                ([dyad.ket, dyad.bra].map(|state| position_in(wires, state)), volume(wires) as usize);
            add((position_in(open, dyad.ket) * size + row) * size + column, dyad.weight);
        }
    }

    /// Of one element in real coordinates: the outputs that it adds to, with weights that are not zero.
    pub fn weights(&self, element: Element) -> Vec<(usize, C64)> {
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
    pub fn visible(&self, allowance: &mut Allowance) -> Option<Vec<Element>> {
        let Reading { open, wires, traced, .. } = self.reading;
        let fields = [&open[..], traced, wires].concat();
        allowance.spend(volume(&fields) * if self.parts.is_empty() { volume(wires) } else { 1.0 })?;
        let mut elements = Vec::new();
        for ket in (0..volume(&fields) as usize).map(|position| bits_of(&fields, position)) {
            let before = elements.len();
            for part in &self.parts {
                part.visit_row(ket, &mut |_, bra, _| {
                    elements.extend([Element { ket, bra }, Element { ket: bra, bra: ket }])
                });
            }
            allowance.spend((elements.len() - before) as f64 / 2.0)?;
            if self.parts.is_empty() {
                let bras = (0..volume(wires) as usize).map(|position| ket & !mask_of(wires) | bits_of(wires, position));
                elements.extend(bras.map(|bra| Element { ket, bra }));
            }
        }
        elements.retain(|&element| !self.weights(element).is_empty());
        Some(elements)
    }

    pub fn of_real_coordinates(&self, elements: &[Element]) -> Readout {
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

    pub fn of_amplitudes(&self, elements: &[Element], allowance: &mut Allowance) -> Option<Readout> {
        let rest_of = |element: &Element| element.ket & !mask_of(&self.reading.wires);
        let mut terms = Vec::new();
        if !self.parts.is_empty() {
            let positions: FxHashMap<Bits, u32> = elements.iter().map(|element| element.ket).zip(0..).collect();
            for (partner, element) in (0..).zip(elements) {
                let before = terms.len();
                for part in &self.parts {
                    part.visit_row(element.ket, &mut |output, column, weight| {
                        terms.extend(positions.get(&column).map(|&entry| ReadoutTerm {
                            output,
                            entry,
                            partner,
                            weight,
                        }));
                    });
                }
                allowance.spend((terms.len() - before) as f64)?;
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
