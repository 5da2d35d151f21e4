//! Takes batches of records along a tape, and back if need be.

use std::collections::BTreeSet;
use std::f64::consts::{LN_10, LOG10_2};
use std::ops::Range;
use std::sync::Arc;

use super::carrier::{Carried, Carrier, Found, Harvest};
use super::sampling::{Draws, Sampler, Shots};
use super::source::Source;
use crate::backend::kernels::{SmallEntries, Underflow};
use crate::backend::machine::Controls;
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Observed;
use crate::model::{NameId, Variable};
use crate::program::tape::{Cut, Tape};
use crate::tensor::stored::Stored;
use crate::tensor::{C64, Tensor, Wide, stretches};

/// Every run gives the probability of each record, and its final array.
#[derive(Clone, Debug)]
pub(crate) enum Wanted {
    /// Each look, given the evidence up to there.
    Filtered,
    /// Each look and the marginals of these names, given all evidence.
    Smoothed(BTreeSet<NameId>),
    /// The slopes of the logarithm of the whole batch's probability.
    SlopesOfEvidence,
    /// Those of the first observable at the only look, for one record.
    SlopesOfObservable,
    /// Those of one entry of the final array, divided by its total, for one record.
    SlopesOfEntry(usize),
}

/// What the user should hear of.
#[derive(Clone, Copy, Default)]
pub(crate) struct Remarks {
    pub solved_on_the_host: bool,
    pub has_lost_digits: bool,
}

/// A tape on a backend.
pub(crate) trait TapeSession: Send {
    /// For these rows of the evidence. Slopes are added to `gradient`.
    fn run(
        &mut self,
        observed: &Observed,
        rows: Range<usize>,
        wanted: &Wanted,
        gradient: &mut [f64],
    ) -> Result<Vec<Found>>;

    fn sample(&mut self, observed: &Observed, shots: &Shots<'_>) -> Result<Draws>;

    /// Goes on to the next look of a tape that is followed. Returns `false`, and stays where it was, if these values have
    /// probability 0.
    fn follow(&mut self, values: &(dyn Fn(Variable) -> f64 + Sync)) -> Result<bool>;

    /// The state at the latest look at any scale, and log₁₀ of the probability of all values so far.
    fn followed_state(&mut self) -> Result<(Tensor, f64)>;

    fn remarks(&mut self) -> Remarks;
}

pub(super) struct Runner<C: Carrier> {
    carrier: C,
    tape: Arc<Tape>,
    /// In entries.
    room: f64,
    controls: Controls,
    /// Of a tape that is followed: the next position, and the state before it.
    followed: Option<(usize, Carried<C::Vectors>)>,
}

/// One batch on its way.
struct Trip<'a, V> {
    source: Source<'a>,
    wanted: &'a Wanted,
    harvest: Harvest<'a>,
    /// Those after the positions that are still to be gone back through, once the end has been reached.
    effects: Option<V>,
    /// Receives the effect after each position, last first.
    kept: Option<&'a mut Vec<V>>,
    /// The share of all work that comes before this batch, and its own.
    progress: [f64; 2],
}

impl<C: Carrier> Runner<C> {
    pub fn new(carrier: C, tape: Arc<Tape>, room: f64, controls: Controls) -> Self {
        Self { carrier, tape, room, controls, followed: None }
    }

    fn start(&mut self, records: usize) -> Result<Carried<C::Vectors>> {
        Ok(Carried { vectors: self.carrier.start(records)?, ln_factors: vec![0.0; records] })
    }

    /// `done` is a share of the trip.
    fn report(&self, trip: &Trip<'_, C::Vectors>, done: f64) -> Result<()> {
        self.controls.progress.iter().for_each(|report| report(trip.progress[0] + done * trip.progress[1]));
        self.controls.ensure_not_cancelled()
    }

