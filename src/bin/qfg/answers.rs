//! The answer of a command, or one for each value of a scan, on its way to the user.

use std::path::Path;

use qfg::Answer;

use crate::failure::{Failure, Outcome};
use crate::output::{Object, Report, warn};
use crate::plot::{self, Curve, MOST_CURVES, Panel};
use crate::scan::Scan;
use crate::table::{Table, short, signed};

pub struct Answers<'a, T> {
    pub all: Vec<Answer<T>>,
    pub scan: Option<&'a Scan>,
    pub json: bool,
}

pub type NamedNumbers<'a, T> = &'a dyn Fn(&Answer<T>) -> Vec<(String, f64)>;

/// What a scan shows of each answer.
pub struct Digest<'a, T> {
    /// What the numbers are.
    pub quantity: &'a str,
    pub numbers: NamedNumbers<'a, T>,
    pub plot: Option<&'a Path>,
}

impl<T> Answers<'_, T> {
    /// The answer, unless there is a scan.
    pub fn only(&self) -> Option<&Answer<T>> {
        self.all.first().filter(|_| self.scan.is_none())
    }

    /// `write` reports one answer.
    pub fn report(&self, write: impl Fn(&Answer<T>, &mut Report) -> Outcome) -> Outcome {
        self.report_under(None, write)
    }

    /// The same, but people get a scan as one table if that is narrow enough.
    pub fn report_with_digest(
        &self,
        digest: &Digest<'_, T>,
        write: impl Fn(&Answer<T>, &mut Report) -> Outcome,
    ) -> Outcome {
        const MOST_COLUMNS: usize = 16;

        let Some(scan) = self.scan.filter(|_| !self.json || digest.plot.is_some()) else { return self.report(write) };
        let curves = self.curves(digest);
        let row = |(at, answer): (usize, &Answer<T>)| {
            [short(scan.values[at])]
                .into_iter()
                .chain(curves.iter().map(|curve| signed(curve.values[at], answer.precision)))
                .collect()
        };
        let header = [scan.name.clone()].into_iter().chain(curves.iter().map(|curve| format!(" {}", curve.label)));
        let is_enough = curves.len() <= MOST_COLUMNS && self.all[0].gradient.is_none();
        let table = is_enough.then(|| Table::new(header, self.all.iter().enumerate().map(row)));
        if let Some(path) = digest.plot {
            plot::curves(&[panel(scan, digest.quantity, curves)?]).save(path)?;
        }
        self.report_under(table, write)
    }

    /// One for each name. An answer that lacks it has 0.
    fn curves(&self, digest: &Digest<'_, T>) -> Vec<Curve> {
        let (mut curves, mut positions) = (Vec::new(), std::collections::HashMap::new());
        for (at, answer) in self.all.iter().enumerate() {
            for (label, value) in (digest.numbers)(answer) {
                let position = *positions.entry(label.clone()).or_insert(curves.len());
                if position == curves.len() {
                    curves.push(Curve { label, values: vec![0.0; self.all.len()] });
                }
                curves[position].values[at] = value;
            }
        }
        curves
    }

    /// A `table` takes the place of all else that people would see of a scan.
    fn report_under(&self, table: Option<Table>, write: impl Fn(&Answer<T>, &mut Report) -> Outcome) -> Outcome {
        let mut report = Report::new(self.json);
        let Some(scan) = self.scan else { return write(&self.all[0], &mut report) };
        report.key("scan", Object(|| [(scan.name.clone(), &scan.values)]))?;
        report.results(self.all.len(), table, |at, report| {
            report.line(format_args!(
                "{}{} = {}\n",
                if at > 0 { "\n" } else { "" },
                scan.name,
                short(scan.values[at])
            ))?;
            write(&self.all[at], report)
        })?;
        report.finish_computed(self.all[0].backend, self.all[0].precision)
    }
}

/// The curves that reach farthest from zero, where all of them are finite.
fn panel(scan: &Scan, quantity: &str, mut curves: Vec<Curve>) -> Outcome<Panel> {
    if curves.len() > MOST_CURVES {
        warn(&format!("the plot shows the {MOST_CURVES} largest of {} curves", curves.len()));
        let reach = |curve: &Curve| curve.values.iter().map(|value| value.abs()).fold(0.0, f64::max);
        curves.sort_by(|a, b| reach(b).total_cmp(&reach(a)));
        curves.truncate(MOST_CURVES);
    }
    let mut shown = scan.rising();
    shown.retain(|&at| curves.iter().all(|curve| curve.values[at].is_finite()));
    if shown.is_empty() || curves.is_empty() {
        return Err(Failure::Request("the scan has no finite result to plot".into()));
    }
    if shown.len() < scan.values.len() {
        warn(&format!("the plot leaves out the values of `{}` at which the result is not finite", scan.name));
    }
    let pick = |values: &[f64]| shown.iter().map(|&at| values[at]).collect();
    let y_label = if let [only] = &mut curves[..] { std::mem::take(&mut only.label) } else { quantity.into() };
    let curves = curves.into_iter().map(|curve| Curve { values: pick(&curve.values), ..curve }).collect();
    Ok(Panel { x_label: scan.name.clone(), y_label, x: pick(&scan.values), x_names: Vec::new(), y_range: None, curves })
}
