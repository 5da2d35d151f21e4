//! Draws a chain's unknown values, for many shots side by side.

use super::carrier::{Carrier, Stretch};
use super::dictionary::Direction;
use super::script::draw_by_script;
use super::symbols::read_symbols;
use super::trials::{LinkAt, Trials, take_through};
use crate::backend::inputs::{DrawKey, Drawer};
use crate::backend::outputs::PerWrite;
use crate::backend::sweep::States;
use crate::error::Result;
use crate::program::{Coordinates, Digit, Role, Segment};

/// Draws with no effect, which is right where nothing later is known: a value weighs the norm that it leaves.
pub(crate) fn draw_forward(carrier: &mut Carrier<'_>, passes_done: usize, shots: &mut States) -> Result<()> {
    let mut trials = Trials::like(shots);
    for stretch in carrier.remaining(passes_done, Segment::is_drawn) {
        carrier.host.pause(stretch.passes_before, shots)?;
        if carrier.segment(stretch.segment).is_drawn() {
            draw_stretch(carrier, &stretch, shots, None, &mut trials)?;
        } else {
            carrier.cross(&stretch, Direction::Forward, shots, None)?;
        }
        carrier.tick(&stretch, shots.len());
    }
    Ok(())
}

/// Takes every shot through a stretch, after which `effects` stand.
pub(super) fn draw_stretch(
    carrier: &mut Carrier<'_>,
    stretch: &Stretch,
    shots: &mut States,
    mut effects: Option<States>,
    trials: &mut Trials,
) -> Result<()> {
    let segment = carrier.segment(stretch.segment).clone();
    shots.set_width(segment.width);
    let mut known = vec![Vec::new(); segment.links.len()];
    for (link, known) in segment.links.iter().zip(&mut known) {
        read_symbols(link, carrier.inputs, carrier.records[0], stretch.passes.clone(), known);
    }
    if draw_by_script(carrier, stretch, &known, shots, effects.as_mut())? {
        return Ok(());
    }
    // The effect after each step, last step first.
    let mut after = effects.as_ref().map(States::empty_like);
    if let Some(effects) = &mut effects {
        carrier.cross(stretch, Direction::Backward, effects, after.as_mut())?;
    }
    let steps = stretch.passes.len() * segment.links.len();
    let mut step = DrawnStep { symbols: Vec::new(), chosen: Vec::new(), factors: Vec::new() };
    for (done, pass) in stretch.passes.clone().enumerate() {
        for (index, link) in segment.links.iter().enumerate() {
            let at = LinkAt { segment: stretch.segment, link: index };
            let steps_after = steps - 1 - (done * segment.links.len() + index);
            let effects = after.as_ref().map(|after| Effects { history: after, steps, steps_after });
            step.begin(known[index][done], shots.len());
            for (digit, place) in link.places().filter(|(digit, _)| digit.role == Role::Drawn) {
                step.recall(carrier, digit, place, pass);
            }
            for (digit, place) in link.places().filter(|(digit, _)| digit.role == Role::Probed) {
                if digit.value_in(known[index][done], place).is_none() {
                    step.draw(carrier, Probe { at, digit, place, pass }, shots, effects, trials)?;
                }
                step.note(carrier, digit, place, pass);
            }
            step.finish(carrier, at, shots, trials)?;
        }
    }
    Ok(())
}

/// The effects after one step, within the history of a stretch. There is one for all shots, or one for each.
#[derive(Clone, Copy)]
struct Effects<'a> {
    history: &'a States,
    steps: usize,
    steps_after: usize,
}

impl<'a> Effects<'a> {
    fn is_shared(&self) -> bool {
        self.history.len() == self.steps
    }

    fn of_shot(self, shot: usize) -> (&'a States, usize) {
        (self.history, if self.is_shared() { 0 } else { shot * self.steps } + self.steps_after)
    }
}

/// One digit that is to be drawn.
struct Probe<'a> {
    at: LinkAt,
    digit: &'a Digit,
    place: usize,
    pass: usize,
}

/// All shots on their way through one link.
struct DrawnStep {
    /// Each shot's, with the values so far filled in.
    symbols: Vec<u32>,
    /// The latest trial that each has chosen; empty if none was made on the shots.
    chosen: Vec<usize>,
    /// The probability of what each has drawn here.
    factors: Vec<f64>,
}

