//! `qfg marginals`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, PerRecord, Query};

use crate::answers::Digest;
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{List, Object, Report, warn, with_record_axis};
use crate::plot::{self, Curve, Panel};
use crate::scan::ScanOption;
use crate::table::{Table, number};

/// Each variable's distribution, given all the evidence, earlier and later
#[derive(Args)]
#[command(after_help = "\
Examples:
  qfg marginals model.toml --of z --record y=clicks.npy --plot z.svg
  qfg marginals network.uai --evidence network.uai.evid")]
pub struct Marginals {
    /// The variables; a bare name means all its writes [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    of: Vec<String>,
    /// Write one row for each variable to a .npy or .csv file in place of printing; short rows end in zeros
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Draw the probabilities over time, or over a scan
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file)]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

impl Marginals {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let query = Query::marginals(&self.of).for_each_record();
        let answers = self.common.run(&self.common.load(&self.scan)?, &query, &self.scan)?;
        let records = answers.all[0].value.len();
        if self.plot.is_some() && records > 1 {
            warn(&format!("the plot shows the first of {records} records"));
        }
        if let Some((path, answer)) = self.plot.as_ref().zip(answers.only()) {
            plot::curves(&panels(named(&answer.value[0].value))).save(path)?;
        }
        let write = |answer: &Answer<_>, report: &mut Report| self.write(answer, report);
        if records > 1 && self.plot.is_none() {
            return answers.report(write);
        }
        let numbers = &|answer: &Answer<Vec<PerRecord<qfg::Marginals>>>| probabilities(&answer.value[0].value);
        answers.report_with_digest(&Digest { quantity: "probability", numbers, plot: self.plot.as_deref() }, write)
    }

    fn write(&self, answer: &Answer<Vec<PerRecord<qfg::Marginals>>>, report: &mut Report) -> Outcome {
        let records = &answer.value;
        let first = &records[0].value;
        let width = first.distributions().map(<[f64]>::len).max().unwrap_or(0);
        if let Some(path) = &self.out {
            let shape = with_record_axis(records.len(), &[first.distributions().len(), width]);
            let mut padded = vec![0.0; shape.iter().product()];
            let distributions = records.iter().flat_map(|record| record.value.distributions());
            padded
                .chunks_mut(width)
                .zip(distributions)
                .for_each(|(row, given)| row[..given.len()].copy_from_slice(given));
            report.save(path, &shape, ArrayValues::Real(&padded))?;
            // The rows of one name are its writes, which need no list.
            if self.of.len() != 1 {
                report.key("variables", List(|| first.variables()))?;
            }
        } else {
            report.key("marginals", Object(|| side_by_side(records)))?;
            let table = |record: &PerRecord<qfg::Marginals>| {
                let header = ["variable".to_owned()].into_iter().chain((0..width).map(|value| format!("p({value})")));
                let row = |(name, row): (String, &[f64])| {
                    [name].into_iter().chain(row.iter().map(|&p| number(p, answer.precision))).collect()
                };
                Table::new(header, named(&record.value).map(row))
            };
            report.table(|| Table::of_records(records.iter().map(table)))?;
        }
        report.finish_each(answer)
    }
}

fn named(marginals: &qfg::Marginals) -> impl Iterator<Item = (String, &[f64])> {
    marginals.variables().zip(marginals.distributions())
}

/// Of each value of each variable; of a bit, only 1.
fn probabilities(marginals: &qfg::Marginals) -> Vec<(String, f64)> {
    let mut all = Vec::new();
    for (name, row) in named(marginals) {
        all.extend((usize::from(row.len() == 2)..row.len()).map(|value| (format!("p({name} = {value})"), row[value])));
    }
    all
}

/// Each variable with its distribution in each record, one after another.
fn side_by_side(records: &[PerRecord<qfg::Marginals>]) -> impl Iterator<Item = (String, Vec<f64>)> {
    let mut of_records: Vec<_> = records.iter().map(|record| record.value.distributions()).collect();
    let variables = records[0].value.variables();
    variables.map(move |name| (name, of_records.iter_mut().filter_map(Iterator::next).flatten().copied().collect()))
}

/// One panel for each name with several writes, and one for all the other variables.
fn panels<'a>(marginals: impl Iterator<Item = (String, &'a [f64])>) -> Vec<Panel> {
    let marginals: Vec<(String, &[f64])> = marginals.collect();
    let split = |name: &'_ str| {
        name.split_once('@').and_then(|(stem, write)| Some((stem.to_owned(), write.parse::<usize>().ok()?)))
    };
    let follows = |a: &(String, _), b: &(String, _)| matches!((split(&a.0), split(&b.0)), (Some(a), Some(b)) if a.0 == b.0 && a.1 + 1 == b.1);
    let (mut panels, mut others) = (Vec::new(), Vec::new());
    for run in marginals.chunk_by(follows) {
        match split(&run[0].0).filter(|_| run.len() > 1) {
            Some((name, first)) => panels.push(panel(run, &name, format!("write to {name}"), first)),
            None => others.extend_from_slice(run),
        }
    }
    if !others.is_empty() {
        let x_names = others.iter().map(|other| other.0.clone()).collect();
        panels.push(Panel { x_names, ..panel(&others, "value", "variable".into(), 0) });
    }
    panels
}

/// The values that are most probable overall; of a bit, only 1.
fn panel(rows: &[(String, &[f64])], name: &str, x_label: String, first_x: usize) -> Panel {
    let width = rows.iter().map(|row| row.1.len()).max().unwrap_or(0);
    let series = |value: usize| rows.iter().map(move |row| row.1.get(value).copied().unwrap_or(0.0));
    let mut values: Vec<(usize, f64)> =
        (usize::from(width == 2)..width).map(|value| (value, series(value).sum())).collect();
    values.sort_by(|a, b| b.1.total_cmp(&a.1));
    values.truncate(plot::MOST_CURVES);
    values.sort_by_key(|value| value.0);
    let curves = values
        .into_iter()
        .map(|(value, _)| Curve { label: format!("{name} = {value}"), values: series(value).collect() });
    Panel {
        x_label,
        y_label: "probability".into(),
        x: (first_x..first_x + rows.len()).map(|position| position as f64).collect(),
        x_names: Vec::new(),
        y_range: Some((0.0, 1.0)),
        curves: curves.collect(),
    }
}
