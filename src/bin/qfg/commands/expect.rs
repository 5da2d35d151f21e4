//! `qfg expect`.

use std::path::PathBuf;

use clap::Args;
use qfg::{ArrayValues, Query};

use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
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
        let (observable, mut report) = (model.tensor(&self.observable)?, self.common.report());
        if !self.each {
            let answer = self.common.run(&model, &Query::expectation(observable, &self.on))?;
            if let Some(path) = &self.out {
                report.save(path, &[], ArrayValues::Real(&[answer.value]))?;
            }
            report.key("value", answer.value)?;
            report.line(number(answer.value, answer.precision))?;
            return report.finish_conditioned(&answer);
        }
        let answer = self.common.run(&model, &Query::expectation_after_each_pass(observable, &self.on))?;
        let values = &answer.value;
        if let Some(path) = &self.plot {
            let curves = vec![plot::Curve { label: String::new(), values: values.clone() }];
            let panel = plot::Panel {
                x_label: "pass".into(),
                y_label: format!("⟨{}⟩", self.observable),
                first_x: 1,
                x_names: Vec::new(),
                y_range: None,
                curves,
            };
            plot::curves(&[panel]).save(path)?;
        }
        if let Some(path) = &self.out {
            report.save(path, &[values.len()], ArrayValues::Real(values))?;
        } else {
            report.key("values", values)?;
            let row = |(pass, &value): (usize, &f64)| vec![(pass + 1).to_string(), signed(value, answer.precision)];
            report.table(|| Table::new(["pass", " value"], values.iter().enumerate().map(row)))?;
        }
        report.finish_conditioned(&answer)
    }
}
