//! `qfg paths`.

use std::collections::BTreeMap;

use clap::Args;
use qfg::{Complex64, Configuration, PathKind, PathSum, PathVariable, Precision, Query};
use serde_json::json;

use crate::failure::Outcome;
use crate::options::{EvidenceOptions, ModelOptions};
use crate::output::{List, Report};
use crate::run::run_on_cpu;
use crate::table::{Table, complex, number};

/// The heaviest Feynman paths, with their complex weights
#[derive(Args)]
#[command(after_help = "\
In a model of wires and steps, a path gives each wire a value after each step, in the upper half of the graph, and
the paths with one ending sum to its amplitude. With plain factors, a path is a configuration of the whole graph,
and they all sum to the partition sum.

Examples:
  qfg paths interferometer.toml --given y=1
  qfg paths circuit.qasm --given c=5 --top 100 --json
  qfg paths ising.toml --top 2")]
pub struct Paths {
    /// How many paths to list
    #[arg(long, value_name = "K", default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..))]
    top: u32,
    /// Print one JSON object in place of a table
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    model: ModelOptions,
    #[command(flatten)]
    evidence: EvidenceOptions,
}

const MOST_VARIABLES_IN_A_ROW: usize = 32;

impl Paths {
    pub fn run(self) -> Outcome {
        let answer = run_on_cpu((&self.model, &self.evidence), &Query::paths(self.top as usize), false)?;
        let (found, mut report) = (&answer.value, Report::new(self.json));
        let variable =
            |it: &PathVariable| json!({"name": it.name, "step": it.step, "label": it.label, "ending": it.ending});
        let path = |it: &Configuration| json!({"values": it.values, "re": it.weight.re, "im": it.weight.im});
        let sum =
            |it: &PathSum| json!({"ending": it.ending, "paths": it.paths, "re": it.weight.re, "im": it.weight.im});
        report.key("kind", if found.kind == PathKind::Amplitude { "amplitude" } else { "whole" })?;
        report.key("variables", List(|| found.variables.iter().map(variable)))?;
        report.key("paths", List(|| found.paths.iter().map(path)))?;
        report.key("sums", List(|| found.sums.iter().map(sum)))?;
        report.key("complete", found.complete)?;
        report.key("log10_scale", found.log10_scale)?;
        if found.paths.is_empty() {
            report.line("every path has weight 0")?;
        } else {
            describe(found, &mut report)?;
        }
        report.finish_answer(&answer)
    }
}

fn describe(found: &qfg::Paths, report: &mut Report) -> Outcome {
    if found.variables.len() <= MOST_VARIABLES_IN_A_ROW {
        report.table(|| path_table(found))?;
    } else {
        report.table(|| tall_table(found))?;
        report.line("")?;
        report.table(|| weight_table(found))?;
    }
    let count = found.paths.len();
    let which = match (found.complete, count) {
        (true, 1) => "the only path".into(),
        (true, _) => format!("all {count} paths"),
        (false, 1) => "this path alone".into(),
        (false, _) => format!("these {count} paths alone"),
    };
    if found.kind == PathKind::Amplitude {
        report.line(format_args!("\namplitudes from {which}:"))?;
        report.table(|| sum_table(found))?;
    } else {
        let sum = weight(found.sums.iter().map(|sum| sum.weight).sum(), found);
        report.line(format_args!("\nsum of {which}: {}", sum.trim()))?;
    }
    if found.log10_scale != 0.0 {
        report.line(format_args!("\nweights are in units of 1e{}", found.log10_scale))?;
    }
    Ok(())
}

/// A sum, in which whatever is only rounding beside the heaviest path is left out.
fn weight(value: Complex64, found: &qfg::Paths) -> String {
    complex(value, value.norm().max(found.paths[0].weight.norm()), Precision::F64)
}