impl DrawnStep {
    fn begin(&mut self, known: u32, shots: usize) {
        self.symbols.clear();
        self.symbols.resize(shots, known);
        self.factors.clear();
        self.factors.resize(shots, 1.0);
        self.chosen.clear();
    }

    /// Fills in a digit that an earlier link has drawn.
    fn recall(&mut self, carrier: &mut Carrier<'_>, digit: &Digit, place: usize, pass: usize) {
        let draws = &mut carrier.host.outputs().report(0).draws;
        let drawn = draws.get_mut(&digit.register).expect("a value is drawn before it is recalled");
        for (symbol, &value) in self.symbols.iter_mut().zip(&*drawn.of_pass(if digit.stride == 0 { 0 } else { pass })) {
            if digit.value_in(*symbol, place).is_none() {
                *symbol = digit.filled_in(*symbol, place, value as usize / digit.divisor % digit.size);
            }
        }
    }

    /// Each value is tried on each shot or, if they share their effect, backward on that.
    fn draw(
        &mut self,
        carrier: &mut Carrier<'_>,
        Probe { at, digit, place, pass }: Probe<'_>,
        shots: &States,
        effects: Option<Effects<'_>>,
        trials: &mut Trials,
    ) -> Result<()> {
        let shared = effects.filter(Effects::is_shared).map(|effects| effects.of_shot(0));
        let mut tried = self.symbols.clone();
        if shared.is_some() {
            tried.sort_unstable();
            tried.dedup();
        }
        trials.clear(shots.width);
        for (shot, &symbol) in tried.iter().enumerate() {
            let (states, vector) = shared.unwrap_or((shots, shot));
            (0..digit.size)
                .for_each(|value| trials.add(carrier, at, digit.filled_in(symbol, place, value), states, vector));
        }
        trials.run(carrier, at, if shared.is_some() { Direction::Backward } else { Direction::Forward })?;

        let mut drawer = Drawer::new(DrawKey::new(carrier.inputs, digit.variable(pass), digit.divisor));
        let report = carrier.host.outputs().report(0);
        self.chosen.clear();
        for (shot, (symbol, factor)) in self.symbols.iter_mut().zip(&mut self.factors).enumerate() {
            let (group, partner) = match shared {
                Some(_) => (tried.partition_point(|other| other < symbol), Some((shots, shot))),
                None => (shot, effects.map(|effects| effects.of_shot(shot))),
            };
            let drawn = drawer.draw(shot, trials.weigh(group * digit.size, digit.size, partner), report);
            *symbol = digit.filled_in(*symbol, place, drawn.value);
            *factor *= drawn.probability;
            self.chosen.extend(shared.is_none().then_some(group * digit.size + drawn.value));
        }
        Ok(())
    }

    /// Adds a digit that every shot now knows to the report.
    fn note(&self, carrier: &mut Carrier<'_>, digit: &Digit, place: usize, pass: usize) {
        let list = carrier.host.outputs().report(0).draws.entry(digit.register);
        let list = list.or_insert_with(|| PerWrite::new(digit.first, digit.stride, self.symbols.len()));
        for (value, &symbol) in list.of_pass(pass).iter_mut().zip(&self.symbols) {
            *value += (digit.value_in(symbol, place).unwrap_or(0) * digit.divisor) as u32;
        }
    }

    /// Leaves each shot after the link, divided by the probability of its draws. So all keep the evidence's weight.
    fn finish(&mut self, carrier: &mut Carrier<'_>, at: LinkAt, shots: &mut States, trials: &Trials) -> Result<()> {
        if self.chosen.is_empty() {
            let dictionary = &mut carrier.dictionaries[at.segment];
            let letters: Vec<u32> = self.symbols.iter().map(|&symbol| dictionary.letter(at.link, symbol)).collect();
            take_through(carrier, at, Direction::Forward, &letters, shots)?;
        } else {
            shots.resize(0);
            self.chosen.iter().for_each(|&trial| shots.push_from(&trials.states, trial));
        }
        for (shot, factor) in self.factors.iter().enumerate().filter(|(_, factor)| **factor != 1.0) {
            let weight = factor.max(f64::MIN_POSITIVE).recip();
            shots.scale(shot, if carrier.coordinates == Coordinates::Amplitudes { weight.sqrt() } else { weight });
        }
        Ok(())
    }
}
