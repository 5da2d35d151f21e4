//! Reports or draws a chain's unknown values. Each value is tried on the state before its link, and weighed by the
//! *effect* after it: all that comes later, as one vector.
//!
//! Effects are carried backward once, leaving a waypoint after each stretch. They are made again from those as the
//! state comes forward to meet them.

use super::carrier::{Carrier, Stretch};
use super::dictionary::Direction;
use super::draws::draw_stretch;
use super::marginals::Smoother;
use super::trials::Trials;
use crate::backend::sweep::States;
use crate::error::Result;
use crate::program::Segment;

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
    let (mut smoother, mut trials) = (Smoother::like(states), Trials::like(states));
    for stretch in &stretches {
        carrier.host.pause(stretch.passes_before, states)?;
        match waypoints.pop_if(|_| is_probed(carrier, stretch)) {
            Some(effects) if probing == Probing::Draws => {
                draw_stretch(carrier, stretch, states, Some(effects), &mut trials)?;
            }
            Some(effects) => smoother.report(carrier, stretch, states, effects)?,
            None => carrier.cross(stretch, Direction::Forward, states, None)?,
        }
        carrier.tick(stretch, states.len());
    }
    Ok(())
}
