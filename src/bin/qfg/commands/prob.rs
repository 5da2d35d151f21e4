//! `qfg prob`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, Distribution, Model, Precision, Query, Ranking};
use serde_json::json;

use crate::answers::{Digest, NamedNumbers};
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{List, Report, warn};
use crate::plot;
use crate::scan::ScanOption;
use crate::table::{Columns, Table, digits, number};

/// The joint distribution of some outcomes, given the evidence
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg prob model.toml
  qfg prob model.toml --of y@0,y@1 --given z=1 --backend gpu
  qfg prob model.toml --of y --out p.npy --plot p.svg
  qfg prob model.toml --scan theta=0:pi:50 --plot fringe.svg
  qfg prob ghz.qasm --top 4")]
pub struct Prob {
    /// The variables [default: the model's outcomes]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    of: Vec<String>,
    /// List only the K most probable outcomes, as happens anyway when the table is too large
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..), conflicts_with = "out")]
    top: Option<u32>,
    /// Write the table to a .npy or .csv file in place of printing it
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Also give the derivatives of each probability by each parameter
    #[arg(long, conflicts_with = "top")]
    gradient: bool,
    /// Draw the distribution, or how it changes over a scan
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

const DEFAULT_TOP: usize = 16;

impl Prob {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let model = self.common.load(&self.scan)?;
        let shape = model.shape_of(&self.of)?;
        let bits: f64 = shape.iter().map(|&size| (size as f64).log2()).sum();
        let most_bits = if self.common.json && !self.of.is_empty() { 26.0 } else { 20.0 };
        match self.top {
            Some(count) => self.rank(&model, count as usize),
            None if bits > most_bits && shape.len() > 1 && self.out.is_none() && !self.gradient => {
                warn(&format!(
                    "the table would have 2^{bits:.0} entries, so the most probable are listed; --top sets how many"
                ));
                self.rank(&model, DEFAULT_TOP)
            }
            None => self.tabulate(&model),
        }
    }

    fn tabulate(&self, model: &Model) -> Outcome {
        let query = Query::probabilities(&self.of);
        let answers = self.common.run(model, &if self.gradient { query.with_gradient() } else { query }, &self.scan)?;
        let numbers = &|answer: &Answer<Distribution>| {
            let Distribution { variables, shape, probabilities, .. } = &answer.value;
            let columns = Columns::of(variables);
            probabilities.iter().enumerate().map(|(at, &p)| (event(&columns, &digits(at, shape)), p)).collect()
        };
        answers.report_with_digest(&self.digest(numbers), |answer, report| self.write_table(answer, report))
    }

    fn digest<'a, T>(&'a self, numbers: NamedNumbers<'a, T>) -> Digest<'a, T> {
        Digest { quantity: "probability", numbers, plot: self.plot.as_deref() }
    }

    /// The plot of one distribution.
    fn bars(&self) -> Option<&PathBuf> {
        self.plot.as_ref().filter(|_| self.scan.scan.is_none())
    }

    fn write_table(&self, answer: &Answer<Distribution>, report: &mut Report) -> Outcome {
        const MOST_ROWS_WITH_ZEROS: usize = 16;
        let (shape, probabilities) = (&answer.value.shape, &answer.value.probabilities);
        let columns = Columns::of(&answer.value.variables);
        if let Some(path) = self.bars() {
            plot::bars(&columns.titles().collect::<Vec<_>>().join(" "), probabilities, |at| {
                label(&columns, &digits(at, shape))
            })
            .save(path)?;
        }
        report.key("variables", &answer.value.variables)?;
        report.key("shape", shape)?;
        if let Some(path) = &self.out {
            report.save(path, shape, ArrayValues::Real(probabilities))?;
        } else {
            report.key("p", probabilities)?;
            let listed =
                |&(_, &probability): &(usize, &f64)| probability > 0.0 || probabilities.len() <= MOST_ROWS_WITH_ZEROS;
            let rows = probabilities
                .iter()
                .enumerate()
                .filter(listed)
                .map(|(at, &probability)| (digits(at, shape), probability));
            report.table(|| table(&columns, rows.collect(), answer.precision))?;
        }
        report.finish_conditioned(answer)
    }

    fn rank(&self, model: &Model, count: usize) -> Outcome {
        let answers = self.common.run(model, &Query::most_probable(&self.of, count), &self.scan)?;
        if self.plot.is_some() && answers.scan.is_some() {
            warn("the plot has 0 where an outcome is not among the most probable");
        }
        let write = |answer: &Answer<Ranking>, report: &mut Report| self.write_ranking(answer, report);
        let numbers = &|answer: &Answer<Ranking>| {
            let columns = Columns::of(&answer.value.variables);
            answer
                .value
                .outcomes
                .iter()
                .map(|outcome| (event(&columns, &outcome.values), outcome.probability))
                .collect()
        };
        if self.plot.is_some() {
            answers.report_with_digest(&self.digest(numbers), write)
        } else {
            answers.report(write)
        }
    }

    fn write_ranking(&self, answer: &Answer<Ranking>, report: &mut Report) -> Outcome {
        let (outcomes, columns) = (&answer.value.outcomes, Columns::of(&answer.value.variables));
        if let Some(path) = self.bars() {
            let heights: Vec<f64> = outcomes.iter().map(|outcome| outcome.probability).collect();
            plot::bars(&columns.titles().collect::<Vec<_>>().join(" "), &heights, |at| {
                label(&columns, &outcomes[at].values)
            })
            .save(path)?;
        }
        report.key("variables", &answer.value.variables)?;
        report.key("shape", &answer.value.shape)?;
        let entry = |outcome: &qfg::Outcome| json!({"values": outcome.values, "text": label(&columns, &outcome.values), "p": outcome.probability});
        report.key("top", List(|| outcomes.iter().map(entry)))?;
        report.key("mass", answer.value.mass())?;
        let rows = outcomes.iter().map(|outcome| (outcome.values.clone(), outcome.probability));
        report.table(|| table(&columns, rows.collect(), answer.precision))?;
        report.line(format_args!("\nmass covered: {}", number(answer.value.mass(), answer.precision)))?;
        report.finish_conditioned(answer)
    }
}

fn label(columns: &Columns, values: &[usize]) -> String {
    columns.cells(values).collect::<Vec<_>>().join(" ")
}

fn event(columns: &Columns, values: &[usize]) -> String {
    format!("p({})", label(columns, values))
}

fn table(columns: &Columns, rows: Vec<(Vec<usize>, f64)>, precision: Precision) -> Table {
    const LONGEST_BAR: f64 = 30.0;
    let highest = rows.iter().map(|row| row.1).fold(0.0, f64::max);
    let row = |(values, probability): (Vec<usize>, f64)| {
        let bar = "█".repeat((LONGEST_BAR * probability / highest).round() as usize);
        columns.cells(&values).chain([number(probability, precision), bar]).collect()
    };
    Table::new(columns.titles().chain(["probability".into()]), rows.into_iter().map(row))
}
