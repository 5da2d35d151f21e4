//! Reports or draws a chain's unknown values. Each value is tried on the state before its link, and weighed by the
//! *effect* after it: all that comes later, as one vector.
//!
//! Effects are carried backward once, leaving a waypoint after each stretch. They are made again from those as the
//! state comes forward to meet them.

use super::carrier::{Carrier, Stretch};
use super::dictionary::Direction;
use super::draws::draw_stretch;
use super::symbols::read_symbols;
use super::trials::{LinkAt, Trials};
use crate::backend::outputs::PerWrite;
use crate::backend::sweep::States;
use crate::error::Result;
use crate::program::{Digit, Role, Segment};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Probing {
    /// There is one state and one effect for each record.
    Marginals,
    /// There is one record. Each shot has a state, and all share one effect or each has its own.
    Draws,
}

/// Takes `states` through all passes after the first `passes_done`, toward `effects`.
pub(crate) fn walk(
    carrier: &mut Carrier<'_>,
    probing: Probing,
    passes_done: usize,
    states: &mut States,
    mut effects: States,
) -> Result<()> {
    let stretches: Vec<Stretch> = carrier.remaining(passes_done, Segment::is_probed).collect();
    let is_probed = |carrier: &Carrier<'_>, stretch: &Stretch| carrier.segment(stretch.segment).is_probed();
    let first_probed = stretches.iter().position(|stretch| is_probed(carrier, stretch)).unwrap_or(stretches.len());
    let mut waypoints = Vec::new();
    for (at, stretch) in stretches.iter().enumerate().skip(first_probed).rev() {
        waypoints.extend(is_probed(carrier, stretch).then(|| effects.clone()));
        if at > first_probed {
            carrier.host.pause(passes_done, states)?;
            carrier.cross(stretch, Direction::Backward, &mut effects, None)?;
        }
    }
    let (mut before, mut after, mut trials) = (states.empty_like(), states.empty_like(), Trials::like(states));
    for stretch in &stretches {
        carrier.host.pause(stretch.passes_before, states)?;
        match waypoints.pop_if(|_| is_probed(carrier, stretch)) {
            Some(mut effects) => {
                carrier.cross(stretch, Direction::Backward, &mut effects, Some(&mut after))?;
                if probing == Probing::Draws {
                    draw_stretch(carrier, stretch, states, Some(&after), &mut trials)?;
                } else {
                    carrier.cross(stretch, Direction::Forward, states, Some(&mut before))?;
                    report_marginals(carrier, stretch, &before, &after, &mut trials)?;
                }
            }
            None => carrier.cross(stretch, Direction::Forward, states, None)?,
        }
        carrier.tick(stretch, states.len());
    }
    Ok(())
}

/// The probed digits of a link, with their place values.
fn probes_of(carrier: &Carrier<'_>, at: LinkAt) -> Vec<(Digit, usize)> {
    let places = carrier.segment(at.segment).links[at.link].places();
    places.filter(|(digit, _)| digit.role == Role::Probed).map(|(&digit, place)| (digit, place)).collect()
}

/// `before` has the state before each step of each record, and `after` the effect after it, last step first.
fn report_marginals(
    carrier: &mut Carrier<'_>,
    stretch: &Stretch,
    before: &States,
    after: &States,
    trials: &mut Trials,
) -> Result<()> {
    let (links, passes) = (carrier.segment(stretch.segment).links.len(), stretch.passes.len());
    let (mut symbols, mut of_record) = (Vec::new(), Vec::new());
    for at in (0..links).map(|link| LinkAt { segment: stretch.segment, link }) {
        for (digit, place) in probes_of(carrier, at) {
            symbols.clear();
            for &record in carrier.records {
                let link = &carrier.segment(at.segment).links[at.link];
                read_symbols(link, carrier.inputs, record, stretch.passes.clone(), &mut of_record);
                symbols.extend(&of_record);
            }
            trials.clear(before.width);
            for (pass, &symbol) in
                symbols.iter().enumerate().filter(|&(_, &symbol)| digit.value_in(symbol, place).is_none())
            {
                for value in 0..digit.size {
                    trials.add(carrier, at, digit.filled_in(symbol, place, value), before, pass * links + at.link);
                }
            }
            trials.run(carrier, at, Direction::Forward)?;
            let mut weighed = 0;
            for (vector, (&record, symbols)) in carrier.records.iter().zip(symbols.chunks(passes)).enumerate() {
                let report = carrier.host.outputs().report(record);
                let list = report
                    .marginals
                    .entry(digit.register)
                    .or_insert_with(|| PerWrite::new(digit.first, digit.stride, digit.size));
                for (pass, &symbol) in symbols.iter().enumerate() {
                    let (known, mut weights) = (digit.value_in(symbol, place), &[][..]);
                    if known.is_none() {
                        let effect = (vector + 1) * passes * links - 1 - (pass * links + at.link);
                        weights = trials.weigh(weighed, digit.size, Some((after, effect)));
                        weighed += digit.size;
                    }
                    report.irregularity = report.irregularity.max(list.push_marginal(known, weights));
                }
            }
        }
    }
    Ok(())
}