    /// Leaves the trail of each stretch in `trails`, if that is given.
    fn go(
        &mut self,
        span: Range<usize>,
        states: &mut Carried<C::Vectors>,
        trip: &mut Trip<'_, C::Vectors>,
        mut trails: Option<&mut Vec<(Range<usize>, C::Trail)>>,
    ) -> Result<()> {
        let looks = matches!(trip.wanted, Wanted::Filtered | Wanted::SlopesOfObservable);
        let mut position = span.start;
        while position < span.end {
            let length = if trip.kept.is_some() { 1 } else { self.carrier.stretch(trip.source.records) };
            let stretch = position..span.end.min(position + length);
            position = stretch.end;
            let trail = self.carrier.forward(
                stretch.clone(),
                &trip.source,
                states,
                looks.then_some(&mut *trip.harvest.found),
                trails.is_some(),
            )?;
            trails.iter_mut().zip(trail).for_each(|(trails, trail)| trails.push((stretch.clone(), trail)));
            let share = position as f64 / self.tape.len() as f64;
            match (trip.wanted, &trip.effects) {
                (Wanted::Filtered, _) => self.report(trip, share)?,
                (_, None) => self.report(trip, 0.25 * share)?,
                _ => self.controls.ensure_not_cancelled()?,
            }
        }
        Ok(())
    }

    /// Keeps all trails if they fit in `room`. Otherwise it keeps some states, and goes through each part again.
    fn there_and_back(
        &mut self,
        span: Range<usize>,
        mut states: Carried<C::Vectors>,
        trip: &mut Trip<'_, C::Vectors>,
        room: f64,
    ) -> Result<()> {
        let (visits, records) = (self.tape.visits(&span), trip.source.records as f64);
        let needed =
            records * visits.iter().map(|own| own.passes.len() as f64 * self.tape.stages[own.stage].trail).sum::<f64>();
        if needed > room && span.len() > 1 {
            let longest = visits.iter().map(|own| self.tape.stages[own.stage].before.length).max().unwrap_or(1);
            let each = records * self.tape.matrix_width.unwrap_or(longest) as f64;
            let count = (2.0 * needed / room.max(each)).ceil().min(0.5 * room / each).max(2.0) as usize;
            let mut parts = Vec::new();
            for part in stretches(span.clone(), span.len().div_ceil(count)) {
                parts.push((part.clone(), states.clone()));
                if part.end < span.end {
                    self.go(part, &mut states, trip, None)?;
                }
            }
            drop(states);
            while let Some((part, start)) = parts.pop() {
                self.there_and_back(part, start, trip, room - each * parts.len() as f64)?;
            }
            return Ok(());
        }
        let mut trails = Vec::new();
        self.go(span, &mut states, trip, Some(&mut trails))?;
        let mut effects = match trip.effects.take() {
            Some(effects) => effects,
            None => self.conclude(&states, trip)?.expect("it is to go back"),
        };
        while let Some((stretch, trail)) = trails.pop() {
            trip.kept.iter_mut().for_each(|kept| kept.push(effects.clone()));
            self.report(trip, 1.0 - 0.75 * stretch.end as f64 / self.tape.len() as f64)?;
            effects = self.carrier.backward(stretch, &trip.source, trail, effects, &mut trip.harvest)?;
        }
        trip.effects = Some(effects);
        Ok(())
    }

    /// Notes what the final states say. Returns the effects that the way back starts with, if there is one.
    fn conclude(
        &mut self,
        states: &Carried<C::Vectors>,
        trip: &mut Trip<'_, C::Vectors>,
    ) -> Result<Option<C::Vectors>> {
        let tape = Arc::clone(&self.tape);
        let (stage, cut) = (tape.last_stage(), &*tape.last_stage().after);
        let (batch, exponents) = self.carrier.as_batch(cut, &states.vectors)?;
        let totals = self.carrier.mover().totals(cut, &batch)?;
        let arrays = (stage.look.is_none() && cut.length > 1)
            .then(|| self.carrier.mover().download(&batch.buffer))
            .transpose()?;
        for (record, found) in trip.harvest.found.iter_mut().enumerate() {
            let own = record.min(batch.count - 1);
            found.log10_evidence = log10_of(totals[own], exponents[own], states.ln_factors[record]);
            found.array = arrays.as_ref().map(|all| {
                Stored(Tensor::from_parts([cut.length], all.entries()[own * cut.length..][..cut.length].to_vec()))
            });
        }
        let effect = match (trip.wanted, &stage.look, &arrays) {
            (Wanted::Filtered, ..) => return Ok(None),
            (Wanted::SlopesOfObservable, Some(look), _) => {
                let value = Some(trip.harvest.found[0].looks[0].re).filter(|value| value.is_finite());
                self.carrier.mover().effect_of_observable(cut, look, &batch, value.unwrap_or(0.0))?
            }
            (&Wanted::SlopesOfEntry(entry), _, array) => {
                let share = array
                    .as_ref()
                    .map_or(1.0, |array| (array.entries()[entry] / array.entries().iter().sum::<C64>()).re);
                Tensor::real(
                    [cut.length],
                    (0..cut.length).map(|at| f64::from(at == entry) - if share.is_finite() { share } else { 0.0 }),
                )?
            }
            _ => Tensor::new([cut.length], cut.unit())?,
        };
        let Source { observed, first, .. } = trip.source;
        let weight = |record: usize| {
            if matches!(trip.wanted, Wanted::SlopesOfEvidence) { observed.count_of(first + record) } else { 1.0 }
        };
        let factors = Wide::to_tensor(
            &totals
                .iter()
                .enumerate()
                .map(|(record, total)| total.inverse_size() * Wide::new(weight(record).into(), 0))
                .collect::<Vec<_>>(),
        );
        let entries: Vec<C64> = factors
            .entries()
            .iter()
            .flat_map(|factor| effect.entries().iter().map(move |entry| factor * entry))
            .collect();
        let effects =
            Tensor::new([entries.len()], entries)?.with_exponent(factors.exponent().saturating_add(effect.exponent()));
        self.carrier.effects_from(cut, &effects, &exponents).map(Some)
    }

