//! The ways in which one model and question can be written as a graph.

#[derive(Clone, Copy, Default)]
pub(super) struct Style {
    pub repeats: Repeats,
    /// A probed variable is drawn where it is written, and later steps know its value.
    pub draws_forward: bool,
    /// Sparse operators become plain tables.
    pub dense_operators: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Repeats {
    /// Passes come out of a loop where dense contractions gain by it.
    #[default]
    LoopWhereBetter,
    /// Only those come out that write a variable which is named.
    Loop,
    /// As `LoopWhereBetter`, and all passes that write something recorded or probed.
    UnrollWatched,
    Unroll,
}

impl Style {
    pub const UNROLLED: Self = Self { repeats: Repeats::Unroll, draws_forward: false, dense_operators: true };
}
