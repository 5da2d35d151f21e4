//! `qfg expect`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, Complex64, PerRecord, Precision, Query, Tensor};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::warn;
use crate::plot;
use crate::table::{Table, number, signed};

/// The expectation of an observable in the final state, or after each pass of a repeat
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg expect model.toml --observable Z --on q
  qfg expect model.toml --observable number.npy --on cavity --each --plot photons.svg")]
pub struct Expect {
    /// A Hermitian matrix: a name from the model's tensors, a built-in, or a file
    #[arg(long, value_name = "TENSOR")]
    observable: String,
    /// The wires that it acts on, most significant first [default: all]
    #[arg(long, value_name = "WIRES", value_delimiter = ',')]
    on: Vec<String>,
    /// One value after each pass of the outermost repeat, given the evidence up to there
    #[arg(long)]
    each: bool,
    /// Write the values to a .npy or .csv file in place of printing them
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Draw the values over the passes
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file, requires = "each")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

impl Expect {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let model = self.common.model.load()?;
        let observable = model.tensor(&self.observable)?;
        if self.each {
            let query = Query::expectation_after_each_pass(observable, &self.on).for_each_record();
            self.report_each_pass(&self.common.run(&model, &query)?)
        } else {
            self.report_final(&self.common.run(&model, &Query::expectation(observable, &self.on).for_each_record())?)
        }
    }

    fn report_final(&self, answer: &Answer<Vec<PerRecord<f64>>>) -> Outcome {
        let mut report = self.common.report();
        let values: Vec<f64> = answer.value.iter().map(|record| record.value).collect();
        if let [value] = values[..] {
            if let Some(path) = &self.out {
                report.save(path, &[], ArrayValues::Real(&values))?;
            }
            report.key("value", value)?;
            report.line(number(value, answer.precision))?;
        } else {
            let table = || numbered("record", &values, answer.precision);
            report.complex(&as_complex([values.len(), 1], &values)?, self.out.as_deref(), table)?;
        }
        report.finish_each(answer)
    }

    fn report_each_pass(&self, answer: &Answer<Vec<PerRecord<Vec<f64>>>>) -> Outcome {
        let (records, mut report) = (&answer.value, self.common.report());
        if let Some(path) = &self.plot {
            plot::curves(&[self.panel(records)]).save(path)?;
        }
        let table =
            || Table::of_records(records.iter().map(|record| numbered("pass", &record.value, answer.precision)));
        match (&records[..], &self.out) {
            ([only], Some(path)) => report.save(path, &[only.value.len()], ArrayValues::Real(&only.value))?,
            ([only], None) => {
                report.key("values", &only.value)?;
                report.table(table)?;
            }
            _ => {
                let shape = [records.len(), records[0].value.len(), 1];
                let all = as_complex(shape, records.iter().flat_map(|record| &record.value))?;
                report.complex(&all, self.out.as_deref(), table)?;
            }
        }
        report.finish_each(answer)
    }

    fn panel(&self, records: &[PerRecord<Vec<f64>>]) -> plot::Panel {
        if records.len() > plot::MOST_CURVES {
            warn(&format!("the plot shows the first {} of {} records", plot::MOST_CURVES, records.len()));
        }
        let curve = |(at, record): (usize, &PerRecord<Vec<f64>>)| plot::Curve {
            label: if records.len() > 1 { format!("record {}", at + 1) } else { String::new() },
            values: record.value.clone(),
        };
        plot::Panel {
            x_label: "pass".into(),
            y_label: format!("⟨{}⟩", self.observable),
            first_x: 1,
            x_names: Vec::new(),
            y_range: None,
            curves: records.iter().take(plot::MOST_CURVES).enumerate().map(curve).collect(),
        }
    }
}

/// The last axis of a batch's array is for the observables.
fn as_complex<'a>(shape: impl Into<Vec<usize>>, values: impl IntoIterator<Item = &'a f64>) -> qfg::Result<Tensor> {
    Tensor::new(shape, values.into_iter().map(Complex64::from).collect::<Vec<_>>())
}

fn numbered(what: &str, values: &[f64], precision: Precision) -> Table {
    let row = |(at, &value): (usize, &f64)| vec![(at + 1).to_string(), signed(value, precision)];
    Table::new([what, " value"], values.iter().enumerate().map(row))
}
