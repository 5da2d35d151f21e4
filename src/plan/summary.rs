//! What a plan costs, for people and scripts to inspect.

use super::contraction::PlannedContraction;
use super::goal::Planned;
use super::order::{self, Cost, MULTIPLY_ADDS_PER_SECOND, Network, Objective, Order, Search};
use super::settings::Settings;
use crate::program::Task;
use crate::program::tape::Tape;

const MOST_LISTED: usize = 5;

/// What a query will cost, known before it runs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Plan {
    /// log₂ of the complex multiply-adds, over all passes, slices and records.
    pub log2_cost: f64,
    /// log₂ of the entries of the largest intermediate tensor.
    pub log2_largest: f64,
    /// The most memory that tensors hold at once.
    pub peak_bytes: f64,
    /// How many times the contraction runs, with some indices fixed, to stay inside the memory budget.
    pub slices: f64,
    /// A rough run time on a few CPU cores.
    pub estimated_seconds: f64,
    /// The pairwise contractions of the outermost box: its inputs are 0…n−1, and each result takes the next number.
    pub path: Vec<(usize, usize)>,
    /// The contractions that cost most, dearest first.
    pub heaviest: Vec<PlannedContraction>,
}

impl Plan {
    /// Of a run over this many records.
    pub(crate) fn of(planned: &Planned, records: usize, entry_bytes: usize) -> Self {
        let program = &planned.program;
        let slices = match &program.task {
            Task::Sum { slices, .. } => slices.iter().map(|slice| slice.1 as f64).product(),
            _ => 1.0,
        };
        let (peak_bytes, time) = (program.peak * entry_bytes as f64, program.time * records as f64);
        Self::from_contractions(planned.contractions.clone(), planned.path.clone(), slices, peak_bytes, time)
    }

    /// A tape has no order to choose, and its cost is known only as a time.
    pub(crate) fn of_tape(tape: &Tape, records: usize, entry_bytes: usize) -> Self {
        let time = tape.time_for(records);
        let longest = tape.stages.iter().map(|stage| stage.after.length).max().unwrap_or(1);
        let plan = Self::from_contractions(Vec::new(), Vec::new(), 1.0, tape.peak * entry_bytes as f64, time);
        Self { log2_cost: time.clamp(1.0, f64::MAX).log2(), log2_largest: (longest as f64).log2(), ..plan }
    }

    /// Finds an order for a bare network, with the fewest multiply-adds. It is sliced only if `settings` has a
    /// finite budget.
    pub(crate) fn of_network(network: &Network, settings: &Settings, entry_bytes: usize) -> Self {
        let (budget, search) = (settings.budget, settings.search(Objective::MultiplyAdds, settings.effort));
        let path = order::search(network, &search);
        let order = if budget.is_finite() {
            order::slice(network, path, budget, &Search { effort: settings.slicing_effort(), ..search })
        } else {
            Order { path, sliced: Vec::new() }
        };
        let cost = Cost::of(network, &order);
        let found = contractions(network, &order, cost.slices);
        let time = cost.value(Objective::Time);
        let plan = Self::from_contractions(found, order.path, cost.slices, cost.peak * entry_bytes as f64, time);
        Self { log2_largest: cost.largest.clamp(1.0, f64::MAX).log2(), ..plan }
    }

    fn from_contractions(
        mut found: Vec<PlannedContraction>,
        path: Vec<(usize, usize)>,
        slices: f64,
        peak_bytes: f64,
        time: f64,
    ) -> Self {
        let log2 = |value: f64| value.clamp(1.0, f64::MAX).log2();
        let log2_cost = log2(found.iter().map(PlannedContraction::multiply_adds).sum());
        let log2_largest = log2(found.iter().map(PlannedContraction::result_entries).fold(1.0, f64::max));
        let shape = |one: &PlannedContraction| [one.batch, one.rows, one.inner, one.columns].map(f64::to_bits);
        found.sort_by_key(shape);
        found.dedup_by(|next, kept| {
            let same = shape(next) == shape(kept);
            kept.count += if same { next.count } else { 0.0 };
            same
        });
        found.sort_by(|a, b| b.multiply_adds().total_cmp(&a.multiply_adds()));
        found.truncate(MOST_LISTED);
        let estimated_seconds = (time / MULTIPLY_ADDS_PER_SECOND).min(f64::MAX);
        Self {
            log2_cost,
            log2_largest,
            peak_bytes: peak_bytes.min(f64::MAX),
            slices,
            estimated_seconds,
            path,
            heaviest: found,
        }
    }
}

fn contractions(network: &Network, order: &Order, count: f64) -> Vec<PlannedContraction> {
    let mut uses = vec![0usize; network.sizes.len()];
    network.inputs.iter().flatten().chain(&network.output).for_each(|&index| uses[index] += 1);
    order.sliced.iter().for_each(|&index| uses[index] = 0);
    let mut live: Vec<Vec<usize>> =
        network.inputs.iter().map(|input| input.iter().copied().filter(|&index| uses[index] > 1).collect()).collect();
    let volume = |indices: &[usize]| indices.iter().map(|&index| network.sizes[index] as f64).product();
    let contraction = |&(a, b): &(usize, usize)| {
        let (left, mut columns) = (std::mem::take(&mut live[a]), std::mem::take(&mut live[b]));
        let (shared, rows): (Vec<usize>, Vec<usize>) = left.into_iter().partition(|index| columns.contains(index));
        columns.retain(|index| !shared.contains(index));
        shared.iter().for_each(|&index| uses[index] -= 1);
        let (batch, inner): (Vec<usize>, Vec<usize>) = shared.into_iter().partition(|&index| uses[index] > 1);
        live.push([&batch[..], &rows, &columns].concat());
        PlannedContraction {
            batch: volume(&batch),
            rows: volume(&rows),
            inner: volume(&inner),
            columns: volume(&columns),
            count,
        }
    };
    order.path.iter().map(contraction).collect()
}
