//! The map from a model's inputs to some of its wires, in its usual forms.

use super::inputs::Ends;
use super::pauli::Paulis;
use super::{kraus, noise_floor};
use crate::backend::Precision;
use crate::error::Result;
use crate::graph::Question;
use crate::plan::Goal;
use crate::query::Query;
use crate::query::distribution::run_for_array;
use crate::query::naming::owned;
use crate::query::request::Ask;
use crate::query::solver::Solver;
use crate::tensor::{C64, Tensor, Wide};

/// A linear map between density matrices, which need not keep their trace.
///
/// Each form is a [`Tensor`] whose [`log10_scale`](Tensor::log10_scale) is zero unless the map is too small or too
/// large for `f64`.
#[derive(Clone, Debug, PartialEq)]
pub struct Channel {
    choi: Tensor,
    /// The dimensions of the input and of the output.
    sizes: [usize; 2],
    precision: Precision,
}

impl Query<Channel> {
    /// The map from the [inputs](crate::Model::with_inputs) of a model to the final state of these wires, or with none
    /// of the inputs themselves. The evidence is plugged in and nothing is normalised, so impossible evidence gives
    /// the zero map. The answer's `log10_evidence` is for a maximally mixed input.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
    ///
    /// let model = Model::builder()
    ///     .wire("q", 2)
    ///     .wire("probe", 2)
    ///     .step(Step::unitary(Tensor::builtin("CNOT")?, ["q", "probe"]))
    ///     .build()?;
    /// let dephasing = Engine::new().run(&model.with_inputs(["q"])?, &Query::channel(["q"]), &Evidence::new())?.value;
    /// let liouville = dephasing.liouville();
    /// let kept: Vec<f64> = liouville.entries().iter().step_by(5).map(|entry| entry.re.round()).collect();
    /// assert_eq!(kept, [1.0, 0.0, 0.0, 1.0]);
    /// assert_eq!(dephasing.kraus()?.shape(), [2, 2, 2]);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn channel(outputs: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::new(ClosedBox(owned(outputs)))
    }
}

impl Channel {
    /// From the joint state of the inputs' partners and the outputs, in units of `2^exponent`.
    pub(super) fn of_state(state: &[C64], exponent: i64, sizes: [usize; 2], precision: Precision) -> Self {
        let entries: Vec<C64> = state.iter().map(|entry| entry * sizes[0] as f64).collect();
        let choi = Tensor::from_parts([sizes[0] * sizes[1]; 2], entries).with_exponent(exponent).plain_if_possible();
        Self { choi, sizes, precision }
    }

    /// The Choi matrix: rows (in, out), columns (in′, out′).
    pub fn choi(&self) -> Tensor {
        self.choi.clone()
    }

    /// The Liouville matrix: rows (out, out′), columns (in, in′). It acts on a density matrix laid out row by row.
    pub fn liouville(&self) -> Tensor {
        let ([inputs, outputs], choi) = (self.sizes, self.choi.entries());
        let entry = |at: usize| {
            let (row, column) = (at / (inputs * inputs), at % (inputs * inputs));
            let (ket, bra) = (column / inputs * outputs + row / outputs, column % inputs * outputs + row % outputs);
            choi[ket * inputs * outputs + bra]
        };
        let entries: Vec<C64> = (0..choi.len()).map(entry).collect();
        Tensor::from_parts([outputs * outputs, inputs * inputs], entries).with_exponent(self.choi.exponent())
    }

    /// The fewest Kraus operators, `[K, out, in]`: orthogonal, the heaviest first, and none for the zero map. Fails
    /// unless the map is completely positive, as it is in a model without plain factors.
    pub fn kraus(&self) -> Result<Tensor> {
        let [inputs, outputs] = self.sizes;
        let (columns, exponent) = match Paulis::spanning(self.sizes) {
            // Where eigenvalues coincide, as in a depolarising channel, this basis gives the familiar operators.
            Ok(paulis) => {
                let (coefficients, exponent) = self.factor(&paulis.process_matrix(&self.choi))?;
                (coefficients.iter().map(|weights| paulis.combine(weights)).collect(), exponent)
            }
            Err(_) => self.factor(&self.choi)?,
        };
        let by_rows = (0..inputs * outputs).map(|at| at % inputs * outputs + at / inputs);
        let entries: Vec<C64> = columns.iter().flat_map(|column| by_rows.clone().map(|at| column[at])).collect();
        Ok(Tensor::from_parts([columns.len(), outputs, inputs], entries).with_exponent(exponent))
    }

    /// For a map from n qubits to n qubits, `[K, 4ⁿ]`: each of the [`kraus`](Self::kraus) operators as Σₖ wₖσₖ. The
    /// digits of k in base 4 stand for I, X, Y and Z, with the first qubit most significant.
    pub fn pauli_coefficients(&self) -> Result<Tensor> {
        let paulis = Paulis::spanning(self.sizes)?;
        let (coefficients, exponent) = self.factor(&paulis.process_matrix(&self.choi))?;
        Ok(Tensor::from_parts([coefficients.len(), paulis.count()], coefficients.concat()).with_exponent(exponent))
    }

    fn factor(&self, matrix: &Tensor) -> Result<(Vec<Vec<C64>>, i64)> {
        kraus::factor(matrix, noise_floor(self.precision))
    }
}

#[derive(Debug)]
struct ClosedBox(Vec<String>);

impl ClosedBox {
    fn job(&self, solver: &Solver<'_>) -> Result<(Question, Goal)> {
        Ok((Ends::resolve(solver.model, &self.0)?.open_in(solver.question()?), Goal::Exterior))
    }
}

impl Ask for ClosedBox {
    type Output = Channel;

    fn plan(&self, solver: &mut Solver<'_>) -> Result<()> {
        solver.prepare(self.job(solver)?)
    }

    fn answer(&self, solver: &mut Solver<'_>) -> Result<(Channel, f64)> {
        let (sizes, job) = (Ends::resolve(solver.model, &self.0)?.sizes, self.job(solver)?);
        let state = run_for_array(solver, job)?.0;
        let trace = Wide::new(state.entries().iter().step_by(sizes[0] * sizes[1] + 1).sum(), state.exponent());
        // A map is an answer even where there is nothing to condition on.
        let log10_evidence = solver.condition_on(trace, 0.0).unwrap_or_else(|_| trace.log10());
        Ok((Channel::of_state(state.entries(), state.exponent(), sizes, solver.precision_used()), log10_evidence))
    }
}
