//! Records as CSV or plain text. The file is streamed, since one line can be hundreds of megabytes.

use std::io::{BufRead, Read};

use super::bit_strings::{self, is_bit_string};
use super::cell::{not_a_number, parse_cell};
use super::grid::Grid;
use crate::error::{Error, Result};
use crate::formats::io_error;
use crate::model::records::place;
use crate::model::{Line, RecordSource};

/// How much of a line is looked at to tell a header from values, and to find the separator.
const SNIFFED: u64 = 1 << 16;
/// So many lines above the last of a header may name the columns.
const MOST_TITLES: usize = 4;

/// `open_again` gives the same text. Where a line is just `-1,25`, that may be two outcomes or one real number, and only
/// the model can tell.
pub(super) fn read<T: BufRead>(mut text: T, open_again: impl FnOnce() -> Option<T>) -> Result<Grid> {
    let mut grid = Grid::default();
    let (first, separator) = skip_header(&mut text, &mut grid.source)?;
    let may_be_one_column = grid.source.header.len() < 2 && parse_cell(first.trim_ascii()).is_some();
    let as_it_seems =
        match first.split(|&byte| byte == b'\n').flat_map(|line| cells_of(line, separator)).any(is_bit_string) {
            true => scan_with_bit_strings(grid, first, separator, text),
            false => scan(grid, &first, separator, text),
        };
    if !may_be_one_column || as_it_seems.as_ref().is_ok_and(|grid| grid.columns == 1) {
        return as_it_seems;
    }
    let as_one_column = open_again().and_then(|mut text| {
        let mut grid = Grid::default();
        let (first, _) = skip_header(&mut text, &mut grid.source).ok()?;
        scan(grid, &first, b';', text).ok().filter(|grid| grid.columns == 1)
    });
    match (as_it_seems, as_one_column) {
        (Ok(mut grid), Some(column)) if grid.rows == column.rows => {
            grid.source.as_one_column = Some(column.numbers());
            Ok(grid)
        }
        (Err(error), Some(mut column)) => {
            column.source.not_outcomes.insert(0, error);
            Ok(column)
        }
        (as_it_seems, _) => as_it_seems,
    }
}

fn scan_with_bit_strings(grid: Grid, mut whole: Vec<u8>, separator: u8, mut rest: impl BufRead) -> Result<Grid> {
    rest.read_to_end(&mut whole).map_err(io_error)?;
    let lines = (grid.source.lines.len() + 1..).zip(whole.split(|&byte| byte == b'\n'));
    let rows = lines
        .filter(|line| !is_comment(line.1.trim_ascii_start()))
        .map(|(shown, line)| (shown, cells_of(line, separator)));
    let strings = bit_strings::read(rows.filter(|row| row.1.iter().any(|cell| !cell.is_empty())));
    let headers = RecordSource {
        header: grid.source.header.clone(),
        titles: grid.source.titles.clone(),
        ..RecordSource::default()
    };
    Grid::with_bit_strings(scan(grid, &whole, separator, &[][..]), strings, headers)
}

/// `first` is what has been read of the text already.
fn scan(mut grid: Grid, first: &[u8], separator: u8, mut text: impl BufRead) -> Result<Grid> {
    grid.source.ends_empty = true;
    let mut scanner =
        Scanner { grid, separator, cell: Vec::new(), cells: 0, quoted: false, comment: false, filled_rows: None };
    scanner.feed(first)?;
    while let chunk @ [_, ..] = text.fill_buf().map_err(io_error)? {
        scanner.feed(chunk)?;
        let length = chunk.len();
        text.consume(length);
    }
    if scanner.cells > 0 || !scanner.cell.is_empty() {
        scanner.end_line()?;
    }
    scanner.drop_padding();
    Ok(scanner.grid)
}

