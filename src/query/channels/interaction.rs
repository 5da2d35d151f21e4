//! Any channel or measurement as a unitary interaction with a probe (sections V-C and VI-B).

use faer::Mat;

use crate::error::{Error, ErrorKind, Result};
use crate::memory::ensure_fits;
use crate::model::check_channel;
use crate::tensor::{C64, Tensor};

impl Tensor {
    /// The unitary that realises these operators with a probe that starts in basis state 0.
    ///
    /// | operators | the unitary acts on wires of dimensions | afterwards |
    /// |---|---|---|
    /// | a channel, `[K, M, M]` | K, M | leave the probe alone |
    /// | an instrument, `[Y, M, M]` | Y, M | measure the probe |
    /// | an instrument, `[Y, K, M, M]` | Y, K, M | measure the first wire, and leave the second alone |
    ///
    /// Fails unless Σ AᴴA = I.
    ///
    /// ```
    /// use qfg::{Engine, Evidence, Model, Query, Step, Tensor};
    ///
    /// let decay = Tensor::builtin("amplitude_damping(0.25)")?.unitary_interaction()?;
    /// let model = Model::builder()
    ///     .wire("photon", 2)
    ///     .wire("atom", 2)
    ///     .step(Step::unitary(Tensor::builtin("X")?, ["atom"]))
    ///     .step(Step::unitary(decay, ["photon", "atom"]))
    ///     .build()?;
    /// let atom = Engine::new().run(&model, &Query::state(["atom"]), &Evidence::new())?.value;
    /// assert!((atom.entries()[0].re - 0.25).abs() < 1e-12);
    /// # Ok::<(), qfg::Error>(())
    /// ```
    pub fn unitary_interaction(&self) -> Result<Self> {
        let size = match *self.shape() {
            [_, rows, columns] | [_, _, rows, columns] if rows == columns && !self.shape().contains(&0) => rows,
            _ => {
                let cause = format!("operators have shape [K, M, M] or [Y, K, M, M], not {:?}", self.shape());
                return Err(Error::new(ErrorKind::Shape, cause));
            }
        };
        let joint = self.matrix_shape()[0];
        let operators = self.unscaled().to_dense()?.reshaped([joint / size, size, size]);
        check_channel(&operators, size, None)?;
        ensure_fits("the unitary interaction", 48.0 * (joint as f64).powi(2))?;

        // Stacked, the operators are the columns in which the probe is 0. Any orthonormal completion will do.
        let stacked = Mat::from_fn(joint, size, |row, column| operators.entries()[row * size + column]);
        let completed = stacked.qr().compute_Q();
        let entry = |at: usize| if at % joint < size { &stacked } else { &completed }[(at / joint, at % joint)];
        Ok(Self::from_parts([joint, joint], (0..joint * joint).map(entry).collect::<Vec<C64>>()))
    }
}
