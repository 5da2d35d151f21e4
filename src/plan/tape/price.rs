//! The time and the memory that a tape takes.

use super::timeline::TapeQuestion;
use crate::error::{Error, ErrorKind, Result};
use crate::operator::dimension_of;
use crate::plan::settings::Settings;
use crate::program::SlopedFlow;
use crate::program::currents::{Currents, Panel};
use crate::program::tape::{Array, Interval, Move, ReadingKind, Stage, Tape};

/// The longest series whose terms are all kept, as its radius times its time, and about how many terms that is.
const TURN_OF_A_SERIES: f64 = 12.0;
const TERMS_OF_A_SERIES: f64 = 56.0;
/// The same where memory is short.
const SHORT_SERIES: [f64; 2] = [0.5, 20.0];
/// Of a step of the integrator.
const TURN_OF_A_STEP: f64 = 1.0;
pub(super) const PIECES_OF_A_STAGE: f64 = 16.0;
/// Starting an operation on the CPU.
const OVERHEAD: f64 = 2e4;
/// The way back, with the way there that it needs, in ways there.
const THERE_AND_BACK: f64 = 4.0;

/// About how many series or steps an evolution takes.
pub(super) fn pieces_of(flow: &SlopedFlow, interval: &Interval) -> f64 {
    const MOST_COUNTED: usize = 1 << 16;

    let (start, duration) = (interval.start.value, interval.duration.value);
    if !flow.is_driven {
        return (flow.turn(start, duration) / TURN_OF_A_SERIES).max(1.0);
    }
    (flow.turn(start, duration) / TURN_OF_A_STEP).max(1.0 + flow.corner_count(start, duration, MOST_COUNTED) as f64)
}

/// Whether one step can make a level less likely than another by as much as rounding hides in a sum.
pub(super) fn measures_strongly(tape: &Tape) -> bool {
    const STRENGTH: f64 = 3.0;
    let is_strong = |currents: &Currents| currents.strengths.iter().any(|&strength| strength > STRENGTH);
    tape.readings().any(|kind| matches!(kind, ReadingKind::Currents(currents, _) if is_strong(currents)))
}

/// Of one stage on one state.
#[derive(Default)]
struct Cost {
    multiply_adds: f64,
    operations: f64,
    longest: f64,
    /// Of a state that evolves.
    longest_evolved: f64,
    trail: f64,
    branches: f64,
}

impl Cost {
    fn evolve(&mut self, length: f64, pieces: f64, per_entry: f64, columns: usize) {
        /// Gathering what a row of the state is made of.
        const PER_ROW: f64 = 1000.0;

        let applications = pieces * 0.5 * TERMS_OF_A_SERIES;
        self.multiply_adds +=
            applications * length * (16.0 + 3.0 * per_entry + if columns > 1 { PER_ROW / columns as f64 } else { 0.0 });
        self.operations += applications;
        self.longest_evolved = self.longest_evolved.max(length);
        self.trail += (1.0 + pieces) * length;
    }

    fn of(stage: &Stage) -> Result<Self> {
        const APPLICATIONS_TO_SETTLE: f64 = 40.0;
        const TYPICAL_ENTRIES_OF_A_ROW: f64 = 8.0;

        let (mut cost, mut length) =
            (Self { branches: 1.0, operations: 1.0, ..Self::default() }, stage.before.length as f64);
        for own in &stage.moves {
            match own {
                Move::Multiply { shape, .. } | Move::Square(shape) => {
                    cost.trail += length;
                    length = shape.length_of(Array::Output) as f64;
                    cost.multiply_adds += shape.multiply_adds() + 8.0 * length;
                    cost.operations += 1.0;
                }
                Move::Evolve(flow, interval) => cost.evolve(
                    length,
                    pieces_of(flow, interval),
                    flow.generator.multiply_adds(),
                    flow.generator.columns,
                ),
                Move::Settle(flow, _) => {
                    cost.evolve(length, APPLICATIONS_TO_SETTLE, flow.generator.multiply_adds(), flow.generator.columns)
                }
            }
            cost.longest = cost.longest.max(length);
        }
        match stage.reading.as_ref().map(|reading| &reading.kind) {
            Some(ReadingKind::Outcome(shape) | ReadingKind::Normal { shape, .. }) => {
                cost.branches = shape.length_of(Array::Operand) as f64
            }
            Some(ReadingKind::Currents(currents, _)) => {
                let open = (0..currents.strengths.len()).fold(Panel::default(), Panel::opened);
                cost.branches = currents.expansions(open, 1)?[0].rungs.len() as f64;
                length *= cost.branches;
                cost.evolve(
                    length,
                    1.0 + 4.0 * currents.strengths.iter().sum::<f64>(),
                    TYPICAL_ENTRIES_OF_A_ROW,
                    dimension_of(&currents.dynamics.modes) as usize,
                );
            }
            None => {}
        }
        let looks = stage
            .look
            .iter()
            .flat_map(|look| &look.observables)
            .flatten()
            .map(|term| 1.0 + term.1.len() as f64)
            .sum::<f64>();
        cost.multiply_adds += 8.0 * (length + looks * stage.after.length as f64);
        cost.operations += looks + 3.0 * f64::from(stage.reading.is_some());
        cost.longest = cost.longest.max(length);
        cost.trail += length + stage.after.length as f64;
        Ok(cost)
    }
}