/// Passes over titles, headers and comments. Returns what it read beyond them, and the separator there.
fn skip_header(text: &mut impl BufRead, source: &mut RecordSource) -> Result<(Vec<u8>, u8)> {
    // Lines wait here that are padding or titles if a header follows, and may be values if not: empty rows, and rows
    // such as `first,011`, which look like `Points,1000`.
    let (mut held, mut held_bits) = (Vec::new(), None);
    loop {
        let start = held.len();
        let length = text.take(SNIFFED).read_until(b'\n', &mut held).map_err(io_error)?;
        let (line, cells) = (&held[start..], split_cells(&held[start..]));
        let (is_last, is_empty) =
            (!line.ends_with(b"\n") || start as u64 > SNIFFED, cells.iter().all(|cell| cell.is_empty()));
        let bits = cells.iter().position(|cell| is_bit_string(cell)).filter(|_| cells.len() == source.header.len());
        if is_comment(line.trim_ascii_start()) || (is_header(&cells) && bits.is_none()) {
            let header = cells.iter().map(|cell| String::from_utf8_lossy(cell).into_owned()).collect();
            source.titles.truncate(MOST_TITLES - 1);
            source.titles.insert(0, std::mem::replace(&mut source.header, header));
            source.lines.extend(held.split_inclusive(|&byte| byte == b'\n').map(|_| Line::Skipped));
            if !line.ends_with(b"\n") {
                text.skip_until(b'\n').map_err(io_error)?;
            }
            (held, held_bits) = (Vec::new(), None);
        } else if is_last || !(is_empty || is_header(&cells)) {
            let separator = separator(if length == 0 { &held } else { line });
            if !is_empty && held_bits.is_some() && bits != held_bits {
                source.lines.extend(held.drain(..start).filter(|&byte| byte == b'\n').map(|_| Line::Skipped));
            }
            return Ok((held, separator));
        } else {
            held_bits = bits.or(held_bits);
        }
    }
}

/// A space stands for any run of spaces and tabs. Beside semicolons or tabs, a comma is a decimal mark.
fn separator(line: &[u8]) -> u8 {
    let line = line.split(|&byte| byte == b'#').next().filter(|_| !line.starts_with(b"#N/A")).unwrap_or(line);
    let padded_commas = line.windows(2).any(|pair| pair == b",\t");
    [b';', b'\t', b',']
        .into_iter()
        .find(|&mark| split_outside_quotes(line, mark).nth(1).is_some() && !(mark == b'\t' && padded_commas))
        .unwrap_or(b' ')
}

fn split_cells(line: &[u8]) -> Vec<&[u8]> {
    let line = if is_comment(line) { &line[1..] } else { line };
    cells_of(line, separator(line))
}

fn cells_of(line: &[u8], separator: u8) -> Vec<&[u8]> {
    match separator {
        b' ' if line.trim_ascii().starts_with(b"\"") && is_bit_string(bare(line)) => vec![bare(line)],
        b' ' => line.split(u8::is_ascii_whitespace).filter(|cell| !cell.is_empty()).map(bare).collect(),
        separator => split_outside_quotes(line, separator).map(bare).collect(),
    }
}

fn split_outside_quotes(line: &[u8], separator: u8) -> impl Iterator<Item = &[u8]> {
    let mut quoted = false;
    line.split(move |&byte| {
        quoted ^= byte == b'"';
        byte == separator && !quoted
    })
}

/// A cell without the space and the quotes around it.
#[inline]
fn bare(cell: &[u8]) -> &[u8] {
    match cell.trim_ascii() {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner.trim_ascii(),
        cell => cell,
    }
}

/// Starts with `#`, and is not a spreadsheet's error such as `#N/A` or `#DIV/0!`.
fn is_comment(text: &[u8]) -> bool {
    const ERRORS: [&[u8]; 7] = [b"#N/A", b"#DIV/0!", b"#VALUE!", b"#REF!", b"#NAME?", b"#NUM!", b"#NULL!"];
    text.starts_with(b"#") && !ERRORS.iter().any(|error| text.starts_with(error))
}

/// Starts with a word, and is not mostly numbers: a row of values with one slip in it must be reported, not skipped.
fn is_header(cells: &[&[u8]]) -> bool {
    let is_word = |cell: &[u8]| {
        let text = String::from_utf8_lossy(cell);
        parse_cell(cell).is_none()
            && !text.starts_with(|c: char| c.is_ascii_digit() || c == '#')
            && text.parse::<f64>().is_err()
    };
    let filled: Vec<bool> = cells.iter().filter(|cell| !cell.is_empty()).map(|cell| is_word(cell)).collect();
    let numbers = cells.iter().filter(|cell| !cell.is_empty() && parse_cell(cell).is_some()).count();
    filled.first() == Some(&true) && 2 * numbers <= filled.len()
}

struct Scanner {
    grid: Grid,
    separator: u8,
    cell: Vec<u8>,
    /// How many cells of this line are done.
    cells: usize,
    quoted: bool,
    comment: bool,
    /// The first and the last row that are more than separators.
    filled_rows: Option<(usize, usize)>,
}

