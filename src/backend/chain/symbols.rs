//! From the evidence to the symbols of a link's passes.

use std::ops::Range;

use crate::backend::inputs::Inputs;
use crate::model::RecordRow;
use crate::program::{Digit, Link, Segment};

/// Sets `symbols` to those of one record in these passes.
pub(super) fn read_symbols(link: &Link, inputs: &Inputs, record: usize, passes: Range<usize>, symbols: &mut Vec<u32>) {
    symbols.clear();
    symbols.resize(passes.len(), 0);
    for (digit, place) in link.places() {
        let first = digit.variable(passes.start);
        let is_plain =
            digit.stride == 1 && digit.divisor == 1 && digit.size == digit.alphabet && inputs.assumed.is_empty();
        match inputs.observed.record(record, first.name).filter(|_| is_plain) {
            Some(RecordRow::Narrow(values)) => add_whole_values(&values[first.write..], digit, place, symbols),
            Some(RecordRow::Broad(values)) => add_whole_values(&values[first.write..], digit, place, symbols),
            None => {
                for (symbol, pass) in symbols.iter_mut().zip(passes.clone()) {
                    let value = inputs.value(record, digit.variable(pass));
                    *symbol += (value.map_or(digit.size, |value| value / digit.divisor % digit.size) * place) as u32;
                }
            }
        }
    }
}

fn add_whole_values<V: Copy + Into<i32>>(values: &[V], digit: &Digit, place: usize, symbols: &mut [u32]) {
    let (place, unknown) = (place as u32, digit.size as u32);
    pulp::Arch::new().dispatch(
        #[inline(always)]
        || {
            for (symbol, &value) in symbols.iter_mut().zip(values) {
                // As unsigned numbers, negative values are past every alphabet.
                *symbol += (value.into() as u32).min(unknown) * place;
            }
        },
    );
}

/// The part of `passes` that a record has: all of them, unless it is padded.
pub(super) fn passes_before_padding(
    segment: &Segment,
    inputs: &Inputs,
    record: usize,
    passes: Range<usize>,
) -> Range<usize> {
    let Some(digit) = segment.digits().find(|digit| digit.stride > 0).filter(|_| segment.padded) else { return passes };
    let (mut known, mut unknown) = (passes.start, passes.end);
    while known < unknown {
        let middle = known.midpoint(unknown);
        if inputs.value(record, digit.variable(middle)).is_some() {
            known = middle + 1;
        } else {
            unknown = middle;
        }
    }
    passes.start..known
}
