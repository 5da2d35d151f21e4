//! `qfg expect`.

mod chart;
mod curves;
mod tables;

use std::path::{Path, PathBuf};

use clap::{ArgGroup, Args};
use qfg::{Answer, ArrayValues, Expectations, Model, Observables, PerRecord, Query, Tensor};

use self::curves::Curves;
use crate::answers::{Answers, Digest};
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{Report, with_record_axis};
use crate::plot::Page;
use crate::scan::ScanOption;
use crate::table::{Table, number};

/// Expectations in the final state, or after each pass of a repeat
#[derive(Args)]
#[command(group = ArgGroup::new("axis").args(["each", "scan"]).multiple(true), after_help = "\
Examples:
  qfg expect model.toml --observable Z --on q
  qfg expect model.toml --observable \"n[c]\" --observable \"a[c]\" --each --plot field.svg
  qfg expect model.toml --observable \"Z[s[i]] for i in range(20)\" --each --out sites.csv
  qfg expect model.toml --observable \"adag[q]\" --each --correlate \"a[q]\"
  qfg expect model.toml --observable Z --record v=volts.csv --each --smoothed --plot z.svg
  qfg expect model.toml --observable \"n[c]\" --scan delta=-2:2:81 --plot line.svg")]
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
    /// Let each value count the later evidence too; a plot then shows both ways
    #[arg(long, requires = "each")]
    smoothed: bool,
    /// Also give the derivatives of one Hermitian observable by each parameter
    #[arg(long, conflicts_with = "each")]
    gradient: bool,
    /// Give ⟨O(t) B(0)⟩, where this B acts just before the first outermost repeat
    #[arg(long, value_name = "B", requires = "each", allow_hyphen_values = true)]
    correlate: Option<String>,
    /// Write the values to a .npy or .csv file in place of printing them
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Draw the values over time or over a scan; both at once, or a list of many sites, become a heat map
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file, requires = "axis")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

type EachRecord = Vec<PerRecord<Expectations>>;

pub fn observables(model: &Model, texts: &[String], on: &[String]) -> Outcome<Observables> {
    let expressions = texts.iter().map(|text| model.expression(text)).collect::<qfg::Result<Vec<_>>>()?;
    Ok(Observables::new(expressions).on(on))
}

impl Expect {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let model = self.common.load(&self.scan)?;
        let mut observables = observables(&model, &self.observable, &self.on)?;
        if let Some(operator) = &self.correlate {
            observables = observables.correlated_with(model.expression(operator)?);
        }
        if self.each {
            observables =
                if self.plot.is_some() { observables.including_start() } else { observables.after_each_pass() };
        }
        let run = |observables: Observables| {
            let query = Query::expectations(observables).for_each_record();
            self.common.run(&model, &if self.gradient { query.with_gradient() } else { query }, &self.scan)
        };
        let answers = run(if self.smoothed { observables.clone().smoothed() } else { observables.clone() })?;
        let write = |answer: &Answer<_>, report: &mut Report| self.write(answer, report);
        if !self.each {
            let numbers = &|answer: &Answer<_>| chart::final_values(&self.curves(answer));
            return answers
                .report_with_digest(&Digest { quantity: "expectation", numbers, plot: self.plot.as_deref() }, write);
        }
        if let Some(path) = &self.plot {
            let filtered = (self.smoothed && answers.scan.is_none()).then(|| run(observables)).transpose()?;
            self.chart(&answers, filtered.as_ref().and_then(Answers::only)).save(path)?;
        }
        answers.report(write)
    }

    fn curves<'a>(&self, answer: &'a Answer<EachRecord>) -> Curves<'a> {
        Curves::new(answer, &self.observable, self.correlate.as_deref(), self.each, self.each && self.plot.is_some())
    }

    fn chart(&self, answers: &Answers<'_, EachRecord>, filtered: Option<&Answer<EachRecord>>) -> Page {
        let all: Vec<Curves<'_>> = answers.all.iter().map(|answer| self.curves(answer)).collect();
        match (answers.scan, filtered) {
            (Some(scan), _) => chart::over_a_scan(&all, scan),
            (None, Some(filtered)) => chart::filtered_and_smoothed([&self.curves(filtered), &all[0]]),
            (None, None) => chart::chart(&all[0], &self.observable),
        }
    }

    fn write(&self, answer: &Answer<EachRecord>, report: &mut Report) -> Outcome {
        let mut curves = self.curves(answer);
        curves.leave_out_the_start();
        if self.each {
            report.key("times", curves.times())?;
        }
        report.key("observables", &curves.labels)?;
        self.report_values(&curves, report)?;
        report.finish_each(answer)
    }

    fn report_values(&self, curves: &Curves<'_>, report: &mut Report) -> Outcome {
        let passes = Vec::from_iter(self.each.then_some(curves.times().len()));
        let shape = with_record_axis(curves.records(), &[&passes[..], &[curves.labels.len()]].concat());
        let array = Tensor::new(
            shape,
            (0..curves.records()).flat_map(|record| curves.of_record(record)).copied().collect::<Vec<_>>(),
        )?;
        let is_one_hermitian = matches!(curves.observables(), [only] if only.is_hermitian);
        let reals: Vec<f64> = array.entries().iter().map(|value| value.re).collect();
        let is_csv = |path: &&Path| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("csv"));
        match (self.out.as_deref(), is_one_hermitian && curves.records() == 1) {
            (Some(path), true) => report.save(path, &passes, ArrayValues::Real(&reals))?,
            (Some(path), false) if is_csv(&path) && !is_one_hermitian && self.scan.scan.is_none() => {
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
        match (is_one_hermitian && curves.records() == 1, self.each) {
            (true, false) => report.key("value", reals[0]),
            (true, true) if self.out.is_none() => report.key("values", &reals),
            _ => Ok(()),
        }
    }
}