impl Scanner {
    fn feed(&mut self, bytes: &[u8]) -> Result<()> {
        const LONGEST_CELL: usize = 1 << 10;
        for &byte in bytes {
            match byte {
                b'\n' => self.end_line()?,
                _ if self.comment => {}
                b' ' | b'\t' if byte != self.separator && self.cell.is_empty() => {}
                b' ' if self.cell.is_empty() => {}
                b' ' | b'\t' if self.separator == b' ' && !self.quoted => self.end_cell()?,
                _ if byte == self.separator && !self.quoted => self.end_cell()?,
                _ if self.cell.len() == LONGEST_CELL && is_comment(&self.cell) => self.start_comment(),
                _ if self.cell.len() == LONGEST_CELL => return Err(self.bad_cell()),
                _ => {
                    self.quoted ^= byte == b'"';
                    self.cell.push(byte);
                }
            }
        }
        Ok(())
    }

    /// Spreadsheets save empty rows above and below a table as separators alone.
    fn drop_padding(&mut self) {
        let (Some((first, last)), grid) = (self.filled_rows, &mut self.grid) else { return };
        if grid.columns < 2 {
            return;
        }
        let rows = grid.source.lines.iter_mut().filter(|line| **line == Line::Values).enumerate();
        rows.filter(|(row, _)| !(first..=last).contains(row)).for_each(|(_, line)| *line = Line::Skipped);
        grid.keep_rows(first..last + 1);
    }

    fn start_comment(&mut self) {
        self.comment = true;
        self.cell.clear();
    }

    #[inline]
    fn end_cell(&mut self) -> Result<()> {
        if !self.cell.is_empty() {
            let row = self.grid.rows;
            self.filled_rows.get_or_insert((row, row)).1 = row;
        }
        match parse_cell(bare(&self.cell)) {
            Some(value) => self.grid.push(value, bare(&self.cell), self.grid.source.lines.len() + 1)?,
            None => return self.end_cell_at_comment(),
        }
        self.cells += 1;
        self.cell.clear();
        Ok(())
    }

    /// A cell that is no value may be a comment, or a value and then a comment.
    fn end_cell_at_comment(&mut self) -> Result<()> {
        let start = self.cell.iter().position(|&byte| byte == b'#').filter(|&at| is_comment(&self.cell[at..]));
        let Some(start) = start else { return self.end_bad_cell() };
        self.cell.truncate(start);
        if !self.cell.is_empty() || (self.cells > 0 && self.separator != b' ') {
            self.end_cell()?;
        }
        self.start_comment();
        Ok(())
    }

    /// Under a header, a column of times or notes is no mistake unless the records turn out to include it.
    fn end_bad_cell(&mut self) -> Result<()> {
        let columns = self.grid.source.header.len();
        if columns < 2 || self.cells >= columns {
            return Err(self.bad_cell());
        }
        if !self.grid.source.faults.contains_key(&self.cells) {
            self.grid.source.faults.insert(self.cells, self.bad_cell());
        }
        self.cell.clear();
        self.cells += 1;
        self.grid.push(f64::NAN.into(), &[], 0)
    }

    #[inline]
    fn end_line(&mut self) -> Result<()> {
        let ends_empty = self.cell.is_empty() && !self.comment && self.cells > 0 && self.separator != b' ';
        if ends_empty || !self.cell.is_empty() {
            self.end_cell()?;
        }
        let line = match (self.cells, self.comment) {
            (0, true) => Line::Skipped,
            (0, false) => Line::Blank,
            _ => Line::Values,
        };
        self.grid.source.lines.push(line);
        if line == Line::Values {
            self.grid.source.ends_empty &= ends_empty;
            self.grid.end_row(self.grid.source.lines.len());
            // Nothing marks the end of a text file, so a short row may be one that was cut off.
            if let Some(unequal) = self.grid.source.unequal_rows.take() {
                return Err(unequal.advise("fill short records up with -1, or save them as JSON lists"));
            }
        }
        (self.cells, self.quoted, self.comment) = (0, false, false);
        Ok(())
    }

    fn bad_cell(&self) -> Error {
        not_a_number(&String::from_utf8_lossy(bare(&self.cell)))
            .at(place(self.grid.source.lines.len() + 1, self.cells + 1))
    }
}
