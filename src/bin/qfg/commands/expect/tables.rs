//! Expectations as a table for people, and as CSV with a row of names.

use std::io::{self, Write};

use qfg::Complex64;

use super::curves::Curves;
use crate::table::{Table, complex, short, signed};

pub fn table(curves: &Curves<'_>) -> Table {
    let largest = curves.of_record(0).iter().map(|value| value.norm()).fold(0.0, f64::max);
    let cell = |(value, observable): (&Complex64, &qfg::Observable)| match observable.is_real {
        true => signed(value.re, curves.precision),
        false => complex(*value, 10.0 * value.norm().max(largest), curves.precision),
    };
    let of_record = |record: usize| {
        let rows = curves.of_record(record).chunks(curves.labels.len());
        let mut rows = rows.map(|values| values.iter().zip(curves.observables()).map(cell).collect::<Vec<_>>());
        if !curves.has_passes {
            let values = rows.next().unwrap_or_default();
            return Table::new(
                ["observable", " value"],
                curves.labels.iter().zip(values).map(|(label, value)| vec![label.clone(), value]),
            );
        }
        let header = axis_names(curves).map(str::to_owned).chain(curves.labels.iter().map(|label| format!(" {label}")));
        Table::new(header, axis_cells(curves).zip(rows).map(|(axes, values)| [axes, values].concat()))
    };
    Table::of_records((0..curves.records()).map(of_record))
}

fn axis_names(curves: &Curves<'_>) -> impl Iterator<Item = &'static str> {
    curves.has_passes.then_some("pass").into_iter().chain(curves.has_clock().then_some("time"))
}

fn axis_cells(curves: &Curves<'_>) -> impl Iterator<Item = Vec<String>> {
    let count = axis_names(curves).count();
    curves.passes().zip(curves.times()).map(move |(pass, &time)| [pass.to_string(), short(time)][..count].to_vec())
}

/// An observable that is not real has two columns. Each name stands in angle brackets, so no spreadsheet takes it for a
/// formula.
pub fn write_csv(curves: &Curves<'_>, out: &mut dyn Write) -> io::Result<()> {
    let is_batch = curves.records() > 1;
    let mut names: Vec<String> =
        is_batch.then_some("record").into_iter().chain(axis_names(curves)).map(str::to_owned).collect();
    for (label, observable) in curves.labels.iter().zip(curves.observables()) {
        let parts = if observable.is_real { &[""][..] } else { &["Re ", "Im "] };
        let label = label.replace(char::is_control, " ").replace('"', "\"\"");
        names.extend(parts.iter().map(|part| format!("\"{part}<{label}>\"")));
    }
    writeln!(out, "{}", names.join(","))?;
    for record in 0..curves.records() {
        for (axes, values) in axis_cells(curves).zip(curves.of_record(record).chunks(curves.labels.len())) {
            let numbers = values.iter().zip(curves.observables()).flat_map(|(value, observable)| {
                [value.re, value.im]
                    .into_iter()
                    .take(if observable.is_real { 1 } else { 2 })
                    .map(|part| format!("{part:?}"))
            });
            let cells: Vec<String> =
                is_batch.then(|| (record + 1).to_string()).into_iter().chain(axes).chain(numbers).collect();
            writeln!(out, "{}", cells.join(","))?;
        }
    }
    Ok(())
}
