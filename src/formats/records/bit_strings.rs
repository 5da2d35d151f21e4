//! Records as strings of bits, such as `0110`: one in each row of a text, or in a JSON list.

use crate::error::{Error, ErrorKind};
use crate::model::records::{BitColumn, BitStrings, place};

/// Spaces may stand between the registers of a string.
fn bits_of(cell: &[u8]) -> Option<impl Iterator<Item = i32> + Clone> {
    let is_bits = !cell.is_empty() && cell.iter().all(|byte| matches!(byte, b'0' | b'1' | b' '));
    is_bits.then(|| cell.iter().filter(|&&byte| byte != b' ').map(|&digit| i32::from(digit - b'0')))
}

/// As opposed to one bit, which is the same as a number.
pub(super) fn is_bit_string(cell: &[u8]) -> bool {
    bits_of(cell).is_some_and(|bits| bits.count() > 1)
}

/// Each row comes with the number that the user sees. `None` if they differ in their number of cells.
pub(super) fn read<'a>(rows: impl Iterator<Item = (usize, Vec<&'a [u8]>)>) -> Option<BitStrings> {
    let mut all = BitStrings::default();
    for (shown, cells) in rows {
        if all.rows == 0 {
            let column =
                |cell: &&[u8]| bits_of(cell).map(|bits| BitColumn { length: bits.count(), ..BitColumn::default() });
            all.columns = cells.iter().map(column).collect();
        }
        if cells.len() != all.columns.len() {
            return None;
        }
        for (at, (cell, entry)) in cells.into_iter().zip(&mut all.columns).enumerate() {
            let Some((bits, column)) = bits_of(cell).zip(entry.as_mut()) else {
                *entry = None;
                continue;
            };
            let length = bits.clone().count();
            if length != column.length && column.unequal.is_none() {
                let cause = format!("this string has {length} bits, and the first has {}", column.length);
                let error = Error::new(ErrorKind::Shape, cause).at(place(shown, at + 1));
                column.unequal = Some(error.advise("a spreadsheet drops leading zeros, unless the column is text"));
            }
            column.has_leading_zero |= length > 1 && cell[0] == b'0';
            column.bits.extend(bits);
        }
        all.rows += 1;
    }
    Some(all)
}
