//! Small recorded loops, as sweeps over a table with one matrix for each thing that a pass can see.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::{Cell, Machine};
use crate::backend::kernels::{Kernels, Sweep};
use crate::error::Result;
use crate::graph::{Seen, Site};
use crate::model::{RecordRow, Variable};
use crate::plan::{Passes, Routine, ValueId};
use crate::tensor::{C64, Tensor, Wide, rescale, stored};

/// The most symbols that are held at once.
const SYMBOLS_PER_SWEEP: usize = 1 << 20;

/// The matrices of all symbols. A symbol has one digit for each site: its value, or its size if that is unknown.
pub(super) struct Transitions {
    pub dimension: usize,
    pub matrices: Vec<C64>,
    pub exponents: Vec<i64>,
}

/// Vectors side by side, each with its largest entry near 1 and an exponent of its own.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(crate) struct Rows {
    #[serde(with = "stored::complexes")]
    pub entries: Vec<C64>,
    pub exponents: Vec<i64>,
}

/// Each site with the place value of its digit.
pub(super) fn digits(passes: &Passes) -> impl Iterator<Item = (&Site, usize)> + Clone {
    passes.sites.iter().scan(1, |place, site| Some((site, std::mem::replace(place, *place * (site.size + 1)))))
}

/// The value of `site` in `symbol`.
pub(super) fn known_value(symbol: usize, site: &Site, place: usize) -> Option<usize> {
    Some(symbol / place % (site.size + 1)).filter(|&digit| digit < site.size)
}

pub(super) fn dot(left: &[C64], right: &[C64]) -> C64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

impl Transitions {
    pub fn matrix(&self, symbol: usize) -> &[C64] {
        &self.matrices[symbol * self.dimension.pow(2)..][..self.dimension.pow(2)]
    }

    pub fn transposed(&self) -> Self {
        let size = self.dimension;
        let transpose =
            |matrix: &'_ [C64]| (0..size * size).map(|at| matrix[at % size * size + at / size]).collect::<Vec<_>>();
        Self {
            dimension: size,
            matrices: self.matrices.chunks(size * size).flat_map(transpose).collect(),
            exponents: self.exponents.clone(),
        }
    }
}

impl Rows {
    pub fn of(tensor: &Tensor, dimension: usize) -> Self {
        let mut rows = Self::default();
        tensor.entries().chunks(dimension).for_each(|row| rows.push(row, tensor.exponent()));
        rows
    }

    pub fn push(&mut self, row: &[C64], exponent: i64) {
        let start = self.entries.len();
        self.entries.extend(row);
        self.exponents.push(exponent.saturating_add(rescale(&mut self.entries[start..])));
    }

    pub fn to_tensor(&self) -> Tensor {
        let rows = self.entries.chunks(self.entries.len() / self.exponents.len()).zip(&self.exponents);
        Wide::to_tensor(
            &rows
                .flat_map(|(row, &exponent)| row.iter().map(move |&entry| Wide::new(entry, exponent)))
                .collect::<Vec<_>>(),
        )
    }
}

impl<K: Kernels> Machine<K> {
    pub(super) fn transitions(&mut self, passes: &Passes, matrix: &Routine) -> Result<Transitions> {
        const MATRICES_PER_DOWNLOAD: usize = 8;
        let area = matrix.result_length as usize;
        let mut table =
            Rows { entries: vec![C64::ZERO; passes.symbol_count() * area], exponents: vec![0; passes.symbol_count()] };
        let occurs = |&symbol: &usize| {
            digits(passes).all(|(site, place)| site.seen != Seen::Always || known_value(symbol, site, place).is_some())
        };
        for symbols in (0..passes.symbol_count()).filter(occurs).collect::<Vec<_>>().chunks(MATRICES_PER_DOWNLOAD) {
            let mut buffers = Vec::new();
            for &symbol in symbols {
                for (site, place) in digits(passes) {
                    self.registers[site.register] = Cell { variable: None, value: known_value(symbol, site, place) };
                }
                buffers.extend(self.in_one_piece(|machine| machine.call(matrix, []))?);
            }
            for (&symbol, tensor) in symbols.iter().zip(self.kernels.download(&buffers)?) {
                let entries = &mut table.entries[symbol * area..][..area];
                entries.copy_from_slice(tensor.entries());
                table.exponents[symbol] = tensor.exponent().saturating_add(rescale(entries));
            }
        }
        Ok(Transitions { dimension: area.isqrt(), matrices: table.entries, exponents: table.exponents })
    }

    pub(super) fn rows_of(&mut self, value: ValueId, dimension: usize) -> Result<Rows> {
        Ok(Rows::of(&self.download(self.value(value).clone())?, dimension))
    }

