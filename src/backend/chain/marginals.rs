//! The distribution of each unknown value in one stretch, given all the evidence.

use super::carrier::{Carrier, Host, Stretch};
use super::dictionary::Dictionary;
use super::symbols::read_symbols;
use super::trials::at_one_scale;
use crate::backend::outputs::PerWrite;
use crate::backend::sweep::{Effects, SKIP, Scaled, States, Sweep, Trial, Weighing};
use crate::error::Result;
use crate::program::{Digit, Role};

/// A probed digit, with its link and its place value there.
#[derive(Clone, Copy)]
struct Probe {
    link: usize,
    digit: Digit,
    place: usize,
}

/// Its arrays serve one stretch after another.
pub(super) struct Smoother {
    /// For each link, `[records, passes]`.
    symbols: Vec<Vec<u32>>,
    /// For each record, the matrices of its steps.
    rows: Vec<Vec<u32>>,
    /// `[records, passes]`: the first step of each pass that has an unknown value.
    step_of_pass: Vec<u32>,
    trials: Vec<Trial>,
    weights: Vec<Scaled>,
    on_the_host: Histories,
}

struct Histories {
    before: States,
    after: States,
    tried: States,
}

impl Smoother {
    pub fn like(states: &States) -> Self {
        let [before, after, tried] = std::array::from_fn(|_| states.empty_like());
        Self {
            symbols: Vec::new(),
            rows: Vec::new(),
            step_of_pass: Vec::new(),
            trials: Vec::new(),
            weights: Vec::new(),
            on_the_host: Histories { before, after, tried },
        }
    }

    /// Takes `states` through a stretch, after which `effects` stand.
    pub fn report(
        &mut self,
        carrier: &mut Carrier<'_>,
        stretch: &Stretch,
        states: &mut States,
        mut effects: States,
    ) -> Result<()> {
        let (segment, passes) = (carrier.segment(stretch.segment), stretch.passes.len());
        let probes_of = |link: usize| {
            let probed = segment.links[link].places().filter(|(digit, _)| digit.role == Role::Probed);
            probed.map(move |(&digit, place)| Probe { link, digit, place })
        };
        let probes: Vec<Probe> = (0..segment.links.len()).flat_map(probes_of).collect();
        states.set_width(segment.width);
        effects.set_width(segment.width);
        self.read_symbols(carrier, stretch);
        let word_length = carrier.word_length(stretch.segment);
        let dictionary = &mut carrier.dictionaries[stretch.segment];
        let steps = self.spell(dictionary, &probes, passes, word_length);
        self.list_trials(dictionary, &probes, passes, steps);

        let [matrices, transposes] = dictionary.both_directions();
        let effects = Effects { transposes, symbols: &self.rows.concat(), steps, last: &effects };
        self.weights.clear();
        let mut weighing = Weighing { matrices, states, effects, trials: &self.trials, weights: &mut self.weights };
        if !carrier.host.weigh(&mut weighing)? {
            self.on_the_host.weigh(carrier.host, weighing)?;
        }
        self.add_to_reports(carrier, &probes, passes);
        Ok(())
    }

    fn read_symbols(&mut self, carrier: &Carrier<'_>, stretch: &Stretch) {
        let (links, mut of_record) = (&carrier.segment(stretch.segment).links, Vec::new());
        self.symbols.resize(links.len(), Vec::new());
        for (link, symbols) in links.iter().zip(&mut self.symbols) {
            symbols.clear();
            for &record in carrier.records {
                read_symbols(link, carrier.inputs, record, stretch.passes.clone(), &mut of_record);
                symbols.extend(&of_record);
            }
        }
    }