/// Fills in what the tape says of its cost. Fails if it cannot fit in memory.
pub(super) fn price(tape: &mut Tape, question: &TapeQuestion, settings: &Settings) -> Result<()> {
    let costs = tape.stages.iter().map(Cost::of).collect::<Result<Vec<_>>>()?;
    let (ways, records) = (if question.goes_back { THERE_AND_BACK } else { 1.0 }, settings.records as f64);
    let evolved = costs.iter().map(|cost| cost.longest_evolved).fold(0.0, f64::max);
    let [turn, terms] = if 2.0 * TERMS_OF_A_SERIES * evolved <= settings.budget {
        [TURN_OF_A_SERIES, TERMS_OF_A_SERIES]
    } else {
        SHORT_SERIES
    };
    let working = |cost: &Cost| match question.goes_back {
        true => 3.0 * cost.longest + terms * cost.longest_evolved + cost.trail,
        false => 3.0 * cost.longest + 12.0 * cost.longest_evolved,
    };
    let side_by_side = if tape.has_currents() { 1.0 } else { records };
    let (mut tables, mut is_shared) = (0.0, true);
    tape.turn_of_a_series = turn;
    for run in &tape.runs {
        for (stage, cost) in tape.stages[run.stages.clone()].iter_mut().zip(&costs[run.stages.clone()]) {
            let (count, inputs) = (run.count as f64, stage.before.length as f64);
            is_shared &= stage.reading.is_none();
            if let Some(width) = tape.matrix_width.map(|width| width as f64) {
                let distinct = if stage.is_driven() { count } else { 1.0 };
                let currents = stage.reading.as_ref().and_then(|reading| reading.currents());
                let made =
                    distinct * currents.map_or(1.0, |currents| currents.expansions_for(records * count / distinct));
                let is_one_letter = !matches!(
                    stage.reading.as_ref().map(|reading| &reading.kind),
                    Some(ReadingKind::Normal { .. } | ReadingKind::Currents(..))
                );
                tape.time_to_prepare += ways
                    * made
                    * (inputs * cost.multiply_adds + OVERHEAD * cost.operations + 20.0 * cost.branches * width * width);
                tape.time_of_a_record +=
                    ways * count * (100.0 + 0.5 * width * width * if is_one_letter { 1.0 } else { cost.branches });
                tables += 2.0 * made * (1.0 + cost.branches) * width * width;
                (stage.trail, tape.peak) = (0.5 * (width + 1.0), tape.peak.max(2.0 * width));
                if inputs * working(cost) + tables > settings.budget {
                    return Err(Error::new(ErrorKind::TooLarge, "the matrices do not fit in memory"));
                }
            } else {
                let time = ways
                    * count
                    * (cost.multiply_adds + (OVERHEAD + settings.dispatch_time) * cost.operations / side_by_side);
                *(if is_shared { &mut tape.time_to_prepare } else { &mut tape.time_of_a_record }) += time;
                (stage.trail, tape.peak) = (cost.trail, tape.peak.max(working(cost)));
            }
        }
    }
    Ok(())
}
