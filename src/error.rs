//! The one error type: a kind and remedies for programs, and a file, a place, a cause and advice for people.

use std::fmt;
use std::ops::Range;
use std::path::{Path, PathBuf};

/// The result of anything in qfg that can fail.
pub type Result<T> = std::result::Result<T, Error>;

/// What went wrong, for a program to match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A file could not be read or written.
    Io,
    /// A file or a piece of text is not in the format that it should be in.
    Format,
    /// A wire, variable, tensor or key of that name does not exist.
    UnknownName,
    /// A tensor or a record has the wrong shape.
    Shape,
    /// The model breaks a validity condition, such as unitarity.
    InvalidModel,
    /// The question does not fit the model.
    InvalidQuery,
    /// The evidence has probability 0.
    ImpossibleEvidence,
    /// The job needs more memory or time than it may take.
    TooLarge,
    /// The chosen precision cannot hold the numbers of this model.
    Range,
    /// There is no such GPU, or it failed.
    Device,
    /// The run was cancelled; or it was asked to stop, and has saved its checkpoint.
    Interrupted,
    /// The input is valid, but uses something that qfg does not do.
    Unsupported,
}

/// A setting or another query that may get past an error, for a program to apply or to offer in its own terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Remedy {
    /// A larger [`Engine::memory`](crate::Engine::memory).
    MoreMemory,
    /// A longer [`Engine::search_time`](crate::Engine::search_time).
    LongerSearch,
    /// [`Engine::force`](crate::Engine::force).
    Force,
    /// [`Precision::F64`](crate::Precision::F64).
    DoublePrecision,
    /// [`Backend::Cpu`](crate::Backend::Cpu).
    CpuBackend,
    /// [`Backend::Reference`](crate::Backend::Reference).
    ReferenceBackend,
    /// A value for a circuit's parameter, in [`LoadOptions::input`](crate::LoadOptions::input).
    InputValue,
    /// More known values, in [`Evidence::given`](crate::Evidence::given).
    GivenValues,
    /// A record, in [`Evidence::record`](crate::Evidence::record).
    Record,
    /// Asking about fewer variables.
    FewerVariables,
    /// Asking about fewer wires.
    FewerWires,
    /// The Wigner function of an oscillator in the Fock basis.
    FockBasis,
    /// Looking at the [`Plan`](crate::Plan), which shows where the cost is.
    Plan,
    /// [`Query::probabilities`](crate::Query::probabilities).
    Probabilities,
    /// [`Query::most_probable`](crate::Query::most_probable).
    MostProbable,
    /// [`Query::samples`](crate::Query::samples).
    Samples,
    /// [`Query::likelihoods`](crate::Query::likelihoods).
    Likelihoods,
    /// [`Query::marginals`](crate::Query::marginals).
    Marginals,
    /// [`Query::state`](crate::Query::state).
    State,
    /// [`Query::exterior_function`](crate::Query::exterior_function).
    ExteriorFunction,
}

