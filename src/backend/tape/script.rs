//! Spells records in letters: for each record and each position, which matrices to add up and with what weights.

use std::f64::consts::LN_2;
use std::ops::Range;

use rayon::prelude::*;
use rustc_hash::FxHashSet;

use super::branches::normal_weights;
use super::letters::{Key, Letters, Part, Spelling};
use super::mover::Mover;
use super::source::{Column, Source};
use crate::backend::kernels::Kernels;
use crate::backend::sweep::Terms;
use crate::error::Result;
use crate::model::RealRow;
use crate::program::currents::{Currents, MOST_CURRENTS, Panel};
use crate::program::tape::{Reading, ReadingKind, Tape, Visits, Writes};
use crate::tensor::{C64, stretches};

/// Fewer cells are not worth another thread.
pub(super) const SHARED_CELLS: usize = 8192;

/// So many values of a current get their weights side by side.
const LANES: usize = 8;

/// Each list is `[records, positions]`.
#[derive(Default)]
pub(super) struct Script {
    pub terms: Vec<Terms>,
    pub spellings: Vec<u32>,
    /// With `most_terms` for each cell.
    pub weights: Vec<f64>,
    pub most_terms: usize,
    /// For each record, of the factors that its letters and weights leave out.
    pub ln_factors: Vec<f64>,
    /// Whether each cell is one letter with the weight 1.
    pub is_plain: bool,
}

/// The cells of one record.
struct Line<'a> {
    terms: &'a mut [Terms],
    spellings: &'a mut [u32],
    weights: &'a mut [f64],
    ln_factor: &'a mut f64,
}

impl Script {
    /// Makes the letters that are missing.
    pub fn write<K: Kernels>(
        &mut self,
        letters: &mut Letters,
        mover: &mut Mover<K>,
        span: &Range<usize>,
        source: &Source<'_>,
    ) -> Result<()> {
        let tape = std::sync::Arc::clone(&mover.tape);
        let (visits, cells) = (tape.visits(span), source.records * span.len());
        let is_blended = |stage: usize| {
            tape.stages[stage].reading.as_ref().is_some_and(|reading| {
                !matches!(reading.kind, ReadingKind::Outcome(_))
                    || source.observed.weights.contains_key(&reading.sites[0].first.name)
            })
        };
        self.is_plain = !visits.iter().any(|visits| is_blended(visits.stage));
        self.terms.resize(cells, Terms::default());
        self.spellings.resize(cells, 0);
        self.most_terms = self.most_terms.clamp(1, if self.is_plain { 1 } else { usize::MAX });
        loop {
            self.weights.resize(cells * self.most_terms, 0.0);
            self.ln_factors.clear();
            self.ln_factors.resize(source.records, 0.0);
            let (length, most_terms) = (span.len(), self.most_terms);
            let lines = self
                .terms
                .chunks_mut(length)
                .zip(self.spellings.chunks_mut(length))
                .zip(self.weights.chunks_mut(length * most_terms))
                .zip(&mut self.ln_factors);
            let lines: Vec<Line<'_>> = lines
                .map(|(((terms, spellings), weights), ln_factor)| Line { terms, spellings, weights, ln_factor })
                .collect();
            let speller = Speller { tape: &tape, letters, source, most_terms };
            let spell = |(record, mut line): (usize, Line<'_>)| {
                let mut missing = Vec::new();
                visits.iter().for_each(|visits| speller.spell(record, visits, &mut line, &mut missing));
                missing
            };
            let missing: Vec<Key> = if cells < SHARED_CELLS {
                lines.into_iter().enumerate().flat_map(spell).collect()
            } else {
                lines.into_par_iter().enumerate().flat_map_iter(spell).collect()
            };
            if missing.is_empty() {
                return Ok(());
            }
            let mut seen = FxHashSet::default();
            for key in missing.into_iter().filter(|key| seen.insert(*key)) {
                let spelling = letters.ensure(mover, key)?;
                if is_blended(key.stage) {
                    self.most_terms = self.most_terms.max(letters.spellings[spelling].terms.count as usize);
                }
            }
        }
    }

    /// Of a plain script.
    pub fn symbols(&self) -> Vec<u32> {
        self.terms.iter().map(|terms| terms.first).collect()
    }

    /// Makes it the plain script of these letters or words.
    pub fn set_symbols(&mut self, symbols: &[u32]) {
        self.terms.clear();
        self.terms.extend(symbols.iter().map(|&first| Terms { first, count: 1 }));
        self.weights.clear();
        self.weights.resize(symbols.len(), 1.0);
        (self.most_terms, self.is_plain) = (1, true);
    }

    pub fn weights_of(&self, cell: usize) -> &[f64] {
        &self.weights[cell * self.most_terms..][..self.terms[cell].count as usize]
    }
}

struct Speller<'a> {
    tape: &'a Tape,
    letters: &'a Letters,
    source: &'a Source<'a>,
    most_terms: usize,
}