    fn trip(
        &mut self,
        source: Source<'_>,
        wanted: &Wanted,
        gradient: Option<&mut [f64]>,
        kept: Option<&mut Vec<C::Vectors>>,
        progress: [f64; 2],
    ) -> Result<Vec<Found>> {
        let blank =
            Found { looks: vec![C64::ZERO; self.tape.look_count * self.tape.observable_count], ..Found::default() };
        let (mut found, nothing) = (vec![blank; source.records], BTreeSet::new());
        let probed = if let Wanted::Smoothed(names) = wanted { Some(names) } else { None };
        let harvest = Harvest {
            found: &mut found,
            probed: probed.unwrap_or(&nothing),
            smooths_looks: probed.is_some(),
            gradient,
        };
        let (mut trip, mut states) =
            (Trip { source, wanted, harvest, effects: None, kept, progress }, self.start(source.records)?);
        if matches!(wanted, Wanted::Filtered) {
            self.go(0..self.tape.len(), &mut states, &mut trip, None)?;
            self.conclude(&states, &mut trip)?;
        } else {
            self.there_and_back(
                0..self.tape.len(),
                states,
                &mut trip,
                self.room - source.records as f64 * self.tape.peak,
            )?;
        }
        Ok(found)
    }

    /// Goes through a batch again with its small entries raised. If that changes nothing, neither did losing them.
    fn check_range(&mut self, source: Source<'_>, found: &[Found], progress: f64) -> Result<()> {
        const TOLERANCE: f64 = 1e-7;

        self.carrier.treat(SmallEntries::Raised);
        let raised = self.trip(source, &Wanted::Filtered, None, None, [progress, 0.0]);
        self.carrier.treat(SmallEntries::Dropped);
        self.carrier.take_underflow()?;
        let differs = |(first, raised): (&Found, &Found)| raised.log10_evidence - first.log10_evidence > TOLERANCE;
        let Some(record) = found.iter().zip(&raised?).position(differs) else { return Ok(()) };
        let cause =
            "the values first make a state less likely than 1e-200, and then favour it so much that it counts again";
        let error = Error::new(ErrorKind::Range, cause).at(format!("record {}", source.first + record + 1));
        Err(error.advise("the model may lack a jump between those states"))
    }

    /// Half the room is left for trails.
    fn at_once(&self, keeps_trails: bool) -> usize {
        self.carrier.portion(keeps_trails).min((0.5 * self.room / self.tape.peak) as usize).max(1)
    }

    fn cut_before(&self, position: usize) -> Arc<Cut> {
        Arc::clone(&self.tape.stages[self.tape.at(position - 1).0].after)
    }

    fn log10_evidence(&mut self, position: usize, states: &Carried<C::Vectors>) -> Result<f64> {
        let cut = self.cut_before(position);
        let (batch, exponents) = self.carrier.as_batch(&cut, &states.vectors)?;
        Ok(log10_of(self.carrier.mover().totals(&cut, &batch)?[0], exponents[0], states.ln_factors[0]))
    }
}

