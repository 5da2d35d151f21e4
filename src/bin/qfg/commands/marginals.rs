//! `qfg marginals`.

use std::path::PathBuf;

use clap::Args;
use qfg::{Answer, ArrayValues, PerRecord, Query};

use crate::answers::Digest;
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{List, Object, Report, warn, with_record_axis};
use crate::plot::{self, Curve, MOST_CURVES, Page, Panel};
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
            chart(named(&answer.value[0].value)).save(path)?;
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
fn chart<'a>(marginals: impl Iterator<Item = (String, &'a [f64])>) -> Page {
    let marginals: Vec<(String, &[f64])> = marginals.collect();
    let split = |name: &'_ str| {
        name.split_once('@').and_then(|(stem, write)| Some((stem.to_owned(), write.parse::<usize>().ok()?)))
    };
    let follows = |a: &(String, _), b: &(String, _)| matches!((split(&a.0), split(&b.0)), (Some(a), Some(b)) if a.0 == b.0 && a.1 + 1 == b.1);
    let (mut page, mut others) = (Page::new(0.0), Vec::new());
    for run in marginals.chunk_by(follows) {
        match split(&run[0].0).filter(|_| run.len() > 1) {
            Some((name, first)) => add_panel(&mut page, run, &name, Some(first)),
            None => others.extend_from_slice(run),
        }
    }
    if !others.is_empty() {
        add_panel(&mut page, &others, "value", None);
    }
    page
}

/// A curve for each value, and of a bit only for 1; or one for each variable; or, if both are too many, a heat map.
fn add_panel(page: &mut Page, rows: &[(String, &[f64])], name: &str, first_write: Option<usize>) {
    const HEIGHT_OF_A_MAP: f64 = 260.0;
    let width = rows.iter().map(|row| row.1.len()).max().unwrap_or(0);
    let at = |row: &(String, &[f64]), value: usize| row.1.get(value).copied().unwrap_or(0.0);
    let counted = |first: usize, count: usize| -> Vec<f64> { (first..first + count).map(|at| at as f64).collect() };
    let (x, values) = (counted(first_write.unwrap_or(0), rows.len()), counted(0, width));
    let (x_label, x_names) = match first_write {
        Some(_) => (format!("write to {name}"), Vec::new()),
        None => ("variable".into(), rows.iter().map(|row| row.0.clone()).collect()),
    };
    let y_label = "probability".to_owned();
    let mut peaks: Vec<f64> = rows.iter().map(|row| row.1.iter().copied().fold(0.0, f64::max)).collect();
    peaks.sort_by(f64::total_cmp);
    if width <= MOST_CURVES {
        let curve = |value| Curve {
            label: format!("{name} = {value}"),
            values: rows.iter().map(|row| at(row, value)).collect(),
        };
        let curves = (usize::from(width == 2)..width).map(curve).collect();
        plot::add_curves(page, &Panel { x_label, y_label, x, x_names, y_range: Some((0.0, 1.0)), curves });
    } else if rows.len() <= MOST_CURVES {
        let curve = |row: &(String, _)| Curve {
            label: row.0.clone(),
            values: (0..width).map(|value| at(row, value)).collect(),
        };
        let curves = rows.iter().map(curve).collect();
        plot::add_curves(
            page,
            &Panel {
                x_label: name.into(),
                y_label,
                x: values,
                x_names: Vec::new(),
                y_range: Some((0.0, peaks[peaks.len() - 1])),
                curves,
            },
        );
    } else {
        // A few known values would leave all the rest nearly white.
        let darkest = peaks[peaks.len() - 1].min(2.0 * peaks[peaks.len() * 9 / 10]);
        let y_label = if darkest < peaks[peaks.len() - 1] { y_label + ", cut off at the top" } else { y_label };
        let all: Vec<f64> =
            rows.iter().flat_map(|row| (0..width).map(move |value| at(row, value).min(darkest))).collect();
        plot::add_heat_map(page, HEIGHT_OF_A_MAP, [(&x_label, &x), (name, &values)], &x_names, (&y_label, &all));
    }
}