impl Speller<'_> {
    /// The two commonest kinds of stage have loops of their own.
    fn spell(&self, record: usize, visits: &Visits, line: &mut Line<'_>, missing: &mut Vec<Key>) {
        let stage = &self.tape.stages[visits.stage];
        let reading = stage
            .reading
            .as_ref()
            .filter(|reading| reading.sites.len() == 1 && visits.passes.len() >= LANES && !stage.is_driven());
        let common = reading.and_then(|reading| {
            let number = self.letters.number_of(&Key { stage: visits.stage, pass: 0, panel: reading.panel(&[0.0]) })?;
            Some((reading, number, self.source.column(record, reading.sites[0].first.name)))
        });
        let left = match common {
            Some((Reading { kind: ReadingKind::Outcome(_), sites }, number, Column::Whole(values)))
                if !self.source.observed.weights.contains_key(&sites[0].first.name) =>
            {
                return self.spell_outcomes(visits, number, |pass| values.value(sites[0].in_pass(pass).write), line);
            }
            Some((Reading { kind: ReadingKind::Currents(currents, _), sites }, number, Column::Real(values))) => {
                pulp::Arch::new().dispatch(WeakCurrent {
                    speller: self,
                    visits,
                    number,
                    currents,
                    values,
                    writes: sites[0],
                    line,
                })
            }
            _ => None,
        };
        match left {
            Some(left) => self.spell_any(record, visits.stage, left.into_iter(), line, missing),
            None => self.spell_any(record, visits.stage, visits.each(), line, missing),
        }
    }

    fn spell_outcomes(
        &self,
        visits: &Visits,
        number: usize,
        value_in: impl Fn(usize) -> Option<usize>,
        line: &mut Line<'_>,
    ) {
        let Spelling { terms, parts, .. } = &self.letters.spellings[number];
        for (pass, cell) in visits.each() {
            line.terms[cell] =
                Terms { first: terms.first + value_in(pass).map_or(terms.count, |value| value as u32), count: 1 };
            (line.spellings[cell], line.weights[cell * self.most_terms]) = (number as u32, 1.0);
        }
        *line.ln_factor += visits.passes.len() as f64 * parts[0].exponent as f64 * LN_2;
    }

    /// For some passes, each with its cell. A key is missing if it has no letters yet, or more than a cell has room for.
    fn spell_any(
        &self,
        record: usize,
        number_of_stage: usize,
        cells: impl Iterator<Item = (usize, usize)>,
        line: &mut Line<'_>,
        missing: &mut Vec<Key>,
    ) {
        let stage = &self.tape.stages[number_of_stage];
        let (is_driven, reading) = (stage.is_driven(), stage.reading.as_ref());
        let (sites, currents) =
            (reading.map_or(&[][..], |reading| &reading.sites), reading.and_then(Reading::currents));
        let (mut columns, mut values) = ([Column::Unknown; MOST_CURRENTS], [f64::NAN; MOST_CURRENTS]);
        columns.iter_mut().zip(sites).for_each(|(column, site)| *column = self.source.column(record, site.first.name));
        let has_weights = sites.first().is_some_and(|site| self.source.observed.weights.contains_key(&site.first.name));
        let (values, mut latest, mut ln_factor) = (&mut values[..sites.len()], None, 0.0);
        for (pass, cell) in cells {
            for ((value, column), site) in values.iter_mut().zip(&columns).zip(sites) {
                *value = column.at(site.in_pass(pass).write);
            }
            let panel = currents.map_or(Panel::default(), |currents| currents.panel_of(values));
            let key = Key { stage: number_of_stage, pass: if is_driven { pass } else { 0 }, panel };
            if latest.is_none_or(|(known, _)| known != key) {
                latest = Some((key, self.letters.number_of(&key)));
            }
            let Some(number) = latest.and_then(|latest| latest.1) else {
                missing.extend(Some(key).filter(|key| missing.last() != Some(key)));
                continue;
            };
            let Spelling { terms, parts, .. } = &self.letters.spellings[number];
            let (room, count) = (&mut line.weights[cell * self.most_terms..][..self.most_terms], terms.count as usize);
            (line.spellings[cell], line.terms[cell]) = (number as u32, *terms);
            let kind = reading.map(|reading| &reading.kind);
            if matches!(kind, None | Some(ReadingKind::Outcome(_))) && !has_weights {
                let letter = values.first().map_or(0, |&value| if value.is_nan() { terms.count } else { value as u32 });
                (line.terms[cell], room[0]) = (Terms { first: terms.first + letter, count: 1 }, 1.0);
                ln_factor += parts[0].exponent as f64 * LN_2;
                continue;
            }
            let Some(weights) = room.get_mut(..count) else {
                missing.extend(Some(key).filter(|key| missing.last() != Some(key)));
                continue;
            };
            ln_factor += parts[0].exponent as f64 * LN_2
                + match kind {
                    Some(ReadingKind::Normal { means, sigmas, .. }) => {
                        normal_weights(means, sigmas, values[0], weights)
                    }
                    Some(ReadingKind::Currents(..)) => weights_of_currents(parts, values, weights),
                    _ => soft_weights(
                        self.source.weights(sites[0].in_pass(pass), count).unwrap_or_default(),
                        values[0],
                        weights,
                    ),
                };
        }
        *line.ln_factor += ln_factor;
    }
}

