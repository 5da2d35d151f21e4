//! The probability of each record.

use super::Query;
use super::request::Ask;
use super::solver::Solver;
use crate::error::{ErrorKind, Result};
use crate::graph::Question;
use crate::plan::Goal;

impl Query<Vec<f64>> {
    /// log₁₀ of the probability of each record, and −∞ for one that is impossible. The answer's `log10_evidence` is
    /// their sum.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Records, Step, Tensor};
    ///
    /// let toss = [Step::unitary(Tensor::builtin("H")?, ["q"]), Step::measure(["q"], "y")];
    /// let model = Model::builder().wire("q", 2).step(Step::repeat(5000, toss)).build()?;
    /// let heads = Evidence::new().record("y", Records::new([Some(0); 5000]));
    /// let log10 = Engine::new().run(&model, &Query::likelihoods(), &heads)?.value;
    /// assert!((log10[0] - 5000.0 * 0.5f64.log10()).abs() < 1e-9);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn likelihoods() -> Self {
        Self::new(Likelihoods)
    }
}

#[derive(Debug)]
struct Likelihoods;

impl Ask for Likelihoods {
    type Output = Vec<f64>;

    fn pose(&self, solver: &mut Solver<'_>) -> Result<(Question, Goal)> {
        Ok((solver.batch_question(), if solver.observed.rows() > 1 { Goal::Likelihoods } else { Goal::Exterior }))
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Vec<f64>, f64)> {
        let job = self.pose(solver)?;
        let totals = solver.execute(job, solver.inputs())?.totals;
        let log10 = |total| match solver.condition_on(total, 0.0) {
            Err(error) if error.kind() == ErrorKind::ImpossibleEvidence => Ok(f64::NEG_INFINITY),
            other => other,
        };
        let logs = totals.into_iter().map(log10).collect::<Result<Vec<f64>>>()?;
        let sum = logs.iter().sum();
        Ok((logs, sum))
    }
}
