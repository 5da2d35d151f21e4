//! The clock: how long steps take, and how accurately those that read it are integrated.

use super::checked::{Action, Detail, Instruction, Model, Operation};
use crate::operator::Dual;

const DEFAULT_ACCURACY: f64 = 1e-8;

impl Operation {
    /// By how much it advances the clock. The limit of an evolution takes no time, and neither does a `unitary`.
    pub(crate) fn duration(&self) -> f64 {
        match &self.action {
            Action::Evolve { time, .. } if self.keyword == "evolve" => *time,
            Action::Dynamics(dynamics) if self.keyword == "evolve" && !dynamics.is_limit() => dynamics.time,
            _ => 0.0,
        }
    }

    /// The same with its slopes.
    pub(crate) fn sloped_duration(&self) -> Dual {
        match self.detail.as_deref() {
            Some(Detail::Evolution(dynamics, _)) if self.keyword == "evolve" && !self.is_limit() => {
                dynamics.time.clone()
            }
            _ => self.duration().into(),
        }
    }

    pub(crate) fn is_driven(&self) -> bool {
        matches!(&self.action, Action::Dynamics(dynamics) if dynamics.depends_on_time())
    }

    pub(crate) fn is_limit(&self) -> bool {
        matches!(&self.action, Action::Dynamics(dynamics) if dynamics.is_limit())
    }

    /// Whether it is an evolution with jump operators.
    pub(crate) fn has_jumps(&self) -> bool {
        match &self.action {
            Action::Evolve { jumps, .. } => !jumps.is_empty(),
            Action::Dynamics(dynamics) => dynamics.has_jumps(),
            _ => false,
        }
    }
}

impl Instruction {
    /// By how much it advances the clock.
    pub(crate) fn duration(&self) -> f64 {
        self.total(&Operation::duration)
    }

    /// Of some steps in turn, with its slopes.
    pub(crate) fn sloped_duration(steps: &[Self]) -> Dual {
        let of_step = |step: &Self| match step {
            Self::Apply(operation) => operation.sloped_duration(),
            Self::Repeat { count, body } => &Self::sloped_duration(body) * *count as f64,
        };
        steps.iter().fold(Dual::default(), |sum, step| &sum + &of_step(step))
    }

    /// Over every pass of every repeat.
    fn total(&self, of: &dyn Fn(&Operation) -> f64) -> f64 {
        match self {
            Self::Apply(operation) => of(operation),
            Self::Repeat { count, body } => *count as f64 * body.iter().map(|step| step.total(of)).sum::<f64>(),
        }
    }
}

impl Model {
    pub(crate) fn accuracy(&self) -> f64 {
        self.accuracy.unwrap_or(DEFAULT_ACCURACY)
    }

    /// The time of all steps that read the clock, which share the accuracy among them.
    pub(crate) fn driven_time(&self) -> f64 {
        let driven = |operation: &Operation| if operation.is_driven() { operation.duration().abs() } else { 0.0 };
        self.steps.iter().map(|step| step.total(&driven)).sum()
    }
}
