//! `qfg plan`.

use clap::Args;
use qfg::{Backend, Engine, ErrorKind, Model, Picture, PlannedContraction, Query, Tensor};
use serde_json::json;

use crate::failure::Outcome;
use crate::options::Common;
use crate::output::{List, Object, Report, warn};
use crate::table::{Table, bytes};

/// What a query would cost, without running it
#[derive(Args)]
#[command(after_help = "\
Without --of or --on, this plans the model's outcomes, or the partition sum of a plain graph.
A .json file with `inputs`, `output` and `size_dict` is planned for the fewest multiply-adds.

Examples:
  qfg plan circuit.qasm --of c --memory 2GiB
  qfg plan quench.toml --observable \"Z[s[0]]\" --each
  qfg plan network.json --seconds 10 --json")]
pub struct Plan {
    /// Plan the joint distribution, or exterior function, of these variables
    #[arg(long, visible_alias = "open", value_name = "NAMES", value_delimiter = ',')]
    of: Vec<String>,
    /// Plan the state of these wires
    #[arg(long, value_name = "WIRES", value_delimiter = ',', conflicts_with_all = ["of", "marginals"])]
    on: Vec<String>,
    /// Plan each variable's own distribution
    #[arg(long)]
    marginals: bool,
    /// Plan the likelihood of each record
    #[arg(long, conflicts_with_all = ["of", "on", "marginals"])]
    likelihood: bool,
    /// Plan the expectations of these operators, with --on as their wires
    #[arg(long, value_name = "OPERATOR", allow_hyphen_values = true, conflicts_with_all = ["of", "marginals", "likelihood"])]
    observable: Vec<String>,
    /// Plan them after each pass
    #[arg(long, requires = "observable")]
    each: bool,
    /// Plan them smoothed
    #[arg(long, requires = "each")]
    smoothed: bool,
    /// Plan the gradient too
    #[arg(long)]
    gradient: bool,
    /// The seed of the search, as --search-seed
    #[arg(long, value_name = "N", conflicts_with = "search_seed")]
    seed: Option<u64>,
    #[command(flatten)]
    common: Common,
}

impl Plan {
    pub fn run(self) -> Outcome {
        let mut engine = self.common.engine.build()?.force(true);
        if let Some(seed) = self.seed {
            engine = engine.search_seed(seed);
        }
        if let Some(plan) = engine.plan_network(&self.common.model.path)? {
            let mut report = self.common.report();
            describe(&mut report, &plan)?;
            let backend = Some(self.common.engine.backend()).filter(|&backend| backend != Backend::Auto);
            return report.finish_computed(backend.unwrap_or(Backend::Cpu), self.common.engine.precision());
        }
        let model = self.common.model.load()?;
        let names = model.summary().names;
        let has_outcomes = names.iter().any(|name| !name.declared);
        let are_all_real = has_outcomes && names.iter().all(|name| name.is_real);
        if !self.observable.is_empty() {
            let observables = super::expect::observables(&model, &self.observable, &self.on)?;
            let observables = if self.each { observables.after_each_pass() } else { observables };
            self.compare(
                &engine,
                &model,
                &Query::expectations(if self.smoothed { observables.smoothed() } else { observables }),
            )
        } else if !self.on.is_empty() {
            self.compare(&engine, &model, &Query::state(&self.on))
        } else if self.likelihood || are_all_real && self.of.is_empty() {
            self.compare(&engine, &model, &Query::likelihoods())
        } else if self.marginals {
            self.compare(&engine, &model, &Query::marginals(&self.of))
        } else if self.gradient {
            self.compare(&engine, &model, &Query::probabilities(&self.of))
        } else if !self.of.is_empty() || !has_outcomes {
            self.compare(&engine, &model, &Query::<Tensor>::exterior_function(&self.of))
        } else {
            self.compare(&engine, &model, &Query::most_probable(&self.of, 1))
        }
    }

