//! `qfg estimate`.

use clap::{Args, ValueEnum};
use qfg::{Complex64, EstimatedDistribution, MonteCarlo, Query, Sampling};
use serde_json::json;

use crate::failure::{Failure, Outcome};
use crate::options::{EvidenceOptions, ModelOptions};
use crate::output::Report;
use crate::run::run_on_cpu;
use crate::table::{Columns, Table, digits};

/// A Monte Carlo estimate of the partition sum or of a probability, with its standard error
#[derive(Args)]
#[command(after_help = "\
The estimate is of the partition sum with the evidence plugged in: in a normalised model, of the evidence's
probability. Sampling runs on all CPU cores in f64.

Examples:
  qfg estimate ising.toml --method tempered --temperatures 100
  qfg estimate circuit.qasm --given c=5 --samples 1000000 --seed 7
  qfg estimate model.toml --of x --given y=1")]
pub struct Estimate {
    /// Also estimate the joint distribution of these variables, given the evidence
    #[arg(long, value_name = "NAMES", value_delimiter = ',')]
    of: Vec<String>,
    /// Where the samples come from [default: magnitude, or tempered with --temperatures]
    #[arg(long, value_enum)]
    method: Option<Method>,
    /// How many independent samples to take
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = clap::value_parser!(u64).range(2..))]
    samples: u64,
    /// How many steps tempering takes from ρ = 0 to ρ = 1 [default: 32]
    #[arg(long, value_name = "T", value_parser = clap::value_parser!(u32).range(1..))]
    temperatures: Option<u32>,
    /// The same seed gives the same estimate
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Run a job that is expected to take more than a day
    #[arg(long)]
    force: bool,
    /// Print one JSON object in place of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelOptions,
    #[command(flatten)]
    evidence: EvidenceOptions,
}

#[derive(Clone, Copy, ValueEnum)]
enum Method {
    /// Uniformly among the configurations whose weight q is not zero
    Uniform,
    /// From |q|
    Magnitude,
    /// From |q|^ρ, as ρ rises from 0 to 1
    Tempered,
}

const DEFAULT_TEMPERATURES: u32 = 32;

impl Estimate {
    pub fn run(self) -> Outcome {
        let (method, sampling) = self.sampling()?;
        let samples = usize::try_from(self.samples).unwrap_or(usize::MAX);
        let settings = MonteCarlo::new().sampling(sampling).samples(samples).seed(self.seed).of(&self.of);
        let answer = run_on_cpu((&self.model, &self.evidence), &Query::estimate(settings), self.force)?;
        let (estimate, mut report) = (&answer.value, Report::new(self.json));
        if let Some(distribution) = &estimate.distribution {
            report.key("variables", &distribution.variables)?;
            report.key("shape", &distribution.shape)?;
            report.key("p", &distribution.probabilities)?;
            report.key("p_standard_error", &distribution.standard_errors)?;
            report.table(|| distribution_table(distribution))?;
            report.line("")?;
        }
        report.key("re", estimate.mean.re)?;
        report.key("im", estimate.mean.im)?;
        report.key("standard_error", estimate.standard_error)?;
        report.key("log10_scale", estimate.log10_scale)?;
        report.key("log10_evidence", answer.log10_evidence)?;
        report.key("average_phase", json!({"re": estimate.average_phase.re, "im": estimate.average_phase.im}))?;
        report.key("effective_samples", estimate.effective_samples)?;
        report.key("reliable", estimate.reliable)?;
        report.key("method", method)?;
        if let Sampling::Tempered { temperatures, .. } = sampling {
            report.key("temperatures", temperatures)?;
        }
        report.key("samples", self.samples)?;
        report.key("seed", self.seed)?;
        report.table(|| self.summary(estimate))?;
        report.finish_answer(&answer)
    }

    fn sampling(&self) -> Outcome<(&'static str, Sampling)> {
        match (self.method, self.temperatures) {
            (Some(Method::Uniform), None) => Ok(("uniform", Sampling::Uniform)),
            (Some(Method::Magnitude) | None, None) => Ok(("magnitude", Sampling::Magnitude)),
            (Some(Method::Tempered) | None, count) => {
                Ok(("tempered", Sampling::tempered(count.unwrap_or(DEFAULT_TEMPERATURES) as usize)))
            }
            _ => Err(Failure::Request("--temperatures goes with --method tempered".into())),
        }
    }

    fn summary(&self, estimate: &qfg::Estimate) -> Table {
        let verdict = if estimate.reliable { "" } else { "  (not reliable)" };
        let rows = [
            ("estimate", with_error(estimate.mean, estimate.standard_error, estimate.log10_scale) + verdict),
            ("average phase", fixed(estimate.average_phase, 4)),
            ("effective samples", format!("{:.0} of {}", estimate.effective_samples, self.samples)),
        ];
        Table::new(None::<String>, rows.map(|(title, value)| vec![title.into(), value]))
    }
}

fn distribution_table(distribution: &EstimatedDistribution) -> Table {
    const MOST_ROWS_WITH_ZEROS: usize = 16;
    let (columns, probabilities) = (Columns::of(&distribution.variables), &distribution.probabilities);
    let listed =
        (0..probabilities.len()).filter(|&at| probabilities[at] != 0.0 || probabilities.len() <= MOST_ROWS_WITH_ZEROS);
    let row = |at: usize| {
        let probability = with_error(probabilities[at].into(), distribution.standard_errors[at], 0.0);
        columns.cells(&digits(at, &distribution.shape)).chain([probability]).collect()
    };
    Table::new(columns.titles().chain(["probability".into()]), listed.map(row))
}

/// The imaginary part is left out if it rounds to zero.
fn fixed(value: Complex64, decimals: usize) -> String {
    let shown = |part: f64| if part.abs() < 0.5 * 0.1f64.powi(decimals as i32) { 0.0 } else { part };
    match (shown(value.re), shown(value.im)) {
        (re, 0.0) => format!("{re:.decimals$}"),
        (re, im) => format!("{re:.decimals$}{im:+.decimals$}i"),
    }
}

/// As many digits as give the error two.
fn with_error(value: Complex64, error: f64, log10_scale: f64) -> String {
    const MOST_DECIMALS: f64 = 10.0;
    let size = value.norm().max(error);
    if size == 0.0 {
        return "0 ± 0".into();
    }
    let plain = log10_scale == 0.0 && (1e-4..1e3).contains(&size);
    let exponent = if plain { 0.0 } else { size.log10().floor() };
    let (value, error) = (value / 10f64.powf(exponent), error / 10f64.powf(exponent));
    let decimals = (1.0 - error.log10().floor()).clamp(0.0, MOST_DECIMALS) as usize;
    let text = format!("{} ± {error:.decimals$}", fixed(value, decimals));
    if plain { text } else { format!("({text})e{}", exponent + log10_scale) }
}
