//! The standard noise channels on qubits, as Kraus operators, with the parameters that Qiskit Aer gives them.

use super::gates::pauli;
use super::matrix::Matrix;
use super::validity::invalid;
use crate::error::Result;
use crate::tensor::{C64, Tensor};

/// A family of channels.
pub(super) struct Channel {
    pub name: &'static str,
    /// The parameters that must be given.
    pub required: &'static [&'static str],
    /// A last parameter that may be left out, and its value then.
    pub optional: Option<(&'static str, f64)>,
    operators: fn(&[f64]) -> Result<Vec<Matrix>>,
}

const EXCITED: Option<(&str, f64)> = Some(("excited", 0.0));

pub(super) const CHANNELS: &[Channel] = &[
    Channel { name: "depolarizing", required: &["p"], optional: Some(("qubits", 1.0)), operators: depolarizing },
    Channel { name: "bit_flip", required: &["p"], optional: None, operators: |p| paulis(&[p[0], 0.0, 0.0]) },
    Channel { name: "phase_flip", required: &["p"], optional: None, operators: |p| paulis(&[0.0, 0.0, p[0]]) },
    Channel { name: "pauli", required: &["px", "py", "pz"], optional: None, operators: paulis },
    Channel {
        name: "amplitude_damping",
        required: &["gamma"],
        optional: EXCITED,
        operators: |p| damping(p[0], 0.0, p[1]),
    },
    Channel { name: "phase_damping", required: &["lambda"], optional: None, operators: |p| damping(0.0, p[0], 0.0) },
    Channel { name: "thermal_relaxation", required: &["t1", "t2", "time"], optional: EXCITED, operators: relaxation },
];

impl Channel {
    /// The `[K, M, M]` tensor, without operators that are zero. Takes all the parameters, the optional one too.
    pub fn tensor(&self, parameters: &[f64]) -> Result<Tensor> {
        let mut operators = (self.operators)(parameters)?;
        let size = operators[0].size;
        operators.retain(|operator| operator.entries.iter().any(|&entry| entry != C64::ZERO));
        let shape = [operators.len(), size, size];
        Tensor::new(shape, operators.into_iter().flat_map(|operator| operator.entries).collect::<Vec<_>>())
    }
}

fn check_range(what: &str, value: f64, most: f64) -> Result<()> {
    if (0.0..=most * (1.0 + 4.0 * f64::EPSILON)).contains(&value) {
        return Ok(());
    }
    Err(invalid(format!("{what} is {value}, and must lie between 0 and {most}")))
}

fn root(weight: f64) -> C64 {
    weight.max(0.0).sqrt().into()
}

/// ρ → (1 − p)ρ + p·I/M.
fn depolarizing(parameters: &[f64]) -> Result<Vec<Matrix>> {
    let (p, qubits) = (parameters[0], parameters[1]);
    if ![1.0, 2.0, 3.0, 4.0, 5.0].contains(&qubits) {
        return Err(invalid(format!("a depolarizing channel acts on 1 to 5 qubits, not {qubits}")));
    }
    let strings = 1usize << (2 * qubits as usize);
    let each = p / strings as f64;
    check_range("the depolarizing parameter", p, strings as f64 / (strings - 1) as f64)?;
    let operator = |string: usize| {
        let weight = Matrix::new([root(if string == 0 { 1.0 - p + each } else { each })]);
        (0..qubits as usize).fold(weight, |product, qubit| product.kron(&pauli((string >> (2 * qubit)) & 3)))
    };
    Ok((0..strings).map(operator).collect())
}

/// X, Y and Z with these probabilities.
fn paulis(errors: &[f64]) -> Result<Vec<Matrix>> {
    errors.iter().try_for_each(|&p| check_range("a probability", p, 1.0))?;
    let total = errors.iter().sum::<f64>();
    check_range("the sum of the probabilities", total, 1.0)?;
    let weights = std::iter::once(1.0 - total).chain(errors.iter().copied());
    Ok(weights.enumerate().map(|(index, weight)| pauli(index).scaled(root(weight))).collect())
}

/// Populations relax by the share `amplitude` toward `excited`, and coherences shrink by √(1 − amplitude − phase).
fn damping(amplitude: f64, phase: f64, excited: f64) -> Result<Vec<Matrix>> {
    check_range("the damping parameter", amplitude, 1.0)?;
    check_range("the damping parameter", phase, 1.0)?;
    check_range("the excited population", excited, 1.0)?;
    let (zero, one, kept) = (C64::ZERO, C64::ONE, root(1.0 - amplitude - phase));
    let down = [[one, zero, zero, kept], [zero, root(amplitude), zero, zero], [zero, zero, zero, root(phase)]];
    let up = down.map(|[a, b, c, d]| Matrix::new([d, c, b, a]).scaled(root(excited)));
    Ok(down.map(|entries| Matrix::new(entries).scaled(root(1.0 - excited))).into_iter().chain(up).collect())
}

/// Populations relax as exp(−t/T₁), and coherences as exp(−t/T₂).
fn relaxation(parameters: &[f64]) -> Result<Vec<Matrix>> {
    let (t1, t2, time) = (parameters[0], parameters[1], parameters[2]);
    if !(t1 > 0.0 && t2 > 0.0 && t2 <= 2.0 * t1 && time >= 0.0 && time.is_finite()) {
        return Err(invalid(format!("relaxation needs 0 < t2 ≤ 2·t1 and time ≥ 0, not t1={t1}, t2={t2}, time={time}")));
    }
    let phase = (-time / t1).exp() - (-2.0 * time / t2).exp();
    damping(-(-time / t1).exp_m1(), phase.max(0.0), parameters[3])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::probe::isometry_defect;

    /// The excited population and the coherence of |+⟩ after the channel.
    fn after_plus(name: &str) -> (f64, f64) {
        let tensor = Tensor::builtin(name).unwrap();
        assert!(isometry_defect(tensor.entries(), 2) < 1e-14, "{name}");
        let images = tensor.entries().chunks(4).map(|e| (e[0] + e[1], e[2] + e[3]));
        images.fold((0.0, 0.0), |sum, (a, b)| (sum.0 + b.norm_sqr() / 2.0, sum.1 + (a * b.conj()).re / 2.0))
    }

    #[test]
    fn channels_shrink_the_bloch_vector_as_stated() {
        let relaxed = 0.1 + 0.4 * (-0.5f64).exp();
        for (name, population, coherence) in [
            ("depolarizing(0.2)", 0.5, 0.4),
            ("bit_flip(0.2)", 0.5, 0.5),
            ("phase_flip(0.2)", 0.5, 0.3),
            ("pauli(0.1, 0.2, 0.05)", 0.5, 0.25),
            ("amplitude_damping(0.36)", 0.32, 0.4),
            ("phase_damping(0.36)", 0.5, 0.4),
            ("thermal_relaxation(2, 3, 1, 0.1)", relaxed, 0.5 * (-1.0f64 / 3.0).exp()),
            ("thermal_relaxation(2, 1, 1, 0.1)", relaxed, 0.5 * (-1.0f64).exp()),
        ] {
            let found = after_plus(name);
            assert!((found.0 - population).abs() + (found.1 - coherence).abs() < 1e-14, "{name}: {found:?}");
        }
    }

    #[test]
    fn parameters_out_of_range_are_refused() {
        for name in ["depolarizing(1.4)", "depolarizing(0.1, 9)", "pauli(0.5, 0.5, 0.1)", "thermal_relaxation(1, 3, 1)"]
        {
            assert!(Tensor::builtin(name).is_err(), "{name}");
        }
    }
}
