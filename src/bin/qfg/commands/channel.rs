//! `qfg channel`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use qfg::{Answer, Complex64, Precision, Query, Tensor};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders};
use crate::output::Report;
use crate::scan::ScanOption;
use crate::table::{Table, complex, digits, power_of_ten};

/// The map from the initial state of some wires to the final state of others
#[derive(Args)]
#[command(after_help = "\
The evidence is plugged in and nothing is normalised, so impossible evidence gives the zero map.

Examples:
  qfg channel model.toml --in q --form kraus
  qfg channel teleport.toml --in alice --on bob --given x=1,z=0 --form pauli
  qfg channel circuit.qasm --in q --form choi --out choi.npy")]
pub struct Channel {
    /// The wires whose initial state is the input, most significant first [default: all]
    #[arg(long = "in", value_name = "WIRES", value_delimiter = ',')]
    inputs: Vec<String>,
    /// The wires whose final state is the output [default: those of --in]
    #[arg(long, value_name = "WIRES", value_delimiter = ',')]
    on: Vec<String>,
    /// How to write the map
    #[arg(long, value_enum, default_value_t)]
    form: Form,
    /// Write the array, without its scale, to a .npy or .csv file in place of printing it
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Form {
    /// Rows (out, out′), columns (in, in′)
    #[default]
    Liouville,
    /// Rows (in, out), columns (in′, out′)
    Choi,
    /// The fewest Kraus operators, [K, out, in]
    Kraus,
    /// Their coefficients of I, X, Y and Z, [K, 4^qubits]
    Pauli,
}

impl Form {
    pub fn of(self, channel: &qfg::Channel) -> qfg::Result<Tensor> {
        match self {
            Self::Liouville => Ok(channel.liouville()),
            Self::Choi => Ok(channel.choi()),
            Self::Kraus => channel.kraus(),
            Self::Pauli => channel.pauli_coefficients(),
        }
    }

    /// The table of an array in this form.
    pub fn table(self, array: &Tensor, precision: Precision) -> Table {
        match self {
            Self::Liouville | Self::Choi => Table::of_matrix(array, precision),
            _ if array.entries().is_empty() => Table::new(["the zero map, which has no operators"], []),
            Self::Kraus => kraus_table(array, precision),
            Self::Pauli => pauli_table(array, precision),
        }
    }
}

impl Channel {
    pub fn run(self) -> Outcome {
        check_folders([&self.out])?;
        let model = self.common.load(&self.scan)?.with_inputs(&self.inputs)?;
        let answers = self.common.run(&model, &Query::channel(&self.on), &self.scan)?;
        answers.report(|answer, report| self.write(answer, report))
    }

    fn write(&self, answer: &Answer<qfg::Channel>, report: &mut Report) -> Outcome {
        let array = self.form.of(&answer.value)?;
        report.complex(&array, self.out.as_deref(), || self.form.table(&array, answer.precision))?;
        report.key("log10_scale", array.log10_scale())?;
        report.key("log10_evidence", answer.log10_evidence)?;
        if array.log10_scale() != 0.0 {
            report.line(format_args!("\ntimes {}", power_of_ten(array.log10_scale())))?;
        }
        report.finish_answer(answer)
    }
}

/// One letter for each qubit.
pub fn pauli_letters(numbers: &[usize]) -> String {
    numbers.iter().map(|&number| ['I', 'X', 'Y', 'Z'][number]).collect()
}

fn largest(array: &Tensor) -> f64 {
    array.entries().iter().map(|entry| entry.norm()).fold(0.0, f64::max)
}

fn kraus_table(operators: &Tensor, precision: Precision) -> Table {
    let (rows, columns, largest) = (operators.shape()[1], operators.shape()[2], largest(operators));
    let line = |(at, entries): (usize, &[Complex64])| {
        let operator = if at % rows == 0 { (at / rows).to_string() } else { String::new() };
        let cells = entries.iter().map(|&entry| complex(entry, largest, precision));
        [operator, (at % rows).to_string()].into_iter().chain(cells).collect()
    };
    let header = ["operator".into(), "row".into()].into_iter().chain((0..columns).map(|column| format!(" {column}")));
    Table::new(header, operators.entries().chunks(columns).enumerate().map(line))
}

/// A line for each coefficient that is not zero.
fn pauli_table(coefficients: &Tensor, precision: Precision) -> Table {
    let (count, largest) = (coefficients.shape()[1], largest(coefficients));
    let qubits = vec![4; count.ilog(4) as usize];
    let line = |(at, &weight): (usize, &Complex64)| {
        vec![(at / count).to_string(), pauli_letters(&digits(at % count, &qubits)), complex(weight, largest, precision)]
    };
    let terms = coefficients.entries().iter().enumerate().filter(|(_, weight)| **weight != Complex64::ZERO);
    Table::new(["operator", "Pauli", " coefficient"], terms.map(line))
}
