//! The files of a program, and errors that show the piece of source at fault.

use std::path::{Path, PathBuf};
use std::rc::Rc;

use codespan_reporting::diagnostic::{Diagnostic, Label};
use codespan_reporting::files::SimpleFile;
use codespan_reporting::term;

use crate::error::{Error, ErrorKind};
use crate::formats::{excerpt, line_and_column};

#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub file: usize,
    pub start: usize,
    pub end: usize,
}

/// An error on its way out, which takes the span of the innermost construct that knows one.
pub(super) struct Fault(Box<(Error, Option<Span>)>);

pub(super) type Outcome<T> = Result<T, Fault>;

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self(Box::new((error, None)))
    }
}

impl Span {
    pub fn blame(self, fault: impl Into<Fault>) -> Fault {
        let mut fault = fault.into();
        fault.0.1.get_or_insert(self);
        fault
    }
}

/// The error for a valid construct that is not translated.
pub(super) fn unsupported(what: &str) -> Error {
    Error::new(ErrorKind::Unsupported, format!("{what} not supported"))
}

#[derive(Default)]
pub(super) struct Sources {
    files: Vec<(Option<PathBuf>, Rc<str>)>,
}

impl Sources {
    pub fn add(&mut self, path: Option<&Path>, text: Rc<str>) -> usize {
        self.files.push((path.map(Path::to_owned), text));
        self.files.len() - 1
    }

    pub fn folder(&self, file: usize) -> &Path {
        self.files[file].0.as_deref().and_then(Path::parent).unwrap_or(Path::new(""))
    }

    pub fn texts(&self) -> impl Iterator<Item = &Rc<str>> {
        self.files.iter().map(|file| &file.1)
    }

    /// With the name of the file, if that is an included one.
    pub fn place(&self, span: Span) -> String {
        let (path, text) = &self.files[span.file];
        let file = path.as_ref().filter(|_| span.file > 0).map(|path| format!(" of {}", path.display()));
        line_and_column(&text[..span.start]) + &file.unwrap_or_default()
    }

    pub fn explain(&self, fault: Fault) -> Error {
        let (error, span) = *fault.0;
        let Some(span) = span else { return error };
        let (path, text) = &self.files[span.file];
        let quoted = Error::new(error.kind(), format!("{error}\n{}", snippet(text, span)));
        let error = error.remedies().iter().copied().fold(quoted, Error::remedy);
        path.iter().fold(error.at(line_and_column(&text[..span.start])), |error, path| error.in_file(path))
    }
}

/// The first line of the span, underlined.
fn snippet(text: &str, span: Span) -> String {
    const LONGEST_LINE: usize = 240;
    let start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
    let end = text[span.start..].find('\n').map_or(text.len(), |length| span.start + length);
    let drawn = (end - start <= LONGEST_LINE && !text[start..end].contains(|c: char| c.is_control() && c != '\t'))
        .then(|| Diagnostic::error().with_label(Label::primary((), span.start..span.end.min(end))))
        .and_then(|diagnostic| {
            term::emit_into_string(&term::Config::default(), &SimpleFile::new("", text), &diagnostic).ok()
        });
    match drawn {
        // The first two lines repeat the message and the place.
        Some(drawn) => drawn.trim_end().lines().skip(2).collect::<Vec<_>>().join("\n"),
        None => format!("  │ {}", excerpt(&text[span.start..end])),
    }
}
