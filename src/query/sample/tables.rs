//! Draws from joint tables: one group of variables after another, each given those before.
//!
//! A table is an ordinary sum, so it is sliced to fit in any memory. With one group, one table serves all shots.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::shots::Shots;
use crate::backend::uniform;
use crate::error::Result;
use crate::graph::Observed;
use crate::query::distribution::{joint, table_job};
use crate::query::evidence::set_value;
use crate::query::marginals::Places;
use crate::query::selection::{Selection, Span};
use crate::query::solver::Solver;
use crate::tensor::unravel;

/// `selection` in groups whose tables have at most this many entries, or just one variable.
pub(super) fn groups(solver: &Solver<'_>, selection: &Selection, most_entries: f64) -> Result<Vec<Selection>> {
    let singles = selection
        .spans
        .iter()
        .flat_map(|span| span.writes.clone().map(|write| Span { writes: write..write + 1, ..span.clone() }));
    let (mut groups, mut entries) = (Vec::<Selection>::new(), f64::INFINITY);
    for (single, size) in singles.zip(selection.shape(solver.model)?) {
        entries *= size as f64;
        match groups.last_mut().filter(|_| entries <= most_entries) {
            Some(group) => group.spans.push(single),
            None => {
                groups.push(Selection { spans: vec![single] });
                entries = size as f64;
            }
        }
    }
    Ok(groups)
}

/// Shots that have drawn the same values so far.
struct Alike {
    known: Arc<Observed>,
    shots: Vec<usize>,
}

pub(super) fn draw(solver: &mut Solver<'_>, groups: &[Selection], shots: &mut Shots) -> Result<()> {
    let mut all = vec![Alike { known: Arc::clone(&solver.observed), shots: (0..shots.wanted.shots).collect() }];
    for (at, group) in groups.iter().enumerate() {
        let (shape, is_last) = (group.shape(solver.model)?, at + 1 == groups.len());
        let mut next = Vec::new();
        for alike in &all {
            let (probabilities, log10_evidence) = solver.nested(solver.model, Arc::clone(&alike.known), |solver| {
                let (question, goal) = table_job(solver, group)?;
                let (runs, force) = (all.len() * (groups.len() - at), solver.engine.force);
                solver.job(question, goal)?.admit(runs, force)?;
                joint(solver, group)
            })?;
            if at == 0 {
                shots.log10_evidence = log10_evidence;
            }
            let mut by_outcome = BTreeMap::<usize, Vec<usize>>::new();
            draw_group(group, &shape, &probabilities, &alike.shots, shots, |shot, outcome| {
                if !is_last {
                    by_outcome.entry(outcome).or_default().push(shot);
                }
            });
            for (outcome, shots) in by_outcome {
                let mut known = Observed::clone(&alike.known);
                for (variable, value) in group.variables().zip(unravel(outcome, &shape)) {
                    set_value(&mut known, solver.model, variable, value)?;
                }
                next.push(Alike { known: Arc::new(known), shots });
            }
        }
        all = next;
    }
    Ok(())
}

/// Draws `group` for the shots with these numbers, and tells `drawn(shot, outcome)` of each.
fn draw_group(
    group: &Selection,
    shape: &[usize],
    probabilities: &[f64],
    numbers: &[usize],
    shots: &mut Shots,
    mut drawn: impl FnMut(usize, usize),
) {
    let running = probabilities.iter().scan(0.0, |sum, probability| {
        *sum += probability;
        Some(*sum)
    });
    let below: Vec<f64> = running.collect();
    let (places, width) = (Places::of(&shots.selection), shots.selection.len());
    let columns: Vec<Vec<usize>> = group.variables().map(|variable| places.find(variable).collect()).collect();
    let key = group.variables().next().expect("a selection is not empty");
    for &shot in numbers {
        let point = uniform(shots.wanted.seed, shot, key) * below[below.len() - 1];
        let outcome = below.partition_point(|&sum| sum <= point).min(below.len() - 1);
        shots.log10_probabilities[shot] += probabilities[outcome].log10();
        for (value, columns) in unravel(outcome, shape).into_iter().zip(&columns) {
            columns.iter().for_each(|column| shots.values[shot * width + column] = value);
        }
        drawn(shot, outcome);
    }
}
