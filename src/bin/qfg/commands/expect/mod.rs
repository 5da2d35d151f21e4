//! `qfg expect`.

mod chart;
mod curves;
mod tables;

use std::path::{Path, PathBuf};

use clap::Args;
use qfg::{ArrayValues, Model, Observables, Query, Tensor};

use self::curves::Curves;
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{Report, with_record_axis};
use crate::table::{Table, number};

/// Expectations in the final state, or after each pass of a repeat
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg expect model.toml --observable Z --on q
  qfg expect model.toml --observable \"n[c]\" --observable \"a[c]\" --each --plot field.svg
  qfg expect model.toml --observable \"Z[s[i]] for i in range(20)\" --each --out sites.csv
  qfg expect model.toml --observable \"adag[q]\" --each --correlate \"a[q]\"")]
pub struct Expect {
    /// An expression, a list of them, a name or a file; may be given several times
    #[arg(long, value_name = "OPERATOR", required = true, allow_hyphen_values = true)]
    observable: Vec<String>,
    /// The wires of an operator that names none, most significant first [default: all]
    #[arg(long, value_name = "WIRES", value_delimiter = ',')]
    on: Vec<String>,
    /// One value after each pass of the outermost repeat, given the evidence up to there
    #[arg(long)]
    each: bool,
    /// Give ⟨O(t) B(0)⟩, where this B acts just before the first outermost repeat
    #[arg(long, value_name = "B", requires = "each", allow_hyphen_values = true)]
    correlate: Option<String>,
    /// Write the values to a .npy or .csv file in place of printing them
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Draw the values over time; a list of many sites becomes a heat map
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file, requires = "each")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
}

pub fn observables(model: &Model, texts: &[String], on: &[String]) -> Outcome<Observables> {
    let expressions = texts.iter().map(|text| model.expression(text)).collect::<qfg::Result<Vec<_>>>()?;
    Ok(Observables::new(expressions).on(on))
}

impl Expect {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let model = self.common.model.load()?;
        let mut observables = observables(&model, &self.observable, &self.on)?;
        if let Some(operator) = &self.correlate {
            observables = observables.correlated_with(model.expression(operator)?);
        }
        if self.each {
            observables =
                if self.plot.is_some() { observables.including_start() } else { observables.after_each_pass() };
        }
        let answer = self.common.run(&model, &Query::expectations(observables).for_each_record())?;
        let mut curves =
            Curves::new(&answer, &self.observable, self.correlate.as_deref(), self.each, self.plot.is_some());
        if let Some(path) = &self.plot {
            chart::chart(&curves, &self.observable).save(path)?;
            curves.leave_out_the_start();
        }
        let mut report = self.common.report();
        if self.each {
            report.key("times", curves.times())?;
        }
        report.key("observables", &curves.labels)?;
        self.report_values(&curves, &mut report)?;
        report.finish_each(&answer)
    }

    fn report_values(&self, curves: &Curves<'_>, report: &mut Report) -> Outcome {
        let passes = Vec::from_iter(self.each.then_some(curves.times().len()));
        let shape = with_record_axis(curves.records(), &[&passes[..], &[curves.labels.len()]].concat());
        let array = Tensor::new(
            shape,
            (0..curves.records()).flat_map(|record| curves.of_record(record)).copied().collect::<Vec<_>>(),
        )?;
        let is_one_real = matches!(curves.observables(), [only] if only.is_real);
        let reals: Vec<f64> = array.entries().iter().map(|value| value.re).collect();
        let is_csv = |path: &&Path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
        match (self.out.as_deref(), is_one_real && curves.records() == 1) {
            (Some(path), true) => report.save(path, &passes, ArrayValues::Real(&reals))?,
            (Some(path), false) if is_csv(&path) && !is_one_real => {
                qfg::write_atomically(path, |out| tables::write_csv(curves, out))?;
                report.key("shape", array.shape())?;
                report.saved(path, array.shape())?;
            }
            (None, true) if !self.each => {
                report.complex(&array, None, || Table::new([""; 0], []))?;
                report.line(number(reals[0], curves.precision))?;
            }
            (out, _) => report.complex(&array, out, || tables::table(curves))?,
        }
        match (is_one_real && curves.records() == 1, self.each) {
            (true, false) => report.key("value", reals[0]),
            (true, true) if self.out.is_none() => report.key("values", &reals),
            _ => Ok(()),
        }
    }
}
