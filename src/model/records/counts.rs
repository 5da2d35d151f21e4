//! Records with multiplicities, as bit strings.

use std::path::PathBuf;

use super::given::Records;
use crate::error::{Error, ErrorKind, Result, excerpt};

/// How often each of some bit strings was seen, as Qiskit counts the shots of a circuit.
///
/// A string has the highest bit first, and may have spaces between registers. One that starts with `0x` is hexadecimal.
#[derive(Clone, Debug)]
pub struct Counts {
    strings: Vec<String>,
    pub(crate) counts: Vec<f64>,
    pub(crate) file: Option<PathBuf>,
}

impl Counts {
    /// A count need not be whole, but may not be negative.
    pub fn new(counts: impl IntoIterator<Item = (impl Into<String>, f64)>) -> Self {
        let (strings, counts) = counts.into_iter().map(|(string, count)| (string.into(), count)).unzip();
        Self { strings, counts, file: None }
    }

    /// Each string with its count, in the order of the records that they make.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&str, f64)> {
        self.strings.iter().map(String::as_str).zip(self.counts.iter().copied())
    }

    /// For variables with these alphabet sizes. Just one variable takes the number that a string stands for.
    pub(crate) fn records(&self, shape: &[usize]) -> Result<Records> {
        let record = |(string, count): (&str, f64)| {
            let record = match count {
                0.0..f64::INFINITY => values_of(string, shape),
                _ => Err(Error::new(ErrorKind::Format, format!("{count} is not a count"))),
            };
            record.map_err(|error| error.at(format!("`{}`", excerpt(string))))
        };
        let records = match self.iter().map(record).collect::<Result<Vec<_>>>() {
            Ok(records) if records.is_empty() => Err(Error::new(ErrorKind::Shape, "there are no counts")),
            records => records.and_then(Records::batch),
        };
        records.map_err(|error| self.file.iter().fold(error, |error, file| error.in_file(file)))
    }
}

fn values_of(string: &str, shape: &[usize]) -> Result<Vec<Option<usize>>> {
    let refuse = |cause: String| Err(Error::new(ErrorKind::Format, cause));
    let (digits, width) = string.trim().strip_prefix("0x").map_or((string, 1), |digits| (digits, 4));
    let digits: Option<Vec<u32>> = digits.chars().filter(|c| *c != ' ').map(|c| c.to_digit(1 << width)).collect();
    let Some(digits) = digits.filter(|digits| !digits.is_empty()) else {
        return refuse("this is not a string of bits".into());
    };
    let mut bits: Vec<usize> =
        digits.iter().flat_map(|digit| (0..width).rev().map(move |bit| (digit >> bit & 1) as usize)).collect();
    if let [size] = *shape {
        let number = bits.iter().fold(0usize, |number, &bit| number.saturating_mul(2).saturating_add(bit));
        return if number < size {
            Ok(vec![Some(number)])
        } else {
            refuse(format!("the values are 0 to {}", size - 1))
        };
    }
    if width > 1 {
        bits.drain(..bits.iter().take_while(|&&bit| bit == 0).count());
        bits.splice(..0, vec![0; shape.len().saturating_sub(bits.len())]);
    }
    if bits.len() != shape.len() {
        return refuse(format!("this has {} bits, and needs {}", bits.len(), shape.len()));
    }
    Ok(bits.into_iter().map(Some).collect())
}
