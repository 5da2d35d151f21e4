//! The arguments that several commands share.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueEnum};
use qfg::{Backend, Counts, Engine, Evidence, Gpu, LoadOptions, Model, Picture, Precision, Records, Tensor};

use crate::cluster;
use crate::failure::{Failure, Outcome};

/// A model, evidence about it, and how to compute.
#[derive(Args)]
pub struct Common {
    #[command(flatten)]
    pub model: ModelOptions,
    #[command(flatten)]
    pub evidence: EvidenceOptions,
    #[command(flatten)]
    pub engine: EngineOptions,
    /// Print one JSON object in place of a table
    #[arg(long, help_heading = "Options")]
    pub json: bool,
    /// Save progress to this file, also on SIGINT or SIGTERM; the same command resumes from it
    #[arg(long, value_name = "FILE", help_heading = "Computation")]
    pub checkpoint: Option<PathBuf>,
    /// The seconds between saves
    #[arg(long, value_name = "S", default_value = "60", value_parser = duration, requires = "checkpoint", help_heading = "Computation")]
    pub checkpoint_every: Duration,
}

#[derive(Args)]
pub struct ModelOptions {
    /// The model: .toml, .json, .qasm or .uai
    #[arg(value_name = "MODEL")]
    pub path: PathBuf,
    /// How far from unitary, complete or normalised a tensor may be
    #[arg(long, value_name = "NUMBER", help_heading = "Model")]
    tolerance: Option<f64>,
    /// Channels and readout errors to attach to a circuit
    #[arg(long, value_name = "FILE.toml", help_heading = "Model")]
    noise: Option<PathBuf>,
    /// The error allowed in evolutions that depend on time [default: 1e-8]
    #[arg(long, value_name = "NUMBER", help_heading = "Model")]
    accuracy: Option<f64>,
    /// Values of parameters or of a circuit's inputs, as in g=0.2,theta=pi/4,u=pulse.npy,bits=0110
    #[arg(long, value_name = "NAME=VALUE", value_delimiter = ',', value_parser = assignment::<Setting>, help_heading = "Model")]
    set: Vec<(String, Setting)>,
    /// The most passes of a circuit's `while` loop [default: 32]
    #[arg(long, value_name = "N", help_heading = "Model")]
    loop_bound: Option<usize>,
}

#[derive(Clone)]
enum Setting {
    Text(String),
    File(PathBuf),
}

impl std::str::FromStr for Setting {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        if [".npy", ".npz"].iter().any(|extension| text.to_ascii_lowercase().contains(extension)) {
            return Ok(Self::File(text.into()));
        }
        LoadOptions::new().input_text("", text).map(|_| Self::Text(text.into())).map_err(drop)
    }
}

/// Plain, or a formula such as `pi/4`.
pub fn real_number(text: &str) -> Option<f64> {
    let formula =
        || Tensor::builtin(text).ok().filter(|value| value.shape().is_empty()).map(|value| value.entries()[0]);
    text.parse().ok().or_else(|| formula().filter(|value| value.im == 0.0).map(|value| value.re))
}

impl ModelOptions {
    pub fn load(&self) -> Outcome<Model> {
        self.load_with(None)
    }

