//! Braket's pragmas for noise and for unitary matrices, as steps.

use super::execute::Interpreter;
use super::gates::repeated;
use super::notes::Note;
use super::pieces::{MOST_DENSE_QUBITS, Piece};
use super::source::{Outcome, Span, unsupported};
use super::syntax::{Expression, Pragma};
use crate::error::{Error, ErrorKind, Result};
use crate::formats::malformed;
use crate::model::{Matrix, check_channel, standard_channel};
use crate::operator::{Dual, Sloped};
use crate::tensor::{C64, Tensor};

type Operators = fn(&[Dual]) -> Result<Sloped<Tensor>>;

/// Each with its number of parameters. Braket's probabilities are those of an error, and ours of a mixed state.
const CHANNELS: &[(&str, usize, Operators)] = &[
    ("bit_flip", 1, |p| standard_channel("bit_flip", p)),
    ("phase_flip", 1, |p| standard_channel("phase_flip", p)),
    ("pauli_channel", 3, |p| standard_channel("pauli", p)),
    ("depolarizing", 1, |p| standard_channel("depolarizing", &[&p[0] * (4.0 / 3.0), 1.0.into()])),
    ("two_qubit_depolarizing", 1, |p| standard_channel("depolarizing", &[&p[0] * (16.0 / 15.0), 2.0.into()])),
    ("two_qubit_dephasing", 1, |p| two_qubit_dephasing(&p[0])),
    ("amplitude_damping", 1, |p| standard_channel("amplitude_damping", &[p[0].clone(), 0.0.into()])),
    ("generalized_amplitude_damping", 2, |p| standard_channel("amplitude_damping", &[p[0].clone(), 1.0 - &p[1]])),
    ("phase_damping", 1, |p| standard_channel("phase_damping", p)),
];

/// IZ, ZI and ZZ share the probability.
fn two_qubit_dephasing(probability: &Dual) -> Result<Sloped<Tensor>> {
    if !(0.0..=1.0).contains(&probability.value) {
        return Err(malformed(format!("a probability is {}, and must lie between 0 and 1", probability.value)));
    }
    let (none, each) = ((1.0 - probability).sqrt(), (probability * (1.0 / 3.0)).sqrt());
    let stack = |none: f64, each: f64| {
        let entry = |at: usize| {
            let (string, row, column) = (at / 16, at / 4 % 4, at % 4);
            let sign = if (string & row).count_ones() % 2 == 1 { -1.0 } else { 1.0 };
            C64::from(f64::from(row == column) * sign * if string == 0 { none } else { each })
        };
        Tensor::from_parts([4, 4, 4], (0..64).map(entry).collect::<Vec<_>>())
    };
    let slopes = none.slopes.iter().zip(&each.slopes).map(|(none, each)| (none.0.clone(), stack(none.1, each.1)));
    Ok(Sloped { value: stack(none.value, each.value), slopes: slopes.collect() })
}

impl Interpreter<'_> {
    pub fn pragma(&mut self, pragma: &Pragma, span: Span) -> Outcome<()> {
        match pragma {
            Pragma::Unknown => self.notes.add(Note::UnknownPragma, span),
            Pragma::Noise(name, parameters, operands) => {
                let unknown =
                    || name.span.blame(Error::unknown("channel", &name.text, CHANNELS.iter().map(|own| own.0)));
                let &(name, count, operators) = CHANNELS.iter().find(|own| *own.0 == *name.text).ok_or_else(unknown)?;
                if parameters.len() != count {
                    return Err(
                        malformed(format!("`{name}` takes {count} parameter(s), not {}", parameters.len())).into()
                    );
                }
                let operators = operators(&parameters.iter().map(|own| self.real(own)).collect::<Outcome<Vec<_>>>()?)?;
                let qubits = self.targets(operands, operators.value.shape()[1])?;
                self.circuit.channel(&operators, &qubits, name)?;
            }
            Pragma::Matrices { is_unitary, matrices, operands } => {
                let size = matrices.first().map_or(0, Vec::len);
                let is_square =
                    |matrix: &Vec<Vec<C64>>| matrix.len() == size && matrix.iter().all(|row| row.len() == size);
                if !matrices.iter().all(is_square) || *is_unitary && matrices.len() != 1 {
                    return Err(malformed("expected one square matrix, or for `kraus` several of one size").into());
                }
                let (qubits, entries) = (self.targets(operands, size)?, matrices.concat().concat());
                self.circuit.spend(entries.len())?;
                let operators = Tensor::new([matrices.len(), size, size], entries.clone())?;
                check_channel(&operators, size, self.options.tolerance)?;
                if *is_unitary {
                    self.circuit.apply(&Piece::new(Matrix { size, entries }, &[], &qubits, &"unitary".into()))?;
                } else {
                    self.circuit.channel(&operators.into(), &qubits, "kraus")?;
                }
            }
        }
        Ok(())
    }

    /// Of a matrix with this many rows.
    fn targets(&mut self, operands: &[Expression], size: usize) -> Outcome<Vec<usize>> {
        let mut qubits = Vec::new();
        for operand in operands {
            qubits.extend_from_slice(&self.qubits(operand)?.items);
        }
        if qubits.len() > MOST_DENSE_QUBITS {
            return Err(unsupported(&format!("a pragma on more than {MOST_DENSE_QUBITS} qubits is")).into());
        }
        let cause = match repeated(&qubits) {
            Some(twice) => format!("the pragma is given `{}` twice", self.circuit.qubit_name(twice)),
            None if 1 << qubits.len() == size => return Ok(qubits),
            None => format!("a matrix with {size} rows cannot act on {} qubit(s)", qubits.len()),
        };
        Err(Error::new(ErrorKind::Shape, cause).into())
    }
}