/// A total that rounding has left below zero is zero.
fn log10_of(total: Wide, exponent: i64, ln_factor: f64) -> f64 {
    if total.phase().re > 0.0 {
        total.log10() + exponent as f64 * LOG10_2 + ln_factor / LN_10
    } else {
        f64::NEG_INFINITY
    }
}

impl<C: Carrier<Vectors: Send> + Send> TapeSession for Runner<C> {
    fn run(
        &mut self,
        observed: &Observed,
        rows: Range<usize>,
        wanted: &Wanted,
        gradient: &mut [f64],
    ) -> Result<Vec<Found>> {
        let (mut found, has_slopes) = (Vec::new(), !matches!(wanted, Wanted::Filtered | Wanted::Smoothed(_)));
        self.carrier.expect_whole_records(if matches!(wanted, Wanted::Smoothed(_)) { 0 } else { rows.len() });
        for batch in stretches(rows.clone(), self.at_once(!matches!(wanted, Wanted::Filtered))) {
            let source = Source { observed, first: batch.start, records: batch.len(), given: None };
            let progress = [batch.start - rows.start, batch.len()].map(|records| records as f64 / rows.len() as f64);
            let own = self.trip(source, wanted, has_slopes.then_some(&mut *gradient), None, progress)?;
            if self.carrier.take_underflow()? == Underflow::Possible && !observed.is_empty() {
                self.check_range(source, &own, progress[0] + progress[1])?;
            }
            found.extend(own);
        }
        self.carrier.finish(gradient).map(|()| found)
    }

    fn sample(&mut self, observed: &Observed, shots: &Shots<'_>) -> Result<Draws> {
        /// Shots go position by position, so many must share each call.
        const SHOTS_OF_MATRICES: usize = 4096;

        let (mut effects, mut draws) = (Vec::new(), Draws::default());
        if shots.is_conditioned {
            let source = Source { observed, first: 0, records: 1, given: None };
            draws.log10_evidence =
                self.trip(source, &Wanted::Smoothed(BTreeSet::new()), None, Some(&mut effects), [0.0; 2])?[0]
                    .log10_evidence;
            effects.reverse();
        }
        let at_once = if self.tape.matrix_width.is_some() { SHOTS_OF_MATRICES } else { self.at_once(false) };
        for batch in
            stretches(shots.numbers.clone(), at_once).filter(|_| draws.log10_evidence.is_finite()).collect::<Vec<_>>()
        {
            let states = self.start(batch.len())?;
            let sampler = Sampler {
                carrier: &mut self.carrier,
                tape: &self.tape,
                observed,
                shots,
                effects: &effects,
                controls: &self.controls,
            };
            sampler.draw(batch, states, &mut draws)?;
        }
        Ok(draws)
    }

    fn follow(&mut self, values: &(dyn Fn(Variable) -> f64 + Sync)) -> Result<bool> {
        let (first, mut states) = self.followed.clone().map_or_else(|| self.start(1).map(|start| (0, start)), Ok)?;
        let is_looked_at = |&position: &usize| self.tape.stages[self.tape.at(position).0].look.is_some();
        let end = 1 + (first..).find(is_looked_at).expect("each pass ends with a look");
        let source = Source {
            observed: &Observed::default(),
            first: 0,
            records: 1,
            given: Some(&|_, variable| values(variable)),
        };
        self.carrier.forward(first..end, &source, &mut states, None, false)?;
        let is_possible = self.log10_evidence(end, &states)?.is_finite();
        if is_possible {
            self.followed = Some((end, states));
        }
        Ok(is_possible)
    }

    fn followed_state(&mut self) -> Result<(Tensor, f64)> {
        let ((position, states), tape) = (self.followed.clone().expect("it has been followed"), Arc::clone(&self.tape));
        let stage = &tape.stages[tape.at(position - 1).0];
        let (batch, _) = self.carrier.as_batch(&stage.after, &states.vectors)?;
        let state =
            self.carrier.mover().apply(stage.look.as_ref().map_or(&[], |look| &look.to_state), 0, batch, None)?;
        Ok((self.carrier.mover().download(&state.buffer)?, self.log10_evidence(position, &states)?))
    }

    fn remarks(&mut self) -> Remarks {
        Remarks {
            has_lost_digits: self.carrier.has_lost_digits(),
            solved_on_the_host: self.carrier.mover().evolver.solved_on_the_host,
        }
    }
}
