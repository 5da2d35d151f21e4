//! Records as a JSON list, or a list of lists. Python writes `NaN` in such files, which a JSON parser would refuse.

use std::io::BufRead;

use super::bit_strings::{self, is_bit_string};
use super::cell::{not_a_number, parse_cell};
use super::grid::Grid;
use crate::error::Result;
use crate::formats::{io_error, malformed};
use crate::model::RecordSource;
use crate::model::records::place;

/// What was read last, apart from white space.
#[derive(Clone, Copy, Default, PartialEq)]
enum After {
    #[default]
    Nothing,
    Open,
    Comma,
    Item,
}

#[derive(Default)]
struct Scanner {
    grid: Grid,
    depth: usize,
    after: After,
    cell: Vec<u8>,
}

pub(super) fn read(mut text: impl BufRead) -> Result<Grid> {
    let start = text.fill_buf().map_err(io_error)?.trim_ascii_start().strip_prefix(b"[");
    let first =
        start.and_then(|start| start.trim_ascii_start().strip_prefix(b"\"")?.split(|&byte| byte == b'"').next());
    if !first.is_some_and(is_bit_string) {
        return scan(text);
    }
    let mut whole = Vec::new();
    text.read_to_end(&mut whole).map_err(io_error)?;
    let strings = serde_json::from_slice::<Vec<&str>>(&whole)
        .ok()
        .and_then(|strings| bit_strings::read(std::iter::once((1, strings.into_iter().map(str::as_bytes).collect()))));
    Grid::with_bit_strings(scan(&whole[..]), strings, RecordSource::default())
}

fn scan(mut text: impl BufRead) -> Result<Grid> {
    let mut scanner = Scanner::default();
    while let chunk @ [_, ..] = text.fill_buf().map_err(io_error)? {
        chunk.iter().try_for_each(|&byte| scanner.feed(byte))?;
        let length = chunk.len();
        text.consume(length);
    }
    if scanner.depth > 0 || scanner.after == After::Nothing {
        return Err(malformed("the file ends before its list does").at(scanner.place()));
    }
    Ok(scanner.grid)
}

impl Scanner {
    #[inline]
    fn feed(&mut self, byte: u8) -> Result<()> {
        const LONGEST_CELL: usize = 1 << 10;
        let ends_cell = matches!(byte, b'[' | b']' | b',') || byte.is_ascii_whitespace();
        if ends_cell && !self.cell.is_empty() {
            self.end_cell()?;
        }
        let wants_item = matches!(self.after, After::Open | After::Comma);
        let between_rows = self.depth == 1 && self.grid.in_open_row() == 0;
        match byte {
            _ if byte.is_ascii_whitespace() => {}
            b'[' if self.after == After::Nothing || (wants_item && between_rows) => {
                (self.depth, self.after) = (self.depth + 1, After::Open);
            }
            b']' if self.depth > 0 && self.after != After::Comma => {
                if !between_rows {
                    self.grid.end_row(self.grid.rows + 1);
                }
                (self.depth, self.after) = (self.depth - 1, After::Item);
            }
            b',' if self.depth > 0 && self.after == After::Item => self.after = After::Comma,
            _ if !ends_cell
                && wants_item
                && (self.depth == 2 || self.grid.rows == 0)
                && self.cell.len() < LONGEST_CELL =>
            {
                self.cell.push(byte);
            }
            _ => {
                let error = malformed(format!("unexpected `{}`", byte.escape_ascii())).at(self.place());
                return Err(error.advise("a record is a list of numbers, and a batch is a list of such lists"));
            }
        }
        Ok(())
    }

    fn end_cell(&mut self) -> Result<()> {
        let unquoted = self.cell.strip_prefix(b"\"").and_then(|cell| cell.strip_suffix(b"\""));
        let value = parse_cell(unquoted.unwrap_or(&self.cell));
        let value = value.ok_or_else(|| not_a_number(&String::from_utf8_lossy(&self.cell)).at(self.place()))?;
        self.grid.push(value, &self.cell, self.grid.rows + 1)?;
        self.cell.clear();
        self.after = After::Item;
        Ok(())
    }

    fn place(&self) -> String {
        place(self.grid.rows + 1, self.grid.in_open_row() + 1)
    }
}
