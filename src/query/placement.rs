//! Where a job runs: on which device, and by which plan when several ranks share it.

use super::auto::choose_backend;
use super::checkpoint::{PortableProgram, job_digest, model_digest};
use super::engine::Engine;
use super::job::Job;
use crate::backend::{Backend, Device, Inputs, Precision, Ranks, gather};
use crate::error::{Error, ErrorKind, Result};
use crate::graph::Question;
use crate::model::Model;
use crate::plan::{Goal, Settings, plan};

/// The device to plan for.
pub(super) fn device_of(engine: &mut Engine) -> Result<Device> {
    Ok(match engine.backend {
        Backend::Reference => Device::Reference,
        Backend::Gpu => {
            let gpu = engine.opened_gpu()?;
            let precision = if gpu.adapter().supports_f64 { engine.precision } else { Precision::F32 };
            Device::Gpu(gpu, precision)
        }
        Backend::Auto | Backend::Cpu => Device::Cpu(engine.precision),
    })
}

/// A job that is to be planned.
pub(super) struct JobToPlan<'a> {
    pub model: &'a Model,
    pub question: Question,
    pub goal: Goal,
    pub inputs: &'a Inputs,
    pub time_to_beat: f64,
    /// Samples depend on the plan, so theirs must not depend on the number of ranks.
    pub as_one_process: bool,
}

pub(super) fn place(engine: &mut Engine, wanted: JobToPlan<'_>) -> Result<Job> {
    let device = device_of(engine)?;
    let settings =
        Settings { time_to_beat: wanted.time_to_beat, ..engine.settings_for(&device, wanted.inputs.observed.rows()) };
    let mut job = match engine.ranks.as_deref() {
        Some(ranks) => plan_together(ranks, wanted, device, settings, engine.memory.is_some())?,
        None => Job::plan(plan, wanted.model, (wanted.question, wanted.goal), device, settings)?,
    };
    choose_backend(engine, &mut job, 1);
    Ok(job)
}

/// All ranks must run one program, so they plan within the least of their budgets and take the best plan.
fn plan_together(
    ranks: &dyn Ranks,
    wanted: JobToPlan<'_>,
    device: Device,
    own: Settings,
    budget_is_set: bool,
) -> Result<Job> {
    let JobToPlan { model, question, goal, inputs, as_one_process, .. } = wanted;
    let has_memory_alone = budget_is_set || matches!(&device, Device::Gpu(gpu, _) if gpu.adapter().hardware);
    let budget = own.budget / if has_memory_alone { 1.0 } else { ranks.on_this_machine().max(1) as f64 };
    let asked = (model_digest(model), job_digest(&question, &goal, inputs, device.precision()));
    let (all_asked, budgets): (Vec<_>, Vec<f64>) = gather(Some(ranks), (asked, budget))?.into_iter().unzip();
    if all_asked.iter().any(|other| *other != asked) {
        let cause = "the ranks differ in their model, evidence, question or precision";
        return Err(Error::new(ErrorKind::InvalidQuery, cause));
    }
    // Each makes its part of the search from a seed of its own, unless the plan must be that of one process.
    let (searchers, searcher) = if as_one_process { (1, 0) } else { (ranks.count(), ranks.rank()) };
    let budget = budgets.into_iter().fold(f64::INFINITY, f64::min);
    let settings = Settings { budget, ranks: searchers, seed: own.seed.wrapping_add(searcher as u64), ..own };
    let job = Job::plan(plan, model, (question, goal), device, settings);
    // A caller may go on after a plan that is too large, so that must happen on all ranks or none.
    let all_planned = gather(Some(ranks), job.is_ok())?.into_iter().all(|planned| planned);
    let mut job = job?;
    if !all_planned {
        return Err(Error::new(ErrorKind::TooLarge, "another rank found no plan"));
    }
    let times = gather(Some(ranks), job.time_if_it_fits())?;
    let best = (0..searchers).min_by(|&a, &b| times[a].total_cmp(&times[b])).unwrap_or(0);
    let leading = (ranks.rank() == best).then(|| (PortableProgram::of(job.program()), job.planned.dispatches));
    if let Some((program, dispatches)) = gather(Some(ranks), leading)?.swap_remove(best) {
        job.adopt(program.restore(&job, model)?);
        job.planned.dispatches = dispatches;
    }
    Ok(job)
}
