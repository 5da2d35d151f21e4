//! The standard noise channels on qubits, as Kraus operators, with the parameters that Qiskit Aer gives them.

use super::gates::pauli;
use super::matrix::Matrix;
use super::validity::invalid;
use crate::error::Result;
use crate::operator::{Dual, Sloped, directions_of};
use crate::tensor::{C64, Tensor};

/// A family of channels.
pub(super) struct Channel {
    pub name: &'static str,
    /// The parameters that must be given.
    pub required: &'static [&'static str],
    /// A last parameter that may be left out, and its value then.
    pub optional: Option<(&'static str, f64)>,
    operators: fn(&[Dual]) -> Result<Vec<Sloped<Matrix>>>,
}

const EXCITED: Option<(&str, f64)> = Some(("excited", 0.0));

pub(super) const CHANNELS: &[Channel] = &[
    Channel { name: "depolarizing", required: &["p"], optional: Some(("qubits", 1.0)), operators: depolarizing },
    Channel {
        name: "bit_flip",
        required: &["p"],
        optional: None,
        operators: |p| paulis(&[p[0].clone(), zero(), zero()]),
    },
    Channel {
        name: "phase_flip",
        required: &["p"],
        optional: None,
        operators: |p| paulis(&[zero(), zero(), p[0].clone()]),
    },
    Channel { name: "pauli", required: &["px", "py", "pz"], optional: None, operators: paulis },
    Channel {
        name: "amplitude_damping",
        required: &["gamma"],
        optional: EXCITED,
        operators: |p| damping(&p[0], &zero(), &p[1]),
    },
    Channel {
        name: "phase_damping",
        required: &["lambda"],
        optional: None,
        operators: |p| damping(&zero(), &p[0], &zero()),
    },
    Channel { name: "thermal_relaxation", required: &["t1", "t2", "time"], optional: EXCITED, operators: relaxation },
];

impl Channel {
    /// The `[K, M, M]` tensor, without operators that are zero. Takes all the parameters, the optional one too.
    pub fn tensor(&self, parameters: &[Dual]) -> Result<Sloped<Tensor>> {
        let mut operators = (self.operators)(parameters)?;
        let size = operators[0].value.size;
        operators.retain(|operator| operator.value.entries.iter().any(|&entry| entry != C64::ZERO));
        let stack = |matrices: Vec<Option<&Matrix>>| {
            let entries =
                |matrix: Option<&Matrix>| matrix.map_or(vec![C64::ZERO; size * size], |it| it.entries.clone());
            Tensor::from_parts(
                [operators.len(), size, size],
                matrices.into_iter().flat_map(entries).collect::<Vec<_>>(),
            )
        };
        let slope = |direction| {
            let slope = stack(operators.iter().map(|operator| operator.slope_by(&direction)).collect());
            (direction, slope)
        };
        let slopes = directions_of(&operators).into_iter().map(slope).collect();
        Ok(Sloped { value: stack(operators.iter().map(|operator| Some(&operator.value)).collect()), slopes })
    }
}

fn check_range(what: &str, &Dual { value, .. }: &Dual, most: f64) -> Result<()> {
    if (0.0..=most * (1.0 + 4.0 * f64::EPSILON)).contains(&value) {
        return Ok(());
    }
    Err(invalid(format!("{what} is {value}, and must lie between 0 and {most}")))
}

fn zero() -> Dual {
    Dual::default()
}

/// ρ → (1 − p)ρ + p·I/M.
fn depolarizing(parameters: &[Dual]) -> Result<Vec<Sloped<Matrix>>> {
    let (p, qubits) = (&parameters[0], parameters[1].value);
    if ![1.0, 2.0, 3.0, 4.0, 5.0].contains(&qubits) {
        return Err(invalid(format!("a depolarizing channel acts on 1 to 5 qubits, not {qubits}")));
    }
    let strings = 1usize << (2 * qubits as usize);
    let each = p * (strings as f64).recip();
    check_range("the depolarizing parameter", p, strings as f64 / (strings - 1) as f64)?;
    let operator = |string: usize| {
        let weight = if string == 0 { &(1.0 - p) + &each } else { each.clone() };
        let factors = (0..qubits as usize).map(|qubit| pauli((string >> (2 * qubit)) & 3));
        Sloped::sum_of(&[(weight.sqrt(), factors.fold(Matrix::identity(1), |product, next| product.kron(&next)))])
    };
    Ok((0..strings).map(operator).collect())
}

/// X, Y and Z with these probabilities.
fn paulis(errors: &[Dual]) -> Result<Vec<Sloped<Matrix>>> {
    errors.iter().try_for_each(|p| check_range("a probability", p, 1.0))?;
    let total = errors.iter().fold(zero(), |total, p| &total + p);
    check_range("the sum of the probabilities", &total, 1.0)?;
    let weights = std::iter::once(1.0 - &total).chain(errors.iter().cloned());
    Ok(weights.enumerate().map(|(index, weight)| Sloped::sum_of(&[(weight.sqrt(), pauli(index))])).collect())
}

/// Populations relax by the share `amplitude` toward `excited`, and coherences shrink by √(1 − amplitude − phase).
fn damping(amplitude: &Dual, phase: &Dual, excited: &Dual) -> Result<Vec<Sloped<Matrix>>> {
    check_range("the damping parameter", amplitude, 1.0)?;
    check_range("the damping parameter", phase, 1.0)?;
    check_range("the excited population", excited, 1.0)?;
    // The entries of the operators toward level 0, by their row-major positions. Those toward level 1 are reversed.
    let kept = (&(1.0 - amplitude) - phase).sqrt();
    let down = [vec![(0, 1.0.into()), (3, kept)], vec![(1, amplitude.sqrt())], vec![(3, phase.sqrt())]];
    let mut operators = Vec::new();
    for (reversal, share) in [(0, (1.0 - excited).sqrt()), (3, excited.sqrt())] {
        let term = |(at, entry): &(usize, Dual)| {
            (entry * &share, Matrix::from_fn(2, |row, column| f64::from(2 * row + column == at ^ reversal).into()))
        };
        operators.extend(down.iter().map(|entries| Sloped::sum_of(&entries.iter().map(term).collect::<Vec<_>>())));
    }
    Ok(operators)
}

/// Populations relax as exp(−t/T₁), and coherences as exp(−t/T₂).
fn relaxation(parameters: &[Dual]) -> Result<Vec<Sloped<Matrix>>> {
    let [t1, t2, time] = [0, 1, 2].map(|at| parameters[at].value);
    if !(t1 > 0.0 && t2 > 0.0 && t2 <= 2.0 * t1 && time >= 0.0 && time.is_finite()) {
        return Err(invalid(format!("relaxation needs 0 < t2 ≤ 2·t1 and time ≥ 0, not t1={t1}, t2={t2}, time={time}")));
    }
    let stays = (&-&parameters[2] / &parameters[0]).exp();
    let phase = &stays - &(&(&parameters[2] * -2.0) / &parameters[1]).exp();
    let amplitude = Dual { value: -(-time / t1).exp_m1(), ..1.0 - &stays };
    damping(&amplitude, &Dual { value: phase.value.max(0.0), ..phase }, &parameters[3])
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
