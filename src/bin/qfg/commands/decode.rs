//! `qfg decode`.

use std::path::{Path, PathBuf};

use clap::Args;
use qfg::{Answer, ArrayValues, Decoding, Precision, Query, Syndrome, Tensor};
use serde_json::{Value, json};

use super::channel::{Form, pauli_letters};
use crate::answers::Digest;
use crate::failure::Outcome;
use crate::options::{Common, array_file, check_folders, picture_file};
use crate::output::{List, Report};
use crate::scan::ScanOption;
use crate::table::{Table, number, power_of_ten};

/// The best correction for each syndrome of a code, and the logical error rate
#[derive(Args)]
#[command(after_help = "\
The model is an encoder, a channel and a detector. Evidence picks syndromes; without it, all are decoded.

Examples:
  qfg decode shor.toml --in q1
  qfg decode repetition.toml --in q1 --given y1=1,y2=1 --form kraus
  qfg decode surface.toml --in d0_0 --record s=syndromes.csv --out decisions.csv
  qfg decode hamming.toml --message x1,x2,x3,x4 --syndrome y")]
pub struct Decode {
    /// The wires at which the logical qubits go in
    #[arg(long = "in", value_name = "WIRES", value_delimiter = ',', required_unless_present = "message")]
    inputs: Vec<String>,
    /// The wires at which they come out [default: those of --in]
    #[arg(long, value_name = "WIRES", value_delimiter = ',')]
    on: Vec<String>,
    /// Decode a classical message, which is in these variables
    #[arg(long, value_name = "NAMES", value_delimiter = ',', conflicts_with_all = ["inputs", "on", "form"])]
    message: Vec<String>,
    /// What the decoder sees; a bare name is all its writes [default: the measurements' outcomes, as read out]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    syndrome: Vec<String>,
    /// Also print each effective channel, in this form [JSON always has it, by default as liouville]
    #[arg(long, value_enum, conflicts_with = "out")]
    form: Option<Form>,
    /// Write a row for each syndrome to a .npy or .csv file: its record, values, log10 of its probability, best
    /// decision and failure
    #[arg(long, value_name = "FILE", value_parser = array_file)]
    out: Option<PathBuf>,
    /// Draw the logical error rate over a scan
    #[arg(long, value_name = "FILE.svg", value_parser = picture_file, requires = "scan")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    common: Common,
    #[command(flatten)]
    scan: ScanOption,
}

impl Decode {
    pub fn run(self) -> Outcome {
        check_folders([&self.out, &self.plot])?;
        let model = self.common.load(&self.scan)?;
        let answers = if self.message.is_empty() {
            self.common.run(
                &model.with_inputs(&self.inputs)?,
                &Query::decoding(&self.on, &self.syndrome),
                &self.scan,
            )?
        } else {
            self.common.run(&model, &Query::message_decoding(&self.message, &self.syndrome), &self.scan)?
        };
        let numbers = &|answer: &Answer<Decoding>| vec![("logical error rate".into(), answer.value.logical_error_rate)];
        let digest = Digest { quantity: "logical error rate", numbers, plot: self.plot.as_deref() };
        answers.report_with_digest(&digest, |answer, report| self.write(answer, report))
    }

