//! Plans a graph as a [`Chain`]: in time order, on the support of its state.
//!
//! [`wiring`] lists each node's non-zeros as a [`relation`], [`support`] finds the [`element`]s that matter and the
//! matrices between them, and [`links`] chooses which of those to multiply. No array over all basis states is made.

mod allowance;
mod element;
mod exponential;
mod layout;
mod links;
mod outline;
mod readouts;
mod relation;
mod segments;
mod sparsity;
mod support;
mod wiring;

pub(super) use self::allowance::Allowance;
use self::readouts::Reader;
use self::segments::{Segmenter, Workload};
use self::support::Support;
use self::wiring::Wiring;
use super::goal::{Goal, Planned};
use super::settings::Settings;
use crate::graph::Graph;
use crate::program::{Chain, ChainResult, Coordinates, Program, Routine, Task};

/// `None` if the graph has no chain in these coordinates that is quick to find and that fits in memory. The graph must
/// be in time order, with no reductions made.
pub(super) fn plan_chain(graph: &Graph, goal: &Goal, coordinates: Coordinates, settings: &Settings) -> Option<Planned> {
    let granted = Allowance::for_search(graph, goal, coordinates, settings)?;
    let allowance = &mut { granted };
    let wiring = Wiring::of(graph, coordinates, allowance)?;
    let is_followed = matches!(goal, Goal::Follow(_));
    let readers: Vec<Reader<'_>> =
        wiring.readings.iter().map(|reading| Reader::new(reading, goal.traces())).collect::<Option<_>>()?;
    readers.iter().all(|reader| reader.length() <= settings.budget).then_some(())?;
    let support = Support::of(&wiring, &readers, coordinates, allowance)?;

    // Pricing is quick beside finding the support, and the chain is now known to exist.
    allowance.renew(granted, 0.25);
    let readout = |reader: &Reader<'_>| {
        let elements = &support.elements[reader.reading.cut];
        match coordinates {
            Coordinates::Real => Some(reader.of_real_coordinates(elements)),
            Coordinates::Amplitudes => reader.of_amplitudes(elements, allowance),
        }
    };
    let mut readouts = readers.iter().map(readout).collect::<Option<Vec<_>>>()?;
    let result = match goal {
        Goal::Exterior | Goal::Traces(_) => ChainResult::Array(readouts.pop()?),
        Goal::Likelihoods { .. } => ChainResult::Total(readouts.pop()?),
        Goal::Marginals => ChainResult::Marginals(readouts.pop()?),
        Goal::Sample { .. } => ChainResult::Draws(readouts.pop()?),
        Goal::Follow(_) => ChainResult::EachPass,
    };
    let workload = Workload {
        vectors: if let Goal::Sample { shots, .. } = *goal { shots } else { settings.records },
        with_effects: coordinates == Coordinates::Real && matches!(goal, Goal::Marginals | Goal::Sample { .. }),
        draws: matches!(goal, Goal::Sample { .. }),
        padded: *goal == Goal::Likelihoods { padded: true },
    };
    let widest = support.elements.iter().map(Vec::len).max()? * coordinates.reals_per_entry();
    let mut segmenter = Segmenter::new(&wiring, &support, coordinates, workload, settings, widest);
    segmenter.add_parts(&wiring.parts, if is_followed { readouts } else { Vec::new() }, allowance)?;
    let cut_up = segmenter.finish(result.readout());

    let peak = cut_up.storage * size_of::<f64>() as f64 / settings.entry_bytes as f64;
    let chain = Chain { coordinates, segments: cut_up.segments, result, at_once: cut_up.at_once };
    let program = Program {
        constants: cut_up.constants,
        value_count: 0,
        registers: Vec::new(),
        prologue: Routine::default(),
        task: Task::Chain(chain),
        time: cut_up.time / settings.records as f64,
        peak,
        spare: settings.budget - peak,
    };
    let planned = Planned {
        program: program.into(),
        path: Vec::new(),
        contractions: cut_up.contractions,
        dispatches: cut_up.dispatches,
        sweep_needs: cut_up.sweep_needs,
        factor_count: graph.factor_count(),
    };
    (peak <= settings.budget && !wiring.transitions.is_empty()).then_some(planned)
}