/// An error, printed as `file: place: cause` with any advice on a second line.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    file: Option<PathBuf>,
    place: Option<String>,
    cause: String,
    /// Two lines: a piece of the user's text, and marks under the fault.
    pointer: Option<String>,
    advice: Option<String>,
    remedies: Vec<Remedy>,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            file: None,
            place: None,
            cause: cause.into(),
            pointer: None,
            advice: None,
            remedies: Vec::new(),
        }))
    }

    pub(crate) fn cancelled() -> Self {
        Self::new(ErrorKind::Interrupted, "the run was cancelled")
    }

    pub(crate) fn io(path: &Path, error: &std::io::Error) -> Self {
        Self::new(ErrorKind::Io, error.to_string()).in_file(path)
    }

    /// There is no `what` called `name`; suggests the nearest of `known`, or lists a few of them.
    pub(crate) fn unknown<'a>(what: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Self {
        const MOST_LISTED: usize = 12;
        let error = Self::new(ErrorKind::UnknownName, format!("unknown {what} `{name}`"));
        let known: Vec<&str> = known.into_iter().collect();
        let length = name.chars().count();
        let nearest = known
            .iter()
            .filter(|other| other.chars().count().abs_diff(length) <= 3 && length <= 100)
            .map(|other| (strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase()), other))
            .min_by_key(|&(distance, _)| distance);
        match nearest {
            Some((distance, other)) if distance <= length.div_ceil(3) => {
                error.advise(format!("did you mean `{other}`?"))
            }
            _ if known.is_empty() => error,
            _ => {
                let more = if known.len() > MOST_LISTED { ", …" } else { "" };
                error.advise(format!("choose from {}{more}", known[..known.len().min(MOST_LISTED)].join(", ")))
            }
        }
    }

    /// Names the file. A file named earlier, such as an array that a model refers to, moves into the cause.
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        if self.0.file.as_deref() != Some(path) {
            self.fold_file_into_cause();
            self.0.file = Some(path.to_owned());
        }
        self
    }

    /// Names the place, outside any place or file named earlier.
    pub(crate) fn at(mut self, place: impl fmt::Display) -> Self {
        self.fold_file_into_cause();
        self.0.place = Some(match self.0.place.take() {
            Some(inner) => format!("{place}, {inner}"),
            None => place.to_string(),
        });
        self
    }

    /// Marks some bytes of an expression, unless an inner part is marked already or they are the whole text.
    pub(crate) fn pointing_at(mut self, text: &str, span: Range<usize>) -> Self {
        /// The characters shown on either side, and of the fault itself.
        const AROUND: usize = 32;
        if self.0.pointer.is_some() || text[span.clone()].len() == text.trim().len() {
            return self;
        }
        let shown = |part: &str| -> Vec<char> { part.chars().map(|c| if c.is_control() { ' ' } else { c }).collect() };
        let (before, fault, rest) =
            (shown(&text[..span.start]), shown(&text[span.clone()]), shown(&text[span.start..]));
        let marks = fault.len().clamp(1, AROUND);
        let (skipped, taken) = (before.len().saturating_sub(AROUND), rest.len().min(marks + AROUND));
        let dots = |is_cut: bool| is_cut.then_some('…');
        let lead: String = dots(skipped > 0).iter().chain(&before[skipped..]).collect();
        let tail: String = rest[..taken].iter().chain(&dots(taken < rest.len())).collect();
        self.0.pointer =
            Some(format!("  | {lead}{tail}\n  | {}{}", " ".repeat(lead.chars().count()), "^".repeat(marks)));
        self.at(format!("column {}", before.len() + 1))
    }

    pub(crate) fn advise(mut self, advice: impl Into<String>) -> Self {
        self.0.advice = Some(advice.into());
        self
    }

    /// Adds a remedy that the advice has put in words.
    pub(crate) fn remedy(mut self, remedy: Remedy) -> Self {
        self.0.remedies.push(remedy);
        self
    }

    fn fold_file_into_cause(&mut self) {
        if let Some(file) = self.0.file.take() {
            let place = self.0.place.take().map(|place| format!("{place}: ")).unwrap_or_default();
            self.0.cause = format!("{}: {place}{}", file.display(), self.0.cause);
        }
    }

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file at fault, if there is one.
    pub fn file(&self) -> Option<&Path> {
        self.0.file.as_deref()
    }

    /// The step, key, line or row at fault, if there is one.
    pub fn place(&self) -> Option<&str> {
        self.0.place.as_deref()
    }

    /// What may help, in the order of the printed advice. Most errors have none.
    pub fn remedies(&self) -> &[Remedy] {
        &self.0.remedies
    }
}

/// A piece of a user's text, cut short enough to quote in an error.
pub(crate) fn excerpt(text: &str) -> String {
    const LONGEST: usize = 40;
    let shown: String = text.chars().take(LONGEST).map(|c| if c.is_control() { '\u{fffd}' } else { c }).collect();
    if text.chars().nth(LONGEST).is_some() { shown + "…" } else { shown }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(file) = &self.0.file {
            write!(out, "{}: ", file.display())?;
        }
        if let Some(place) = &self.0.place {
            write!(out, "{place}: ")?;
        }
        out.write_str(&self.0.cause)?;
        if let Some(pointer) = &self.0.pointer {
            write!(out, "\n{pointer}")?;
        }
        match &self.0.advice {
            Some(advice) => write!(out, "\n  help: {advice}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}