    fn write(&self, answer: &Answer<Decoding>, report: &mut Report) -> Outcome {
        let (decoding, precision) = (&answer.value, answer.precision);
        let form = self.form.or_else(|| (self.common.json && self.out.is_none()).then(Form::default));
        let channel =
            |syndrome: &Syndrome| form.zip(syndrome.channel.as_ref()).map(|(form, map)| form.of(map)).transpose();
        let channels = decoding.syndromes.iter().map(channel).collect::<qfg::Result<Vec<_>>>()?;

        report.key("variables", &decoding.variables)?;
        if !decoding.message.is_empty() {
            report.key("message", &decoding.message)?;
        }
        if let Some(path) = &self.out {
            save(report, path, decoding)?;
        } else {
            report.key("syndromes", List(|| decoding.syndromes.iter().zip(&channels).map(entry)))?;
            report.table(|| table(decoding, precision))?;
        }
        for (syndrome, channel) in decoding.syndromes.iter().zip(&channels) {
            let (Some(form), Some(channel)) = (self.form, channel) else { continue };
            let which = if syndrome.values.is_empty() { "" } else { " for " };
            report.line(format_args!("\neffective channel{which}{}", joined(&syndrome.values)))?;
            report.table(|| form.table(channel, precision))?;
            if channel.log10_scale() != 0.0 {
                report.line(format_args!("times {}", power_of_ten(channel.log10_scale())))?;
            }
        }
        report.key("logical_error_rate", decoding.logical_error_rate)?;
        report.key("log10_evidence", answer.log10_evidence)?;
        report.line(format_args!("\nlogical error rate: {}", number(decoding.logical_error_rate, precision)))?;
        report.finish_answer(answer)
    }
}

fn entry((syndrome, channel): (&Syndrome, &Option<Tensor>)) -> Value {
    let mut entry = json!({
        "record": syndrome.record,
        "values": syndrome.values,
        "p": 10f64.powf(syndrome.log10_probability),
        "log10_p": syndrome.log10_probability,
        "posterior": syndrome.posterior,
        "best": syndrome.best,
        "failure": syndrome.failure,
    });
    if let Some(array) = channel {
        let (re, im): (Vec<f64>, Vec<f64>) = array.entries().iter().map(|entry| (entry.re, entry.im)).unzip();
        entry["correction"] = pauli_letters(&syndrome.best).into();
        entry["channel"] = json!({"shape": array.shape(), "re": re, "im": im, "log10_scale": array.log10_scale()});
    }
    entry
}

fn save(report: &mut Report, path: &Path, decoding: &Decoding) -> Outcome {
    let mut cells = Vec::new();
    for syndrome in &decoding.syndromes {
        cells.push(syndrome.record as f64);
        cells.extend(syndrome.values.iter().map(|value| value.map_or(-1.0, |value| value as f64)));
        cells.push(syndrome.log10_probability);
        cells.extend(syndrome.best.iter().map(|&value| value as f64));
        cells.push(syndrome.failure);
    }
    let rows = decoding.syndromes.len();
    report.save(path, &[rows, cells.len() / rows.max(1)], ArrayValues::Real(&cells))
}

/// One word if every value is one digit. A gap is `?`.
fn joined(values: &[Option<usize>]) -> String {
    let texts: Vec<String> = values.iter().map(|value| value.map_or("?".into(), |value| value.to_string())).collect();
    texts.join(if texts.iter().all(|text| text.len() == 1) { "" } else { " " })
}

/// The variables of one column; a long list by its ends.
fn title(names: &[String]) -> String {
    match names {
        [first, _, _, .., last] => format!("{first}..{last}"),
        _ => names.join(","),
    }
}

fn table(decoding: &Decoding, precision: Precision) -> Table {
    let classical = !decoding.message.is_empty();
    let is_batch = decoding.syndromes.iter().any(|syndrome| syndrome.record > 0);
    let shown = |cells: [String; 5]| {
        let wanted = [is_batch, !decoding.variables.is_empty(), true, true, true];
        cells.into_iter().zip(wanted).filter_map(|(cell, wanted)| wanted.then_some(cell)).collect::<Vec<_>>()
    };
    let row = |syndrome: &Syndrome| {
        let message = || joined(&syndrome.best.iter().copied().map(Some).collect::<Vec<_>>());
        shown([
            (syndrome.record + 1).to_string(),
            joined(&syndrome.values),
            power_of_ten(syndrome.log10_probability),
            if classical { message() } else { pauli_letters(&syndrome.best) },
            number(syndrome.failure, precision),
        ])
    };
    let decision = if classical { title(&decoding.message) } else { "correction".into() };
    let header = ["record".into(), title(&decoding.variables), "probability".into(), decision, "failure".into()];
    Table::new(shown(header), decoding.syndromes.iter().map(row))
}