/// The visits of one record to a stage with one current, whose letters for the middle panel have this number.
struct WeakCurrent<'a, 'l> {
    speller: &'a Speller<'a>,
    visits: &'a Visits,
    number: usize,
    currents: &'a Currents,
    values: RealRow<'a>,
    writes: Writes,
    line: &'a mut Line<'l>,
}

impl pulp::WithSimd for WeakCurrent<'_, '_> {
    type Output = Option<Vec<(usize, usize)>>;

    /// Spells the values of that panel, several side by side. Returns the other passes with their cells, or `None` if it has
    /// spelt nothing.
    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) -> Self::Output {
        let Self { speller, visits, number, currents, values: record, writes, line } = self;
        let Spelling { terms, parts, .. } = &speller.letters.spellings[number];
        let count = Some(terms.count as usize).filter(|&count| count <= speller.most_terms && !currents.is_strong())?;
        let expansion = &parts[0].expanded.as_ref()?.expansion;
        let Line { terms: cells, spellings, weights: rooms, .. } = line;
        let (cells, spellings, rooms, most_terms) = (&mut **cells, &mut **spellings, &mut **rooms, speller.most_terms);
        let (reach, ln_of_letters) = (currents.reach_of_the_middle(), parts[0].exponent as f64 * LN_2);
        let (mut weights, mut left, mut ln_factor) = (vec![[0.0; LANES]; count], Vec::new(), 0.0);
        for passes in stretches(visits.passes.clone(), LANES) {
            let mut values = [0.0; LANES];
            values
                .iter_mut()
                .zip(passes.clone())
                .for_each(|(value, pass)| *value = record.at(writes.in_pass(pass).write));
            let lns = expansion.weak_weights(values, &mut weights)?;
            for (lane, pass) in (0..LANES).zip(passes) {
                let cell = visits.offset + (pass - visits.passes.start) * visits.stride;
                if values[lane].abs() <= reach {
                    let room = &mut rooms[cell * most_terms..][..count];
                    room.iter_mut().zip(&weights).for_each(|(weight, lanes)| *weight = lanes[lane]);
                    (spellings[cell], cells[cell]) = (number as u32, *terms);
                    ln_factor += ln_of_letters + lns[lane];
                } else {
                    left.push((pass, cell));
                }
            }
        }
        *line.ln_factor += ln_factor;
        Some(left)
    }
}

/// Each of these returns the logarithm of a factor that it leaves out, in units of the first part's letters.
fn soft_weights(soft: &[f64], known: f64, weights: &mut [f64]) -> f64 {
    for (value, (weight, &soft)) in weights.iter_mut().zip(soft).enumerate() {
        *weight = if known.is_nan() || known as usize == value { soft } else { 0.0 };
    }
    let largest = weights.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
    weights.iter_mut().for_each(|weight| *weight /= largest);
    largest.ln()
}

#[inline]
fn weights_of_currents(parts: &[Part], values: &[f64], weights: &mut [f64]) -> f64 {
    let weak =
        parts[0].expanded.as_ref().and_then(|own| own.expansion.weak_weights([values[0]], weights.as_chunks_mut().0));
    if let Some([ln]) = weak {
        return ln;
    }
    let (each, ln) = weights_of_parts(parts, values);
    let all = parts.iter().zip(&each).flat_map(|(part, (own, factor))| {
        let of_branch = move |weight: &C64| {
            [factor * weight.re, -factor * weight.im].into_iter().take(1 + usize::from(part.is_complex))
        };
        own.iter().take(part.branches).flat_map(of_branch)
    });
    weights.iter_mut().zip(all).for_each(|(weight, own)| *weight = own);
    ln
}

/// The weights of each part's branches, with a factor for the part; and the logarithm of what all leave out.
pub(super) fn weights_of_parts(parts: &[Part], values: &[f64]) -> (Vec<(Vec<C64>, f64)>, f64) {
    let of_part = |part: &Part| {
        let (weights, ln) = part.expanded.as_ref().expect("currents are expanded").expansion.weights(values);
        (weights, ln + (part.exponent - parts[0].exponent) as f64 * LN_2)
    };
    let mut each: Vec<(Vec<C64>, f64)> = parts.iter().map(of_part).collect();
    let largest = each.iter().map(|own| own.1).fold(f64::MIN, f64::max);
    each.iter_mut().for_each(|own| own.1 = (own.1 - largest).exp());
    (each, largest)
}