    /// Appends the symbols of one record's passes in `range`.
    pub(super) fn read_symbols(&self, passes: &Passes, row: usize, range: Range<usize>, symbols: &mut Vec<u32>) {
        let start = symbols.len();
        symbols.resize(start + range.len(), 0);
        for (site, place) in digits(passes) {
            let (first, place, unknown) = (site.variable(range.start), place as u32, site.size as u32);
            let symbols = symbols[start..].iter_mut();
            match self.inputs.observed.record(row, first.name) {
                // As unsigned numbers, negative values are past every alphabet.
                Some(RecordRow::Narrow(record)) if site.stride == 1 => {
                    symbols
                        .zip(&record[first.write..])
                        .for_each(|(symbol, &value)| *symbol += (value as u32).min(unknown) * place);
                }
                Some(RecordRow::Broad(record)) if site.stride == 1 => {
                    symbols
                        .zip(&record[first.write..])
                        .for_each(|(symbol, &value)| *symbol += (value as u32).min(unknown) * place);
                }
                _ => symbols.enumerate().for_each(|(pass, symbol)| {
                    let value =
                        self.inputs.observed.value(row, Variable { write: first.write + pass * site.stride, ..first });
                    *symbol += value.map_or(unknown, |value| value as u32) * place;
                }),
            }
        }
    }

    pub(super) fn sweep(
        &mut self,
        table: &Transitions,
        symbols: &[u32],
        rows: &mut Rows,
        history: Option<&mut Vec<C64>>,
    ) -> Result<()> {
        self.tick((symbols.len() * table.dimension.pow(2)) as f64);
        self.kernels.sweep(Sweep {
            dimension: table.dimension,
            matrices: &table.matrices,
            matrix_exponents: &table.exponents,
            symbols,
            states: &mut rows.entries,
            exponents: &mut rows.exponents,
            history: history.map(|history| {
                history.resize(symbols.len() * table.dimension, C64::ZERO);
                &mut history[..]
            }),
        })
    }

    pub(super) fn advance_fused(
        &mut self,
        passes: &Passes,
        reversed: bool,
        matrix: &Routine,
        start: ValueId,
    ) -> Result<K::Buffer> {
        let table = self.transitions(passes, matrix)?;
        let (passes_done, mut state) = self.take_up_sweep(|machine| machine.rows_of(start, table.dimension))?;
        let mut symbols = Vec::new();
        for done in stretches(passes_done..passes.count, SYMBOLS_PER_SWEEP / 16) {
            self.save_sweep_if_due(done.start, &state)?;
            symbols.clear();
            self.read_symbols(
                passes,
                self.row,
                if reversed { passes.count - done.end..passes.count - done.start } else { done },
                &mut symbols,
            );
            if reversed {
                symbols.reverse();
            }
            self.sweep(&table, &symbols, &mut state, None)?;
        }
        self.kernels.upload(&state.to_tensor())
    }

    /// Sets the total of each of `records`, which share their `start` and `effect`.
    pub(super) fn sweep_records(
        &mut self,
        passes: &Passes,
        matrix: &Routine,
        records: &[usize],
        start: &Tensor,
        effect: &Tensor,
    ) -> Result<()> {
        const RECORDS_PER_SWEEP: usize = 1 << 11;
        let table = self.transitions(passes, matrix)?;
        let [start, effect] = [start, effect].map(|end| Rows::of(end, table.dimension));
        let (mut symbols, batches) = (Vec::new(), records.chunks(RECORDS_PER_SWEEP).collect::<Vec<_>>());
        self.counted(batches.len(), |machine, batch| {
            let records = batches[batch];
            let copies = records.len();
            let (passes_done, mut states) = machine.take_up_sweep(|_| {
                Ok(Rows { entries: start.entries.repeat(copies), exponents: start.exponents.repeat(copies) })
            })?;
            for stretch in stretches(passes_done..passes.count, SYMBOLS_PER_SWEEP / records.len()) {
                machine.save_sweep_if_due(stretch.start, &states)?;
                symbols.clear();
                records.iter().for_each(|&row| machine.read_symbols(passes, row, stretch.clone(), &mut symbols));
                machine.sweep(&table, &symbols, &mut states, None)?;
            }
            for ((&row, state), exponent) in
                records.iter().zip(states.entries.chunks(table.dimension)).zip(states.exponents)
            {
                machine.report.totals[row] =
                    Wide::new(dot(&effect.entries, state), exponent.saturating_add(effect.exponents[0]));
            }
            Ok(())
        })
    }
}

/// `range` in consecutive parts of at most `length`.
pub(super) fn stretches(range: Range<usize>, length: usize) -> impl DoubleEndedIterator<Item = Range<usize>> {
    range.clone().step_by(length).map(move |start| start..range.end.min(start.saturating_add(length)))
}
