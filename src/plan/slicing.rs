//! Fixes indices to each of their values in turn, until a program fits in memory.

use super::goal::Goal;
use super::label::{Label, Port};
use super::order::{Cost, Effort, Objective, Order, Path};
use super::piece::Piece;
use super::planner::{Planner, slice_port};
use super::results::Scheduled;
use super::structure::Unfolded;
use super::term::Term;
use crate::error::Result;
use crate::graph::Register;

impl Planner<'_> {
    /// Slices until the program fits. The search knows only part of what is alive, so its target may have to shrink.
    pub fn slice(
        &mut self,
        goal: &Goal,
        unfolded: &Unfolded,
        path: &Path,
        ports: &[Port],
    ) -> Result<Option<(Scheduled, Path)>> {
        let budget = self.settings.budget;
        let leaves = self.terms.builder.prologue(unfolded.leaves.iter().map(|&leaf| self.terms.value(leaf)).collect());
        let (constants, kept) = self.terms.builder.resident(&leaves);
        let mut target = budget - constants - kept;
        let (mut search, mut path) =
            (self.settings.search(Objective::Time, self.settings.slicing_effort()), path.clone());
        while target >= 1.0 && constants + leaves.peak <= budget {
            let order = self.settings.orders.slice(&unfolded.network, path, target, &search);
            let mut peak = f64::INFINITY;
            for hoist in [true, false] {
                let scheduled = self.sliced_sum(goal, unfolded, &order, ports, hoist)?;
                peak = scheduled.peak;
                if peak <= budget {
                    return Ok(Some((scheduled, order.path)));
                }
            }
            let reached = Cost::of(&unfolded.network, &order).peak;
            if reached > target {
                break;
            }
            target = reached * ((budget - constants - kept) / (peak - constants - kept)).min(0.75);
            // A retry only adjusts an order that is already good.
            (path, search.effort, search.haste) = (order.path, Effort::Auto, 4.0 * search.haste);
        }
        Ok(None)
    }

    fn sliced_sum(
        &mut self,
        goal: &Goal,
        unfolded: &Unfolded,
        order: &Order,
        ports: &[Port],
        hoist: bool,
    ) -> Result<Scheduled> {
        let labels: Vec<Label> = order.sliced.iter().map(|&index| unfolded.labels[index]).collect();
        let slices: Vec<(Register, usize)> =
            labels.iter().map(|label| (self.terms.builder.new_register(), label.size)).collect();
        self.slices = labels.iter().zip(&slices).map(|(&label, slice)| (label, slice.0)).collect();
        self.terms.builder.enter(
            slices.iter().map(|slice| slice.1 as f64).product(),
            slices.iter().map(|slice| slice.0),
            &[],
        );
        if !hoist {
            self.terms.builder.stop_hoisting();
        }
        let sliced = |&leaf: &Term| {
            Piece::single(self.terms.substitute(leaf, |label| slice_port(&self.slices, Port::Free(label))))
        };
        let pieces: Vec<Piece> = unfolded.leaves.iter().map(sliced).collect();
        let ports: Vec<Port> = ports.iter().map(|&port| self.sliced(port)).collect();
        let keep: Vec<Label> = ports.iter().filter_map(|port| port.label()).collect();
        let root = self.terms.follow_to_the_end(&pieces, &order.path, &keep);
        self.finish_sum(goal, root, &ports, slices)
    }
}
