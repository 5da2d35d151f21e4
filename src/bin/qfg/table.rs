//! Aligned tables and numbers for people.

use std::io::{self, Write};
use std::ops::Range;

use qfg::{Complex64, Derivative, Precision, Tensor};

/// Columns are left-aligned, so that decimal points of probabilities line up.
pub struct Table {
    rows: Vec<Vec<String>>,
}

impl Table {
    pub fn new(
        header: impl IntoIterator<Item = impl Into<String>>,
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Self {
        let header: Vec<String> = header.into_iter().map(Into::into).collect();
        Self { rows: Some(header).filter(|header| !header.is_empty()).into_iter().chain(rows).collect() }
    }

    /// A matrix with numbered rows and columns.
    pub fn of_matrix(matrix: &Tensor, precision: Precision) -> Self {
        let columns = matrix.shape().last().copied().unwrap_or(1);
        let largest = matrix.entries().iter().map(|entry| entry.norm()).fold(0.0, f64::max);
        let cells = |(row, entries): (usize, &[Complex64])| {
            [row.to_string()]
                .into_iter()
                .chain(entries.iter().map(|&entry| complex(entry, largest, precision)))
                .collect()
        };
        let header = [String::new()].into_iter().chain((0..columns).map(|column| format!(" {column}")));
        Self::new(header, matrix.entries().chunks(columns).enumerate().map(cells))
    }

    /// A row for each number. Its indices are that of a list parameter, and then the values of a distribution's variables.
    pub fn of_gradient(gradient: &[Derivative], precision: Precision) -> Self {
        let rows = gradient.iter().flat_map(|own| {
            own.values.iter().enumerate().map(move |(at, &slope)| {
                let indices =
                    if own.shape.is_empty() { String::new() } else { format!("{:?}", digits(at, &own.shape)) };
                vec![format!("{}{indices}", own.parameter), signed(slope, precision)]
            })
        });
        Self::new(["parameter", " derivative"], rows)
    }

    /// The tables of several records, which have one header, as one with a first column for the record.
    pub fn of_records(tables: impl ExactSizeIterator<Item = Self>) -> Self {
        let (is_batch, mut rows) = (tables.len() > 1, Vec::new());
        for (record, table) in tables.enumerate() {
            for (at, mut row) in table.rows.into_iter().enumerate().skip(usize::from(record > 0)) {
                if is_batch {
                    row.insert(0, if at == 0 { "record".into() } else { (record + 1).to_string() });
                }
                rows.push(row);
            }
        }
        Self { rows }
    }

    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        let mut widths = vec![0; self.rows.iter().map(Vec::len).max().unwrap_or(0)];
        for row in &self.rows {
            widths.iter_mut().zip(row).for_each(|(width, cell)| *width = cell.chars().count().max(*width));
        }
        for row in &self.rows {
            // Names come from files, and must not steer the terminal.
            let padded = |(cell, width): (&String, &usize)| {
                cell.replace(char::is_control, "\u{fffd}") + &" ".repeat(width + 2 - cell.chars().count())
            };
            writeln!(out, "{}", row.iter().zip(&widths).map(padded).collect::<String>().trim_end())?;
        }
        Ok(())
    }
}

/// As many digits as `precision` can be trusted for.
pub fn number(value: f64, precision: Precision) -> String {
    let digits = if precision == Precision::F32 { 6 } else { 10 };
    match value.abs() {
        0.0 => "0".into(),
        size if (1e-4..1e6).contains(&size) => format!("{value:.digits$}"),
        _ => format!("{value:.*e}", digits - 4),
    }
}

/// To 12 digits, so that three steps of 0.1 are 0.3.
pub fn short(value: f64) -> String {
    format!("{value:.11e}").parse().unwrap_or(value).to_string()
}

/// With a space where a minus sign would be.
pub fn signed(value: f64, precision: Precision) -> String {
    format!("{}{}", if value < 0.0 { "" } else { " " }, number(value, precision))
}

/// Parts that are only rounding beside `largest` are left out.
pub fn complex(value: Complex64, largest: f64, precision: Precision) -> String {
    let noise = largest * if precision == Precision::F32 { 1e-7 } else { 1e-15 };
    let [re, im] = [value.re, value.im].map(|part| if part.abs() <= noise { 0.0 } else { part });
    match (re, im) {
        (_, 0.0) => signed(re, precision),
        (0.0, _) => format!("{}i", signed(im, precision)),
        _ => format!("{}{}{}i", signed(re, precision), if im < 0.0 { '-' } else { '+' }, number(im.abs(), precision)),
    }
}

/// A number of any size, from its logarithm.
pub fn power_of_ten(log10: f64) -> String {
    if log10 > -4.0 && log10 < 6.0 || log10 == f64::NEG_INFINITY {
        return number(10f64.powf(log10), Precision::F32);
    }
    let exponent = (log10 + 1e-7).floor();
    format!("{:.5}e{exponent}", 10f64.powf(log10 - exponent))
}

/// The values of a row-major position.
pub fn digits(mut position: usize, shape: &[usize]) -> Vec<usize> {
    let mut values = vec![0; shape.len()];
    for (value, size) in values.iter_mut().zip(shape).rev() {
        (*value, position) = (position % size, position / size);
    }
    values
}

/// One column for each variable, except that a register's neighbouring bits read as one bit string.
pub struct Columns(Vec<(String, Range<usize>)>);

impl Columns {
    pub fn of(variables: &[String]) -> Self {
        let bit = |name: &'_ str| -> Option<(String, usize)> {
            let (register, number) = name.split('@').next()?.strip_suffix(']')?.split_once('[')?;
            Some((register.to_owned(), number.parse().ok()?))
        };
        let follows = |a: &String, b: &String| matches!((bit(a), bit(b)), (Some(a), Some(b)) if a.0 == b.0 && a.1.checked_sub(1) == Some(b.1));
        let mut start = 0;
        let column = |run: &[String]| {
            start += run.len();
            let title = match (bit(&run[0]), bit(&run[run.len() - 1])) {
                (Some((register, high)), Some((_, low))) if run.len() > 1 => format!("{register}[{high}..{low}]"),
                _ => run[0].clone(),
            };
            (title, start - run.len()..start)
        };
        Self(variables.chunk_by(follows).map(column).collect())
    }

    pub fn titles(&self) -> impl Iterator<Item = String> {
        self.0.iter().map(|column| column.0.clone())
    }

    pub fn cells(&self, values: &[usize]) -> impl Iterator<Item = String> {
        self.0.iter().map(|column| values[column.1.clone()].iter().map(usize::to_string).collect())
    }
}

pub fn bytes(count: f64) -> String {
    let power = (count.max(1.0).log2() / 10.0) as usize;
    match ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"].get(power) {
        Some(unit) => format!("{:.*} {unit}", usize::from(power > 0), count / 1024f64.powi(power as i32)),
        None => format!("2^{:.1} bytes", count.log2()),
    }
}