/// The positions of the variables that share a column: a wire at all times, or all the writes to a name.
fn tracks<'a>(variables: &[&'a PathVariable]) -> Vec<(&'a str, Vec<usize>)> {
    let mut tracks: BTreeMap<(bool, &str), Vec<usize>> = BTreeMap::new();
    for (at, variable) in variables.iter().enumerate() {
        let stem = variable.name.split('@').next().unwrap_or_default();
        tracks.entry((variable.step.is_none(), stem)).or_default().push(at);
    }
    let mut tracks: Vec<_> = tracks.into_iter().collect();
    tracks.sort_by_key(|((classical, _), members)| (*classical, members[0]));
    tracks.into_iter().map(|((_, name), members)| (name, members)).collect()
}

/// Joins the parts of a track, each padded to its width.
fn aligned(parts: impl Iterator<Item = String>, widths: &[usize]) -> String {
    parts.zip(widths).map(|(part, &width)| format!("{part:width$}")).collect::<Vec<_>>().join(" ")
}

/// A column for each track, in which each value stands under the step that made it.
fn path_table(found: &qfg::Paths) -> Table {
    const LONGEST_LABEL: usize = 12;
    let tracks = tracks(&found.variables.iter().collect::<Vec<_>>());
    let label = |at: usize| -> String {
        found.variables[at].label.iter().flat_map(|label| label.chars()).take(LONGEST_LABEL).collect()
    };
    let width = |&at: &usize| {
        let largest = found.paths.iter().map(|path| path.values[at]).max().unwrap_or(0);
        largest.to_string().len().max(label(at).chars().count())
    };
    let widths: Vec<Vec<usize>> = tracks.iter().map(|(_, members)| members.iter().map(width).collect()).collect();
    let cells = |part: &dyn Fn(usize) -> String| -> Vec<String> {
        let cell = |((_, members), widths): (&(&str, Vec<usize>), &Vec<usize>)| {
            aligned(members.iter().map(|&at| part(at)), widths)
        };
        tracks.iter().zip(&widths).map(cell).collect()
    };
    let labels = found.variables.iter().any(|variable| variable.label.is_some()).then(|| cells(&label));
    let row = |path: &Configuration| [cells(&|at| path.values[at].to_string()), vec![own_weight(path)]].concat();
    let titles = tracks.iter().map(|(name, _)| *name).chain([" weight"]);
    Table::new(titles, labels.into_iter().chain(found.paths.iter().map(row)))
}

/// Long paths run down the page: a row for each variable, and a column for each path.
fn tall_table(found: &qfg::Paths) -> Table {
    let row = |(at, variable): (usize, &PathVariable)| {
        let step = variable.step.map(|step| step.to_string());
        let titles = [step.unwrap_or_default(), variable.label.clone().unwrap_or_default(), variable.name.clone()];
        titles.into_iter().chain(found.paths.iter().map(|path| path.values[at].to_string())).collect()
    };
    let numbers = (1..=found.paths.len()).map(|number| format!("#{number}"));
    let titles = ["step", "", "variable"].map(String::from).into_iter().chain(numbers);
    Table::new(titles, found.variables.iter().enumerate().map(row))
}

fn weight_table(found: &qfg::Paths) -> Table {
    let row = |(path, number): (&Configuration, usize)| vec![format!("#{number}"), own_weight(path)];
    Table::new(["path", " weight"], found.paths.iter().zip(1..).map(row))
}

fn own_weight(path: &Configuration) -> String {
    complex(path.weight, path.weight.norm(), Precision::F64)
}

fn sum_table(found: &qfg::Paths) -> Table {
    let tracks = tracks(&found.variables.iter().filter(|variable| variable.ending).collect::<Vec<_>>());
    let row = |sum: &PathSum| {
        let cell =
            |members: &[usize]| members.iter().map(|&at| sum.ending[at].to_string()).collect::<Vec<_>>().join(" ");
        let amplitude = weight(sum.weight, found);
        let squared = if amplitude.trim() == "0" { 0.0 } else { sum.weight.norm_sqr() };
        let results = [sum.paths.len().to_string(), amplitude, number(squared, Precision::F64)];
        tracks.iter().map(|(_, members)| cell(members)).chain(results).collect()
    };
    let titles = tracks.iter().map(|(name, _)| *name).chain(["paths", " amplitude", "|amplitude|²"]);
    Table::new(titles, found.sums.iter().map(row))
}
