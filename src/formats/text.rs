//! The one place where bytes become text: byte-order marks, UTF-16 and UTF-32, and line endings.

use std::fs::File;
use std::io::{self, BufRead, Read};
use std::path::Path;

use super::malformed;
use crate::error::{Error, Result};
use crate::memory::ensure_fits;

const CHUNK: u64 = 1 << 16;

/// A whole text file. Bytes that are not UTF-8, as in a comment saved in an old code page, become U+FFFD.
pub(super) fn read_text(path: &Path) -> Result<String> {
    /// A parsed file is several times the size of its text.
    const GROWTH: f64 = 8.0;
    let mut reader = TextReader::open(path)?;
    let mut bytes = Vec::new();
    while reader.by_ref().take(64 * CHUNK).read_to_end(&mut bytes).map_err(|error| Error::io(path, &error))? > 0 {
        ensure_fits("reading the file", GROWTH * bytes.len() as f64).map_err(|error| error.in_file(path))?;
    }
    Ok(String::from_utf8(bytes).unwrap_or_else(|error| String::from_utf8_lossy(error.as_bytes()).into_owned()))
}

/// Like [`read_text`], for a format in which an empty file would be valid, but is more likely a failed export.
pub(super) fn read_filled_text(path: &Path) -> Result<String> {
    let text = read_text(path)?;
    if text.trim().is_empty() { Err(malformed("the file is empty").in_file(path)) } else { Ok(text) }
}

/// Text that a program already holds, without the byte-order mark that reading a file may have left on it.
pub(super) fn without_mark(text: &str) -> &str {
    text.trim_start_matches('\u{feff}')
}

/// Streams a text file as UTF-8 with `\n` line endings and no byte-order mark.
pub(super) struct TextReader<R = File> {
    source: R,
    /// The bytes in a code unit: 1, 2 or 4.
    width: usize,
    big_endian: bool,
    undecoded: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
    after_return: bool,
}

impl TextReader {
    pub fn open(path: &Path) -> Result<Self> {
        let file = File::open(path).map_err(|error| Error::io(path, &error))?;
        Self::new(file).map_err(|error| error.in_file(path))
    }
}

impl<R: Read> TextReader<R> {
    pub fn new(mut source: R) -> Result<Self> {
        let mut start = Vec::new();
        source.by_ref().take(CHUNK).read_to_end(&mut start).map_err(super::io_error)?;
        let (mark, width, big_endian) = match start[..] {
            [0xef, 0xbb, 0xbf, ..] => (3, 1, false),
            [0xff, 0xfe, 0, 0, ..] => (4, 4, false),
            [0, 0, 0xfe, 0xff, ..] => (4, 4, true),
            [0xff, 0xfe, ..] => (2, 2, false),
            [0xfe, 0xff, ..] => (2, 2, true),
            // Every format here starts with ASCII, which gives away UTF-16 without a mark.
            [1..=127, 0, 1..=255, 0, ..] => (0, 2, false),
            [0, 1..=127, 0, 1..=255, ..] => (0, 2, true),
            _ if start.contains(&0) => return Err(malformed("this is not a text file")),
            _ => (0, 1, false),
        };
        start.drain(..mark);
        Ok(Self { source, width, big_endian, undecoded: start, decoded: Vec::new(), consumed: 0, after_return: false })
    }

    fn decode_wide(&mut self, at_end: bool) {
        let unit = |bytes: &[u8]| match self.big_endian {
            true => bytes.iter().fold(0, |unit, &byte| unit << 8 | u32::from(byte)),
            false => bytes.iter().rfold(0, |unit, &byte| unit << 8 | u32::from(byte)),
        };
        let mut units: Vec<u32> = self.undecoded.chunks_exact(self.width).map(unit).collect();
        // The other half of a surrogate pair is in the next chunk.
        units.pop_if(|last| !at_end && (0xd800..0xdc00).contains(last));
        self.undecoded.drain(..units.len() * self.width);
        let mut text: String = match self.width {
            2 => String::from_utf16_lossy(&units.iter().map(|&unit| unit as u16).collect::<Vec<_>>()),
            _ => units.iter().map(|&unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER)).collect(),
        };
        if at_end && !std::mem::take(&mut self.undecoded).is_empty() {
            text.push(char::REPLACEMENT_CHARACTER);
        }
        self.decoded = text.into_bytes();
    }

    fn unify_line_endings(&mut self) {
        if self.after_return || self.decoded.contains(&b'\r') {
            self.decoded.retain_mut(|byte| {
                let after_return = std::mem::replace(&mut self.after_return, *byte == b'\r');
                let keep = !(after_return && *byte == b'\n');
                *byte = if *byte == b'\r' { b'\n' } else { *byte };
                keep
            });
        }
    }
}

impl<R: Read> BufRead for TextReader<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() {
            let at_end = self.source.by_ref().take(CHUNK).read_to_end(&mut self.undecoded)? == 0;
            self.decoded.clear();
            self.consumed = 0;
            match self.width {
                1 => std::mem::swap(&mut self.decoded, &mut self.undecoded),
                _ => self.decode_wide(at_end),
            }
            self.unify_line_endings();
            if at_end {
                break;
            }
        }
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl<R: Read> Read for TextReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let amount = self.fill_buf()?.read(buffer)?;
        self.consume(amount);
        Ok(amount)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn decode(bytes: &[u8]) -> String {
        io::read_to_string(TextReader::new(bytes).unwrap()).unwrap()
    }

    #[test]
    fn every_encoding_gives_the_same_text_across_chunks() {
        // The length of a line is odd in every encoding, so chunks end at each place within it.
        let (saved, plain) = ("a,ρ𝜓\r\n".repeat(70_000), "a,ρ𝜓\n".repeat(70_000));
        let marked = format!("\u{feff}{saved}");
        assert!(decode(marked.as_bytes()) == plain);
        assert!(decode(&marked.encode_utf16().flat_map(u16::to_be_bytes).collect::<Vec<_>>()) == plain);
        assert!(decode(&saved.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()) == plain);
        assert_eq!(decode(&"\u{feff}𝜓\r".chars().flat_map(|c| u32::from(c).to_le_bytes()).collect::<Vec<_>>()), "𝜓\n");
    }

    #[test]
    fn old_line_endings_and_empty_files_are_read() {
        assert_eq!(decode(b"a\r\rb\r\n\nc"), "a\n\nb\n\nc");
        assert_eq!(decode(b""), "");
        assert!(TextReader::new(&b"\x93NUMPY\x01\x00"[..]).is_err());
    }
}
