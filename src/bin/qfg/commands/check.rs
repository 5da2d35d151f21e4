//! `qfg check`.

use clap::Args;
use qfg::{Backend, NameSummary, Precision, StepCount, Tensor};
use serde_json::json;

use crate::failure::Outcome;
use crate::options::Common;
use crate::output::{Object, Report};
use crate::table::Table;

/// Validate a model, and any evidence, and summarise it
#[derive(Args)]
#[command(after_help = "Examples:\n  qfg check model.toml\n  qfg check model.toml --record y=clicks.csv")]
pub struct Check {
    #[command(flatten)]
    common: Common,
}

impl Check {
    pub fn run(self) -> Outcome {
        let model = self.common.model.load()?;
        let notes = self.common.evidence.load()?.notes(&model)?;
        let (summary, mut report) = (model.summary(), self.common.report());
        report.key("valid", true)?;
        report.key("wires", Object(|| summary.wires.iter().map(|wire| (wire.name.clone(), wire.dimension))))?;
        let name = |name: &NameSummary| {
            (name.name.clone(), json!({"writes": name.writes, "alphabets": name.alphabets, "real": name.is_real}))
        };
        report.key("variables", Object(|| summary.names.iter().map(name)))?;
        let step =
            |step: &StepCount| (step.keyword.to_owned(), json!({"written": step.written, "unrolled": step.unrolled}));
        report.key("steps", Object(|| summary.steps.iter().map(step)))?;
        let value = |value: &Tensor| match value.entries() {
            [number] if value.shape().is_empty() => json!(number.re),
            list => list.iter().map(|number| number.re).collect(),
        };
        report.key("parameters", Object(|| model.parameters().map(|(name, own)| (name.to_owned(), value(own)))))?;
        report.key("factors", summary.factors)?;
        report.notes(&notes)?;

        report.line(format_args!("{} is valid", self.common.model.path.display()))?;
        section(
            &mut report,
            &["wire", "dimension"],
            summary.wires.iter().map(|wire| vec![wire.name.clone(), wire.dimension.to_string()]),
        )?;
        let shown = |own: &Tensor| {
            own.shape().first().map_or_else(|| value(own).to_string(), |length| format!("a list of {length}"))
        };
        section(
            &mut report,
            &["parameter", "value"],
            model.parameters().map(|(name, own)| vec![name.into(), shown(own)]),
        )?;
        let sizes = |name: &NameSummary| match name.is_real {
            true => "real".into(),
            false => name.alphabets.iter().map(usize::to_string).collect::<Vec<_>>().join(", "),
        };
        let names = summary.names.iter().map(|name| vec![name.name.clone(), sizes(name), name.writes.to_string()]);
        section(&mut report, &["variable", "values", "writes"], names)?;
        let steps = summary
            .steps
            .iter()
            .map(|step| vec![step.keyword.into(), step.written.to_string(), step.unrolled.to_string()]);
        section(&mut report, &["step", "written", "with repeats"], steps)?;
        if summary.factors > 0 {
            report.line(format_args!("\nfactors: {}", summary.factors))?;
        }
        report.finish_computed(Backend::Cpu, Precision::F64)
    }
}

/// The first rows of a table, if it has any.
fn section(report: &mut Report, header: &[&str], rows: impl ExactSizeIterator<Item = Vec<String>>) -> Outcome {
    const MOST_ROWS: usize = 20;
    let count = rows.len();
    if count > 0 {
        report.line("")?;
        report.table(|| Table::new(header.iter().copied(), rows.take(MOST_ROWS)))?;
    }
    if count > MOST_ROWS {
        report.line(format_args!("… {count} in all"))?;
    }
    Ok(())
}