    fn compare<T: 'static>(&self, engine: &Engine, model: &Model, query: &Query<T>) -> Outcome {
        let evidence = self.common.evidence.load()?;
        let query = &if self.gradient { query.clone().with_gradient() } else { query.clone() };
        let prepared = engine.prepare(model, query, &evidence)?;
        let (plan, mut pictures) = (prepared.plan(), Vec::new());
        for picture in [Picture::Auto, Picture::Schrodinger, Picture::Heisenberg, Picture::Wigner] {
            // Unsliced, so that the orders themselves are compared, and quickly.
            let other = || {
                engine
                    .clone()
                    .backend(prepared.backend())
                    .picture(picture)
                    .memory(u64::MAX)
                    .prepare(model, query, &evidence)
                    .map(|other| other.plan())
            };
            match if picture == self.common.engine.picture() { Ok(plan.clone()) } else { other() } {
                Err(error) if error.kind() == ErrorKind::TooLarge => pictures.push((picture, None)),
                planned => pictures.push((picture, Some(planned?))),
            }
        }
        let mut report = self.common.report();
        describe(&mut report, &plan)?;
        let cost = |plan: &qfg::Plan| json!({"log2_cost": plan.log2_cost, "log2_largest": plan.log2_largest});
        report.key(
            "pictures",
            Object(|| pictures.iter().map(|(picture, plan)| (picture.to_string(), plan.as_ref().map(cost)))),
        )?;
        let row = |(picture, plan): &(Picture, Option<qfg::Plan>)| match plan {
            Some(plan) => vec![picture.to_string(), format!("2^{:.1}", plan.log2_cost), bytes(plan.peak_bytes)],
            None => vec![picture.to_string(), "out of reach".into()],
        };
        report.line("")?;
        report.table(|| Table::new(["picture", "multiply-adds", "peak memory"], pictures.iter().map(row)))?;
        report.key("why_backend", prepared.why_backend())?;
        report.line(format_args!(
            "\nbackend: {} in {} ({})",
            prepared.backend(),
            prepared.precision(),
            prepared.why_backend()
        ))?;
        prepared.advice().into_iter().for_each(warn);
        report.notes(&evidence.notes(model)?)?;
        report.finish_computed(prepared.backend(), prepared.precision())
    }
}

/// Exact while that is readable.
fn count(number: f64) -> String {
    if number < 1e7 { format!("{number:.0}") } else { format!("2^{:.1}", number.log2()) }
}

fn describe(report: &mut Report, plan: &qfg::Plan) -> Outcome {
    report.key("log2_cost", plan.log2_cost)?;
    report.key("log2_largest", plan.log2_largest)?;
    report.key("slices", if plan.slices < u64::MAX as f64 { json!(plan.slices as u64) } else { json!(plan.slices) })?;
    report.key("peak_bytes", plan.peak_bytes)?;
    report.key("estimated_seconds", plan.estimated_seconds)?;
    report.key("path", &plan.path)?;
    let entry = |one: &PlannedContraction| json!({"batch": one.batch, "rows": one.rows, "inner": one.inner, "columns": one.columns, "count": one.count});
    report.key("heaviest", List(|| plan.heaviest.iter().map(entry)))?;

    let facts = [
        ("multiply-adds", format!("2^{:.2}", plan.log2_cost)),
        ("largest tensor", format!("2^{:.1} entries", plan.log2_largest)),
        ("peak memory", bytes(plan.peak_bytes)),
        ("slices", count(plan.slices)),
        ("time on a CPU", format!("about {:.0e} s", plan.estimated_seconds)),
    ];
    report.table(|| Table::new([""; 0], facts.map(|(name, value)| vec![name.into(), value])))?;
    if plan.heaviest.is_empty() {
        return Ok(());
    }
    report.line("\nheaviest contractions")?;
    let row = |one: &PlannedContraction| {
        let share = format!("{:.0}%", 100.0 * (one.multiply_adds().log2() - plan.log2_cost).exp2().min(1.0));
        [share].into_iter().chain([one.count, one.batch, one.rows, one.inner, one.columns].map(count)).collect()
    };
    report.table(|| Table::new(["share", "count", "batch", "rows", "inner", "columns"], plan.heaviest.iter().map(row)))
}
