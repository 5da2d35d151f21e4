//! How the invocations of a workgroup share vectors of one width.

use super::tables::Table;
use crate::backend::gpu::context::Context;
use crate::program::LARGEST_IN_ONE_DISPATCH;

#[derive(Clone, Copy)]
pub(super) struct Grid {
    pub width: usize,
    /// In a workgroup.
    pub threads: usize,
}

impl Grid {
    pub fn of(context: &Context, width: usize) -> Self {
        let limits = &context.stream.device.limits;
        let allowed = limits.max_compute_invocations_per_workgroup.min(limits.max_compute_workgroup_size_x);
        let most = LARGEST_IN_ONE_DISPATCH.min(1 << allowed.max(1).ilog2());
        Self { width, threads: width.next_power_of_two().max(context.tuning.sweep_threads).min(most) }
    }

    pub fn holds_whole_vectors(self) -> bool {
        self.width <= self.threads
    }

    /// Where an invocation owns one entry.
    pub fn entries_per_group(self) -> usize {
        if self.holds_whole_vectors() { self.threads / self.width * self.width } else { self.threads }
    }

    pub fn most_vectors(self, context: &Context) -> usize {
        self.entries_per_group().saturating_mul(context.most_workgroups()) / self.width
    }

    /// Where a team owns one vector, as in `teams.wgsl`.
    pub fn team_size(self) -> usize {
        self.width.next_power_of_two().min(self.threads)
    }

    pub fn teams_per_group(self) -> usize {
        self.threads / self.team_size()
    }

    /// The turns of all loops in which a member of a team multiplies by a matrix, and then meets the others.
    pub fn team_iterations(self, table: &Table) -> usize {
        self.width.div_ceil(self.team_size()) * (table.longest_row + 3) + self.team_size().ilog2() as usize + 4
    }
}
