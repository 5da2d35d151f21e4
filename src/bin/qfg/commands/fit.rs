//! `qfg fit`.

use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use clap::Args;
use qfg::{FitStep, FittedParameter, Fitting};
use serde::Serialize;
use serde_json::{Value, json};

use crate::cluster;
use crate::failure::Outcome;
use crate::options::{EngineOptions, EvidenceOptions, ModelOptions};
use crate::output::{Object, Report};
use crate::run::announce;
use crate::table::Table;

/// The values of the parameters that make the evidence most likely, with their standard errors
#[derive(Args)]
#[command(after_help = "\
It climbs from the model's values, or those of --set, to the nearest maximum within their bounds.

Examples:
  qfg fit qubit.toml --record v=volts.npy
  qfg fit qubit.toml --record v=volts.npy --free w,eta --set w=2.1
  qfg fit circuit.qasm --noise noise.toml --counts c=counts.json")]
pub struct Fit {
    /// The parameters to fit [default: all]
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    free: Vec<String>,
    /// Give up after trying this many points [default: 1000]
    #[arg(long, value_name = "N")]
    most_steps: Option<usize>,
    /// Print one JSON object in place of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelOptions,
    #[command(flatten)]
    evidence: EvidenceOptions,
    #[command(flatten)]
    engine: EngineOptions,
}

impl Fit {
    pub fn run(self) -> Outcome {
        let model = self.model.load()?;
        let evidence = self.evidence.load()?;
        let mut fitting = Fitting::new(&model, &evidence).free(&self.free).on_step(once_a_second());
        if let Some(steps) = self.most_steps {
            fitting = fitting.most_steps(steps);
        }
        let answer = cluster::attach(self.engine.build()?).fit(&fitting)?;
        announce(std::slice::from_ref(&answer))?;

        let (fit, mut report) = (&answer.value, Report::new(self.json));
        report.key("parameters", Object(|| fit.parameters.iter().map(|own| entry(own, &own.values))))?;
        report.key("standard_errors", Object(|| fit.parameters.iter().map(|own| entry(own, &own.standard_errors))))?;
        report.key("covariance", &fit.covariance)?;
        report.key("correlations", fit.correlations())?;
        report.key("log10_evidence", answer.log10_evidence)?;
        report.key("converged", fit.converged)?;
        report.key("steps", fit.steps)?;
        report.table(|| table(fit))?;
        let ending = if fit.converged { "converged" } else { "NOT converged" };
        report.line(format_args!(
            "\nlog10 likelihood {:.4}; {ending} after {} steps",
            answer.log10_evidence, fit.steps
        ))?;
        report.finish_answer(&answer)
    }
}

/// Lines, and not a bar: nobody knows how many steps are left, and a cluster's log should have them too.
fn once_a_second() -> impl Fn(&FitStep<'_>) + Send + Sync {
    const MOST_SHOWN: usize = 6;

    let (start, latest) = (Instant::now(), AtomicU64::new(0));
    move |step| {
        let second = start.elapsed().as_secs();
        if latest.swap(second, Relaxed) < second && cluster::rank().is_none_or(|rank| rank == 0) {
            let mut values: Vec<String> =
                step.values.iter().take(MOST_SHOWN).map(|value| format!("{value:.5e}")).collect();
            values.extend((step.values.len() > MOST_SHOWN).then(|| "…".into()));
            let line =
                format!("step {}: log10 likelihood {:.4} at {}", step.number, step.log10_evidence, values.join(", "));
            // Progress that cannot be shown must not cost the result.
            let _ = writeln!(std::io::stderr(), "{line}");
        }
    }
}

fn entry(parameter: &FittedParameter, numbers: &[impl Serialize]) -> (String, Value) {
    (parameter.name.clone(), if parameter.is_list { json!(numbers) } else { json!(numbers[0]) })
}

/// With the correlations beside it, if they are few.
fn table(fit: &qfg::Fit) -> Table {
    const MOST_CORRELATED: usize = 10;

    let mut names = Vec::new();
    let mut rows = Vec::new();
    for own in &fit.parameters {
        for (at, (&value, &error)) in own.values.iter().zip(&own.standard_errors).enumerate() {
            let name = if own.is_list { format!("{}[{at}]", own.name) } else { own.name.clone() };
            names.push(format!(" {name}"));
            rows.push([name].into_iter().chain(with_error(value, error)).collect::<Vec<_>>());
        }
    }
    let mut header = vec!["parameter".to_owned(), "value".into(), "standard error".into()];
    if (2..=MOST_CORRELATED).contains(&names.len()) {
        let cell = |correlation: &Option<f64>| correlation.map_or_else(String::new, |own| format!("{own:5.2}"));
        for (row, correlations) in rows.iter_mut().zip(fit.correlations().chunks(names.len())) {
            row.push(String::new());
            row.extend(correlations.iter().map(cell));
        }
        header.push("correlation with".into());
        header.extend(names);
    }
    Table::new(header, rows)
}

/// Both up to the error's third digit.
fn with_error(value: f64, error: Option<f64>) -> [String; 2] {
    let Some(error) = error else {
        return [format!("{value:.6e}").parse().unwrap_or(value).to_string(), "undetermined".into()];
    };
    let last_place = error.log10().floor() - 2.0;
    if (-10.0..=0.0).contains(&last_place) {
        return [value, error].map(|number| format!("{number:.*}", -last_place as usize));
    }
    [value, error]
        .map(|number| format!("{number:.*e}", (number.abs().log10().floor() - last_place).clamp(0.0, 16.0) as usize))
}
