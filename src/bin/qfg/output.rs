//! Standard output: one JSON object for programs, or lines for people.

use std::io::{self, BufWriter, Write};
use std::mem::ManuallyDrop;
use std::path::Path;

use qfg::{Answer, ArrayValues, Backend, Complex64, Derivative, PerRecord, Precision, Tensor};
use serde::{Serialize, Serializer};
use serde_json::json;

use crate::failure::Outcome;
use crate::stack::Stack;
use crate::table::{self, Table};

/// Takes both forms of a result, and writes the one that was asked for.
pub struct Report {
    /// Never flushed by dropping, so that a command that fails prints no half of a result.
    out: ManuallyDrop<BufWriter<Box<dyn Write>>>,
    json: bool,
    keys_written: usize,
    /// While one of the results of a scan is being written.
    is_in_a_scan: bool,
    /// People have had a table of the whole scan.
    is_silent: bool,
    stack: Option<Stack>,
}

/// Serialises the items of a fresh iterator as a list, without collecting them.
pub struct List<F>(pub F);

impl<F: Fn() -> I, I: IntoIterator<Item: Serialize>> Serialize for List<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0())
    }
}

/// Serialises the pairs of a fresh iterator as an object, in their order.
pub struct Object<F>(pub F);

impl<F: Fn() -> I, I: IntoIterator<Item = (String, V)>, V: Serialize> Serialize for Object<F> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0())
    }
}

/// The shape of an array with one part of shape `each` for each record. A single record has no axis.
pub fn with_record_axis(records: usize, each: &[usize]) -> Vec<usize> {
    Some(records).filter(|&records| records > 1).iter().chain(each).copied().collect()
}

pub fn warn(note: &str) {
    // A note that cannot be shown must not cost the result.
    let _ = writeln!(io::stderr(), "note: {note}");
}

impl Report {
    pub fn new(json: bool) -> Self {
        let prints = crate::cluster::rank().is_none_or(|rank| rank == 0);
        let out: Box<dyn Write> = if prints { Box::new(io::stdout().lock()) } else { Box::new(io::sink()) };
        Self {
            out: ManuallyDrop::new(BufWriter::new(out)),
            json,
            keys_written: 0,
            is_in_a_scan: false,
            is_silent: false,
            stack: None,
        }
    }

    /// A JSON key. Numbers that are not finite become `null`.
    pub fn key(&mut self, key: &str, value: impl Serialize) -> Outcome {
        if self.json {
            write!(self.out, "{}\"{key}\":", if self.keys_written == 0 { '{' } else { ',' })?;
            serde_json::to_writer(&mut *self.out, &value).map_err(io::Error::from)?;
            self.keys_written += 1;
        }
        Ok(())
    }

    /// A line for people.
    pub fn line(&mut self, text: impl std::fmt::Display) -> Outcome {
        if !self.json && !self.is_silent {
            writeln!(self.out, "{text}")?;
        }
        Ok(())
    }

    /// A table for people, which is made only if it is shown.
    pub fn table(&mut self, make: impl FnOnce() -> Table) -> Outcome {
        if !self.json && !self.is_silent {
            make().write(&mut *self.out)?;
        }
        Ok(())
    }

    /// The results of a scan, each of which `write` reports and finishes. Their arrays go into one file.
    pub fn results(
        &mut self,
        count: usize,
        table: Option<Table>,
        write: impl Fn(usize, &mut Self) -> Outcome,
    ) -> Outcome {
        let keys_written = self.keys_written + 1;
        (self.is_in_a_scan, self.is_silent) = (true, table.is_some());
        for at in 0..count {
            if self.json {
                write!(self.out, "{}", if at == 0 { ",\"results\":[" } else { "," })?;
            }
            self.keys_written = 0;
            write(at, self)?;
        }
        (self.is_in_a_scan, self.is_silent, self.keys_written) = (false, false, keys_written);
        if self.json {
            write!(self.out, "]")?;
        }
        match (self.stack.take(), table) {
            (Some(stack), _) => {
                stack.write()?;
                self.key("shape", &stack.shape)?;
                self.saved(&stack.path, &stack.shape)
            }
            (None, Some(table)) => self.table(|| table),
            (None, None) => Ok(()),
        }
    }

