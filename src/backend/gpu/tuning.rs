//! What suits each kind of adapter. Any tuning gives right answers on any adapter.

use super::piece::End;
use super::shaders::Variant;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Tuning {
    /// The first whose tile a product fills is used. [`Variant::DIRECT`] takes the rest.
    pub(super) choices: &'static [Choice],
    /// Overrides `choices`, to test or time one variant.
    pub(super) only: Option<Variant>,
    /// Whether to compile the best kernel however little work there has been.
    pub(super) eager: bool,
    /// Where a register tile lies among the axes: at the fastest end for a CPU's caches, or at the slowest, so that
    /// neighbouring invocations read neighbouring entries.
    pub(super) register_tile_end: End,
    /// Long sums are split until there are this many invocations.
    pub(super) busy_threads: usize,
    /// The most [cost](super::piece::Piece::cost) in one submission: under a second on a slow adapter of this kind.
    pub(super) submission_work: usize,
    /// The fewest invocations in a workgroup of a sweep.
    pub(super) sweep_threads: usize,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Choice {
    pub variant: Variant,
    /// It is not worth compiling before the job has come to this many complex multiplications.
    pub after_work: usize,
}

impl Tuning {
    pub const HARDWARE: Self = Self {
        choices: &[
            Choice { variant: Variant::WorkgroupTiles, after_work: 1 << 22 },
            Choice { variant: Variant::RegisterTiles(4, 4), after_work: 1 << 22 },
            Choice { variant: Variant::TreeSums, after_work: 1 << 18 },
            Choice { variant: Variant::RegisterTiles(2, 4), after_work: 1 << 22 },
        ],
        only: None,
        eager: false,
        register_tile_end: End::Slowest,
        busy_threads: 1 << 15,
        submission_work: 1 << 30,
        sweep_threads: 64,
    };

    pub const SOFTWARE: Self = Self {
        choices: &[
            Choice { variant: Variant::PackedTiles, after_work: 1 << 27 },
            Choice { variant: Variant::RegisterTiles(4, 4), after_work: 1 << 24 },
            Choice { variant: Variant::RegisterTiles(2, 4), after_work: 1 << 24 },
            Choice { variant: Variant::RegisterTiles(1, 8), after_work: 1 << 23 },
        ],
        only: None,
        eager: false,
        register_tile_end: End::Fastest,
        busy_threads: 1 << 8,
        submission_work: 1 << 28,
        sweep_threads: 8,
    };

    /// Every variant that some adapter uses.
    pub fn variants() -> Vec<Variant> {
        let mut variants = vec![Variant::DIRECT];
        for choice in Self::SOFTWARE.choices.iter().chain(Self::HARDWARE.choices) {
            if !variants.contains(&choice.variant) {
                variants.push(choice.variant);
            }
        }
        variants
    }

    pub fn eager(self) -> Self {
        Self { eager: true, ..self }
    }

    pub fn with_only(self, variant: Variant) -> Self {
        Self { only: Some(variant), ..self }
    }
}