    /// With one more setting, which wins.
    pub fn load_with(&self, last: Option<(&str, f64)>) -> Outcome<Model> {
        let mut options = LoadOptions::new();
        for (name, setting) in &self.set {
            options = match setting {
                Setting::Text(text) => options.input_text(name, text)?,
                Setting::File(path) => options.input_array(name, Tensor::load(path)?),
            };
        }
        if let Some((name, value)) = last {
            options = options.input(name, value);
        }
        if let Some(accuracy) = self.accuracy {
            options = options.accuracy(accuracy);
        }
        if let Some(noise) = &self.noise {
            options = options.noise(noise);
        }
        if let Some(passes) = self.loop_bound {
            options = options.while_bound(passes);
        }
        if let Some(tolerance) = self.tolerance {
            options = options.tolerance(tolerance);
        }
        Ok(Model::load_with(&self.path, &options)?)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Evidence")]
pub struct EvidenceOptions {
    /// Known values, as in y@3=1,z=0
    #[arg(long, value_name = "NAME=VALUE,...")]
    given: Vec<String>,
    /// Values of all writes to a name: .npy, CSV, text or JSON; empty or NaN is unknown, and so is a negative outcome
    #[arg(long, value_name = "NAME=FILE", value_parser = assignment::<PathBuf>)]
    record: Vec<(String, PathBuf)>,
    /// Weights that multiply the graph, with a row for each write to a name and a column for each value
    #[arg(long, value_name = "NAME=FILE", value_parser = assignment::<PathBuf>)]
    soft: Vec<(String, PathBuf)>,
    /// A batch of records with multiplicities: a JSON object from bit strings to counts, as Qiskit gives it
    #[arg(long, value_name = "NAME=FILE", value_parser = assignment::<PathBuf>)]
    counts: Option<(String, PathBuf)>,
    /// A UAI evidence file
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
}

impl EvidenceOptions {
    pub fn load(&self) -> Outcome<Evidence> {
        let mut evidence: Evidence = self.given.join(",").parse()?;
        if let Some(path) = &self.evidence {
            evidence = evidence.given_in_uai_file(path)?;
        }
        for (name, path) in &self.record {
            evidence = evidence.record(name, Records::load(path)?);
        }
        for (name, path) in &self.soft {
            evidence = evidence.soft(name, Records::load(path)?);
        }
        if let Some((name, path)) = &self.counts {
            evidence = evidence.counts(name, Counts::load(path)?);
        }
        Ok(evidence)
    }

    pub fn counts(&self) -> Outcome<Option<Counts>> {
        Ok(self.counts.as_ref().map(|(_, path)| Counts::load(path)).transpose()?)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Computation")]
pub struct EngineOptions {
    /// What does the arithmetic
    #[arg(long, value_enum, default_value_t)]
    backend: BackendName,
    /// The GPU to use: its number in `qfg devices`, or part of its name
    #[arg(long, value_name = "NAME")]
    adapter: Option<String>,
    /// The floating-point format
    #[arg(long, value_enum, default_value_t)]
    precision: PrecisionName,
    /// The order of contraction
    #[arg(long, value_enum, default_value_t)]
    picture: PictureName,
    /// The budget for tensors, as in 512MiB [default: most of what is free]
    #[arg(long, value_name = "SIZE", value_parser = byte_count)]
    memory: Option<u64>,
    /// How long to search for a contraction order [default: as long as the job is worth]
    #[arg(long, value_name = "S", value_parser = duration)]
    seconds: Option<Duration>,
    /// The seed of that search
    #[arg(long, value_name = "N", default_value_t = 0)]
    search_seed: u64,
    /// Run a job that is expected to take more than a day
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum BackendName {
    /// A hardware GPU where it gains, else the CPU
    #[default]
    Auto,
    /// Any wgpu adapter; never falls back
    Gpu,
    /// SIMD on all cores
    Cpu,
    /// Plain f64 loops
    Reference,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum PrecisionName {
    #[default]
    F64,
    F32,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum PictureName {
    /// The planner's cheapest order
    #[default]
    Auto,
    /// States forward in time
    #[value(alias = "schroedinger", alias = "schrödinger")]
    Schrodinger,
    /// Measurements backward in time
    Heisenberg,
    /// Wigner functions and kernels over phase space
    Wigner,
}

impl EngineOptions {
    pub fn backend(&self) -> Backend {
        match self.backend {
            BackendName::Auto => Backend::Auto,
            BackendName::Gpu => Backend::Gpu,
            BackendName::Cpu => Backend::Cpu,
            BackendName::Reference => Backend::Reference,
        }
    }

    pub fn precision(&self) -> Precision {
        match self.precision {
            PrecisionName::F64 => Precision::F64,
            PrecisionName::F32 => Precision::F32,
        }
    }

    pub fn picture(&self) -> Picture {
        match self.picture {
            PictureName::Auto => Picture::Auto,
            PictureName::Schrodinger => Picture::Schrodinger,
            PictureName::Heisenberg => Picture::Heisenberg,
            PictureName::Wigner => Picture::Wigner,
        }
    }

    /// The ranks of one machine take its hardware GPUs in turn.
    fn adapter_of_this_rank(&self) -> Option<String> {
        let rank =
            cluster::rank_on_this_machine().filter(|_| matches!(self.backend, BackendName::Auto | BackendName::Gpu))?;
        let adapters = Gpu::adapters();
        // One GPU may be listed once for each graphics API.
        let usable = |&number: &usize| adapters[number].hardware && adapters[number].api == adapters[0].api;
        (0..adapters.len()).filter(usable).cycle().nth(rank).map(|number| number.to_string())
    }

    pub fn build(&self) -> Outcome<Engine> {
        let engine = Engine::new().backend(self.backend()).precision(self.precision()).picture(self.picture());
        let mut engine = engine.search_seed(self.search_seed).force(self.force);
        if let Some(adapter) = self.adapter.clone().or_else(|| self.adapter_of_this_rank()) {
            engine = engine.gpu(Gpu::open(&adapter)?);
        }
        if let Some(bytes) = self.memory {
            engine = engine.memory(bytes);
        }
        if let Some(time) = self.seconds {
            engine = engine.search_time(time);
        }
        Ok(engine)
    }
}

fn assignment<T: std::str::FromStr>(text: &str) -> Result<(String, T), String> {
    let (name, value) = text
        .split_once('=')
        .filter(|(name, value)| !name.is_empty() && !value.is_empty())
        .ok_or("it needs the form NAME=…")?;
    Ok((name.trim().to_owned(), value.parse().map_err(|_| format!("cannot read `{value}`"))?))
}

fn byte_count(text: &str) -> Result<u64, String> {
    let number = text.trim_end_matches(char::is_alphabetic);
    let unit = text[number.len()..].to_ascii_lowercase();
    let mut letters = unit.chars();
    let power = letters.next().and_then(|prefix| "kmgtp".find(prefix)).map(|position| position as i32 + 1);
    let scale = match (power, letters.as_str()) {
        (Some(power), "" | "i" | "ib") => 1024f64.powi(power),
        (Some(power), "b") => 1000f64.powi(power),
        (None, _) if unit.is_empty() || unit == "b" => 1.0,
        _ => f64::NAN,
    };
    let bytes = number.trim().parse::<f64>().map_or(f64::NAN, |number| number * scale);
    if bytes >= 1.0 && bytes.is_finite() { Ok(bytes as u64) } else { Err("give a size such as 512MiB or 2GB".into()) }
}

fn duration(text: &str) -> Result<Duration, String> {
    const LONGEST: f64 = 1e9;
    let seconds = text.parse().ok().filter(|seconds| (0.0..=LONGEST).contains(seconds));
    seconds.map(Duration::from_secs_f64).ok_or_else(|| "give a number of seconds from 0".into())
}

/// A file to be written, checked before the work that would fill it.
fn destination(text: &str, extensions: &[&str]) -> Result<PathBuf, String> {
    let path = Path::new(text);
    if !extensions.iter().any(|wanted| path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case(wanted)))
    {
        return Err(format!("the name must end in .{}", extensions.join(" or .")));
    }
    Ok(path.to_owned())
}

pub fn array_file(text: &str) -> Result<PathBuf, String> {
    destination(text, &["npy", "csv"])
}

pub fn picture_file(text: &str) -> Result<PathBuf, String> {
    destination(text, &["svg"])
}

/// Refuses files whose folder does not exist, before the work that would fill them.
pub fn check_folders<'a>(files: impl IntoIterator<Item = &'a Option<PathBuf>>) -> Outcome {
    for file in files.into_iter().flatten() {
        if let Some(folder) = file.parent().filter(|folder| !folder.as_os_str().is_empty() && !folder.is_dir()) {
            let cause = format!("{}: there is no folder {}", file.display(), folder.display());
            return Err(Failure::Request(cause));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::byte_count;

    #[test]
    fn sizes_read_as_people_write_them() {
        for (text, bytes) in
            [("512MiB", 512 << 20), ("1.5G", 3 << 29), ("2 GB", 2_000_000_000), ("4096", 4096), ("1e3B", 1000)]
        {
            assert_eq!(byte_count(text), Ok(bytes), "{text}");
        }
        for text in ["", "MiB", "-1M", "0", "3 bananas", "inf", "1é"] {
            assert!(byte_count(text).is_err(), "{text}");
        }
    }
}
