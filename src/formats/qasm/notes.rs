//! What a user should know about how a program was read.

use super::source::{Sources, Span};

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Note {
    UnknownPragma,
    TruncatedAngle,
    PhaseOfU,
}

/// Each kind once, with its first place.
#[derive(Clone, Default)]
pub(super) struct Notes(Vec<(Note, Span)>);

impl Notes {
    pub fn add(&mut self, note: Note, span: Span) {
        if self.0.iter().all(|known| known.0 != note) {
            self.0.push((note, span));
        }
    }

    pub fn in_words(&self, sources: &Sources) -> Vec<String> {
        let in_words = |&(note, span): &(Note, Span)| {
            let place = sources.place(span);
            match note {
                Note::UnknownPragma => format!("an unknown pragma is ignored (first at {place})"),
                Note::TruncatedAngle => format!(
                    "an integer division inside an angle drops its remainder, as OpenQASM 3 says (first at {place}); \
                     if the exporter meant a real quotient, write the divisor with a decimal point"
                ),
                Note::PhaseOfU => format!(
                    "under `ctrl` or `pow`, `U`, `u2` and `u3` have the global phase that OpenQASM 3 gives them (first at \
                     {place}), and not that of Qiskit's or Braket's matrices; `u` has theirs"
                ),
            }
        };
        self.0.iter().map(in_words).collect()
    }
}
