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
        operators: |p| damping([&p[0], &zero(), &(1.0 - &p[0]).sqrt()], &p[1]),
    },
    Channel {
        name: "phase_damping",
        required: &["lambda"],
        optional: None,
        operators: |p| damping([&zero(), &p[0], &(1.0 - &p[0]).sqrt()], &zero()),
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

/// The Kraus operators of a channel of [`CHANNELS`], from all its parameters.
pub(crate) fn standard_channel(name: &str, parameters: &[Dual]) -> Result<Sloped<Tensor>> {
    CHANNELS.iter().find(|channel| channel.name == name).expect("it is a standard channel").tensor(parameters)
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

/// Populations relax by the share `amplitude` toward `excited`, and coherences shrink by the factor `kept`.
///
/// kept² = 1 − amplitude − phase, but that difference would lose the digits of a small coherence.
fn damping([amplitude, phase, kept]: [&Dual; 3], excited: &Dual) -> Result<Vec<Sloped<Matrix>>> {
    check_range("the damping parameter", amplitude, 1.0)?;
    check_range("the damping parameter", phase, 1.0)?;
    check_range("the excited population", excited, 1.0)?;
    // The entries of the operators toward level 0, by their row-major positions. Those toward level 1 are reversed.
    let down = [vec![(0, 1.0.into()), (3, kept.clone())], vec![(1, amplitude.sqrt())], vec![(3, phase.sqrt())]];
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
    let [relaxed, dephased] = [0, 1].map(|at| &parameters[2] / &parameters[at]);
    // exp(−x) and 1 − exp(−x), both to full precision. The slopes of a huge x are not finite, and weigh nothing.
    let decay = |x: &Dual| match (-x).exp() {
        left if left.value == 0.0 => [zero(), 1.0.into()],
        left => [left.clone(), Dual { value: -(-x.value).exp_m1(), ..1.0 - &left }],
    };
    let ([stays, amplitude], [kept, _]) = (decay(&relaxed), decay(&dephased));
    let pure_dephasing = &(&dephased * 2.0) - &relaxed;
    let [_, lost] = decay(&Dual { value: pure_dephasing.value.max(0.0), ..pure_dephasing });
    damping([&amplitude, &(&stays * &lost), &kept], &parameters[3])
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
    fn small_coherences_and_populations_keep_their_digits() {
        let almost = 1.0 - 0.5f64.powi(50);
        for (name, population, coherence) in [
            ("thermal_relaxation(100, 3, 60)".into(), 0.5 * (-0.6f64).exp(), 0.5 * (-20.0f64).exp()),
            ("thermal_relaxation(1, 2, 600)".into(), 0.5 * (-600.0f64).exp(), 0.5 * (-300.0f64).exp()),
            ("thermal_relaxation(1, 0.5, 300)".into(), 0.5 * (-300.0f64).exp(), 0.5 * (-600.0f64).exp()),
            ("thermal_relaxation(1e-300, 1e-300, 1e300, 0.25)".into(), 0.25, 0.0),
            ("thermal_relaxation(1, 1, 0, 1)".into(), 0.5, 0.5),
            (format!("amplitude_damping({almost})"), 0.5f64.powi(51), 0.5f64.powi(26)),
            (format!("phase_damping({almost})"), 0.5, 0.5f64.powi(26)),
            ("amplitude_damping(1, 1e-200)".into(), 1e-200, 0.0),
            ("depolarizing(4 / 3)".into(), 0.5, -1.0 / 6.0),
            ("pauli(0.1, 0.2, 0.7)".into(), 0.5, -0.4),
            ("phase_flip(1)".into(), 0.5, -0.5),
        ] {
            let found: (f64, f64) = after_plus(&name);
            approx::assert_relative_eq!(found.0, population, epsilon = 0.0, max_relative = 1e-13);
            approx::assert_relative_eq!(found.1, coherence, epsilon = 0.0, max_relative = 1e-13);
        }
    }

    #[test]
    fn rare_errors_keep_their_digits() {
        for (name, from_ground) in [
            ("bit_flip(1e-200)", 1e-200),
            ("depolarizing(1e-200)", 5e-201),
            ("pauli(1e-200, 2e-200, 0.5)", 3e-200),
            ("amplitude_damping(1e-100, 1e-100)", 1e-200),
            ("thermal_relaxation(1, 1, 1e-200, 1)", 1e-200),
        ] {
            let raised: f64 = Tensor::builtin(name).unwrap().entries().chunks(4).map(|e| e[2].norm_sqr()).sum();
            approx::assert_relative_eq!(raised, from_ground, epsilon = 0.0, max_relative = 1e-14);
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