    /// Writes an array to a file, in place of printing it.
    pub fn save(&mut self, path: &Path, shape: &[usize], values: ArrayValues<'_>) -> Outcome {
        if self.is_in_a_scan {
            return self.stack.get_or_insert_with(|| Stack::new(path.into(), shape)).push(shape, values);
        }
        qfg::write_array(path, shape, values)?;
        self.saved(path, shape)
    }

    /// Tells of a file that holds the result.
    pub fn saved(&mut self, path: &Path, shape: &[usize]) -> Outcome {
        self.key("out", path.to_string_lossy())?;
        self.line(format_args!("wrote {}, of shape {shape:?}", path.display()))
    }

    /// A complex array, as `shape`, `re` and `im` or in a file; people get the table from `make`.
    pub fn complex(&mut self, tensor: &Tensor, out: Option<&Path>, make: impl FnOnce() -> Table) -> Outcome {
        self.key("shape", tensor.shape())?;
        if let Some(path) = out {
            return self.save(path, tensor.shape(), ArrayValues::Complex(tensor.entries()));
        }
        let part = |part: fn(&Complex64) -> f64| List(move || tensor.entries().iter().map(part));
        self.key("re", part(|entry| entry.re))?;
        self.key("im", part(|entry| entry.im))?;
        self.table(make)
    }

    /// Ends an answer that is conditioned on evidence.
    pub fn finish_conditioned<T>(&mut self, answer: &Answer<T>) -> Outcome {
        self.key("log10_evidence", answer.log10_evidence)?;
        if answer.log10_evidence != 0.0 {
            self.line(format_args!("\nevidence: {}", table::power_of_ten(answer.log10_evidence)))?;
        }
        self.finish_answer(answer)
    }

    /// The same for any number of records. With several, `log10_evidence` is a list.
    pub fn finish_each<T>(&mut self, answer: &Answer<Vec<PerRecord<T>>>) -> Outcome {
        let records = &answer.value;
        if records.len() == 1 {
            return self.finish_conditioned(answer);
        }
        self.key("log10_evidence", List(|| records.iter().map(|record| record.log10_evidence)))?;
        let together = table::power_of_ten(answer.log10_evidence);
        self.line(format_args!("\nevidence of all {} records: {together}", records.len()))?;
        self.finish_answer(answer)
    }

    pub fn finish_answer<T>(&mut self, answer: &Answer<T>) -> Outcome {
        if let Some(gradient) = &answer.gradient {
            let by = |own: &Derivative| {
                (own.parameter.clone(), if own.shape.is_empty() { json!(own.values[0]) } else { json!(own.values) })
            };
            self.key("gradient", Object(|| gradient.iter().map(by)))?;
            self.line("")?;
            self.table(|| Table::of_gradient(gradient, answer.precision))?;
        }
        if let Some(unfinished) = answer.unfinished {
            self.key("unfinished", unfinished)?;
        }
        if !answer.notes.is_empty() {
            self.key("notes", &answer.notes)?;
        }
        self.finish_computed(answer.backend, answer.precision)
    }

    /// For a command that has no answer to carry them.
    pub fn notes(&mut self, notes: &[String]) -> Outcome {
        notes.iter().for_each(|note| warn(note));
        if notes.is_empty() { Ok(()) } else { self.key("notes", notes) }
    }

    pub fn finish_computed(&mut self, backend: Backend, precision: Precision) -> Outcome {
        self.key("backend", backend.to_string())?;
        self.key("precision", precision.to_string())?;
        self.finish()
    }

    pub fn finish(&mut self) -> Outcome {
        if self.json {
            write!(self.out, "}}{}", if self.is_in_a_scan { "" } else { "\n" })?;
        }
        if self.is_in_a_scan { Ok(()) } else { Ok(self.out.flush()?) }
    }
}