    /// A pass with an unknown value has steps of its own. Those between two such go by words. Returns the length of
    /// the rows.
    fn spell(&mut self, dictionary: &mut Dictionary, probes: &[Probe], passes: usize, word_length: usize) -> usize {
        let Self { symbols, rows, step_of_pass, .. } = self;
        let is_known =
            |at: usize| probes.iter().all(|probe| probe.digit.value_in(symbols[probe.link][at], probe.place).is_some());
        rows.resize(symbols[0].len() / passes, Vec::new());
        step_of_pass.resize(symbols[0].len(), 0);
        for (record, row) in rows.iter_mut().enumerate() {
            row.clear();
            let (mut at, end) = (record * passes, (record + 1) * passes);
            while at < end {
                let known = (at..end.min(at + word_length)).take_while(|&at| word_length > 1 && is_known(at)).count();
                if known > 0 {
                    row.push(dictionary.word(&symbols[0][at..at + known]));
                } else {
                    step_of_pass[at] = row.len() as u32;
                    row.extend(symbols.iter().enumerate().map(|(link, symbols)| dictionary.letter(link, symbols[at])));
                }
                at += known.max(1);
            }
        }
        let steps = rows.iter().map(Vec::len).max().unwrap_or(0);
        rows.iter_mut().for_each(|row| row.resize(steps, SKIP));
        steps
    }

    /// By probe, record, pass and value.
    fn list_trials(&mut self, dictionary: &mut Dictionary, probes: &[Probe], passes: usize, steps: usize) {
        self.trials.clear();
        for &Probe { link, digit, place } in probes {
            let symbols = self.symbols[link].iter().enumerate();
            for (at, &symbol) in symbols.filter(|&(_, &symbol)| digit.value_in(symbol, place).is_none()) {
                let cell = at / passes * steps + self.step_of_pass[at] as usize + link;
                let letters =
                    (0..digit.size).map(|value| dictionary.letter(link, digit.filled_in(symbol, place, value)));
                self.trials.extend(letters.map(|letter| Trial { cell, letter }));
            }
        }
    }

    fn add_to_reports(&self, carrier: &mut Carrier<'_>, probes: &[Probe], passes: usize) {
        let (mut unreported, mut weights) = (self.weights.iter().copied(), Vec::new());
        for &Probe { link, digit, place } in probes {
            for (&record, symbols) in carrier.records.iter().zip(self.symbols[link].chunks(passes)) {
                let report = carrier.host.outputs().report(record);
                let list = report.marginals.entry(digit.register);
                let list = list.or_insert_with(|| PerWrite::new(digit.first, digit.stride, digit.size));
                for &symbol in symbols {
                    let known = digit.value_in(symbol, place);
                    if known.is_none() {
                        at_one_scale(unreported.by_ref().take(digit.size), &mut weights);
                    }
                    report.irregularity = report.irregularity.max(list.push_marginal(known, &weights));
                }
            }
        }
    }
}

impl Histories {
    fn weigh(&mut self, host: &mut dyn Host, weighing: Weighing<'_>) -> Result<()> {
        let (Weighing { matrices, states, effects, trials, weights }, Self { before, after, tried }) = (weighing, self);
        [&mut *before, after, tried].into_iter().for_each(|history| history.reuse_for(states.width));
        let (symbols, last) = (&effects.symbols_backward(), &mut effects.last.clone());
        host.sweep(Sweep { matrices: effects.transposes, symbols, states: last, history: Some(after) }, f64::INFINITY)?;
        host.sweep(Sweep { matrices, symbols: effects.symbols, states, history: Some(before) }, f64::INFINITY)?;
        let Some(first) = trials.first() else { return Ok(()) };

        tried.resize(0);
        trials.iter().for_each(|trial| tried.push_from(before, trial.cell));
        let letters: Vec<u32> = trials.iter().map(|trial| trial.letter).collect();
        let time = letters.len() as f64 * matrices[first.letter as usize].step_time(1.0);
        host.sweep(Sweep { matrices, symbols: &letters, states: tried, history: None }, time)?;
        weights.extend(trials.iter().enumerate().map(|(at, trial)| {
            let step = trial.cell % effects.steps;
            tried.dot(at, after, trial.cell - step + effects.steps - 1 - step)
        }));
        Ok(())
    }
}
